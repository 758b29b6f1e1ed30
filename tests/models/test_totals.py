"""What sums and compound sums have in common, beyond what every model does."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, TVaR, VaR, X

RISK = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=3, sd=2))


def lognormal(mean, cv):
    s = math.sqrt(math.log1p(cv**2))
    return stats.lognorm(s, scale=mean * math.exp(-(s**2) / 2))


BOOK = [stats.gamma(100, scale=4), lognormal(250, 0.25), lognormal(200, 0.35), lognormal(50, 1.5)]


def test_independence_serves_a_probability_however_it_is_spelt():
    total = sb.Sum([RISK, RISK], independent=True)
    for target in (sb.exceedance(5), P(X > 5), P(X >= 6), P(X > 5.5)):
        assert tuple(total.bounds(target)) == pytest.approx((0.186, 0.811), abs=5e-4)


def test_the_least_quantile_rises_with_its_level():
    lower = sb.Sum(BOOK).curve(VaR, [0.95, 0.99, 0.995, 0.999]).lower.to_numpy()
    # No VaR is below the sum of the risks' means under their own VaRs (Bernard, Rueschendorf and Vanduffel).
    floor = sum(law.expect(ub=law.ppf(0.995), conditional=True) for law in BOOK)
    assert (np.diff(lower) > 0).all() and lower[2] == pytest.approx(floor, rel=1e-4)


def test_independent_known_risks_give_a_bracket():
    bounds = sb.Sum([stats.gamma(2), stats.gamma(3)], independent=True).bounds(VaR(0.995))
    assert stats.gamma(5).ppf(0.995) in bounds and bounds.gap == bounds.width
    assert "computed in floats, to within" in repr(bounds)
    assert "not sharp" not in repr(bounds) and not any("was found near" in note for note in bounds.notes)


def test_a_curve_keeps_the_notes_of_its_rows():
    total = sb.Sum([stats.expon(), (0, 10)])
    notes = total.curve(sb.stop_loss, [3, 9]).attrs["notes"]
    for retention in (3, 9):
        assert all(any(kept.endswith(note) for kept in notes) for note in total.bounds(sb.stop_loss(retention)).notes)
    assert any("a sample of two values" in note for note in notes)


@pytest.mark.parametrize(
    ("count", "variance"),
    [(stats.poisson(4), 4 * 13), (stats.nbinom(4, 0.5), 4 * 4 + 8 * 9), (stats.binom(8, 0.5), 34)],
)
@pytest.mark.parametrize("severity", [RISK, stats.gamma(2.25, scale=4 / 3), [1, 5]])
def test_the_moments_of_a_compound_sum(count, severity, variance):
    table = sb.Compound(count, severity).table([E(X), sb.variance(), E(X**2)])
    expected = np.array([12, variance, variance + 144])
    assert (table.lower <= expected).all() and (expected <= table.upper).all()
    assert (table.upper - table.lower < 1e-6 * expected).all()


def test_an_infinite_moment_is_not_given_a_number():
    assert tuple(sb.Compound(stats.poisson(2), stats.lomax(1.5)).bounds(sb.variance())) == (math.inf, math.inf)
    assert sb.Sum([stats.lomax(1.5), stats.expon()], independent=True).bounds(sb.variance()).lower == math.inf


def test_the_variance_under_unknown_dependence_is_that_of_extreme_correlations():
    assert tuple(sb.Sum([stats.norm(0, 3), stats.norm(5, 1)]).bounds(sb.variance())) == pytest.approx((4, 16))


def test_a_range_from_parts_says_so():
    total = sb.Compound(stats.poisson(2), sb.Risk(sb.Lattice(0, 10), sb.moments(mean=(2, 4), sd=2)))
    whole, quantile = total.bounds(VaR(0.9) - E(X)), total.bounds(VaR(0.9))
    assert tuple(whole) == pytest.approx((quantile.lower - 8, quantile.upper - 4))
    assert not whole.sharp and "parts were combined" in repr(whole)


def test_a_tolerance_is_on_the_whole_target():
    # A geometric number of exponential claims has P(S > t) = exp(-t / 2) / 2.
    total = sb.Compound(stats.nbinom(1, 0.5), stats.expon())
    bounds = total.bounds(100 * P(X > 2) + sb.stop_loss(2), tolerance=1e-3)
    assert 51 / math.e in bounds and bounds.width <= 1e-3


def test_the_moments_of_the_total_pass_to_the_severity():
    vague = sb.Compound(stats.poisson(2), sb.Risk(sb.Lattice(0, 10)))
    bounds = vague.given(sb.moments(mean=6, variance=26)).bounds(TVaR(0.9))
    assert tuple(bounds) == pytest.approx(tuple(sb.Compound(stats.poisson(2), RISK).bounds(TVaR(0.9))), rel=1e-6)
    assert bounds.maximizer.evaluate(sb.variance()) == pytest.approx(4)


def test_no_severity_is_shown_whose_total_may_break_a_fact():
    bounds = sb.Compound(stats.poisson(2), RISK).given(P(X > 10) <= 0.17).bounds(sb.stop_loss(10))
    assert bounds.maximizer is None and not bounds.sharp


def test_like_risks_are_varied_one_at_a_time():
    table = sb.Sum({"a": RISK, "b": RISK}).what_if(sb.variance(), {"b: sd": [0]})
    assert (table.lower[0], table.upper[0]) == pytest.approx((4, 4))
    with pytest.raises(sb.InputError, match="such as a: sd"):
        sb.Sum({"a": RISK, "b": RISK}).what_if(sb.variance(), sd=[1])


def test_too_many_numbers_are_refused_before_any_is_varied(monkeypatch):
    monkeypatch.setattr("sharpbounds.models.totals.calculation.MAX_NUMBERS", 1)
    with pytest.raises(sb.InputError, match="use what_if"):
        sb.Sum([RISK, RISK]).sensitivity(E(X))


@pytest.mark.parametrize(
    "model",
    [
        ("sum", "--risk", "a", "--support", "0:10", "--mean", "3", "--sd", "2", "--risk", "b", "--law", "binom(6,0.5)"),
        (
            "compound",
            "--frequency",
            "poisson(2)",
            "--support",
            "0:10",
            "--mean",
            "3",
            "--sd",
            "2",
            "--given",
            "E(X)<=7",
        ),
    ],
    ids=lambda words: words[0],
)
def test_the_command_line_asks_a_total_everything(model, cli, tmp_path):
    asked = (
        "--sensitivity",
        "--what-if",
        "mean=2,3",
        "--check",
        "poisson(9)",
        "--report",
        "r.html",
        "--time-limit",
        "500",
    )
    status, out, _ = cli(model[0], "E(X)", *model[1:], *asked, "--json")
    (found,) = json.loads(out)
    assert status == 0 and found["upper"] == pytest.approx(6) and (tmp_path / "r.html").exists()
    assert found["what_if"][0]["upper"] == pytest.approx(5 if model[0] == "sum" else 4)
    (of_mean,) = (row for row in found["sensitivity"] if row["fact"].endswith("mean"))
    assert of_mean["upper"] == pytest.approx(1 if model[0] == "sum" else 2, rel=1e-4)
    assert not next(row for row in found["check"] if row["fact"] == "the bounds on E(X)")["holds"]


def test_a_point_below_zero_with_no_mass_is_no_claim():
    certain = stats.bernoulli(1, loc=-0.9)  # always 0.1
    assert stats.poisson(3).sf(2) in sb.Compound(stats.poisson(3), certain).bounds(P(X > 0.25))
    assert 0.2 + 0.1 * math.exp(-3) in sb.Compound(stats.poisson(3), certain).bounds(sb.stop_loss(0.1))


def test_a_jump_at_the_least_quantile_is_not_called_reached():
    bounds = sb.Compound([1], sb.Risk(sb.Interval(5, 20), E(X) <= 6)).bounds(VaR(0.3, of=X >= 5))
    assert bounds.upper == 1 and (bounds.lower == 1 or not bounds.sharp)


@pytest.mark.parametrize(
    ("count", "fact"), [([0, 1, 1], E(X) == 2), (stats.binom(10, 0.3), sb.moments(mean=9, variance=30.9))]
)
def test_the_true_moments_of_a_total_are_no_conflict(count, fact):
    total = sb.Compound(count, RISK)
    assert tuple(total.given(fact).bounds(TVaR(0.9))) == pytest.approx(tuple(total.bounds(TVaR(0.9))))


def test_an_infinite_mean_passes_through_the_parts():
    assert sb.Sum([stats.pareto(0.8), RISK], independent=True).bounds(E(abs(X - 3))).lower == math.inf
    with pytest.raises(sb.InputError, match="undefined"):
        sb.Compound(stats.poisson(1), stats.pareto(0.8)).bounds(sb.stop_loss(2) / E(X))


def test_a_layer_that_no_total_reaches():
    assert tuple(sb.Sum([RISK, RISK], independent=True).bounds(TVaR(0.9, of=sb.layer(30, 5)))) == (0, 0)


@pytest.mark.parametrize(
    ("severity", "each", "square"),
    [
        (stats.expon(), sb.layer(1, 1), 2 / math.e - 4 / math.e**2),
        (stats.expon(scale=1e6), 5 * (X > 1e6), 25 / math.e),
        (stats.lomax(1.5), sb.minimum(X, 1e8), 4 * (1e8 + 1) ** 0.5 + 4 * (1e8 + 1) ** -0.5 - 8),
        (stats.geom(0.5), sb.stop_loss(1), 3),
        (stats.zipf(3), sb.stop_loss(1), math.inf),
    ],
)
def test_the_variance_counts_every_part_of_a_payment(severity, each, square):
    bounds = sb.Compound(stats.poisson(3), severity, each).bounds(sb.variance())
    assert 3 * square in bounds and bounds.lower == pytest.approx(3 * square, rel=1e-5)


def test_few_independent_outcomes_are_listed():
    total = sb.Sum([sb.Discrete([0, 1e6], [0.6, 0.4]), sb.Discrete([0, 1234567.89], [0.5, 0.5])], independent=True)
    assert tuple(total.bounds(P(X >= 1e6))) == pytest.approx((0.7, 0.7), abs=1e-15)


def test_a_probability_is_never_negative():
    assert sb.Compound(stats.poisson(3), stats.expon()).bounds(P(X == 2)).lower == 0


def test_one_wild_total_does_not_excuse_itself():
    draws = np.random.default_rng(0)
    totals = draws.gamma(draws.poisson(3, 9999), 1e5)
    year = sb.Compound(stats.poisson(3), stats.expon(scale=1e5))
    assert year.check(totals).holds.all() and not year.check([*totals, 1e12]).holds["the bounds on E(X)"]


def test_a_report_names_what_is_known(tmp_path):
    sb.Compound(stats.poisson(3), stats.lognorm(1, scale=5)).report([E(X)], path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert "poisson(3)" in page and "lognorm(1, scale=5)" in page and "Of frequency" not in page


@pytest.mark.parametrize(
    "target",
    [TVaR(0.9, of=2 * X + 1), TVaR(0.9, of=abs(X)), 1 - TVaR(0.9), VaR(0.9, of=abs(X)), sb.variance(of=X + 1)],
    ids=repr,
)
@pytest.mark.parametrize("other", [[0, 1, 5.5], [2]])
def test_a_proof_is_about_the_target_as_it_is_written(target, other):
    bounds = sb.Sum([sb.Risk((0, 40), E(X) == 3), other]).bounds(target)
    if bounds.proved:
        assert repr(target) in str(bounds.certificate().verify())
    else:
        assert any("not proved" in note for note in bounds.notes)

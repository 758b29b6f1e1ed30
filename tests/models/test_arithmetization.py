import math
from fractions import Fraction

import numpy as np
import pytest
from reference import WALHIN_PARIS, close, table
from scipy import integrate, stats

import sharpbounds as sb
from sharpbounds import arithmetize, closed_forms

METHODS = [getattr(arithmetize, name) for name in arithmetize.__all__ if not name.startswith("admissib")]


def law_of(row):
    a, b = float(row["param1"]), float(row["param2"] or 1)
    return {
        "exponential": lambda: stats.expon(scale=1 / a),
        "gamma": lambda: stats.gamma(a, scale=1 / b),
        "pareto": lambda: stats.lomax(a, scale=b),
        "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
    }[row["family"]]()


def test_tables_1_to_9():
    rows = table("courtois_denuit_tables_1_9")
    assert len(rows) == 1296
    for row in rows:
        given = {"law": law_of(row), "span": float(row["span"]), "moments": int(row["s"]) - 1, "stop": float(row["N"])}
        result = arithmetize.admissibility(**given)
        assert result.admissible == (row["recomputed"] == "Yes"), row
        assert result.masses.min() == close(float(row["min_mass"]), rel=1e-5, abs=1e-14), row
        assert arithmetize.admissibility(**given, per_block=True).admissible == (
            row["recomputed_per_block"] == "Yes"
        ), row


def test_table_10():
    for row in table("courtois_denuit_table_10"):
        if not row["s"]:
            assert WALHIN_PARIS.moment(int(row["quantity"][-1])) == close(float(row["recomputed"]))
        elif row["quantity"] == "admissible":
            result = arithmetize.admissibility(WALHIN_PARIS, float(row["span"]), moments=int(row["s"]) - 1)
            assert result.admissible == (row["recomputed"] == "Yes"), row
        else:
            law = arithmetize.match_moments(WALHIN_PARIS, float(row["span"]), moments=int(row["s"]) - 1)
            assert law.moment(int(row["quantity"][-1])) == close(float(row["recomputed"]), rel=1e-7), row


@pytest.mark.parametrize("s", [3, 4])
@pytest.mark.parametrize("judged_on", ["summed masses", "each block"])
def test_every_interval_of_admissible_spans(s, judged_on):
    rows = [
        row for row in table("courtois_denuit_admissible_spans") if (row["s"], row["judged_on"]) == (str(s), judged_on)
    ]
    spans = arithmetize.admissible_spans(WALHIN_PARIS, s - 1, 1, 60, per_block=judged_on == "each block")
    assert np.array(spans) == close(
        np.array([[row["span_from"], row["span_to"]] for row in rows], dtype=float), rel=1e-11
    )
    for row in rows:
        if "root" not in row["exact_from"]:
            assert arithmetize.admissibility(WALHIN_PARIS, Fraction(row["exact_from"]), moments=s - 1).admissible


def test_admissible_spans_of_a_density():
    ((low, high),) = arithmetize.admissible_spans(stats.expon(), 2, 0.5, 3, stop=5)
    last = integrate.quad(lambda x: (x - 0) * (x - high) * math.exp(-x), 0, 2 * high)[0]
    first = integrate.quad(lambda x: (x - high) * (x - 2 * high) * math.exp(-x), 0, 2 * high)[0]
    assert low == 0.5 and 1.25 < high < 1.5 and min(abs(last), abs(last + first * math.exp(-2 * high))) < 1e-9


def test_a_negative_mass_is_refused_and_explained():
    with pytest.raises(sb.InputError, match=r"negative mass.* at 30\..*admissibility.*nearest_moments"):
        arithmetize.match_moments([16], 10, moments=3)
    failures = arithmetize.admissibility([5], 10, moments=2).failures
    assert failures == ("the weight at 20 is -0.125: (x - 0)(x - 10) must have a non-negative integral over (0, 20]",)


def test_vilar():
    masses = {}
    for row in table("vilar_masses"):
        masses.setdefault((row["n"], row["span"], row["version"]), []).append(float(row["recomputed"]))
    for row in table("vilar_summary"):
        if row["version"] == "global_moments":
            continue
        n, span = int(row["n"]), float(row["span"])
        law = arithmetize.nearest_moments(WALHIN_PARIS, span, moments=n, per_block=row["version"] == "per_block")
        assert law.deviations == close([float(row[f"deviation{k + 1}"]) for k in range(n)], rel=1e-7, abs=1e-7), row
        assert arithmetize.admissibility(WALHIN_PARIS, span, moments=n).admissible == (
            row["matching_admissible"] == "true"
        )
        assert law.moment(1) == close(31.5)
        if row["unique"] == "true":
            assert law.masses == close(masses[row["n"], row["span"], row["version"]], abs=1e-9), row
            assert (law.moment(2), law.moment(3)) == close((float(row["moment2"]), float(row["moment3_min"])), rel=1e-7)
        assert float(row["moment3_min"]) - 1e-2 <= law.moment(3) <= float(row["moment3_max"]) + 1e-2


def test_nearest_moments_keeps_a_far_tail():
    law = arithmetize.nearest_moments(stats.gamma(4), 1, moments=2, stop=200)
    assert law.masses.min() >= 0 and law.moment(1) == close(4) and law.deviations[1] > 0
    assert law.masses[151:].sum() == close(stats.gamma(4).sf(150.5), rel=0.3, abs=0)


def test_gerbers_claim_masses():
    claims = {"uniform": (stats.uniform(), None), "exponential": (stats.expon(), 90)}
    for row in table("gerber_claim_masses"):
        (law, stop), span = claims[row["claims"]], float(row["span"])
        for method, column in (
            (arithmetize.disperse, "dispersal"),
            (arithmetize.truncate, "truncation"),
            (arithmetize.partition, "partition"),
        ):
            if row[column]:
                result = method(law, span, a=float(row["a"]), stop=stop)
                assert result.signed_masses[round(float(row["point"]) / span)] == close(
                    float(row[column]), abs=1e-11
                ), row
                assert result.masses.min() >= 0 and (result.padding > 0) == (result.signed_masses[0] < 0)


@pytest.mark.parametrize("a", [0, 0.05])
@pytest.mark.parametrize("span", [4, 7, 10])
def test_gerbers_laws_enclose_a_discrete_one(a, span):
    law = sb.Discrete(WALHIN_PARIS.points, WALHIN_PARIS.masses / 2 + np.eye(11)[0] / 2)
    above = arithmetize.disperse(law, span, a=a)
    assert sb.orders.gerber(law, above, a) and not sb.orders.gerber(above, law, a)
    for method in (arithmetize.truncate, arithmetize.partition):
        below = method(law, span, a=a)
        assert not below.padding and sb.orders.gerber(below, law, a) and not sb.orders.gerber(law, below, a)
    assert below.evaluate(sb.exponential_premium(a)) >= arithmetize.round_down(law, span).evaluate(
        sb.exponential_premium(a)
    )


def test_actuars_masses():
    methods = {"upper": arithmetize.round_down, "lower": arithmetize.round_up, "rounding": arithmetize.round_nearest}
    for row in table("actuar_discretize"):
        method, step = methods.get(row["method"], arithmetize.match_moments), float(row["step"])
        law = method(law_of(row), step, stop=float(row["to"]))
        dropped = law.tail_probability * (float(row["point"]) == law.stop)  # by actuar
        assert law.masses[round(float(row["point"]) / step)] - dropped == close(float(row["recomputed"]), abs=1e-14), (
            row
        )


@pytest.mark.parametrize("method", METHODS)
def test_the_tail_is_never_dropped(method):
    law = method(stats.lognorm(2), 1, stop=100)
    lowers = method in (arithmetize.truncate, arithmetize.partition)  # these lose mean below one span too
    lost = math.exp(2) - law.signed_masses @ law.points if lowers else 1.7508818
    assert (law.tail_probability, law.lost_mean) == close((0.0106511, lost), abs=5e-8)
    assert law.masses.sum() == close(1) and law.signed_masses[-1] >= law.tail_probability and "0.0106511" in str(law)


@pytest.mark.parametrize("method", METHODS)
def test_atoms_on_the_lattice_stay_where_they_are(method):
    law = method([0, 0.3, 0.3, 0.7], 0.1)
    assert law.points[3] == 0.3 and law.masses == close([0.25, 0, 0, 0.5, 0, 0, 0, 0.25])


def test_no_cancellation_in_the_tail():
    assert arithmetize.round_up(stats.expon(), 1, stop=60).masses[41] == close(2.6854721e-18, rel=1e-7, abs=0)
    exact = math.exp(-41) * (math.e - 2 + 1 / math.e)
    assert arithmetize.match_moments(stats.expon(), 1, stop=60).masses[41] == close(exact, abs=0)


def test_no_negative_dust():
    law = arithmetize.match_moments(stats.gamma(4, scale=0.5), 0.01, stop=40)
    assert law.masses.min() >= 0 and (law.masses.sum(), law.moment(1)) == close((1, 2), rel=1e-13)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.1),
        stats.beta(0.5, 0.3, scale=3.3),
        stats.triang(0.37, 0.2, 2),
        stats.lognorm(1e-4, scale=1.234),
        stats.poisson(3.3),
        stats.Uniform(a=0.1, b=2.7),
        sb.MixedErlang({0: 0.3, 2: 0.7}, 2),
    ],
    ids=["pole", "two poles", "kinks", "spike", "discrete", "new class", "atom"],
)
def test_local_moments_of_awkward_laws(law):
    result = arithmetize.admissibility(law, 0.4, moments=3, stop=60)
    assert [result.masses @ result.points**k for k in range(4)] == close(
        [1, *(law.moment(k) for k in (1, 2, 3))], rel=1e-11
    )


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_each_block_is_its_s_convex_maximum(n):
    law = stats.beta(1.1, 1.2, loc=2 * n, scale=n)
    masses = arithmetize.match_moments(law, 1, moments=n).masses[2 * n :]
    moments = [math.prod((1.1 + j) / (2.3 + j) for j in range(k)) * n**k for k in range(1, n + 1)]
    assert masses == close(
        sb.s_convex_extrema(sb.Risk(sb.Lattice(0, n), sb.raw_moments(moments))).maximum.masses, rel=1e-7
    )
    if n <= 3:
        assert masses == close(closed_forms.matching_weights([law.moment(k) for k in range(n + 1)], 2 * n, 1))


@pytest.mark.parametrize(
    ("law", "span", "message"),
    [
        (stats.norm(), 1, "below 0"),
        (stats.expon(), 0, "above 0"),
        (stats.expon(), 1e-9, "larger span"),
        (stats.lognorm, 1, "each parameter"),
        (stats.gamma(-1), 1, "not valid"),
        ([1, math.nan], 1, "item 2"),
    ],
)
def test_bad_input(law, span, message):
    with pytest.raises(sb.InputError, match=message):
        arithmetize.disperse(law, span)


def test_stretches_solved_apart_are_optimal_together(monkeypatch):
    sample = np.random.default_rng(0).uniform(0, 300, 200)
    whole = arithmetize.nearest_moments(sample, 1, moments=3)
    monkeypatch.setattr("sharpbounds.models.arithmetization.nearest._STRETCH", 4)
    apart = arithmetize.nearest_moments(sample, 1, moments=3)
    assert apart.deviations == close(whole.deviations) and apart.moment(1) == close(sample.mean())

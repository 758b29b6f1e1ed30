import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from reference import WALHIN_PARIS, close, table
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, X, arithmetize, closed_forms

COUNTS = {"poisson": stats.poisson(2), "negative binomial": stats.nbinom(2, 0.5)}
CLAIMS = {"uniform": stats.uniform(), "exponential": stats.expon()}
ONE_CLAIM = sb.Discrete([1], [1])


def holds(bounds, value, tolerance, slack=1e-11):
    return bounds.lower - slack <= value <= bounds.upper + slack and bounds.upper - bounds.lower <= tolerance


def test_gerbers_44_cases():
    rows = table("gerber_stop_loss_bounds")
    assert len(rows) == 44
    for row in rows:
        count, claims, a, span = COUNTS[row["count"]], CLAIMS[row["claims"]], float(row["a"]), float(row["span"])
        target, stop = sb.exponential_premium(a, float(row["retention"])), None if row["claims"] == "uniform" else 120
        assert holds(sb.Compound(count, claims).bounds(target, 1e-6), float(row["true"]), 1e-6), row
        for method, column in (
            (arithmetize.truncate, "lower_truncation"),
            (arithmetize.partition, "lower_partition"),
            (arithmetize.disperse, "upper_dispersal"),
        ):
            if row[column]:
                lattice = method(claims, span, a=a, stop=stop)
                assert holds(sb.Compound(count, lattice).bounds(target, 1e-9), float(row[column]), 1e-9), (row, column)
        # For a > 0 the table's figure falls a little short of the supremum, which the next test pins down.
        bound, listed = closed_forms.gerber_error_bound(2, claims, lattice, a), float(row["error_bound_24"])
        assert listed * (1 - 1e-9) <= bound <= listed * (1.02 if a else 1 + 1e-9), row
        assert float(row["dispersal_gap"]) <= bound


def test_gerbers_distance_of_a_dispersed_uniform_law():
    """Within a span h, the distance at t = h - s is p (exp(s) - 1) - (exp(s) - 1 - s), with p the mass moved up."""
    p = 1 - 0.25 / math.expm1(0.25)
    lattice = arithmetize.disperse(stats.uniform(), 0.25, a=1)
    assert sb.orders.gerber_distance(stats.uniform(), lattice, 1) == close(-p - math.log1p(-p))


def test_actuars_aggregate_values():
    for row in table("actuar_aggregate"):
        a, b = float(row["param1"]), float(row["param2"])
        law = {
            "gamma": stats.gamma(a, scale=1 / b),
            "pareto": stats.lomax(a, scale=b),
            "lognormal": stats.lognorm(b, scale=math.exp(a)),
        }[row["family"]]
        parameters = [float(part.split("=")[1]) for part in row["count_parameters"].split()]
        count = {"poisson": stats.poisson, "binomial": stats.binom}.get(row["count"], stats.nbinom)(*parameters)
        severity, x, expected = arithmetize.match_moments(law, 0.5, stop=20), float(row["x"]), float(row["recomputed"])
        assert holds(sb.Compound(count, severity).bounds(sb.exceedance(x), 1e-9), 1 - expected, 1e-9, 1e-14), row
        assert closed_forms.panjer(count, severity.masses, int(2 * x) + 1).sum() == close(expected, rel=1e-12)


@pytest.mark.parametrize("row", table("actuar_failures"), ids=lambda row: row["count_parameters"])
def test_where_actuar_fails(row):
    parameters = [float(part.split("=")[1]) for part in row["count_parameters"].split()]
    mean = float(row["true_mean"])
    if row["count"] == "poisson":
        count, claims = stats.poisson(mean / 2), sb.Discrete([1, 3])
        threes, ones = np.zeros(4000), stats.poisson.pmf(np.arange(4000), mean / 4)
        threes[::3] = ones[: len(threes[::3])]
        masses = np.convolve(ones, threes)[:4000]
    else:
        count, claims, masses = stats.binom(*parameters), sb.Discrete(range(1, 11)), np.ones(1)
        for _ in range(100):
            masses = np.convolve(masses, [1 - parameters[1], *[parameters[1] / 10] * 10])
    x = np.arange(len(masses))
    assert masses @ x == close(mean)
    assert holds(sb.Compound(count, claims).bounds(sb.stop_loss(mean), 1e-6), masses @ np.maximum(x - mean, 0), 1e-6)
    assert closed_forms.panjer(count, np.bincount(claims.points.astype(int), claims.masses), len(x)) == close(
        masses, abs=1e-13
    )


def test_underflow():
    total = sb.Compound(stats.poisson(1000), sb.Discrete([1, 2]))
    assert tuple(total.bounds(sb.stop_loss(1600), 1e-7)) == close((0.4570490,) * 2, abs=1e-7)
    assert tuple(total.bounds(sb.exceedance(1600), 1e-8)) == close((0.0231682,) * 2, abs=5e-8)


@pytest.mark.parametrize(
    ("sigma", "retention", "value", "digits"), [(1, 200, 1.668151, 5e-7), (2, 2000, 21.39670, 5e-6)]
)
def test_neither_wrap_around_nor_a_cut_tail(sigma, retention, value, digits):
    total = sb.Compound(stats.poisson(100), stats.lognorm(sigma))
    assert holds(total.bounds(sb.stop_loss(retention), tolerance=1e-3), value, 1e-3, digits)
    for span in (50, 7, 0.3):
        assert holds(total.bounds(sb.stop_loss(retention), span=span), value, math.inf, digits)


@pytest.mark.parametrize(
    "count",
    [
        stats.poisson(7),
        stats.nbinom(2.5, 0.3),
        stats.binom(12, 0.5),
        sb.Discrete([0, 1, 5], [0.2, 0.3, 0.5]),
        stats.geom(0.3),
    ],
)
@pytest.mark.parametrize(
    "target",
    [
        sb.stop_loss(9.3),
        sb.stop_loss(-1),
        sb.layer(4, 2.2),
        sb.exceedance(6.1),
        sb.VaR(0.99),
        sb.VaR(0.001),
        sb.TVaR(0.95),
        sb.exponential_premium(0.1, 5),
    ],
    ids=repr,
)
def test_exponential_claims_sum_to_a_mixed_erlang_law(count, target):
    masses = np.diff(count.cdf(np.arange(-1, 300))) if isinstance(count, sb.Discrete) else count.pmf(np.arange(300))
    true = sb.MixedErlang(dict(enumerate(masses)), 1).evaluate(target)
    assert holds(sb.Compound(count, stats.expon()).bounds(target, 2e-3), true, 2e-3)


def test_claims_with_a_pole_or_off_any_lattice():
    shapes = np.arange(1, 80) * 0.3
    true = stats.poisson.pmf(np.arange(1, 80), 5) @ (
        shapes * stats.gamma.sf(2, shapes + 1) - 2 * stats.gamma.sf(2, shapes)
    )
    assert holds(sb.Compound(stats.poisson(5), stats.gamma(0.3)).bounds(sb.stop_loss(2), 1e-4), true, 1e-4)
    n = np.arange(60)
    true = stats.poisson.pmf(n, 5) @ np.maximum(n * math.pi - 20, 0)
    assert holds(sb.Compound(stats.poisson(5), [math.pi]).bounds(sb.stop_loss(20), 1e-4), true, 1e-4)


def test_infinite_answers():
    assert tuple(sb.Compound(stats.poisson(2), stats.lomax(0.9)).bounds(sb.stop_loss(5))) == (math.inf, math.inf)
    assert sb.Compound(stats.poisson(2), stats.lomax(0.9)).bounds(sb.layer(5, 5)).upper < 5
    for law in (stats.lognorm(0.1), stats.lomax(9), stats.expon(scale=10)):
        assert sb.Compound(stats.poisson(2), law).bounds(sb.exponential_premium(0.1)).lower == math.inf


def test_a_tolerance_out_of_reach_is_refused():
    with pytest.raises(sb.SolverError, match="Raise the tolerance"):
        sb.Compound(stats.poisson(2), sb.Discrete([1, 2])).bounds(sb.stop_loss(3), tolerance=1e-18)


def test_curve():
    total = sb.Compound(stats.poisson(3), stats.expon())
    curve = total.curve(sb.stop_loss, [0, 2, 10], tolerance=1e-5)
    law = sb.MixedErlang(dict(enumerate(stats.poisson.pmf(range(60), 3))), 1)
    for t, row in curve.iterrows():
        assert holds(row, law.evaluate(sb.stop_loss(t)), 1e-5)


@pytest.mark.parametrize(
    "severity",
    [
        sb.Risk(sb.Lattice(0, 70), sb.moments_of(WALHIN_PARIS.points, 3, WALHIN_PARIS.masses)),
        sb.Risk(sb.Interval(0, math.inf), sb.moments_of(WALHIN_PARIS.points, 2, WALHIN_PARIS.masses)),
        sb.Bands([0, 20, 40], [20, 40, math.inf], [35, 30, 35], total=[335, 890, 1925]),
    ],
    ids=["lattice", "interval", "bands"],
)
def test_a_partly_known_severity(severity):
    total, true = sb.Compound(stats.poisson(4), severity), sb.Compound(stats.poisson(4), WALHIN_PARIS)
    for target in (sb.stop_loss(200), sb.TVaR(0.9)):
        b, value = total.bounds(target), true.bounds(target).upper
        assert value / 3 < b.lower < value < b.upper < 4 * value and not b.sharp
        assert ("% of sharp" if b.gap <= b.upper / 20 else "valid but not sharp") in repr(b)
    with pytest.raises(sb.InputError, match="Ask for the mean of a piecewise"):
        total.bounds(E(X**3))


@pytest.mark.parametrize(
    ("count", "claims", "target", "value"),
    [
        (stats.poisson(2), stats.geom(0.5), sb.exponential_premium(0.69), 916.652117),
        (stats.poisson(2), stats.geom(0.5), sb.exponential_premium(0.8), math.inf),
        (stats.poisson(2), stats.zipf(10), sb.exponential_premium(0.01), math.inf),
        (stats.zipf(10), stats.uniform(), sb.exponential_premium(0.01), math.inf),
        (stats.geom(0.5, loc=-1), stats.expon(), sb.exponential_premium(0.49), math.log(25.5) / 0.49),
        (stats.planck(math.log(2)), stats.expon(), sb.exponential_premium(0.49), math.log(25.5) / 0.49),
        (stats.poisson(2), stats.invweibull(0.8), sb.stop_loss(10), math.inf),
        (stats.poisson(2), stats.invweibull(0.4), sb.TVaR(0.9), math.inf),
        (stats.poisson(0), stats.invweibull(0.4), sb.stop_loss(0), 0),
        (stats.zipf(4), stats.expon(), sb.stop_loss(0), 1.2020569031596 * 90 / math.pi**4),
        (ONE_CLAIM, stats.genpareto(0.9), sb.VaR(0.9), (10**0.9 - 1) / 0.9),
        (ONE_CLAIM, stats.invgauss(1), sb.exponential_premium(0.5), 2),
        (ONE_CLAIM, stats.poisson(1e5), sb.stop_loss(0), 100_000),
        (ONE_CLAIM, stats.poisson(2, loc=0.1), sb.stop_loss(0), 2.1),
        (ONE_CLAIM, stats.poisson(2, loc=0.1), sb.exceedance(1.1), 1 - 3 * math.exp(-2)),
        (ONE_CLAIM, stats.zipf(200), sb.TVaR(0.5), 1),
        (ONE_CLAIM, stats.yulesimon(1), sb.exceedance(9_999), 1e-4),
        (ONE_CLAIM, sb.Discrete([Fraction(5, 3)], [1]), sb.exceedance(Fraction(5, 3)), 0),
        (stats.poisson(3), stats.gamma(0.1), sb.TVaR(0.995), 4.2670776),
    ],
)
def test_awkward_laws(count, claims, target, value):
    bounds = sb.Compound(count, claims).bounds(target)
    assert len(bounds.notes) == 1
    if math.isinf(value):
        assert tuple(bounds) == (value, value)
    else:
        assert holds(bounds, value, 1e-4 * value + 1e-9, slack=5e-7 if value in (916.652117, 4.2670776) else 1e-11)


def test_an_atom_beside_a_lattice_point_is_not_moved_onto_it():
    for atom in (0.1 + 0.2, Fraction(3, 10) + Fraction(1, 10**30)):
        assert 1 in sb.Compound(ONE_CLAIM, [atom]).bounds(sb.exceedance(0.3), span=0.1)
    low, high = sb.Compound(ONE_CLAIM, [Fraction(5, 3)]).bounds(sb.VaR(0.5))
    assert low < Fraction(5, 3) < high < low + 1e-15


def test_an_overflow_is_not_taken_for_infinity():
    bounds = sb.Compound(stats.poisson(1), stats.uniform(0, 1000)).bounds(sb.exponential_premium(1))
    assert 1e308 < bounds.lower < bounds.upper and "too large for a float" in bounds.notes[-1]
    bounds = sb.Compound(stats.binom(3, 0.5), [1000]).bounds(sb.exponential_premium(1))
    assert holds(bounds, 3000 - math.log(8), 1e-9)


def test_a_missed_default_tolerance_is_reported(monkeypatch):
    total = sb.Compound(stats.nbinom(1, 0.5), stats.expon())
    bounds = total.bounds(sb.VaR(1 - 1e-9))
    assert 2 * math.log(5e8) in bounds and "default tolerance of 0.0001 was missed" in bounds.notes[-1]
    assert "and 1 more" in total.curve(sb.VaR, [0.9, 1 - 1e-8, 1 - 1e-9]).attrs["notes"][-1]
    with pytest.raises(sb.SolverError, match="too close to 1"):
        total.bounds(sb.VaR(1 - 1e-14))
    monkeypatch.setattr("sharpbounds.models.compound.known.MAX_POINTS", 2**18)
    bounds = sb.Compound(stats.poisson(1e4), stats.gamma(2, loc=5.3)).bounds(sb.exceedance(74920))
    assert 0.0050527 in bounds and "was missed for exceedance(74920)" in bounds.notes[-1]


def test_a_curve_says_that_it_is_not_proved():
    curve = sb.Compound(stats.poisson(3), stats.expon()).curve(sb.stop_loss, [1, 2])
    assert curve["proved"].tolist() == curve["sharp"].tolist() == [False, False]


@pytest.mark.parametrize("claims", [stats.expon(), stats.geom(0.5), [1, 2.5]])
def test_pickling(claims):
    total = sb.Compound(stats.poisson(2), claims)
    before = pickle.dumps(total)
    answer = tuple(total.bounds(sb.stop_loss(3)))
    for stored in (before, pickle.dumps(total)):
        assert tuple(pickle.loads(stored).bounds(sb.stop_loss(3))) == answer


@pytest.mark.parametrize("count", [stats.geom(0.3), stats.poisson(2, loc=3), stats.binom(4, 0.5, loc=1)])
def test_the_recursion_takes_a_shifted_count(count):
    assert closed_forms.panjer(count, [0, 1], 20) == close(count.pmf(np.arange(20)), abs=1e-15)

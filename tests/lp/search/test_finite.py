"""Finite supports: inputs that other tools get wrong, and the front door."""

import math
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from reference import HURRICANES, SOLVERS, checked, close, linprog_bounds, real_data

import sharpbounds as sb
from sharpbounds import E, P, X

TEN = sb.Lattice(0, 10)
every_solver = pytest.mark.parametrize("solver", SOLVERS)


@every_solver
@pytest.mark.parametrize("unit", ["1e6", "0.01", "0.001"])
def test_units(solver, unit):
    u = Decimal(unit)
    moments = [Decimal(str(m)) * u**k for k, m in enumerate(HURRICANES, 1)]
    b = checked(sb.Risk(sb.Lattice(0, 150 * u, u / 10), sb.raw_moments(moments)).bounds(sb.stop_loss(30 * u), solver))
    assert tuple(b) == close((1.192603669410 * float(u), 2.135944534647 * float(u)), rel=1e-12, abs=0)


@every_solver
def test_open_and_closed_ends(solver):
    risk = sb.Risk(TEN, E(X) == 2)
    assert risk.bounds(P(X >= 10), solver).upper == 0.2
    assert risk.bounds(P(X > 10), solver).upper == 0


@every_solver
@pytest.mark.parametrize(
    ("mean", "variance", "message"),
    [
        (2, 17, "variance 17: with mean 2 on 0..10 it is at most 16$"),
        (0.33, 0.22, "variance 0.22: with mean 0.33 on 0..10 it is at least 0.2211$"),
    ],
)
def test_impossible_facts(solver, mean, variance, message):
    with pytest.raises(sb.InconsistentFacts, match=message):
        sb.Risk(TEN, sb.moments(mean=mean, variance=variance)).bounds(sb.stop_loss(3), solver)


@every_solver
def test_on_the_boundary(solver):
    b = checked(sb.Risk(TEN, sb.moments(mean=2, variance=16)).bounds(sb.stop_loss(3), solver))
    assert tuple(b) == close((1.4, 1.4), rel=1e-15)
    for law in (b.minimizer, b.maximizer):
        assert law.points.tolist() == [0, 10] and law.masses.tolist() == [0.8, 0.2]


@every_solver
def test_boundary_missed_by_rounding_leaves_no_dust(solver):
    moments = [1 / 3 + 2 / 3 * 7**k for k in range(1, 7)]
    b = checked(sb.Risk(TEN, sb.raw_moments(moments)).bounds(sb.stop_loss(3), solver))
    assert tuple(b) == close((8 / 3, 8 / 3)) and "widened" in repr(b)
    for law in (b.minimizer, b.maximizer):
        assert law.points.tolist() == [1, 7] and law.masses == close([1 / 3, 2 / 3])


def test_exact_facts_are_never_widened():
    with pytest.raises(sb.InconsistentFacts):
        sb.Risk(TEN, sb.moments(mean=2, variance=16 + Fraction(1, 3 * 10**20))).bounds(E(X))


def test_danish_losses():
    losses = pd.read_csv(real_data("danish_fire_losses.csv")).Loss
    b = sb.Risk(sb.Lattice(0, 300, 0.01), sb.moments_of(losses, 4)).bounds(sb.stop_loss(50))
    assert tuple(checked(b)) == close((0.137164779824, 0.323693415790))


def test_a_smallest_conflict_is_named():
    facts = [P(X > k) <= 0.9 for k in range(8)] + [P(X >= 5) >= 0.5, P(X == 1) <= 0.5, E(X) <= 2]
    with pytest.raises(
        sb.InconsistentFacts, match=r"E\(X\) <= 2: with P\(X >= 5\) >= 0.5 on 0..10 it is at least 2.5"
    ) as e:
        sb.Risk(TEN, *facts).bounds(E(X))
    assert e.value.facts == (facts[8], facts[10]) == pickle.loads(pickle.dumps(e.value)).facts


def test_conflicts_speak_in_the_users_terms():
    with pytest.raises(sb.InconsistentFacts, match=r"sd 5: with mean 2 on \[0, 10\] it is at most 4$"):
        sb.Risk(sb.Interval(0, 10), sb.moments(mean=2, sd=5, skewness=1)).bounds(E(X))
    with pytest.raises(
        sb.InconsistentFacts, match=r"kurtosis 0.5: with mean 5 and sd 2 on 0..10 it is at least 1\. If"
    ):
        sb.Risk(TEN, sb.moments(mean=5, sd=2, kurtosis=0.5)).bounds(E(X))


@pytest.mark.parametrize("spread", [{"sd": 2}, {"variance": 3}])
def test_skewness_and_kurtosis(spread):
    x = np.arange(-10.0, 11)
    z = (x + 1) / spread.get("sd", 3**0.5)
    risk = sb.Risk(sb.Lattice(-10, 10), sb.moments(mean=-1, **spread, skewness=0.5, kurtosis=4))
    expected = linprog_bounds(np.clip(x, 0, 2), [z**k for k in range(5)], [1, 0, 1, 0.5, 4])
    assert tuple(checked(risk.bounds(sb.layer(0, 2)))) == close(expected)


def test_points_events_and_any_function():
    x = np.array([-3, 0.1, 0.3, 2, 7, 50])
    risk = sb.Risk(sb.Points(x[::-1]), E(X) + 2 * P(X < 0) == 3)
    for target, cost in [
        (P((X == 0.3) | ~(X < 7)), (x == 0.3) | (x >= 7)),
        (E(((X > 0) & (X != 2)) * sb.log(X)), np.log(np.where((x > 0) & (x != 2), x, 1))),
        (E(sb.function(math.sin) + abs(X) ** 0.5 / (4 + X)), np.sin(x) + abs(x) ** 0.5 / (4 + x)),
        (E(2 ** sb.minimum(X, 3, X**2)), 2 ** np.minimum(np.minimum(x, 3), x**2)),
    ]:
        assert tuple(checked(risk.bounds(target))) == close(linprog_bounds(1.0 * cost, [x**0, x + 2 * (x < 0)], [1, 3]))


def test_many_facts():
    x, cuts = np.arange(301.0), range(2, 300, 2)
    risk = sb.Risk(sb.Lattice(0, 300), *(P(X <= t).between(Fraction(t - 2, 300), Fraction(t + 1, 301)) for t in cuts))
    below = [row for t in cuts for row in ((t - 2) / 300 - (x <= t), (x <= t) - (t + 1) / 301)]
    assert tuple(checked(risk.bounds(E(X**2)))) == close(linprog_bounds(x**2, [x**0], [1], below))


def test_a_billion_points_lie_between_a_coarser_lattice_and_the_interval():
    coarse, fine, whole = (
        checked(sb.Risk(support, sb.raw_moments(HURRICANES)).bounds(sb.stop_loss(30)))
        for support in (sb.Lattice(0, 150, 0.15), sb.Lattice(0, 150, 1.5e-7), sb.Interval(0, 150))
    )
    assert whole.lower <= fine.lower < coarse.lower and coarse.upper < fine.upper <= whole.upper
    assert tuple(fine) == close(tuple(whole), rel=1e-14)


def test_every_kind_of_number():
    for mean in (0.3, Fraction(3, 10), Decimal("0.3"), np.float32(0.3), np.float64(0.3)):
        assert sb.Risk(sb.Lattice(np.int64(0), 1, 0.1), sb.moments(mean=mean, sd=0)).bounds(P(X == mean)).lower == 1
    assert repr(np.float64(2) * E(X) >= np.int32(1)) == "2 * E(X) >= 1"


def test_moments_of_data_are_exact():
    assert sb.moments_of(np.array([0.1, 0.2, 0.6]), 2) == sb.raw_moments([0.3, Fraction(41, 300)])
    assert sb.moments_of([1, 4], 2, weights=[2, 1]) == sb.raw_moments([2, 6])


def test_curve_is_a_table_by_value():
    curve = sb.Risk(TEN, E(X) == 2).curve(sb.stop_loss, range(11))
    assert list(curve.columns) == ["lower", "upper"] and curve.index.name == "retention"
    assert curve.upper.tolist() == close([2 - t / 5 for t in range(11)])
    assert curve.lower.tolist() == [2, 1] + [0] * 9


def test_results_pickle_and_escape():
    b = pickle.loads(pickle.dumps(sb.Risk(TEN, E(X) == 2).bounds(P(X < 1))))
    assert checked(b).upper == 0.8
    assert "P(X &lt; 1)" in b._repr_html_() and "<table>" in b.maximizer._repr_html_()


def test_discrete():
    law = sb.Discrete([3, 1, 3, 10], [0.25, 0.45, 0.25, 0.05])
    assert law.points.tolist() == [1, 3, 10] and law.cdf([0, 1, 9.9, np.inf]).tolist() == [0, 0.45, 0.95, 1]
    assert law.evaluate(sb.VaR(0.95)) == 3 and law.evaluate(sb.TVaR(0.9)) == 6.5
    assert law.evaluate(sb.variance()) == close(law.to_scipy().var())
    assert law.evaluate(E(X, given=X > 1)) == close(2 / 0.55)
    assert law.to_frame().to_dict("list") == {"point": [1, 3, 10], "mass": [0.45, 0.5, 0.05]}


def test_a_large_discrete_law():
    law = sb.Discrete(np.arange(1, 100_001))
    assert law.evaluate(sb.VaR(0.99)) == 99_000 and law.evaluate(sb.TVaR(0.99)) == close(99_500.5)
    assert law.evaluate(sb.exponential_premium(1)) == close(100_000 - math.log(1e5 * (1 - 1 / math.e)))

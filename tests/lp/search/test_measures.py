"""Risk measures, conditions and ranges of means, against brute force."""

import json
import math

import numpy as np
import pytest
from reference import SOLVERS, checked, close, linprog_bounds, tail_value_at_risk, value_at_risk, vertices
from scipy.optimize import linprog, minimize_scalar

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.search.problem_oracles import ExactOracle


def greatest_tvar(x, rows, rhs, level):
    """Split the law into a body and a tail of mass 1 - level, and give the tail the greatest mean."""
    zero = np.zeros_like(x)
    equations = [[*row, *row] for row in rows] + [[*zero, *(zero + 1)]]
    return -linprog([*zero, *-x], A_eq=equations, b_eq=[*rhs, 1 - level]).fun / (1 - level)


@pytest.mark.parametrize("seed", range(16))
def test_against_every_vertex(seed):
    rng = np.random.default_rng(seed)
    x, order, level = np.arange(-2.0, 9), 1 + seed % 4, [0.5, 0.8, 0.95][seed % 3]
    counts = rng.integers(1, 30, len(x))
    rows = [x**k for k in range(order + 1)]
    rhs = np.array(rows) @ counts / counts.sum()
    laws = vertices(rows, rhs)
    risk, solver = sb.Risk(sb.Lattice(-2, 8), sb.moments_of(x, order, counts)), SOLVERS[seed // 4]

    def bounds(target):
        b = checked(risk.bounds(target, solver))
        assert (b.minimizer.evaluate(target), b.maximizer.evaluate(target)) == close(tuple(b))
        return tuple(b)

    def extremes(values):
        return close((min(values), max(values)))

    assert bounds(sb.VaR(level)) == extremes([value_at_risk(x, p, level) for p in laws])
    least = min(tail_value_at_risk(x, p, level) for p in laws)
    assert bounds(sb.TVaR(level)) == close((least, greatest_tvar(x, rows, rhs, level)))
    assert bounds(sb.variance()) == extremes(laws @ x**2 - rhs[1] ** 2)
    assert bounds(sb.exponential_premium(0.7, 3)) == extremes(np.log(laws @ np.exp(0.7 * np.maximum(x - 3, 0))) / 0.7)
    tails = laws[laws @ (x > 3) > 1e-12] * (x > 3)
    assert bounds(E(X - 3, given=X > 3)) == extremes(tails @ (x - 3) / tails.sum(axis=1))
    assert bounds(P(X > 5, given=X > 3)) == extremes(tails @ (x > 5) / tails.sum(axis=1))


@pytest.mark.parametrize("seed", range(4))
def test_variance_with_a_free_mean(seed):
    x = np.arange(9.0)
    f = np.random.default_rng(seed).permutation(9).astype(float)
    risk = sb.Risk(sb.Lattice(0, 8), E(sb.function(lambda t: f[int(t)])) == 3.5)
    laws = vertices([x**0, f], [1, 3.5])
    most = minimize_scalar(lambda c: (laws @ (x - c) ** 2).max(), bounds=(0, 8), options={"xatol": 1e-12}).fun
    assert tuple(checked(risk.bounds(sb.variance()))) == close((min(laws @ x**2 - (laws @ x) ** 2), most), rel=1e-7)


def test_a_stated_quantile_is_met_exactly():
    risk = sb.Risk(sb.Interval(0, math.inf), P(X > 50) <= 0.01, P(X < 20) <= 0.5)
    assert tuple(checked(risk.bounds(sb.VaR(0.99)))) == (20, 50)
    assert tuple(checked(risk.bounds(sb.VaR(0.995)))) == (20, math.inf)


def test_nothing_known():
    risk = sb.Risk(sb.Interval(-math.inf, math.inf))
    for target in (sb.VaR(0.5), sb.TVaR(0.5), E(X)):
        assert tuple(risk.bounds(target)) == (-math.inf, math.inf)
    assert tuple(checked(sb.Risk(sb.Interval(0, 10)).bounds(sb.variance()))) == close((0, 25))


def test_exponential_premium_neither_overflows_nor_cancels():
    risk = sb.Risk(sb.Interval(0, 1000), E(X) == 2)
    assert tuple(checked(risk.bounds(sb.exponential_premium(5)))) == close((2, 1000 + math.log(0.002) / 5))
    assert tuple(checked(risk.bounds(sb.exponential_premium(1e-15, 500)))) == close((0, 1))


def test_conditional_facts():
    x = np.arange(31.0)
    risk = sb.Risk(sb.Lattice(0, 30), E(X) == 5, E(X, given=X > 10) == 14, P(X > 20, given=X > 10).between(0.1, 0.2))
    below = [(x > 20) - 0.2 * (x > 10), 0.1 * (x > 10) - (x > 20)]
    expected = linprog_bounds(np.maximum(x - 15, 0), [x**0, x, (x - 14) * (x > 10)], [1, 5, 0], below)
    assert tuple(checked(risk.bounds(sb.stop_loss(15)))) == close(expected)


def test_mean_excess_on_a_tail():
    risk = sb.Risk(sb.Interval(0, math.inf), sb.moments(mean=2, sd=1))
    assert tuple(checked(risk.bounds(E(X - 1, given=X > 1)))) == close((1, 2))  # Cantelli: P(X > 1) >= 1/2
    assert tuple(checked(risk.bounds(E(X - 3, given=X > 3)))) == close((0, math.inf))


@pytest.mark.parametrize(
    "target", [sb.stop_loss(3), P(X == 2), sb.TVaR(0.9), sb.VaR(0.9), sb.variance(), E(X, given=X > 4)]
)
def test_a_range_of_means_encloses_each_mean(target):
    def bounds(mean):
        return sb.Risk(sb.Lattice(0, 10), sb.moments(mean=mean, sd=(0.8, 1.2))).bounds(target)

    whole, each = checked(bounds((1.5, 2.5))), np.array([tuple(bounds(m / 40)) for m in range(60, 101)])
    assert whole.lower <= each.min() and each.max() <= whole.upper
    assert tuple(whole) == close((each.min(), each.max()), rel=0.01)
    for law in (whole.minimizer, whole.maximizer):
        assert 1.5 - 1e-9 <= law.moment(1) <= 2.5 + 1e-9 and 0.64 - 1e-9 <= law.evaluate(sb.variance()) <= 1.44 + 1e-9


def test_the_worst_mean_may_lie_inside_its_range():
    risk = sb.Risk(sb.Interval(-50, 50), sb.moments(mean=(-1, 2), sd=1))
    assert tuple(checked(risk.bounds(E((X - 0.3) ** 2)))) == close((1, 1 + 1.7**2))


def test_a_range_of_means_that_no_law_fits():
    with pytest.raises(
        sb.InconsistentFacts, match=r"variance 0.2: with mean from 0.3 to 0.7 on 0..10 it is at least 0.21"
    ):
        sb.Risk(sb.Lattice(0, 10), sb.moments(mean=(0.3, 0.7), variance=0.2)).bounds(E(X))


def test_envelopes_of_the_cdf_and_the_quantiles():
    risk = sb.Risk(sb.Interval(0, math.inf), E(X) == 2)
    assert risk.curve(lambda t: P(X <= t), [4, 10]).lower.tolist() == close([0.5, 0.8])
    assert risk.curve(sb.VaR, [0.5, 0.8]).upper.tolist() == close([4, 10])


def test_a_dual_that_is_tangent_at_infinity():
    """Spare variance escapes to infinity, so the worst case has only 0 and VaR; the condition is never met."""
    risk = sb.Risk(sb.Interval(0, math.inf), sb.moments(mean=3.6, variance=(3, 4)), E(X, given=X > 4.5) == 5.5)
    assert checked(risk.bounds(sb.VaR(0.1))).upper == close(3.6 / 0.9)


def test_a_tie_at_the_level_is_proved_exactly():
    risk = sb.Risk(sb.Lattice(0, math.inf), E(X) == 7, E(X**0.5) <= 2.7)
    assert checked(risk.bounds(sb.VaR(0.5))).upper == 13


def test_the_worst_tvar_is_reached_by_a_law_and_not_by_a_limit():
    risk = sb.Risk(sb.Interval(0, 10), sb.symmetric(5), P(X > 0) == 1)
    assert checked(risk.bounds(sb.TVaR(0.1))).upper == close(5 / 0.9)


@pytest.mark.parametrize("low", [-3, -4, -5])
def test_a_var_whose_bound_is_zero_has_its_law(low):
    # Three quarters at x and one at 20 have the mean 5 when x = 0.
    b = sb.Risk(sb.Interval(low, 20), E(X) == 5).bounds(sb.VaR(0.75))
    assert -1e-15 < b.lower <= 0 and b.sharp and 0 <= b.minimizer.quantile(0.75) < 1e-11


def test_a_tvar_whose_bound_is_zero_is_sharp():
    # The flattest law is uniform on [-1.5, 0.5], and the mean of its upper half is zero.
    b = sb.Risk(sb.Interval(-float("inf"), float("inf")), E(X) == -0.5, sb.unimodal(-1.5)).bounds(sb.TVaR(0.5))
    assert -1e-12 < b.lower <= 0 and b.sharp and b.certificate().verify()


def test_a_bound_that_is_the_same_at_every_mean_is_sharp():
    bounds = sb.Risk(sb.Interval(0, 100), sb.moments(mean=(15, 20), sd=10)).bounds(sb.TVaR(0.9) - E(X))
    assert 30 <= bounds.upper < 30 + 1e-9 and bounds.sharp  # sd * sqrt(level / (1 - level))


def test_a_var_at_a_jump_is_found_without_halving_to_the_end(monkeypatch):
    # 9.85% lies above 40, and nearly all of that can be just above it.
    risk, solves = sb.Risk(sb.Interval(0, 400), E(X) == 19, sb.P(X > 40) == 0.0985), []
    minimize = ExactOracle.minimize
    monkeypatch.setattr(ExactOracle, "minimize", lambda *args, **more: solves.append(1) or minimize(*args, **more))
    bounds = checked(risk.bounds(sb.VaR(0.95)))
    assert tuple(bounds) == close((40, 40 + (19 - 40 * 0.0985) / 0.05)) and len(solves) < 30


def test_a_bound_of_zero_under_irrational_rows_is_not_chased_through_a_range_of_means():
    known = sb.moments(mean=(21.76, 23.76), sd=(12.87, 14.87)), sb.pareto_tail(29, (2.5, math.inf))
    bounds = sb.Risk(sb.Interval(0, 400), *known).bounds(E(X - 37, given=X > 37))
    (proof,) = json.loads(bounds.certificate().to_json())["proofs"]
    assert bounds.lower == pytest.approx(0, abs=1e-40) and len(proof["lower"]["cases"]) < 5
    assert bounds.upper == pytest.approx(37 / 1.5 * (1 - (37 / 400) ** 1.5))  # the mean excess of the Pareto law


def test_the_least_variance_counts_the_mass_that_goes_to_infinity():
    risk = sb.Risk(sb.Interval(0, math.inf), sb.decreasing(5), P(X > 60) >= 0.2, P(X <= 5) >= 0.4)
    bounds = risk.bounds(sb.variance(of=sb.minimum(X, 40)))
    # In the limit 0.4 lies at 5, 0.4 evenly from 5 to 20, and 0.2 infinitely far out. The capped mean is 15.
    assert bounds.lower == pytest.approx(0.4 * 10**2 + 0.4 * (15**2 / 12 + 2.5**2) + 0.2 * 25**2) and bounds.sharp

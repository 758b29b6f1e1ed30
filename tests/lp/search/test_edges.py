"""Where a search could give up, a sign could be guessed, or a rounded number could pass for an exact one."""

import math
from fractions import Fraction
from math import inf

import pytest
from reference import checked, close
from scipy.optimize import brentq

import sharpbounds as sb
from sharpbounds import E, P, X, exp, log

HALF, LINE = sb.Interval(0, inf), sb.Interval(-inf, inf)
ROOT = math.sqrt(2)
JUST_OVER_ROOT = Fraction(math.isqrt(2 * 10**140) + 1, 10**70)


def bounds(support, *rest):
    return sb.Risk(support, *rest[:-1]).bounds(rest[-1])


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        # The excess of a uniform law that ends just past 15, or at 20.
        ((sb.Interval(0, 20), sb.unimodal(2), E(X - 15, given=X > 15)), (0, 2.5)),
        ((sb.Lattice(0, 100), E(X) == 1, E(exp(X), given=X > 0)), (math.e, math.exp(100))),
        ((HALF, E(X) == 1, E(sb.minimum(X, 1e90), given=X > 2)), (2, 1e90)),
        ((HALF, sb.moments(mean=20, sd=15), E(X - 10, given=X > 10)), (10, 32.5)),  # by Cantelli's law
        ((HALF, sb.moments(mean=20, sd=15), E(X - 25, given=X > 25)), (0, inf)),
        ((HALF, E(X) == 2, E(X, given=X > 1)), (2, inf)),
    ],
)
def test_conditional_means(problem, expected):
    assert tuple(checked(bounds(*problem))) == close(expected)


def test_a_conditional_probability_under_a_shape():
    b = checked(bounds(HALF, sb.moments(mean=20, sd=15), sb.unimodal(5), P(X > 100, given=X > 10)))
    assert tuple(b) == close((0, 0.0143296), abs=5e-8)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ((sb.Interval(0, 20), sb.unimodal(0), sb.moments(mean=6, variance=12), sb.VaR(0.9)), (10.8, 10.8)),
        ((sb.Interval(0, 20), sb.unimodal(0), sb.moments(mean=6, variance=12), sb.TVaR(0.9)), (11.4, 11.4)),
        ((LINE, E(X**2) == 2, E(X**4) == 4, sb.VaR(0.9)), (-ROOT, ROOT)),
        ((LINE, E(X**3) == 2, E(X**6) == 4, E(X)), (2 ** (1 / 3),) * 2),
        ((LINE, sb.raw_moments([0, 2, 0, 4]), sb.TVaR(0.9)), (ROOT, ROOT)),
        ((LINE, sb.raw_moments([1, 3, 7, 17]), sb.stop_loss(1)), (ROOT / 2,) * 2),  # 1 - ROOT and 1 + ROOT
        ((HALF, E(X**2) == 2, E(X**4) == 4, sb.stop_loss(1)), (ROOT - 1,) * 2),
    ],
)
def test_facts_that_leave_few_laws(problem, expected):
    assert tuple(checked(bounds(*problem))) == close(expected)


def test_moments_just_past_the_possible_conflict():
    with pytest.raises(sb.InconsistentFacts):
        bounds(LINE, E(X**2) == 2, E(X**4) == 4 - Fraction(1, 10**60), E(X))


@pytest.mark.parametrize("t", [50, 200, 600])
def test_a_tiny_bound_is_sharp_for_its_own_size(t):
    assert tuple(checked(bounds(HALF, E(exp(X)) == 5, sb.exceedance(t)))) == close((0, 4 / math.expm1(t)), abs=0)


def test_a_mean_of_the_logarithm_leaves_no_mass_at_zero():
    facts = E(log(X)) == 0, E(log(X) ** 2) == 1
    b = checked(bounds(HALF, *facts, P(X > 20)))
    assert tuple(b) == close((0, sb.closed_forms.cantelli(0, 1, math.log(20)))) and "no law has mass" in b.notes[-1]
    assert tuple(checked(bounds(HALF, E(1 / X) == 1, P(X <= 0.25)))) == close((0, 0.25))
    with pytest.raises(sb.InputError, match="undefined at X = 0"):
        bounds(HALF, E(X) == 1, E(log(X)))


def test_a_logarithm_under_a_mode_at_zero():
    """The mean of log X is log t - 1 for X uniform up to t, so Jensen's bound on E X = E t / 2 is e / 2."""
    assert tuple(checked(bounds(HALF, E(log(X)) == 0, sb.unimodal(0), E(X)))) == close((math.e / 2, inf))


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ((sb.Points([0, 300]), E(X) == 150, P(exp(exp(X)) > 100)), (0.5, 0.5)),
        ((sb.Lattice(0, 300), E(X) == 290, P(log(1 + exp(X)) > X)), (1, 1)),
        ((sb.Interval(0, JUST_OVER_ROOT), P(X**2 > 2)), (0, 1)),
        ((sb.Lattice(JUST_OVER_ROOT - Fraction(2, 10**70), JUST_OVER_ROOT, 1e-70), P(X**2 > 2)), (0, 1)),
        ((sb.Lattice(0, 10), E(X) == 2, P(2**X > 8)), (0, 0.5)),
        ((sb.Lattice(0, 10), E(X) == 2, P(2**X >= 8)), (0, 2 / 3)),
        ((sb.Interval(1, 10), E(X) == 2, P(log(X) >= 2 * log(2))), (0, 1 / 3)),
        ((sb.Interval(0, 10), E(X) == 2, P(X**0.5 > 0)), (0.2, 1)),
        ((sb.Interval(0, 10), P(exp(X) > 20) == 0.25, P(exp(X) <= 20)), (0.75, 0.75)),
        ((sb.Interval(0, 10), E(X) == 1, P(X * exp(X) > 30)), (0, 1 / brentq(lambda x: x * math.exp(x) - 30, 0, 9))),
    ],
)
def test_signs_and_ties(problem, expected):
    assert tuple(checked(bounds(*problem))) == close(expected)


def test_cuts_too_close_to_order_withdraw_the_proof():
    assert not bounds(sb.Interval(0, 2), P(X <= JUST_OVER_ROOT) == 1, P(X**2 > 2)).proved


def test_a_sign_that_cannot_be_found_is_refused():
    """The event holds below 1e-400, which is closer to zero than any box gets."""
    with pytest.raises(sb.InputError, match="cannot find"):
        bounds(sb.Interval(0, 1), P(X**0.5 > 1e200 * X))


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ((LINE, E(X**3) == 0, E(X**2)), (0, inf)),
        ((LINE, E(X) == 0, E(abs(X) ** 0.5)), (0, inf)),
        ((LINE, E(X) == 0, sb.VaR(0.9)), (-inf, inf)),
        ((LINE, sb.symmetric(0), sb.VaR(0.9)), (0, inf)),
        ((LINE, E(X) <= 1, sb.TVaR(0.9)), (-inf, inf)),
        ((HALF, E(2**X) == 4, E(exp(X))), (math.exp(2), inf)),
        ((HALF, E(log(X)) == 0, E(X) == 2, E(1 / X)), (1, inf)),
    ],
)
def test_an_infinite_bound_with_a_witness_is_sharp(problem, expected):
    assert tuple(checked(bounds(*problem))) == close(expected)


def test_an_infinite_bound_with_none_is_not():
    """Only the law at zero fits, which no multipliers with a margin can show."""
    b = bounds(HALF, E(exp(-X)) == 1, E(X))
    assert b.upper == 0 or (not b.sharp and "there may be one" in b.notes[0])


def test_a_bound_past_the_floats_is_not_called_sharp():
    b = bounds(sb.Lattice(0, 1000), E(X) == 1, E(exp(X)))
    assert b.upper == inf and not b.sharp and "too large for a float" in b.notes[0]


def test_a_probability_stays_a_probability():
    b = checked(bounds(sb.Erlangs(1, 150), E(X) >= 140, P(X > 0.001)))
    assert 0.999 < b.lower <= b.upper == 1


def test_sharpness_does_not_depend_on_the_unit():
    assert sb.Risk(sb.Interval(0, math.inf), sb.moments(mean=2e-8, sd=1e-8)).bounds(sb.stop_loss(2e-8)).sharp


def test_an_irrational_payoff_with_a_mean_of_exactly_zero():
    bounds = sb.Risk(sb.Lattice(0, 10), sb.raw_moments([1, 1, 1])).bounds(E(abs(X - 1) ** 0.5))
    assert tuple(bounds) == (0, 0) and bounds.sharp


@pytest.mark.parametrize("solver", ["highs", "cvxpy"])
def test_a_poor_proposal_changes_nothing(solver):
    bounds = sb.Risk(sb.Interval(0, math.inf), E(X) == 2, E(sb.exp(X / 4)) <= 2).bounds(E(X**0.5), solver)
    assert bounds.upper == pytest.approx(2**0.5) and bounds.sharp  # by Jensen's inequality


def test_the_model_of_a_single_law_has_no_limit_that_it_cannot_approach():
    bounds = sb.Risk(sb.Interval(0, 10), sb.moments(mean=5, sd=5)).bounds(P(X > 0))
    assert bounds.cross_check().loc["cvxpy", "upper"] == pytest.approx(0.5)

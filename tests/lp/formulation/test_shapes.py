"""Unimodal and symmetric laws, the CVXPY model, and convex facts."""

import math

import cvxpy as cp
import numpy as np
import pytest
from reference import HURRICANES, checked, close, linprog_bounds
from scipy.optimize import minimize_scalar

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.solvers.exact import newton


@pytest.mark.parametrize("support", [sb.Lattice(0, 12), sb.Points([0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 12])])
@pytest.mark.parametrize(
    ("mode", "centre"), [(3, None), (0, None), (12, None), (None, 5), (None, 4.5), (5, 5), (4, 5), (4, 4.5)]
)
def test_shapes_on_a_grid_against_their_definitions(support, mode, centre):
    x = np.array([float(t) for t in support.span.points()])
    unit = np.eye(len(x))
    facts, rows, below = [E(X**2) <= 90], [x**0], [x**2 - 90]
    if mode is not None:
        facts.append(sb.unimodal(mode))
        below += [(unit[i] - unit[i + 1]) * (1 if x[i] < mode else -1) for i in range(len(x) - 1)]
    if centre is not None:
        facts.append(sb.symmetric(centre))
        rows += [unit[i] - (x == 2 * centre - x[i]) for i in range(len(x))]
    risk = sb.Risk(support, *facts)
    for f in (sb.maximum(X - 6, 0), X == 3, sb.exp(-X), (X - 4) ** 3):
        expected = linprog_bounds(f(x), rows, [1] + [0] * (len(rows) - 1), below)
        b = checked(risk.bounds(E(f)))
        assert tuple(b) == close(expected) and b.maximizer.evaluate(E(f)) == close(b.upper)
    assert [risk.to_cvxpy(E(f), sense).solve(solver=cp.HIGHS) for sense in ("min", "max")] == close(expected)


def test_unimodal_on_an_interval():
    risk = sb.Risk(sb.Interval(0, 10), E(X) == 2, sb.unimodal(0))
    b = checked(risk.bounds(sb.stop_loss(3)))
    assert tuple(b) == close((1 / 8, 0.4 * 49 / 20))  # uniform on [0, 4]; an atom and uniform on [0, 10]
    assert b.maximizer.cdf([0, 5]) == close([0.6, 0.8]) and b.maximizer.moment(1) == close(2)
    assert b.maximizer.to_frame().to_numpy() == close(np.array([[0, 0, 0.6], [0, 10, 0.4]]))
    assert tuple(checked(risk.bounds(E(X**0.5)))) == close((0.4 * 2 / 3 * 10**0.5, 4 / 3))
    assert checked(risk.bounds(E(sb.log(1 + X)))).upper == close((5 * math.log(5) - 4) / 4)
    assert checked(risk.bounds(sb.TVaR(0.9))).lower == close(3.8)


def test_unimodal_var_on_the_line():
    """The one-sided Vysochanskii-Petunin bound, which this mode attains."""
    k = math.sqrt(4 / (9 * 0.05) - 1)
    risk = sb.Risk(sb.Interval(-math.inf, math.inf), sb.moments(mean=0, sd=1), sb.unimodal(-1 / k))
    assert checked(risk.bounds(sb.VaR(0.95))).upper == close(k)


def test_symmetric_on_an_interval():
    risk = sb.Risk(sb.Interval(-math.inf, math.inf), sb.moments(mean=1, sd=1), sb.symmetric(1))
    assert checked(risk.bounds(P(X >= 4))).upper == close(1 / 18)
    assert checked(risk.given(sb.unimodal(1)).bounds(P(X >= 4))).upper == close(2 / 81)
    assert checked(risk.given(sb.unimodal(0)).bounds(P(abs(X - 1) <= 0.5))).upper == close(0.5)


def test_a_shape_can_conflict():
    with pytest.raises(sb.InconsistentFacts, match=r"with unimodal\(0\) on 0..10 it is at most 5$"):
        sb.Risk(sb.Lattice(0, 10), sb.unimodal(0), E(X) == 6).bounds(E(X))
    with pytest.raises(sb.InconsistentFacts, match=r"symmetric\(0.3\) cannot hold"):
        sb.Risk(sb.Lattice(0, 10), sb.symmetric(0.3)).bounds(E(X))


@pytest.mark.parametrize("support", [sb.Lattice(0, 1.5e8, 1e6), sb.Interval(0, 1.5e8)])
@pytest.mark.filterwarnings("ignore:this model only samples")
def test_the_cvxpy_model_is_well_scaled(support):
    risk = sb.Risk(support, sb.raw_moments([m * 1e6**k for k, m in enumerate(HURRICANES, 1)]))
    model = risk.to_cvxpy(sb.stop_loss(3e7))
    assert model.solve(solver=cp.HIGHS) == close(risk.bounds(sb.stop_loss(3e7)).upper, rel=1e-6)
    assert model.points @ model.masses.value == close(HURRICANES[0] * 1e6, rel=1e-6)
    assert cp.Problem(model.objective, [*model.constraints, model.masses <= 0.1]).solve(solver=cp.HIGHS) < model.value


POINTS = np.arange(21.0)
FITTED = np.exp(-POINTS / 3) / np.exp(-POINTS / 3).sum()


def test_a_kullback_leibler_ball_against_its_dual():
    b = sb.Risk(sb.Lattice(0, 20), sb.convex(lambda x, p: cp.sum(cp.rel_entr(p, FITTED)) <= 0.05)).bounds(
        sb.stop_loss(5)
    )
    payoff = np.maximum(POINTS - 5, 0)
    dual = minimize_scalar(lambda s: s * (0.05 + np.log(FITTED @ np.exp(payoff / s))), bounds=(0.1, 100)).fun
    assert b.upper == close(dual, rel=1e-6) and not b.proved and "solver's tolerance" in repr(b)


def test_a_wasserstein_ball_moves_the_tail_by_its_radius():
    risk = sb.Risk(sb.Lattice(0, 20), sb.convex(lambda x, p: [cp.norm1(cp.cumsum(p - FITTED)) <= 0.1]))
    fitted = sb.Discrete(POINTS, FITTED)
    assert risk.bounds(sb.TVaR(0.9)).upper == close(fitted.evaluate(sb.TVaR(0.9)) + 0.1 / 0.1, rel=1e-6)
    assert tuple(risk.bounds(E(X))) == close((fitted.moment(1) - 0.1, fitted.moment(1) + 0.1), rel=1e-6)


@pytest.mark.parametrize(
    "target", [sb.VaR(0.9), sb.TVaR(0.9), sb.variance(), E(X, given=X > 4), sb.exponential_premium(0.2)]
)
def test_a_convex_fact_agrees_with_the_same_linear_one(target):
    risk = sb.Risk(sb.Lattice(0, 20), E(X) == 3, sb.unimodal(2))
    convex = risk.given(sb.convex(lambda x, p: p @ (x > 6) <= 0.1)).bounds(target)
    assert tuple(convex) == close(tuple(risk.given(P(X > 6) <= 0.1).bounds(target)), rel=1e-6)


def test_convex_facts_can_conflict():
    with pytest.raises(sb.InconsistentFacts, match=r"it is at least 4\.5"):
        sb.Risk(sb.Lattice(0, 20), sb.convex(lambda x, p: p <= 0.1), E(X) == 3).bounds(E(X))


def test_newton_gives_up_on_an_atom_that_rounds_to_the_mode():
    cut = Q(1, 2**43)
    program = Problem(sb.Interval(0, 10), [sb.decreasing(0)]).program(sb.maximum(X - cut, 0))
    shape = newton.Outline([(1, cut * Q(9, 8), Q(1))], [], [Q(0)])
    assert newton.guess(program, shape, Q(1, 2**60)) == []

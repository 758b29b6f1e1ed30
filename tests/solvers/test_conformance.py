"""One suite, run on every solver."""

from fractions import Fraction

import highspy
import numpy as np
import pytest
from reference import HURRICANES, SOLVERS, checked, close, hard_problems, linprog_bounds

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.search.oracle import SOLVERS as PROPOSERS
from sharpbounds.solvers.exact.generation import solve
from sharpbounds.solvers.floats.dense import Dense, propose, recombined

every_solver = pytest.mark.parametrize("solver", SOLVERS)
float_solvers = pytest.mark.parametrize("solver", ["highs", "cvxpy"])


@every_solver
def test_badly_conditioned_problems(solver):
    problems = list(hard_problems())
    assert len(problems) == 28
    for risk, target, lower, upper in problems:
        b = checked(risk.bounds(target, solver))
        assert Fraction(b.lower) <= lower and upper <= Fraction(b.upper)
        assert tuple(b) == close((float(lower), float(upper)), rel=1e-12, abs=0)


@every_solver
def test_hurricanes(solver):
    b = checked(sb.Risk(sb.Lattice(0, 150, 0.1), sb.raw_moments(HURRICANES)).bounds(sb.stop_loss(30), solver))
    assert tuple(b) == close((1.192603669410, 2.135944534647), rel=1e-12)


@every_solver
@pytest.mark.parametrize("seed", range(6))
def test_equations_and_inequalities_against_linprog(solver, seed):
    x = np.arange(-6.0, 15)
    p = np.random.default_rng(seed).dirichlet(np.ones(len(x)))
    mean, spread, tail = (round(float(p @ f), 3) for f in (x, abs(x), x > 8))
    facts = E(X) == mean, E(abs(X)).between(spread - 0.25, spread + 0.25), P(X > 8) <= tail, 2 * E(X) == 2 * mean
    below = [abs(x) - spread - 0.25, spread - 0.25 - abs(x), (x > 8) - tail]
    b = checked(sb.Risk(sb.Lattice(-6, 14), *facts).bounds(E(sb.minimum(X, 4) ** 2), solver))
    assert tuple(b) == close(linprog_bounds(np.minimum(x, 4) ** 2, [x**0, x], [1, mean], below))


@every_solver
def test_infeasible_unbounded_and_degenerate(solver):
    with pytest.raises(sb.InconsistentFacts):
        sb.Risk(sb.Lattice(0, 10), E(X) == 2, E(X**2) == 21).bounds(E(X), solver)
    assert tuple(sb.Risk(sb.Interval(0, np.inf), E(X) == 2).bounds(E(X**2), solver)) == close((4, np.inf))
    assert tuple(sb.Risk(sb.Lattice(0, 10), sb.raw_moments([3, 9, 27])).bounds(P(X == 3), solver)) == (1, 1)


@float_solvers
def test_contract(solver):
    matrix, cost = np.array([[1.0, 1, 1], [0, 1, 2], [0, 1, 0]]), np.array([0.0, 5, 1])
    inequality = np.array([False, False, True])
    assert PROPOSERS[solver](Dense(matrix, np.array([1, 1, 0.2]), inequality, cost)) == close([0.4, 0.2, 0.4])
    assert PROPOSERS[solver](Dense(matrix, np.array([1, 3, 0.2]), inequality, cost)) is None
    assert PROPOSERS[solver](Dense(matrix * 1e16, np.array([1, 1, 0.2]), inequality, cost)) is None


@float_solvers
def test_a_proposal_is_confirmed_without_a_pivot(solver):
    problem = Problem(sb.Lattice(0, 150), [sb.raw_moments(HURRICANES), P(X > 100) <= 0.5])
    program = problem.program(sb.maximum(X - 30, 0))
    start = propose(recombined(program, problem.scaling.transform), PROPOSERS[solver])
    assert solve(program, start).pivots == 0 < solve(program).pivots


@float_solvers
def test_a_thread_pool_that_other_code_started(solver):
    other = highspy.Highs()
    other.resetGlobalScheduler(True)
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.addVar(0, 1)
    other.run()
    try:
        assert PROPOSERS[solver](Dense(np.ones((1, 2)), np.ones(1), np.zeros(1, bool), np.arange(2.0))) == close([1, 0])
    finally:
        other.resetGlobalScheduler(True)

"""CVXPY: the reference formulation of the program, and the way to solve models that have more structure."""

from __future__ import annotations

from typing import Any

import numpy as np

from sharpbounds.solvers.algebra.clock import OutOfTime, is_late
from sharpbounds.solvers.algebra.errors import quietly
from sharpbounds.solvers.algebra.rationals import to_float
from sharpbounds.solvers.program import Column, Program

from .dense import Dense, Floats, sample

# In turn: tighter than Clarabel's own tolerances, its own, and then other ways to step, since among many cones it
# can stall in any one of them.
_CONIC_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    {},
    {"max_step_fraction": 0.8},
    {"min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-8},
    {"static_regularization_constant": 1e-11},
    {"max_step_fraction": 0.5},
)


def formulate(lp: Dense, row_by_row: bool = False) -> tuple[Any, list[Any]]:
    """The variable of masses and the constraints on it."""
    import cvxpy as cp

    masses = cp.Variable(lp.matrix.shape[1], nonneg=True, name="masses")
    if row_by_row:
        rows = zip(lp.matrix, lp.rhs, lp.inequality)
        return masses, [row @ masses >= rhs if loose else row @ masses == rhs for row, rhs, loose in rows]
    equal = ~lp.inequality
    constraints = [lp.matrix[equal] @ masses == lp.rhs[equal]]
    if lp.inequality.any():
        constraints.append(lp.matrix[lp.inequality] @ masses >= lp.rhs[lp.inequality])
    return masses, constraints


def run(problem: Any, **highs_options: Any) -> str:
    """Solve with HiGHS if the problem is linear and with Clarabel if not, and return CVXPY's status.

    It raises `OutOfTime` if the time limit comes before an answer.
    """
    import cvxpy as cp

    from .cvx_solvers import CLARABEL, HIGHS

    is_linear = problem.is_qp() and problem.objective.expr.is_pwl()
    solver, attempts = (HIGHS, (highs_options,)) if is_linear else (CLARABEL, _CONIC_ATTEMPTS)
    status = str(cp.SOLVER_ERROR)
    for options in attempts:
        if is_late():
            break
        try:
            with quietly(UserWarning):  # the status says the same
                problem.solve(solver=solver, **options)
        except (cp.SolverError, ValueError):  # a status that CVXPY does not know arrives as ValueError
            continue
        status = str(problem.status)
        if status in (cp.OPTIMAL, cp.INFEASIBLE):
            return status
    if is_late():
        raise OutOfTime
    return status


def _is_solved(problem: Any) -> bool:
    """For a proposal, which the exact solver can do without."""
    try:
        return run(problem) == "optimal"
    except OutOfTime:
        return False


def propose(lp: Dense) -> Floats | None:
    import cvxpy as cp

    masses, constraints = formulate(lp)
    solved = _is_solved(cp.Problem(cp.Minimize(lp.cost @ masses), constraints))
    values: Floats = masses.value
    return values if solved else None


def propose_sparse(program: Program) -> list[Column]:
    """As `dense.propose`, for a program with links or too many rows for a dense matrix."""
    import cvxpy as cp
    from scipy import sparse

    if not program.cells:
        return []
    columns = [program.column(cell, x) for cell, xs in zip(program.cells, sample(program)) for x in xs]
    columns += program.slacks.values()
    entries = [(to_float(a), i, j) for j, c in enumerate([*columns, *program.links]) for i, a in c.vector.items()]
    values, rows, places = map(np.array, zip(*entries))
    costs = np.array([to_float(column.cost) for column in [*columns, *program.links]])
    if not (np.isfinite(values).all() and np.isfinite(costs).all()):
        return []
    sizes = np.full(len(program.rhs), np.finfo(float).tiny)
    np.maximum.at(sizes, rows, np.abs(values))
    matrix = sparse.csr_array((values / sizes[rows], (rows, places)), (len(sizes), len(costs)))
    x = cp.Variable(len(costs))  # the links are free
    constraints = [matrix @ x == np.array([to_float(b) for b in program.rhs]) / sizes, x[: len(columns)] >= 0]
    if not _is_solved(cp.Problem(cp.Minimize(costs / (np.abs(costs).max() or 1.0) @ x), constraints)):
        return []
    return [column for column, mass in zip(columns, x.value) if mass > 0]

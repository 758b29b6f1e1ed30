"""CVXPY: the reference formulation of the program, and the way to solve models that have more structure."""

from __future__ import annotations

from typing import Any

from sharpbounds.solvers.algebra.errors import quietly

from .dense import Dense, Floats
from .highs import ATTEMPTS

_CONIC_OPTIONS = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def formulate(lp: Dense) -> tuple[Any, list[Any]]:
    """The variable of masses and the constraints on it."""
    import cvxpy as cp

    masses = cp.Variable(lp.matrix.shape[1], nonneg=True, name="masses")
    equal = ~lp.inequality
    constraints = [lp.matrix[equal] @ masses == lp.rhs[equal]]
    if lp.inequality.any():
        constraints.append(lp.matrix[lp.inequality] @ masses >= lp.rhs[lp.inequality])
    return masses, constraints


def run(problem: Any) -> str:
    """Solve with HiGHS if the problem is linear and with Clarabel if not, and return CVXPY's status."""
    import cvxpy as cp

    if problem.is_qp() and problem.objective.expr.is_pwl():
        attempts: list[dict[str, Any]] = [{"solver": cp.HIGHS, "highs_options": dict(options)} for options in ATTEMPTS]
    else:
        attempts = [{"solver": cp.CLARABEL, **options} for options in (_CONIC_OPTIONS, {})]
    status = str(cp.SOLVER_ERROR)
    for options in attempts:
        try:
            with quietly(UserWarning):  # the status says the same
                problem.solve(warm_start=False, **options)
        except (cp.SolverError, ValueError):  # HiGHS's model errors arrive as ValueError
            continue
        status = str(problem.status)
        if status in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    return status


def propose(lp: Dense) -> Floats | None:
    import cvxpy as cp

    masses, constraints = formulate(lp)
    solved = run(cp.Problem(cp.Minimize(lp.cost @ masses), constraints)) == cp.OPTIMAL
    values: Floats = masses.value
    return values if solved else None

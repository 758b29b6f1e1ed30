"""A sparse linear program in floats, for a model that has no exact form."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.formulation.cvxpy_model import solve_model
from sharpbounds.solvers.floats.highs import HighsLP, nonnegative

from .oracle import check_solver


class SparseLP(NamedTuple):
    """Minimise cost @ x over x >= 0, with matrix @ x + slack >= 0, and == 0 in the rows that are tight."""

    cost: Floats
    matrix: Any
    slack: Floats
    tight: Floats


def _by_cvxpy(lp: SparseLP) -> tuple[Floats, Floats]:
    import cvxpy as cp

    x, tight = cp.Variable(len(lp.cost), nonneg=True), lp.tight
    constraints = [
        lp.matrix @ x + lp.slack >= 0,
        *([lp.matrix[tight] @ x + lp.slack[tight] <= 0] if tight.any() else []),
    ]
    solve_model(cp.Problem(cp.Minimize(lp.cost @ x), constraints))
    duals = np.array(constraints[0].dual_value)
    duals[tight] -= constraints[-1].dual_value if tight.any() else 0
    return x.value, duals


def _by_highs(lp: SparseLP) -> tuple[Floats, Floats]:
    matrix = lp.matrix.tocsc()
    solver = HighsLP(
        lp.cost,
        nonnegative(len(lp.cost)),
        (-lp.slack, np.where(lp.tight, -lp.slack, np.inf)),
        (matrix.indptr, matrix.indices, matrix.data),
        presolve="choose",
    )
    if not solver.solve():
        raise SolverError(f"HiGHS ended with status {solver.status or 'kModelError'!r}; rescale the problem")
    return solver.x(), solver.multipliers()


class SparseSolver:
    """Solves with the solver that was asked for, and with the other where that one fails."""

    def __init__(self, solver: str) -> None:
        self._asked, self._failed = check_solver(solver), False
        self._order = ("highs", "cvxpy") if solver == "highs" else ("cvxpy", "highs")

    def solve(self, lp: SparseLP) -> tuple[Floats, Floats]:
        """An optimal vertex, and a multiplier for each row."""
        first, second = (_by_highs if name == "highs" else _by_cvxpy for name in self._order)
        self._failed |= self._asked == "exact"
        try:
            return first(lp)
        except SolverError:
            self._failed = True
            return second(lp)

    def notes(self) -> list[str]:
        if not self._failed or self._asked == "auto":
            return []
        if self._asked == "exact":
            return ["the solver 'exact' cannot take a program that is posed in floats, so HiGHS took its place"]
        return [f"the solver {self._asked!r} failed on a program, and {self._order[1]!r} took its place"]

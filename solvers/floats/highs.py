"""HiGHS, called directly. No other file touches it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sharpbounds.solvers.algebra.clock import interruptibly, spend, time_left, work_left

from .dense import Dense, Floats

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",  # an interior point is not a basis
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "threads": 1,  # the simplex method uses no more
}
PRIMAL_SIMPLEX = {"simplex_strategy": 4}
_ROWS_PER_STEP = 750  # for each of which a pivot takes about one step of work, as `clock` counts it
_STEPS_PER_SECOND = 15_000  # of that work, where a stall leaves no count of pivots to go by

T = TypeVar("T")
Limits = tuple[Floats, Floats]  # the lower and the upper ones
ByColumn = tuple[Floats, Floats, Floats]  # a sparse matrix, as its column starts, rows and entries


class HighsBasis(NamedTuple):
    columns: list[int]
    rows: list[int]  # those that the columns leave open, which are held by unit columns


class HighsLP:
    """Minimises cost @ x within limits on x and on matrix @ x. After a change, it goes on from the basis that it has.

    `status` is HiGHS's name for how the latest solve ended, such as "kOptimal". It is None if HiGHS refused the model,
    failed or stalled.
    """

    def __init__(
        self, cost: Floats, column_limits: Limits, row_limits: Limits, matrix: ByColumn, **options: Any
    ) -> None:
        import highspy

        self.status: str | None = None
        self._highs = highspy.Highs()
        self.set_options(**_OPTIONS | options)
        starts, rows, entries = matrix
        shape = len(cost), len(row_limits[0]), len(entries), int(highspy.MatrixFormat.kColwise), 1, 0.0
        arrays = _indices(starts[:-1]), _indices(rows), entries, np.zeros(len(cost), np.int32)
        passed = self._highs.passModel(*shape, cost, *column_limits, *row_limits, *arrays)
        self._can_run = passed != highspy.HighsStatus.kError  # after a refusal, a run would solve an empty model
        self._has_thread = False

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_basis(self, basis: HighsBasis) -> None:
        """Start from this basis. If it is too small, HiGHS finds the rest."""
        import highspy

        at_bound, is_basic = highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic
        columns, rows = [at_bound] * self._highs.getNumCol(), [at_bound] * self._highs.getNumRow()
        for statuses, positions in ((columns, basis.columns), (rows, basis.rows)):
            for position in positions:
                statuses[position] = is_basic
        start = highspy.HighsBasis()
        start.col_status, start.row_status, start.valid = columns, rows, True
        self._highs.setBasis(start)

    def change_costs(self, first: int, costs: Floats) -> None:
        """Give new costs to the columns from `first` on."""
        self._highs.changeColsCost(len(costs), _indices(first + np.arange(len(costs))), costs)

    def change_limits(self, first: int, limits: Limits) -> None:
        """Give new limits to the columns from `first` on."""
        self._highs.changeColsBounds(len(limits[0]), _indices(first + np.arange(len(limits[0]))), *limits)

    def add_columns(self, costs: Floats, limits: Limits, matrix: ByColumn) -> None:
        starts, rows, entries = matrix
        self._highs.addCols(len(costs), costs, *limits, len(rows), _indices(starts[:-1]), _indices(rows), entries)

    def delete_columns(self, columns: Floats) -> None:
        self._highs.deleteCols(len(columns), _indices(columns))

    def solve(self, patience: float = math.inf) -> bool:
        """Solve within the limits on time and work, and say whether an optimum was found.

        HiGHS counts as stalled once it has run for `patience` seconds.
        """
        import highspy

        highs, self.status = self._highs, None
        if not self._can_run:
            return False
        steps_per_pivot = max(highs.getNumRow(), 1) / _ROWS_PER_STEP
        self.set_options(
            simplex_iteration_limit=int(min(work_left() / steps_per_pivot, highspy.kHighsIInf)),
            time_limit=min(highs.getRunTime() + time_left(), patience),
        )
        ended = highs.run() if self._has_thread else self.on_own_thread(highs.run)
        if highs.getRunTime() >= patience:
            spend(int(patience * _STEPS_PER_SECOND))
            return False
        spend(int(max(highs.getInfo().simplex_iteration_count, 0) * steps_per_pivot))
        if ended != highspy.HighsStatus.kError:
            self.status = highs.getModelStatus().name
        return self.status == "kOptimal"

    def on_own_thread(self, work: Callable[[], T]) -> T:
        """Call `work`, which solves this program once or many times, on a new thread. Ctrl-C ends the solves for good.

        A run fixes the number of threads for every later run on its thread, so on the caller's thread HiGHS would then
        refuse the host's own solves. A new thread costs more than a short solve, so a loop of them should share one.
        """

        def marked() -> T:
            self._has_thread = True
            try:
                return work()
            finally:
                self._has_thread = False

        def stop() -> None:
            self._can_run = False
            self.set_options(time_limit=0.0)  # HiGHS reads this as it goes

        return interruptibly(partial(copy_context().run, marked), stop)  # the context holds the time limit

    def value(self) -> float:
        return float(self._highs.getObjectiveValue())

    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def multipliers(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def basis(self) -> HighsBasis | None:
        """The basis in hand. There is none if, for one, presolving found the program infeasible."""
        if not self._highs.getBasis().valid:
            return None
        basic = self._highs.getBasicVariables()[1]
        return HighsBasis(basic[basic >= 0].tolist(), (-1 - basic[basic < 0]).tolist())


def nonnegative(count: int) -> Limits:
    return np.zeros(count), np.full(count, np.inf)


def by_column(matrix: Floats) -> ByColumn:
    columns, rows = np.nonzero(matrix.T)
    return np.searchsorted(columns, np.arange(matrix.shape[1] + 1)), rows, matrix[rows, columns]


def _indices(positions: Floats) -> Floats:
    return positions.astype(np.int32)


def propose(lp: Dense) -> Floats | None:
    row_limits = lp.rhs, np.where(lp.inequality, np.inf, lp.rhs)
    solver = HighsLP(lp.cost, nonnegative(len(lp.cost)), row_limits, by_column(lp.matrix))
    return solver.x() if solver.solve() else None

"""HiGHS, called directly."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.solvers.algebra.clock import interruptibly, spend, time_left, work_left

from .dense import Dense, Floats

_OPTIONS = {
    "solver": "simplex",  # an interior point is not a basis
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "threads": 1,  # the simplex method uses no more
}
_ROWS_PER_STEP = 750  # for each of which a pivot takes about one step of work, as `clock` counts it
_STEPS_PER_SECOND = 15_000  # of that work, where a stall leaves no count of pivots to go by


def run(
    cost: Floats,
    column_limits: tuple[Floats, Floats],
    row_limits: tuple[Floats, Floats],
    by_column: tuple[Floats, Floats, Floats],
    basis: Any = None,
    tuning: Mapping[str, Any] | None = None,
    patience: float = math.inf,
) -> Any:
    """HiGHS after minimising, or None if it refused or took more seconds than `patience`.

    The matrix is its column starts, rows and entries.
    """
    import highspy

    starts, rows, entries = by_column
    shape = len(cost), len(row_limits[0]), len(entries), int(highspy.MatrixFormat.kColwise), 1, 0.0
    matrix = starts[:-1].astype(np.int32), rows.astype(np.int32), entries, np.zeros(len(cost), np.int32)
    steps_per_pivot = max(len(row_limits[0]), 1) / _ROWS_PER_STEP
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "presolve": "off", **_OPTIONS, **(tuning or {})}.items():
        solver.setOptionValue(name, value)
    # After a refused model, run() would report success on an empty one.
    if solver.passModel(*shape, cost, *column_limits, *row_limits, *matrix) == highspy.HighsStatus.kError:
        return None
    if basis is not None:
        solver.setBasis(basis)
    solver.setOptionValue("simplex_iteration_limit", int(min(work_left() / steps_per_pivot, highspy.kHighsIInf)))
    status = resume(solver, patience)
    if solver.getRunTime() >= patience:
        spend(int(patience * _STEPS_PER_SECOND))
        return None
    spend(int(max(solver.getInfo().simplex_iteration_count, 0) * steps_per_pivot))
    return None if status == highspy.HighsStatus.kError else solver


def resume(solver: Any, patience: float = math.inf) -> Any:
    """Solve the model that HiGHS holds, within the time limit, and return the status of the run.

    Never call `solver.run()` itself. It fixes the number of threads for every later solve on the calling thread, and
    HiGHS would then refuse the host's own solves if they ask for another number.
    """
    solver.setOptionValue("time_limit", solver.getRunTime() + min(time_left(), patience))
    return interruptibly(solver.run, partial(solver.setOptionValue, "time_limit", 0.0))  # it reads this as it goes


def propose(lp: Dense) -> Floats | None:
    import highspy

    width = lp.matrix.shape[1]
    columns, rows = np.nonzero(lp.matrix.T)
    solver = run(
        lp.cost,
        (np.zeros(width), np.full(width, np.inf)),
        (lp.rhs, np.where(lp.inequality, np.inf, lp.rhs)),
        (np.searchsorted(columns, np.arange(width + 1)), rows, lp.matrix[rows, columns]),
    )
    if solver is None or solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(solver.getSolution().col_value)

"""HiGHS, called directly."""

from __future__ import annotations

import numpy as np

from .dense import Dense, Floats

_OPTIONS = {
    "solver": "simplex",  # an interior point is not a basis
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# A process forked after a threaded solve can hang, so ask for one thread. But the pool is shared, and HiGHS
# refuses to run if other code has already started it with more; then take it as it is.
ATTEMPTS = ({**_OPTIONS, "threads": 1}, _OPTIONS)


def propose(lp: Dense) -> Floats | None:
    import highspy

    rows, columns = lp.matrix.shape
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = rows, columns
    model.col_cost_ = lp.cost
    model.col_lower_, model.col_upper_ = np.zeros(columns), np.full(columns, np.inf)
    model.row_lower_, model.row_upper_ = lp.rhs, np.where(lp.inequality, np.inf, lp.rhs)
    column, row = np.nonzero(lp.matrix.T)
    model.a_matrix_.start_ = np.searchsorted(column, np.arange(columns + 1))
    model.a_matrix_.index_, model.a_matrix_.value_ = row, lp.matrix[row, column]

    for options in ATTEMPTS:
        solver = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", **options}.items():
            solver.setOptionValue(name, value)
        # After a refused model, run() would report success on an empty one.
        if solver.passModel(model) == highspy.HighsStatus.kError:
            return None
        if solver.run() != highspy.HighsStatus.kError:
            break
    optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(solver.getSolution().col_value) if optimal else None

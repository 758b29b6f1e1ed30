"""HiGHS and Clarabel as custom solvers for CVXPY, whose own interfaces give no way to stop a solve.

CVXPY still builds the matrices and reads the answer. Importing this file imports CVXPY.
"""

from __future__ import annotations

from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif, conic_solver, highs_conif
from scipy import sparse

from sharpbounds.solvers.algebra.clock import interruptibly, time_left

from .highs import HighsLP


class _Highs(highs_conif.HIGHS):  # type: ignore[misc]
    MIP_CAPABLE = False
    invert = conic_solver.ConicSolver.invert  # it reads plain arrays, where the parent's reads HiGHS's own objects

    def name(self) -> str:
        return "SHARPBOUNDS_HIGHS"  # CVXPY refuses the name of a solver that it knows

    def solve_via_data(self, data: Any, warm_start: bool, verbose: bool, options: Any, cache: Any = None) -> Any:
        """Minimise c @ x subject to A @ x <= b, of which the first rows are equations."""
        cost, matrix, rhs = data["c"], data["A"].tocsc(), data["b"]
        low, high = data.get("lower_bounds"), data.get("upper_bounds")
        endless, equations = np.full(len(cost), np.inf), data["dims"].zero
        lp = HighsLP(
            cost,
            (-endless if low is None else low, endless if high is None else high),
            (np.where(np.arange(len(rhs)) < equations, rhs, -np.inf), rhs),
            (matrix.indptr, matrix.indices, matrix.data),
            **{"presolve": "choose", **options},
        )
        lp.solve()
        status, duals = self.STATUS_MAP.get(lp.status, cp.SOLVER_ERROR), -lp.multipliers()
        eq_dual, ineq_dual = np.split(duals, [equations])
        return {"status": status, "value": lp.value(), "primal": lp.x(), "eq_dual": eq_dual, "ineq_dual": ineq_dual}


class _Clarabel(clarabel_conif.CLARABEL):  # type: ignore[misc]
    def name(self) -> str:
        return "SHARPBOUNDS_CLARABEL"

    def supports_quad_obj(self) -> bool:
        return False  # our objectives are linear

    def solve_via_data(self, data: Any, warm_start: bool, verbose: bool, options: Any, cache: Any = None) -> Any:
        # With more threads, Clarabel would start a pool of them that outlives the solve.
        settings = self.parse_solver_opts(False, {**options, "time_limit": time_left(), "max_threads": 1})
        cones, size = clarabel_conif.dims_to_solver_cones(data["dims"]), len(data["c"])
        solver = clarabel.DefaultSolver(
            sparse.csc_array((size, size)), data["c"], data["A"], data["b"], cones, settings
        )
        stops: list[bool] = []
        solver.set_termination_callback(lambda _: bool(stops))  # it asks after each iteration
        return interruptibly(solver.solve, lambda: stops.append(True))


HIGHS, CLARABEL = _Highs(), _Clarabel()

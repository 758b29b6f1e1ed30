"""Many programs that differ only in cost or right-hand side, each started from the basis of the last."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import fmpq_mat, fmpq_poly

from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import TWO, Q, log2, to_float
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.program import ARTIFICIAL, SLACK, Solution

from .dense import Floats, recombined

Piece = tuple[float, float, Sequence[float]]  # the first and last index, and coefficients in z
_MAX_ROWS = 24
_MAX_INDEX = 2**45  # so that indices and their midpoints are exact floats
_TINY = 1e-150  # a coefficient this small could underflow in a product, where the error bound would not hold


class Sweep:
    """A program on a finite lattice with polynomial rows, in floats, in the variable z = (x - origin) / scale."""

    def __init__(self, base: Solution, transform: fmpq_mat, interior: Sequence[Q]) -> None:
        """`base` is feasible; `transform` standardises the rows; `interior` is for the rows as they were."""
        program = recombined(base.program, transform)
        grid = program.cells[0].span.grid
        assert isinstance(grid, Even)
        self.transform = transform
        self.grid = Even(grid.point(grid.floor(program.centre)), grid.step)
        unit = TWO ** log2(grid.step / program.scale)
        self.scale, self._unit = grid.step / unit, to_float(unit)
        self.slope = to_float(self.scale)  # of x in z
        self.size = len(program.rhs)
        self._cell_ends = np.array([self._indices(cell.span) for cell in program.cells])
        self._rows = [[(i, self._coefficients(form)) for i, form in cell.rows] for cell in program.cells]
        self._inequality = np.isin(np.arange(self.size), program.inequalities).astype(float)
        padded = fmpq_mat(1, self.size, [*interior, *[0] * (self.size - len(interior))])
        self._interior = np.array([to_float(y) for y in (padded * transform.inv()).entries()])
        self._basis = np.array(
            [self.standardised([column.vector.get(i, Q(0)) for i in range(self.size)]) for column in base.basis]
        ).T.copy()
        kinds = {SLACK: 1.0, ARTIFICIAL: 2.0}
        self._places = np.array([[kinds.get(c.family, 0.0), self.grid.floor(c.at)] for c in base.basis])

    @staticmethod
    def applies(base: Solution) -> bool:
        program = base.program
        grid = program.cells[0].span.grid
        return (
            program.finite
            and program.exact
            and len(program.rhs) <= _MAX_ROWS
            and isinstance(grid, Even)
            and all(cell.family == 0 and cell.rows[0][1].poly.is_one() for cell in program.cells)
            and all(abs(x - program.centre) < _MAX_INDEX * grid.step for c in program.cells for x in c.span.ends())
        )

    def _indices(self, span: Span) -> tuple[float, float]:
        return float(self.grid.floor(span.ends()[0])), float(self.grid.floor(span.ends()[-1]))

    def _coefficients(self, form: Form) -> list[float]:
        if form.terms:
            return [np.nan]
        exact = form.poly(fmpq_poly([self.grid.origin, self.scale])).coeffs()
        return [value if abs(value := to_float(c)) > _TINY or not c else np.nan for c in exact]

    def piece(self, span: Span, form: Form) -> Piece:
        return *self._indices(span), self._coefficients(form)

    def standardised(self, rhs: Sequence[Q]) -> list[float]:
        return [to_float(b) for b in (self.transform * fmpq_mat(self.size, 1, rhs)).entries()]

    def solve(
        self, costs: Sequence[Sequence[Piece]], rhs: Sequence[Sequence[float]], limits: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Proved lower and upper bounds within 1e-9 of each optimum, and NaN where floats could not give them.

        Either list may have a single entry, which then serves every problem. Of several right-hand sides,
        some may be infeasible, so those at the edge of feasibility are left as NaN. Every cost is
        known to lie within `limits`.
        """
        from . import kernel  # importing Numba takes as long as a few hundred exact solves

        pieces = [piece for cost in costs for piece in cost]
        size = max(3, *(len(piece[2]) for piece in pieces), *(len(c) for cell in self._rows for _, c in cell))
        rows = np.zeros((len(self._rows), self.size, size))
        for table, cell in zip(rows, self._rows):
            for i, coefficients in cell:
                table[i, : len(coefficients)] = coefficients
        zeros = (0.0,) * size
        table = np.array([(first, last, *c, *zeros[len(c) :]) for first, last, c in pieces])
        stops = np.cumsum([len(cost) for cost in costs])
        count = max(len(costs), len(rhs))
        starts = np.broadcast_to(np.column_stack([np.append(0, stops[:-1]), stops]), (count, 2)).copy()
        sides = np.broadcast_to(np.array(rhs), (count, self.size)).copy()
        model = self._cell_ends, rows, self._inequality, self._interior, self._unit
        problems = starts, table[:, :2].copy(), table[:, 2:].copy()
        lower, upper = (
            sign * kernel.run(*model, *problems, sign, sign * limit, sides, self._basis, self._places, len(rhs) > 1)
            for sign, limit in zip((1.0, -1.0), limits)
        )
        return np.maximum(lower, limits[0]) + 0.0, np.minimum(upper, limits[1]) + 0.0

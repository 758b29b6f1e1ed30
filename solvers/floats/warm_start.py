"""Solves a small program in floats, so that its last basis can start the exact solver. Nothing here is trusted.

The simplex method runs on a coarse grid, and again with finer points round the atoms that it found. A pivot in floats
takes a tenth of the time of an exact one, and the exact solver then seldom needs any.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat, fmpq_poly

from sharpbounds.solvers.algebra.rationals import Q, to_float, to_floats
from sharpbounds.solvers.algebra.spans import Even, Listed
from sharpbounds.solvers.program import ARTIFICIAL, RAY, Cell, Column, Program, matrix_of

from .dense import Floats, coefficients

_FEWEST_ROWS, _MOST_ROWS = 3, 24  # with fewer, exact pivots are quicker; with more, floats seldom find the basis
_MOST_CELLS = 24  # each costs a few calls of NumPy
_REACH = 64.0  # in scales: how far out the grid goes
_SPACING = 1 / 40  # of the grid, in scales; it grows with the distance from the centre
_GRID = np.sinh(np.arange(-math.asinh(_REACH), math.asinh(_REACH), _SPACING))
_ZOOMS, _MAGNIFICATION = 2, 16  # after which one step of Newton's method places an atom
_WINDOW = np.linspace(-1.5, 1.5, 3 * _MAGNIFICATION + 1)  # round an atom, in steps of the last grid
_FINEST = 2.0**-24  # in scales: the points of an interval are multiples of this, so that they are short numbers
_PIVOTS_PER_ROW = 20  # five or so are usual
_ZERO_COST = 1e-13  # relative to the costs of the basis, whose rounding a reduced cost inherits
_ZERO_PIVOT = 1e-9  # relative to the largest: a smaller one would leave a basis too ill-conditioned to be of use


class _Block(NamedTuple):
    """Points of one cell, in the variable z = (x - centre) / scale."""

    patch: _Patch
    z: Floats


class WarmStart:
    """Serves programs that have the same rows, and so share a feasible basis. Each is solved afresh from that."""

    def __init__(self, program: Program, basis: Sequence[Column], transform: fmpq_mat) -> None:
        """`transform` standardises the rows."""
        self._first, self._transform = basis, transform
        self._x = fmpq_poly([program.centre, program.scale])
        self._program = program

    @cached_property
    def _rhs(self) -> Floats:
        return _floats(self._transform * fmpq_mat(len(self._program.rhs), 1, self._program.rhs))

    @cached_property
    def _tables(self) -> dict[int, Floats]:
        """By the identity of the rows, which the cells of programs mostly share."""
        return {id(cell.rows): self._table(cell) for cell in self._program.cells}

    @staticmethod
    def applies(program: Program, basis: Sequence[Column]) -> bool:
        fewest = _FEWEST_ROWS + program.finite  # on a lattice with two ends, the exact solver is quicker still
        is_small = fewest <= len(program.rhs) <= _MOST_ROWS and len(program.cells) <= _MOST_CELLS
        return is_small and not program.sparse and program.rational and all(c.family != ARTIFICIAL for c in basis)

    def basis(self, program: Program) -> list[Column]:
        """The columns that floats take for optimal. Empty if they fail, or have no more to offer than exact pivots."""
        if not program.rational or len(program.cells) > _MOST_CELLS or all(cell.is_linear() for cell in program.cells):
            return []
        first = [column for old in self._first if (column := program.find(old.family, old.at, old.side))]
        if len(first) < len(self._first):
            return []
        with np.errstate(all="ignore"):
            return self._searched(program, first)

    def _searched(self, program: Program, first: list[Column]) -> list[Column]:
        ends = [(cell, x) for cell in program.cells for x in cell.span.ends()]
        listed = [*first, *(program.column(cell, x) for cell, x in ends), *program.fixed]
        patches = [_Patch(program, cell, self._with_cost(cell)) for cell in program.cells if not cell.is_linear()]
        blocks = [_Block(patch, patch.inside(_GRID)) for patch in patches]
        table = np.hstack([self._listed(listed), *(patch.columns(z) for patch, z in blocks)])
        chosen = list(range(len(first)))
        for zoom in range(_ZOOMS + 1):
            if not _optimise(table, self._rhs, chosen):
                return []
            places = [listed[j] if j < len(listed) else _located(blocks, j - len(listed)) for j in chosen]
            spacing = _SPACING / _MAGNIFICATION**zoom
            finer = [_Block(p, z) for p in patches if zoom < _ZOOMS and len(z := p.around(places, spacing))]
            if not finer:
                break
            blocks += finer
            table = np.hstack([table, *(patch.columns(z) for patch, z in finer)])
        return [place if isinstance(place, Column) else place[0].column(place[1]) for place in places]

    def _table(self, cell: Cell) -> Floats:
        """The coefficients of the standardised rows, by row and power of z."""
        polys = {i: form.poly(self._x) for i, form in cell.rows}
        return _floats(self._transform * coefficients(polys, len(self._rhs)))

    def _with_cost(self, cell: Cell) -> Floats:
        rows = self._tables[id(cell.rows)] if id(cell.rows) in self._tables else self._table(cell)
        cost = to_floats(cell.cost.poly(self._x).coeffs())
        table = np.zeros((len(rows) + 1, max(rows.shape[1], len(cost))))
        table[:-1, : rows.shape[1]], table[-1, : len(cost)] = rows, cost
        return table

    def _listed(self, columns: Sequence[Column]) -> Floats:
        exact = matrix_of(columns, len(self._rhs))
        return np.vstack([_floats(self._transform * exact), [to_float(column.cost) for column in columns]])


class _Patch:
    """One cell in floats."""

    def __init__(self, program: Program, cell: Cell, table: Floats) -> None:
        self._program, self._cell, self._table = program, cell, table
        span = cell.span
        self._low = -math.inf if span.low is None else self._z(span.low)
        self._high = math.inf if span.high is None else self._z(span.high)
        self._origin, self._step = 0.0, _FINEST
        if isinstance(span.grid, Even):
            self._origin = self._z(span.grid.point(span.grid.floor(program.centre)))
            self._step = to_float(span.grid.step / program.scale)

    def _z(self, x: Q) -> float:
        return to_float((x - self._program.centre) / self._program.scale)

    def inside(self, z: Floats) -> Floats:
        """The members of the cell that are nearest to these, but for its ends."""
        grid = self._cell.span.grid
        if isinstance(grid, Listed):
            centre, scale = to_float(self._program.centre), to_float(self._program.scale)
            points = np.frombuffer(grid.floats)
            z = (points.take(points.searchsorted(centre + scale * z), mode="clip") - centre) / scale
        else:
            z = self._origin + np.rint((z - self._origin) / self._step) * self._step
        return z[(z > self._low + self._step / 2) & (z < self._high - self._step / 2)]

    def around(self, places: Sequence[Column | tuple[_Patch, float]], spacing: float) -> Floats:
        """Finer points round each of the places that is in the cell, unless the last grid had them all."""
        centres = [z for place in places if (z := self._held(place)) is not None]
        windows = [z + width * _WINDOW for z in centres if (width := spacing * math.hypot(1, z)) > self._step]
        return self.inside(np.concatenate(windows)) if windows else np.zeros(0)

    def _held(self, place: Column | tuple[_Patch, float]) -> float | None:
        if not isinstance(place, Column):
            return place[1] if place[0] is self else None
        is_point = place.family == self._cell.family and abs(place.side) < RAY
        return z if is_point and self._low <= (z := self._z(place.at)) <= self._high else None

    def columns(self, z: Floats) -> Floats:
        """The rows at each point, and then the cost."""
        powers = np.empty((self._table.shape[1], len(z)))
        powers[0] = 1.0
        for k in range(1, len(powers)):
            np.multiply(powers[k - 1], z, out=powers[k])
        return self._table @ powers

    def column(self, z: float) -> Column:
        x = self._program.centre + self._program.scale * Q(*z.as_integer_ratio())
        return self._program.column(self._cell, min(self._cell.span.near(x), key=lambda point: abs(point - x)))


def _located(blocks: Sequence[_Block], index: int) -> tuple[_Patch, float]:
    for patch, z in blocks:
        if index < len(z):
            return patch, float(z[index])
        index -= len(z)
    raise IndexError(index)


def _optimise(table: Floats, rhs: Floats, chosen: list[int]) -> bool:
    """Pivots from the feasible basis `chosen` to the best, and says whether it got there. The costs come last."""
    table = table / np.abs(table[:-1]).sum(axis=0)  # or far points would always look best
    try:
        inverse = np.linalg.inv(table[:-1, chosen])
    except np.linalg.LinAlgError:
        return False
    costs, masses = table[-1, chosen], np.maximum(inverse @ rhs[:, 0], 0.0).tolist()
    tableau = np.vstack([inverse @ table[:-1], table[-1]])
    tableau[-1] -= costs @ tableau[:-1]
    tableau[-1, chosen] = 0.0
    reduced, size = tableau[-1], max(map(abs, costs.tolist()))
    for _ in range(_PIVOTS_PER_ROW * len(chosen)):
        entering = int(reduced.argmin())
        column = tableau[:, entering].copy()
        *rates, gain = column.tolist()
        if not gain < -_ZERO_COST * size:
            return math.isfinite(gain)
        least = _ZERO_PIVOT * max(map(abs, rates))
        blocking = [(mass / rate, i) for i, (mass, rate) in enumerate(zip(masses, rates)) if rate > least]
        if not blocking:
            return False
        step, leaving = min(blocking)
        masses = [max(mass - step * rate, 0.0) for mass, rate in zip(masses, rates)]
        masses[leaving], chosen[leaving] = step, entering
        row = tableau[leaving] / rates[leaving]
        tableau -= column[:, None] * row
        tableau[leaving] = row
    return False


def _floats(matrix: fmpq_mat) -> Floats:
    return np.array(to_floats(matrix.entries())).reshape(matrix.nrows(), matrix.ncols())

"""Many programs that differ only in cost or right-hand side, solved together in floats, each with a proof."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat, fmpq_poly, fmpz

from sharpbounds.solvers.algebra.clock import is_late
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q, log2, to_float, to_floats
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.program import SLACK, Cell, Column, Program

from .batch import Batch, Floats, Ints
from .dense import coefficients
from .rounds import Solved, solve_batch

MAX_ROWS = 24
_MAX_CELLS, _MAX_DEGREE = 48, 24  # the arrays are dense, and past these floats seldom prove anything
_MAX_INDEX = 2**45  # so that the points of a lattice are exact floats
_EXTREME = 1e120  # a coefficient beyond this or its inverse could overflow or underflow in a product
_AT_ONCE = 2_048  # programs in one batch, so that its arrays stay in the processor's cache
_MOST_ENTRIES = 500_000  # of the bases and segments in one batch, which then takes about a tenth of a second


class Segment(NamedTuple):
    """A closed range of z and a polynomial cost on it, for each of several costs; `low > high` if one lacks it."""

    family: int
    cell: int  # from `Sweep.cell`
    low: Floats
    high: Floats
    costs: Floats  # by power; NaN leaves a program unsolved
    sizes: Floats  # each coefficient is right to within a few roundings of this


class Sweep:
    """The rows of a program in floats, in the variable z = (x - origin) / scale."""

    def __init__(self, program: Program, transform: fmpq_mat, interior: Sequence[Q]) -> None:
        """`transform` standardises the rows, and `interior` is for the rows as they were. The cost is ignored."""
        grid = program.cells[0].span.grid
        self.origin, self.scale, self.unit = program.centre, program.scale, 0.0
        if isinstance(grid, Even):
            unit = TWO ** log2(grid.step / program.scale)
            self.origin, self.scale, self.unit = grid.point(grid.floor(self.origin)), grid.step / unit, to_float(unit)
        self._x = fmpq_poly([self.origin, self.scale])
        self._size, self._inequalities = len(program.rhs), program.inequalities
        kept, self._transform, shares = self._independent(program, transform)
        self._ties = transform - shares * self._transform  # zero on any right-hand side that a law can have
        self._slack_rows = np.array([kept.index(i) for i in program.inequalities], np.intp)
        self._tables: list[fmpq_mat] = []  # of each cell: the exact coefficients, by row and power
        self._numbers: dict[object, int] = {}
        self._rays: set[int] = set()
        # Half of it is made constant, since a high power does little to lift the middle.
        lift = [(y + int(i == 0)) / 2 for i, y in enumerate([*interior, *[ZERO] * (self._size - len(interior))])]
        weights = fmpq_mat(1, self._size, lift) * transform.inv() * shares
        self._interior = np.array([to_float(weight) for weight in weights.entries()])

    @staticmethod
    def applies(program: Program) -> bool:
        """A few rows, each a polynomial on each of a few cells, which are all intervals or all on an even lattice."""
        cells = program.cells
        if program.sparse or program.extra or program.errors:
            return False
        if not (0 < len(cells) <= _MAX_CELLS and len(program.rhs) <= MAX_ROWS):
            return False
        grid = cells[0].span.grid
        if not program.faithful or not all(_is_plain(cell) and cell.span.grid == grid for cell in cells):
            return False
        ends = (x for cell in cells for x in cell.span.ends())
        return grid is None or (
            isinstance(grid, Even) and all(abs(x - program.centre) < _MAX_INDEX * grid.step for x in ends)
        )

    def _independent(self, program: Program, transform: fmpq_mat) -> tuple[list[int], fmpq_mat, fmpq_mat]:
        """Which rows others do not imply; the transform to those, scaled; and every row as a combination of them."""
        blocks = [(transform * self._table(cell.rows, cell.span)).tolist() for cell in program.cells]
        rows = [[entry for block in blocks for entry in block[i]] for i in range(self._size)]
        slacks = [[int(i == j) for j in program.inequalities] for i in range(self._size)]
        echelon, rank = fmpq_mat([row + slack for row, slack in zip(rows, slacks)]).transpose().rref()
        pivots, weights = echelon.tolist()[:rank], transform.tolist()
        kept = [next(i for i, entry in enumerate(row) if entry) for row in pivots]
        sizes = [TWO ** log2(max(map(abs, rows[i])) or ONE) for i in kept]
        scaled = [[weight / size for weight in weights[i]] for i, size in zip(kept, sizes)]
        shares = [[entry * size for entry in row] for row, size in zip(pivots, sizes)]
        return kept, fmpq_mat(scaled), fmpq_mat(shares).transpose()

    def _table(self, rows: Sequence[tuple[int, Form]], span: Span) -> fmpq_mat:
        return coefficients({i: self._in_z(form, span) for i, form in rows}, self._size)

    def _in_z(self, form: Form, span: Span) -> fmpq_poly:
        return form.poly(fmpq_poly(span.ends()) if span.single else self._x)

    def cell(self, rows: Sequence[tuple[int, Form]], span: Span) -> int:
        """The number by which segments refer to these rows."""
        key = span.single and str(span.low), *((i, form.key) for i, form in rows)
        if key in self._numbers:
            return self._numbers[key]
        return self._entered(key, self._transform * self._table(rows, span))

    def _entered(self, key: object, table: fmpq_mat) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self._tables)
            self._tables.append(table)
        return self._numbers[key]

    def ends(self, span: Span) -> tuple[float, float]:
        low, high = (None if x is None else to_float((x - self.origin) / self.scale) for x in (span.low, span.high))
        return -np.inf if low is None else low, np.inf if high is None else high

    def segments(self, programs: Sequence[Program]) -> list[Segment]:
        """The costs of programs that have the rows of this one. One that the sweep does not take gets no segment."""
        found: dict[tuple[int, int, int], dict[int, list[float]]] = {}
        numbers: dict[int, int] = {}  # by the identity of their rows, which programs mostly share
        for n, program in enumerate(programs):
            seen: dict[tuple[int, int], int] = {}
            for cell in program.cells if Sweep.applies(program) else ():
                if id(cell.rows) not in numbers and not cell.span.single:
                    numbers[id(cell.rows)] = self.cell(cell.rows, cell.span)
                key = cell.family, self.cell(cell.rows, cell.span) if cell.span.single else numbers[id(cell.rows)]
                seen[key] = seen.get(key, -1) + 1
                cost = self._in_z(cell.cost, cell.span).coeffs()
                found.setdefault((*key, seen[key]), {})[n] = [*self.ends(cell.span), *(as_floats(cost) if cost else ())]
        segments = []
        for (family, number, _), lists in found.items():
            table = np.zeros((max(3, *map(len, lists.values())), len(programs)))
            table[0] = 1.0
            for n, entries in lists.items():
                table[: len(entries), n] = entries
            segments.append(Segment(family, number, table[0], table[1], table[2:], np.abs(table[2:])))
        return segments

    def solve(
        self, segments: Sequence[Segment], rhs: Sequence[Sequence[Q]], which: Ints, signs: Floats, floors: Floats
    ) -> Solved:
        """Minimises each sign * cost. It is fastest if each program is much like the one before.

        Program n has cost and right-hand side number `which[n]`; if there is only one of either, it serves all.
        `floors` are known to be below the optima.
        """
        solved = Solved.blank(self._transform.nrows(), len(which))
        if not segments:
            return solved
        given = fmpq_mat([list(side) for side in rhs]).transpose()
        exact = self._transform * given
        sides = _floats(exact)
        if len(sides) < self._size:
            sides[:, [any(column) for column in (self._ties * given).transpose().tolist()]] = np.nan
        batch = self._batch([*segments, *self._limits(segments)])
        costs, columns = (which if n > 1 else np.zeros_like(which) for n in (batch.count, len(rhs)))
        has_segments = (batch.low <= batch.high)[: len(segments)].any(axis=0)
        posed = has_segments & np.isfinite(batch.costs.sum(axis=(0, 1)))
        usable = np.flatnonzero(posed[costs] & np.isfinite(sides.sum(axis=0))[columns] & np.isfinite(batch.rows).all())
        most = min(_AT_ONCE, _MOST_ENTRIES // (len(sides) * (len(sides) + 2 * len(batch.cells))) + 1)
        for chosen in np.array_split(usable, -(-len(usable) // most)) if len(usable) else ():
            if is_late():
                break
            part = batch.take(costs[chosen])
            part.costs *= signs[chosen]
            part.rhs, part.floor = sides.take(columns[chosen], axis=1), floors[chosen]
            solved.put(chosen, solve_batch(part, partial(self._masses, batch.cells, exact, columns[chosen], {})))
        return solved

    def start(self, program: Program, segments: Sequence[Segment], cost: int, found: Solved, n: int) -> list[Column]:
        """The last basis of program n, as a start for the exact solver. `program` has that cost exactly."""
        cells = {(cell.family, *self.ends(cell.span)): cell for cell in program.cells}
        columns = []
        for index, z in zip(found.segment[:, n].tolist(), found.z[:, n].tolist()):
            if index < len(segments):
                family, _, low, high, *_ = segments[index]
                if (cell := cells.get((family, low[cost], high[cost]))) is not None:
                    end = cell.span.low if z == low[cost] else cell.span.high if z == high[cost] else None
                    columns.append(program.column(cell, self._x(Q(*z.as_integer_ratio())) if end is None else end))
        return columns

    def _limits(self, segments: Sequence[Segment]) -> list[Segment]:
        """The slacks, and a ray at each infinite end where the cost grows no faster than the rows."""
        nothing = np.zeros((1, len(segments[0].low)))
        found = []
        for i, row in zip(self._inequalities, self._slack_rows.tolist()):
            table = fmpq_mat([[-int(j == row)] for j in range(self._transform.nrows())])
            found.append(Segment(SLACK, self._entered(i, table), nothing[0], nothing[0], nothing, nothing))
        for family, cell, low, high, costs, sizes in segments:
            rows = self._tables[cell].tolist()
            degree = max((k for row in rows for k, entry in enumerate(row) if entry), default=0)
            for way, end in ((-1, low), (1, high)):
                present = np.isinf(end) & (low <= high) & ~sizes[degree + 1 :].any(axis=0)
                if degree and present.any():
                    ray = self._entered((cell, way), fmpq_mat([[row[degree] * way**degree] for row in rows]))
                    self._rays.add(ray)
                    cost, size = (a[degree : degree + 1] if degree < len(a) else nothing for a in (costs, sizes))
                    found.append(Segment(family, ray, 1.0 - present, nothing[0], cost * way**degree, size))
        return found

    def _batch(self, segments: Sequence[Segment]) -> Batch:
        """With a program for each cost, and as yet no right-hand sides."""
        count, size = len(segments[0].low), self._transform.nrows()
        terms = max(3, *(len(s.costs) for s in segments), *(table.ncols() for table in self._tables))
        rows = np.zeros((len(self._tables), size, terms))
        for cell, table in enumerate(self._tables):
            rows[cell, :, : table.ncols()] = _floats(table)
        costs, sizes = np.zeros((2, terms, len(segments), count))
        for s, segment in enumerate(segments):
            costs[: len(segment.costs), s], sizes[: len(segment.sizes), s] = segment.costs, segment.sizes
        costs[~(sizes < _EXTREME) | ((sizes > 0) & (sizes < 1 / _EXTREME))] = np.nan
        low, high = np.array([s.low for s in segments]), np.array([s.high for s in segments])
        lacking = low > high
        low[lacking], high[lacking], costs[:, lacking], sizes[:, lacking] = 1.0, 0.0, 0.0, 0.0
        cells, rhs = np.array([s.cell for s in segments]), np.zeros((size, count))
        return Batch(rows, cells, self.unit, self._slack_rows, self._interior, low, high, costs, sizes, rhs, rhs[0])

    def _masses(
        self, cells: Ints, rhs: fmpq_mat, sides: Ints, known: dict[object, Floats], n: int, segment: Ints, z: Floats
    ) -> Floats:
        """The masses in exact arithmetic, for a basis that is too degenerate for floats."""
        side, numbers, points = int(sides[n]), cells[segment].tolist(), z.tolist()
        if (key := (side, *numbers, *points)) in known:
            return known[key]
        known[key], columns = np.full(len(z), np.nan), []
        for cell, point in zip(numbers, points):
            table, at = self._tables[cell], Q(*point.as_integer_ratio())
            columns.append((table * fmpq_mat([[at**k] for k in range(table.ncols())])).entries())
        if (matrix := fmpq_mat(columns).transpose()).det():
            masses = matrix.solve(fmpq_mat([[rhs[i, side]] for i in range(len(z))])).entries()
            # With a mass of zero beside it, a ray may be a limit that no law approaches.
            if all(mass >= 0 and not (mass and cell in self._rays) for mass, cell in zip(masses, numbers)):
                known[key] = as_floats(masses)
        return known[key]


def _is_plain(cell: Cell) -> bool:
    forms = cell.forms()
    return not cell.span.roots and all(not form.terms and form.poly.degree() <= _MAX_DEGREE for form in forms)


def as_floats(values: Sequence[Q | fmpz]) -> Floats:
    """The nearest floats, with NaN for any that is too large or too small to bound the rounding of."""
    result = np.array(to_floats(values))
    extreme = np.flatnonzero((np.abs(result) > _EXTREME) | (np.abs(result) < 1 / _EXTREME))
    result[[n for n in extreme.tolist() if values[n]]] = np.nan
    return result


def _floats(matrix: fmpq_mat) -> Floats:
    return as_floats(matrix.entries()).reshape(matrix.nrows(), matrix.ncols())

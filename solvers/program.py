"""The one linear program, with a column for every point of every cell.

Minimise the sum of mass * cost over masses >= 0, subject to one equation or lower bound for each row.
Row 0 is the total mass. Multipliers y are feasible if y >= 0 on each inequality and the reduced cost,
cost - y . rows, is nowhere negative; y . rhs is then a lower bound.

A program stays sparse where many rows each reach over many cells, as those of a cdf do. Each cell then lists one link
row in their place. A free column carries the total of that link to the rows that begin or end there, and on to the link
before. The multipliers of the links follow from the others, which alone are stated in a proof.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from flint import arb, fmpq_mat

from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.growth import Approach, Order
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q, approximate, log2
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.algebra.violations import violations

SLACK, ARTIFICIAL, FREE = -1, -2, -3  # in the place of a family
Vector = dict[int, Q]  # the entries that are not zero, by row
RAY, POLE = 2, 3  # as a side, with the sign of the direction
LONG_ROWS = range(13, 100)  # dense rows whose exact pivots are slower than rounded ones; with more, both are slow
_FEW_CELLS = 6  # up to which looking at each is quicker than bisecting
_TIP = TWO**-80  # rounded limits cannot cancel exactly, so a ray costs this much less, to leave its tail positive


class Column(NamedTuple):
    """A point `at` of a family, scaled to a mass of one.

    A side of +1 or -1 marks the limit from above or below at an open end, and +RAY or -RAY the limit at
    infinity; POLE is the same at an open end where a formula is not finite.
    Limits close the program, so that it has an optimum even if no real mixture attains it.
    """

    family: int
    at: Q
    side: int
    vector: Vector
    cost: Q

    def negated(self) -> Column:
        return self._replace(vector={i: -entry for i, entry in self.vector.items()}, cost=-self.cost)


def matrix_of(columns: Sequence[Column], size: int) -> fmpq_mat:
    return fmpq_mat(size, len(columns), [c.vector.get(i, ZERO) for i in range(size) for c in columns])


@dataclass(slots=True)
class Cell:
    """A span of one family on which the cost and each row is one formula. Rows that are zero are left out."""

    family: int
    span: Span
    rows: Sequence[tuple[int, Form]]
    cost: Form = NOTHING
    # The columns at the ends for a cost of zero, each with the weight that gave it a mass of one. Cells that differ
    # only in cost share it.
    known_ends: list[tuple[Column, Q]] = field(default_factory=list, compare=False)

    def forms(self) -> list[Form]:
        return [self.cost, *(form for _, form in self.rows)]

    def end_columns(self) -> list[Column]:
        """The columns at the finite ends, but for poles."""
        if not self.known_ends:
            self.known_ends += self._costless_ends()
        cost = self.cost
        if cost.is_zero():
            return [column for column, _ in self.known_ends]
        return [
            Column(self.family, x, side, vector, cost.near(x) if weight == ONE else cost.near(x) / weight)
            for (_, x, side, vector, _), weight in self.known_ends
            if not side or cost.is_finite_at(x)
        ]

    def _costless_ends(self) -> Iterator[tuple[Column, Q]]:
        span = self.span
        for x, side in ((span.low, int(span.open_low)), (None if span.single else span.high, -span.open_high)):
            if x is not None and (not side or all(form.is_finite_at(x) for _, form in self.rows)):
                vector, weight = self.rows_at(x)
                yield Column(self.family, x, side, vector, ZERO), weight

    def rows_at(self, x: Q) -> tuple[Vector, Q]:
        vector = {i: entry for i, form in self.rows if (entry := form.near(x) if form.terms else form.poly(x))}
        weight = vector[0]
        return vector if weight == ONE else {i: entry / weight for i, entry in vector.items()}, weight

    def is_linear(self) -> bool:
        """Then every column of the cell is a mixture of those at its ends."""
        for _, form in self.rows:
            if form.terms or form.poly.degree() > 1:
                return False
        return not self.cost.terms and self.cost.poly.degree() <= 1

    def is_pole(self, x: Q) -> bool:
        """Whether x is an open end at which a formula has no value."""
        span = self.span
        is_open_end = (span.open_low and x == span.low) or (span.open_high and x == span.high)
        return is_open_end and not all(form.is_finite_at(x) for form in self.forms())

    def tails(self) -> list[Approach]:
        """The ways out of the cell, to infinity or to a pole."""
        span = self.span
        if span.bounded and not ((span.open_low or span.open_high) and any(form.terms for form in self.forms())):
            return []
        ends = ((direction, self.span.end(direction)) for direction in (-1, 1))
        return [Approach(direction, end) for direction, end in ends if end is None or self.is_pole(end)]

    def reduced(self, multipliers: Sequence[Q]) -> Form:
        poly, rest = self.cost.poly, None
        for i, form in self.rows:
            if form.terms:
                rest = (rest or NOTHING) + form * -multipliers[i]
            elif multipliers[i]:
                poly = poly - form.poly * multipliers[i]
        result = Form(poly, self.cost.terms)
        return result if rest is None else result + rest


@dataclass
class Program:
    cells: Sequence[Cell]
    rhs: Sequence[Q]
    inequalities: Sequence[int]  # the rows that are lower bounds
    centre: Q = ZERO  # with `scale`, where most of the mass is likely to lie
    scale: Q = ONE
    # Multipliers whose combination of the rows is positive and has the value 1. Taking a little of it away
    # makes nearly feasible multipliers feasible; on a tail it must grow as fast as the rows do.
    interior: Sequence[Q] = (ONE,)
    nodes: Sequence[Q] = ()  # points where many moments put the atoms, which no grid would hit
    extra: Sequence[Column] = field(default_factory=tuple)  # columns that belong to no cell
    faithful: bool = True  # false if the cells only approximate the problem that they stand for
    links: Sequence[Column] = ()  # the free column of each link row; those rows come last, and each has a -1 in its own
    errors: Mapping[int, Q] = field(default_factory=dict)  # by row: how far its entries may be off, for a mass of one
    sparse: bool = False  # it has many rows, of which each cell lists few
    relaxed: bool = False  # no law of it is shown, so its masses need not be exact
    guided: bool = True  # HiGHS may propose the bases of a sparse program
    known_slacks: dict[int, Column] = field(default_factory=dict, compare=False)  # which programs may share

    def with_cells(self, cells: Sequence[Cell]) -> Program:
        return replace(self, cells=cells)

    def without_cost(self) -> Program:
        return self.with_cells([Cell(cell.family, cell.span, cell.rows) for cell in self.cells])

    @cached_property
    def finite(self) -> bool:
        return all(cell.span.size is not None for cell in self.cells)

    @cached_property
    def rational(self) -> bool:
        has_terms = (form.terms for cell in self.cells for _, form in cell.rows)
        return not any(has_terms) and not any(cell.cost.terms for cell in self.cells)

    @cached_property
    def exact(self) -> bool:
        """Whether finitely many rational columns matter, so that pivoting ends at the very optimum."""
        if self.errors:
            return False
        curved = (cell for cell in self.cells if cell.span.roots or not cell.is_linear())
        return all(not cell.span.roots and cell.span.size is not None and self.rational for cell in curved)

    @cached_property
    def rigorous(self) -> bool:
        """Whether pricing proves anything: a table can only be sampled on a set too large to list."""
        if not self.faithful:
            return False
        return self.rational or all(
            form.rigorous and (form.smooth or cell.span.can_be_listed) for cell in self.cells for form in cell.forms()
        )

    def column(self, cell: Cell, x: Q) -> Column:
        """The column at a point of the cell's closure."""
        if cell.is_pole(x):
            return ray(cell, Approach(1 if x == cell.span.high else -1, x))
        vector, weight = cell.rows_at(x)
        cost = cell.cost.near(x) / weight
        span = cell.span
        side = 1 if span.open_low and x == span.low else -1 if span.open_high and x == span.high else 0
        column = Column(cell.family, x, side, vector, cost)
        return real if side and (real := self.find(cell.family, x)) and self.are_alike(real, column) else column

    def are_alike(self, first: Column, second: Column) -> bool:
        """Whether two columns at one place have the same cost and add the same to each stated row.

        In neighbouring cells they may do so through neighbouring links.
        """
        if first.family != second.family or first.at != second.at or first.cost != second.cost:
            return False
        if first.vector == second.vector:
            return True
        stated, difference = self.stated, dict(first.vector)
        for i, entry in second.vector.items():
            difference[i] = difference.get(i, ZERO) - entry
        for row in sorted(difference, reverse=True):
            if row >= stated and (carried := difference[row]):
                for i, entry in self.links[row - stated].vector.items():
                    difference[i] = difference.get(i, ZERO) + entry * carried
        return not any(difference.values())

    def find(self, family: int, x: Q, side: int = 0) -> Column | None:
        """The column at a place, perhaps one from another program with the same families."""
        if family == SLACK:
            return self.slacks.get(int(x.p))
        if family == FREE:
            return self.links[int(x.p)]
        if abs(side) >= RAY:
            return next((c for c in self.rays.get(family, ()) if c.at == x and c.side == side), None)
        cell = self.cell_of(family, x, side)
        return None if cell is None else self.column(cell, x)

    def cell_of(self, family: int, x: Q, side: int = 0) -> Cell | None:
        cells = self._families.get(family, [])
        if len(cells) > _FEW_CELLS:  # the first that ends at or after x, a point at x, or the one that starts there
            first = bisect_left(cells, True, key=lambda cell: cell.span.high is None or cell.span.high >= x)
            cells = cells[first : first + 3]
        return next((cell for cell in cells if cell.span.holds(x, side)), None)

    @cached_property
    def _families(self) -> dict[int, list[Cell]]:
        families: dict[int, list[Cell]] = {}
        for cell in self.cells:
            families.setdefault(cell.family, []).append(cell)
        return families

    @cached_property
    def slacks(self) -> dict[int, Column]:
        known, minus_one = self.known_slacks, -ONE
        known.update({i: Column(SLACK, Q(i), 0, {i: minus_one}, ZERO) for i in self.inequalities if i not in known})
        return {i: known[i] for i in self.inequalities}

    @cached_property
    def rays(self) -> dict[int, list[Column]]:
        """By family."""
        rays: dict[int, list[Column]] = {}
        for cell in self.cells:
            for approach in () if cell.span.bounded and self.rational else cell.tails():
                rays.setdefault(cell.family, []).append(ray(cell, approach))
        return rays

    @cached_property
    def fixed(self) -> list[Column]:
        """The columns that pricing does not look for."""
        return [*self.slacks.values(), *chain(*self.rays.values()), *self.extra, *self.links]

    @property
    def cancelled_bits(self) -> int:
        """Powers of a far centre cancel, and each row can lose as many bits as the centre is scales from zero."""
        return max(log2(1 + abs(self.centre) / self.scale), 0)

    @property
    def stated(self) -> int:
        """The number of rows that are not links."""
        return len(self.rhs) - len(self.links)

    def completed(self, multipliers: Sequence[Q]) -> list[Q]:
        """The multipliers of the stated rows, and those that they imply for the links."""
        result = list(multipliers[: self.stated])
        for own, link in enumerate(self.links, self.stated):
            result.append(sum((result[i] * entry for i, entry in link.vector.items() if i != own), ZERO))
        return result

    def totals(self, weighted: Iterable[tuple[Vector, Q]], absolute: bool = False) -> list[Q]:
        """What some columns, each times a mass, add up to in each stated row; or a bound on the sum of the sizes."""
        totals = [ZERO] * len(self.rhs)
        for vector, mass in weighted:
            for i, entry in vector.items():
                totals[i] += (abs(entry) if absolute else entry) * mass
        for link in reversed(self.links):
            carried = totals.pop()
            for i, entry in link.vector.items():
                if i < len(totals):
                    totals[i] += (abs(entry) if absolute else entry) * carried
        return totals

    def value(self, multipliers: Sequence[Q]) -> Q:
        value = sum((y * b for y, b in zip(multipliers, self.rhs) if y), ZERO)
        return value - sum((abs(multipliers[i]) * error for i, error in self.errors.items()), ZERO)

    def admits(self, multipliers: Sequence[Q]) -> bool:
        """Whether the multipliers are feasible, which proves `value(multipliers)` a lower bound."""
        if len(multipliers) not in (self.stated, len(self.rhs)) or any(multipliers[i] < 0 for i in self.inequalities):
            return False
        every = self.completed(multipliers)
        return all(violations(cell.reduced(every), cell.span, any_will_do=True) == [] for cell in self.cells)


def ray(cell: Cell, approach: Approach) -> Column:
    """Ever less mass ever further out leaves only the fastest-growing part of each formula."""
    if approach.end is None and not any(form.terms for form in cell.forms()):
        degree = max(form.poly.degree() for form in cell.forms())
        return tail_column(cell, approach, [form.poly[degree] * approach.direction**degree for form in cell.forms()])
    with precision():
        parts = [form.growths(approach) for form in cell.forms()]
        top: Order = max(part.order for form in parts for part in form)
        entries = [approximate(sum((p.factor for p in form if p.order == top), arb(0))) for form in parts]
    entries[0] -= abs(entries[0]) * _TIP
    return tail_column(cell, approach, entries)


def tail_column(cell: Cell, approach: Approach, entries: Sequence[Q]) -> Column:
    """The column at the end of an approach, from an entry for each of the cell's formulas."""
    vector = {i: entry for (i, _), entry in zip(cell.rows, entries[1:]) if entry}
    if approach.end is None:
        return Column(cell.family, ZERO, approach.direction * RAY, vector, entries[0])
    return Column(cell.family, approach.end, approach.direction * POLE, vector, entries[0])


@dataclass
class Solution:
    """The best mixture found, and a lower bound with its proof."""

    program: Program
    basis: list[Column]
    masses: list[Q]
    value: Q  # of the mixture
    bound: Q | None  # None is minus infinity
    multipliers: list[Q]
    inverse: fmpq_mat | None  # of the basis, if the solver kept it
    pivots: int
    gave_up: bool = False  # so the bound may be far from the value
    is_rough: bool = False  # its masses and value are rounded

    def atoms(self) -> list[tuple[Column, Q]]:
        return [(c, mass) for c, mass in zip(self.basis, self.masses) if c.family >= 0 and mass]

    def sensitivity_to(self, x: Q) -> list[Q] | None:
        """The row of the inverse for the atom at x: multipliers of value one that vanish at the other basic columns."""
        size = len(self.basis)
        if self.inverse is None and (self.program.sparse or size not in LONG_ROWS):  # it would take too long to find
            return None
        for i, (column, mass) in enumerate(zip(self.basis, self.masses)):
            if column.family >= 0 and not column.side and column.at == x and mass:
                if self.inverse is not None:
                    return [self.inverse[i, j] / mass for j in range(size)]
                unit = fmpq_mat(size, 1, [int(j == i) / mass for j in range(size)])
                return matrix_of(self.basis, size).transpose().solve(unit).entries()
        return None


class Infeasible(Exception):
    """No mixture fits. The multipliers prove it: they are feasible for a cost of zero, with a positive value."""

    def __init__(self, multipliers: list[Q]) -> None:
        super().__init__()
        self.multipliers = multipliers

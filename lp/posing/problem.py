"""Poses the linear program for a support and facts. Nothing here solves it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_ROWS
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.components import Atoms, Family
from sharpbounds.lp.language.constraints import Constraint, rows_of
from sharpbounds.lp.language.facts import Fact, Window, constraints_of
from sharpbounds.lp.language.functions import ONE, Function
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.supports import Support, own_constraints
from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.rationals import ZERO
from sharpbounds.solvers.algebra.signs import split
from sharpbounds.solvers.algebra.spans import Span, overlay
from sharpbounds.solvers.program import Cell, Program

from .families import Mirrored
from .mixtures import Mixture, Part
from .scaling import Scaling
from .shapes import shaped, without_poles

Rows = list[tuple[int, Form]]
_SAMPLED_REACH = 2**30  # in scales: how far out a tail is sampled, if it can only be sampled


class Problem:
    """Row 0 is the total mass; then come the rows of the support, of the facts in order, and of the shape."""

    def __init__(
        self, support: Support, facts: Sequence[Fact], window: Window | None = None, widening: Q = ZERO
    ) -> None:
        self.support, self.facts, self.window, self.widening = support, facts, window, widening
        self.span = without_poles(support, facts)
        self.families, shape = shaped(support, self.span, facts)
        self.constraints = [
            Constraint(ONE, Q(1), Q(1)),
            *own_constraints(support),
            *constraints_of(facts, window),
            *shape,
        ]
        self.rows = [row for constraint in self.constraints for row in rows_of(constraint, widening)]
        if len(self.rows) > MAX_ROWS:
            raise InputError(
                f"the facts make {len(self.rows):,} rows, and the limit is {MAX_ROWS:,}; merge or drop some"
            )
        first = self.families[0].span if self.families else support.span
        self.scaling = Scaling(self.rows, support.span)
        self._plain = all(isinstance(family, Atoms) for family in self.families)
        # Whether the parameter of each family is a value of X, and not, say, the order of an Erlang law.
        self.in_x = not self.families or self.families[0].blocks(first.inner()) is not None
        self.confinements: list[list[Q]] = []

    @cached_property
    def _cells(self) -> list[list[tuple[Span, Rows]]]:
        return [self._partition(family) for family in self.families]

    def _partition(self, family: Family) -> list[tuple[Span, Rows]]:
        cells: list[tuple[Span, Rows]] = [(family.span, [])]
        for i, row in enumerate(self.rows):
            f = row.function
            if row.band is not None and family.band is None:
                f = f * row.band[1]
            elif row.band is not None and family.band != row.band[0]:
                continue
            parts = family.pieces(f if row.sign > 0 else -f)
            cells = [
                (span, rows if form.is_zero() else [*rows, (i, form)]) for span, rows, form in overlay(cells, parts)
            ]
        return cells

    @property
    def least_size(self) -> Q:
        """Where gains can cancel losses, a smaller amount gets no finer tolerance: that would chase zero for ever."""
        low = self.support.span.low
        return self.scaling.scale / 2**10 if low is None or low < 0 else ZERO

    def program(self, cost: Function | None = None) -> Program:
        """The program that minimises the mean of `cost`."""
        cells = []
        shared, faithful = None, True
        if cost is not None and self._plain and len(self.families) > 1:
            with suppress(InputError):  # the cost may be undefined in a gap between the families
                shared = pieces(cost, self.span)
        for index, family in enumerate(self.families):
            costs = shared or ([(family.span, NOTHING)] if cost is None else family.pieces(cost))
            for span, rows, form in overlay(self._cells[index], costs):
                if not self._plain:
                    rows, form = [(i, family.reduce(span, f)) for i, f in rows], family.reduce(span, form)
                if span.roots and span.single:
                    rows, form = [(i, _at_root(f, span)) for i, f in rows], _at_root(form, span)
                cells.append(self._sampled(Cell(index, span, rows, form)))
                faithful &= cells[-1].span is span and not span.doubtful
        program = Program(cells, [row.rhs for row in self.rows], self._inequalities, faithful=faithful)
        if self.in_x:
            program.centre, program.scale = self.scaling.centre, self.scaling.scale
            if not self.support.span.bounded:
                program.interior = self._interior
        return program

    def programs_on_one_partition(self, first: Function, second: Function) -> tuple[Program, Program]:
        """The programs for two costs, each cut wherever either is."""
        one, other = self.program(first), self.program(second)
        pairs = []
        for family in range(len(self.families)):
            left, right = ([(cell.span, cell) for cell in p.cells if cell.family == family] for p in (one, other))
            pairs += [(replace(a, span=span), replace(b, span=span)) for span, a, b in overlay(left, right)]
        return one.with_cells([a for a, _ in pairs]), other.with_cells([b for _, b in pairs])

    def _sampled(self, cell: Cell) -> Cell:
        """A table has no formula for a tail, so the tail is cut far out. Such a program is not rigorous."""
        if cell.span.bounded or all(form.smooth for form in cell.forms()):
            return cell
        centre, reach = self.scaling.centre, _SAMPLED_REACH * self.scaling.scale
        reach += max((abs(x - centre) for x in cell.span.ends()), default=0)
        part = cell.span.between(centre - reach, centre + reach)
        assert part is not None
        return Cell(cell.family, part, cell.rows, cell.cost)

    @cached_property
    def _inequalities(self) -> list[int]:
        return [i for i, row in enumerate(self.rows) if not row.equality]

    @cached_property
    def _interior(self) -> list[Q]:
        return self.scaling.interior()

    def confine(self, multipliers: list[Q]) -> bool:
        """Keep only the points where the reduced cost is zero, and say whether any went.

        This loses no law if the multipliers are feasible for a cost of zero and have a value of zero or more.
        """
        changed = False
        for index, cells in enumerate(self._cells):
            kept = []
            for span, rows in cells:
                form = Cell(index, span, rows).reduced(multipliers)
                parts = [span] if form.terms or span.roots else [p for p, side in split(form, span) if side <= 0]
                changed |= parts != [span]
                kept += [(part, rows) for part in parts]
            self._cells[index] = kept
        self.confinements.append(multipliers)
        return changed

    @property
    def is_discrete(self) -> bool:
        """Whether each component law has finitely many points."""
        return self.span.grid is not None or all(isinstance(family, Atoms | Mirrored) for family in self.families)

    def excluded_ends(self) -> list[Q]:
        """Those of the support that the facts leave no mass at."""
        return [x for x in self.span.ends() if not self.span.holds(x)]

    def mixture(self, parts: Sequence[Part]) -> Mixture:
        return Mixture(self.span, self.families, parts)

    def contributions(self, parts: Sequence[Part]) -> list[list[Q]] | None:
        """What each part adds to each row; None if one is not in the program."""
        program = self.program()
        columns = [program.find(part.family, part.at) for part in parts]
        found = [[entry * part.mass for entry in c.vector] for c, part in zip(columns, parts) if c is not None]
        return found if len(found) == len(parts) else None


def _at_root(form: Form, point: Span) -> Form:
    """The same value from the least degree, so that rows which are equal at the root stay so at its rounding."""
    minimal = point.roots[0].minimal
    return form if minimal is None else Form(form.poly % minimal, form.terms)

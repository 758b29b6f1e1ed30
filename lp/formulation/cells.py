"""Cuts each family into cells, on each of which every row is one formula, in time that grows with the pieces."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from flint import arb, fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_ENTRIES
from sharpbounds.lp.base.numbers import Q, approximate, precision
from sharpbounds.lp.language.components import Family
from sharpbounds.lp.language.functions import has_branches
from sharpbounds.lp.language.piecewise import Pieces
from sharpbounds.lp.language.quantities import Row
from sharpbounds.solvers.algebra.clock import require_time
from sharpbounds.solvers.algebra.forms import UNIT, Form, Term
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, edge, snap
from sharpbounds.solvers.algebra.spans import Span, refinement, start_of
from sharpbounds.solvers.algebra.terms import Constant, Tabulation
from sharpbounds.solvers.program import FREE, Cell, Column

Rows = list[tuple[int, Form]]
Cells = list[tuple[Span, Rows]]
Factor = tuple[Term | None, int]  # a term, or none, times a power of x
_CONSTANT_BITS = 200  # after the point, so that a probability and its complement round alike
_ERROR_UNIT = TWO**-_CONSTANT_BITS
_SHORT = 4  # cells: a piece that reaches over no more is listed in each, as a link would save nothing


class _Stretch(NamedTuple):
    """One formula of one row, on the cells from `first` up to but not with `stop`."""

    row: int
    first: int
    stop: int
    form: Form


class Layout:
    """The cells of each family. If `linked`, long pieces go through link rows, as `solvers/program.py` describes."""

    def __init__(self, families: Sequence[Family], rows: Sequence[Row], linked: bool) -> None:
        self.links: list[Column] = []
        self.errors: dict[int, Q] = {}  # by row, from rounding its constants
        self._stated, self._linked = len(rows), linked
        shared = [(i, row) for i, row in enumerate(rows) if row.band is None]
        by_band: dict[int, list[tuple[int, Row]]] = {}
        for i, row in enumerate(rows):
            if row.band is not None:
                by_band.setdefault(row.band.family, []).append((i, row))
        if len(families) * len(shared) > MAX_ENTRIES:
            raise InputError(
                f"{len(families):,} bands and {len(shared):,} other rows are too many together; merge some"
            )
        self.cells: list[list[Cell]] = []
        for index, family in enumerate(families):
            if index:
                require_time()
            counted = list(enumerate(rows)) if family.band is None else shared + by_band.get(family.band, [])
            self.cells.append([Cell(index, span, listed) for span, listed in self._cells(family, counted)])

    def _cells(self, family: Family, rows: list[tuple[int, Row]]) -> Cells:
        pieces = _pieces_of(family, [row for _, row in rows])
        if family.rounds:
            pieces = [[(span, self._rounded(i, form)) for span, form in parts] for (i, _), parts in zip(rows, pieces)]
        spans = refinement(family.span, [[span for span, _ in parts] for parts in pieces if len(parts) > 1])
        if any(parts[0][0].doubtful for parts in pieces):
            spans = [replace(span, doubtful=True) for span in spans]
        if len(spans) == 1:
            return [(spans[0], [(i, parts[0][1]) for (i, _), parts in zip(rows, pieces) if not parts[0][1].is_zero()])]
        cells: Cells = [(span, []) for span in spans]
        starts, long = [start_of(span) for span in spans], []
        for (i, row), parts in zip(rows, pieces):
            has_threshold = len(parts) > 1 or (row.band is None and has_branches(row.function))  # if not in this family
            cuts = [0, *(bisect_left(starts, start_of(span)) for span, _ in parts[1:]), len(spans)]
            for (_, form), (first, stop) in zip(parts, pairwise(cuts)):
                if form.is_zero():
                    continue
                if self._linked and has_threshold and stop - first > _SHORT and _is_linkable(form):
                    long.append(_Stretch(i, first, stop, form))
                else:
                    for _, listed in cells[first:stop]:
                        listed.append((i, form))
        self._link(family, cells, long)
        return cells

    def _rounded(self, row: int, form: Form) -> Form:
        """The formula with its constants as one rational. Each row has its own, so they could share no link."""
        constants: dict[Term, fmpq_poly] = {
            t: w for t, w in form.terms.items() if isinstance(t, Constant) and t.rigorous and w.degree() < 1
        }
        if not constants:
            return form
        with precision():
            ball = arb(Form(fmpq_poly(), constants).at(ZERO))
            value = snap(approximate(ball, 2 * _CONSTANT_BITS), TWO**-_CONSTANT_BITS)
            self.errors[row] = max(
                self.errors.get(row, ZERO), snap(edge(abs(ball - value), 1), _ERROR_UNIT) + _ERROR_UNIT
            )
        return Form(form.poly + value, {t: w for t, w in form.terms.items() if t not in constants})

    def _link(self, family: Family, cells: Cells, long: list[_Stretch]) -> None:
        # Where the family takes a factor out of each row, the rows must stay whole.
        whole = [index for index in (0, len(cells) - 1) if family.reduces(cells[index][0])]
        by_factor: dict[Factor, list[tuple[_Stretch, Q]]] = {}
        for stretch in long:
            for index in whole:
                if stretch.first <= index < stretch.stop:
                    cells[index][1].append((stretch.row, stretch.form))
            for term, poly in [(None, stretch.form.poly), *stretch.form.terms.items()]:
                for power, coefficient in enumerate(poly.coeffs()):
                    if coefficient:
                        by_factor.setdefault((term, power), []).append((stretch, coefficient))
        for (term, power), stretches in by_factor.items():
            form = (UNIT if term is None else Form.of(term)) * fmpq_poly([0, 1]) ** power
            for row, first, stop in self._chain(stretches):
                for index in range(first, stop):
                    if index not in whole:
                        cells[index][1].append((row, form))

    def _chain(self, stretches: list[tuple[_Stretch, Q]]) -> Iterator[tuple[int, int, int]]:
        """Adds a link wherever a stretch begins or ends, and gives its row with the cells that it holds for."""
        changes: dict[int, list[tuple[int, Q, int]]] = {}  # by cell: a row, the change in it, and one more or less
        for stretch, coefficient in stretches:
            changes.setdefault(stretch.first, []).append((stretch.row, coefficient, 1))
            changes.setdefault(stretch.stop, []).append((stretch.row, -coefficient, -1))
        active, minus_one = 0, -ONE
        for first, stop in pairwise(sorted(changes)):
            own = self._stated + len(self.links)
            vector = {own: minus_one, own - 1: ONE} if active else {own: minus_one}
            for row, change, count in changes[first]:
                vector[row], active = vector[row] + change if row in vector else change, active + count
            if active:  # otherwise the chain ends, so that no cell lists a power that none of its rows has
                self.links.append(Column(FREE, Q(len(self.links)), 0, {i: v for i, v in vector.items() if v}, ZERO))
                yield own, first, stop


def _pieces_of(family: Family, rows: list[Row]) -> list[Pieces]:
    """Those of each row. The two rows of a range come one after the other, and share the work."""
    result: list[Pieces] = []
    last, parts = None, []
    for row in rows:
        if last is None or row.function is not last.function or row.band is not last.band:
            f = row.function if row.band is None or family.band is not None else row.function * row.band.event()
            parts = family.pieces(f)
        result.append(parts if row.sign > 0 else [(span, -form) for span, form in parts])
        last = row
    return result


def _is_linkable(form: Form) -> bool:
    """Only a factor that many rows share is worth a chain."""
    return not any(isinstance(term, Constant | Tabulation) for term in form.terms)

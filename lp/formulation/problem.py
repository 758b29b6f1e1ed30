"""Poses the linear program for a support and facts. Nothing here solves it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat, zip_longest

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_DENSE_ROWS, MAX_MOVES, MAX_ROWS
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.beliefs import ModeRange
from sharpbounds.lp.language.components import Atoms, Family
from sharpbounds.lp.language.facts import Fact, Window, check_facts, constraints_of, resolved
from sharpbounds.lp.language.functions import ONE, Function, X, has_branches
from sharpbounds.lp.language.moments import stated_variance
from sharpbounds.lp.language.piecewise import Pieces, pieces
from sharpbounds.lp.language.quantities import Constraint, rows_of
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.transport import DISTANCE, ByOrigin, Moved
from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.orthogonal import nodes
from sharpbounds.solvers.algebra.rationals import ZERO, distinct, in_order, sign
from sharpbounds.solvers.algebra.signs import split
from sharpbounds.solvers.algebra.spans import LINE, Span, overlay
from sharpbounds.solvers.program import LONG_ROWS, Cell, Column, Program, Vector

from .cells import Layout
from .families import Mirrored
from .mixtures import Mixture, Part
from .scaling import Scaling
from .shapes import Shaped, shaped, without_poles

_FEW_ROWS = 16  # up to which a dense inverse is quicker than calling HiGHS
_SAMPLED_REACH = 2**30  # in scales: how far out a tail is sampled, if it can only be sampled


class Problem:
    """Row 0 is the total mass; then come the rows of the support, of the facts in order, and of the shape."""

    def __init__(
        self,
        support: Support,
        facts: Sequence[Fact],
        window: Window | None = None,
        widening: Q = ZERO,
        linked: bool = True,
        knots: Sequence[Q] = (),
        extra: Sequence[Constraint] = (),
    ) -> None:
        """With `linked` false, each cell lists all its rows, however many that makes.

        `knots` are for `Knots`. `extra` constraints, unlike facts, add no knots, so they only narrow the same program.
        """
        self.support, self.facts, self.window, self.widening = support, resolved(facts), window, widening
        self.linked, self.knots, self.extra = linked, knots, extra
        check_facts([new for new, old in zip(self.facts, facts) if new is not old], support.span)
        self.span = without_poles(support, self.facts)
        stated = constraints_of(self.facts, window)
        _check_size(stated)

        def marks() -> list[Q]:
            return [*knots, *thresholds([constraint.function for constraint in stated], self.span)]

        self.shape = shaped(support, self.span, self.facts, stated, marks)
        self.families = self.shape.families
        if not knots:  # those of a target add a few rows, which must not refuse a problem half-way
            _check_moves(self.shape)
        self.constraints = [Constraint(ONE, Q(1), Q(1)), *self.shape.own, *stated, *extra, *self.shape.rows]
        self.rows = [row for constraint in self.constraints for row in rows_of(constraint, widening)]
        self.scaling = Scaling(self.rows, support.span)
        self.is_plain = all(isinstance(family, Atoms) for family in self.families)  # each column is one point
        self.in_x = all(family.in_x for family in self.families)
        self.confinements: list[list[Q]] = []
        self._costless: Program | None = None
        self._slacks: dict[int, Column] = {}

    @cached_property
    def is_sparse(self) -> bool:
        """Whether many rows are those of bands or of functions with branches, which leave most entries zero."""
        return (
            self.in_x
            and len(self.rows) > _FEW_ROWS
            and sum(row.band is not None or has_branches(row.function) for row in self.rows) > _FEW_ROWS
        )

    @cached_property
    def _layout(self) -> Layout:
        layout = Layout(self.families, self.rows, self.linked and self.is_sparse)
        if self.window is not None and self.is_plain and stated_variance(self.facts, 1) == 0:
            # X equals its mean. The rows alone would only say that it is close to the window.
            for cells in layout.cells:
                parts = ((cell, cell.span.meet(Span(*self.window))) for cell in cells)
                cells[:] = [Cell(cell.family, part, cell.rows) for cell, part in parts if part is not None]
        return layout

    @cached_property
    def marks(self) -> list[Q]:
        """The rational values of X at which the support or a fact has an end or a threshold, in order."""
        spans = [self.span, *(cell.span for cells in self._layout.cells for cell in cells if self.in_x)]
        ends = (x for span in spans for x in span.ends() if span.root_at(x) is None)
        return distinct(sorted(ends, key=in_order))

    @property
    def least_size(self) -> Q:
        """Where gains can cancel losses, a smaller amount gets no finer tolerance: that would chase zero for ever."""
        low = self.support.span.low
        return self.scaling.scale / 2**10 if low is None or low < 0 else ZERO

    def program(self, cost: Function | None = None) -> Program:
        """The program that minimises the mean of `cost`."""
        if cost is None:
            self._costless = self._costless or self._program(None)
            return self._costless
        return self._program(cost)

    def _program(self, cost: Function | None) -> Program:
        cells, faithful = [], True
        for family, own, costs in zip(self.families, self._layout.cells, self._costs(cost)):
            for span, cell, form in overlay([(cell.span, cell) for cell in own], costs):
                cells.append(self._sampled(_with_cost(family, cell, span, form)))
                faithful &= cells[-1].span is span and not span.doubtful
        links = self._layout.links
        rhs = [row.rhs for row in self.rows] + [ZERO] * len(links)
        program = Program(
            cells,
            rhs,
            self._inequalities,
            faithful=faithful,
            links=links,
            errors=self._layout.errors,
            sparse=self.is_sparse,
            relaxed=bool(self.shape.loose),
            known_slacks=self._slacks,
        )
        if self.in_x:
            program.centre, program.scale = self.scaling.centre, self.scaling.scale
            program.interior, program.nodes = self._interior, self._nodes
        return program

    def _costs(self, cost: Function | None) -> Iterable[Pieces]:
        """The pieces of the cost for each family."""
        if cost is None:
            return repeat([(LINE, NOTHING)])
        if self.is_plain and len(self.families) > 1 and not isinstance(cost, ByOrigin):
            with suppress(InputError):  # the cost may be undefined in a gap between the families
                return repeat(pieces(cost, self.span))
        return (family.pieces(cost) for family in self.families)

    def programs_on_one_partition(self, first: Function, second: Function) -> tuple[Program, Program]:
        """The programs for two costs, each cut wherever either is."""
        one, other = self.program(first), self.program(second)
        pairs = []
        for family in range(len(self.families)):
            left, right = ([(cell.span, cell) for cell in p.cells if cell.family == family] for p in (one, other))
            pairs += [
                (Cell(family, span, a.rows, a.cost), Cell(family, span, b.rows, b.cost))
                for span, a, b in overlay(left, right)
            ]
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

    def is_near_cut(self, x: Q) -> bool:
        """Whether a point is about as far out as a tail is followed, if it can only be sampled."""
        way = sign(x - self.scaling.centre)
        return self.span.end(way) is None and abs(x - self.scaling.centre) > _SAMPLED_REACH * self.scaling.scale / 2

    @cached_property
    def _inequalities(self) -> list[int]:
        return [i for i, row in enumerate(self.rows) if not row.equality]

    @cached_property
    def _interior(self) -> list[Q]:
        plain = [Q(1)] if self.support.span.bounded else self.scaling.interior()
        if len(self.scaling.ladder) < LONG_ROWS.start:
            return plain
        # A far atom of high moments has so little mass that it need not be placed to the same digits as the rest.
        return [(a + b) / 2 for a, b in zip_longest(plain, self.scaling.kernel(), fillvalue=ZERO)]

    @cached_property
    def _nodes(self) -> list[Q]:
        return nodes(self.scaling.moments) if len(self.scaling.ladder) in LONG_ROWS else []

    def confine(self, multipliers: list[Q]) -> bool:
        """Keep only the points where the reduced cost is zero, and say whether any went.

        This loses no law if the multipliers are feasible for a cost of zero and have a value of zero or more.
        """
        changed, every = False, self.program().completed(multipliers)
        for index, cells in enumerate(self._layout.cells):
            kept = []
            for cell in cells:
                span, form = cell.span, cell.reduced(every)
                parts = [span] if form.terms or span.roots else [p for p, side in split(form, span) if side <= 0]
                changed |= parts != [span]
                kept += [Cell(index, part, cell.rows) for part in parts]
            self._layout.cells[index] = kept
        self._costless = None
        self.confinements.append(multipliers[: len(self.rows)])
        return changed

    @property
    def is_discrete(self) -> bool:
        """Whether each component law has finitely many points."""
        return self.span.grid is not None or all(isinstance(family, Atoms | Mirrored) for family in self.families)

    @property
    def functions(self) -> list[Function]:
        """Those that the constraints limit. A ball's distance is no function of X alone, so X, which grows alike."""
        return [X if constraint.function is DISTANCE else constraint.function for constraint in self.constraints]

    @property
    def has_strict(self) -> bool:
        """Whether some constraint is strict, as that of a stated VaR is."""
        return any(constraint.strict for constraint in self.constraints)

    @property
    def is_faithful(self) -> bool:
        """Whether each of its laws fits the facts, or is a limit of laws that do. If not, an optimum is no witness."""
        has_modes = any(isinstance(fact, ModeRange) for fact in self.facts)
        has_means = self.window is not None and self.window[0] < self.window[1]
        return not (self.support.outer or self.shape.loose or self.shape.index or has_modes or has_means)

    def excluded_ends(self) -> list[Q]:
        """Those of the support that the facts leave no mass at."""
        return [x for x in self.span.ends() if not self.span.holds(x)]

    def mixture(self, parts: Sequence[Part]) -> Mixture:
        return Mixture(self.span, self.families, parts)

    def columns_at(self, parts: Sequence[Part]) -> tuple[Program, list[tuple[Vector, Q]] | None]:
        """The program, and the column and mass of each part; None if one is not in it."""
        program = self.program()
        columns = [program.find(part.family, part.at) for part in parts]
        found = [(column.vector, part.mass) for column, part in zip(columns, parts) if column is not None]
        return program, found if len(found) == len(parts) else None


def thresholds(functions: Iterable[Function], span: Span) -> list[Q]:
    """Where the functions change their formulas."""
    found = []
    for f in filter(has_branches, functions):
        with suppress(InputError):  # it need not have a value everywhere
            found += [x for part, _ in pieces(f, span)[:-1] if (x := part.high) is not None and not part.root_at(x)]
    return found


def _check_size(stated: Sequence[Constraint]) -> None:
    if len(stated) <= MAX_DENSE_ROWS // 2:
        return
    rows = [row for constraint in stated for row in rows_of(constraint, ZERO)]
    dense = sum(not has_branches(row.function) for row in rows)
    for count, limit, kind in ((len(rows), MAX_ROWS, "rows"), (dense, MAX_DENSE_ROWS, "rows with no threshold")):
        if count > limit:
            raise InputError(f"the facts make {count:,} {kind}, and the limit is {limit:,}; merge or drop some")


def _check_moves(shape: Shaped) -> None:
    """Each point of a ball's centre may move to each stretch between knots."""
    points = sum(isinstance(family, Moved) for family in shape.families)
    rows = len(shape.rows) - points - 1
    if points * rows > MAX_MOVES:
        raise InputError(
            f"beside this shape, which takes {rows:,} rows, the centre of a ball may have {MAX_MOVES // rows:,} "
            f"distinct points, and it has {points:,}; round them"
        )


def _with_cost(family: Family, cell: Cell, span: Span, cost: Form) -> Cell:
    """The part of a cell on which the cost is one formula."""
    if family.reduces(span):
        rows = [(i, family.reduce(span, form)) for i, form in cell.rows]
        return Cell(cell.family, span, rows, family.reduce(span, cost))
    if span.roots and span.single:
        return Cell(cell.family, span, [(i, _at_root(form, span)) for i, form in cell.rows], _at_root(cost, span))
    return Cell(cell.family, span, cell.rows, cost, cell.known_ends if span is cell.span else [])


def _at_root(form: Form, point: Span) -> Form:
    """The same value from the least degree, so that rows which are equal at the root stay so at its rounding."""
    minimal = point.roots[0].minimal
    return form if minimal is None else Form(form.poly % minimal, form.terms)

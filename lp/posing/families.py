"""The families of component laws that have a shape: mirrored pairs and flat runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.components import Atoms, Block, Family
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.piecewise import Pieces, merged, pieces
from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.spans import Listed, Span, overlay
from sharpbounds.solvers.algebra.terms import frozen

from .integrals import running_total

_FIRST_STRETCH = Q(1, 8)  # of the distance from zero; any length is right, and a short one quick


@dataclass
class Mirrored(Family):
    """Half the mass at a point, and half at its mirror image."""

    span: Span
    centre: Q

    def pieces(self, f: Function) -> Pieces:
        image = pieces(f, self.span, Form(fmpq_poly([2 * self.centre, -1])))
        return merged((span, (a + b) * Q(1, 2)) for span, a, b in overlay(pieces(f, self.span), image))

    def blocks(self, at: Q) -> list[Block]:
        return [(x, x, Q(1, 2)) for x in (2 * self.centre - at, at)]


@dataclass
class Runs(Family):
    """Another family mixed evenly from the near end of its span out to the parameter."""

    span: Span
    inner: Atoms | Mirrored
    direction: int

    @property
    def start(self) -> Q:
        start = self.inner.span.end(-self.direction)
        assert start is not None
        return start

    def pieces(self, f: Function) -> Pieces:
        result, total, doubtful = [], NOTHING, False
        for span, form in self._outward_pieces(f):
            doubtful |= span.doubtful or bool(span.roots)  # no margin covers an irrational cut inside a component
            running = total + running_total(form, span, self.direction, self.reduces(span))
            if (far := span.end(self.direction)) is not None:
                total = frozen(running, far)
            if (part := span.meet(self.span)) is not None:
                result.append((replace(part, doubtful=True) if doubtful else part, running))
        return merged(result[:: self.direction])

    def _outward_pieces(self, f: Function) -> Pieces:
        """Those of the inner family. The first is cut short if it has terms, to keep its slow form near the start."""
        (first, form), *rest = self.inner.pieces(f)[:: self.direction]
        cut = self.start + self.direction * (abs(self.start) or 1) * _FIRST_STRETCH
        if first.grid is not None or not form.terms or not form.smooth or cut in first.ends() or not first.covers(cut):
            return [(first, form), *rest]
        parts = [first.below(cut), first.above(cut, strict=True)][:: self.direction]
        return [*((part, form) for part in parts if part is not None), *rest]

    def blocks(self, at: Q) -> list[Block]:
        ends = zip(self.inner.blocks(self.start), self.inner.blocks(at))
        return [(min(near[0], far[0]), max(near[0], far[0]), near[2]) for near, far in ends]

    def reduces(self, span: Span) -> bool:
        return span.grid is None and span.end(-self.direction) == self.start

    def reduce(self, span: Span, form: Form) -> Form:
        if not self.reduces(span):
            return form
        width = fmpq_poly([-self.start, 1]) * self.direction
        return Form(form.poly // width, {term: weight // width for term, weight in form.terms.items()})


def mirror_half(span: Span, centre: Q) -> Span | None:
    """The points from the centre up whose mirror images are in the span too."""
    upper = span.above(centre)
    if upper is not None and span.low is not None:
        upper = upper.below(2 * centre - span.low, span.open_low)
    if upper is not None and isinstance(span.grid, Listed):
        points = [x for x in upper.points() if span.holds(2 * centre - x)]
        return Span(points[0], points[-1], Listed(points)) if points else None
    return upper if upper is not None and upper.low is not None and span.holds(2 * centre - upper.low) else None

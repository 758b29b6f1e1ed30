"""The families of component laws that have a shape: mirrored pairs and flat runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.components import Atoms, Family, Stretch
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.piecewise import Pieces, merged, pieces
from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.spans import Listed, Span, overlay
from sharpbounds.solvers.algebra.terms import frozen

from .integrals import factored, running_total

_FIRST_STRETCH = Q(1, 8)  # of the distance from zero; any length is right, and a short one quick


@dataclass
class Mirrored(Family):
    """Half the mass at a point, and half at its mirror image."""

    span: Span
    centre: Q

    def pieces(self, f: Function) -> Pieces:
        image = pieces(f, self.span, Form(fmpq_poly([2 * self.centre, -1])))
        return merged((span, (a + b) * Q(1, 2)) for span, a, b in overlay(pieces(f, self.span), image))

    def stretches(self, at: Q) -> list[Stretch]:
        return [Stretch(x, x, Q(1, 2)) for x in (2 * self.centre - at, at)]


@dataclass
class Runs(Family):
    """Another family mixed evenly from the near end of its span out to the parameter.

    Runs of atoms are uniform laws. Runs of those are flat up to the start of their span, and then fall to zero.
    """

    span: Span
    inner: Atoms | Mirrored | Runs
    direction: int

    @property
    def start(self) -> Q:
        start = self.inner.span.end(-self.direction)
        assert start is not None
        return start

    @cached_property
    def _averaged(self) -> tuple[Family, int]:
        """The family whose mean this tends to at the start, and the order of the zero that its weight has there."""
        if isinstance(self.inner, Runs) and self.inner.start == self.start:
            return self.inner.inner, 2
        return self.inner, 1

    def pieces(self, f: Function) -> Pieces:
        parts = self._totals(f)
        first, total = parts[0]
        if self.reduces(first) and total.terms:
            family, order = self._averaged
            form = (family._totals(f) if isinstance(family, Runs) else family.pieces(f)[:: self.direction])[0][1]
            near, *rest = self._cut_short(first) if total.smooth else [first]
            parts[:1] = [(near, factored(form, total, self.start, self.direction, order)), *((s, total) for s in rest)]
        return merged(parts[:: self.direction])

    def _totals(self, f: Function) -> Pieces:
        """From the start outward."""
        inner = self.inner._totals(f) if isinstance(self.inner, Runs) else self.inner.pieces(f)[:: self.direction]
        result, total, doubtful = [], NOTHING, False
        for span, form in inner:
            doubtful |= span.doubtful or bool(span.roots)  # no margin covers an irrational cut inside a component
            running = total + running_total(form, span, self.direction)
            if (part := span.meet(self.span)) is not None:
                result.append((replace(part, doubtful=True) if doubtful else part, running))
            if (far := span.end(self.direction)) is not None and span is not inner[-1][0]:
                total = frozen(running, far)
        return result

    def _cut_short(self, first: Span) -> list[Span]:
        """A factored formula is slow to enclose, so it is kept near the start."""
        cut = self.start + self.direction * (abs(self.start) or 1) * _FIRST_STRETCH
        if cut in first.ends() or not first.covers(cut):
            return [first]
        return [part for part in (first.below(cut), first.above(cut, strict=True))[:: self.direction] if part]

    def stretches(self, at: Q) -> list[Stretch]:
        if not isinstance(self.inner, Runs):
            ends = zip(self.inner.stretches(self.start), self.inner.stretches(at))
            return [Stretch(min(near.low, far.low), max(near.low, far.low), near.share) for near, far in ends]
        whole, grid = self.inner.inner.span, self.span.grid
        flat = whole.below(self.start, strict=grid is not None)
        if grid is None:
            level, slope = self.start - self.inner.start, (at - self.start) / 2
        else:
            level, slope = (
                Q(grid.floor(self.start) - grid.floor(self.inner.start)),
                Q(grid.floor(at) - grid.floor(self.start) + 2, 2),
            )
        falling = Stretch(self.start, at, slope / (level + slope) if level else Q(1), "falling")
        return [falling] if flat is None else [Stretch(flat.ends()[0], flat.ends()[-1], 1 - falling.share), falling]

    def reduces(self, span: Span) -> bool:
        return span.grid is None and span.end(-self.direction) == self.start

    def reduce(self, span: Span, form: Form) -> Form:
        if not self.reduces(span):
            return form
        zero = (fmpq_poly([-self.start, 1]) * self.direction) ** self._averaged[1]
        return Form(form.poly // zero, {term: weight // zero for term, weight in form.terms.items()})


def mirror_half(span: Span, centre: Q) -> Span | None:
    """The points from the centre up whose mirror images are in the span too."""
    upper = span.above(centre)
    if upper is not None and span.low is not None:
        upper = upper.below(2 * centre - span.low, span.open_low)
    if upper is not None and isinstance(span.grid, Listed):
        points = [x for x in upper.points() if span.holds(2 * centre - x)]
        return Span(points[0], points[-1], Listed(points)) if points else None
    return upper if upper is not None and upper.low is not None and span.holds(2 * centre - upper.low) else None

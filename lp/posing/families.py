"""Families of component laws, each with one parameter. Every law in a problem is a mixture of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.piecewise import Pieces, merged, pieces
from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.spans import Even, Listed, Span, overlay
from sharpbounds.solvers.algebra.terms import Constant, Exp, Power, Table, as_line, frozen

from .integrals import running_total

# What a model needs to write a family of its own.
__all__ = [
    "Atoms",
    "Constant",
    "Even",
    "Exp",
    "Family",
    "Form",
    "Pieces",
    "Power",
    "Span",
    "Table",
    "as_line",
    "frozen",
    "pieces",
]

Block = tuple[Q, Q, Q]  # a uniform law from low to high, and its share


class Family(ABC):
    span: Span  # of the parameter
    band: int | None = None  # the band of a table that all its mass counts towards

    @abstractmethod
    def pieces(self, f: Function) -> Pieces:
        """E f under each component, times a positive weight that is the same for every f."""

    def blocks(self, at: Q) -> list[Block] | None:
        """The component as uniform stretches and atoms, if it is made of those."""
        return None

    def reduce(self, span: Span, form: Form) -> Form:
        """The formula with any factor taken out that would make the weight vanish at an end of the span."""
        return form


@dataclass
class Atoms(Family):
    """All the mass at one point."""

    span: Span
    band: int | None = None

    def pieces(self, f: Function) -> Pieces:
        return pieces(f, self.span)

    def blocks(self, at: Q) -> list[Block]:
        return [(at, at, Q(1))]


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
        result, total = [], NOTHING
        for span, form in self.inner.pieces(f)[:: self.direction]:
            running = total + running_total(form, span, self.direction)
            if (far := span.end(self.direction)) is not None:
                total = frozen(running, far)
            if (part := span.meet(self.span)) is not None:
                result.append((part, running))
        return merged(result[:: self.direction])

    def blocks(self, at: Q) -> list[Block]:
        ends = zip(self.inner.blocks(self.start), self.inner.blocks(at))
        return [(min(near[0], far[0]), max(near[0], far[0]), near[2]) for near, far in ends]

    def reduce(self, span: Span, form: Form) -> Form:
        if span.grid is not None or span.end(-self.direction) != self.start:
            return form
        width = fmpq_poly([-self.start, 1]) * self.direction
        return Form(form.poly // width, {term: weight // width for term, weight in form.terms.items()})


def mirror_half(span: Span, centre: Q) -> Span | None:
    """The points from the centre up whose mirror images are in the span too."""
    upper = span.between(centre, None if span.low is None else 2 * centre - span.low)
    if upper is not None and isinstance(span.grid, Listed):
        points = [x for x in upper.points() if span.holds(2 * centre - x)]
        return Span(points[0], points[-1], Listed(points)) if points else None
    return upper if upper is not None and upper.low is not None and span.holds(2 * centre - upper.low) else None

"""Families of component laws, each with one parameter. Every law in a problem is a mixture of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q, precision
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import ONE, ZERO
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.algebra.terms import Power

from .functions import Function
from .piecewise import Pieces, pieces


class Stretch(NamedTuple):
    """A share of a law from low to high: "uniform", "falling" in a straight line to zero, or "Pareto" with an index."""

    low: Q
    high: Q
    share: Q
    kind: str = "uniform"
    power: Q = ZERO

    def below(self, x: Q) -> Q:
        """The part of its share that lies at or below x, on an interval."""
        if not self.low <= x < self.high:
            return Q(x >= self.high)
        along = (x - self.low) / (self.high - self.low)
        if self.kind == "Pareto":
            survival = pareto_survival(self.low, self.power)
            return (1 - survival.near(x)) / (1 - survival.near(self.high))
        return along if self.kind == "uniform" else along * (2 - along)

    def masses(self, points: Sequence[Q]) -> list[Q]:
        """Its share, spread over its points on a grid."""
        n = len(points)
        if self.kind == "Pareto":
            survival = pareto_survival(self.low, self.power)
            with precision():
                above = [ONE, *(survival.near(x) for x in points)]
            return [self.share * (a - b) / (1 - above[-1]) for a, b in pairwise(above)] if n > 1 else [self.share]
        return (
            [self.share / n] * n
            if self.kind == "uniform"
            else [self.share * 2 * k / (n * n + n) for k in range(n, 0, -1)]
        )


def pareto_survival(start: Q, index: Q) -> Form:
    return Form.of(Power(Form(fmpq_poly([0, 1 / start])), -index))


class Family(ABC):
    span: Span  # of the parameter
    band: int | None = None  # the band of a table that all its mass counts towards
    in_x = True  # the parameter is a value of X, and not, say, the order of an Erlang law
    escapes = True  # as the parameter goes to infinity, so does all the mass
    rounds = False  # its weight is one, and irrational constants in its rows may be rounded

    @abstractmethod
    def pieces(self, f: Function) -> Pieces:
        """E f under each component, times a positive weight that is the same for every f."""

    def stretches(self, at: Q) -> list[Stretch]:
        """The component in parts of simple shapes; empty if it has none."""
        return []

    def reduces(self, span: Span) -> bool:
        """Whether the weight vanishes at an end of the span."""
        return False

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

    def stretches(self, at: Q) -> list[Stretch]:
        return [Stretch(at, at, ONE)]

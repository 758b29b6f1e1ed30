"""Families of component laws, each with one parameter. Every law in a problem is a mixture of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.terms import Constant, Exp, Power, Table, as_line, frozen

from .functions import Function
from .piecewise import Pieces, pieces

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

    def blocks(self, at: Q) -> list[Block]:
        return [(at, at, Q(1))]

"""What the engine needs of a law and of a target, and the constraints that every fact comes down to.

Users hold laws and targets, so their hooks start with an underscore. A subclass fills the hooks in, and all other code
calls the function of the same purpose here, as it would call `len` and not `__len__`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.spans import Span

from .functions import Event, Function, X

Range = tuple[Q | None, Q | None]  # None is no limit


class Within(NamedTuple):
    """A band of a table: the index of its family, and its amounts."""

    family: int
    span: Span

    def event(self) -> Event:
        """For a family that reaches over several bands."""
        low, high = self.span.low, self.span.high
        above = X == X if low is None else X > low if self.span.open_low else X >= low
        return above if high is None else above & (X < high if self.span.open_high else X <= high)


class Constraint(NamedTuple):
    """low <= E function <= high."""

    function: Function
    low: Q | None
    high: Q | None
    size: Q | None = None  # what its rounding error is relative to; None if it has none
    band: Within | None = None  # count only the mass of this band
    rounded: bool = False  # its limits are irrational, and were rounded outward
    strict: bool = False  # a law must not meet its one limit exactly, though bounds are found as if it might


class Row(NamedTuple):
    """sign * E function == rhs, or >= rhs."""

    function: Function
    sign: int
    rhs: Q
    equality: bool
    band: Within | None = None


def rows_of(constraint: Constraint, widening: Q) -> list[Row]:
    """One row for an equation, else one for the lower limit and then one for the upper."""
    f, low, high, size, band = constraint[:5]
    margin = widening * size if size is not None else 0
    if low is not None and low == high and not margin:
        return [Row(f, 1, low, True, band)]
    limits = ((1, low), (-1, high))
    return [Row(f, sign, sign * limit - margin, False, band) for sign, limit in limits if limit is not None]


class Distribution(ABC):
    """A law, as far as it takes to evaluate a target."""

    @abstractmethod
    def _expect(self, f: Function) -> Q: ...

    @abstractmethod
    def _quantile(self, level: Q) -> Q: ...

    def _top(self) -> Q | None:
        return None


def mean_of(law: Distribution, f: Function) -> Q:
    """E f(X)."""
    return law._expect(f)


def quantile_of(law: Distribution, level: Q) -> Q:
    """The least x with P(X <= x) >= level."""
    return law._quantile(level)


def top_of(law: Distribution) -> Q | None:
    """A number that X does not exceed, for a law that needs one to avoid overflow."""
    return law._top()


class Inequality(NamedTuple):
    """Every law that fits the facts has E function >= least, or > least if strict."""

    function: Function
    least: Q
    strict: bool = False


class Quantity(ABC):
    """A number that depends on a law. A direction of -1 means its lower bound, and +1 its upper."""

    _words: str | None = None  # the text of the arithmetic that made it, if any did

    @abstractmethod
    def _value(self, law: Distribution) -> Q: ...

    @abstractmethod
    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]: ...

    def _plus(self, g: Function) -> Quantity | None:
        return None

    def _functions(self) -> list[Function]:
        return []

    def _range(self, least: Q | None) -> Range:
        return None, None

    def _constraints(self, limits: Range) -> list[Constraint]:
        raise InputError(
            f"{self!r} can be bounded, but not stated as a fact. State a variance with moments(mean=, variance=), "
            "a ratio as in E(f) <= 2 * E(g), and a quantile of X alone"
        )


def value_of(quantity: Quantity, law: Distribution) -> Q:
    return quantity._value(law)


def inequalities_for(quantity: Quantity, direction: int, bound: Q, hints: Sequence[Q] = ()) -> list[Inequality]:
    """Linear claims that together imply the bound, whatever the hints. Bad hints raise ValueError."""
    return quantity._inequalities(direction, bound, hints)


def plus_mean(quantity: Quantity, g: Function) -> Quantity | None:
    """The quantity plus E g(X), if that can be bounded as one."""
    return quantity._plus(g)


def functions_in(quantity: Quantity) -> list[Function]:
    """The user's functions of X that it is made of."""
    return quantity._functions()


def is_call(quantity: Quantity) -> bool:
    """Whether it is written as one call, such as E(X), so that a method can follow it without parentheses."""
    return quantity._words is None


def evident_range(quantity: Quantity, least: Q | None = None) -> Range:
    """The limits that it has by its very kind, as a probability has 0 and 1, if X is never below `least`."""
    return quantity._range(least)


def constraints_within(quantity: Quantity, limits: Range) -> list[Constraint]:
    """The constraints which say that the quantity lies within the limits."""
    return quantity._constraints(limits)

"""What every fact comes down to: an expectation that lies in a range."""

from __future__ import annotations

from typing import NamedTuple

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

"""What every fact comes down to: an expectation that lies in a range."""

from __future__ import annotations

from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q

from .functions import Event, Function

Range = tuple[Q | None, Q | None]  # None is no limit


class Constraint(NamedTuple):
    """low <= E function <= high."""

    function: Function
    low: Q | None
    high: Q | None
    size: Q | None = None  # what its rounding error is relative to; None if it has none
    band: tuple[int, Event] | None = None  # count only the mass of this band, which lies in this event
    rounded: bool = False  # its limits are irrational, and were rounded outward


class Row(NamedTuple):
    """sign * E function == rhs, or >= rhs."""

    function: Function
    sign: int
    rhs: Q
    equality: bool
    band: tuple[int, Event] | None = None


def rows_of(constraint: Constraint, widening: Q) -> list[Row]:
    """One row for an equation, else one for the lower limit and then one for the upper."""
    f, low, high, size, band, _ = constraint
    margin = widening * size if size is not None else 0
    if low is not None and low == high and not margin:
        return [Row(f, 1, low, True, band)]
    limits = ((1, low), (-1, high))
    return [Row(f, sign, sign * limit - margin, False, band) for sign, limit in limits if limit is not None]

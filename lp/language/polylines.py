"""Piecewise linear functions in a normal form: a straight line, plus layers and jumps."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.solvers.algebra.rationals import ONE, ZERO
from sharpbounds.solvers.algebra.spans import Even, Span

from .functions import Function, X, constant, maximum, minimum


class Rise(NamedTuple):
    """`weight` times a layer from `start`, or for a width of zero, times a jump from 0 to 1 there."""

    start: Q
    width: Q | None  # None is no limit
    weight: Q = ONE
    inclusive: bool = False  # the jump counts at `start` itself, as in X >= start

    @property
    def is_jump(self) -> bool:
        return self.width == 0

    def at(self, x: Q, from_left: bool = False) -> Q:
        if self.is_jump:
            return self.weight * (x > self.start or (x == self.start and self.inclusive and not from_left))
        excess = max(x - self.start, ZERO)
        return self.weight * (excess if self.width is None else min(excess, self.width))

    def function(self) -> Function:
        if self.is_jump:
            unit: Function = X >= self.start if self.inclusive else X > self.start
        else:
            unit = maximum(X - self.start, 0)
            unit = unit if self.width is None else minimum(unit, self.width)
        return unit if self.weight == 1 else unit * self.weight


@dataclass(frozen=True)
class Polyline:
    """offset + slope * X + the rises, which are in order and do not overlap.

    Functions that are equal on a span have the same form there. `slope` is zero unless the function is one straight
    line, or the span has no lower end.
    """

    rises: tuple[Rise, ...] = ()
    slope: Q = ZERO
    offset: Q = ZERO

    @property
    def single(self) -> Rise | None:
        """The rise, if the function is just one layer or one jump."""
        return self.rises[0] if len(self.rises) == 1 and not (self.slope or self.offset) else None

    @property
    def is_rising(self) -> bool:
        """Whether it never falls."""
        return self.slope >= 0 and all(rise.weight + (0 if rise.is_jump else self.slope) >= 0 for rise in self.rises)

    @property
    def has_jumps(self) -> bool:
        return any(rise.is_jump for rise in self.rises)

    @property
    def is_convex(self) -> bool:
        return not self.has_jumps and all(turn >= 0 for turn in self._turns.values())

    @cached_property
    def _turns(self) -> dict[Q, Q]:
        """The change of slope at each end of a rise."""
        turns: dict[Q, Q] = defaultdict(Q)
        for start, width, weight, _ in self.rises:
            turns[start] += weight
            if width is not None:
                turns[start + width] -= weight
        return turns

    @property
    def bends(self) -> list[Q]:
        """The points at which it jumps or changes its slope, in order."""
        return sorted(self._turns)

    @property
    def last_slope(self) -> Q:
        return self.slope + sum(self._turns.values(), ZERO)

    def at(self, x: Q, from_left: bool = False) -> Q:
        """The value at x, or its limit from the left."""
        return self.offset + self.slope * x + sum((rise.at(x, from_left) for rise in self.rises), ZERO)

    def function(self) -> Function:
        terms = [rise.function() for rise in self.rises]
        terms += [X if self.slope == 1 else X * self.slope] if self.slope else []
        terms += [constant(self.offset)] if self.offset or not terms else []
        return terms[0] if len(terms) == 1 else Function("+", tuple(terms))

    def scaled(self, factor: Q) -> Polyline:
        rises = tuple(rise._replace(weight=rise.weight * factor) for rise in self.rises)
        return Polyline(rises, self.slope * factor, self.offset * factor)

    def in_steps(self, origin: Q, step: Q) -> Polyline:
        """Its rises, as a function of whole steps from the origin. One straight line is taken to rise from there."""
        rises = []
        for start, width, weight, inclusive in self.rises or [Rise(origin, None, self.slope)]:
            place = (start - origin) / step
            if width == 0:
                rises.append(Rise(Q(place.ceil() if inclusive else place.floor() + 1), ZERO, weight, True))
            else:
                rises.append(Rise(place, width and width / step, weight * step))
        return Polyline(tuple(rises))

    def moved(self, distance: Q | int) -> Polyline:
        """Its rises, further to the right."""
        return Polyline(tuple(rise._replace(start=rise.start + distance) for rise in self.rises))

    def values(self, count: int) -> Floats:
        """The sum of the rises at the first whole numbers, in floats. It is for the result of `in_steps`."""
        total = np.zeros(count)
        for start, width, weight, _ in self.rises:
            # The whole part is taken off exactly, so that the rounding is relative to the excess.
            excess = (np.arange(count) - float(start.floor())) - to_float(start - start.floor())
            height = np.inf if width is None else to_float(width)
            total += to_float(weight) * (excess.clip(0.0, height) if height else excess >= 0)
        return total


def polyline_of(parts: list[tuple[Span, fmpq_poly]]) -> Polyline:
    """From pieces in order, with a straight line on each. They must cover an interval or an even lattice."""
    first, line = parts[0]
    bends = [_bend(left, right) for left, right in pairwise(parts)]
    slope = line[1] if first.low is None else ZERO
    edges: list[Q | None] = [first.low, *(jump.start for jump in bends), None]
    rises = []
    for (_, own), (start, stop), jump in zip(parts, pairwise(edges), [*bends, None]):
        if start is not None and start != stop:
            rises.append(Rise(start, None if stop is None else stop - start, own[1] - slope))
        rises += [] if jump is None else [jump]
    if isinstance(first.grid, Even):
        rises = [_within_one_step(rise, first.grid, parts[-1][0].high) for rise in rises]
    found = Polyline(_joined(rises), slope, line[0] if first.low is None else line(first.low))
    only = found.rises[0] if len(found.rises) == 1 else None
    if only is not None and only.start == first.low and only.width is None:
        return Polyline((), only.weight, found.offset - only.weight * only.start)
    return found


def _bend(left: tuple[Span, fmpq_poly], right: tuple[Span, fmpq_poly]) -> Rise:
    """The jump from one piece to the next. On a lattice there is none if their lines cross between two points."""
    last, following, gap = left[0].ends()[-1], right[0].ends()[0], right[1] - left[1]
    if gap[1] and last <= (crossing := -gap[0] / gap[1]) <= following:
        return Rise(crossing, ZERO, ZERO)
    return Rise(last, ZERO, gap(last), left[0].open_high and last == following)


def _within_one_step(rise: Rise, grid: Even, top: Q | None) -> Rise:
    """On a lattice, a layer that lies between two neighbouring points is a jump."""
    stop = top if rise.width is None else rise.start + rise.width
    point = grid.point(grid.floor(rise.start))
    if rise.is_jump or stop is None or stop > point + grid.step:
        return rise
    return Rise(point, ZERO, rise.weight * (stop - rise.start))


def _joined(rises: list[Rise]) -> tuple[Rise, ...]:
    """With neighbouring layers of one slope made one, and likewise jumps at one point."""
    layers: list[Rise] = []
    jumps: dict[Rise, Q] = defaultdict(Q)
    for rise in rises:
        last = layers[-1] if layers else None
        if rise.is_jump:
            jumps[rise._replace(weight=ZERO)] += rise.weight
        elif last and last.width and (last.start + last.width, last.weight) == (rise.start, rise.weight):
            layers[-1] = last._replace(width=rise.width and last.width + rise.width)
        else:
            layers.append(rise)
    kept = [
        rise for rise in (*(jump._replace(weight=weight) for jump, weight in jumps.items()), *layers) if rise.weight
    ]
    return tuple(sorted(kept, key=lambda rise: (rise.start, not rise.inclusive, not rise.is_jump)))

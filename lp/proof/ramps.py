"""The inequalities that carry bounds from single risks to their total, whatever their dependence.

If h(x + y) <= h(x) + h(y) for all x and y, then E h(S - t_1 - ... - t_d) <= E h(X_1 - t_1) + ... + E h(X_d - t_d).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.facts import Fact, Statement
from sharpbounds.lp.language.functions import X, maximum, minimum
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.language.supports import Interval, Lattice, Support
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.solvers.algebra.spans import Even, Span

_FINEST_STEP = Q(1, 10**9)  # of the largest amount: a finer lattice would narrow no bound that is printed


class Ramp(NamedTuple):
    """h(x) = min(max(y, 0), width) + slope * y, where y = way * x. It is subadditive for any width of 0 or more."""

    way: int
    width: Q | None  # None is no limit
    slope: int = 0

    def mean(self, shift: Q) -> Expectation:
        """E h(X - shift)."""
        y = X - shift if self.way > 0 else shift - X
        if self.width == 0:
            return Expectation(self.slope * y)
        ramp = maximum(y, 0) if self.width is None else minimum(maximum(y, 0), self.width)
        return Expectation(ramp + self.slope * y if self.slope else ramp)

    def fact(self, shifts: Sequence[Q], ceilings: Sequence[Q]) -> Fact:
        """What follows for the total, if no risk's `mean` at its shift is above its ceiling."""
        return Statement(self.mean(sum(shifts, Q(0))), (None, sum(ceilings, Q(0))))


def shared_tail_value(laws: Sequence[Discrete], shares: Sequence[Q], tail: Q) -> Q:
    """A floor under the TVaR of the total, for shares that add up to at most the tail's probability.

    Some event of that probability holds the top share of every risk. On the rest of it, each has at least its bottom.
    """
    total = Q(0)
    for law, share in zip(laws, shares):
        atoms = list(zip(*atoms_of(law)))
        for ordered, left in ((atoms[::-1], share), (atoms, tail - share)):
            for x, mass in ordered:
                total, left = total + x * min(mass, left), left - min(mass, left)
    return total / tail


def reach_of(spans: Sequence[Span]) -> Support:
    """A lattice that holds the total of amounts from these spans, or if none is coarse enough to matter an interval."""
    low, high = (_total([span.end(way) for span in spans], way) for way in (-1, 1))
    steps = [_step(span) for span in spans]
    step = reduce(Q.gcd, (step for step in steps if step is not None), Q(0))
    size = max((abs(x) for span in spans for x in span.ends()), default=Q(0))
    if None in steps or step <= size * _FINEST_STEP:
        return Interval(low, high)
    # With no end to start from, a lattice is the multiples of its step.
    is_placed = isinstance(low, Q) or isinstance(high, Q) or (sum(span.inner() for span in spans) / step).q == 1
    return Lattice(low, high, step) if is_placed else Interval(low, high)


def _total(ends: Sequence[Q | None], way: int) -> Q | float:
    return way * math.inf if None in ends else sum((x for x in ends if x is not None), Q(0))


def _step(span: Span) -> Q | None:
    if isinstance(span.grid, Even):
        return span.grid.step
    if span.size is None:
        return None
    points = span.points()
    return reduce(Q.gcd, (x - points[0] for x in points), Q(0))

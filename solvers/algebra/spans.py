"""Sets of real numbers: an interval, or the points of a grid that lie in one."""

from __future__ import annotations

import math
import sys
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, repeat
from typing import NamedTuple, TypeVar

from flint import fmpq_poly

from .rationals import ONE, ZERO, Q, snap, to_float, to_floats

A = TypeVar("A")
B = TypeVar("B")

MAX_LISTED = 2_000_000  # points, past which a list of them takes too much time and memory


@dataclass(slots=True)
class Even:
    """The points origin + i * step, for every integer i."""

    origin: Q
    step: Q

    def point(self, index: int) -> Q:
        return self.origin + index * self.step

    def floor(self, x: Q) -> int:
        return int(((x - self.origin) / self.step).floor())

    def ceil(self, x: Q) -> int:
        return int(((x - self.origin) / self.step).ceil())


@dataclass
class Listed:
    """Distinct points in increasing order."""

    values: Sequence[Q]

    @cached_property
    def floats(self) -> array[float]:
        return array("d", to_floats(self.values))

    def point(self, index: int) -> Q:
        return self.values[index]

    def floor(self, x: Q) -> int:
        return bisect_right(self.values, x, *self._ties(x)) - 1

    def ceil(self, x: Q) -> int:
        return bisect_left(self.values, x, *self._ties(x))

    def _ties(self, x: Q) -> tuple[int, int]:
        """The points that floats cannot tell from x. Rounding keeps the order, and floats compare far faster."""
        rounded, floats = to_float(x), self.floats
        return bisect_left(floats, rounded), bisect_right(floats, rounded)


class Root(NamedTuple):
    """An irrational number, which lies within `blur` of the rational `at` that stands for it."""

    at: Q
    blur: Q
    equation: str  # names the formula that it is the only root of there, so that equal Roots are one number
    minimal: fmpq_poly | None = None  # that formula, if it is a polynomial


@dataclass(slots=True)
class Span:
    """A non-empty set, never changed once made. An end of None is infinite; on a grid, ends are points.

    An end may stand for one of the `roots`, and proofs then cover its blur. If two different cuts were ever too close
    to be put in order, the span is `doubtful`, and nothing about it counts as proved.
    """

    low: Q | None
    high: Q | None
    grid: Even | Listed | None = None
    open_low: bool = False
    open_high: bool = False
    roots: tuple[Root, ...] = ()
    doubtful: bool = False

    @property
    def bounded(self) -> bool:
        return self.low is not None and self.high is not None

    @property
    def single(self) -> bool:
        return self.low is not None and self.low == self.high

    @property
    def size(self) -> int | None:
        """The number of points, or None if there is no end to them."""
        if self.grid is None or self.low is None or self.high is None:
            return 1 if self.single else None
        if isinstance(self.grid, Even):
            return int(((self.high - self.low) / self.grid.step).p) + 1
        return self.grid.floor(self.high) - self.grid.floor(self.low) + 1

    @property
    def can_be_listed(self) -> bool:
        return (size := self.size) is not None and size <= MAX_LISTED

    def end(self, direction: int) -> Q | None:
        return self.high if direction > 0 else self.low

    def is_open(self, direction: int) -> bool:
        return self.open_high if direction > 0 else self.open_low

    def root_at(self, x: Q | None) -> Root | None:
        return next((root for root in self.roots if root.at == x), None)

    def widened(self) -> Span:
        """The closed interval that surely holds the irrational ends. Other ends stay as they are."""
        low, high = self.root_at(self.low), self.root_at(self.high)
        return Span(
            self.low if low is None else low.at - low.blur,
            self.high if high is None else high.at + high.blur,
            None,
            self.open_low and low is None,
            self.open_high and high is None,
        )

    def ends(self) -> list[Q]:
        """The finite ends, open ones too."""
        return [x for x in ((self.low,) if self.single else (self.low, self.high)) if x is not None]

    def points(self) -> list[Q]:
        """Every point of a finite span."""
        assert self.low is not None and self.high is not None
        if self.grid is None:
            return [self.low]
        first, last = self.grid.floor(self.low), self.grid.floor(self.high)
        if isinstance(self.grid, Listed):
            return list(self.grid.values[first : last + 1])
        return list(accumulate(repeat(self.grid.step, last - first), initial=self.low))

    def covers(self, x: Q) -> bool:
        """Whether x is between the ends, or at one."""
        return (self.low is None or self.low <= x) and (self.high is None or x <= self.high)

    def holds(self, x: Q, side: int = 0) -> bool:
        """Whether x is a member, or for a side of +1 or -1, the numbers just above or below it are."""
        if not self.covers(x):
            return False
        if side:
            return self.grid is None and x != self.end(side)
        if self.grid is not None:
            return self.grid.point(self.grid.floor(x)) == x
        return not ((self.open_low and x == self.low) or (self.open_high and x == self.high))

    def above(self, x: Q, strict: bool = False) -> Span | None:
        low, high, grid = self.low, self.high, self.grid
        if low is not None and (x < low or (x == low and not strict)):
            return self
        if high is not None and (x > high or (x == high and (strict or self.open_high))):
            return None
        if grid is None:
            return Span(x, high, None, strict, self.open_high, self.roots, self.doubtful)
        return Span(grid.point(grid.floor(x) + 1 if strict else grid.ceil(x)), high, grid)

    def below(self, x: Q, strict: bool = False) -> Span | None:
        low, high, grid = self.low, self.high, self.grid
        if high is not None and (x > high or (x == high and not strict)):
            return self
        if low is not None and (x < low or (x == low and (strict or self.open_low))):
            return None
        if grid is None:
            return Span(low, x, None, self.open_low, strict, self.roots, self.doubtful)
        return Span(low, grid.point(grid.ceil(x) - 1 if strict else grid.floor(x)), grid)

    def between(self, low: Q | None, high: Q | None, strict: bool = False) -> Span | None:
        part = self if low is None else self.above(low, strict)
        return part if part is None or high is None else part.below(high, strict)

    def meet(self, other: Span) -> Span | None:
        """The points in both of two spans on one grid."""
        part = self if other.low is None else self.above(other.low, other.open_low)
        if part is not None and other.high is not None:
            part = part.below(other.high, other.open_high)
        if part is None or not (self.roots or other.roots or other.doubtful):
            return part
        doubtful = self.doubtful or other.doubtful or self._confuses(other) or other._confuses(self)
        return part._with_roots(self.roots + other.roots, doubtful)

    def _confuses(self, other: Span) -> bool:
        """Whether an irrational end of this span is too close to a different end of the other to say which is first."""
        blur = max((root.blur for root in other.roots), default=ZERO)
        strangers = (root for root in self.roots if root not in other.roots)
        return any(abs(x - root.at) <= root.blur + blur for root in strangers for x in other.ends())

    def join(self, right: Span) -> Span:
        """This span and its neighbour on the right as one."""
        whole = Span(self.low, right.high, self.grid, self.open_low, right.open_high)
        roots, doubtful = self.roots + right.roots, self.doubtful or right.doubtful
        return whole._with_roots(roots, doubtful) if roots or doubtful else whole

    def _with_roots(self, roots: Sequence[Root], doubtful: bool) -> Span:
        at_ends = (next((root for root in roots if root.at == x), None) for x in self.ends())
        return replace(self, roots=tuple(root for root in at_ends if root is not None), doubtful=doubtful)

    def near(self, x: Q) -> list[Q]:
        """The members on either side of x, or the end that it lies beyond."""
        if self.low is not None and x <= self.low:
            return [self.low]
        if self.high is not None and x >= self.high:
            return [self.high]
        if self.grid is None:
            return [x]
        below = self.grid.point(index := self.grid.floor(x))
        return [below] if below == x else [below, self.grid.point(index + 1)]

    def inner(self) -> Q:
        """A member, away from the ends if there is room."""
        low, high = self.low, self.high
        if low is not None and high is not None:
            x = low if low == high else snap((low + high) / 2, (high - low) / 8)
        elif low is not None:
            x = low + abs(low) + ONE
        else:
            x = ZERO if high is None else high - abs(high) - ONE
        return self.near(x)[0]


LINE = Span(None, None)


def overlay(left: Sequence[tuple[Span, A]], right: Sequence[tuple[Span, B]]) -> Iterator[tuple[Span, A, B]]:
    """The common refinement of two ordered partitions of one span."""
    if len(right) == 1 and (right[0][0] is LINE or (len(left) == 1 and right[0][0] is left[0][0])):
        yield from ((span, first, right[0][1]) for span, first in left)
        return
    i = j = 0
    while i < len(left) and j < len(right):
        (a, first), (b, second) = left[i], right[j]
        if (common := a.meet(b)) is not None:
            yield common, first, second
        if a.high == b.high and a.open_high == b.open_high:
            i, j = i + 1, j + 1
        elif b.high is None or (a.high is not None and (a.high < b.high or (a.high == b.high and a.open_high))):
            i += 1
        else:
            j += 1


def start_of(span: Span) -> tuple[float, Q, bool]:
    """A key that puts spans in order of their lower ends. The float comes first, since it compares much faster."""
    return (
        (-math.inf, ZERO, False)
        if span.low is None
        else (max(to_float(span.low), -sys.float_info.max), span.low, span.open_low)
    )


def refinement(whole: Span, partitions: Sequence[Sequence[Span]]) -> list[Span]:
    """The common refinement of any number of ordered partitions of one span."""
    if len(partitions) < 2:
        return list(partitions[0]) if partitions else [whole]
    if any(span.roots or span.doubtful for partition in partitions for span in partition):
        spans = [whole]
        for partition in partitions:  # slower, but it notices cuts that are too close to be put in order
            spans = [span for span, _, _ in overlay([(a, None) for a in spans], [(b, None) for b in partition])]
        return spans
    cuts = [(start_of(right), left, right) for partition in partitions for left, right in pairwise(partition)]
    cuts.sort(key=lambda cut: cut[0])
    cuts = [cut for i, cut in enumerate(cuts) if not i or cut[0] != cuts[i - 1][0]]
    firsts, lasts = [whole, *(right for _, _, right in cuts)], [*(left for _, left, _ in cuts), whole]
    return [Span(a.low, b.high, whole.grid, a.open_low, b.open_high) for a, b in zip(firsts, lasts)]

"""Shapes as rows, for those that the component laws of a problem do not already have.

The rows hold for every law of the shape, so the bounds are valid. They are exact if every point of a grid is a knot.
Otherwise a law may break the shape between knots, and the bounds may be a little wide.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from flint import arb

from sharpbounds.lp.base.numbers import Q, approximate, exact, precision, to_float
from sharpbounds.lp.language.constraints import Constraint
from sharpbounds.lp.language.functions import Function, X, maximum, minimum
from sharpbounds.lp.language.supports import distinct
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import TWO, log2, snap
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.terms import Power

EVERY_POINT = 2_000  # a grid of up to this many has a knot at each
_RATIO = 1.15  # of neighbouring knots: with rows on the layers between them, a premium errs by about 0.2%
_CLOSE_KNOTS, _FAR_KNOTS, _FAR_RATIO = 40, 8, 4  # to 270 times the start, and then on to 2e7 times
_EVEN_KNOTS = 32  # on a stretch with two ends
_KNOT_BITS = 8  # so that the rows have short numbers
_FACTOR_BITS = 30  # kept of an irrational factor, which is rounded to loosen its row


class Knots:
    """Makes the rows. Knots lie at the given marks too, since a bound is exact at a knot."""

    def __init__(self, span: Span, marks: Sequence[Q]) -> None:
        self.span, self.marks = span, marks
        self.is_exact = span.size is not None and span.size <= EVERY_POINT

    def _within(self, part: Span, wanted: Iterable[Q]) -> list[Q]:
        if self.is_exact:
            return part.points()
        inside = (part.near(x)[0] for x in (*wanted, *self.marks) if part.covers(x))
        return distinct(sorted([*part.ends(), *inside]))

    def _spread(self, part: Span, origin: Q) -> list[Q]:
        """Knots that thin out on both sides of the origin."""
        unit = abs(origin) or max((abs(x) for x in (*self.marks, *part.ends())), default=Q(0)) / 8 or Q(1)
        wanted = [origin + way * unit * (factor - 1) for factor in _factors(_RATIO) for way in (-1, 1)]
        if part.low is not None and part.high is not None:
            wanted += [part.low + (part.high - part.low) * k / _EVEN_KNOTS for k in range(_EVEN_KNOTS)]
        return self._within(part, wanted)

    def monotone(self, part: Span | None, direction: int, is_convex: bool = False) -> list[Constraint]:
        """The density falls as X goes in this direction, so its averages between knots do."""
        if part is None or (origin := part.end(-direction)) is None or part.single:
            return []
        knots, grid = self._spread(part, origin), part.grid
        if grid is None:
            edges = knots
            bins = [(X > a) & (X <= b) if direction > 0 else (X >= a) & (X < b) for a, b in pairwise(knots)]
        else:
            edges = [Q(grid.floor(knots[0]) - 1), *(Q(grid.floor(x)) for x in knots)]
            bins = [X == knots[0], *((X > a) & (X <= b) for a, b in pairwise(knots))]
        averages = [event / (b - a) for event, (a, b) in zip(bins, pairwise(edges))]
        slopes = [(right - left) / (c - a) for (left, right), a, c in zip(pairwise(averages), edges, edges[2:])]
        rising = [slope * -direction for slope in slopes] + ([b - a for a, b in pairwise(slopes)] if is_convex else [])
        return [Constraint(f, Q(0), None) for f in rising]

    def symmetric(self, centre: Q) -> list[Constraint]:
        distances = distinct(sorted([Q(0), *(abs(x - centre) for x in self._spread(self.span, centre))]))
        return [Constraint((X > centre + d) - (X < centre - d), Q(0), Q(0)) for d in distances]

    def pareto(self, start: Q, index: Q, direction: int, ratio: float = _RATIO) -> list[Constraint]:
        """Above the start, x**index P(X > x) rises (+1) or falls (-1), short of the end of the support."""
        part = self.span.above(start)
        assert part is not None
        knots = self._within(part, (start * factor for factor in _factors(ratio)))
        knots = knots if self.is_exact else _thinned(knots, {*self.marks}, ratio)
        rows: list[Function] = []
        for u, v in pairwise(knots):
            if v == part.high and part.grid is not None:
                break
            beyond = X >= v if v == part.high else X > v
            if part.grid is not None:
                rows.append(beyond - _rounded(u / v, index, -direction) * (X > u))
            else:  # the area under the curve, limited from each of its ends, implies that row and says more
                layer = minimum(maximum(X - u, 0), v - u)
                rows.append(layer - _area(u, u, v, index, -direction) * (X > u))
                rows.append(_area(v, u, v, index, direction) * beyond - layer)
        if part.high is None and index > 1:
            last, step = knots[-1], part.grid.step if isinstance(part.grid, Even) and direction < 0 else 0
            rows.append(maximum(X - last, 0) - (last / (index - 1) + step) * (X > last))
        return [Constraint(f * direction, Q(0), None, rounded=True) for f in rows]


def _thinned(knots: list[Q], marks: set[Q], ratio: float) -> list[Q]:
    """Less those that are needless, as marks lie close enough on both sides."""
    kept = knots[:1]
    for knot, following in pairwise(knots[1:]):
        if knot in marks or to_float(following / kept[-1]) > ratio:
            kept.append(knot)
    return kept + knots[1:][-1:]


def ratio_for(least: Q, most: Q) -> float:
    """The ratio of knots for a range of the index. The error grows with its width and the squared spacing."""
    return 1 + (_RATIO - 1) / math.sqrt(min(max(to_float(most - least), 1), 4))


def _factors(ratio: float) -> list[Q]:
    count = round(_CLOSE_KNOTS * math.log(_RATIO) / math.log(ratio))
    close = [ratio**k for k in range(count + 1)]
    factors = map(exact, [*close, *(close[-1] * _FAR_RATIO**k for k in range(1, _FAR_KNOTS + 1))])
    return [snap(factor, factor / 2**_KNOT_BITS) for factor in factors]


def _rounded(base: Q, exponent: Q, direction: int) -> Q:
    with precision():
        return _outward(Power(Form.constant(base), exponent).at(Q(0)), direction)


def _area(anchor: Q, low: Q, high: Q, index: Q, direction: int) -> Q:
    """The integral of (anchor / x)**index from low to high."""
    with precision():
        if index == 1:
            return _outward(arb(high / low).log() * anchor, direction)
        ends = [Power(Form.constant(x / anchor), 1 - index).at(Q(0)) for x in (low, high)]
        return _outward((ends[1] - ends[0]) * anchor / (1 - index), direction)


def _outward(value: Q | arb, direction: int) -> Q:
    if isinstance(value, Q):
        return value
    near = approximate(value, _FACTOR_BITS)
    return near + direction * TWO ** (log2(near) + 2 - _FACTOR_BITS)

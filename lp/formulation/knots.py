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
from sharpbounds.lp.language.functions import Function, X, maximum, minimum
from sharpbounds.lp.language.quantities import Constraint
from sharpbounds.solvers.algebra.forms import Form, Value
from sharpbounds.solvers.algebra.rationals import TWO, distinct, log2, snap
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.terms import Power

_EVERY_POINT = 2_000  # a grid of up to this many has a knot at each
_EVERY_PARETO_POINT = 120  # the same for a Pareto tail, each of whose rows lengthens the exact numbers
_RATIO = 1.15  # of neighbouring knots: with rows on the layers between them, a premium errs by about 0.2%
_CLOSE_KNOTS, _FAR_KNOTS, _FAR_RATIO = 40, 8, 4  # to 270 times the start, and then on to 2e7 times
_DEEPEST_FALL = 125  # bits by which a Pareto tail falls to its last knot; deeper, HiGHS is of no help
_EVEN_KNOTS = 32  # on a stretch with two ends
_KNOT_BITS = 8  # so that the rows have short numbers
_SUMMED = 64  # lattice points, up to which an area is added up; beyond, an integral is within 1e-4 of it
# Kept of an irrational factor, which is rounded to loosen its row: where the bound may be sharp, and where it is not.
_FINE_BITS, _COARSE_BITS = 50, 30


class Knots:
    """Makes the rows. Knots lie at the given marks too, since a bound is exact at a knot."""

    def __init__(self, span: Span, marks: Sequence[Q]) -> None:
        self.span, self.marks = span, marks
        self.thinned = 0  # how often the knots have been fewer than the points

    def _within(self, part: Span, wanted: Iterable[Q], most: int = _EVERY_POINT) -> list[Q]:
        if part.size is not None and part.size <= most:
            return part.points()
        self.thinned += 1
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
        if part is not None and part.grid is not None and part.high is not None:
            part = part.below(part.high, strict=True)
        assert part is not None
        factors = [f for f in _factors(ratio) if to_float(index) * math.log2(to_float(f)) <= _DEEPEST_FALL]
        knots = self._within(part, (start * factor for factor in factors), _EVERY_PARETO_POINT)
        knots = knots if len(knots) == part.size else _without_needless(knots, {*self.marks}, ratio)
        rows: list[Function] = []
        for u, v in pairwise(knots):
            beyond, between = X >= v if v == self.span.high else X > v, part.between(u, v)
            assert between is not None
            if between.size is not None and (between.size == 2 or not isinstance(part.grid, Even)):
                with precision():
                    rows.append(beyond - _outward(_power(u / v, index), -direction, _FINE_BITS) * (X > u))
            else:  # the area under the curve, limited from each of its ends, implies that row and says more
                layer = minimum(maximum(X - u, 0), v - u)
                rows.append(layer - _area(u, between, index, -direction) * (X > u))
                rows.append(_area(v, between, index, direction) * beyond - layer)
        if part.high is None and index > 1:
            last, step = knots[-1], part.grid.step if isinstance(part.grid, Even) and direction < 0 else 0
            rows.append(maximum(X - last, 0) - (last / (index - 1) + step) * (X > last))
        return [Constraint(f * direction, Q(0), None, rounded=True) for f in rows]


def _without_needless(knots: list[Q], marks: set[Q], ratio: float) -> list[Q]:
    """A knot is needless if marks lie close enough on both sides."""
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


def _power(base: Q, exponent: Q) -> Value:
    return Power(Form.constant(base), exponent).at(Q(0))


def _area(anchor: Q, between: Span, index: Q, direction: int) -> Q:
    """A bound on the area under (anchor / x)**index. On a lattice, each point's value holds up to the next point."""
    (low, high), step = between.ends(), between.grid.step if isinstance(between.grid, Even) else Q(0)

    def integral(a: Q, b: Q) -> Value:
        if index == 1:
            return arb(b / a).log() * anchor
        return (_power(b / anchor, 1 - index) - _power(a / anchor, 1 - index)) * anchor / (1 - index)

    with precision():
        if between.size is not None and between.size <= _SUMMED:
            area = step * sum((_power(anchor / x, index) for x in between.points()[:-1]), arb(0))
        elif direction > 0:  # the curve is convex, so the midpoint rule falls short and the trapezoid rule exceeds
            area = integral(low - step / 2, high - step / 2)
        else:
            area = integral(low, high) + step * (_power(anchor / low, index) - _power(anchor / high, index)) / 2
        return _outward(area, direction, _COARSE_BITS)


def _outward(value: Value, direction: int, bits: int) -> Q:
    if isinstance(value, Q) and value.height_bits() <= 2 * bits:
        return value
    near = approximate(arb(value), bits)
    return near + direction * TWO ** (log2(near) + 2 - bits)

"""Bounds on VaR. A point is a bound once the least probability on its near side is proved to reach the level.

That least probability is monotone in the point. It can jump at a threshold of the facts, so those are bisected first.
Between two of them it is smooth, or nearly, and interpolation finds where it crosses the level.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.images import is_x
from sharpbounds.lp.language.measures import Quantile, stated_limit
from sharpbounds.lp.language.quantiles import is_strict
from sharpbounds.lp.language.quantities import inequalities_for, quantile_of, value_of
from sharpbounds.solvers.algebra.clock import is_late, should_wind_up
from sharpbounds.solvers.algebra.rationals import ZERO, distinct, in_order, snap

from .branching import middle
from .loss_search import lowered
from .oracle import Oracle
from .sides import FINEST, Found
from .values import Values, rises

_STRICT = Q(1, 2**80)  # how far past the level a solver must aim, where reaching it is not enough
_TOLERANCE_SHARE = Q(1, 32)  # of the oracle's, since the law is looked for a little further in
_GROWTH, _MAX_STEPS_OUT = 16, 50  # of the steps past the last threshold: as far as 1e60 scales
_FURTHEST_MARK = 2**400  # in scales: a threshold beyond it only stands for infinity, as the cap of a Pareto tail does
_NEAR_ZERO = Q(1, 2**60)  # of the first bracket: the tolerance of a bound at zero is relative to this
_PATIENCE = 3  # steps that may fail to halve the bracket, before one of bisection
_JUMP_PATIENCE = 3  # steps that may close in on one threshold, before a look for a jump at it
_PLAIN_BITS = 64  # an interpolated point this short may be the very root, so it is not rounded
_NUDGES = [Q(1, 2**bits) for bits in (44, 38, 33, 20)]  # relative: how much further in to look for a law


class _Point(NamedTuple):
    x: Q
    excess: Q  # of the least probability over the level
    proof: list[Q] | None  # if x is a bound
    law: Mixture  # which has that probability


class QuantileSearch:
    """`outer` is the tightest point that is proved to be a bound, and `inner` the furthest that is not."""

    def __init__(self, target: Quantile, oracle: Oracle, direction: int, origin: Q = ZERO) -> None:
        """The tolerance is relative to the distance from zero, or from `origin` if that is less."""
        self.target, self.oracle, self.direction, self.origin = target, oracle, direction, origin
        self.values = Values(oracle, target.of)
        self.span = self.values.span
        self.inner: _Point | None = None
        self.outer: _Point | None = None
        self.tried: list[_Point] = []
        # A sparse program is solved to 12 digits, too few for a far tail unless it is the tail that is counted.
        self.shift = Q(direction > 0 and oracle.exact and oracle.is_sparse)
        self.stated = stated_limit(oracle.facts, target, direction)

    def run(self, goal: Q | None, guess: float | None = None) -> Found:
        if goal is not None and self.stated is None and self.span.covers(goal) and self._is_bound(goal):
            return self._found(None)
        if self.oracle.can_estimate and self.span.size is not None and self._is_bound(x := self._estimated(guess)):
            return self._found(self._witness(x))
        if self._bracket():
            return Found(None, unbounded=True)
        if self.outer is None:
            return Found(None)
        if self.inner is None or should_wind_up():
            return self._found(self._witness(self.outer.x))
        if (witness := self._witness(self.outer.x)) is None:
            self._close_in()
            witness = next(filter(None, map(self._witness, self._witness_points())), None)
        return self._found(witness)

    def _is_bound(self, x: Q, exactly: bool = False) -> bool:
        """Tries x. Unless asked `exactly`, the solver stops as soon as it can tell."""
        (claim,) = inequalities_for(self.target, self.direction, x)
        least = claim.least - self.shift
        aim = least + _STRICT if claim.strict and self.oracle.exact else least  # floats count a near miss as a tie
        event = self._shifted(claim.function)
        best = self.oracle.minimize(event) if exactly else self.oracle.decide(event, aim)
        proved = best.reaches(least, is_strict(claim, self.oracle.facts))
        proof = (lowered(best.multipliers, -self.shift) if self.shift else best.multipliers) if proved else None
        if not proved and self.stated is not None and self.direction * (x - self.stated) >= 0:
            proved, proof = True, []  # the engine then rests the bound on the stated limit
        self.tried.append(_Point(x, best.value - least, proof, best.limit))
        if proved:
            self.outer = self.tried[-1]
        else:
            self.inner = self.tried[-1]
        return proved

    def _estimated(self, guess: float | None) -> Q:
        """Bisects by estimates for the first point that is a bound, working inward from a guess that is one."""
        points = self.span.points()[:: self.direction]

        def holds(index: int) -> bool:
            (claim,) = inequalities_for(self.target, self.direction, points[index])
            verdict = self.oracle.estimate(claim.function, claim.least)
            return self._is_bound(points[index]) if verdict is None else verdict

        first, last, stride = 0, len(points) - 1, 1
        if guess is not None:
            last = min(bisect_left(points, self.direction * guess, key=lambda x: self.direction * to_float(x)), last)
            while (first := max(last - stride + 1, 0)) and not should_wind_up() and holds(first - 1):
                last, stride = first - 1, 4 * stride
        return points[bisect_left(range(last), True, first, key=lambda index: not should_wind_up() and holds(index))]

    def _shifted(self, event: Function) -> Function:
        return event - self.shift if self.shift else event

    def _bracket(self) -> bool:
        """Finds the points on either side of the bound, unless it is infinite, and says whether it is."""
        values, direction, span = self.values, self.direction, self.span
        reach = (values.scale + abs(values.centre)) * _FURTHEST_MARK
        marks = [x for x in values.marks if abs(x) < reach or x in span.ends()]
        marks = distinct(sorted([*marks, *span.near(Q(0))], key=in_order))[::direction]
        bisect_left(marks, True, key=lambda x: should_wind_up() or self._is_bound(x))
        if self.outer is None and span.end(direction) is None and not is_late() and self._escapes():
            return True
        step = values.scale + abs(values.centre - marks[0])
        for _ in range(_MAX_STEPS_OUT):
            known, way = (self.inner, direction) if self.outer is None else (self.outer, -direction)
            if (self.inner and self.outer) or known is None or known.x == span.end(way) or is_late():
                break
            self._is_bound(span.near(known.x + way * step)[-1 if way > 0 else 0])
            step *= _GROWTH
        return False

    def _escapes(self) -> bool:
        """Whether enough mass can go to infinity to take the quantile with it."""
        turned = self.target.of * self.direction
        ways = [way for way in (-1, 1) if rises(self.oracle, turned, way)]
        mass, reached = max(map(self.oracle.escaping, ways), default=(ZERO, False))
        if self.direction > 0:
            return mass > 1 - self.target.level
        return mass > self.target.level or (reached and mass == self.target.level)

    def _close_in(self) -> None:
        assert self.inner is not None and self.outer is not None
        widths, floor = [], abs(self.outer.x - self.inner.x) * _NEAR_ZERO
        thresholds, self.tried = [self.inner, self.outer], []  # values at the thresholds may lie across a jump
        while not should_wind_up():
            low, high = sorted((self.inner.x, self.outer.x))
            tolerance = max(self._size(), floor) * (self.oracle.tolerance * _TOLERANCE_SHARE or FINEST)
            between = self.span.between(low, high, strict=True)
            if between is None or (self.span.grid is None and high - low <= tolerance):
                break
            widths.append(high - low)
            is_stuck = len(widths) > _PATIENCE and 2 * widths[-1] > widths[-1 - _PATIENCE]
            x = None if is_stuck else self._interpolated(low, high, tolerance / 2)
            unmoved = [end.x for end in (self.inner, self.outer) if any(end is point for point in thresholds)]
            if x is None and unmoved and len(widths) > _JUMP_PATIENCE:
                x, thresholds = self._beside(unmoved[0], low, high, tolerance), []
            if x is None:
                x = self._halved(low, high)
            self._is_bound(between.near(x)[0], exactly=True)

    def _beside(self, threshold: Q, low: Q, high: Q, tolerance: Q) -> Q:
        """Next to an end of the bracket. If the probability jumps there, that settles it."""
        step = snap(tolerance / 2, tolerance / 8)
        return low + step if threshold == low else high - step

    def _halved(self, low: Q, high: Q) -> Q:
        """The middle; or the quantile of the last law that broke the level, if that rules out more."""
        assert self.inner is not None
        x, law = middle(low, high), self.inner.law
        if not (is_x(self.target.of) and law.atomic and law.parts):
            return x
        quantile = self.values.shortened(quantile_of(law, self.target.level))
        return quantile if low < quantile < high and self.direction * (quantile - x) > 0 else x

    def _size(self) -> Q:
        assert self.outer is not None
        return min(abs(self.outer.x), abs(self.outer.x - self.origin))

    def _interpolated(self, low: Q, high: Q, margin: Q) -> Q | None:
        """Where the last few points say that the level is crossed, kept a margin inside the bracket."""
        crossings = (_crossing(self.tried[-count:]) for count in (3, 2) if len(self.tried) >= count)
        x = next((x for x in crossings if x is not None and low - margin <= x <= high + margin), None)
        if x is None:
            return None
        x = min(max(x, low + margin), high - margin)
        return x if x.height_bits() < _PLAIN_BITS else snap(x, margin / 8)

    def _witness_points(self) -> list[Q]:
        """A law that only approaches its limit needs a little room to get past the level."""
        assert self.inner is not None and self.outer is not None
        if self.span.grid is not None:
            return [self.outer.x]
        # Next to zero, room in proportion to the bound is too little.
        nudges = sorted(size * nudge for size in (self._size(), self.values.scale) for nudge in _NUDGES)
        plain = [self.outer.x] if not self.outer.excess else []
        return [*plain, *(self.inner.x - self.direction * nudge for nudge in distinct([Q(0), *nudges]))]

    def _witness(self, x: Q) -> Found | None:
        """A law that has its VaR at x or further out, if there is one."""
        upper, level, of = self.direction > 0, self.target.level, self.target.of
        event, room = self._shifted(of < x if upper else of > x), (level if upper else 1 - level) - self.shift
        # Where estimates are worth making, so is stopping at the first distribution that will do.
        best = self.oracle.decide(event, room) if self.oracle.can_estimate else self.oracle.minimize(event)
        if best.value > room:
            return None
        law, attained = best.realise(room if best.value < room else None)
        if law is None or self.direction * ((value := value_of(self.target, law)) - x) < 0:
            return None
        assert self.outer is not None
        # The lower quantile of a law with atoms falls back just as its upper bound is reached.
        falls_back = upper and x != self.outer.x and self.oracle.is_discrete
        return Found(None, law=law, attained=attained and not falls_back, value=value)

    def _found(self, witness: Found | None) -> Found:
        assert self.outer is not None and self.outer.proof is not None
        witness = witness or Found(None, law=self.oracle.any_law().realise()[0])
        return replace(witness, bound=self.outer.x, multipliers=[self.outer.proof])


def _crossing(points: list[_Point]) -> Q | None:
    """The zero of the line through two points, or of the hyperbola through three, which is how a tail falls."""
    *first, before, last = points
    if before.excess == last.excess or any(point.excess in (before.excess, last.excess) for point in first):
        return None
    slope = (last.excess - before.excess) / (last.x - before.x)
    for point in first:  # the second step of Thiele's continued fraction
        other = (last.excess - point.excess) / (last.x - point.x)
        slope = (slope * point.excess - other * before.excess) / (point.excess - before.excess)
    return last.x - last.excess / slope if slope else None

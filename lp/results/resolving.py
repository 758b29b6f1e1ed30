"""A bound as one stated number is moved or dropped, found by solving again.

The slopes are difference quotients of exact solutions over a tiny step to either side. Unlike the dual
multipliers, these serve every target, speak in the user's own numbers, and tell both slopes at a kink.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short, to_float
from sharpbounds.lp.language.beliefs import FallingTail, ModeRange
from sharpbounds.lp.language.facts import Key, Shape
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import ExponentialPremium, Variance
from sharpbounds.lp.language.quantities import functions_in, value_of
from sharpbounds.lp.language.samples import ConfidenceLimits
from sharpbounds.lp.language.supports import figures_of
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.sides import NoLaw, Side
from sharpbounds.solvers.algebra.rationals import TWO, log2

from .stated import IN_SUPPORT, Stated

# Relative errors of a bound, which set the length of a step.
_IN_FLOATS = Q(1, 2**27)
_IN_SPARSE = Q(1, 2**44)  # a large program that is not rational is not polished to the last digit
_OF_CONFIDENCE_LIMITS = Q(1, 2**30)  # they are rounded to ten digits
_OF_KNOTS = Q(1, 2**22)  # an outer bound rests on knots, which may move with the number
_KEPT_ENGINES = 8  # so that the two sides share those of one number


class Slope(NamedTuple):
    """For a fall in the number and for a rise, and whether they differ. NaN where no law fits."""

    down: float
    up: float
    kink: bool = False

    @property
    def main(self) -> float:
        return (self.down + self.up) / 2 if not self.kink else self.down if math.isnan(self.up) else self.up


UNKNOWN = Slope(math.nan, math.nan)


class Resolver:
    def __init__(self, engine: Engine, target: Target, sides: Sequence[Side]) -> None:
        self.engine, self.target, self.stated = engine, target, Stated(engine.support, engine.facts)
        self.sides = dict(zip((-1, 1), sides))
        self.fell_back = any(side.fell_back for side in sides)
        self.accuracy = _accuracy(engine, target)
        self._engine_at = lru_cache(_KEPT_ENGINES)(self._changed)

    def slope(self, key: Key, direction: int) -> Slope:
        return _Quotients(self, key, direction).slope()

    def without(self, key: Key, direction: int) -> float:
        """NaN if the problem needs the fact, as when it alone keeps mass off a pole of the target."""
        if direction < 0 and isinstance(self.target, Variance) and self._may_be_certain(key):
            return 0.0
        side = self.solved(key, None, direction)
        return math.nan if side is None else side.found.rounded(direction)

    def _may_be_certain(self, key: Key) -> bool:
        """Without its count, a band may hold everything at its mean. The search would only creep towards that."""
        figures = figures_of(self.stated.support)
        if key[0] != IN_SUPPORT or not figures[key[1]].is_count or functions_in(self.target):
            return False
        band = figures[key[1]].band
        means = [f.limits[0] for f in figures.values() if not f.is_count and f.band == band]
        if not means or means[0] is None:
            return False
        spread = self._engine_at(key, None).side(Expectation((X - means[0]) ** 2), -1).found
        return spread.law is not None and not value_of(self.target, spread.law)

    def solved(self, key: Key, step: Q | None, direction: int) -> Side | None:
        """With the number moved by the step, or dropped for None. None if no law fits then."""
        try:
            side = self._engine_at(key, step).side(self.target, direction)
        except (NoLaw, InputError):  # such as a negative variance
            return None
        self.fell_back |= side.fell_back
        return side

    def _changed(self, key: Key, step: Q | None) -> Engine:
        if step is None:
            return Engine(*self.stated.without(key), self.engine.solver)
        widening = self.engine.oracle.problem.widening
        return Engine(*self.stated.moved(key, step), self.engine.solver, widenings=[widening] if widening else [])


class _Quotients:
    def __init__(self, resolver: Resolver, key: Key, direction: int) -> None:
        self.resolver, self.key, self.direction = resolver, key, direction
        self.bound, self.accuracy = resolver.sides[direction].found.bound, resolver.accuracy
        self.unit = TWO ** log2(_unit(resolver, key))
        if key[0] != IN_SUPPORT and isinstance(resolver.stated.facts[key[0]], ConfidenceLimits):
            self.accuracy = max(self.accuracy, _OF_CONFIDENCE_LIMITS)

    def slope(self) -> Slope:
        if self.bound is None or not _has_slope(self.resolver.stated, self.key):
            return UNKNOWN
        step = self.unit * TWO ** (log2(self.accuracy) * 2 // 5)
        size = to_float(abs(self.bound))
        linear = 30 * to_float(step / self.unit) * size
        down, up = self._quotients(step)
        for _ in range(6):  # a step that leaves the possible on both sides, or moves the bound far, is too long
            changes = [abs(slope) * to_float(step) for slope in (down, up) if not math.isnan(slope)]
            if changes and (not size or max(changes) <= linear):
                break
            longer, step = (down, up), step / 32
            down, up = self._quotients(step)
            if any(abs(new) > 16 * abs(old) > 0 for new, old in zip((down, up), longer)):
                down, up = (new * math.inf if abs(new) > 16 * abs(old) else new for new, old in zip((down, up), longer))
                break
        if math.isnan(down) or math.isnan(up) or math.isinf(down) or math.isinf(up):
            return Slope(down, up, not (math.isnan(down) and math.isnan(up)))
        if short(down) == short(up) or abs(up - down) <= 64 * self._noise(step):
            return Slope(down, up)
        # Curvature makes the two differ as well, but then the difference shrinks with the step.
        closer = self._quotients(step / 8)
        return Slope(down, up, abs(closer[1] - closer[0]) > abs(up - down) / 2)

    def _noise(self, step: Q) -> float:
        return to_float(2 * self.accuracy * abs(self.bound or Q(0)) / step) + 1e-25 / to_float(self.unit)

    def _quotients(self, step: Q) -> tuple[float, float]:
        down, up = (self._quotient(way * step) for way in (-1, 1))
        return (0.0 if abs(down) <= self._noise(step) else down), (0.0 if abs(up) <= self._noise(step) else up)

    def _quotient(self, step: Q) -> float:
        assert self.bound is not None
        side = self.resolver.solved(self.key, step, self.direction)
        if side is None:
            return math.nan
        moved = side.found.bound
        return self.direction * math.inf * to_float(step) if moved is None else to_float((moved - self.bound) / step)


def _has_slope(stated: Stated, key: Key) -> bool:
    """On a lattice, the point of a shape moves only in whole steps."""
    is_point = key[0] != IN_SUPPORT and isinstance(stated.facts[key[0]], Shape | ModeRange | FallingTail)
    return stated.limits(key) is not None and not (is_point and stated.support.span.grid is not None)


def _unit(resolver: Resolver, key: Key) -> Q:
    """A change that is large for the number."""
    stated, (index, name) = resolver.stated, key
    if index == IN_SUPPORT:
        return figures_of(stated.support)[name].unit
    fact = stated.facts[index]
    if isinstance(fact, ConfidenceLimits):
        return min(fact.confidence, 1 - fact.confidence)
    if name == "mean" or isinstance(fact, Shape | ModeRange | FallingTail):
        return resolver.engine.oracle.problem.scaling.scale
    return max((abs(x) for x in stated.limits(key) or () if x), default=Q(1))


def _accuracy(engine: Engine, target: Target) -> Q:
    """The relative error of a bound before it is rounded to a float."""
    if engine.oracle.problem.shape.loose:
        return _OF_KNOTS
    if not engine.oracle.exact:
        return _IN_FLOATS
    if engine.is_convex and isinstance(target, Expectation | ExponentialPremium):
        exact = not engine.oracle.tolerance and engine.oracle.problem.program(target.function).rational
        if engine.oracle.problem.is_sparse and not exact:
            return _IN_SPARSE
        return Q(1, 2**180 if exact and isinstance(target, Expectation) else 2**60)
    return 4 * engine.oracle.tolerance or Q(1, 2**55)

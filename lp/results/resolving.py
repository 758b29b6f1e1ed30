"""The bounds of one risk as a stated number is moved or dropped, found by solving again in exact arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.facts import Key
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import ExponentialPremium, Variance
from sharpbounds.lp.language.quantities import functions_in, value_of
from sharpbounds.lp.language.supports import figures_of
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.sides import NoLaw, Side

from .sensitivity import Slope, slope_of
from .stated import IN_SUPPORT, Stated

# Relative errors of a bound, which set the length of a step.
_IN_FLOATS = Q(1, 2**27)
_IN_SPARSE = Q(1, 2**44)  # a large program that is not rational is not polished to the last digit
_OF_KNOTS = Q(1, 2**22)  # an outer bound rests on knots, which may move with the number
_KEPT_ENGINES = 8  # so that the two sides share those of one number


class Resolver:
    def __init__(self, engine: Engine, target: Target, sides: Sequence[Side]) -> None:
        self.engine, self.target, self.stated = engine, target, Stated(engine.support, engine.facts)
        self.sides = dict(zip((-1, 1), sides))
        self.fell_back = any(side.fell_back for side in sides)
        self.accuracy = _accuracy(engine, target)
        self._engine_at = lru_cache(_KEPT_ENGINES)(self._changed)

    def slope(self, key: Key, direction: int) -> Slope:
        def moved(step: Q) -> Q | float:
            if (side := self.solved(key, step, direction)) is None:
                return math.nan
            return direction * math.inf if side.found.bound is None else side.found.bound

        bound, scale = self.sides[direction].found.bound, self.engine.oracle.problem.scaling.scale
        return slope_of(self.stated, key, bound, moved, scale, self.accuracy)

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

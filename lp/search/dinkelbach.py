"""Dinkelbach's method for the extreme of a ratio. A distribution that beats one level gives the next.

Where a trial neither proves its level nor beats it, the search leaps outward until one is proved, and then bisects.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.clock import is_late, should_wind_up
from sharpbounds.solvers.algebra.rationals import simplest, snap

from .branching import middle
from .sides import LONG_BITS

ROUNDED_TOLERANCE = Q(1, 2**60)  # relative: for a finite program with irrational values, and the finest of any search
_CONVERGED = 2**20  # a step of fewer tolerances than this leaves an error of less than one


class _Limits(NamedTuple):
    patience: int  # attempts before the search turns to bisection, which has as many again
    leaps: int  # each squares the distance
    finest: Q  # the relative tolerance where the oracle is exact


# The method converges faster than linearly, or else halves the distance. These leaps reach 1e1200 times the size.
_FOR_PROGRAMS = _Limits(100, 13, ROUNDED_TOLERANCE)
# A rough search leaves at most a quarter of the error, so a handful are the rule. These leaps reach 1e38.
_FOR_SEARCHES = _Limits(36, 8, Q(1, 2**38))


class LevelStatus(Enum):
    """What the trial of a level shows, if it finds no ratio that beats it."""

    PROVED = auto()
    TOO_CLOSE = auto()  # the level looks like a bound, but is too close to the extreme to be proved
    UNCLEAR = auto()
    UNBOUNDED = auto()


def dinkelbach(
    attempt: Callable[[Q], Q | LevelStatus], start: Q, direction: int, size: Q, tolerance: Q, rough: bool = False
) -> Q | None:
    """The tightest level that `attempt` proves, which is also the last. None if it proves none.

    `attempt` gives a ratio that beats its level, or else its status. Some distribution has the ratio `start`. The
    tolerance is relative to the ratio, or to `size` where that is zero. If `rough`, each attempt is a whole search.
    """
    patience, most_leaps, finest = _FOR_SEARCHES if rough else _FOR_PROGRAMS
    inner, bound = start, None  # the furthest level that is not proved, and the tightest that is
    margin = Q(0)  # none at first, so that a bound which is a plain number comes out as one
    leaps, is_lost, tried_zero, bisected = 0, False, False, False
    for step in range(2 * patience + most_leaps):
        scale = abs(inner) or size
        slack, resolution = tolerance * scale, max((tolerance or finest) * scale, ROUNDED_TOLERANCE * size)
        is_hurried = step > 0 and should_wind_up()
        if bound is not None and (direction * (bound - inner) <= 2 * resolution or is_hurried):
            break
        if bound is None and (is_lost or is_hurried or step >= patience):
            if leaps == most_leaps or is_late():
                break
            level, leaps = inner + direction * size * Q(2) ** (2**leaps), leaps + 1
        elif bound is not None and (is_lost or margin > resolution or step >= patience):
            level, bisected = middle(*sorted((inner, bound))), True
        else:
            level = inner + direction * (margin or (slack if rough and inner else 0))
            if (rough and tolerance) or ((rough or tolerance) and level.height_bits() > LONG_BITS):
                level = snap(level, (slack or resolution) / 16)
            if level * inner < 0 and not tried_zero:
                level, tried_zero = Q(0), True
        found = attempt(level)
        if found is LevelStatus.UNBOUNDED:
            return None
        if found is LevelStatus.PROVED:
            bound = level
        elif isinstance(found, LevelStatus):
            inner, is_lost, margin = level, found is LevelStatus.UNCLEAR, 16 * margin or slack or resolution
        else:
            inner, is_lost, margin = found, False, slack if abs(found - level) < _CONVERGED * slack else Q(0)
    if bound is not None and bisected and not should_wind_up():
        plain = simplest(*sorted((inner, bound)))  # the limit of a ratio far out is often a plain number
        if plain != bound and attempt(plain) is LevelStatus.PROVED:
            return plain
    return bound

"""Bounds on a target over a mean. The sign of the mean is settled first; the rest is Dinkelbach's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.combinations import Ratio
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.quantities import Quantity, mean_of, value_of
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.lp.posing.mixtures import Mixture
from sharpbounds.solvers.algebra.clock import is_late, should_wind_up
from sharpbounds.solvers.algebra.rationals import simplest, snap

from .found import LONG_BITS, Found, NoChance
from .narrowing import fitting, floored, narrowed
from .oracle import Optimum, Oracle
from .ratio_search import Dinkelbach, mean_size

Search = Callable[[Quantity, Oracle, int, Q | None], Found]

_TINY = Q(1, 2**60)  # relative: any numerator above zero shows that a ratio is infinite, so ask for little
_FINEST = Q(1, 2**38)  # relative: the margin where the oracle itself is exact
_MAX_STEPS = 40  # each a rough search, which leaves at most a quarter of the error; a handful are the rule


def ratio_bound(target: Ratio, oracle: Oracle, direction: int, goal: Q | None, search: Search) -> Found:
    g = target.denominator
    ends = {side: oracle.minimize(g * side, Q(0)) for side in (1, -1)}
    sides = [side for side, end in ends.items() if end.reaches(Q(0))]
    if len(sides) == 2:
        if goal is None:
            error = NoChance(f"{target.words} is undefined: every law that fits the facts makes its denominator zero")
            error.multipliers = []
            raise error
        return Found(goal, [end.multipliers for end in ends.values()], [Q(0)])  # other means have a ratio
    if not sides and is_late() and any(end.value >= 0 for end in ends.values()):
        return Found(None)  # more time may well prove a sign
    if not sides:
        raise InputError(
            f"the denominator of {target.words} can be on either side of zero, so the ratio is not bounded as one "
            f"quantity; state its sign as a fact, as in E({g!r}) >= 0"
        )
    (side,) = sides
    law, attained = _any_positive(oracle, g * side, ends[-side])
    if law is None:
        return Found(None)
    start = Found(None, law=law, attained=attained, value=value_of(target, law))
    if isinstance(target.numerator, Expectation):
        top, bottom = target.numerator.function * side, g * side
        if _is_infinite(oracle, top * direction, bottom, law, ends[side]):
            return Found(None, unbounded=True)
        found = Dinkelbach(target, top, bottom, oracle, direction, start).run()
    else:
        found = _of_a_measure(target, oracle, direction, side, start, search)
    return replace(found, multipliers=[ends[side].multipliers, *found.multipliers], hints=[Q(side), *found.hints])


def _any_positive(oracle: Oracle, bottom: Function, greatest: Optimum) -> tuple[Mixture | None, bool]:
    law, attained = fitting(oracle, *floored(oracle, -bottom, greatest, -abs(greatest.value) - 1).realise())
    return (law, attained) if law is not None and mean_of(law, bottom) > 0 else (None, False)


def _is_infinite(oracle: Oracle, top: Function, bottom: Function, law: Mixture, smallest: Optimum) -> bool:
    """Whether laws are shown to take E top / E bottom beyond every number: as top grows, or as bottom vanishes."""
    if not oracle.exact:
        return False
    if oracle.minimize(-top).bound is None:
        held = narrowed(oracle, -bottom, -2 * mean_of(law, bottom))
        if held is not None and held.oracle.is_unbounded(-top):
            return True
    if smallest.bound is not None and smallest.bound > 0:
        return False
    size = mean_size(law, top) or Q(1)
    kept = narrowed(oracle, top, snap(size * _TINY, size * _TINY / 4))
    if kept is not None and kept.oracle.problem.program(bottom).rational and kept.oracle.minimize(bottom).value <= 0:
        return True
    return oracle.has_runaway_ratio(-top, bottom)


def _of_a_measure(target: Ratio, oracle: Oracle, direction: int, side: int, best: Found, search: Search) -> Found:
    """Each trial of a level is a whole search, for the VaR or TVaR less that multiple of the denominator."""
    assert best.value is not None
    size = abs(best.value) or Q(1)
    proved, failed, margin = Found(None), best.value, Q(0)
    for _ in range(_MAX_STEPS):
        assert best.value is not None
        slack = (2 * oracle.tolerance or _FINEST) * (abs(best.value) or size)
        level = failed + direction * (margin or (slack if oracle.tolerance and failed else 0))
        level = snap(level, slack / 16) if oracle.tolerance or level.height_bits() > LONG_BITS else level
        if proved.bound is not None:
            if abs(proved.bound - failed) <= 2 * slack:
                break
            low, high = sorted((failed, proved.bound))
            level = simplest((3 * low + high) / 4, (low + 3 * high) / 4) if margin > slack else level
        trial = search(target.excess(level), oracle, direction * side, Q(0))
        if trial.bound is not None and direction * side * trial.bound <= 0:
            proved = replace(trial, bound=level)
        elif (better := _better(target, trial, direction, level)) is not None:
            assert better.value is not None
            best, failed, margin = better, better.value, Q(0)
        else:
            failed, margin = level, max(16 * margin, slack if trial.bound is not None else size)
        if should_wind_up():
            break
    return replace(best, bound=proved.bound, multipliers=proved.multipliers, hints=proved.hints)


def _better(target: Ratio, trial: Found, direction: int, level: Q) -> Found | None:
    """The law of a trial, if its ratio is beyond the level."""
    if trial.law is None or not mean_of(trial.law, target.denominator):
        return None
    value = value_of(target, trial.law)
    return Found(None, law=trial.law, attained=trial.attained, value=value) if direction * (value - level) > 0 else None

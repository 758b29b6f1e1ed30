"""Finds one bound of a target. This file has the expectations; the risk measures register beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import singledispatch

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, outward
from sharpbounds.lp.language.measures import ExponentialPremium
from sharpbounds.lp.language.targets import Conditional, Expectation, Target
from sharpbounds.lp.posing.mixtures import Mixture
from sharpbounds.solvers.algebra.rationals import snap

from .oracle import Optimum, Oracle

FINEST = Q(1, 2**62)  # a tolerance far below the rounding of a float
_DIVERGED = 2**70  # a ratio that has grown this many times over is taken as unbounded


@dataclass
class Found:
    """One bound, the multipliers for each of the target's claims, and a law that comes close."""

    bound: Q | None  # None is infinite
    multipliers: list[list[Q]] = field(default_factory=list)
    hints: list[Q] = field(default_factory=list)
    law: Mixture | None = None
    attained: bool = False
    value: Q | None = None  # of the target under the law, where it is already known
    tight: bool = False  # the law is already known to come within rounding of the bound

    def rounded(self, direction: int) -> float:
        """The bound as a float, rounded outward."""
        return direction * math.inf if self.bound is None else outward(self.bound, direction)


class NoChance(InputError):
    """No law gives the condition of a target any probability, as the multipliers show."""

    multipliers: list[Q]


@singledispatch
def search(target: Target, oracle: Oracle, direction: int) -> Found:
    """The lower (-1) or upper (+1) bound."""
    raise InputError(f"{target!r} cannot be bounded")


def witnessed(found: Found, optimum: Optimum) -> Found:
    law, attained = optimum.realise()
    return replace(found, law=law, attained=attained)


def shortened(t: Q, oracle: Oracle) -> Q:
    """Fewer digits, where the search cannot be exact anyway."""
    return snap(t, oracle.problem.scaling.scale / 2**45) if oracle.tolerance and t.height_bits() > 100 else t


@search.register
def _expectation(target: Expectation, oracle: Oracle, direction: int) -> Found:
    best = oracle.minimize(-target.function if direction > 0 else target.function)
    if best.bound is None:
        return Found(None)
    found = witnessed(Found(-direction * best.bound, [best.multipliers]), best)
    found.tight = found.attained and best.value - best.bound <= abs(best.value) * 4 * FINEST + FINEST**2
    found.value = -direction * best.value if found.law is best.limit else None
    return found


@search.register
def _exponential_premium(target: ExponentialPremium, oracle: Oracle, direction: int) -> Found:
    found = search(Expectation(target.function), oracle, direction)
    if found.bound is None:
        return found
    bound = target.premium(found.bound, direction)
    return replace(found, bound=bound, value=None, multipliers=found.multipliers if direction > 0 or bound > 0 else [])


@search.register
def _conditional(target: Conditional, oracle: Oracle, direction: int) -> Found:
    """Dinkelbach's method: a law that beats one level of the ratio gives the next level to try."""
    best = oracle.minimize(-target.given)
    law, _ = best.realise()
    if law is None or not law._expect(target.given):
        error = NoChance(f"{target!r} is undefined: no law that fits the facts gives {target.given!r} any probability")
        error.multipliers = best.multipliers
        raise error
    found = witnessed(Found(None), best)
    ratio = target._value(law)
    size = abs(ratio) + law._expect(abs(target.function * target.given)) / law._expect(target.given) or Q(1)
    tolerance, improved = oracle.tolerance / 2**12, None
    if not oracle.problem.program(target.excess(Q(0))).rational:
        tolerance = tolerance or Q(1, 2**60)
    margin = Q(0)  # none at first, so that a bound which is a plain number comes out as one
    for _ in range(300):
        level = ratio + direction * margin
        trial = oracle.minimize(target.excess(level) * -direction, goal=Q(0))
        if trial.reaches(Q(0)):
            found = replace(found, bound=level, multipliers=[trial.multipliers])
            found = found if improved is None else witnessed(found, improved)
            slack = (abs(level) or size) / 2**36
            if (
                found.law is None
                or not found.law._expect(target.given)
                or abs(target._value(found.law) - level) > slack
            ):
                # Near a limit there may be optima with other ratios. Any law that beats this level is close enough.
                return witnessed(found, oracle.minimize(target.excess(level - direction * slack) * -direction))
            return found
        chance = trial.limit._expect(target.given)
        if trial.value >= 0 and trial.bound is not None:  # true, but too close to prove
            margin = 16 * margin or (tolerance or Q(1, 2**60)) * (abs(ratio) or size)
        elif trial.bound is None or not chance or abs(ratio) > _DIVERGED * size:
            break
        else:
            step = -trial.value / chance
            ratio, improved = level + direction * step, trial
            slack = tolerance * (abs(ratio) or size)
            margin = slack if step < 2**20 * slack else Q(0)
            if slack and ratio.height_bits() > 128:
                ratio = snap(ratio, slack / 16)
    return Found(None)

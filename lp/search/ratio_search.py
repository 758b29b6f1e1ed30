"""Bounds on a conditional mean, which is a ratio of two expectations."""

from __future__ import annotations

from dataclasses import replace

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.quantities import mean_of, value_of
from sharpbounds.lp.language.targets import Conditional
from sharpbounds.solvers.algebra.rationals import snap

from .found import Found, NoChance, witnessed
from .oracle import Oracle

_DIVERGED = 2**70  # a ratio that has grown this many times over is taken as unbounded


def conditional_bound(target: Conditional, oracle: Oracle, direction: int) -> Found:
    """Dinkelbach's method: a law that beats one level of the ratio gives the next level to try."""
    best = oracle.minimize(-target.given)
    law, _ = best.realise()
    if law is None or not mean_of(law, target.given):
        error = NoChance(f"{target!r} is undefined: no law that fits the facts gives {target.given!r} any probability")
        error.multipliers = best.multipliers
        raise error
    found = witnessed(Found(None), best)
    ratio = value_of(target, law)
    size = abs(ratio) + mean_of(law, abs(target.function * target.given)) / mean_of(law, target.given) or Q(1)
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
                or not mean_of(found.law, target.given)
                or abs(value_of(target, found.law) - level) > slack
            ):
                # Near a limit there may be optima with other ratios. Any law that beats this level is close enough.
                return witnessed(found, oracle.minimize(target.excess(level - direction * slack) * -direction))
            return found
        chance = mean_of(trial.limit, target.given)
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

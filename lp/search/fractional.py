"""Bounds on a ratio, such as a conditional mean or a TVaR over a mean, by Dinkelbach's method.

The sign of the denominator is settled first. A level is a bound once the mean excess over it is proved to have one
sign, and a law that beats it gives the next level.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.combinations import Ratio
from sharpbounds.lp.language.functions import Event, Function, opaques
from sharpbounds.lp.language.quantities import Quantity, mean_of, value_of
from sharpbounds.lp.language.targets import Conditional, Expectation
from sharpbounds.solvers.algebra.clock import is_late
from sharpbounds.solvers.algebra.rationals import snap
from sharpbounds.solvers.program import RAY

from .dinkelbach import ROUNDED_TOLERANCE, LevelStatus, dinkelbach
from .narrowing import fitting, floored
from .oracle import Optimum, Oracle
from .sides import FINEST, Found, NoChance

Search = Callable[[Quantity, Oracle, int, Q | None], Found]

_TOLERANCE_SHARE = Q(1, 2**12)  # of the oracle's: a level is proved in one program, so it can be much closer
_CLOSE_ENOUGH = Q(1, 2**36)  # relative: 1.5e-11, between the ratio of a law and the bound
_TINY = Q(1, 2**60)  # relative: any numerator above zero shows that a ratio is infinite, so ask for little


def conditional_bound(target: Conditional, oracle: Oracle, direction: int) -> Found:
    likeliest = oracle.minimize(-target.given)
    if likeliest.reaches(Q(0)):
        error = NoChance(f"{target!r} is undefined: no law that fits the facts gives {target.given!r} any probability")
        error.multipliers = likeliest.multipliers
        raise error
    law, attained = likeliest.realise()
    if law is None or not mean_of(law, target.given):
        return Found(None)
    if oracle.has_runaway_ratio(target.excess(Q(0)) * -direction, target.given):
        return Found(None, unbounded=True)
    start = Found(None, law=law, attained=attained)
    return _RatioOfMeans(target, target.excess(Q(0)), target.given, oracle, direction, start).run()


def mean_size(law: Mixture, f: Function) -> Q:
    """E|f|, as a scale for tolerances. Where a Python function changes sign is not known, so |E f| then stands in."""
    return abs(mean_of(law, f if opaques(f) else abs(f)))


class _RatioOfMeans:
    def __init__(
        self, target: Quantity, top: Function, bottom: Function, oracle: Oracle, direction: int, start: Found
    ) -> None:
        """The target is E top / E bottom. No law makes E bottom negative, and that of `start` makes it positive."""
        law = start.law
        assert law is not None
        self.target, self.top, self.bottom, self.oracle, self.direction = target, top, bottom, oracle, direction
        self.is_chance = isinstance(bottom, Event)  # then mass that vanishes on its way to infinity adds nothing to it
        self.start = value_of(target, law)
        self.witness = replace(start, value=self.start)
        self.best: Optimum | None = None  # the limit of the distributions with the furthest ratio, once start is beaten
        self.proof: Optimum | None = None  # of the last level that was proved
        self.is_unbounded = False
        self.weight = mean_of(law, bottom)
        self.size = abs(self.start) + mean_size(law, top) / self.weight or Q(1)

    def run(self) -> Found:
        tolerance = self.oracle.tolerance * _TOLERANCE_SHARE
        if not tolerance and not all(map(self.oracle.is_rational, (self.top, self.bottom))):
            tolerance = ROUNDED_TOLERANCE
        bound = dinkelbach(self._attempt, self.start, self.direction, self.size, tolerance)
        if bound is None or self.proof is None:
            return Found(None, unbounded=True) if self.is_unbounded else replace(self.witness, value=None)
        return self._witnessed(bound, self.proof)

    def _attempt(self, level: Q) -> Q | LevelStatus:
        trial = self.oracle.minimize(self._shortfall(level), goal=Q(0))
        if trial.reaches(Q(0)):
            self.proof = trial
            return LevelStatus.PROVED
        if trial.value >= 0 and trial.bound is not None:
            return LevelStatus.TOO_CLOSE
        if trial.value < 0 and (self.is_chance or trial.bound is not None) and (chance := self._chance(level, trial)):
            self.best = trial
            if trial.bound is not None:
                return level - self.direction * trial.value / chance
        self.is_unbounded = self.is_chance and self.proof is None and self._escapes(level, trial)
        return LevelStatus.UNBOUNDED if self.is_unbounded else LevelStatus.UNCLEAR

    def _shortfall(self, level: Q) -> Function:
        """Its mean is negative for a law whose ratio is further out than the level."""
        return (self.top - self.bottom * level) * -self.direction

    def _chance(self, level: Q, trial: Optimum) -> Q:
        """The denominator, counting what has gone to infinity."""
        columns = trial.solution.atoms() if trial.solution is not None else []
        if not self.is_chance and any(abs(column.side) >= RAY for column, _ in columns):
            law = trial.realise()[0]  # which may fall short of the limit, so its own excess must give the step
            excess = law and mean_of(law, self._shortfall(level))
            return mean_of(law, self.bottom) * trial.value / excess if law and excess and excess < 0 else Q(0)
        return mean_of(trial.limit, self.bottom) + self.oracle.escaped_mean(self.bottom, trial)

    def _escapes(self, level: Q, trial: Optimum) -> bool:
        """Whether the excess is unbounded, or is carried by mass that vanishes on its way to infinity."""
        if trial.bound is None:
            return self.oracle.is_unbounded(self._shortfall(level))
        law = trial.realise()[0]
        return law is not None and mean_of(law, self._shortfall(level)) < trial.value / 2

    def _witnessed(self, level: Q, proof: Optimum) -> Found:
        if self.best is not None:
            self._offer(self.best)
        slack = (abs(level) or self.size) * _CLOSE_ENOUGH
        assert self.witness.value is not None
        if abs(self.witness.value - level) > slack:
            # Near a limit there may be optima with other ratios. Any law that beats this level is close enough.
            closer = self._shortfall(level - self.direction * slack)
            optimum = self.oracle.minimize(closer, tolerance=FINEST**2, near=proof)
            self._offer(floored(self.oracle, closer, optimum, -self.size * self.weight))
            self.witness.attained = False
        return replace(self.witness, bound=level, multipliers=[proof.multipliers])

    def _offer(self, optimum: Optimum) -> None:
        """Keeps the law of an optimum, if it gives the condition a chance and has the furthest ratio yet."""
        law, attained = optimum.realise()
        if law is not None and mean_of(law, self.bottom):
            value = value_of(self.target, law)
            assert self.witness.value is not None
            if self.direction * (value - self.witness.value) >= 0:
                self.witness = Found(None, law=law, attained=attained, value=value)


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
        found = _RatioOfMeans(target, top, bottom, oracle, direction, start).run()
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
        held = oracle.narrowed(-bottom, -2 * mean_of(law, bottom))
        if held is not None and held.oracle.is_unbounded(-top):
            return True
    if smallest.bound is not None and smallest.bound > 0:
        return False
    size = mean_size(law, top) or Q(1)
    kept = oracle.narrowed(top, snap(size * _TINY, size * _TINY / 4))
    if kept is not None and kept.oracle.is_rational(bottom) and kept.oracle.minimize(bottom).value <= 0:
        return True
    return oracle.has_runaway_ratio(-top, bottom)


def _of_a_measure(target: Ratio, oracle: Oracle, direction: int, side: int, best: Found, search: Search) -> Found:
    """Each trial of a level is a whole search, for the VaR or TVaR less that multiple of the denominator."""
    proof = Found(None)

    def attempt(level: Q) -> Q | LevelStatus:
        nonlocal best, proof
        trial = search(target.excess(level), oracle, direction * side, Q(0))
        if trial.bound is not None and direction * side * trial.bound <= 0:
            proof = trial
            return LevelStatus.PROVED
        if trial.law is not None and mean_of(trial.law, target.denominator):
            ratio = value_of(target, trial.law)
            if direction * (ratio - level) > 0:
                best = Found(None, law=trial.law, attained=trial.attained, value=ratio)
                return ratio
        return LevelStatus.UNCLEAR if trial.bound is None else LevelStatus.TOO_CLOSE

    assert best.value is not None
    bound = dinkelbach(attempt, best.value, direction, abs(best.value) or Q(1), 2 * oracle.tolerance, rough=True)
    return replace(best, bound=bound, multipliers=proof.multipliers, hints=proof.hints)

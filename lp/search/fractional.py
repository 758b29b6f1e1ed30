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
from sharpbounds.solvers.algebra.clock import is_late, should_wind_up
from sharpbounds.solvers.algebra.rationals import simplest, snap
from sharpbounds.solvers.program import RAY

from .branching import middle
from .narrowing import fitting, floored, narrowed
from .oracle import Optimum, Oracle
from .sides import FINEST, LONG_BITS, Found, NoChance

_MAX_STEPS = 100  # the method converges faster than linearly, or else halves the distance, which this allows for
_TOLERANCE_SHARE = Q(1, 2**12)  # of the oracle's: a level is proved in one program, so it can be much closer
_ROUNDED_TOLERANCE = Q(1, 2**60)  # for a finite program with irrational values
_CONVERGED = 2**20  # a step of fewer tolerances than this leaves an error of less than one
_MAX_LEAPS = 13  # each squares the distance, as far as 1e2400 times the size of the ratio
_CLOSE_ENOUGH = Q(1, 2**36)  # relative: 1.5e-11, between the ratio of a law and the bound
Search = Callable[[Quantity, Oracle, int, Q | None], Found]

_TINY = Q(1, 2**60)  # relative: any numerator above zero shows that a ratio is infinite, so ask for little
_FINEST = Q(1, 2**38)  # relative: the margin where the oracle itself is exact
_MAX_SEARCHES = 40  # each a rough search, which leaves at most a quarter of the error; a handful are the rule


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
    return Dinkelbach(target, target.excess(Q(0)), target.given, oracle, direction, start).run()


def mean_size(law: Mixture, f: Function) -> Q:
    """E|f|, as a scale for tolerances. Where a Python function changes sign is not known, so |E f| then stands in."""
    return abs(mean_of(law, f if opaques(f) else abs(f)))


class Dinkelbach:
    def __init__(
        self, target: Quantity, top: Function, bottom: Function, oracle: Oracle, direction: int, start: Found
    ) -> None:
        """The target is E top / E bottom. No law makes E bottom negative, and that of `start` makes it positive."""
        law = start.law
        assert law is not None
        self.target, self.top, self.bottom, self.oracle, self.direction = target, top, bottom, oracle, direction
        self.is_chance = isinstance(bottom, Event)  # then mass that vanishes on its way to infinity adds nothing to it
        self.ratio = value_of(target, law)  # the furthest out that laws are known to come near
        self.best: Optimum | None = None  # their limit, once the first law is beaten
        self.witness = replace(start, value=self.ratio)
        self.weight = mean_of(law, bottom)
        typical = mean_size(law, top) / self.weight
        self.size = abs(self.ratio) + typical or Q(1)
        self.tolerance = oracle.tolerance * _TOLERANCE_SHARE
        if not self.tolerance and not all(oracle.problem.program(f).rational for f in (top, bottom)):
            self.tolerance = _ROUNDED_TOLERANCE

    def run(self) -> Found:
        margin = Q(0)  # none at first, so that a bound which is a plain number comes out as one
        tried_zero = False
        for _ in range(_MAX_STEPS):
            level = self.ratio + self.direction * margin
            if level * self.ratio < 0 and not tried_zero:
                level, tried_zero = Q(0), True
            trial = self._trial(level)
            if trial.reaches(Q(0)):
                return self._witnessed(level, trial)
            step = self._advance(level, trial)
            if step is not None:
                margin = self._slack() if step < _CONVERGED * self._slack() else Q(0)
            elif trial.value >= 0 and trial.bound is not None:  # true, but too close to prove
                margin = 16 * margin or self._slack() or _ROUNDED_TOLERANCE * self.size
            elif self.is_chance and self._escapes(level, trial):
                return Found(None, unbounded=True)
            else:
                break
            if should_wind_up():
                break
        return self._bisected()

    def _shortfall(self, level: Q) -> Function:
        """Its mean is negative for a law whose ratio is further out than the level."""
        return (self.top - self.bottom * level) * -self.direction

    def _trial(self, level: Q) -> Optimum:
        return self.oracle.minimize(self._shortfall(level), goal=Q(0))

    def _slack(self) -> Q:
        return self.tolerance * (abs(self.ratio) or self.size)

    def _advance(self, level: Q, trial: Optimum) -> Q | None:
        """Takes the ratio of a trial that beat the level, and returns by how much it did."""
        if not self.is_chance and trial.bound is None:
            return None
        chance = self._chance(level, trial)
        if trial.value >= 0 or not chance:
            return None
        step = -trial.value / chance
        self.ratio, self.best = level + self.direction * step, trial
        if self.tolerance and self.ratio.height_bits() > LONG_BITS:
            self.ratio = snap(self.ratio, self._slack() / 16)
        return None if trial.bound is None else step

    def _chance(self, level: Q, trial: Optimum) -> Q:
        """The denominator, counting what has gone to infinity."""
        columns = trial.solution.atoms() if trial.solution is not None else []
        if not self.is_chance and any(abs(column.side) >= RAY for column, _ in columns):
            law = trial.realise()[0]  # which may fall short of the limit, so its own excess must give the step
            excess = law and mean_of(law, self._shortfall(level))
            return mean_of(law, self.bottom) * trial.value / excess if law and excess and excess < 0 else Q(0)
        chance = mean_of(trial.limit, self.bottom)
        rays = [(column, mass) for column, mass in columns if abs(column.side) >= RAY and 0 in column.vector]
        gone = [ray for ray in rays if self.oracle.problem.families[ray[0].family].escapes]  # the limit has the rest
        program = self.oracle.problem.program(self.bottom) if gone else None
        for column, mass in gone:
            limit = program and program.find(column.family, column.at, column.side)
            chance += limit.cost * mass * column.vector[0] / limit.vector[0] if limit and 0 in limit.vector else 0
        return chance

    def _escapes(self, level: Q, trial: Optimum) -> bool:
        """Whether the excess is unbounded, or is carried by mass that vanishes on its way to infinity."""
        if trial.bound is None:
            return self.oracle.is_unbounded(self._shortfall(level))
        law = trial.realise()[0]
        return law is not None and mean_of(law, self._shortfall(level)) < trial.value / 2

    def _bisected(self) -> Found:
        """The fallback: leap outward until a level is proved, then close in on it."""
        leaps = (self.ratio + self.direction * self.size * Q(2) ** (2**k) for k in range(_MAX_LEAPS) if not is_late())
        trials = ((level, self._trial(level)) for level in leaps)
        bound, proof = next(((level, trial) for level, trial in trials if trial.reaches(Q(0))), (None, None))
        if bound is None or proof is None:
            return replace(self.witness, value=None)
        inner = self.ratio
        for _ in range(_MAX_STEPS):
            if abs(bound - inner) <= max(self._slack(), _ROUNDED_TOLERANCE * self.size) or should_wind_up():
                break
            level = middle(*sorted((inner, bound)))
            trial = self._trial(level)
            if trial.reaches(Q(0)):
                bound, proof = level, trial
            else:
                inner = level if self._advance(level, trial) is None else self.ratio
        plain = simplest(*sorted((inner, bound)))  # the limit of a ratio far out is often a plain number
        if plain != bound and not should_wind_up() and (trial := self._trial(plain)).reaches(Q(0)):
            bound, proof = plain, trial
        return self._witnessed(bound, proof)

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
    for _ in range(_MAX_SEARCHES):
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

"""The exact bounds of a sum on one lattice, each from a few solves of the program over joint laws."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Q, outward, text, to_float
from sharpbounds.lp.formulation.joint import MAX_ROWS, JointProgram, Marginal, lattice_of, posed_marginal
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import Fact, check_facts
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.quantities import inequalities_for, value_of
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.solvers.algebra.clock import should_wind_up

from .master import FEW_ROWS, PathMaster, PathOptimum
from .totals import End, Total

_CLEAR = 1e-6  # a probability in floats that misses a level by this much surely misses it
_HEAVY_SOLVES = 40  # for the least TVaR, after which its bound stands as it is
_GAP = Q(1, 2**45)  # relative: a search for the least TVaR that has come this close is done


def joint_of(risks: Sequence[Marginal | None], facts: Sequence[Fact]) -> JointProgram | None:
    """None unless every risk is listed, and the program is within the limits."""
    listed = [risk for risk in risks if risk is not None]
    if len(listed) < len(risks) or sum(len(risk.rhs) for risk in listed) > MAX_ROWS:
        return None
    if (lattice := lattice_of(listed)) is None:
        return None
    check_facts(facts, lattice.span)
    total = posed_marginal(Problem(lattice, facts, linked=False))
    joint = None if total is None else JointProgram(listed, lattice, total)
    return joint if joint is not None and len(joint.rhs) <= MAX_ROWS else None


class LatticeSearch:
    """Raises NoLaw, when asked, if no joint law fits."""

    def __init__(self, joint: JointProgram, names: Sequence[str]) -> None:
        self.joint, self.names, self.support = joint, names, joint.lattice
        self.is_heavy = len(joint.rhs) > FEW_ROWS  # each solve takes from tenths of a second to seconds

    @cached_property
    def master(self) -> PathMaster:
        return PathMaster(self.joint)

    def end(self, target: Target, direction: int, outer: float | None = None) -> End:
        """`outer` is a bound that is already known, and likely to be close."""
        if isinstance(target, Expectation):
            best = self.master.solve(self._costs(target.function * -direction))
            return self._end(target, direction, -direction * best.bound, [best.multipliers], best)
        if isinstance(target, VaR):
            return self._quantile(target, direction, outer)
        assert isinstance(target, TVaR)
        return self._most_tail_value(target) if direction > 0 else self._least_tail_value(target)

    def _costs(self, f: Function) -> list[Q]:
        values = self.joint.values(f)
        return [values[place] for place in self.joint.places[-1].tolist()]

    def _quantile(self, target: VaR, direction: int, outer: float | None) -> End:
        """Bisects in floats for the first total whose claim holds, from the inside out. Ties are decided exactly."""
        totals, places = self.joint.totals[::direction], self.joint.places[-1]
        ranks = places if direction > 0 else len(totals) - 1 - places
        (claim,) = inequalities_for(target, direction, totals[0])

        def solved(index: int) -> PathOptimum:
            return self.master.solve([Q(int(inside)) for inside in ranks <= index], claim.least)

        def shows(bound: Any, least: Any) -> bool:
            return bool(bound > least if claim.strict else bound >= least)

        least, beaten = to_float(claim.least), np.zeros(len(totals), dtype=bool)

        def holds(index: int) -> bool:
            if beaten[index]:
                return False
            estimate = self.master.estimate((ranks <= index).astype(float), least)
            if estimate is None:
                return shows(solved(index).bound, claim.least)
            if (masses := self.master.totals()) is not None:  # one law can refute the claims of many totals
                beaten[np.cumsum(masses[::direction]) < least - _CLEAR] = True
            return estimate > least

        first, last, stride = 0, len(totals) - 1, 1
        if outer is not None:
            last = min(bisect_left(totals, direction * outer, key=lambda x: direction * to_float(x)), last)
            while (first := max(last - stride + 1, 0)) and not should_wind_up() and holds(first - 1):
                last, stride = first - 1, 4 * stride
        index = bisect_left(range(last), True, first, key=lambda index: should_wind_up() or holds(index))
        inner, proof, stride = solved(index - 1), solved(index), 1
        while not shows(proof.bound, claim.least):  # floats misled the search, or it was cut short
            index = len(totals) - 1 if should_wind_up() else min(index + stride, len(totals) - 1)
            inner, proof, stride = proof, solved(index), 2 * stride
        return self._end(target, direction, totals[index], [proof.multipliers], inner)

    def _most_tail_value(self, target: TVaR) -> End:
        """One program, in which each total is in the tail or not. The multiplier of the tail's mass gives the VaR."""
        *risks, total = self.joint.stages
        tail, row = 1 - target.level, len(total.rhs)
        vectors = total.vectors + [vector | {row: Q(1)} for vector in total.vectors]
        doubled = JointProgram(
            risks, self.joint.lattice, Marginal(total.amounts * 2, vectors, [*total.rhs, tail], total.others)
        )
        best = PathMaster(doubled).solve([Q(0)] * len(total.amounts) + [-s / tail for s in total.amounts])
        *multipliers, last = best.multipliers
        t = -last * tail
        least = self.joint.least_mean(
            self.joint.priced(multipliers).floors, self.joint.values(-TailLoss(target.level).at(t))
        )
        assert least is not None
        law = [((*path[:-1], path[-1] % len(total.amounts)), mass) for path, mass in best.law]
        return self._end(target, 1, -least, [multipliers], best._replace(law=law), [t])

    def _least_tail_value(self, target: TVaR) -> End:
        """The least over totals t of a least mean loss. The multipliers for one t bound every other as well."""
        joint, loss = self.joint, TailLoss(target.level)
        bounds, tried, proofs = list(joint.totals), set[int](), []
        best, value, place = None, None, 0
        while place not in tried and (not self.is_heavy or len(tried) < _HEAVY_SOLVES):
            tried.add(place)
            found = self.master.solve(self._costs(loss.at(joint.totals[place])))
            law = self._law(found)
            if value is None or value_of(target, law) < value:
                best, value = found, value_of(target, law)
            proofs.append(found.multipliers)
            bounds = list(map(max, bounds, joint.least_losses(found.floors, loss.tail)))
            least = min(bounds)
            if value - least <= abs(value) * _GAP or should_wind_up():
                break
            place = bounds.index(least)
        assert best is not None
        return self._end(target, -1, least, proofs, best)

    def _law(self, optimum: PathOptimum) -> Total:
        stages = self.joint.stages
        amounts = [[to_float(stage.amounts[atom]) for stage, atom in zip(stages, path[:-1])] for path, _ in optimum.law]
        totals = [stages[-1].amounts[path[-1]] for path, _ in optimum.law]
        return Total(self.names, np.array(amounts), [mass for _, mass in optimum.law], totals)

    def _end(
        self,
        target: Target,
        direction: int,
        bound: Q,
        multipliers: list[list[Q]],
        inner: PathOptimum,
        hints: Sequence[Q] = (),
    ) -> End:
        law, rounded = self._law(inner), outward(bound, direction)
        value = value_of(target, law)
        proof = {
            "bound": rounded if math.isfinite(rounded) else text(None, direction),
            "exact": str(bound),
            "hints": [str(hint) for hint in hints],
            "multipliers": [[str(y) for y in some] for some in multipliers],
            "law": [{"atoms": list(path), "mass": str(mass)} for path, mass in inner.law],
            "others": [str(mass) for mass in inner.others],
        }
        return End(rounded, proof, law, rounded if value == bound else to_float(value), value == bound)

"""The exact bounds of a sum on one lattice. Its joint distributions are an oracle, so the shared searches serve it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, text, to_float
from sharpbounds.lp.formulation.joint import MAX_ROWS, JointProgram, Marginal, lattice_of, posed_marginal
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import Fact, check_facts
from sharpbounds.lp.language.functions import Function, constant
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.quantities import mean_of, value_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.results.outcome import Outcome
from sharpbounds.lp.search.oracle import Narrowed, Optimum, Oracle
from sharpbounds.lp.search.searches import search
from sharpbounds.lp.search.sides import NoLaw
from sharpbounds.solvers.algebra.clock import OutOfTime
from sharpbounds.solvers.algebra.rationals import to_floats

from .master import FEW_ROWS, Path, PathMaster, PathOptimum
from .totals import Total

_CLEAR = 1e-6  # of the largest cost: a mean in floats that misses a goal by this much surely misses it
_KEPT = 16  # estimates, which is as many as one bisection makes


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
    """Bounds any target of the total. Raises NoLaw, when asked, if no joint distribution fits."""

    def __init__(self, joint: JointProgram, names: Sequence[str]) -> None:
        self.joint, self.names, self.support = joint, names, joint.lattice
        self.oracle = JointOracle(joint)
        self.is_heavy = self.oracle.is_sparse  # each solve takes from tenths of a second to seconds

    def end(self, target: Target, direction: int, outer: float | None = None) -> Outcome:
        """`outer` is a bound that is already known, and likely to be close."""
        found = search(target, self.oracle, direction, guess=outer)
        rounded = found.rounded(direction)
        proof: dict[str, Any] = {"bound": rounded if math.isfinite(rounded) else text(None, direction)}
        if found.bound is None:
            return Outcome(rounded, proof, value=rounded if found.unbounded else None)
        witness = found.law or self.oracle.any_law().limit
        assert isinstance(witness, JointMixture)
        proof |= {
            "exact": str(found.bound),
            "hints": [str(hint) for hint in found.hints],
            "multipliers": [[str(y) for y in multipliers[1:]] for multipliers in found.multipliers],
            "law": [{"atoms": list(path), "mass": str(mass)} for path, mass in witness.outcomes],
            "others": [str(mass) for mass in witness.others],
        }
        value = value_of(target, witness)
        attained = value == found.bound
        return Outcome(rounded, proof, witness.shown(self.names), rounded if attained else to_float(value), attained)


class JointMixture(Mixture):
    """The distribution of a total, with the mass on each path of the joint program and on each of its `others`."""

    def __init__(self, joint: JointProgram, outcomes: Sequence[tuple[Path, Q]], others: Sequence[Q]) -> None:
        span, totals = joint.lattice.span, joint.stages[-1].amounts
        super().__init__(span, [Atoms(span)], [Part(0, totals[path[-1]], mass) for path, mass in outcomes])
        self.joint, self.outcomes, self.others = joint, outcomes, others

    def blended(self, other: Mixture, share: Q) -> JointMixture:
        assert isinstance(other, JointMixture)
        masses: dict[Path, Q] = {}
        for outcomes, weight in ((self.outcomes, share), (other.outcomes, 1 - share)):
            for path, mass in outcomes if weight else ():
                masses[path] = masses.get(path, Q(0)) + weight * mass
        others = [share * mine + (1 - share) * theirs for mine, theirs in zip(self.others, other.others)]
        return JointMixture(self.joint, list(masses.items()), others)

    def shown(self, names: Sequence[str]) -> Total:
        risks = self.joint.stages[:-1]
        amounts = [[to_float(risk.amounts[atom]) for risk, atom in zip(risks, path)] for path, _ in self.outcomes]
        return Total(names, np.array(amounts), [part.mass for part in self.parts], [part.at for part in self.parts])


class LatticeOracle(Oracle):
    """What the oracles of a joint program have in common."""

    can_estimate = True

    def __init__(self, joint: JointProgram) -> None:
        low, high = joint.totals[0], joint.totals[-1]
        scale = (high - low) / 4 or Q(1)
        super().__init__(joint.lattice.span, (low + high) / 2, scale, scale / 2**10 if low < 0 else Q(0))
        self.joint = joint

    def any_law(self) -> Optimum:
        return self.minimize(constant(Q(0)))


@dataclass
class _JointOptimum(Optimum):
    floors: Sequence[Q | None] | None = None  # what its multipliers prove, as in `Priced`


class JointOracle(LatticeOracle):
    """Solves the joint program exactly.

    The recursion that prices paths allows for a total mass of one by itself. So the first multiplier, which searches
    take for that of the mass, belongs to no row, and a certificate leaves it out.
    """

    exact = True

    def __init__(self, joint: JointProgram, whole: JointProgram | None = None) -> None:
        """If `joint` has rows that a search added, the witnesses are given as those of the `whole` program."""
        super().__init__(joint)
        self.whole, self.is_sparse = whole or joint, len(joint.rhs) > FEW_ROWS
        self._latest: Optimum | None = None
        self._estimated = deque[Floats](maxlen=_KEPT)  # distributions in floats; one can refute many goals

    @cached_property
    def master(self) -> PathMaster:
        return PathMaster(self.joint)

    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        costs = self.joint.values(f)
        # The master also stops once it refutes a goal, but a search then wants the optimum.
        is_refuted = goal is not None and self._estimate(costs, goal) is False
        return self._solve(f, costs, None if is_refuted else goal)

    def decide(self, f: Function, goal: Q) -> Optimum:
        return self._solve(f, self.joint.values(f), goal)

    def _solve(self, f: Function, costs: Sequence[Q], goal: Q | None) -> Optimum:
        try:
            self._latest = self._optimum(self.master.solve(costs, goal))
        except OutOfTime:  # a search keeps what it has proved so far if it gets an answer, however weak
            if self._latest is None:
                raise
            value, zeros = mean_of(self._latest.limit, f), [Q(0)] * len(self._latest.multipliers)
            return _JointOptimum(value, min(costs), zeros, self._latest.limit, self._latest.realise)
        return self._latest

    def any_law(self) -> Optimum:
        return self._latest or super().any_law()

    def narrowed(self, f: Function, least: Q) -> Narrowed | None:
        oracle = JointOracle(self.joint.with_row(self.joint.values(f), least, at_least=True), self.whole)
        try:
            oracle.any_law()
        except (NoLaw, OutOfTime):
            return None
        return Narrowed(oracle, -1)

    def estimate(self, f: Function, goal: Q) -> bool | None:
        return self._estimate(self.joint.values(f), goal)

    def _estimate(self, costs: Sequence[Q], goal: Q) -> bool | None:
        rough, level = np.array(to_floats(costs)), to_float(goal)
        if any(rough @ masses < level - _CLEAR * abs(rough).max() for masses in self._estimated):
            return False
        if (least := self.master.estimate(rough, level)) is None:
            return None
        if (masses := self.master.totals()) is not None:
            self._estimated.append(masses[self.joint.places[-1]])
        return least > level

    def minimize_in_parts(self, body: Function, tail: Function, share: Q, goal: Q | None) -> Optimum | None:
        atoms = len(self.joint.stages[-1].amounts)
        doubled = self.joint.with_row([Q(0)] * atoms + [Q(1)] * atoms, share)
        try:
            return self._optimum(PathMaster(doubled).solve(self.joint.values(body) + self.joint.values(tail)))
        except OutOfTime:
            return None

    def proved_by(self, f: Function, multipliers: list[Q]) -> Q | None:
        rows = multipliers[1:]
        return self.joint.least_mean(self.joint.priced(rows).floors, f) if self.joint.admits(rows) else None

    def loss_floors(self, loss: TailLoss, optimum: Optimum | None) -> list[tuple[Q, Q]]:
        return self.joint.least_losses(optimum.floors if isinstance(optimum, _JointOptimum) else None, loss)

    def _optimum(self, found: PathOptimum) -> Optimum:
        """Copies of an atom of the total are that atom, and the slacks of added rows are left out."""
        atoms = len(self.whole.stages[-1].amounts)
        outcomes = [((*path[:-1], path[-1] % atoms), mass) for path, mass in found.law]
        law = JointMixture(self.whole, outcomes, found.others[: len(self.whole.others)])
        multipliers = [Q(0), *found.multipliers]
        return _JointOptimum(found.value, found.bound, multipliers, law, lambda *_: (law, True), floors=found.floors)

"""Bounds on a VaR plus a mean, by branch and bound over the VaR. `QuantileSum.claims` lists what it must prove.

All is turned so that q + E h is to be greatest. The laws with q above t meet one more linear constraint, and its
multiplier is the weight of the term. Nodes hold the negated bound, since `cover` looks for the least.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.measures import Quantile
from sharpbounds.lp.language.quantile_sums import QuantileSum
from sharpbounds.lp.language.quantities import mean_of, value_of
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.rationals import snap

from .branching import Node, cover, least, middle
from .loss_search import lowered
from .narrowing import SLIVER, fitting
from .oracle import Optimum, Oracle
from .quantile_search import QuantileSearch
from .sides import ROUGH_SHARE, Found
from .values import Values, rises

_FINEST = Q(1, 2**38)  # relative: even on a lattice an upper bound may only be approached, so no search is exact
_NARROWEST = _FINEST / 2**6  # relative: a node that still falls short lacks a witness, which no cut will give it
_SLIVER_IN_FLOATS = Q(1, 2**22)  # as SLIVER, but past the errors of a solver in floats
_MAX_RAISES, _RAISE = 12, 16  # of a weight that the narrowed program could not tell
_MAX_STEPS_OUT, _GROWTH = 8, 16  # of the last cut, where the VaR has no bound
_ROOM = Q(1, 64)  # of the part that is left open: room to round a cut to a short number


class _Proof(NamedTuple):
    hints: list[Q]
    multipliers: list[list[Q]]


class _Probe(NamedTuple):
    """The greatest mean of h, among the laws that could have their q at or above some point."""

    value: Q
    weight: Q
    law: Mixture


class QuantileSumSearch:
    def __init__(self, target: Quantile, oracle: Oracle, direction: int, goal: Q | None, rough: bool) -> None:
        assert target.plus is not None
        self.target, self.oracle, self.direction, self.rough = target, oracle, direction, rough
        self.sum = QuantileSum(target.level, target.of, target.plus, direction)
        self.values = Values(oracle, target.of, target.plus)
        self.enough = None if goal is None else direction * goal
        self.witness, self.furthest = Found(None), Found(None)  # the laws with the greatest sum and the greatest q
        self.probes: list[tuple[Q, _Probe | None]] = []

    def run(self) -> Found:
        most = self.oracle.minimize(-self.sum.h)
        if most.bound is None:  # a little of such a law, mixed into any other, leaves q bounded
            return Found(None, unbounded=self.oracle.is_unbounded(-self.sum.h))
        origin = self.direction * most.value  # the VaR at which the sum is zero
        quantile = Quantile(self.target.level, self.target.of)
        self.furthest = QuantileSearch(quantile, self.oracle, self.direction, origin).run(None)
        self._offer(*most.realise())
        self._offer(self.furthest.law, self.furthest.attained)
        if self.furthest.bound is None and self._runs_away():
            return Found(None, unbounded=True)
        if self.witness.value is None or (last := self._last()) is None:
            return Found(None)
        start = self._near(self.direction * self.witness.value + most.bound)
        start = last.low if last.low - most.bound <= -self._goal() else min(start, last.low)
        nodes = cover(self._node(start, last.low), self._node, self._goal) if start < last.low else []
        bound = least([most.bound - start, *(node.bound for node in nodes), *([] if self._capped else [last.bound])])
        if bound is None:
            return Found(None)
        hints = [*last.proof.hints, start, *(x for node in nodes for x in (*node.proof.hints, node.high))]
        first = lowered(most.multipliers, start)
        multipliers = [first, *(y for node in (*nodes, last) for y in node.proof.multipliers)]
        return replace(self.witness, bound=-self.direction * bound, multipliers=multipliers, hints=hints)

    @property
    def _capped(self) -> bool:
        return self.furthest.bound is not None

    def _size(self) -> Q:
        return max(abs(self.witness.value or Q(0)), self.values.least_size)

    def _goal(self) -> Q:
        assert self.witness.value is not None
        goal = self.direction * self.witness.value + (self.values.tolerance or _FINEST) * self._size()
        if self.enough is None:
            return -goal
        excess = goal - self.enough if self.rough else Q(0)
        return -max(goal + excess * ROUGH_SHARE, self.enough)

    def _near(self, t: Q) -> Q:
        """A value of y, or a short number, that is not above t unless all are."""
        short = self.values.shortened(t)
        return min(self.direction * x for x in self.values.span.near(self.direction * short))

    def _offer(self, law: Mixture | None, attained: bool) -> None:
        law, attained = fitting(self.oracle, law, attained)
        if law is not None:
            value = value_of(self.target, law)
            if self.witness.value is None or self.direction * (value - self.witness.value) > 0:
                self.witness = Found(None, law=law, attained=attained, value=value)

    def _runs_away(self) -> bool:
        """Where q has no bound, whether h cannot make up for it."""
        if not self.furthest.unbounded:
            return False
        if self.oracle.minimize(self.sum.h).bound is not None:
            return True
        y, h, chance = self.sum.y, self.sum.h, self.sum.chance
        return any(
            rises(self.oracle, y, way) and rises(self.oracle, y + h * min(mass, chance * (1 + SLIVER)), way)
            for way, mass in self.oracle.free_tails()
            if mass > chance
        )

    def _last(self) -> Node[_Proof] | None:
        """The proof for every q above its `low`: that there is none, or that h makes up for it."""
        if self.furthest.bound is not None:
            stop = self.direction * self.furthest.bound
            return Node(stop, stop, None, _Proof([Q(True), Q(0)], self.furthest.multipliers), None)
        for k in range(_MAX_STEPS_OUT):
            stop = self._near(self.direction * self.values.centre + self.values.scale * _GROWTH**k)
            self._probe(stop)
            weight, trial, _ = self._weighted(self.sum.h + self.sum.last_term(stop, Q(0)), stop)
            if trial.bound is None or trial.reaches(self._goal()) or should_wind_up():
                break
        proof = _Proof([Q(False), weight], [trial.multipliers])
        return None if trial.bound is None else Node(stop, stop, trial.bound, proof, None)

    def _weighted(self, gain: Function, low: Q) -> tuple[Q, Optimum, Mixture | None]:
        """The greatest mean gain where q can be above low: the weight and the optimum that prove it, and a limit."""
        spare = self.sum.spare(low)
        fewer = self.oracle.narrowed(spare, Q(0))
        best = fewer and fewer.oracle.minimize(-gain)
        weight = fewer.price(best) if fewer and best else Q(0)
        if best is not None and (best.bound is None or not self.oracle.exact):  # nothing is proved either way
            return weight, best, best.limit
        # If the constraint leaves no law, or confines them, then only a weight that is large enough will do.
        is_known = fewer and not fewer.is_confined
        enough = self._goal() if best is None else best.value - _FINEST * self._size()
        for _ in range(_MAX_RAISES):
            trial = self.oracle.minimize(-(gain + spare * weight))
            if is_known or trial.reaches(enough) or should_wind_up():
                break
            weight, tried = _RAISE * weight + snap(self.values.scale, self.values.scale / 2), weight
        else:
            weight = tried
        return weight, trial, None if best is None else best.limit

    def _probe(self, t: Q) -> _Probe | None:
        """Looks for a witness with its q at t."""
        for known, probe in self.probes:
            if known == t:
                return probe
        reached, probe = self.sum.y >= t, None
        if (fewer := self.oracle.narrowed(reached, self.sum.chance)) is not None:
            best = fewer.oracle.minimize(-self.sum.h)
            probe = _Probe(-best.value, fewer.price(best), best.limit)
            if self.witness.value is None or t + probe.value > self.direction * self.witness.value:
                self._offer(*self._past(reached, *best.realise()))
        self.probes.append((t, probe))
        return probe

    def _past(self, reached: Function, law: Mixture | None, attained: bool) -> tuple[Mixture | None, bool]:
        """The lower quantile of a law falls back if its tail has just the chance, and no more."""
        if law is None or (self.direction < 0 and self.oracle.exact) or mean_of(law, reached) > self.sum.chance:
            return law, attained
        other = self.furthest.law
        if other is None or mean_of(other, reached) <= self.sum.chance:
            other = self.oracle.minimize(-reached).realise()[0]
        return other and other.blended(law, SLIVER if self.oracle.exact else _SLIVER_IN_FLOATS), False

    def _node(self, low: Q, high: Q) -> Node[_Proof]:
        weight, trial, limit = self._weighted(self.sum.h + high, low)
        # With no slope, the terms at the two ends differ by a constant.
        raised = lowered(trial.multipliers, low - high)
        node = Node(low, high, trial.bound, _Proof([weight, weight, Q(0)], [raised, trial.multipliers]), None)
        probe = None if node.reaches(self._goal()) or should_wind_up() else self._probe(high)
        first, last = sorted((self.direction * low, self.direction * high))
        inside = self.values.span.between(first, last, strict=True)
        if inside is None or node.bound is None or node.reaches(self._goal()):
            return node
        fall = -trial.value - high - probe.value if probe else Q(0)
        sloped = self._sloped(low, high, weight, probe, limit, fall) if probe and limit and fall > 0 else None
        if sloped is not None and sloped.reaches(node.bound):
            node = sloped
        if should_wind_up() or high - low < _NARROWEST * self._size():
            return node
        cut = self._cut(low, high, high + trial.value - self._goal())
        node.cut = self.direction * inside.near(self.direction * cut)[0]
        return node

    def _sloped(self, low: Q, high: Q, weight: Q, probe: _Probe, limit: Mixture, fall: Q) -> Node[_Proof] | None:
        """A bound whose error is of the second order: the slope pays the atom at q what its move costs in h."""
        atom = mean_of(limit, (self.sum.y > low) & (self.sum.y < high)) if self.oracle.exact else 0
        if not (atom and probe.weight and mean_of(probe.law, self.sum.y == high)):
            return None
        slope = fall / atom / (high - low)
        slope = min(snap(slope, slope * SLIVER), probe.weight / (high - low))
        terms = (self.sum.term(t, low, high, w, slope) for t, w in ((low, weight), (high, probe.weight)))
        ends = [self.oracle.minimize(-(self.sum.h + term)) for term in terms]
        proof = _Proof([weight, probe.weight, slope], [end.multipliers for end in ends])
        return Node(low, high, least([end.bound for end in ends]), proof, None)

    def _cut(self, low: Q, high: Q, settled: Q) -> Q:
        """Under the cap; at a threshold, where h can jump; or past what is `settled`."""
        if self.furthest.value is not None:  # the cap itself may have no law, and so no probe
            under = self.direction * self.furthest.value - _FINEST * self._size()
            if low < under < high and self._probe(high) is None:
                return self.values.shortened(under)
        marks = [t for t in (self.direction * x for x in self.values.marks) if low < t < high]
        if marks:
            return marks[len(marks) // 2]
        half, room = middle(low, high), (high - settled) * _ROOM
        return max(half, snap(settled - room, room)) if room > 0 else half

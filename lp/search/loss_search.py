"""The least mean loss over every law and every t, such as the least variance. It is not convex in t.

A probe solves the program at one t. The best probe so far is the incumbent, and the goal lies a tolerance under its
value. Branch and bound then covers the values of t with nodes whose bounds reach the goal: here for the variance, and
in `tvar_search` for TVaR. `Loss.floors` lists what each must prove.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q, exact, to_float
from sharpbounds.lp.language.losses import Loss, SquaredLoss
from sharpbounds.solvers.algebra.clock import is_late, should_wind_up
from sharpbounds.solvers.algebra.rationals import snap

from .branching import Node, cover, least, middle
from .oracle import Optimum, Oracle
from .sides import FINEST, LONG_BITS, ROUGH_SHARE, Found, witnessed
from .values import Values

_PROBE_SHARE = Q(1, 8)  # of the search's tolerance, left to each program so that a node has room to reach the goal
_MAX_DESCENTS = 4  # each gains less than the last, and branching finds the rest
_END_ZONE = Q(1, 16)  # of a node: a cut this near an end would leave nearly the same node
_OUTWARD_FACTOR, _OUTWARD_STEPS = 16, 30  # as far as 1e35 scales
_CAUTION, _LEAST_SHARE = 2.0, 1 / 64  # of a cut beside the incumbent, since the loss is only roughly a parabola
_LONG_DESCENT = 60  # steps, each of which takes off some part of the variance


class Probes:
    """The least mean loss at the values of t tried so far. `t` and `best` are those of the incumbent."""

    def __init__(self, loss: Loss, values: Values, least_size: Q, enough: Q | None, rough: bool = False) -> None:
        """The tolerance is relative to the incumbent's value or to `least_size`. The goal never exceeds `enough`."""
        self.enough, self.values, oracle = enough, values, values.oracle
        self.loss, self.oracle, self.least_size, self.rough = loss, oracle, least_size, rough
        self.tolerance = values.tolerance * _PROBE_SHARE or FINEST
        t = values.first_guess(loss)
        self._improve(t, oracle.minimize(loss.at(t), tolerance=self.tolerance))
        self._solved = [(self.t, self.best)]  # in order of t
        self.descend()

    def _improve(self, t: Q, best: Optimum) -> None:
        self.t, self.best = t, best
        slack = self.values.tolerance * max(abs(best.value), self.least_size)
        if self.rough and self.enough is not None:
            slack = max(slack, (self.enough - best.value) * ROUGH_SHARE)
        self.goal = snap(best.value - slack, slack / 16) if slack else best.value
        if self.enough is not None:
            self.goal = min(self.goal, self.enough)

    def at(self, t: Q) -> Optimum:
        """The probe at t, started from the nearest one."""
        index = self._index(t)
        nearest, trial = min(self._solved[max(index - 1, 0) : index + 1], key=lambda probe: abs(probe[0] - t))
        if nearest != t:
            trial = self.oracle.minimize(self.loss.at(t), tolerance=self.tolerance, near=trial)
            self._solved.insert(index, (t, trial))
            if trial.value < self.best.value:
                self._improve(t, trial)
        return trial

    def explore(self, t: Q) -> None:
        """Probe t, and follow it downhill if it is the new incumbent."""
        before = self.best
        self.at(t)
        if self.best is not before:
            self.descend()

    def descend(self, steps: int = _MAX_DESCENTS) -> None:
        """Move t to where the best law so far has its least loss, while that helps."""
        for _ in range(steps):
            t = self.values.shortened(self.best_for(self.best))
            if t == self.t or should_wind_up() or self.at(t) is not self.best:
                break

    def best_for(self, optimum: Optimum) -> Q:
        """The t at which its law has the least loss. Mass that has gone to infinity still counts towards a mean."""
        law = optimum.limit
        if isinstance(self.loss, SquaredLoss) and sum((part.mass for part in law.parts), Q(0)) < 1 - FINEST:
            law = optimum.realise()[0] or law
        return self.loss.best(law)

    def _index(self, t: Q) -> int:
        return bisect_left(self._solved, t, key=lambda probe: probe[0])

    def cut(self, low: Q, high: Q) -> Q:
        """Where to split a node: at the incumbent if it is inside, since a node's bound is exact at its ends."""
        zone = (high - low) * _END_ZONE if self.values.tolerance else 0
        guesses = [self.t, *(self._kink(low, high) if self.t in (low, high) else ())]
        return next((t for t in guesses if low + zone < t < high - zone), middle(low, high))

    def _kink(self, low: Q, high: Q) -> list[Q]:
        """Where the lines through the probes on either side meet, which is exactly where a plain kink lies."""
        index = self._index(low)
        around = [(t, trial.value) for t, trial in self._solved[max(index - 1, 0) : index + 3]]
        if len(around) < 4 or (around[1][0], around[2][0]) != (low, high):
            return []
        left, right = ((q - p) / (b - a) for (a, p), (b, q) in (around[:2], around[2:]))
        if left >= right:
            return []
        t = (around[2][1] - around[1][1] + left * low - right * high) / (left - right)
        return [t] if t.height_bits() < LONG_BITS else []

    def slopes_beside(self, side: int) -> list[Q]:
        """Of the chords from the incumbent to the next two probes on one side, the nearer first."""
        index = self._index(self.t)
        beside = [self._solved[i] for i in (index + side, index + 2 * side) if 0 <= i < len(self._solved)]
        return [(trial.value - self.best.value) / abs(t - self.t) for t, trial in beside]

    def outwards(self, direction: int) -> list[Q]:
        """Where the nodes may start on one side: the end of the support, or points ever further out."""
        if (end := self.values.span.end(direction)) is not None:
            return [end]
        return [self.t + direction * self.values.scale * _OUTWARD_FACTOR**k for k in range(_OUTWARD_STEPS)]


def lowered(multipliers: list[Q], amount: Q) -> list[Q]:
    """The multipliers for a cost that is lower by a constant: only that of the total mass changes."""
    return [multipliers[0] - amount, *multipliers[1:]] if multipliers else []  # none, if no bound was proved


class _Opening(NamedTuple):
    """The proof for every mean beyond `end`: that there is none (`by_mean`), or that its variance is large."""

    end: Q
    by_mean: bool
    bound: Q | None
    multipliers: list[Q]


class LeastVariance:
    def __init__(self, loss: SquaredLoss, oracle: Oracle, goal: Q | None, rough: bool) -> None:
        self.loss, self.oracle, self.values = loss, oracle, Values(oracle, loss.of)
        self.probes = Probes(loss, self.values, Q(0), goal, rough)

    def run(self) -> Found:
        found = self._above_zero() if self.probes.best.value > 0 else None
        if found is None and self.probes.best.value > 0:  # so no branching has looked for a better law
            self.probes.descend(_LONG_DESCENT)
            for t in self.values.span.near(self.probes.t):  # a descent stops between two points of a lattice
                self.probes.explore(t)
        return witnessed(found or Found(Q(0)), self.probes.best)

    def _above_zero(self) -> Found | None:
        """A proof of more than what needs none: that no variance is negative."""
        probes = self.probes
        left, right = self._opening(-1), self._opening(1)
        if left is None or right is None or probes.best.value <= 0:
            return None
        nodes = cover(self._node(left.end, max(left.end, right.end)), self._node, lambda: probes.goal)
        beyond = [opening.bound for opening in (left, right) if not opening.by_mean]
        bound = least([probes.best.value, *beyond, *(node.bound for node in nodes)])
        if bound is None or bound <= 0:
            return None
        hints = [Q(left.by_mean), Q(right.by_mean), left.end, *(node.high for node in nodes)]
        return Found(bound, [left.multipliers, right.multipliers, *(node.proof for node in nodes)], hints)

    def _opening(self, direction: int) -> _Opening | None:
        extreme = self.oracle.minimize(self.loss.of * -direction)
        if extreme.bound is not None:
            end = -direction * extreme.bound
            self.probes.explore(self.values.shortened(end))
            # The same multipliers prove the claim about X - end, once the constant is moved across.
            return _Opening(end, True, None, lowered(extreme.multipliers, extreme.bound))
        for end in self.probes.outwards(direction):
            if is_late():
                break
            self.probes.explore(end)
            claim = self.loss.opening(end, direction, self.probes.goal, False)
            trial = self.oracle.minimize(claim.function, claim.least)
            if trial.reaches(claim.least):
                return _Opening(end, False, trial.bound, trial.multipliers)
        return None

    def _node(self, low: Q, high: Q) -> Node[list[Q]]:
        probes = self.probes
        trial = self.oracle.minimize((self.loss.of - low) * (self.loss.of - high), probes.goal, probes.tolerance)
        node = Node(low, high, trial.bound, trial.multipliers, None)
        if low < high and not trial.reaches(probes.goal) and probes.best.value > 0:
            mean = probes.best_for(trial)
            if trial.value + (mean - low) * (high - mean) < probes.best.value:  # the variance of that law
                probes.explore(self.values.shortened(mean))
            is_beside = self.values.tolerance and probes.t in (low, high)
            node.cut = self._beside_incumbent(low, high, trial.value) if is_beside else probes.cut(low, high)
        return node

    def _beside_incumbent(self, low: Q, high: Q, value: Q) -> Q:
        """For a node that ends at the incumbent: about the nearest cut beyond which the rest reaches the goal.

        If the least loss rises by c d**2 at a distance d, the value of a node falls short by (1 - c) times the square
        of its half-width. The part from s on then has none if s / width is (1 - sqrt(c)) / (1 + sqrt(c)).
        """
        width, t = high - low, self.probes.t
        root = math.sqrt(min(max(to_float(1 - 4 * (self.probes.best.value - value) / width**2), 0), 1))
        share = min(max(_CAUTION * (1 - root) / (1 + root), _LEAST_SHARE), 1 / 2)
        step = width * exact(share)
        return snap(t + step if t == low else t - step, step / 8)

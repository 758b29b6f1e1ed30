"""The lower bound of the variance, by branch and bound over the mean. `SquaredLoss.floors` lists what it must prove."""

from __future__ import annotations

import math
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q, exact, to_float
from sharpbounds.lp.language.losses import SquaredLoss
from sharpbounds.solvers.algebra.clock import is_late
from sharpbounds.solvers.algebra.rationals import snap

from .cover import Node, cover, least
from .found import Found, witnessed
from .loss_search import Probes, lowered
from .oracle import Oracle
from .values import Values

_CAUTION, _LEAST_SHARE = 2.0, 1 / 64  # of a cut beside the incumbent, since the loss is only roughly a parabola
_LONG_DESCENT = 60  # steps, each of which takes off some part of the variance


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

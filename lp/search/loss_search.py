"""Bounds on TVaR and the variance, each the least over t of an expected loss.

The lower bound is not convex in t, so it is found by branch and bound.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import product

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import LeastLoss, TVaR, Variance
from sharpbounds.lp.posing.families import Atoms
from sharpbounds.solvers.algebra.rationals import snap

from .cover import Node, cover, least, middle
from .oracle import Optimum, Oracle
from .searches import FINEST, Found, search, shortened, witnessed
from .upper_search import upper_bound

Proof = tuple[Q, list[list[Q]]]  # the share, and the multipliers at each end of a node


@search.register
def _tail_value_at_risk(target: TVaR, oracle: Oracle, direction: int) -> Found:
    return upper_bound(target, oracle) if direction > 0 else _LowerTVaR(target, oracle).run()


@search.register
def _variance(target: Variance, oracle: Oracle, direction: int) -> Found:
    return upper_bound(target, oracle) if direction > 0 else _LowerVariance(target, oracle).run()


class _Lower:
    """Keeps the least expected loss seen so far, which the proof must then reach."""

    def __init__(self, target: LeastLoss, oracle: Oracle) -> None:
        self.target, self.oracle = target, oracle
        self.precision = oracle.tolerance / 8 or FINEST
        t = shortened(target._best(oracle.any_law().limit), oracle)
        self._improve(t, oracle.minimize(target._loss(t), tolerance=self.precision))
        self.probes = [(self.t, self.best)]
        self.descend()

    def goal(self) -> Q:
        return self._goal

    def _size(self, value: Q) -> Q:
        """What the tolerance is relative to."""
        return abs(value)

    def _improve(self, t: Q, best: Optimum) -> None:
        slack, self.unmoved = self.oracle.tolerance * self._size(best.value), 0
        self.t, self.best, self._goal = t, best, snap(best.value - slack, slack / 16) if slack else best.value

    def probe(self, t: Q) -> Optimum:
        """The least expected loss at t."""
        index = bisect_left(self.probes, t, key=lambda probe: probe[0])
        at, trial = min(self.probes[max(index - 1, 0) : index + 1], key=lambda probe: abs(probe[0] - t))
        if at != t:
            trial = self.oracle.minimize(self.target._loss(t), tolerance=self.precision, near=trial)
            self.probes.insert(index, (t, trial))
            if trial.value < self.best.value:
                self._improve(t, trial)
        return trial

    def descend(self) -> None:
        """Move t to where the best law so far has its least loss, while that helps."""
        for _ in range(4):
            t = shortened(self.target._best(self.best.limit), self.oracle)
            if t == self.t or self.probe(t) is not self.best:
                break

    def explore(self, t: Q) -> None:
        before = self.best
        if self.probe(t) is self.best is not before:
            self.descend()

    def cut(self, low: Q, high: Q) -> Q:
        """At the best t if it is inside, since the bounds of a node are exact at its ends."""
        margin = (high - low) / 16 if self.oracle.tolerance else 0
        guesses = [self.t, *(self._crossing(low, high) if self.t in (low, high) else ())]
        return next((t for t in guesses if low + margin < t < high - margin), middle(low, high))

    def _crossing(self, low: Q, high: Q) -> list[Q]:
        """Where the lines through the probes on either side meet, which is exactly where a plain kink lies."""
        index = bisect_left(self.probes, low, key=lambda probe: probe[0])
        around = [(t, trial.value) for t, trial in self.probes[max(index - 1, 0) : index + 3]]
        if len(around) < 4 or (around[1][0], around[2][0]) != (low, high):
            return []
        left, right = ((q - p) / (b - a) for (a, p), (b, q) in (around[:2], around[2:]))
        t = (around[2][1] - around[1][1] + left * low - right * high) / (left - right) if left < right else low
        return [t] if t.height_bits() < 100 else []

    def outwards(self, direction: int) -> list[Q]:
        """Where the search may start on one side: the end of the support, or points ever further out."""
        end = self.oracle.problem.support.span.end(direction)
        scale = self.oracle.problem.scaling.scale
        return [end] if end is not None else [self.t + direction * scale * 16**k for k in range(30)]


class _LowerTVaR(_Lower):
    target: TVaR
    share = Q(1, 2)

    def _size(self, value: Q) -> Q:
        return max(abs(value), self.oracle.problem.least_size)

    def run(self) -> Found:
        # Below the least VaR the loss still falls, so a start close under it saves the costly distant probes.
        span, scale = self.oracle.problem.support.span, self.oracle.problem.scaling.scale
        near = [self.t - k * scale for k in (1, 2)] if self.oracle.tolerance else []
        starts = [(span.near(snap(t, scale / 16))[0], False) for t in near if span.covers(t)]
        for start, by_mean in [*starts, *product(self.outwards(-1), (False, True))]:
            claim = self.target._opening(start, self.goal(), by_mean)
            opening = self.oracle.minimize(claim.function, claim.least)
            if opening.reaches(claim.least):
                return self._from(start, by_mean, opening)
        return Found(None)

    def _from(self, start: Q, by_mean: bool, opening: Optimum) -> Found:
        span = self.oracle.problem.support.span
        stop = self.best.value
        stop = span.near(stop)[-1] if span.grid is not None else snap(stop + abs(stop) / 64, abs(stop) / 128 or Q(1))
        nodes = cover(start, stop, self._node, self.goal) if start < stop else []
        ceiling = [self.best.value, nodes[-1].high if nodes else start, *([opening.bound] if by_mean else [])]
        bound = least([*ceiling, *(node.bound for node in nodes)])
        hints = [Q(by_mean), start, *(x for node in nodes for x in (node.proof[0], node.high))]
        multipliers = [opening.multipliers, *(y for node in nodes for y in node.proof[1])]
        return witnessed(Found(bound, multipliers, hints), self.best) if bound is not None else Found(None)

    def _node(self, low: Q, high: Q) -> Node[Proof]:
        for t in (low, high):
            self.explore(t)
        ends = [self.probe(low), self.probe(high)]
        node = self._borrowed(low, high, ends)
        short = node.bound is None or node.bound < self.goal()
        flat = all(end.value - self.best.value <= self.best.value - self.goal() for end in ends)
        inside = self.oracle.problem.support.span.between(low, high, strict=True)
        # A best t that will not budge is a kink, where the multipliers of one side are no use on the other.
        self.unmoved += short and self.t in (low, high)
        kink = short and self.t in (low, high) and self.unmoved > (4 if all(map(self._is_straight, (-1, 1))) else 12)
        if kink:
            self.unmoved = 3
        if short and (flat or kink or inside is None or not self._has_atoms()):
            node = self._solved(low, high, ends)
        if inside is not None and (node.bound is None or node.bound < self.goal()):
            node.cut = inside.near(self.cut(low, high))[0]
        return node

    def _is_straight(self, side: int) -> bool:
        """Whether the loss leaves the best t along a line. Round a smooth minimum it follows a parabola."""
        index = bisect_left(self.probes, self.t, key=lambda probe: probe[0])
        around = [self.probes[i] for i in (index + side, index + 2 * side) if 0 <= i < len(self.probes)]
        slopes = [(trial.value - self.best.value) / abs(t - self.t) for t, trial in around]
        return len(slopes) < 2 or slopes[0] >= slopes[1] * Q(3, 4)

    def _has_atoms(self) -> bool:
        families = self.oracle.problem.families
        return self.best.solution is not None and all(isinstance(family, Atoms) for family in families)

    def _borrowed(self, low: Q, high: Q, ends: list[Optimum]) -> Node[Proof]:
        """A bound with no new solve: the multipliers of the loss at each end, lowered to fit under the minorant.

        Lowering them by the most that the minorant can fall short always does. Less does, if the share is
        close to the slope that they take across the node; and it is cheapest to lower them only near t.
        """
        drop = (high - low) / (1 - self.target.level)
        bound = least([end.bound for end in ends])
        if bound is None:
            return Node(low, high, None, (Q(0), []), None)
        for local in (None, False, True) if self.goal() <= bound < self.goal() + drop and self._has_atoms() else ():
            lowered = [
                end.multipliers if local is None else self._spent(end, t, local) for end, t in zip(ends, (low, high))
            ]
            least_share = max(1 - self._slack(ends[0], lowered[0], high, -1, drop) / drop, Q(0))
            most_share = min(self._slack(ends[1], lowered[1], low, 1, drop) / drop, Q(1))
            if least_share <= most_share:
                share = least_share if least_share == most_share else middle(least_share, most_share)
                programs = [
                    self.oracle.problem.program(self.target._minorant(t, low, high, share)) for t in (low, high)
                ]
                if all(program.admits(y) for program, y in zip(programs, lowered)):
                    return Node(low, high, min(map(programs[0].value, lowered)), (share, lowered), None)
        return Node(low, high, bound - drop, (Q(0), [_lowered(end, drop) for end in ends]), None)

    def _spent(self, end: Optimum, t: Q, local: bool) -> list[Q]:
        """The multipliers of a probe, with their value brought down nearly to the goal."""
        assert end.solution is not None and end.bound is not None
        spare = end.bound - self.goal()
        lever = end.solution.lever(t) if local and spare else None
        if lever is None:
            return _lowered(end, spare and snap(spare * Q(31, 32), spare / 64))
        steps = (spare * Q(15, 16) * entry for entry in lever)
        return [y - (step and snap(step, abs(step) / 2**60)) for y, step in zip(end.multipliers, steps)]

    def _slack(self, end: Optimum, multipliers: list[Q], x: Q, side: int, default: Q) -> Q:
        """The reduced cost just inside the far end of a node."""
        assert end.solution is not None
        cells = [c for c in end.solution.program.cells if c.span.holds(x, 0 if c.span.grid else side)]
        return min((cell.reduced(multipliers).near(x) for cell in cells), default=default)

    def _solved(self, low: Q, high: Q, probes: list[Optimum]) -> Node[Proof]:
        """The share trades the bound at one end against the other. Each failure says which way to move it."""
        room, share = [Q(0), Q(1)], self.share
        for _ in range(3):
            ends = [
                self.oracle.minimize(self.target._minorant(t, low, high, share), self.goal(), self.precision, near)
                for t, near in zip((low, high), probes)
            ]
            node = Node(low, high, least([end.bound for end in ends]), (share, [e.multipliers for e in ends]), None)
            if all(end.reaches(self.goal()) for end in ends):
                self.share = share
                break
            for side, (t, end) in enumerate(zip((low, high), ends)):
                rate = end.limit._expect((X - t) * ((X > low) & (X < high))) / (1 - self.target.level)
                if end.value < self.goal() and rate:
                    room[side] = share + (self.goal() - end.value) / rate
            if room[0] >= room[1]:
                break
            share = middle(*room)
        return node


def _lowered(optimum: Optimum, amount: Q) -> list[Q]:
    return [optimum.multipliers[0] - amount, *optimum.multipliers[1:]]


class _LowerVariance(_Lower):
    target: Variance

    def run(self) -> Found:
        ends = [self._opening(direction) for direction in (-1, 1)] if self.best.value > 0 else [None]
        if ends[0] is None or ends[1] is None or self.best.value <= 0:
            return witnessed(Found(Q(0)), self.best)
        (low, by_left, left), (high, by_right, right) = ends[0], ends[1]
        nodes = cover(low, max(low, high), self._node, self.goal)
        openings = [end.bound for end, by_mean in ((left, by_left), (right, by_right)) if not by_mean]
        bound = least([self.best.value, *openings, *(node.bound for node in nodes)])
        if bound is None or bound <= 0:
            return witnessed(Found(Q(0)), self.best)
        hints = [Q(by_left), Q(by_right), low, *(node.high for node in nodes)]
        multipliers = [left.multipliers, right.multipliers, *(node.proof for node in nodes)]
        return witnessed(Found(bound, multipliers, hints), self.best)

    def _opening(self, direction: int) -> tuple[Q, bool, Optimum] | None:
        extreme = self.oracle.minimize(X * -direction)
        if extreme.bound is not None:
            end = -direction * extreme.bound
            self.explore(shortened(end, self.oracle))
            # The same multipliers prove the claim about X - end, once the constant is moved across.
            extreme.multipliers = _lowered(extreme, extreme.bound)
            return end, True, extreme
        for end in self.outwards(direction):
            self.explore(end)
            claim = self.target._opening(end, direction, self.goal(), False)
            if (opening := self.oracle.minimize(claim.function, claim.least)).reaches(claim.least):
                return end, False, opening
        return None

    def _node(self, low: Q, high: Q) -> Node[list[Q]]:
        trial = self.oracle.minimize((X - low) * (X - high), self.goal(), self.precision)
        node = Node(low, high, trial.bound, trial.multipliers, None)
        if low < high and not trial.reaches(self.goal()) and self.best.value > 0:
            self.explore(shortened(self.target._best(trial.limit), self.oracle))
            node.cut = self.cut(low, high)
        return node

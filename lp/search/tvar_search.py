"""The lower bound of TVaR, by branch and bound over t. `TailLoss.floors` lists what it must prove.

On a node [low, high] the loss lies above a minorant that is linear in t, so a bound at the two ends holds between them.
The minorant counts a share of the excess of each x inside the node, and any share from 0 to 1 is valid.
`dual_reuse` has the proofs that need no solve of their own.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.functions import maximum, minimum
from sharpbounds.lp.language.images import is_x
from sharpbounds.lp.language.losses import BY_ORIGIN, Shares, TailLoss, node_hints
from sharpbounds.lp.language.quantities import mean_of
from sharpbounds.solvers.algebra.clock import is_late, should_wind_up, time_left
from sharpbounds.solvers.algebra.rationals import snap

from .branching import Node, cover, least, middle
from .dual_reuse import Proof, from_above, from_both_ends, from_neighbours
from .loss_search import Probes, lowered
from .oracle import Optimum, Oracle
from .sides import Found, witnessed
from .values import Values, rises

_CLOSE_STARTS = (1, 2)  # scales below the incumbent
_MARK_GROWTH = 3
_OVERSHOOT = Q(1, 64)  # relative: room to round the last cut to a short number that is still past the bound
# Nodes beside an incumbent that does not move, after which it is taken for a kink and they are solved afresh.
_PATIENCE_AT_KINK, _PATIENCE_AT_CURVE = 4, 12
_STRAIGHT = Q(3, 4)  # the ratio of two chords' slopes: 1 along a line, and at most 1/2 round a parabola
_FIRST_SHARES = Q(1, 4), Q(3, 4)  # each favours the end nearer the incumbent, which has less to spare
_MAX_SHARES = 3  # tried on one node, before splitting it is the better bet
_MAX_SLOW_SOLVES = 40  # in a search by floors, after which its bound stands as it is
_CLOSED_GAP = Q(1, 2**45)  # relative: a search by floors that has come this close is done


class _Closing(NamedTuple):
    """The proof for every t above `stop`, and any limits that it puts on the bound."""

    stop: Q
    limits: list[Q | None]
    hints: list[Q]
    multipliers: list[list[Q]]


def least_tvar(loss: TailLoss, oracle: Oracle, goal: Q | None, rough: bool) -> Found:
    values = Values(oracle, loss.of, loss.plus)
    if (floors := oracle.loss_floors(loss, None)) is not None:
        return _by_floors(loss, values, floors, goal)
    if loss.plus is not None:
        any_loss = loss.at(values.centre)  # which the target is never above
        if oracle.minimize(any_loss).bound is None:
            return Found(None, unbounded=oracle.is_unbounded(any_loss))
    if (loss.plus is not None or not is_x(loss.of)) and _runs_away(loss, oracle):
        return Found(None, unbounded=True)
    return _LeastTVaR(loss, values, goal, rough).run()


def _by_floors(loss: TailLoss, values: Values, first: list[tuple[Q, Q]], goal: Q | None) -> Found:
    """Where the multipliers for one t bound the loss at every other, solving at the lowest floor needs no nodes.

    The proof has no hints, which tells the checker to find the same floors.
    """
    oracle, found, tried = values.oracle, Found(None), set[int]()
    floors = [floor for _, floor in first]
    bound = min(floors)
    while (lowest := floors.index(bound)) not in tried and (not oracle.is_sparse or len(tried) < _MAX_SLOW_SOLVES):
        tried.add(lowest)
        optimum = oracle.minimize(loss.at(values.shortened(first[lowest][0])))
        value = loss.least(optimum.limit)
        if found.value is None or value < found.value:
            found = witnessed(replace(found, value=value), optimum)
        found.multipliers.append(optimum.multipliers)
        floors = [max(old, new) for old, (_, new) in zip(floors, oracle.loss_floors(loss, optimum) or first)]
        bound = min(floors)
        assert found.value is not None
        is_close = found.value - bound <= abs(found.value) * _CLOSED_GAP
        if is_close or (goal is not None and bound >= goal) or should_wind_up():
            break
    return replace(found, bound=bound)


def _runs_away(loss: TailLoss, oracle: Oracle) -> bool:
    """Far out, a mass counts first towards the tail if it is at the top, and last if it is at the bottom."""
    for way, mass in oracle.free_tails():
        top, bottom = min(mass, loss.tail), max(mass - loss.level, Q(0))
        moved = (maximum(loss.of, 0) * top + minimum(loss.of, 0) * bottom) / loss.tail
        if mass and rises(oracle, -(moved if loss.plus is None else moved + loss.plus * mass), way):
            return True
    return False


class _LeastTVaR:
    def __init__(self, loss: TailLoss, values: Values, goal: Q | None, rough: bool) -> None:
        self.loss, self.values, self.oracle, self.span = loss, values, values.oracle, values.span
        self.probes = Probes(loss, values, values.least_size, goal, rough)
        # The last that worked on a node below the incumbent, and on one above it.
        self.shares = list(_FIRST_SHARES) if loss.plus is None else [loss.tail] * 2
        # Thresholds are where the loss has kinks, if there are many or the function has some of its own.
        self.by_marks = self.oracle.is_sparse or not is_x(loss.of)
        self.watched, self.failures = self.probes.best, 0  # an incumbent, and the nodes beside it that fell short

    def run(self) -> Found:
        # A search that is cut short may prove less than the least mean does, so that is found while there is time.
        fallback = self._least_mean() if math.isfinite(time_left()) and self.loss.plus is None else Found(None)
        found = self._searched()
        if fallback.bound is not None and (found.bound is None or found.bound < fallback.bound):
            return witnessed(fallback, self.probes.best)
        return found

    def _least_mean(self) -> Found:
        mean = self.oracle.minimize(self.loss.of)
        if mean.bound is None:
            return Found(None)
        scaled = [y / self.loss.tail for y in mean.multipliers]
        return Found(mean.bound, [lowered(scaled, mean.bound / self.loss.tail - mean.bound)], [Q(True), mean.bound])

    def _searched(self) -> Found:
        for start, by_mean in self._starts():
            if is_late() and self.loss.plus is None:  # the least mean has been found instead
                return Found(None)
            if should_wind_up() and not by_mean:  # which seldom succeeds at the first try
                continue
            claim = self.loss.opening(start, self.probes.goal, by_mean)
            opening = self.oracle.minimize(claim.function, claim.least)
            if opening.reaches(claim.least):
                return self._covered(start, by_mean, opening)
            if by_mean and (is_late() or self._sinks):
                break
        return Found(None, unbounded=self._sinks)

    @cached_property
    def _sinks(self) -> bool:
        """Whether some of the mass above the level can go to minus infinity, with none rising to make up for it."""
        is_plain = is_x(self.loss.of) and self.loss.plus is None
        return is_plain and self.span.low is None and self.oracle.escaping(-1, unaided=True)[0] > self.loss.level

    def _starts(self) -> list[tuple[Q, bool]]:
        """Below the least VaR the loss still falls, so a start close under it saves the costly distant probes."""
        if self.oracle.is_sparse:
            return [*((t, False) for t in self._marks(-1)), *product(self.probes.outwards(-1), (False, True))]
        scale = self.values.scale
        close = [self.probes.t - k * scale for k in _CLOSE_STARTS] if self.values.tolerance else []
        starts = [(self.span.near(snap(t, scale / 16))[0], False) for t in close if self.span.covers(t)]
        return [*starts, *product(self.probes.outwards(-1), (False, True))]

    def _marks(self, direction: int) -> list[Q]:
        """Ends of cells on one side of the incumbent: the nearest, then ever more of them away."""
        marks = self.values.marks
        beyond = (
            marks[bisect_left(marks, self.probes.t) :]
            if direction > 0
            else marks[: bisect_right(marks, self.probes.t)][::-1]
        )
        return [beyond[_MARK_GROWTH**k - 1] for k in range(len(beyond).bit_length()) if _MARK_GROWTH**k <= len(beyond)]

    def _closing(self) -> _Closing:
        """Above the greatest VaR the loss only rises. Many facts hold that close, so the nodes can stop there."""
        for t in self._marks(1) if self.oracle.is_sparse else ():
            if t >= self.probes.goal or should_wind_up():
                break
            claim = self.loss.closing(t)
            if (closing := self.oracle.minimize(claim.function, claim.least)).reaches(claim.least):
                return _Closing(t, [], [], [closing.multipliers])
        value = self.probes.best.value  # the loss is at least t, so the nodes need only reach this
        room = abs(value) * _OVERSHOOT
        stop = self.span.near(value)[-1] if self.span.grid is not None else snap(value + room, room / 2 or Q(1))
        return _Closing(stop, [], [], [])

    def _added_closing(self, start: Q) -> _Closing:
        """With a mean added, the loss may be less than t. So a minorant that only rises must take over."""
        probes, scale, loss = self.probes, self.values.scale, self.loss
        close = [snap(probes.t + k * scale, scale / 16) for k in _CLOSE_STARTS]
        for t in (*close, *probes.outwards(1)):
            stop = max(self.span.near(t)[-1], start)
            probes.explore(stop)
            below = self.oracle.minimize(loss.of <= stop)
            share = loss.tail / min(max(1 - (below.bound or Q(0)), loss.tail), Q(1))
            last = self.oracle.minimize(loss.last_minorant(stop, share), probes.goal)
            if last.reaches(probes.goal) or should_wind_up():
                break
        proof = below.multipliers if below.reaches(Q(0)) else [Q(0)] * len(below.multipliers)
        return _Closing(stop, [last.bound], [share], [proof, last.multipliers])

    def _covered(self, start: Q, by_mean: bool, opening: Optimum) -> Found:
        probes = self.probes
        closing = self._closing() if self.loss.plus is None else self._added_closing(start)
        has_nodes = start < closing.stop or closing.multipliers
        nodes = cover(self._node(start, closing.stop), self._node, lambda: probes.goal) if has_nodes else []
        last = nodes[-1].high if nodes else start
        outside = [*(closing.limits if closing.multipliers else [last]), *([opening.bound] if by_mean else [])]
        bound = least([probes.best.value, *outside, *(node.bound for node in nodes)])
        if bound is None:
            return Found(None)
        hints = node_hints(by_mean, start, [(node.proof[0], node.high) for node in nodes]) + closing.hints
        multipliers = [opening.multipliers, *(y for node in nodes for y in node.proof[1])]
        multipliers += closing.multipliers if last < bound or closing.hints else []
        return witnessed(Found(bound, multipliers, hints), probes.best)

    def _node(self, low: Q, high: Q) -> Node[Proof]:
        """Tries the cheapest proofs first."""
        probes = self.probes
        probes.explore(high)
        room = probes.tolerance * (max(abs(probes.best.value), probes.least_size) or self.values.scale)
        if (node := from_above(low, high, probes.at(high), room)).reaches(probes.goal) or is_late():
            return node
        probes.explore(low)
        ends, inside = [probes.at(low), probes.at(high)], self.span.between(low, high, strict=True)
        if inside is None:
            return from_neighbours(low, high, ends, room)
        if self._has_atoms:
            node = from_both_ends(low, high, ends, self.loss.tail, probes.goal) or node
        if node.reaches(probes.goal):
            return node
        # A node with the incumbent inside has no room to spare there, so it is cut first.
        is_aside = not low < probes.t < high
        is_sparse, is_level = self.oracle.is_sparse, self._is_level(ends)
        if self._has_origins and is_aside and (is_sparse or is_level) and not should_wind_up():
            by_origin, _ = self._solved(low, high, ends, BY_ORIGIN[low >= probes.t])  # exact at the nearer end
            if by_origin.reaches(probes.goal):
                return by_origin
        borrows_badly = is_aside and not self._has_origins and (is_sparse or not self._has_atoms)
        if (self._is_at_kink(low, high) or is_level or borrows_badly) and not should_wind_up():
            node = self._from_programs(low, high, ends)  # since splitting alone would not get there
        if not node.reaches(probes.goal):
            node.cut = inside.near(self._cut(low, high))[0]
        return node

    def _cut(self, low: Q, high: Q) -> Q:
        """With many facts the loss has its kinks at their thresholds, so those are cut first."""
        marks = self.values.marks if self.by_marks else []
        first, last = bisect_right(marks, low), bisect_left(marks, high)
        if first < last and not low < self.probes.t < high:
            return marks[(first + last) // 2]
        return self.probes.cut(low, high)

    def _is_level(self, ends: list[Optimum]) -> bool:
        """Whether both ends are as good as the incumbent, to within the tolerance."""
        best = self.probes.best.value
        return all(end.value - best <= best - self.probes.goal for end in ends)

    def _is_at_kink(self, low: Q, high: Q) -> bool:
        """Counts a node that fell short. At a kink, the multipliers of one side are no use on the other."""
        if self.watched is not self.probes.best:
            self.watched, self.failures = self.probes.best, 0
        if self.probes.t not in (low, high):
            return False
        self.failures += 1
        sides = (self.probes.slopes_beside(side) for side in (-1, 1))
        straight = all(len(slopes) < 2 or slopes[0] >= slopes[1] * _STRAIGHT for slopes in sides)
        if self.failures <= (_PATIENCE_AT_KINK if straight else _PATIENCE_AT_CURVE):
            return False
        self.failures = _PATIENCE_AT_KINK - 1  # so that every other node is solved from now on
        return True

    @cached_property
    def _has_atoms(self) -> bool:
        """Whether each column is one value of t, so that a reduced cost can be read there."""
        return self.oracle.has_atoms and is_x(self.loss.of)

    @cached_property
    def _has_origins(self) -> bool:
        """Whether mass comes from the centre of a ball. No common share suits both that from above and from below."""
        return self._has_atoms and self.oracle.has_origins

    def _solved(self, low: Q, high: Q, starts: list[Optimum], shares: Shares) -> tuple[Node[Proof], list[Optimum]]:
        minorants = (self.loss.minorant(t, low, high, shares) for t in (low, high))
        goal, tolerance = self.probes.goal, self.probes.tolerance
        ends = [self.oracle.minimize(f, goal, tolerance, near) for f, near in zip(minorants, starts)]
        proof = shares, [end.multipliers for end in ends]
        return Node(low, high, least([end.bound for end in ends]), proof, None), ends

    def _from_programs(self, low: Q, high: Q, starts: list[Optimum]) -> Node[Proof]:
        """The share trades the bound at one end against the other. Each failure says which way to move it."""
        is_above = low >= self.probes.t
        room, share, goal, of = [Q(0), Q(1)], self.shares[is_above], self.probes.goal, self.loss.of
        for _ in range(_MAX_SHARES):
            node, ends = self._solved(low, high, starts, (share, share))
            if node.reaches(goal):
                self.shares[is_above] = share
                break
            for side, (t, end) in enumerate(zip((low, high), ends)):
                rate = mean_of(end.limit, (of - t) * ((of > low) & (of < high))) / self.loss.tail
                if end.value < goal and rate:
                    room[side] = share + (goal - end.value) / rate
            if room[0] >= room[1] or should_wind_up():
                break
            share = middle(*room)
        return node

"""Branch and bound over one number: the mechanism behind every search that is not convex."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.rationals import snap

T = TypeVar("T")
_MAX_SPLITS = 400  # past this the bound is still safe, and its gap shows that it is not sharp


@dataclass
class Node(Generic[T]):
    """A lower bound for one range of the number, with its proof."""

    low: Q
    high: Q
    bound: Q | None  # None is minus infinity
    proof: T
    cut: Q | None  # where to split it; None if splitting cannot help

    def reaches(self, goal: Q) -> bool:
        return self.bound is not None and self.bound >= goal


def branch_and_bound(
    root: Node[T], bound: Callable[[Q, Q], Node[T]], goal: Callable[[], Q | None], most_open: int | None = None
) -> list[Node[T]]:
    """Nodes that cover the root in order, split until each reaches the goal, which may fall meanwhile.

    It gives up once `most_open` nodes fall short at the same time: the optimum is then flat, and no split can close it.
    """
    order = count()
    heap: list[tuple[bool, Q, int, Node[T]]] = []
    settled = []

    def add(node: Node[T]) -> None:
        if node.cut is None:
            settled.append(node)
        else:
            heapq.heappush(heap, (node.bound is not None, node.bound or Q(0), next(order), node))

    add(root)
    for _ in range(_MAX_SPLITS):
        if not heap or should_wind_up():
            break
        lowest, target = heap[0][-1], goal()
        if target is not None and lowest.reaches(target):
            break
        if most_open and target is not None and sum(not entry[-1].reaches(target) for entry in heap) >= most_open:
            break
        heapq.heappop(heap)
        assert lowest.cut is not None
        halves = [bound(lowest.low, lowest.cut), bound(lowest.cut, lowest.high)]
        if should_wind_up() and lowest.bound is not None and not all(half.reaches(lowest.bound) for half in halves):
            halves = [lowest]  # since they were bounded in haste
        for half in halves:
            add(half)
    return sorted([*settled, *(entry[-1] for entry in heap)], key=lambda node: node.low)


def middle(low: Q, high: Q) -> Q:
    """A short number near the middle."""
    return snap((low + high) / 2, (high - low) / 16)


def least(bounds: list[Q | None]) -> Q | None:
    finite = [bound for bound in bounds if bound is not None]
    return min(finite) if len(finite) == len(bounds) else None

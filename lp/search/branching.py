"""Branch and bound: the mechanism behind every search that is not convex."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Generic, Protocol, TypeVar

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.rationals import snap

T = TypeVar("T")
_MAX_SPLITS = 400  # past this the bound is still safe, and its gap shows that it is not sharp


class Region(Protocol):
    """A part of the space that is searched, with a lower bound on it."""

    @property
    def bound(self) -> Any:
        """A rational or a float, as the goal is. None is minus infinity."""

    @property
    def can_split(self) -> bool: ...


R = TypeVar("R", bound=Region)


def branch_and_bound(
    root: R,
    split: Callable[[R], Sequence[R]],
    goal: Callable[[], Any],
    most_splits: int = _MAX_SPLITS,
    most_open: int | None = None,
) -> list[R]:
    """Regions that cover the root. The lowest is split until each reaches the goal, which may fall meanwhile.

    It gives up once `most_open` regions fall short at once: the optimum is then flat, and no split can close it.
    """
    order = count()
    heap: list[tuple[bool, Any, int, R]] = []
    settled = []

    def add(region: R) -> None:
        if region.can_split:
            heapq.heappush(heap, (region.bound is not None, region.bound or 0, next(order), region))
        else:
            settled.append(region)

    add(root)
    for _ in range(most_splits):
        if not heap or should_wind_up():
            break
        lowest, target = heap[0][-1], goal()
        if target is not None and _reaches(lowest, target):
            break
        if most_open and target is not None and sum(not _reaches(entry[-1], target) for entry in heap) >= most_open:
            break
        heapq.heappop(heap)
        parts = split(lowest)
        if should_wind_up() and lowest.bound is not None and not all(_reaches(part, lowest.bound) for part in parts):
            parts = [lowest]  # since they were bounded in haste
        for part in parts:
            add(part)
    return [*settled, *(entry[-1] for entry in heap)]


def _reaches(region: Region, goal: Any) -> bool:
    return region.bound is not None and bool(region.bound >= goal)


@dataclass
class Node(Generic[T]):
    """A lower bound for one range of a number, with its proof."""

    low: Q
    high: Q
    bound: Q | None  # None is minus infinity
    proof: T
    cut: Q | None  # where to split it; None if splitting cannot help

    @property
    def can_split(self) -> bool:
        return self.cut is not None

    def reaches(self, goal: Q) -> bool:
        return _reaches(self, goal)


def cover(
    root: Node[T], bound: Callable[[Q, Q], Node[T]], goal: Callable[[], Q | None], most_open: int | None = None
) -> list[Node[T]]:
    """Branch and bound over one number: nodes that cover the root, in order."""

    def halves(node: Node[T]) -> list[Node[T]]:
        assert node.cut is not None
        return [bound(node.low, node.cut), bound(node.cut, node.high)]

    return sorted(branch_and_bound(root, halves, goal, most_open=most_open), key=lambda node: node.low)


def middle(low: Q, high: Q) -> Q:
    """A short number near the middle."""
    return snap((low + high) / 2, (high - low) / 16)


def least(bounds: list[Q | None]) -> Q | None:
    finite = [bound for bound in bounds if bound is not None]
    return min(finite) if len(finite) == len(bounds) else None

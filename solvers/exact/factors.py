"""Sparse Gaussian elimination in rational arithmetic. With no rounding, pivots are chosen for sparsity alone."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any

from sharpbounds.solvers.algebra.clock import require_time, spend
from sharpbounds.solvers.algebra.rationals import ZERO, Q
from sharpbounds.solvers.program import Vector

_WATCHED_EVERY = 31  # entries of a solution; a prime, since the kinds of entry come in cycles
_SLOW_BITS = 30_000  # of those entries, from which one solve takes seconds
_BITS_PER_STEP = 64  # of such an entry, for each step of work as `clock` counts it


class TooLong(Exception):
    """An exact solution has more bits than its caller would wait for."""


class Factors:
    """A basis made of as many of the columns as are independent, and of a unit column for each row that is left.

    `chosen` holds the positions of those columns, and `spare` those rows. Solutions list them in that order.
    """

    def __init__(self, columns: Sequence[Vector], size: int, is_nonzero: Callable[[Any], bool] = bool) -> None:
        """The entries may be balls, if `is_nonzero` tells which of those to keep."""
        self._is_nonzero = is_nonzero
        rows: list[dict[int, Q]] = [{} for _ in range(size)]
        for j, vector in enumerate(columns):
            for i, entry in vector.items():
                rows[i][j] = entry
        members = [set(vector) for vector in columns]  # of each column, among the rows not yet used
        self._width = len(columns)
        self._eliminations: list[tuple[int, int, Q]] = []  # a row, less a multiple of a pivot row
        self._pivots: list[tuple[int, int, Q, dict[int, Q]]] = []  # row, column, entry, and the rest of the row
        queue = sorted((len(held), j) for j, held in enumerate(members))
        while queue:
            count, j = heapq.heappop(queue)
            if count and count == len(members[j]):  # otherwise a later entry stands for it, or it is dependent
                for k in self._eliminate(j, rows, members):
                    heapq.heappush(queue, (len(members[k]), k))
        self.chosen = [j for _, j, _, _ in self._pivots]
        self.spare = sorted(set(range(size)).difference([i for i, _, _, _ in self._pivots]))

    def _eliminate(self, j: int, rows: list[dict[int, Q]], members: list[set[int]]) -> dict[int, Q]:
        """Pivots on the shortest row of column j, and returns the rest of that row."""
        others, members[j] = members[j], set()
        top = min(others, key=lambda i: len(rows[i])) if len(others) > 1 else next(iter(others))
        others.remove(top)
        rest = rows[top]
        pivot = rest.pop(j)
        for k in rest:
            members[k].remove(top)
        for i in others:
            row = rows[i]
            factor = row.pop(j) / pivot
            self._eliminations.append((i, top, factor))
            for k, entry in rest.items():
                if self._is_nonzero(changed := row.get(k, ZERO) - factor * entry):
                    row[k] = changed
                    members[k].add(i)
                else:
                    del row[k]
                    members[k].remove(i)
        self._pivots.append((top, j, pivot, rest))
        return rest

    def solve(self, rhs: Sequence[Q], most_bits: float = math.inf) -> list[Q]:
        """The weights of the basic columns that add up to `rhs`. It may raise TooLong if one has more bits."""
        left, weights = list(rhs), [ZERO] * self._width
        for i, top, factor in self._eliminations:
            if left[top]:
                left[i] -= factor * left[top]
        for count, (i, j, pivot, rest) in enumerate(reversed(self._pivots), 1):
            total = left[i]
            for k, entry in rest.items():
                if weights[k]:
                    total -= entry * weights[k]
            weights[j] = total / pivot
            if not count % _WATCHED_EVERY:
                _watch(weights[j], most_bits)
        return [weights[j] for j in self.chosen] + [left[i] for i in self.spare]

    def solve_transposed(self, costs: Sequence[Q], most_bits: float = math.inf) -> list[Q]:
        """The multipliers of the rows that give each basic column its cost."""
        left, duals = [ZERO] * self._width, [ZERO] * len(costs)
        for j, cost in zip(self.chosen, costs):
            left[j] = cost
        for i, cost in zip(self.spare, costs[len(self.chosen) :]):
            duals[i] = cost
        for count, (i, j, pivot, rest) in enumerate(self._pivots, 1):
            if left[j]:
                dual = duals[i] = left[j] / pivot
                for k, entry in rest.items():
                    left[k] -= dual * entry
                if not count % _WATCHED_EVERY:
                    _watch(dual, most_bits)
        for i, top, factor in reversed(self._eliminations):
            if duals[i]:
                duals[top] -= factor * duals[i]
        return duals


def _watch(entry: object, most_bits: float) -> None:
    """Along a chain of rows, exact numbers can grow until a single solve outlasts any time limit."""
    bits = entry.height_bits() if isinstance(entry, Q) else 0
    if bits > most_bits:
        raise TooLong
    if bits > _SLOW_BITS:
        spend(bits // _BITS_PER_STEP)
        require_time()

"""HiGHS as the guide of an exact solver, by iterative refinement (Gleixner, Steffy and Wolter).

HiGHS is right only to its tolerances. But what an exact basis still gets wrong can be magnified until HiGHS sees it:
shift the variables by the present masses, take the reduced costs as costs, and scale both. That is the same program.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.solvers.algebra.rationals import Q, to_floats
from sharpbounds.solvers.program import Vector

from .dense import Floats
from .highs import PRIMAL_SIMPLEX, HighsBasis, HighsLP

_BALANCING_PASSES = 2  # of geometric scaling; HiGHS scales once more, but only by modest factors
# From so many rows, the dual method keeps its time in step with them only by presolving a cold start, or with Devex.
_TUNED_FROM, _COLD, _WARM = 400, {"presolve": "on"}, {"simplex_dual_edge_weight_strategy": 1}
_LARGE = 3_000  # rows, from which presolving saves more than any start but a former basis
# In a refinement of so many, rounding along the chains of links would pass the tolerances of HiGHS, which then stalls.
# So errors are magnified only to this size, and each refinement gains six digits.
_MODEST = 1e-3
_HOPELESS = 2.0**6  # a wrong mass so large shows a basis that is nearly singular, on which HiGHS can stall for minutes
# Among such bases it can also loop without pivoting, which only a clock can end. So a refinement has these seconds,
# and more by the square of its entries: in all, several times the longest that was seen to succeed.
_LEAST_PATIENCE, _ENTRIES_IN_A_SECOND = 5.0, 15_000
_ZOOM = 2.0**10  # without it, HiGHS can keep taking steps that make a mass wrong by less than it can see
_WIDE = 8  # columns for each row, from which the primal method is the quicker from any start
_RESIDUE = 2.0**-180  # what rounding to 200 bits leaves of an entry that is truly zero; it must not set a scale
_LARGEST = 1e9  # a magnified mass or cost is cut to this, which is as good as infinite beside errors of size one
_LARGEST_GAIN = 1e6  # of a column that should enter: cutting that, or costs near it, could fake an endless descent

Attempts = list[tuple[HighsBasis | None, Mapping[str, Any]]]  # each a basis to start from, or None, and options


class Proposal(NamedTuple):
    basic: list[int]  # positions of columns
    spare: list[int]  # the rows that they leave open, which are held by unit columns
    optimal: bool


class Guide:
    """Columns in floats, for equations. Each is free, held at zero, or else at least zero."""

    def __init__(self, vectors: Sequence[Vector], size: int, free: Sequence[bool], held: Sequence[bool]) -> None:
        lengths = np.fromiter(map(len, vectors), int, len(vectors))
        self.starts = np.append(0, np.cumsum(lengths))
        self.rows = np.fromiter(chain.from_iterable(vectors), int, self.starts[-1])
        entries = _floats(chain.from_iterable(vector.values() for vector in vectors))
        columns = np.repeat(np.arange(len(vectors)), lengths)
        self.free, self.held = np.array(free), np.array(held)
        with np.errstate(all="ignore"):
            real = np.abs(entries) > _RESIDUE
            self.row_scales, self.column_scales = _scales(
                self.rows[real], columns[real], entries[real], size, len(vectors)
            )
            self.entries = entries * self.row_scales[self.rows] * self.column_scales[columns]

    def propose(self, costs: Sequence[Q], rhs: Sequence[Q], start: int) -> Proposal | None:
        """A first basis. HiGHS starts from so many of the first columns, and finds the rest of a basis itself."""
        cost, supply = self._costs(costs), self._supply(rhs)
        basis = HighsBasis(list(range(start)), []) if start else None
        attempts = _attempts(len(supply), len(cost), basis, start)
        error = np.abs(supply).max() or 1.0
        return self._solved(self._magnified(cost, _LARGEST_GAIN), np.zeros(len(cost)), supply, error, attempts)

    def refine(
        self, costs: Sequence[Q], rhs: Sequence[Q], masses: dict[int, Q], spare: list[int], is_near: bool = False
    ) -> Proposal | None:
        """A better basis than that of the masses and the spare rows. The columns must supply `rhs` on top of those.

        If a mass is wrong, it mends only that. With errors magnified, a step to lower the cost would look endless.
        If the basis `is_near` the optimum, the steps left are small, so the masses are magnified along with the costs.
        """
        cost, supply, present = self._costs(costs), self._supply(rhs), np.zeros(len(costs))
        with np.errstate(all="ignore"):
            present[list(masses)] = _floats(masses.values())
            present /= self.column_scales
        error = max(np.abs(supply).max(), self._errors(present, at_zero=self.held, any_sign=self.free).max())
        basis, is_large = HighsBasis(list(masses), spare), len(supply) >= _LARGE
        if not error > 0:
            cost = self._magnified(cost, _MODEST if is_large else _LARGEST_GAIN)
            attempts = _attempts(len(supply), len(cost), basis, len(masses))
            unit = (np.abs(present).max() or 1.0) / (_ZOOM if is_near else 1)
            return self._solved(cost, present, supply, unit, attempts)
        if is_large and error > _HOPELESS:
            return None
        cost = np.where(self._gains(cost) > 0, 0, cost)
        size = cost.max() / _MODEST if is_large else _typical(cost)
        attempts = [(basis, _WARM), (basis, PRIMAL_SIMPLEX), (None, _COLD)]
        with np.errstate(all="ignore"):
            return self._solved(cost / (size or 1.0), present, supply, error / _MODEST if is_large else error, attempts)

    def _costs(self, costs: Sequence[Q]) -> Floats:
        with np.errstate(all="ignore"):
            return _floats(costs) * self.column_scales

    def _supply(self, rhs: Sequence[Q]) -> Floats:
        with np.errstate(all="ignore"):
            return _floats(rhs) * self.row_scales

    def _gains(self, cost: Floats) -> Floats:
        return self._errors(cost, at_zero=self.free, any_sign=self.held)

    @staticmethod
    def _errors(values: Floats, at_zero: Floats, any_sign: Floats) -> Floats:
        """Positive where a value is wrong. The rest of them should be at least zero."""
        return np.where(any_sign, 0, np.where(at_zero, np.abs(values), -values))

    def _magnified(self, cost: Floats, largest: float) -> Floats:
        """So that a typical gain is one, unless that would put the greatest above `largest`."""
        with np.errstate(all="ignore"):
            gains = self._gains(cost)
            return cost / (max(_typical(gains), gains.max() / largest) or _typical(np.abs(cost)) or 1.0)

    def _solved(
        self, cost: Floats, present: Floats, supply: Floats, unit: float, attempts: Attempts
    ) -> Proposal | None:
        """For the changes in the present masses, in the given unit."""
        with np.errstate(all="ignore"):
            shift, supply = np.clip(-present / unit, -_LARGEST, _LARGEST), supply / unit
        if not all(np.isfinite(array).all() for array in (self.entries, cost, shift, supply)):
            return None
        limits = np.where(self.free, -np.inf, shift), np.where(self.held, shift, np.inf)
        model = np.clip(cost, -_LARGEST, _LARGEST), limits, (supply, supply), (self.starts, self.rows, self.entries)
        is_refinement = present.any()
        patience = _LEAST_PATIENCE + (len(self.entries) / _ENTRIES_IN_A_SECOND) ** 2 if is_refinement else math.inf
        for start, options in attempts:
            lp = HighsLP(*model, **options)
            if start is not None:
                lp.set_basis(start)
            is_optimal = lp.solve(patience)
            basis = lp.basis() if lp.status else None
            if basis is not None and lp.status != "kUnknown":
                break
        return None if basis is None else Proposal(*basis, is_optimal)


def _attempts(rows: int, columns: int, start: HighsBasis | None, started: int) -> Attempts:
    """The starts and options to try, given how many columns the start has. Each can fail where another copes."""
    if start is None:
        return [(None, _COLD if rows >= _TUNED_FROM else {})]
    primal, dual = (start, PRIMAL_SIMPLEX), (start, _WARM if rows >= _TUNED_FROM else {})
    is_former_basis = 2 * started > rows  # and so nearly feasible
    if rows >= _LARGE and not is_former_basis:
        return [(None, _COLD), dual, primal]
    return [*((primal, dual) if is_former_basis or columns > _WIDE * rows else (dual, primal)), (None, _COLD)]


def _floats(numbers: Iterable[Q]) -> Floats:
    return np.array(to_floats(list(numbers)))


def _typical(sizes: Floats) -> float:
    """The median of those above zero, so that one far column does not hide all the rest."""
    positive = sizes[sizes > 0]
    return float(np.partition(positive, len(positive) // 2)[len(positive) // 2]) if len(positive) else 0.0


def _scales(rows: Floats, columns: Floats, entries: Floats, height: int, width: int) -> tuple[Floats, Floats]:
    """Factors for the rows and columns that bring the entries near one, and none above it."""
    logs = np.log2(np.maximum(np.abs(entries), sys.float_info.min))
    in_row, in_column = (np.maximum(np.bincount(i, minlength=n), 1) for i, n in ((rows, height), (columns, width)))
    by_column = np.zeros(width)
    for _ in range(_BALANCING_PASSES):
        by_row = -np.bincount(rows, logs + by_column[columns], height) / in_row
        by_column = -np.bincount(columns, logs + by_row[rows], width) / in_column
    largest = np.full(width, -np.inf)
    np.maximum.at(largest, columns, logs + by_row[rows])
    return np.exp2(by_row.round()), np.exp2(-np.where(np.isfinite(largest), largest, 0).round())

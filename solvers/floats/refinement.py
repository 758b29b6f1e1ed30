"""HiGHS as the guide of an exact solver, by iterative refinement (Gleixner, Steffy and Wolter).

HiGHS is right only to its tolerances. But what an exact basis still gets wrong can be magnified until HiGHS sees it:
shift the variables by the present masses, take the reduced costs as costs, and scale both. That is the same program.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.solvers.algebra.rationals import Q, to_floats
from sharpbounds.solvers.program import Vector

from .dense import Floats
from .highs import run

_BALANCING_PASSES = 2  # of geometric scaling; HiGHS scales once more, but only by modest factors
_PRIMAL = {"simplex_strategy": 4}
# From so many rows, the dual method keeps its time in step with them only by presolving a cold start, or with Devex.
_TUNED_FROM, _COLD, _WARM = 400, {"presolve": "on"}, {"simplex_dual_edge_weight_strategy": 1}
_WIDE = 8  # columns for each row, from which the primal method is the quicker from any start
_RESIDUE = 2.0**-180  # what rounding to 200 bits leaves of an entry that is truly zero; it must not set a scale
_LARGEST = 1e9  # a magnified mass or cost is cut to this, which is as good as infinite beside errors of size one
_LARGEST_GAIN = 1e6  # of a column that should enter: cutting that, or costs near it, could fake an endless descent


class Proposal(NamedTuple):
    basic: list[int]  # positions of columns; the rows that they leave open are held by unit columns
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

    def propose(
        self, costs: Sequence[Q], rhs: Sequence[Q], masses: dict[int, Q], spare: list[int] | None
    ) -> Proposal | None:
        """A basis for the costs, where the columns must supply `rhs` on top of the present masses.

        Those are given for the basic columns. With `spare`, the rows that they leave open, HiGHS starts from them.
        """
        present = np.zeros(len(costs))
        with np.errstate(all="ignore"):
            present[list(masses)] = _floats(masses.values())
            present /= self.column_scales
            supply, cost = _floats(rhs) * self.row_scales, _floats(costs) * self.column_scales
            wrong_masses = np.where(self.free, 0, np.where(self.held, np.abs(present), -present))
            error = max(np.abs(supply).max(), wrong_masses.max()) or np.abs(present).max() or 1.0
            wrong_costs = np.where(self.held, 0, np.where(self.free, np.abs(cost), -cost))
            cost /= max(_typical(wrong_costs), wrong_costs.max() / _LARGEST_GAIN) or _typical(np.abs(cost)) or 1.0
            shift, supply = np.clip(-present / error, -_LARGEST, _LARGEST), supply / error
        if not all(np.isfinite(array).all() for array in (self.entries, cost, shift, supply)):
            return None
        lower, upper = np.where(self.free, -np.inf, shift), np.where(self.held, shift, np.inf)
        return self._solved(np.clip(cost, -_LARGEST, _LARGEST), lower, upper, supply, list(masses), spare)

    def _solved(
        self, cost: Floats, lower: Floats, upper: Floats, supply: Floats, basic: list[int], spare: list[int] | None
    ) -> Proposal | None:
        import highspy

        status, start = highspy.HighsBasisStatus, None
        if spare is not None:
            start, at_bound, is_basic = highspy.HighsBasis(), status.kLower, status.kBasic
            columns, rows = [at_bound] * len(cost), [at_bound] * len(supply)
            for statuses, positions in ((columns, basic), (rows, spare)):
                for position in positions:
                    statuses[position] = is_basic
            start.col_status, start.row_status, start.valid = columns, rows, True
        model = cost, (lower, upper), (supply, supply), (self.starts, self.rows, self.entries)
        for basis, options in _attempts(len(supply), len(cost), start, len(basic)):
            solver = run(*model, basis, options)
            if solver is not None and solver.getModelStatus() != highspy.HighsModelStatus.kUnknown:
                break
        if solver is None or not solver.getInfo().basis_validity:
            return None
        found = solver.getBasicVariables()[1]
        return Proposal(found[found >= 0].tolist(), solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _attempts(rows: int, columns: int, start: Any, started: int) -> list[tuple[Any, Mapping[str, Any]]]:
    """The starts and options to try, given how many columns the start has. Each can fail where another copes."""
    if start is None:
        return [(None, _COLD if rows >= _TUNED_FROM else {})]
    primal, dual = (start, _PRIMAL), (start, _WARM if rows >= _TUNED_FROM else {})
    is_former_basis = 2 * started > rows  # and so nearly feasible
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

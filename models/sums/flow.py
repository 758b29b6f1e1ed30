"""The program over joint laws as one flow through the partial sums, in floats.

Where nearly every atom has a row of its own, as in a known law, this is far quicker than generating paths one by one.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.formulation.joint import JointProgram
from sharpbounds.solvers.floats.highs import PRIMAL_SIMPLEX, ByColumn, HighsLP, nonnegative

MAX_ARCS = 60_000


def arcs_of(joint: JointProgram) -> int:
    reaches = accumulate((int(place.max()) for place in joint.places[:-1]), initial=1)
    return sum(len(place) * reach for place, reach in zip(joint.places[:-1], reaches))


def started(costs: Floats, rhs: Floats, matrix: ByColumn) -> HighsLP | None:
    """The program after a first solve, ready for more costs and columns. None if HiGHS refused it."""
    lp = HighsLP(costs, nonnegative(len(costs)), (rhs, rhs), matrix)
    lp.solve()
    lp.set_options(**PRIMAL_SIMPLEX, dual_feasibility_tolerance=1e-10)  # new costs and columns keep the basis feasible
    return lp if lp.status else None


class Flow:
    """An arc is a partial sum and an atom of the next risk. The total's atoms take the flow away."""

    def __init__(self, joint: JointProgram, blocks: Sequence[Floats], others: Floats, rhs: Floats) -> None:
        from scipy import sparse

        self._places, self._size = joint.places, len(rhs)
        reaches = list(accumulate((int(place.max()) for place in joint.places[:-1]), initial=1))
        nodes = [len(rhs) - 1, *accumulate(reaches[1:], initial=len(rhs))]  # each stage's first row of sums
        self._arcs = [np.indices((n, len(place))).reshape(2, -1) for n, place in zip(reaches, joint.places[:-1])]
        self._arcs.append(np.array([joint.places[-1], np.arange(len(joint.places[-1]))]))
        parts = []
        for stage, (sums, atoms) in enumerate(self._arcs):
            own = sparse.coo_array(sparse.csr_array(blocks[stage])[atoms])
            triples: list[tuple[Any, Any, Any]] = [(own.data, own.row, own.col + joint.starts[stage])]
            ones, arcs = np.ones(len(sums)), np.arange(len(sums))
            triples += [(-ones, arcs, nodes[stage] + sums)] if stage else []
            if stage < len(blocks) - 1:
                triples.append((ones, arcs, nodes[stage + 1] + sums + joint.places[stage][atoms]))
            entries, owners, rows = map(np.concatenate, zip(*triples))
            parts.append(sparse.csr_array((entries, (owners, rows)), (len(sums), nodes[-1])))
        self._starts = list(accumulate((part.shape[0] for part in parts), initial=0))
        matrix = sparse.vstack([*parts, sparse.csr_array(np.pad(others, ((0, 0), (0, nodes[-1] - len(rhs)))))], "csr")
        self._lp = started(
            np.zeros(matrix.shape[0]),
            np.pad(rhs, (0, nodes[-1] - len(rhs))),
            (matrix.indptr, matrix.indices, matrix.data),
        )

    def solve(self, costs: Floats) -> tuple[float, Floats, Floats] | None:
        """The least mean cost of the total's atoms, the multipliers of the joint program's rows, and the flow."""
        if (lp := self._lp) is None:
            return None
        lp.change_costs(self._starts[-2], costs)
        return (lp.value(), lp.multipliers()[: self._size], lp.x()) if lp.solve() else None

    def paths(self, flow: Floats) -> Any:
        """That carry the flow. Paths and arcs, both in order of their partial sums, are paired by their masses."""
        paths, sums, masses = np.zeros((1, 0), dtype=int), np.zeros(1, dtype=int), np.ones(1)
        for stage, (starts, atoms) in enumerate(self._arcs):
            own = flow[self._starts[stage] : self._starts[stage + 1]]
            used = np.flatnonzero(own > 0)
            used, order = used[np.argsort(starts[used], kind="stable")], np.argsort(sums, kind="stable")
            ends = np.cumsum(masses[order]), np.cumsum(own[used])
            cuts = np.union1d(*ends)
            path, arc = (np.minimum(np.searchsorted(end, cuts), len(end) - 1) for end in ends)
            path, arc, masses = order[path], used[arc], np.diff(cuts, prepend=0.0)
            paths = np.column_stack([paths[path], atoms[arc]])
            meets = sums[path] == starts[arc]  # rounding leaves slivers that pair different sums
            sums = sums[path] + self._places[stage][atoms[arc]]
        return np.unique(paths[meets & (masses > 1e-14)], axis=0)

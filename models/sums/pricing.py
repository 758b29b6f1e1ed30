"""Finds the paths of least reduced cost, by the recursion over partial sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.formulation.joint import JointProgram, charged, least_sums


def price(joint: JointProgram, blocks: Sequence[Floats], duals: Floats, costs: Floats) -> tuple[float, Any]:
    """The least reduced cost, and the cheapest path through each of the most promising atoms."""
    charges = [-block @ duals[a:b] for block, a, b in zip(blocks, joint.starts, joint.starts[1:])]
    places, ending = joint.places[:-1], charges.pop() + costs
    before = least_sums(places, charges, np.inf)
    order = np.argsort(-ending)
    last, after = np.zeros(len(joint.totals), dtype=int), [np.full(len(joint.totals), np.inf)]
    last[joint.places[-1][order]], after[0][joint.places[-1][order]] = order, ending[order]
    through = []
    for stage in reversed(range(len(places))):
        onward = charged(after[0], places[stage], len(before[stage]), charges[stage])
        after.insert(0, onward.min(axis=0))
        onward += before[stage]
        sums = onward.argmin(axis=1)
        least = onward[np.arange(len(sums)), sums]
        atoms = _promising(least, len(joint.stages[stage].rhs))
        through.append(np.column_stack([np.full(len(atoms), stage), atoms, sums[atoms]]))
    stages, atoms, sums = np.vstack(through).T
    paths = np.zeros((len(atoms), len(places) + 1), dtype=int)
    paths[np.arange(len(atoms)), stages] = atoms
    trace(paths, stages, sums.copy(), places, charges, before, np.inf)
    for stage, place in enumerate(places):
        later = stages < stage
        paths[later, stage] = (after[stage + 1][sums[later, None] + place] + charges[stage]).argmin(axis=1)
        sums += np.where(stages <= stage, place[paths[:, stage]], 0)
    paths[:, -1] = last[sums]
    return float(after[0][0]), np.array(list(dict.fromkeys(map(tuple, paths.tolist()))), dtype=int).reshape(
        -1, len(places) + 1
    )


def trace(
    paths: Any, stops: Any, sums: Any, places: Sequence[Any], charges: Sequence[Any], tables: Sequence[Any], never: Any
) -> None:
    """Fills in each path before its stop, with the cheapest way to the partial sum that it has there."""
    for stage in reversed(range(len(places))):
        rows, table = stops > stage, np.append(tables[stage], np.array([never], dtype=tables[stage].dtype))
        earlier = np.minimum(np.maximum(sums[rows, None] - places[stage], -1), len(table) - 1)  # clip is slower
        paths[rows, stage] = atoms = (table[earlier] + charges[stage]).argmin(axis=1)
        sums[rows] -= places[stage][atoms]


def _promising(least: Floats, rows: int) -> Any:
    """The atoms of one risk that are worth a path: all if each has a row, and otherwise the lowest dips."""
    worth = least < 0
    if 2 * rows < len(least):
        worth[1:] &= least[1:] < least[:-1]
        worth[:-1] &= least[:-1] <= least[1:]
    atoms = np.flatnonzero(worth)
    return atoms[np.argsort(least[atoms])[: 2 * rows]]

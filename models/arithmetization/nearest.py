"""Vilar's goal programme: the nearest local moments that give no negative mass."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, to_float
from sharpbounds.lp.search.sparse_lp import SparseLP, SparseSolver

from .goals import MAX_GOALS, Goals, Matched
from .matching import Matching

_STRETCH = 1_500  # blocks
_LIGHTEST = 1e-7  # a smaller cost would be lost in the solver's tolerance


def nearest_moments(
    law: Any,
    span: Number,
    *,
    moments: int = 1,
    stop: Number | None = None,
    per_block: bool = False,
    solver: str = "auto",
) -> Matched:
    """Keep the mass of each block, then make the error of each local moment in turn as small as possible.

    `deviations` holds those errors, about each block's left end, summed in absolute value over the blocks.
    By default only the masses on the lattice must be non-negative, so an admissible matching is left as it
    is, and ties go to the solution whose errors lie in the lowest blocks. With `per_block`, each block's
    own weights must be non-negative. The programme is solved in floats, by CVXPY or with `solver="highs"` by HiGHS
    alone. The result has `to_cvxpy()` and `cross_check()`.

    >>> sb.arithmetize.nearest_moments([0.5], 1, moments=2).deviations
    (0.0, 0.25)
    """
    sparse_solver, matching = SparseSolver(solver), Matching(law, span, stop, moments)
    n = matching.steps
    if n > MAX_GOALS:
        raise InputError(f"nearest_moments keeps at most {MAX_GOALS} moments, but {n} were asked for")
    local = matching.integrals(lambda u: [(n * u) ** k for k in range(n + 1)], 8 + n // 2)
    goals = Goals(local, matching.points, matching.tail, per_block, matching.admissible(per_block))
    if goals.admissible:
        return Matched(matching.result(matching.masses, (0.0,) * n), goals)
    powers = np.vander(np.arange(n + 1.0), increasing=True).T
    # The mean can always be kept, by dispersal, so only the higher moments may err.
    effects = np.linalg.inv(powers)[:, 2:]
    errors = _by_stretches(matching, effects, per_block, sparse_solver)
    weights = matching.weights + effects @ errors
    masses = matching.summed(weights)
    masses = np.where(masses > 1e-12 * matching.sizes, masses, 0.0)
    masses *= matching.masses.sum() / masses.sum()
    deviations = np.abs(errors).sum(axis=1) * to_float(matching.span) ** np.arange(2, n + 1)
    return Matched(matching.result(masses, (0.0, *deviations.tolist())), goals, sparse_solver.notes())


def _by_stretches(matching: Matching, effects: Floats, per_block: bool, solver: SparseSolver) -> Floats:
    """The solver's time grows faster than the lattice, so stretches are solved apart, cut where there is most slack.

    If the points at the cuts still come out non-negative, the parts are optimal together. Others are joined.
    """
    n, errors = matching.steps, np.zeros((matching.steps - 1, matching.count))
    room = matching.masses[::n] / np.maximum(matching.sizes[::n], 1e-300)
    sound = matching.weights.min(axis=0) >= 0
    room[:-1] += sound
    room[1:] += sound
    near = range(_STRETCH, matching.count - _STRETCH // 2, _STRETCH)
    cuts = [0, *(start + int(room[start : start + _STRETCH // 4].argmax()) for start in near), matching.count]
    solved: set[tuple[int, int]] = set()
    while unsolved := set(pairwise(cuts)) - solved:
        for first, last in unsolved:
            errors[:, first:last] = _least_errors(matching, effects, per_block, range(first, last), solver)
        solved |= unsolved
        masses = matching.summed(matching.weights + effects @ errors)
        cuts = [0, *(cut for cut in cuts[1:-1] if masses[cut * n] >= -1e-12 * matching.sizes[cut * n]), cuts[-1]]
    return errors


def _least_errors(matching: Matching, effects: Floats, per_block: bool, blocks: range, solver: SparseSolver) -> Floats:
    """The error of each higher moment in each of these blocks, with the span as the unit.

    Each error is scaled by its block's mass, so that the far tail is solved as well as the body. A stage
    is held at its optimum by complementary slackness, which unlike a bound on its cost keeps the model sparse.
    """
    from scipy import sparse

    n, held = matching.steps, blocks.start + np.flatnonzero(matching.block_masses[blocks] > 0)
    mass, errors = matching.block_masses[held], np.zeros((n - 1, len(blocks)))
    if not len(held):
        return errors
    point, moment, block = (axis.ravel() for axis in np.indices((n + 1, n - 1, len(held))))
    if per_block:
        rows, sizes = block * (n + 1) + point, np.repeat(mass, n + 1)
        slack = matching.weights[:, held].T.ravel() / sizes
    else:
        used, rows = np.unique(held[block] * n + point, return_inverse=True)
        sizes = matching.sizes[used]
        slack = matching.masses[used] / sizes
        # A cut is left to the caller: no change of one block can use up this much slack.
        slack[np.isin(used, [end * n for end in (blocks.start, blocks.stop) if 0 < end < matching.count])] = 1e3
    # A unit of error in a high moment moves so little mass that the solver would drop it beside a heavier block.
    units = 1 / np.abs(effects).max(axis=0)
    effects = effects * units
    change = sparse.csr_array((effects[point, moment] * mass[block] / sizes[rows], (rows, moment * len(held) + block)))
    matrix = sparse.hstack([change, -change], format="csc")  # the parts above and below zero
    stage = np.tile(np.repeat(np.arange(n - 1), len(held)), 2)
    weight = np.tile(np.ones(len(held)) if per_block else np.maximum(mass / mass.max(), _LIGHTEST), 2 * (n - 1))
    ties = [] if per_block else [weight * units[stage] * np.tile(np.sqrt(held + 1.0), 2 * (n - 1))]

    free, tight, parts = np.arange(len(stage)), np.zeros(len(slack), dtype=bool), np.zeros(len(stage))
    for cost in [*(weight * (stage == k) for k in range(n - 1)), *ties]:
        columns = matrix[:, free].tocsr()
        x, duals = solver.solve(SparseLP(cost[free], columns, slack, tight))
        parts[:], parts[free] = 0.0, x
        level = columns @ x + slack
        tight |= (duals > 1e-3 * _LIGHTEST) & (level < 1e-9)
        free = free[(cost[free] - duals @ columns < 1e-6 * weight[free]) | (x > 0)]
        if not len(free):
            break  # every error is zero
    above, below = parts.reshape(2, n - 1, len(held))
    errors[:, held - blocks.start] = (above - below) * mass * units[:, None]
    return errors

"""Solves a batch: pivots find the pattern of each optimum, Newton's method places its atoms, and a check proves it.

A few leaders are solved on a coarse grid, and the other programs follow their patterns. That proves most of them. Each
of the rest starts from a neighbour that was proved, and generates columns until it is proved too, or is given up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sharpbounds.solvers.algebra.clock import is_late

from .atoms import Pattern, moved_to, pattern_of, settled
from .batch import Basis, Batch, Flags, Floats, Ints, basis_of, horner
from .checks import ExactMasses, Optimality, verdict
from .pivots import ZERO_MASS, Points, around, grid, independent, lengths_of, offered, optimise

_FEWEST_LEADERS = 48  # fewer take no less time, since NumPy's calls then cost more than their arithmetic
_FOLLOWERS = 18  # for each leader of a large batch
_GENERATED = 384  # programs at a time, since each has a whole grid of columns
_PIVOTS_PER_ROW = 10  # three or four are usual
_LEADING_STEPS, _FOLLOWING_STEPS, _LAST_STEPS = 2, 4, 7  # of Newton's method, which doubles the digits with each
_LAST_LATTICE_STEPS = 3  # since walks then do the rest
_ROUNDS = 4  # of column generation; what is left is for the exact solver
_LAST_TRY = 2  # the last round for a program with no feasible basis, or one that is only a start for the exact solver
# Relative distances from a basic point at which to offer columns. Each round takes a few more of them.
_DISTANCES = 2.0 ** -np.array([2, 3.5, 5, 6.5, 0, 8, 9.5, 11, -2, 12.5, 14, 15.5])[:, None, None]
_DISTANCES_PER_ROUND = 4
_WALKS, _LONGEST_WALK = 4, 4  # looks round each lattice point, and the most distances in one: 1, 2, 4 and 8 steps
_WALKED_POINTS = 2_000  # in a batch: fewer take no less time, so a small batch looks further
_REAL_DIP = 1e-13  # relative to the optimum: a smaller one is rounding
_AS_GOOD = 1e-11  # relative: a pair costs a little more than one point at the very atom, but is easier to prove
_BOOST = 4.0  # of the margin, in each round


class Solved(NamedTuple):
    """For each program, what its last `Optimality` said, and the points of that basis."""

    bound: Floats
    reached: Floats
    hopeless: Flags
    segment: Ints
    z: Floats

    @staticmethod
    def blank(rows: int, count: int) -> Solved:
        bound, reached = np.full((2, count), np.nan)
        return Solved(bound, reached, np.zeros(count, bool), np.zeros((rows, count), np.intp), np.zeros((rows, count)))

    def put(self, chosen: Ints, other: Solved) -> None:
        for array, new in zip(self, other):
            array[..., chosen] = new


Check = Callable[[Ints, Batch, Basis, float], Optimality]


def solve_batch(batch: Batch, exact_masses: ExactMasses) -> Solved:
    """It is fastest if each program is much like the one before."""
    solved, every = Solved.blank(*batch.rhs.shape), np.arange(batch.count)
    np.empty(2**21)  # once it has freed a block this large, glibc stops handing each array back to the system

    def check(chosen: Ints, part: Batch, basis: Basis, boost: float) -> Optimality:
        found = verdict(part, basis, lambda n, segment, z: exact_masses(chosen[n], segment, z), boost)
        solved.put(chosen, Solved(found.bound, found.reached, found.hopeless, basis.segment, basis.z))
        return found

    with np.errstate(all="ignore"):  # a program that fails turns to NaN, and spoils no other
        if batch.count <= _FEWEST_LEADERS:
            _generate(batch, every, independent(batch), check)
            return solved
        basis = _walked(batch, settled(batch, _followed(batch), _FOLLOWING_STEPS), walks=1)
        check(every, batch, basis, 1.0)
        left, done = every[np.isnan(solved.bound)], every[np.isfinite(solved.bound)]
        for start in range(0, len(left), _GENERATED):
            chosen = left[start : start + _GENERATED]
            nearest = done[np.searchsorted((done[1:] + done[:-1]) / 2, chosen)] if len(done) else chosen
            part = batch.take(chosen)
            _generate(part, chosen, _borrowed(part, basis.take(nearest)), check)
    return solved


def _followed(batch: Batch) -> Pattern:
    """Each program with the pattern of the nearest leader, shifted towards the next if that has the same."""
    wanted = max(_FEWEST_LEADERS, batch.count // _FOLLOWERS)
    numbers = (2 * np.arange(wanted) + 1) * batch.count // (2 * wanted)  # the middles of equal runs
    leaders = batch.take(numbers)
    basis = independent(leaders)
    optimise(basis, offered(leaders, grid(leaders)), leaders.rhs, _PIVOTS_PER_ROW * len(batch.rhs))
    rough = pattern_of(leaders, basis)
    patterns = moved_to(rough, settled(leaders, rough, _LEADING_STEPS))

    shape = np.concatenate([patterns.segment, patterns.opens(), np.isinf(patterns.z) * np.sign(patterns.z)])
    alike = (shape[:, :-1] == shape[:, 1:]).all(axis=0)
    drift = np.where(alike & np.isfinite(patterns.z[:, 1:]), np.diff(patterns.z), 0.0)
    every = np.arange(batch.count)
    before = np.searchsorted(numbers[1:-1], every, side="right")
    share = (every - numbers[before]) / np.diff(numbers)[before]
    segment, z = patterns.take(before + (share > 0.5))
    return Pattern(segment, z + drift.take(before, axis=1) * (share - (share > 0.5)))


def _borrowed(batch: Batch, other: Basis) -> Basis:
    """A basis at the same points where those will do, and otherwise any."""
    basis = basis_of(offered(batch, (other.segment, other.z)))
    unfit = np.flatnonzero(~np.isfinite(basis.multipliers(basis.entries[-1])).all(axis=0))
    if len(unfit):
        basis.put(unfit, independent(batch.take(unfit)))
    return basis


def _walked(batch: Batch, basis: Basis, walks: int) -> Basis:
    """Newton's method leaves the points of a lattice a few steps from their best."""
    if not batch.unit or not walks:
        return basis
    reduced, x, (low, high) = batch.reduced(basis), basis.masses(batch.rhs), batch.ends(basis.segment)
    beside = np.array([np.maximum(basis.z - batch.unit, low), np.minimum(basis.z + batch.unit, high)])
    depth = (horner(reduced, basis.z) - horner(reduced, beside)).max(axis=(0, 1))
    dips = depth > _REAL_DIP * np.abs((x * basis.entries[-1]).sum(axis=0))
    (moving,) = (dips | (x.min(axis=0) < -ZERO_MASS)).nonzero()
    if len(moving):
        part, start = batch.take(moving), basis.take(moving)
        reach, before = min(max(_WALKED_POINTS // start.z.size, 1), _LONGEST_WALK), start.z.copy()
        distances = batch.unit * 2 ** np.arange(reach)[:, None, None]
        optimise(start, part.columns(*around(start, distances)), part.rhs, len(batch.rhs))
        (moved,) = (start.z != before).any(axis=0).nonzero()
        if len(moved) and walks > 1:
            start.put(moved, _walked(part.take(moved), start.take(moved), walks - 1))
        basis.put(moving, start)
    return basis


def _generate(batch: Batch, chosen: Ints, basis: Basis, check: Check) -> None:
    """Column generation, with a try of Newton's method in each round."""
    points: list[Points] = []
    steps = _LAST_LATTICE_STEPS if batch.unit else _LAST_STEPS
    for turn in range(_ROUNDS):
        for _ in range(turn + 1):
            distances = _DISTANCES[: _DISTANCES_PER_ROUND * (turn + 1)] * np.maximum(np.abs(basis.z), 1.0)
            columns = offered(batch, grid(batch), around(basis, np.maximum(distances, batch.unit)), *points)
            optimise(basis, columns, batch.rhs, _PIVOTS_PER_ROW * len(batch.rhs))
        guess = _walked(batch, settled(batch, pattern_of(batch, basis), steps), _WALKS)
        cost = _cost(batch, basis)
        (worse,) = (~(_cost(batch, guess) <= cost + _AS_GOOD * np.abs(cost))).nonzero()
        guess.put(worse, basis.take(worse))
        found = check(chosen, batch, guess, _BOOST ** (turn + 1))
        given_up = found.optimal | ((found.hopeless | np.isinf(cost)) & (turn >= _LAST_TRY))
        (left,) = (np.isnan(found.bound) & ~given_up).nonzero()
        if not len(left) or is_late():
            return
        batch, guess, chosen = batch.take(left), guess.take(left), chosen[left]
        points = [(guess.segment, guess.z), (found.segment[None, left], found.z[None, left])]
        basis = _borrowed(batch, basis.take(left))  # afresh, since pivots wear an inverse


def _cost(batch: Batch, basis: Basis) -> Floats:
    """Infinite where a mass is negative."""
    x = basis.masses(batch.rhs)
    feasible = (x * lengths_of(basis, batch.rhs) > -ZERO_MASS).all(axis=0)
    return np.where(feasible, (x * basis.entries[-1]).sum(axis=0), np.inf)

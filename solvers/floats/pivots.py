"""The simplex method on a few listed columns of every program in a batch. Nothing here is trusted."""

from __future__ import annotations

import numpy as np

from .batch import EPSILON, Basis, Batch, Columns, Floats, Ints, basis_of, horner, pick, times, transposed_times

Points = tuple[Ints, Floats]  # segments, and a z in each
ZERO_MASS = 1e-13  # times the length of its column: only the rounding of a solve
_ZERO_COST = 1e-13  # relative to the costs of the basis, whose rounding a reduced cost inherits
_ZERO_PIVOT = 1e-10  # relative to the largest: a smaller one would leave a basis too ill-conditioned to prove anything
_GRID_POINTS, _LATTICE_POINTS = 12, 8  # for each row, shared among the segments; on a lattice, walks make up the rest
_LEAST_POINTS = 6  # in a segment
_GRID_REACH = 64.0  # how many times further out than its near end the grid follows a tail
_WORTH_DROPPING = 12_000  # entries of the programs that are done, to repay copying the others


def grid(batch: Batch, density: int | None = None) -> Points:
    """Points across every segment, ends included, that lie densest near zero, where the mass is."""
    density = density or (_LATTICE_POINTS if batch.unit else _GRID_POINTS)
    is_wide = batch.low < batch.high
    wide = is_wide.any(axis=1)
    share = max(density * len(batch.rhs) // max(int(is_wide.sum(axis=0).max()), 1), _LEAST_POINTS)
    low, high = batch.low[wide], batch.high[wide]
    reach = _GRID_REACH * (1 + np.abs(np.clip(0.0, low, high)))
    first, last = np.arcsinh(np.arcsinh([np.maximum(low, -reach), np.minimum(high, reach)]))
    steps = np.arange(share)[:, None, None] / (share - 1)
    z = np.sinh(np.sinh(first * (1 - steps) + last * steps))
    z[0], z[-1] = np.where(np.isinf(low), z[0], low), np.where(np.isinf(high), z[-1], high)
    segment = np.concatenate([np.tile(np.flatnonzero(wide), share), np.flatnonzero(~wide)])
    return segment[:, None].repeat(batch.count, axis=1), np.concatenate([z.reshape(-1, batch.count), batch.low[~wide]])


def around(basis: Basis, steps: Floats) -> Points:
    """Points to either side of each basic one, at each of several distances."""
    z = np.concatenate([basis.z - steps, basis.z + steps]).reshape(-1, basis.z.shape[1])
    return np.tile(basis.segment, (2 * len(steps), 1)), z


def offered(batch: Batch, *points: Points) -> Columns:
    """Costs are rounded up, so that at a kink a cost of exactly zero is preferred to one that is nearly so."""
    columns = batch.columns(*map(np.concatenate, zip(*points)))
    columns.entries[-1] += 4 * EPSILON * horner(pick(batch.sizes, columns.segment), np.abs(columns.z))
    return columns


def independent(batch: Batch) -> Basis:
    """Some basis on a coarse grid, taking each time the column that is furthest from the span of those before."""
    columns = batch.columns(*grid(batch, 3))
    rest = np.where(np.isfinite(columns.entries[-1]), columns.entries[:-1] / lengths_of(columns, batch.rhs), 0.0)
    rest /= np.maximum(np.abs(batch.rhs), 1.0)[:, None]
    chosen = np.empty(batch.rhs.shape, np.intp)
    for j in range(len(chosen)):
        chosen[j] = np.einsum("ikn,ikn->kn", rest, rest).argmax(axis=0)
        column = pick(rest, chosen[j])
        rest -= column[:, None] * (transposed_times(rest, column) / (column * column).sum(axis=0))
    return basis_of(offered(batch, (pick(columns.segment, chosen), pick(columns.z, chosen))))


def optimise(basis: Basis, columns: Columns, rhs: Floats, pivots: int) -> None:
    """Changes each basis to the best that the columns allow.

    While some mass is negative, the cost is the total of such masses, so any basis will do as a start.
    """
    count = rhs.shape[1]
    every, lengths, their_lengths = np.arange(count), lengths_of(basis, rhs), lengths_of(columns, rhs)
    costs, lacking = columns.entries[-1], np.where(np.isfinite(columns.entries[-1]), 0.0, np.inf)
    x = basis.masses(rhs)
    for turn in range(pivots):
        amounts = x * lengths
        negative = amounts < -ZERO_MASS
        own, theirs, facing = basis.entries[-1], costs, lengths
        if negative.any():
            infeasible, facing = negative.any(axis=0), np.where(negative, -lengths, lengths)
            own, theirs = np.where(infeasible, facing * negative, own), np.where(infeasible, lacking, costs)
        reduced = (theirs - transposed_times(columns.entries[:-1], basis.multipliers(own))) / their_lengths
        entering = reduced.argmin(axis=0) * count + every
        improves = reduced.take(entering) < -_ZERO_COST * np.abs(own / lengths).max(axis=0)

        column = columns.entries.reshape(len(columns.entries), -1).take(entering, axis=1)
        rates = times(basis.inverse, column[:-1])
        falls = rates * facing
        blocks = falls > _ZERO_PIVOT * np.abs(falls).max(axis=0)
        row = np.where(blocks, (np.abs(amounts) + ZERO_MASS) / falls, np.inf).argmin(axis=0)
        leaving = row * count + every
        (moving,) = (improves & blocks.take(leaving)).nonzero()
        if not len(moving):
            return
        if 2 * len(moving) < count and (count - len(moving)) * len(column) * len(costs) > _WORTH_DROPPING:
            part, offer = basis.take(moving), Columns(*(array.take(moving, axis=-1) for array in columns))
            optimise(part, offer, rhs.take(moving, axis=1), pivots - turn)
            basis.put(moving, part)
            return

        at, new = leaving[moving], entering[moving]
        pivot = np.full(count, np.inf)  # which leaves the other programs as they are
        pivot[moving] = rates.take(at)
        rates.put(at, -1.0)
        rates /= pivot
        old_mass, old_row = x.take(leaving), basis.inverse[row, :, every].T.copy()
        x.put(at, 0.0)
        basis.inverse[row[moving], :, moving] = 0.0
        x -= rates * old_mass
        np.subtract(basis.inverse, rates[:, None] * old_row, out=basis.inverse)
        basis.entries.reshape(len(column), -1)[:, at] = column[:, moving]
        basis.segment.put(at, columns.segment.take(new))
        basis.z.put(at, columns.z.take(new))
        lengths.put(at, their_lengths.take(new))


def lengths_of(columns: Basis | Columns, rhs: Floats) -> Floats:
    """In units of the right-hand side, so that a mass times its length is about its largest share of a row."""
    return transposed_times(np.abs(columns.entries[:-1]), 1 / np.maximum(np.abs(rhs), 1.0))

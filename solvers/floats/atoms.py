"""Newton's method on the atoms of every program in a batch. Nothing here is trusted.

Pivots only halve the distance to an optimal atom. But once a basis has the right pattern, each of its points is pinned
to an end of its segment, or is one of a pair around an atom that the rows place, or is free, and goes where it costs
least. A few steps of Newton's method then find the optimum, for this program and for any that is much like it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .batch import Basis, Batch, Flags, Floats, Ints, derivative, horner, in_order, pick, times

_FLAT = 1e-11  # relative to the optimum: a reduced cost that bends less is zero but for rounding
_LONGEST_STEP = 0.5  # relative to the distance from zero, or to one; the model is no good further off


class Pattern(NamedTuple):
    """The atoms of a basis in order. One that a pair holds is listed twice, and a pinned one as -inf or inf."""

    segment: Ints
    z: Floats

    def take(self, chosen: Ints) -> Pattern:
        return Pattern(*(array.take(chosen, axis=-1) for array in self))

    def opens(self) -> Flags:
        """Marks the first point of each pair."""
        return (self.z == _following(self.z)) & (self.segment == _following(self.segment)) & np.isfinite(self.z)


class _Atoms(NamedTuple):
    """A basis read as atoms. A pair has its entries at its first point."""

    centre: Floats
    mass: Floats
    lever: Floats  # how far its centre of mass moves for each unit by which its second mass exceeds its first
    shift: Floats  # from its centre to its centre of mass


def pattern_of(batch: Batch, basis: Basis) -> Pattern:
    """Two neighbours are a pair if the reduced cost dips between them."""
    basis = batch.basis(*in_order(basis.segment, basis.z))
    segment, z = basis.segment, basis.z
    x, reduced = basis.masses(batch.rhs), batch.reduced(basis)
    middle, width = (z + _following(z)) / 2, _following(z) - z
    dips = (horner(reduced, middle) < 0) | (width < 1.5 * batch.spacing(middle))
    bends = horner(derivative(derivative(reduced)), middle) > _flat(basis, x, middle)
    opens = (segment == _following(segment)) & (width > 0) & dips & bends
    for j in range(1, len(opens)):
        opens[j] &= ~opens[j - 1]
    closes, atoms = _preceding(opens), _atoms(z, x, opens)
    low, high = batch.ends(segment)
    free = ~(opens | closes) & (low < z) & (z < high)
    centre = atoms.centre + np.where(np.abs(atoms.shift) <= width / 2, atoms.shift, 0.0)
    z = np.where(opens | free, centre, np.where(closes, _preceding(centre), np.where(z == low, -np.inf, np.inf)))
    return Pattern(*in_order(segment, z))


def settled(batch: Batch, pattern: Pattern, steps: int) -> Basis:
    """The basis where Newton's method stops. It may be singular, or have negative masses."""
    segment, z, opens = *pattern, pattern.opens()
    free = np.isfinite(z) & ~(opens | _preceding(opens))
    result = basis = batch.basis(segment, _paired(batch, segment, z, opens))
    active = np.arange(batch.count)
    for left in reversed(range(steps)):
        z, moved = _step(batch, basis, opens, free & (left > 0))  # the last step only makes the masses positive
        if not len(moved):
            break
        if len(moved) < len(active):
            batch, active = batch.take(moved), active[moved]
            segment, z, opens, free = (array.take(moved, axis=1) for array in (segment, z, opens, free))
        basis = batch.basis(segment, z)
        if len(active) == result.z.shape[1]:
            result = basis
        else:
            result.put(active, basis)
    return result


def moved_to(pattern: Pattern, basis: Basis) -> Pattern:
    """The pattern, with its atoms where `settled` put them."""
    opens, middle = pattern.opens(), (basis.z + _following(basis.z)) / 2
    z = np.where(opens, middle, np.where(_preceding(opens), _preceding(middle), basis.z))
    return Pattern(pattern.segment, np.where(np.isfinite(pattern.z) & np.isfinite(z), z, pattern.z))


def _atoms(z: Floats, x: Floats, opens: Flags) -> _Atoms:
    half, partner = (_following(z) - z) * opens / 2, _following(x) * opens
    mass = x + partner
    lever = np.where(opens, half / mass, 0.0)
    return _Atoms(z + half, mass, lever, (partner - x) * lever)


def _step(batch: Batch, basis: Basis, opens: Flags, free: Flags) -> tuple[Floats, Ints]:
    """The next points, and the programs in which they are new."""
    x = basis.masses(batch.rhs)
    atoms = _atoms(basis.z, x, opens)
    shift, unsettled = atoms.shift, np.abs(atoms.shift) > atoms.centre - basis.z
    if free.any():
        move = _free_move(batch, basis, x, atoms, free)
        shift, unsettled = shift + move, unsettled | (free & (np.abs(move) > batch.spacing(basis.z) / 4))
    longest = _LONGEST_STEP * np.maximum(np.abs(atoms.centre), 1.0)
    z = _paired(batch, basis.segment, atoms.centre + np.minimum(np.maximum(shift, -longest), longest), opens)
    return z, (unsettled & (z != basis.z)).any(axis=0).nonzero()[0]


def _paired(batch: Batch, segment: Ints, z: Floats, opens: Flags) -> Floats:
    """Each pair as close around its atom as can be, and the other points as they are."""
    low, high = batch.ends(segment)
    spacing = batch.spacing(z)
    left = np.maximum(np.minimum(batch.rounded(z - spacing / 2), high - spacing), low)
    return np.where(opens, left, np.where(_preceding(opens), _preceding(left + spacing), z))


def _free_move(batch: Batch, basis: Basis, x: Floats, atoms: _Atoms, free: Flags) -> Floats:
    """Moves the free point that has most to gain, and the pairs with it, to the least of a quadratic model."""
    slopes = derivative(batch.reduced(basis))
    slope, bend = horner(slopes, atoms.centre), np.abs(horner(derivative(slopes), atoms.centre))
    movable = free & (bend > _flat(basis, x, atoms.centre))
    chosen = np.where(movable, np.abs(x) * slope * slope / bend, -1.0).argmax(axis=0)[None]
    speeds = _speeds(batch, basis, atoms, chosen)
    stiffness = np.abs(atoms.mass) * bend * speeds
    gradient = (stiffness * atoms.shift).sum(axis=0) + pick(x * slope, chosen)
    step = np.where(movable.any(axis=0), -gradient / (stiffness * speeds).sum(axis=0), 0.0)
    at, (low, high) = pick(basis.z, chosen), batch.ends(pick(basis.segment, chosen))
    return speeds * (np.minimum(np.maximum(batch.rounded(at + step), low), high) - at)


def _speeds(batch: Batch, basis: Basis, atoms: _Atoms, chosen: Ints) -> Floats:
    """How fast each atom moves, so that the rows still hold, as the chosen point does."""
    powers = batch.powers(pick(basis.z, chosen))
    powers[1:], powers[0] = powers[:-1] * np.arange(1.0, len(powers))[:, None, None], 0.0
    change = times(basis.inverse, batch.applied(pick(basis.segment, chosen), powers)[:, 0]) * pick(atoms.mass, chosen)
    return (change - _following(change)) * atoms.lever + (np.arange(len(change))[:, None] == chosen)


def _flat(basis: Basis, x: Floats, z: Floats) -> Floats:
    return _FLAT * np.abs(basis.entries[-1] * x).sum(axis=0) / (1 + z * z)


def _following(array: Floats) -> Floats:
    """For each point, the entry of the next one."""
    return np.concatenate([array[1:], array[:1]])


def _preceding(array: Floats) -> Floats:
    return np.concatenate([array[-1:], array[:-1]])

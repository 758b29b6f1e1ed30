"""Proves, in floats, that a basis is optimal for each program of a batch. All the trust of a sweep lies here.

Every sum is allowed an error of `_rounding` times the sum of the sizes of its terms. That also covers an end of a
segment being a rounding away from the true one, since moving z by a rounding moves each power by a few.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from .batch import EPSILON, Basis, Batch, Flags, Floats, Ints, derivative, horner, pick, times, transposed_times

LARGEST_GAP = 9e-10  # relative; the rest of a sharp 1e-9 is for what callers round
_ROUNDINGS = 3  # about how often rounding is paid for: in the reduced cost, in the bound and in the value reached
_SPARE = 1.25  # times the allowance for rounding, since the multipliers have rounding of their own
_EVIDENT = 2.0**-40  # relative: a value this near its floor needs no multipliers
_TINY = 1e-140  # smaller multipliers are dropped, so that no product underflows
_NEARLY_ZERO_MASS = 1e-9  # times the length of its column: a mass that exact arithmetic may find to be zero
_SPLITS = 14  # times that a range is quartered before its sign is given up on
_MOST_RANGES = 64  # for each program, at once


class Optimality(NamedTuple):
    """The optimum lies from `bound` to `reached`; both are NaN unless they are within the largest gap."""

    bound: Floats
    reached: Floats
    optimal: Flags  # the multipliers are feasible, whatever the gap
    hopeless: Flags  # no better basis would help, as when rounding alone is wider than the gap
    segment: Ints  # with z, a point where the reduced cost is negative, if one was seen
    z: Floats


# For a program and its basic points, the exact masses if laws have them; otherwise NaN.
ExactMasses = Callable[[int, Ints, Floats], Floats]


def verdict(batch: Batch, basis: Basis, exact_masses: ExactMasses, boost: float) -> Optimality:
    """`boost` widens the margin beyond what the basic points need."""
    costs = basis.entries[-1]
    x, y = basis.masses(batch.rhs), basis.multipliers(costs)
    reached = _reached(batch, basis, x, y, exact_masses)

    # The multipliers are lowered at each basic point by what it needs, and everywhere by a margin, if there is room.
    low, high = batch.ends(basis.segment)
    steps = batch.spacing(basis.z) * ((low < basis.z) & (basis.z < high) | bool(batch.unit))
    needed = _needed(batch, basis, y, steps)
    room = LARGEST_GAP * np.abs(reached) - _ROUNDINGS * (needed * x).sum(axis=0)
    lift = np.einsum("ikn,i->kn", basis.entries[:-1], batch.interior)
    margin = np.minimum(boost * np.where(lift > 0, needed / lift, 0.0).max(axis=0), np.maximum(room / 2, 0.0))
    y = y + basis.multipliers(costs - needed - transposed_times(basis.entries[:-1], y))
    y -= margin * batch.interior[:, None]
    y[batch.inequalities] = np.maximum(y[batch.inequalities], 0.0)
    y[np.abs(y) < _TINY] = 0.0

    terms = y * batch.rhs
    bound = terms.sum(axis=0) - _rounding(batch) * np.abs(terms).sum(axis=0)
    evident = np.abs(reached - batch.floor) <= _EVIDENT * np.abs(reached)
    nodes = np.concatenate([basis.z - steps, basis.z + steps])
    proved, segment, z = _is_feasible(batch, y, nodes, np.isfinite(bound) & ~evident)
    bound = np.where(evident, batch.floor, np.where(proved, np.maximum(bound, batch.floor), np.nan))
    sharp = np.abs(reached - bound) <= LARGEST_GAP * np.minimum(np.abs(reached), np.abs(bound))
    return Optimality(
        np.where(sharp, bound, np.nan), np.where(sharp, reached, np.nan), proved, proved | (room < 0), segment, z
    )


def _needed(batch: Batch, basis: Basis, y: Floats, steps: Floats) -> Floats:
    """About how far above zero the reduced cost must be at each basic point, for the proof to succeed."""
    errors, z = _SPARE * _rounding(batch) * (batch.sizes + batch.combined(np.abs(y), absolute=True)), basis.z
    own = horner(pick(errors, basis.segment), np.abs(z))
    if batch.unit:
        return own
    # A point at a cut is in two segments, perhaps with different weights. At a jump the other has room already.
    reduced, weights = batch.costs - batch.combined(y), horner(batch.rows[batch.cells, 0].T[:, :, None, None], z)
    shared = (batch.low[:, None] <= z) & (z <= batch.high[:, None]) & (weights > 0)
    lacking = horner(errors[:, :, None], np.abs(z)) - np.maximum(horner(reduced[:, :, None], z), 0.0)
    other = np.where(shared, lacking / weights, 0.0).max(axis=0) * basis.entries[0]
    # The reduced cost dips within a pair, and a free point is only nearly at its best.
    bend = horner(derivative(derivative(pick(reduced, basis.segment))), z)
    return np.maximum(own, other) + np.abs(bend) * steps**2


def _rounding(batch: Batch) -> float:
    """Roundings: one for each row in a sum, six for each power in the Bernstein form, and some in the inputs."""
    return (len(batch.rhs) + 6 * len(batch.costs) + 12) * EPSILON


def _reached(batch: Batch, basis: Basis, x: Floats, y: Floats, exact_masses: ExactMasses) -> Floats:
    """A cost that laws get down to, or NaN.

    If every mass exceeds its error, the true masses are positive, and stay so when a point at an open or infinite end
    is drawn in a little. So real laws approach this one, even if the basis holds limits.
    """
    matrix, costs, rounding = basis.entries[:-1], basis.entries[-1], _rounding(batch)
    powers = batch.powers(np.abs(basis.z))
    row_sizes = batch.applied(basis.segment, powers, absolute=True)
    cost_sizes = np.einsum("dkn,dkn->kn", pick(batch.sizes, basis.segment), powers)
    amounts, inverse_sizes = np.abs(x), np.abs(basis.inverse)
    doubt = rounding * times(row_sizes, amounts)
    residual = np.abs(batch.rhs - times(matrix, x)) + 2 * doubt
    # If the inverse shrinks an error of the shape of x by half, no mass is out by more than twice the first estimate.
    defect = np.einsum("ijn,jkn->ikn", basis.inverse, matrix) - np.eye(len(x))[:, :, None]
    shrinks = times(np.abs(defect), amounts) + times(inverse_sizes, doubt) < amounts / 2
    positive = (shrinks & (2 * times(inverse_sizes, residual) < x)).all(axis=0)
    # The error in x costs y times the residual, and what y itself misses of the costs.
    missed = np.abs(costs - transposed_times(matrix, y)) * amounts + np.abs(y) * doubt
    error = (np.abs(y) * residual + missed + rounding * cost_sizes * amounts).sum(axis=0)
    reached = np.where(positive, (costs * x).sum(axis=0) + error, np.nan)
    degenerate = np.flatnonzero(~positive & (x * row_sizes.max(axis=0) > -_NEARLY_ZERO_MASS).all(axis=0))
    points = _real_points(batch, basis) if len(degenerate) else basis.z
    for n in degenerate[np.isfinite(points[:, degenerate]).all(axis=0)].tolist():
        masses = exact_masses(n, basis.segment[:, n], points[:, n])
        reached[n] = (costs[:, n] + rounding * cost_sizes[:, n]) @ masses
    return np.where(np.isfinite(reached), reached, np.nan)


def _real_points(batch: Batch, basis: Basis) -> Floats:
    """The basic points, moved off the ends of an interval, which may be open or rounded; NaN if there is no room."""
    if batch.unit:
        return basis.z
    low, high = batch.ends(basis.segment)
    low, high = np.nextafter(low, np.inf), np.nextafter(high, -np.inf)
    is_constant = ~np.any(batch.rows[:, :, 1:], axis=(1, 2))[batch.cells[basis.segment]]
    return np.where(is_constant, 0.0, np.where(low <= high, np.clip(basis.z, low, high), np.nan))


def _is_feasible(batch: Batch, y: Floats, nodes: Floats, wanted: Flags) -> tuple[Flags, Ints, Floats]:
    """Whether each wanted reduced cost is nowhere negative, and otherwise a point where it is.

    A polynomial is positive on a range if its Bernstein coefficients are, and on a tail if its Taylor coefficients are.
    The ranges start as those between the nodes, where it touches zero. None crosses zero, so in u = |z| every step
    only adds and multiplies by positive numbers, and lowering each coefficient beforehand covers all the rounding.
    """
    count = batch.count
    reduced = (batch.costs - batch.combined(y)).reshape(len(batch.costs), -1)
    error = _rounding(batch) * (batch.sizes + batch.combined(np.abs(y), absolute=True)).reshape(reduced.shape)
    mirrored = reduced * (-1.0) ** np.arange(len(reduced))[:, None]
    lowered = np.concatenate([reduced - error, mirrored - error], axis=1)

    owner, near, far = _ranges(batch, nodes, wanted)
    proved, segment, z = wanted.copy(), np.zeros(count, np.intp), np.zeros(count)
    for _ in range(_SPLITS):
        coefficients = bernstein(lowered.take(owner, axis=1), near, far)
        (unsure,) = (~(coefficients.min(axis=0) >= 0)).nonzero()
        owner, near, far, coefficients = owner[unsure], near[unsure], far[unsure], coefficients[:, unsure]
        first, last = coefficients[0], np.where(np.isinf(far), np.inf, coefficients[-1])
        least = np.minimum(first, last)
        (dips,) = (~(least >= 0)).nonzero()
        dips = dips[np.argsort(-least[dips])]  # so that the deepest is written last
        side, place = np.divmod(owner[dips], reduced.shape[1])
        proved[place % count], segment[place % count] = False, place // count
        z[place % count] = np.where(first < last, near, far)[dips] * (1 - 2 * side)
        proved &= np.bincount(owner % count, minlength=count) <= _MOST_RANGES
        kept = proved[owner % count] & ~(far - near <= batch.unit)  # a lattice has nothing between neighbours
        owner, near, far = owner[kept], near[kept], far[kept]
        if not len(owner):
            break
        owner, near, far = _quartered(batch, owner, near, far)
    proved[owner % count] = False
    return proved, segment, z


def _ranges(batch: Batch, nodes: Floats, wanted: Flags) -> tuple[Ints, Floats, Floats]:
    """Ranges of |z| that cover the segments. The owner of each counts through the signs, segments and programs."""
    fixed = np.array([-np.inf, 0.0, np.inf])[:, None].repeat(batch.count, axis=1)
    cuts = np.sort(np.concatenate([np.where(np.isfinite(nodes), nodes, 0.0), fixed]), axis=0)
    cuts = np.minimum(np.maximum(cuts[:, None], batch.low), batch.high)
    taken = cuts[:-1] < cuts[1:]
    taken[0] |= batch.low == batch.high
    (index,) = (taken & wanted).ravel().nonzero()
    left, right = cuts.take(index), cuts.take(index + batch.low.size)
    negative = left < 0
    return index % batch.low.size + negative * batch.low.size, np.maximum(left, -right), np.maximum(right, -left)


def bernstein(coefficients: Floats, near: Floats, far: Floats) -> Floats:
    """The Bernstein coefficients of each polynomial on its range, or on an endless one its Taylor coefficients.

    Each column of `coefficients` is a polynomial, and is overwritten.
    """
    degree = len(coefficients) - 1
    for i in range(degree):
        for k in range(degree - 1, i - 1, -1):
            coefficients[k] += near * coefficients[k + 1]
    (endless,) = np.isinf(far).nonzero()
    taylor = coefficients[:, endless]
    power = width = far - near
    for k in range(1, degree + 1):
        coefficients[k] *= power
        power = power * width
    result: Floats = np.dot(_to_bernstein(degree), coefficients)
    result[:, endless] = taylor
    result[:, ~np.isfinite(result.sum(axis=0))] = np.nan  # an overflow proves nothing
    return result


@cache
def _to_bernstein(degree: int) -> Floats:
    return np.array([[comb(i, k) / comb(degree, k) for k in range(degree + 1)] for i in range(degree + 1)])


def _quartered(batch: Batch, owner: Ints, near: Floats, far: Floats) -> tuple[Ints, Floats, Floats]:
    even = near + (far - near) * np.array([[0.25], [0.5], [0.75]])
    growing = (near + 1) * np.array([[1.5], [3.0], [12.0]])
    inner = np.minimum(np.maximum(batch.rounded(np.where(far > 16 * (near + 1), growing, even)), near), far)
    cuts = np.concatenate([near[None], inner, far[None]])
    return np.tile(owner, 4), cuts[:-1].ravel(), cuts[1:].ravel()

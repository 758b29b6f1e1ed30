"""Finds every set of m orders, and every rate, whose mixture has m given moments.

At a rate b the order K has the rising factorial moments mu_j b**j, so E prod (K - i) is a polynomial in b,
and a set fits where it is zero and the weights are not negative. The range of rates is cut into cells.
On each, the polynomials are held in Bernstein form, whose coefficients enclose their values, and sets
are built in increasing order until some mean that must be positive cannot be.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.solvers.floats.checks import bernstein

Sets = NDArray[np.int64]
CELLS = 96
_SLACK = 1e-12  # of the size of the terms, so that rounding prunes nothing
_BATCH = 4_000  # partial sets


def power_moments(moments: Floats) -> Floats:
    """Row j holds E K**j as a polynomial in the rate, lowest power first."""
    size = len(moments) + 1
    rising = np.zeros((size, size))
    for j in range(size):
        rising[j, : j + 1] = np.polynomial.polynomial.polyfromroots(-np.arange(j))
    return np.asarray(np.round(np.linalg.inv(rising)) * np.append(1, moments))


def candidates(moments: Floats, max_order: int, progress: Callable[[range], Iterable[int]] = iter) -> Sets:
    """The sets that pruning leaves, for moments with a mean of one and a positive variance."""
    m, table = len(moments), power_moments(moments)
    low, high = max(1 / (moments[1] - 1), 1.0) * (1 - 1e-9), max_order * (1 + 1e-9)
    edges = np.geomspace(low, max(low, high), CELLS + 1)
    found = [np.zeros(0, dtype=np.int64)]
    for cell in progress(range(CELLS)):
        # Entry (c, j) is Bernstein coefficient c of E K**j on the cell.
        means = bernstein(table.T.copy(), np.full(m + 1, edges[cell]), np.full(m + 1, edges[cell + 1]))
        sets = _grown(np.zeros((1, 0), dtype=np.int64), means[:, :, None], m, max_order)
        found.append(np.ravel_multi_index(tuple(sets[_weights_can_fit(sets, means)].T), (max_order + 1,) * m))
    return np.column_stack(np.unravel_index(np.unique(np.concatenate(found)), (max_order + 1,) * m))


def _grown(sets: Sets, means: Floats, m: int, top: int) -> Sets:
    """Completions of the sets. means[c, j, n] is coefficient c of E q(K) K**j, with q zero on set n."""
    if len(sets) > _BATCH:
        starts = range(0, len(sets), _BATCH)
        return np.vstack([_grown(sets[i : i + _BATCH], means[:, :, i : i + _BATCH], m, top) for i in starts])
    left = m - sets.shape[1]
    j = np.arange(1.0, top - left + 2)
    allowed = j > (sets[:, -1:] if sets.shape[1] else 0)
    slack = _SLACK * top ** min(left, 2) * np.abs(means[:, 0]).max(axis=0)[:, None]
    if left == 1:  # E q(K)(K - j) must cross zero
        values = means[:, 1, :, None] - means[:, 0, :, None] * j
        allowed = allowed & (values.max(axis=0) >= -slack) & (values.min(axis=0) <= slack)
    else:  # the other orders lie from j + 1 to the top
        head = means[:, :3].transpose(0, 2, 1)
        for quadratic in ([j * (j + 1), -2 * j - 1, j**0], [-j * top, j + top, -(j**0)]):
            allowed = allowed & ((head @ np.array(quadratic)).max(axis=0) >= -slack)
    rows, columns = np.nonzero(allowed)
    longer = np.column_stack([sets[rows], columns + 1])
    if left == 1 or not len(rows):
        return longer if left == 1 else np.zeros((0, m), dtype=np.int64)
    kept = means[:, :, rows]
    return _grown(longer, kept[:, 1:] - kept[:, :-1] * j[columns], m, top)


def _weights_can_fit(sets: Sets, means: Floats) -> Any:
    """The weight of an order has the sign of E prod (K - i) over the others, alternating along the set."""
    m = sets.shape[1]
    alive = np.arange(len(sets))
    for position in range(m - 1):
        product = _expanded(np.delete(sets[alive], position, axis=1))
        values = (-1) ** (m - 1 - position) * means[:, :m] @ product
        alive = alive[values.max(axis=0) >= -_SLACK * (np.abs(means[-1, :m]) @ np.abs(product))]
    return alive


def _expanded(roots: Sets) -> Floats:
    """Row j holds the coefficient of K**j in prod (K - root), for each set."""
    product = np.zeros((roots.shape[1] + 1, len(roots)))
    product[0] = 1
    for root in roots.T:
        product[1:], product[0] = product[:-1] - root * product[1:], -root * product[0]
    return product


def solved(sets: Sets, moments: Floats) -> tuple[Sets, Floats, Floats]:
    """Each (set, rate, weights) that has the moments with no negative weight."""
    m, table = len(moments), power_moments(moments)
    polynomials = _expanded(sets).T @ table
    companions = np.zeros((len(sets), m, m))
    companions[:, 1:, :-1] = np.eye(m - 1)
    companions[:, :, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    roots = np.linalg.eigvals(companions)
    rows, columns = np.nonzero((roots.imag == 0) & (roots.real > 0))
    sets, rates = sets[rows], roots.real[rows, columns]
    means = table @ rates ** np.arange(m + 1)[:, None]
    weights = np.empty((len(sets), m))
    for position in range(m):
        others = np.delete(sets, position, axis=1)
        weights[:, position] = (_expanded(others) * means[:m]).sum(axis=0) / (sets[:, [position]] - others).prod(axis=1)
    fit = (weights >= 0).all(axis=1)
    return sets[fit], rates[fit], weights[fit]

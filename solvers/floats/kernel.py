"""The compiled inner loop of a sweep: a dense simplex in floats that proves each bound as it goes.

A lattice point is z = index * unit, with `unit` a power of two, so z is exact. Each row and cost is a
polynomial in z whose coefficients are within a rounding or two of the true ones.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .dense import Floats

F = TypeVar("F", bound=Callable[..., Any])
_EPSILON = 2.0**-53
_FIRST_ALLOWANCE, _LAST_ALLOWANCE = 2.0**-47, 2.0**-31  # relative to the bound
_MAX_PIVOTS = 300
_REAL, _SLACK, _ARTIFICIAL = 0, 1, 2


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # there is nowhere to write a cache
        return cast(F, numba.njit(error_model="numpy")(function))


@_compiled
def _copy(source: Floats, target: Floats) -> None:
    """A loop compiles several times faster than a slice assignment."""
    for i in range(len(source)):
        target[i] = source[i]


@_compiled
def _horner(c: Floats, z: float) -> float:
    value = 0.0
    for k in range(len(c) - 1, -1, -1):
        value = value * z + c[k]
    return value


@_compiled
def _solve(matrix: Floats, transposed: bool, v: Floats, work: Floats) -> None:
    """Overwrites v with the solution. One refinement makes the residual small in every equation, however scaled."""
    m = len(v)
    residual = work[m]
    _copy(v, residual)
    _eliminate(matrix, transposed, v, work)
    for i in range(m):
        for j in range(m):
            residual[i] -= (matrix[j, i] if transposed else matrix[i, j]) * v[j]
    _eliminate(matrix, transposed, residual, work)
    for i in range(m):
        v[i] += residual[i]


@_compiled
def _eliminate(matrix: Floats, transposed: bool, v: Floats, work: Floats) -> None:
    m = len(v)
    for i in range(m):
        for j in range(m):
            work[i, j] = matrix[j, i] if transposed else matrix[i, j]
    for k in range(m):
        pivot = k
        for i in range(k + 1, m):
            if abs(work[i, k]) > abs(work[pivot, k]):
                pivot = i
        v[k], v[pivot] = v[pivot], v[k]
        for j in range(k, m):
            work[k, j], work[pivot, j] = work[pivot, j], work[k, j]
        for i in range(k + 1, m):
            factor = work[i, k] / work[k, k]
            v[i] -= factor * v[k]
            for j in range(k + 1, m):
                work[i, j] -= factor * work[k, j]
    for k in range(m - 1, -1, -1):
        for j in range(k + 1, m):
            v[k] -= work[k, j] * v[j]
        v[k] /= work[k, k]


@_compiled
def _deepest(
    poly: Floats,
    error: Floats,
    first: float,
    last: float,
    unit: float,
    depth: float,
    work: Floats,
    stack: Floats,
) -> tuple[float, float]:
    """A value of poly - error on the lattice below `depth` and about least, with its index; else `depth`.

    `error`, at |z|, covers the rounding in the coefficients and in all the arithmetic here.
    """
    where, top, size = np.nan, 1, len(poly)
    stack[0], stack[1] = first, last
    while top:
        top -= 1
        low, high = stack[2 * top], stack[2 * top + 1]
        if high - low < 4:
            for step in range(int(high - low) + 1):
                z = (low + step) * unit
                value = _horner(poly, z) - _horner(error, abs(z))
                if not value >= depth:
                    depth, where = value, low + step
            continue
        centre, radius = (low + high) / 2 * unit, (high - low) / 2 * unit
        for k in range(size):
            work[k] = poly[k]
        for i in range(size - 1):
            for k in range(size - 2, i - 1, -1):
                work[k] += centre * work[k + 1]
        bend = 0.0
        for k in range(size - 1, 2, -1):
            bend = (bend - abs(work[k])) * radius
        bend, slope = bend + work[2], abs(work[1])
        dip = slope * slope / (4 * bend) if slope < 2 * bend * radius else (slope - bend * radius) * radius
        floor = work[0] - dip - _horner(error, abs(centre) + radius)
        if floor >= 1.25 * depth:
            continue
        if not np.isfinite(floor):
            return np.nan, np.nan
        cut = np.floor((low + high) / 2)
        near = 2 * (top + (work[1] > 0))  # the downhill half goes on top
        far = 4 * top + 2 - near
        stack[near], stack[near + 1], stack[far], stack[far + 1] = low, cut, cut + 1, high
        top += 2
    return depth, where


@_compiled
def _cost_at(ends: Floats, costs: Floats, index: float, unit: float) -> float:
    for p in range(len(ends)):
        if ends[p, 0] <= index <= ends[p, 1]:
            return _horner(costs[p], index * unit)
    return np.nan


@_compiled
def _price(
    cell_ends: Floats,
    rows: Floats,
    ends: Floats,
    costs: Floats,
    sign: float,
    y: Floats,
    unit: float,
    scratch: Floats,
) -> tuple[float, float, int]:
    """The deepest dip of the reduced cost less its rounding error, and its index and cell; 0 if it has none."""
    m, size = rows.shape[1], rows.shape[2]
    poly, error, work, stack = scratch[0, :size], scratch[1, :size], scratch[2], scratch[3]
    depth, where, owner = 0.0, np.nan, -1
    for c in range(len(cell_ends)):
        for p in range(len(ends)):
            first, last = max(cell_ends[c, 0], ends[p, 0]), min(cell_ends[c, 1], ends[p, 1])
            if first > last:
                continue
            for k in range(size):
                poly[k] = sign * costs[p, k]
                error[k] = abs(poly[k])
                for i in range(m):
                    poly[k] -= y[i] * rows[c, i, k]
                    error[k] += abs(y[i] * rows[c, i, k])
                error[k] *= (m + 4 * size + 12) * _EPSILON
            value, index = _deepest(poly, error, first, last, unit, depth, work, stack)
            if not value >= depth:
                depth, where, owner = value, index, c
    return depth, where, owner


@_compiled
def _optimise(
    cell_ends: Floats,
    rows: Floats,
    inequality: Floats,
    cushion: Floats,
    unit: float,
    ends: Floats,
    costs: Floats,
    sign: float,
    floor: float,
    rhs: Floats,
    basis: Floats,
    places: Floats,
    strict: bool,
    scratch: Floats,
    work: Floats,
) -> float:
    """A proved lower bound within the last allowance of the optimum, or NaN. `places` holds kind and index."""
    m = len(rhs)
    x, y, proof, column, d = scratch[4, :m], scratch[5, :m], scratch[6, :m], scratch[7, :m], scratch[8, :m]
    allowance, searching = 0.0, False
    for turn in range(_MAX_PIVOTS):
        _copy(rhs, x)
        _solve(basis, False, x, work)
        shortfall, value, least = 0.0, 0.0, np.inf
        for j in range(m):
            norm = 0.0
            for i in range(m):
                norm = max(norm, abs(basis[i, j]))
            if turn == 0 and x[j] * norm < -1e-12:  # the negated column has a positive mass
                x[j], places[j, 0] = -x[j], _ARTIFICIAL
                for i in range(m):
                    basis[i, j] = -basis[i, j]
            if places[j, 0] == _ARTIFICIAL:
                shortfall += x[j] * norm
            least = min(least, x[j] * norm)
        searching = shortfall > 1e-12 and (turn == 0 or searching)
        for j in range(m):
            if searching:
                y[j] = places[j, 0] == _ARTIFICIAL
            else:
                y[j] = sign * _cost_at(ends, costs, places[j, 1], unit) if places[j, 0] == _REAL else 0.0
            value += y[j] * x[j]
        _solve(basis, True, y, work)
        if not np.isfinite(value + _horner(y, 1.0)):
            return np.nan
        fits = not searching and shortfall < 1e-12 and least > (1e-11 if strict else -1e-12)
        if fits and value == floor:
            return floor
        slack, largest = -1, 0.0
        for i in range(m):
            largest = max(largest, abs(y[i]))
        for i in range(m):
            if inequality[i] and y[i] < -1e-13 * largest:
                slack = i
        for i in range(m):
            column[i] = 0.0
        where = np.nan
        if slack >= 0:
            column[slack] = -1.0
        else:
            allowance = max(allowance, _FIRST_ALLOWANCE)
            for i in range(m):
                proof[i] = (max(y[i], 0.0) if inequality[i] else y[i]) - allowance * abs(value) * cushion[i]
            depth, where, owner = _price(cell_ends, rows, ends, costs, 0.0 if searching else sign, proof, unit, scratch)
            if depth == 0:
                bound, size = 0.0, 0.0
                for i in range(m):
                    bound, size = bound + proof[i] * rhs[i], size + abs(proof[i] * rhs[i])
                bound -= (m + 4) * _EPSILON * size
                return bound if fits and abs(value - bound) <= 1.5 * _LAST_ALLOWANCE * abs(value) else np.nan
            if np.isnan(depth):
                return np.nan
            reduced = 0.0 if searching else sign * _cost_at(ends, costs, where, unit)
            for i in range(m):
                column[i] = _horner(rows[owner, i], where * unit)
                reduced -= proof[i] * column[i]
            for j in range(m):
                reduced = 0.0 if places[j, 0] == _REAL and places[j, 1] == where else reduced
            if reduced > 0.75 * depth:  # the dip is mostly rounding error, which only a wider allowance covers
                if allowance >= _LAST_ALLOWANCE:
                    return np.nan
                allowance *= 16
                continue
        _copy(column, d)
        _eliminate(basis, False, d, work)
        leaving, step, largest = -1, np.inf, 0.0
        for j in range(m):
            stuck = places[j, 0] == _ARTIFICIAL and not searching  # at zero, where it must stay
            if abs(d[j]) > 1e-9 if stuck else d[j] > 0:
                ratio = 0.0 if stuck else max(x[j], 0.0) / d[j]
                if ratio < step or (ratio == step and abs(d[j]) > largest):
                    leaving, step, largest = j, ratio, abs(d[j])
        if leaving < 0:
            return np.nan
        for i in range(m):
            basis[i, leaving] = column[i]
        places[leaving, 0], places[leaving, 1] = _SLACK if slack >= 0 else _REAL, where
    return np.nan


@_compiled
def run(
    cell_ends: Floats,
    rows: Floats,
    inequality: Floats,
    cushion: Floats,
    unit: float,
    starts: Any,
    ends: Floats,
    costs: Floats,
    sign: float,
    floor: float,
    rhs: Floats,
    basis: Floats,
    places: Floats,
    strict: bool,
) -> Floats:
    """A lower bound on sign * cost for each problem, starting each from the last basis that succeeded.

    `floor` is known to be below every sign * cost. With `strict`, masses near zero count as a failure.
    """
    m = rhs.shape[1]
    bounds = np.empty(len(rhs))
    scratch, work = np.zeros((9, max(m, rows.shape[2], 256))), np.zeros((m + 1, m))
    kept_basis, kept_places = basis.copy(), places.copy()
    basis, places = basis.copy(), places.copy()
    for n in range(len(rhs)):
        a, b = starts[n, 0], starts[n, 1]
        bounds[n] = _optimise(
            cell_ends, rows, inequality, cushion, unit, ends[a:b], costs[a:b], sign, floor, rhs[n], basis, places,
            strict, scratch, work,
        )  # fmt: skip
        solved = not np.isnan(bounds[n])
        for i in range(m):
            _copy(basis[i] if solved else kept_basis[i], kept_basis[i] if solved else basis[i])
            _copy(places[i] if solved else kept_places[i], kept_places[i] if solved else places[i])
    return bounds

"""The compiled inner loop of a sweep: a dense simplex in floats that proves each bound as it goes.

A lattice point is z = index * unit, with `unit` a power of two, so z is exact. Each row and cost is a
polynomial in z whose coefficients are within a rounding or two of the true ones.

Numba compiles plain arrays fastest, so these stand in for the classes of the exact solver:

- `cell_ends[c]` is the first and last index of cell c, and `rows[c, i]` the coefficients of row i on it;
- `ends[p]` and `costs[p]` are the same for piece p of the cost;
- `basis` has a column for each basic variable, and `places[j]` is the kind and the index of column j;
- `interior` and the margin are as in `exact/margins.py`; `scratch` and `work` only save allocations.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .dense import Floats

F = TypeVar("F", bound=Callable[..., Any])
_EPSILON = 2.0**-53
# Relative to the bound: the first covers a few dozen roundings, and 1.5 times the last is within a sharp 1e-9.
_FIRST_MARGIN, _LAST_MARGIN, _MARGIN_GROWTH = 2.0**-47, 2.0**-31, 16
_LARGEST_GAP = 1.5 * _LAST_MARGIN  # the margin, and the rounding of the bound itself
_MAX_PIVOTS = 300  # a warm start takes a handful; past this the exact solver takes the row
_ZERO_MASS = 1e-12  # times the size of its column: a mass that is only the rounding of a solve
_CLEAR_MASS = 1e-11  # and one that surely is not, so that the facts are not at the edge of the possible
_ZERO_DUAL = 1e-13  # relative to the largest multiplier, whose rounding it inherits
_ZERO_PIVOT = 1e-9  # a smaller pivot would leave the basis too ill-conditioned to prove anything
_DEEP_ENOUGH = 1.25  # a dip that is not this many times deeper would make about as good a column
_REAL_DIP = 0.75  # the share of a dip that must be left without the error bound, for its column to enter
_FEW_POINTS = 4  # fewer are quicker to evaluate than to bound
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
        if high - low < _FEW_POINTS:
            for step in range(int(high - low) + 1):
                z = (low + step) * unit
                value = _horner(poly, z) - _horner(error, abs(z))
                if not value >= depth:
                    depth, where = value, low + step
            continue
        centre, radius = (low + high) / 2 * unit, (high - low) / 2 * unit
        # Expand about the centre, and bound the terms past the square by a lower curvature.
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
        if floor >= _DEEP_ENOUGH * depth:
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
                # Roundings: m in this sum, 2 * size each in the expansion and its bound, and a few in the inputs.
                error[k] *= (m + 4 * size + 12) * _EPSILON
            value, index = _deepest(poly, error, first, last, unit, depth, work, stack)
            if not value >= depth:
                depth, where, owner = value, index, c
    return depth, where, owner


@_compiled
def _masses(basis: Floats, places: Floats, rhs: Floats, repair: bool, x: Floats, work: Floats) -> tuple[float, float]:
    """Solves for the masses x, and returns the total of the artificial ones and the least of all.

    With `repair`, a column of negative mass becomes an artificial one: negated, its mass is positive.
    """
    m = len(rhs)
    _copy(rhs, x)
    _solve(basis, False, x, work)
    shortfall, least = 0.0, np.inf
    for j in range(m):
        norm = 0.0
        for i in range(m):
            norm = max(norm, abs(basis[i, j]))
        if repair and x[j] * norm < -_ZERO_MASS:
            x[j], places[j, 0] = -x[j], _ARTIFICIAL
            for i in range(m):
                basis[i, j] = -basis[i, j]
        if places[j, 0] == _ARTIFICIAL:
            shortfall += x[j] * norm
        least = min(least, x[j] * norm)
    return shortfall, least


@_compiled
def _entering_slack(inequality: Floats, y: Floats) -> int:
    """An inequality whose multiplier is negative, or -1."""
    row, largest = -1, 0.0
    for i in range(len(y)):
        largest = max(largest, abs(y[i]))
    for i in range(len(y)):
        if inequality[i] and y[i] < -_ZERO_DUAL * largest:
            row = i
    return row


@_compiled
def _dual_value(y: Floats, rhs: Floats) -> float:
    """y . rhs, less a bound on its rounding error."""
    value, size = 0.0, 0.0
    for i in range(len(y)):
        value, size = value + y[i] * rhs[i], size + abs(y[i] * rhs[i])
    return value - (len(y) + 4) * _EPSILON * size


@_compiled
def _is_basic(places: Floats, index: float) -> bool:
    found = False
    for j in range(len(places)):
        found = found or (places[j, 0] == _REAL and places[j, 1] == index)
    return found


@_compiled
def _leaving(places: Floats, x: Floats, rates: Floats, phase_one: bool) -> int:
    """The ratio test, with ties to the largest pivot; -1 if nothing blocks."""
    leaving, step, largest = -1, np.inf, 0.0
    for j in range(len(x)):
        held_at_zero = places[j, 0] == _ARTIFICIAL and not phase_one
        blocks = abs(rates[j]) > _ZERO_PIVOT if held_at_zero else rates[j] > 0
        if blocks:
            ratio = 0.0 if held_at_zero else max(x[j], 0.0) / rates[j]
            if ratio < step or (ratio == step and abs(rates[j]) > largest):
                leaving, step, largest = j, ratio, abs(rates[j])
    return leaving


@_compiled
def _optimise(
    cell_ends: Floats,
    rows: Floats,
    inequality: Floats,
    interior: Floats,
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
    """A proved lower bound within the last margin of the optimum, or NaN."""
    m = len(rhs)
    x, y, proof, column, rates = scratch[4, :m], scratch[5, :m], scratch[6, :m], scratch[7, :m], scratch[8, :m]
    margin, phase_one = _FIRST_MARGIN, True
    for turn in range(_MAX_PIVOTS):
        shortfall, least = _masses(basis, places, rhs, turn == 0, x, work)
        phase_one = phase_one and shortfall > _ZERO_MASS
        feasible = not phase_one and shortfall < _ZERO_MASS and least > (_CLEAR_MASS if strict else -_ZERO_MASS)

        # The costs of the basis give its value, and then its multipliers.
        value = 0.0
        for j in range(m):
            if phase_one:
                y[j] = places[j, 0] == _ARTIFICIAL
            else:
                y[j] = sign * _cost_at(ends, costs, places[j, 1], unit) if places[j, 0] == _REAL else 0.0
            value += y[j] * x[j]
        _solve(basis, True, y, work)
        if not np.isfinite(value + _horner(y, 1.0)):
            return np.nan
        if feasible and value == floor:
            return floor

        # Pricing: a slack enters if one can, and otherwise the deepest dip.
        slack, where = _entering_slack(inequality, y), np.nan
        if slack >= 0:
            for i in range(m):
                column[i] = -1.0 if i == slack else 0.0
        else:
            for i in range(m):
                proof[i] = (max(y[i], 0.0) if inequality[i] else y[i]) - margin * abs(value) * interior[i]
            cost_sign = 0.0 if phase_one else sign
            depth, where, owner = _price(cell_ends, rows, ends, costs, cost_sign, proof, unit, scratch)
            if depth == 0:
                bound = _dual_value(proof, rhs)
                return bound if feasible and abs(value - bound) <= _LARGEST_GAP * abs(value) else np.nan
            if np.isnan(depth):
                return np.nan
            reduced = cost_sign * _cost_at(ends, costs, where, unit)
            for i in range(m):
                column[i] = _horner(rows[owner, i], where * unit)
                reduced -= proof[i] * column[i]
            mostly_rounding = _is_basic(places, where) or reduced > _REAL_DIP * depth
            if mostly_rounding:  # which only a wider margin covers
                if margin >= _LAST_MARGIN:
                    return np.nan
                margin *= _MARGIN_GROWTH
                continue

        _copy(column, rates)
        _eliminate(basis, False, rates, work)
        leaving = _leaving(places, x, rates, phase_one)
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
    interior: Floats,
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
            cell_ends, rows, inequality, interior, unit, ends[a:b], costs[a:b], sign, floor, rhs[n], basis, places,
            strict, scratch, work,
        )  # fmt: skip
        solved = not np.isnan(bounds[n])
        for i in range(m):
            _copy(basis[i] if solved else kept_basis[i], kept_basis[i] if solved else basis[i])
            _copy(places[i] if solved else kept_places[i], kept_places[i] if solved else places[i])
    return bounds

"""The simplex method in floats, for many costs over one set of laws at once.

Its bounds come from the multipliers and allow for rounding, so they hold even where it stops short of the optimum.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.solvers.algebra.clock import is_late

_PENALTY = 1e4  # the cost of an artificial column, where the real costs span 1
_OPTIMAL, _PIVOT = 1e-12, 1e-9  # a smaller reduced cost, or entry of a pivot column, counts as zero
_EPSILON = 2.0**-52
FITS = 1e-10  # the most that a law may miss a scaled row by


class Polytope(NamedTuple):
    """Weights >= 0 on the columns that add up to `rhs`.

    The first columns are laws, whose weights add up to 1. Each of the rest has a cap that its weight cannot exceed.
    """

    columns: Floats
    rhs: Floats
    caps: Floats

    @property
    def laws(self) -> int:
        return len(self.columns) - len(self.caps)

    def within(self, values: Floats, low: float, high: float) -> Polytope:
        """Those whose mean of the values, which has one for each law, is from low to high."""
        columns, rhs, caps = self
        for way, limit in ((1, low), (-1, high)):
            if np.isfinite(limit):
                row = np.pad(way * values, (0, len(caps)))
                columns = np.vstack([np.column_stack([columns, row]), -np.eye(len(rhs) + 1)[-1]])
                rhs, caps = np.append(rhs, way * limit), np.append(caps, max(row.max() - way * limit, 0.0) * 1.001)
        return Polytope(columns, rhs, caps)


class BatchSimplex:
    """Each row of costs starts from the basis that the same row had last."""

    def __init__(self, polytope: Polytope) -> None:
        self.polytope, size = polytope, len(polytope.rhs)
        self._columns = np.vstack([polytope.columns, np.eye(size), -np.eye(size)])
        self._norms = np.linalg.norm(self._columns, axis=1) + 1e-300
        self._bases = (len(polytope.columns) + np.arange(size) + size * (polytope.rhs < 0))[None]
        nothing = np.zeros((1, len(polytope.columns)))
        self.is_empty = bool(self._bounds(nothing, self._optimised(nothing))[0] > 0)
        self._start = self._bases.copy()

    def least(self, costs: Floats) -> Floats:
        """For each row of costs, with one for each column, a number that no mean is below."""
        laws = self.polytope.laws
        floor = costs[:, :laws].min(axis=1)
        scaled = costs - np.pad(np.ones(laws), (0, len(self.polytope.caps))) * floor[:, None]
        sizes = abs(scaled).max(axis=1)
        scaled /= np.where(sizes > 0, sizes, 1.0)[:, None]
        if len(self._bases) != len(costs):
            self._bases = np.repeat(self._start, len(costs), axis=0)
        bounds = self._bounds(scaled, self._optimised(scaled))
        plain = np.minimum(scaled[:, laws:], 0.0) @ self.polytope.caps
        return np.asarray(floor - 4 * _EPSILON * (abs(floor) + sizes) + sizes * np.fmax(np.minimum(bounds, 2.0), plain))

    def vertices(self, costs: Floats) -> Floats:
        """The weights of the laws at an optimum for each row of costs, less any that fail to fit."""
        self.least(costs)
        weights = np.zeros((len(costs), len(self._columns)))
        np.put_along_axis(weights, self._bases, (self._inverses() @ self.polytope.rhs).clip(0.0), axis=1)
        weights = weights[:, : len(self.polytope.columns)]
        weights[(weights * self._norms[: weights.shape[1]]) < FITS / 1e4] = 0.0
        fits = abs(weights @ self.polytope.columns - self.polytope.rhs).max(axis=1) <= FITS
        return weights[fits, : self.polytope.laws]

    def _inverses(self) -> Floats:
        try:
            return np.linalg.inv(self._columns[self._bases].transpose(0, 2, 1))
        except np.linalg.LinAlgError:
            self._bases[:] = self._start
            return self._inverses()

    def _optimised(self, costs: Floats) -> Floats:
        """The multipliers."""
        size, bases = len(self.polytope.rhs), self._bases
        costs = np.pad(costs, ((0, 0), (0, 2 * size)), constant_values=_PENALTY)
        inverses, duals, live = self._inverses(), np.zeros((len(costs), size)), np.arange(len(costs))
        for _ in range(40 + 12 * size):
            duals[live] = np.einsum("sm,smn->sn", np.take_along_axis(costs, bases[live], axis=1), inverses)
            reduced = duals[live] @ self._columns.T
            np.subtract(costs, reduced, out=reduced)
            reduced /= self._norms
            entering = reduced.argmin(axis=1)
            rates = np.einsum("smn,sn->sm", inverses, self._columns[entering])
            usable = rates > _PIVOT * abs(rates).max(axis=1, keepdims=True)
            gains = reduced[np.arange(len(live)), entering] < -_OPTIMAL * (1 + abs(duals[live]).max(axis=1) / 100)
            going = gains & usable.any(axis=1)
            if not going.any() or is_late():
                break
            live, costs, inverses, entering, rates, usable = (
                a[going] for a in (live, costs, inverses, entering, rates, usable)
            )
            weights = (inverses @ self.polytope.rhs).clip(
                0.0
            ) + _OPTIMAL / 100  # so that a tie goes to the largest pivot
            rows, leaving = (
                np.arange(len(live)),
                np.where(usable, weights / np.where(usable, rates, 1.0), np.inf).argmin(axis=1),
            )
            pivot = inverses[rows, leaving] / rates[rows, leaving, None]
            inverses -= rates[:, :, None] * pivot[:, None, :]
            inverses[rows, leaving], bases[live, leaving] = pivot, entering
        return duals

    def _bounds(self, costs: Floats, duals: Floats) -> Any:
        """Weak duality, with whatever the multipliers leave negative counted against them."""
        (columns, rhs, caps), laws = self.polytope, self.polytope.laws
        rounding = (len(rhs) + 4) * _EPSILON
        reduced = costs - duals @ columns.T - rounding * (abs(duals) @ abs(columns.T) + abs(costs))
        value = duals @ rhs - rounding * abs(duals) @ abs(rhs)
        return value + reduced[:, :laws].min(axis=1) + np.minimum(reduced[:, laws:], 0.0) @ caps

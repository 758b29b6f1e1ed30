"""Many small programs side by side in float arrays, so that one NumPy call takes a step in all of them.

The last axis of an array runs over the programs. Each has the same rows, which are polynomials in z on each cell, and
its own cost and right-hand side. A segment is a closed range of z in one cell, on which the cost is one polynomial.
A slack or a ray is a segment too, of one point, in a cell of its own. Coefficients run from the constant up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np

# NumPy's stubs lose track of arrays in most of what is done here, so these names are for the reader.
Floats: TypeAlias = Any
Ints: TypeAlias = Any
Flags: TypeAlias = Any
EPSILON = 2.0**-53
# On an interval an atom is held as two points this close. The dip between them is near rounding, and their masses are
# still good to several digits.
_PAIR_WIDTH = 2.0**-23
_ROUGH = 1e-4  # a residual of an inverse beyond which one refinement would not do
_UNCHECKED: Final = "wrap"  # for indices that are in range, NumPy takes them twice as fast in this mode


class Columns(NamedTuple):
    """Some points of each program. `entries[i, k]` is row i at point k, and the cost comes after the last row."""

    segment: Ints
    z: Floats
    entries: Floats


class Basis(NamedTuple):
    """As many columns as there are rows, with the inverse of their matrix. Masses may be negative."""

    segment: Ints
    z: Floats
    entries: Floats
    inverse: Floats

    def take(self, chosen: Ints) -> Basis:
        return Basis(*(array.take(chosen, axis=-1, mode=_UNCHECKED) for array in self))

    def put(self, chosen: Ints, other: Basis) -> None:
        for array, new in zip(self, other):
            array[..., chosen] = new

    def masses(self, rhs: Floats) -> Floats:
        """One refinement makes the residual small in every equation, however rough the inverse."""
        x = times(self.inverse, rhs)
        return x + times(self.inverse, rhs - times(self.entries[:-1], x))

    def multipliers(self, costs: Floats) -> Floats:
        y = transposed_times(self.inverse, costs)
        return y + transposed_times(self.inverse, costs - transposed_times(self.entries[:-1], y))


@dataclass
class Batch:
    """Each float is within a few roundings of the true number; for a cost, within a few roundings of its size."""

    rows: Floats  # by cell, row and power
    cells: Ints  # of each segment
    unit: float  # the step of a lattice, a power of two so that its points are exact; 0 on an interval
    inequalities: Ints
    interior: Floats  # as in `Program`
    low: Floats  # by segment; above `high` in a program that lacks the segment
    high: Floats
    costs: Floats  # by power and segment
    sizes: Floats
    rhs: Floats
    floor: Floats  # known to be below the optimum

    @property
    def count(self) -> int:
        return len(self.floor)

    def take(self, chosen: Ints) -> Batch:
        names = "low", "high", "costs", "sizes", "rhs", "floor"
        return replace(self, **{name: getattr(self, name).take(chosen, axis=-1, mode=_UNCHECKED) for name in names})

    def ends(self, segment: Ints) -> tuple[Floats, Floats]:
        flat = _flat(segment, self.count)
        return self.low.take(flat, mode=_UNCHECKED), self.high.take(flat, mode=_UNCHECKED)

    def spacing(self, z: Floats) -> Floats:
        """The distance to the next point that is worth telling from z."""
        return self.unit or _PAIR_WIDTH * np.maximum(np.abs(z), 1.0)

    def rounded(self, z: Floats) -> Floats:
        return np.rint(z / self.unit) * self.unit if self.unit else z

    def combined(self, weights: Floats, absolute: bool = False) -> Floats:
        """The polynomial on each segment of a weighted sum of the rows."""
        table = self.rows[self.cells].transpose(2, 0, 1)
        return np.dot((np.abs(table) if absolute else table).reshape(-1, len(weights)), weights).reshape(
            self.costs.shape
        )

    def reduced(self, basis: Basis) -> Floats:
        """The reduced cost around each basic point."""
        return pick(self.costs - self.combined(basis.multipliers(basis.entries[-1])), basis.segment)

    def applied(self, segment: Ints, powers: Floats, absolute: bool = False) -> Floats:
        """Each row, given what stands for each power of z at some points."""
        rows, flat = np.abs(self.rows) if absolute else self.rows, powers.reshape(len(powers), -1)
        result = np.dot(rows[0], flat)
        if len(rows) > 1:
            cells = self.cells.take(segment).ravel()
            for cell in np.flatnonzero(np.bincount(cells)[1:]) + 1:
                (inside,) = (cells == cell).nonzero()
                result[:, inside] = np.dot(rows[cell], flat.take(inside, axis=1))
        return result.reshape(-1, *segment.shape)

    def powers(self, z: Floats) -> Floats:
        result = np.empty((len(self.costs), *z.shape))
        result[0] = 1.0
        for k in range(1, len(result)):
            np.multiply(result[k - 1], z, out=result[k])
        return result

    def columns(self, segment: Ints, z: Floats) -> Columns:
        """At the points of the segments that are nearest to z. Where a segment is lacking, the cost is infinite."""
        low, high = self.ends(segment)
        z = np.minimum(np.maximum(self.rounded(z), low), high)
        powers = self.powers(z)
        costs = np.einsum("dkn,dkn->kn", pick(self.costs, segment), powers)
        costs[low > high] = np.inf
        return Columns(segment, z, np.concatenate([self.applied(segment, powers), costs[None]]))

    def basis(self, segment: Ints, z: Floats) -> Basis:
        return basis_of(self.columns(segment, z))


def basis_of(columns: Columns) -> Basis:
    return Basis(*columns, _inverted(columns.entries[:-1]))


def pick(array: Any, index: Ints) -> Any:
    """`array[..., index[..., n], n]` for each program n."""
    return array.reshape(*array.shape[:-2], -1).take(_flat(index, array.shape[-1]), axis=-1, mode=_UNCHECKED)


def _flat(index: Ints, count: int) -> Ints:
    return index * count + np.arange(count)


def times(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("ijn,jn->in", matrix, vector)


def transposed_times(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("ijn,in->jn", matrix, vector)


def horner(coefficients: Floats, z: Floats) -> Floats:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * z + coefficient
    return value


def derivative(coefficients: Floats) -> Floats:
    return coefficients[1:] * np.arange(1.0, len(coefficients))[:, None, None]


def in_order(segment: Ints, z: Floats) -> tuple[Ints, Floats]:
    order = np.lexsort((z, segment), axis=0)
    return pick(segment, order), pick(z, order)


def _inverted(matrix: Floats) -> Floats:
    """Gauss-Jordan elimination. Powers of points in order need no pivoting; LAPACK takes the matrices that do."""
    inverse = matrix.copy()
    for k in range(len(inverse)):
        column = inverse[:, k].copy()
        inverse[:, k], inverse[k, k] = 0.0, 1.0
        row = inverse[k] / column[k]
        inverse -= column[:, None] * row
        inverse[k] = row
    trial = 1 / np.abs(matrix).sum(axis=0)
    (rough,) = (~(np.abs(times(inverse, times(matrix, trial)) / trial - 1).max(axis=0) < _ROUGH)).nonzero()
    if len(rough):
        stack = (matrix[..., rough] * trial[:, rough]).T
        regular = np.isfinite(np.linalg.slogdet(stack).logabsdet)
        inverse[..., rough] = np.nan
        inverse[..., rough[regular]] = np.linalg.inv(stack[regular]).T * trial[:, None, rough[regular]]
    return inverse

"""Integrals of a law over many cells at once, accurate far in a tail and where the density is infinite."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.numbers import Floats

Integrand = Callable[[Floats, Any], Sequence[Floats]]  # from points and their cells to several functions
_CHUNK = 20_000  # cells
_MAX_DEPTH = 60


class Density(Protocol):
    """What integration needs of a law."""

    low: float
    high: float
    pdf: Callable[[Any], Any]

    def mass(self, left: Floats, right: Floats) -> Floats: ...


def integrate(law: Density, edges: Floats, integrand: Integrand, order: int = 8) -> Floats:
    """For each function and each cell (left, right], the integral against the law.

    The functions must be about as smooth on a cell as a polynomial of degree `order`.
    """
    cells = np.arange(len(edges) - 1)
    with np.errstate(all="ignore"):
        parts = [_chunk(law, edges, cells[i : i + _CHUNK], integrand, order) for i in range(0, len(cells), _CHUNK)]
    return np.hstack(parts)


def _chunk(law: Density, edges: Floats, cells: Any, integrand: Integrand, order: int) -> Floats:
    """Gauss-Legendre on the density where two rules agree with each other and with the cdf; else bisect.

    A part that never settles, at a jump or a pole, ends up so narrow that its mass from the cdf is enough.
    """
    first, count = cells[0], len(cells)
    left, right = np.clip(edges[cells], law.low, law.high), np.clip(edges[cells + 1], law.low, law.high)
    whole, widths = law.mass(left, right), right - left
    total = np.zeros((len(integrand(edges[:1, None], cells[:1, None])), count))
    left, right, cells = (array[widths > 0] for array in (left, right, cells))
    for depth in range(_MAX_DEPTH + 1):
        if not len(cells):
            break
        if len(cells) > 50 * _CHUNK:
            raise SolverError("the density and the cdf of this law disagree, so it cannot be integrated")
        mass = law.mass(left, right)
        rough = _rule(law, left, right, 6)[1].sum(axis=1)
        x, weights = _rule(law, left, right, 6 + order)
        fine = weights.sum(axis=1)
        smooth = (abs(fine - rough) <= 1e-11 * fine + 1e-300) & (abs(fine - mass) <= 1e-7 * mass + 1e-14)
        doubt = np.fmin(np.maximum(abs(fine - rough), abs(fine - mass)), mass) * (right - left) / widths[cells - first]
        narrow = ~smooth & ((doubt <= 1e-15 * whole[cells - first]) & (depth > 3) | (depth == _MAX_DEPTH))
        shaped = np.isfinite(fine) & (fine > 0)
        rescaled = np.where(shaped[:, None], weights / fine[:, None], 1 / weights.shape[1]) * mass[:, None]
        done = smooth | narrow
        weights = np.where(narrow[:, None], rescaled, weights)[done]
        for row, values in zip(total, integrand(x[done], cells[done, None])):
            row += np.bincount(cells[done] - first, (weights * values).sum(axis=1), count)
        left, right, cells = left[~done], right[~done], cells[~done]
        middle = (left + right) / 2
        left, right, cells = np.append(left, middle), np.append(middle, right), np.append(cells, cells)
    return total


_nodes = cache(np.polynomial.legendre.leggauss)


def _rule(law: Density, left: Floats, right: Floats, size: int) -> tuple[Floats, Floats]:
    nodes, weights = _nodes(size)
    half = (right - left)[:, None] / 2
    x = left[:, None] + half * (nodes + 1)
    return x, law.pdf(x) * weights * half

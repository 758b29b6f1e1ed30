"""Integrals of a law over many cells at once, accurate far in a tail and where the density is infinite."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.numbers import Floats

from .families import CLOSED_FORM_ERROR

Integrand = Callable[[Floats, Any], Sequence[Floats]]  # from points and their cells to several functions
_CHUNK = 20_000  # cells
_MAX_DEPTH = 60
_MAX_UNSETTLED = 4_096  # cells of a bracketed integral; beyond that, their doubt is kept in the bracket
_NOISY = 1e-8  # of a cell's own integral: doubt this small that splitting has not removed is the density's rounding
_LOG_ROUNDING = 2.0**-51  # of each logarithm in an integrand, relative to its size
LOG_UNDERFLOW = -700.0  # a density that is returned as zero may be up to the exponential of this


class Density(Protocol):
    """What integration needs of a law."""

    low: float
    high: float
    error: float  # of its cdf

    def pdf(self, x: Any) -> Any: ...

    def logpdf(self, x: Any) -> Any: ...

    def smooth_mass(self, left: Floats, right: Floats) -> Floats: ...


def integrate(law: Density, edges: Floats, integrand: Integrand, order: int = 8) -> Floats:
    """For each function and each cell (left, right], the integral against the density. Atoms are left out.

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
    whole, widths = law.smooth_mass(left, right), right - left
    total = np.zeros((len(integrand(edges[:1, None], cells[:1, None])), count))
    left, right, cells = (array[widths > 0] for array in (left, right, cells))
    for depth in range(_MAX_DEPTH + 1):
        if not len(cells):
            break
        if len(cells) > 50 * _CHUNK:
            raise SolverError("the density and the cdf of this law disagree, so it cannot be integrated")
        mass = law.smooth_mass(left, right)
        rough = _rule(law, left, right, 6)[1].sum(axis=1)
        x, weights = _rule(law, left, right, 6 + order)
        fine = weights.sum(axis=1)
        smooth = (abs(fine - rough) <= 1e-11 * fine + 1e-300) & (abs(fine - mass) <= 1e-7 * mass + law.error)
        doubt = np.fmin(np.maximum(abs(fine - rough), abs(fine - mass)), mass)
        slight = doubt * (right - left) / widths[cells - first] <= 1e-15 * whole[cells - first]
        if law.error > CLOSED_FORM_ERROR:  # the density is as noisy as the cdf, and no splitting removes that
            slight |= doubt <= law.error
        narrow = ~smooth & (slight & (depth > 3) | (depth == _MAX_DEPTH))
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


def log_integral(
    law: Density, edges: Floats, log_weight: Callable[[Floats], Floats], trusted: float
) -> tuple[float, float]:
    """A bracket round the logarithm of the integral of a rising weight, from the first edge to the last.

    The weight can be huge where the density underflows, so they meet in logarithms. Up to `trusted`, the cdf checks
    the density, and stands in for it at a pole. Cells are split until each has no more doubt, as a share of the
    whole, than the cdf. Atoms are left out.
    """
    left, right = edges[:-1], edges[1:]
    low = high = -np.inf
    with np.errstate(all="ignore"):
        for depth in range(_MAX_DEPTH + 1):
            lows, highs = _log_cells(law, left, right, log_weight, trusted)
            doubt = highs + np.log(-np.expm1(lows - highs))
            done = ~(doubt > np.logaddexp.reduce(lows, initial=low) + np.log(law.error))
            done |= (highs - lows < _NOISY) & (depth >= 2) | (right - left < 4 * np.spacing(abs(right)))
            done |= depth == _MAX_DEPTH or (~done).sum() > _MAX_UNSETTLED
            low, high = np.logaddexp.reduce(lows[done], initial=low), np.logaddexp.reduce(highs[done], initial=high)
            if done.all():
                break
            left, right = left[~done], right[~done]
            middle = (left + right) / 2
            left, right = np.append(left, middle), np.append(middle, right)
    return float(low), float(high)


def _log_cells(
    law: Density, left: Floats, right: Floats, log_weight: Callable[[Floats], Floats], trusted: float
) -> tuple[Floats, Floats]:
    """For each cell, the narrower of two brackets: from two Gauss rules, and from its mass and its ends."""
    (few, few_weights), (many, many_weights) = _nodes(8), _nodes(14)
    half = (right - left) / 2
    x = left[:, None] + half[:, None] * (np.append(few, many) + 1)
    density, weight, heaviest = law.logpdf(x), log_weight(x), log_weight(right)
    terms = density + weight
    scale = np.nan_to_num(terms.max(axis=1), neginf=0.0)
    terms = np.exp(terms - scale[:, None])
    rough, fine = terms[:, : len(few)] @ few_weights, terms[:, len(few) :] @ many_weights
    scale += np.log(half)
    sizes = np.nan_to_num(abs(density) + abs(weight), posinf=0.0).max(axis=1)
    value, doubt = scale + np.log(fine), scale + np.log(abs(fine - rough) + _LOG_ROUNDING * (sizes + 4) * fine)
    lost = np.isneginf(density).any(axis=1)
    doubt = np.logaddexp(doubt, np.where(lost, LOG_UNDERFLOW + heaviest + np.log(2 * half), -np.inf))

    checked = right <= trusted
    least, most = np.zeros(len(left)), np.full(len(left), np.inf)
    mass = law.smooth_mass(left[checked], right[checked])
    least[checked], most[checked] = np.fmax(mass - law.error, 0.0), np.nan_to_num(mass, nan=1.0) + law.error
    found = np.exp(density[:, len(few) :]) @ many_weights * half
    doubt = np.logaddexp(doubt, np.log(np.maximum(np.maximum(least - found, found - most), 0.0)) + heaviest)

    lows, highs = value + np.log1p(-np.fmin(np.exp(doubt - value), 1.0)), np.logaddexp(value, doubt)
    floors, ceilings = np.log(least) + log_weight(left), np.log(most) + heaviest
    by_rule = np.log(2) + doubt <= ceilings + np.log(-np.expm1(floors - ceilings))
    return np.where(by_rule, lows, floors), np.where(by_rule, highs, ceilings)


_nodes = cache(np.polynomial.legendre.leggauss)


def _rule(law: Density, left: Floats, right: Floats, size: int) -> tuple[Floats, Floats]:
    nodes, weights = _nodes(size)
    half = (right - left)[:, None] / 2
    x = left[:, None] + half * (nodes + 1)
    return x, law.pdf(x) * weights * half

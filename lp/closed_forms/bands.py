"""Bounds for one band [low, high] with a known mean, from Reitano and his discussants. All take arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sharpbounds.lp.language.laws import Discrete

from .findings import require

Pair = tuple[Any, Any]


def _band(low: Any, high: Any, mean: Any) -> list[Any]:
    a, b, m = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (low, high, mean)))
    require(
        (np.isfinite(a) & (a <= m) & (m <= b) & np.isfinite(m)).all(),
        "low <= mean <= high, with low and the mean finite",
    )
    return [a, b, m]


def convex_bounds(h: Callable[[Any], Any], low: Any, high: Any, mean: Any) -> Pair:
    """Brockett and Cox: E h(X) for a convex h lies from h(mean) to the chord between the edges.

    >>> [float(bound) for bound in sb.closed_forms.convex_bounds(abs, -1, 3, 0)]
    [0.0, 1.5]
    """
    a, b, m = _band(low, high, mean)
    require(np.isfinite(b).all(), "a finite upper edge")
    share = (m - a) / np.where(b > a, b - a, 1.0)
    return h(m)[()], ((1 - share) * h(a) + share * h(b))[()]


def moment_bounds(low: Any, high: Any, mean: Any, k: float) -> Pair:
    """Theorems 1 to 4: E X**k for a real order k >= 1.

    >>> [float(bound) for bound in sb.closed_forms.moment_bounds(1, 3, 2, 2)]
    [4.0, 5.0]
    """
    require(k >= 1 and np.all(np.asarray(low) >= 0), "k >= 1 and low >= 0")
    return convex_bounds(lambda x: x**k, low, high, mean)


def mgf_bounds(low: Any, high: Any, mean: Any, t: float) -> Pair:
    """E exp(t X): (4.36) and (5.10), with the t that the paper leaves out of two exponents.

    >>> [round(float(bound), 6) for bound in sb.closed_forms.mgf_bounds(1, 3, 2, 0.5)]
    [2.718282, 3.065205]
    """
    return convex_bounds(lambda x: np.exp(t * x), low, high, mean)


def variance_bound(low: Any, high: Any, mean: Any, count: Any = None) -> Any:
    """The greatest variance, (2.26). With a whole `count` of amounts it is Portnoy's sharper bound.

    >>> float(sb.closed_forms.variance_bound(0, 10, 5)), round(float(sb.closed_forms.variance_bound(0, 10, 5, 3)), 4)
    (25.0, 16.6667)
    """
    a, b, m = _band(low, high, mean)
    with np.errstate(invalid="ignore"):
        bound = np.where(m > a, (m - a) * (b - m), 0.0)
    if count is None:
        return bound[()]
    n = np.asarray(count, dtype=float)
    require(
        ((n >= 1) & (n % 1 == 0)).all() and np.isfinite(b).all(),
        "whole counts of at least 1, and finite edges",
    )
    s = n * (m - a) / np.where(b > a, b - a, 1.0) % 1
    return np.maximum(bound - (b - a) ** 2 * s * (1 - s) / n, 0.0)[()]


def ratio_bound(ratio: Any, k: float = 2) -> Pair:
    """(4.7) and (4.9): the greatest E X**k / mean**k on [1, ratio], and the mean at which it is reached.

    >>> [round(float(x), 6) for x in sb.closed_forms.ratio_bound(3, 3)]
    [2.260288, 1.384615]
    """
    r = np.asarray(ratio, dtype=float)
    require(k > 1 and (r > 1).all() and np.isfinite(r).all(), "k > 1 and a finite ratio above 1")
    bound = (k - 1) ** (k - 1) * (r**k - 1) ** k / (k**k * (r - 1) * (r**k - r) ** (k - 1))
    return bound[()], (k * (r**k - r) / ((k - 1) * (r**k - 1)))[()]


def widest_mean(ratio: Any, k: float = 2) -> Any:
    """(5.11), with its exponent corrected: the mean at which the bounds on E X**k are furthest apart.

    >>> round(float(sb.closed_forms.widest_mean(3, 3)), 6)
    2.081666
    """
    r = np.asarray(ratio, dtype=float)
    require(k > 1 and (r > 1).all(), "k > 1 and a ratio above 1")
    return (((r**k - 1) / (k * (r - 1))) ** (1 / (k - 1)))[()]


def polarized(low: float, high: float, mean: float, count: int | None = None) -> Discrete:
    """The law on the two edges that attains the upper bounds. Of `count` amounts, one may lie between: (2.11).

    >>> sb.closed_forms.polarized(0, 10, 4, count=4)
    Discrete([0.0, 6.0, 10.0], [0.5, 0.25, 0.25])
    """
    require(low <= mean <= high and np.isfinite(high - low) and low < high, "a finite band that holds the mean")
    if count is None:
        return Discrete([low, high], [(high - mean) / (high - low), (mean - low) / (high - low)])
    require(count >= 1 and count % 1 == 0, "a whole count of at least 1")
    above = min(int(count * (mean - low) / (high - low)), count - 1)
    between = min(max(count * mean - above * high - (count - above - 1) * low, low), high)
    return Discrete([low, between, high], np.array([count - above - 1, 1, above]) / count)


def shiu_bound(mean: Any, variance: Any, k: float) -> Any:
    """Shiu, after Tong: E X**k >= mean**k + sd**k for X >= 0 and k >= 2. It is not sharp.

    >>> float(sb.closed_forms.shiu_bound(2, 0.5, 4))
    16.25
    """
    m, v = np.asarray(mean, dtype=float), np.asarray(variance, dtype=float)
    require(k >= 2 and (m >= 0).all() and (v >= 0).all(), "k >= 2, and a mean and variance of at least 0")
    return (m**k + v ** (k / 2))[()]


def shiu_moment_bound(low: Any, high: Any, moment: Any, j: float, k: float) -> Any:
    """Shiu: the greatest E X**k given E X**j, for 0 < j < k. The reply misprints its denominator.

    >>> float(sb.closed_forms.shiu_moment_bound(1, 3, 5, 2, 4))
    41.0
    """
    require(0 < j < k and np.all(np.asarray(low) >= 0), "0 < j < k and low >= 0")
    return moment_bounds(np.asarray(low, dtype=float) ** j, np.asarray(high, dtype=float) ** j, moment, k / j)[1]


def seah_bound(low: Any, high: Any, mean: Any, variance: Any, k: float) -> Any:
    """Seah: an upper bound on E X**k from the parabola that is tangent at `low`. It is not sharp for k > 2.

    >>> float(sb.closed_forms.seah_bound(1, 3, 2, 0.5, 3))
    11.5
    """
    a, b, m = _band(low, high, mean)
    require(k >= 2 and ((a >= 0) & (a < b) & np.isfinite(b)).all(), "k >= 2 and 0 <= low < high < inf")
    slope = k * a ** (k - 1)
    bend = ((b**k - a**k) / (b - a) - slope) / (b - a)
    return (a**k + slope * (m - a) + bend * (variance + (m - a) ** 2))[()]


def limited_bounds(low: Any, high: Any, mean: Any, retention: float) -> tuple[Pair, Pair]:
    """Sharp bounds on E min(X, retention) and on the mean of its square, for low >= 0.

    >>> [float(x) for pair in sb.closed_forms.limited_bounds(0, 10, 4, 6) for x in pair]
    [2.4, 4.0, 12.0, 24.0]
    """
    a, b, m = _band(low, high, mean)
    require((a >= 0).all() and retention >= 0, "low >= 0 and a retention of at least 0")
    r = np.minimum(retention, b)
    a, m = np.minimum(a, r), np.where(a >= r, r, m)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The lower bounds are convex envelopes: a chord, and x**2 up to the tangent from (high, r**2).
        turn = np.maximum(a, np.where(r > 0, r**2 / (b + np.sqrt(b**2 - r**2)), 0.0))
        first = np.where(m > a, a + (m - a) * (r - a) / (b - a), a)
        second = np.where(m > turn, turn**2 + (m - turn) * (r**2 - turn**2) / (b - turn), m**2)
    capped = np.minimum(m, r)
    return (first[()], capped[()]), (second[()], (a**2 + (capped - a) * (a + r))[()])

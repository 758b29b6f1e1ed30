"""Gerber's formulas. P(t) is the premium with risk aversion a and retention t."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.language.laws import Discrete

from .findings import require


def _h(x: float, a: float) -> float:
    return math.expm1(a * x) / a if a else x


def _inverse_h(y: float, a: float) -> float:
    return math.log1p(a * y) / a if a else y


def law_from_premiums(points: Sequence[float], premiums: Sequence[float], a: float = 0) -> Discrete:
    """The law on increasing points that has these premiums at them, by Gerber's inversion (10).

    >>> sb.closed_forms.law_from_premiums([0, 10], [2, 0])
    Discrete([0.0, 10.0], [0.8, 0.2])
    """
    require(len(points) == len(premiums) > 0 and premiums[-1] == 0, "a premium for each point, the last being 0")
    require(a >= 0 and (np.diff(points) > 0).all(), "a >= 0 and increasing points")
    # Between points the cdf is flat, so (10) integrates to a relation between the premiums at the two ends.
    tails = [
        (_h(p, a) - math.exp(a * (y - x)) * _h(q, a)) / _h(y - x, a)
        for x, y, p, q in zip(points, points[1:], premiums, premiums[1:])
    ]
    masses = -np.diff([1.0, *tails, 0.0])
    require(masses.min() > -1e-9, "premiums that some law has")
    return Discrete(points, np.maximum(masses, 0.0))


def interpolate_premium(t: float, left: tuple[float, float], right: tuple[float, float], a: float = 0) -> float:
    """P(t) between two (retention, premium) pairs with no mass between them: Gerber's (12).

    >>> sb.closed_forms.interpolate_premium(5, (0, 2), (10, 0))
    1.0
    """
    require(a >= 0 and left[0] <= t <= right[0] and left[0] < right[0], "a >= 0 and t between two retentions")
    share = _h(t - left[0], -a) / _h(right[0] - left[0], -a)
    return _inverse_h((1 - share) * _h(left[1], a) + share * _h(right[1], a), a)


def gerber_premium_bounds(low: float, high: float, equivalent: float, t: float, a: float = 0) -> tuple[float, float]:
    """The least and greatest P(t) on [low, high]: Examples 1 and 2, all mass at one point or at the two ends.

    `equivalent` is (1/a) ln E exp(a X), or the mean for a = 0.

    >>> sb.closed_forms.gerber_premium_bounds(0, 10, 2, 5)
    (0.0, 1.0)
    """
    require(
        a >= 0 and low <= equivalent <= high and low < high and low <= t <= high,
        "a >= 0, and points in [low, high]",
    )
    share = _h(equivalent - low, a) / _h(high - low, a)
    return max(equivalent - t, 0.0), _inverse_h(share * _h(high - t, a), a)


def verbeek_premium_bound(low: float, high: float, equivalent: float, t: float, a: float = 0) -> float:
    """The greatest P(t) of a unimodal law on [low, high]: Example 3, a uniform law and an atom at one end.

    >>> round(sb.closed_forms.verbeek_premium_bound(0, 10, 2, 5), 9)
    0.5
    """
    gerber_premium_bounds(low, high, equivalent, t, a)

    def uniform(start: float) -> float:
        """E h(max(U - start, 0))."""
        reach = high - start
        return ((_h(reach, a) - reach) / a if a else reach**2 / 2) / (high - low)

    target, flat = _h(equivalent - low, a), uniform(low)
    if target <= flat:
        return _inverse_h(target / flat * uniform(t), a)
    atom = (target - flat) / (_h(high - low, a) - flat)
    return _inverse_h((1 - atom) * uniform(t) + atom * _h(high - t, a), a)

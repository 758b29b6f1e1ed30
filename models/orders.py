"""Stochastic orders between known laws, and Gerber's distance.

Masses are floats, so two quantities count as equal if they agree to 1e-9 of their size. Far out, where floats
see nothing, the families of the two laws say which has the heavier tail.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.limits import MAX_ORDER
from sharpbounds.lp.base.numbers import Floats, Number, exact, to_float, whole
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import excess
from sharpbounds.lp.distributions.quadrature import integrate
from sharpbounds.lp.distributions.sources import Continuous, Known, as_known, is_unbounded, tilt
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import risk_aversion
from sharpbounds.lp.language.piecewise import require_tabulable
from sharpbounds.lp.language.supports import Support

_TOLERANCE = 1e-9
_UNDERFLOW = 1e-280  # a tail probability below this is about to lose its digits


def s_convex(first: Any, second: Any, s: int, support: Support | None = None) -> bool:
    """Whether E f(first) <= E f(second) for every s-convex f: on the real line, or on a finite support.

    >>> sb.orders.s_convex(sb.Discrete([2], [1]), sb.Discrete([0, 10], [0.8, 0.2]), 2)
    True
    """
    s = whole(s, "s", 1, MAX_ORDER)
    laws = [as_known(law) for law in (first, second)]
    if not isinstance(laws[0], Discrete) or not isinstance(laws[1], Discrete):
        raise InputError("the s-convex order is tested between two Discrete laws; arithmetize them first")
    if _outlasts(*laws):
        return False
    for law in laws:
        if isinstance(law, Counted):
            _require_listed(law, s - 1)
    points = np.union1d(laws[0].points[laws[0].masses > 0], laws[1].points[laws[1].masses > 0])
    on_grid = support is not None and support.span.grid is not None
    if support is not None and on_grid:
        part = support.span.between(exact(points[0]), exact(points[-1]))
        require_tabulable(part or support.span)
        grid = np.array([to_float(x) for x in part.points()] if part else [])
        if not np.isin(points, grid).all():
            raise InputError(f"a law has mass off the support {support}")
        points = grid
    p, q = (
        np.bincount(np.searchsorted(points, d.points[d.masses > 0]), d.masses[d.masses > 0], len(points))
        for d in (laws[0], laws[1])
    )
    z = (points - points @ p) / (np.ptp(points) or 1.0)
    difference, slack = q - p, _TOLERANCE * (p + q)
    if any(abs(difference @ z**k) > slack @ abs(z) ** k + 1e-15**k for k in range(1, s)):
        return False
    return _on_grid(z, difference + slack, s) if on_grid else _on_line(z, difference + slack, s)


def _outlasts(first: Known, second: Known) -> bool:
    """Whether the first law's tail is known to end up above the second's."""
    if not isinstance(first, Continuous | Counted) or not is_unbounded(first) or first.tail is None:
        return False
    if not isinstance(second, Continuous | Counted) or not is_unbounded(second):
        return bool(first.cdf(first.low) < 1)
    if second.tail is None:
        return False
    for mine, theirs in zip(first.tail.floats(), second.tail.floats()):
        if not math.isclose(mine, theirs, rel_tol=_TOLERANCE):
            return mine < theirs
    return False


def _require_listed(law: Counted, order: int) -> None:
    """The listed points must hold the moment of this order."""
    terms = law.masses * np.linspace(0, 1, len(law.points)) ** order
    if law.points[-1] < law.high - 0.5 and terms[-1] * len(terms) > _TOLERANCE * terms.sum():
        raise InputError(f"the moment of order {order} depends on the far tail of a law; cap it and pass a Discrete")


def _on_grid(z: Floats, weights: Floats, s: int) -> bool:
    """Summing by parts s times leaves the coefficient of each divided difference of order s."""
    for order in range(1, s + 1):
        weights = np.cumsum(weights[::-1])[::-1][1:] * (z[order:] - z[:-order] if order < len(z) else [])
    return bool((weights >= 0).all())


def _on_line(z: Floats, weights: Floats, s: int) -> bool:
    """The weighted sum of max(z - t, 0)**(s - 1) is a polynomial in t between points."""
    sums = np.zeros(s)  # of weight * (z - current point)**k
    binomials = np.array([[math.comb(i, j) for j in range(s)] for i in range(s)], dtype=float)
    powers = np.maximum(np.subtract.outer(np.arange(s), np.arange(s)), 0)
    for gap, weight in zip(np.diff(z)[::-1], weights[:0:-1]):
        sums[0] += weight
        poly = binomials[-1] * sums  # in the distance below the point, highest power first
        turns = [root.real for root in np.roots(np.polyder(poly)) if 0 < root.real < gap] if s > 2 else []
        if np.polyval(poly, [gap, *turns]).min() < 0:
            return False
        sums = (binomials * gap**powers) @ sums
    return True


def increasing_convex(first: Any, second: Any) -> bool:
    """Whether no stop-loss premium of the first law exceeds that of the second.

    >>> sb.orders.increasing_convex(sb.Discrete([1], [1]), sb.Discrete([0, 10], [0.8, 0.2]))
    True
    """
    return gerber(first, second, 0)


def gerber(first: Any, second: Any, a: Number = 0) -> bool:
    """Gerber's order: whether no exponential stop-loss premium of the first law exceeds that of the second.

    >>> [sb.orders.gerber(sb.Discrete([2], [1]), stats.expon(), a) for a in (0.79, 0.8)]
    [False, True]
    """
    g, h = as_known(first), as_known(second)
    return _greatest_excess(g, h, aversion(a), _TOLERANCE) <= 0 and not _outlasts(g, h)


def gerber_distance(first: Any, second: Any, a: Number = 0, start: Number | None = None) -> float:
    """Gerber's distance (6), a supremum over every real retention, or over those from `start` up.

    For a > 0 the first is infinite unless the laws have the same E exp(a X).

    >>> round(sb.orders.gerber_distance(stats.uniform(), sb.Discrete([0, 1], [0.5, 0.5])), 9)
    0.125
    """
    g, h = as_known(first), as_known(second)
    low = None if start is None else to_float(exact(start, "the start"))
    return max(0.0, *(_greatest_excess(p, q, aversion(a), 0.0, low) for p, q in ((g, h), (h, g))))


def aversion(a: Number) -> float:
    return to_float(risk_aversion(a))


def _greatest_excess(first: Known, second: Known, a: float, slack: float, start: float | None = None) -> float:
    """The supremum over t of the first transform less the second. Between atoms it is monotone."""
    knots = np.unique(
        np.concatenate([law.marks() if isinstance(law, Continuous) else law.points for law in (first, second)])
    )
    if start is not None:
        knots = np.append(start, knots[knots > start])
    best = -math.inf
    smooth = isinstance(first, Continuous) or isinstance(second, Continuous)
    for zoom in range(8 if smooth and len(knots) > 1 else 1):
        if smooth and len(knots) > 1:
            knots = np.unique(np.linspace(knots[:-1], knots[1:], 9))
        mine, theirs = _transform(first, knots, a), _transform(second, knots, a)
        if math.isinf(mine[0]) or math.isinf(theirs[0]):
            if math.isinf(mine[0]) and math.isinf(theirs[0]):
                raise InputError("both laws have infinite premiums at this a, or they overflow; lower a")
            return float(mine[0] - theirs[0])
        if a and start is None and not zoom and mine[0] - theirs[0] > _TOLERANCE * mine[0]:
            return math.inf  # below every point, the difference grows as exp(-a t)
        gaps = mine - theirs - slack * (mine + 1e-5 * mine[0] * (not a))
        best, peak = max(best, gaps.max()), int(gaps.argmax())
        knots = knots[max(peak - 1, 0) : peak + 2]
    return float(best)


def _transform(law: Known, knots: Floats, a: float) -> Floats:
    """E h(max(X - t, 0)) at each knot, built from the top so that every term is positive."""
    listed = law.up_to(float(knots[-1])) if isinstance(law, Counted) else law
    if isinstance(listed, Continuous):
        above = listed.sf(knots)
    else:
        tails = np.append(np.cumsum(listed.masses[::-1])[::-1], 0)
        above = tails[np.searchsorted(listed.points, knots, side="right")]
    count = len(knots)
    if is_unbounded(law):  # the weight can make up for any underflow, so the rest is left to `excess`
        count = max(int(np.argmax(np.append(above, 0.0) < _UNDERFLOW)), 1)
    near = knots[:count]
    values = [_settled(law, float(near[-1]), a)]
    steps, own = tilt(np.diff(near), a).tolist(), _within(listed, near, a).tolist()
    for step, part, beyond in zip(steps[::-1], own[::-1], above[1:count].tolist()[::-1]):
        values.append(part + (step * beyond + (1 + a * step) * values[-1] if beyond or values[-1] else 0.0))
    return np.append(values[::-1], np.zeros(len(knots) - count))


def _within(law: Known, knots: Floats, a: float) -> Floats:
    """For each knot but the last, the part of the transform there that comes from amounts up to the next."""
    if isinstance(law, Continuous):
        return integrate(law, knots, lambda x, cell: [tilt(x - knots[cell], a)])[0] if len(knots) > 1 else knots[:0]
    cell = np.searchsorted(knots, law.points) - 1
    inside = (cell >= 0) & (cell < len(knots) - 1) & (law.masses > 0)
    weights = law.masses[inside] * tilt(law.points[inside] - knots[cell[inside]], a)
    return np.bincount(cell[inside], weights, len(knots) - 1)


def _settled(law: Known, t: float, a: float) -> float:
    premium = excess(law, t, a)
    if not premium.is_settled():
        # Its doubt is harmless if it is small beside the premium of the whole law.
        median = float(law.quantile(0.5))
        if not (t > median and premium.log_high + a * (t - median) < excess(law, median, a).log_low + math.log(1e-6)):
            low, high = premium.ends
            raise SolverError(
                f"cannot tell: the premium of a law beyond {t:.6g} is only known to be from {low:.6g} to {high:.6g}; "
                "lower a, or cap the law"
            )
    return premium.value

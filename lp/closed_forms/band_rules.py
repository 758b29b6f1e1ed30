"""Where the formulas of Reitano and his discussants apply, and where they are sharp. Most add up band by band."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Q, exact, to_float
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.measures import Variance
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.solvers.algebra.spans import Span

from . import bands
from .findings import Finding, total
from .recognition import (
    VARIABLE,
    Knowledge,
    KnownBand,
    Multiple,
    as_exponential,
    as_kink,
    as_limited_square,
    as_polynomial,
    as_power,
    curvature,
    read,
    value_at,
)

_LEAST_RATIO = 1.001  # ratio_bound loses its digits nearer to 1, and it holds for any ratio above the true one


def _by_band(known: Knowledge, bound: Callable[[KnownBand], Finding | None]) -> Finding | None:
    found = []
    for band in known.bands:
        if (part := bound(band)) is None:
            return None
        found.append(part.scaled(Q(0), band.share))
    if not found:
        return None
    return total(found) if known.only_bands else total(found)._replace(sharp_lower=False, sharp_upper=False)


def _numbers(band: KnownBand, origin: Q | int = 0) -> tuple[float, float, float]:
    """The lower edge, the upper edge and the mean, measured from the origin."""
    low, high = band.span.low, band.span.high
    return (
        -math.inf if low is None else to_float(low - origin),
        math.inf if high is None else to_float(high - origin),
        to_float(band.mean - origin),
    )


def _from_mean_to_chord(band: KnownBand, pair: bands.Pair) -> Finding:
    """The chord is always reached, and the value at the mean if all the mass can lie there."""
    return Finding(float(pair[0]), float(pair[1]), band.span.holds(band.mean), True)


def convex_bounds(known: Knowledge, f: Function) -> Finding | None:
    def bound(band: KnownBand) -> Finding | None:
        whole = Span(band.span.low, band.span.high)
        parts = read(f, whole)
        if (sign := curvature(parts)) is None or not whole.holds(band.mean):
            return None
        turn = Q(sign or 1)

        def convex(offset: Any) -> Any:
            return np.float64(to_float(turn * value_at(parts, whole.near(band.mean + exact(float(offset)))[0])))

        if whole.bounded and sign:
            found = _from_mean_to_chord(band, bands.convex_bounds(convex, *_numbers(band, band.mean)))
            return found._replace(size=max(abs(to_float(value_at(parts, x))) for x in whole.ends())).scaled(Q(0), turn)
        # A line needs no chord, and an open band has none.
        found = _from_mean_to_chord(band, bands.convex_bounds(convex, 0, 0, 0))
        return (found._replace(upper=math.inf, sharp_upper=False) if sign else found).scaled(Q(0), turn)

    return _by_band(known, bound)


def _power(known: Knowledge, f: Function, bound: Callable[[float], Finding | None]) -> Finding | None:
    """A power of a risk that cannot be negative, from a bound on E X**k."""
    if known.low < 0 or (power := as_power(f, known.span)) is None or power.parameter < 1:
        return None
    return _rescaled(bound(to_float(power.parameter)), power)


def _rescaled(found: Finding | None, form: Multiple) -> Finding | None:
    return None if found is None else found.scaled(form.base, form.weight)


def moment_bounds(known: Knowledge, f: Function) -> Finding | None:
    def bound(k: float) -> Finding | None:
        return _by_band(known, lambda band: _from_mean_to_chord(band, bands.moment_bounds(*_numbers(band), k)))

    return _power(known, f, bound)


def ratio_bound(known: Knowledge, f: Function) -> Finding | None:
    def bound(band: KnownBand, k: float) -> Finding | None:
        low, high, mean = _numbers(band)
        return Finding(upper=float(bands.ratio_bound(max(high / low, _LEAST_RATIO), k)[0]) * mean**k) if low else None

    return _power(known, f, lambda k: _by_band(known, lambda band: bound(band, k)))


def shiu_bound(known: Knowledge, f: Function) -> Finding | None:
    mean, sd = known.mean, known.sd
    if mean is None or sd is None:
        return None
    return _power(known, f, lambda k: Finding(lower=float(bands.shiu_bound(to_float(mean), sd**2, k))))


def seah_bound(known: Knowledge, f: Function) -> Finding | None:
    if known.mean is None or known.sd is None:
        return None
    given = known.low, known.high, to_float(known.mean), known.sd**2
    return _power(known, f, lambda k: Finding(upper=float(bands.seah_bound(*given, k))))


def shiu_moment_bound(known: Knowledge, f: Function) -> Finding | None:
    """From the highest known moment below the one that is asked for."""

    def bound(k: float) -> Finding | None:
        moments = [(Q(j), value) for j in range(1, math.ceil(k)) if (value := known.mean_of(VARIABLE**j)) is not None]
        for g, value in known.equations:
            if (power := as_power(g, known.span)) is not None and 0 < to_float(power.parameter) < k:
                moments.append((power.parameter, (value - power.base) / power.weight))
        if not moments:
            return None
        j, moment = map(to_float, max(moments))
        upper = float(bands.shiu_moment_bound(known.low, known.high, moment, j, k))
        return Finding(upper=upper, sharp_upper=known.is_only(1))

    return _power(known, f, bound)


def mgf_bounds(known: Knowledge, f: Function) -> Finding | None:
    mean = known.mean
    if mean is None or (form := as_exponential(f, known.span, mean)) is None:
        return None

    def bound(band: KnownBand) -> Finding:
        return _from_mean_to_chord(band, bands.mgf_bounds(*_numbers(band, mean), to_float(form.parameter)))

    return _rescaled(_by_band(known, bound), form)


def variance_bound(known: Knowledge, target: Target) -> Finding | None:
    """The variance, or the mean of any parabola: its mean over the bands' means, plus the variance within them."""
    if known.mean is None or not isinstance(target, Variance | Expectation):
        return None
    f = target.function if isinstance(target, Expectation) else (X - known.mean) ** 2
    if (parabola := as_polynomial(f, known.span)) is None or parabola.degree() != 2:
        return None
    within = _by_band(known, lambda b: _from_mean_to_chord(b, (0, bands.variance_bound(*_numbers(b, b.mean)))))
    between = sum((band.share * parabola(band.mean) for band in known.bands), Q(0))
    return None if within is None else within.scaled(between, parabola[2])


def limited_bounds(known: Knowledge, f: Function) -> Finding | None:
    def limited(at: Q, order: int) -> Finding | None:
        def bound(band: KnownBand) -> Finding:
            lower, upper = bands.limited_bounds(*_numbers(band), to_float(at))[order - 1]
            return Finding(float(lower), float(upper), known.continuous, known.continuous)

        return _by_band(known, bound)

    if known.mean is not None and (kink := as_kink(f, known.span)) is not None:  # max(X - d, 0) is X - min(X, d)
        form = Multiple(kink.line(known.mean) + kink.weight * known.mean, -kink.weight, kink.at)
        return _rescaled(limited(kink.at, 1), form)
    square = as_limited_square(f, known.span)
    return None if square is None else _rescaled(limited(square.parameter, 2), square)

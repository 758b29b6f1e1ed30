"""Rigorous ranges of a smooth formula on an interval, and on a tail."""

from __future__ import annotations

from flint import arb, arb_series

from .balls import SERIES_LENGTH
from .forms import Form
from .growth import Approach
from .rationals import ONE, TWO, Q, approximate, log2, snap
from .spans import Span

_TAIL_EXPONENTS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160, 224, 320)
_GEOMETRIC = 16  # the ratio of a box's ends, from which it is cut at their geometric mean
_UNSIGNED_TAIL = TWO**40  # how much further out to look for dips, where no sign was found


def floor_on(form: Form, low: Q, high: Q) -> tuple[arb, Q]:
    """A number below the formula on [low, high], and a point where it is about least.

    The Taylor model keeps the cancellation between terms that plain ball arithmetic loses.
    """
    centre, radius = (low + high) / 2, arb((high - low) / 2)
    whole = arb(low).union(arb(high))
    plain = form.over(whole)
    floor = plain.lower() if plain.is_finite() else arb("-inf")
    if floor > 0:
        return floor, centre
    if _is_wide(low, high) and (scaled := form.over_per_power(low, high)) > 0:
        return scaled.lower(), centre
    try:
        at = form.series(arb_series([centre, 1], prec=SERIES_LENGTH - 1))
        rest = form.series(arb_series([whole, 1], prec=SERIES_LENGTH))[SERIES_LENGTH - 1]
    except (ValueError, ZeroDivisionError):
        return floor, centre
    c = [*(at[k] for k in range(SERIES_LENGTH - 1)), rest]
    if not all(coefficient.is_finite() for coefficient in c):
        return floor, centre
    turning = sum(k * abs(c[k]) * radius ** (k - 1) for k in range(2, SERIES_LENGTH))
    if abs(c[1]) > turning:  # it is monotone, so the value at one end is its least, even if that is exactly zero
        best = high if c[1] < 0 else low
        if (value := arb(form.at(best))).is_finite():
            return value.lower(), best
    curvature = (c[2] - sum(abs(c[k]) * radius ** (k - 2) for k in range(3, SERIES_LENGTH))).lower()
    slope = abs(c[1]).upper()
    if slope < 2 * curvature * radius:
        model = c[0] - slope**2 / (4 * curvature)
        best = centre - approximate(c[1] / (2 * c[2]), 40)
    else:
        # The least value of the parabola is at an end, unless the test above was too close to call.
        inside = curvature > 0 and not slope > 2 * curvature * radius
        model = c[0] - slope * radius + (0 if inside else curvature * radius**2)
        best = high if c[1] < 0 else low
    return floor.max(model.lower()) if floor.is_finite() else model.lower(), min(max(best, low), high)


def _is_wide(low: Q, high: Q) -> bool:
    """Whether a box far from zero spans a factor of two, which is more than a Taylor model of a logarithm can take."""
    return (low >= 1 and high >= 2 * low) or (high <= -1 and low <= 2 * high)


def tail_sign(form: Form, span: Span, direction: int) -> tuple[Q, int]:
    """A point of the span beyond which the formula keeps one sign up to the end, and that sign; 0 if none is found."""
    approach, ends = Approach(direction, span.end(direction)), span.ends()
    if approach.end is None:
        first = 2 * max([TWO, *(abs(x) for x in ends)])
    else:
        first = 4 * max(ONE, 1 / (ends[-1] - ends[0])) if span.bounded else Q(4)
    for exponent in _TAIL_EXPONENTS:
        start = first * TWO**exponent
        factor = form.growth(approach._replace(start=start)).factor
        if factor > 0 or factor < 0:
            return span.near(approach.point(start))[-1 if direction > 0 else 0], 1 if factor > 0 else -1
    return span.near(approach.point(first * _UNSIGNED_TAIL))[0], 0


def core_of(form: Form, span: Span) -> tuple[Span, list[int]]:
    """The span less its tails, towards infinity or a pole, and the sign of the formula on each of those."""
    core: Span | None = span
    signs = []
    for direction in (-1, 1):
        end = span.end(direction)
        if core is not None and (end is None or (span.is_open(direction) and not form.is_finite_at(end))):
            start, side = tail_sign(form, span, direction)
            signs.append(side)
            core = core.below(start) if direction > 0 else core.above(start)
    assert core is not None
    return core, signs


def halves(span: Span) -> tuple[Span, Span]:
    """A bounded span of several points, cut near its middle, or its geometric middle if it is very wide."""
    low, high = span.low, span.high
    assert low is not None and high is not None
    near, far = sorted((abs(low), abs(high)))
    cut = snap((low + high) / 2, (high - low) / 16)
    if far > _GEOMETRIC * max(near, ONE):
        cut = TWO ** ((log2(far) + log2(max(near, Q(1)))) // 2) * (1 if far == high else -1)
    left, right = span.below(cut), span.above(cut, strict=True)
    assert left is not None and right is not None
    return left, right

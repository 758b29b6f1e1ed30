"""Finds where a formula is negative on a span, or shows that it nowhere is.

This is both the pricing step of column generation and the check on which every proof rests.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from flint import arb, fmpq_poly
from numpy.typing import NDArray

from .balls import precision
from .clock import spend
from .enclosures import core_of, floor_on, halves
from .errors import InputError
from .forms import Form, Term, Value
from .rationals import TWO, ZERO, Q, approximate, distinct, exact_range, log2, snap, to_float, to_floats
from .signs import nonnegative, real_roots
from .spans import Even, Span

Floats = NDArray[Any]

_MAX_BOXES = 4_000  # about a second; past it the answer is that we could not tell
_STEPS_PER_BOX = 2  # of work, as `clock` counts it
_MAX_DIPS = 12  # from one cell: a basis has few atoms there, so more columns would not enter
_FEW_FOR_POLYNOMIAL = 160  # lattice points, up to which evaluating them all is quicker than finding roots
_FEW_FOR_TERMS = 64  # and than branch and bound
_POWERS = np.vander(np.arange(float(_FEW_FOR_POLYNOMIAL)), 16, increasing=True).T
_FLOAT_BITS = 400  # coefficients this long, times those powers, stay far from overflow
_ROOT_BITS = 100  # for a turning point that floats missed: enough for a dip as shallow as any tolerance
_HIGH_DEGREE = 12  # past it, floats miss turning points, and those are far quicker to isolate than near-double roots
_FIRST_ROOT_BITS = 32  # for one on a lattice; doubled until each lies between neighbouring points
_NARROWEST_BOX = TWO**-150  # relative: a dip this narrow is below the rounding of the columns
_NEAR_ZERO = TWO**-200  # what that width is relative to, for a box at zero
_NEAR_END = Q(1, 64)  # of the span: a box this narrow that still touches an end has a singularity there
_SAMPLES = 2_048  # of a table on an interval, evenly spaced
_SAMPLES_PER_STEP = 16  # of work, as `clock` counts it
_OCTAVES, _PER_OCTAVE = 48, 8  # and geometrically spaced, down to the resolution of a float
_REFINEMENTS = 30  # halvings round a sampled dip, whose depth is then known to the square of 2**-30

# Relative to the sum of the sizes of the terms. A degree of 200 and 5,000 terms would round by less than a tenth of it.
_ROUNDING = 1e-11
_UNDERFLOW = 1e-150  # added to every size, which covers what a number or a product can lose near zero
_EXACT_FLOATS = 2**53  # whole numbers below it


def violations(form: Form, span: Span, any_will_do: bool = False) -> list[Q] | None:
    """Points of the span's closure where the formula dips below zero.

    An empty list is a proof that there are none (but a table on a span too large to list can only be
    sampled). None means that neither could be shown. With `any_will_do`, the first sign of failure ends the search.
    """
    if span.roots:
        found = violations(form, span.widened(), any_will_do)
        return found and [span.near(x)[0] for x in found]
    if not form.terms:
        return _polynomial(form.poly, span)
    with precision():
        if form.smooth and (span.size is None or span.size > _FEW_FOR_TERMS):
            return _smooth(form, span, any_will_do)
        return _listed(form, span) if span.can_be_listed else _sampled(form, span)


def _polynomial(poly: fmpq_poly, span: Span) -> list[Q] | None:
    """The least value is at an end or beside a stationary point, so the cost does not grow with the span."""
    curved = poly.degree() > 1 and not span.single
    if curved and isinstance(span.grid, Even) and (size := span.size) is not None and size <= _FEW_FOR_POLYNOMIAL:
        return _scanned(poly, span.ends()[0], span.grid.step, size)
    found = [x for x in span.ends() if poly(x) < 0]
    if curved and span.grid is None and poly.degree() > _HIGH_DEGREE:
        with precision(_ROOT_BITS):
            turns = real_roots(poly.derivative())
        found += _dips(poly, span, list(map(approximate, turns)))
        if not found and not _falling_ways(poly, span) and _is_positive_at(poly, span, turns):
            return []
        if not found and nonnegative(poly, span):  # it may touch zero
            return []
    elif curved and span.grid is None:
        if not found and nonnegative(poly, span):
            return []
        # On an interval the proof does not rest on the roots, so floats may find them if they can.
        found += _dips(poly, span, _rough_turning_points(poly, span))
        found = found or _dips(poly, span, _turning_points(poly, span))
    elif curved:
        found += [x for x in _dips(poly, span, _turning_points(poly, span)) if x not in found]
    found += [_far_point(poly, span, direction) for direction in _falling_ways(poly, span)]
    return None if curved and span.grid is None and not found else found


def _falling_ways(poly: fmpq_poly, span: Span) -> list[int]:
    """The infinite ends towards which it is negative."""
    ways = (way for way in (-1, 1) if span.end(way) is None)
    return [way for way in ways if poly.leading_coefficient() * way ** max(poly.degree(), 0) < 0]


def _is_positive_at(poly: fmpq_poly, span: Span, turns: list[arb]) -> bool:
    """All over each ball that reaches into the span. Expanding about its end keeps the terms from cancelling."""
    for low, high in map(exact_range, turns):
        if span.between(low, high) is not None:
            value, *rest = poly(fmpq_poly([low, high - low])).coeffs() or [ZERO]
            if not value > sum(map(abs, rest), ZERO):
                return False
    return True


def _dips(poly: fmpq_poly, span: Span, turns: list[Q]) -> list[Q]:
    lowest = [min((poly(x), x) for x in span.near(turn)) for turn in turns if span.grid or span.covers(turn)]
    return [x if span.grid else _shortened(poly, x, depth, span) for depth, x in lowest if depth < 0]


def _rough_turning_points(poly: fmpq_poly, span: Span) -> list[Q]:
    origin = span.near(ZERO)[0]
    slope = poly.derivative()(fmpq_poly([origin, 1]))
    row = [-to_float(c) for c in (slope / slope.leading_coefficient()).coeffs()[-2::-1]]
    if not all(map(math.isfinite, row)):
        return []
    companion = np.eye(len(row), k=-1)
    companion[0] = row
    return [origin + Q(*x.real.as_integer_ratio()) for x in np.linalg.eigvals(companion).tolist() if not x.imag]


def _scanned(poly: fmpq_poly, low: Q, step: Q, size: int) -> list[Q]:
    """On a few points, evaluating in integers is quicker than finding roots."""
    whole = poly(fmpq_poly([low, step])).numer()
    if whole.height_bits() < _FLOAT_BITS and whole.degree() < len(
        _POWERS
    ):  # floats find most dips; integers confirm them
        rough = np.dot([float(c) for c in whole.coeffs()], _POWERS[: whole.degree() + 1, :size]).tolist()
        if dips := [i for i in _local_minima(rough) if whole(i) < 0]:
            return [low + step * i for i in dips]
    values = list(map(whole, range(size)))
    return [low + step * i for i in _local_minima(values)] if min(values) < 0 else []


def _local_minima(values: list[Any]) -> list[int]:
    """Those that are negative."""
    last = len(values) - 1
    return [
        i
        for i, value in enumerate(values)
        if value < 0 and (not i or value <= values[i - 1]) and (i == last or value <= values[i + 1])
    ]


def _turning_points(poly: fmpq_poly, span: Span) -> list[Q]:
    """The stationary points in the span. On a grid, every point beside one is beside one of these."""
    slope = poly.derivative()
    if slope.degree() == 1:
        return [-slope[0] / slope[1]] if slope[1] > 0 else []
    if span.grid is None:
        with precision(_ROOT_BITS):
            return [approximate(root) for root in real_roots(slope)]
    bits = _FIRST_ROOT_BITS
    while True:
        with precision(bits):
            ranges = [exact_range(ball) for ball in real_roots(slope)]
        held = [span.grid.floor(high) - span.grid.ceil(low) + 1 for low, high in ranges]
        if max(held, default=0) <= 1:
            return [x for ends, n in zip(ranges, held) for x in ends[: n + 1]]
        bits *= 2


def _shortened(poly: fmpq_poly, x: Q, depth: Q, span: Span) -> Q:
    """A number with few digits that is nearly as deep in the dip as x."""
    curvature = abs(poly.derivative().derivative()(x))
    if curvature:
        # A move of an eighth of the dip's half-width costs little of its depth.
        short = snap(x, TWO ** (log2(depth / curvature) // 2 - 3))
        if span.covers(short) and poly(short) < depth / 2:
            return short
    return x


def _far_point(poly: fmpq_poly, span: Span, direction: int) -> Q:
    reach = max([abs(x) for x in span.ends() if x] or [span.grid.step if isinstance(span.grid, Even) else Q(1)])
    while True:
        reach *= 4
        inner, outer = span.near(direction * reach)[0], span.near(direction * 4 * reach)[0]
        if poly(inner) < 0 and poly(outer) < 0:
            return outer


def _smooth(form: Form, span: Span, any_will_do: bool) -> list[Q] | None:
    """Branch and bound, lowest box first, until the deepest dip is known to within half its depth."""
    core, tails = core_of(form, span)
    settled = all(side > 0 for side in tails)
    seen: list[tuple[Q, arb]] = []
    boxes: list[tuple[arb, int, Span]] = []
    deepest, order = arb(0), count()
    new = [core]
    for _ in range(_MAX_BOXES):
        spend(len(new) * _STEPS_PER_BOX)
        for box in new:
            low, high = box.ends()[0], box.ends()[-1]
            floor, best = (None, low) if box.single else floor_on(form, low, high)
            if floor is not None and floor >= 0:
                continue
            x = box.near(best)[0]
            value = arb(form.at(x))
            seen.append((x, value.mid()))
            if value < 0:
                deepest = deepest.min(value.mid())
            settled &= bool(value >= 0)
            if floor is None or _is_too_narrow(box):
                settled &= floor is None
            else:
                heapq.heappush(boxes, (floor.mid(), next(order), box))
        is_deep_enough = deepest < 0 and (any_will_do or not boxes or boxes[0][0] > 2 * deepest)
        if not boxes or is_deep_enough or (any_will_do and not settled):
            break
        new = _parts(heapq.heappop(boxes)[2], core)
    if deepest < 0:
        seen.sort(key=lambda pair: pair[0])
        seen = [pair for i, pair in enumerate(seen) if not i or pair[0] != seen[i - 1][0]]
        return _deepest_dips([x for x, _ in seen], [value for _, value in seen])
    return [] if settled and not boxes else None


def _is_too_narrow(box: Span) -> bool:
    low, high = box.ends()
    return box.grid is None and high - low < max(abs(low), _NEAR_ZERO) * _NARROWEST_BOX


def _parts(box: Span, whole: Span) -> list[Span]:
    """Two halves; but ever faster towards an end, where a root such as sqrt(x) has no Taylor series."""
    (low, high), (first, last) = box.ends(), whole.ends()
    share = (high - low) / (last - first)
    if box.grid is not None or share > _NEAR_END or (low != first and high != last):
        return list(halves(box))
    step = (high - low) * TWO ** (log2(share) // 2)
    cut = low + step if low == first else high - step
    return [Span(low, cut), Span(cut, high)]


def _listed(form: Form, span: Span) -> list[Q] | None:
    if span.grid is not None and (span.size or 0) > _FEW_FOR_TERMS:
        rough, errors = _screened(form, span)
        sure, first = np.where(rough < -errors, rough, 0.0), span.grid.floor(span.ends()[0])
        beside = np.pad(sure, 1)
        dips = np.flatnonzero((sure < 0) & (sure <= beside[:-2]) & (sure <= beside[2:]))
        if deepest := dips[np.argsort(sure[dips], kind="stable")[:_MAX_DIPS]].tolist():
            return [span.grid.point(first + i) for i in deepest]
        points = [span.grid.point(first + i) for i in np.flatnonzero(~(rough > errors)).tolist()]
    else:
        points = span.points()
    values = [form.at(x) for x in points]
    if all(value >= 0 for value in values):
        return []
    return _deepest_dips(points, [arb(v).mid() if v < 0 or v > 0 else arb(0) for v in values]) or None


def _sampled(form: Form, span: Span) -> list[Q]:
    """The best effort for a table that cannot be listed: a fine grid, then closer looks at its lowest dips."""
    if span.low is None or span.high is None:
        raise InputError("a tabulated function needs a support with two ends")
    low, width = span.low, span.high - span.low
    steps = [Q(i, _SAMPLES) for i in range(_SAMPLES + 1)]
    # A very wide span is a cut tail, which needs geometric steps from both ends and from zero.
    geometric = [Q(_PER_OCTAVE + i, _PER_OCTAVE) / 2**k for k in range(1, _OCTAVES + 1) for i in range(_PER_OCTAVE)]
    steps += [origin + way * step for origin in (ZERO, Q(1), -low / width) for way in (-1, 1) for step in geometric]
    points = distinct(sorted(x for step in steps if 0 <= step <= 1 for x in span.near(low + width * step)))
    spend(len(points) // _SAMPLES_PER_STEP)
    values = [form.near(x) for x in points]
    dips = [i for i in range(len(points)) if values[i] <= min(values[max(i - 1, 0) : i + 2])]
    found = []
    for i in sorted(dips, key=values.__getitem__)[:_MAX_DIPS]:
        x, reach = points[i], points[min(i + 1, len(points) - 1)] - points[max(i - 1, 0)]
        for _ in range(_REFINEMENTS):
            reach /= 2
            x = min([x, *span.near(x - reach), *span.near(x + reach)], key=form.near)
        if form.near(x) < 0:
            found.append(x)
    return found


def _deepest_dips(points: list[Q], values: list[arb]) -> list[Q]:
    """The deepest negative local minima of a sequence."""
    return [points[i] for i in sorted(_local_minima(values), key=values.__getitem__)[:_MAX_DIPS]]


def _screened(form: Form, span: Span) -> tuple[Floats, Floats]:
    """The values at the points in floats, and how far each may be off, so that few need a look in exact arithmetic.

    Either is infinite or NaN where floats overflow.
    """
    x = _float_points(span)
    with np.errstate(all="ignore"):
        values, sizes = _horner(form.poly, x)
        errors = sizes * _ROUNDING
        for term, weight in form.terms.items():
            middles, radii = _term_values(term, span)
            factors, sizes = _horner(weight, x)
            values += factors * middles
            errors += sizes * (2 * radii + (np.abs(middles) + _UNDERFLOW) * _ROUNDING)
    return values, errors


def _float_points(span: Span) -> Floats:
    """The nearest floats. Where whole numbers make them, NumPy's division rounds each just once."""
    if isinstance(span.grid, Even):
        denominator = int(span.ends()[0].q * span.grid.step.q)
        first, last, step = (int((x * denominator).p) for x in (span.ends()[0], span.ends()[-1], span.grid.step))
        if max(abs(first), abs(last), step, denominator) < _EXACT_FLOATS:
            return np.arange(first, last + 1, step, dtype=np.int64) / denominator
    return np.array(to_floats(span.points()))


def _term_values(term: Term, span: Span) -> Floats:
    """The middles and the radii. The term keeps them, since every round of a solve asks for them again."""
    assert span.grid is not None
    first, last = span.grid.floor(span.ends()[0]), span.grid.floor(span.ends()[-1])
    for grid, start, known in term.screened:
        if grid is span.grid and start <= first and last < start + known.shape[1]:
            return np.asarray(known[:, first - start : last + 1 - start])
    found = np.array(_middles_and_radii(term.at_each(span.points())))
    term.screened = (*term.screened, (span.grid, first, found))
    return found


def _horner(poly: fmpq_poly, x: Floats) -> tuple[Floats, Floats]:
    values, sizes, reach = np.zeros(len(x)), np.full(len(x), _UNDERFLOW), np.abs(x) + _UNDERFLOW
    for coefficient in reversed(to_floats(poly.coeffs())):
        values, sizes = values * x + coefficient, sizes * reach + (abs(coefficient) + _UNDERFLOW)
    return values, sizes


def _middles_and_radii(values: Sequence[Value]) -> tuple[Floats, Floats]:
    rationals = [value for value in values if isinstance(value, Q)]
    if len(rationals) == len(values):
        return np.array(to_floats(rationals)), np.zeros(len(values))
    balls = [arb(value) for value in values]
    return np.array([float(ball.mid()) for ball in balls]), np.array([float(ball.rad()) for ball in balls])

"""Bounds any target from the few payoffs that a model can bound directly, by combining the ranges of its parts.

The arithmetic is exact and is rounded outward once, so a range is as well founded as its weakest part.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Protocol

from flint import fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Q, brief, exact, outward
from sharpbounds.lp.language.functions import Function, X, maximum
from sharpbounds.lp.language.measures import ExponentialPremium, TVaR, VaR, variance
from sharpbounds.lp.language.payoffs import Kind, Payoff, evident_bounds, mean_of_line, payoff_of
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.polylines import Polyline, polyline_of
from sharpbounds.lp.language.targets import E, Target
from sharpbounds.solvers.algebra.clock import OutOfTime, time_left, timed
from sharpbounds.solvers.algebra.spans import Span

from .outcome import Ends, Evidence, Outcome, Stop

Extended = Fraction | float  # a float only if it is infinite
Interval = tuple[Extended, Extended]

_ZERO = Fraction(0)
_POINT = 1e-6  # relative: beside a part whose range is this narrow, the witnesses of another serve the whole
_CHORDS = 128  # that stand for the curved pieces of a function: they miss by 1.5e-5 of the square of its width
_CUTS, _NARROW = 4, 1e-3  # of the range of a VaR, unless it is relatively as narrow as this
_BY_PARTS = Note("the ranges of the target's parts were combined, so this range need not be sharp", Code.BY_PARTS)


class Method(Protocol):
    """What a model can bound directly."""

    @property
    def span(self) -> Span:
        """The values that X can take."""

    def takes(self, payoff: Payoff) -> bool:
        """Whether it bounds this bare payoff. It must take the mean of X, and of any rising polyline with no slope."""

    def ends(self, payoffs: Sequence[Payoff]) -> list[Ends]:
        """Of payoffs that it takes. They come together so that it can share work among them."""


class NoMethod(InputError):
    """The target cannot be made of parts that the model bounds."""


def by_parts(targets: Sequence[Target], method: Method) -> list[Ends]:
    """An end that is a multiple of one part's keeps that part's witness and proof."""
    payoffs = [payoff_of(target, method.span) for target in targets]
    direct = [row for row, payoff in enumerate(payoffs) if payoff.plus is None and method.takes(payoff.bare)]
    solved = dict(zip(direct, method.ends([payoffs[row].bare for row in direct]) if direct else []))
    parts, found = _Parts(method), []
    for row, (target, payoff) in enumerate(zip(targets, payoffs)):
        if row in solved:
            ends = solved[row] if payoff.is_bare else _added([(payoff.factor, solved[row])], payoff.shift)
        else:
            ends = parts.whole(payoff)
        # Parts that are taken from one another can leave a probability below zero.
        found.append(ends if row in solved and payoff.rises else _clipped(ends, evident_bounds(target, method.span)))
    return found


class _Parts:
    def __init__(self, method: Method) -> None:
        self.method = method
        self._solved: dict[Hashable, Ends] = {}

    def of(self, target: Target) -> Ends:
        return self.whole(payoff_of(target, self.method.span))

    def whole(self, payoff: Payoff) -> Ends:
        terms = [(payoff.factor, self._core(payoff.bare))]
        terms += [] if payoff.plus is None else [(Q(1), self.of(E(payoff.plus)))]
        return _added(terms, payoff.shift)

    def _core(self, payoff: Payoff) -> Ends:
        if self.method.takes(payoff):
            return self._direct(payoff)
        match payoff.kind, payoff.line:
            case Kind.MEAN, Polyline() as line:
                return self._rises_less_falls(line)
            case Kind.MEAN, None:
                return self._quadratic(payoff.function)
            case Kind.QUANTILE, Polyline(is_rising=True) as line:
                return _of_quantile(line, self.of(VaR(payoff.level)))
            case Kind.TAIL_MEAN, Polyline(is_rising=True) as line:
                return self._tail_mean(line, payoff.level)
            case Kind.VARIANCE, _:
                return self._variance(payoff.function)
            case Kind.EXPONENTIAL, _ if isinstance(payoff.core, ExponentialPremium):
                return _premium(payoff.core, self.of(E(payoff.core.function)))
            case Kind.RATIO, _ if payoff.numerator is not None:
                return _ratio(payoff, self.whole(payoff.numerator), self.of(E(payoff.function)))
        raise _no_method(payoff.core)

    def _direct(self, payoff: Payoff) -> Ends:
        if payoff.key in self._solved:
            return self._solved[payoff.key]
        try:
            with timed(time_left() / 2):  # other parts may follow
                (ends,) = self.method.ends([payoff])
        except OutOfTime:
            low, high = evident_bounds(payoff.core, self.method.span)
            ends = Outcome(low, stop=Stop.TIME), Outcome(high, stop=Stop.TIME)
        if payoff.key is not None:
            self._solved[payoff.key] = ends
        return ends

    def _rises_less_falls(self, line: Polyline) -> Ends:
        ups, downs = (tuple(rise for rise in line.rises if way * rise.weight > 0) for way in (1, -1))
        parts = Polyline(slope=line.slope), Polyline(ups), Polyline(downs)
        return _added([(Q(1), self.whole(mean_of_line(part))) for part in parts if part != Polyline()], Q(0))

    def _quadratic(self, f: Function) -> Ends:
        """Less a multiple of (X - c)**2, whose mean the variance gives, it is straight far out. Chords do the rest."""
        span = self.method.span
        parts = pieces(f, Span(span.low, span.high))
        far = {form.poly[2] for part, form in parts if not part.bounded}
        if len(far) > 1 or any(form.terms or form.poly.degree() > 2 or part.roots for part, form in parts):
            raise _no_method(E(f))
        curvature = far.pop() if far else parts[-1][1].poly[2]
        terms, square = [], fmpq_poly([])
        if curvature:
            mean = self.of(E(X))
            centre = _middle(_interval(mean))
            square = fmpq_poly([-centre, 1]) ** 2 * curvature
            off_centre = _squared(_interval(_added([(Q(1), mean)], -centre)))
            terms = [(curvature, self.of(variance())), (curvature, _combined(off_centre, [mean]))]
        line, error = _chords([(part, form.poly - square) for part, form in parts])
        return _added([*terms, (Q(1), self.whole(mean_of_line(line))), (Q(1), _combined(error, []))], Q(0))

    def _variance(self, f: Function) -> Ends:
        mean, square = self.of(E(f)), self.of(E(f * f))
        (low, high), (least, most) = _interval(square), _squared(_interval(mean))
        return _combined((_ZERO if math.isinf(most) else max(low - most, _ZERO), _less(high, least)), [mean, square])

    def _tail_mean(self, line: Polyline, level: Q) -> Ends:
        """For Y = line(X), it is c + E max(Y - c, 0) / tail at the VaR c of Y, and at most that at any other c."""
        quantile = self.of(VaR(level))
        start, last = _interval(quantile)[0], line.bends[-1]
        if start > _fraction(last):  # the whole tail lies where the line is straight
            terms = [(line.last_slope, self.of(TVaR(level)))] if line.last_slope else []
            offset = line.at(last + 1) - line.last_slope * (last + 1)
            return _added([*terms, (Q(1), _combined((_ZERO, _ZERO), [quantile]))], offset)
        low, high = _interval(_of_quantile(line, quantile))
        ends = [_rational(x) for x in (low, high) if isinstance(x, Fraction)] or [line.at(last)]
        count = 1 if ends[-1] - ends[0] <= abs(ends[-1]) * exact(_NARROW) else _CUTS
        cuts = sorted({ends[0] + (ends[-1] - ends[0]) * k / count for k in range(count + 1)})
        premiums = [self.of(E(maximum(line.function() - cut, 0))) for cut in cuts]
        tail, places = _fraction(1 - level), list(map(_fraction, cuts))
        # With the VaR between two cuts, it is at least the first and its premium at least that of the second.
        leasts = [*(max(_interval(premium)[0], _ZERO) for premium in premiums), *([_ZERO] if math.isinf(high) else [])]
        floors = [start + least / tail for start, least in zip([low, *places], leasts)]
        ceilings = [place + _interval(premium)[1] / tail for place, premium in zip(places, premiums)]
        return _combined((min(floors), min(ceilings)), [quantile, *premiums])


def _no_method(target: Target) -> NoMethod:
    return NoMethod(
        f"{brief(target)} is not bounded for this total. Ask for the mean of a piecewise linear or quadratic function, "
        "a probability, the variance, or the VaR or TVaR of a rising piecewise linear function"
    )


def _chords(parts: list[tuple[Span, fmpq_poly]]) -> tuple[Polyline, Interval]:
    """A polyline close to the pieces, and the range of what they exceed it by."""
    count = max(_CHORDS // max(sum(poly.degree() > 1 for _, poly in parts), 1), 1)
    straight, errors = [], [Q(0)]
    for part, poly in parts:
        if poly.degree() < 2 or part.single:
            straight.append((part, poly if poly.degree() < 2 else fmpq_poly([poly(part.ends()[0])])))
            continue
        low, high = part.ends()
        errors.append(-poly[2] * ((high - low) / count) ** 2 / 4)
        for a, b in pairwise(low + (high - low) * k / count for k in range(count + 1)):
            chord = poly - fmpq_poly([-a, 1]) * fmpq_poly([-b, 1]) * poly[2]
            straight.append(
                (Span(a, b, open_low=a > low or part.open_low, open_high=b == high and part.open_high), chord)
            )
    return polyline_of(straight), (_fraction(min(errors)), _fraction(max(errors)))


def _of_quantile(line: Polyline, quantile: Ends) -> Ends:
    """The quantile of a rising function lies between its limit from the left and its value at the quantile of X."""

    def image(x: Extended, way: int) -> Extended:
        if isinstance(x, Fraction):
            return _fraction(line.at(_rational(x), from_left=way < 0))
        slope, bend = (line.last_slope, line.bends[-1] + 1) if x > 0 else (line.slope, line.bends[0] - 1)
        return x if slope else _fraction(line.at(bend))

    return _mapped(quantile, image)


def _premium(target: ExponentialPremium, mean: Ends) -> Ends:
    def premium(x: Extended, way: int) -> Extended:
        return _fraction(target.premium(_rational(x), way)) if isinstance(x, Fraction) else max(x, 0.0) or _ZERO

    return _mapped(mean, premium)


def _ratio(payoff: Payoff, top: Ends, bottom: Ends) -> Ends:
    """As for one risk, it covers the distributions under which the denominator is not zero."""
    low, high = _interval(bottom)
    if low == high == 0:
        raise InputError(f"{brief(payoff.core)} is undefined: E({payoff.function!r}) is always zero")
    if math.inf in (low, -high) and not all(map(math.isfinite, _interval(top))):
        raise InputError(f"the ratio is undefined: E({payoff.function!r}) is infinite, and its numerator may be too")
    if low < 0 < high:
        return _combined((-math.inf, math.inf), [top, bottom])
    if low < 0:
        top, (low, high) = _added([(Q(-1), top)], Q(0)), (-high, -low)
    if low and _is_point(low, high):
        return _mapped(top, lambda x, way: _quotient(x, low if way * x > 0 else high), [bottom])
    least, most = _interval(top)
    ends = _quotient(least, low if least < 0 else high), _quotient(most, low if most > 0 else high)
    return _combined(ends, [top, bottom])


def _quotient(top: Extended, bottom: Extended) -> Extended:
    """For a bottom that is not negative."""
    if not top or math.isinf(bottom):
        return _ZERO
    return top / bottom if bottom else math.copysign(math.inf, top)


def _squared(interval: Interval) -> Interval:
    low, high = interval
    return max(low, -high, _ZERO) ** 2, max(-low, high) ** 2


def _less(high: Extended, least: Extended) -> Extended:
    return high if math.isinf(high) else high - least


def _middle(interval: Interval) -> Q:
    """A short number in or near it."""
    ends = [x for x in interval if isinstance(x, Fraction)]
    return exact(float(f"{float(sum(ends) / max(len(ends), 1)):.6g}"))


def _added(terms: Sequence[tuple[Q, Ends]], shift: Q) -> Ends:
    """A weighted sum. If only one term has a range to speak of, its witnesses serve the whole."""
    ranges = [sorted(_fraction(weight) * x for x in _interval(ends)) for weight, ends in terms]
    wide = [i for i, (low, high) in enumerate(ranges) if not _is_point(low, high)]

    def total(values: list[Extended], way: int) -> Extended:
        """Where infinities of both signs meet, nothing is known."""
        return way * math.inf if way * math.inf in values else sum(values, _fraction(shift))

    if len(wide) > 1 or not terms:
        low, high = (total([own[way > 0] for own in ranges], way) for way in (-1, 1))
        return _combined((low, high), [ends for _, ends in terms])
    main = wide[0] if wide else 0
    weight, (lower, upper) = terms[main]
    rest = ranges[:main] + ranges[main + 1 :]
    return _mapped(
        (lower, upper) if weight > 0 else (upper, lower),
        lambda x, way: total([_fraction(weight) * x, *(own[way > 0] for own in rest)], way),
        [ends for i, (_, ends) in enumerate(terms) if i != main],
    )


def _is_point(low: Extended, high: Extended) -> bool:
    return low == high or (math.isfinite(high - low) and high - low <= _POINT * abs(float(low)))


def _mapped(ends: Ends, image: Callable[[Extended, int], Extended], others: Sequence[Ends] = ()) -> Ends:
    """Under a function that is rounded down for a way of -1 and up for +1, and that rests on the other parts too."""
    mapped = []
    for way, end in zip((-1, 1), ends):
        new = _outcome(image(_bound(end), way), way, [end, *(other for pair in others for other in pair)])
        if end.value is not None:
            value = float(image(_bound(end) if end.value == end.bound else _extended(end.value), -way))
            new = replace(new, law=end.law, value=value, attained=end.attained and not others, margins=end.margins)
        mapped.append(new if others else replace(new, proof=end.proof))
    return mapped[0], mapped[1]


def _combined(interval: Interval, parts: Sequence[Ends]) -> Ends:
    """The ends of a range that no one witness speaks for."""
    sources = [end for pair in parts for end in pair]
    lower, upper = (_outcome(x, way, sources) for x, way in zip(interval, (-1, 1)))
    for end in (lower, upper) if not _is_point(*interval) else ():
        end.notes.append(_BY_PARTS)
    return lower, upper


def _outcome(bound: Extended, way: int, sources: Sequence[Outcome]) -> Outcome:
    rational = None if isinstance(bound, float) else _rational(bound)
    return Outcome(
        float(bound) if rational is None else outward(rational, way),
        notes=list(dict.fromkeys(note for end in sources for note in end.notes)),
        evidence=min((end.evidence for end in sources), default=Evidence.PROOF),
        stop=max((end.stop for end in sources), default=Stop.FINISHED),
        exact=rational,
    )


def _clipped(ends: Ends, limits: tuple[float, float]) -> Ends:
    for way, end, limit in zip((-1, 1), ends, limits):
        if way * limit < way * end.bound:
            end.bound, end.exact, end.proof = limit, None, None
    return ends


def _interval(ends: Ends) -> Interval:
    return _bound(ends[0]), _bound(ends[1])


def _bound(end: Outcome) -> Extended:
    return _extended(end.bound) if end.exact is None else _fraction(end.exact)


def _extended(x: float) -> Extended:
    return x if math.isinf(x) else _fraction(exact(x))


def _fraction(x: Q) -> Fraction:
    """Python's fractions mix with infinite floats, which flint's do not."""
    return Fraction(int(x.p), int(x.q))


def _rational(x: Fraction) -> Q:
    return Q(x.numerator, x.denominator)

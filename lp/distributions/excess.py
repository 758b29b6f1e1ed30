"""Means that weigh the whole tail of a known law: the stop-loss premium, and Gerber's exponential form of it.

The family says whether the mean is finite. The density is integrated, or the masses are added, up to a cut. Beyond
it, the slope of their logarithm is taken to lie between its value at the cut and the family's limit.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import arb

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.numbers import Floats, Q, exact, precision, short, to_float

from .counted import Counted
from .families import Tail
from .paid import Paid, Unlisted
from .quadrature import LOG_UNDERFLOW, log_integral
from .sources import Continuous, Known, is_unbounded

_ROUNDING = 2.0**-51  # relative, of a few operations
_NEGLIGIBLE = 45.0  # a part of the integrand whose logarithm is this far below the peak is left to the remainder
_MAX_EXPONENT = 1e7  # of the weight at the cut: the density's logarithm cancels it, and then has eight digits left
_MAX_TERMS = 2**18  # that are added beyond the listed masses
_STEADY_RATE = 0.98  # an unknown tail whose rate of decay shrinks more than this on doubling may be subexponential
_AGREED = 1e-6  # the relative width within which a bracket stands for one number
_NOTHING = -math.inf

Logs = tuple[float, float]


@dataclass(frozen=True)
class Excess:
    """A bracket round a logarithm, since the mean itself may overflow. `note` says what the bracket assumes."""

    log_low: float
    log_high: float
    note: str = ""

    @property
    def logs(self) -> Logs:
        return self.log_low, self.log_high

    @property
    def ends(self) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            low, high = np.exp(self.logs).tolist()
        return low if math.isinf(self.log_low) else min(low, sys.float_info.max), high

    @property
    def value(self) -> float:
        """The middle of the bracket."""
        with np.errstate(over="ignore"):
            return float(np.exp(np.logaddexp(self.log_low, self.log_high)) / 2)

    def is_settled(self, slack: float = 0.0) -> bool:
        """Whether `value` can stand for the mean, if an absolute error of `slack` does not matter."""
        low, high = self.ends
        return self.log_high <= self.log_low + _AGREED or high <= low + slack


def excess(law: Known, t: float, a: float | Q = 0.0) -> Excess:
    """E h(max(X - t, 0)), where h(x) = (exp(a x) - 1) / a, or x for a = 0."""
    aversion = exact(a)
    weight = _Weight(t, to_float(aversion))
    with np.errstate(all="ignore"):
        if isinstance(law, Paid) and law.unlisted is not None:
            listed = _log_sum(law.nearest[:-1], np.log(law.weights[:-1]), weight, law.error)
            return _joined(listed, _unlisted(law.unlisted, t, aversion))
        if not isinstance(law, Continuous | Counted):
            return Excess(*_log_sum(law.points, np.log(law.masses / law.masses.sum()), weight, 0.0))
        if (evident := _evident(law, t, aversion)) is not None:
            return evident
        return _integrated(law, weight, aversion) if isinstance(law, Continuous) else _added(law, weight, aversion)


def _evident(law: Continuous | Counted, t: float, a: Q) -> Excess | None:
    """Zero or infinity, if the support or the family shows it."""
    if t >= law.high:
        return Excess(_NOTHING, _NOTHING)
    return Excess(math.inf, math.inf) if is_unbounded(law) and law.tail and _diverges(law.tail, a) else None


def _unlisted(rest: Unlisted, t: float, a: Q) -> Excess:
    """The payment's excess is a multiple of the claim's, since h(s y) is s times the h of y at an aversion of s a."""
    claims, slope = rest.claims, to_float(rest.slope)
    t, a = (t - to_float(rest.intercept)) / slope, a * rest.slope
    found = _evident(claims, t, a) or _added(claims, _Weight(t, to_float(a)), a, rest.first)
    low, high = (end + math.log(slope) for end in found.logs)
    if not rest.is_exact:  # an upper bound that underflows is zero, as the masses that it stands for are
        low, high = _NOTHING, _NOTHING if high < LOG_UNDERFLOW else high
    return Excess(low, high, found.note)


@dataclass(frozen=True)
class _Weight:
    """The logarithm of h(max(x - t, 0))."""

    t: float
    a: float

    def __call__(self, x: Floats) -> Floats:
        y = np.maximum(x - self.t, 0.0)
        return np.asarray(self.a * y + np.log(-np.expm1(-self.a * y) / self.a) if self.a else np.log(y))


def _margins(tail: Tail, a: Q) -> tuple[float, float]:
    """The least and the most by which the rate can exceed a. What only rounding tells from 0 may have either sign."""
    rate = tail.floats()[0]
    if not isinstance(tail.rate, Q):
        return rate * (1 - _ROUNDING) - to_float(a), rate * (1 + _ROUNDING) - to_float(a)
    margin = to_float(tail.rate - a)
    return (-abs(margin), abs(margin)) if abs(margin) < _ROUNDING * rate else (margin, margin)


def _diverges(tail: Tail, a: Q) -> bool:
    least, most = _margins(tail, a)
    return most < 0 or (least == most == 0 and tail.index <= (0 if a else 1))


def _log_sum(x: Floats, log_masses: Floats, weight: _Weight, rounding: Floats | float) -> Logs:
    """`rounding` is the relative error of the masses."""
    weights = weight(x)
    terms = log_masses + weights
    if (peak := float(terms.max(initial=_NOTHING))) == _NOTHING:
        return _NOTHING, _NOTHING
    shares = np.exp(terms - peak)
    sizes = np.where(shares > 0, abs(log_masses) + abs(weights), 0.0)
    total, doubt = shares.sum(), shares @ (rounding + _ROUNDING * (sizes + 4))
    return peak + float(np.log(max(total - doubt, 0.0))), peak + math.log(total + doubt)


def _integrated(law: Continuous, weight: _Weight, a: Q) -> Excess:
    marks, start = law.marks(), max(weight.t, law.low)
    corners = np.array(law.corners)
    if math.isinf(law.high):
        median, quartile, far = law.ppf(np.array([0.5, 0.75, 0.99])).tolist()
        if not math.isfinite(median):
            raise SolverError("SciPy gives no median for this distribution; use a classic family, such as truncnorm")
        base = float(corners.max(initial=max(median, start)))
        # The first rung follows the spread, but not that of a very heavy tail, which would step over the body.
        first = max(min(far - median, 1e3 * max(abs(median), quartile - median) or math.inf), 1e-300) / 8
        ladder = np.union1d(base + 2.0 ** np.arange(math.log2(first), 1000, 0.5), marks[marks > base])
        ladder = ladder[ladder > base]
        cut, rest = _cut(law, law.logpdf, ladder, base, base + _MAX_EXPONENT / (weight.a or 1e-300), weight, a)
        trusted = float(marks[len(marks) - 1 - np.argmax(law.sf(marks[::-1]) > 1e4 * law.error)])
        trusted = float(corners.max(initial=trusted))  # a pole of the claims' density may lie at a corner
    else:
        ladder, cut, rest, trusted = marks, law.high, Excess(_NOTHING, _NOTHING), law.high
    edges = np.unique(np.concatenate([[start, cut], marks, ladder]).clip(start, cut))
    for _ in range(8 if a and len(edges) > 1 else 0):  # the weight can move the mass to a narrow peak far from any mark
        peak = int(np.nan_to_num(law.logpdf(edges) + weight(edges), nan=_NOTHING).argmax())
        near = edges[max(peak - 1, 0) : peak + 2]
        edges = np.union1d(edges, np.linspace(near[0], near[-1], 12))
    low, high = log_integral(law, edges, weight, trusted) if len(edges) > 1 else (_NOTHING, _NOTHING)
    atom = float(np.log(law.cdf(start)) + weight(np.array(start))) if start > weight.t else _NOTHING
    for amount, mass, log_most in law.atoms_above_low():
        height = float(weight(np.array(to_float(amount))))
        low = float(np.logaddexp(low, np.log(max(mass - law.error, 0.0)) + height))
        high = float(np.logaddexp(high, log_most + height))
    # A cdf that SciPy finds numerically comes with a density that is no better.
    return _joined((np.logaddexp(low, atom) - law.error, np.logaddexp(high, atom) + law.error), rest)


def _added(law: Counted, weight: _Weight, a: Q, first: int = 0) -> Excess:
    """Over the points from step `first` on."""
    start = max(math.floor(weight.t - law.low), first)
    listed = max(len(law.points) - 1, start)
    end, rest = law.last, Excess(_NOTHING, _NOTHING)
    if law.last > listed + _MAX_TERMS:
        base = law.low + max(start, int(law.masses.argmax()))
        ladder = base + np.unique(np.rint(2.0 ** np.arange(0, 50, 0.25)))
        limit = law.low + listed + _MAX_TERMS

        def log_mass(x: Floats) -> Floats:
            return law.log_masses(np.rint(x - law.low))

        cut, rest = _cut(law, log_mass, ladder, base, limit, weight, a)
        end = max(round(cut - law.low), listed if law.tail is None else 0)  # the ladder may step over a listed mode
    steps = np.arange(start, end + 1, dtype=float)
    x, logs = law.low + steps, law.log_masses(steps)
    low, high = _log_sum(x, logs, weight, law.rounding(steps) + law.error)
    lost = np.logaddexp.reduce(weight(x[np.isneginf(logs)]) + LOG_UNDERFLOW, initial=_NOTHING)
    return _joined((low, np.logaddexp(high, lost)), rest)


def _joined(body: Logs, rest: Excess) -> Excess:
    low, high = float(np.logaddexp(body[0], rest.log_low)), float(np.logaddexp(body[1], rest.log_high))
    return Excess(_NOTHING if math.isnan(low) else low, math.inf if math.isnan(high) else high, rest.note)


def _cut(
    law: Continuous | Counted,
    log_density: Callable[[Floats], Floats],
    ladder: Floats,
    base: float,
    limit: float,
    weight: _Weight,
    a: Q,
) -> tuple[float, Excess]:
    """Where on a geometric ladder above `base` to stop, at most at `limit`, and the part of the mean beyond."""
    within = max(int(np.searchsorted(ladder, limit, side="right")), 2)
    if law.tail is not None:  # otherwise, the density further out is all that can show a heavy tail
        ladder = ladder[:within]
    logs = log_density(ladder)
    usable = _usable(logs, known=law.tail is not None)
    if usable < 2:  # there is no slope to go by, which is harmless only if the density has underflowed for good
        gone = np.isneginf(logs[usable:]).all() and (not a or (law.tail is not None and law.tail.rate == math.inf))
        return _noted(law, float(ladder[usable]), (_NOTHING, _NOTHING if gone else math.inf), float(ladder[usable]))
    sizes = (logs + weight(ladder) + np.log(ladder - base))[:usable]
    wanted = min(int(np.flatnonzero(sizes >= np.nanmax(sizes) - _NEGLIGIBLE)[-1]) + 2, usable - 1)
    end = min(wanted, within - 1)
    cut = float(ladder[end])
    if law.tail is None and (end < wanted < usable - 1 or (a and _rate_is_falling(ladder[:usable], logs, base))):
        rest = _NOTHING, math.inf
    else:
        before = min(max(int(np.searchsorted(ladder, base + 0.75 * (cut - base), side="right")) - 1, 0), end - 1)
        origin = law.low if math.isfinite(law.low) else base
        rest = _remainder(law, ladder[[before, end]] - origin, logs[[before, end]], weight.t - origin, a)
    return _noted(law, cut, rest, float(ladder[usable - 1]))


def _noted(law: Continuous | Counted, cut: float, rest: Logs, seen: float) -> tuple[float, Excess]:
    """Without a known family, the density says nothing of what lies beyond the last point where it was `seen`."""
    found = "no bound was found for it" if rest[1] == math.inf else "it is taken to go on falling as it does there"
    return cut, Excess(*rest, "" if law.tail else f"nothing is known of this law's tail beyond {short(seen)}: {found}")


def _usable(logs: Floats, known: bool) -> int:
    """How many values come before the density fails. A law that is not known may have gaps, which are not failures."""
    finite = np.isfinite(logs)
    if finite.all():
        return len(logs)
    count = int(finite.argmin()) if known or not finite.any() else len(logs) - int(finite[::-1].argmax())
    while count and -746 < logs[count - 1] < LOG_UNDERFLOW:  # subnormal numbers have lost their digits
        count -= 1
    return count


def _rate_is_falling(ladder: Floats, logs: Floats, base: float) -> bool:
    rungs = np.searchsorted(ladder, base + (ladder[-1] - base) * np.array([0.24, 0.49, 0.99]))
    earlier, later = -np.diff(logs[rungs]) / np.diff(ladder[rungs])
    return not later >= _STEADY_RATE * earlier


def _remainder(law: Continuous | Counted, y: Floats, logs: Floats, t: float, a: Q) -> Logs:
    """The mean beyond y[1], from the density there and at y[0]. Amounts are measured from the lower end."""
    aversion, cut, fall = to_float(a), float(y[1]), float(logs[0] - logs[1])
    tail = law.tail or (Tail(math.inf, math.inf) if a else Tail(Q(0), math.inf))
    rate, index = tail.floats()
    margins = _margins(tail, a)
    noise = 8 * _ROUNDING * (abs(float(logs[1])) + 1) + (law.rounding(cut) if isinstance(law, Counted) else 0.0)
    if math.isinf(rate) or index == -math.inf:  # it is the rate that is still on its way to its limit
        local = [((fall + way * 2 * noise) / (y[1] - y[0]) - aversion, -1.0) for way in (-1, 1)]
        limits = [(margin, -1.0) for margin in margins]
    else:
        slopes = [(fall + way * 2 * noise - rate * (y[1] - y[0])) / np.log(y[1] / y[0]) - 1 for way in (-1, 1)]
        local, limits = list(zip(margins, slopes)), [(margin, index) for margin in margins]
    lows, highs = [], []
    for margin, power in local + limits:
        low, high = _model(cut, float(margin), float(power), t, aversion, isinstance(law, Counted))
        lows.append(low)
        highs.append(high)
    return min(lows) + float(logs[1]) - noise, max(highs) + float(logs[1]) + noise


def _model(cut: float, margin: float, index: float, t: float, a: float, whole: bool) -> Logs:
    """The mean beyond the cut under a density of 1 there that goes on as y**(-index - 1) exp(-(a + margin) y).

    For masses on `whole` steps, each stands for the step centred on it.
    """
    if math.inf in (margin, index):
        return _NOTHING, _NOTHING
    if not margin >= 0 or math.isnan(index) or (margin == 0 and index <= (0 if a else 1)):
        return math.inf, math.inf
    with precision():
        start, decay, power = arb(cut) + whole / 2, arb(margin), arb(index) + 1

        def integral(power: arb, decay: arb) -> arb:
            """Of (y / start)**-power exp(-decay (y - start)), from the start on."""
            return start / (power - 1) if decay == 0 else start * (decay * start).hypgeom_u(1, 2 - power)

        if a:
            total = ((a * (start - t)).exp() * integral(power, decay) - integral(power, decay + a)) / a
        else:
            total = start * integral(power - 1, decay) - t * integral(power, decay)
        if not total > 0:
            # Where the special function fails, the logarithm of the integrand lies under its tangent in log y.
            room = decay * start + power - 2
            if not room > 0:
                return _NOTHING, math.inf
            return _NOTHING, float(((start + abs(t)) * start / room).log() + a * (start - t)) + whole * (a + margin + 1)
        value = float(total.log() - power * (start / cut).log() - (decay + a) * (start - cut))
    # The midpoint rule errs by the square of the integrand's relative slope, and never by more than the slope itself.
    slope = whole * (margin + (abs(index + 1) + 1) / (cut - max(t, 0.0)))
    slack = min(slope**2 / 4, slope) + _ROUNDING * abs(value)
    return value - slack, value + slack

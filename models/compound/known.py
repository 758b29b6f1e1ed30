"""Chooses the lattice for a known severity, and reads targets from it."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Q, exact, short, to_float
from sharpbounds.lp.distributions.excess import Excess, excess
from sharpbounds.lp.distributions.measured import Measured
from sharpbounds.lp.distributions.paid import Paid
from sharpbounds.lp.distributions.sources import highest
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.language.polylines import Rise
from sharpbounds.lp.language.quantities import Quantity
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.results.outcome import Ends, Outcome, Stop
from sharpbounds.models.totals.claims import fitted_span, unit_of
from sharpbounds.models.totals.payments import KnownClaims
from sharpbounds.solvers.algebra.clock import OutOfTime, time_left
from sharpbounds.solvers.algebra.spans import Even, Span

from .frequency import Frequency, cumulant_from
from .grid import Grid

MAX_POINTS = 2**22
_DEFAULT = 1e-4  # the tolerance: for a probability, and otherwise of the mean total
_FIRST_POINTS = 2**12
_SHORT, _SHORTEST = 1e-9, 1e-200  # the length of a lattice at zero: of the mean total, and clear of underflow
_TIMED_GROWTH = 8  # of the points from one lattice to the next, so that a time limit wastes little work
_LOST = 1000  # times the first guess at a quantile: a full lattice this long is only chasing its own rounding
_SETTLED, _STALLED = (
    64,
    0.9,
)  # with so many points per claim, a bracket that keeps this much of its width is at its best
_MAX_SKEW = 10  # the most that a first guess at a quantile takes the mean claim to be, in high quantiles
_ROUNDING = 1e-14  # relative, in a mean and in the last few operations
_UNDECIDED = "it may be infinite, or too large for a float"
NO_CEILING = f"no upper bound was found, so {_UNDECIDED}"
_BY_MOMENTS = "give the severity as a Risk with its mean and sd, which has bounds for any count"


class Enclosure(NamedTuple):
    """A bracket, the part of its width that a finer lattice would remove, and what it assumes."""

    low: float
    high: float
    coarseness: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def width(self) -> float:
        return self.high - self.low if self.high > self.low else 0.0

    def shortcoming(self, tolerance: float) -> float:
        """How many times narrower a finer lattice should make it. Where none would be enough, it need do little."""
        if self.width <= tolerance or math.isinf(self.width):
            return 0.0
        rest = self.width - self.coarseness
        return self.coarseness / (tolerance - rest if rest < tolerance else rest)


class Brackets(NamedTuple):
    found: list[Enclosure]
    grid: Grid
    stop: Stop = Stop.FINISHED


class KnownCompound:
    def __init__(self, frequency: Frequency, claims: KnownClaims) -> None:
        self.frequency, self.claims, self.severity = frequency, claims, claims.paid

    @cached_property
    def mean(self) -> Enclosure:
        """Of the sum."""
        if self._is_zero:
            return Enclosure(0.0, 0.0)
        count, claim = self.frequency.expected(), excess(self.severity, 0.0)
        logs = [-math.inf if -math.inf in pair else sum(pair) for pair in zip(count.logs, claim.logs)]
        low, high = Excess(logs[0], logs[1]).ends
        error = _ROUNDING + (self.severity.error if isinstance(self.severity, Paid) else 0.0)
        return Enclosure(low * (1 - error), high * (1 + error), notes=_about(count.note, claim.note))

    @cached_property
    def size(self) -> float:
        """The mean of the sum, or a typical amount where that is not finite."""
        return self.mean.high if math.isfinite(self.mean.high) else self.frequency.mean * self._typical

    @cached_property
    def _typical(self) -> float:
        """The median of the claims that are above zero."""
        return float(self.severity.quantile(min((1 + float(self.severity.cdf(0.0))) / 2, 1 - _ROUNDING)))

    @property
    def _is_zero(self) -> bool:
        return not self.frequency.mean or not highest(self.severity)

    @cached_property
    def variance(self) -> Enclosure:
        if self._is_zero:
            return Enclosure(0.0, 0.0)
        claims, each = Measured(self.claims.law), self.claims.each  # a payment's own law need not list its whole tail
        note = "the second moment was integrated numerically" * claims.is_numerical
        low, high = self.frequency.variance_of_sum(claims.bracket(E(each)), claims.bracket(E(each * each)))
        return Enclosure(low, high, notes=_about("", note))

    def scale_of(self, payoff: Payoff) -> float:
        """A typical value, of which the default tolerance is a part."""
        size, line = self.size or 1.0, payoff.mean_line
        if line is None or not line.rises:
            return size * size if payoff.kind is Kind.VARIANCE else size
        jumps = sum(abs(to_float(rise.weight)) for rise in line.rises if rise.is_jump)
        return jumps + size * max((abs(to_float(rise.weight)) for rise in line.rises if not rise.is_jump), default=0.0)

    def brackets(self, payoffs: Sequence[Payoff], tolerances: Sequence[float], span: Q | None) -> Brackets:
        """On the given span, or on ever finer ones until they are within the tolerances or cannot be.

        When the time is up, it gives the last brackets, or raises OutOfTime if it has none.
        """
        refinements = self._refinements(payoffs, tolerances, span)
        last = next(refinements)
        try:
            for finer in refinements:
                last = finer
        except OutOfTime:
            return last._replace(stop=Stop.TIME)
        return last

    def _refinements(
        self, payoffs: Sequence[Payoff], tolerances: Sequence[float], span: Q | None
    ) -> Iterator[Brackets]:
        # Even at zero the lattice needs a length, and it must be short beside the claims in any unit of money.
        top = max(self._reach(payoff) for payoff in payoffs) or exact(max(_SHORT * self.size, _SHORTEST))
        for payoff in payoffs:
            self._require_room(payoff)
        chosen, before = span is not None, math.inf
        if span is not None and top / span > MAX_POINTS:
            raise InputError(f"reaching {short(top)} takes more than {MAX_POINTS:,} points; use a larger span")
        span = span or self._span(top, _FIRST_POINTS, 2**18)
        found: list[Enclosure | None] = [None] * len(payoffs)
        for _ in range(200):
            grid = Grid(self.frequency, self.severity, span, top, not chosen and top / span <= MAX_POINTS // 4)
            found = [_narrowed(old, self._bracket(payoff, grid)) for old, payoff in zip(found, payoffs)]
            brackets = [bracket for bracket in found if bracket is not None]
            if len(brackets) < len(found):  # a quantile lies further out, or the claims are rounded too coarsely
                for payoff, bracket in zip(payoffs, found):
                    if bracket is None:
                        self._require_resolved(payoff, grid)
                top *= Q(3, 2)
                if not chosen:
                    span = self._span(top, min(int(top / span * Q(5, 4)), MAX_POINTS))
                elif top / span > MAX_POINTS:
                    break
                if top / span > MAX_POINTS // 2 and top > _LOST * max(self._reach(payoff) for payoff in payoffs):
                    break
                continue
            yield Brackets(brackets, grid)
            misses = [bracket.shortcoming(limit) for bracket, limit in zip(brackets, tolerances)]
            worst = max(misses)
            widest = max(
                b.width / limit for b, limit in zip(brackets, tolerances) if math.isfinite(b.width) or not worst
            )
            if chosen or worst <= 1 or 2 * grid.size > MAX_POINTS or widest > _STALLED * before or self._is_exact(span):
                return
            # Rounding errs with the span, and dispersal with its square.
            hardest = payoffs[misses.index(worst)]
            order = 1 if hardest.kind is Kind.QUANTILE or (hardest.line and hardest.line.has_jumps) else 2
            before = widest if grid.size > _SETTLED * self.frequency.mean else math.inf
            growth = min(max(worst ** (1 / order) * 1.1, 2), math.inf if math.isinf(time_left()) else _TIMED_GROWTH)
            span = self._span(top, int(min(growth * grid.size, MAX_POINTS)))
        raise self._out_of_reach()

    def _require_room(self, payoff: Payoff) -> None:
        """Rounded up, each claim above zero takes a step of the lattice, whatever its span."""
        if payoff.kind is Kind.QUANTILE and self.frequency.mean > MAX_POINTS:
            count, share, level = self.frequency, 1 - float(self.severity.cdf(0.0)), to_float(payoff.level)
            variance = share**2 * count.variance + share * (1 - share) * count.mean
            if share * count.mean - math.sqrt(variance * (1 - level) / level) > MAX_POINTS:  # Cantelli's inequality
                raise self._out_of_reach()

    def _require_resolved(self, payoff: Payoff, grid: Grid) -> None:
        """No longer lattice can reach a level that is within the error of the cdf of 1."""
        total = grid.rounded_up if payoff.kind is Kind.QUANTILE else grid.dispersed.total
        if to_float(1 - payoff.level) <= (error := total.error(grid.size // 2) - total.wrapped):
            raise SolverError(
                f"the level is too close to 1 for the lattice to resolve: with {short(self.frequency.mean)} claims "
                f"expected, the cdf of the sum may be off by {error:.2g}; lower the level, or {_BY_MOMENTS}"
            )

    def _out_of_reach(self) -> SolverError:
        return SolverError(
            f"a lattice of {MAX_POINTS:,} points does not reach this quantile of the sum: {short(self.frequency.mean)} "
            f"claims are expected, and each is rounded up to a whole span; {_BY_MOMENTS}"
        )

    @cached_property
    def unit(self) -> Q | None:
        return unit_of(self.severity)

    def _is_exact(self, span: Q) -> bool:
        return self.unit is not None and span == self.unit

    def _span(self, top: Q, points: int, exact_up_to: int = 0) -> Q:
        """The claims' own lattice if it is affordable, and otherwise a power of two."""
        if self.unit is not None and top / self.unit <= min(max(4 * points, exact_up_to), MAX_POINTS):
            return self.unit
        span = Q(2) ** math.floor(math.log2(to_float(top) / points))
        return fitted_span(self.severity, span * 2 if top / span > MAX_POINTS else span)

    def _reach(self, payoff: Payoff) -> Q:
        """How far the lattice must go; for a quantile, a first guess."""
        if payoff.bend is not None:
            return max(payoff.bend, Q(0))
        count = self.frequency.mean
        largest = self.severity.quantile(min(max(1 - to_float(1 - payoff.level) / max(count, 1), 0.5), 1 - _ROUNDING))
        # A tail that is barely integrable has a mean far beyond its quantiles.
        body = min(self.size, _MAX_SKEW * count * largest) if largest else self.size
        if not math.isfinite(guess := 1.1 * (largest + body)):
            raise SolverError("the quantile is too large for a float; lower the level, or use a larger unit of money")
        return exact(float(f"{guess:.3g}"))

    def _bracket(self, payoff: Payoff, grid: Grid) -> Enclosure | None:
        """None if a quantile is beyond the lattice."""
        match payoff.kind:
            case Kind.QUANTILE:
                return self._value_at_risk(to_float(payoff.level), grid)
            case Kind.TAIL_MEAN:
                return self.mean if math.isinf(self.mean.low) else self._tail_value(payoff.level, grid)
            case Kind.EXPONENTIAL:
                return self._exponential(payoff.level, payoff.bend or Q(0), grid)
            case Kind.VARIANCE:
                return self.variance
        assert payoff.line is not None
        if payoff.line.slope:
            return self.mean
        return _weighted_sum([(to_float(rise.weight), self._unit_rise(rise, grid)) for rise in payoff.line.rises])

    def _unit_rise(self, rise: Rise, grid: Grid) -> Enclosure:
        """The mean of a jump or a layer with a weight of one."""
        if rise.is_jump:
            low, high = grid.below(rise.start) if rise.inclusive else grid.cdf(rise.start)
            k = grid.index_below(rise.start) if rise.inclusive else grid.index(rise.start)
            return Enclosure(1 - high, 1 - low, grid.rounded_down.cdf[k] - grid.rounded_up.cdf[k] if k >= 0 else 0.0)
        if rise.width is not None:
            ends = rise.start, rise.start + rise.width
            excesses = [grid.excess_from(t) for t in ends]
            start, end = map(grid.shortfall, ends, excesses)
            width = to_float(rise.width)
            slack = _ROUNDING * width
            low, high = width - end[1] + start[0] - slack, width - end[0] + start[1] + slack
            return Enclosure(max(low, 0.0), min(high, width), sum(excesses))
        if math.isinf(self.mean.low):
            return self.mean
        found = self._stop_loss(rise.start, grid, grid.excess_from(rise.start))
        return found._replace(low=max(found.low, 0.0))

    def _value_at_risk(self, level: float, grid: Grid) -> Enclosure | None:
        if (bracket := grid.quantile(level)) is None:
            return None
        up, down = (int((total.cdf >= level).argmax()) for total in (grid.rounded_up, grid.rounded_down))
        return Enclosure(*bracket, (up - down) * grid.step)

    def _tail_value(self, exact_level: Q, grid: Grid) -> Enclosure | None:
        """The least over t of t + stop_loss(t) / (1 - level), which is reached at the quantile."""
        level, tail, total = to_float(exact_level), to_float(1 - exact_level), grid.dispersed.total
        if (t := grid.turning_point(level)) is None:
            return None
        added = grid.excess_from(grid.least_quantile(level, grid.size - 1) if grid.careful else Q(0))
        # The computed quantile may be a little off, which costs the error of the cdf over the lattice.
        missed = 2 * grid.size * grid.step * total.error(grid.size - 1)
        premium = self._stop_loss(t, grid, 0.0)
        low, high = (to_float(t) + end / tail for end in (premium.low - added - missed, premium.high))
        return Enclosure(max(low, self.mean.low), high, added / tail, premium.notes)

    def _stop_loss(self, t: Q, grid: Grid, added: float) -> Enclosure:
        (low, high), end, mean = grid.shortfall(t, added), to_float(t), self.mean
        slack = _ROUNDING * abs(end)
        return Enclosure(mean.low - end + low - slack, max(mean.high - end + high + slack, 0.0), added, mean.notes)

    def _exponential(self, aversion: Q, retention: Q, grid: Grid) -> Enclosure:
        """E exp(a max(S - t, 0)) = exp(-a t) E exp(a S) + a E g(max(t - S, 0))."""
        a, t = to_float(aversion), to_float(retention)
        growth = Excess(-math.inf, -math.inf) if self._is_zero else excess(self.severity, 0.0, aversion)
        added = grid.dispersed.excess if t > 0 else 0.0
        ends = []
        for way, log_growth, part in zip((-1, 1), growth.logs, grid.shortfall(retention, added, a)):
            claim = cumulant_from(log_growth, a) * (1 + way * _ROUNDING)
            total, note = self.frequency.cumulant(claim, way)
            exponent = total * (1 + way * _ROUNDING) - a * t + way * _ROUNDING * abs(a * t)
            value = exponent if exponent > 40 else math.log1p(max(math.expm1(exponent) + a * part, 0.0))
            value = value / a * (1 + way * _ROUNDING)
            # An overflow does not show that the premium is infinite.
            ends.append(min(value, sys.float_info.max) if way < 0 and math.isfinite(total) else value)
        return Enclosure(ends[0], ends[1], 2 * added * math.exp(-a * ends[0]), _about(note, growth.note))


@dataclass
class Bracketing:
    """A `Method`. Raises SolverError if a tolerance that was given cannot be met."""

    known: KnownCompound
    tolerance: float | None
    step: Q | None  # of the lattice, if the user has fixed it

    @property
    def span(self) -> Span:
        return span_of_total(self.known.unit)

    def takes(self, payoff: Payoff) -> bool:
        return payoff.mean_line is not None or payoff.is_of_x or payoff.kind is Kind.EXPONENTIAL

    def limits(self, payoffs: Sequence[Payoff]) -> list[float]:
        return [self.tolerance or _DEFAULT * self.known.scale_of(payoff) for payoff in payoffs]

    def ends(self, payoffs: Sequence[Payoff]) -> list[Ends]:
        limits = self.limits(payoffs)
        found, grid, stop = self.known.brackets(payoffs, limits, self.step)
        how = f"bracketed in floats on a span of {short(grid.span)}, with rounding and wrap-around counted in"
        notes = [Note(how, Code.BRACKET), *dict.fromkeys(note for each in found for note in each.notes)]
        missed = [row for row, (each, limit) in enumerate(zip(found, limits)) if each.width > limit]
        if missed and not stop:
            row = max(missed, key=lambda row: found[row].width)
            target, (low, high, *_) = payoffs[row].core, found[row]
            if self.tolerance is not None:
                raise missed_tolerance(target, self.tolerance, low, high, f", on {grid.size:,} points,")
            more = f" and {len(missed) - 1:,} more" if len(missed) > 1 else ""
            why = NO_CEILING if math.isinf(high) else f"the width is {high - low:.2g}"
            notes.append(f"the default tolerance of {limits[row]:.2g} was missed for {target!r}{more}: {why}")
        return [
            (Outcome(float(each.low), notes=list(notes), stop=stop), Outcome(float(each.high), stop=stop))
            for each in found
        ]


def span_of_total(unit: Q | None) -> Span:
    """For payments that are multiples of the unit, if they have one."""
    return Span(Q(0), None, None if unit is None else Even(Q(0), unit))


def missed_tolerance(target: Quantity, tolerance: float, low: float, high: float, how: str = "") -> SolverError:
    advice = _UNDECIDED.capitalize() if math.isinf(high) else f"Raise the tolerance to {1.05 * (high - low):.2g}"
    best = f"[{float(low)!r}, {float(high)!r}]"
    return SolverError(f"cannot bracket {target!r} within {tolerance:g}: the best found{how} is {best}. {advice}")


def _weighted_sum(terms: Sequence[tuple[float, Enclosure]]) -> Enclosure:
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    ends = []
    for way in (-1, 1):
        values = [weight * (term.high if way * weight > 0 else term.low) for weight, term in terms]
        ends.append(sum(values) + way * _ROUNDING * sum(abs(x) for x in values if math.isfinite(x)))
    coarseness = sum(abs(weight) * term.coarseness for weight, term in terms)
    return Enclosure(ends[0], ends[1], coarseness, tuple(note for _, term in terms for note in term.notes))


def _about(frequency: str, severity: str) -> tuple[str, ...]:
    return tuple(f"the {name}: {note}" for name, note in (("frequency", frequency), ("severity", severity)) if note)


def _narrowed(old: Enclosure | None, new: Enclosure | None) -> Enclosure | None:
    """A finer lattice has more rounding error, so the bracket from a coarser one can still be the better."""
    if old is None or new is None:
        return new or (old and old._replace(coarseness=0.0))
    return new._replace(low=max(old.low, new.low), high=min(old.high, new.high))

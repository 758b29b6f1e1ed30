"""The normal form of a target. Models ask it whether the payoff rises, where it bends and whether it is convex.

This is the one place that looks at the class of a target on their behalf, so equal payoffs are treated alike however
they were spelt.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import Enum, auto

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, outward
from sharpbounds.solvers.algebra.rationals import ONE, ZERO
from sharpbounds.solvers.algebra.spans import LINE, Even, Span

from .combinations import Ratio, Scaled
from .functions import Event, Function, X
from .losses import SquaredLoss
from .measures import ExponentialPremium, LeastLoss, Quantile, TailMean, TVaR, VaR, loss_of, variance
from .piecewise import pieces
from .polylines import Polyline, Rise, polyline_of
from .quantities import Quantity, evident_range
from .targets import Combined, Conditional, Exceedance, Expectation, Layer, Target, as_target, stops_at_zero

_IDENTITY = Polyline(slope=ONE)


class Kind(Enum):
    MEAN = auto()
    QUANTILE = auto()
    TAIL_MEAN = auto()
    VARIANCE = auto()
    EXPONENTIAL = auto()  # Gerber's premium
    RATIO = auto()  # of `numerator` over the mean of the function; a conditional mean is one
    OTHER = auto()


@dataclass(frozen=True, eq=False)
class Payoff:
    """A target as factor * core + E plus + shift, where the core is one kind of measure of one function of X."""

    kind: Kind
    core: Target
    function: Function = X
    line: Polyline | None = _IDENTITY  # the function's normal form, if it is piecewise linear
    level: Q = ZERO  # of a quantile or tail mean; for an exponential premium, the risk aversion
    numerator: Payoff | None = None
    factor: Q = ONE
    plus: Function | None = None
    shift: Q = ZERO

    @property
    def bare(self) -> Payoff:
        """The core alone."""
        return self if self.is_bare else replace(self, factor=ONE, plus=None, shift=ZERO)

    @property
    def is_bare(self) -> bool:
        return self.factor == 1 and self.plus is None and not self.shift

    @property
    def key(self) -> Hashable | None:
        """It is the same for payoffs that are equal. None unless everything in the payoff is piecewise linear."""
        if self.line is None or self.plus is not None:
            return None
        return self.kind, self.level, self.line, self.factor, self.shift

    # The remaining questions are about the core.

    @property
    def is_of_x(self) -> bool:
        return self.line == _IDENTITY

    @property
    def has_level(self) -> bool:
        return self.kind in (Kind.QUANTILE, Kind.TAIL_MEAN)

    @property
    def mean_line(self) -> Polyline | None:
        """The function, if the core is its mean and it is piecewise linear."""
        return self.line if self.kind is Kind.MEAN else None

    @property
    def layer(self) -> Rise | None:
        """The layer, with or without a limit, if the core is the mean of just one."""
        rise = self.mean_line and self.mean_line.single
        return rise if rise and not rise.is_jump else None

    @property
    def jump(self) -> Rise | None:
        """The jump, if the core is the chance of exceeding or reaching one amount."""
        rise = self.mean_line and self.mean_line.single
        return rise if rise and rise.is_jump else None

    @property
    def rises(self) -> bool:
        """Whether it is a VaR, a TVaR or a piecewise linear mean that no rise in X can lower."""
        return (self.has_level or self.kind is Kind.MEAN) and self.line is not None and self.line.is_rising

    @property
    def is_unlimited(self) -> bool:
        """Whether it rises and weighs the whole tail, so that it is infinite if the mean of X is."""
        return self.rises and self.kind is not Kind.QUANTILE and self.line is not None and self.line.last_slope > 0

    @property
    def is_convex(self) -> bool:
        """Whether it rises in the stop-loss order, as a TVaR or a stop-loss premium does."""
        return self.is_unlimited and self.line is not None and self.line.is_convex

    @property
    def bend(self) -> Q | None:
        """The amount from which the function is straight. None for a VaR or TVaR, where that is yet to be found."""
        if self.has_level or self.line is None:
            return None
        return max((rise.start + (rise.width or ZERO) for rise in self.line.rises), default=ZERO)


def payoff_of(target: Quantity, span: Span = LINE) -> Payoff:
    """The normal form, for an X that lies in the span."""
    match target:
        case Combined():
            return payoff_of(target.quantity, span)
        case Scaled():
            inner, factor = payoff_of(target.inner, span), target.factor
            plus = None if inner.plus is None else inner.plus * factor
            return replace(inner, factor=inner.factor * factor, plus=plus, shift=inner.shift * factor + target.shift)
        case Layer() if _is_normal(rise := Rise(target.attachment, target.limit), span):
            return Payoff(Kind.MEAN, target, target.function, Polyline((rise,)))
        case Exceedance() if _is_normal(rise := Rise(target.threshold, ZERO), span):
            return Payoff(Kind.MEAN, target, target.function, Polyline((rise,)))
        case Expectation():
            line = line_of(target.function, span)
            payoff = Payoff(Kind.MEAN, target, target.function, None) if line is None else mean_of_line(line)
            return replace(payoff, core=target) if payoff.is_bare else payoff
        case VaR() | TVaR():
            return Payoff(Kind.QUANTILE if isinstance(target, VaR) else Kind.TAIL_MEAN, target, level=target.level)
        case Quantile():
            return _measure(Kind.QUANTILE, target.level, target.of, target.plus, span)
        case TailMean():
            return _measure(Kind.TAIL_MEAN, target.level, loss_of(target).of, loss_of(target).plus, span)
        case LeastLoss() if isinstance(loss := loss_of(target), SquaredLoss):
            line = line_of(loss.of, span)
            if line is not None and line.slope and not line.rises:
                return Payoff(Kind.VARIANCE, target if loss.of is X else variance(), factor=line.slope**2)
            return Payoff(Kind.VARIANCE, target, loss.of, line)
        case ExponentialPremium():
            excess = Polyline((Rise(target.retention, None),))
            return Payoff(Kind.EXPONENTIAL, target, excess.function(), excess, target.a)
        case Conditional():
            # Measured from the threshold, a mean excess is a premium over a probability, and neither falls.
            jump, line = threshold_of(target.given), line_of(target.function, span)
            start = line.at(jump.start) if jump and line else ZERO
            core = Conditional(target.function - start, target.given) if start else target
            top = payoff_of(Expectation(core.excess(ZERO)), span)
            return Payoff(Kind.RATIO, core, target.given, None, numerator=top, shift=start)
        case Ratio():
            ratio, top = Combined(target, "the ratio", True), payoff_of(target.numerator, span)
            return Payoff(Kind.RATIO, ratio, target.denominator, None, numerator=top)
    return Payoff(Kind.OTHER, as_target(target), line=None)


def _is_normal(rise: Rise, span: Span) -> bool:
    """Whether it is surely its own normal form, which saves most of the time of a long curve."""
    step = span.grid.step if isinstance(span.grid, Even) else ZERO
    top = rise.start + (step if rise.width is None else rise.width)
    is_inside = (span.low is None or span.low < rise.start) and (span.high is None or top < span.high)
    if not isinstance(span.grid, Even):
        return is_inside
    return is_inside and (span.holds(rise.start) if rise.is_jump else rise.width is None or rise.width > 2 * step)


def mean_of_line(line: Polyline) -> Payoff:
    """Its core has no offset and starts with a weight of one, so P(X <= t) is one less an exceedance."""
    factor = line.slope or (line.rises[0].weight if line.rises else ONE)
    unit = replace(line, offset=ZERO).scaled(1 / factor)
    core, rise = Expectation(unit.function()), unit.single
    if rise is not None and not rise.inclusive:
        core = Exceedance(rise.start) if rise.is_jump else Layer(rise.start, rise.width)
    return Payoff(Kind.MEAN, core, core.function, unit, factor=factor, shift=line.offset)


def _measure(kind: Kind, level: Q, of: Function, plus: Function | None, span: Span) -> Payoff:
    """A VaR or TVaR moves with a shift and a positive multiple of X."""
    line, factor, shift = line_of(of, span), ONE, ZERO
    if line is not None and not line.slope and not line.rises:
        return payoff_of(Expectation(of if plus is None else of + plus), span)  # that of a constant is its mean
    if line is not None and line.slope > 0 and not line.rises:
        of, line, factor, shift = X, _IDENTITY, line.slope, line.offset
    if plus is not None and (poly := plus.poly) is not None and poly.degree() < 1:
        plus, shift = None, shift + poly[0]
    core = (VaR if kind is Kind.QUANTILE else TVaR)(level, of=of)
    return Payoff(kind, core, of, line, level, factor=factor, plus=plus, shift=shift)


def line_of(f: Function, span: Span = LINE) -> Polyline | None:
    """None unless the function is piecewise linear on the span, with rational bends."""
    try:
        parts = pieces(f, span if isinstance(span.grid, Even) else Span(span.low, span.high))
    except InputError:  # it has no value somewhere, or is a Python function
        return None
    if any(form.terms or form.poly.degree() > 1 or part.roots for part, form in parts):
        return None
    return polyline_of([(part, form.poly) for part, form in parts])


def as_mean(target: object) -> Expectation | None:
    """The target, if it is E f just as it stands."""
    return target if isinstance(target, Expectation) else None


def threshold_of(event: Function) -> Rise | None:
    """The jump of an event that compares X with a number. Its weight is 1 if the event lies above, and -1 if below."""
    line = line_of(event) if isinstance(event, Event) else None
    return line.rises[0] if line is not None and len(line.rises) == 1 else None


def evident_bounds(target: Quantity, span: Span) -> tuple[float, float]:
    """The range that takes no solving, for an answer that ran out of time."""
    ends = []
    for way, end in zip((-1, 1), evident_range(target, span.low)):
        if end is None and isinstance(target, VaR | TVaR):
            end = span.end(way)
        elif end is None and (stops_at_zero(target, span, way) or (way < 0 and isinstance(target, ExponentialPremium))):
            end = ZERO
        ends.append(way * math.inf if end is None else outward(end, way))
    return ends[0], ends[1]

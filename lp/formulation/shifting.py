"""A relaxation of a range of means, for a target such as TVaR - E(X) that adding a constant to X does not change.

Its bound can be the same at every mean, and cutting the range would then never end. But each law can be shifted up to
the greatest mean, which keeps its variance and its value, and moves its support up by no more than the range's width.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from sharpbounds.lp.language.combinations import Scaled
from sharpbounds.lp.language.facts import Fact, Window, window_of
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.images import is_x
from sharpbounds.lp.language.measures import Quantile, TailMean, loss_of
from sharpbounds.lp.language.moments import Moments
from sharpbounds.lp.language.quantities import Quantity
from sharpbounds.lp.language.supports import Interval, Support
from sharpbounds.lp.language.targets import Combined

from .problem import Problem


def ignores_shifts(target: Quantity) -> bool:
    match target:
        case Combined():
            return ignores_shifts(target.quantity)
        case Scaled():
            return ignores_shifts(target.inner)
        case Quantile() | TailMean():
            measure = target if isinstance(target, Quantile) else loss_of(target)
            return is_x(measure.of) and measure.plus is not None and measure.plus.poly == (-X).poly
    return False


def shifted_problem(support: Support, facts: Sequence[Fact], window: Window) -> Problem:
    """It holds each law whose mean is in the window, shifted. Only the facts about its variance are kept."""
    (low, high), span = window, support.span
    top = math.inf if span.high is None else span.high + high - low
    hull = Interval(-math.inf if span.low is None else span.low, top)
    spreads = [fact for fact in facts if isinstance(fact, Moments) and window_of([fact]) is not None]
    return Problem(hull, spreads, (high, high))

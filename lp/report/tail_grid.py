"""The envelope of P(X > x) for a report, on a grid that is chosen from the question."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.base.drawing import is_wide
from sharpbounds.lp.base.numbers import Floats, to_float
from sharpbounds.lp.language.payoffs import Payoff, payoff_of
from sharpbounds.lp.language.samples import law_of, samples_in
from sharpbounds.lp.language.targets import Target, exceedance
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.calculation import Calculation
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.overlays import tail_points

_POINTS = 48
_SLOW_POINTS = 14  # where each takes a search, or a program with many knots
_LEVELS = (0.2, 1 - 1e-9)  # of a sample, between which the picture reaches at least
_JUST_BELOW = 1e-4  # of an amount: with a point here too, the band shows a stated jump where it is


def tail_curve(calculation: Calculation, targets: Sequence[Target], results: Sequence[Bounds]) -> Curve:
    of_x, count = calculation.stated[None], _POINTS if calculation.is_quick else _SLOW_POINTS
    stated = np.array([x for point in tail_points(of_x) for x in point.amount])
    stated = np.unique(stated[np.isfinite(stated)])
    sampled = [x for fact in samples_in(of_x.facts) for x in law_of(fact).quantile(_LEVELS)]
    asked = [x for target, bounds in zip(targets, results) for x in _amounts_in(payoff_of(target), bounds)]
    amounts = np.array([*sampled, *asked, *calculation.typical_amounts(results), *stated])
    x = _spread(amounts[np.isfinite(amounts)], count)
    if len(stated := stated[(stated >= x[0]) & (stated <= x[-1])]) <= count / 2:
        x = np.concatenate([x, stated, stated - _JUST_BELOW * abs(stated)])
    low, high = (None if end is None else to_float(end) for end in (of_x.support.span.low, of_x.support.span.high))
    values = np.unique(x.clip(-np.inf if low is None else low, high)).tolist()
    return calculation.curve(Curve.unsolved(exceedance, values))


def _amounts_in(payoff: Payoff, bounds: Bounds) -> list[float]:
    if payoff.has_level and payoff.is_bare and payoff.is_of_x:
        return list(bounds)
    return [] if payoff.mean_line is None else [to_float(x) for x in payoff.mean_line.bends]


def _spread(amounts: Floats, count: int) -> Floats:
    """A little beyond the amounts on either side; in equal ratios if they are far apart and mostly positive."""
    if not len(amounts):
        return np.linspace(-1, 1, count)
    positive = amounts[amounts > 0]
    if is_wide(positive) and -amounts.min() < positive.max() / 10:
        return np.geomspace(max(positive.min(), positive.max() / 1e4) / 1.5, positive.max() * 3, count)
    room = np.ptp(amounts) or abs(amounts[0]) or 1.0
    return np.linspace(amounts.min() - room / 4, amounts.max() + room / 2, count)

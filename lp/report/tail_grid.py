"""The envelope of P(X > x) for a report, on a grid that is chosen from the question."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.base.drawing import is_wide
from sharpbounds.lp.base.numbers import Floats, to_float
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Exceedance, Layer, Target, exceedance
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.curves import solve_curve
from sharpbounds.lp.results.overlays import law_of, samples_in, tail_points
from sharpbounds.lp.results.stated import Stated
from sharpbounds.lp.search.run import Run

_POINTS = 48
_SLOW_POINTS = 14  # where each takes a search, or a program with many knots
_LEVELS = (0.2, 0.999)  # of the extremal laws, between which the picture reaches at least
_JUST_BELOW = 1e-4  # of an amount: with a point here too, the band shows a stated jump where it is


def tail_curve(run: Run, targets: Sequence[Target], results: Sequence[Bounds]) -> Curve:
    engine, span = run.engine, run.support.span
    is_quick = engine.is_convex and engine.oracle.exact and not engine.oracle.problem.shape.loose
    count = _POINTS if is_quick else _SLOW_POINTS
    stated = np.array([x for point in tail_points(Stated(run.support, run.facts)) for x in point.amount])
    stated = np.unique(stated[np.isfinite(stated)])
    amounts = np.append(_amounts_of_interest(run, targets, results), stated)
    x = _spread(amounts[np.isfinite(amounts)], count, to_float(engine.oracle.problem.scaling.scale))
    if len(stated := stated[(stated >= x[0]) & (stated <= x[-1])]) <= count / 2:
        x = np.concatenate([x, stated, stated - _JUST_BELOW * abs(stated)])
    low, high = (None if end is None else to_float(end) for end in (span.low, span.high))
    values = np.unique(x.clip(-np.inf if low is None else low, high)).tolist()
    return solve_curve(run, Curve.unsolved(exceedance, values))


def _amounts_of_interest(run: Run, targets: Sequence[Target], results: Sequence[Bounds]) -> list[float]:
    amounts = [x for fact in samples_in(run.facts) for x in law_of(fact).quantile([_LEVELS[0], 1 - 1e-9])]
    for target, bounds in zip(targets, results):
        if isinstance(target, Layer):
            amounts += [to_float(target.attachment), to_float(target.attachment + (target.limit or 0))]
        elif isinstance(target, Exceedance):
            amounts.append(to_float(target.threshold))
        elif isinstance(target, VaR | TVaR):
            amounts += list(bounds)
    laws = (law for bounds in results[:1] for law in (bounds.minimizer, bounds.maximizer) if law is not None)
    scaling = run.engine.oracle.problem.scaling
    return [*amounts, *(x for law in laws for x in law.quantile(_LEVELS))] or [to_float(scaling.centre)]


def _spread(amounts: Floats, count: int, scale: float) -> Floats:
    """A little beyond the amounts on either side; in equal ratios if they are far apart and mostly positive."""
    if not len(amounts):
        return np.linspace(-scale, scale, count)
    positive = amounts[amounts > 0]
    if is_wide(positive) and -amounts.min() < positive.max() / 10:
        return np.geomspace(max(positive.min(), positive.max() / 1e4) / 1.5, positive.max() * 3, count)
    room = np.ptp(amounts) or scale
    return np.linspace(amounts.min() - room / 4, amounts.max() + room / 2, count)

"""Whether a known law obeys each thing that was stated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, float_limits, short, to_float
from sharpbounds.lp.distributions.measured import Measured
from sharpbounds.lp.distributions.shapes import Verdict, cuts_after, judge_shape, nearest_indices
from sharpbounds.lp.distributions.sources import Continuous
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import Convex, Fact, Key, checked_as, constraints_of, quantity_at
from sharpbounds.lp.language.functions import Event, X, maximum
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.moments import Moments
from sharpbounds.lp.language.piecewise import require_tabulable
from sharpbounds.lp.language.quantities import Range, Within
from sharpbounds.lp.language.samples import ConfidenceLimits
from sharpbounds.lp.language.supports import Support, families_of, figures_under
from sharpbounds.lp.language.targets import Conditional, Expectation
from sharpbounds.lp.language.transport import WassersteinBall
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.floats import cvx

from .cross_check import joined
from .stated import IN_SUPPORT, Stated

_ROUNDING = 1e-9  # relative: a law that misses a number by less obeys it, as the laws of a sharp answer do
_CONVEX_SLACK = 1e-6  # conic solvers meet their constraints to about 1e-7
_NO_CHANCE = 1e-12  # a probability off the support that is too small to count
_NUMERICAL = "judged numerically"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def check_law(support: Support, facts: Sequence[Fact], given: Any) -> Table:
    """A row for each stated number, and a last one for the support."""
    law, stated = Measured(given), Stated(support, facts)
    figures, notes = figures_under(support, law.mean)
    rows = {}
    for label, key in stated.labels().items():
        limits = stated.limits(key)
        try:
            verdict = _within(law, figures[key[1]], limits) if key[0] == IN_SUPPORT else _judge(stated, key, law)
        except InputError as error:
            verdict = Verdict(math.nan, False, f"it could not be judged: {error}")
        words = None if key[0] == IN_SUPPORT else checked_as(facts[key[0]])
        rows[label] = _wording(limits) if words is None else words, *verdict
    rows["support"] = str(support), *_on_support(law, support)
    columns = dict(zip(("stated", "value", "holds", "note"), map(list, zip(*rows.values()))))
    return Table({"fact": list(rows), **columns}, notes)


def _wording(limits: Range | None) -> str:
    if limits is None:
        return ""
    low, high = limits
    if low is None or high is None:
        return f"at most {short(high)}" if low is None else f"at least {short(low)}"
    return short(low) if low == high else f"{short(low)} to {short(high)}"


def _judge(stated: Stated, key: Key, law: Measured) -> Verdict:
    fact, limits, span = stated.facts[key[0]], stated.limits(key), stated.support.span
    if (verdict := judge_shape(fact, law, span)) is not None:
        return verdict
    if isinstance(fact, Moments) and key[1] in ("skewness", "kurtosis"):
        return _within(law, _standardised(law, 3 if key[1] == "skewness" else 4), limits, size=1.0)
    if isinstance(fact, WassersteinBall):
        return _within(law, _distance(law, fact.centre), limits, size=law.scale)
    if isinstance(fact, Convex):
        return _convex(fact, law, span, limits)
    if (found := quantity_at(stated.facts, key)) is None:
        return _each_limit(fact, law)
    quantity, convert = found
    if isinstance(quantity, Conditional) and not law.mean(quantity.given):
        return Verdict(math.nan, True, "the law gives the condition no chance")
    value = convert(law.value(quantity))
    verdict = _within(law, value, limits)
    if not verdict.holds and isinstance(quantity, Expectation):  # its terms may cancel, as for a mean of 0
        return _within(law, value, limits, law.mean(abs(quantity.function)))
    return verdict


def _within(law: Measured, value: float, limits: Range | None, size: float = 0.0) -> Verdict:
    """`size` is that of the terms which add up to the value."""
    assert limits is not None
    low, high = float_limits(limits)
    slack = max(_ROUNDING, law.error) * max(size, abs(value)) if math.isfinite(value + size) else 0.0
    note = joined("the law has no such value" * math.isnan(value), _NUMERICAL * law.is_numerical)
    return Verdict(value, low - slack <= value <= high + slack, note)


def _standardised(law: Measured, order: int) -> float:
    """About the law's own mean and in its own sd, whatever was stated of those."""
    if not math.isfinite(mean := law.mean(X)) or not 0 < (variance := law.mean((X - mean) ** 2)) < math.inf:
        return math.nan
    return law.mean(((X - mean) / math.sqrt(variance)) ** order)


def _each_limit(fact: Fact, law: Measured) -> Verdict:
    """For a fact of many limits, as a sample is. The value is how many of them the law breaks."""
    limits = constraints_of([fact])
    if not limits and not isinstance(fact, ConfidenceLimits):
        raise InputError("there is no way to check this kind of fact")
    verdicts = [(c, _within(law, law.mean(c.function), (c.low, c.high))) for c in limits]
    broken = [(c, verdict.value) for c, verdict in verdicts if not verdict.holds]
    note = ""
    if broken:
        limit, value = broken[0]
        example = f"{Expectation(limit.function)!r} is {value:.4g}, not {_wording((limit.low, limit.high))}"
        note = f"it breaks {len(broken)} of {len(limits)} limits: {example}"
    return Verdict(float(len(broken)), not broken, joined(note, _NUMERICAL * law.is_numerical))


def _distance(law: Measured, centre: Discrete) -> float:
    """The area between the two cdfs. It is cut where they cross, so that each cell is smooth."""
    edges = [centre.points, law.grid(law.marks)]
    if isinstance(law.law, Continuous):
        edges.append(law.law.ppf(np.cumsum(centre.masses[:-1])))
    cuts = np.unique(np.concatenate(edges))
    cuts = cuts[np.isfinite(cuts)]
    half = np.diff(cuts)[:, None] / 2
    x = cuts[:-1, None] + half * (_NODES + 1)
    inside = (abs(law.below(x) - centre.cdf(x)) * half).sum(axis=0) @ _WEIGHTS
    return float(inside) + law.mean(maximum(X - cuts[-1], 0)) + law.mean(maximum(cuts[0] - X, 0))


def _convex(fact: Convex, law: Measured, span: Span, limits: Range | None) -> Verdict:
    """A fact with a number, such as a ball, limits one expression in its first constraint. That is the value."""
    import cvxpy as cp

    if span.size is None or span.grid is None or span.low is None:
        raise InputError("convex needs a finite support")
    require_tabulable(span)
    cuts = cuts_after(span, span.grid.floor(span.low) + np.arange(span.size - 1))
    fixed = np.diff(law.below(cuts), prepend=0, append=1).clip(0)
    masses = cp.Variable(span.size, nonneg=True, value=fixed)
    built = fact.build(np.array([to_float(x) for x in span.points()]), masses)
    constraints = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(constraint, cp.Constraint) for constraint in constraints):
        raise InputError("build(points, masses) must return CVXPY constraints")
    note = f"{_NUMERICAL}, with the law rounded to the support"
    if any(variable is not masses for c in constraints for variable in c.variables()):
        problem = cp.Problem(cp.Minimize(cp.norm1(masses - fixed)), constraints)
        return Verdict(math.nan, cvx.run(problem) == cp.OPTIMAL and bool(problem.value <= _CONVEX_SLACK), note)
    met = [bool(np.max(constraint.violation()) <= _CONVEX_SLACK) for constraint in constraints]
    value = math.nan if limits is None else float(constraints[0].args[0].value) if all(met[1:]) else math.inf
    return Verdict(value, all(met), note)


def _on_support(law: Measured, support: Support) -> Verdict:
    """The value is the probability off it."""
    families, span = families_of(support), support.span
    is_plain = all(isinstance(family, Atoms) for family in families)
    spans = [family.span for family in families] if is_plain else [span]
    if isinstance(law.law, Discrete) and span.grid is not None:
        off = float(law.law.masses[~_on_grid(law.law.points, span, spans)].sum())
    elif span.grid is not None and not law.mean(X == law.law.quantile(0.5)):
        return Verdict(1.0, False, "the law has a density, and the support only points")
    else:
        off = sum(law.mean(gap) for gap in _gaps(spans))
    holds = off <= _NO_CHANCE
    ranged = "only the range of values was judged, and not the kind of law" * (not is_plain)
    return Verdict(off, holds, joined("this probability lies off the support" * (not holds), ranged))


def _gaps(spans: Sequence[Span]) -> list[Event]:
    def beyond(span: Span, way: int) -> Event:
        """For a span with an end that way."""
        half = replace(span, low=None, open_low=False) if way > 0 else replace(span, high=None, open_high=False)
        return ~Within(0, half).event()

    outer = [beyond(span, way) for span, way in ((spans[0], -1), (spans[-1], 1)) if span.end(way) is not None]
    return outer + [beyond(left, 1) & beyond(right, -1) for left, right in pairwise(spans)]


def _on_grid(points: Floats, whole: Span, spans: Sequence[Span]) -> Floats:
    """Which points are in one of the spans. One that misses the grid by rounding error is on it."""
    grid, indices = whole.grid, nearest_indices(whole, points)
    assert grid is not None
    nearest = np.array([to_float(grid.point(int(i))) for i in indices])
    slack = _ROUNDING * to_float(grid.step) if isinstance(grid, Even) else 0.0
    inside = np.zeros(len(points), dtype=bool)
    for span in spans:
        first, last = (way * math.inf if (x := span.end(way)) is None else grid.floor(x) for way in (-1, 1))
        inside |= (first <= indices) & (indices <= last)
    return np.asarray(inside & (abs(points - nearest) <= slack + 4 * np.spacing(abs(points))))

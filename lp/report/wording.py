"""Targets, supports, facts and laws in plain words, for a reader who did not write them."""

from __future__ import annotations

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.numbers import Q, limits_words, percent, stated_figure
from sharpbounds.lp.language.facts import Fact, Statement, in_words
from sharpbounds.lp.language.functions import Event
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.measures import ExponentialPremium
from sharpbounds.lp.language.payoffs import Kind, payoff_of, threshold_of
from sharpbounds.lp.language.quantities import Quantity, is_call
from sharpbounds.lp.language.supports import Interval, Lattice, Points, Support, figures_of
from sharpbounds.lp.language.targets import Conditional, E, Expectation
from sharpbounds.lp.results.formatting import figure, layer_name
from sharpbounds.solvers.algebra.spans import Even

_LISTED = 10  # points or parts, up to which each is named
_PERIODS = (10, 100, 1000)  # at which a law with more is summed up
_DUST = 1e-10  # a mass that is not named, unless it is the furthest out


def target_words(target: Quantity) -> str | None:
    """A noun with no article, or None for a target that has no plain name."""
    payoff = payoff_of(target)
    if isinstance(target, Conditional):
        return f"{target_words(E(target.function)) or E(target.function)}, given that {_event_words(target.given)}"
    if isinstance(target, Expectation) and isinstance(target.function, Event):
        return f"chance that {_event_words(target.function)}"
    if payoff.is_bare and (layer := payoff.layer) is not None:
        is_limited = layer.width is not None
        excess = f"expected excess over {stated_figure(layer.start)} (stop-loss)"
        return f"expected loss in {layer_name(layer)}" if is_limited else excess
    if isinstance(target, ExponentialPremium):
        return f"exponential premium above {stated_figure(target.retention)}, at aversion {stated_figure(target.a)}"
    if payoff.is_bare and payoff.is_of_x:
        return _measure_words(payoff.kind, payoff.level)
    return f"mean of {target.function!r}" if isinstance(target, Expectation) and is_call(target) else None


def _measure_words(kind: Kind, level: Q) -> str:
    if kind is Kind.TAIL_MEAN:
        return f"average of the largest {percent(1 - level)} (TVaR at {percent(level)})"
    if kind is not Kind.QUANTILE:
        return "variance" if kind is Kind.VARIANCE else "mean"
    if (period := 1 / (1 - level)).q == 1 and period > 2:
        return f"1-in-{stated_figure(period)} amount (VaR at {percent(level)})"
    return f"quantile (VaR) at {percent(level)}"


def _event_words(event: Event) -> str:
    if (jump := threshold_of(event)) is None:
        return repr(event)
    above, below = ("at least", "below") if jump.inclusive else ("above", "at most")
    return f"X is {above if jump.weight > 0 else below} {stated_figure(jump.start)}"


def support_words(support: Support) -> str:
    span = support.span
    extent = limits_words((span.low, span.high))
    steps = f", in steps of {stated_figure(span.grid.step)}" if isinstance(span.grid, Even) else ""
    if figures_of(support):
        return f"X is spread over the bands as the table says{steps}. Inside a band it may lie anywhere."
    if isinstance(support, Points):
        points = span.points()
        if len(points) <= _LISTED:
            return f"X is {' or '.join(map(stated_figure, points))}."
        return f"X takes one of {len(points):,} listed values, {extent}."
    if isinstance(support, Interval | Lattice):
        return f"X is {extent}{steps}{', with no upper limit' * (span.low is not None and span.high is None)}."
    return f"The law of X is one of {support}."


def fact_words(fact: Fact) -> str:
    """A plain statement is worded here, since the name of its target comes from the payoff, which lies above facts."""
    if not isinstance(fact, Statement):
        return in_words(fact)
    target = fact.target
    is_chance = isinstance(target, Expectation | Conditional) and isinstance(target.function, Event)
    limits = limits_words(fact.limits, percent if is_chance else stated_figure)
    return f"The {target_words(target) or repr(target)} is {limits}."


def law_words(law: Law, table: Table) -> list[str]:
    """Its parts if they are few, and otherwise some quantiles. `table` is the law's, less any mass that escapes."""
    columns = table.columns
    starts, stops = (columns.get(name, columns.get("point")) for name in ("uniform from", "to"))
    chances: dict[str, float] = {}
    if starts is not None:
        for start, stop, mass in zip(map(figure, starts), map(figure, stops), columns["mass"]):
            place = start if start == stop else f"evenly from {start} to {stop}"
            chances[place] = chances.get(place, 0.0) + mass
    named = [place for row, place in enumerate(chances, 1) if chances[place] >= _DUST or row == len(chances)]
    parts = [f"{place} with chance {figure(100 * chances[place], digits=3)}%" for place in named]
    if 0 < len(parts) <= _LISTED:
        return parts
    median, *rare = law.quantile([0.5, *(1 - 1 / period for period in _PERIODS)])
    quantiles = [f"1-in-{period:,} amount {figure(x)}" for period, x in zip(_PERIODS, rare)]
    return [f"median {figure(median)}", *quantiles, *(f"furthest out, {part}" for part in parts[-1:])]

"""Whether a model of a total fits the facts about it, and the bounds that its parts imply."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.numbers import Floats, float_limits, floats
from sharpbounds.lp.distributions.measured import Measured
from sharpbounds.lp.language.facts import quantity_at
from sharpbounds.lp.language.functions import Event, X
from sharpbounds.lp.language.measures import variance
from sharpbounds.lp.language.payoffs import Kind, payoff_of
from sharpbounds.lp.language.quantities import functions_in
from sharpbounds.lp.language.supports import Interval
from sharpbounds.lp.language.targets import E, exceedance
from sharpbounds.lp.results.calculation import Calculation
from sharpbounds.lp.results.cross_check import joined
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.law_check import check_law
from sharpbounds.lp.results.stated import Stated

from .explicit import tidied

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999)  # the model's own quantiles, where its tail is judged
_BATCHES = 20  # whose spread gives the standard error of any value of a sample
_FALSE_ALARM = 1e-4  # the chance that a row fails by sampling error alone, if that error is near to normal
_NECESSARY = "these checks are necessary but not sufficient: a model can pass them all and still be impossible"


def check_total(calculation: Calculation, given: Any) -> Table:
    """A row for each fact about the total, for its mean, for some of its exceedances, and for its range."""
    known = Measured(given).law
    sample = None if hasattr(given, "cdf") else tidied(floats(given, "the sample"))
    amounts = sorted({float(f"{float(known.quantile(level)):.4g}") for level in _LEVELS})
    targets = [E(X), *map(exceedance, filter(math.isfinite, amounts))]
    curve = calculation.curve(Curve.unsolved(targets.__getitem__, range(len(targets))))
    # A mean that is surely infinite is held to the largest limit that a fact may have.
    implied = {
        f"the bounds on {target!r}": target.between(min(low, 1e99), high)
        for target, low, high in zip(targets, curve.lower.tolist(), curve.upper.tolist())
        if math.isfinite(low) or math.isfinite(high) or low > 0
    }
    support, facts = calculation.stated[None]
    ends = (way * math.inf if (end := support.span.end(way)) is None else end for way in (-1, 1))
    stated = Stated(Interval(*ends), [*facts, *implied.values()])  # a smooth model of a lattice total is no error
    table = check_law(*stated, given if sample is None else sample)
    columns = {name: list(column) for name, column in table.columns.items()}
    columns["fact"][-1 - len(implied) : -1] = implied
    if sample is not None:
        _allow_for_sampling(columns, stated, sample, calculation)
    return Table(columns, [*table.notes, _NECESSARY])


def _allow_for_sampling(
    columns: dict[str, list[Any]], stated: Stated, sample: Floats, calculation: Calculation
) -> None:
    """Passes each row that misses by less than its sampling error, as found from the means of batches."""
    from scipy.special import stdtrit

    count = min(_BATCHES, len(sample))
    if all(columns["holds"][:-1]) or count < 2:
        return
    # By Chebyshev's inequality. Without it, one wild total would excuse itself by the spread that it adds.
    most_in_mean = math.sqrt(calculation.bounds(variance()).upper / len(sample) / _FALSE_ALARM)
    batches = np.array_split(np.random.default_rng(0).permutation(sample), count)
    values = [check_law(*stated, batch).columns["value"] for batch in batches]
    with np.errstate(invalid="ignore"):
        errors = np.std(values, axis=0, ddof=1) / math.sqrt(count)
    for row, key in enumerate(stated.labels().values()):
        found, limits = quantity_at(stated.facts, key), stated.limits(key)
        if columns["holds"][row] or found is None or limits is None:
            continue
        margin = errors[row] * stdtrit(count - 1, 1 - _FALSE_ALARM / 2)
        if any(isinstance(f, Event) for f in functions_in(found[0])):  # a rare event may be in no batch at all
            margin -= math.log(_FALSE_ALARM) / len(sample)
        if (payoff := payoff_of(found[0])).kind is Kind.MEAN and payoff.is_of_x and payoff.is_bare:
            margin = min(margin, most_in_mean)
        low, high = float_limits(limits)
        columns["holds"][row] = holds = bool(low - margin <= columns["value"][row] <= high + margin)
        verdict = f"{'within' if holds else 'beyond'} the sampling error of {margin:.2g}"
        columns["note"][row] = joined(columns["note"][row], verdict)

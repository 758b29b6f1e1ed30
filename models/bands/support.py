"""A table of bands as a support."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, Self

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import (
    Q,
    brief,
    exact,
    exact_or_infinite,
    listed,
    positive,
    short,
    text,
)
from sharpbounds.lp.language.components import Atoms, Family
from sharpbounds.lp.language.facts import as_range
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.quantities import Constraint, Range, Within
from sharpbounds.lp.language.supports import Figure, Grouped, Lattice, Support, ends
from sharpbounds.solvers.algebra.spans import Span

from .band import Band, Figures, Limits
from .cumulative import flat_constraints

MAX_BANDS = 10_000
CLOSED = ("both", "left", "right", "neither")  # which of its edges a band holds


class MeanOutside(InputError):
    """A band's mean lies outside it, which a wrong unit or rounding may explain."""


class Banded(Support, Grouped):
    """Each band has a family of its own, so an edge that two bands hold can count for either.

    Where counts are ranges, each band's share, mean and total is confined separately. Every law of the table
    meets those limits, but not every law that meets them comes from one choice of counts: `outer` says so.
    """

    _dropped: frozenset[int] = frozenset()  # positions in `held` of which nothing is stated, to trace a conflict

    def __init__(
        self,
        lower: Any,
        upper: Any,
        count: Any,
        mean: Any,
        names: Sequence[str] | None = None,
        step: Any = None,
        closed: Any = "both",
        total: Any = None,
    ) -> None:
        given = {"lower": lower, "upper": upper, "count": count, "mean": mean}
        columns = [listed(column, name) for name, column in given.items()]
        size = len(columns[0])
        if len({len(column) for column in columns}) > 1 or not 0 < size <= MAX_BANDS:
            raise InputError(
                f"the columns must have one length, from 1 to {MAX_BANDS:,}, but have {[len(c) for c in columns]}; "
                "for more bands, merge some or use sb.closed_forms"
            )
        names = names or [f"row {i + 1}" for i in range(size)]
        totals = [None] * size if total is None else listed(total, "total")
        if not len(names) == len(totals) == size:
            raise InputError("names and total need one entry for each band")
        self.bands = sorted(
            (_band(*row) for row in zip(*columns, names, _closures(closed, size), totals)),
            key=lambda b: (b.low is not None, b.low or 0, b.high is None, b.high or 0),
        )
        for left, right in pairwise(self.bands):
            if left.high is None or right.low is None or right.low < left.high:
                raise InputError(f"{right} overlaps {left}; each amount must fall in one band")
        self.step = None if step is None else positive(step, "the step")
        self._hold(self.bands, amounts_in)

    def _hold(self, bands: list[Band], span_of: Callable[[Band, Span], Span]) -> None:
        self.bands, self.held = bands, [band for band in bands if band.weight[1]]
        self.outer = any(band.weight[0] != band.weight[1] for band in self.held)
        if not any(band.weight[0] for band in self.held):
            raise InputError("every band is empty; give at least one a count above 0")
        amounts = Span(None, None) if self.step is None else Lattice(-math.inf, math.inf, self.step).span
        self.spans = [span_of(band, amounts) for band in self.held]
        self.span = Span(self.spans[0].low, self.spans[-1].high, amounts.grid)

    def _arguments(self) -> dict[str, Any]:
        arguments: dict[str, Any] = {
            "lower": [text(band.low, -1) for band in self.bands],
            "upper": [text(band.high) for band in self.bands],
            "count": [list(map(text, b.weight)) if self.outer else text(b.weight[0]) for b in self.bands],
            "mean": [None if b.mean[0] is None else [text(b.mean[0]), text(b.mean[1])] for b in self.bands],
        }
        if self.step is not None:
            arguments["step"] = text(self.step)
        if any(band.closed != "both" for band in self.bands):
            arguments["closed"] = [band.closed for band in self.bands]
        if any(band.total for band in self.bands):
            arguments["total"] = [band.total and list(map(text, band.total)) for band in self.bands]
        return arguments

    def _families(self) -> list[Family]:
        return [Atoms(span, i) for i, span in enumerate(self.spans)]

    def _constraints(self) -> list[Constraint]:
        least, most = (sum((band.weight[end] for band in self.held), Q(0)) for end in (0, 1))
        result, all_counted = [], all(band.is_counted for band in self.held)
        for i, band in enumerate(self.held):
            if i in self._dropped:
                continue
            (few, many), where = band.weight, Within(i, self.spans[i])
            shares = few / (most - many + few), many / (least - few + many)
            if not all_counted:  # the limits themselves, since a search would chase a tiny share for ever
                shares = Q(0), shares[1] if band.is_counted else Q(1)
            result.append(Constraint(ONE, *shares, band=where))
            low, high = band.mean
            if low is not None and high is not None and shares[0] == shares[1]:
                result.append(Constraint(X, shares[0] * low, shares[0] * high, band=where))
            elif low is not None and high is not None:
                result += [Constraint(gap, Q(0), None, band=where) for gap in (X - low, high - X)]
            if band.total is not None:
                parts = [amount / size for amount in band.total for size in (least, most)]
                result.append(Constraint(X, min(parts), max(parts), band=where))
        return result

    def _flat_constraints(self) -> list[Constraint]:
        counts, means = [band.weight for band in self.held], [band.mean for band in self.held]
        return flat_constraints(self.spans, counts, means, self._dropped)

    def named_bands(self) -> list[tuple[str, Span]]:
        return [(str(band), span) for band, span in self._possible]

    def keeping(self, kept: Sequence[int]) -> Self:
        """Each run of other bands becomes one band that may hold any share, even if their counts are zero."""
        chosen, held, spans, dropped = set(kept), list[Band](), list[Span](), set()
        for is_kept, run in groupby(enumerate(self._possible), lambda row: row[0] in chosen):
            rows = [row for _, row in run]
            if not is_kept:
                few, many = (sum((band.weight[end] for band, _ in rows), Q(0)) for end in (0, 1))
                rows = [(rows[0][0]._replace(weight=(few, many)), rows[0][1].join(rows[-1][1]))]
                dropped.add(len(held))
            for band, span in rows:
                if band.weight[1] or not is_kept:
                    held.append(band)
                    spans.append(span)
        changed = copy(self)
        changed.held, changed.spans, changed._dropped = held, spans, frozenset(dropped)
        changed.span = Span(spans[0].low, spans[-1].high, self.span.grid)
        return changed

    @cached_property
    def _possible(self) -> list[tuple[Band, Span]]:
        """The bands that have some amount in them, whatever their counts."""
        amounts = Span(None, None, self.span.grid)
        return [(band, span) for band in self.bands if (span := band.within(amounts)) is not None]

    def _figures(self) -> Mapping[str, Figure]:
        return self._table_figures.by_name

    @cached_property
    def _table_figures(self) -> Figures:
        return Figures(self.bands, self.spans)

    def _with_figures(self, changes: Mapping[str, Range | None]) -> Support:
        known = {(band.low, band.high, band.closed): span for band, span in zip(self.held, self.spans)}
        changed = object.__new__(Banded)
        changed.step = self.step
        # A mean that its band cannot have is left for the solver to find, as any other conflict is.
        changed._hold(
            self._table_figures.changed(changes),
            lambda band, amounts: known.get((band.low, band.high, band.closed)) or amounts_in(band, amounts),
        )
        return changed

    def _figures_under(self, mean: Callable[[Function], float]) -> tuple[dict[str, float], list[str]]:
        return self._table_figures.under(mean)

    def _remarks(self, lower: float, upper: float) -> list[str]:
        remarks = ["the counts are rounded: these bounds hold, but the table's sharp ones may be narrower"] * self.outer
        if math.isfinite(lower) and math.isfinite(upper):
            return remarks
        return remarks + [
            f"{band} is open-ended, and needs a cap to bound this"
            for band in self.held
            if band.low is None or band.high is None
        ]

    def __repr__(self) -> str:
        shown = {
            name: str(values) if name == "closed" else str(values).replace("'", "")
            for name, values in self._arguments().items()
        }
        return f"Bands({', '.join(f'{name}={values}' for name, values in shown.items())})"

    def __str__(self) -> str:
        return f"{len(self.bands)} bands from {short(self.bands[0].low, -1)} to {short(self.bands[-1].high)}"


def _is_missing(value: Any) -> bool:
    return value is None or (not isinstance(value, Q | tuple) and str(value) in ("nan", "NaN", "<NA>"))


def as_limits(value: Any, slack: Q, what: str) -> Limits | None:
    """A number or a pair, widened by its rounding."""
    if _is_missing(value):
        return None
    low, high = as_range(value, what)
    if low is None or high is None:
        raise InputError(f"{what} needs two finite ends")
    return low - slack, high + slack


def as_weight(count: Any, play: Q, name: str) -> Limits:
    what = f"{name}: the count"
    few, many = as_limits(count, Q(0), what) or (exact(count, what),) * 2
    if few < 0:
        raise InputError(f"{name} has a negative count, {short(few)}")
    return max(few - play, Q(0)), many + play


def _closures(closed: Any, size: int) -> list[str]:
    words = [closed] * size if isinstance(closed, str) or not isinstance(closed, Iterable) else list(closed)
    if len(words) != size or not all(isinstance(word, str) and word in CLOSED for word in words):
        raise InputError(f"closed must be one of {', '.join(CLOSED)}, or one for each band, not {brief(closed)}")
    return [str(word) for word in words]


def _band(lower: Any, upper: Any, count: Any, mean: Any, name: str, closed: str, total: Any) -> Band:
    low = None if _is_missing(lower) else exact_or_infinite(lower, -1, f"{name}: the lower edge")
    high = None if _is_missing(upper) else exact_or_infinite(upper, 1, f"{name}: the upper edge")
    if low is not None and low == high:
        closed = "both"  # a band of one amount holds it
    band = Band(low, high, as_weight(count, Q(0), name), (None, None), name, closed, as_limits(total, Q(0), name))
    if low is not None and high is not None and low > high:
        raise InputError(f"{band} is reversed; put the lower edge first")
    ends(-math.inf if low is None else low, math.inf if high is None else high)
    if mean is None or not band.weight[1]:
        return band
    least, most = (exact(x) for x in mean)
    amounts = band.within(Span(None, None))
    possible = amounts and amounts.between(least, most)
    if possible is None:
        raise MeanOutside(
            f"{band} has a mean of {short((least + most) / 2)}, which is outside it; "
            "check the units of the totals, or allow for rounding"
        )
    return band._replace(mean=(possible.low, possible.high))


def amounts_in(band: Band, amounts: Span) -> Span:
    span = band.within(amounts)
    if span is None:
        raise InputError(f"{band} holds no multiple of the step; use a smaller step")
    if band.mean != (None, None) and Span(span.low, span.high).between(*band.mean) is None:
        raise InputError(f"the multiples of the step in {band} cannot have its mean; use a smaller step")
    return span

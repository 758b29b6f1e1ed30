"""A table of bands as a risk."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from sharpbounds.lp.base.columns import columns_of
from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import (
    Number,
    Q,
    brief,
    exact,
    exact_or_infinite,
    listed,
    positive,
    short,
    text,
    to_float,
)
from sharpbounds.lp.language.components import Atoms, Family, Span
from sharpbounds.lp.language.constraints import Constraint, Range, Within
from sharpbounds.lp.language.facts import Fact, as_range
from sharpbounds.lp.language.functions import ONE, X
from sharpbounds.lp.language.samples import as_confidence
from sharpbounds.lp.language.supports import Interval, Lattice, Support, ends
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.risk import Risk

from .cumulative import counted, flat_constraints

if TYPE_CHECKING:
    import pandas as pd

MAX_BANDS = 10_000
CLOSED = ("both", "left", "right", "neither")  # which of its edges a band holds
Limits = tuple[Q, Q]


class Band(NamedTuple):
    low: Q | None
    high: Q | None
    weight: Limits  # the least and the most that its count can be
    mean: Range  # (None, None) if it is not known
    name: str
    closed: str = "both"
    total: Limits | None = None  # kept only where counts are ranges, since it then says more than the mean

    def within(self, amounts: Span) -> Span | None:
        part = amounts if self.low is None else amounts.above(self.low, self.closed in ("right", "neither"))
        return part if part is None or self.high is None else part.below(self.high, self.closed in ("left", "neither"))

    def __str__(self) -> str:
        return f"{self.name} ({short(self.low, -1)} to {short(self.high)})"


class Banded(Support):
    """Each band has a family of its own, so an edge that two bands hold can count for either.

    Where counts are ranges, each band's share, mean and total is confined separately. Every law of the table
    meets those limits, but not every law that meets them comes from one choice of counts: `outer` says so.
    """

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
        self.held = [band for band in self.bands if band.weight[1]]
        self.outer = any(band.weight[0] != band.weight[1] for band in self.held)
        if not any(band.weight[0] for band in self.held):
            raise InputError("every band is empty; give at least one a count above 0")
        self.step = None if step is None else positive(step, "the step")
        amounts = Span(None, None) if self.step is None else Lattice(-math.inf, math.inf, self.step).span
        self.spans = [_amounts_in(band, amounts) for band in self.held]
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
        result = []
        for i, band in enumerate(self.held):
            (few, many), where = band.weight, Within(i, self.spans[i])
            shares = few / (most - many + few), many / (least - few + many)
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
        return flat_constraints(self.spans, [band.weight for band in self.held], [band.mean for band in self.held])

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


class Bands(Risk):
    """A grouped table: for each band its edges, its count and, if known, its total or mean.

    `closed` says which edges a band holds: "both", "left", "right" or "neither", or one such word for each band.
    An edge that is infinite, None or NaN is open, and a mean that is None or NaN is unknown. `rounding` is how
    far each stated mean or total may be off, such as 0.5 for whole units, and `count_rounding` each count; any
    of the three may also be a pair (low, high). With a `step`, every amount is a multiple of it. `overall_mean`
    is that of all the bands together. A pandas, polars or Arrow table with these columns can be given alone.
    With a `confidence` the counts are a sample, and every range holds at once with it; means are then left out.

    >>> table = sb.Bands([0, 10], [10, 50], count=[8, 2], mean=[4, 20])
    >>> tuple(table.bounds(sb.stop_loss(20)))
    (0.0, 1.5)
    """

    __slots__ = ("_banded", "notes")

    def __init__(
        self,
        lower: Any,
        upper: Any = None,
        count: Any = None,
        total: Any = None,
        mean: Any = None,
        *,
        rounding: Number = 0,
        names: Sequence[str] | None = None,
        step: Number | None = None,
        closed: str | Sequence[str] = "both",
        count_rounding: Number = 0,
        overall_mean: Number | tuple[Number, Number] | None = None,
        confidence: Number | None = None,
    ) -> None:
        if hasattr(type(lower), "columns"):
            lower, upper, count, total, mean = frame_columns(lower, ("lower", "upper", "count"), ("total", "mean"))
        if upper is None or count is None:
            raise InputError("Bands needs lower, upper and count, or a DataFrame with those columns")
        counts = listed(count, "count")
        slack, play = exact(rounding, "the rounding"), exact(count_rounding, "the rounding of counts")
        totals, means = (
            [None] * len(counts) if c is None else listed(c, name) for c, name in ((total, "total"), (mean, "mean"))
        )
        if min(slack, play) < 0 or not len(totals) == len(means) == len(counts):
            raise InputError("the rounding cannot be negative, and total and mean need one entry for each band")
        names = names or [f"row {i + 1}" for i in range(len(counts))]
        weights = [_weight(n, play, name) for n, name in zip(counts, names)]
        sums = [_limits(amount, slack, f"{name}: the total") for amount, name in zip(totals, names)]
        ranges = [_mean_range(*row, slack) for row in zip(weights, sums, means, names)]
        rounded = any(few != many for few, many in weights)
        overall = _limits(overall_mean, slack, "the overall mean")
        self._banded = Banded(lower, upper, weights, ranges, names, step, closed, sums if rounded else None)
        if confidence is not None:
            super().__init__(*_as_sample(self._banded, as_confidence(confidence), overall is not None))
        elif overall is not None:
            super().__init__(self._banded, E(X).between(*overall))
        else:
            super().__init__(self._banded)
        self.notes: tuple[str, ...] = ()  # what a reader did with each row that is not a band

    def _table(self) -> Table:
        bands = self._banded.bands
        columns: dict[str, Any] = {
            "lower": [-math.inf if band.low is None else to_float(band.low) for band in bands],
            "upper": [math.inf if band.high is None else to_float(band.high) for band in bands],
            "count": [to_float((band.weight[0] + band.weight[1]) / 2) for band in bands],
        }
        means = [
            math.nan if a is None or b is None else to_float((a + b) / 2) for a, b in (band.mean for band in bands)
        ]
        return Table(columns | ({"mean": means} if not all(map(math.isnan, means)) else {}))

    def to_frame(self) -> pd.DataFrame:
        """The bands in order. A count or mean that is a range shows as its middle."""
        return self._table().to_frame()

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            object.__new__,
            (Bands,),
            (None, {"_support": self.support, "_facts": self.facts, "notes": self.notes, "_banded": self._banded}),
        )

    def __repr__(self) -> str:
        lines = [self._stated().to_text(most=None), *(f"with {fact!r}" for fact in self.facts)]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return self._stated().to_html()

    def _stated(self) -> Table:
        """The table with what `to_frame` leaves out: the edges that each band holds, and the ranges of counts."""
        bands, columns = self._banded.bands, dict(self._table().columns)
        if self._banded.outer:
            columns["count"] = [" to ".join(map(short, band.weight)) for band in bands]
        if any(band.closed != "both" for band in bands):
            columns["closed"] = [band.closed for band in bands]
        return Table(columns)


def _as_sample(table: Banded, confidence: Q, has_overall_mean: bool) -> tuple[Support, Fact]:
    """The whole range of the table as a support, and what the counts say of the law on it."""
    amounts = Span(None, None, table.span.grid)
    spans = [_amounts_in(band, amounts) for band in table.bands]
    low, high = (
        -math.inf if spans[0].low is None else spans[0].low,
        math.inf if spans[-1].high is None else spans[-1].high,
    )
    fact = counted(spans, [band.weight for band in table.bands], confidence)
    if has_overall_mean or any(band.mean != (None, None) for band in table.bands):
        fact.assumption += "; the means and totals are estimates too, and were left out"
    return Interval(low, high) if table.step is None else Lattice(low, high, table.step), fact


def frame_columns(frame: Any, needed: Sequence[str], optional: Sequence[str]) -> list[Any]:
    found = {str(name).strip().lower(): column for name, column in columns_of(frame)}
    if missing := [name for name in needed if name not in found]:
        raise InputError(f"the DataFrame has no column {missing[0]!r}; it needs {', '.join(needed)}")
    return [found.get(name) for name in (*needed, *optional)]


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("nan", "NaN", "<NA>")


def _limits(value: Any, slack: Q, what: str) -> Limits | None:
    """A number or a pair, widened by its rounding."""
    if _is_missing(value):
        return None
    low, high = as_range(value, what)
    if low is None or high is None:
        raise InputError(f"{what} needs two finite ends")
    return low - slack, high + slack


def _weight(count: Any, play: Q, name: str) -> Limits:
    what = f"{name}: the count"
    few, many = _limits(count, Q(0), what) or (exact(count, what),) * 2
    if few < 0:
        raise InputError(f"{name} has a negative count, {short(few)}")
    return max(few - play, Q(0)), many + play


def _mean_range(weight: Limits, total: Limits | None, mean: Any, name: str, slack: Q) -> Limits | None:
    stated, (few, many) = _limits(mean, slack, f"{name}: the mean"), weight
    if total is None:
        return stated
    middle = (total[0] + total[1]) / 2
    if not many and not total[0] <= 0 <= total[1]:
        raise InputError(f"{name} has a count of 0 but a total of {short(middle)}; allow for the rounding of counts")
    if not few:
        return None
    if stated is not None:
        centre = (stated[0] + stated[1]) / 2
        allowed = abs(centre) / 50 + max((stated[1] - stated[0]) / 2, Q(1, 2))
        if not min(middle / few, middle / many) - allowed <= centre <= max(middle / few, middle / many) + allowed:
            raise InputError(
                f"{name}: the total over the count is {short(2 * middle / (few + many))}, but the mean is "
                f"{short(centre)}; give one of them, or scale the totals"
            )
    means = [amount / size for amount in total for size in weight]
    return min(means), max(means)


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
    band = Band(low, high, _weight(count, Q(0), name), (None, None), name, closed, _limits(total, Q(0), name))
    if low is not None and high is not None and low > high:
        raise InputError(f"{band} is reversed; put the lower edge first")
    ends(-math.inf if low is None else low, math.inf if high is None else high)
    if mean is None or not band.weight[1]:
        return band
    least, most = (exact(x) for x in mean)
    amounts = band.within(Span(None, None))
    possible = amounts and amounts.between(least, most)
    if possible is None:
        raise InputError(
            f"{band} has a mean of {short((least + most) / 2)}, which is outside it; "
            "check the units of the totals, or allow for rounding"
        )
    return band._replace(mean=(possible.low, possible.high))


def _amounts_in(band: Band, amounts: Span) -> Span:
    span = band.within(amounts)
    if span is None:
        raise InputError(f"{band} holds no multiple of the step; use a smaller step")
    if band.mean != (None, None) and Span(span.low, span.high).between(*band.mean) is None:
        raise InputError(f"the multiples of the step in {band} cannot have its mean; use a smaller step")
    return span

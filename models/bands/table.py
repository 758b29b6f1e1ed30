"""A table of bands as a risk."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.columns import columns_of
from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import (
    Number,
    Q,
    exact,
    listed,
    short,
    to_float,
)
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.gini import gini
from sharpbounds.lp.language.samples import as_confidence
from sharpbounds.lp.language.supports import Interval, Lattice, Support
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.risk import Risk
from sharpbounds.solvers.algebra.spans import Span

from .band import Limits
from .cumulative import SampledCounts
from .support import Banded, amounts_in, as_limits, as_weight

if TYPE_CHECKING:
    import pandas as pd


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
        weights = [as_weight(n, play, name) for n, name in zip(counts, names)]
        sums = [as_limits(amount, slack, f"{name}: the total") for amount, name in zip(totals, names)]
        ranges = [_mean_range(*row, slack) for row in zip(weights, sums, means, names)]
        rounded = any(few != many for few, many in weights)
        overall = as_limits(overall_mean, slack, "the overall mean")
        self._banded = Banded(lower, upper, weights, ranges, names, step, closed, sums if rounded else None)
        if confidence is not None:
            super().__init__(*_as_sample(self._banded, as_confidence(confidence), overall is not None))
        elif overall is not None:
            super().__init__(self._banded, E(X).between(*overall))
        else:
            super().__init__(self._banded)
        self.notes: tuple[str, ...] = ()  # what a reader did with each row that is not a band

    def _sources(self) -> Sequence[str]:
        return self.notes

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

    def gini(self, solver: str = "auto") -> Bounds:
        """The range of the Gini index, for amounts that are not negative.

        >>> [round(bound, 6) for bound in sb.Bands([0, 10], [10, 50], count=[8, 2], mean=[4, 20]).gini()]
        [0.355556, 0.610556]
        """
        return self.bounds(gini(), solver)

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
    spans = [amounts_in(band, amounts) for band in table.bands]
    low, high = (
        -math.inf if spans[0].low is None else spans[0].low,
        math.inf if spans[-1].high is None else spans[-1].high,
    )
    fact = SampledCounts(table.bands, spans, confidence)
    if has_overall_mean or any(band.mean != (None, None) for band in table.bands):
        fact.assumption += "; the means and totals are estimates too, and were left out"
    return Interval(low, high) if table.step is None else Lattice(low, high, table.step), fact


def frame_columns(frame: Any, needed: Sequence[str], optional: Sequence[str]) -> list[Any]:
    found = {str(name).strip().lower(): column for name, column in columns_of(frame)}
    if missing := [name for name in needed if name not in found]:
        raise InputError(f"the DataFrame has no column {missing[0]!r}; it needs {', '.join(needed)}")
    return [found.get(name) for name in (*needed, *optional)]


def _mean_range(weight: Limits, total: Limits | None, mean: Any, name: str, slack: Q) -> Limits | None:
    stated, (few, many) = as_limits(mean, slack, f"{name}: the mean"), weight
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

"""A table of bands as a risk."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, exact, exact_or_infinite, listed, positive, short, text, to_float
from sharpbounds.lp.language.components import Atoms, Family, Span
from sharpbounds.lp.language.constraints import Constraint, Range, Within
from sharpbounds.lp.language.facts import as_range
from sharpbounds.lp.language.functions import ONE, X
from sharpbounds.lp.language.supports import Lattice, Support, ends
from sharpbounds.lp.risk import Risk

if TYPE_CHECKING:
    import pandas as pd

MAX_BANDS = 10_000


class Band(NamedTuple):
    low: Q | None
    high: Q | None
    weight: Q
    mean: Range  # (None, None) if it is not known
    name: str

    def __str__(self) -> str:
        return f"{self.name} ({short(self.low, -1)} to {short(self.high)})"


class Banded(Support):
    """Each band is a closed interval with a family of its own, so an edge can count for either neighbour."""

    def __init__(
        self, lower: Any, upper: Any, count: Any, mean: Any, names: Sequence[str] | None = None, step: Any = None
    ) -> None:
        columns = [
            listed(column, name)
            for column, name in ((lower, "lower"), (upper, "upper"), (count, "count"), (mean, "mean"))
        ]
        if len({len(column) for column in columns}) > 1 or not 0 < len(columns[0]) <= MAX_BANDS:
            raise InputError(
                f"the columns must have one length, from 1 to {MAX_BANDS:,}, but have {[len(c) for c in columns]}; "
                "for more bands, merge some or use sb.closed_forms"
            )
        names = names or [f"row {i + 1}" for i in range(len(columns[0]))]
        self.bands = sorted(
            (_band(*row) for row in zip(*columns, names)),
            key=lambda b: (b.low is not None, b.low or 0, b.high is None, b.high or 0),
        )
        for left, right in pairwise(self.bands):
            if left.high is None or right.low is None or right.low < left.high:
                raise InputError(f"{right} overlaps {left}; each amount must fall in one band")
        self.held = [band for band in self.bands if band.weight]
        if not self.held:
            raise InputError("every band is empty; give at least one a count above 0")
        self.step = None if step is None else positive(step, "the step")
        amounts = Span(None, None) if self.step is None else Lattice(-math.inf, math.inf, self.step).span
        self.spans = [_amounts_in(band, amounts) for band in self.held]
        self.span = self.spans[0].join(self.spans[-1])

    def _arguments(self) -> dict[str, Any]:
        return {
            "lower": [text(band.low, -1) for band in self.bands],
            "upper": [text(band.high) for band in self.bands],
            "count": [text(band.weight) for band in self.bands],
            "mean": [None if b.mean[0] is None else [text(b.mean[0]), text(b.mean[1])] for b in self.bands],
        } | ({} if self.step is None else {"step": text(self.step)})

    def _families(self) -> list[Family]:
        return [Atoms(span, i) for i, span in enumerate(self.spans)]

    def _constraints(self) -> list[Constraint]:
        total = sum((band.weight for band in self.held), Q(0))
        result = []
        for i, band in enumerate(self.held):
            share, where = band.weight / total, Within(i, self.spans[i])
            result.append(Constraint(ONE, share, share, band=where))
            low, high = band.mean
            if low is not None and high is not None:
                result.append(Constraint(X, share * low, share * high, band=where))
        return result

    def _remarks(self, lower: float, upper: float) -> list[str]:
        if math.isfinite(lower) and math.isfinite(upper):
            return []
        return [
            f"{band} is open-ended, and needs a cap to bound this"
            for band in self.held
            if band.low is None or band.high is None
        ]

    def __repr__(self) -> str:
        shown = {name: str(values).replace("'", "") for name, values in self._arguments().items()}
        return f"Bands({', '.join(f'{name}={values}' for name, values in shown.items())})"

    def __str__(self) -> str:
        return f"{len(self.bands)} bands from {short(self.bands[0].low, -1)} to {short(self.bands[-1].high)}"


class Bands(Risk):
    """A grouped table: for each band its edges, its count and, if known, its total or mean.

    Bands are closed intervals. An edge that is infinite, None or NaN is open, and a mean that is None or
    NaN is unknown. `rounding` is how far each stated mean or total may be off, such as 0.5 for whole
    units; a mean may also be a pair (low, high). With a `step`, every amount is a multiple of it.
    A DataFrame with these columns can be given alone.

    >>> table = sb.Bands([0, 10], [10, 50], count=[8, 2], mean=[4, 20])
    >>> tuple(table.bounds(sb.stop_loss(20)))
    (0.0, 1.5)
    """

    __slots__ = ("notes",)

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
    ) -> None:
        if hasattr(lower, "columns"):
            lower, upper, count, total, mean = frame_columns(lower, ("lower", "upper", "count"), ("total", "mean"))
        if upper is None or count is None:
            raise InputError("Bands needs lower, upper and count, or a DataFrame with those columns")
        counts, slack = listed(count, "count"), exact(rounding, "the rounding")
        totals, means = (
            [None] * len(counts) if c is None else listed(c, name) for c, name in ((total, "total"), (mean, "mean"))
        )
        if slack < 0 or not len(totals) == len(means) == len(counts):
            raise InputError("the rounding cannot be negative, and total and mean need one entry for each band")
        names = names or [f"row {i + 1}" for i in range(len(counts))]
        ranges = [mean_range(*row, slack) for row in zip(counts, totals, means, names)]
        super().__init__(Banded(lower, upper, counts, ranges, names, step))
        self.notes: tuple[str, ...] = ()  # what a reader did with each row that is not a band

    def _table(self) -> Table:
        assert isinstance(self.support, Banded)
        bands = self.support.bands
        columns = {
            "lower": [-math.inf if band.low is None else to_float(band.low) for band in bands],
            "upper": [math.inf if band.high is None else to_float(band.high) for band in bands],
            "count": [to_float(band.weight) for band in bands],
        }
        means = [
            math.nan if a is None or b is None else to_float((a + b) / 2) for a, b in (band.mean for band in bands)
        ]
        return Table(columns | ({"mean": means} if not all(map(math.isnan, means)) else {}))

    def to_frame(self) -> pd.DataFrame:
        """The bands in order. A mean that is a range shows as its middle."""
        return self._table().to_frame()

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            object.__new__,
            (Bands,),
            (None, {"_support": self.support, "_facts": (), "notes": self.notes}),
        )

    def __repr__(self) -> str:
        return "\n".join([self._table().to_text(most=None), *(f"note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return self._table().to_html()


def frame_columns(frame: Any, needed: Sequence[str], optional: Sequence[str]) -> list[Any]:
    found = {str(name).strip().lower(): name for name in frame.columns}
    if missing := [name for name in needed if name not in found]:
        raise InputError(f"the DataFrame has no column {missing[0]!r}; it needs {', '.join(needed)}")
    return [frame[found[name]] if name in found else None for name in (*needed, *optional)]


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("nan", "NaN", "<NA>")


def mean_range(count: Any, total: Any, mean: Any, name: str, slack: Q) -> tuple[Q, Q] | None:
    weight = exact(count, f"{name}: the count")
    stated = None if _is_missing(mean) else as_range(mean, f"{name}: the mean")
    if stated is not None and (stated[0] is None or stated[1] is None):
        raise InputError(f"{name}: a range for the mean needs two finite ends")
    if _is_missing(total):
        return (
            None if stated is None or stated[0] is None or stated[1] is None else (stated[0] - slack, stated[1] + slack)
        )
    amount = exact(total, f"{name}: the total")
    if weight <= 0:
        if not weight and abs(amount) > slack:
            raise InputError(f"{name} has a count of 0 but a total of {short(amount)}")
        return None
    if (
        stated is not None
        and stated[0] is not None
        and abs(amount / weight - stated[0]) > abs(stated[0]) / 50 + max(slack, Q(1, 2))
    ):
        raise InputError(
            f"{name}: the total over the count is {short(amount / weight)}, but the mean is {short(stated[0])}; "
            "give one of them, or scale the totals"
        )
    return (amount - slack) / weight, (amount + slack) / weight


def _band(lower: Any, upper: Any, count: Any, mean: Any, name: str) -> Band:
    low = None if _is_missing(lower) else exact_or_infinite(lower, -1, f"{name}: the lower edge")
    high = None if _is_missing(upper) else exact_or_infinite(upper, 1, f"{name}: the upper edge")
    band = Band(low, high, exact(count, f"{name}: the count"), (None, None), name)
    if low is not None and high is not None and low > high:
        raise InputError(f"{band} is reversed; put the lower edge first")
    ends(-math.inf if low is None else low, math.inf if high is None else high)
    if band.weight < 0:
        raise InputError(f"{band} has a negative count, {short(band.weight)}")
    if mean is None or not band.weight:
        return band
    least, most = (exact(x) for x in mean)
    possible = Span(low, high).between(least, most)
    if possible is None:
        raise InputError(
            f"{band} has a mean of {short((least + most) / 2)}, which is outside it; "
            "check the units of the totals, or allow for rounding"
        )
    return band._replace(mean=(possible.low, possible.high))


def _amounts_in(band: Band, amounts: Span) -> Span:
    span = amounts.between(band.low, band.high)
    if span is None:
        raise InputError(f"{band} holds no multiple of the step; use a smaller step")
    if band.mean != (None, None) and Span(span.low, span.high).between(*band.mean) is None:
        raise InputError(f"the multiples of the step in {band} cannot have its mean; use a smaller step")
    return span

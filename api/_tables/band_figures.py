"""The count, total and mean of each band, in the table's own units and with their rounding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short
from sharpbounds.models.bands.band import Limits

from . import words
from .band_columns import BandColumns
from .cells import Row, cell_at
from .cumulative import Running, direction_of
from .edges import Line
from .headings import Headings
from .numerals import figure, is_withheld

Series = list[Limits | None]  # an entry for each band
_NONE = Q(0)
FACTORS = [Q(10) ** k for k in (0, 3, 6, 9, -3, -6, 2, 4)]  # the units that tables use


@dataclass
class Units:
    """What multiplies each kind of figure, and how far the printed ones may be off."""

    edge: Q | None
    total: Q | None
    count: Q | None
    rounding: Q
    count_rounding: Q

    @property
    def ratio(self) -> Q:
        """What turns a printed total over a printed count into the unit of the printed edges."""
        return (self.total or self.edge or Q(1)) / (self.count or Q(1)) / (self.edge or Q(1))


@dataclass
class BandFigures:
    """`stated` are the bands that have rows, and `lines` all of them, both in the order of their edges."""

    stated: list[Line]
    headings: Headings
    columns: BandColumns
    mark: str
    count: int
    nested: bool = False
    running: Running | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[Line]:
        return self.stated if self.running is None else self.running.lines

    def number(self, row: Row, column: int, what: str) -> Q | None:
        cell = cell_at(row[1], column)
        value = figure(cell, self.mark)
        if value is None and not is_withheld(cell):
            raise InputError(
                f"row {row[0]} has {brief(cell)} where the {what} should be; mend it, or leave it out with --rows"
            )
        return value

    def printed_counts(self) -> list[Q]:
        return [self.number(line.row, self.count, "count") or Q(0) for line in self.stated]

    def whole(self, column: int) -> Q | None:
        """1 or 100 for a column of shares."""
        values = [value for line in self.stated if (value := figure(cell_at(line.row[1], column), self.mark))]
        if self.columns.has_percents(column):
            return Q(100)
        if values and max(values) <= 1 and any(value.q > 1 for value in values):
            return Q(100) if self.columns.says(words.PERCENT, column) and sum(values, Q(0)) > 2 else Q(1)
        return Q(100) if self.columns.says(words.SHARE, column) and max(values, default=Q(0)) <= 101 else None

    def counts(self, play: Q) -> list[Limits]:
        stated = [(count - play, count + play) for count in self.printed_counts()]
        for line, (few, many) in zip(self.stated, stated):
            if few + many < 0:
                raise InputError(f"{line.name} has a negative count, {short((few + many) / 2)}")
        return [(max(few, Q(0)), many) for few, many in stated] if self.running is None else self.running.counts(stated)

    def _printed(self, column: int, what: str, slack: Q) -> Series:
        values = [self.number(line.row, column, what) for line in self.stated]
        return [None if value is None else (value - slack, value + slack) for value in values]

    def _own(self, stated: Series) -> Series:
        return stated if self.running is None else self.running.spread(stated)

    def means(self, column: int, slack: Q) -> Series:
        return self._own(self._printed(column, "mean", slack))

    def means_run(self, column: int) -> bool:
        """Whether each is the mean of all that its cumulative count takes in."""
        return self.running is not None and (self.nested or self.columns.says(words.CUMULATIVE, column))

    def totals_from_means(self, column: int, slack: Q, play: Q) -> Series:
        assert self.running is not None
        way = -1 if self.columns.is_called(words.FROM_THE_TOP, column) else self.running.way
        counts = self.counts(play)[::way]
        sizes = list(zip(*(accumulate(ends) for ends in zip(*counts))))
        if way == self.running.way and self.running.at_threshold:
            sizes = [(Q(0), Q(0)), *sizes[:-1]]
        rows = [size for size, line in zip(sizes[::way], self.lines) if not line.implied]
        sums = [mean and times(mean, size) for mean, size in zip(self._printed(column, "mean", slack), rows)]
        return self.running.differences(sums, way, None)

    def totals(self, column: int, slack: Q, ratio: Q | None) -> Series:
        """Beside cumulative counts they run too, unless only as each band's own do they fit, at this `ratio`."""
        stated = self._printed(column, "total", slack)
        way = direction_of([limits[0] for limits in stated if limits is not None])
        declared = self.nested or self.columns.says(words.CUMULATIVE, column)
        if self.running is None and self.columns.says(words.CUMULATIVE, column):
            raise InputError(f"{self.headings.shown(column)} is cumulative, but the counts are not; choose two alike")
        if self.running is None or not (way or declared) or self.columns.is_called(words.OWN_SHARE, column):
            return self._own(stated)
        way = -1 if self.columns.is_called(words.FROM_THE_TOP, column) else way or self.running.way
        running, own = self.running.differences(stated, way, self.whole(column)), self._own(stated)
        if declared or (ratio is None and way == self.running.way):
            return running
        fitting = [series for series in (running, own) if ratio is None or self.fit(series, ratio, loosely=True)]
        return fitting[0] if fitting else running

    def fit(self, totals: Series, ratio: Q, loosely: bool = False, play: Q = _NONE) -> bool:
        """Whether every total lies where its band and count put it; `loosely`, once both may have been rounded."""
        slack = last_place([limits[0] for limits in totals if limits]) / 2 if loosely else Q(0)
        play = max(play, last_place(self.printed_counts()) / 2) if loosely else play
        for line, (few, many), total in zip(self.lines, self.counts(play), totals):
            if total is not None:
                least, most = (total[0] - slack) * ratio, (total[1] + slack) * ratio
                if line.lower is not None and most < min(few * line.lower, many * line.lower):
                    return False
                if line.upper is not None and least > max(few * line.upper, many * line.upper):
                    return False
                if not many and not least <= 0 <= most:
                    return False
        return any(totals)

    def fitting_ratio(self, column: int, first: Q) -> Q | None:
        """The unit in which the column would be the bands' totals."""
        if not all(
            is_withheld(c := cell_at(line.row[1], column)) or figure(c, self.mark) is not None for line in self.stated
        ):
            return None
        return next((r for r in (first, *FACTORS) if self.fit(self.totals(column, Q(0), r), r, loosely=True)), None)


def last_place(values: Sequence[Q]) -> Q:
    """The unit of the last digit that any of them needs."""
    return next((Q(1, 10**k) for k in range(12) if all((value * 10**k).q == 1 for value in values)), Q(0))


def times(first: Limits, second: Limits) -> Limits:
    products = [a * b for a in first for b in second]
    return min(products), max(products)

"""The count, total and mean of each band, in the table's own units and with their rounding.

Figures that run up or down the table are turned into those of each band.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short
from sharpbounds.models.bands.band import Limits

from . import words
from .band_columns import BandColumns
from .cells import Row, cell_at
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


def direction_of(values: Sequence[Q]) -> int:
    """+1 if they never fall, -1 if they never rise, and 0 if they do both or neither."""
    steps = {(a < b) - (a > b) for a, b in pairwise(values)} - {0}
    return steps.pop() if len(steps) == 1 else 0


class Running:
    """How the counts of a table accumulate. `lines` are its bands, with any that it only implies.

    A row's figure usually takes in the row's own band. But in a table of thresholds it stops at the threshold, where
    the row's band starts; what lies before the first threshold is then a band too.
    """

    def __init__(self, lines: Sequence[Line], counts: Sequence[Q], whole: Q | None, chain: str | None, ranks: bool):
        """`whole` is 1 or 100 if the counts are shares, and `ranks` says that they are percentiles."""
        self.way = direction_of(counts) or (1 if len(counts) == 1 or chain == "upper" else -1 if chain else 0)
        if not self.way or (len(set(counts)) > 1 and not direction_of(counts)):
            raise InputError(
                "the counts are not cumulative, since they both rise and fall; mend them, or use --no-cumulative"
            )
        rising, rows = list(counts)[:: self.way], list(lines)[:: self.way]
        short_of_whole = whole is not None and rising[-1] < whole * Q(999, 1000)  # more than rounding leaves
        self.at_threshold = chain == ("lower" if self.way > 0 else "upper") and (short_of_whole or ranks)
        if chain == ("lower" if self.way > 0 else "upper") and not self.at_threshold and not rising[0]:
            other = "--upper" if self.way > 0 else "--lower"
            raise InputError(
                f"{rows[0].name} has a cumulative count of 0, so the counts may stop at each edge; if they do, give "
                f"the edges as {other}, and if that band is empty, leave it out with --rows"
            )
        self._before = self.at_threshold and rising[0] > 0
        self._after = not self.at_threshold and short_of_whole
        rows = [_beyond(rows[0], -self.way)] if self._before else []
        rows += list(lines)[:: self.way]
        if self._after:
            rows.append(_beyond(rows[-1], self.way))
        self.lines, self._whole = rows[:: self.way], whole

    def counts(self, stated: Sequence[Limits]) -> list[Limits]:
        """`stated` has an entry for each row, and the result one for each of `lines`."""
        found = self.differences(stated, self.way, self._whole)
        return [(max(limits[0], Q(0)), limits[1]) for limits in found if limits is not None]

    def spread(self, stated: Sequence[Limits | None]) -> list[Limits | None]:
        """Figures that are each band's own already."""
        padded = [*[None] * self._before, *list(stated)[:: self.way], *[None] * self._after]
        return padded[:: self.way]

    def differences(self, stated: Sequence[Limits | None], way: int, whole: Q | None) -> list[Limits | None]:
        end = None if whole is None else (whole, whole)
        sums: list[Limits | None]
        if way != self.way:  # as with the share of all that lies above each threshold
            sums = self.spread(stated)[::way]
        elif self.at_threshold:
            sums = [*list(stated)[::way][not self._before :], end]
        else:
            sums = [*list(stated)[::way], *[end] * self._after]
        steps = pairwise([(Q(0), Q(0)), *sums])
        return [None if a is None or b is None else (b[0] - a[1], b[1] - a[0]) for a, b in steps][::way]


def _beyond(line: Line, way: int) -> Line:
    edge = line.upper if way > 0 else line.lower
    if edge is None:
        raise InputError(f"the cumulative shares stop short of the whole, though {line.name} is open-ended; mend them")
    name = f"the band {'above' if way > 0 else 'below'} {line.name}"
    if way > 0:
        return Line((line.row[0], []), edge, None, line.open_upper is False or None, implied=name)
    return Line((line.row[0], []), None, edge, implied=name)

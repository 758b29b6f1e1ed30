"""The rows of a band table that have figures but no edges: totals, statistics, and such as "No answer"."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short

from . import words
from .band_amounts import AmountReader
from .band_columns import BandColumns
from .band_figures import BandFigures
from .band_layout import BandLayout
from .band_rows import Totals, agrees, is_called_total, rows_advice
from .cells import Array, Cell, Row, cell_at, plain
from .edges import Line, Placed, start_above_zero
from .labels import read_label
from .numerals import figure, is_missing, is_withheld
from .sheets import Sheet

_FEW_BANDS, _SMALL_COUNT = 3, 100  # below either, a real row may well equal the sum of the bands


class OtherRows:
    """A row that nothing explains adds a question to `asks`."""

    def __init__(self, sheet: Sheet, layout: BandLayout, wanted: Array, mark: str, asks: list[str]) -> None:
        self._sheet, self._layout, self._wanted, self._mark, self._asks = sheet, layout, wanted, mark, asks
        self._edges, self._notes = list(layout.edges.values()), sheet.notes
        self._has_asked = False

    def _figure(self, row: Row, column: int | None) -> Q | None:
        return figure(cell_at(row[1], column), self._mark)

    def adopt(self, figures: BandFigures, placed: Placed, zero: int | None, named: Mapping[str, int]) -> None:
        """Gives a band to each row with no number whose place is known all the same."""
        lines = figures.stated
        if zero is not None and zero not in [number for number, _ in placed.others]:
            raise InputError(f"--zero-row {zero} is not a row that has a count but no band; check its number")
        whole = sum((self._figure(line.row, figures.count) or Q(0) for line in lines), Q(0))
        for row in list(placed.others):
            cell, first, last = cell_at(row[1], self._edges[0]), lines[0], lines[-1]
            count = self._figure(row, figures.count)
            is_zero = row[0] == zero or words.ZERO_LABEL.fullmatch(plain(cell))
            if count is None or (not is_zero and agrees(count, whole, len(lines))):
                continue
            is_blank = placed.chain is not None and is_missing(cell) and not words.is_total(row[1][0])
            # Amounts below zero, beside bands that start at zero or above, can lie only below them.
            amounts = [j for j, role in figures.columns.roles.items() if role in ("total", "mean", "amount")]
            amounts = [j for role, j in named.items() if role in ("total", "mean")] or amounts
            is_negative = any((self._figure(row, j) or 0) < 0 for j in amounts) and not words.is_total(cell)
            if is_zero:
                lines.append(Line(row, Q(0), Q(0)))
            elif is_blank and placed.chain == "upper" and row[0] == last.row[0] + 1 and last.upper is not None:
                lines.append(Line(row, last.upper, None))
            elif (
                first.lower is not None
                and row[0] == first.row[0] - 1
                and (is_negative or (is_blank and placed.chain == "lower"))
            ):
                lines.append(Line(row, None, first.lower, infinite=is_negative))
            else:
                continue
            edges = f"{short(lines[-1].lower, -1)} to {short(lines[-1].upper)}"
            self._notes.append(f"row {row[0]} names no edges, and was taken as {edges}")
            placed.others.remove(row)
            start_above_zero(lines)
            lines.sort(key=Line.order)

    def set_aside(self, rows: Sequence[Row], figures: BandFigures, amounts: AmountReader) -> Q | None:
        """Accounts for each row with figures that is no band, and gives the mean of all if one states it."""
        counts = figures.counts(Q(0))
        by_row: dict[int, Q] = {}
        for line, (count, _) in zip(figures.lines, counts):
            by_row[line.row[0]] = by_row.get(line.row[0], Q(0)) + count
        unasked = [
            row for row in self._layout.body if not self._wanted[row[0] - 1] and not is_called_total(row, self._edges)
        ]
        besides = [
            row for row in [*rows, *unasked] if not is_called_total(row, self._edges) and not self._is_statistic(row)
        ]
        others = sum((self._figure(row, figures.count) or Q(0) for row in besides), Q(0))
        totals, mean = Totals(by_row, amounts.units.count_rounding), None
        stated_mean = self._stated_mean([row for row in rows if self._is_statistic(row)], figures, amounts)
        for row in rows:
            stated, named = self._figure(row, figures.count), is_called_total(row, self._edges)
            own = stated if stated is not None and not named else Q(0)
            if self._is_statistic(row):
                continue
            if not stated:
                self._sheet.skipped([row[0]], "no band, and no count")
            elif totals.holds(row[0], stated, named, others - own):
                if not named and self._may_be_chance(row, stated, figures, amounts):
                    self._ask_about(row, figures.lines, is_sum=True)
                    continue
                self._check_amounts(row, figures, amounts, totals.is_overall(stated))
                mean = mean or (self._figure(row, amounts.mean) if totals.is_overall(stated) else None)
            elif named:
                raise InputError(
                    f"row {row[0]} looks like a total, but its count is {short(stated)} and the bands add up to "
                    f"{short(totals.whole)}; look for a missing band, or leave it out with {rows_advice(figures.lines)}"
                )
            else:
                self._ask_about(row, figures.lines)
        return mean if stated_mean is None else stated_mean

    def _may_be_chance(self, row: Row, stated: Q, figures: BandFigures, amounts: AmountReader) -> bool:
        """Whether a row that equals a sum of bands, but is not called a total, could be one more band."""
        label, terms = str(cell_at(row[1], self._edges[0])), len(figures.lines)
        if words.ABOVE.search(label) or words.BELOW.search(label) or words.NEGATION.match(label):
            return True
        if (whole := figures.whole(figures.count)) is not None:
            return not agrees(stated, whole, terms)
        has_second_sum = self._figure(row, amounts.total) is not None  # which is checked too
        return not has_second_sum and (terms < _FEW_BANDS or stated < _SMALL_COUNT)

    def _stated_mean(self, rows: Sequence[Row], figures: BandFigures, amounts: AmountReader) -> Q | None:
        """The mean of what the bands measure, if just one row of statistics gives it."""
        column = figures.count if amounts.mean is None else amounts.mean
        means = {row[0]: self._figure(row, column) for row in rows if any(map(self._names_the_mean, row[1]))}
        mean = next(iter(means.values())) if len(set(means.values())) == 1 else None
        for number, cells in rows:
            if mean is not None and number in means:
                self._notes.append(f"row {number} gives the overall mean")
            else:
                is_mean = any(words.MEAN.match(plain(cell)) for cell in cells)
                self._sheet.skipped([number], "a statistic" + "; for a mean of the bands, use --overall-mean" * is_mean)
        return mean

    def _names_the_mean(self, cell: Cell) -> bool:
        """As "Mean income (dollars)" does; "Mean age" does only under a heading that speaks of age."""
        name = plain(re.sub(r"\(.*?\)", " ", str(cell)))
        if not words.MEAN.match(name) or words.unit_in(str(cell)):
            return False
        heading = plain(" ".join(map(self._layout.headings.whole, self._edges))).split()
        return bool(words.HEADINGS["mean"].fullmatch(name)) or set(name.split()[1:]) <= set(heading)

    def _is_statistic(self, row: Row) -> bool:
        labels = [plain(cell_at(row[1], j)) for j in (0, *self._edges)]
        return any(
            words.STATISTIC_LABEL.fullmatch(label) or words.MEAN.match(label) or label.startswith("median ")
            for label in labels
        )

    def _check_amounts(self, row: Row, figures: BandFigures, amounts: AmountReader, is_overall: bool) -> None:
        stated = self._figure(row, amounts.total)
        parts = [self._figure(line.row, amounts.total) for line in figures.stated] if is_overall else [None]
        if stated is not None and figures.running is None and None not in parts:
            found = sum((part or Q(0) for part in parts), Q(0))
            if not agrees(stated, found, len(parts), amounts.units.rounding):
                raise InputError(
                    f"row {row[0]} looks like a total, but its total is {short(stated)} and the bands add up to "
                    f"{short(found)}; mend it, or leave it out with {rows_advice(figures.lines)}"
                )
        self._sheet.skipped([row[0]], "a total, which agrees with the bands")

    def _ask_about(self, row: Row, lines: Sequence[Line], is_sum: bool = False) -> None:
        if not self._has_asked:  # one row is enough to show the fault
            self._has_asked = True
            cell = cell_at(row[1], self._edges[0])
            way_out = "mend it" if read_label(cell).amounts else f"if its amounts are 0, use --zero-row {row[0]}"
            advice = f"{way_out}, or leave it out with {rows_advice(lines)}"
            if is_sum:
                advice = f"it equals a sum of bands, perhaps by chance: write Total or its edges there; {advice}"
            self._asks.append(f"row {row[0]} has {brief(cell)}, which is no band; {advice}")

    def overall_mean(self, amounts: AmountReader, columns: BandColumns, in_a_row: Q | None) -> Q | None:
        """The file's own is that of all its bands, and so is no fact about only some of them."""
        mean = in_a_row if amounts.overall is None else columns.constant(amounts.overall)
        for row in self._layout.body if mean is not None else ():
            is_figured = sum(
                not is_withheld(cell) and self._figure(row, j) is not None for j, cell in enumerate(row[1])
            )
            is_another_table = self._figure(row, amounts.overall) not in (None, mean)
            if (
                not self._wanted[row[0] - 1]
                and is_figured
                and not is_another_table
                and not is_called_total(row, self._edges)
            ):
                self._notes.append(
                    f"did not use the overall mean, since it may take in row {row[0]}; see --overall-mean"
                )
                return None
        return mean

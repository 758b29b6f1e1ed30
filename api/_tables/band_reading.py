"""One reading of a table of bands, under one decimal mark: from its rows to `Bands`, or to every question it raises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short
from sharpbounds.models.bands.table import Bands, Limits

from . import words
from .band_amounts import AmountReader
from .band_columns import Columns
from .band_figures import Figures, Series, Units, times
from .band_layout import Layout
from .band_rows import Totals, agrees, figure_rows, is_called_total, require_apart, rows_advice, without_subtotals
from .cells import Array, Row, cell_at, plain
from .cumulative import Running, direction_of
from .edges import EdgeReader, Line, Placed, close_gaps
from .headings import Choice
from .labels import read_label
from .numerals import figure, is_missing, is_withheld
from .sheets import NoSuchColumn, Options, Sheet

_DASHES = ("-", "\u2013", "\u2014")


@dataclass
class Request:
    """What the user said of the table."""

    options: Options
    chosen: Mapping[str, Choice]
    units: Units
    cumulative: bool | None
    closed: str | None
    step: Q | None
    overall_mean: Q | None
    zero_row: int | None


class Reading:
    def __init__(self, sheet: Sheet, layout: Layout, wanted: Array, request: Request, mark: str) -> None:
        self._sheet, self._layout, self._wanted, self._request, self._mark = sheet, layout, wanted, request, mark
        self._headings, self._edges, self._notes = layout.headings, list(layout.edges.values()), sheet.notes
        self._named = {role: self._headings.find(name) for role, name in request.chosen.items() if name is not None}
        self._asks: list[str] = []

    def bands(self) -> Bands:
        try:
            bands = self._bands()
        except InputError:
            if not self._asks:  # otherwise the fault may lie in the answer that was supposed
                raise
        if self._asks:
            raise InputError(". Also, ".join(self._asks))
        return bands

    def _bands(self) -> Bands:
        rows = figure_rows(self._sheet, self._layout, self._wanted, self._mark)
        placed = EdgeReader(self._layout.edges, self._headings, self._mark, "label" in self._named, self._notes).place(
            rows
        )
        if not placed.lines:
            raise NoSuchColumn(f"found no bands in {self._headings.listed(self._edges)}; check the columns and --rows")
        columns = Columns(self._headings, [line.row for line in placed.lines], self._edges, self._mark)
        count = self._count_column(columns)
        self._sheet.require_computed(self._request.options, [count])
        lines = without_subtotals(self._sheet, placed.lines, lambda line: self._figure(line.row, count))
        require_apart(lines)
        figures = Figures(lines, self._headings, columns, self._mark, count, notes=self._notes)
        self._adopt(figures, placed)
        self._require_counts(figures)
        self._accumulate(figures, placed)
        self._close(figures.lines)
        amounts = AmountReader(figures, self._request.units, self._named, self._asks)
        unused = [j for j in columns.roles if j not in (count, amounts.total, amounts.mean, amounts.overall)]
        hidden = [j for j in unused if columns.roles[j] in ("total", "mean")]  # its formulas may be why it is unused
        self._sheet.require_computed(self._request.options, [amounts.total, amounts.mean, *hidden])
        amounts.settle_units(self._edges)
        stated_mean = self._set_aside(placed.others, figures, amounts)
        if names := [self._headings.parts(j)[-1] for j in unused if self._headings.parts(j)]:
            self._notes.append(f"did not use the columns {brief(', '.join(names))}")
        return self._made(figures, amounts, self._overall_mean(amounts, columns, stated_mean))

    def _figure(self, row: Row, column: int | None) -> Q | None:
        return figure(cell_at(row[1], column), self._mark)

    def _count_column(self, columns: Columns) -> int:
        if "count" in self._named:
            return self._named["count"]
        try:
            found = columns.counts(self._named.values())
        except NoSuchColumn:
            self._sheet.require_computed(self._request.options)
            raise
        if len(found) > 1:
            sums = [j for j, role in columns.roles.items() if role == "total" and not columns.is_count(found[0])]
            self._asks.append(
                "several columns could hold the counts; choose one with --count, and any of totals or means with "
                f"--total or --mean: {self._headings.listed(sorted({*found, *sums}))}"
            )
        elif columns.is_money(found[0]) or columns.roles[found[0]] == "amount":
            self._asks.append(
                f"{self._headings.shown(found[0])} holds amounts; if they are the weights, use --count {found[0] + 1}"
            )
        return found[0]

    def _adopt(self, figures: Figures, placed: Placed) -> None:
        """Gives a band to each row with no number whose place is known all the same."""
        lines, zero = figures.stated, self._request.zero_row
        if zero is not None and zero not in [number for number, _ in placed.others]:
            raise InputError(f"--zero-row {zero} is not a row that has a count but no band; check its number")
        whole = sum((self._figure(line.row, figures.count) or Q(0) for line in lines), Q(0))
        for row in list(placed.others):
            cell, first, last = cell_at(row[1], self._edges[0]), lines[0], lines[-1]
            count = self._figure(row, figures.count)
            if count is None or (row[0] != zero and agrees(count, whole, len(lines))):
                continue
            is_blank = placed.chain is not None and is_missing(cell) and not words.is_total(row[1][0])
            # Amounts below zero, beside bands that start at zero or above, can lie only below them.
            amounts = [j for j, role in figures.columns.roles.items() if role in ("total", "mean", "amount")]
            amounts = [j for role, j in self._named.items() if role in ("total", "mean")] or amounts
            is_negative = any((self._figure(row, j) or 0) < 0 for j in amounts) and not words.is_total(cell)
            if row[0] == zero or words.ZERO_LABEL.fullmatch(plain(cell)):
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
            self._notes.append(
                f"row {row[0]} names no edges, and was taken as {short(lines[-1].lower, -1)} to {short(lines[-1].upper)}"
            )
            placed.others.remove(row)
            lines.sort(key=Line.order)

    def _require_counts(self, figures: Figures) -> None:
        lacking = [line for line in figures.stated if figures.number(line.row, figures.count, "count") is None]
        self._notes += [
            f"{line.name}: took the dash as a count of 0"
            for line in lacking
            if cell_at(line.row[1], figures.count) in _DASHES
        ]
        lacking = [line for line in lacking if cell_at(line.row[1], figures.count) not in _DASHES]
        if len(lacking) == len(figures.stated):
            raise NoSuchColumn(f"{self._headings.shown(figures.count)} holds no counts; choose another with --count")
        if lacking:
            gone = {line.row[0] for line in lacking}
            advice = rows_advice([line for line in figures.stated if line.row[0] not in gone])
            self._asks.append(
                f"{lacking[0].name} has no count; write 0 for an empty band, or leave it out with {advice}"
            )

    def _accumulate(self, figures: Figures, placed: Placed) -> None:
        columns, count, counts = figures.columns, figures.count, figures.printed_counts()
        way, whole, cumulative = direction_of(counts), figures.whole(count), self._request.cumulative
        ranks = columns.is_called(words.PERCENTILE, count) and placed.chain is not None and way > 0
        buckets = (
            placed.chain == "upper"
            and self._headings.names(self._edges[0]) == ["le"]
            and way >= 0
            and counts == sorted(counts)
        )
        adds_up = whole is not None and agrees(whole, sum(counts, Q(0)), len(counts))
        if cumulative is None and (columns.says(words.CUMULATIVE, count) or buckets or (ranks and not adds_up)):
            cumulative = True
        if cumulative is None and way and not adds_up and self._may_run(figures, placed, counts, way):
            self._asks.append(
                f"the counts in {self._headings.shown(count)} only {'rise' if way > 0 else 'fall'}, so they may be "
                "cumulative; say whether with --cumulative or --no-cumulative"
            )
            cumulative = True
        if cumulative:
            figures.nested, figures.running = placed.nested, Running(figures.stated, counts, whole, placed.chain, ranks)
        elif whole is not None and not adds_up and columns.says(words.SHARE, count):
            self._notes.append(f"the shares add up to {short(sum(counts, Q(0)))}, and were scaled to make a whole")
        elif (
            cumulative is None
            and len(counts) > 2
            and (way > 0 or (way and placed.chain and not columns.is_count(count)))
        ):
            self._notes.append(
                f"the counts only {'rise' if way > 0 else 'fall'}; if they are cumulative, use --cumulative"
            )

    def _may_run(self, figures: Figures, placed: Placed, counts: Sequence[Q], way: int) -> bool:
        """Counts of claims often fall from band to band, so that alone is no sign; they seldom rise."""
        top = max(counts)
        is_total = any(self._figure(row, figures.count) == top for row in placed.others) and sum(map(bool, counts)) > 1
        if any(
            agrees(self._figure(row, figures.count) or Q(0), sum(counts, Q(0)), len(counts)) for row in placed.others
        ):
            return False
        is_sided = placed.chain is not None and figures.columns.says(words.BEYOND, figures.count)
        is_unnamed = not figures.columns.is_count(figures.count)
        rises = way > 0 and len(counts) > 2 and (is_unnamed or top == 100)
        return placed.nested or is_sided or is_total or rises or figures.whole(figures.count) == top

    def _close(self, lines: Sequence[Line]) -> None:
        closed, step = self._request.closed, self._request.step
        for line in lines if closed else ():
            line.open_lower = closed in ("right", "neither") if line.open_lower is None else line.open_lower
            line.open_upper = closed in ("left", "neither") if line.open_upper is None else line.open_upper
        self._notes += close_gaps(lines, step)

    def _set_aside(self, rows: Sequence[Row], figures: Figures, amounts: AmountReader) -> Q | None:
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
        for row in rows:
            stated, named = self._figure(row, figures.count), is_called_total(row, self._edges)
            own = stated if stated is not None and not named else Q(0)
            if self._is_statistic(row):
                self._sheet.skipped([row[0]], "a statistic")
                found = self._figure(row, figures.count if amounts.mean is None else amounts.mean)
                mean = found if any(words.MEAN.fullmatch(plain(cell)) for cell in row[1]) else mean
            elif not stated:
                self._sheet.skipped([row[0]], "no band, and no count")
            elif totals.holds(row[0], stated, named, others - own):
                self._check_amounts(row, figures, amounts, totals.is_overall(stated))
                mean = mean or (self._figure(row, amounts.mean) if totals.is_overall(stated) else None)
            elif named:
                raise InputError(
                    f"row {row[0]} looks like a total, but its count is {short(stated)} and the bands add up to "
                    f"{short(totals.whole)}; look for a missing band, or leave it out with {rows_advice(figures.lines)}"
                )
            else:
                self._ask_about(row, figures.lines)
        return mean

    def _is_statistic(self, row: Row) -> bool:
        return any(
            words.STATISTIC_LABEL.fullmatch(plain(cell_at(row[1], j)).partition(" ")[0]) for j in (0, *self._edges)
        )

    def _check_amounts(self, row: Row, figures: Figures, amounts: AmountReader, is_overall: bool) -> None:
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

    def _ask_about(self, row: Row, lines: Sequence[Line]) -> None:
        if not any("is no band" in ask for ask in self._asks):
            cell = cell_at(row[1], self._edges[0])
            way_out = "mend it" if read_label(cell).amounts else f"if its amounts are 0, use --zero-row {row[0]}"
            self._asks.append(
                f"row {row[0]} has {brief(cell)}, which is no band; {way_out}, or leave it out with {rows_advice(lines)}"
            )

    def _overall_mean(self, amounts: AmountReader, columns: Columns, in_a_row: Q | None) -> Q | None:
        """The file's own is that of all its bands, and so is no fact about only some of them."""
        if self._request.overall_mean is not None:
            return self._request.overall_mean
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

    def _made(self, figures: Figures, amounts: AmountReader, overall: Q | None) -> Bands:
        units, lines = amounts.units, figures.lines
        edge, unit = units.edge or Q(1), units.count or Q(1)
        counts = [(few * unit, many * unit) for few, many in figures.counts(units.count_rounding)]
        totals, means = amounts.series(overall)
        lacking = [line for line, n, *known in zip(lines, counts, totals, means) if n[1] and not any(known)]
        if len(lacking) < sum(n[1] > 0 for n in counts):
            self._notes += [
                f"{line.name} has no total or mean, so only its count is used"
                for line in lacking[:6]
                if not line.implied
            ]
        if not lacking and self._request.overall_mean is None:
            overall = None  # the bands fix it, and its rounding could only contradict them
        self._start(lines[0], _first_amount(counts, totals, means, overall and overall * edge))
        if words.unit_in(self._headings.whole(figures.count)) and not units.count_rounding:
            self._notes.append("the counts are in a larger unit, and were taken as exact; see --count-rounding")
        try:
            bands = Bands(
                [None if line.lower is None else line.lower * edge for line in lines],
                [None if line.upper is None else line.upper * edge for line in lines],
                counts,
                totals,
                means,
                names=[line.name for line in lines],
                step=self._request.step and self._request.step * edge,
                closed=[_closure(line) for line in lines],
                overall_mean=None
                if overall is None
                else ((overall - units.rounding) * edge, (overall + units.rounding) * edge),
            )
        except InputError as error:
            raise InputError(f"{error}{' (--scale, --rounding)' * ('outside' in str(error))}") from None
        bands.notes = (self._summary(figures, amounts, overall), *self._notes)
        return bands

    def _start(self, first: Line, amount: Q | None) -> None:
        """A first band with no lower edge starts at 0, unless something shows that amounts can be negative."""
        if first.lower is not None or first.infinite:
            return
        if (amount or 0) < 0 or (first.upper is not None and first.upper <= 0):
            self._notes.append(f"{first.name} has no lower edge, so it is open below")
        else:
            first.lower, first.open_lower = Q(0), False
            self._notes.append(f"{first.name} has no lower edge, so it starts at 0")

    def _summary(self, figures: Figures, amounts: AmountReader, overall: Q | None) -> str:
        shown, size = self._headings.shown, sum((count for count, _ in figures.counts(Q(0))), Q(0))
        edges = " and ".join(map(shown, self._edges)) + "".join(
            f" as {role} edges" for role in self._layout.edges if role != "label" and len(self._edges) == 1
        )
        parts = [f"read {len(figures.lines):,} bands from {edges}"]
        parts.append(
            f"{'cumulative ' * bool(figures.running)}counts from {shown(figures.count)}, {short(size * (amounts.units.count or 1))} in all"
        )
        parts += [
            f"{role} from {shown(j)}"
            for role, j in (("totals", amounts.total), ("means", amounts.mean))
            if j is not None
        ]
        return "; ".join(parts + ([] if overall is None else [f"an overall mean of {short(overall)}"]))


def _first_amount(counts: Sequence[Limits], totals: Series, means: Series, overall: Q | None) -> Q | None:
    """About the total of the first band: as stated, or as the overall mean and the other bands leave it."""
    sizes = [(few + many) / 2 for few, many in counts]
    known = [total or (mean and times(mean, (n, n))) for n, total, mean in zip(sizes, totals, means)]
    first, *others = [limits and (limits[0] + limits[1]) / 2 for limits in known]
    if first is not None or overall is None or any(n and total is None for n, total in zip(sizes[1:], others)):
        return first
    return overall * sum(sizes, Q(0)) - sum((total or Q(0) for total in others), Q(0))


def _closure(line: Line) -> str:
    """An infinite edge is held by no band, so it is written as is usual."""
    open_lower, open_upper = line.lower is not None and line.open_lower, line.upper is not None and line.open_upper
    return ("neither" if open_upper else "right") if open_lower else ("left" if open_upper else "both")

"""One reading of a table of bands, under one decimal mark: from its rows to `Bands`, or to every question it raises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short
from sharpbounds.models.bands.band import Limits
from sharpbounds.models.bands.support import MeanOutside
from sharpbounds.models.bands.table import Bands

from . import words
from .band_amounts import AmountReader
from .band_columns import BandColumns
from .band_figures import BandFigures, Running, Series, Units, direction_of, times
from .band_layout import BandLayout
from .band_rows import OtherRows, agrees, figure_rows, require_apart, rows_advice, without_subtotals
from .cells import Array, Row, cell_at
from .edges import EdgeReader, Line, Placed, close_gaps, start_above_zero
from .headings import Choice
from .labels import read_label
from .numerals import figure
from .sheets import NoSuchColumn, Options, Sheet
from .units import doubtful_letters, require_one_unit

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
    confidence: Q | None


class Reading:
    def __init__(self, sheet: Sheet, layout: BandLayout, wanted: Array, request: Request, mark: str) -> None:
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
        labels = [(n, read_label(cell_at(c, j))) for n, c in rows for j in self._edges if not words.is_total(c[0])]
        require_one_unit(labels, "label" not in self._layout.edges)
        reader = EdgeReader(self._layout.edges, self._headings, self._mark, "label" in self._named, self._notes)
        placed = reader.place(rows)
        start_above_zero(placed.lines)
        self._settle_letters(placed.lines)
        if not placed.lines:
            raise NoSuchColumn(f"found no bands in {self._headings.listed(self._edges)}; check the columns and --rows")
        columns = BandColumns(self._headings, [line.row for line in placed.lines], self._edges, self._mark)
        count = self._count_column(columns)
        self._sheet.require_computed(self._request.options, [count])
        lines = without_subtotals(self._sheet, placed.lines, lambda line: self._figure(line.row, count))
        require_apart(lines)
        figures = BandFigures(lines, self._headings, columns, self._mark, count, notes=self._notes)
        others = OtherRows(self._sheet, self._layout, self._wanted, self._mark, self._asks)
        others.adopt(figures, placed, self._request.zero_row, self._named)
        self._require_counts(figures)
        self._accumulate(figures, placed)
        self._close(figures.lines)
        amounts = AmountReader(figures, self._request.units, self._named, self._asks)
        unused = [j for j in columns.roles if j not in (count, amounts.total, amounts.mean, amounts.overall)]
        hidden = [j for j in unused if columns.roles[j] in ("total", "mean")]  # its formulas may be why it is unused
        self._sheet.require_computed(self._request.options, [amounts.total, amounts.mean, *hidden])
        amounts.settle_units(self._edges)
        stated_mean = others.set_aside(placed.others, figures, amounts)
        if names := [self._headings.parts(j)[-1] for j in unused if self._headings.parts(j)]:
            self._notes.append(f"did not use the columns {brief(', '.join(names))}")
        overall = self._request.overall_mean
        return self._made(
            figures, amounts, others.overall_mean(amounts, columns, stated_mean) if overall is None else overall
        )

    def _settle_letters(self, lines: Sequence[Line]) -> None:
        """Beside money, m is a million. Elsewhere it may be metres, and an edge scale of 1 says so."""
        cells = [cell_at(line.row[1], j) for line in lines for j in self._edges]
        headings, labels = " ".join(map(self._headings.whole, self._edges)), list(map(read_label, cells))
        doubt = doubtful_letters(labels)
        if doubt is None or words.unit_in(headings) or words.MONEY.search(" ".join([headings, *map(str, cells)])):
            return
        (letters, meaning), factor = doubt, 10 ** words.POWERS[doubt[1]]
        # They can be undone only if they multiplied every edge: not so in 500-1m.
        amounts = [amount for label in labels for amount in label.amounts if not amount.letters]
        plain_edges = {amount.value(self._mark) for amount in amounts} - {Q(0), None}
        is_uniform = not any(plain_edges & {line.lower, line.upper} for line in lines)
        if is_uniform and self._request.units.edge == 1:
            for line in lines:
                line.lower, line.upper = (edge and edge / factor for edge in (line.lower, line.upper))
                line.unit = 1
            self._notes.append(f"took {letters!r} in the labels as a unit, and kept the edges as printed")
        else:
            way_out = "use --edge-scale 1" if is_uniform else "take it out of the labels"
            self._notes.append(f"took {letters!r} in the labels as {meaning}; if it is a unit of measure, {way_out}")

    def _figure(self, row: Row, column: int | None) -> Q | None:
        return figure(cell_at(row[1], column), self._mark)

    def _count_column(self, columns: BandColumns) -> int:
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

    def _require_counts(self, figures: BandFigures) -> None:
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

    def _accumulate(self, figures: BandFigures, placed: Placed) -> None:
        columns, count, counts = figures.columns, figures.count, figures.printed_counts()
        way, whole, cumulative = direction_of(counts), figures.whole(count), self._request.cumulative
        ranks = columns.is_called(words.PERCENTILE, count) and placed.chain is not None and way > 0
        buckets = self._headings.names(self._edges[0]) == ["le"] and placed.chain == "upper" and way > 0
        trend, is_unexplained = "rise" if way > 0 else "fall", placed.chain and not columns.is_count(count)
        adds_up = whole is not None and agrees(whole, sum(counts, Q(0)), len(counts))
        if cumulative is None and (columns.says(words.CUMULATIVE, count) or buckets or (ranks and not adds_up)):
            cumulative = True
        if cumulative is None and way and not adds_up and self._may_run(figures, placed, counts, way):
            self._asks.append(
                f"the counts in {self._headings.shown(count)} only {trend}, so they may be "
                "cumulative; say whether with --cumulative or --no-cumulative"
            )
            cumulative = True
        if cumulative:
            figures.nested, figures.running = placed.nested, Running(figures.stated, counts, whole, placed.chain, ranks)
        elif whole is not None and not adds_up and columns.says(words.SHARE, count):
            self._notes.append(f"the shares add up to {short(sum(counts, Q(0)))}, and were scaled to make a whole")
        elif cumulative is None and len(counts) > 2 and (way > 0 or (way < 0 and is_unexplained)):
            self._notes.append(f"the counts only {trend}; if they are cumulative, use --cumulative")

    def _may_run(self, figures: BandFigures, placed: Placed, counts: Sequence[Q], way: int) -> bool:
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

    def _made(self, figures: BandFigures, amounts: AmountReader, overall: Q | None) -> Bands:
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
                confidence=self._request.confidence,
                overall_mean=None
                if overall is None
                else ((overall - units.rounding) * edge, (overall + units.rounding) * edge),
            )
        except InputError as error:
            raise InputError(f"{error}{' (--scale, --rounding)' * isinstance(error, MeanOutside)}") from None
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

    def _summary(self, figures: BandFigures, amounts: AmountReader, overall: Q | None) -> str:
        shown, size = self._headings.shown, sum((count for count, _ in figures.counts(Q(0))), Q(0))
        role, *other = self._layout.edges
        edges = " and ".join(map(shown, self._edges)) + ("" if other or role == "label" else f" as {role} edges")
        counts = f"{'cumulative ' * bool(figures.running)}counts from {shown(figures.count)}"
        parts = [f"read {len(figures.lines):,} bands from {edges}"]
        parts.append(f"{counts}, {short(size * (amounts.units.count or 1))} in all")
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

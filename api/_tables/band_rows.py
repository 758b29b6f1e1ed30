"""Which rows under the header are bands, and what each of the others is: a total, a statistic, or "No answer"."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate, pairwise

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short

from . import words
from .band_amounts import AmountReader
from .band_columns import BandColumns
from .band_figures import BandFigures
from .band_layout import BandLayout
from .cells import Array, Cell, Row, cell_at, plain, ranges_of
from .edges import Line, Placed, has_neighbour, start_above_zero
from .labels import Label, read_label
from .numerals import figure, is_figure, is_missing, is_withheld
from .records import is_comment, is_footnote, require_width
from .sheets import Sheet

_NOISE = Q(1, 10**4)  # relative: offices perturb their figures, so that totals miss by about so much at most

_FEW_BANDS, _SMALL_COUNT = 3, 100  # below either, a real row may well equal the sum of the bands


def figure_rows(sheet: Sheet, layout: BandLayout, wanted: Array, mark: str) -> list[Row]:
    """The rows asked for that have figures, or are bands that lack them. Each skip is noted."""
    edges = list(layout.edges.values())
    asked = [row for row in layout.body if wanted[row[0] - 1]]
    sheet.skipped([n for n, cells in layout.body if cells and not wanted[n - 1]], "not among the rows asked for")

    def has_figures(row: Row) -> bool:
        figures = any(is_figure(cell) for j, cell in enumerate(row[1]) if j not in edges)
        is_prose = sum(len(str(cell).split()) for j, cell in enumerate(row[1]) if j in edges) > 20
        return figures and not is_comment(row[1]) and not is_prose and not layout.repeats_header(row)

    data = {row[0] for row in asked if has_figures(row)}
    bands = [row[1] for row in asked if row[0] in data and not is_called_total(row, edges)]
    labels = [read_label(cell_at(cells, j)) for cells in bands for j in edges]
    openings = {plain(label.before) for label in labels}
    numbers = {value for label in labels for amount in label.amounts if (value := amount.value(mark)) is not None}
    blocks: list[list[Row]] = [[]]
    remarks = []
    for row in asked:
        rest = [cell for j, cell in enumerate(row[1]) if j not in edges and cell != ""]
        ends = [read_label(cell_at(row[1], j)) for j in edges]
        is_range = sum(len(end.amounts) for end in ends) == 2 or any(end.side or end.is_bare for end in ends)
        is_range = is_range and all(len(str(cell).split()) < 4 for cell in rest)
        lacks_figures = is_range and not is_comment(row[1]) and not is_footnote(row[1])
        lacks_figures = lacks_figures and (bool(rest) or all(_is_worded_like(end, openings) for end in ends))
        withheld = bool(rest) and all(map(is_withheld, rest))
        if row[0] in data or (lacks_figures and (withheld or any(has_neighbour(row, j, numbers, mark) for j in edges))):
            require_width(sheet, *row, layout.headings.width)
            blocks[-1].append(row)
        else:
            remarks += [row[0]] * bool(row[1])
            blocks.append([])
    sheet.skipped(remarks, "no figures")
    return _one_table(sheet, [block for block in blocks if block], edges, mark)


def _is_worded_like(label: Label, openings: Collection[str]) -> bool:
    """Whether a range starts as a band might, and not as "Page 1 of 2" does."""
    opening = plain(label.before)
    is_known = not opening or opening in openings or words.ABOVE.search(opening) or words.BELOW.search(opening)
    return len(label.amounts) != 2 or bool(is_known)


def _one_table(sheet: Sheet, blocks: list[list[Row]], edges: Sequence[int], mark: str) -> list[Row]:
    """Blocks that carry on from one another are one table. Of those that start again, running sums are left out."""
    tables: list[tuple[list[Row], list[tuple[Q | None, ...]]]] = []
    seen: set[tuple[Q | None, ...]] = set()
    for block in blocks:
        labels = [tuple(a.value(mark) for j in edges for a in read_label(cell_at(c, j)).amounts) for _, c in block]
        labels = [label for label in labels if label]
        if not tables or (len(labels) > 1 and seen.intersection(labels)):
            tables.append(([], []))
        tables[-1][0].extend(block)
        tables[-1][1].extend(labels)
        seen.update(labels)
    plain = [rows for rows, labels in tables if not _accumulates(labels)] or [rows for rows, _ in tables]
    if len(plain) > 1:
        choices = " or ".join(f"{rows[0][0]}:{rows[-1][0]}" for rows in plain[:6])
        raise InputError(f"it holds several tables of these bands; choose one with --rows {choices}")
    sheet.skipped([n for rows, _ in tables if rows is not plain[0] for n, _ in rows], "the same bands, accumulated")
    return plain[0] if plain else []


def _accumulates(labels: Sequence[tuple[Q | None, ...]]) -> bool:
    ranges = [label for label in labels if len(label) == 2]
    return len(labels) > 2 and (not ranges or (len(ranges) > 2 and len({label[0] for label in ranges}) == 1))


def agrees(stated: Q, found: Q, terms: int, play: Q | int = 0) -> bool:
    """Whether a total is the sum of so many figures, given that each was rounded in print, or by `play`."""
    unit = next((Q(1, 10**k) for k in range(7) if (stated * 10**k).q == (found * 10**k).q == 1), Q(0))
    return abs(stated - found) <= min(unit * terms / 2, abs(stated) / 100) + abs(stated) * _NOISE + play * (terms + 1)


def without_subtotals(sheet: Sheet, lines: Sequence[Line], count_of: Callable[[Line], Q | None]) -> list[Line]:
    """A row that spans several other bands is no band, if it has their sum or has no count at all."""
    ordered = sorted(lines, key=lambda line: (*line.order()[:2], line.upper is not None, -(line.upper or Q(0))))
    spanning = {id(outer) for outer, inner in pairwise(ordered) if _contains(outer, inner)}
    leaves = [line for line in ordered if id(line) not in spanning]
    starts = [line.order()[:2] for line in leaves]
    sums = [Q(0), *accumulate(count_of(line) or Q(0) for line in leaves)]
    skipped = defaultdict(list)
    for line in (line for line in ordered if id(line) in spanning):
        first, count = bisect_left(starts, line.order()[:2]), count_of(line)
        last = bisect_right(leaves, line.order()[2:], first, key=lambda leaf: leaf.order()[2:])
        if count is None:
            skipped["it has no count, and other bands cover it"].append(line.row[0])
        elif last - first > 1 and agrees(count, sums[last] - sums[first], last - first):
            skipped["a subtotal of the bands that it spans"].append(line.row[0])
    for why, numbers in skipped.items():
        sheet.skipped(sorted(numbers), why)
    gone = {number for numbers in skipped.values() for number in numbers}
    return sorted((line for line in lines if line.row[0] not in gone), key=Line.order)


def _contains(outer: Line, inner: Line) -> bool:
    """For two bands in the order of their lower edges."""
    within = outer.upper is None or (inner.upper is not None and inner.upper <= outer.upper)
    return within and not inner.is_point and outer.order() != inner.order()


def require_apart(lines: Sequence[Line]) -> None:
    for left, right in pairwise(lines):
        if left.upper is None or right.lower is None or right.lower < left.upper:
            in_file = sorted(lines, key=lambda line: line.row[0])
            again = next((line.row[0] for line in in_file[1:] if line.order() == in_file[0].order()), None)
            such_as = f", such as {in_file[0].row[0]}:{again - 1}" if again else ""
            raise InputError(
                f"{_shown(right)} overlaps {_shown(left)}; each amount must fall in one band. "
                f"If the file holds several tables, choose one with --rows{such_as}"
            )
    for line in lines:
        if line.lower is not None and line.upper is not None and line.lower > line.upper:
            raise InputError(f"{_shown(line)} is reversed; put the lower edge first, and write both in one unit")


def _shown(line: Line) -> str:
    return f"{line.name} ({short(line.lower, -1)} to {short(line.upper)})"


class Totals:
    """Tells whether a row adds up the bands: all of them, or those next to it."""

    def __init__(self, counts: Mapping[int, Q], play: Q) -> None:
        """`counts` are by row number."""
        self._numbers = sorted(counts)
        self._sums = [Q(0), *accumulate(counts[number] for number in self._numbers)]
        self._play = play

    @property
    def whole(self) -> Q:
        return self._sums[-1]

    def is_overall(self, stated: Q) -> bool:
        return agrees(stated, self.whole, len(self._numbers), self._play)

    def holds(self, number: int, stated: Q, named: bool, besides: Q) -> bool:
        """`besides` is the sum of the rows that are no bands, but that a total may take in."""
        if self.is_overall(stated) or agrees(stated, self.whole + besides, len(self._numbers), self._play):
            return True
        place = bisect_left(self._numbers, number)
        for way in (-1, 1) if named else (-1,):
            near = bisect_left(self._sums, self._sums[place] + way * stated)
            for k in range(max(near - 1, 0), min(near + 1, len(self._sums))):
                terms = way * (k - place)
                if terms > (not named) and agrees(stated, abs(self._sums[k] - self._sums[place]), terms, self._play):
                    return True
        return False


def is_called_total(row: Row, edges: Sequence[int]) -> bool:
    cells = [cell_at(row[1], j) for j in (0, *edges)]
    return any(words.TOTAL_WORD.search(str(cell)) for cell in cells) or all(cell == "" for cell in cells)


def rows_advice(lines: Sequence[Line]) -> str:
    return "--rows " + ranges_of(sorted({line.row[0] for line in lines if not line.implied}))


class OtherRows:
    """The rows that have figures but no edges. One that nothing explains adds a question to `asks`."""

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

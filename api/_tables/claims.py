"""A column of claims, and perhaps columns of their weights, their policy limits and their segments."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Floats, brief, short
from sharpbounds.lp.language.samples import at_limit

from . import words
from .amounts import Amounts
from .cells import Array, Cell, Row, cell_at, plain
from .headings import Choice, Headings, position, squeezed
from .numerals import Marks, is_missing, is_numeral
from .records import HEADER_WITHIN, are_units, is_comment, require_width, why_idle
from .sheets import NoSuchColumn, Options, Sheet, read_table
from .sums import Sums
from .units import notes_on_currencies, notes_on_titles

_PREAMBLE = 10  # rows of names and values that may stand above a header


class Claims(NamedTuple):
    values: Floats
    weights: Floats | None
    groups: tuple[Array, list[str]] | None  # a code for each claim, and the name of each code
    faults: dict[str, str]  # for each group that has a bad cell
    notes: list[str]  # the first says what was read
    limits: Floats | None = None  # of the policies; inf for none


def read_claims(
    path: PathLike, column: Choice, options: Options, by: Choice = None, weights: Choice = None, limits: Choice = None
) -> Claims:
    """With no column named, the file must have just one that holds numbers."""
    return read_table(path, options, lambda sheet: _ClaimsReader(sheet, options, column, weights, by, limits).claims())


class _ClaimsReader:
    def __init__(
        self, sheet: Sheet, options: Options, column: Choice, weights: Choice, by: Choice, limits: Choice
    ) -> None:
        self.sheet, self.options = sheet, options
        self.wanted = options.wanted(len(sheet))
        head = sheet.rows(HEADER_WITHIN)
        if not any(cells for _, cells in head) and len(sheet) <= HEADER_WITHIN:
            raise NoSuchColumn("it is empty, so it has no column of numbers")
        self.header = _header(
            head, [name for name in (column, weights, by, limits) if name is not None], position(column)
        )
        self.start = self.header[0] if self.header else 0
        self.headings = Headings([self.header] if self.header else [])
        self.weights, self.group, self.limits = (
            None if name is None else self.headings.find(name) for name in (weights, by, limits)
        )
        below = [cells for _, cells in head[self.start :] if any(map(is_numeral, cells)) and not is_comment(cells)]
        self.index = self._only_column(below) if column is None else self.headings.find(column)
        self.figures = [self.index] + ([] if self.weights is None else [self.weights])
        if self.weights == self.index:
            raise InputError("the amounts and the weights are one column; choose another with --column or --weights")
        if self.limits == self.index:
            raise InputError(
                "the amounts and the limits are one column; choose another with --column or --limit-column"
            )
        if self.group is not None and self.group >= sheet.grid.widths.max():
            raise NoSuchColumn(f"there is no column {brief(by)}; choose from {self._all_columns()}")
        sheet.require_computed(options, [*self.figures, self.group, self.limits])
        if self.header is None and options.rows is None:
            self._require_no_year_on_top(
                next((row for row in head if is_numeral(cell_at(row[1], self.index))), (0, []))
            )
        sheet.skipped([number for number, cells in head[: max(self.start - 1, 0)] if cells], "above the header")
        sheet.skipped(
            (np.flatnonzero(~self.wanted[self.start :]) + self.start + 1).tolist(), "not among the rows asked for"
        )
        sheet.notes += notes_on_titles(head[: max(self.start - 1, 0)], "the bounds are in the unit printed")
        if words.unit_in(self.headings.whole(self.index)):
            sheet.notes.append(f"{self.headings.shown(self.index)} speaks of a larger unit; the bounds are in it too")
        self.wanted[: self.start] = False
        self.faults: dict[str, str] = {}

    def _require_no_year_on_top(self, first: Row) -> None:
        number, cells = first
        if words.YEAR.fullmatch(str(cell_at(cells, self.index))) and not all(map(is_numeral, cells)):
            raise InputError(
                f"row {number} may be a header that names a year; "
                f"if so use --rows {number + 1}:, and if not --rows {number}:"
            )

    def _all_columns(self) -> str:
        return self.headings.listed(range(self.sheet.grid.widths.max()))

    def _only_column(self, rows: Sequence[list[Cell]]) -> int:
        numeric = [j for j, cell in enumerate(rows[0] if rows else []) if is_numeral(cell)]
        numeric = sorted({*numeric, *(j for j in range(self.headings.width) if _mostly_numbers(rows, j))})
        numeric = [j for j in numeric if j not in (self.weights, self.group, self.limits)]
        if len(numeric) > 1 and self.header and words.IDENTIFIER.fullmatch(plain(self.headings.whole(numeric[0]))):
            numeric = numeric[1:]
        if not numeric:
            raise NoSuchColumn("found no column of numbers")
        if len(numeric) > 1:
            rates = "".join(f"; if {name} weighs the rows, add --weights {name}" for name in self._rates()[:1])
            raise NoSuchColumn(
                f"several columns hold numbers; choose one with --column: {self.headings.listed(numeric)}{rates}"
            )
        return numeric[0]

    def _rates(self, besides: int | None = None) -> list[str]:
        """The columns that look like weights, if none was chosen."""
        columns = [j for j in range(self.headings.width) if j != besides and self.weights is None]
        return [self.headings.shown(j) for j in columns if words.WEIGHT.fullmatch(plain(self.headings.whole(j)))]

    def _caps(self) -> list[str]:
        """The columns that look like policy limits, if none was chosen."""
        columns = [j for j in range(self.headings.width) if j != self.index and self.limits is None]
        return [self.headings.shown(j) for j in columns if words.LIMIT.fullmatch(plain(self.headings.whole(j)))]

    def claims(self) -> Claims:
        sheet = self.sheet
        columns = [Amounts(sheet.grid.column(j), self.wanted) for j in self.figures]
        caps = [] if self.limits is None else [Amounts(sheet.grid.column(self.limits), self.wanted)]
        marks = Marks(sheet.delimiter if self.headings.width > 1 or not self.header else None)
        for column in [*columns, *caps]:
            marks.see(column.examples())
        if self.headings.width == 1 and sheet.delimiter == "," and all("," in cell for _, cell in marks.doubts):
            marks.delimiter = ","  # the commas were quoted
        mark = self.options.decimal or marks.usual(sheet.notes)
        sheet.notes += notes_on_currencies(columns[0].examples(), self.group is not None)
        values, *weights = (column.values(mark) for column in columns)
        has_amount = np.isfinite(values)
        self._drop_commented(has_amount)
        self._require_widths(has_amount)
        rows = np.flatnonzero(has_amount)
        if not len(rows):
            raise NoSuchColumn(f"{self.headings.shown(self.index)} holds no amounts; choose from {self._all_columns()}")
        totals = rows[Sums(sheet, rows, values[rows], self.figures, self.options.sums).find()]
        self.wanted[totals] = False
        good = has_amount if not weights else has_amount & np.isfinite(weights[0]) & (weights[0] >= 0)
        self._set_aside(np.flatnonzero(self.wanted & ~good), has_amount, int(rows[-1]) + 1)
        limits = self._limits(caps[0].values(mark), values) if caps else None
        sheet.skipped((totals + 1).tolist(), "a total")
        kept = np.flatnonzero(self.wanted)
        if not len(kept):
            raise InputError("no row has both an amount and a weight; check --column and --weights")
        if weights and self.group is None and not weights[0][kept].any():
            raise InputError("every weight is 0; choose another column with --weights")
        groups = None
        if self.group is not None:
            codes, names = sheet.grid.column(self.group).labels()
            groups = codes[kept], names
        found = Claims(values[kept], weights[0][kept] if weights else None, groups, self.faults, sheet.notes)
        found = found._replace(limits=None if limits is None else limits[kept])
        unused = [f"did not use {name} as weights; to do so, use --weights" for name in self._rates(self.index)]
        unused += [
            f"did not use {name} as policy limits; with --confidence, use --limit-column" for name in self._caps()
        ]
        return found._replace(notes=[self._summary(found), *sheet.notes, *unused])

    def _limits(self, limits: Floats, values: Floats) -> Floats:
        """With inf where a cell says that there is none. A blank may as well be a limit that nobody recorded."""
        assert self.limits is not None
        codes, labels = self.sheet.grid.column(self.limits).labels()
        unlimited = np.array([_says_no_limit(label) for label in labels])
        limits = np.where(unlimited[codes], np.inf, limits)
        missing = []
        for i in np.flatnonzero(
            self.wanted & np.isfinite(values) & ~(values <= limits) & ~at_limit(values, limits)
        ).tolist():
            cells = self.sheet.grid.row(i)
            cell = cell_at(cells, self.limits)
            if is_missing(cell) and self.options.skip_missing:
                self.wanted[i] = False
                missing.append(i + 1)
            else:
                self._refuse(i + 1, cells, cell, f"a limit of at least {short(values[i])}, or 'unlimited',")
        self.sheet.skipped(missing, "no limit")
        return limits

    def _drop_commented(self, has_amount: Array) -> None:
        """A comment can have a number after a comma."""
        first = self.sheet.grid.column(0)
        if self.index and len(first.data):
            hashed = np.flatnonzero(has_amount & (first.data.take(first.starts, mode="clip") == ord("#")))
            spaced = hashed[first.data.take(first.starts[hashed] + 1, mode="clip") == ord(" ")]
            has_amount[[i for i in spaced.tolist() if is_comment(self.sheet.grid.row(i))]] = False

    def _require_widths(self, has_amount: Array) -> None:
        widths, width = self.sheet.grid.widths, self.headings.width
        if self.sheet.delimiter is None or not width:
            return
        for j in range(width, widths[has_amount].max(initial=0)):
            extra = self.sheet.grid.column(j)
            for i in np.flatnonzero(has_amount & (extra.ends > extra.starts)).tolist():
                require_width(self.sheet, i + 1, self.sheet.grid.row(i), width)

    def _set_aside(self, rows: Array, has_amount: Array, last: int) -> None:
        """Skips or refuses each row that lacks a figure. One whose group is at fault stays, to keep its place."""
        skipped: dict[str, list[int]] = defaultdict(list)
        for i in rows.tolist():
            cells = self.sheet.grid.row(i)
            cell = cell_at(cells, self.weights if has_amount[i] else self.index)
            why = None if has_amount[i] else why_idle((i + 1, cells), self.header, last)
            if why is None and is_missing(cell):
                if any(words.TOTAL_LABEL.fullmatch(plain(label)) for label in cells[:1]) and not has_amount[i]:
                    why = "a total with no amount"
                elif self.options.skip_missing:
                    why = "no weight" if has_amount[i] else "no amount"
            if why is None:
                self._refuse(i + 1, cells, cell, "a weight of 0 or more" if has_amount[i] else "an amount")
                continue
            self.wanted[i] = False
            if cells or i < last:
                skipped[why].append(i + 1)
        for why, numbers in skipped.items():
            self.sheet.skipped(numbers, why)

    def _refuse(self, number: int, cells: list[Cell], cell: Cell, what: str) -> None:
        require_width(self.sheet, number, cells, self.headings.width)
        way_out = "--skip-missing" if is_missing(cell) else "--rows"
        fault = f"row {number} has {brief(cell)} where {what} should be; mend it, or leave it out with {way_out}"
        if is_numeral(cell) and self.options.decimal and re.search("[.,]", str(cell)):
            fault += ", or check --decimal"
        if self.group is None:
            raise InputError(fault)
        self.faults.setdefault(str(cell_at(cells, self.group)), fault)

    def _summary(self, claims: Claims) -> str:
        with np.errstate(all="ignore"):
            summary = f"read {len(claims.values):,} claims from {self.headings.shown(self.index)}"
            summary += f", which add up to {short(float(np.nansum(claims.values)))}"
            if claims.weights is not None and self.weights is not None:
                total = short(float(np.nansum(claims.weights)))
                summary += f", with weights from {self.headings.shown(self.weights)}, which add up to {total}"
            if claims.limits is not None and self.limits is not None:
                capped = int(at_limit(claims.values, claims.limits).sum())
                summary += f"; {capped:,} reached the limit in {self.headings.shown(self.limits)}"
        return summary


def _says_no_limit(label: str) -> bool:
    label = unicodedata.normalize("NFKC", label)
    return any(map(words.NO_LIMIT.fullmatch, (label, plain(label))))  # made plain, the infinity sign is nothing


def _mostly_numbers(rows: Sequence[list[Cell]], column: int) -> bool:
    return 2 * sum(is_numeral(cell_at(cells, column)) for cells in rows) > len(rows)


def _header(head: Sequence[Row], chosen: Sequence[str | int], index: int | None) -> Row | None:
    """The row that has the names chosen, or else the last row of words above the numbers."""
    filled = [row for row in head if row[1] and not is_comment(row[1])]
    if names := {squeezed(name) for name in chosen if isinstance(name, str) and squeezed(name)}:
        has_names = [names <= set(map(squeezed, cells)) for _, cells in filled] + [False]
        for i, (_, cells) in enumerate(filled):
            by_position = any(position(name) for name in names) and (i > 0 or len(min(names, key=len)) < 4)
            if (
                has_names[i]
                and not has_names[i + 1]
                and not (by_position and all(map(is_numeral, filter(None, cells))))
            ):
                return filled[i]
    numeric = [any(map(is_numeral, cells if index is None else cells[index : index + 1])) for _, cells in filled]
    first = numeric.index(True) if True in numeric else 0
    # A line such as "Year, 2024" above the header: words stand again in the column of its number.
    for i in range(first + 1, min(first + _PREAMBLE, len(filled) - 1)):
        if (
            not numeric[i]
            and numeric[i + 1]
            and _heads(filled[i][1], filled[i + 1][1])
            and filled[i][0] > filled[i - 1][0] + 1
        ):
            first = i + 1
    columns = [j for j, cell in enumerate(filled[first][1]) if is_numeral(cell)] if filled else []
    columns = columns if index is None else [index]
    for k in reversed(range(first)):
        cells = filled[k][1]
        # A row whose amount is missing or mistyped, or a row of units, lies under the header.
        is_faulty = all(is_missing(cell_at(cells, j)) for j in columns)
        is_faulty |= k > 0 and (are_units(cells) or any(re.match(r"\W?[0-9]", str(cell_at(cells, j))) for j in columns))
        if not is_faulty:
            return filled[k]
    return None


def _heads(cells: Sequence[Cell], below: Sequence[Cell]) -> bool:
    return len(cells) >= len(below) > 1 and not any(map(is_missing, cells))

"""A column of claims, and perhaps a column that says whose each is."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Floats, brief, short

from . import numerals
from .records import HEADER_WITHIN, body, is_remark, require_width
from .sheets import (
    Cell,
    NoSuchColumn,
    Options,
    Row,
    Sheet,
    cell_at,
    column_index,
    is_total,
    position,
    read_table,
)

_LARGE = 1 << 20  # characters, from which a tidy file is worth handing to pandas


class Claims(NamedTuple):
    values: Floats
    groups: list[str]
    faults: dict[str, str]  # for each group that has a bad cell
    notes: list[str]


def read_claims(path: PathLike, column: str | int | None, options: Options, by: str | int | None = None) -> Claims:
    """With no column named, the file must have just one that holds numbers."""

    def read(sheet: Sheet) -> Claims:
        head = sheet.rows(HEADER_WITHIN)
        start, index = _locate(head, column)
        header = head[start - 1][1] if start else []
        group = None if by is None else column_index(header, by)
        if by is not None and group is None:
            raise InputError(f"there is no column {brief(by)}; {nearest(str(by), map(str, header))}")
        tidy = _read_tidy(sheet, head, start, index, group, options) if len(sheet.text) > _LARGE else None
        return tidy or _read(sheet, start, index, group, options)

    return read_table(path, options, read)


def _locate(head: Sequence[Row], column: str | int | None) -> tuple[int, int]:
    """The index of the first row under the header, and that of the column."""
    index = position(column)
    if column is not None:
        for i, (_, cells) in enumerate(head):
            if not any(map(numerals.is_numeral, cells)) or index is None:
                found = column_index(cells, column)
                below = next((cell_at(row, found) for _, row in head[i + 1 :] if row), "")
                if (
                    found is not None
                    and index is None
                    and not (isinstance(below, str) and column_index([below], column) == 0)
                ):
                    return i + 1, found
    for i, (_, cells) in enumerate(head):
        numeric = [j for j, cell in enumerate(cells) if numerals.is_numeral(cell)]
        if numeric and (index is None or index in numeric):
            start = max((k + 1 for k in range(i) if head[k][1]), default=0)
            names = [str(cell) for cell in head[start - 1][1]] if start else []
            if column is not None and index is None:
                raise NoSuchColumn(
                    f"there is no column {brief(column)}; "
                    + (nearest(str(column), names) if names else "choose one by position")
                )
            if index is None and len(numeric) > 1:
                raise NoSuchColumn(
                    f"several columns hold numbers; choose one with --column: {', '.join(names) or 'a position'}"
                )
            index = numeric[0] if index is None else index
            while (
                start and numerals.is_missing(cell_at(head[start - 1][1], index)) and not is_remark(head[start - 1][1])
            ):
                start -= 1  # that was a row with no amount, and not the header
            return start, index
    raise NoSuchColumn("found no column of numbers" + ("" if column is None else f" called {brief(column)}"))


def _read(sheet: Sheet, start: int, index: int, group: int | None, options: Options) -> Claims:
    rows = sheet.rows()
    header = rows[start - 1][1] if start else []
    kept = body(sheet, rows, start, options, lambda cells: numerals.is_numeral(cell_at(cells, index)))
    mark = numerals.decimal_mark([[(n, cell_at(cells, index)) for n, cells in kept]], sheet.delimiter, options.decimal)
    values: list[float] = []
    faults: dict[str, str] = {}
    groups, missing = [], []
    since = 0  # the last subtotal
    for number, cells in kept:
        cell, owner = cell_at(cells, index), str(cell_at(cells, group))
        value, final = numerals.read(cell, mark), number == kept[-1][0]
        labelled = any(is_total(c) and len(str(c)) < 20 for j, c in enumerate(cells) if j != index)
        alone = final and len(header) > 1 and sum(c != "" for c in cells) == 1
        if value is not None and (labelled or alone) and values:
            # Each amount that was summed may have been rounded in print, to the places of the total.
            slack = 10.0 ** min(int(value.as_tuple().exponent), 0) * math.sqrt(len(values)) / 2
            sums = (math.fsum(values[since:]), math.fsum(values))
            if any(abs(float(value) - total) <= min(slack, abs(total) / 1000) + 1e-9 * abs(total) for total in sums):
                sheet.skipped([number], "a total, which agrees with the rows above it")
                since = len(values)
                continue
        if any(
            re.fullmatch(r"(grand |sub ?-?)?(totals?|sum|average|mean|count):?", str(c), re.IGNORECASE)
            for c in cells[:1] + cells[max(index - 1, 0) : index]
        ) and (final or value is None or number >= kept[-min(3, len(kept))][0]):
            if value is not None:
                raise InputError(
                    f"row {number} looks like a summary, but {brief(cell)} is not the sum of the rows above, "
                    f"{short(math.fsum(values))}; mend it, or leave it out with --rows"
                )
            if numerals.is_missing(cell):
                sheet.skipped([number], "a total with no amount")
                continue
        require_width(sheet, number, cells, header)
        if value is None and options.skip_missing and numerals.is_missing(cell):
            missing.append(number)
            continue
        if value is None or not math.isfinite(value):
            way_out = "--skip-missing" if numerals.is_missing(cell) else "--rows"
            fault = f"row {number} has {brief(cell)} where an amount should be; mend it, or leave it out with {way_out}"
            if group is None:
                raise InputError(fault)
            faults.setdefault(owner, fault)
        values.append(0.0 if value is None else float(value))
        groups.append(owner)
    sheet.skipped(missing, "no amount")
    if not values:
        raise NoSuchColumn("the column holds no amounts")
    if (
        len(header) < 2
        and len(values) > 3
        and values[-1]
        and math.isclose(values[-1], math.fsum(values[:-1]), rel_tol=1e-9)
    ):
        sheet.notes.append(
            f"row {kept[-1][0]} equals the sum of the others, and was kept; if it is a total, use --rows"
        )
    return Claims(np.array(values), groups if group is not None else [], faults, sheet.notes)


def _read_tidy(
    sheet: Sheet, head: Sequence[Row], start: int, index: int, group: int | None, options: Options
) -> Claims | None:
    """A large file with nothing but plain numbers in the column. Anything else is left to the careful reader."""
    import pandas as pd

    cells: list[tuple[int, Cell]] = [(number, cell_at(row, index)) for number, row in head[start:]]
    lines = re.match(rf'(?:[^"\r\n]*(?:"[^"\r\n]*"[^"\r\n]*)*\r?\n){{{start}}}', sheet.text)
    width = len(head[start - 1][1]) if start else len(head[0][1])
    if options.rows is not None or lines is None or max(len(row) for _, row in head[start:]) > width:
        return None
    try:
        mark = numerals.decimal_mark([cells], sheet.delimiter, options.decimal)
    except InputError:
        return None
    data = sheet.text[lines.end() :].encode()
    unproved = sheet.delimiter == ";" and not options.decimal and all(str(cell).isdigit() for _, cell in cells)
    if unproved or any(word in data for word in (b"otal", b"OTAL")):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = pd.read_csv(
                io.BytesIO(data), sep=sheet.delimiter, decimal=mark, header=None, skip_blank_lines=False,
                na_filter=False,
                dtype={index: float} | ({} if group is None else {group: str}),
            )  # fmt: skip
    except ValueError:
        return None
    values = frame[index].to_numpy()
    ending = [cell for row in frame.tail(3).to_numpy().tolist() for cell in row]
    if not np.isfinite(values).all() or any(
        cell == "" or re.match("(?i)sum|all|average|mean|count", str(cell)) for cell in ending
    ):
        return None
    sheet.skipped([number for number, row in head[: max(start - 1, 0)] if row], "above the header")
    return Claims(values, [] if group is None else frame[group].str.strip().tolist(), {}, sheet.notes)

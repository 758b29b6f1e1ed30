"""A table with one segment in each row, as records of plain values."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike

from . import numerals
from .cells import Row, cell_at, plain
from .records import HEADER_WITHIN, is_comment, require_width, why_idle
from .sheets import NoSuchColumn, Options, Sheet, read_table

_ALIASES = {
    "name": "segment",
    "id": "segment",
    "std": "sd",
    "standard deviation": "sd",
    "facts": "fact",
    "skew": "skewness",
}
NUMBERS = re.compile(r"start|stop|step|low|high|mean|sd|variance|skewness|kurtosis|m[1-9][0-9]?")
WORDS = ("segment", "support", "moments", "fact")


def field_of(header: Any) -> str | None:
    name = _ALIASES.get(plain(header), plain(header))
    return name if name in WORDS or NUMBERS.fullmatch(name) else None


def fields_of(header: list[Any]) -> tuple[dict[str, int], list[str]]:
    """The column of each field, and notes. The first column names the segment if no other does."""
    names = [field_of(cell) for cell in header]
    if "segment" not in names and names and names[0] is None:
        names[0] = "segment"
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"two columns give the {name}; remove one")
    unused = [str(cell) for cell, name in zip(header, names) if name is None and cell != ""]
    return {name: i for i, name in enumerate(names) if name}, [f"did not use the columns {', '.join(unused)}"] * bool(
        unused
    )


def read_segments(path: PathLike, options: Options) -> tuple[list[dict[str, Any]], list[str]]:
    return read_table(path, options, lambda sheet: _read(sheet, options))


def _read(sheet: Sheet, options: Options) -> tuple[list[dict[str, Any]], list[str]]:
    header = next((row for row in sheet.rows(HEADER_WITHIN) if _is_header(row)), None)
    if header is None:
        raise NoSuchColumn("found no column mean, m1, moments or fact; for raw claims, give --by and --column")
    fields, notes = fields_of(header[1])
    sheet.require_computed(options, fields.values())
    kept = _body(sheet, header, options)
    if not kept:
        raise InputError("there is no segment under the header; add a row for each, or check --rows")
    marks = numerals.Marks(sheet.delimiter)
    for name in fields.keys() - set(WORDS):
        marks.see((number, cell_at(cells, fields[name])) for number, cells in kept)
    mark = options.decimal or marks.usual(notes)
    records = []
    for number, cells in kept:
        record: dict[str, Any] = {name: cell_at(cells, i) for name, i in fields.items()}
        for name in record.keys() - set(WORDS):
            value = numerals.read(record[name], mark)
            record[name] = record[name] if value is None else value
        try:
            require_width(sheet, number, cells, len(header[1]))
        except InputError as error:
            record["error"] = str(error)
        records.append({"segment": f"row {number}"} | record)
    return records, [f"read {len(records):,} segments, with the columns {', '.join(fields)}", *sheet.notes, *notes]


def _is_header(row: Row) -> bool:
    return not is_comment(row[1]) and not {"mean", "m1", "moments", "fact"}.isdisjoint(map(field_of, row[1]))


def _body(sheet: Sheet, header: Row, options: Options) -> list[Row]:
    """The rows under the header that were asked for, less empty ones and remarks. Each skip is noted."""
    rows, wanted = sheet.rows(), options.wanted(len(sheet))
    last = max((number for number, cells in rows if sum(cell != "" for cell in cells) > 1), default=0)
    kept, skipped = [], defaultdict(list)
    for number, cells in rows:
        if number < header[0]:
            why = "above the header"
        elif not wanted[number - 1]:
            why = "not among the rows asked for"
        else:
            why = why_idle((number, cells), header, last) or ""
        if number > header[0] and not why:
            kept.append((number, cells))
        elif number != header[0] and (cells or header[0] < number < last):
            skipped[why].append(number)
    for why, numbers in skipped.items():
        sheet.skipped(numbers, why)
    return kept

"""A table with one segment in each row, as records of plain values."""

from __future__ import annotations

import re
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike

from . import numerals
from .records import HEADER_WITHIN, body, require_width
from .sheets import NoSuchColumn, Options, Sheet, cell_at, plain, read_table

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
    def read(sheet: Sheet) -> tuple[list[dict[str, Any]], list[str]]:
        rows = sheet.rows()
        start = next(
            (
                i + 1
                for i, (_, cells) in enumerate(rows[:HEADER_WITHIN])
                if {"mean", "m1", "moments", "fact"} & set(map(field_of, cells))
            ),
            0,
        )
        if not start:
            raise NoSuchColumn("found no column mean, m1, moments or fact; for raw claims, give --by and --column")
        header = rows[start - 1][1]
        fields, notes = fields_of(header)
        numeric = [i for name, i in fields.items() if name not in WORDS]
        kept = body(
            sheet,
            rows,
            start,
            options,
            lambda cells: sum(c != "" for c in cells) > 1 and not any(field_of(c) == "mean" for c in cells),
        )
        mark = numerals.decimal_mark(
            [[(n, cell_at(cells, i)) for n, cells in kept] for i in numeric], sheet.delimiter, options.decimal
        )
        records = []
        for number, cells in kept:
            record: dict[str, Any] = {name: cell_at(cells, i) for name, i in fields.items()}
            for name in record.keys() - set(WORDS):
                value = numerals.read(record[name], mark)
                record[name] = record[name] if value is None else value
            try:
                require_width(sheet, number, cells, header)
            except InputError as error:
                record["error"] = str(error)
            records.append({"segment": f"row {number}"} | record)
        return records, sheet.notes + notes

    return read_table(path, options, read)

"""Writes a table as CSV, TSV, JSON or xlsx, whole or not at all, and never lets text become a formula."""

from __future__ import annotations

import codecs
import csv
import json
import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike, replacing

_NOT_WRITTEN = (
    ".xls",
    ".xlsm",
    ".xlsb",
    ".ods",
    ".gz",
    ".zip",
    ".parquet",
    ".feather",
    ".html",
    ".pdf",
    ".png",
    ".svg",
)
_FORMULA_STARTS = ("=", "+", "-", "@")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_XLSX_ROWS = 2**20 - 1  # under the header
_MOST_CELL_TEXT = 32_000  # characters: a cell is cut off at 32,767


def write_table(table: Table, path: PathLike, strict_json: bool = False, about: Sequence[tuple[str, str]] = ()) -> None:
    """In the format of the path's ending, and as CSV if that says nothing. The path "-" is standard output.

    A workbook gets a second sheet for `about`: the name and the text of each thing that the table rests on.
    """
    kind = kind_of(path)
    if path == "-":
        return print_csv(table)
    with replacing(path) as scratch:
        if kind == ".xlsx":
            return _write_xlsx(table, about, scratch)
        with scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            if kind == ".json":
                print(json_text(records(table), strict_json), file=file)
            else:
                write_csv(table, file, "\t" if kind == ".tsv" else ",")


def require_writable(path: PathLike) -> None:
    """To be called before the work, not after it."""
    kind_of(path)
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise InputError(f"cannot write {path}: its folder does not exist")


def kind_of(path: PathLike) -> str:
    kind = Path(path).suffix.lower()
    if kind in _NOT_WRITTEN:
        raise InputError(f"cannot write a table as {kind}; use .csv, .tsv, .json or .xlsx")
    return kind


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table.columns, row)) for row in zip(*table.columns.values())]


def json_text(content: Any, strict: bool = False) -> str:
    """JSON has no word for infinity. Many readers take the number 1e999 as one; `strict` ones get "Infinity"."""
    token = "Infinity" if strict else uuid.uuid4().hex

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return plain(value.tolist())
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else "-" * (value < 0) + token
        return value

    text = json.dumps(plain(content), indent=1)
    return text if strict else text.replace(f'"{token}"', "1e999").replace(f'"-{token}"', "-1e999")


def _write_xlsx(table: Table, about: Sequence[tuple[str, str]], path: Path) -> None:
    import openpyxl

    if any(len(column) > _MOST_XLSX_ROWS for column in table.columns.values()):
        raise InputError(f"a sheet holds at most {_MOST_XLSX_ROWS:,} rows; write the table as .csv")
    book = openpyxl.Workbook()
    _fill(book.worksheets[0], _rows(table, str))
    if about:
        sheet = book.create_sheet("About")
        sheet.column_dimensions["B"].width = 100
        rows = (
            [f"{name}, continued" if start else name, words[start : start + _MOST_CELL_TEXT]]
            for name, words in about
            for start in range(0, len(words), _MOST_CELL_TEXT)
        )
        _fill(sheet, rows)
    book.save(path)


def _fill(sheet: Any, rows: Iterator[list[Any]]) -> None:
    """Each cell is told its type, since openpyxl would take =1+1 for a formula and #N/A for an error."""
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            if isinstance(value, str):
                cell = sheet.cell(i, j, _NOT_IN_XML.sub(" ", value))
                cell.data_type = "s"
                if value.lstrip().startswith((*_FORMULA_STARTS, "#")):
                    cell.quotePrefix = True  # it stays text when someone edits it
            elif isinstance(value, float):  # as text, since openpyxl keeps 16 digits of a float, and a bound needs 17
                sheet.cell(i, j, repr(value)).data_type = "n" if math.isfinite(value) else "s"
            else:
                sheet.cell(i, j, value)


def print_csv(table: Table) -> None:
    """In UTF-8, as in a file, since the encoding of standard output may lack the letters of a name."""
    if not hasattr(sys.stdout, "buffer"):  # it holds text, as in a notebook
        return write_csv(table, sys.stdout)
    sys.stdout.flush()
    write_csv(table, codecs.getwriter("utf-8")(sys.stdout.buffer, "backslashreplace"))


def write_csv(table: Table, file: IO[str] | codecs.StreamWriter, delimiter: str = ",") -> None:
    csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(_rows(table, _defused))


def _rows(table: Table, written: Callable[[str], str]) -> Iterator[list[Any]]:
    def cell(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str):
            return written(value)
        return None if isinstance(value, float) and math.isnan(value) else value

    yield [cell(name) for name in table.columns]
    for row in zip(*table.columns.values()):
        yield [cell(value) for value in row]


def _defused(text: str) -> str:
    """CSV has no types, so only an apostrophe keeps a spreadsheet from running text as a formula."""
    words = re.sub(r"[\x00-\x1f]", " ", text)
    return "'" + words if words.lstrip().startswith(_FORMULA_STARTS) else words

"""Writes a table as CSV, TSV, JSON or xlsx, whole or not at all, and never lets text become a formula."""

from __future__ import annotations

import csv
import json
import math
import os
import re
import sys
import uuid
from collections.abc import Iterator, Sequence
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
_MOST_XLSX_ROWS = 2**20 - 1  # under the header
_MOST_CELL_TEXT = 32_000  # characters: a cell is cut off at 32,767


def write_table(table: Table, path: PathLike, strict_json: bool = False, about: Sequence[tuple[str, str]] = ()) -> None:
    """In the format of the path's ending, and as CSV if that says nothing. The path "-" is standard output.

    A workbook gets a second sheet for `about`: the name and the text of each thing that the table rests on.
    """
    kind = kind_of(path)
    if path == "-":
        return write_csv(table, sys.stdout)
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
    for i, row in enumerate(_rows(table), 1):
        for j, value in enumerate(row, 1):
            cell = book.worksheets[0].cell(i, j, repr(value) if isinstance(value, float) else value)
            if isinstance(value, float) and math.isfinite(value):
                cell.data_type = "n"  # as text, since openpyxl keeps 16 digits of a float, and a bound needs 17
    if about:
        sheet = book.create_sheet("About")
        sheet.column_dimensions["B"].width = 100
        for name, words in about:
            for start in range(0, len(words), _MOST_CELL_TEXT):
                sheet.append([name if not start else f"{name}, continued", _safe(words[start:][:_MOST_CELL_TEXT])])
    book.save(path)


def write_csv(table: Table, file: IO[str], delimiter: str = ",") -> None:
    csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(_rows(table))


def _rows(table: Table) -> Iterator[list[Any]]:
    yield [_safe(name) for name in table.columns]
    for row in zip(*table.columns.values()):
        yield [_safe(value) for value in row]


def _safe(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        words = re.sub(r"[\x00-\x1f]", " ", value)
        return "'" + words if words.lstrip().startswith(("=", "+", "-", "@")) else words
    return None if isinstance(value, float) and math.isnan(value) else value

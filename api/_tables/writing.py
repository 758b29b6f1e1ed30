"""Writes a table as CSV, TSV or xlsx, whole or not at all, and never lets text become a formula."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.files import PathLike, replacing


def write_table(table: Table, path: PathLike) -> None:
    with replacing(path) as scratch:
        kind = scratch.suffix.lower()
        if kind != ".xlsx":
            with scratch.open("w", newline="", encoding="utf-8") as file:
                write_csv(table, file, "\t" if kind == ".tsv" else ",")
            return
        import openpyxl

        book = openpyxl.Workbook()
        for row in _rows(table):
            book.worksheets[0].append([str(v) if isinstance(v, float) and math.isinf(v) else v for v in row])
        book.save(scratch)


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

"""The sheets of an xlsx, xls or ods workbook."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import brief

from .cells import MAX_CELLS, MAX_MEGABYTES, Cell, CellColumn, cell_of, trimmed

Place = tuple[int, int]  # a row and a column, from 0
UNCOMPUTED = "=?"  # stands for a formula with no stored value
_FILLED = re.compile(rb'<(?:\w+:)?c\b([^>]*?\br="([A-Z]+)([0-9]+)"[^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")


class Page:
    """One sheet's values."""

    def __init__(self, values: list[list[Any]]) -> None:
        self._values = values
        self.widths = np.array([len(row) for row in values], np.intp)

    def row(self, index: int) -> list[Cell]:
        return trimmed([cell_of(value) for value in self._values[index]])

    def column(self, index: int) -> CellColumn:
        values = [row[index] if index < len(row) else "" for row in self._values]
        stored = np.array([value if type(value) in (float, int) else math.nan for value in values], float)
        texts = [b"" if type(value) in (float, int) else str(value).encode(errors="replace") for value in values]
        lengths = np.array([len(text) for text in texts], np.intp)
        ends = np.cumsum(lengths)
        return CellColumn(np.frombuffer(b"".join(texts), np.uint8), ends - lengths, ends, stored)


class Workbook:
    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        with _reading():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            if self._archive and sum(item.file_size for item in self._archive.infolist()) > MAX_MEGABYTES << 20:
                raise InputError(f"it unpacks to more than {MAX_MEGABYTES} MB; split it")
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.titles = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def page(self, title: str) -> tuple[Page, list[Place]]:
        """The sheet, and where it has formulas with no stored value."""
        with _reading():
            unread, merged = self._unread(title)
            sheet = self._book.get_sheet_by_name(title)
            values: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            merged += sheet.merged_cell_ranges or []
        for (row, column), words in unread.items():
            values += [[] for _ in range(row + 1 - len(values))]
            values[row] += [""] * (column + 1 - len(values[row]))
            values[row][column] = words
        for (top, left), (bottom, _) in merged:  # a label holds for each row that it spans, but an amount is one
            spanned = [row for row in values[top : bottom + 1] if left < len(row)]
            for cells in spanned[1:]:
                if isinstance(spanned[0][left], str) and (left == 0 or re.search(r"[^\W\d]{2}", spanned[0][left])):
                    cells[left] = spanned[0][left]
        return Page(values), [place for place, words in unread.items() if words == UNCOMPUTED]

    def _unread(self, title: str) -> tuple[dict[Place, str], list[tuple[Place, Place]]]:
        """What calamine leaves out: errors and formulas with no value, which it gives as blanks, and merges in ods."""
        names = self._archive.namelist() if self._archive else []
        if self._archive and "content.xml" in names:
            return _unread_in_ods(self._archive.read("content.xml"), title)
        if not self._archive or "xl/workbook.xml" not in names:
            return {}, []
        index = self._archive.read("xl/workbook.xml")
        sheet = next(
            node for node in ElementTree.fromstring(index).iterfind(".//{*}sheet") if node.get("name") == title
        )
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == _attributes(sheet)["id"])
        content = self._archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        _require_compact(content)
        return _unread_in_xlsx(content, b'fullCalcOnLoad="1"' in index), []


def address(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{place[0] + 1}"


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the zip and XML parsers raise many kinds, and a panic in Rust is no Exception
        raise InputError(
            f"it is damaged, encrypted or no workbook ({brief(str(error))}); save it again as .xlsx or .csv"
        ) from None


def _column_of(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _require_compact(content: bytes) -> None:
    """A sheet is read as one rectangle, so a stray cell far from the rest could take all memory."""
    if wide := set(re.findall(rb' r="([A-Z]{2,3})[0-9]+"[^>]*(?<!/)>', content)):
        last = max(map(int, re.findall(rb' r="[A-Z]+([0-9]+)"[^>]*(?<!/)>', content)))
        if last * max(map(_column_of, wide)) > MAX_CELLS:
            raise InputError(f"it spans more than {MAX_CELLS:,} cells; clear those far from the table, or split it")


def _unread_in_xlsx(content: bytes, stale: bool) -> dict[Place, str]:
    if b' t="e"' not in content and not _FORMULA.search(content):
        return {}
    unread, zeros, computed = {}, [], False
    for attributes, letters, number, inner in _FILLED.findall(content):
        if b't="e"' in attributes or _FORMULA.search(inner):
            place, value = (int(number) - 1, _column_of(letters)), _VALUE.search(inner)
            if value and b't="e"' in attributes:
                unread[place] = value[1].decode()
            elif value and value[1] == b"0":
                zeros.append(place)
            elif value or b't="str"' in attributes:
                computed = True
            else:
                unread[place] = UNCOMPUTED
    # Some writers store 0 for every formula, and ask the spreadsheet to compute them when it opens the file.
    return unread | dict.fromkeys(zeros if stale and not computed else [], UNCOMPUTED)


def _attributes(node: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in node.attrib.items()}


def _unread_in_ods(content: bytes, title: str) -> tuple[dict[Place, str], list[tuple[Place, Place]]]:
    unread: dict[Place, str] = {}
    merged: list[tuple[Place, Place]] = []
    if b":formula=" not in content and b"rows-spanned" not in content:
        return unread, merged
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    row = 0
    for line in next(table for table in tables if _attributes(table).get("name") == title).iterfind(".//{*}table-row"):
        column = 0
        for cell in line:
            stated = _attributes(cell)
            if "formula" in stated and stated.get("value-type") == "error":
                unread[row, column] = "".join(cell.itertext())
            elif "formula" in stated and not len(cell) and not any(name.endswith("value") for name in stated):
                unread[row, column] = UNCOMPUTED
            if (spanned := int(stated.get("number-rows-spanned", 1))) > 1:
                merged.append(((row, column), (row + spanned - 1, column)))
            column += int(stated.get("number-columns-repeated", 1))
        row += int(_attributes(line).get("number-rows-repeated", 1))
    if any((row + 1) * (column + 1) > MAX_CELLS for row, column in unread):
        raise InputError(f"it spans more than {MAX_CELLS:,} cells; clear those far from the table, or split it")
    return unread, merged

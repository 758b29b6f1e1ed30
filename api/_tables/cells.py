"""Cells, rows and the grid that every kind of file becomes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sharpbounds.lp.base.numbers import Floats

Cell = str | float  # a workbook's numbers need no reading
Row = tuple[int, list[Cell]]  # numbered from 1, as in a spreadsheet
Array = NDArray[Any]
MAX_MEGABYTES, MAX_CELLS = 500, 50_000_000
# Invisible marks go, and full-width digits and punctuation become plain.
_PLAIN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {c: c - 0xFEE0 for c in range(0xFF0B, 0xFF1A)}
_MOST_PADDING = 3  # bytes: two quotes and a space
_MOST_RANGES = 8  # in a message


class CellColumn(NamedTuple):
    """A whole column, with no object for each cell: where its UTF-8 text lies in `data`."""

    data: Array
    starts: Array
    ends: Array
    stored: Floats | None = None  # the numbers that a workbook holds as such, and NaN elsewhere
    quoted: bool = False  # whether the text is as CSV writes it

    def by_length(self) -> Iterator[tuple[Array, Array]]:
        """The rows whose cells have one length, and their bytes as a matrix. Empty cells are left out."""
        lengths = self.ends - self.starts
        order = np.argsort(lengths.astype(np.uint8) if lengths.max(initial=0) < 256 else lengths, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
            if len(rows) and (length := int(lengths[rows[0]])):
                windows = np.ndarray(len(self.data) - length + 1, f"V{length}", self.data, strides=(1,))
                yield rows, windows[self.starts[rows]].view(np.uint8).reshape(-1, length)

    def text(self, raw: bytes) -> str:
        return cleaned(unquoted(raw.decode()) if self.quoted else raw.decode())

    def has(self, label: str) -> Array:
        """Whether each cell is this text."""
        extra = self.ends - self.starts - len(label.encode())
        codes, names = self._replace(
            ends=np.where((extra >= 0) & (extra <= _MOST_PADDING), self.ends, self.starts)
        ).labels()
        result: Array = codes == (names.index(label) if label in names else -1)
        return result

    def labels(self) -> tuple[Array, list[str]]:
        """A code for each row, and the text of each code."""
        codes, names = np.zeros(len(self.starts), np.intp), {"": 0}
        for rows, matrix in self.by_length():
            places, kinds = distinct(matrix)
            codes[rows] = np.array([names.setdefault(self.text(raw), len(names)) for raw in kinds])[places]
        if self.stored is not None:
            rows = np.flatnonzero(~np.isnan(self.stored))
            codes[rows] = [names.setdefault(str(cell_of(x)), len(names)) for x in self.stored[rows].tolist()]
        return codes, list(names)


class CellGrid(Protocol):
    """Rows are indexed from 0 here."""

    widths: Array  # of each row, counting empty cells

    def row(self, index: int) -> list[Cell]:
        """Less the empty cells at its end."""

    def column(self, index: int) -> CellColumn: ...


def distinct(matrix: Array) -> tuple[Array, list[bytes]]:
    """For each row of bytes its place among the distinct rows, and those."""
    items = matrix.view(f"S{matrix.shape[1]}").ravel()
    if (data := matrix.tobytes()) == data[: matrix.shape[1]] * len(matrix):
        return np.zeros(len(items), np.intp), [bytes(items[0])]
    places, kinds, left = np.zeros(len(items), np.intp), list[bytes](), np.arange(len(items))
    while len(items):  # a few kinds usually make up most rows, and a comparison is far quicker than a dictionary
        kinds.append(bytes(items[0]))
        other = items != items[0]
        left, items = left[other], items[other]
        places[left] = len(kinds)
        if len(kinds) > 2 and 10 * len(items) > 9 * len(other):
            break
    rest = items.tolist()
    found = {item: i for i, item in enumerate(dict.fromkeys(rest), len(kinds))}
    places[left] = np.fromiter(map(found.__getitem__, rest), np.intp, len(rest))
    return places, [*kinds, *found]


def unquoted(words: str) -> str:
    words = words.strip(" ")
    return words[1:-1].replace('""', '"') if words.startswith('"') else words


def cleaned(words: str) -> str:
    return (words if words.isascii() else unicodedata.normalize("NFC", words.translate(_PLAIN))).strip()


def cell_of(value: Any) -> Cell:
    if isinstance(value, str):
        return cleaned(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return int(value) if abs(value) < 2**53 and value == int(value) else value
    return "" if value is None else str(value)


def trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def cell_at(row: Sequence[Cell], column: int | None) -> Cell:
    return row[column] if column is not None and column < len(row) else ""


def plain(cell: Cell) -> str:
    """A heading without its case, punctuation and spacing."""
    return " ".join(re.sub(r"[\W_]+", " ", str(cell).replace("#", " number ")).casefold().split())


def ranges_of(numbers: Iterable[int]) -> str:
    """Increasing row numbers as --rows takes them."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}:{run[-1]}" for run in runs[:_MOST_RANGES]) + ",..." * (len(runs) > _MOST_RANGES)

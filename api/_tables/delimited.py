"""CSV and its kin, cut into cells by whole-array steps, so that one reader serves files of every size."""

from __future__ import annotations

import csv
import io
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np

from sharpbounds.lp.base.errors import InputError

from .cells import MAX_CELLS, Array, Cell, CellColumn, cleaned, trimmed, unquoted

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_SNIFFED = 65536  # characters, from which the delimiter is told
_MOST_PADDING = 200  # spaces between a quote and its delimiter


class Delimited:
    def __init__(self, text: str) -> None:
        if "\0" in text:
            raise InputError("it is not a text file; save it as .csv or .xlsx")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if stated := re.match(r'"?sep=([!#-~\t])"?\n', text):  # Excel's hint is not a row
            text = text[stated.end() :]
        self.delimiter = stated[1] if stated else _delimiter(text[:_SNIFFED])
        # With a newline at each end, every cell lies between two marks.
        self._bytes = b"".join([b"\n", text.encode(errors="replace"), b"" if text.endswith("\n") else b"\n"])
        data = self._data = np.frombuffer(self._bytes, np.uint8)
        is_mark = (data == _NEWLINE) | (data == ord(self.delimiter))
        if np.count_nonzero(is_mark) > MAX_CELLS:
            raise InputError(f"it has more than {MAX_CELLS:,} cells; split it")
        quotes, fault = self._quotes() if '"' in text else (np.zeros(0, np.intp), None)
        marks = hidden = np.flatnonzero(is_mark)
        if len(quotes):
            inside = np.zeros(len(data), bool)
            inside[quotes] = True
            inside = np.logical_xor.accumulate(inside)[marks]
            marks, hidden = marks[~inside], marks[inside]
        self._marks = marks
        self._firsts = np.flatnonzero(data[marks] == _NEWLINE)  # the mark before each row
        self.widths = np.diff(self._firsts)
        if fault is not None:
            raise InputError(f"row {self._row_at(fault)} is not valid CSV: a quote is not closed there; mend it")
        if len(quotes):
            self._require_no_rows_within(quotes, hidden[data[hidden] == _NEWLINE])

    def row(self, index: int) -> list[Cell]:
        marks = self._marks[self._firsts[index] : self._firsts[index + 1] + 1].tolist()
        return trimmed([cleaned(unquoted(self._bytes[a + 1 : b].decode())) for a, b in pairwise(marks)])

    def column(self, index: int) -> CellColumn:
        if index < (width := self.widths[0]) and (self.widths == width).all():
            return CellColumn(self._data, self._marks[index:-1:width] + 1, self._marks[index + 1 :: width], quoted=True)
        before = np.minimum(self._firsts[:-1] + index, len(self._marks) - 2)
        starts, ends = self._marks[before] + 1, self._marks[before + 1]
        short = self.widths <= index
        ends[short] = starts[short]
        return CellColumn(self._data, starts, ends, quoted=True)

    def _row_at(self, position: int) -> int:
        return int(np.searchsorted(self._marks[self._firsts], position))

    def _quotes(self) -> tuple[Array, int | None]:
        """Where quotes open and close, and where one fails to. One within an unquoted cell, as in 5", is text."""
        quotes = np.flatnonzero(self._data == _QUOTE)
        doubled = np.concatenate([[False], np.diff(quotes) == 1, [False]])
        starts_cell = self._beside_mark(quotes, -1)
        can_open, can_close = starts_cell | doubled[:-1], self._beside_mark(quotes, 1) | doubled[1:]
        if len(quotes) % 2 == 0 and can_open[::2].all() and can_close[1::2].all():
            return quotes, None
        even = np.arange(len(quotes)) % 2 == 0
        misfits = [np.flatnonzero(~np.where(opens, can_open, can_close)).tolist() for opens in (even, ~even)]
        openers = np.where(starts_cell, np.arange(len(quotes)), len(quotes))
        next_opener = np.minimum.accumulate(openers[::-1])[::-1]
        kept, start = np.ones(len(quotes), bool), 0
        while (k := bisect_left(misfits[start % 2], start)) < len(misfits[start % 2]):
            misfit = misfits[start % 2][k]
            if (misfit - start) % 2:  # it should have closed a cell
                return quotes[:misfit][kept[:misfit]], int(quotes[misfit - 1])
            start = int(next_opener[misfit])
            kept[misfit:start] = False
        quotes = quotes[kept]
        return quotes, int(quotes[-1]) if len(quotes) % 2 else None

    def _beside_mark(self, positions: Array, way: int) -> Array:
        found = self._data[positions + way]
        padded = np.flatnonzero(found == _SPACE)
        for distance in range(2, _MOST_PADDING):
            found[padded] = self._data[positions[padded] + way * distance]
            padded = padded[found[padded] == _SPACE]
        result: Array = (found == _NEWLINE) | (found == ord(self.delimiter))
        return result

    def _require_no_rows_within(self, quotes: Array, newlines: Array) -> None:
        """Two stray quotes make valid CSV, and would swallow every row between them."""
        closers = np.unique(np.searchsorted(quotes, newlines))
        numeral = re.compile(rb"\s*-?[0-9][0-9.,]*\s*")
        for start, end in zip(quotes[closers - 1].tolist(), quotes[closers].tolist()):
            lines = [line.split(self.delimiter.encode()) for line in self._bytes[start + 1 : end].split(b"\n")]
            if len(lines) > 2 or len(lines[0]) + len(lines[1]) > 2:
                number = self._row_at(start)
                width, whole = self.widths[number - 1], lines[1:-1] or [lines[0] + lines[1][1:]]
                if all(len(cells) == width and any(map(numeral.fullmatch, cells)) for cells in whole):
                    raise InputError(f"row {number} opens a quote that takes in the rows after it; mend its quotes")


def _delimiter(head: str) -> str:
    """A comma can also sit in a number, so it is the last resort, and only if the header has one too."""
    head = re.sub(r"(?m)^#[ #].*\n|^#\n", "", head)
    for candidate in "\t;|,":
        try:
            records = csv.reader(io.StringIO(head), delimiter=candidate, skipinitialspace=True)
            rows = [row for row in islice(records, 200) if row]
        except csv.Error:
            continue
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        split = [row for row in rows if len(row) > 1]
        if candidate != ",":
            regular = width == 1 and len({len(row) for row in split}) == 1 and 3 * len(split) >= len(rows)
            in_brackets = all(re.search(r"[(\[\]][^,]*$", row[0]) and len(row) == 2 for row in split)  # as in (0;5]
            in_brackets = in_brackets and all(re.match(r"[^,]*[)\[\]]\"?,", row[1]) for row in split)
            if len(split) > 1 and (2 * len(split) >= len(rows) or regular) and not in_brackets:
                return candidate
        elif (width > 1 or count < len(rows)) and _is_one_column(rows, split):
            return ";"
    return ","


def _is_one_column(rows: Sequence[list[str]], split: Sequence[list[str]]) -> bool:
    """Whether the commas are all within numbers, under a heading of one cell."""
    numeric = next(
        (row for row in split if re.fullmatch(r"\D{0,4}[\d.\s'\u2019]*\d,\d[\d,.]*\D{0,5}", ",".join(row))), None
    )
    if numeric is None or not any(len(row) == 1 and re.search(r"[^\W\d]", row[0]) for row in rows[:10]):
        return False
    above = rows[: rows.index(numeric)]
    headings = [row for row in above if re.search(r"[^\W\d]", "".join(row))]
    has_header = bool(headings) and len(headings[-1]) >= len(numeric)
    return all(len(row) == 1 or " " in row[0] for row in above) and not has_header

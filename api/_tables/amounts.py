"""A long column of numbers, read by the rules of `numerals` without visiting each cell.

Cells that differ only in their digits have one *shape*, such as "$1,111.11". Each shape is read once, and that
reading tells where the digits of all its cells are and what they are worth.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats

from . import numerals
from .cells import Array, CellColumn, distinct

_ZERO = ord("0")
_MASK = bytes.maketrans(b"0123456789", b"1" * 10)
_EXACT_DIGITS = 15  # a float holds so many, so that one division rounds them correctly
_WHOLE_DIGITS = 19  # of a 64-bit integer
_CHUNK = 1 << 14  # rows, which stay in the cache
_LONGEST = 240  # bytes; no numeral is longer


class _Shape(NamedTuple):
    rows: Array
    cells: Array  # a row of bytes for each
    text: str  # of the first


class Amounts:
    def __init__(self, column: CellColumn, wanted: Array) -> None:
        self._column = column = column._replace(ends=np.where(wanted, column.ends, column.starts))
        self._wanted = wanted
        self._shapes = [part for rows, cells in shapes_of(column) for part in self._numerals(rows, cells)]
        self._shapes.sort(key=lambda shape: shape.rows[0])

    def _numerals(self, rows: Array, cells: Array) -> Iterator[_Shape]:
        raw = cells[0].tobytes()
        if len(raw) <= _LONGEST and numerals.parts_of(self._column.text(raw)):
            # 0.500 has no thousands, and 1.500 may have.
            grouped = re.match(rb"[^0-9]*([0-9]).*[^0-9][0-9]{3}(?![0-9])", raw)
            naught = cells[:, grouped.start(1)] == _ZERO if grouped else np.zeros(1, bool)
            for part in (naught, ~naught) if naught.any() else (slice(None),):
                if len(some := rows[part]):
                    yield _Shape(some, cells[part], self._column.text(cells[part][0].tobytes()))

    def examples(self) -> Iterator[tuple[int, str]]:
        """Cells, with their row numbers, that say as much about the decimal mark as the whole column."""
        for rows, cells, text in self._shapes:
            yield int(rows[0]) + 1, text
            if group := re.search(rb"[.,]([0-9]{3})(?![0-9])", cells[0].tobytes()):
                zeros = cells[:, group.start(1) : group.end(1)] == _ZERO
                for i in (zeros[:, -1].argmax(), zeros[:, -1].argmin(), zeros.all(axis=1).argmin()):
                    yield int(rows[i]) + 1, self._column.text(cells[i].tobytes())

    def values(self, mark: str) -> Floats:
        """NaN where a cell is no number."""
        stored = self._column.stored
        result = np.full(len(self._wanted), np.nan) if stored is None else np.where(self._wanted, stored, np.nan)
        for rows, cells, text in self._shapes:
            if (first := numerals.read(text, mark)) is not None:
                sizes = self._sizes(cells, text, mark)
                result[rows] = -sizes if first.is_signed() else sizes
        return result

    def _sizes(self, cells: Array, text: str, mark: str) -> Floats:
        parts, raw = numerals.parts_of(text), cells[0].tobytes()
        assert parts is not None
        written = parts["digits"] + (parts["exponent"] or "")
        if (start := raw.find(written.encode())) < 0:  # its digits are not ASCII
            return np.array([abs(float(numerals.read(self._column.text(c.tobytes()), mark) or 0)) for c in cells])
        places = [start + i for i, byte in enumerate(written.encode()) if chr(byte) in f"0123456789eE+-{mark}"]
        digits = [i for i in places if raw[i] != ord(mark)]
        decimals = len(re.sub(r"\D", "", parts["digits"].partition(mark)[2]))
        sizes, unsure = np.empty(len(cells)), np.arange(len(cells))
        if not parts["exponent"] and len(digits) <= _WHOLE_DIGITS:
            sizes, unsure = _quotients(_integers(cells, digits), len(digits), decimals)
        bare = np.ascontiguousarray(cells[unsure][:, places])
        bare[:, [k for k, i in enumerate(places) if raw[i] == ord(mark)]] = ord(".")
        sizes[unsure] = np.fromiter(map(float, bare.view(f"S{len(places)}").ravel().tolist()), float, len(bare))
        return sizes


def _integers(cells: Array, digits: Sequence[int]) -> Array:
    whole = np.zeros(len(cells), np.uint64)
    for start in range(0, len(cells), _CHUNK):
        part, figures = whole[start : start + _CHUNK], cells[start : start + _CHUNK].T[digits] - _ZERO
        for k in range(0, len(digits), 4):  # four digits at a time, in short integers
            group = np.zeros(len(part), np.uint16)
            for figure in figures[k : k + 4]:
                group = group * 10 + figure
            part *= 10 ** len(digits[k : k + 4])
            part += group
    return whole


def _quotients(whole: Array, digits: int, decimals: int) -> tuple[Floats, Array]:
    """The nearest floats to whole / 10**decimals, and the places where they may not be the nearest."""
    if digits <= _EXACT_DIGITS:
        return whole / 10.0**decimals, np.zeros(0, np.intp)
    if np.finfo(np.longdouble).nmant < 63:  # this machine's long floats cannot hold the integers
        return np.empty(len(whole)), np.arange(len(whole))
    # Rounding twice errs only if the first lands midway between two floats, so that its mirror image is a float.
    long = whole.astype(np.longdouble) / np.longdouble(np.uint64(10**decimals))
    near = long.astype(float)
    error = (long - near).astype(float)
    return near, np.flatnonzero((error != 0) & ((near + 2 * error) - near == 2 * error))


def shapes_of(column: CellColumn) -> Iterator[tuple[Array, Array]]:
    """The rows of each shape, in order, and their bytes."""
    for rows, cells in column.by_length():
        masked = np.frombuffer(cells.tobytes().translate(_MASK), np.uint8)  # with a 1 for every digit
        places, kinds = distinct(masked.reshape(cells.shape))
        if len(kinds) == 1:
            yield rows, cells
        else:
            order = np.argsort(places.astype(np.min_scalar_type(len(kinds))), kind="stable")
            cuts = np.cumsum(np.bincount(places))[:-1]
            yield from zip(np.split(rows[order], cuts), np.split(cells.take(order, axis=0), cuts))

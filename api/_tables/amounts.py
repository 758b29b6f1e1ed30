"""A long column of numbers, read by the rules of `numerals` without visiting each cell.

Cells that differ only in their digits have one *shape*, such as "$1,111.11". Each shape is read once, and that
reading tells where the digits of all its cells are and what they are worth.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats

from . import numerals
from .cells import Array, Column, distinct

_ZERO = ord("0")
_MASK = bytes.maketrans(b"0123456789", b"1" * 10)
_EXACT_DIGITS = 15  # a float holds so many, so that one division rounds them correctly
_LONGEST = 240  # bytes; no numeral is longer


class _Shape(NamedTuple):
    rows: Array
    cells: Array  # a row of bytes for each
    text: str  # of the first


class Amounts:
    def __init__(self, column: Column, wanted: Array) -> None:
        self._column = column = column._replace(ends=np.where(wanted, column.ends, column.starts))
        self._wanted = wanted
        self._shapes = [part for rows, cells in shapes_of(column) for part in self._numerals(rows, cells)]
        self._shapes.sort(key=lambda shape: shape.rows[0])

    def _numerals(self, rows: Array, cells: Array) -> Iterator[_Shape]:
        first = re.search(rb"[0-9]", raw := cells[0].tobytes())
        if first and len(raw) <= _LONGEST and numerals.parts_of(self._column.text(raw)):
            naught = cells[:, first.start()] == _ZERO  # 0.500 has no thousands, and 1.500 may have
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
        if parts["exponent"] or len(digits) > _EXACT_DIGITS:
            bare = np.ascontiguousarray(cells[:, places])
            bare[:, [k for k, i in enumerate(places) if raw[i] == ord(mark)]] = ord(".")
            return np.fromiter(map(float, bare.view(f"S{len(places)}").ravel().tolist()), float, len(bare))
        whole = np.zeros(len(cells), np.int64)
        for i in digits:
            whole *= 10
            whole += cells[:, i] - _ZERO
        return whole / 10.0 ** len(re.sub(r"\D", "", parts["digits"].partition(mark)[2]))


def shapes_of(column: Column) -> Iterator[tuple[Array, Array]]:
    """The rows of each shape, in order, and their bytes."""
    for rows, cells in column.by_length():
        places, kinds = distinct(masked(cells))
        if len(kinds) == 1:
            yield rows, cells
        else:
            order = np.argsort(places.astype(np.min_scalar_type(len(kinds))), kind="stable")
            cuts = np.cumsum(np.bincount(places))[:-1]
            yield from zip(np.split(rows[order], cuts), np.split(cells.take(order, axis=0), cuts))


def masked(cells: Array) -> Array:
    """With a 1 for every digit."""
    return np.frombuffer(cells.tobytes().translate(_MASK), np.uint8).reshape(cells.shape)

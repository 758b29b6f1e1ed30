"""A file as sheets, and the options that every reader takes."""

from __future__ import annotations

import gzip
import io
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.files import PathLike, decode, read_bytes
from sharpbounds.lp.base.numbers import brief

from .cells import MAX_CELLS, MAX_MEGABYTES, Array, CellGrid, Row, plain
from .delimited import Delimited
from .workbooks import Place, Workbook, address

T = TypeVar("T")
Rows = str | tuple[int, int] | Sequence[tuple[int, int]] | None
SUMS = ("skip", "keep")
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {b"PAR1": "Parquet", b"%PDF": "PDF", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"ARROW1": "Arrow"}


class NoSuchColumn(InputError):
    """The sheet lacks what was asked for, so another may have it."""


@dataclass(frozen=True)
class Options:
    """What settles a file that is ambiguous."""

    sheet: str | int | None = None
    rows: Rows = None
    decimal: str | None = None
    encoding: str | None = None
    skip_missing: bool = False
    sums: str | None = None  # what to do with a claim that may be a total

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {brief(self.decimal)}")
        if self.sums not in (None, *SUMS):
            raise InputError(f"sums must be 'skip' or 'keep', not {brief(self.sums)}")

    def wanted(self, size: int) -> Array:
        """Whether each of so many rows was asked for."""
        result = np.full(size, self.rows is None)
        for part in [] if self.rows is None else _written(self.rows).split(","):
            ends = re.fullmatch(r"\s*(?:([0-9]{0,9})\s*[:-]\s*([0-9]{0,9})|([0-9]{1,9}))\s*", part)
            first, last = (int(ends[1] or ends[3] or 1), int(ends[2] or ends[3] or MAX_CELLS)) if ends else (1, 0)
            if first > last:
                raise InputError(
                    f"rows must be FIRST:LAST, or several such as 2:3,5:6, counted from 1 as in a spreadsheet, "
                    f"not {brief(self.rows)}"
                )
            result[max(first - 1, 0) : last] = True
        return result


@dataclass
class Sheet:
    name: str
    grid: CellGrid
    delimiter: str | None = None  # None for a workbook
    notes: list[str] = field(default_factory=list)
    uncomputed: list[Place] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.grid.widths)

    def rows(self, most: int | None = None) -> list[Row]:
        return [(i + 1, self.grid.row(i)) for i in range(len(self))[:most]]

    def skipped(self, numbers: Sequence[int], why: str) -> None:
        if numbers:
            shown = ", ".join(map(str, numbers[:6])) + (f" and {len(numbers) - 6:,} more" if len(numbers) > 6 else "")
            self.notes.append(f"skipped {'rows' if len(numbers) > 1 else 'row'} {shown}: {why}")

    def require_computed(self, options: Options, columns: Collection[int | None] | None = None) -> None:
        wanted = options.wanted(len(self))
        for row, column in self.uncomputed:
            if wanted[row] and (columns is None or column in columns):
                raise InputError(
                    f"cell {address((row, column))} is a formula with no stored value; open the workbook in a "
                    "spreadsheet, let it calculate and save it again"
                )


def read_table(path: PathLike, options: Options, reader: Callable[[Sheet], T]) -> T:
    """What the reader makes of the file, or of the one sheet of a workbook that it can read."""
    data, name = read_bytes(path, MAX_MEGABYTES), "standard input" if path == "-" else str(path)
    with _about(name):
        data = _unpacked(data)
    sheets = _pages(data, name, options.sheet) if data.startswith(_WORKBOOKS) else [_text(data, name, options.encoding)]
    results, absent, faults = {}, [], {}
    for sheet in sheets:
        try:
            results[sheet.name] = reader(sheet)
        except NoSuchColumn as error:
            with _about(sheet.name):
                sheet.require_computed(options)  # that may be why no column has numbers
            absent.append(f"{sheet.name}: {error}")
        except InputError as error:
            faults[sheet.name] = f"{sheet.name}: {error}"
    if len(tables := [*results, *faults]) > 1:
        first = "".join(f". Then, in {fault}" for fault in islice(faults.values(), 1))
        raise InputError(f"both {tables[0]} and {tables[1]} hold such a table; choose one with --sheet{first}")
    if not results:
        raise InputError(next(iter([*faults.values(), *absent]), f"{name} has no sheet"))
    return results[tables[0]]


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _written(rows: Any) -> str:
    if not isinstance(rows, tuple | list):
        return str(rows)
    return (",".join if any(isinstance(part, tuple | list) for part in rows) else ":".join)(map(_written, rows))


def _unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(io.BytesIO(data)) as file:
                data = b"".join(islice(iter(lambda: file.read(1 << 20), b""), MAX_MEGABYTES + 1))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"its gzip compression is damaged ({error}); fetch it again") from None
        if len(data) > MAX_MEGABYTES << 20:
            raise InputError(f"it unpacks to more than {MAX_MEGABYTES} MB; split it")
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"it is a {kind} file; save it as .csv or .xlsx")
    return data


def _text(data: bytes, name: str, stated: str | None) -> Sheet:
    text, encoding = decode(data, name, stated)
    with _about(name):
        grid = Delimited(text)
    guessed = encoding == "cp1252" and not stated
    notes = ["the file is not UTF-8, and was read as Windows-1252; for another, use --encoding"] * guessed
    return Sheet(name, grid, grid.delimiter, notes)


def _pages(data: bytes, name: str, wanted: str | int | None) -> Iterator[Sheet]:
    with _about(name):
        book = Workbook(data)
    chosen, several = book.visible, len(book.titles) > 1
    if wanted is not None:
        by_name = [title for title in book.titles if title == wanted] or [
            title for title in book.titles if plain(title) == plain(str(wanted))
        ]
        chosen = by_name or [title for i, title in enumerate(book.titles, 1) if str(i) == str(wanted)]
        if not chosen:
            raise InputError(f"{name} has no sheet {brief(wanted)}; {nearest(str(wanted), book.titles)}")
    for title in chosen:
        shown = f"{name}, sheet {title!r}" if several else name
        with _about(shown):
            page, uncomputed = book.page(title)
        yield Sheet(shown, page, None, [f"read the sheet {title!r}"] * several, uncomputed)

"""A file as rows of cells."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.files import PathLike, decode, read_bytes
from sharpbounds.lp.base.numbers import brief

T = TypeVar("T")
Cell = str | float  # a workbook's numbers need no reading
Row = tuple[int, list[Cell]]  # numbered from 1, as in a spreadsheet
MAX_MEGABYTES, MAX_CELLS = 500, 50_000_000
# Invisible marks go, and full-width digits and punctuation become plain.
_PLAIN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {c: c - 0xFEE0 for c in range(0xFF0B, 0xFF1A)}
_TOTAL = re.compile(r"(grand |sub ?-?)?(totals?|totale?s?|sum|summe|gesamt|overall|all)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    """What settles a file that is ambiguous."""

    sheet: str | int | None = None
    rows: str | tuple[int, int] | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_missing: bool = False

    def row_range(self) -> range | None:
        if self.rows is None:
            return None
        words = self.rows if isinstance(self.rows, str) else ":".join(map(str, self.rows))
        if not (ends := re.fullmatch(r"\s*([0-9]{0,9})\s*[:-]\s*([0-9]{0,9})\s*", words)):
            raise InputError(f"rows must be FIRST:LAST, counted from 1 as in a spreadsheet, not {brief(self.rows)}")
        return range(int(ends[1] or 1), int(ends[2] or MAX_CELLS) + 1)


@dataclass
class Sheet:
    name: str
    delimiter: str | None  # None for a workbook
    read: Callable[[], Iterator[Sequence[Any]]]
    text: str = ""
    notes: list[str] = field(default_factory=list)

    def rows(self, most: int | None = None) -> list[Row]:
        """Each row, less the empty cells at its end."""
        result, cells = [], 0
        try:
            for number, raw in enumerate(islice(self.read(), most), 1):
                if (cells := cells + len(raw) + 1) > MAX_CELLS:
                    raise InputError(f"it has more than {MAX_CELLS:,} cells; split it")
                row = [_cell(value) for value in raw]
                while row and row[-1] == "":
                    row.pop()
                result.append((number, row))
        except csv.Error as error:
            raise InputError(f"row {len(result) + 1} is not valid CSV ({error}); check its quotes") from None
        return result

    def skipped(self, numbers: Sequence[int], why: str) -> None:
        if numbers:
            shown = ", ".join(map(str, numbers[:6])) + (f" and {len(numbers) - 6:,} more" if len(numbers) > 6 else "")
            self.notes.append(f"skipped {'rows' if len(numbers) > 1 else 'row'} {shown}: {why}")


def read_table(path: PathLike, options: Options, reader: Callable[[Sheet], T]) -> T:
    """What the reader makes of the file, or of the first sheet of a workbook that it can read."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {brief(options.decimal)}")
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        sheets = _workbook(data, path, options.sheet)
    else:
        text, encoding = decode(data, path, options.encoding)
        sheets = [_delimited(text, str(path))]
        if encoding == "cp1252" and not options.encoding:
            sheets[0].notes.append("the file is not UTF-8, and was read as Windows-1252; for another, use --encoding")
    results, errors = [], []
    for sheet in sheets:
        try:
            results.append((sheet, reader(sheet)))
        except NoSuchColumn as error:
            errors.append(f"{sheet.name}: {error}")
        except InputError as error:
            raise InputError(f"{sheet.name}: {error}") from None
    if len(results) > 1:
        names = " and ".join(sheet.name for sheet, _ in results[:2])
        raise InputError(f"both {names} hold such a table; choose one with --sheet")
    if not results:
        raise InputError(errors[0] if errors else f"{path} has no sheet")
    return results[0][1]


class NoSuchColumn(InputError):
    """The sheet lacks what was asked for, so another may have it."""


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return (value if value.isascii() else value.translate(_PLAIN)).strip()
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return value
    return "" if value is None else str(value)


def _delimited(text: str, name: str) -> Sheet:
    if "\0" in text[:4096]:
        raise InputError(f"{name} is not a text file; save it as .csv or .xlsx")
    if stated := re.match(r'"?sep=(.)"?[\r\n]', text):  # Excel's hint is not a row
        text = text[stated.end() - 1 :].removeprefix("\r").removeprefix("\n")
    delimiter = stated[1] if stated and stated[1] not in '"\r\n ' else _delimiter(text[:65536])
    return Sheet(name, delimiter, lambda: _records(text, delimiter, strict=True), text)


def _records(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    if strict:  # padding after a closing quote is harmless, but a quote that never closes swallows rows
        text = (
            re.sub(
                rf'(?<=[^"\s{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\r|$)',
                "",
                text,
                flags=re.MULTILINE,
            )
            if '" ' in text
            else text
        )
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(head: str) -> str:
    """A comma can also sit in a number, so it is the last resort, and only if the header has one too."""
    for candidate in "\t;|,":
        try:
            rows = [row for row in islice(_records(head, candidate, strict=False), 200) if row]
        except csv.Error:
            continue
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        split = [row for row in rows if len(row) > 1]
        if candidate != ",":
            if len(split) > 1 and (
                2 * len(split) >= len(rows)
                or (width == 1 and len({len(row) for row in split}) == 1 and 3 * len(split) >= len(rows))
            ):
                return candidate
        elif width > 1 or count < len(rows):
            numeric = [row for row in split if re.fullmatch(r"[^A-Za-z]*\d,\d[^A-Za-z]*", ",".join(row))]
            labelled = any(len(row) == 1 and re.search("[A-Za-z]", row[0]) for row in rows[:10])
            if (
                labelled
                and numeric
                and all(len(row) == 1 or " " in "".join(row[:1]) for row in rows[: rows.index(numeric[0])])
                and not _has_header(rows[: rows.index(numeric[0])], len(numeric[0]))
            ):
                return ";"  # one column of numbers with commas in them
    return ","


def _has_header(rows: Sequence[Sequence[str]], width: int) -> bool:
    return bool(rows) and len(rows[-1]) >= width


def _workbook(data: bytes, path: PathLike, wanted: str | int | None) -> list[Sheet]:
    import openpyxl

    def damaged(error: Exception) -> InputError:
        return InputError(
            f"{path} is not a readable xlsx workbook ({brief(str(error))}); save it again as .xlsx or .csv"
        )

    def reading(page: Any) -> Callable[[], Iterator[Sequence[Any]]]:
        def read() -> Iterator[Sequence[Any]]:
            try:
                page.reset_dimensions()  # some writers state the wrong ones
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    yield from page.iter_rows(values_only=True)
            except Exception as error:
                raise damaged(error) from None

        return read

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_MEGABYTES << 20:
            raise ValueError(f"it unpacks to more than {MAX_MEGABYTES} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise damaged(error) from None
    titles = [page.title for page in pages]
    if wanted is None:
        chosen = [page for page in pages if page.sheet_state == "visible"]
    else:
        by_name = [page for page in pages if plain(page.title) == plain(str(wanted))]
        chosen = by_name or [page for i, page in enumerate(pages, 1) if str(i) == str(wanted)]
        if not chosen:
            raise InputError(f"{path} has no sheet {brief(wanted)}; {nearest(str(wanted), titles)}")
    several = len(pages) > 1
    return [
        Sheet(
            f"{path}, sheet {page.title!r}" if several else str(path),
            None,
            reading(page),
            notes=[f"read the sheet {page.title!r}"] * several,
        )
        for page in chosen
    ]


def plain(cell: Cell) -> str:
    """A header without its case, punctuation and spacing."""
    return " ".join(re.sub(r"[\W_]+", " ", str(cell).replace("#", " number ")).casefold().split())


def cell_at(row: Sequence[Cell], column: int | None) -> Cell:
    return row[column] if column is not None and column < len(row) else ""


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.match(cell))


def column_index(header: Sequence[Cell], wanted: str | int) -> int | None:
    """By name, or failing that by position from 1."""
    for same in (str, lambda cell: plain(cell).replace(" ", "")):
        matches = [
            i for i, cell in enumerate(header) if isinstance(wanted, str) and cell != "" and same(cell) == same(wanted)
        ]
        if len(matches) > 1:
            raise InputError(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both called {wanted!r}; choose by position"
            )
        if matches:
            return matches[0]
    return position(wanted)


def position(wanted: str | int | None) -> int | None:
    return int(str(wanted)) - 1 if re.fullmatch("[1-9][0-9]{0,5}", str(wanted)) else None

"""The header of a table, and the rows under it that hold data."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from sharpbounds.lp.base.errors import InputError

from .numerals import CURRENCY, is_numeral
from .sheets import Cell, Options, Row, Sheet, plain

HEADER_WITHIN = 200  # rows
_UNIT = re.compile(rf"|-|%|{CURRENCY}|[(\[](?!.*(?:[Tt]housand|[Mm]illion))[^0-9]+[)\]]")


def is_remark(cells: Sequence[Cell]) -> bool:
    """A title, a comment or a footnote: words alone, starting in the first cell that is used."""
    words = [cell for cell in cells if cell != ""]
    if not words or not isinstance(words[0], str) or is_numeral(words[0]):
        return False
    marked = re.match(
        r"#(?![A-Z/0]+[!?]?$)|//|[*\u2020\u2021]|\[\w{1,2}\]|\(\w\)|(notes?|sources?)\b",
        words[0],
        re.IGNORECASE,
    )
    return bool(marked and not any(map(is_numeral, words))) or (
        len(words) == 1 and len(re.findall(r"[^\W\d]{2,}", words[0])) > 1
    )


def body(
    sheet: Sheet, rows: Sequence[Row], start: int, options: Options, is_data: Callable[[Sequence[Cell]], bool]
) -> list[Row]:
    """The rows from index `start` on that were asked for, less empty ones and remarks. Each skip is noted."""
    wanted = options.row_range()
    header = rows[start - 1][1] if start else []
    sheet.skipped([number for number, cells in rows[: max(start - 1, 0)] if cells], "above the header")
    sheet.skipped(
        [n for n, cells in rows[start:] if cells and wanted is not None and n not in wanted],
        "not among the rows asked for",
    )
    inside = [row for row in rows[start:] if wanted is None or row[0] in wanted]
    while inside and not inside[-1][1]:
        inside.pop()
    last = max((number for number, cells in inside if is_data(cells)), default=0)
    names = [plain(cell) for cell in header]
    kept: list[Row] = []
    skipped: dict[str, list[int]] = {"empty": [], "the header again": [], "a remark": [], "units": []}
    for number, cells in inside:
        if start and number == start + 1 and cells and all(_UNIT.fullmatch(str(cell)) for cell in cells):
            skipped["units"].append(number)
        elif cells and is_data(cells):
            kept.append((number, cells))
        elif not cells:
            skipped["empty"].append(number)
        elif [plain(cell) for cell in cells] == names:
            skipped["the header again"].append(number)
        elif is_remark(cells) and (number > last or str(cells[0]).startswith("#")):
            skipped["a remark"].append(number)
        else:
            kept.append((number, cells))
    for why, numbers in skipped.items():
        sheet.skipped(numbers, why)
    return kept


def require_width(sheet: Sheet, number: int, cells: Sequence[Cell], header: Sequence[Cell]) -> None:
    """An extra cell is most often a thousands comma that was not quoted, which shifts every column after it."""
    if sheet.delimiter is not None and header and len(cells) > len(header):
        raise InputError(
            f"row {number} has {len(cells)} cells but the header has {len(header)}; put quotes round any value "
            f"with a {sheet.delimiter!r} in it"
        )

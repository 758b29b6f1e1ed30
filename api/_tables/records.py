"""The rows of a table that hold no data: remarks, units, and the header again."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sharpbounds.lp.base.errors import InputError

from .cells import Cell, Row, plain
from .numerals import CURRENCY, is_numeral
from .sheets import Sheet

HEADER_WITHIN = 200  # rows
_UNIT = re.compile(rf"|-|%|{CURRENCY}|[(\[](?!.*(?:[Tt]housand|[Mm]illion))[^0-9]+[)\]]")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)|//")
_FOOTNOTE = re.compile(r"[*\u2020\u2021]|\[\w{1,2}\]|\(\w\)|[0-9]{1,2}/ |(notes?|sources?)\b", re.IGNORECASE)


def is_remark(cells: Sequence[Cell]) -> bool:
    """A title, a comment or a footnote: words alone, starting in the first cell that is used."""
    words = [cell for cell in cells if cell != ""]
    if not words or not isinstance(words[0], str) or is_numeral(words[0]):
        return False
    marked = _COMMENT.match(words[0]) or _FOOTNOTE.match(words[0])
    return bool(marked and not any(map(is_numeral, words))) or (
        len(words) == 1 and len(re.findall(r"[^\W\d]{2,}", words[0])) > 1
    )


def are_units(cells: Sequence[Cell]) -> bool:
    return all(_UNIT.fullmatch(str(cell)) for cell in cells)


def is_footnote(cells: Sequence[Cell]) -> bool:
    return bool(_FOOTNOTE.match(str(next((cell for cell in cells if cell != ""), ""))))


def is_comment(cells: Sequence[Cell]) -> bool:
    """A code fence, or prose after a # or //, whatever its commas make of it. "# of claims" is a heading."""
    return bool(cells and re.match(r"(#+|//) (?!of )\S+ \S|#+$|```", str(cells[0])))


def why_idle(row: Row, header: Row | None, last: int) -> str | None:
    """Why a row with no figure can be skipped, if it can. `last` is the last row that has one."""
    number, cells = row
    if not cells:
        return "empty"
    if header and number == header[0] + 1 and are_units(cells):
        return "units"
    if header and list(map(plain, cells)) == list(map(plain, header[1])):
        return "the header again"
    if is_comment(cells) or (is_remark(cells) and (number > last or _COMMENT.match(str(cells[0])))):
        return "a remark"
    return None


def require_width(sheet: Sheet, number: int, cells: Sequence[Cell], width: int) -> None:
    """An extra cell is most often a thousands comma that was not quoted, which shifts every column after it."""
    if sheet.delimiter is not None and 0 < width < len(cells):
        raise InputError(
            f"row {number} has {len(cells)} cells but the header has {width}; put quotes round any value "
            f"with a {sheet.delimiter!r} in it"
        )

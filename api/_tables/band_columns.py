"""Which column of a band table is which."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.numbers import brief

from .labels import read_label
from .numerals import is_numeral
from .sheets import Cell, NoSuchColumn, Row, cell_at, column_index, plain, position

Choice = str | int | None
_EDGE = r"((bin|band|class|amount|size|claim|loss) )?({})( (edge|bound|boundary|limit|end|amount|value))?"
_OF = r"( (of )?(claims?|loss|losses|amounts?|sizes?|value|cost|paid|incurred|severity|income|sum insured))*"
_HEADERS = {
    role: re.compile(pattern)
    for role, pattern in {
        "lower": _EDGE.format("lower|low|lo|from|min|minimum|start|left"),
        "upper": _EDGE.format("upper|high|hi|to|max|maximum|end|right"),
        "count": r"(\w+ )?(counts?|frequency)|n|freq|(total )?(number|no|num)( .+)?|claims|policies|households|returns",
        "total": rf"(total|sum|aggregate){_OF}",
        "mean": rf"(mean|average|avg){_OF}",
        "label": r"(\w+ )*(range|band|bracket|interval|bin)|size of .+|(\w+ )?size|class|label",
    }.items()
}


def locate(rows: Sequence[Row], chosen: Mapping[str, Choice]) -> tuple[int, dict[str, int]]:
    """The index of the first row under the header, and the column of each role that the table has."""
    named = {role: choice for role, choice in chosen.items() if choice is not None}
    if _complete(named) and all(position(choice) is not None for choice in named.values()):
        columns = {role: position(choice) or 0 for role, choice in named.items()}
        first = next((i for i, (_, cells) in enumerate(rows) if is_numeral(cell_at(cells, columns["count"]))), 0)
        return first, _recognised(rows[first - 1][1] if first else [], columns, only=("total", "mean"))
    closest: list[Cell] = []
    for i, (_, cells) in enumerate(rows):
        if any(map(is_numeral, cells)):
            continue
        closest = max(closest, cells, key=len)
        given = {role: index for role, choice in named.items() if (index := column_index(cells, choice)) is not None}
        if len(given) == len(named) and len(cells) > 1:
            columns = _recognised(cells, given)
            if "count" in columns and not _complete(columns):
                columns |= _label_column(rows[i + 1 : i + 12], columns)
            if _complete(columns):
                both = {"lower", "upper"} <= columns.keys() and "label" not in named
                return i + 1, {
                    r: c for r, c in columns.items() if r not in (("label",) if both else ("lower", "upper"))
                }
    for choice in named.values():
        if not any(column_index(cells, choice) is not None for _, cells in rows):
            raise NoSuchColumn(f"there is no column {brief(choice)}; {nearest(str(choice), map(str, closest))}")
    raise NoSuchColumn(
        f"cannot tell which columns hold the bands and their counts, among {brief(closest)}; choose them by name "
        "or position with --count, and --label or --lower and --upper"
    )


def _complete(columns: Mapping[str, object]) -> bool:
    return "count" in columns and ("label" in columns or {"lower", "upper"} <= columns.keys())


def _recognised(
    header: Sequence[Cell], given: Mapping[str, int], only: Sequence[str] = tuple(_HEADERS)
) -> dict[str, int]:
    columns = dict(given)
    names = [plain(re.sub(r"\(.*?\)|\[.*?\]|(?<=[a-z])(?=[A-Z])", " ", str(cell)[:200])) for cell in header]
    for role in only:
        matches = [i for i, name in enumerate(names) if _HEADERS[role].fullmatch(name) and i not in columns.values()]
        if role not in columns and len(matches) > 1:
            raise InputError(
                f"both {brief(header[matches[0]])} and {brief(header[matches[1]])} could be the {role}; "
                f"choose with --{role}"
            )
        if role not in columns and matches:
            columns[role] = matches[0]
    return columns


def _label_column(rows: Sequence[Row], taken: Mapping[str, int]) -> dict[str, int]:
    """The first column whose cells read as ranges, whatever its header."""
    for index in range(max((len(cells) for _, cells in rows), default=0)):
        cells = [cell_at(row, index) for _, row in rows]
        if index not in taken.values() and sum(not is_numeral(c) and read_label(c) is not None for c in cells) > 1:
            return {"label": index}
    return {}

"""What each column is called, where a header may take several rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import product

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.numbers import brief

from .cells import Cell, Row, cell_at, plain
from .sheets import NoSuchColumn

Choice = str | int | None
_MOST_LISTED = 12  # columns in a message
_LONGEST_SHOWN = 64
_LONGEST = 200  # characters of a heading that are looked at


class Headings:
    """A heading in an upper row also covers the headed columns to its right, up to the next."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.numbers = [number for number, _ in rows]
        self.width = max((len(cells) for _, cells in rows), default=0)
        self._parts: list[list[str]] = [[] for _ in range(self.width)]
        texts = [[" ".join(str(cell_at(cells, j))[:_LONGEST].split()) for j in range(self.width)] for _, cells in rows]
        texts = [["" if re.fullmatch("Unnamed: [0-9]+", text) else text for text in row] for row in texts]
        for level, row in enumerate(texts):
            spanning = ""
            for j, text in enumerate(row):
                if text or any(above[j] for above in texts[:level]):
                    spanning = text
                covered = text or (spanning if any(below[j] for below in texts[level + 1 :]) else "")
                if covered and covered not in self._parts[j]:
                    self._parts[j].append(covered)

    def parts(self, column: int) -> list[str]:
        return self._parts[column] if column < self.width else []

    def whole(self, column: int) -> str:
        return " ".join(self.parts(column))

    def names(self, column: int) -> list[str]:
        """Each part in plain words, less what it has in brackets."""
        names = (plain(re.sub(r"\(.*?\)|\[.*?\]|(?<=[a-z])(?=[A-Z])", " ", part)) for part in self.parts(column))
        return [name for name in names if name]

    def shown(self, column: int) -> str:
        name = " / ".join(self.parts(column)[-3:])
        cut = name if len(name) <= _LONGEST_SHOWN else f"{name[: _LONGEST_SHOWN // 2]}...{name[-_LONGEST_SHOWN // 2 :]}"
        return repr(cut) if name else f"column {column + 1}"

    def listed(self, columns: Iterable[int]) -> str:
        items = [f"{j + 1} ({self.shown(j)})" if self.parts(j) else str(j + 1) for j in columns]
        return ", ".join(items[:_MOST_LISTED]) + ", ..." * (len(items) > _MOST_LISTED)

    def find(self, wanted: str | int) -> int:
        """By name, or failing that by position from 1."""
        lowest = [parts[-1:] for parts in self._parts]
        every = [[*parts, " ".join(parts)] for parts in self._parts]
        spellings: list[Callable[[str], str]] = [str, squeezed]
        for same, names in product(spellings, (lowest, every)) if isinstance(wanted, str) else ():
            matches = [j for j in range(self.width) if (name := same(str(wanted))) and name in map(same, names[j])]
            if len(matches) > 1:
                raise InputError(
                    f"columns {matches[0] + 1} and {matches[1] + 1} are both called {wanted!r}; choose by position"
                )
            if matches:
                return matches[0]
        if (index := position(wanted)) is not None:
            return index
        known = [parts[-1] for parts in self._parts if parts]
        advice = nearest(str(wanted), known) if known else "choose one by position"
        raise NoSuchColumn(f"there is no column {brief(wanted)}; {advice}")


def squeezed(cell: Cell) -> str:
    return plain(cell).replace(" ", "")


def position(wanted: Choice) -> int | None:
    return int(str(wanted)) - 1 if re.fullmatch("[1-9][0-9]{0,5}", str(wanted)) else None

"""Which column of a band table holds the counts, and which may hold their totals or means."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from itertools import accumulate, pairwise

from sharpbounds.lp.base.numbers import Q

from . import words
from .band_layout import role_of
from .cells import Row, cell_at
from .headings import Headings
from .numerals import figure
from .sheets import NoSuchColumn

_AMOUNTS = ("total", "mean", "amount")
_SHARE_ROUNDING = Q(1, 200)  # to a whole percent
_MOST_COMPARED = 12  # columns, each with every other


class BandColumns:
    """The columns of figures beside the bands."""

    def __init__(self, headings: Headings, rows: Sequence[Row], edges: Collection[int], mark: str) -> None:
        self._headings, self._rows, self._edges = headings, rows, edges
        width = max(len(cells) for _, cells in rows)
        columns = {j: [figure(cell_at(c, j), mark) for _, c in rows] for j in range(width) if j not in edges}
        self._values = {j: values for j, values in columns.items() if any(value is not None for value in values)}
        self.roles = {j: role_of(headings, j) for j in range(max(width, headings.width)) if j not in edges}

    def says(self, word: re.Pattern[str], column: int) -> bool:
        """Whether the heading has the word."""
        return bool(word.search(self._headings.whole(column).replace("_", " ")))

    def is_called(self, name: re.Pattern[str], column: int) -> bool:
        return any(map(name.fullmatch, self._headings.names(column)[-1:]))

    def has_percents(self, column: int) -> bool:
        return any(str(cell_at(cells, column)).endswith("%") for _, cells in self._rows)

    def constant(self, column: int) -> Q | None:
        """The one figure of a column that repeats it, or has it only in its first row."""
        values = self._values.get(column, [None])
        filled = [value for value in values if value is not None]
        in_first_row = values[0] is not None or (values[-1] is not None and self._rows[-1][0] < self._rows[0][0])
        return filled[0] if len(values) > 1 and len(set(filled)) == 1 and (len(filled) > 1 or in_first_row) else None

    def is_count(self, column: int) -> bool:
        ranked = self.is_called(words.PERCENTILE, column) and len(self._edges) == 1
        return (self.roles.get(column) == "count" and not self._is_index(column)) or ranked

    def counts(self, taken: Collection[int]) -> list[int]:
        """The columns that may hold the counts, once headings and figures have ruled out what they can."""
        columns = [j for j in self._values if j not in taken and self.roles[j] not in ("mean", "spread")]
        if not columns:
            raise NoSuchColumn("found the bands, but no column of counts beside them; choose one with --count")
        preferences: list[Callable[[int], bool]] = [
            self.is_count,
            lambda j: not self._is_index(j),
            lambda j: 2 * self._values[j].count(None) < len(self._rows),
            lambda j: not self.says(words.CUMULATIVE, j),
            lambda j: self.roles[j] not in _AMOUNTS and not self.is_money(j),
            lambda j: self.constant(j) is None or not (j < min(self._edges) or self.is_called(words.IDENTIFIER, j)),
            lambda j: len(columns) > _MOST_COMPARED or not any(self._follows_from(j, k) for k in columns if k != j),
        ]
        for preferred in preferences:
            columns = list(filter(preferred, columns)) or columns
        return columns

    def is_money(self, column: int) -> bool:
        signs = any(words.MONEY.search(str(cell_at(cells, column))) for _, cells in self._rows)
        return signs or self.says(words.MONEY, column)

    def companions(self, count: int) -> list[int]:
        """The columns that can describe the same people as the counts, where the table has several groups."""
        others = [j for j in self._values if j != count and not self._is_index(j)]
        rivals = [j for j in self._values if self.is_count(j) and not self._is_derived(j)]
        if len(rivals) < 2 or count not in rivals:
            return others
        following = range(count + 1, next((j for j in rivals if j > count), max(self._values) + 1))
        top = self._headings.parts(count)[:-1][:1]
        if top and not all(self._headings.parts(j)[:1] == top for j in rivals):
            group = [j for j in others if self._headings.parts(j)[:1] == top]
            return group if not set(group) & set(rivals) else [j for j in group if j in following]
        leads = not any(self.roles[j] in _AMOUNTS for j in others if j < rivals[0])
        return [j for j in others if j in following] if leads and all(b - a > 1 for a, b in pairwise(rivals)) else []

    def _is_derived(self, column: int) -> bool:
        return self.says(words.CUMULATIVE, column) or self.says(words.SHARE, column) or self.has_percents(column)

    def _is_index(self, column: int) -> bool:
        values = [value for value in self._values.get(column, []) if value is not None]
        counted = len(values) > 1 and {b - a for a, b in pairwise(values)} in ({1}, {-1})
        return counted and (column < min(self._edges) or self.is_called(words.IDENTIFIER, column))

    def _follows_from(self, column: int, source: int) -> bool:
        """Whether it is the other column as shares, as a running sum, or as both."""
        values, counts = ([value or Q(0) for value in self._values[j]] for j in (column, source))
        size = sum(counts, Q(0))
        if size <= 0 or len(values) < 2:
            return False
        running = [list(accumulate(counts)), list(accumulate(counts[::-1]))[::-1]]
        if values in running or (values == counts and column > source):
            return True
        if size < 2 or abs(size - 100) < 1:  # the other is a column of shares itself
            return False
        return any(
            all(abs(value / whole - part / size) <= _SHARE_ROUNDING for value, part in zip(values, parts))
            for parts in (counts, *running)
            for whole in (1, 100)
        )

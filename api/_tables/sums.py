"""Totals and subtotals among claims: rows that equal the sum of those above them, whatever they are called."""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, short

from .cells import Array, Cell, cell_at, plain
from .numerals import is_numeral
from .sheets import Sheet
from .words import STATISTIC_LABEL, TOTAL_LABEL, TOTAL_WORD

_LONG = 8  # amounts, whose sum a claim is most unlikely to equal by chance
_PRECISE = 5  # significant digits, in which a claim is as unlikely to equal the sum of a few
_FLOAT_ERROR = 1e-10  # relative, of a running sum of millions
_LOOKED_BACK = 8  # rows, that show what a claim's row looks like
_MOST_CHANCES = 200  # matches that prove to be claims, after which sums are plainly common in this column
_MOST_SUSPECTS = 200  # of the largest amounts, whose labels are looked at: a total that matters is among them
_ADVICE = "if it is a total, use --sums skip, and if it is a claim, --sums keep (sums= in Python)"


class Sums:
    """Positions count the rows that have an amount; `rows` gives their places in the sheet."""

    def __init__(self, sheet: Sheet, rows: Array, values: Floats, columns: Sequence[int], choice: str | None) -> None:
        self._sheet, self._rows, self._values, self._columns, self._choice = sheet, rows, values, columns, choice
        self._before = np.concatenate([[0.0], np.cumsum(values)])
        self._names: set[tuple[str, ...]] = set()  # the labels of the totals found
        self.found: list[int] = []

    def find(self) -> list[int]:
        """The positions of the totals."""
        size = len(self._values)
        start = int(self._starts_with_total())
        self.found += [0] * start
        sums = [0.0]  # of the claims up to each total
        while (position := self._next_total(start)) is not None:
            sums.append(sums[-1] + self._before[position] - self._before[start])
            self._accept(position)
            start = position + 1
            while start < size and self._closes(start, sums) and self._judged(start, position, _LONG):
                self._accept(start)
                start += 1
        self._check_last(start)
        if self._choice != "keep":
            self._require_no_summary()
        return self.found

    def _starts_with_total(self) -> bool:
        size = len(self._values)
        if size < 3 or not self._agrees(0, self._before[-1] - self._values[0], size):
            return False
        is_suspect = size > _LONG or (size > 3 and self._labels(0) != self._labels(1))
        return self._is_named(0) or (is_suspect and self._asked(0, "the sum of the rows below it"))

    def _accept(self, position: int) -> None:
        self.found.append(position)
        self._names.add(tuple(self._labels(position)))

    def _agrees(self, position: int | Array, total: float | Floats, terms: int | Array) -> Array:
        """Each amount that was summed may have been rounded in print, to the places of the total."""
        value = self._values[position]
        unit = np.where(value == np.rint(value), 1, np.where(np.round(value, 1) == value, 0.1, 0.01))
        slack = np.minimum(unit * np.sqrt(terms) / 2, np.abs(value) / 1000) + _FLOAT_ERROR * np.abs(value)
        result: Array = (np.abs(value - total) <= slack) & (value != 0)
        return result

    def _matches(self, start: int) -> Iterator[int]:
        """In windows that double, so that the work up to a total is in proportion to its distance."""
        low, width = start + 1, 64
        while low < len(self._values):
            high = min(low + width, len(self._values))
            totals, values = self._before[low:high] - self._before[start], self._values[low:high]
            for near in np.flatnonzero((np.abs(values - totals) <= np.abs(values) / 999) & (values != 0)).tolist():
                if self._agrees(low + near, totals[near], low + near - start):
                    yield low + near
            low, width = high, 2 * width

    def _next_total(self, start: int) -> int | None:
        for position in islice(self._matches(start), _MOST_CHANCES):
            if self._judged(position, start, int(np.count_nonzero(self._values[start:position]))):
                return position
        return None

    def _closes(self, position: int, sums: Sequence[float]) -> bool:
        """Whether a row under a total adds up the last few groups, or all of them."""
        place = min(bisect_left(sums, sums[-1] - self._values[position]), len(sums) - 2)
        terms = position - len(self.found)
        return any(self._agrees(position, sums[-1] - sums[k], terms) for k in (0, place, max(place - 1, 0)))

    def _cells(self, position: int) -> list[Cell]:
        return self._sheet.grid.row(int(self._rows[position]))

    def _labels(self, position: int) -> list[str]:
        """The row less its amounts, with every run of digits made alike."""
        cells = [("" if j in self._columns else c) for j, c in enumerate(self._cells(position))]
        labels = ["1" if is_numeral(cell) else re.sub("[0-9]+", "1", plain(cell)) for cell in cells]
        while labels and not labels[-1]:
            labels.pop()
        return labels

    def _is_named(self, position: int) -> bool:
        """Whether a label says total, alone or with the label above, and no claim beside it says the same."""
        labels = self._labels(position)
        beside = self._labels(position - 1 if position else 1)
        return any(
            label != cell_at(beside, j) and _says_total(label, str(cell_at(beside, j)))
            for j, label in enumerate(labels)
        )

    def _judged(self, position: int, start: int, terms: int) -> bool:
        """Whether a row that equals the sum of so many is a total. Where that could be chance, the user is asked."""
        labels, last = self._labels(position), position == len(self._values) - 1
        if self._is_named(position) and (terms > 1 or self._choice != "keep"):
            return True
        above = [self._labels(k) for k in range(max(start, position - _LOOKED_BACK), position)]
        below = None if last else self._labels(position + 1)
        apart = labels not in above and labels != below
        shaped = apart and _stands_out(labels, above)
        if apart and labels and tuple(labels) in self._names:
            return True
        if self._choice == "keep":
            return False
        unlikely = terms >= _LONG or (terms > 1 and _digits(self._values[position]) >= _PRECISE)
        if (
            (shaped and terms > 1)
            or (apart and last and terms > 2)
            or (unlikely and (apart or (last and not any(above))))
        ):
            return True
        ends_group = apart and all(row == above[0] for row in above) and (terms > 1 or self._recurs(position))
        if not (shaped or ends_group or terms >= _LONG or (unlikely and last) or (last and terms > 2 - apart)):
            if terms > 1:
                self._sheet.notes.append(
                    f"row {self._rows[position] + 1} equals the sum of the {'two' if terms == 2 else terms} "
                    "above it, and was kept; if it is a total, leave it out with --rows"
                )
            return False
        return self._asked(position, "the sum of the rows above it")

    def _recurs(self, position: int) -> bool:
        """Whether the next group has a total too, so that a group of one claim and its total are no coincidence."""
        label, group = self._labels(position), self._labels(position - 1)
        return any(
            self._labels(k) == label and (k > position + 2 or self._labels(k - 1) != group)
            for k in islice(self._matches(position + 1), _LOOKED_BACK)
        )

    def _asked(self, position: int, what: str) -> bool:
        if self._choice is None:
            raise InputError(f"row {self._rows[position] + 1} has {short(self._values[position])}, {what}; {_ADVICE}")
        return self._choice == "skip"

    def _check_last(self, start: int) -> None:
        """A grand total under claims that follow the last subtotal, or over subtotals that were not seen."""
        last = len(self._values) - 1
        if start > last or last < 3:
            return
        claims = self._before[last] - math.fsum(self._values[self.found])
        if self.found and self._agrees(last, claims, last) and self._judged(last, start - 1, last):
            self._accept(last)
        elif last >= _LONG and self._agrees(last, claims / 2, last) and self._choice != "keep":
            raise InputError(
                f"row {self._rows[last] + 1} is half the sum of the rows above it, as a total over subtotals is; "
                "leave those out with --rows, or if all are claims use --sums keep"
            )

    def _require_no_summary(self) -> None:
        """A row that is called a total or a statistic, but is no sum, is no claim either."""
        values, found = self._values, set(self.found)
        largest = np.argpartition(values, -min(_MOST_SUSPECTS, len(values)))[-_MOST_SUSPECTS:].tolist()
        suspects = {k for k in largest if k and values[k] >= values[max(k - 2, 0) : k].max()}
        kinds: dict[tuple[int, str], bool] = {}
        for k in sorted(suspects.union(range(len(values))[-3:]) - found):
            j = self._summary_column(k)
            if j is None:
                continue
            label = j, str(self._cells(k)[j])
            if label not in kinds:
                kinds[label] = self._is_a_kind(*label)
            if not kinds[label] and self._choice != "skip":
                raise InputError(
                    f"row {self._rows[k] + 1} looks like a summary, but {short(values[k])} is not the sum of the rows "
                    "above; look for a missing row, leave it out with --rows or --sums skip, or use --sums keep"
                )
            self.found += [k] * (not kinds[label])
        self.found.sort()

    def _summary_column(self, position: int) -> int | None:
        """Only the first cell, or the one before the amount, names a row."""
        cells = self._cells(position)
        for j in {0, max(self._columns[0] - 1, 0)} - set(self._columns):
            label = plain(cell_at(cells, j))
            if STATISTIC_LABEL.fullmatch(label) and position >= len(self._values) - 3:
                return j
            if TOTAL_WORD.search(label) and _says_total(label, plain(cell_at(self._cells(max(position - 1, 0)), j))):
                return j
        return None

    def _is_a_kind(self, column: int, label: str) -> bool:
        """Whether many rows have the label and are no sums, as with total losses beside partial ones."""
        positions = np.flatnonzero(self._sheet.grid.column(column).has(label)[self._rows])
        between = self._before[positions[1:]] - self._before[positions[:-1] + 1]
        sums = int(np.count_nonzero(self._agrees(positions[1:], between, np.diff(positions))))
        return (
            len(positions) > 2
            and 2 * sums < len(between)
            and set(self.found).isdisjoint(positions.tolist() if self.found else [])
        )


def _digits(value: float) -> int:
    return len(f"{value:.14e}".partition("e")[0].strip("-0").replace(".", ""))


def _says_total(label: str, neighbour: str) -> bool:
    rest = label.replace(neighbour, "", 1).strip() if neighbour else label
    return bool(TOTAL_LABEL.fullmatch(label) or TOTAL_LABEL.fullmatch(rest))


def _stands_out(labels: Sequence[str], above: Sequence[Sequence[str]]) -> bool:
    """Whether a cell is blank, or has words, where those above it never do, or extends the label that they share."""
    for j in range(max(map(len, [labels, *above]))):
        label, others = str(cell_at(labels, j)), {str(cell_at(row, j)) for row in above}
        if label in others:
            continue
        if not label or (label.strip("1 ") and all(other and not other.strip("1 ") for other in others)):
            return True
        if len(others) == 1 and (other := others.pop()) and f" {other} " in f" {label} ":
            return True
    return False

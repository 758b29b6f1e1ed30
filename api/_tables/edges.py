"""The edges of each band, from the labels or the columns of edges, read together."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, short, to_float

from . import words
from .cells import Cell, Row, cell_at, plain
from .headings import Headings
from .labels import Label, read_label

_PLURAL = 2  # letters, by which "employee" and "employees" may differ


@dataclass
class Line:
    """One band. An edge of None is missing; `open_lower` and `open_upper` are None where nothing says."""

    row: Row
    lower: Q | None
    upper: Q | None
    open_lower: bool | None = None
    open_upper: bool | None = None
    unit: int = 1  # what its label counts in, as 1000 for "5-9k"
    implied: str = ""  # the name of a band that has no row of its own
    infinite: bool = False  # the missing lower edge is stated to be -inf

    @property
    def name(self) -> str:
        return self.implied or f"row {self.row[0]}"

    @property
    def is_point(self) -> bool:
        return self.lower is not None and self.lower == self.upper

    def order(self) -> tuple[bool, Q, bool, Q]:
        return self.lower is not None, self.lower or Q(0), self.upper is None, self.upper or Q(0)


@dataclass
class Placed:
    lines: list[Line] = field(default_factory=list)
    others: list[Row] = field(default_factory=list)  # rows with figures but no place among the bands
    chain: str | None = None  # "lower" or "upper", where each row gives only that edge
    nested: bool = False  # the labels, as written, contain one another


class EdgeReader:
    def __init__(
        self, columns: Mapping[str, int], headings: Headings, mark: str, exact: bool, notes: list[str]
    ) -> None:
        """`exact` says that plain numbers among the labels are amounts, and not edges."""
        self._columns, self._headings, self._mark, self._exact, self._notes = columns, headings, mark, exact, notes

    def place(self, rows: Sequence[Row]) -> Placed:
        if "label" in self._columns:
            return self._labelled(rows)
        placed = self._paired(rows) if len(self._columns) == 2 else self._listed(rows)
        for line in placed.lines:
            line.open_lower = line.open_lower or self._says(words.OVER, "lower")
            line.open_upper = line.open_upper or self._says(words.UNDER, "upper")
        if placed.chain == "upper" and self._headings.names(self._columns["upper"]) == ["le"]:
            for line in placed.lines:
                line.open_lower, line.open_upper = True, False
        return placed

    def _says(self, word: re.Pattern[str], role: str) -> bool | None:
        heading = " ".join(self._headings.names(self._columns[role])[-1:]) if role in self._columns else ""
        return bool(word.fullmatch(heading.removeprefix("but "))) or None

    def _values(self, row: Row, role: str) -> tuple[Label, list[Q]]:
        cell = cell_at(row[1], self._columns[role])
        label = read_label(cell)
        if len(label.amounts) > 2 and role == "label":  # a date, or prose
            return label, []
        values = [amount.value(self._mark) for amount in label.amounts]
        is_edge = label.is_bare or (len(values) == 1 and (label.side or not (label.before and label.after)))
        if None in values or (role != "label" and values and not is_edge):
            raise self._unreadable(row, role)
        return label, [value for value in values if value is not None]

    def _unreadable(self, row: Row, role: str) -> InputError:
        what = "a band such as 2000-4999" if role == "label" else f"the {role} edge"
        cell = brief(cell_at(row[1], self._columns[role]))
        return InputError(f"row {row[0]} has {cell} where {what} should be; mend it, or leave it out with --rows")

    def _edge(self, row: Row, role: str) -> tuple[Label, Q | None]:
        cell = cell_at(row[1], self._columns[role])
        if words.is_total(cell):
            return Label(()), None
        label, values = self._values(row, role)
        if values and not label.side and (label.before or label.after) and len(label.before + label.after) < 2:
            raise self._unreadable(row, role)  # a stray letter is a slip, such as 1O for 10, and not a unit
        return label, values[0] if values else None

    def _paired(self, rows: Sequence[Row]) -> Placed:
        placed = Placed()
        for row in rows:
            (left, lower), (right, upper) = self._edge(row, "lower"), self._edge(row, "upper")
            cells = [cell_at(row[1], column) for column in (self._columns["lower"], self._columns["upper"])]
            if (lower is None and upper is None) or any(map(words.is_total, cells)):
                placed.others.append(row)
            elif upper is None and left.side < 0:  # "under 10" in the first of the two columns
                placed.lines.append(Line(row, None, lower, None, left.open_upper))
            elif lower is None and right.side > 0:
                placed.lines.append(Line(row, upper, None, right.open_lower))
            else:
                infinite = _is_minus_infinity(cells[0])
                placed.lines.append(Line(row, lower, upper, left.open_lower, right.open_upper, infinite=infinite))
        return placed

    def _listed(self, rows: Sequence[Row]) -> Placed:
        (role,) = self._columns
        placed, entries = Placed(chain=role), []
        for row in rows:
            label, value = self._edge(row, role)
            cell = cell_at(row[1], self._columns[role])
            if value is None and not (words.NO_EDGE.fullmatch(str(cell)) or _is_minus_infinity(cell)):
                placed.others.append(row)
            else:
                entries.append((row, label, value))
        placed.lines = _chained(entries, role)
        return placed

    def _labelled(self, rows: Sequence[Row]) -> Placed:
        placed, ranges, singles = Placed(), [], []
        for row in rows:
            label, values = self._values(row, "label")
            if len(values) == 2:
                ranges.append(
                    (label, Line(row, values[0], values[1], label.open_lower, label.open_upper, _unit(label)))
                )
            elif len(values) == 1:
                singles.append((row, label, values[0]))
            else:
                placed.others.append(row)
        _share_units(ranges)
        placed.lines = [line for _, line in ranges]
        if not ranges and (role := _chain_in([label for _, label, _ in singles])):
            placed.lines, placed.chain, placed.nested = _chained(singles, role), role, True
            return placed
        if len(ranges) > 2 and len({line.lower for line in placed.lines}) == 1:  # 1-10, 1-50, 1-100
            placed.lines.sort(key=Line.order)
            for left, right in pairwise(placed.lines):
                right.lower, right.open_lower = left.upper, False if left.open_upper else None
            placed.nested = True
        self._place_singles(placed, singles, [label for label, _ in ranges])
        placed.lines.sort(key=lambda line: line.row[0])
        placed.others.sort(key=lambda row: row[0])
        _require_one_unit(placed.lines, [label for label, _ in ranges])
        return placed

    def _place_singles(self, placed: Placed, singles: list[tuple[Row, Label, Q]], ranges: Sequence[Label]) -> None:
        """One number is an amount if it has no words but the unit; else it is open, on the side where it joins."""
        numbers = [line.row[0] for line in placed.lines] + [row[0] for row, _, _ in singles]
        outermost = min(numbers, default=0), max(numbers, default=0)
        edges = {edge for line in placed.lines for edge in (line.lower, line.upper) if edge is not None}
        units = {plain(label.after) for label in ranges or [label for _, label, _ in singles[1:-1]]}
        worded = []
        for row, label, value in singles:
            if value < 0 and row[0] in outermost and label.is_bare and edges and _join(-value, min(edges)):
                worded.append((row, label._replace(side=-1), -value))  # "-999" before "1000-1999"
            elif label.is_bare or (_has_only_a_unit(label, units) and value not in edges):
                if row[0] == outermost[1] and value and value in edges:
                    self._notes.append(f"took row {row[0]} as exactly {short(value)}; if it is open-ended, add a +")
                placed.lines.append(Line(row, value, value))
            else:
                worded.append((row, label, value))
        if not ranges:
            self._require_exact(len(placed.lines), len(worded))
        least = min((line.lower for line in placed.lines if line.lower is not None), default=None)
        most = max((line.upper for line in placed.lines if line.upper is not None), default=None)
        for row, label, value in worded:
            unit, side = _unit(label), 0
            if row[0] in outermost and least is not None and most is not None:
                side = _join(most, value, unit) - _join(value, least, unit)
            elif least is None and len(worded) == 2 and _join(worded[0][2], worded[1][2], unit):
                side = label.side or (-1 if row[0] == outermost[0] else 1)
            if side * label.side < 0 or not (side := side or label.side):
                placed.others.append(row)
            elif side < 0:
                infinite = label.open_lower is not None  # only (-inf, 0] says so
                placed.lines.append(Line(row, None, value, None, label.open_upper, unit, infinite=infinite))
            else:
                placed.lines.append(Line(row, value, None, label.open_lower, None, unit))

    def _require_exact(self, points: int, worded: int) -> None:
        name, place = self._headings.shown(self._columns["label"]), self._columns["label"] + 1
        if self._exact and points:
            self._notes.append(f"took the numbers in {name} as exact values; for edges, use --lower or --upper")
        elif points > 1 or worded > 2:
            raise InputError(
                f"the numbers in {name} may be edges or exact values; choose with --lower {place} if each band "
                f"starts there, --upper {place} if it ends there, or --label {place} for exact values"
            )


def _has_only_a_unit(label: Label, units: Collection[str]) -> bool:
    word = plain(label.after)
    alike = (unit.startswith(word) or word.startswith(unit) for unit in units if abs(len(unit) - len(word)) <= _PLURAL)
    return not (label.before or label.side) and (word in units or (len(word) > 2 * _PLURAL and any(alike)))


def _is_minus_infinity(cell: Cell) -> bool:
    return bool(re.fullmatch("[-\u2212](inf|infinity|\u221e)", str(cell), re.IGNORECASE))


def _unit(label: Label) -> int:
    return int(10 ** max(amount.power for amount in label.amounts))


def _join(upper: Q, lower: Q, unit: int = 1) -> bool:
    """Whether a band that starts at `lower` follows one that ends at `upper`: at once, or in the last printed digit."""
    gap = lower - upper
    if not 0 < gap <= unit or not 1e-300 < to_float(gap):
        return gap == 0
    return bool(gap == Q(10) ** round(math.log10(to_float(gap))) and (upper / gap).q == 1)


def _share_units(ranges: Sequence[tuple[Label, Line]]) -> None:
    """In 100-250k the unit holds for both ends, unless that reverses the band or another band ends at 100."""
    ends = {line.upper for _, line in ranges}
    for label, line in ranges:
        first, second = label.amounts
        if second.power and not first.power and line.lower is not None and line.upper is not None:
            shared = line.lower * 10**second.power
            if shared <= line.upper and not {line.lower, line.lower - 1} & ends:
                line.lower = shared


def _require_one_unit(lines: Sequence[Line], ranges: Sequence[Label]) -> None:
    """A word that multiplies some labels, and is not known, leaves them out of order and far from the rest."""
    orders = [line.order() for line in lines]
    if len({plain(label.after) for label in ranges}) > 1 and sorted(orders) not in (orders, orders[::-1]):
        for left, right in pairwise(sorted(lines, key=Line.order)):
            if left.upper is not None and right.lower is not None and right.lower - left.upper > left.unit:
                raise InputError(
                    f"the labels of {left.name} and {right.name} seem to be in different units; write them in one"
                )


def _chain_in(labels: Sequence[Label]) -> str | None:
    """Labels such as "up to 10", "up to 50", "over 50" give one edge each."""
    sides = [label.side for label in labels]
    for role, side in (("upper", -1), ("lower", 1)):
        if sides.count(side) >= max(len(sides) - 1, 2) and 0 not in sides:
            return role
    return None


def _chained(entries: Sequence[tuple[Row, Label, Q | None]], role: str) -> list[Line]:
    """Bands from one edge each, the other being the neighbour's. The entries may run up or down."""
    outward = 1 if role == "upper" else -1
    ends = [entry for entry in entries if entry[2] is None or entry[1].side == outward]
    inner = [(row, label, value) for row, label, value in entries if value is not None and label.side != outward]
    values = [value for _, _, value in inner]
    steps = [(a < b) - (a > b) for a, b in pairwise(values)]
    for (row, _, _), step in zip(inner[1:], steps):
        if step != steps[0] or not step:
            raise InputError(
                f"the edges are out of order at row {row[0]}; sort them, or if the file holds several tables, "
                f"choose one with --rows, such as {entries[0][0][0]}:{row[0] - 1}"
            )
    if len(ends) > 1:
        raise InputError(f"rows {ends[0][0][0]} and {ends[1][0][0]} are both open-ended; choose with --rows")
    lines, far, far_open = [], None, None
    for row, label, value in sorted(inner, key=lambda entry: outward * entry[2]):
        is_open = label.open_upper if role == "upper" else label.open_lower
        lines.append(
            Line(row, far, value, far_open, is_open) if outward > 0 else Line(row, value, far, is_open, far_open)
        )
        far, far_open = value, False if is_open else None
    for row, label, _ in ends:
        infinite = any(map(_is_minus_infinity, row[1]))
        lines.append(
            Line(row, far, None, label.open_lower)
            if outward > 0
            else Line(row, None, far, None, label.open_upper, infinite=infinite)
        )
    return lines[::outward]


def start_above_zero(lines: Sequence[Line]) -> None:
    """Beside a band for 0 itself, "under 10" is what lies between."""
    if any(line.is_point and line.lower == 0 for line in lines):
        for line in lines:
            if line.lower is None and not line.infinite and line.upper is not None and line.upper > 0:
                line.lower, line.open_lower = Q(0), True


def close_gaps(lines: Sequence[Line], step: Q | None) -> list[str]:
    """4,999 before 5,000 is an edge at 5,000, which the upper band holds; 5,000 before 5,001 is one for the lower."""
    unit = None
    for left, right in pairwise(lines):
        if left.upper is None or right.lower is None or left.is_point or left.upper == right.lower:
            continue
        gap = right.lower - left.upper
        if _join(left.upper, right.lower, max(left.unit, right.unit)) and gap != step:
            if (left.upper / gap / 5).q == 1 and not right.is_point:
                right.lower, right.open_lower = left.upper, True
            else:
                left.upper, left.open_upper = right.lower, True
            unit = gap
    if unit is None:
        return []
    last = lines[-1]
    if last.upper is not None and not last.is_point and ((last.upper / unit + 1) / 10).q == 1:
        last.upper, last.open_upper = last.upper + unit, True
    return [f"edges {short(unit)} apart were taken as one edge, so that no amount falls between two bands"]


def has_neighbour(row: Row, column: int, numbers: set[Q], mark: str) -> bool:
    """Whether a label starts or ends about where one with these numbers does."""
    values = [amount.value(mark) for amount in read_label(cell_at(row[1], column)).amounts]
    near = (0, 1, -1, Q(1, 100), Q(-1, 100))
    return len(values) < 3 and any(value is not None and value + gap in numbers for value in values for gap in near)

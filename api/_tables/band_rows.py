"""Which rows under the header are bands, and what each of the others is."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate, pairwise

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short

from . import words
from .band_layout import BandLayout
from .cells import Array, Row, cell_at, plain, ranges_of
from .edges import Line, has_neighbour
from .labels import Label, read_label
from .numerals import is_figure, is_withheld
from .records import is_comment, is_footnote, require_width
from .sheets import Sheet

_NOISE = Q(1, 10**4)  # relative: offices perturb their figures, so that totals miss by about so much at most


def figure_rows(sheet: Sheet, layout: BandLayout, wanted: Array, mark: str) -> list[Row]:
    """The rows asked for that have figures, or are bands that lack them. Each skip is noted."""
    edges = list(layout.edges.values())
    asked = [row for row in layout.body if wanted[row[0] - 1]]
    sheet.skipped([n for n, cells in layout.body if cells and not wanted[n - 1]], "not among the rows asked for")

    def has_figures(row: Row) -> bool:
        figures = any(is_figure(cell) for j, cell in enumerate(row[1]) if j not in edges)
        is_prose = sum(len(str(cell).split()) for j, cell in enumerate(row[1]) if j in edges) > 20
        return figures and not is_comment(row[1]) and not is_prose and not layout.repeats_header(row)

    data = {row[0] for row in asked if has_figures(row)}
    bands = [row[1] for row in asked if row[0] in data and not is_called_total(row, edges)]
    labels = [read_label(cell_at(cells, j)) for cells in bands for j in edges]
    openings = {plain(label.before) for label in labels}
    numbers = {value for label in labels for amount in label.amounts if (value := amount.value(mark)) is not None}
    blocks: list[list[Row]] = [[]]
    remarks = []
    for row in asked:
        rest = [cell for j, cell in enumerate(row[1]) if j not in edges and cell != ""]
        ends = [read_label(cell_at(row[1], j)) for j in edges]
        is_range = sum(len(end.amounts) for end in ends) == 2 or any(end.side or end.is_bare for end in ends)
        is_range = is_range and all(len(str(cell).split()) < 4 for cell in rest)
        lacks_figures = is_range and not is_comment(row[1]) and not is_footnote(row[1])
        lacks_figures = lacks_figures and (bool(rest) or all(_is_worded_like(end, openings) for end in ends))
        withheld = bool(rest) and all(map(is_withheld, rest))
        if row[0] in data or (lacks_figures and (withheld or any(has_neighbour(row, j, numbers, mark) for j in edges))):
            require_width(sheet, *row, layout.headings.width)
            blocks[-1].append(row)
        else:
            remarks += [row[0]] * bool(row[1])
            blocks.append([])
    sheet.skipped(remarks, "no figures")
    return _one_table(sheet, [block for block in blocks if block], edges, mark)


def _is_worded_like(label: Label, openings: Collection[str]) -> bool:
    """Whether a range starts as a band might, and not as "Page 1 of 2" does."""
    opening = plain(label.before)
    is_known = not opening or opening in openings or words.ABOVE.search(opening) or words.BELOW.search(opening)
    return len(label.amounts) != 2 or bool(is_known)


def _one_table(sheet: Sheet, blocks: list[list[Row]], edges: Sequence[int], mark: str) -> list[Row]:
    """Blocks that carry on from one another are one table. Of those that start again, running sums are left out."""
    tables: list[tuple[list[Row], list[tuple[Q | None, ...]]]] = []
    seen: set[tuple[Q | None, ...]] = set()
    for block in blocks:
        labels = [tuple(a.value(mark) for j in edges for a in read_label(cell_at(c, j)).amounts) for _, c in block]
        labels = [label for label in labels if label]
        if not tables or (len(labels) > 1 and seen.intersection(labels)):
            tables.append(([], []))
        tables[-1][0].extend(block)
        tables[-1][1].extend(labels)
        seen.update(labels)
    plain = [rows for rows, labels in tables if not _accumulates(labels)] or [rows for rows, _ in tables]
    if len(plain) > 1:
        choices = " or ".join(f"{rows[0][0]}:{rows[-1][0]}" for rows in plain[:6])
        raise InputError(f"it holds several tables of these bands; choose one with --rows {choices}")
    sheet.skipped([n for rows, _ in tables if rows is not plain[0] for n, _ in rows], "the same bands, accumulated")
    return plain[0] if plain else []


def _accumulates(labels: Sequence[tuple[Q | None, ...]]) -> bool:
    ranges = [label for label in labels if len(label) == 2]
    return len(labels) > 2 and (not ranges or (len(ranges) > 2 and len({label[0] for label in ranges}) == 1))


def agrees(stated: Q, found: Q, terms: int, play: Q | int = 0) -> bool:
    """Whether a total is the sum of so many figures, given that each was rounded in print, or by `play`."""
    unit = next((Q(1, 10**k) for k in range(7) if (stated * 10**k).q == (found * 10**k).q == 1), Q(0))
    return abs(stated - found) <= min(unit * terms / 2, abs(stated) / 100) + abs(stated) * _NOISE + play * (terms + 1)


def without_subtotals(sheet: Sheet, lines: Sequence[Line], count_of: Callable[[Line], Q | None]) -> list[Line]:
    """A row that spans several other bands is no band, if it has their sum or has no count at all."""
    ordered = sorted(lines, key=lambda line: (*line.order()[:2], line.upper is not None, -(line.upper or Q(0))))
    spanning = {id(outer) for outer, inner in pairwise(ordered) if _contains(outer, inner)}
    leaves = [line for line in ordered if id(line) not in spanning]
    starts = [line.order()[:2] for line in leaves]
    sums = [Q(0), *accumulate(count_of(line) or Q(0) for line in leaves)]
    skipped = defaultdict(list)
    for line in (line for line in ordered if id(line) in spanning):
        first, count = bisect_left(starts, line.order()[:2]), count_of(line)
        last = bisect_right(leaves, line.order()[2:], first, key=lambda leaf: leaf.order()[2:])
        if count is None:
            skipped["it has no count, and other bands cover it"].append(line.row[0])
        elif last - first > 1 and agrees(count, sums[last] - sums[first], last - first):
            skipped["a subtotal of the bands that it spans"].append(line.row[0])
    for why, numbers in skipped.items():
        sheet.skipped(sorted(numbers), why)
    gone = {number for numbers in skipped.values() for number in numbers}
    return sorted((line for line in lines if line.row[0] not in gone), key=Line.order)


def _contains(outer: Line, inner: Line) -> bool:
    """For two bands in the order of their lower edges."""
    within = outer.upper is None or (inner.upper is not None and inner.upper <= outer.upper)
    return within and not inner.is_point and outer.order() != inner.order()


def require_apart(lines: Sequence[Line]) -> None:
    for left, right in pairwise(lines):
        if left.upper is None or right.lower is None or right.lower < left.upper:
            in_file = sorted(lines, key=lambda line: line.row[0])
            again = next((line.row[0] for line in in_file[1:] if line.order() == in_file[0].order()), None)
            such_as = f", such as {in_file[0].row[0]}:{again - 1}" if again else ""
            raise InputError(
                f"{_shown(right)} overlaps {_shown(left)}; each amount must fall in one band. "
                f"If the file holds several tables, choose one with --rows{such_as}"
            )
    for line in lines:
        if line.lower is not None and line.upper is not None and line.lower > line.upper:
            raise InputError(f"{_shown(line)} is reversed; put the lower edge first, and write both in one unit")


def _shown(line: Line) -> str:
    return f"{line.name} ({short(line.lower, -1)} to {short(line.upper)})"


class Totals:
    """Tells whether a row adds up the bands: all of them, or those next to it."""

    def __init__(self, counts: Mapping[int, Q], play: Q) -> None:
        """`counts` are by row number."""
        self._numbers = sorted(counts)
        self._sums = [Q(0), *accumulate(counts[number] for number in self._numbers)]
        self._play = play

    @property
    def whole(self) -> Q:
        return self._sums[-1]

    def is_overall(self, stated: Q) -> bool:
        return agrees(stated, self.whole, len(self._numbers), self._play)

    def holds(self, number: int, stated: Q, named: bool, besides: Q) -> bool:
        """`besides` is the sum of the rows that are no bands, but that a total may take in."""
        if self.is_overall(stated) or agrees(stated, self.whole + besides, len(self._numbers), self._play):
            return True
        place = bisect_left(self._numbers, number)
        for way in (-1, 1) if named else (-1,):
            near = bisect_left(self._sums, self._sums[place] + way * stated)
            for k in range(max(near - 1, 0), min(near + 1, len(self._sums))):
                terms = way * (k - place)
                if terms > (not named) and agrees(stated, abs(self._sums[k] - self._sums[place]), terms, self._play):
                    return True
        return False


def is_called_total(row: Row, edges: Sequence[int]) -> bool:
    cells = [cell_at(row[1], j) for j in (0, *edges)]
    return any(words.TOTAL_WORD.search(str(cell)) for cell in cells) or all(cell == "" for cell in cells)


def rows_advice(lines: Sequence[Line]) -> str:
    return "--rows " + ranges_of(sorted({line.row[0] for line in lines if not line.implied}))

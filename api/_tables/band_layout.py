"""Where a table of bands lies in its sheet: the header, the columns of edges, and the rows under them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q

from . import words
from .cells import Array, Cell, Row, cell_at, trimmed
from .headings import Choice, Headings, position, squeezed
from .labels import read_label
from .numerals import figure, is_figure, is_numeral, is_withheld
from .records import is_comment
from .sheets import NoSuchColumn

EDGES = ("label", "lower", "upper")
_JOINS = (0, 1, Q(1, 10), Q(1, 100), Q(1, 1000))  # from the end of one band to the start of the next
_MOST_HEADER_ROWS = 6
_SAMPLED = 300  # rows, from which the layout is told


@dataclass
class BandLayout:
    headings: Headings
    edges: dict[str, int]  # the column of each of `EDGES` that the table has
    body: list[Row]  # every row under the header, asked for or not

    def repeats_header(self, row: Row) -> bool:
        """Or numbers its columns."""
        named = all(self.headings.parts(j)[-1:] == [str(cell)] for j, cell in enumerate(row[1]) if cell != "")
        return named or _numbers_the_columns(row[1])


def locate(rows: Sequence[Row], wanted: Array, chosen: Mapping[str, Choice]) -> BandLayout:
    filled = [row for row in rows if row[1] and not is_comment(row[1])]
    start = _named_header(filled, chosen)
    asked = [row for row in filled[start:] if wanted[row[0] - 1]][:_SAMPLED]
    label = _label_column(asked)
    first = next((row for row in asked if _is_band(row[1], label)), None)
    if first is None:
        raise NoSuchColumn("cannot tell where the bands are: no row has both a range or an edge and a count")
    header, top = _header_above(filled, filled.index(first), label)
    headings = Headings(header)
    sample = [cells for number, cells in asked if number >= top]
    body = [row for row in rows if row[0] > (header[-1][0] if header else top - 1)]
    if all(chosen[role] is None for role in EDGES) and (blocks := _blocks(headings, sample)):
        block = _chosen_block(headings, blocks, chosen["count"])
        body = [(n, trimmed([cell if j in block else "" for j, cell in enumerate(cells)])) for n, cells in body]
        return BandLayout(headings, {"label": block.start}, body)
    return BandLayout(headings, _edge_columns(headings, sample, label, chosen), body)


def turned(rows: Sequence[Row], wanted: Array) -> tuple[list[Row], list[str]] | None:
    """A table whose bands run across the columns, as one whose bands run down; and the headings that it leaves out."""
    filled = [row for row in rows if row[1] and not is_comment(row[1])]
    if _label_column([row for row in filled if wanted[row[0] - 1]][:_SAMPLED]) is not None:
        return None
    for i, (_, header) in enumerate(filled[:_SAMPLED]):
        worded = [j for j, cell in enumerate(header) if not is_numeral(cell) and 0 < len(read_label(cell).amounts) < 3]
        ranges = {read_label(header[j]).amounts for j in worded if _is_range(header[j])}
        if len(ranges) < (1 if len(worded) > 2 else 2):
            continue
        lines = [(n, c) for n, c in filled[i + 1 :] if wanted[n - 1] and any(is_figure(cell_at(c, j)) for j in worded)]
        left = worded[0] - (worded[0] > 1 and is_numeral(header[worded[0] - 1]))
        names = [" ".join(str(cell) for cell in cells[:left] if cell != "") for _, cells in lines]
        years = _are_years(names) and all(map(is_figure, names))
        names = [name if years or (name and not is_figure(name)) else f"line {n}" for name, (n, _) in zip(names, lines)]
        columns = [(j + 1, [header[j], *(cell_at(c, j) for _, c in lines)]) for j in range(left, worded[-1] + 1)]
        others = [str(cell) for cell in header[worded[-1] + 1 :] if cell != ""]
        return ([(0, ["band", *names]), *columns], others) if lines else None
    return None


def role_of(headings: Headings, column: int) -> str | None:
    """What the heading calls the column. A lower row of the header says more than one above it."""
    if words.SPREAD.search(" ".join(headings.names(column)[-1:])):
        return "spread"
    for name in reversed(headings.names(column)):
        name = words.CUMULATIVE.sub("", name).strip() if " " in name else name
        if role := next((role for role, pattern in words.HEADINGS.items() if pattern.fullmatch(name)), None):
            return role
        if words.SHARE.search(name):
            break
    return None


def _named_header(filled: Sequence[Row], chosen: Mapping[str, Choice]) -> int:
    """Past any lines of names and values, to a row that is plainly the header. Otherwise 0."""
    names = {squeezed(name) for name in chosen.values() if isinstance(name, str) and position(name) is None}
    for i, row in enumerate(filled[:_SAMPLED]):
        if _is_band(row[1], None) and any(map(_is_range, row[1])):
            break
        if len(row[1]) > 1 and not any(map(is_figure, row[1])):
            roles = {role_of(Headings([row]), j) for j in range(len(row[1]))} if len(row[1]) < _SAMPLED else set()
            if (names and names <= set(map(squeezed, row[1]))) or ("count" in roles and roles & set(EDGES)):
                return i + 1 if i < _MOST_HEADER_ROWS or not _is_band(filled[i - 2][1], None) else 0
    return 0


def _is_range(cell: Cell) -> bool:
    return len(read_label(cell).amounts) == 2


def _label_column(rows: Sequence[Row]) -> int | None:
    """The column with the most distinct ranges beside figures, whatever its heading."""
    found: dict[int, set[Cell]] = {}
    for _, cells in rows:
        if any(map(is_figure, cells)):
            for j, cell in enumerate(cells[:_SAMPLED]):
                if not is_figure(cell) and 0 < len(read_label(cell).amounts) < 3:
                    found.setdefault(j, set()).add(cell)

    def merit(j: int) -> tuple[int, int]:
        labels = list(map(read_label, found[j]))
        bands = [label for label in labels if label.is_band]
        return len(bands) * (1 if all(_are_years([label.amounts[0].text]) for label in bands) else 2), len(labels)

    lone = sum(any(map(is_figure, cells)) for _, cells in rows) == 1
    best = max(found, key=merit, default=None)
    if best is None or not merit(best)[0]:
        return None
    return best if len(found[best]) > 1 or lone or sum(cell_at(c, best) in found[best] for _, c in rows) == 1 else None


def _is_band(cells: Sequence[Cell], label: int | None) -> bool:
    figures = [j for j, cell in enumerate(cells) if j != label and is_figure(cell)]
    if not figures or _numbers_the_columns(cells) or _are_units(cells):
        return False
    if label is not None:
        found = read_label(cell_at(cells, label))
        return 0 < len(found.amounts) < 3 and not (_are_years(cells) and _names_years(cells[label]))
    if len(figures) == 1:
        return any(read_label(cell).amounts for j, cell in enumerate(cells) if j not in figures and len(str(cell)) < 30)
    return not (_are_years(cells) and figures[0] > 0)


def _names_years(cell: Cell) -> bool:
    label = read_label(cell)
    return not label.side and bool(label.before) and all(_are_years([amount.text]) for amount in label.amounts)


def _are_years(cells: Sequence[Cell]) -> bool:
    figures = [str(cell) for cell in cells if is_figure(cell)]
    return bool(figures) and all(words.YEAR.fullmatch(text) for text in figures)


def _are_units(cells: Sequence[Cell]) -> bool:
    """A row of the header such as "Number, 1 000 EUR", whose only figures are units."""
    figures = [str(cell) for cell in cells if is_figure(cell)]
    worded = any(re.search(r"[^\W\d]", str(cell)) for cell in cells[1:])
    return bool(figures) and cells[0] == "" and worded and all(map(words.unit_in, figures))


def _numbers_the_columns(cells: Sequence[Cell]) -> bool:
    """The row 1, 2, 3 or (1), (2), (3) under a header."""
    texts = [str(cell) for cell in cells if cell != "" and not re.fullmatch(r"\(?[A-Ca-c]\)?", str(cell))]
    bare = [text.strip("()-") for text in texts]
    counted = any(bare == [str(k) for k in range(start, start + len(bare))] for start in (1, 2))
    return counted and len(bare) > 1 and (not is_figure(cells[0]) or bare != texts)


def _header_above(filled: Sequence[Row], first: int, label: int | None) -> tuple[list[Row], int]:
    """The rows of the header, and the number of the first row of figures under them."""
    top, i = filled[first][0], first - 1
    while i >= 0 and not _may_head(filled, i, label):
        if any(map(is_figure, filled[i][1])) and not _numbers_the_columns(filled[i][1]):
            top = filled[i][0]
        i -= 1
    if i < 0:
        return [], top
    header = [filled[i]]
    for row in reversed(filled[max(i + 1 - _MOST_HEADER_ROWS, 0) : i]):
        (number, cells), (next_number, below) = row, header[0]
        # A title is one cell, or with a delimiter in it, a few that span nothing and that no column lacks.
        is_title = len(cells) == 1 or ("" not in [*cells, *below] and len(cells) < len(below))
        if number != next_number - 1 or is_title or (any(map(is_figure, cells)) and not _are_years(cells)):
            break
        header.insert(0, row)
    return header, top


def _may_head(filled: Sequence[Row], i: int, label: int | None) -> bool:
    cells = filled[i][1]
    if _are_units(cells):
        return True
    if not any(map(is_figure, cells)):
        is_band = label is not None and _is_range(cell_at(cells, label)) and not _names_years(cells[label])
        is_band = is_band or (label is not None and _opens(cell_at(cells, label), cell_at(filled[i + 1][1], label)))
        is_section = len(cells) == 1 or (sum(cell != "" for cell in cells) == 1 and len(cells) - 1 == label)
        return not is_band and not is_section and not all(map(is_withheld, cells[(label or 0) + 1 :] or [0]))
    # Years head the columns only if nothing else does: under a header, 2020 is a count.
    headed = i > 0 and len(filled[i - 1][1]) >= len(cells) and "" not in filled[i - 1][1]
    return _are_years(cells) and not _is_band(cells, label) and not headed


def _opens(cell: Cell, below: Cell) -> bool:
    """Whether a label is the open band that joins the one below it, whatever stands in place of its count."""
    label = read_label(cell)
    for mark in ".," if label.side else "":
        edge, ends = label.amounts[0].value(mark), [amount.value(mark) for amount in read_label(below).amounts]
        end = ends[0 if label.side < 0 else -1] if ends else None
        if edge is not None and end is not None and label.side * (edge - end) in _JOINS:
            return True
    return False


def _blocks(headings: Headings, rows: Sequence[list[Cell]]) -> list[range]:
    """The columns of each table, where tables of different bands stand side by side."""
    width, starts = min(max(map(len, rows)), _SAMPLED), list[int]()
    for j in range(width):
        labels = [read_label(cell_at(c, j)) for c in rows if any(map(is_figure, c[j + 1 : j + 2]))]
        bands = [label for label in labels if label.is_band]
        joined = any(a.amounts[-1] == b.amounts[0] for a, b in pairwise(bands))
        is_twin = bool(starts) and headings.parts(j)[-1:] == headings.parts(starts[0])[-1:] != []
        if bands and (not starts or joined or is_twin or role_of(headings, j) == "label"):
            starts.append(j)
    differ = any(cell_at(c, j) != cell_at(c, starts[0]) for j in starts[1:] for c in rows)
    return [range(a, b) for a, b in pairwise([*starts, width])] if differ else []


def _chosen_block(headings: Headings, blocks: Sequence[range], count: Choice) -> range:
    for block in blocks:
        if count is not None and headings.find(count) in block:
            return block
    choices = " or ".join(f"--count {block.start + 2}" for block in blocks[:6])
    raise InputError(
        f"it holds tables side by side; if they are parts of one, put them under one another, "
        f"or choose one with {choices}"
    )


def _edge_columns(
    headings: Headings, rows: Sequence[list[Cell]], label: int | None, chosen: Mapping[str, Choice]
) -> dict[str, int]:
    named = {role: headings.find(choice) for role, choice in chosen.items() if choice is not None}
    if "label" in named:
        return {"label": named["label"]}
    width = max(map(len, rows))
    free = [j for j in range(width) if j not in named.values() and any(read_label(cell_at(c, j)).amounts for c in rows)]
    roles = {role: [j for j in free if role_of(headings, j) == role] for role in EDGES}
    sides = {role: [named[role]] if role in named else roles[role] for role in ("lower", "upper")}
    pairs = [(a, b) for a in sides["lower"] for b in sides["upper"]]
    if len(pairs) == 1 and (label is None or named.keys() >= sides.keys() or _tile(rows, *pairs[0])):
        return {"lower": pairs[0][0], "upper": pairs[0][1]}
    given = {role: named[role] for role in sides if role in named}
    if label is not None and not given and label not in named.values():
        return {"label": label}
    numeric = sorted([*free, *given.values()])
    for a, b in [*pairs, *pairwise(numeric)]:
        fits = given.get("lower", a) == a and given.get("upper", b) == b
        if fits and role_of(headings, b) != "count" and _tile(rows, a, b):
            return {"lower": a, "upper": b}
    if given:
        return given
    if len(sides["lower"]) + len(sides["upper"]) == 1:
        return {role: columns[0] for role, columns in sides.items() if columns}
    if len(roles["label"]) == 1:
        return {"label": roles["label"][0]}
    if len(named) + len(free) < 2:
        raise NoSuchColumn("cannot tell where the bands are: only one column has numbers")
    has_count = "count" in named or sum(role_of(headings, j) == "count" for j in free) == 1 or len(free) == 2
    raise (InputError if has_count and headings.width else NoSuchColumn)(
        f"cannot tell which columns hold the bands, among {headings.listed(free)}; choose by name or position with "
        "--lower or --upper or both for edges, or --label for ranges or exact values"
        + ("" if has_count else ", and with --count")
    )


def _tile(rows: Sequence[Sequence[Cell]], lower: int, upper: int) -> bool:
    """Whether each row starts about where its neighbour ends, under either decimal mark."""
    for mark in ".,":
        ends = [(figure(cell_at(c, lower), mark), figure(cell_at(c, upper), mark)) for c in rows]
        ends = [pair for pair in ends if pair != (None, None)]
        if any(a is not None and b is not None and a > b for a, b in ends):
            continue
        for order in (ends, ends[::-1]):
            gaps = [a - b for (_, b), (a, _) in pairwise(order) if a is not None and b is not None]
            joined = sum(gap in _JOINS for gap in gaps)
            if joined and 4 * joined >= 3 * len(gaps) and any(a != b for a, b in ends):
                return True
    return False

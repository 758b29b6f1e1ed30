"""A table of bands from a file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from sharpbounds.lp.base.display import table_of
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Number, Q, brief, exact, positive, short
from sharpbounds.models.bands.table import MAX_BANDS, Bands, mean_range

from . import numerals
from .band_columns import Choice, locate
from .labels import read_label
from .records import HEADER_WITHIN, body, is_remark, require_width
from .sheets import Cell, Options, Row, Sheet, cell_at, is_total, read_table

_OPEN = re.compile(
    r"[-+]?(inf|infinity|\u221e)|\+|open|unlimited|no limit|(and |or )?(over|above|more|up)", re.IGNORECASE
)
_IN_THOUSANDS = re.compile(r"thousand|million|\b000s?\b", re.IGNORECASE)


def read_bands(
    path: PathLike,
    *,
    label: Choice = None,
    lower: Choice = None,
    upper: Choice = None,
    count: Choice = None,
    total: Choice = None,
    mean: Choice = None,
    rows: str | tuple[int, int] | None = None,
    sheet: str | int | None = None,
    scale: Number | None = None,
    edge_scale: Number | None = None,
    rounding: Number = 0,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Bands:
    """Read a CSV, TSV or xlsx table of bands. The result's `notes` say what became of every other row.

    Usual headers are recognised; otherwise choose columns by name, or by position from 1. `rows` is
    (first, last), as a spreadsheet numbers them. `scale` multiplies the totals, as 1000 does for a table in
    thousands, and `edge_scale` the edges and means. `rounding` is as for `Bands`, before scaling.

    >>> _ = Path("bands.csv").write_text("Range;Count\\n<500;8\\n500-999;3\\n1000+;1\\n")
    >>> sb.read_bands("bands.csv").bounds(sb.VaR(0.9))
    500 <= VaR(0.9) <= 1000  (proved, sharp)
    """
    options = Options(sheet, rows, decimal, encoding)
    chosen = {"label": label, "lower": lower, "upper": upper, "count": count, "total": total, "mean": mean}
    scales = [None if x is None else positive(x, "the scale") for x in (scale, edge_scale)]
    return read_table(
        path,
        options,
        lambda page: _Reader(page, chosen, options, scales[0], scales[1], exact(rounding)).bands(),
    )


@dataclass
class _Line:
    number: int
    lower: Decimal | None
    upper: Decimal | None
    count: Decimal
    total: Decimal | None
    mean: Decimal | None


class _Reader:
    def __init__(
        self,
        sheet: Sheet,
        chosen: dict[str, Choice],
        options: Options,
        scale: Q | None,
        edge_scale: Q | None,
        rounding: Q,
    ) -> None:
        self.sheet, self.options, self.rounding = sheet, options, rounding
        self.scale, self.edge_scale = scale or edge_scale or Q(1), edge_scale or Q(1)
        rows = sheet.rows()
        start, self.columns = locate(rows[:HEADER_WITHIN], chosen)
        self.header = rows[start - 1][1] if start else []
        for role, index in self.columns.items():
            if (
                role != "count"
                and _IN_THOUSANDS.search(str(cell_at(self.header, index)))
                and not (edge_scale or (scale and role == "total"))
            ):
                raise InputError(
                    f"the header {brief(self.header[index])} speaks of a larger unit; say what to multiply by with "
                    f"{'--scale' if role == 'total' else '--edge-scale'}, or give 1 to keep it"
                )
        if unused := [str(c) for i, c in enumerate(self.header) if i not in self.columns.values() and c != ""]:
            sheet.notes.append(f"did not use the columns {brief(', '.join(unused))}")
        self.rows = body(sheet, rows, start, options, lambda cells: numerals.is_numeral(self._cell(cells, "count")))
        if len(self.rows) > 2 * MAX_BANDS:
            raise InputError(
                f"it has {len(self.rows):,} rows, and the limit is {MAX_BANDS} bands; choose some with --rows"
            )

    def _cell(self, cells: Sequence[Cell], role: str) -> Cell:
        return cell_at(cells, self.columns.get(role))

    def bands(self) -> Bands:
        columns = [[(n, self._cell(cells, role)) for n, cells in self.rows] for role in self.columns if role != "label"]
        labels = [(n, read_label(self._cell(cells, "label"))) for n, cells in self.rows]
        columns.append([(n, text) for n, label in labels if label for text in label.numerals()])
        try:
            return self._bands(numerals.decimal_mark(columns, self.sheet.delimiter, self.options.decimal))
        except numerals.Ambiguous:
            readings = []
            for mark in ".,":  # the table may make sense, with whole counts, only one way
                with suppress(InputError):
                    bands = self._bands(mark)
                    if not any(n % 1 for n in table_of(bands).columns["count"]):
                        readings.append(bands)
            if len(readings) == 1:
                return readings[0]
            raise

    def _bands(self, mark: str) -> Bands:
        notes: list[str] = []
        lines, totals = [], []
        for row in self.rows:
            number, cells = row
            edges = [self._cell(cells, role) for role in ("label", "lower", "upper")]
            if any(map(is_total, [*edges, *cells[:1]])) or edges == ["", "", ""]:
                totals.append(row)
            elif is_remark(cells) and not any(map(read_label, edges)):
                notes.append(f"skipped row {number}: a remark")
            else:
                require_width(self.sheet, number, cells, self.header)
                lines.append(self._line(row, mark, notes))
        if not lines:
            raise InputError("found no bands under the header; check --rows")
        notes += [self._checked_total(row, lines, mark) for row in totals]
        notes += _mended_edges(lines)
        means = [self._mean(line) for line in lines]
        lower = [None if line.lower is None else _scaled(line.lower, self.edge_scale) for line in lines]
        upper = [None if line.upper is None else _scaled(line.upper, self.edge_scale) for line in lines]
        try:
            names = [f"row {line.number}" for line in lines]
            bands = Bands(lower, upper, [line.count for line in lines], mean=means, names=names)
        except InputError as error:
            hint = (
                " If the file holds several tables, choose one with --rows"
                if "overlaps" in str(error)
                else " (--scale, --rounding)" * ("outside" in str(error))
            )
            raise InputError(f"{error}.{hint}".replace(". (", " (").removesuffix(".")) from None
        bands.notes = (*self.sheet.notes, *notes)
        return bands

    def _number(self, row: Row, role: str, mark: str) -> Decimal | None:
        cell = self._cell(row[1], role)
        value = numerals.read(cell.removesuffix("%") if role == "count" and isinstance(cell, str) else cell, mark)
        if (
            value is None
            and not numerals.is_missing(cell)
            and not (role in ("lower", "upper") and _OPEN.fullmatch(str(cell)))
        ):
            raise InputError(
                f"row {row[0]} has {brief(cell)} where the {role} should be; mend it, or leave it out with --rows"
            )
        return value

    def _line(self, row: Row, mark: str, notes: list[str]) -> _Line:
        number, cells = row
        if "label" in self.columns:
            label = read_label(self._cell(cells, "label"))
            if (edges := label and label.edges(mark)) is None:
                raise InputError(
                    f"row {number} has {brief(self._cell(cells, 'label'))} where a band such as 2000-4999 should be; "
                    "mend it, or leave it out with --rows"
                )
        else:
            edges = [self._number(row, role, mark) for role in ("lower", "upper")]
            if edges == [None, None]:
                raise InputError(f"row {number} has no edges; mend it, or leave it out with --rows")
            if (
                str(self._cell(cells, "lower")).startswith("-")
                and edges[0] is None
                and len(str(self._cell(cells, "lower"))) > 2
            ):
                edges[0] = Decimal("-inf")
        count, total, mean = (self._number(row, role, mark) for role in ("count", "total", "mean"))
        if count is None:
            if self._cell(cells, "count") not in ("-", "\u2013", "\u2014"):
                raise InputError(f"row {number} has no count; write 0 for an empty band")
            notes.append(f"row {number}: took the dash as a count of 0")
        if count and total is None and mean is None and self.columns.keys() & {"total", "mean"}:
            notes.append(f"row {number} has no total or mean, so only its count is used")
        return _Line(number, edges[0], edges[1], count or Decimal(0), total, mean)

    def _mean(self, line: _Line) -> tuple[Q, Q] | None:
        stated = None if line.mean is None else exact(line.mean) * self.edge_scale
        total = None if line.total is None else exact(line.total) * self.scale
        slack = self.rounding * (self.edge_scale if total is None else self.scale)
        return mean_range(line.count, total, stated, f"row {line.number}", slack)

    def _checked_total(self, row: Row, lines: Sequence[_Line], mark: str) -> str:
        """A total may stand above or below all the bands, or under those since the last one."""
        above = [line for line in lines if line.number < row[0]]
        stated = {role: value for role in ("count", "total") if (value := self._number(row, role, mark)) is not None}
        for part in (lines, *(above[i:] for i in range(len(above)))):
            sums = {role: sum((getattr(line, role) or 0 for line in part), Decimal(0)) for role in stated}
            gaps = {role: abs(sums[role] - value) for role, value in stated.items()}
            if all(
                gaps[role] <= min(Decimal(len(part)) / 2, abs(value) / 500) + abs(value) / 10**7
                for role, value in stated.items()
            ):
                off = "".join(f", but for {short(exact(gap))} in the {role}" for role, gap in gaps.items() if gap)
                return f"skipped row {row[0]}: a total, which agrees with the bands{off}"
        role = next(role for role in stated if stated[role] != sum(getattr(line, role) or 0 for line in lines))
        raise InputError(
            f"row {row[0]} looks like a total, but its {role} is {stated[role]} and the bands add up to "
            f"{sum(getattr(line, role) or 0 for line in lines)}; look for a missing band, or leave it out with --rows"
        )


def _scaled(edge: Decimal, scale: Q) -> Q | None:
    return exact(edge) * scale if edge.is_finite() else None


def _mended_edges(lines: list[_Line]) -> list[str]:
    """Gives the first band its lower edge, and closes the gaps between edges that are printed inclusively."""
    lines.sort(key=lambda line: (line.lower is not None, line.lower or 0, line.upper is not None, line.upper or 0))
    notes, first = [], lines[0]
    if first.lower is None and first.upper is None and len(lines) > 1:
        first.upper = lines[1].lower
        notes.append(f"row {first.number} names no edges, so it ends where the next band starts")
    if first.lower is None:
        negative = (first.total or first.mean or 0) < 0 or (first.upper is not None and first.upper <= 0)
        first.lower = None if negative else Decimal(0)
        notes.append(f"row {first.number} has no lower edge, so it " + ("is open below" if negative else "starts at 0"))
    unit = None
    for left, right in pairwise(lines):
        if left.upper is None or right.lower is None or left.lower == left.upper:
            continue
        gap = right.lower - left.upper
        if gap == Decimal(1).scaleb(
            min(0, *(int(x.normalize().as_tuple().exponent) for x in (left.upper, right.lower)))
        ):
            # 4,999 before 5,000 is an edge at 5,000; so is 5,000 before 5,001.
            down = left.upper / gap % 5 == 0 and right.lower != right.upper
            left.upper = right.lower = left.upper if down else right.lower
            unit = gap
    if unit is not None:
        last = lines[-1]
        if last.upper is not None and last.upper != last.lower and last.upper / unit % 10 == 9:
            last.upper += unit
        notes.append(f"edges {unit} apart were taken as one edge, so that no amount falls between two bands")
    return notes

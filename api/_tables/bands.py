"""A table of bands from a file."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sharpbounds.lp.base.display import table_of
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Number, brief, exact, positive
from sharpbounds.lp.language.samples import as_confidence
from sharpbounds.models.bands.support import CLOSED, MAX_BANDS
from sharpbounds.models.bands.table import Bands

from .band_figures import Units
from .band_layout import BandLayout, locate, role_of, turned
from .band_reading import Reading, Request
from .cells import Array, Row, cell_at
from .headings import Choice
from .labels import read_label
from .numerals import Marks
from .sheets import NoSuchColumn, Options, Rows, Sheet, read_table
from .units import notes_on_titles

_MOST_ROWS = 2 * MAX_BANDS + 1000  # with room for totals, titles and footnotes
_MOST_COLUMNS = 2000


def read_bands(
    path: PathLike,
    *,
    label: Choice = None,
    lower: Choice = None,
    upper: Choice = None,
    count: Choice = None,
    total: Choice = None,
    mean: Choice = None,
    rows: Rows = None,
    sheet: str | int | None = None,
    scale: Number | None = None,
    edge_scale: Number | None = None,
    rounding: Number = 0,
    decimal: str | None = None,
    encoding: str | None = None,
    cumulative: bool | None = None,
    closed: str | None = None,
    step: Number | None = None,
    count_scale: Number | None = None,
    count_rounding: Number = 0,
    overall_mean: Number | None = None,
    zero_row: int | None = None,
    confidence: Number | None = None,
) -> Bands:
    """Read a table of bands from a text file or a workbook. The result's `notes` say what was read, and what was not.

    Each keyword is the command line's option of that name, and is needed only where the file leaves a choice.
    Columns are chosen by name, or by position from 1; `lower` or `upper` may stand alone. `rows` is (first, last) as
    a spreadsheet numbers them, or a list of such. `scale` multiplies the totals, as 1000 does for a table in thousands,
    `count_scale` the counts, and `edge_scale` the edges and means. `zero_row` is a row such as "No claim", whose
    amounts are 0. `closed` is for edges that the labels leave unsaid. It and the rest are as for `Bands`,
    before scaling.

    >>> _ = Path("bands.csv").write_text("Range;Count\\n<500;8\\n500-999;3\\n1000+;1\\n")
    >>> sb.read_bands("bands.csv").bounds(P(X >= 500))
    0.3333333333 <= P(X >= 500) <= 0.3333333333  (proved, sharp)
    """
    if closed not in (None, *CLOSED):
        raise InputError(f"closed must be one of {', '.join(CLOSED)}, not {brief(closed)}")
    if cumulative not in (None, True, False):
        raise InputError(f"cumulative must be True or False, not {brief(cumulative)}")
    scales = [None if x is None else positive(x, "the scale") for x in (edge_scale, scale, count_scale)]
    slack, play = exact(rounding, "the rounding"), exact(count_rounding, "the rounding of counts")
    if min(slack, play) < 0:
        raise InputError("the rounding cannot be negative")
    request = Request(
        Options(sheet, rows, decimal, encoding),
        {"label": label, "lower": lower, "upper": upper, "count": count, "total": total, "mean": mean},
        Units(scales[0], scales[1], scales[2], slack, play),
        cumulative,
        closed,
        None if step is None else positive(step, "the step"),
        None if overall_mean is None else exact(overall_mean, "the overall mean"),
        zero_row,
        None if confidence is None else as_confidence(confidence),
    )
    return read_table(path, request.options, lambda page: _read(page, request))


def _read(sheet: Sheet, request: Request) -> Bands:
    wanted = request.options.wanted(len(sheet))
    rows = _rows_near(sheet, wanted)
    if across := turned(rows, wanted):
        sheet.require_computed(request.options)
        rows, others = across
        wanted = np.ones(rows[-1][0] + 1, bool)
        sheet.notes.append("the bands run across the columns, so each row named here is that column of the file")
        sheet.notes += [f"did not use the columns {brief(', '.join(others))}"] * bool(others)
    layout = locate(rows, wanted, request.chosen)
    header = layout.headings.numbers
    first = header[0] if header else layout.body[0][0]
    sheet.skipped([number for number, cells in rows if cells and number < first], "above the header")
    if request.units.edge is None and request.units.total is None and request.units.count is None:
        titles = [row for row in rows if row[0] < first]
        sheet.notes += notes_on_titles(titles, "see --edge-scale, --scale and --count-scale")
    sheet.require_computed(request.options, layout.edges.values())

    def reading(mark: str, notes: Sequence[str] = ()) -> Bands:
        return Reading(replace(sheet, notes=[*sheet.notes, *notes]), layout, wanted, request, mark).bands()

    if request.options.decimal:
        return reading(request.options.decimal)
    marks = _marks(sheet, layout, wanted, request)
    if mark := marks.settled():
        return reading(mark)
    readings = []
    for mark in ".,":  # the bands may be in order, with whole counts, only one way
        with suppress(InputError):
            readings.append(reading(mark))
    sensible = [bands for bands in readings if not any(n % 1 for n in table_of(bands).columns["count"])]
    if len(readings) == 1 and sensible:
        return sensible[0]
    if len(readings) == 2 and readings[0].support == readings[1].support:
        return readings[0]
    if len(sensible) == 1 and (sheet.delimiter != "," or marks.uneven):
        return sensible[0]
    notes: list[str] = []
    try:
        mark = marks.usual(notes)
    except InputError as question:
        try:
            if not readings:
                reading(".")
        except InputError as error:
            raise InputError(f"{question}. Also, {error}") from None
        raise
    return reading(mark, notes)


def _rows_near(sheet: Sheet, wanted: Array) -> list[Row]:
    """The rows asked for, and enough of those round them to hold the header."""
    asked = np.flatnonzero(wanted & (sheet.grid.widths > 1))
    if sheet.grid.widths.max(initial=0) > max(_MOST_COLUMNS, 2 * MAX_BANDS) and sheet.delimiter is not None:
        raise InputError(f"it has {sheet.grid.widths.max():,} columns, and the limit is {MAX_BANDS:,} bands")
    near = np.zeros(len(sheet), bool)
    near[:_MOST_ROWS] = True
    if len(asked):
        near[max(asked[0] - _MOST_ROWS, 0) : asked[0]] = near[asked[0] : asked[-1] + 2] = True
    rows, filled = [], 0
    for i in np.flatnonzero(near).tolist():
        rows.append((i + 1, cells := sheet.grid.row(i)))
        if (filled := filled + bool(cells and wanted[i])) > _MOST_ROWS:
            raise NoSuchColumn(
                f"it has {len(asked):,} rows, and the limit is {MAX_BANDS:,} bands; choose some with --rows"
            )
    return rows


def _marks(sheet: Sheet, layout: BandLayout, wanted: Array, request: Request) -> Marks:
    """From the edges, and the columns that may be used: an unused one, such as a code, can be written otherwise."""
    rows = [row for row in layout.body if wanted[row[0] - 1] and sum(cell != "" for cell in row[1]) > 1]
    named = [layout.headings.find(choice) for choice in request.chosen.values() if choice is not None]
    others = [j for j in range(max((len(cells) for _, cells in rows), default=0)) if j not in layout.edges.values()]
    used = [j for j in others if j in named or role_of(layout.headings, j) in ("count", "total", "mean", "amount")]
    has_count = request.chosen["count"] is not None or any(role_of(layout.headings, j) == "count" for j in used)
    marks = Marks(sheet.delimiter)
    labels = [(n, read_label(cell_at(cells, j))) for n, cells in rows for j in layout.edges.values()]
    marks.see((n, amount.text) for n, label in labels if len(label.amounts) < 3 for amount in label.amounts)
    marks.uneven |= bool(marks.doubts)  # edges are round numbers, which seldom need three decimals
    for j in used if has_count else others:
        marks.see(
            (n, cell.removesuffix("%") if isinstance(cell := cell_at(cells, j), str) else cell) for n, cells in rows
        )
    return marks

"""What each fact is worth: how far it narrows the range, and the slopes of the bounds in its number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.display import NotedTable
from sharpbounds.lp.base.drawing import LOWER, axes, finish
from sharpbounds.lp.language.supports import figures_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.search.oracle import failure_notes
from sharpbounds.lp.search.run import Question
from sharpbounds.lp.search.sides import Side

from .large_tables import LargeTable
from .resolving import UNKNOWN, Resolver
from .stated import IN_SUPPORT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {"lower": -1, "upper": 1}
_COLUMNS = [
    "fact",
    *(name + suffix for suffix in ("", "_binds", "_kink", "_down", "_without") for name in _SIDES),
    "narrows",
]
_SAME = 1e-9  # relative: two sharp bounds that differ by less may be one
_SAME_IN_FLOATS = 1e-7
_FEW_BANDS = 12  # up to which every slope is found by solving again
_MAX_BANDS = 1_000  # that get rows: each row takes a pass over the whole table
_MAX_BARS = 20


@dataclass
class Worth:
    """The table of `Bounds.sensitivity`."""

    target: Target
    table: NotedTable

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = axes(ax)
        narrows, names = np.array(self.table.columns["narrows"], dtype=float), self.table.columns["fact"]
        rows = np.sort(np.argsort(-narrows, kind="stable")[:_MAX_BARS])
        shown = narrows[rows]
        endless = 1.25 * shown[np.isfinite(shown)].max(initial=0.0) or 1.0
        bars = ax.barh(range(len(rows)), np.nan_to_num(shown, posinf=endless), 0.6, color=LOWER)
        for bar in np.flatnonzero(np.isinf(shown)):
            bars[bar].set(alpha=0.35, hatch="//")
        labels = ["not found" if math.isnan(x) else "from infinite" if math.isinf(x) else f"{x:.4g}" for x in shown]
        ax.bar_label(bars, labels, padding=3)
        ax.set_yticks(range(len(rows)), [names[row] for row in rows])
        ax.invert_yaxis()
        ax.margins(x=0.2)
        some = f" (the {len(rows)} largest of {len(names):,})" * (len(rows) < len(names))
        return finish(
            ax, f"What each fact is worth to {self.target!r}", f"how much narrower the range is with it{some}", ""
        )


def worth(question: Question, sides: Sequence[Side], in_full: bool = True) -> Worth:
    """Unless it is `in_full`, it leaves out what takes most of the time: the slopes, and the counts of many bands."""
    run = question.run()
    if any(side.hurried for side in sides):  # a bound that was cut short cannot be compared with finished ones
        sides = run.side(question.target, -1), run.side(question.target, 1)
    resolver = Resolver(run.engine, question.target, sides)
    figures = figures_of(question.support)
    bands = sum(figure.is_count for figure in figures.values())
    for_bands = LargeTable(resolver) if _FEW_BANDS < bands <= _MAX_BANDS else None
    skips_counts = bands > _FEW_BANDS and not in_full
    rows = []
    for label, key in resolver.stated.labels().items():
        if key[0] == IN_SUPPORT and (bands > _MAX_BANDS or (skips_counts and figures[key[1]].is_count)):
            continue
        source = for_bands if key[0] == IN_SUPPORT and for_bands else resolver
        row: dict[str, Any] = {"fact": label, "narrows": 0.0}
        for (name, direction), side in zip(_SIDES.items(), sides):
            slope, without = source.slope(key, direction) if in_full else UNKNOWN, source.without(key, direction)
            gain = _gain(side.found.rounded(direction), without, direction, run.engine.oracle.exact)
            row["narrows"] += gain
            row |= {
                name: slope.main,
                f"{name}_binds": abs(slope.down) > 0 or abs(slope.up) > 0 or gain > 0,
                f"{name}_kink": slope.kink,
                f"{name}_down": slope.down if slope.kink else slope.main,
                f"{name}_without": without,
            }
        rows.append(row)
    notes = failure_notes(question.solver, resolver.fell_back) + (for_bands.notes() if for_bands and in_full else [])
    if skips_counts:
        notes.append("the counts of the bands were kept throughout")
    if bands > _MAX_BANDS:
        notes.append(f"a table of over {_MAX_BANDS:,} bands gets no rows for them; merge some, or use what_if")
    if run.engine.oracle.problem.shape.loose or question.support.outer:
        notes.append("these figures are of bounds that hold but need not be sharp")
    return Worth(question.target, NotedTable({column: [row[column] for row in rows] for column in _COLUMNS}, notes))


def _gain(bound: float, without: float, direction: int, is_exact: bool) -> float:
    """How far in the fact brings this end. It is 0 for an end that is infinite either way, and NaN if unknown."""
    if math.isclose(without, bound, rel_tol=_SAME if is_exact else _SAME_IN_FLOATS):
        return 0.0
    return float(np.maximum(direction * (without - bound), 0.0))

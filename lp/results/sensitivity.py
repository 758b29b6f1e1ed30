"""What each fact is worth: how far it narrows the range, and the slopes of the bounds in its number.

The slopes are difference quotients over a small step to either side. Unlike the dual multipliers, these serve every
model and target, speak in the user's own numbers, and tell both slopes at a kink.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.drawing import LOWER, axes, finish
from sharpbounds.lp.base.numbers import Q, short, to_float
from sharpbounds.lp.language.facts import Key, unit_at
from sharpbounds.lp.language.samples import confidence_of
from sharpbounds.lp.language.supports import figures_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.solvers.algebra.rationals import TWO, log2

from .stated import IN_SUPPORT, Stated

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SIDES = {"lower": -1, "upper": 1}
_COLUMNS = [
    "fact",
    *(name + suffix for suffix in ("", "_binds", "_kink", "_down", "_without") for name in _SIDES),
    "narrows",
]
_OF_CONFIDENCE_LIMITS = Q(1, 2**30)  # the relative error that their rounding to ten digits leaves in a bound
_MAX_BARS = 20


class Slope(NamedTuple):
    """For a fall in the number and for a rise, and whether they differ. NaN where no law fits."""

    down: float
    up: float
    kink: bool = False

    @property
    def main(self) -> float:
        return (self.down + self.up) / 2 if not self.kink else self.down if math.isnan(self.up) else self.up


UNKNOWN = Slope(math.nan, math.nan)


class Change(NamedTuple):
    """What one stated number does to one bound."""

    slope: Slope
    without: float  # the bound once the number is dropped; NaN if the problem needs it


@dataclass
class Worth:
    """The table of `Bounds.sensitivity`."""

    target: Target
    table: Table

    def to_frame(self) -> pd.DataFrame:
        return self.table.to_result(picture=self.plot)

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


def worth_from(
    target: Target, bounds: Sequence[float], changes: dict[str, list[Change]], same: float, notes: Sequence[str]
) -> Worth:
    """From the changes in the two bounds, by label. Two bounds whose relative difference is under `same` may be one."""
    rows = []
    for label, pair in changes.items():
        row: dict[str, Any] = {"fact": label, "narrows": 0.0}
        for (name, direction), bound, (slope, without) in zip(_SIDES.items(), bounds, pair):
            # How far in the fact brings this end: 0 for an end that is infinite either way, and NaN if unknown.
            gain = 0.0 if math.isclose(without, bound, rel_tol=same) else direction * (without - bound)
            row["narrows"] += float(np.maximum(gain, 0.0))
            row |= {
                name: slope.main,
                f"{name}_binds": abs(slope.down) > 0 or abs(slope.up) > 0 or gain > 0,
                f"{name}_kink": slope.kink,
                f"{name}_down": slope.down if slope.kink else slope.main,
                f"{name}_without": without,
            }
        rows.append(row)
    return Worth(target, Table({column: [row[column] for row in rows] for column in _COLUMNS}, notes))


def slope_of(
    stated: Stated, key: Key, bound: Q | None, moved: Callable[[Q], Q | float], scale: Q, accuracy: Q
) -> Slope:
    """`moved` gives the bound once the number has moved by a step: infinite if there is none, and NaN if no law fits.

    `scale` is a typical spread of the variable, and `accuracy` the relative error of a bound, which sets the step.
    """
    if bound is None or stated.limits(key) is None:
        return UNKNOWN
    if key[0] == IN_SUPPORT:
        unit: Q | None = figures_of(stated.support)[key[1]].unit
    else:
        unit = unit_at(stated.facts, key, scale, stated.support.span)
        if confidence_of([stated.facts[key[0]]]) < 1:
            accuracy = max(accuracy, _OF_CONFIDENCE_LIMITS)
    return UNKNOWN if unit is None else _Quotients(bound, moved, TWO ** log2(unit), accuracy).slope()


@dataclass
class _Quotients:
    bound: Q
    moved: Callable[[Q], Q | float]
    unit: Q
    accuracy: Q

    def slope(self) -> Slope:
        step = self.unit * TWO ** (log2(self.accuracy) * 2 // 5)
        size = to_float(abs(self.bound))
        linear = 30 * to_float(step / self.unit) * size
        down, up = self._quotients(step)
        for _ in range(6):  # a step that leaves the possible on both sides, or moves the bound far, is too long
            changes = [abs(slope) * to_float(step) for slope in (down, up) if not math.isnan(slope)]
            if changes and (not size or max(changes) <= linear):
                break
            longer, step = (down, up), step / 32
            down, up = self._quotients(step)
            if any(abs(new) > 16 * abs(old) > 0 for new, old in zip((down, up), longer)):
                down, up = (new * math.inf if abs(new) > 16 * abs(old) else new for new, old in zip((down, up), longer))
                break
        if math.isnan(down) or math.isnan(up) or math.isinf(down) or math.isinf(up):
            return Slope(down, up, not (math.isnan(down) and math.isnan(up)))
        if short(down) == short(up) or abs(up - down) <= 64 * self._noise(step):
            return Slope(down, up)
        # Curvature makes the two differ as well, but then the difference shrinks with the step.
        closer = self._quotients(step / 8)
        return Slope(down, up, abs(closer[1] - closer[0]) > abs(up - down) / 2)

    def _noise(self, step: Q) -> float:
        return to_float(2 * self.accuracy * abs(self.bound) / step) + 1e-25 / to_float(self.unit)

    def _quotients(self, step: Q) -> tuple[float, float]:
        down, up = (self._quotient(way * step) for way in (-1, 1))
        return (0.0 if abs(down) <= self._noise(step) else down), (0.0 if abs(up) <= self._noise(step) else up)

    def _quotient(self, step: Q) -> float:
        moved = self.moved(step)
        return moved * to_float(step) if isinstance(moved, float) else to_float((moved - self.bound) / step)

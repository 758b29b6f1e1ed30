"""What each fact is worth: the slopes of the bounds in its number, and the bounds without it.

The slopes are difference quotients of exact solutions over a tiny step to either side. Unlike the dual
multipliers, these serve every target, speak in the user's own numbers, and tell both slopes at a kink.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.drawing import LOWER, PLAIN, UPPER, axes, finish
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.noted import NotedTable
from sharpbounds.lp.base.numbers import Q, short, to_float
from sharpbounds.lp.language.facts import Key, keeping, labels_of, limits_at, restated
from sharpbounds.lp.language.measures import ExponentialPremium
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.found import NoLaw, Side
from sharpbounds.lp.search.inquiry import Question
from sharpbounds.lp.search.oracle import failure_notes
from sharpbounds.solvers.algebra.rationals import TWO, log2

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SIDES = {"lower": -1, "upper": 1}


@dataclass
class Worth:
    """The table of `Bounds.sensitivity`."""

    target: Target
    table: NotedTable

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = axes(ax)
        columns = self.table.columns
        rows = np.arange(len(columns["fact"]))
        for name, colour, shift in (("lower", LOWER, -0.18), ("upper", UPPER, 0.18)):
            slopes = np.array(columns[name], dtype=float)
            bars = ax.barh(
                rows + shift, np.where(np.isfinite(slopes), slopes, 0), 0.34, color=colour, label=f"{name} bound"
            )
            kinks = columns[f"{name}_kink"]
            ax.bar_label(
                bars,
                ["no slope" if math.isnan(s) else f"{s:.3g}" + " (kink)" * k for s, k in zip(slopes, kinks)],
                padding=3,
            )
        ax.axvline(0, color=PLAIN, linewidth=0.8)
        ax.set_yticks(rows, columns["fact"])
        ax.invert_yaxis()
        ax.margins(x=0.15)
        return finish(
            ax,
            f"What each fact is worth to {self.target!r}",
            "change in the bound per unit rise in the stated number",
            "",
        )


def worth(question: Question, sides: Sequence[Side]) -> Worth:
    inquiry = question.inquiry()
    engine = inquiry.engine
    if any(side.hurried for side in sides):  # a bound that was cut short cannot be compared with finished ones
        sides = inquiry.sides(question.target)
    labels = labels_of(question.facts)
    rows: list[dict[str, Any]] = []
    fell_back = any(side.fell_back for side in sides)
    for label, key in labels.items():
        rest = keeping(question.facts, [other for other in labels.values() if other != key])
        row: dict[str, Any] = {"fact": label}
        for (name, direction), side in zip(_SIDES.items(), sides):
            freed = Engine(question.support, rest, question.solver).side(question.target, direction)
            without = freed.found.rounded(direction)
            slopes = _Slopes(engine, question.target, key, direction, side.found.bound)
            down, up, kink = slopes.both()
            fell_back |= freed.fell_back or slopes.fell_back
            bound = side.found.rounded(direction)
            row[name] = (down + up) / 2 if not kink else down if math.isnan(up) else up
            row[f"{name}_binds"] = abs(down) > 0 or abs(up) > 0 or not math.isclose(without, bound, rel_tol=1e-7)
            row |= {
                f"{name}_kink": kink,
                f"{name}_down": down if kink else row[name],
                f"{name}_without": without,
            }
        rows.append(row)
    columns = [
        "fact",
        *(name + suffix for suffix in ("", "_binds", "_kink", "_down", "_without") for name in _SIDES),
    ]
    table = {column: [row[column] for row in rows] for column in columns}
    return Worth(question.target, NotedTable(table, failure_notes(question.solver, fell_back)))


class _Slopes:
    def __init__(self, engine: Engine, target: Target, key: Key, direction: int, bound: Q | None) -> None:
        self.engine, self.target, self.key = engine, target, key
        self.direction, self.bound = direction, bound
        self.widening = engine.oracle.problem.widening
        self.limits = limits_at(engine.facts, key)
        size = max((abs(x) for x in self.limits or () if x), default=Q(0))
        is_position = key[1] == "mean" or key[1].startswith(("unimodal", "symmetric"))
        self.unit = TWO ** log2(engine.oracle.problem.scaling.scale if is_position else size or Q(1))
        self.accuracy = _accuracy(engine, target)
        self.fell_back = False

    def both(self) -> tuple[float, float, bool]:
        """The slope for a fall in the number, that for a rise, and whether they differ. NaN where no law fits."""
        if self.bound is None or self.limits is None:
            return math.nan, math.nan, False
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
            return down, up, not (math.isnan(down) and math.isnan(up))
        if short(down) == short(up) or abs(up - down) <= 64 * self._noise(step):
            return down, up, False
        # Curvature makes the two differ as well, but then the difference shrinks with the step.
        closer = self._quotients(step / 8)
        return down, up, abs(closer[1] - closer[0]) > abs(up - down) / 2

    def _noise(self, step: Q) -> float:
        return to_float(2 * self.accuracy * abs(self.bound or Q(0)) / step) + 1e-25 / to_float(self.unit)

    def _quotients(self, step: Q) -> tuple[float, float]:
        down, up = (self._quotient(way * step) for way in (-1, 1))
        return (0.0 if abs(down) <= self._noise(step) else down), (0.0 if abs(up) <= self._noise(step) else up)

    def _quotient(self, step: Q) -> float:
        assert self.bound is not None and self.limits is not None
        low, high = (None if x is None else x + step for x in self.limits)
        try:
            facts = restated(self.engine.facts, self.key, (low, high))
            engine = Engine(
                self.engine.support, facts, self.engine.solver, widenings=[self.widening] if self.widening else []
            )
            side = engine.side(self.target, self.direction)
        except (NoLaw, InputError):  # such as a negative variance, or a mode off the lattice
            return math.nan
        moved, self.fell_back = side.found.bound, self.fell_back or side.fell_back
        return self.direction * math.inf * to_float(step) if moved is None else to_float((moved - self.bound) / step)


def _accuracy(engine: Engine, target: Target) -> Q:
    """The relative error of a bound before it is rounded to a float."""
    if not engine.oracle.exact:
        return Q(1, 2**27)
    if engine.is_convex and isinstance(target, Expectation | ExponentialPremium):
        exact = not engine.oracle.tolerance and engine.oracle.problem.program(target.function).rational
        return Q(1, 2**180 if exact and isinstance(target, Expectation) else 2**60)
    return 4 * engine.oracle.tolerance or Q(1, 2**55)

"""Pictures of why the bounds are what they are."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sharpbounds.lp.base.drawing import LOWER, PLAIN, UPPER, finish
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import exact, to_float
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import keeping, labels_of
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.run import Question, Run
from sharpbounds.lp.search.sides import Side

from .formatting import LABEL_DIGITS, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_dual(target: Target, side: Side, law: Law | None, ax: Axes) -> Axes:
    problem = side.problem
    if not (
        isinstance(target, Expectation)
        and isinstance(law, Discrete)
        and side.rigorous
        and all(isinstance(f, Atoms) for f in problem.families)
    ):
        raise InputError(
            "the dual picture is of a finite, proved upper bound of an expectation, with no fact about shape"
        )
    program, multipliers = problem.program(-target.function), side.found.multipliers[0]
    atoms = law.points[law.masses > 1e-9]
    reach = max(np.ptp(atoms) / 4, to_float(problem.scaling.scale))
    for i, cell in enumerate(program.cells):
        part = cell.span.between(exact(atoms.min() - reach), exact(atoms.max() + reach))
        if part is None:
            continue
        low, high = part.ends()[0], part.ends()[-1]
        xs = (
            part.points()
            if part.size is not None and part.size < 200
            else [part.near(low + (high - low) * k / 200)[0] for k in range(201)]
        )
        xs = [x for x in xs if not cell.is_pole(x)]
        slack = cell.reduced(multipliers)
        x, payoff, above = np.array([[to_float(v) for v in (t, -cell.cost.near(t), slack.near(t))] for t in xs]).T
        ax.plot(x, payoff, color=PLAIN, label="_" * bool(i) + "payoff")
        ax.plot(x, payoff + above, color=UPPER, label="_" * bool(i) + "dual function, whose mean the facts fix")
    heights = target.function(atoms)
    ax.plot(atoms, heights, "o", color=UPPER, label="atoms of the worst case")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:-1:2]])
    room = np.ptp(drawn) or 1.0
    ax.set_ylim(drawn.min() - room / 20, drawn.max() + room / 3)
    most = figure(side.found.rounded(1), 1, LABEL_DIGITS, side.found.bound)
    return finish(ax, f"Why {target!r} is at most {most}", "x", "")


def draw_narrowing(question: Question, ax: Axes) -> Axes:
    labels = labels_of(question.facts)
    keys = list(labels.values())
    steps = range(1, len(keys) + 1) if keys else [0]
    runs = [Run(question.support, keeping(question.facts, keys[:k]), question.solver) for k in steps]
    ranges = np.array([[i.side(question.target, way).found.rounded(way) for way in (-1, 1)] for i in runs])
    finite = np.append(ranges[np.isfinite(ranges)], [] if np.isfinite(ranges).any() else [0])
    room = np.ptp(finite) / 8 or 1.0
    for row, (low, high) in enumerate(ranges):
        ends = np.clip([low, high], finite.min() - room, finite.max() + room)
        ax.plot(ends, [row, row], color=PLAIN, alpha=0.25, linewidth=8, solid_capstyle="butt")
        for end, bound, colour, arrow in zip(ends, (low, high), (LOWER, UPPER), "<>"):
            ax.plot(end, row, "o" if math.isfinite(bound) else arrow, color=colour)
    ax.set_yticks(range(len(ranges)), [("+ " if i else "") + name for i, name in enumerate(labels or ["the support"])])
    ax.set_ylim(len(ranges) - 0.5, -0.5)
    notes = dict.fromkeys(f"note: {note}" for run in runs for note in run.solver_notes())
    return finish(ax, "The bounds as each fact is added", "\n".join([repr(question.target), *notes]), "")

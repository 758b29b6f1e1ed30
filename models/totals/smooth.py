"""Bounds on one risk and their laws, as a sum needs them: a law with a density is cut into narrow cells."""

from __future__ import annotations

import numpy as np

from sharpbounds.lp.base.numbers import Floats, to_float
from sharpbounds.lp.distributions.sources import Continuous, as_known
from sharpbounds.lp.formulation.mixtures import Mixture, Stretches, shown
from sharpbounds.lp.language.components import Stretch
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.search.run import Run
from sharpbounds.lp.search.searches import search
from sharpbounds.lp.search.sides import Case, Side

_CELLS = 2_048  # of one stretch
_FAINT = 1e-18  # the chance that a Pareto law passes its last cell, which takes that mass too


class Smooth(Stretches):
    """The law, and the ends and masses of its cells."""

    def __init__(self, mixture: Mixture) -> None:
        super().__init__(mixture)
        self._cells = [_cut(stretch) for stretch in mixture.stretches()]

    def _rounded(self, side: int) -> Discrete:
        points = [(x[:-1], (x[:-1] + x[1:]) / 2, x[1:])[side + 1] for x, _ in self._cells]
        return Discrete(np.concatenate(points), np.concatenate([masses for _, masses in self._cells]))


def cells_of(law: Smooth) -> list[tuple[Floats, Floats]]:
    """For each stretch, the edges of its cells and their masses."""
    return law._cells


def _cut(stretch: Stretch) -> tuple[Floats, Floats]:
    low, high, share, power = (to_float(x) for x in (stretch.low, stretch.high, stretch.share, stretch.power))
    if low == high:
        return np.array([low, low]), np.array([share])
    along = np.linspace(0, 1, _CELLS + 1)
    if stretch.kind != "Pareto":
        return low + (high - low) * along, share * np.diff(along if stretch.kind == "uniform" else along * (2 - along))
    reach = min(np.log(high / low), -np.log(_FAINT) / power) * along**2
    masses = -np.diff(np.exp(-power * reach))
    return low * np.exp(reach), share * masses / masses.sum()


def quick_side(run: Run, target: Target, direction: int) -> Side:
    """One of many bounds. A shape that is imposed at knots keeps those that it has: new ones would cost a new start."""
    oracle = run.engine.oracle
    if not (oracle.problem.shape.loose and run.engine.is_convex):
        return run.side(target, direction)
    found = search(target, oracle, direction)
    return Side(found, [Case(oracle.problem, found)], oracle.problem, oracle.rigorous)


def law_of(side: Side) -> Law | None:
    """That of a solved side, if it has one."""
    if side.found.law is None:
        return None
    law = shown(side.found.law, side.problem.support)
    return Smooth(side.found.law) if isinstance(law, Stretches) else law


def atoms_near(law: Law, side: int) -> Discrete:
    """The law itself, or cells of it rounded down (-1), to their middles (0) or up (+1)."""
    if isinstance(law, Smooth):
        return law._rounded(side)
    known = as_known(law)
    if not isinstance(known, Continuous):
        return known
    marks = known.marks()
    edges = np.unique(np.linspace(marks[:-1], marks[1:], 8))
    masses = known.mass(edges[:-1], edges[1:])
    return Discrete((edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:])[side + 1], masses / masses.sum())

"""Bounds for many targets, or for many values of a stated number."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.base.numbers import Q, outward, to_float
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import evident_range
from sharpbounds.lp.language.targets import Exceedance, Expectation, Layer
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.inquiry import Inquiry
from sharpbounds.solvers.floats.sweep import Piece, Sweep

from .envelope import Envelope
from .reading import fact_notes, solve_bounds

SWEEP_FROM = 150  # problems; fewer do not repay loading the compiled sweep


def solve_curve(inquiry: Inquiry, curve: Envelope) -> Envelope:
    engine, targets = inquiry.engine, curve.targets
    linear = [target for target in targets if isinstance(target, Expectation)]
    if len(linear) == len(targets) >= SWEEP_FROM and (sweep := sweep_of(engine)) is not None:
        rhs = sweep.standardised([row.rhs for row in engine.oracle.problem.rows])
        costs = [cost_of(target, sweep, engine) for target in linear]
        curve.lower, curve.upper = sweep.solve(costs, [rhs], limits_of(linear))
    # Only where the optimum is sure to be reached can the laws be left unread.
    plain = (
        len(linear) == len(targets) and engine.is_convex and engine.oracle.exact and engine.oracle.problem.is_faithful
    )
    for direction, column in ((-1, curve.lower), (1, curve.upper)):
        for turn, row in enumerate(np.flatnonzero(np.isnan(column)).tolist()):
            side = inquiry.side(targets[row], direction, restart=not turn) if plain else None
            if side is not None and side.found.tight:
                column[row], curve.proved = side.found.rounded(direction), curve.proved and side.rigorous
            else:
                curve.record(row, solve_bounds(inquiry, targets[row]))
    curve.notes = fact_notes(engine) + inquiry.solver_notes()
    return curve


def limits_of(targets: Sequence[Expectation]) -> tuple[float, float]:
    """A range that holds every one of the targets, as far as their kinds tell."""
    lows, highs = zip(*map(evident_range, targets))
    return -math.inf if None in lows else outward(min(lows), -1), math.inf if None in highs else outward(max(highs), 1)


def sweep_of(engine: Engine) -> Sweep | None:
    """The tuned path, if the problem is one that it takes."""
    oracle = engine.oracle
    if engine.solver != "auto" or not engine.is_convex or not oracle.exact or not oracle.problem.is_faithful:
        return None
    base, problem = oracle.any_law().solution, oracle.problem
    if base is None or not all(isinstance(family, Atoms) for family in problem.families) or not Sweep.applies(base):
        return None
    return Sweep(base, problem.scaling.transform, problem.scaling.interior())


def cost_of(target: Expectation, sweep: Sweep, engine: Engine) -> Sequence[Piece]:
    """The named targets skip the general algebra, which would take longer than solving."""
    grid = sweep.grid
    if isinstance(target, Exceedance):
        cut = _index(sweep, target.threshold)
        return (-math.inf, cut, ()), (cut + 1, math.inf, (1.0,))
    if isinstance(target, Layer):
        cut, line = _index(sweep, target.attachment), (to_float(grid.origin - target.attachment), sweep.slope)
        if target.limit is None:
            return (-math.inf, cut, ()), (cut + 1, math.inf, line)
        top = _index(sweep, target.attachment + target.limit)
        return (-math.inf, cut, ()), (cut + 1, top, line), (top + 1, math.inf, (to_float(target.limit),))
    return [sweep.piece(span, form) for span, form in pieces(target.function, engine.support.span)]


def _index(sweep: Sweep, x: Q) -> float:
    return float(max(min(sweep.grid.floor(x), 2**50), -(2**50)))

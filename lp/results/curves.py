"""Bounds for many targets: from the sweep where it can prove them, and otherwise from the exact solver."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TypeGuard

import numpy as np

from sharpbounds.lp.base.numbers import Number, to_float
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.quantities import evident_range, value_of
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.run import Run
from sharpbounds.lp.search.sides import SHARP, Found
from sharpbounds.lp.search.swept import FEWEST, Swept, is_sweepable, top_of_a_law
from sharpbounds.lp.search.swept_levels import tvar_bounds, var_bounds
from sharpbounds.solvers.algebra.clock import OutOfTime, is_late
from sharpbounds.solvers.floats.batch import Floats

from .curve import Curve
from .reading import fact_notes, solve_bounds
from .stated import Stated

SWEEP_FROM = 150  # targets, from which a caller that would rather have exact bounds should ask for a curve


def solve_curve(run: Run, curve: Curve, time_limit: Number | None = None) -> Curve:
    """An end that the time limit leaves unsolved is the one that needs no facts."""
    curve.stated = Stated(run.support, run.facts)
    with working(f"Bounding {len(curve.targets):,} targets", time_limit), suppress(OutOfTime):
        _solve(run, curve)
    for end, column in enumerate((curve.lower, curve.upper)):
        for row in np.flatnonzero(np.isnan(column)).tolist():
            column[row], curve.sharp = Found(evident_range(curve.targets[row])[end]).rounded(2 * end - 1), False
    if time_limit is not None and not curve.sharp:
        curve.notes.append("some rows are valid but not sharp; more time may narrow them")
    return curve


def _solve(run: Run, curve: Curve) -> None:
    engine, targets = run.engine, curve.targets
    curve.notes = fact_notes(engine)
    if (swept := _swept(engine, targets)) is not None:
        curve.lower, curve.upper = swept
        if not np.isnan(swept).any():
            return
    # One end at a time will do where its law is sure to be reached, or the sweep has given the other.
    linear = _are_linear(targets)
    by_side = _is_exact(engine) and (linear or swept is not None)
    for direction, column in ((-1, curve.lower), (1, curve.upper)):
        for turn, row in enumerate(np.flatnonzero(np.isnan(column)).tolist()):
            if is_late():
                return
            side = run.side(targets[row], direction, restart=not (turn and linear)) if by_side else None
            if side is not None and _is_sharp(side.found, targets[row]):
                column[row], curve.proved = side.found.rounded(direction), curve.proved and side.rigorous
            else:
                curve.record(row, solve_bounds(run, targets[row]))
    curve.notes += run.solver_notes()


def _swept(engine: Engine, targets: Sequence[Target]) -> Floats | None:
    """The lower and upper bounds, with NaN for some; None unless the sweep takes these facts and targets."""
    problem = engine.oracle.problem
    if len(targets) < FEWEST or not is_sweepable(engine):
        return None
    if _are_linear(targets):
        return Swept(problem, top_of_a_law(engine)).bounds(targets)
    for kind, bounds in ((VaR, var_bounds), (TVaR, tvar_bounds)):
        levels = [target.level for target in targets if isinstance(target, VaR | TVaR) and _is_plain(target, kind)]
        if len(levels) == len(targets):
            return bounds(Swept(problem), levels)
    return None


def _is_exact(engine: Engine) -> bool:
    """Whether one program poses the facts just as they are."""
    return engine.is_convex and engine.oracle.exact and engine.oracle.problem.is_faithful


def _is_plain(target: VaR | TVaR, kind: type[VaR] | type[TVaR]) -> bool:
    """Whether its level says all that there is to it."""
    return type(target) is kind and repr(target) == repr(kind(target.level))


def _are_linear(targets: Sequence[Target]) -> TypeGuard[Sequence[Expectation]]:
    return all(issubclass(kind, Expectation) for kind in set(map(type, targets)))


def _is_sharp(found: Found, target: Target) -> bool:
    if found.tight or found.bound is None or found.law is None or isinstance(target, Expectation):
        return found.tight
    value = value_of(target, found.law) if found.value is None else found.value
    return abs(to_float(value - found.bound)) <= SHARP * abs(to_float(found.bound))

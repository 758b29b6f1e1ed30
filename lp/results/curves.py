"""Bounds for many targets: from the sweep where it can prove them, and otherwise from the exact solver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from sharpbounds.lp.base.numbers import to_float
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.found import Found
from sharpbounds.lp.search.inquiry import Inquiry
from sharpbounds.solvers.floats.batch import Floats

from .envelope import Envelope
from .levels import tvar_bounds, var_bounds
from .reading import SHARP, fact_notes, solve_bounds
from .swept import FEWEST, Swept, takes

SWEEP_FROM = 150  # targets, from which a caller that would rather have exact bounds should ask for a curve


def solve_curve(inquiry: Inquiry, curve: Envelope) -> Envelope:
    engine, targets = inquiry.engine, curve.targets
    if (swept := _swept(engine, targets)) is not None:
        curve.lower, curve.upper = swept
    # One end at a time will do where its law is sure to be reached, or the sweep has given the other.
    linear = _are_linear(targets)
    by_side = _is_exact(engine) and (linear or swept is not None)
    for direction, column in ((-1, curve.lower), (1, curve.upper)):
        for turn, row in enumerate(np.flatnonzero(np.isnan(column)).tolist()):
            side = inquiry.side(targets[row], direction, restart=not (turn and linear)) if by_side else None
            if side is not None and _is_sharp(side.found, targets[row]):
                column[row], curve.proved = side.found.rounded(direction), curve.proved and side.rigorous
            else:
                curve.record(row, solve_bounds(inquiry, targets[row]))
    curve.notes = fact_notes(engine) + inquiry.solver_notes()
    return curve


def _swept(engine: Engine, targets: Sequence[Target]) -> Floats | None:
    """The lower and upper bounds, with NaN for some; None unless the sweep takes these facts and targets."""
    problem = engine.oracle.problem
    if len(targets) < FEWEST or engine.solver != "auto" or not _is_exact(engine) or not takes(problem):
        return None
    if _are_linear(targets):
        return Swept(problem).bounds(targets)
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

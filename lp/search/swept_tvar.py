"""The least TVaR on a lattice, by one sweep in place of a search.

It is the least over the points t of t + stop_loss(t) / tail. The sweep proves a floor under that at every t, which
rules out all but one or two, and those are solved exactly. The claims of a certificate are found when one is asked for.
"""

from __future__ import annotations

import numpy as np

from sharpbounds.lp.base.numbers import Q, outward
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.measures import TVaR
from sharpbounds.lp.language.targets import Target
from sharpbounds.solvers.algebra.clock import time_left
from sharpbounds.solvers.algebra.spans import Even
from sharpbounds.solvers.floats.batch import Floats

from .engine import Engine
from .oracle import Optimum, Oracle
from .sides import Found, Side, witnessed
from .strictness import made_strict
from .swept import Swept, SweptLosses, is_sweepable

_FEWEST_POINTS, _MOST_POINTS = 20, 200_000  # a search is as quick on fewer, and on more the arrays grow slow
_AT_ONCE = 600  # points in one round, which then takes about twice as long as for a few
_ROUNDS = 4  # each leaves about the square root of the points
_MOST_TIES = 6  # points that the floors cannot tell apart, beyond which a search may be quicker
_LEAST_TIME = 1.0  # seconds: with less, only a search is sure to have a bound in time


def least_tvar_side(engine: Engine, target: Target) -> Side | None:
    """None unless the target is a TVaR on a finite lattice with no shape, and the sweep settles it."""
    oracle, span = engine.oracle, engine.oracle.span
    if type(target) is not TVaR or not isinstance(span.grid, Even) or time_left() < _LEAST_TIME:
        return None
    if span.low is None or oracle.tolerance or not oracle.has_atoms or not is_sweepable(engine):
        return None
    oracle.restart()
    loss, first_law = TailLoss(target.level), oracle.any_law()
    if first_law.solution is None or not all(first_law.solution.masses):  # the sweep is slow on degenerate programs
        return None
    ceiling = loss.least(first_law.limit)
    first, last = span.grid.floor(span.low), span.grid.floor(ceiling)  # the VaR is at most the TVaR
    if not _FEWEST_POINTS <= last - first <= _MOST_POINTS:
        return None
    lattice = Even(span.low, span.grid.step)
    floors = _floors(Swept(oracle.problem), lattice, last - first + 1, loss.tail, outward(ceiling, 1))
    if (best := _least(oracle, loss, lattice, floors)) is None:
        return None
    found = made_strict(witnessed(Found(best.value), best), oracle, target)
    return Side(found, [], oracle.problem, oracle.rigorous, deferred=True)


def _floors(swept: Swept, lattice: Even, count: int, tail: Q, ceiling: float) -> Floats:
    """Under the mean loss at each of the first points. They are made close only where they are below the ceiling."""
    losses, is_swept = SweptLosses(swept, lattice, count), np.zeros(count, bool)
    for _ in range(_ROUNDS):
        wanted = np.flatnonzero((losses.floors(tail) <= np.fmin(ceiling, losses.ceiling(tail))) & ~is_swept)
        if len(wanted) < _MOST_TIES:
            break
        chosen = wanted[:: -1 - len(wanted) // _AT_ONCE][::-1]
        losses.sweep(chosen)
        is_swept[chosen] = True
    return losses.floors(tail)


def _least(oracle: Oracle, loss: TailLoss, lattice: Even, floors: Floats) -> Optimum | None:
    """Solves at the lowest floors, until the next is no lower than the best value."""
    best = None
    for index in np.argsort(floors, kind="stable")[: _MOST_TIES + 1].tolist():
        if best is not None and floors[index] >= outward(best.value, 1):
            return best
        trial = oracle.minimize(loss.at(lattice.point(index)))
        if not trial.reaches(trial.value):
            return None
        best = trial if best is None or trial.value < best.value else best
    return None

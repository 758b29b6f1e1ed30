"""Bounds on a node of the search for the least TVaR that take no new solve: they borrow the multipliers of probes."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.losses import Shares
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import ONE, ZERO, snap
from sharpbounds.solvers.program import Cell, Program

from .branching import Node, middle
from .loss_search import lowered
from .oracle import Optimum

Proof = tuple[Shares, list[list[Q]]]  # with the multipliers at each end of a node

_NO_SHARE = ZERO, ZERO
# Parts of the spare value of a probe, which leave room for rounding the multipliers to fewer digits.
_SPENT_EVENLY, _SPENT_LOCALLY = Q(31, 32), Q(15, 16)
_STEP_BITS = 60  # kept of each local change


def from_above(low: Q, high: Q, top: Optimum, room: Q) -> Node[Proof]:
    """The loss rises no faster than t does, so the probe at the top bounds the whole node."""
    return _node(low, high, [(top, high - low), (top, ZERO)], room)


def from_neighbours(low: Q, high: Q, ends: Sequence[Optimum], room: Q) -> Node[Proof]:
    """With no value inside the node, the minorant at each end is the loss itself."""
    return _node(low, high, [(end, ZERO) for end in ends], room)


def _node(low: Q, high: Q, lowerings: list[tuple[Optimum, Q]], room: Q) -> Node[Proof]:
    """With a share of zero, and a probe for each end that is lowered by some amount.

    An irrational program is lowered by `room` too. The minorant is written differently from the loss, and balls
    cannot show that two such formulas are equal.
    """
    bounds, multipliers = [], []
    for probe, amount in lowerings:
        if probe.bound is None:
            return Node(low, high, None, (_NO_SHARE, []), None)
        is_rational = probe.solution is None or probe.solution.program.rational
        total = amount if is_rational else amount + room
        bounds.append(probe.bound - total)
        multipliers.append(lowered(probe.multipliers, total))
    return Node(low, high, min(bounds), (_NO_SHARE, multipliers), None)


def from_both_ends(low: Q, high: Q, ends: Sequence[Optimum], tail: Q, goal: Q) -> Node[Proof] | None:
    """The node, if the multipliers of both probes fit under some minorant. Each column must be one value of X.

    They may be lowered by what the probe has to spare over the goal, taken evenly or only near its own t.
    """
    if not all(end.reaches(goal) for end in ends):
        return None
    programs = [end.solution.program for end in ends if end.solution is not None]
    for lower in (_unchanged, _lowered_evenly, _lowered_locally):
        multipliers = [lower(end, t, goal) for end, t in zip(ends, (low, high))]
        if (shares := _fitting_shares(low, high, programs, multipliers, tail)) is None:
            continue
        # An even lowering keeps them feasible outside the node, but a local one may not.
        if lower is not _lowered_locally or all(map(Program.admits, programs, multipliers)):
            return Node(low, high, min(map(programs[0].value, multipliers)), (shares, multipliers), None)
    return None


def _unchanged(end: Optimum, t: Q, goal: Q) -> list[Q]:
    """Tried first, so that a bound which is a plain number comes out as one."""
    return end.multipliers


def _lowered_evenly(end: Optimum, t: Q, goal: Q) -> list[Q]:
    assert end.bound is not None
    spare = end.bound - goal
    return lowered(end.multipliers, spare and snap(spare * _SPENT_EVENLY, spare * (1 - _SPENT_EVENLY) / 2))


def _lowered_locally(end: Optimum, t: Q, goal: Q) -> list[Q]:
    """At the atom on t alone, where the small mass buys far more reduced cost for the same value."""
    assert end.solution is not None and end.bound is not None
    spare = end.bound - goal
    direction = end.solution.sensitivity_to(t) if spare else None
    if direction is None:
        return _lowered_evenly(end, t, goal)
    steps = (spare * _SPENT_LOCALLY * entry for entry in direction)
    return [y - (step and snap(step, abs(step) / 2**_STEP_BITS)) for y, step in zip(end.multipliers, steps)]


def _fitting_shares(low: Q, high: Q, programs: list[Program], multipliers: list[list[Q]], tail: Q) -> Shares | None:
    """Shares that make both sets of multipliers feasible inside the node. Each set limits the share at its far end."""
    most_short = (high - low) / tail
    least_last = max(1 - _reduced_cost(programs[0], multipliers[0], high, -1, most_short) / most_short, ZERO)
    most_first = min(_reduced_cost(programs[1], multipliers[1], low, 1, most_short) / most_short, ONE)
    first, last = (middle(least_last, most_first),) * 2 if least_last < most_first else (most_first, least_last)
    if not 0 <= first <= last <= 1:
        return None
    share = fmpq_poly([-low, 1]) * ((last - first) / (high - low)) + first
    for program, y, t, weight in zip(programs, multipliers, (low, high), (1 - share, -share)):
        shortfall = Form(fmpq_poly([-t, 1]) * weight / tail)  # of the minorant, from the loss
        parts = ((cell, cell.span.between(low, high, strict=True)) for cell in program.cells)
        inside = [Cell(cell.family, part, cell.rows, cell.cost - shortfall) for cell, part in parts if part]
        if not program.with_cells(inside).admits(y):
            return None
    return first, last


def _reduced_cost(program: Program, multipliers: list[Q], x: Q, side: int, default: Q) -> Q:
    """Just to one side of x."""
    cells = [c for c in program.cells if c.span.holds(x, 0 if c.span.grid else side) and not c.is_pole(x)]
    return min((cell.reduced(multipliers).near(x) for cell in cells), default=default)

"""Witnesses that a bound is infinite. A search that merely gives up has none.

Far along a tail each formula is a sum of levels, one for each order of growth. The reduced cost is bounded below there
only if its first level that is not zero is positive. So multipliers are sought level by level, and where the fastest
levels of some tails must vanish, the next ones take their place. If no multipliers remain, then by duality the optimum
is infinite, provided that the facts are interior, as `confinement` tells.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from flint import arb, fmpq_poly

from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.forms import Form, powers
from sharpbounds.solvers.algebra.growth import Approach
from sharpbounds.solvers.algebra.rationals import ONE, ZERO, distinct, edge
from sharpbounds.solvers.program import Cell, Column, Infeasible, Program, Solution, ray, tail_column

from .confinement import most_mass, probe_points
from .generation import solve
from .simplex import Simplex
from .sparse import SparseSimplex

_LEVEL = -6  # in the place of a family


class _Tail(NamedTuple):
    levels: list[Column]  # those that outgrow the mass, fastest first, for as long as they are known exactly
    carrier: Column | None  # the level of the mass itself, if every faster one is known


def is_unbounded(program: Program) -> bool:
    """Whether vanishing mass far out can lower the cost without limit, at no change to the rows."""
    return _descend(program, _tails(program)) is None


def escaping(program: Program, start: Sequence[Column], directions: Sequence[int]) -> Solution:
    """The optimum if the cost, which must be bounded, counts only mass that has gone all the way to infinity.

    Only tails in the given directions may hold that mass, or make up for it.
    """
    tails = _tails(program, directions)
    descent = _descend(program, tails)
    assert descent is not None
    free, depths = descent
    extra = [*free, *(tail.levels[depth] for tail, depth in zip(tails, depths) if depth < len(tail.levels))]
    extra += [tail.carrier for tail, depth in zip(tails, depths) if tail.carrier and depth == len(tail.levels)]
    return solve(replace(program.without_cost(), extra=extra), start)


def has_runaway_ratio(numerator: Program, denominator: Program) -> bool:
    """Whether the first cost over the second falls without limit, as the second vanishes. They share their cells.

    That holds if the ratio does so along a tail, and some mixture with a denominator of zero can take on a
    little of any point of that tail.
    """
    pairs = list(zip(numerator.cells, denominator.cells))
    steep = [top for top, bottom in pairs for approach in top.tails() if _outgrows(top.cost, bottom.cost, approach)]
    if not steep:
        return False
    counted = [Cell(top.family, top.span, top.rows) for top, bottom in pairs if not bottom.cost.is_zero()]
    rays = [ray(cell, approach)._replace(family=_LEVEL) for cell in counted for approach in cell.tails()]
    without = [Cell(top.family, top.span, top.rows) for top, bottom in pairs if bottom.cost.is_zero()]
    if not without:
        return False
    chanceless = replace(numerator, cells=without, extra=[column for column in rays if 0 not in column.vector])
    for cell in steep:
        point = numerator.column(cell, probe_points(numerator, cell)[0])
        opposite = point.negated()
        # If a point that no fact singles out can be both added and taken away, then any point of the cell can.
        with suppress(Infeasible):
            if all(_can_move(chanceless, column) for column in (point, opposite)):
                return True
    return False


def _can_move(program: Program, column: Column) -> bool:
    best, (charged,) = most_mass(program, [column], ())
    return charged or best.bound is None


def _outgrows(top: Form, bottom: Form, approach: Approach) -> bool:
    """Whether top / bottom tends to minus infinity."""
    if bottom.is_zero():
        return False
    with precision():
        above, below = top.growth(approach), bottom.growth(approach)
        return bool(above.order > below.order and above.factor < 0 < below.factor)


def _tails(program: Program, directions: Sequence[int] = (-1, 1)) -> list[_Tail]:
    ways = ((cell, approach) for cell in program.cells for approach in cell.tails() if approach.direction in directions)
    with precision():
        return [_tail(cell, approach) for cell, approach in ways]


def _tail(cell: Cell, approach: Approach) -> _Tail:
    """Only the leading order of a term is known, so nothing below one is."""
    exact = [powers(form.poly, approach) for form in cell.forms()]
    leading = [Form(fmpq_poly(), form.terms).growths(approach) for form in cell.forms()]
    mass_order = cell.rows[0][1].growth(approach).order
    first_term = max((part.order for parts in leading for part in parts), default=mass_order)
    orders = [max(first_term, mass_order), *(order for parts in exact for order, _ in parts)]
    levels: list[Column] = []
    for order in takewhile(lambda order: order >= orders[0], distinct(sorted(orders, reverse=True))):
        balls = [sum((part.factor for part in parts if part.order == order), arb(0)) for parts in leading]
        inexact_rows = [ball for ball in balls[1:] if not ball.is_exact()]
        entries = [sum((c for o, c in parts if o == order), ZERO) for parts in exact]
        if not all(ball.is_finite() for ball in balls):
            break
        entries = [
            entry + edge(ball, 1) if not ball.is_exact() else entry + ball.fmpq() for entry, ball in zip(entries, balls)
        ]
        if inexact_rows and (sum(map(bool, entries[1:])) > 1 or inexact_rows[0].contains(0)):
            break  # rounding could make rows cancel that do not; in a lone row it changes only the scale
        column = tail_column(cell, approach, entries)._replace(family=_LEVEL)
        if order == mass_order:
            return _Tail(levels, column)
        levels.append(column)
    return _Tail(levels, None)


def _descend(program: Program, tails: list[_Tail]) -> tuple[list[Column], list[int]] | None:
    """The levels that must vanish, as columns of either sign, and how many of each tail's those are.

    None if no multipliers keep every tail bounded below.
    """
    free: list[Column] = []
    depths = [0] * len(tails)
    size = len(program.rhs)
    while True:
        # One more row makes the weights of the tails' present levels add up to one.
        present = {
            i: tail.levels[depth]._replace(vector=tail.levels[depth].vector | {size: ONE})
            for i, (tail, depth) in enumerate(zip(tails, depths))
            if depth < len(tail.levels)
        }
        columns = [*present.values(), *free, *program.slacks.values(), *program.links]
        rhs = [*(ZERO for _ in range(size)), ONE]
        master = SparseSimplex(rhs, program.links, columns, program.guided) if program.sparse else Simplex(rhs, [])
        if not master.feasible:
            master.optimise(columns)
        if master.shortfall():
            return free, depths
        master.accept()
        if not master.optimise(columns) or master.value() < 0:
            return None
        if master.value() > 0:
            return free, depths
        used = {id(column) for column, mass in zip(master.basis, master.masses) if mass}
        for i in (i for i, column in present.items() if id(column) in used):
            level = tails[i].levels[depths[i]]
            free += [level, level.negated()]
            depths[i] += 1

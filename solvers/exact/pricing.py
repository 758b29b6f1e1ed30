"""The pricing step of column generation: which columns to offer the restricted master next.

A dip is a local minimum of the reduced cost that lies below zero. `violations` finds the dips of one cell.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import groupby

import numpy as np

from sharpbounds.solvers.algebra.clock import spend
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Q, log2, sign, simplest, snap
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.violations import violations
from sharpbounds.solvers.program import RAY, Cell, Column, Program

from .simplex import RestrictedMaster

Dips = list[tuple[Cell, Q]]
Atom = tuple[int, Q, Q]  # family, position and mass

_STEPS_PER_ROUND = 200  # of work, as `clock` counts it, beside one for each cell
_SEED_SPACING = Q(3, 2)  # in scales: about that of the nodes of a Gauss rule for a normal law
_MAX_SEEDS = 6  # on each side of the centre; nine scales out there is little mass left
_SPREAD_REACH = math.asinh(64)  # so that a grid goes out to 64 scales
_SPREAD_SPACING = 0.8  # in scales, over the rows: some five points from one atom to the next
_SPREAD_RESOLUTION = TWO**-10  # in scales, so that its points are short numbers
_FAR = 32  # scales from the centre, beyond which a dip is deep only because powers are large there
_STEPS_OUT = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 40)  # powers of two, in scales, on the way to a far dip
_STEPS_IN = (1, 2, 4, 8, 16, 32, 64, 128)  # the same, inverted, on the way to a pole
_WIDEST_PAIR, _NARROWEST_PAIR = Q(1, 16), TWO**-24  # of a new pair of points, as a share of the old
_SPARE_BITS = 3  # of the width of a pair, so that its dip is well within the margin
_ADJACENT = 3  # lattice steps: a pair this close has no room for a closer one


def price(program: Program, multipliers: list[Q]) -> tuple[Dips, bool]:
    """The dips, and whether every cell without one is proved to have none."""
    spend(len(program.cells) + _STEPS_PER_ROUND)
    found = [(cell, violations(cell.reduced(multipliers), cell.span)) for cell in program.cells]
    dips = [(cell, x) for cell, xs in found for x in xs or ()]
    if not program.rational:
        dips = [(cell, _beside_pole(program, cell, multipliers, x) if cell.is_pole(x) else x) for cell, x in dips]
    return dips, all(xs is not None for _, xs in found)


def _beside_pole(program: Program, cell: Cell, multipliers: list[Q], pole: Q) -> Q:
    """A point nearly as deep in a dip at a pole. The rows with the pole then have no weight, so its ray is no help."""
    form, way = cell.reduced(multipliers), 1 if pole == cell.span.low else -1
    if not form.is_finite_at(pole):
        return pole
    points = (pole + way * program.scale / 2**k for k in _STEPS_IN)
    return next((x for x in points if cell.span.holds(x) and form.near(x) < form.near(pole) / 2), pole)


def seeds(program: Program) -> list[Column]:
    """The first columns: points round the centre, nearest first, then the ends of the cells."""
    count = min((len(program.rhs) + 1) // 2, _MAX_SEEDS)
    near = [program.centre + program.scale * _SEED_SPACING * k for k in sorted(range(-count, count + 1), key=abs)]
    columns = []
    for cell in program.cells:
        inside = [cell.span.near(x)[0] for x in near if cell.span.covers(x)]
        points = [*inside, *(x for x in cell.span.ends() if x not in inside)]
        columns += [program.column(cell, x) for x in points]
    return columns


def spread(program: Program) -> list[Column]:
    """A grid of columns, for a master whose pivots cost far less than a round. It thins out away from the centre."""
    steps = np.arange(-_SPREAD_REACH, _SPREAD_REACH, _SPREAD_SPACING / len(program.rhs))
    offsets = [program.scale * Q(*z.as_integer_ratio()) for z in np.sinh(steps).tolist()]
    points = [snap(program.centre + offset, program.scale * _SPREAD_RESOLUTION) for offset in offsets]
    points += program.nodes
    columns = []
    for cell in program.cells:
        inside = [] if cell.is_linear() else [cell.span.near(x)[0] for x in points if cell.span.covers(x)]
        places = sorted([*cell.span.ends(), *inside])
        columns += [program.column(cell, x) for x, _ in groupby(places)]
    return columns


def every_end(program: Program) -> list[Column]:
    """The first columns of a sparse program, where HiGHS can take them all at once."""
    columns: list[Column] = []
    for cell in program.cells:
        ends, last = cell.end_columns(), columns[-1] if columns else None
        if ends and last is not None and (last.side or ends[0].side) and program.are_alike(last, ends[0]):
            # A real point makes the limit beside it needless.
            ends[0] = ends[0] if last.side else last
            columns.pop()
        columns += ends
        if not cell.span.ends():
            columns.append(program.column(cell, cell.span.near(program.centre)[0]))
        if cell.cost.poly.degree() == 2:
            columns += [program.column(cell, x) for x in _vertex(cell)]
    return columns


def middles(program: Program) -> list[Column]:
    """A point inside each curved cell. Its ends alone can seldom meet a row of its own, such as the mean of a band."""
    inside = ((cell, cell.span.inner()) for cell in program.cells if not cell.is_linear())
    return [program.column(cell, x) for cell, x in inside if x not in cell.span.ends()]


def _vertex(cell: Cell) -> list[Q]:
    """The points inside the cell beside the least of a quadratic cost. Where the rows are level, no others can dip."""
    _, slope, bend = cell.cost.poly.coeffs()
    return [x for x in cell.span.near(-slope / (2 * bend)) if x not in cell.span.ends()] if bend > 0 else []


def next_columns(
    program: Program, master: RestrictedMaster, dips: Dips, kept: list[Column], margin: Q = ZERO
) -> list[Column]:
    """The basis (or `kept`), the dips, and points that close in on each atom faster than the dips alone would."""
    basic = [(column, mass) for column, mass in zip(master.basis, master.masses) if column.family >= 0]
    at_dips = [program.column(cell, x) for cell, x in dips]
    columns = (kept or [column for column, _ in basic]) + at_dips
    atoms = sorted((c.family, c.at, mass) for c, mass in basic if abs(c.side) < RAY)
    for (cell, x), column in zip(dips, at_dips):
        points = _on_the_way(program, cell.span, x)
        index = bisect_left(atoms, (cell.family, x))
        if 0 < index < len(atoms) and _straddle(atoms[index - 1], atoms[index], cell, x):
            narrowest = _narrow_enough(master, column, margin) if program.sparse else _NARROWEST_PAIR
            points += _closer_pair(program, cell.span, atoms[index - 1 : index + 1], x, narrowest, master.feasible)
        columns += [program.column(cell, y) for y in points]
    return columns


def _narrow_enough(master: RestrictedMaster, dip: Column, margin: Q) -> Q:
    """The share of a pair's width that leaves a dip within the margin. HiGHS could not tell a closer pair apart."""
    duals = master.multipliers()
    depth = sum((duals[i] * entry for i, entry in dip.vector.items()), ZERO) - dip.cost
    if not margin or depth <= 0:
        return _NARROWEST_PAIR
    return max(TWO ** (log2(margin / depth) // 2 - _SPARE_BITS), _NARROWEST_PAIR)


def _on_the_way(program: Program, span: Span, dip: Q) -> list[Q]:
    """Points between the centre and a far dip, which itself can hold little mass."""
    distance = (dip - program.centre) / program.scale
    if abs(distance) <= _FAR:
        return []
    steps = [2**k for k in _STEPS_OUT if 2 ** (k + 1) < abs(distance)]
    points = (program.centre + sign(distance) * program.scale * step for step in steps)
    return [span.near(x)[0] for x in points if span.covers(x)]


def _straddle(left: Atom, right: Atom, cell: Cell, dip: Q) -> bool:
    """Whether two basic points share the mass of one atom inside the cell, with room to come closer to it."""
    (first, a, p), (second, b, q), span = left, right, cell.span
    if isinstance(span.grid, Even) and b - a <= _ADJACENT * span.grid.step:
        return False
    return first == second == cell.family and p + q > 0 and dip < b and span.covers(a) and span.covers(b)


def _closer_pair(program: Program, span: Span, pair: list[Atom], dip: Q, narrowest: Q, feasible: bool) -> list[Q]:
    """Points beside the centre of mass of a pair, which is far nearer to the atom than the dip is."""
    (_, a, p), (_, b, q) = pair
    centre, width = (p * a + q * b) / (p + q), b - a
    # The centre of mass errs with the square of the width.
    step = width * min(max(width / program.scale / 4, narrowest), _WIDEST_PAIR)
    guesses = [centre - step, centre + step]
    if span.grid is None:
        guesses = [snap(guess, step / 4) for guess in guesses]
        if not feasible:  # facts on the boundary need the very atom
            guesses.append(simplest(centre - step, centre + step))
    points = [span.near(guess)[0 if guess < centre else -1] for guess in guesses]
    return [x for x in points if a < x < b and x != dip]

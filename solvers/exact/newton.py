"""Newton's method on the conditions of optimality, to guess the optimal basis of a fine or endless cell.

Exchanging columns only halves the distance to an atom inside a cell. Once it is clear where the atoms
roughly lie, solving for tangency finds them in a few steps. The guess is only ever a start for exact pivots.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, arb_series

from sharpbounds.solvers.algebra.balls import BALL_BITS, precision
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Q, approximate, log2, snap
from sharpbounds.solvers.algebra.spans import Even
from sharpbounds.solvers.program import ARTIFICIAL, LONG_ROWS, RAY, Cell, Column, Program, Solution

from .rounded import bits_for
from .simplex import RestrictedMaster

_MAX_STEPS = 8  # each doubles the digits, so a good start needs fewer, and a bad one is not worth more
_MAX_ROWS = 48  # beyond this a step costs more than the pivots that it saves
_FINE = 200  # lattice steps to a scale, from which a cell is as good as an interval
_ONE_ATOM = Q(1, 32)  # in scales: basic points this close stand for one atom between them
_START_RESOLUTION = TWO**-40  # in scales: the first guess is far rougher, and short numbers are quicker
_START_BITS_PER_ROW = 4  # more of them, where many moments can fix a far atom to dozens of digits
_LAST_MOVE = 256  # in radii, each of which is some 2**-30 of the room that its atom has
_WIDEST_PAIR = Q(1, 64)  # in scales: any wider, and the reduced cost is no longer a parabola between the two
_SAFETY = 64  # how far below the width of a pair the error in its middle is kept
_MOVE_BITS, _CURVATURE_BITS = 64, 8  # a move needs to be right only to its square, a curvature only in size

Jet = list[list[Q | arb]]  # the values, slopes and second derivatives of the rows at a point, with the cost last


@dataclass
class Outline:
    """The shape of a solution: atoms that can slide, and columns that cannot."""

    sliding: list[tuple[int, Q, Q]]  # family, position, mass
    pinned: list[Column]
    duals: list[Q]


def outline(
    program: Program, solved: RestrictedMaster | Solution, duals: list[Q], dips: Sequence[Q] = ()
) -> Outline | None:
    """The outline of a basis, or None if Newton's method has nothing to move."""
    basis = solved.basis
    if len(basis) > _MAX_ROWS or not any(_is_fine(program, cell) for cell in program.cells):
        return None
    if any(column.family == ARTIFICIAL for column in basis):
        return None
    result = Outline([], [c for c in basis if c.family < 0 or abs(c.side) >= RAY], duals)
    atoms = [(c, mass) for c, mass in zip(basis, solved.masses) if c.family >= 0 and abs(c.side) < RAY]
    atoms.sort(key=lambda atom: (atom[0].family, atom[0].at, atom[0].side))
    while atoms:
        column, mass = atoms.pop()
        cell = program.cell_of(column.family, column.at, column.side)
        if cell is None or not _is_fine(program, cell):
            result.pinned.append(column)
        elif atoms and mass + atoms[-1][1] and _are_one_atom(program, cell, atoms[-1][0], column, dips):
            other, share = atoms.pop()
            result.sliding.append((cell.family, (mass * column.at + share * other.at) / (mass + share), mass + share))
        elif column.at in cell.span.ends() or not mass:
            result.pinned.append(column)
        else:
            result.sliding.append((cell.family, column.at, mass))
    return result if result.sliding else None


def _are_one_atom(program: Program, cell: Cell, left: Column, right: Column, dips: Sequence[Q]) -> bool:
    """Neighbours in one cell stand for one atom if they are close, or the reduced cost dips between them."""
    if program.cell_of(left.family, left.at, left.side) is not cell:
        return False
    return right.at - left.at <= program.scale * _ONE_ATOM or any(left.at < x < right.at for x in dips)


def carried(shape: Outline, old: Program, new: Program) -> Outline | None:
    """The outline in a program with another cost. An atom on a kink of the cost moves with the kink."""
    old_kinks, new_kinks = _kinks(old), _kinks(new)
    on_kinks = [c for c in shape.pinned if any(cell.family == c.family and x == c.at for cell, x in old_kinks)]
    pinned = []
    for column in shape.pinned:
        followed = [
            (cell, x)
            for cell, x in new_kinks
            if cell.family == column.family and on_kinks and min(on_kinks, key=lambda c: abs(c.at - x)) is column
        ]
        moved = _at_kink(new, column, followed, shape.duals) if followed else new.find(*column[:3])
        if moved is None:
            return None
        pinned.append(moved)
    return Outline(shape.sliding, pinned, shape.duals)


def _at_kink(program: Program, column: Column, ends: list[tuple[Cell, Q]], duals: list[Q]) -> Column:
    """The column on the same side of a kink as before, or on a lattice the neighbour of least reduced cost."""
    x = ends[0][1]
    if len(ends) > 1 and x == ends[-1][1] and (real := program.find(column.family, x)):
        return (program.find(column.family, x, column.side) if column.side else None) or real
    return program.column(*min(ends, key=lambda end: end[0].reduced(duals).near(end[1])))


def guess(program: Program, shape: Outline, accuracy: Q) -> list[Column]:
    """A basis within about `accuracy` of optimal, if the outline is right and the steps converge."""
    found = [program.cell_of(family, x, 1) or program.cell_of(family, x) for family, x, _ in shape.sliding]
    cells = [cell for cell in found if cell is not None and _is_fine(program, cell)]
    # A sliding atom takes a pair of columns, or a single one where the basis has no room for two.
    singles = 2 * len(cells) + len(shape.pinned) - len(program.rhs)
    if len(cells) < len(found) or not 0 <= singles <= len(cells):
        return []
    with precision(bits_for(program) if len(program.rhs) in LONG_ROWS else BALL_BITS):
        converged = _converge(program, shape, cells, accuracy)
    if converged is None:
        return []
    points, radii = converged
    columns = list(shape.pinned)
    # Rounding a single point moves all the others, and least if it is the one with most room.
    freest = sorted(range(len(cells)), key=radii.__getitem__, reverse=True)[:singles]
    for j, (cell, x, radius) in enumerate(zip(cells, points, radii)):
        pair = cell.span.near(x) if cell.span.grid else [cell.span.near(x + way * radius)[0] for way in (-1, 1)]
        columns += [program.column(cell, y) for y in (cell.span.near(x)[:1] if j in freest else pair)]
    return columns


def _converge(program: Program, shape: Outline, cells: list[Cell], accuracy: Q) -> tuple[list[Q], list[Q]] | None:
    """Where the atoms settle, and how far to either side of each its pair of columns may lie."""
    resolution = program.scale * _START_RESOLUTION / 2 ** (_START_BITS_PER_ROW * len(program.rhs) * bool(program.nodes))
    points = [snap(x, resolution) for _, x, _ in shape.sliding]
    weights = [cell.rows[0][1].near(x) for cell, x in zip(cells, points)]
    if not all(weights):  # rounding has put an atom on the mode
        return None
    masses = [arb(mass / weight) for weight, (*_, mass) in zip(weights, shape.sliding)]
    duals = [arb(y) for y in shape.duals]
    last_move = None
    for _ in range(_MAX_STEPS):
        try:
            duals, masses, moves, curvatures = _step(program, cells, points, masses, duals, shape.pinned)
        except (ZeroDivisionError, ValueError):
            return None
        longest = max(map(abs, moves))
        if last_move is not None and longest > last_move:
            return None
        radii = _radii(program, cells, points, curvatures, accuracy)
        points, last_move = [snap(x + move, r / _SAFETY) for x, move, r in zip(points, moves, radii)], longest
        if not all(cell.span.covers(x) for cell, x in zip(cells, points)):
            return None
        if _has_settled(program, moves, [max(radius, _resolution(cells)) for radius in radii]):
            break
    return points, radii


def _radii(program: Program, cells: list[Cell], points: list[Q], curvatures: list[Q], accuracy: Q) -> list[Q]:
    """Between a pair the reduced cost dips by the curvature times the square of its radius.

    A wide pair can upset a narrow one, so all are alike, unless the margin is shaped to the room that each atom has.
    """
    if program.nodes:
        curvatures = [bend / _lift(program, cell, x) for bend, cell, x in zip(curvatures, cells, points)]
    else:
        curvatures = [max(curvatures)] * len(cells)
    return [min(TWO ** (log2(accuracy / (bend or 1)) // 2 - 1), program.scale * _WIDEST_PAIR) for bend in curvatures]


def _has_settled(program: Program, moves: list[Q], radii: list[Q]) -> bool:
    """The error that is left is about the square of the last move, in units of the room that the atom has."""
    if program.nodes:
        return all(abs(move) <= _LAST_MOVE * radius for move, radius in zip(moves, radii))
    return _SAFETY * max(map(abs, moves)) ** 2 / program.scale <= radii[0]


def _lift(program: Program, cell: Cell, x: Q) -> Q:
    """How far a margin of one raises the reduced cost of the column at x."""
    vector, _ = cell.rows_at(x)
    terms = (arb(y) * vector.get(i, ZERO) for i, y in enumerate(program.interior))
    return approximate(sum(terms, arb(0)), _CURVATURE_BITS)


def _step(
    program: Program,
    cells: list[Cell],
    points: list[Q],
    masses: list[arb],
    duals: list[arb],
    pinned: list[Column],
) -> tuple[list[arb], list[arb], list[Q], list[Q]]:
    """Linearises: the atoms fit the rows, and the reduced cost is zero at each and level at those that slide.

    The unknowns are the multipliers, the masses, and for each sliding atom its mass times its move.
    """
    size, count = len(duals), len(cells)
    jets = [_jets(cell, x, size) for cell, x in zip(cells, points)]
    columns = (
        [jet[0] for jet in jets]
        + [jet[1] for jet in jets]
        + [[*(c.vector.get(i, ZERO) for i in range(size)), c.cost] for c in pinned]
    )
    curvatures = [jet[2][-1] - sum(y * v for y, v in zip(duals, jet[2])) for jet in jets]
    width = len(columns)
    system = [[0] * size + [column[i] for column in columns] for i in range(size)]
    system += [column[:size] + [0] * width for column in columns]
    for j in range(count):
        system[size + count + j][size + count + j] = -curvatures[j] / masses[j]
    rhs = arb_mat(size + width, 1, [*program.rhs, *(column[-1] for column in columns)])
    solution = arb_mat(system).solve(rhs, algorithm="approx").entries()
    if not all(value.is_finite() for value in solution) or not all(mass > 0 for mass in solution[size : size + count]):
        raise ValueError("the outline is wrong")
    duals, masses, shifts = solution[:size], solution[size : size + count], solution[size + count :]
    moves = [approximate(shift / mass, _MOVE_BITS) for shift, mass in zip(shifts, masses)]
    bends = [abs(approximate(arb(bend) / jet[0][0], _CURVATURE_BITS)) for bend, jet in zip(curvatures, jets)]
    return duals, masses, moves, bends


def _jets(cell: Cell, x: Q, size: int) -> Jet:
    table: Jet = [[ZERO] * (size + 1) for _ in range(3)]
    for i, form in [*cell.rows, (size, cell.cost)]:
        table[0][i], table[1][i], table[2][i] = _jet(form, x)
    return table


def _jet(form: Form, x: Q) -> tuple[Q | arb, Q | arb, Q | arb]:
    if form.terms:
        series = form.series(arb_series([x, 1], prec=3))
        return series[0], series[1], 2 * series[2]
    slope = form.poly.derivative()
    return form.poly(x), slope(x), slope.derivative()(x)


def _is_fine(program: Program, cell: Cell) -> bool:
    grid = cell.span.grid
    dense = grid is None or (isinstance(grid, Even) and grid.step * _FINE < program.scale)
    return dense and not cell.span.single and (program.rational or all(form.smooth for form in cell.forms()))


def _resolution(cells: list[Cell]) -> Q:
    grid = cells[0].span.grid
    return grid.step if isinstance(grid, Even) else ZERO


def _kinks(program: Program) -> list[tuple[Cell, Q]]:
    """The ends of cells on either side of each change in the cost's formula."""
    found = []
    for left, right in zip(program.cells, program.cells[1:]):
        if left.family == right.family and not left.cost.same(right.cost):
            found += [(left, left.span.ends()[-1]), (right, right.span.ends()[0])]
    return [(cell, x) for cell, x in found if not cell.is_pole(x)]

"""Newton's method on the conditions of optimality, to guess the optimal basis of a fine or endless cell.

Exchanging columns only halves the distance to an atom inside a cell. Once it is clear where the atoms
roughly lie, solving for tangency finds them in a few steps. The guess is only ever a start for exact pivots.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, arb_series

from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Q, approximate, log2, precision, snap
from sharpbounds.solvers.algebra.spans import Even
from sharpbounds.solvers.program import ARTIFICIAL, RAY, Cell, Column, Program

_MAX_STEPS = 8
_MAX_ROWS = 24  # beyond this a step costs more than the pivots that it saves
_FINE = 200  # lattice steps to a scale, from which a cell is as good as an interval


@dataclass
class Outline:
    """The shape of a solution: atoms that can slide, and columns that cannot."""

    sliding: list[tuple[int, Q, Q]]  # family, position, mass
    pinned: list[Column]
    duals: list[Q]


def outline(
    program: Program, basis: Sequence[Column], masses: Sequence[Q], duals: list[Q], dips: Sequence[Q] = ()
) -> Outline | None:
    """Neighbours in a basis stand for one atom if they are close, or the reduced cost dips between them."""
    if len(basis) > _MAX_ROWS or not any(_is_fine(program, cell) for cell in program.cells):
        return None
    if any(column.family == ARTIFICIAL for column in basis):
        return None
    result = Outline([], [c for c in basis if c.family < 0 or abs(c.side) == RAY], duals)
    atoms = sorted(
        ((c, mass) for c, mass in zip(basis, masses) if c.family >= 0 and abs(c.side) < RAY),
        key=lambda atom: atom[0][:3],
    )
    while atoms:
        column, mass = atoms.pop()
        cell = program.cell_of(column.family, column.at, column.side)
        if cell is None or not _is_fine(program, cell):
            result.pinned.append(column)
            continue
        other, share = atoms[-1] if atoms else (column, ZERO)
        if (
            atoms
            and program.cell_of(other.family, other.at, other.side) is cell
            and mass + share
            and (32 * (column.at - other.at) <= program.scale or any(other.at < x < column.at for x in dips))
        ):
            atoms.pop()
            result.sliding.append((cell.family, (mass * column.at + share * other.at) / (mass + share), mass + share))
        elif column.at in cell.span.ends() or not mass:
            result.pinned.append(column)
        else:
            result.sliding.append((cell.family, column.at, mass))
    return result if result.sliding else None


def carried(shape: Outline, old: Program, new: Program) -> Outline | None:
    """The outline in a program with another cost. An atom on a kink of the cost moves with the kink."""
    before, after = _kinks(old), _kinks(new)
    moving = [c for c in shape.pinned if any(cell.family == c.family and x == c.at for cell, x in before)]
    pinned = []
    for column in shape.pinned:
        options = [
            (cell, x)
            for cell, x in after
            if cell.family == column.family and moving and min(moving, key=lambda c: abs(c.at - x)) is column
        ]
        if len(options) > 1 and options[0][1] == options[-1][1] and (real := new.find(column.family, options[0][1])):
            pinned.append(real if not column.side else new.find(column.family, real.at, column.side) or real)
        elif options:
            place = min(options, key=lambda option: option[0].reduced(shape.duals).near(option[1]))
            pinned.append(new.column(*place))
        elif (same := new.find(column.family, column.at, column.side)) is not None:
            pinned.append(same)
        else:
            return None
    return Outline(shape.sliding, pinned, shape.duals)


def guess(program: Program, shape: Outline, accuracy: Q) -> list[Column]:
    """A basis within about `accuracy` of optimal, if the outline is right and the steps converge."""
    size = len(program.rhs)
    found = [program.cell_of(family, x, 1) or program.cell_of(family, x) for family, x, _ in shape.sliding]
    cells = [cell for cell in found if cell is not None and _is_fine(program, cell)]
    singles = 2 * len(cells) + len(shape.pinned) - size
    if len(cells) < len(found) or not 0 <= singles <= len(cells):
        return []
    points = [snap(x, program.scale / 2**40) for _, x, _ in shape.sliding]
    with precision():
        masses = [arb(mass / cell.rows[0][1].near(x)) for cell, x, (*_, mass) in zip(cells, points, shape.sliding)]
        duals = [arb(y) for y in shape.duals]
        last = None
        for _ in range(_MAX_STEPS):
            try:
                duals, masses, moves, curvatures = _step(program, cells, points, masses, duals, shape.pinned)
            except (ZeroDivisionError, ValueError):
                return []
            longest = max(map(abs, moves))
            if last is not None and longest > last:
                return []
            # A pair of points this far either side of an atom leaves a dip within the accuracy.
            radius = min(TWO ** (log2(accuracy / (max(curvatures) or 1)) // 2 - 1), program.scale / 64)
            points, last = [snap(x + move, radius / 64) for x, move in zip(points, moves)], longest
            if not all(cell.span.covers(x) for cell, x in zip(cells, points)):
                return []
            if 64 * longest**2 <= max(radius, _resolution(cells)) * program.scale:
                break
    columns = list(shape.pinned)
    for rank, (cell, x) in enumerate(zip(cells, points)):
        pair = cell.span.near(x) if cell.span.grid else [cell.span.near(x + way * radius)[0] for way in (-1, 1)]
        columns += [program.column(cell, y) for y in (cell.span.near(x)[:1] if rank < singles else pair)]
    return columns


def _step(
    program: Program,
    cells: list[Cell],
    points: list[Q],
    masses: list[arb],
    duals: list[arb],
    pinned: list[Column],
) -> tuple[list[arb], list[arb], list[Q], list[Q]]:
    """Linearises: the atoms fit the rows, and the reduced cost is zero at each and level at those that slide."""
    size, count = len(duals), len(cells)
    jets = [_jets(cell, x, size) for cell, x in zip(cells, points)]
    columns = [jet[0] for jet in jets] + [jet[1] for jet in jets] + [[*c.vector, c.cost] for c in pinned]
    curvatures = [jet[2][-1] - sum(y * v for y, v in zip(duals, jet[2])) for jet in jets]
    width = len(columns)
    system = [[0] * size + [column[i] for column in columns] for i in range(size)]
    system += [column[:size] + [0] * width for column in columns]
    for j in range(count):
        system[size + count + j][size + count + j] = -curvatures[j] / masses[j]
    rhs = arb_mat(size + width, 1, [*program.rhs, *(column[-1] for column in columns)])
    solution = arb_mat(system).solve(rhs, algorithm="approx").entries()
    if not all(value.is_finite() for value in solution) or not all(mass > 0 for mass in solution[size : size + count]):
        raise ValueError
    duals, masses, shifts = solution[:size], solution[size : size + count], solution[size + count :]
    moves = [approximate(shift / mass, 64) for shift, mass in zip(shifts, masses)]
    bends = [abs(approximate(arb(bend) / jet[0][0], 8)) for bend, jet in zip(curvatures, jets)]
    return duals, masses, moves, bends


def _jets(cell: Cell, x: Q, size: int) -> list[list[Q | arb]]:
    """The values, slopes and second derivatives of the rows, with those of the cost last."""
    table: list[list[Q | arb]] = [[ZERO] * (size + 1) for _ in range(3)]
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
    return found

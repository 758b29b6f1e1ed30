"""Open ends and infinite ends. The program holds their limits; real mixtures can only approach them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.solvers.algebra.errors import SharpBoundsError
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q
from sharpbounds.solvers.program import RAY, Cell, Column, Infeasible, Program, Solution

from .generation import TOLERANCE, solve

_APPROACHES = (8, 24, 44, 64, 120, 190)  # a limit is approached to 2**-k, or out to 2**k scales
_CLOSE = TWO**-38  # relative: 4e-12, well within the 1e-9 of a sharp answer
_PROBE, _TANGENT = -3, -4  # in the place of a family


def uses_limits(solution: Solution) -> bool:
    return any(column.side for column, _ in solution.atoms())


def realise(solution: Solution) -> tuple[Solution | None, bool]:
    """A mixture of real points that comes as close as it can, and whether it attains the optimum."""
    if not uses_limits(solution):
        return solution, True
    best = None
    size = abs(solution.value) or max(abs(c.cost) for c in solution.basis) or ONE
    for k in _APPROACHES:
        try:
            best = solve(_drawn_in(solution, TWO**k), solution)
        except Infeasible:
            continue
        except SharpBoundsError:  # such as an exponential that overflows this far out
            break
        gap = best.value - solution.value
        if gap <= size * _CLOSE:
            return best, gap <= (2 * size * TOLERANCE if k == _APPROACHES[0] else 0)
    return best, False


def _drawn_in(solution: Solution, reach: Q) -> Program:
    """The program on closed and bounded cells, a little inside its own."""
    program, cells = solution.program, []
    atoms = [column for column, _ in solution.atoms()]
    marks = [
        *(c.at for c in atoms if abs(c.side) < RAY),
        *(x for cell in program.cells for x in cell.span.ends()),
    ]
    extent = max([program.scale, *(abs(x - program.centre) for x in marks)])
    # A tail that no mass escapes along need not be followed far, where an exponential would overflow.
    far = {way: extent * (reach if any(c.side == way * RAY for c in atoms) else 16) for way in (-1, 1)}
    for cell in program.cells:
        span = cell.span
        room = min(program.scale, span.ends()[-1] - span.ends()[0]) if span.bounded else program.scale
        low = program.centre - far[-1] if span.low is None else span.low + span.open_low * room / reach
        high = program.centre + far[1] if span.high is None else span.high - span.open_high * room / reach
        if (part := span.between(low, high)) is not None:
            cells.append(Cell(cell.family, part, cell.rows, cell.cost))
    return program.with_cells(cells)


def confinement(base: Solution) -> tuple[list[Q] | None, bool]:
    """Multipliers that confine every mixture to a smaller set, if any were found; and whether none can exist.

    Facts on the boundary of what is possible, such as a variance of zero, leave limits in the program that
    no real mixture can approach. The reduced cost of these multipliers is nowhere negative and has mean
    zero, so all the mass lies where it vanishes.
    """
    program = base.program
    if program.finite or all(mass and not c.side for c, mass in zip(base.basis, base.masses)):
        return None, True  # a full basis of real columns with room to move shows that the facts are interior
    untested = [program.column(cell, x) for cell in program.cells for x in probe_points(program, cell)]
    tangents = [t for column, _ in base.atoms() for t in _tangents(program, column)]
    while untested:
        best, charged = most_mass(replace(program, extra=tangents), untested, base.basis)
        if not any(charged):
            return best.multipliers if not best.value and best.bound == 0 else None, False
        untested = [column for column, has_mass in zip(untested, charged) if not has_mass]
    return None, True


def most_mass(program: Program, columns: list[Column], start: Sequence[Column]) -> tuple[Solution, list[bool]]:
    """Puts about as much mass on the columns as a costless program allows, and says which of them got any."""
    probes = [column._replace(family=_PROBE, cost=-ONE) for column in columns]
    best = solve(replace(program, extra=[*probes, *program.extra]), start, tolerance=Q(1, 2))
    used = {id(column) for column, mass in zip(best.basis, best.masses) if mass}
    return best, [id(probe) in used for probe in probes]


def probe_points(program: Program, cell: Cell) -> list[Q]:
    """A point of an infinite cell that no fact is likely to single out."""
    span = cell.span
    if span.size is not None:
        return []
    odd = Q(7919, 17389)
    if span.low is not None and span.high is not None:
        return [span.low + odd * (span.high - span.low)]
    anchor = next(iter(span.ends()), program.centre)
    reach = (program.scale + abs(anchor - program.centre)) * 16 / odd
    return span.near(anchor + reach if span.high is None else anchor - reach)[:1]


def _tangents(program: Program, column: Column) -> list[Column]:
    """Columns that make the reduced cost level at an atom inside a cell, as it must be to stay above zero."""
    cell = program.cell_of(column.family, column.at)
    if column.side or cell is None or cell.span.grid is not None or column.at in cell.span.ends():
        return []
    if any(form.terms for form in cell.forms()):
        return []
    slopes = [ZERO] * len(program.rhs)
    for i, form in cell.rows:
        slopes[i] = form.poly.derivative()(column.at)
    return [Column(_TANGENT, column.at, 0, [way * slope for slope in slopes], ZERO) for way in (-1, 1)]

"""Facts on the boundary of what is possible, which confine every mixture to a part of the support."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.solvers.algebra.rationals import ONE, ZERO, Q
from sharpbounds.solvers.program import RAY, Cell, Column, Program, Solution, Vector

from .generation import estimate, solve

_PROBE, _TANGENT = -4, -5  # in the place of a family
_ROUGHLY = Q(1, 2)  # the tolerance for a mass of which only the sign matters


def confinement(base: Solution) -> tuple[list[Q] | None, bool]:
    """Multipliers that confine every mixture to a smaller set, if any were found; and whether none can exist.

    Facts on the boundary of what is possible, such as a variance of zero, leave limits in the program that
    no real mixture can approach. The reduced cost of these multipliers is nowhere negative and has mean
    zero, so all the mass lies where it vanishes.
    """
    program = base.program
    if program.finite or all(mass and not c.side for c, mass in zip(base.basis, base.masses)):
        return None, True  # a full basis of real columns with room to move shows that the facts are interior
    cells = _unvisited_tails(base) if program.sparse and program.exact else program.cells
    untested = [program.column(cell, x) for cell in cells for x in probe_points(program, cell)]
    if program.sparse and len(untested) > 1 and _can_charge_all(base, untested):
        return None, True  # one solve has shown what the loop below would take many for
    tangents = [] if program.exact else [t for column, _ in base.atoms() for t in _tangents(program, column)]
    while untested:
        best, charged = most_mass(replace(program, extra=tangents), untested, base.basis)
        if not any(charged):
            return best.multipliers if not best.value and best.bound == 0 else None, False
        untested = [column for column, has_mass in zip(untested, charged) if not has_mass]
    return None, True


def _unvisited_tails(base: Solution) -> list[Cell]:
    """The tails that a mixture does not show it can reach into. In a linear program, only their rays can mislead."""
    program = base.program
    tails = [cell for cell in program.cells if cell.tails()]
    families = {cell.family for cell in tails}
    atoms: dict[int, list[Column]] = {family: [] for family in families}
    for column, _ in base.atoms():
        if column.family in families:
            atoms[column.family].append(column)

    def is_visited(cell: Cell) -> bool:
        inside = [c for c in atoms[cell.family] if abs(c.side) < RAY and cell.span.holds(c.at, c.side)]
        has_ray = any(c.side == way.direction * RAY for c in atoms[cell.family] for way in cell.tails())
        is_level = all(form.poly.degree() < 1 for _, form in cell.rows)
        return bool(inside) and (is_level or has_ray or any(c.at not in cell.span.ends() for c in inside))

    return [cell for cell in tails if not is_visited(cell)]


def _can_charge_all(base: Solution, columns: list[Column]) -> bool:
    """Whether one mixture can have some mass on every column."""
    total: Vector = {}
    for column in columns:
        for i, entry in column.vector.items():
            total[i] = total.get(i, ZERO) + entry
    probe = Column(_PROBE, ZERO, 0, {i: entry for i, entry in total.items() if entry}, -ONE)
    best = estimate(replace(base.program, extra=[probe, *base.program.extra]), base.basis, _ROUGHLY)
    return any(column is probe and mass for column, mass in zip(best.basis, best.masses))


def most_mass(program: Program, columns: list[Column], start: Sequence[Column]) -> tuple[Solution, list[bool]]:
    """Puts about as much mass on the columns as a costless program allows, and says which of them got any."""
    probes = [column._replace(family=_PROBE, cost=-ONE) for column in columns]
    best = solve(replace(program, extra=[*probes, *program.extra]), start, tolerance=_ROUGHLY)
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
    slopes = {i: slope for i, form in cell.rows if (slope := form.poly.derivative()(column.at))}
    tangent = Column(_TANGENT, column.at, 0, slopes, ZERO)
    return [tangent.negated(), tangent]

"""Open ends and infinite ends. The program holds their limits; real mixtures can only approach them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.solvers.algebra.clock import OutOfTime, is_late
from sharpbounds.solvers.algebra.errors import SharpBoundsError
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q, log2, snap
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.program import POLE, RAY, Cell, Column, Infeasible, Program, Solution, Vector

from .generation import TOLERANCE, solve, typical_cost

_APPROACHES = (8, 24, 44, 64, 120, 190, 400, 800)  # a limit is approached to 2**-k, or out to 2**k scales
_SPARSE_APPROACHES = _APPROACHES[2:]  # each costs a large solve, and the first two seldom come close enough
_ROUGH = TWO**-10  # relative
_SATURATED = -2  # the exponent of a gap so wide that the approach may not yet have begun to tell
_PROMISING = -13  # the exponent of a first gap so narrow that the second approach may close it
_SLOWEST_GAIN = Q(1, 8)  # bits of the gap for each bit of reach: any less, and the last approach falls short too
_NUDGE = TWO**-40  # of the width of a cell, or of the scale
_CLOSE = TWO**-38  # relative: 4e-12, well within the 1e-9 of a sharp answer
_PROBE, _TANGENT = -4, -5  # in the place of a family


def uses_limits(solution: Solution) -> bool:
    return any(column.side for column, _ in solution.atoms())


def realise(solution: Solution, below: Q | None = None) -> tuple[Solution | None, bool]:
    """A mixture of real points that comes as close as it can, and whether it attains the optimum.

    If `below` is given, close is not enough until the value is under that.
    """
    if not uses_limits(solution):
        return solution, True
    solution = _with_twins(solution)
    if not uses_limits(solution):
        return solution, True
    best = None
    size = abs(solution.value) or max(abs(c.cost) for c in solution.basis) or min(typical_cost(solution.program), ONE)

    def is_close(found: Solution) -> bool:
        return found.value - solution.value <= size * _CLOSE and (below is None or found.value < below)

    is_power_law = all(0 in column.vector for column, _ in solution.atoms())  # as where a Pareto tail has no cap
    shortfalls: list[tuple[int, int]] = []  # each k, with the binary exponent of its relative gap
    nudged = _nudged(solution) if solution.program.sparse else None
    if nudged is not None and is_close(nudged):
        return nudged, nudged.value == solution.value
    for k in _SPARSE_APPROACHES if solution.program.sparse else _APPROACHES:
        if k == _APPROACHES[1] and solution.program.rational and shortfalls and shortfalls[0][1] > _PROMISING:
            continue
        try:
            best = _solve_near(_drawn_in(solution, TWO**k), solution, size)
        except Infeasible:
            continue
        except (SharpBoundsError, OutOfTime):  # such as an exponential that overflows this far out
            break
        if is_close(best):
            return best, best.value - solution.value <= (2 * size * TOLERANCE if k == _APPROACHES[0] else 0)
        shortfalls.append((k, log2((best.value - solution.value) / size or _CLOSE)))
        if is_late() or (not is_power_law and _is_hopeless(shortfalls)):
            break
    return best, False


def _solve_near(program: Program, limit: Solution, size: Q) -> Solution:
    """Pricing in balls is slow, so such a program is solved finely only if it may come close to the limit."""
    if program.rational:
        return solve(program, limit if program.sparse else _moved_into(program, limit))
    rough = solve(program, limit, tolerance=_ROUGH)
    return rough if rough.bound is not None and rough.bound - limit.value > size * _CLOSE else solve(program, rough)


def _moved_into(program: Program, limit: Solution) -> Solution:
    """The limit as a start for a program that is drawn in: each column that it lacks gives way to the nearest end."""
    basis = []
    for column in limit.basis:
        cells = [cell for cell in program.cells if cell.family == column.family] if column.side else []
        ends = [(cell, x) for cell in cells for x in cell.span.ends()]
        if abs(column.side) == RAY:
            nearest = ends[-1:] if column.side > 0 else ends[:1]
        else:  # a pole has the sign of the way out, and an open end that of the way in
            way = -column.side // POLE if abs(column.side) == POLE else column.side
            nearest = [end for end in ends[:: way or 1] if (end[1] - column.at) * way > 0][:1]
        basis += [program.column(*end) for end in nearest] or [column]
    return replace(limit, program=program, basis=basis, inverse=None)


def _is_hopeless(shortfalls: list[tuple[int, int]]) -> bool:
    """Whether a wide gap closes too slowly ever to be small, as it does where a logarithm escapes to infinity."""
    if len(shortfalls) < 2:
        return False
    (before, wider), (k, gap) = shortfalls[-2:]
    return log2(_ROUGH) < gap < _SATURATED and wider - gap < (k - before) * _SLOWEST_GAIN


def _with_twins(solution: Solution) -> Solution:
    """The same masses, with real points of the same cost in place of limits, as far as the rows allow that."""
    program, basis, masses = solution.program, solution.basis, solution.masses
    twins = [_twin(program, c) if c.side and c.family >= 0 and mass else c for c, mass in zip(basis, masses)]
    if not any(twin.side and twin.family >= 0 and mass for twin, mass in zip(twins, masses)):
        totals = program.totals((c.vector, mass) for c, mass in zip(twins, masses) if c.family >= 0 and mass)
        loose = set(program.inequalities)
        if all(total == b or (i in loose and total > b) for i, (total, b) in enumerate(zip(totals, program.rhs))):
            return replace(solution, basis=twins)
    return replace(solution, basis=[twin if twin.vector == c.vector else c for twin, c in zip(twins, basis)])


def _twin(program: Program, limit: Column) -> Column:
    """A real point that costs the same: the open end itself, or for mass at infinity, any point of its cell."""
    real = None
    if abs(limit.side) < RAY:
        real = program.find(limit.family, limit.at)
    elif abs(limit.side) == RAY and 0 in limit.vector:
        cells = [cell for cell in program.cells if cell.family == limit.family]
        cell = cells[-1] if limit.side > 0 else cells[0]
        real = program.column(cell, cell.span.inner()) if cell.is_linear() else None
    return real if real is not None and not real.side and real.cost == limit.cost else limit


def _nudged(solution: Solution) -> Solution | None:
    """The same masses, with each limit moved just inside its cell, if that changes no row."""
    program, basis, value = solution.program, list(solution.basis), solution.value
    for i, (column, mass) in enumerate(zip(solution.basis, solution.masses)):
        if column.side and column.family >= 0 and mass:
            cell = program.cell_of(column.family, column.at, column.side) if abs(column.side) < RAY else None
            if cell is None:
                return None
            room = _room(program, cell.span)
            basis[i] = program.column(cell, column.at + column.side * snap(room * _NUDGE, room * _NUDGE / 4))
            if basis[i].vector != column.vector:
                return None
            value += (basis[i].cost - column.cost) * mass
    return replace(solution, basis=basis, value=value)


def _room(program: Program, span: Span) -> Q:
    return program.scale if span.low is None or span.high is None else min(program.scale, span.high - span.low)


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
        room = _room(program, span)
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
    cells = _unvisited_tails(base) if program.sparse and program.exact else program.cells
    untested = [program.column(cell, x) for cell in cells for x in probe_points(program, cell)]
    if program.sparse and len(untested) > 1 and most_mass(program, [_sum_of(untested)], base.basis)[1][0]:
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


def _sum_of(columns: list[Column]) -> Column:
    total: Vector = {}
    for column in columns:
        for i, entry in column.vector.items():
            total[i] = total.get(i, ZERO) + entry
    return Column(_PROBE, ZERO, 0, {i: entry for i, entry in total.items() if entry}, ZERO)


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
    slopes = {i: slope for i, form in cell.rows if (slope := form.poly.derivative()(column.at))}
    tangent = Column(_TANGENT, column.at, 0, slopes, ZERO)
    return [tangent.negated(), tangent]

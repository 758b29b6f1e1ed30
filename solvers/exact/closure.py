"""Open ends and infinite ends. The program holds their limits; real mixtures can only approach them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sharpbounds.solvers.algebra.clock import OutOfTime, is_late
from sharpbounds.solvers.algebra.errors import SharpBoundsError
from sharpbounds.solvers.algebra.rationals import ONE, TWO, Q, log2, snap
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.program import POLE, RAY, Cell, Column, Infeasible, Program, Solution

from .binding import has_spare_rows
from .generation import TOLERANCE, solve
from .margins import typical_cost
from .simplex import Simplex

_APPROACHES = (8, 24, 44, 64, 120, 190, 400, 800)  # a limit is approached to 2**-k, or out to 2**k scales
_SPARSE_APPROACHES = _APPROACHES[2:]  # each costs a large solve, and the first two seldom come close enough
_ROUGH = TWO**-10  # relative
_SATURATED = -2  # the exponent of a gap so wide that the approach may not yet have begun to tell
_SLOWEST_GAIN = Q(1, 8)  # bits of the gap for each bit of reach: any less, and the last approach falls short too
_NUDGE = TWO**-40  # of the width of a cell, or of the scale
_CLOSE = TWO**-38  # relative: 4e-12, well within the 1e-9 of a sharp answer


def uses_limits(solution: Solution) -> bool:
    return any(column.side for column, _ in solution.atoms())


def realise(solution: Solution, below: Q | None = None) -> tuple[Solution | None, bool]:
    """A mixture of real points that comes as close as it can, and whether it attains the optimum.

    If `below` is given, close is not enough until the value is under that.
    """
    solution = _with_twins(solution) if uses_limits(solution) else solution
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
        try:
            best = _solve_near(_drawn_in(solution, TWO**k), solution, size)
        except Infeasible:
            continue
        except (SharpBoundsError, OutOfTime):  # such as an exponential that overflows this far out
            break
        if is_close(best):
            return best, best.value - solution.value <= (2 * size * TOLERANCE if k == _APPROACHES[0] else 0)
        if k == _APPROACHES[0] and (moved := next(filter(is_close, _moved_closer(solution)), None)):
            return moved, moved.value == solution.value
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


def _moved_closer(limit: Solution) -> Iterator[Solution]:
    """The same basis with its limits ever more closely approached, wherever it stays feasible. That takes no solve."""
    if has_spare_rows(limit.program):  # whose whole basis is slower to solve than the program
        return
    with suppress(SharpBoundsError):
        for k in _APPROACHES[1:]:
            moved = _moved_into(_drawn_in(limit, TWO**k), limit)
            master = Simplex(moved.program.rhs, moved.basis, inverts=False)
            moved = replace(moved, basis=master.basis, masses=master.masses, value=master.value())
            if master.feasible and not uses_limits(moved):
                yield moved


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
    same = [twin if twin.vector == c.vector or program.are_alike(twin, c) else c for twin, c in zip(twins, basis)]
    return replace(solution, basis=same)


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
        low, high = (
            program.centre + way * far[way] if end is None else end - way * _is_limit(program, cell, end) * room / reach
            for way, end in ((-1, span.low), (1, span.high))
        )
        if (part := span.between(low, high)) is not None:
            cells.append(Cell(cell.family, part, cell.rows, cell.cost))
    return program.with_cells(cells)


def _is_limit(program: Program, cell: Cell, end: Q) -> bool:
    """Whether no real point has the column of this end. If one does, a point a hair inside would only mimic it."""
    return not cell.span.holds(end) and (not program.sparse or bool(program.column(cell, end).side))

"""Column generation: solves a program exactly, however many points its cells hold. See docs/method.md.

Each round solves the restricted master, the program on a few columns, and prices every cell with its multipliers.
Where the reduced cost is nowhere negative, they prove the bound. Elsewhere its dips are the next columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.solvers.algebra.clock import OutOfTime, is_late
from sharpbounds.solvers.algebra.errors import SolverError
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Overflow, Q, to_float
from sharpbounds.solvers.floats.rehearsal import Rehearsal
from sharpbounds.solvers.program import ARTIFICIAL, FREE, RAY, SLACK, Column, Infeasible, Program, Solution

from .margins import any_proof, exact_proof, rounded, shifted, stretched, zero_proof
from .newton import Outline, carried, guess, outline
from .pricing import every_end, next_columns, price, seeds
from .simplex import Master, Simplex
from .sparse import SparseSimplex

# Relative, where the optimum cannot be reached in finitely many pivots. A float keeps 53 bits, so it cannot show.
TOLERANCE = TWO**-62
# The same for a sparse program: 1e-12. Any closer pair of columns would look like one column to HiGHS.
SPARSE_TOLERANCE = TWO**-40
# In phase one. Irrational atoms and values are rounded to 200 bits, and leave a shortfall far below this.
_ROUNDED_SHORTFALL = TWO**-140
_SMALLEST_VALUE = (
    TWO**-50
)  # of a typical cost: below this the tolerance stops shrinking, or zero would never be reached
_HORIZON = TWO**200  # in scales: an optimum still running away out here will not be reached
_BASE_ROUNDS, _ROUNDS_PER_ROW = 400, 4  # halving the distance to an atom down to the tolerance takes some 30 rounds
_IDLE_ROUNDS = 2  # with dips but no pivot: the dips are then finer than the rounding of the columns
_FEW_CELLS = 5  # so that seeding every one costs less than the rounds that it saves
_FEW_ROWS = 3  # whose exact pivots are so quick that a rehearsal in floats can wait for a second round
_NEWTON_SHARE = Q(1, 16)  # of the margin: aiming well inside it saves another round


class _Margins:
    """How far the proved bound may lie below the value of the restricted master."""

    def __init__(self, program: Program, tolerance: Q, goal: Q | None) -> None:
        self.exact = program.exact
        self.smallest = ZERO if self.exact else typical_cost(program) * _SMALLEST_VALUE
        self.scale, self.goal = program.scale, goal
        self.tolerance = max(tolerance, SPARSE_TOLERANCE) if program.sparse else tolerance

    def optimal(self, value: Q) -> Q:
        """For the bound to count as the optimum."""
        size = max(abs(value), self.smallest) or self.scale
        return self.tolerance * size

    def enough(self, value: Q) -> Q:
        """For the bound to be optimal or to reach the goal. An exact program is simply solved to the end."""
        if self.exact:
            return ZERO
        return self.optimal(value) if self.goal is None else max(self.optimal(value), value - self.goal)

    def for_newton(self, value: Q) -> Q:
        if self.goal is None:
            return self.optimal(value)
        return ZERO if self.exact else max(self.optimal(value), self.enough(value) * _NEWTON_SHARE)


def solve(
    program: Program,
    start: Solution | Sequence[Column] = (),
    goal: Q | None = None,
    tolerance: Q = TOLERANCE,
    rehearsal: Rehearsal | None = None,
) -> Solution:
    """Minimise, or raise Infeasible. It may stop once the bound reaches `goal`.

    The start is the solution of a program with the same families, or columns to take the places of. A rehearsal
    offers a better one, if that start turns out not to be optimal.
    """
    margins = _Margins(program, tolerance, goal)
    master, columns = _sparse_start(program, start) if program.sparse else _dense_start(program, start, margins)
    if program.sparse and all(cell.cost.is_zero() for cell in program.cells) and not program.extra:
        return _solution(program, master, [ZERO] * len(program.rhs))
    last_value, next_newton, idle = None, 0, 0
    for turn in range(_round_limit(program)):
        pivots = master.pivots
        if not master.optimise([*columns, *program.fixed]):
            return _solution(program, master, None)
        value, duals = master.value(), master.multipliers()
        stalled = value == last_value
        idle = idle + 1 if stalled and master.pivots == pivots else 0
        if idle > _IDLE_ROUNDS or is_late() or _runs_away(program, master):
            break
        if stalled and (proof := exact_proof(program, value)):
            return _solution(program, master, proof)  # a degenerate basis would only creep towards this

        margin = margins.enough(value)
        is_tiny = not program.rational and abs(value) < margins.smallest
        multipliers = shifted(program, stretched(duals, value) if is_tiny else duals, margin)
        if not stalled and not program.links:
            multipliers = rounded(program, multipliers, margin)
        dips, decided = price(program, multipliers)
        if not dips and decided:
            unshifted = (exact_proof(program, value, duals) or zero_proof(program, value, duals)) if margin else None
            return _solution(program, master, unshifted or multipliers)
        if not dips:
            break

        last_value = value
        if rehearsal is not None and turn == int(len(program.rhs) <= _FEW_ROWS):
            guessed = _rehearsed(program, rehearsal, margins)
            if guessed is not None and guessed.value() < value:
                master, columns = guessed, []
                continue
        if turn >= next_newton and (shape := outline(program, master, multipliers, [x for _, x in dips])):
            guessed = _newton_basis(program, shape, margins.for_newton(value))
            if guessed is not None and guessed.value() < value:
                master, columns = guessed, []
                continue
            next_newton = turn + 2 + turn // 4  # the outline was wrong, so wait ever longer for a better one
        try:
            columns = next_columns(program, master, dips, columns if stalled or program.sparse else [], margin)
        except Overflow:  # the dips lie further out than numbers can follow
            break
    size = max(abs(master.value()), margins.smallest)
    solution = _solution(program, master, any_proof(program, master.multipliers(), size))
    return replace(solution, gave_up=not is_late())


def _round_limit(program: Program) -> int:
    return _BASE_ROUNDS + _ROUNDS_PER_ROW * len(program.rhs)


def _sparse_start(program: Program, start: Solution | Sequence[Column]) -> tuple[Master, list[Column]]:
    """A feasible basis, and the other columns."""
    columns = every_end(program)
    places = {_place(column): column for column in [*columns, *program.extra]}
    basis = []
    for old in start.basis if isinstance(start, Solution) else [*start, *program.links]:
        if old.family in (SLACK, FREE) or abs(old.side) >= RAY:
            column = program.find(old.family, old.at, old.side)
        elif (column := places.get(_place(old))) is None and (column := program.find(old.family, old.at, old.side)):
            columns.append(column)
        basis += [] if column is None else [column]
    master = SparseSimplex(program.rhs, basis, [*columns, *program.fixed], program.guided)
    return master, columns if master.feasible else _phase_one(program, master, columns)


def _place(column: Column) -> tuple[int, int, float]:
    return column.family, column.side, to_float(column.at)  # a rational is slow to hash, and a start need not be exact


def _rehearsed(program: Program, rehearsal: Rehearsal, margins: _Margins) -> Simplex | None:
    """The basis that floats find, if it is feasible. On an interval Newton's method then adds the last digits."""
    basis = rehearsal.basis(program)
    if not basis or not (master := Simplex(program.rhs, basis)).feasible:
        return None
    shape = None if program.exact else outline(program, master, master.multipliers())
    guessed = shape and _newton_basis(program, shape, margins.for_newton(master.value()))
    return guessed if guessed and guessed.value() < master.value() else master


def _dense_start(
    program: Program, start: Solution | Sequence[Column], margins: _Margins
) -> tuple[Master, list[Column]]:
    """A feasible basis, and other columns worth a look."""
    earlier = start if isinstance(start, Solution) else None
    was_optimal = earlier is not None and any(earlier.multipliers)
    if earlier is not None and was_optimal:
        shape = outline(earlier.program, earlier, earlier.multipliers)
        shape = shape and carried(shape, earlier.program, program)
        if shape and (guessed := _newton_basis(program, shape, margins.optimal(earlier.value))):
            return guessed, []

    places = start.basis if isinstance(start, Solution) else start
    # An artificial column at zero stands for a redundant row, and is needed again.
    found = [c if c.family == ARTIFICIAL else program.find(c.family, c.at, c.side) for c in places]
    basis = [column for column in found if column is not None]
    columns = [column for column in basis if column.family != ARTIFICIAL] or seeds(program)
    if basis and earlier is not None and not was_optimal and len(program.cells) < _FEW_CELLS:
        columns += seeds(program)
    unchanged = earlier is not None and [c.vector for c in basis] == [c.vector for c in places]
    inverse = earlier.inverse if earlier is not None and unchanged else None
    master = Simplex(program.rhs, basis or [*columns, *program.fixed], inverse)
    return master, columns if master.feasible else _phase_one(program, master, columns)


def _newton_basis(program: Program, shape: Outline, accuracy: Q) -> Simplex | None:
    """The basis that Newton's method guesses, if it is feasible."""
    columns = guess(program, shape, accuracy) if accuracy else []
    master = Simplex(program.rhs, columns) if columns else None
    return master if master is not None and master.feasible else None


def _phase_one(program: Program, master: Master, columns: list[Column]) -> list[Column]:
    """Drives out the artificial columns, and returns the real ones of the basis."""
    costless = program.without_cost()
    with_cost = {id(free): cell for free, cell in zip(costless.cells, program.cells)}
    allowed = ZERO if costless.exact else _ROUNDED_SHORTFALL
    last_shortfall = None
    for _ in range(_round_limit(program)):
        master.optimise([*columns, *program.fixed])
        shortfall = master.value()
        if shortfall <= allowed:
            master.accept()
            return columns if program.sparse else [column for column in master.basis if column.family >= 0]
        if is_late():
            raise OutOfTime
        # Any positive value proves that no law fits, so half of it can be spent.
        multipliers = shifted(program, master.multipliers(), shortfall / 2)
        dips, decided = price(costless, multipliers)
        if not dips and decided:
            raise Infeasible(multipliers)
        if not dips:
            break
        dips = [(with_cost[id(cell)], x) for cell, x in dips]
        columns = next_columns(program, master, dips, columns if shortfall == last_shortfall or program.sparse else [])
        last_shortfall = shortfall
    raise SolverError("could not settle whether any law fits the facts; loosen one, or bound the support")


def typical_cost(program: Program) -> Q:
    """The least cost other than zero about one scale from the centre."""
    sizes = [
        abs(cell.cost.near(x) / cell.rows[0][1].near(x))
        for cell in program.cells
        if not cell.cost.is_zero()
        for way in (-1, 1)
        for x in cell.span.near(program.centre + way * program.scale)[:1]
        if not cell.is_pole(x)
    ]
    return min((size for size in sizes if size), default=ONE)


def _runs_away(program: Program, master: Master) -> bool:
    if all(cell.span.bounded for cell in program.cells):
        return False
    horizon = _HORIZON * (program.scale + abs(program.centre))
    far = (column for column in master.basis if column.family >= 0 and abs(column.at) > horizon)
    places = ((column.at, program.cell_of(column.family, column.at, column.side)) for column in far)
    return any(cell is None or not (cell.span.bounded or x in cell.span.ends()) for x, cell in places)


def _solution(program: Program, master: Master, proof: list[Q] | None) -> Solution:
    bound = None if proof is None else program.value(proof)
    return Solution(
        program, master.basis, master.masses, master.value(), bound, proof or [], master.inverse, master.pivots
    )

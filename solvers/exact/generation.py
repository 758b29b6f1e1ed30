"""Column generation: solves a program exactly, however many points its cells hold. See docs/method.md.

Each round solves the restricted master, the program on a few columns, and prices every cell with its multipliers.
Where the reduced cost is nowhere negative, they prove the bound. Elsewhere its dips are the next columns.
Where exact numbers grow long, as with many moments, the rounds are first run with a rounded master.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.solvers.algebra.clock import is_late
from sharpbounds.solvers.algebra.errors import SolverError
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Overflow, Q
from sharpbounds.solvers.floats.warm_start import WarmStart
from sharpbounds.solvers.program import Column, Infeasible, Program, Solution

from .binding import by_binding_rows, has_spare_rows
from .margins import Margins, any_proof, exact_proof, rounded, shifted, stretched, zero_proof
from .newton import outline
from .pricing import next_columns, price
from .simplex import RestrictedMaster, Simplex
from .sparse import SparseSimplex
from .starts import dense_start, has_long_numbers, newton_basis, round_limit, sparse_start, warm_started

# Relative, where the optimum cannot be reached in finitely many pivots. A float keeps 53 bits, so it cannot show.
TOLERANCE = TWO**-62
_HORIZON = TWO**200  # in scales: an optimum still running away out here will not be reached
_IDLE_ROUNDS = 2  # with dips but no pivot: the dips are then finer than the rounding of the columns
_FEW_ROWS = 3  # whose exact pivots are so quick that a warm start in floats can wait for a second round
_COLD_ROWS = 5  # with fewer, the first law that was found is often optimal, or a pivot away
_PLAIN_VALUE_BITS = 400  # a shorter value may be the very optimum, with multipliers that need no margin


def solve(
    program: Program,
    start: Solution | Sequence[Column] = (),
    goal: Q | None = None,
    tolerance: Q = TOLERANCE,
    warm_start: WarmStart | None = None,
) -> Solution:
    """Minimise, or raise Infeasible. It may stop once the bound reaches `goal`.

    The start is the solution of a program with the same families, or columns to take the places of. A `warm_start`
    offers a better one, if that start turns out not to be optimal.
    """
    if has_spare_rows(program):
        columns = start.basis if isinstance(start, Solution) else start
        if found := by_binding_rows(program, columns, lambda part, first: _whole(part, first, goal, tolerance, None)):
            return found
    return _whole(program, start, goal, tolerance, warm_start)


def estimate(program: Program, start: Sequence[Column], tolerance: Q) -> Solution:
    """As `solve`, for a sparse program. But long masses may be rounded, so that only their signs can be used."""
    may_round = program.guided and not program.exact
    rough = _roughly(program, start, Margins(program, tolerance, None, True), None) if may_round else None
    return rough or solve(program, start, tolerance=tolerance)


def _whole(
    program: Program, start: Solution | Sequence[Column], goal: Q | None, tolerance: Q, warm_start: WarmStart | None
) -> Solution:
    if has_long_numbers(program):
        rough = _roughly(program, start, Margins(program, tolerance, goal, True), warm_start)
        if rough is not None and (found := _confirmed(rough) if rough.is_rough else rough):
            return found
        start, warm_start = start if rough is None else rough.basis, None
    return _generate(program, start, Margins(program, tolerance, goal, False), warm_start)


def _roughly(
    program: Program, start: Solution | Sequence[Column], margins: Margins, warm_start: WarmStart | None
) -> Solution | None:
    """The same rounds with a rounded master. Pricing is still exact, but the masses and the value are not."""
    try:
        return _generate(program, start, margins, warm_start)
    except Infeasible as proof:
        if program.value(proof.multipliers) > 0 and program.without_cost().admits(proof.multipliers):
            raise
    except SolverError:
        pass
    return None


def _confirmed(rough: Solution) -> Solution | None:
    """With exact masses, if they matter. None if they are not feasible, or exact multipliers might prove more."""
    program = rough.program
    if program.exact or program.extra or rough.bound is None:
        return None
    if any(rough.multipliers[i] < 0 for i in program.inequalities):  # pricing does not look at the slacks
        return None
    if program.relaxed:
        return rough
    master: RestrictedMaster
    if program.sparse:
        master = SparseSimplex(program.rhs, rough.basis, (), guided=False)
    else:
        master = Simplex(program.rhs, rough.basis, inverts=False)
    if not master.feasible:
        return None
    value = master.value()
    if value.height_bits() < _PLAIN_VALUE_BITS and value != rough.bound:
        return None
    return replace(rough, basis=master.basis, masses=master.masses, value=value, is_rough=False)


def _generate(
    program: Program, start: Solution | Sequence[Column], margins: Margins, warm_start: WarmStart | None
) -> Solution:
    columns: list[Column] = []
    if warm_start and _is_cold(program, start) and (first := warm_started(program, warm_start, margins)):
        master, warm_start = first, None
    else:
        master, columns = (sparse_start if program.sparse else dense_start)(program, start, margins)
    if program.sparse and all(cell.cost.is_zero() for cell in program.cells) and not program.extra:
        return _solution(program, master, [ZERO] * len(program.rhs))
    last_value, next_newton, idle = None, 0, 0
    last_duals: list[Q] | None = None
    for turn in range(round_limit(program)):
        pivots = master.pivots
        if not master.optimise([*columns, *program.fixed]):
            return _solution(program, master, None)
        value, duals = master.value(), _duals(program, master)
        stalled = value == last_value
        idle = idle + 1 if stalled and master.pivots == pivots else 0
        if idle > _IDLE_ROUNDS or is_late() or _runs_away(program, master):
            break
        if stalled and (proof := exact_proof(program, value)):
            return _solution(program, master, proof)  # a degenerate basis would only creep towards this

        margin = margins.enough(value)
        is_tiny = not program.rational and abs(value) < margins.smallest
        multipliers = shifted(program, stretched(duals, value) if is_tiny else duals, margin)
        if not stalled:
            multipliers = rounded(program, multipliers, margin)
        dips, decided = price(program, multipliers)
        if not dips and decided:
            unshifted = (exact_proof(program, value, duals) or zero_proof(program, value, duals)) if margin else None
            return _solution(program, master, unshifted or multipliers)
        if not dips:
            break

        last_value, last_duals = value, duals
        if warm_start is not None and turn == int(len(program.rhs) <= _FEW_ROWS):
            guessed = warm_started(program, warm_start, margins)
            if guessed is not None and guessed.value() < value:
                master, columns = guessed, columns if master.keeps_columns else []
                continue
        if turn >= next_newton and (shape := outline(program, master, multipliers, [x for _, x in dips])):
            guessed = newton_basis(program, shape, margins, margins.for_newton(value))
            if guessed is not None and guessed.value() < value:
                master, columns = guessed, []
                continue
            next_newton = turn + 2 + turn // 4  # the outline was wrong, so wait ever longer for a better one
        try:
            columns = next_columns(program, master, dips, columns if stalled or master.keeps_columns else [], margin)
        except Overflow:  # the dips lie further out than numbers can follow
            break
    size = max(abs(master.value()), margins.smallest)
    # A sparse master that is stopped between two optima has multipliers that prove far less than the last ones did.
    duals = last_duals if last_duals and program.sparse and is_late() else _duals(program, master)
    solution = _solution(program, master, any_proof(program, duals, size))
    return replace(solution, gave_up=not is_late())


def _duals(program: Program, master: RestrictedMaster) -> list[Q]:
    """Those of the links must follow exactly from the others, or pricing would prove nothing."""
    return program.completed(master.multipliers()) if master.is_rough else master.multipliers()


def _is_cold(program: Program, start: Solution | Sequence[Column]) -> bool:
    """Whether the start is not worth a round of its own, as on a lattice if it is only some law that fits."""
    is_any_law = isinstance(start, Solution) and not any(start.multipliers)
    return is_any_law and len(program.rhs) >= _COLD_ROWS and program.exact


def _runs_away(program: Program, master: RestrictedMaster) -> bool:
    if all(cell.span.bounded for cell in program.cells):
        return False
    horizon = _HORIZON * (program.scale + abs(program.centre))
    far = (column for column in master.basis if column.family >= 0 and abs(column.at) > horizon)
    places = ((column.at, program.cell_of(column.family, column.at, column.side)) for column in far)
    return any(cell is None or not (cell.span.bounded or x in cell.span.ends()) for x, cell in places)


def _solution(program: Program, master: RestrictedMaster, proof: list[Q] | None) -> Solution:
    bound = None if proof is None else program.value(proof)
    state = master.basis, master.masses, master.value()
    return Solution(program, *state, bound, proof or [], master.inverse, master.pivots, is_rough=master.is_rough)

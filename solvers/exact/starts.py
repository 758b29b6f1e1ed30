"""Feasible bases for column generation to start from, or to jump to."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq_mat

from sharpbounds.solvers.algebra.clock import require_time
from sharpbounds.solvers.algebra.errors import SolverError
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Q, to_float
from sharpbounds.solvers.floats.warm_start import WarmStart
from sharpbounds.solvers.program import ARTIFICIAL, FREE, LONG_ROWS, RAY, SLACK, Column, Infeasible, Program, Solution

from .margins import Margins, shifted
from .newton import Outline, carried, guess, outline
from .pricing import every_end, middles, next_columns, price, seeds, spread
from .rounded import RoundedSimplex
from .rounded_sparse import RoundedSparse, are_long
from .simplex import RestrictedMaster, Simplex
from .sparse import SparseSimplex

# In phase one. Irrational atoms and values are rounded to 200 bits, and leave a shortfall far below this.
_ROUNDED_SHORTFALL = TWO**-140
_BASE_ROUNDS, _ROUNDS_PER_ROW = 400, 4  # halving the distance to an atom down to the tolerance takes some 30 rounds
_MANY_CURVED = 11  # rows of one cell, as from twelve moments; rows that are lines hardly lengthen the numbers
_FEW_CELLS = 5  # so that seeding every one costs less than the rounds that it saves


def has_long_numbers(program: Program) -> bool:
    """Whether exact pivots may be slow. A sparse master finds out as it goes."""
    if program.sparse:
        return program.guided and not program.exact and not program.extra
    if len(program.rhs) not in LONG_ROWS:
        return False
    wide = (cell for cell in program.cells if not cell.span.single)
    return any(sum(bool(f.terms) or f.poly.degree() > 1 for _, f in cell.rows) >= _MANY_CURVED for cell in wide)


def round_limit(program: Program) -> int:
    return _BASE_ROUNDS + _ROUNDS_PER_ROW * len(program.rhs)


def sparse_start(
    program: Program, start: Solution | Sequence[Column], margins: Margins
) -> tuple[RestrictedMaster, list[Column]]:
    """A feasible basis, and the other columns."""
    columns = every_end(program)
    if not start:
        columns += middles(program)
    places = {_place(column): column for column in [*columns, *program.extra]}
    basis = []
    for old in start.basis if isinstance(start, Solution) else [*start, *program.links]:
        if old.family in (SLACK, FREE) or abs(old.side) >= RAY:
            column = program.find(old.family, old.at, old.side)
        elif (column := places.get(_place(old))) is None and (column := program.find(old.family, old.at, old.side)):
            columns.append(column)
        basis += [] if column is None else [column]
    if margins.is_rounded:
        was_long = isinstance(start, Solution) and (start.is_rough or are_long(start.masses))
        master: RestrictedMaster = RoundedSparse(program.rhs, basis, [*columns, *program.fixed], was_long)
    else:
        master = SparseSimplex(program.rhs, basis, [*columns, *program.fixed], program.guided)
    return master, columns if master.feasible else _phase_one(program, master, columns)


def _place(column: Column) -> tuple[int, int, float]:
    return column.family, column.side, to_float(column.at)  # a rational is slow to hash, and a start need not be exact


def warm_started(program: Program, warm_start: WarmStart, margins: Margins) -> RestrictedMaster | None:
    """The basis that floats find, if it is feasible. On an interval Newton's method then adds the last digits."""
    basis = warm_start.basis(program)
    if not basis or not (master := _dense_master(program, basis, margins)).feasible:
        return None
    shape = None if program.exact else outline(program, master, master.multipliers())
    guessed = shape and newton_basis(program, shape, margins, margins.for_newton(master.value()))
    return guessed if guessed and guessed.value() < master.value() else master


def dense_start(
    program: Program, start: Solution | Sequence[Column], margins: Margins
) -> tuple[RestrictedMaster, list[Column]]:
    """A feasible basis, and other columns worth a look."""
    earlier = start if isinstance(start, Solution) else None
    was_optimal = earlier is not None and any(earlier.multipliers)
    if earlier is not None and was_optimal:
        shape = outline(earlier.program, earlier, earlier.multipliers)
        shape = shape and carried(shape, earlier.program, program)
        if shape and (guessed := newton_basis(program, shape, margins, margins.optimal(earlier.value))):
            return guessed, []

    places = start.basis if isinstance(start, Solution) else start
    # An artificial column at zero stands for a redundant row, and is needed again.
    own = set(map(id, program.extra))
    found = [c if c.family == ARTIFICIAL or id(c) in own else program.find(c.family, c.at, c.side) for c in places]
    basis = [column for column in found if column is not None]
    columns = [column for column in basis if column.family != ARTIFICIAL] or seeds(program)
    if basis and earlier is not None and not was_optimal and len(program.cells) < _FEW_CELLS:
        columns += seeds(program)
    unchanged = earlier is not None and [c.vector for c in basis] == [c.vector for c in places]
    inverse = earlier.inverse if earlier is not None and unchanged else None
    master = _dense_master(program, basis or [*columns, *program.fixed], margins, inverse)
    grid = spread(program) if margins.is_rounded else []
    return master, [*(columns if master.feasible else _phase_one(program, master, [*columns, *grid])), *grid]


def _dense_master(
    program: Program, columns: Sequence[Column], margins: Margins, inverse: fmpq_mat | None = None
) -> RestrictedMaster:
    if margins.is_rounded:
        return RoundedSimplex(program, columns)
    return Simplex(program.rhs, columns, inverse, inverts=not has_long_numbers(program))


def newton_basis(program: Program, shape: Outline, margins: Margins, accuracy: Q) -> RestrictedMaster | None:
    """The basis that Newton's method guesses, if it is feasible."""
    columns = guess(program, shape, accuracy) if accuracy else []
    master = _dense_master(program, columns, margins) if columns else None
    return master if master is not None and master.feasible else None


def _phase_one(program: Program, master: RestrictedMaster, columns: list[Column]) -> list[Column]:
    """Drives out the artificial columns, and returns the real ones of the basis."""
    costless = program.without_cost()
    with_cost = {id(free): cell for free, cell in zip(costless.cells, program.cells)}
    allowed = ZERO if costless.exact else _ROUNDED_SHORTFALL
    last_shortfall = None
    for _ in range(round_limit(program)):
        master.optimise([*columns, *program.fixed])
        shortfall = master.value()
        if shortfall <= allowed:
            master.accept()
            return columns if program.sparse else [column for column in master.basis if column.family >= 0]
        require_time()
        # Any positive value proves that no law fits, so half of it can be spent.
        multipliers = shifted(program, master.multipliers(), shortfall / 2)
        dips, decided = price(costless, multipliers)
        if not dips and decided and program.value(multipliers) > 0:
            raise Infeasible(multipliers)
        if not dips:
            break
        dips = [(with_cost[id(cell)], x) for cell, x in dips]
        kept = columns if shortfall == last_shortfall or master.keeps_columns else []
        columns = next_columns(program, master, dips, kept)
        last_shortfall = shortfall
    raise SolverError("could not settle whether any law fits the facts; loosen one, or narrow the support")

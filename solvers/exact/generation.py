"""Column generation: solves a program exactly, however many points its cells hold."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import zip_longest

from sharpbounds.solvers.algebra.errors import SolverError
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q, log2, sign, simplest, snap
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.violations import violations
from sharpbounds.solvers.program import ARTIFICIAL, RAY, Cell, Column, Infeasible, Program, Solution

from .newton import Outline, carried, guess, outline
from .simplex import Simplex

TOLERANCE = TWO**-62  # relative, where the optimum cannot be reached in finitely many pivots
_FORGIVEN = TWO**-140  # a shortfall left by atoms or values that are irrational
_RUNGS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 40)
_WIDEST, _NARROWEST = Q(1, 16), TWO**-24  # of a new pair of points, as a share of the old
_MAX_ROUNDS = 400
_PLAIN_BITS = 200  # multipliers this short may well be exactly optimal, which is worth one more check
_HORIZON = TWO**200  # in scales: an optimum still running away out here is taken as unbounded

Dips = list[tuple[Cell, Q]]


def solve(
    program: Program,
    start: Solution | Sequence[Column] = (),
    goal: Q | None = None,
    tolerance: Q = TOLERANCE,
) -> Solution:
    """Minimise, or raise Infeasible. It may stop once the bound reaches `goal`.

    The start is the solution of a program with the same families, or columns to take the places of.
    """
    exact = program.finite and program.rational
    floor = ZERO if exact else _cost_unit(program) * TWO**-50

    def allowed(value: Q) -> tuple[Q, Q]:
        """How far the bound may fall below this value: to be optimal, and to be enough."""
        slack = tolerance * max(abs(value), floor or program.scale * (not value))
        return slack, slack if goal is None else max(slack, value - goal)

    simplex, pool = _started(program, start, allowed)
    last, wait, idle = None, 0, 0
    for turn in range(_MAX_ROUNDS + 4 * len(program.rhs)):
        pivots = simplex.pivots
        if not simplex.optimise([*pool, *program.fixed]):
            return _solution(program, simplex, None)
        value, duals = simplex.value(), simplex.multipliers()
        if (idle := idle + 1 if value == last and simplex.pivots == pivots else 0) > 2 or _runs_away(program, simplex):
            break  # the dips are finer than the rounding of the columns, or lead ever further out
        if value == last and (flat := _exact_proof(program, value)):
            return _solution(program, simplex, flat)  # a degenerate basis would only creep towards this
        slack, allowance = (ZERO, ZERO) if exact else allowed(value)
        proof = _cushioned(program, duals, allowance, shorten=value != last)
        dips, settled = _price(program, proof)
        if not dips:
            if not settled:
                break
            return _solution(program, simplex, (allowance and _exact_proof(program, value, duals)) or proof)
        shape = outline(program, simplex.basis, simplex.masses, proof, [x for _, x in dips]) if turn >= wait else None
        if shape is not None:
            leap = _leap(program, shape, allowed(value)[0] if goal is None else max(slack, allowance / 16))
            if leap is not None and leap.value() < value:
                simplex, pool, last = leap, [], value
                continue
            wait = turn + 2 + turn // 4
        pool = _next_pool(program, simplex, dips, pool if value == last else [])
        last = value
    return _solution(program, simplex, _any_proof(program, simplex, floor))


def _started(
    program: Program, start: Solution | Sequence[Column], allowed: Callable[[Q], tuple[Q, Q]]
) -> tuple[Simplex, list[Column]]:
    """A feasible basis, and other columns worth a look."""
    if isinstance(start, Solution):
        shape = outline(start.program, start.basis, start.masses, start.multipliers) if any(start.multipliers) else None
        shape = shape and carried(shape, start.program, program)
        if shape is not None and (leap := _leap(program, shape, allowed(start.value)[0])) is not None:
            return leap, []
    places = start.basis if isinstance(start, Solution) else start
    # An artificial column at zero stands for a redundant row, and is needed again.
    found = [c if c.family == ARTIFICIAL else program.find(c.family, c.at, c.side) for c in places]
    known = [column for column in found if column is not None]
    pool = [column for column in known if column.family != ARTIFICIAL] or seeds(program)
    if known and isinstance(start, Solution) and not any(start.multipliers) and len(program.cells) < 5:
        pool += seeds(program)  # the start was merely feasible, and a coarse grid saves a round or two
    same = isinstance(start, Solution) and [c.vector for c in known] == [c.vector for c in places]
    inverse = start.inverse if same and isinstance(start, Solution) else None
    simplex = Simplex(program.rhs, known or [*pool, *program.fixed], inverse)
    return simplex, pool if simplex.feasible else _reach_feasibility(program, simplex, pool)


def _leap(program: Program, shape: Outline, accuracy: Q) -> Simplex | None:
    columns = guess(program, shape, accuracy) if accuracy else []
    simplex = Simplex(program.rhs, columns) if columns else None
    return simplex if simplex is not None and simplex.feasible else None


def seeds(program: Program) -> list[Column]:
    """A first pool: points round the centre, nearest first, then the ends of the cells."""
    reach = (len(program.rhs) + 1) // 2
    offsets = sorted(range(-min(reach, 6), min(reach, 6) + 1), key=abs)
    near = [program.centre + program.scale * Q(3 * k, 2) for k in offsets]
    columns = []
    for cell in program.cells:
        inside = [cell.span.near(x)[0] for x in near if cell.span.covers(x)]
        points = [*inside, *(x for x in cell.span.ends() if x not in inside)]
        columns += [program.column(cell, x) for x in points]
    return columns


def _reach_feasibility(program: Program, simplex: Simplex, pool: list[Column]) -> list[Column]:
    costless = program.without_cost()
    exact = costless.finite and costless.rational
    last = None
    for _ in range(_MAX_ROUNDS + 4 * len(program.rhs)):
        simplex.optimise([*pool, *program.fixed])
        shortfall = simplex.value()
        if shortfall <= (ZERO if exact else _FORGIVEN):
            simplex.accept()
            return [column for column in simplex.basis if column.family >= 0]
        proof = _cushioned(program, simplex.multipliers(), shortfall / 2)
        dips, settled = _price(costless, proof)
        if not dips:
            if settled:
                raise Infeasible(proof)
            break
        priced = {id(free): cell for free, cell in zip(costless.cells, program.cells)}
        dips = [(priced[id(cell)], x) for cell, x in dips]
        pool = _next_pool(program, simplex, dips, pool if shortfall == last else [])
        last = shortfall
    raise SolverError("could not settle whether any law fits the facts; loosen one, or bound the support")


def _cushioned(program: Program, duals: list[Q], allowance: Q, shorten: bool = False) -> list[Q]:
    """Multipliers whose value is lower by up to the allowance. Within it there is room to drop digits."""
    if not allowance:
        return duals
    taken = snap(allowance * Q(15, 16), allowance / 128)
    result = [y - taken * c for y, c in zip_longest(duals, program.cushion, fillvalue=ZERO)]
    if not shorten:
        return result
    value = program.value(result)
    cancelled = len(duals) * max(log2(1 + abs(program.centre) / program.scale), 0)
    bits = 40 + max(log2(abs(value) / allowance + 1), 0) + cancelled
    short = [snap(y, abs(y) / 2**bits) if y.height_bits() > 2 * bits else y for y in result]
    return short if abs(program.value(short) - value) < allowance / 32 else result


def _price(program: Program, multipliers: list[Q]) -> tuple[Dips, bool]:
    """Points of negative reduced cost, and whether every cell without one is proved to have none."""
    found = [(cell, violations(cell.reduced(multipliers), cell.span)) for cell in program.cells]
    return [(cell, x) for cell, xs in found for x in xs or ()], all(xs is not None for _, xs in found)


def _exact_proof(program: Program, value: Q, *guesses: list[Q]) -> list[Q] | None:
    """Multipliers that need no cushion: a guess, or those that say only that no cost is below the value."""
    flat = [] if program.extra else [[value] + [ZERO] * (len(program.rhs) - 1)]
    plain = (y for y in (*guesses, *flat) if max(entry.height_bits() for entry in y) < _PLAIN_BITS)
    return next(filter(program.admits, plain), None)


def _any_proof(program: Program, simplex: Simplex, floor: Q) -> list[Q] | None:
    """The multipliers with the least cushion that makes them feasible."""
    duals, size = simplex.multipliers(), max(abs(simplex.value()), floor)
    allowances = [ZERO, *(size * TWO**exponent for exponent in range(-60, 70, 10))]
    return next((y for a in allowances if program.admits(y := _cushioned(program, duals, a))), None)


def _next_pool(program: Program, simplex: Simplex, dips: Dips, kept: list[Column]) -> list[Column]:
    """The basis, the dips, and points that close in on each atom faster than the dips alone would.

    An atom inside a cell is held by two basic points on either side of it, with a dip between them.
    Their centre of mass is far nearer to the atom than the dip is.
    """
    held = [(c, mass) for c, mass in zip(simplex.basis, simplex.masses) if c.family >= 0]
    pool = kept or [column for column, _ in held]
    pool += [program.column(cell, x) for cell, x in dips]
    atoms = sorted((c.family, c.at, mass) for c, mass in held if abs(c.side) < RAY)
    for cell, x in dips:
        span, index = cell.span, bisect_left(atoms, (cell.family, x))
        if abs(x - program.centre) > 32 * program.scale:
            pool += [program.column(cell, y) for y in _ladder(program, span, x)]
        if not 0 < index < len(atoms):
            continue
        (left, a, p), (right, b, q) = atoms[index - 1 : index + 1]
        if isinstance(span.grid, Even) and b - a <= 3 * span.grid.step:
            continue
        if left == right == cell.family and p + q and x < b and span.covers(a) and span.covers(b):
            centre, width = (p * a + q * b) / (p + q), b - a
            step = width * max(min(width / program.scale / 4, _WIDEST), _NARROWEST)
            guesses = [centre - step, centre + step]
            if span.grid is None:
                guesses = [snap(guess, step / 4) for guess in guesses]
                if not simplex.feasible:  # facts on the boundary need the very atom
                    guesses.append(simplest(centre - step, centre + step))
            points = [span.near(guess)[0 if guess < centre else -1] for guess in guesses]
            pool += [program.column(cell, y) for y in points if a < y < b and y != x]
    return pool


def _ladder(program: Program, span: Span, x: Q) -> list[Q]:
    """Points on the way to a far dip. It is deep only because powers are large there, and holds little mass."""
    distance = (x - program.centre) / program.scale
    rungs = [program.centre + sign(distance) * program.scale * 2**k for k in _RUNGS if 2 ** (k + 1) < abs(distance)]
    return [span.near(y)[0] for y in rungs if span.covers(y)]


def _cost_unit(program: Program) -> Q:
    """A small typical cost, which gives the tolerance a meaning when the optimum is zero."""
    sizes = [
        abs(cell.cost.near(x) / cell.rows[0][1].near(x))
        for cell in program.cells
        for way in (-1, 1)
        for x in cell.span.near(program.centre + way * program.scale)[:1]
    ]
    return min((size for size in sizes if size), default=ONE)


def _runs_away(program: Program, simplex: Simplex) -> bool:
    if program.finite:
        return False
    horizon = _HORIZON * (program.scale + abs(program.centre))
    return any(abs(c.at) > horizon and c.family >= 0 and not _is_capped(program, c) for c in simplex.basis)


def _is_capped(program: Program, column: Column) -> bool:
    cell = program.cell_of(column.family, column.at, column.side)
    return cell is not None and cell.span.bounded


def _solution(program: Program, simplex: Simplex, proof: list[Q] | None) -> Solution:
    bound = None if proof is None else program.value(proof)
    return Solution(
        program,
        simplex.basis,
        simplex.masses,
        simplex.value(),
        bound,
        proof or [],
        simplex.inverse,
        simplex.pivots,
    )

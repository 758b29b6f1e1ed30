"""Turns nearly feasible multipliers into feasible ones, at a small cost in their value.

On an interval the multipliers of a finite basis are seldom feasible: the reduced cost dips a little between two basic
points. Subtracting a multiple of `Program.interior` raises the reduced cost everywhere, and lowers the bound by that
multiple. The most that the bound may be lowered is called the margin.
"""

from __future__ import annotations

from itertools import zip_longest

from sharpbounds.solvers.algebra.clock import is_late
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q, log2, sign, snap
from sharpbounds.solvers.program import LONG_ROWS, Program

from .sparse import LONG_MULTIPLIER

# The margin is spent in parts that add up to less than the whole, so that the bound stays strictly within it.
_SPENT_ON_SHIFT, _SPENT_ON_ROUNDING_SHIFT, _SPENT_ON_ROUNDING_DUALS = Q(15, 16), Q(1, 128), Q(1, 32)
_STRETCH = TWO**-120  # far above the rounding of a column, and far below any tolerance
_GUARD_BITS = 40  # kept beyond what the value needs, since a far point magnifies an error in a multiplier
_PLAIN_BITS = 200  # multipliers this short may well be exactly optimal, which is worth one more check
_HURRIED_MARGINS = [TWO**exponent for exponent in (-20, -6, 0, 6)]  # the same, when time is up
_LAST_RESORT_MARGINS = [TWO**exponent for exponent in range(-60, 70, 10)]  # relative: from rounding to useless
# The tolerance of a sparse program: 1e-12. Any closer pair of columns would look like one column to HiGHS.
_SPARSE_TOLERANCE = TWO**-40
# With thousands of rows it tells them apart less well: 1.5e-11, which is still within the tolerance of a search.
_MANY_ROWS, _LARGE_TOLERANCE = 2_000, TWO**-36
_SMALLEST_VALUE = TWO**-50  # of a typical cost: the tolerance stops shrinking here, or zero would never be reached
_NEWTON_SHARE = Q(1, 16)  # of the margin: aiming well inside it saves another round


class Margins:
    """How far the proved bound may lie below the value of the restricted master."""

    def __init__(self, program: Program, tolerance: Q, goal: Q | None, is_rounded: bool) -> None:
        self.is_rounded = is_rounded  # the master is, so that nothing about it is exact
        self.exact = program.exact and not is_rounded
        self.smallest = ZERO if self.exact else typical_cost(program) * _SMALLEST_VALUE
        self.scale, self.goal = program.scale, goal
        finest = _LARGE_TOLERANCE if len(program.rhs) > _MANY_ROWS else _SPARSE_TOLERANCE
        self.tolerance = max(tolerance, finest) if program.sparse else tolerance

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


def shifted(program: Program, duals: list[Q], margin: Q) -> list[Q]:
    """The multipliers, moved towards feasibility by nearly as much as the margin allows."""
    if not margin:
        return duals
    shift = snap(margin * _SPENT_ON_SHIFT, margin * _SPENT_ON_ROUNDING_SHIFT)
    return [y - shift * step for y, step in zip_longest(duals, program.interior, fillvalue=ZERO)]


def stretched(duals: list[Q], value: Q) -> list[Q]:
    """The multipliers, scaled to a slightly lower value. That lifts the reduced cost in proportion to the cost.

    The margin of a tiny optimum cannot cover the rounding of an irrational column where the cost is large.
    """
    return [y * (1 - sign(value) * _STRETCH) for y in duals]


def rounded(program: Program, multipliers: list[Q], margin: Q) -> list[Q]:
    """The multipliers with fewer digits, which are cheaper to price, if the margin has room for the change."""
    if not margin or (program.links and max(y.height_bits() for y in multipliers) < LONG_MULTIPLIER):
        return multipliers
    value = program.value(multipliers)
    cancelled = min(len(multipliers), LONG_ROWS.stop) * program.cancelled_bits
    # High powers also cancel among themselves, by as much as their terms exceed the value.
    terms = (log2(y) + log2(b) for y, b in zip(multipliers, program.rhs) if y and b)
    cancelled += max(max(terms, default=0) - log2(value or margin), 0)
    bits = _GUARD_BITS + max(log2(abs(value) / margin + 1), 0) + cancelled
    short = [snap(y, abs(y) / 2**bits) if y.height_bits() > 2 * bits else y for y in multipliers]
    short = program.completed(short)
    return short if abs(program.value(short) - value) < margin * _SPENT_ON_ROUNDING_DUALS else multipliers


def exact_proof(program: Program, value: Q, *guesses: list[Q]) -> list[Q] | None:
    """Multipliers that need no margin: a guess, or those that say only that no cost is below the value."""
    constant = [] if program.extra else [[value] + [ZERO] * (len(program.rhs) - 1)]
    plain = (y for y in (*guesses, *constant) if max(entry.height_bits() for entry in y) < _PLAIN_BITS)
    return next(filter(program.admits, plain), None)


def zero_proof(program: Program, value: Q, duals: list[Q]) -> list[Q] | None:
    """Multipliers for an optimum of exactly zero. Stretching keeps that value, and covers the rounding of the costs."""
    candidates = [] if value or program.rational else [stretched(duals, Q(way)) for way in (-1, 1)]
    return next(filter(program.admits, candidates), None)


def any_proof(program: Program, duals: list[Q], size: Q) -> list[Q] | None:
    """The multipliers under the least margin, relative to `size`, that makes them feasible."""
    margins = _HURRIED_MARGINS if is_late() else _LAST_RESORT_MARGINS
    candidates = (shifted(program, duals, size * margin) for margin in (ZERO, *margins))
    return next(filter(program.admits, candidates), None)

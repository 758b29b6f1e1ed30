"""The simplex method in floats of several hundred bits, to find a start for the exact one. Nothing here is trusted.

Ordinary floats cannot tell the bases of twenty moments apart, and exact numbers grow to thousands of digits on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_mat

from sharpbounds.solvers.algebra.balls import BALL_BITS, precision
from sharpbounds.solvers.algebra.clock import is_late, spend
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Q, log2
from sharpbounds.solvers.program import ARTIFICIAL, Column, Program

from .simplex import RestrictedMaster, units

_BITS_PER_ROW = 8  # each power makes a basis about three bits worse conditioned, and half of the bits are kept spare
_PIVOTS_PER_ROW = 50  # in one call; some three are usual, and past this it is cycling on rounding
_PRODUCTS_PER_STEP = 100  # of work, as `clock` counts it


class _Scaled(NamedTuple):
    """A column over its length. That is about the inverse of the most mass that it can take."""

    column: Column
    length: Q
    entries: list[arb]
    cost: arb


class RoundedSimplex(RestrictedMaster):
    """Rows and columns are scaled to entries of about one, so that one threshold tells zero."""

    keeps_columns, is_rough = True, True

    def __init__(self, program: Program, start: Sequence[Column]) -> None:
        """Start from as many of the given columns as are independent, preferring the first."""
        self.size, self.pivots = len(program.rhs), 0
        self._bits = bits_for(program)
        self._zero = arb(2) ** -(self._bits // 2)
        self._known: dict[int, _Scaled] = {}  # by the identity of the column
        self.basis = units(program.rhs, start)
        self._exponents = [log2(unit.vector[i]) for i, unit in enumerate(self.basis)]
        self._factors = [arb(2) ** -k for k in self._exponents]
        with precision(self._bits):
            self._lift = [arb(y) for y in program.interior] if program.nodes else []
            self._inverse = self._matrix(self.basis).inv().mid()
            spare = set(range(self.size))
            for column in start:
                rates = self._rates(column) if spare else []
                if rows := [i for i in spare if not rates[i].is_zero()]:
                    spare.remove(row := max(rows, key=lambda i: abs(rates[i])))
                    self._exchange(row, column, rates)
            rhs = arb_mat(self.size, 1, [factor * b for factor, b in zip(self._factors, program.rhs)])
            self._amounts = self._cleaned(self._inverse * rhs)
            for i, amount in enumerate(self._amounts):
                if amount < 0:  # the negated column has a positive mass
                    negated = Column(ARTIFICIAL, ZERO, 0, self.basis[i].negated().vector, ZERO)
                    self._exchange(i, negated, rates := self._rates(negated))
                    self._amounts[i] = (amount / rates[i]).mid()
        self._read_masses()
        self.feasible = not self.shortfall()

    def accept(self) -> None:
        self._amounts = [arb(0) if c.family == ARTIFICIAL else x for c, x in zip(self.basis, self._amounts)]
        self._read_masses()
        self.feasible = True

    def multipliers(self) -> list[Q]:
        """Those that are zero but for rounding are made zero, as a slack or a ray needs."""
        with precision(self._bits):
            duals = self._duals()
            least = self._negligible(duals)
            return [y.fmpq() / TWO**k if abs(y) > least else ZERO for y, k in zip(duals.entries(), self._exponents)]

    def optimise(self, columns: Sequence[Column]) -> bool:
        with precision(self._bits):
            matrix, costs = self._matrix(columns), self._cost_row(columns)
        for _ in range(_PIVOTS_PER_ROW * self.size):
            spend(self.size * (self.size + len(columns)) // _PRODUCTS_PER_STEP)
            with precision(self._bits):
                duals = self._duals()
                reduced = (costs - duals * matrix).mid().entries()
                entering = min(range(len(columns)), key=reduced.__getitem__, default=None)
                if entering is None or not reduced[entering] < -self._negligible(duals):
                    break
                if not self._enter(columns[entering]):
                    return False
            if is_late():
                break
        self._read_masses()
        return True

    def _enter(self, column: Column) -> bool:
        rates = self._rates(column)
        # Once feasible, an artificial column must stay at zero, so it leaves at any change.
        blocking = [
            ((amount / rate).mid(), -abs(rate), i)
            for i, (rate, amount, basic) in enumerate(zip(rates, self._amounts, self.basis))
            if rate > 0 or (basic.family == ARTIFICIAL and self.feasible and not rate.is_zero())
        ]
        if not blocking:
            return False
        step, _, row = min(blocking)
        self._amounts = self._cleaned(arb_mat(self.size, 1, self._amounts) - arb_mat(self.size, 1, rates) * step)
        self._amounts[row] = step
        self._exchange(row, column, rates)
        self.pivots += 1
        return True

    def _exchange(self, row: int, column: Column, rates: list[arb]) -> None:
        direction, picker = arb_mat(self.size, 1, rates), arb_mat(1, self.size)
        direction[row, 0], picker[0, row] = rates[row] - 1, 1 / rates[row]
        self._inverse = (self._inverse - direction * (picker * self._inverse)).mid()
        self.basis[row] = column

    def _rates(self, column: Column) -> list[arb]:
        return self._cleaned(self._inverse * self._matrix([column]))

    def _duals(self) -> arb_mat:
        return (self._cost_row(self.basis) * self._inverse).mid()

    def _negligible(self, duals: arb_mat) -> arb:
        return self._zero * max(map(abs, duals.entries()))

    def _cleaned(self, vector: arb_mat) -> list[arb]:
        return [x if abs(x) > self._zero else arb(0) for x in vector.mid().entries()]

    def _read_masses(self) -> None:
        self.masses = [amount.fmpq() / self._known[id(c)].length for amount, c in zip(self._amounts, self.basis)]

    def _cost_row(self, columns: Sequence[Column]) -> arb_mat:
        scaled = map(self._scaled, columns)
        if self.feasible:
            return arb_mat(1, len(columns), [each.cost for each in scaled])
        return arb_mat(1, len(columns), [(each.column.family == ARTIFICIAL) * (1 / each.length) for each in scaled])

    def _matrix(self, columns: Sequence[Column]) -> arb_mat:
        return arb_mat(len(columns), self.size, [x for c in columns for x in self._scaled(c).entries]).transpose()

    def _scaled(self, column: Column) -> _Scaled:
        if id(column) not in self._known:
            entries = [arb(column.vector.get(i, ZERO)) for i in range(self.size)]
            lift = sum((y * x for y, x in zip(self._lift, entries)), arb(0)) if column.family >= 0 else arb(0)
            entries = [x * factor for x, factor in zip(entries, self._factors)]
            size = max(lift.mid(), *(abs(x.mid()) for x in entries)).fmpq()
            length = TWO ** log2(size) if size else Q(1)
            shrink = arb(1 / length)
            self._known[id(column)] = _Scaled(column, length, [x * shrink for x in entries], shrink * column.cost)
        return self._known[id(column)]


def bits_for(program: Program) -> int:
    """Enough for the basis of a dense program."""
    return BALL_BITS + len(program.rhs) * (_BITS_PER_ROW + 2 * program.cancelled_bits)

"""The revised simplex method in rational arithmetic, over whichever columns it is handed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from flint import fmpq_mat

from sharpbounds.solvers.algebra.rationals import ONE, ZERO, Q
from sharpbounds.solvers.program import ARTIFICIAL, Column, matrix_of

PATIENCE = 12  # pivots without progress before Bland's rule, which cannot cycle, takes over


class RestrictedMaster(ABC):
    """A basis with masses >= 0. Artificial columns stand in for whatever the real ones do not yet supply."""

    basis: list[Column]
    masses: list[Q]
    feasible: bool  # if not, the costs are those of phase one
    pivots: int
    inverse: fmpq_mat | None = None
    keeps_columns = False  # its pivots are cheap, so it is worth offering the columns of past rounds again
    is_rough = False  # its masses and multipliers are rounded

    def shortfall(self) -> Q:
        return sum((mass for c, mass in zip(self.basis, self.masses) if c.family == ARTIFICIAL), ZERO)

    def _costs(self, columns: Sequence[Column]) -> list[Q]:
        if self.feasible:
            return [column.cost for column in columns]
        return [ONE if column.family == ARTIFICIAL else ZERO for column in columns]

    def value(self) -> Q:
        """The cost, or the shortfall while there is one."""
        return sum((cost * mass for cost, mass in zip(self._costs(self.basis), self.masses) if cost), ZERO)

    @abstractmethod
    def accept(self) -> None:
        """End phase one, forgiving any shortfall."""

    @abstractmethod
    def multipliers(self) -> list[Q]: ...

    @abstractmethod
    def optimise(self, columns: Sequence[Column]) -> bool:
        """Pivot until none of the columns improves the value. False means that it falls without limit."""


class Simplex(RestrictedMaster):
    """Keeps the whole inverse, which is quickest for a few rows or short numbers."""

    def __init__(
        self, rhs: Sequence[Q], start: Sequence[Column], known_inverse: fmpq_mat | None = None, inverts: bool = True
    ) -> None:
        """Start from as many of the given columns as are independent, preferring the first.

        Unless it `inverts`, each step solves afresh. That suits a start that is likely to be the end.
        """
        size = self.size = len(rhs)
        self.pivots, self._inverts = 0, inverts
        self._known: fmpq_mat | None = None  # the duals of this basis
        self.basis = list(start)
        self.inverse = None if known_inverse is None else fmpq_mat(known_inverse)
        masses = self._first_masses(rhs) if len(start) == size else None
        if masses is None:
            self.basis = _independent([*start, *units(rhs, start)], size)
            masses = self._first_masses(rhs)
        assert masses is not None
        self.masses = masses
        for i, mass in enumerate(masses):
            if mass < 0:  # the negated column has a positive mass
                self.basis[i] = Column(ARTIFICIAL, ZERO, 0, self.basis[i].negated().vector, ZERO)
                self.masses[i] = -mass
                if self.inverse is not None:
                    for j in range(size):
                        self.inverse[i, j] = -self.inverse[i, j]
        self.feasible = not self.shortfall()

    def _first_masses(self, rhs: Sequence[Q]) -> list[Q] | None:
        """None if the basis is singular."""
        try:
            if self._inverts and self.inverse is None:
                self.inverse = matrix_of(self.basis, self.size).inv()
            return self._weights(fmpq_mat(self.size, 1, rhs)).entries()
        except ZeroDivisionError:
            return None

    def _weights(self, vector: fmpq_mat) -> fmpq_mat:
        """Those with which the basic columns add up to it."""
        return matrix_of(self.basis, self.size).solve(vector) if self.inverse is None else self.inverse * vector

    def accept(self) -> None:
        self.masses = [ZERO if c.family == ARTIFICIAL else mass for c, mass in zip(self.basis, self.masses)]
        self.feasible, self._known = True, None

    def _duals(self) -> fmpq_mat:
        if self._known is None:
            costs = fmpq_mat(1, self.size, self._costs(self.basis))
            if self.inverse is None:
                self._known = matrix_of(self.basis, self.size).transpose().solve(costs.transpose()).transpose()
            else:
                self._known = costs * self.inverse
        return self._known

    def multipliers(self) -> list[Q]:
        return self._duals().entries()

    def optimise(self, columns: Sequence[Column]) -> bool:
        basic = set(map(id, self.basis))
        if all(id(column) in basic for column in columns):
            return True
        matrix = matrix_of(columns, self.size)
        costs = fmpq_mat(1, len(columns), self._costs(columns))
        rank = {id(column): i for i, column in enumerate(columns)}
        stalled = 0
        while self.feasible or any(mass and c.family == ARTIFICIAL for c, mass in zip(self.basis, self.masses)):
            reduced = (costs - self._duals() * matrix).entries()
            negative = [j for j, r in enumerate(reduced) if r.p < 0]
            if not negative:
                break
            entering = negative[0] if stalled > PATIENCE else min(negative, key=reduced.__getitem__)
            step = self._enter(columns[entering], rank)
            if step is None:
                return False
            stalled = 0 if step else stalled + 1
        return True

    def _enter(self, column: Column, rank: dict[int, int]) -> Q | None:
        size = self.size
        direction = self._weights(matrix_of([column], size))
        rates: list[Q] = direction.entries()
        # Once feasible, an artificial column must stay at zero, so it leaves at any change.
        blocking = [
            (mass / rate, rank.get(id(basic), -1), i)
            for i, (rate, mass, basic) in enumerate(zip(rates, self.masses, self.basis))
            if rate.p > 0 or (basic.family == ARTIFICIAL and self.feasible and rate)
        ]
        if not blocking:
            return None
        step, _, row = min(blocking)
        if step:
            self.masses = [mass - step * rate for mass, rate in zip(self.masses, rates)]
        self.masses[row], self.basis[row] = step, column
        if self.inverse is not None:
            direction[row, 0] = rates[row] - 1
            picker = fmpq_mat(1, size)
            picker[0, row] = 1 / rates[row]
            self.inverse -= direction * (picker * self.inverse)
        self.pivots, self._known = self.pivots + 1, None
        return step


def units(rhs: Sequence[Q], columns: Sequence[Column]) -> list[Column]:
    """An artificial column for each row, in that row's units, so that the shortfall has none."""
    sizes = [
        abs(b) or max((abs(c.vector.get(i, ZERO)) for c in columns), default=ZERO) or ONE for i, b in enumerate(rhs)
    ]
    return [Column(ARTIFICIAL, ZERO, 0, {i: size}, ZERO) for i, size in enumerate(sizes)]


def _independent(columns: Sequence[Column], size: int) -> list[Column]:
    echelon = matrix_of(columns, size).rref()[0]
    chosen: list[Column] = []
    for j, column in enumerate(columns):
        if len(chosen) < size and echelon[len(chosen), j]:
            chosen.append(column)
    return chosen

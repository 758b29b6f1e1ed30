"""The restricted master of a program with many rows. HiGHS does nearly all the pivoting, and each basis that it
proposes is solved exactly, at a cost in step with its entries. Exact pivots finish whatever floats cannot see.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from flint import arb

from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.clock import is_late, spend
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO, Q, approximate, log2, sign
from sharpbounds.solvers.floats.refinement import Guide
from sharpbounds.solvers.program import ARTIFICIAL, FREE, RAY, Column, Vector

from .factors import Factors
from .simplex import PATIENCE, RestrictedMaster

_HELD = -7  # in the place of a family: a column that fills the basis but must have no mass, so its cost is arbitrary
_REFINEMENTS = 4  # to make one proposal feasible; each gains about nine digits
LONG_MULTIPLIER = 2_000  # of a multiplier, from which rounding it saves more than it costs
_MAX_PROPOSALS = 12  # for one set of columns, after which floats are taken to be of no more help
_FIRST_PROPOSALS = 2  # of those, which take the long steps


class SparseSimplex(RestrictedMaster):
    keeps_columns = True

    def __init__(self, rhs: Sequence[Q], start: Sequence[Column], columns: Sequence[Column], guided: bool) -> None:
        """Start from the best of the columns if `guided` by HiGHS, and otherwise from those in `start`."""
        self.rhs, self.guided, self.pivots = list(rhs), guided, 0
        self.feasible = True  # so that the first proposal is for the true costs
        self._duals: list[Q] | None = None
        if not (guided and self._first_proposal(start, columns)):
            self._adopt(start)
        if not self._fits():
            self._begin_phase_one()

    def _first_proposal(self, start: Sequence[Column], columns: Sequence[Column]) -> bool:
        start = _distinct(start)
        columns = _distinct([*start, *columns])
        guide = _guide(columns, len(self.rhs))
        proposal = guide.propose(self._costs(columns), self.rhs, len(start))
        if proposal is None or (start and not proposal.optimal and is_late()):  # a basis cut short is seldom feasible
            return False
        # With other rows left open, the same columns would have other multipliers, which need not be optimal.
        self._adopt([*(columns[j] for j in proposal.basic), *(_held(i, ZERO) for i in proposal.spare)])
        if proposal.optimal and not self._fits():
            self._follow(columns)
        return True

    def _adopt(self, columns: Sequence[Column], duals: Sequence[Q] = ()) -> None:
        """Makes a basis of the columns. A row that they leave open keeps its multiplier among `duals`."""
        self._factors = self._factored(columns)
        self.basis = [columns[j] for j in self._factors.chosen]
        self.basis += [_held(i, duals[i] if duals else ZERO) for i in self._factors.spare]
        self.masses, self._duals = self._solved(self._factors.solve, self.rhs), None

    def _factored(self, columns: Sequence[Column]) -> Factors:
        return Factors([column.vector for column in columns], len(self.rhs))

    def _solved(self, solve: Callable[..., list[Q]], side: Sequence[Q]) -> list[Q]:
        """Every solve with the basis goes through here, so that a subclass can round it."""
        return solve(side)

    def _fits(self) -> bool:
        return not any(_is_wrong(column, mass) for column, mass in zip(self.basis, self.masses) if mass)

    def _begin_phase_one(self) -> None:
        """Each column with a mass that it may not have gives way to an artificial one, with a mass of about one."""
        basis = list(self.basis)
        for i, (column, mass) in enumerate(zip(self.basis, self.masses)):
            if mass and _is_wrong(column, mass):
                size = sign(mass) * TWO ** log2(mass)  # the masses themselves would all multiply into each multiplier
                vector = {row: entry * size for row, entry in column.vector.items()}
                basis[i] = Column(ARTIFICIAL, ZERO, 0, vector, ZERO)
        self.feasible = False
        self._adopt([c._replace(cost=ZERO) if c.family == _HELD else c for c in basis])

    def accept(self) -> None:
        for column, mass in zip(self.basis, self.masses):
            if column.family == ARTIFICIAL:
                for i, entry in column.vector.items():
                    self.rhs[i] -= entry * mass
        self.feasible = True
        self._adopt([c._replace(family=_HELD) if c.family == ARTIFICIAL else c for c in self.basis])

    def _costs(self, columns: Sequence[Column]) -> list[Q]:
        if self.feasible:
            return [column.cost for column in columns]
        return [ONE if c.family == ARTIFICIAL else c.cost if c.family == _HELD else ZERO for c in columns]

    def multipliers(self) -> list[Q]:
        if self._duals is None:
            self._duals = self._solved(self._factors.solve_transposed, self._costs(self.basis))
        return self._duals

    def _reduced_costs(self, columns: Sequence[Column]) -> list[Q]:
        """Each has the right sign. Long multipliers are rounded wherever that leaves it in no doubt."""
        duals, basic, costs = self.multipliers(), set(map(id, self.basis)), self._costs(columns)
        if max(y.height_bits() for y in duals) < LONG_MULTIPLIER:
            return [ZERO if id(c) in basic else reduced_cost(cost, c.vector, duals) for c, cost in zip(columns, costs)]
        reduced = []
        with precision():
            balls: list[Any] = [arb(y) for y in duals]
            for column, cost in zip(columns, costs):
                if id(column) in basic:
                    reduced.append(ZERO)
                    continue
                ball = arb(reduced_cost(cost, column.vector, balls))
                rough = ZERO if ball.contains(0) else approximate(ball)
                reduced.append(rough or reduced_cost(cost, column.vector, duals))
        return reduced

    def optimise(self, columns: Sequence[Column]) -> bool:
        proposals, stalled = _MAX_PROPOSALS if self.guided else 0, 0
        waiting, wait = 0, 1  # exact pivots before HiGHS is asked again, now and after its next failure
        rank = {id(column): i for i, column in enumerate(columns)}
        while self.feasible or self.shortfall():
            gains = [
                (-abs(cost), j)
                for j, cost in enumerate(self._reduced_costs(columns))
                if cost and (cost.p < 0 or columns[j].family == FREE)
            ]
            if not gains or is_late():
                break
            self.pivots += 1
            spend(len(self.rhs) // 2)
            if proposals and not waiting:
                proposals -= 1
                if self._follow(columns, is_near=_MAX_PROPOSALS - proposals > _FIRST_PROPOSALS):
                    continue
                waiting, wait = wait, 2 * wait  # from another basis it may well succeed
            waiting = max(waiting - 1, 0)
            # A ray goes first, since HiGHS gives up on a program that is unbounded.
            rays = [gain for gain in gains if abs(columns[gain[1]].side) >= RAY]
            step = self._enter(columns[(gains[0] if stalled > PATIENCE else min(rays or gains))[1]], rank)
            if step is None:
                return False
            stalled = 0 if step else stalled + 1
        return True

    def _follow(self, columns: Sequence[Column], is_near: bool = False) -> bool:
        """Moves to a feasible basis that HiGHS takes for optimal, or mends one that is not feasible.

        If it finds none, nothing changes.
        """
        before = self._factors, self.basis, self.masses, self._duals
        columns = _distinct([*self.basis, *columns])
        guide, place = _guide(columns, len(self.rhs)), {id(column): j for j, column in enumerate(columns)}
        for _ in range(_REFINEMENTS):
            masses, supply, spare = {}, [ZERO] * len(self.rhs), []
            for column, mass in zip(self.basis, self.masses):
                if id(column) in place:
                    masses[place[id(column)]] = mass
                else:  # a unit column that the last proposal left in
                    (row,) = column.vector
                    supply[row] = mass
                    spare.append(row)
            proposal = guide.refine(self._reduced_costs(columns), supply, masses, spare, is_near)
            if proposal is None or not proposal.optimal:
                break
            self._adopt([columns[j] for j in proposal.basic], self.multipliers())
            if self._fits():
                return True
        self._factors, self.basis, self.masses, self._duals = before
        return False

    def _enter(self, column: Column, rank: dict[int, int]) -> Q | None:
        """One exact pivot. Returns the step, or None if nothing limits it."""
        way = 1 if self._reduced_costs([column])[0] < 0 else -1  # a free column may enter downwards
        rates = self._solved(self._factors.solve, [way * column.vector.get(i, ZERO) for i in range(len(self.rhs))])
        blocking = [
            (mass / rate, rank.get(id(basic), -1), i)
            for i, (rate, mass, basic) in enumerate(zip(rates, self.masses, self.basis))
            if rate and basic.family != FREE and (rate > 0 or basic.family == _HELD)
        ]
        if not blocking:
            return None
        step, _, leaving = min(blocking)
        self._adopt([*self.basis[:leaving], column, *self.basis[leaving + 1 :]])
        return step


def reduced_cost(cost: Q, vector: Vector, duals: Sequence[Q]) -> Q:
    for i, entry in vector.items():
        if duals[i]:
            cost -= duals[i] * entry
    return cost


def _held(row: int, cost: Q) -> Column:
    return Column(_HELD, ZERO, 0, {row: ONE}, cost)


def _is_wrong(column: Column, mass: Q) -> bool:
    """For a mass that is not zero."""
    return column.family == _HELD or (column.family != FREE and mass.p < 0)


def _distinct(columns: Sequence[Column]) -> list[Column]:
    return list({id(column): column for column in columns}.values())


def _guide(columns: Sequence[Column], size: int) -> Guide:
    families = [column.family for column in columns]
    return Guide([c.vector for c in columns], size, [f == FREE for f in families], [f == _HELD for f in families])

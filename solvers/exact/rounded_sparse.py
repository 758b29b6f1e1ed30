"""The sparse master with rounded solves. Nothing here is trusted.

Along a chain of rows with irrational entries, exact masses and multipliers run to thousands of digits. Once they do,
they are found in balls, and what cannot be told from zero is taken for it. `generation` confirms the last basis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from flint import arb

from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.errors import SolverError
from sharpbounds.solvers.algebra.rationals import TWO, ZERO, Q, approximate
from sharpbounds.solvers.program import Column

from .factors import Factors, TooLong
from .sparse import SparseSimplex, reduced_cost

_LONG_BITS = 3_000  # from which a solve in balls is the quicker
_WORKING_BITS = 6_000  # pivots are chosen for sparsity, so thousands of bits may cancel
_KEPT_BITS = 300  # of a mass or a multiplier
_DOUBT = TWO ** (10 - _KEPT_BITS)  # relative, of a rounded multiplier
_NEGLIGIBLE = TWO ** (-2 * _KEPT_BITS)  # relative to the largest number of a solve


def are_long(numbers: Sequence[Q]) -> bool:
    return any(number.height_bits() > _LONG_BITS for number in numbers)


class RoundedSparse(SparseSimplex):
    """Raises SolverError if too many bits cancel."""

    def __init__(self, rhs: Sequence[Q], start: Sequence[Column], columns: Sequence[Column], is_rough: bool) -> None:
        """Unless it `is_rough` from the start, it is exact until its numbers grow long."""
        self.is_rough = is_rough
        super().__init__(rhs, start, columns, guided=True)

    def _factored(self, columns: Sequence[Column]) -> Factors:
        if not self.is_rough:
            return super()._factored(columns)
        with precision(_WORKING_BITS):
            vectors = [{i: _ball(entry) for i, entry in column.vector.items()} for column in columns]
            return Factors(vectors, len(self.rhs), is_nonzero=lambda ball: not ball.contains(0))

    def _solved(self, solve: Callable[..., list[Q]], side: Sequence[Q]) -> list[Q]:
        if not self.is_rough:
            try:
                found = solve(side, _LONG_BITS)
            except TooLong:
                self.is_rough = True
            else:
                self.is_rough = are_long(found)
                return found
        with precision(_WORKING_BITS):
            balls = [arb(x) for x in solve([x and _ball(x) for x in side])]
            negligible = max(abs(ball).lower() for ball in balls) * _NEGLIGIBLE
            for ball in balls:
                if not (ball.rad() <= negligible if ball.contains(0) else ball.rel_accuracy_bits() > _KEPT_BITS):
                    raise SolverError("a basis is too close to singular for rounded solves")
            return list(map(_rounded, balls))

    def _reduced_costs(self, columns: Sequence[Column]) -> list[Q]:
        duals = self.multipliers()
        if not self.is_rough:
            return super()._reduced_costs(columns)
        with precision():
            doubt = arb(1, _DOUBT)
            balls = [y and _ball(y) * doubt for y in duals]
            return [_rounded(reduced_cost(cost, c.vector, balls)) for c, cost in zip(columns, self._costs(columns))]


def _ball(number: Q) -> Any:
    """Untyped, since it goes through sums that are written for rationals."""
    return arb(number)


def _rounded(value: Q | arb) -> Q:
    return ZERO if isinstance(value, arb) and value.contains(0) else approximate(value, _KEPT_BITS)

"""Solves a support and facts for one bound at a time, with what a certificate needs of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from sharpbounds.lp.base.numbers import Q, as_decimal
from sharpbounds.lp.language.facts import Convex, Fact, statements_of, window_of
from sharpbounds.lp.language.quantities import Quantity, evident_range
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.posing.problem import Problem
from sharpbounds.solvers.program import Infeasible

from .cvxpy_model import ConvexOracle
from .found import Case, NoLaw, Side
from .mean_search import MeanSearch
from .oracle import ExactOracle, Oracle
from .searches import search

# Relative errors that floats may carry, from a few roundings to a long sum.
_WIDENINGS = (Q(1, 10**15), Q(1, 10**14), Q(1, 10**13))


class Engine:
    """Raises NoLaw, when made or when asked, if the facts conflict."""

    def __init__(
        self, support: Support, facts: Sequence[Fact], solver: str, widenings: Sequence[Q] | None = None
    ) -> None:
        """Facts that conflict are tried with each of the widenings; by default, only if they look rounded."""
        self.support, self.facts, self.solver = support, facts, solver
        self.window = window_of(facts)
        if self.window is not None and self.window[0] > self.window[1]:
            raise NoLaw
        for widening in chain([Q(0)], self._widenings() if widenings is None else widenings):
            with suppress(Infeasible):
                self.oracle = self._oracle(Problem(support, facts, self.window, widening))
                return
        raise NoLaw

    def _widenings(self) -> Iterator[Q]:
        if self.window is None and _has_rounded_numbers(self.facts):
            yield from _WIDENINGS

    def _oracle(self, problem: Problem) -> Oracle:
        kind = ConvexOracle if any(isinstance(fact, Convex) for fact in self.facts) else ExactOracle
        return kind(problem, self.solver)

    def side(self, target: Quantity, direction: int, restart: bool = True) -> Side:
        side = self._searched(target, direction, restart)
        bound, evident = side.found.bound, evident_range(target)[direction > 0]
        if evident is not None and (bound is None or direction * (bound - evident) > 0):
            return replace(side, found=replace(side.found, bound=evident, multipliers=[]), cases=[])
        return side

    def _searched(self, target: Quantity, direction: int, restart: bool) -> Side:
        if self.window is not None:
            return MeanSearch(self.oracle, target, direction).run(self.window)
        oracle = self.oracle
        if restart:
            oracle.restart()
        try:
            found = search(target, oracle, direction)
        except Infeasible:  # the facts held only in a limit that this target rules out
            raise NoLaw from None
        return Side(found, [Case(oracle.problem, found)], oracle.problem, oracle.rigorous, fell_back=oracle.fell_back)


def _has_rounded_numbers(facts: Sequence[Fact]) -> bool:
    """Whether some stated number has as many digits as a computed float."""
    numbers = [x for fact in facts for limits in statements_of(fact).values() for x in limits or () if x]
    decimals = [as_decimal(x) for x in numbers]
    return any(decimal is not None and 14 <= len(decimal.as_tuple().digits) <= 17 for decimal in decimals)

"""Solves a support and facts for one bound at a time, with what a certificate needs of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from sharpbounds.lp.base.numbers import Q, as_decimal
from sharpbounds.lp.formulation.problem import Problem, thresholds
from sharpbounds.lp.language.beliefs import modes_of
from sharpbounds.lp.language.facts import Convex, Fact, statements_of, window_of
from sharpbounds.lp.language.measures import VaR, stated_limit
from sharpbounds.lp.language.quantities import Quantity, evident_range, functions_in
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import stops_at_zero
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.host import uncollected
from sharpbounds.solvers.algebra.rationals import snap
from sharpbounds.solvers.program import Infeasible

from .problem_oracles import ConvexOracle, ExactOracle, ProblemOracle
from .range_search import RangeSearch
from .searches import search
from .sides import FINEST, Case, NoLaw, Side
from .strictness import made_strict, strict_law

# Relative errors that floats may carry, from a few roundings to a long sum.
_WIDENINGS = (Q(1, 10**15), Q(1, 10**14), Q(1, 10**13))

_CLOSE_KNOTS, _KNOT_SPACING = 16, Q(1, 128)  # relative: together as wide as the gap between two ordinary knots


class Engine:
    """Raises NoLaw, when made or when asked, if the facts conflict."""

    def __init__(
        self,
        support: Support,
        facts: Sequence[Fact],
        solver: str,
        widenings: Sequence[Q] | None = None,
        knots: Sequence[Q] = (),
    ) -> None:
        """Facts that conflict are tried with each of the widenings; by default, only if they look rounded."""
        self.support, self.facts, self.solver = support, facts, solver
        self.window = window_of(facts)
        self._finer: Engine | None = None  # the last one with more knots, which the other end of a target can use
        self.is_convex = self.window is None and modes_of(facts, support.span) is None  # one program poses the facts
        if self.window is not None and self.window[0] > self.window[1]:
            raise NoLaw
        for widening in chain([Q(0)], self._widenings() if widenings is None else widenings):
            with suppress(Infeasible), uncollected():
                self.oracle = self._oracle(Problem(support, facts, self.window, widening, knots=knots))
                break
        else:
            raise NoLaw
        if self.oracle.exact and self.oracle.problem.has_strict and strict_law(self.oracle) is None:
            raise NoLaw

    def _widenings(self) -> Iterator[Q]:
        if self.window is None and _has_rounded_numbers(self.facts):
            yield from _WIDENINGS

    def _oracle(self, problem: Problem) -> ProblemOracle:
        kind = ConvexOracle if any(isinstance(fact, Convex) for fact in problem.facts) else ExactOracle
        return kind(problem, self.solver)

    def side(self, target: Quantity, direction: int, restart: bool = True) -> Side:
        is_loose = self.oracle.problem.shape.loose
        side = self._refined(target, direction) if is_loose else self._searched(target, direction, restart)
        bound, evident = side.found.bound, evident_range(target, self.support.span.low)[direction > 0]
        # Rounded multipliers can leave a premium just below zero. A test of every upper bound would only cost time.
        is_suspect = evident is None and bound is not None and (bound < 0 if direction < 0 else 0 < bound < FINEST)
        if is_suspect and stops_at_zero(target, self.support.span, direction):
            evident = Q(0)
        stated = stated_limit(self.facts, target, direction)
        if stated is not None and (bound is None or direction * (bound - stated) >= 0):
            evident = stated
        elif evident is None or (bound is not None and direction * (bound - evident) <= 0):
            return side
        return replace(side, found=replace(side.found, bound=evident, multipliers=[]), cases=[])

    def _refined(self, target: Quantity, direction: int) -> Side:
        """With knots where the target needs them: at its thresholds, or else close round a first answer."""

        def solved(knots: list[Q]) -> Side:
            if self._finer is None or self._finer.oracle.problem.knots != knots:
                self._finer = Engine(self.support, self.facts, self.solver, [self.oracle.problem.widening], knots)
            return self._finer._searched(target, direction, True)

        if knots := thresholds(functions_in(target), self.support.span):
            return solved(knots)
        side = self._searched(target, direction, True)
        if not isinstance(target, VaR) or not side.found.bound or should_wind_up():
            return side
        near = snap(side.found.bound, abs(side.found.bound) * _KNOT_SPACING)
        return solved([near - direction * k * abs(near) * _KNOT_SPACING for k in range(-1, _CLOSE_KNOTS)])

    def _searched(self, target: Quantity, direction: int, restart: bool) -> Side:
        if not self.is_convex:
            return RangeSearch(self.oracle, target, direction).run()
        oracle = self.oracle
        if restart:
            oracle.restart()
        try:
            found = made_strict(search(target, oracle, direction), oracle, target)
        except Infeasible:  # the facts held only in a limit that this target rules out
            raise NoLaw from None
        return Side(found, [Case(oracle.problem, found)], oracle.problem, oracle.rigorous, fell_back=oracle.fell_back)


def _has_rounded_numbers(facts: Sequence[Fact]) -> bool:
    """Whether some stated number has as many digits as a computed float."""
    numbers = [x for fact in facts for limits in statements_of(fact).values() for x in limits or () if x]
    decimals = [as_decimal(x) for x in numbers]
    return any(decimal is not None and 14 <= len(decimal.as_tuple().digits) <= 17 for decimal in decimals)

"""Solves a support and facts for one bound at a time, with what a certificate needs of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, as_decimal
from sharpbounds.lp.language.facts import Convex, Fact, Window
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import Variance
from sharpbounds.lp.language.moments import stated_variance
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.posing.problem import Problem, window_of
from sharpbounds.solvers.algebra.rationals import simplest, snap
from sharpbounds.solvers.program import Infeasible

from . import loss_search, quantile_search  # noqa: F401  (they register their searches)
from .cover import Node, cover, least
from .cvxpy_model import ConvexOracle
from .oracle import Oracle
from .searches import Found, NoChance, search

# Relative errors that floats may carry, from a few roundings to a long sum.
_WIDENINGS = (Q(1, 10**15), Q(1, 10**14), Q(1, 10**13))


class NoLaw(Exception):
    """No law fits the facts."""


@dataclass
class Case:
    """The proof for the laws whose mean is in one window, or for all laws if the mean needs no search."""

    problem: Problem
    found: Found | None  # None if there is no such law
    emptiness: list[Q] | None = None  # the multipliers that show it
    chanceless: bool = False  # there are laws, but none gives the target's condition any probability


@dataclass
class Side:
    found: Found
    cases: list[Case]
    problem: Problem  # that of the law
    rigorous: bool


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
        kind = ConvexOracle if any(isinstance(fact, Convex) for fact in self.facts) else Oracle
        return kind(problem, self.solver)

    def side(self, target: Target, direction: int, restart: bool = True) -> Side:
        if self.window is not None:
            return _MeanSearch(self, target, direction).run(self.window)
        oracle = self.oracle
        if restart:
            oracle.restart()
        try:
            found = search(target, oracle, direction)
        except Infeasible:  # the facts held only in a limit that this target rules out
            raise NoLaw from None
        return Side(found, [Case(oracle.problem, found)], oracle.problem, oracle.rigorous)


class _MeanSearch:
    """A variance ties the rows to the mean, so a range of means is not convex. Search it window by window.

    Bounds are turned so that less is further out, whichever the direction.
    """

    def __init__(self, engine: Engine, target: Target, direction: int) -> None:
        self.engine, self.target, self.direction = engine, target, direction
        self.best: tuple[Q | None, Found, Problem] | None = None
        self.rigorous = True
        self.tried: list[Q] = []
        self.undefined: InputError | None = None
        self.tolerance = max(4 * engine.oracle.tolerance, Q(1, 2**56))
        stated = stated_variance(engine.facts, direction) if isinstance(target, Variance) else None
        self.stated = None if stated is None else -direction * stated

    def run(self, window: Window) -> Side:
        for mean in window:
            self._fix(mean)
        nodes = [] if self._finished() else cover(*window, self._node, self._goal)
        bounds = [node.bound for node in nodes if node.proof.found is not None]
        if self._finished():
            assert self.best is not None
            nodes, bounds = [], [None if self.best[0] is None else self.stated]
        if not bounds:
            raise self.undefined or NoLaw
        bound = least(bounds)
        _, found, problem = self.best or (None, Found(None), self.engine.oracle.problem)
        found = Found(None) if bound is None else replace(found, bound=-self.direction * bound)
        return Side(found, [node.proof for node in nodes], problem, self.rigorous)

    def _finished(self) -> bool:
        """Whether one mean already gives an infinite bound, or the very variance that was stated."""
        if self.best is None:
            return False
        goal = self._goal()
        return goal is None or (self.stated is not None and self.stated >= goal)

    def _goal(self) -> Q | None:
        value = None if self.best is None else self.best[0]
        return None if value is None else value - self.tolerance * abs(value)

    def _solve(self, window: Window) -> Case:
        problem = Problem(self.engine.support, self.engine.facts, window)
        try:
            oracle = self.engine._oracle(problem)
            found = search(self.target, oracle, self.direction)
        except Infeasible as proof:
            return Case(problem, None, proof.multipliers)
        except NoChance as error:
            self.undefined = error
            return Case(problem, None, error.multipliers, chanceless=True)
        self.rigorous &= oracle.rigorous
        return Case(problem, found)

    def _fix(self, mean: Q) -> None:
        if mean in self.tried:
            return
        self.tried.append(mean)
        case = self._solve((mean, mean))
        if (found := case.found) is None or (found.bound is not None and found.law is None):
            return
        value = None if found.bound is None else -self.direction * found.bound
        if self.best is None or value is None or (self.best[0] is not None and value < self.best[0]):
            self.best = value, found, case.problem

    def _node(self, low: Q, high: Q) -> Node[Case]:
        case = self._solve((low, high))
        if case.found is None:
            return Node(low, high, None, case, None)
        node = Node(low, high, None if case.found.bound is None else -self.direction * case.found.bound, case, None)
        goal = self._goal()
        if low == high or (node.bound is not None and goal is not None and node.bound >= goal):
            return node
        # A bound can turn on a tie at a plain mean such as 2.4, which only a cut exactly there settles.
        cut = simplest((3 * low + high) / 4, (low + 3 * high) / 4)
        if case.found.law is not None:
            mean = min(max(case.found.law._expect(X), low), high)
            mean = mean if mean.height_bits() < 100 else min(max(snap(mean, (high - low) / 2**30), low), high)
            self._fix(mean)
        self._fix(cut)
        node.cut = None if self._finished() else cut
        return node


def _has_rounded_numbers(facts: Sequence[Fact]) -> bool:
    """Whether some stated number has as many digits as a computed float."""
    numbers = [x for fact in facts for limits in fact._statements().values() for x in limits or () if x]
    decimals = [as_decimal(x) for x in numbers]
    return any(decimal is not None and 14 <= len(decimal.as_tuple().digits) <= 17 for decimal in decimals)

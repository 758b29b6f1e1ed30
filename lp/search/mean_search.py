"""The search over a range of means, for facts that state a variance without fixing the mean."""

from __future__ import annotations

from dataclasses import replace

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.facts import Window
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import Variance
from sharpbounds.lp.language.moments import stated_variance
from sharpbounds.lp.language.quantities import Quantity, mean_of, value_of
from sharpbounds.lp.posing.problem import Problem
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.rationals import simplest, snap
from sharpbounds.solvers.program import Infeasible

from .cover import Node, cover, least
from .found import LONG_BITS, Case, Found, NoChance, NoLaw, Side
from .oracle import Oracle
from .searches import search


class MeanSearch:
    """A variance ties the rows to the mean, so a range of means is not convex. Search it window by window.

    Bounds are turned so that less is further out, whichever the direction.
    """

    def __init__(self, whole: Oracle, target: Quantity, direction: int) -> None:
        """`whole` is the oracle for the whole range of means."""
        self.whole, self.target, self.direction = whole, target, direction
        self.best: tuple[Q | None, Found, Problem] | None = None
        self.rigorous, self.fell_back = True, False
        self.tried: list[Q] = []
        self.undefined: InputError | None = None
        self.tolerance = max(4 * whole.tolerance, Q(1, 2**56))
        stated = stated_variance(whole.problem.facts, direction) if isinstance(target, Variance) else None
        self.stated = None if stated is None else -direction * stated

    def run(self, window: Window) -> Side:
        # The whole range goes first: its law points to a good mean, beside which the ends are quickly dismissed.
        root = self._node(*window) if self.stated is None else None
        for mean in window:
            self._fix(mean)
        nodes = [] if self._finished() else cover(root or self._node(*window), self._node, self._goal)
        bounds = [node.bound for node in nodes if node.proof.found is not None]
        if self._finished():
            assert self.best is not None
            nodes, bounds = [], [None if self.best[0] is None else self.stated]
        if not bounds:
            raise self.undefined or NoLaw
        bound = least(bounds)
        _, found, problem = self.best or (None, Found(None), self.whole.problem)
        found = (
            Found(None, unbounded=found.unbounded) if bound is None else replace(found, bound=-self.direction * bound)
        )
        return Side(found, [node.proof for node in nodes], problem, self.rigorous, fell_back=self.fell_back)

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
        problem, goal = Problem(self.whole.problem.support, self.whole.problem.facts, window), self._goal()
        try:
            oracle = type(self.whole)(problem, self.whole.solver)
            found = search(self.target, oracle, self.direction, None if goal is None else -self.direction * goal)
        except Infeasible as proof:
            return Case(problem, None, proof.multipliers)
        except NoChance as error:
            self.undefined = error
            return Case(problem, None, error.multipliers, chanceless=True)
        self.rigorous &= oracle.rigorous
        self.fell_back |= oracle.fell_back
        return Case(problem, found)

    def _fix(self, mean: Q) -> None:
        if mean in self.tried or (self.tried and should_wind_up()):
            return
        self.tried.append(mean)
        case = self._solve((mean, mean))
        if (found := case.found) is None or (found.bound is not None and found.law is None):
            return
        value = None
        if found.bound is not None and found.law is not None:  # the bound may be only as close as the goal asked
            reached = value_of(self.target, found.law) if found.value is None else found.value
            close = abs(reached - found.bound) <= self.tolerance * abs(found.bound) or not self.best
            value = -self.direction * (found.bound if close else reached)
        if self.best is None or value is None or (self.best[0] is not None and value < self.best[0]):
            self.best = value, found, case.problem

    def _node(self, low: Q, high: Q) -> Node[Case]:
        case = self._solve((low, high))
        if case.found is None:
            return Node(low, high, None, case, None)
        node = Node(low, high, None if case.found.bound is None else -self.direction * case.found.bound, case, None)
        goal = self._goal()
        if low == high or (goal is not None and node.reaches(goal)):
            return node
        # A bound can turn on a tie at a plain mean such as 2.4, which only a cut exactly there settles.
        cut = simplest((3 * low + high) / 4, (low + 3 * high) / 4)
        if case.found.law is not None:
            mean = min(max(mean_of(case.found.law, X), low), high)
            mean = mean if mean.height_bits() < LONG_BITS else min(max(snap(mean, (high - low) / 2**30), low), high)
            self._fix(mean)
        self._fix(cut)
        node.cut = None if self._finished() else cut
        return node

"""The search over a range of means or of modes, for facts whose laws are not a convex set.

A variance ties the rows to the mean, and a mode sets the components. So each range is cut into parts. The convex
problem of a part gives a bound, and one with the mean and mode fixed gives a law. Values are turned so that less is
further out.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.formulation.problem import Problem, thresholds
from sharpbounds.lp.formulation.shifting import ignores_shifts, shifted_problem
from sharpbounds.lp.language.beliefs import ModeRange, modes_of, with_modes
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import Window, constraints_of
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import Quantile, Variance
from sharpbounds.lp.language.moments import stated_variance
from sharpbounds.lp.language.quantities import Quantity, functions_in, mean_of, value_of
from sharpbounds.lp.language.targets import Conditional, Expectation, unscaled
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.rationals import distinct, simplest, snap
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.program import Infeasible

from .branching import Node, cover, least
from .problem_oracles import ExactOracle, ProblemOracle
from .searches import search
from .sides import LONG_BITS, Case, Found, Modes, NoChance, NoLaw, Side
from .strictness import made_strict

# All are shares of the part that is cut.
_BESIDE_END, _BESIDE_KINK = Q(1, 4), Q(1, 2**10)  # how close to the best mode; the rest of the part must fall away
_END_ZONE = Q(1, 64)  # a cut this near an end would leave nearly the same part
_RESOLUTION = Q(1, 2**20)  # of a mode that a law points to, so that it is a short number
_FINEST = Q(1, 2**56)  # relative: the tolerance where the oracle itself is exact
_ROUNDING = Q(1, 2**170)  # in scales: what irrational columns, which keep 200 bits, may leave of a bound of zero
_MEAN_RESOLUTION = Q(1, 2**30)  # of a part: a mean that is tried need be no finer
_MANY_STEPS = 50  # of a lattice in a range of means, which is far more than the parts that may be open
_MOST_OPEN = 10  # parts of the range of means, for a target that makes each of them a search of its own


class ModeCuts:
    def __init__(self, problem: Problem, target: Quantity, low: Q, high: Q) -> None:
        """For the whole range from low to high."""
        stated = [constraint.function for constraint in constraints_of(problem.facts, problem.window)]
        # At a threshold an atom at the mode changes sides, so the bound has a kink there, and often its extreme.
        self._kinks = distinct(sorted(thresholds([*stated, *functions_in(target)], problem.span)))
        self._ends = low, high

    def at_kink(self, low: Q, high: Q) -> Q | None:
        first, last = bisect_right(self._kinks, low), bisect_left(self._kinks, high)
        return self._kinks[(first + last) // 2] if first < last else None

    def beside(self, best: Q, low: Q, high: Q, enough: Q) -> Q | None:
        """Close to the best mode, if it is a kink or an end. A part with `enough` of the width would reach the goal."""
        if best not in (low, high) or best not in (*self._ends, *self._kinks):
            return None
        share = min(max(enough, _BESIDE_KINK), _BESIDE_END) if best in self._kinks else _BESIDE_END
        step = (high - low) * share * (1 if best == low else -1)
        return simplest(*sorted([best + step / 2, best + step]))


def at_atoms(case: Case, low: Q, high: Q) -> Q | None:
    """The centre of the atoms that the case lets its worst law have in the part. They gather at the best mode."""
    parts = case.found.law.parts if case.found is not None and case.found.law is not None else []
    atoms = [part for part in parts if isinstance(case.problem.families[part.family], Atoms) and low <= part.at <= high]
    if not (mass := sum(part.mass for part in atoms)):
        return None
    centre, width = sum((part.at * part.mass for part in atoms), Q(0)) / mass, high - low
    if not low + width * _END_ZONE < centre < high - width * _END_ZONE:
        return None
    return simplest(centre - width * _RESOLUTION, centre + width * _RESOLUTION)


class _Best(NamedTuple):
    value: Q | None  # None is minus infinity
    found: Found
    problem: Problem
    mode: Modes | None


class RangeSearch:
    def __init__(self, whole: ProblemOracle, target: Quantity, direction: int) -> None:
        """`whole` is the oracle for the whole of both ranges."""
        self.whole, self.problem, self.target, self.direction = whole, whole.problem, target, direction
        self.best: _Best | None = None
        self.floor: Q | None = None  # the bound for one mean and mode, where no law came near it
        self.rigorous, self.fell_back = True, False
        self.undefined: InputError | None = None
        self.tolerance = max(4 * whole.tolerance, _FINEST)
        self.noise = Q(0) if self.problem.program().rational else _ROUNDING * self.problem.scaling.scale
        self.may_shift = ignores_shifts(target)  # until that relaxation has once been tried in vain
        if self.may_shift:  # it is an amount, which the search of each part finds no closer than this
            self.noise = max(self.noise, self.tolerance * self.problem.least_size)
        self.fixed_modes: list[Q] = []
        is_stated = isinstance(target, Variance) and self.problem.window is not None
        stated = stated_variance(self.problem.facts, direction) if is_stated else None
        self.stated = None if stated is None else -direction * stated

    def run(self) -> Side:
        modes = modes_of(self.problem.facts, self.problem.support.span)
        cases = self._over_means(None) if modes is None else self._over_modes(*modes)
        bounds = [self._turned(case.found.bound) for case in cases if case.found is not None]
        if self.best is not None and self._finished():
            cases, bounds = [], [None if self.best.value is None else self.stated]
        if not bounds:
            raise self.undefined or NoLaw
        bound, best = self._turned(least(bounds)), self.best or _Best(None, Found(None), self.problem, None)
        found = Found(None, unbounded=best.found.unbounded) if bound is None else replace(best.found, bound=bound)
        return Side(found, cases, best.problem, self.rigorous, fell_back=self.fell_back, mode=best.mode)

    def _turned(self, value: Q | None) -> Q | None:
        return None if value is None else -self.direction * value

    def _finished(self) -> bool:
        """Whether some law already gives an infinite bound, or the very variance that was stated."""
        if self.best is None:
            return False
        goal = self._goal()
        return goal is None or (self.stated is not None and self.stated >= goal)

    def _goal(self) -> Q | None:
        value = None if self.best is None else self.best.value
        if value is not None and self.floor is not None:  # no part that holds that mean and mode will prove more
            value = min(value, self.floor)
        return None if value is None else value - max(self.tolerance * abs(value), self.noise)

    def _solve(self, mode: Modes | None, window: Window | None) -> Case:
        """One convex problem. If it relaxes nothing, its law is a candidate for the best."""
        old, span = self.problem, self.problem.support.span
        facts = old.facts if mode is None else with_modes(old.facts, span, *mode)
        is_whole = mode is None and window == old.window
        problem = old if is_whole else Problem(old.support, facts, window, old.widening, knots=old.knots)
        try:
            oracle = self.whole if is_whole else type(self.whole)(problem, self.whole.solver)
            oracle.restart()
            # A part that falls short of the goal will be cut, so it does not matter by just how much.
            is_rough = window is None and mode is not None and self._modes_inside(mode.low, mode.high) is not None
            # Each part of a range of means is a long search for a VaR plus a mean, so there it is rough too.
            is_rough |= window is not None and window[0] < window[1] and isinstance(unscaled(self.target), Quantile)
            found = search(self.target, oracle, self.direction, self._turned(self._goal()), is_rough)
        except Infeasible as proof:
            return Case(problem, None, proof.multipliers, mode=mode)
        except NoChance as error:
            self.undefined = error
            return Case(problem, None, error.multipliers, chanceless=True, mode=mode)
        self.rigorous &= oracle.rigorous
        self.fell_back |= oracle.fell_back
        if (window is None or window[0] == window[1]) and not any(isinstance(fact, ModeRange) for fact in facts):
            self._offer(made_strict(found, oracle, self.target), problem, mode)
            bound, goal = self._turned(found.bound), self._goal()
            if bound is not None and goal is not None and bound < goal:
                self.floor = bound
        return Case(problem, found, mode=mode)

    def _or_shifted(self, node: Node[list[Case]]) -> Node[list[Case]]:
        """The node, or one from the other relaxation of its means if that proves more."""
        window, goal = (node.low, node.high), self._goal()
        if node.cut is None or goal is None:
            return node
        problem = shifted_problem(self.problem.support, self.problem.facts, window)
        try:
            oracle = ExactOracle(problem, self.whole.solver)
            found = search(self.target, oracle, self.direction)
        except (Infeasible, SolverError):
            return node
        self.fell_back |= oracle.fell_back
        other = self._node(*window, [Case(problem, found, shifted_from=window)])
        if other.bound is None or node.reaches(other.bound):
            self.may_shift = False
            return node
        # On a lattice the bound rises and falls once for each step of the mean, so no cut would gain what is left.
        grid = self.problem.span.grid
        if isinstance(grid, Even) and goal - other.bound <= grid.step < (node.high - node.low) / _MANY_STEPS:
            other.cut = None
        return other

    def _offer(self, found: Found, problem: Problem, mode: Modes | None) -> None:
        if found.bound is not None and found.law is None:
            return
        value = self._reached(found)
        if self.best is None or value is None or (self.best.value is not None and value < self.best.value):
            self.best = _Best(value, found, problem, mode)

    def _reached(self, found: Found) -> Q | None:
        """The bound, or the value of the law if the search stopped short at its goal."""
        if found.bound is None or found.law is None:
            return self._turned(found.bound)
        value = value_of(self.target, found.law) if found.value is None else found.value
        is_close = self.best is None or abs(value - found.bound) <= self.tolerance * abs(found.bound)
        return self._turned(found.bound if is_close else value)

    def _node(self, low: Q, high: Q, cases: list[Case]) -> Node[list[Case]]:
        """With a cut, if its bound falls short of the goal."""
        bounds = [self._turned(case.found.bound) for case in cases if case.found is not None]
        node, goal = Node(low, high, least(bounds) if bounds else None, cases, None), self._goal()
        if bounds and low < high and not (goal is not None and node.reaches(goal)):
            # A bound can turn on a tie at a plain number such as 2.4, which only a cut exactly there settles.
            node.cut = simplest((3 * low + high) / 4, (low + 3 * high) / 4)
        return node

    def _over_means(self, mode: Modes | None) -> list[Case]:
        window = self.problem.window
        if window is None:
            return [self._solve(mode, None)]
        tried: list[Q] = []
        beaten = False  # a relaxed range of modes has a law past the goal, so it must be split whatever the rest show

        def fix(mean: Q) -> None:
            nonlocal beaten
            if mean not in tried and not (tried and should_wind_up()):
                tried.append(mean)
                found, goal = self._solve(mode, (mean, mean)).found, self._goal()
                if found is not None and mode is not None and mode.low < mode.high:
                    beaten |= goal is None or (reached := self._reached(found)) is None or reached < goal

        def part(low: Q, high: Q) -> Node[list[Case]]:
            case = self._solve(mode, (low, high))
            node = self._node(low, high, [case])
            if node.cut is not None and case.found is not None and not beaten:
                if case.found.law is not None:
                    fix(_short_mean(case.found.law, low, high))
                node = self._node(low, high, [case])  # since that law may have brought the goal within reach
                if node.cut is not None and mode is None and self.may_shift:
                    fix(high)
                    node = self._or_shifted(self._node(low, high, [case]))
                if node.cut is not None:
                    fix(node.cut)
            node.cut = None if beaten or self._finished() else node.cut
            return node

        if self.may_shift and mode is None:  # the search over the whole range is long unless it has a goal
            fix(window[1])
        # The whole range goes first: its law points to a good mean, beside which the ends are quickly dismissed.
        root = part(*window) if self.stated is None else None
        needs_law = self.best is None and (mode is None or mode.low == mode.high)
        for mean in window if root is None or root.cut is not None or needs_law else ():
            fix(mean)
        most_open = None if isinstance(self.target, Expectation | Conditional) else _MOST_OPEN
        nodes = [] if self._finished() else cover(root or part(*window), part, self._goal, most_open)
        return [case for node in nodes for case in node.proof]

    def _over_modes(self, low: Q, high: Q) -> list[Case]:
        for mode in (low, high):
            self._fix_mode(mode)
        part = partial(self._modes_part, ModeCuts(self.problem, self.target, low, high))
        nodes = [] if self._finished() else cover(part(low, high), part, self._goal)
        return [case for node in nodes for case in node.proof]

    def _fix_mode(self, mode: Q) -> None:
        if mode not in self.fixed_modes and not (self.fixed_modes and should_wind_up()):
            self.fixed_modes.append(mode)
            self._over_means(Modes(mode, mode, mode))

    def _modes_part(self, cuts: ModeCuts, low: Q, high: Q) -> Node[list[Case]]:
        cases = [case for anchor in distinct([low, high]) for case in self._over_means(Modes(low, high, anchor))]
        node, inside = self._node(low, high, cases), self._modes_inside(low, high)
        if node.cut is not None and inside is not None:
            cut = self._cut_of_modes(node, cuts)
            node.cut = inside.near(node.cut if cut is None else cut)[0]
            self._fix_mode(node.cut)
        node.cut = None if inside is None or self._finished() else node.cut
        return node

    def _modes_inside(self, low: Q, high: Q) -> Span | None:
        return self.problem.support.span.between(low, high, strict=True)

    def _cut_of_modes(self, node: Node[list[Case]], cuts: ModeCuts) -> Q | None:
        low, high, best, goal = node.low, node.high, self.best, self._goal()
        cut = cuts.at_kink(low, high)
        if cut is None and best is not None and best.mode is not None and best.value is not None and goal is not None:
            # Beside a kink, a bound falls short in proportion to the width of its part.
            enough = Q(1) if node.bound is None else (best.value - goal) / (best.value - node.bound)
            cut = cuts.beside(best.mode.low, low, high, enough)
        if cut is None:
            weakest = next(case for case in node.proof if case.found and self._turned(case.found.bound) == node.bound)
            cut = at_atoms(weakest, low, high)
        return cut


def _short_mean(law: Mixture, low: Q, high: Q) -> Q:
    mean = min(max(mean_of(law, X), low), high)
    return mean if mean.height_bits() < LONG_BITS else min(max(snap(mean, (high - low) * _MEAN_RESOLUTION), low), high)

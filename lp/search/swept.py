"""Bounds on many expectations from the sweep, and which problems it takes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.base.numbers import Q, outward, to_float
from sharpbounds.lp.formulation.families import Mirrored, Runs
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.quantities import evident_range
from sharpbounds.lp.language.targets import Expectation, Layer
from sharpbounds.solvers.algebra.clock import OutOfTime
from sharpbounds.solvers.algebra.errors import SolverError
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.exact.closure import uses_limits
from sharpbounds.solvers.exact.generation import solve
from sharpbounds.solvers.floats.batch import Floats, Ints
from sharpbounds.solvers.floats.sweep import MAX_ROWS, Sweep
from sharpbounds.solvers.program import ARTIFICIAL, Column, Infeasible, Program

from .engine import Engine
from .segments import Costs, named_costs

ROUNDING = 2.0**-50  # covers the few operations in floats that follow a sweep, and reading a float as a decimal
FEWEST = 12  # problems; fewer are solved exactly in about the same time
_TOLERANCE = Q(1, 2**34)  # of an exact solve that finishes one: 6e-11, so that a good start needs no pivot
_POSED_AT_ONCE = 1_024  # targets that go through the general algebra, which keeps a program for each


def is_sweepable(engine: Engine) -> bool:
    """Whether the choice of solver is ours, and one program that the sweep `takes` poses the facts."""
    return engine.solver == "auto" and engine.is_convex and engine.oracle.exact and takes(engine.oracle.problem)


def top_of_a_law(engine: Engine) -> Q | None:
    """The greatest value of the first law that was found to fit, unless that is only a limit of laws."""
    first = engine.oracle.any_law()
    if first.solution is None or uses_limits(first.solution):
        return None
    return max((stretch.high for stretch in first.limit.stretches()), default=None)


def takes(problem: Problem) -> bool:
    """Linear facts about atoms, mirrored pairs or flat runs, in a program that `Sweep.applies` to."""
    known = all(type(family) in (Atoms, Mirrored, Runs) for family in problem.families)
    is_linear = problem.is_faithful and problem.window is None
    return known and is_linear and len(problem.rows) <= MAX_ROWS and Sweep.applies(problem.program())


class Swept:
    """Solves a problem that the sweep `takes` for many expectations. NaN marks a bound that it could not prove."""

    def __init__(self, problem: Problem, top: Q | None = None) -> None:
        """Some law that fits has no mass above `top`, so from there on the least layer or exceedance is zero."""
        self.problem, self.program = problem, problem.program()
        self._sweep = Sweep(self.program, problem.scaling.transform, problem.scaling.interior())
        self._top = math.inf if top is None else self._sweep.ends(Span(top, top))[0]

    def bounds(self, targets: Sequence[Expectation], rhs: Sequence[Sequence[Q]] | None = None) -> Floats:
        """The lower and upper bounds of each target, or of one target for each right-hand side."""
        count = len(targets if rhs is None else rhs)
        found, _ = self.sides(targets, np.tile(np.arange(count), 2), np.repeat([-1, 1], count), rhs)
        return found.reshape(2, count)

    def sides(
        self,
        targets: Sequence[Expectation],
        which: Ints,
        directions: Ints,
        rhs: Sequence[Sequence[Q]] | None = None,
    ) -> Floats:
        """For each entry of `which` and its direction, a bound, and a value within 1e-9 that laws approach."""
        costs = named_costs(self._sweep, self.problem.families, self.program.cells, targets)
        results = np.zeros((2, len(which)))
        if costs is None and len(targets) > _POSED_AT_ONCE:
            for first in range(0, len(targets), _POSED_AT_ONCE):
                stop = first + _POSED_AT_ONCE
                part = (first <= which) & (which < stop)
                results[:, part] = self.sides(targets[first:stop], which[part] - first, directions[part])
            return results
        segments, (least, most), places = costs or self._general_costs(targets)
        order = np.lexsort((which, places[which % len(targets)], directions))
        if costs is not None and rhs is None:
            order = order[~((directions < 0) & (places[which] > self._top))[order]]
        which, signs = which[order], -directions[order]
        found = self._sweep.solve(segments, rhs or [self.program.rhs], which, signs, np.where(signs > 0, least, -most))

        # Rounding hides a bound that is nearly zero, though floats still find its basis.
        for n in np.flatnonzero(np.isnan(found.bound) & found.hopeless).tolist() if rhs is None else ():
            program = self.problem.program(targets[which[n]].function * int(signs[n]))
            start = self._sweep.start(program, segments, which[n], found, n)
            found.bound[n], found.reached[n] = _exactly(program, start)
        results[:, order] = signs * np.array([found.bound, found.reached]) + 0.0
        return np.clip(results, least, most)

    def _general_costs(self, targets: Sequence[Expectation]) -> Costs:
        lows, highs = zip(*map(evident_range, targets))
        low = -math.inf if None in lows else outward(min(lows), -1)
        high = math.inf if None in highs else outward(max(highs), 1)
        segments = self._sweep.segments([self.problem.program(target.function) for target in targets])
        return Costs(segments, (low, high), np.zeros(len(targets)))


class SweptLosses:
    """Encloses the least of t + stop_loss(t) / tail over the first points t of a lattice, which is the least TVaR."""

    def __init__(self, swept: Swept, lattice: Even, count: int) -> None:
        self._swept, self._lattice = swept, lattice
        origin, steps = to_float(lattice.origin), to_float(lattice.step) * np.arange(count)
        self._t, self._error = origin + steps, ROUNDING * (abs(origin) + steps)
        self._premiums, self._reached = np.zeros(count), np.full(count, np.nan)

    def sweep(self, chosen: Ints) -> None:
        """Bounds the least premium at these points, and so at those before them."""
        layers = [Layer(self._lattice.point(i), None) for i in chosen.tolist()]
        found = self._swept.sides(layers, np.arange(len(chosen)), np.full(len(chosen), -1))
        self._premiums[chosen], self._reached[chosen] = found
        # No premium is less than a later one, which so stands in for one that is missing.
        self._premiums = np.fmax.accumulate(np.append(self._premiums, 0.0)[::-1])[:0:-1]

    def floors(self, tail: Q) -> Floats:
        """A floor under the mean loss at each point."""
        return self._t - self._error + self._premiums * ((1 - ROUNDING) / to_float(tail))

    def ceiling(self, tail: Q) -> float:
        """A mean loss that distributions are known to approach. It is NaN until one is known."""
        return float(np.fmin.reduce(self._t + self._error + self._reached * ((1 + ROUNDING) / to_float(tail))))


def _exactly(program: Program, start: Sequence[Column]) -> tuple[float, float]:
    """The bound and the value of an exact solve, if they are close and laws are sure to approach the value."""
    try:
        solution = solve(program, start, tolerance=_TOLERANCE)
    except (Infeasible, SolverError, OutOfTime):
        return math.nan, math.nan
    has_room = all(mass > 0 and column.family != ARTIFICIAL for column, mass in zip(solution.basis, solution.masses))
    if solution.bound is None or (uses_limits(solution) and not has_room):
        return math.nan, math.nan
    if solution.value - solution.bound > 2 * _TOLERANCE * abs(solution.value):
        return math.nan, math.nan
    return outward(solution.bound, -1), outward(solution.value, 1)

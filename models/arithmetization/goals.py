"""Vilar's goal programme as it is stated: a CVXPY problem for each goal, its cross-check, and the law that keeps it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.formulation.cvxpy_model import is_moderate, solve_model
from sharpbounds.lp.results.cross_check import CVXPY_TOLERANCE, Check, CrossCheck
from sharpbounds.lp.search.cvxpy_answers import cause_of

from . import closed_forms
from .blocks import Arithmetized

MAX_GOALS = 8  # beyond this, floats cannot tell the stages apart
_MAX_CHECKED = 20_000  # points: solved whole, the programme takes time that grows faster than the lattice
# With the span as the unit, and a total mass of one.
_LEEWAY = 1e-10  # of an earlier goal: held at exactly its optimum, rounding could leave no solution
_SAME_MASS = 1e-8  # the solvers meet their constraints to 1e-9
_NO_NEGATIVE = "no negative mass"


def _held(k: int) -> str:
    return f"error of moment {k} at its optimum"


@dataclass
class Goals:
    """`local[k]` has the moment of order k of each block, about its left end and in spans."""

    local: Floats
    points: Floats
    tail: float
    per_block: bool
    admissible: bool

    def __post_init__(self) -> None:
        self._steps = n = len(self.local) - 1
        self._powers = np.vander(np.arange(n + 1.0), increasing=True).T
        self._units = self.points[1] ** np.arange(1.0, n + 1)  # they turn the error of each moment into amounts

    @cached_property
    def _places(self) -> Floats:
        """The point of the lattice that each weight of each block lies on."""
        return np.add.outer(np.arange(self._steps + 1), self._steps * np.arange(self.local.shape[1]))

    @cached_property
    def _sizes(self) -> Floats:
        """What each condition of no negative mass is divided by, so that a light tail is solved like the body."""
        sizes = np.broadcast_to(self.local[0], self.local.shape)
        sizes = sizes if self.per_block else self._summed(sizes)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _tail_masses(self) -> Floats:
        return np.append(np.zeros(len(self.points) - 1), self.tail)

    def _summed(self, weights: Floats) -> Floats:
        return np.bincount(self._places.ravel(), weights.ravel())

    def to_cvxpy(self, deviations: tuple[float, ...]) -> list[Any]:
        units = self._units if all(map(is_moderate, self._units)) else None
        problems = self._problems(units, break_ties=not (self.per_block or self.admissible))
        for problem, optimum in zip(problems, deviations if units is not None else deviations / self._units):
            problem.optimum.value = optimum
        return problems

    def _problems(self, units: Floats | None = None, break_ties: bool = False) -> list[Any]:
        """Without units, the errors are in spans."""
        import cvxpy as cp

        from sharpbounds.lp.formulation.named_problem import NamedProblem

        masses, errors, named = self._formulate()
        problems = []

        def add(title: str, goal: Any) -> Any:
            problems.append(NamedProblem(title, cp.Minimize(goal), named, self.points, masses))
            problems[-1].optimum = cp.Parameter(name=title)
            return problems[-1].optimum

        mass = np.maximum(self.local[0], 0.0)
        for k, unit in enumerate(np.ones(self._steps) if units is None else units, 1):
            error = cp.abs(errors[k - 1]) @ mass
            optimum = add(f"The least error of moment {k}" + ", in spans" * (units is None), unit * error)
            named[_held(k)] = error <= optimum / unit + _LEEWAY
        if break_ties:
            heights = np.sqrt(np.arange(1.0, len(mass) + 1))
            add("The tie with its errors in the lowest blocks", cp.sum(cp.abs(errors) @ (mass * heights)))
        return problems

    def _formulate(self) -> tuple[Any, Any, dict[str, Any]]:
        """The masses, the errors per unit of each block's mass, and the constraints that every goal has."""
        import cvxpy as cp
        from scipy import sparse

        masses = cp.Variable(len(self.points), name="masses")
        shares = cp.Variable(self.local.shape, name="shares")  # of each block's mass, on each of its points
        errors = cp.Variable(self.local[1:].shape, name="errors")
        mass, places = self.local[0], self._places.ravel()
        spread = sparse.csr_array((np.tile(mass, self._steps + 1), (places, np.arange(len(places)))))
        summed = spread @ cp.vec(shares, order="C")
        named = {
            "the masses add up the blocks": masses == summed + self._tail_masses,
            _NO_NEGATIVE: (shares if self.per_block else cp.multiply(1 / self._sizes, summed)) >= 0,
            "mass of each block": cp.sum(shares, axis=0) == 1,
        }
        for k, moments in enumerate(self.local[1:] / np.where(mass > 0, mass, 1.0), 1):
            named[f"error of moment {k} in each block"] = errors[k - 1] == self._powers[k] @ shares - moments
        return masses, errors, named

    def cross_check(self, masses: Floats, deviations: tuple[float, ...]) -> CrossCheck:
        """A method must agree on every goal. Its row shows the first that it does not, or else the last goal."""
        ours, kept = np.array(deviations) / self._units, masses - self._tail_masses
        optima, floors, failure = self._solved(ours)
        errors = self._errors_of(kept)
        checks = [
            self._check("exact", "sharpbounds", errors if self._differ(errors, ours).any() else ours, ours),
            self._check("cvxpy", "CVXPY", optima, ours, failure)._replace(in_floats=True),
        ]
        if not self.admissible:
            dual = self._check("dual", "Weak duality", floors, ours, failure)
            return CrossCheck([*checks, dual._replace(in_floats=True)])
        matched = self._summed(self._matching_weights())
        same = bool(np.abs(matched - kept).max() <= _SAME_MASS)
        errors = np.zeros(self._steps) if same else self._errors_of(matched)
        check = self._check("matching_weights", "Courtois & Denuit", errors, ours)
        return CrossCheck([*checks, check._replace(agrees=check.agrees and same, note="the masses are compared")])

    def _differ(self, errors: Floats, ours: Floats) -> Floats:
        allowed = CVXPY_TOLERANCE * ours + _SAME_MASS * self._powers[1:, -1]
        return np.array(~(np.abs(errors - ours) <= allowed))  # NaN differs too

    def _check(self, method: str, source: str, errors: Floats, ours: Floats, failure: str = "") -> Check:
        differ = self._differ(errors, ours)
        goal = int(differ.argmax()) if differ.any() else self._steps - 1
        error = float(errors[goal] * self._units[goal]) + 0.0
        return Check(method, error, error, not differ.any(), source, failure or f"error of moment {goal + 1}")

    def _solved(self, ours: Floats) -> tuple[Floats, Floats, str]:
        """CVXPY's optimum of each goal with the earlier ones held at its own, and the floor from its multipliers."""
        optima, floors = np.full((2, self._steps), math.nan)
        if len(self.points) > _MAX_CHECKED:
            return optima, floors, f"not solved past {_MAX_CHECKED:,} points"
        for i, problem in enumerate(self._problems()):
            try:
                problem.optimum.value = optima[i] = solve_model(problem)
            except SolverError as error:
                return optima, floors, cause_of(error)
            prices = np.array([float(problem.named[_held(k)].dual_value) for k in range(1, i + 1)])
            floors[i] = self._floor(problem.named[_NO_NEGATIVE].dual_value / self._sizes, prices, ours[:i])
        return optima, floors, ""

    def _floor(self, multipliers: Floats, prices: Floats, earlier: Floats) -> float:
        """A lower bound on the error of the goal after the `earlier` errors. It holds for any multipliers and prices.

        Masses that are not negative have a sum of at least zero when weighted by the multipliers. Matching falls
        short of that, and a unit of error makes up at most its `gain`. The mean has no error.
        """
        multipliers, prices = np.maximum(multipliers, 0.0), np.maximum(prices, 0.0)
        gains = np.linalg.solve(self._powers.T, multipliers if self.per_block else multipliers[self._places])
        shortfall = -float((gains * self.local).sum())
        costs = np.concatenate([prices, [1.0], np.zeros(self._steps - len(prices) - 1)])
        # Where an error gains more than it costs, allow for the largest that there can be: a weight is negative only
        # at an end, and by no more than the neighbour's mass. An empty block has no error.
        nearby = np.convolve(self.local[0], np.ones(3))[1:-1] * (self.local[0] > 0)
        largest = 2 * np.outer(self._powers[2:, -1], nearby)
        excess = np.maximum(np.abs(gains[2:]) - costs[1:, None], 0.0)
        return max(shortfall - float(prices @ earlier) - float((excess * largest).sum()), 0.0)

    def _errors_of(self, masses: Floats) -> Floats:
        """The errors that these masses really have. Each block takes of its right end what its own mass leaves."""
        weights = masses[self._places]
        weights[-1] = np.cumsum(self.local[0] - weights[:-1].sum(axis=0))
        weights[0, 1:] -= weights[-1, :-1]
        errors: Floats = np.abs(self._powers @ weights - self.local)[1:].sum(axis=1)
        return errors

    def _matching_weights(self) -> Floats:
        if self._steps > 3:  # the paper writes out no more
            return np.linalg.solve(self._powers, self.local)
        return np.array([closed_forms.matching_weights(block, 0, 1) for block in self.local.T.tolist()]).T


class Matched(Arithmetized):
    def __init__(self, law: Arithmetized, goals: Goals, solver_notes: Sequence[str] = ()) -> None:
        vars(self).update(vars(law))
        self._goals, self._solver_notes = goals, tuple(solver_notes)

    @property
    def _errors(self) -> tuple[float, ...]:
        """Plain matching has none to report."""
        return self.deviations or (0.0,) * (len(self._goals.local) - 1)

    def notes(self) -> list[str]:
        return [*super().notes(), *self._solver_notes]

    def to_cvxpy(self) -> list[Any]:
        """The CVXPY problems in order: one for the error of each moment, then one for ties if there can be any.

        Each holds those before it at their `optimum`, a Parameter that starts as ours. See docs/cvxpy.md.
        """
        return self._goals.to_cvxpy(self._errors)

    def _cross_check(self) -> CrossCheck:
        return self._goals.cross_check(self.masses, self._errors)

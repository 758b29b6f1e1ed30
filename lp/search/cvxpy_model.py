"""The problem as a CVXPY model: for the user to read or extend, and to solve `convex` facts with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Floats, Q, brief, exact, to_float
from sharpbounds.lp.language.facts import Convex, Shape
from sharpbounds.lp.language.functions import ONE, Function
from sharpbounds.lp.language.piecewise import require_tabulable
from sharpbounds.lp.language.supports import distinct
from sharpbounds.lp.posing.mixtures import Mixture, Part
from sharpbounds.lp.posing.problem import Problem
from sharpbounds.solvers.exact.generation import TOLERANCE
from sharpbounds.solvers.floats import cvx
from sharpbounds.solvers.floats.dense import Dense, recombined, sample, tabulate
from sharpbounds.solvers.program import Infeasible

from .oracle import Optimum, Oracle

_TIE = 1e-9  # relative to the largest cost
_DUST = 1e-11  # a mass below the solvers' tolerances
_SEARCH_TOLERANCE = Q(1, 2**25)  # 3e-8: Clarabel cannot be relied on for more


class Model:
    """Masses on points, with standardised rows.

    On a finite support there is a mass for each point, and a shape is stated as constraints on them.
    On any other, the points are a sample that includes `atoms`, and each stands for a component law.
    """

    def __init__(self, problem: Problem, atoms: Sequence[Part] = (), cost: Function | None = None) -> None:
        shapes = [fact for fact in problem.facts if isinstance(fact, Shape)]
        builders = [fact.build for fact in problem.facts if isinstance(fact, Convex)]
        plain = Problem(
            problem.support,
            [f for f in problem.facts if f not in shapes],
            problem.window,
            problem.widening,
            linked=False,
        )
        finite = len(plain.families) == 1 and plain.families[0].span.size is not None
        if builders and not finite:
            raise InputError("convex needs a finite support; use a Lattice with two ends, or Points")
        self.problem = (
            plain if finite else Problem(problem.support, problem.facts, problem.window, problem.widening, linked=False)
        )
        program = self.problem.program(cost)
        if finite:
            require_tabulable(plain.families[0].span)
            self._points = [cell.span.points() for cell in program.cells]
        else:
            self._points = [
                distinct(sorted(xs + [a.at for a in atoms if a.family == cell.family and cell.span.covers(a.at)]))
                for cell, xs in zip(program.cells, sample(program))
            ]
        self.places = [(cell.family, x) for cell, xs in zip(program.cells, self._points) for x in xs]
        self.points: Floats = np.array([to_float(x) for _, x in self.places])
        self.dense: Dense = tabulate(recombined(program, self.problem.scaling.transform), self._points)
        if not all(np.isfinite(array).all() for array in self.dense):
            raise InputError("a function overflows a float on the support; rescale it, or narrow the support")
        self.masses, self.constraints = cvx.formulate(self.dense)
        if finite:
            self.constraints += [c for shape in shapes for c in self._shape(shape)]
        for build in builders:
            self.constraints += _user_constraints(build(self.points.copy(), self.masses))

    def _shape(self, shape: Shape) -> list[Any]:
        import cvxpy as cp

        p, xs = self.masses, [x for _, x in self.places]
        if shape.kind == "unimodal":
            rising = [1.0 if x < shape.point else -1.0 for x in xs[:-1]]
            return [cp.multiply(rising, cp.diff(p)) >= 0] if rising else []
        index = {str(x): i for i, x in enumerate(xs)}
        images = np.array([index.get(str(2 * shape.point - x), -1) for x in xs])
        return [p == cp.multiply((images >= 0).astype(float), p[images])]

    def costs(self, f: Function) -> Floats:
        """The mean of f for each point of a finite model."""
        program = self.problem.program(f)
        return tabulate(program, [cell.span.points() for cell in program.cells]).cost


def to_cvxpy(model: Model, sense: str) -> Any:
    import cvxpy as cp

    if sense not in ("max", "min"):
        raise InputError(f"sense must be 'max' or 'min', but {brief(sense)} was given")
    mean = model.dense.cost @ model.masses
    problem = cp.Problem(cp.Maximize(mean) if sense == "max" else cp.Minimize(mean), model.constraints)
    problem.points, problem.masses = model.points, model.masses
    return problem


class ConvexOracle(Oracle):
    """Answers in floats through CVXPY, so nothing that it says is proved."""

    exact = False

    def __init__(self, problem: Problem, solver: str) -> None:
        import cvxpy as cp

        if solver == "exact":
            raise InputError("convex facts are solved in floats by CVXPY; leave solver as 'auto'")
        super().__init__(problem, solver)
        self._model = Model(problem)
        self._cost = cp.Parameter(len(self._model.points))
        self._cvxpy = cp.Problem(cp.Minimize(self._cost @ self._model.masses), self._model.constraints)
        if not self._cvxpy.is_dcp():
            raise InputError("the constraints from convex are not convex by CVXPY's rules (DCP); restate them")
        self._first = self.minimize(ONE)

    @property
    def tolerance(self) -> Q:
        return _SEARCH_TOLERANCE

    def any_law(self) -> Optimum:
        return self._first

    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q = TOLERANCE, near: Optimum | None = None
    ) -> Optimum:
        costs = self._model.costs(f)
        size = np.abs(costs).max() or 1.0
        if not np.isfinite(size):
            raise InputError(f"{f!r} overflows a float on the support; rescale it, or narrow the support")
        self._cost.value = costs / size
        status = cvx.run(self._cvxpy)
        if status.startswith("infeasible"):
            raise Infeasible([])
        _require_optimal(status)
        masses = self._model.masses.value
        masses = np.where(masses > _DUST, masses, 0.0)
        masses /= masses.sum()
        value = exact(float(costs @ masses))
        if goal is not None and abs(to_float(value - goal)) <= _TIE * size:
            value = goal
        parts = [Part(family, x, exact(p)) for (family, x), p in zip(self._model.places, masses) if p]
        law: Mixture = self._model.problem.mixture(parts)
        return Optimum(value, value, [Q(0)], law, lambda *_: (law, True))


def solve_model(problem: Any) -> None:
    """Solve a CVXPY problem that is known to have an optimum."""
    _require_optimal(cvx.run(problem))


def _require_optimal(status: str) -> None:
    if status != "optimal":
        raise SolverError(f"CVXPY ended with status {status!r}; rescale the problem or loosen its constraints")


def _user_constraints(built: Any) -> list[Any]:
    import cvxpy as cp

    constraints = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(constraint, cp.Constraint) for constraint in constraints):
        raise InputError(f"build(points, masses) must return CVXPY constraints, but it returned {brief(built)}")
    if cp.Problem(cp.Minimize(0), constraints).is_mixed_integer():
        raise InputError(
            "the constraints from convex have a boolean or integer variable, so the laws that fit them are not a "
            "convex set; bound each choice of that variable on its own, and take the widest range"
        )
    return constraints

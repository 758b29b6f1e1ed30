"""Minimises expectations over the laws of one problem. Every search is a series of such calls."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from flint import fmpq_mat

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.numbers import Q, exact, to_float
from sharpbounds.lp.formulation.boundary import boundary_multipliers
from sharpbounds.lp.formulation.cvxpy_model import DUST, CvxpyModel, require_optimal
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.formulation.shapes import point_of
from sharpbounds.lp.formulation.two_parts import in_two_parts, split_basis, with_last_row
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.solvers.algebra.host import uncollected
from sharpbounds.solvers.exact import rays
from sharpbounds.solvers.exact.closure import realise
from sharpbounds.solvers.exact.confinement import confinement
from sharpbounds.solvers.exact.generation import TOLERANCE, solve
from sharpbounds.solvers.floats import cvx, highs
from sharpbounds.solvers.floats.dense import Proposer, propose, recombined
from sharpbounds.solvers.floats.warm_start import WarmStart
from sharpbounds.solvers.program import RAY, Cell, Column, Infeasible, Program, Solution

# Who proposes a basis. The exact solver then confirms it, or pivots on.
SOLVERS: dict[str, Proposer | None] = {
    "auto": None,
    "exact": None,
    "highs": highs.propose,
    "cvxpy": cvx.propose,
}
_SEARCH_TOLERANCE = Q(1, 2**34)  # 6e-11, so that a few of them together stay within the 1e-9 of a sharp answer
_TIE = 1e-9  # relative to the largest cost
_CONIC_TOLERANCE = Q(1, 2**25)  # 3e-8: Clarabel cannot be relied on for more
_AS_INFINITY = 2**400  # in scales, for the cap of a Pareto tail that should have none
_LOOSE_TOLERANCE = Q(1, 2**11)  # where a shape is imposed at knots, which itself costs more than this
_LOOSE_PROGRAM_TOLERANCE = _LOOSE_TOLERANCE / 2**8  # of each program in such a search
_MANY_EQUATIONS = 60  # from here, HiGHS finds a start faster than exact pivots do


@dataclass
class Optimum:
    value: Q  # approached by laws that fit the facts
    bound: Q | None  # proved by the multipliers; None is minus infinity
    multipliers: list[Q]
    limit: Mixture  # the limit of those laws, less any mass that escapes to infinity
    realise: Callable[
        ..., tuple[Mixture | None, bool]
    ]  # as `closure.realise`: a close law, and if it attains the value
    solution: Solution | None = None

    def reaches(self, goal: Q, strict: bool = False) -> bool:
        return self.bound is not None and (self.bound > goal if strict else self.bound >= goal)


class Oracle(ABC):
    """The laws of a problem that has some. Making one raises Infeasible if it has none."""

    exact: ClassVar[bool]  # it solves in rational arithmetic, so its optima come with a basis and multipliers

    def __init__(self, problem: Problem, solver: str) -> None:
        self.problem, self.solver = problem, solver
        self.rigorous = self.exact  # every bound since the last restart is proved
        self.fell_back = False  # the solver that was asked for failed on some program since the last restart
        self.strict: Mixture | None = None  # a law that meets every strict constraint, once one is found

    @property
    @abstractmethod
    def tolerance(self) -> Q:
        """How closely a search should close in on its answer, relative to it. Zero if it can reach it."""

    def restart(self) -> None:
        """Forget what was solved, so that no answer depends on what was asked before."""
        self.rigorous = self.exact

    @abstractmethod
    def any_law(self) -> Optimum: ...

    @abstractmethod
    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        """The least mean of f, starting from `near` or the last one. It may stop once it proves the goal.

        The default tolerance is well within that of a search.
        """

    def minimize_in_parts(self, body: Function, tail: Function, share: Q, goal: Q | None) -> Optimum | None:
        """The least mean of a cost that is `tail` on any part of the law with this mass, and `body` on the rest.

        The last multiplier is that of the mass. None if it cannot be posed as one program.
        """
        return None

    def is_unbounded(self, f: Function) -> bool:
        """Whether the mean of f is shown to have no lower bound. False may mean that it could not be told."""
        return False

    def has_runaway_ratio(self, numerator: Function, denominator: Function) -> bool:
        """The same for a ratio of means, as its denominator vanishes."""
        return False

    def escaping(self, direction: int, unaided: bool = False) -> tuple[Q, bool]:
        """A mass that is shown to be able to go to infinity, and whether all of it can go, or only nearly all.

        With `unaided`, no mass may go the other way to make up for it.
        """
        return Q(0), False


class ExactOracle(Oracle):
    exact = True

    def __init__(self, problem: Problem, solver: str) -> None:
        super().__init__(problem, solver)
        self._confine_by_moments()
        self._base = self._solve(problem.program(), ())
        self._interior = False  # every limit in the program can be approached by laws that fit the facts
        for _ in problem.rows:
            multipliers, self._interior = confinement(self._base)
            if multipliers is None or not problem.confine(multipliers):
                break
            self._base = self._solve(problem.program(), self._base.basis)
        self.last, self._base_fell_back = self._base, self.fell_back

    def _confine_by_moments(self) -> None:
        for multipliers in boundary_multipliers(self.problem):
            program = self.problem.program()
            if program.rigorous and program.value(multipliers) >= 0 and program.admits(multipliers):
                if program.value(multipliers) > 0:
                    raise Infeasible(multipliers)
                self.problem.confine(multipliers)
                return

    @cached_property
    def tolerance(self) -> Q:
        program = self._base.program
        if self.problem.shape.loose:
            return _LOOSE_TOLERANCE
        return Q(0) if program.finite and program.exact and self.problem.is_discrete else _SEARCH_TOLERANCE

    def restart(self) -> None:
        super().restart()
        self.last, self.fell_back = self._base, self._base_fell_back

    def any_law(self) -> Optimum:
        return self._optimum(self._base)

    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        if tolerance is None:
            tolerance = _LOOSE_PROGRAM_TOLERANCE if self.problem.shape.loose else TOLERANCE
        with uncollected():
            program = self.problem.program(f)
            solution = self._solve(program, (near and near.solution) or self.last, goal, tolerance, self._warm_start)
            if solution.bound is not None:
                self.last = solution
            return self._optimum(solution)

    def minimize_in_parts(self, body: Function, tail: Function, share: Q, goal: Q | None) -> Optimum | None:
        problem = self.problem
        if not problem.is_plain or problem.is_sparse:
            return None
        program = in_two_parts(problem.program(body), problem.program(tail), len(problem.families), share)
        start = split_basis(self._base, len(problem.families), share)
        transform = with_last_row(problem.scaling.transform)
        is_warm = self.solver == "auto" and WarmStart.applies(program, start)
        warm_start = WarmStart(program, start, transform) if is_warm else None
        solution = self._solve(program, start, goal, TOLERANCE, warm_start, transform)
        return None if solution.gave_up else self._optimum(solution)

    def is_unbounded(self, f: Function) -> bool:
        return self._interior and rays.is_unbounded(self.problem.program(f))

    def has_runaway_ratio(self, numerator: Function, denominator: Function) -> bool:
        if not self._interior or self._base.program.finite:
            return False
        return rays.has_runaway_ratio(*self.problem.programs_on_one_partition(numerator, denominator))

    def escaping(self, direction: int, unaided: bool = False) -> tuple[Q, bool]:
        mirrored = point_of(self.problem.facts, "symmetric") is not None
        if not self._interior or (unaided and mirrored):
            return Q(0), False
        program = self.problem.program(-(X * direction > direction * self.problem.scaling.centre))
        families = self.problem.families
        program = program.with_cells(
            [c if families[c.family].escapes else Cell(c.family, c.span, c.rows) for c in program.cells]
        )
        best = rays.escaping(program, self._base.basis, [direction] if unaided else [-1, 1])
        limits = [column for column, mass in zip(best.basis, best.masses) if mass and column.side and not column.cost]
        if unaided and any(column.side == -direction * RAY and 0 not in column.vector for column in limits):
            return Q(0), False
        return -best.value, program.rational and not limits

    def _solve(
        self,
        program: Program,
        start: Solution | Sequence[Column],
        goal: Q | None = None,
        tolerance: Q = TOLERANCE,
        warm_start: WarmStart | None = None,
        transform: fmpq_mat | None = None,
    ) -> Solution:
        """The transform standardises the rows, if they are not just those of the problem."""
        self.rigorous &= program.rigorous
        if program.sparse:
            program.guided = self.solver != "exact"
            if self.solver == "cvxpy":
                proposal = cvx.propose_sparse(program)
                self.fell_back |= not proposal
                start = proposal or start
            return solve(program, start, goal, tolerance)
        proposer = SOLVERS[self.solver]
        equations = len(program.rhs) - len(program.inequalities)
        if self.solver == "auto" and equations > _MANY_EQUATIONS and (not start or start is self._base):
            proposer = highs.propose
        if proposer is not None:
            transform = self.problem.scaling.transform if transform is None else transform
            proposal = propose(recombined(program, transform), proposer)
            self.fell_back |= not proposal and self.solver != "auto"
            # A proposal is no more than a start, and from a poor one the solver can run off along a tail.
            if proposal and not (solution := solve(program, proposal, goal, tolerance)).gave_up:
                return solution
        if warm_start and program.rational:
            solution = solve(program, start, goal, tolerance, warm_start)
            if not solution.gave_up:
                return solution
        return solve(program, start, goal, tolerance)

    @cached_property
    def _warm_start(self) -> WarmStart | None:
        if self.solver != "auto" or not WarmStart.applies(self._base.program, self._base.basis):
            return None
        return WarmStart(self._base.program, self._base.basis, self.problem.scaling.transform)

    def _part(self, column: Column, mass: Q) -> Part | None:
        """None for a ray, unless its mass stays behind: a far cap then stands for a Pareto tail with none."""
        index = column.family % len(self.problem.families)  # a law in two parts has each family twice
        if abs(column.side) < RAY:
            return Part(index, column.at, mass, column.side)
        family = self.problem.families[index]
        if family.escapes or 0 not in column.vector:
            return None
        return Part(index, family.span.near(self.problem.scaling.scale * _AS_INFINITY)[0], mass * column.vector[0])

    def _optimum(self, solution: Solution) -> Optimum:
        def mixture(found: Solution) -> Mixture:
            return self.problem.mixture([part for atom in found.atoms() if (part := self._part(*atom))])

        def real(below: Q | None = None) -> tuple[Mixture | None, bool]:
            if self.problem.shape.loose and all(self._part(*atom) for atom in solution.atoms()):
                return limit, False  # no law of such a problem is shown, so a real one is not worth more solves
            found, attained = realise(solution, below)
            return None if found is None else limit if found is solution else mixture(found), attained

        limit = mixture(solution)
        return Optimum(solution.value, solution.bound, solution.multipliers, limit, real, solution)


class ConvexOracle(Oracle):
    """Answers in floats through CVXPY, so nothing that it says is proved."""

    exact = False

    def __init__(self, problem: Problem, solver: str, model: CvxpyModel | None = None) -> None:
        import cvxpy as cp

        if solver == "exact":
            raise InputError("convex facts are solved in floats by CVXPY; leave solver as 'auto'")
        super().__init__(problem, solver)
        self._model = model or CvxpyModel(problem)
        self._shares, _, constraints = self._model.formulate()
        self._constraints = list(constraints.values())
        if not cp.Problem(cp.Minimize(0), self._constraints).is_dcp():
            raise InputError("the constraints from convex are not convex by CVXPY's rules (DCP); restate them")
        self._first = self.minimize(ONE)

    @property
    def tolerance(self) -> Q:
        return _CONIC_TOLERANCE

    def any_law(self) -> Optimum:
        return self._first

    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        import cvxpy as cp

        costs = self._model.costs(f)
        size = np.abs(costs).max() or 1.0
        if not np.isfinite(size):
            raise InputError(f"{f!r} overflows a float on the support; rescale it, or narrow the support")
        # Posed anew each time: with the costs as a Parameter, CVXPY's memory grows as the square of the points.
        status = cvx.run(cp.Problem(cp.Minimize(costs / size @ self._shares), self._constraints))
        if status.startswith("infeasible"):
            raise Infeasible([])
        require_optimal(status)
        masses = self._shares.value
        masses = np.where(masses > DUST, masses, 0.0)
        masses /= masses.sum()
        value = exact(float(costs @ masses))
        if goal is not None and abs(to_float(value - goal)) <= _TIE * size:
            value = goal
        parts = [Part(family, x, exact(p)) for (family, x), p in zip(self._model.places, masses) if p]
        law: Mixture = self._model.problem.mixture(parts)
        return Optimum(value, value, [Q(0)], law, lambda *_: (law, True))


def check_solver(solver: object) -> str:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; {nearest(str(solver), SOLVERS)}")
    return solver


def failure_notes(solver: str, failed: bool) -> list[str]:
    return [f"the solver {solver!r} failed on a program, and the exact solver went on without it"] if failed else []

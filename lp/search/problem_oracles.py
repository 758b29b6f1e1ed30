"""The oracles for one risk: the exact one, and one in floats for facts that are stated in CVXPY."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from flint import fmpq_mat

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.boundary import boundary_multipliers
from sharpbounds.lp.formulation.cvxpy_model import CvxpyModel, require_optimal
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.formulation.shapes import point_of
from sharpbounds.lp.formulation.two_parts import in_two_parts, split_basis
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.quantities import Constraint, mean_of
from sharpbounds.lp.language.transport import Moved
from sharpbounds.solvers.algebra.host import uncollected
from sharpbounds.solvers.exact import rays
from sharpbounds.solvers.exact.closure import realise
from sharpbounds.solvers.exact.confinement import confinement
from sharpbounds.solvers.exact.generation import TOLERANCE, solve
from sharpbounds.solvers.floats import cvx, highs
from sharpbounds.solvers.floats.dense import propose, recombined
from sharpbounds.solvers.floats.warm_start import WarmStart
from sharpbounds.solvers.program import RAY, Cell, Column, Infeasible, Program, Solution

from .oracle import SOLVERS, Narrowed, Optimum, Oracle, float_optimum

_SEARCH_TOLERANCE = Q(1, 2**34)  # 6e-11, so that a few of them together stay within the 1e-9 of a sharp answer
_AS_INFINITY = 2**400  # in scales, for the cap of a Pareto tail that should have none
_LOOSE_TOLERANCE = Q(1, 2**11)  # where a shape is imposed at knots, which itself costs more than this
_LOOSE_PROGRAM_TOLERANCE = _LOOSE_TOLERANCE / 2**8  # of each program in such a search
_MANY_EQUATIONS = 60  # from here, HiGHS finds a start faster than exact pivots do


class ProblemOracle(Oracle):
    """The distributions of one risk. Making one raises Infeasible if its problem has none."""

    def __init__(self, problem: Problem, solver: str) -> None:
        super().__init__(problem.span, problem.scaling.centre, problem.scaling.scale, problem.least_size)
        self.problem, self.solver, self.facts = problem, solver, problem.facts
        self.strict_limits = [constraint for constraint in problem.constraints if constraint.strict]
        self.is_discrete, self.is_sparse = problem.is_discrete, problem.is_sparse
        self.has_atoms = self.exact and problem.is_plain
        self.has_origins = self.has_atoms and any(isinstance(family, Moved) for family in problem.families[:1])
        self.rigorous = self.exact  # every bound since the last restart is proved
        self.fell_back = False  # the solver that was asked for failed on some program since the last restart

    def restart(self) -> None:
        """Forget what was solved, so that no answer depends on what was asked before."""
        self.rigorous = self.exact

    def narrowed(self, f: Function, least: Q) -> Narrowed | None:
        old = self.problem
        extra = [*old.extra, Constraint(f, least, None)]
        problem = Problem(old.support, old.facts, old.window, old.widening, old.linked, old.knots, extra)
        try:
            oracle = type(self)(problem, self.solver)
        except Infeasible:
            return None
        row = max(i for i, row in enumerate(problem.rows) if row.function is f)
        return Narrowed(oracle, row, len(problem.confinements) != len(old.confinements))

    @property
    def marks(self) -> list[Q]:
        return self.problem.marks

    def is_rational(self, f: Function) -> bool:
        return self.problem.program(f).rational

    def is_exact(self, f: Function) -> bool:
        program = self.problem.program(f)
        return program.rational and program.exact


class ExactOracle(ProblemOracle):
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
        program, transform = in_two_parts(problem, body, tail, share)
        start = split_basis(self._base, len(problem.families), share)
        is_warm = self.solver == "auto" and WarmStart.applies(program, start)
        warm_start = WarmStart(program, start, transform) if is_warm else None
        solution = self._solve(program, start, goal, TOLERANCE, warm_start, transform)
        return None if solution.gave_up else self._optimum(solution)

    def proved_by(self, f: Function, multipliers: list[Q]) -> Q | None:
        program = self.problem.program(f)
        return program.value(multipliers) if program.rigorous and program.admits(multipliers) else None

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

    def escaped_mean(self, f: Function, optimum: Optimum) -> Q:
        atoms = optimum.solution.atoms() if optimum.solution is not None else []
        far = [(column, mass) for column, mass in atoms if abs(column.side) >= RAY and 0 in column.vector]
        gone = [ray for ray in far if self.problem.families[ray[0].family].escapes]  # the limit has the rest
        total, program = Q(0), self.problem.program(f) if gone else None
        for column, mass in gone:
            limit = program and program.find(column.family, column.at, column.side)
            total += limit.cost * mass * column.vector[0] / limit.vector[0] if limit and 0 in limit.vector else 0
        return total

    def free_tails(self) -> Iterator[tuple[int, Q]]:
        for way in (-1, 1) if self.problem.is_plain else ():
            cells = [cell for cell in self.problem.program().cells if cell.span.end(way) is None]
            if len(cells) == 1 and all(not form.terms and form.poly.degree() < 1 for _, form in cells[0].rows):
                beyond = X * way > (cells[0].span.end(-way) or Q(0)) * way
                if (law := self.minimize(-beyond).realise()[0]) is not None:
                    yield way, mean_of(law, beyond)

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


class ConvexOracle(ProblemOracle):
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
        return float_optimum(costs, self._shares.value, self._model.places, self._model.problem.mixture, goal)

"""The oracle, which minimises a mean over a set of distributions. Every search is a series of such calls."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from flint import fmpq_mat

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.formulation.boundary import boundary_multipliers
from sharpbounds.lp.formulation.cvxpy_model import DUST, CvxpyModel, require_optimal
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.formulation.shapes import point_of
from sharpbounds.lp.formulation.two_parts import in_two_parts, split_basis
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import Constraint, mean_of
from sharpbounds.lp.language.transport import Moved
from sharpbounds.solvers.algebra.host import uncollected
from sharpbounds.solvers.algebra.spans import Span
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
_FLOAT_TOLERANCE = Q(1, 2**25)  # 3e-8: Clarabel cannot be relied on for more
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


class Narrowed(NamedTuple):
    """The distributions that meet one more constraint. They guide a search and give it witnesses, but no proofs."""

    oracle: Oracle
    row: int  # of the new constraint
    is_confined: bool = False  # the constraint ruled out part of the support, so its multiplier may be too small

    def price(self, optimum: Optimum) -> Q:
        """The multiplier of the new constraint, or zero if the oracle gives none."""
        return max(optimum.multipliers[self.row], Q(0)) if self.oracle.exact and optimum.multipliers else Q(0)


class Oracle(ABC):
    """A convex set of distributions of X, and all that a search may know of it.

    A subclass gives the `span` of X, and writes `minimize`, `any_law` and `narrowed`. That is enough for `search` to
    bound any target. The first multiplier of an `Optimum` is that of the total mass, so lowering it by a constant
    proves the bound for a cost that is lower by the same constant.

    Everything else has a safe default. The attributes describe the set. The shortcuts only save time, and the methods
    about infinity matter only where the span has no end.
    """

    exact: ClassVar[bool]  # it solves in rational arithmetic, so its multipliers prove its bounds
    facts: Sequence[Fact] = ()  # a VaR that they state bounds that VaR
    strict_limits: Sequence[Constraint] = ()  # which a witness must not meet exactly
    is_discrete = True  # each witness has finitely many points
    is_sparse = False  # there are many rows, so a solve is slow and may stop at 12 digits
    has_atoms = False  # each optimum has a `solution` whose columns are single values of X
    has_origins = False  # each column also says from which point of a ball's centre its mass came
    can_estimate = False  # a quantile is best found by `estimate`, among all the points of the span

    def __init__(self, span: Span, centre: Q, scale: Q, least_size: Q) -> None:
        """Most of the mass lies within a few scales of the centre. No tolerance is finer than that of `least_size`."""
        self.span, self.centre, self.scale, self.least_size = span, centre, scale, least_size
        self.strict: Mixture | None = None  # a distribution that meets every strict limit, once one is found

    @abstractmethod
    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        """The least mean of f, starting from `near` or the last one. It may stop once it proves the goal.

        The default tolerance is well within that of a search.
        """

    @abstractmethod
    def any_law(self) -> Optimum:
        """An optimum of which only the distribution matters."""

    @abstractmethod
    def narrowed(self, f: Function, least: Q) -> Narrowed | None:
        """The distributions with E f >= least, if there are any."""

    @property
    def tolerance(self) -> Q:
        """How closely a search should close in on its answer, relative to it. Zero if it can reach it."""
        return Q(0) if self.exact else _FLOAT_TOLERANCE

    @property
    def marks(self) -> list[Q]:
        """The values of X at which a bound may jump or bend, in order: the ends, and the thresholds of the facts."""
        return sorted(set(self.span.ends()))

    def is_rational(self, f: Function) -> bool:
        """Whether the program for this cost needs no rounding."""
        return not any(form.terms for _, form in pieces(f, self.span))

    def is_exact(self, f: Function) -> bool:
        """Whether a solve for this cost can end at the very optimum."""
        return self.is_rational(f)

    # Shortcuts. None means that the oracle does not have one, or that it does not apply.

    def estimate(self, f: Function, goal: Q) -> bool | None:
        """Whether floats put the least mean of f clearly above the goal, or clearly below it. It proves nothing."""
        return None

    def decide(self, f: Function, goal: Q) -> Optimum:
        """As `minimize`, but it may also stop once a distribution has a mean below the goal."""
        return self.minimize(f, goal)

    def minimize_in_parts(self, body: Function, tail: Function, share: Q, goal: Q | None) -> Optimum | None:
        """The least mean of a cost that is `tail` on any part of the distribution with this mass, and else `body`.

        The last multiplier is that of the mass. An oracle that has this needs `proved_by` too.
        """
        return None

    def proved_by(self, f: Function, multipliers: list[Q]) -> Q | None:
        """The floor that these multipliers put under the mean of f."""
        return None

    def loss_floors(self, loss: TailLoss, optimum: Optimum | None) -> list[tuple[Q, Q]] | None:
        """Each t that can be the VaR, and the floor that an optimum's multipliers, or none, put under its mean loss."""
        return None

    # Infinity. An answer of False or zero may mean that the oracle could not tell.

    def is_unbounded(self, f: Function) -> bool:
        """Whether the mean of f is shown to have no lower bound."""
        return False

    def has_runaway_ratio(self, numerator: Function, denominator: Function) -> bool:
        """Whether a ratio of means is shown to have no lower bound, as its denominator vanishes."""
        return False

    def escaping(self, direction: int, unaided: bool = False) -> tuple[Q, bool]:
        """A mass that is shown to be able to go to infinity, and whether all of it can go, or only nearly all.

        With `unaided`, no mass may go the other way to make up for it.
        """
        return Q(0), False

    def escaped_mean(self, f: Function, optimum: Optimum) -> Q:
        """What the mass that an optimum has sent to infinity adds to the mean of f."""
        return Q(0)

    def free_tails(self) -> Iterator[tuple[int, Q]]:
        """Each way in which no fact tells far values apart, with a mass that can lie there and move on."""
        return iter(())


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


def float_optimum(
    costs: Floats,
    masses: Floats,
    places: Sequence[tuple[int, Q]],
    mixture: Callable[[list[Part]], Mixture],
    goal: Q | None,
) -> Optimum:
    """Reads the masses that a solver in floats puts at each family and point. A value near the goal is a tie."""
    masses = np.where(masses > DUST, masses, 0.0)
    masses /= masses.sum()
    value = exact(float(costs @ masses))
    if goal is not None and abs(to_float(value - goal)) <= _TIE * (np.abs(costs).max() or 1.0):
        value = goal
    law = mixture([Part(family, x, exact(p)) for (family, x), p in zip(places, masses) if p])
    return Optimum(value, value, [Q(0)], law, lambda *_: (law, True))


def check_solver(solver: object) -> str:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; {nearest(str(solver), SOLVERS)}")
    return solver


def failure_notes(solver: str, failed: bool) -> list[str]:
    words = f"the solver {solver!r} failed on a program, and the exact solver went on without it"
    return [Note(words, Code.FELL_BACK)] if failed else []

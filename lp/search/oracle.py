"""Minimises expectations over the laws of one problem. Every search is a series of such calls."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.posing.mixtures import Mixture, Part
from sharpbounds.lp.posing.problem import Problem
from sharpbounds.solvers.exact.closure import confinement, realise
from sharpbounds.solvers.exact.generation import TOLERANCE, solve
from sharpbounds.solvers.floats import cvx, highs
from sharpbounds.solvers.floats.dense import Proposer, propose, recombined
from sharpbounds.solvers.program import RAY, Column, Program, Solution

# Who proposes a basis. The exact solver then confirms it, or pivots on.
SOLVERS: dict[str, Proposer | None] = {
    "auto": None,
    "exact": None,
    "highs": highs.propose,
    "cvxpy": cvx.propose,
}
_SEARCH_TOLERANCE = Q(1, 2**34)  # 6e-11, so that a few of them together stay within the 1e-9 of a sharp answer
_MANY_ROWS = 60  # from here, HiGHS finds a start faster than exact pivots do


@dataclass
class Optimum:
    value: Q  # approached by laws that fit the facts
    bound: Q | None  # proved by the multipliers; None is minus infinity
    multipliers: list[Q]
    limit: Mixture  # the limit of those laws, less any mass that escapes to infinity
    realise: Callable[[], tuple[Mixture | None, bool]]  # a law that comes close, and whether it attains the value
    solution: Solution | None = None

    def reaches(self, goal: Q, strict: bool = False) -> bool:
        return self.bound is not None and (self.bound > goal if strict else self.bound >= goal)


class Oracle(ABC):
    """The laws of a problem that has some. Making one raises Infeasible if it has none."""

    exact: ClassVar[bool]  # it solves in rational arithmetic, so its optima come with a basis and multipliers

    def __init__(self, problem: Problem, solver: str) -> None:
        self.problem, self.solver = problem, solver
        self.rigorous = self.exact  # every bound since the last restart is proved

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
        self, f: Function, goal: Q | None = None, tolerance: Q = TOLERANCE, near: Optimum | None = None
    ) -> Optimum:
        """The least mean of f, starting from `near` or the last one. It may stop once it proves the goal."""


class ExactOracle(Oracle):
    exact = True

    def __init__(self, problem: Problem, solver: str) -> None:
        super().__init__(problem, solver)
        self._base = self._solve(problem.program(), ())
        for _ in problem.rows:
            multipliers = confinement(self._base)
            if multipliers is None or not problem.confine(multipliers):
                break
            self._base = self._solve(problem.program(), self._base.basis)
        self.last = self._base

    @cached_property
    def tolerance(self) -> Q:
        program = self._base.program
        return Q(0) if program.finite and program.rational and self.problem.in_x else _SEARCH_TOLERANCE

    def restart(self) -> None:
        super().restart()
        self.last = self._base

    def any_law(self) -> Optimum:
        return self._optimum(self._base)

    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q = TOLERANCE, near: Optimum | None = None
    ) -> Optimum:
        program = self.problem.program(f)
        solution = self._solve(program, (near and near.solution) or self.last, goal, tolerance)
        if solution.bound is not None:
            self.last = solution
        return self._optimum(solution)

    def _solve(
        self,
        program: Program,
        start: Solution | Sequence[Column],
        goal: Q | None = None,
        tolerance: Q = TOLERANCE,
    ) -> Solution:
        self.rigorous &= program.rigorous
        proposer = SOLVERS[self.solver]
        if self.solver == "auto" and len(program.rhs) > _MANY_ROWS and (not start or start is self._base):
            proposer = highs.propose
        if proposer is not None:
            start = propose(recombined(program, self.problem.scaling.transform), proposer) or start
        return solve(program, start, goal, tolerance)

    def _optimum(self, solution: Solution) -> Optimum:
        def mixture(found: Solution) -> Mixture:
            parts = [Part(c.family, c.at, mass, c.side) for c, mass in found.atoms() if abs(c.side) < RAY]
            return self.problem.mixture(parts)

        def real() -> tuple[Mixture | None, bool]:
            found, attained = realise(solution)
            return None if found is None else limit if found is solution else mixture(found), attained

        limit = mixture(solution)
        return Optimum(solution.value, solution.bound, solution.multipliers, limit, real, solution)


def check_solver(solver: object) -> str:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; {nearest(str(solver), SOLVERS)}")
    return solver

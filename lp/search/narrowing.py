"""The laws of a problem that meet one more constraint. They guide a search and give it witnesses, but no proofs."""

from __future__ import annotations

from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.quantities import Constraint, mean_of
from sharpbounds.solvers.program import Infeasible

from .oracle import Optimum, Oracle
from .strictness import strict_law

SLIVER = Q(1, 2**46)  # of a law that is past a limit, which takes one that just meets the limit past it too


class Narrowed(NamedTuple):
    oracle: Oracle
    row: int  # of the new constraint

    def price(self, optimum: Optimum) -> Q:
        """The multiplier of the new constraint, or zero if the oracle gives none."""
        return max(optimum.multipliers[self.row], Q(0)) if self.oracle.exact and optimum.multipliers else Q(0)


def narrowed(oracle: Oracle, f: Function, least: Q) -> Narrowed | None:
    """The laws with E f >= least, if there are any."""
    old = oracle.problem
    problem = Problem(
        old.support,
        old.facts,
        old.window,
        old.widening,
        old.linked,
        old.knots,
        [*old.extra, Constraint(f, least, None)],
    )
    row = max(i for i, row in enumerate(problem.rows) if row.function is f)
    try:
        return Narrowed(type(oracle)(problem, oracle.solver), row)
    except Infeasible:
        return None


def floored(oracle: Oracle, cost: Function, optimum: Optimum, floor: Q) -> Optimum:
    """The optimum for the cost, or if there is no least mean, one that stops at the floor."""
    fewer = narrowed(oracle, cost, floor) if optimum.bound is None else None
    return optimum if fewer is None else fewer.oracle.minimize(cost)


def fitting(oracle: Oracle, law: Mixture | None, attained: bool) -> tuple[Mixture | None, bool]:
    """A law that sits on the strict limit of a stated VaR has another VaR, so it would mislead a search."""
    strict = (c for c in oracle.problem.constraints if c.strict and oracle.exact)
    if law is None or not any(mean_of(law, c.function) == c.high for c in strict):
        return law, attained
    other = strict_law(oracle)
    return other and other.blended(law, SLIVER**2), False  # so little that it cannot undo another sliver

"""Witnesses for a search, where the optimum of its program is not one as it stands."""

from __future__ import annotations

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.quantities import mean_of

from .oracle import Optimum, Oracle
from .strictness import strict_law

SLIVER = Q(1, 2**46)  # of a law that is past a limit, which takes one that just meets the limit past it too


def floored(oracle: Oracle, cost: Function, optimum: Optimum, floor: Q) -> Optimum:
    """The optimum for the cost, or if there is no least mean, one that stops at the floor."""
    fewer = oracle.narrowed(cost, floor) if optimum.bound is None else None
    return optimum if fewer is None else fewer.oracle.minimize(cost)


def fitting(oracle: Oracle, law: Mixture | None, attained: bool) -> tuple[Mixture | None, bool]:
    """A law that sits on the strict limit of a stated VaR has another VaR, so it would mislead a search."""
    strict = oracle.strict_limits if oracle.exact else ()
    if law is None or not any(mean_of(law, c.function) == c.high for c in strict):
        return law, attained
    other = strict_law(oracle)
    return other and other.blended(law, SLIVER**2), False  # so little that it cannot undo another sliver

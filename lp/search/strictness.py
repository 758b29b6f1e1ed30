"""Strict constraints, such as the P(X < x) < level of a stated VaR.

Bounds are found as if a law might meet the limit. A law that does is then blended with a little of one that does not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.quantities import Constraint, Quantity, mean_of, value_of

from .oracle import Oracle
from .sides import Found

_SHARES = [Q(1, 2**bits) for bits in (40, 60, 90)]  # the first still shows in a float; the others spare a close tie
_HARMLESS = Q(1, 2**36)  # relative: how far the blend may move the target
_JUST_BELOW = Q(1, 2**40)  # in scales


def strict_law(oracle: Oracle) -> Mixture | None:
    """A law that meets every strict constraint, or None if the facts leave none.

    On an interval, mass that comes arbitrarily close to x from below puts the quantile at x too.
    """
    if oracle.strict is not None:
        return oracle.strict
    law = oracle.any_law().realise()[0]
    tight = list(oracle.strict_limits)
    while law is not None and (tight := _unmet(law, tight)):
        better = _least(oracle, tight)
        if better is None and oracle.span.grid is None:
            gap = oracle.scale * _JUST_BELOW
            tight = [c._replace(function=X < c.function.args[1].value - gap) for c in tight]
            better = _least(oracle, tight)
        law = None if better is None else law.blended(better, Q(1, 2))
    oracle.strict = law
    return law


def _least(oracle: Oracle, tight: list[Constraint]) -> Mixture | None:
    """A law that meets at least one of them strictly."""
    limit = sum((c.high for c in tight if c.high is not None), Q(0))
    law = oracle.minimize(Function("+", (0 * X, *(c.function for c in tight)))).realise(limit)[0]
    return law if law is not None and len(_unmet(law, tight)) < len(tight) else None


def _unmet(law: Mixture, constraints: Sequence[Constraint]) -> list[Constraint]:
    return [c for c in constraints if c.high is not None and mean_of(law, c.function) >= c.high]


def made_strict(found: Found, oracle: Oracle, target: Quantity) -> Found:
    if found.law is None or found.bound is None or not oracle.exact or not _unmet(found.law, oracle.strict_limits):
        return found
    if (strict := strict_law(oracle)) is None:
        return replace(found, law=None, value=None, attained=False, tight=False)
    before = value_of(target, found.law)
    size = max(abs(found.bound), abs(before)) or oracle.scale * _JUST_BELOW
    for share in _SHARES:
        law = strict.blended(found.law, share)
        value = value_of(target, law)
        if abs(value - found.bound) <= abs(before - found.bound) + size * _HARMLESS:
            break
    return replace(found, law=law, value=value, attained=value == found.bound, tight=False)

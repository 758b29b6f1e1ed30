"""Bounds on VaR, by bisection on the bounds of the cdf."""

from __future__ import annotations

from bisect import bisect_left

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import VaR
from sharpbounds.lp.language.quantities import claims_for, value_of
from sharpbounds.lp.language.supports import distinct
from sharpbounds.lp.posing.families import Mirrored

from .cover import middle
from .found import FINEST, Found
from .oracle import Oracle


def quantile_bound(target: VaR, oracle: Oracle, direction: int) -> Found:
    problem, span = oracle.problem, oracle.problem.support.span
    proofs: list[tuple[Q, list[Q]]] = []

    def safe(x: Q) -> bool:
        """Whether x is proved to be a bound. Each x found safe is tighter than those before."""
        (claim,) = claims_for(target, direction, x)
        best = oracle.minimize(claim.function, goal=claim.least + claim.strict * Q(1, 2**80))
        if result := best.reaches(claim.least, claim.strict):
            proofs.append((x, best.multipliers))
        return result

    def witness(x: Q) -> Found | None:
        """The answer, if some law has its VaR at x or further out."""
        law, attained = oracle.minimize(X < x if direction > 0 else X > x).realise()
        if law is None or direction * (value_of(target, law) - x) < 0:
            return None
        bound, multipliers = proofs[-1]
        jumps = all(isinstance(family, Atoms | Mirrored) for family in problem.families)
        # The lower quantile of a law with atoms falls back just as its upper bound is reached.
        return Found(bound, [multipliers], [], law, attained and (direction < 0 or x == bound or not jumps))

    # A bound often sits exactly where a fact or the support has an end, so those are tried first.
    cells = problem.program().cells if problem.in_x else []
    marks = (
        [x for cell in cells for x in cell.span.ends() if cell.span.root_at(x) is None] + span.ends() + span.near(Q(0))
    )
    marks = distinct(sorted(x for x in marks if span.holds(x)))[::direction]
    index = bisect_left(marks, True, key=safe)
    inner, outer = marks[index - 1] if index else None, marks[index] if index < len(marks) else None
    if outer is None and span.end(direction) is None and _escapes(target, oracle, direction):
        return Found(None, unbounded=True)
    step = problem.scaling.scale + abs(problem.scaling.centre - marks[0])
    while inner is None or outer is None:
        if outer is not None and outer == span.end(-direction):
            inner = outer
        elif step > 2**200 * problem.scaling.scale:
            return Found(None)
        else:
            anchor, way = (inner, direction) if outer is None else (outer, -direction)
            assert anchor is not None
            x = span.near(anchor + way * step)[-1 if way > 0 else 0]
            inner, outer = (inner, x) if safe(x) else (x, outer)
            step *= 16
    if found := witness(outer):
        return found
    floor = abs(outer - inner) / 2**60
    while span.grid is not None or abs(outer - inner) > max(abs(outer), floor) * (oracle.tolerance / 32 or FINEST):
        low, high = sorted((inner, outer))
        between = span.between(low, high, strict=True)
        if between is None:
            break
        x = between.near(middle(low, high))[0]
        inner, outer = (inner, x) if safe(x) else (x, outer)
    # A law that only approaches its limit needs a little room to get past the level.
    # Next to zero, room in proportion to the bound is too little.
    nudges = sorted({size / 2**bits for size in (abs(outer), problem.scaling.scale) for bits in (44, 38, 33)} | {Q(0)})
    for x in [outer] if span.grid is not None else [inner - direction * nudge for nudge in nudges]:
        if found := witness(x):
            return found
    return Found(proofs[-1][0], [proofs[-1][1]], [], oracle.minimize(X * -direction).realise()[0])


def _escapes(target: VaR, oracle: Oracle, direction: int) -> bool:
    """Whether enough mass can go to infinity to take the quantile with it."""
    mass, reached = oracle.escaping(direction)
    if direction > 0:
        return mass > 1 - target.level
    return mass > target.level or (reached and mass == target.level)

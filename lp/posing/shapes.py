"""Turns facts about shape into the families of component laws that have it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short
from sharpbounds.lp.language.components import Atoms, Family
from sharpbounds.lp.language.constraints import Constraint
from sharpbounds.lp.language.facts import Fact, Shape, functions_of
from sharpbounds.lp.language.functions import X, may_have_pole, opaques
from sharpbounds.lp.language.piecewise import NoValue, pieces
from sharpbounds.lp.language.supports import Support, families_of
from sharpbounds.solvers.algebra.spans import Listed, Span

from .families import Mirrored, Runs, mirror_half


def shaped(support: Support, span: Span, facts: Sequence[Fact]) -> tuple[list[Family], list[Constraint]]:
    """The families, and the constraints that complete the shape. No family means that no law has it.

    `span` is that of the support, less any end that the facts rule out.

    A unimodal law is a mixture of an atom at the mode and of flat runs that start beside it (Khinchine).
    On a grid, the mode must also be at least as likely as its neighbours.
    """
    mode, centre = point_of(facts, "unimodal"), point_of(facts, "symmetric")
    families = families_of(support)
    if span is not support.span:
        families = [Atoms(part, family.band) for family in families if (part := family.span.meet(span)) is not None]
    if mode is None and centre is None:
        return families, []
    banded = any(family.band is not None for family in families)
    if not all(isinstance(family, Atoms) for family in families) or (banded and centre is not None):
        raise InputError(f"{type(support).__name__} does not take this fact about shape; leave it out")
    if mode is not None and not support.span.holds(mode):
        raise InputError(f"the mode {short(mode)} is not a point of the support {support}; choose one that is")
    if centre is None:
        assert mode is not None
        result: list[Family] = [Atoms(Span(mode, mode, span.grid), f.band) for f in families if f.span.holds(mode)]
        sides = [(span.below(mode, strict=True), -1), (span.above(mode, strict=True), 1)]
        runs = [Runs(side, Atoms(side), direction) for side, direction in sides if side is not None]
        return result + runs, [_no_lower(mode, run.start) for run in runs if span.grid is not None]
    half = mirror_half(span, centre)
    if half is None or mode is None:
        return [] if half is None else [Mirrored(half, centre)], []
    return _symmetric_unimodal(span, half, centre, centre + abs(mode - centre))


def without_poles(support: Support, facts: Sequence[Fact]) -> Span:
    """The span of an interval, less each end at which a fact has no value: a mean of log(X) leaves no mass at 0."""
    span = support.span
    functions = [f for f in functions_of(facts) if may_have_pole(f) and not opaques(f)]
    if span.grid is not None or span.single or not functions or not isinstance(families_of(support)[0], Atoms):
        return span
    for end in support.span.ends():
        try:
            for f in functions:
                pieces(f, Span(end, end))
        except NoValue:
            span = replace(span, open_low=True) if end == span.low else replace(span, open_high=True)
    return span


def _symmetric_unimodal(span: Span, half: Span, centre: Q, edge: Q) -> tuple[list[Family], list[Constraint]]:
    """A mode and its mirror image make the law flat between them, out to `edge`."""
    if isinstance(span.grid, Listed):  # a point with no mirror image has no mass, so every run ends before it
        gaps = [abs(x - centre) for x in span.points() if not span.holds(2 * centre - x)]
        inner = half.below(centre + min(gaps), strict=True) if gaps else half
        if inner is None:
            return [], []
        half = inner
    if not half.holds(edge):
        return [], []
    beside = half.above(centre, strict=True)
    ends = beside and beside.above(edge)
    families: list[Family] = [Runs(ends, Mirrored(beside, centre), 1)] if beside and ends else []
    if not half.holds(centre) or (span.grid is None and edge != centre):
        return families, []
    families.append(Atoms(Span(centre, centre, span.grid)))
    if span.grid is None or beside is None or beside.low is None:
        return families, []
    level = _no_lower(centre, beside.low)
    return families, [level if edge == centre else level._replace(high=Q(0))]


def _no_lower(point: Q, neighbour: Q) -> Constraint:
    return Constraint((X == point) - (X == neighbour), Q(0), None)


def point_of(facts: Sequence[Fact], kind: str) -> Q | None:
    points = [fact.point for fact in facts if isinstance(fact, Shape) and fact.kind == kind]
    if any(point != points[0] for point in points):
        raise InputError(f"{kind} is stated with two different points; keep one")
    return points[0] if points else None

"""Turns facts about shape into the families of component laws that have it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short
from sharpbounds.lp.language.beliefs import FallingTail, ModeRange, ParetoTail
from sharpbounds.lp.language.components import Atoms, Family
from sharpbounds.lp.language.facts import Belief, Convex, Fact, Shape, functions_of
from sharpbounds.lp.language.functions import X, may_have_pole, opaques
from sharpbounds.lp.language.piecewise import NoValue, pieces
from sharpbounds.lp.language.quantities import Constraint
from sharpbounds.lp.language.supports import Support, families_of, own_constraints
from sharpbounds.lp.language.transport import WassersteinBall
from sharpbounds.solvers.algebra.spans import Listed, Span

from .families import Mirrored, Runs, mirror_half
from .knots import Knots, ratio_for
from .pareto import CappedPareto, is_too_heavy

_UNCAPPED = 2**800  # times its start: a Pareto law capped no lower stands for one with no cap, and still fits a float


@dataclass
class Shaped:
    """The families of a problem, and the constraints that go with them. No family means that no law has the shape."""

    families: list[Family]
    own: list[Constraint]  # those of the support
    rows: list[Constraint] = field(default_factory=list)  # those that complete the shape
    loose: list[Fact] = field(default_factory=list)  # facts that are imposed at knots only
    index: Q | None = None  # of a Pareto tail whose cap is only far out, where it should have none
    notes: list[str] = field(default_factory=list)  # on what the shape implies that a user may not expect


def shaped(
    support: Support, span: Span, facts: Sequence[Fact], stated: Sequence[Constraint], marks: Callable[[], list[Q]]
) -> Shaped:
    """`span` is that of the support, less any end that the facts rule out. `marks` gives amounts that should be knots.

    `stated` are the constraints of the facts. A Pareto tail that would make one of them infinite can have no mass.
    """
    starts = {fact: _tail_start(span, fact) for fact in facts if isinstance(fact, ParetoTail)}
    emptied = {tail: x for tail, x in starts.items() if x is not None and is_too_heavy(tail, span.above(x), stated)}
    result = _shaped(support, span, [fact for fact in facts if fact not in emptied] if emptied else facts, marks)
    for tail, start in emptied.items():
        result.rows.append(Constraint(X > start, None, Q(0)))
        result.notes.append(
            f"no law has mass above {short(start)}: under {tail!r}, any would make a stated moment infinite"
        )
    return result


def _shaped(support: Support, span: Span, facts: Sequence[Fact], marks: Callable[[], list[Q]]) -> Shaped:
    """A law of some shape is a mixture of the simplest laws that have it.

    Where several shapes are stated, one gives those components, and the others that it does not imply become rows.
    """
    families = families_of(support)
    if span is not support.span:
        families = [Atoms(part, family.band) for family in families if (part := family.span.meet(span)) is not None]
    beliefs: list[Fact] = [fact for fact in facts if isinstance(fact, Belief)]
    ball = next((fact for fact in facts if isinstance(fact, WassersteinBall)), None)
    if not beliefs and ball is None:
        return Shaped(families, own_constraints(support))
    if not all(isinstance(family, Atoms) for family in families):
        raise InputError(f"{type(support).__name__} does not take this fact about shape; leave it out")
    mode = point_of(facts, "unimodal")
    if mode is not None and not support.span.holds(mode):
        raise InputError(f"the mode {short(mode)} is not a point of the support {support}; choose one that is")
    if mode is not None and ball is None and span.grid is None and all(_is_mode(fact) for fact in beliefs):
        # Only an atom at the mode can lie on the edge of a band, so the bands keep their own rows.
        atoms: list[Family] = [Atoms(Span(mode, mode), family.band) for family in families if family.span.holds(mode)]
        return Shaped([*atoms, *_flanks(span, mode, mode)], own_constraints(support))

    result = Shaped([Atoms(span)], own_constraints(support, flat=True))
    if ball is not None:
        result.families, result.rows, left = ball.families(span), ball.transport(span), beliefs
    elif any(isinstance(fact, Convex) for fact in facts) and not all(isinstance(fact, Shape) for fact in beliefs):
        left = beliefs  # CVXPY needs a mass for each point
    else:
        left = _components(result, span, beliefs)
    if left:
        knots = Knots(span, marks())
        for fact in left:
            before = knots.thinned
            result.rows += _as_rows(fact, span, knots)
            result.loose += [fact] if knots.thinned > before else []
    return result


def _is_mode(fact: Fact) -> bool:
    return isinstance(fact, Shape) and fact.kind == "unimodal"


def _components(result: Shaped, span: Span, beliefs: Sequence[Fact]) -> list[Fact]:
    """Sets the families by the strongest of the beliefs, and returns what they leave unsaid."""
    mode, centre = point_of(beliefs, "unimodal"), point_of(beliefs, "symmetric")
    if centre is not None:
        half = mirror_half(span, centre)
        if half is None or mode is None:
            result.families = [] if half is None else [Mirrored(half, centre)]
        else:
            result.families, result.rows = _symmetric_unimodal(span, half, centre, centre + abs(mode - centre))
        return [fact for fact in beliefs if not isinstance(fact, Shape)]
    tails = [fact for fact in beliefs if isinstance(fact, ParetoTail) and fact.least and _tail_start(span, fact)]
    if tails:
        return _pareto(result, span, min(tails, key=lambda tail: (tail.beyond, -tail.least)), beliefs)
    return _monotone(result, span, beliefs)


def _tail_start(span: Span, tail: ParetoTail) -> Q | None:
    """The first point of the support from which the belief holds, if any lies beyond it."""
    part = span.above(tail.beyond)
    return None if part is None or part.single else part.low


def _pareto(result: Shaped, span: Span, tail: ParetoTail, beliefs: Sequence[Fact]) -> list[Fact]:
    start = _tail_start(span, tail)
    assert start is not None
    body, whole = span.below(start), span.above(start, strict=True)
    assert whole is not None
    caps: Span | None = whole
    if tail.least == tail.most:
        caps = whole.above(start * _UNCAPPED if whole.high is None else whole.high)
        result.index = tail.least if whole.high is None else None
    result.families = [Atoms(body)] if body else []
    result.families += [CappedPareto(caps, whole, start, tail.least)] if caps else []
    left = [fact for fact in beliefs if fact != tail]
    return left if tail.most in (None, tail.least) else [*left, _UpperIndex(tail)]


class _UpperIndex(ParetoTail):
    """A Pareto tail whose lower limit the components have."""

    def __init__(self, tail: ParetoTail) -> None:
        super().__init__(tail.beyond, (tail.least, tail.most))


def _monotone(result: Shaped, span: Span, beliefs: Sequence[Fact]) -> list[Fact]:
    """A monotone density is a mixture of flat runs (Khinchine), and a convex one of runs of those."""
    mode, falling = point_of(beliefs, "unimodal"), [fact for fact in beliefs if isinstance(fact, FallingTail)]
    modes = next((fact for fact in beliefs if isinstance(fact, ModeRange)), None)
    if modes is not None:
        low: Q | None
        low, high = (modes.low, modes.high) if modes.anchor is None else (modes.anchor, modes.anchor)
        free, settled = span.between(modes.low, modes.high), modes.high
    elif mode is not None:
        low = high = settled = mode
        free = span.between(mode, mode)
    elif falling:
        low, high = None, min(fact.beyond for fact in falling)
        free, settled = span.below(high), high
    else:
        return list(beliefs)
    implied = [fact for fact in falling if fact.beyond >= settled]
    knee = min((fact.beyond for fact in implied if fact.is_convex), default=None)
    result.families = [*([Atoms(free)] if free else []), *_flanks(span, low, high, knee)]
    if span.grid is not None and mode is not None:  # the mode must also be at least as likely as its neighbours
        sides = [(span.below(mode, strict=True), -1), (span.above(mode, strict=True), 0)]
        result.rows = [_no_lower(mode, side.ends()[end]) for side, end in sides if side is not None]
    return [fact for fact in beliefs if isinstance(fact, FallingTail | ParetoTail) and fact not in implied]


def _flanks(span: Span, low: Q | None, high: Q, knee: Q | None = None) -> list[Family]:
    """Densities that rise up to low, and that fall above high, convexly so above the knee."""
    left, right = None if low is None else span.below(low, strict=True), span.above(high, strict=True)
    families: list[Family] = [] if left is None else [Runs(left, Atoms(left), -1)]
    if right is None:
        return families
    if right.grid is None and right.low is not None:
        right = replace(right, open_low=True)  # a density has no atom at the start of the support
    if knee is None or (convex := right.above(knee, strict=True)) is None:
        return [*families, Runs(right, Atoms(right), 1)]
    flat_ends = [right.below(knee), None if right.high is None else right.above(right.high)]
    families += [Runs(ends, Atoms(right), 1) for ends in flat_ends if ends is not None]
    return [*families, Runs(convex, Runs(convex, Atoms(right), 1), 1)]


def _as_rows(fact: Fact, span: Span, knots: Knots) -> list[Constraint]:
    if isinstance(fact, FallingTail):
        return knots.monotone(span.above(fact.beyond, strict=True), 1, fact.is_convex)
    if isinstance(fact, ParetoTail):
        if (start := _tail_start(span, fact)) is None:
            return []
        rows = [] if fact.most is None else knots.pareto(start, fact.most, 1, ratio_for(fact.least, fact.most))
        return rows + (knots.pareto(start, fact.least, -1) if fact.least and not isinstance(fact, _UpperIndex) else [])
    if isinstance(fact, Shape) and fact.kind == "symmetric":
        return knots.symmetric(fact.point)
    assert isinstance(fact, Shape | ModeRange)
    low, high = (fact.point, fact.point) if isinstance(fact, Shape) else (fact.low, fact.high)
    return knots.monotone(span.below(low), -1) + knots.monotone(span.above(high), 1)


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

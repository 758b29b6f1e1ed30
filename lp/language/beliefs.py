"""Beliefs about the shape of a law beyond a point, and about where its mode lies."""

from __future__ import annotations

from collections.abc import Sequence

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, exact, limits_words, short, stated_figure, text
from sharpbounds.solvers.algebra.spans import Span

from .facts import Belief, Fact, Shape, Window, as_range
from .quantities import Range

MAX_INDEX = 50  # of a Pareto tail; far short of this it is no longer a heavy one


class FallingTail(Belief):
    """Above a point the density falls, and may be convex too."""

    _keywords = ("beyond",)
    _checked_as = ""

    def __init__(self, beyond: Q, is_convex: bool) -> None:
        self.beyond, self.is_convex = beyond, is_convex

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (self.beyond, self.beyond)}

    def _restated(self, name: str, limits: Range) -> Fact:
        return FallingTail(_start(limits), self.is_convex)

    def _in_words(self) -> str:
        slowing = ", and the fall slows" * self.is_convex
        return f"Above {stated_figure(self.beyond)}, larger amounts are ever less likely{slowing}."

    def __repr__(self) -> str:
        return f"{'convex_tail' if self.is_convex else 'decreasing'}({text(self.beyond)})"


class ParetoTail(Belief):
    """Above a point, x**least P(X > x) falls and x**most P(X > x) rises. `most` is None for no limit."""

    _keywords = ("index", "beyond")

    def __init__(self, beyond: Q, index: Range) -> None:
        least, most = index
        if beyond <= 0:
            raise InputError(
                f"a Pareto tail must start above 0, but beyond is {short(beyond)}; "
                "choose the amount from which the large claims look like a power law"
            )
        if least is None or not 0 <= least <= MAX_INDEX or (most is not None and not 0 < most <= MAX_INDEX):
            raise InputError(
                f"the Pareto index must lie between 0 and {MAX_INDEX}; write (1.2, inf) for no upper limit"
            )
        self.beyond, self.least, self.most = beyond, least, most

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (self.least, self.most)}

    def _restated(self, name: str, limits: Range) -> Fact:
        if name == "beyond":
            return ParetoTail(_start(limits), (self.least, self.most))
        return ParetoTail(self.beyond, limits)

    def _in_words(self) -> str:
        tail, least = f"Above {stated_figure(self.beyond)}, the tail is", stated_figure(self.least)
        if self.least == self.most:
            return f"{tail} Pareto with index {least}."
        lighter = "" if self.most is None else f", and no lighter than one of index {stated_figure(self.most)}"
        return f"{tail} at every point no heavier than a Pareto tail of index {least}{lighter}."

    def _unit(self, name: str, scale: Q, span: Span) -> Q | None:
        return self.most or self.least or Q(1)

    def __repr__(self) -> str:
        index = text(self.least) if self.least == self.most else f"({text(self.least)}, {text(self.most)})"
        return f"pareto_tail({text(self.beyond)}, {index})"


class ModeRange(Belief):
    """The mode is somewhere from low to high. These laws are not a convex set, so the range is searched.

    With an `anchor` at one of its ends, it stands for the laws that are no lower inside the range than just beyond its
    other end. Each law is of that kind for one of the two anchors.
    """

    _keywords = ("mode",)

    def __init__(self, low: Q, high: Q, anchor: Q | None = None) -> None:
        self.low, self.high, self.anchor = low, high, anchor

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (self.low, self.high)}

    def _restated(self, name: str, limits: Range) -> Fact:
        return _unimodal(limits)

    def _check(self, span: Span) -> None:
        if span.between(self.low, self.high) is None:
            raise InputError(f"{self!r}: the support has no point in that range; widen one of them")

    def _in_words(self) -> str:
        return f"The law has one peak, somewhere {limits_words((self.low, self.high))}."

    def __repr__(self) -> str:
        return f"unimodal(({text(self.low)}, {text(self.high)}))"


def modes_of(facts: Sequence[Fact], span: Span) -> Window | None:
    """The range of modes that must be searched, between points of the support, if there is one."""
    ranges = [fact for fact in facts if isinstance(fact, ModeRange)]
    if not ranges:
        return None
    if len(set(ranges)) > 1 or any(isinstance(fact, Shape) and fact.kind == "unimodal" for fact in facts):
        raise InputError("unimodal is stated with two different modes or ranges; keep one")
    ranges[0]._check(span)
    inside = span.between(ranges[0].low, ranges[0].high)
    assert inside is not None
    return inside.ends()[0], inside.ends()[-1]


def with_modes(facts: Sequence[Fact], span: Span, low: Q, high: Q, anchor: Q) -> list[Fact]:
    """The facts for one part of the range of modes. With no point inside it, the mode is the anchor itself."""
    is_open = span.between(low, high, strict=True) is not None
    part = ModeRange(low, high, anchor) if is_open else Shape("unimodal", anchor)
    return [part if isinstance(fact, ModeRange) else fact for fact in facts]


def unimodal(mode: Number | tuple[Number, Number]) -> Fact:
    """The density, or the mass on a lattice, rises up to the mode and falls after it.

    On an interval the mode itself may hold an atom. A pair (low, high) says that the mode is somewhere in that range.

    >>> risk = sb.Risk(sb.Interval(0, 10), E(X) == 2, sb.unimodal(0))
    >>> round(risk.bounds(P(X >= 3)).upper, 6)
    0.333333
    """
    return _unimodal(as_range(mode, "the mode"))


def _start(limits: Range) -> Q:
    if limits[0] is None or limits[0] != limits[1]:
        raise InputError("a tail starts at one number, not a range")
    return limits[0]


def _unimodal(limits: Range) -> Fact:
    low, high = limits
    if low is None or high is None:
        raise InputError("a range for the mode needs two finite ends")
    return Shape("unimodal", low) if low == high else ModeRange(low, high)


def decreasing(beyond: Number) -> Fact:
    """Above this point the density, or the mass on a lattice, falls. Nothing is said of the rest.

    >>> sb.Risk(sb.Interval(0, 100), P(X > 20) == 0.1, sb.decreasing(20)).bounds(P(X > 60)).upper
    0.05
    """
    return FallingTail(exact(beyond, "the point beyond which the density falls"), is_convex=False)


def convex_tail(beyond: Number) -> Fact:
    """Above this point the density, or the mass on a lattice, falls and is convex.

    >>> risk = sb.Risk(sb.Interval(0, math.inf), E(X) == 1, sb.convex_tail(0))
    >>> round(risk.bounds(P(X > 3)).upper, 6)
    0.148148
    """
    return FallingTail(exact(beyond, "the point beyond which the density is convex"), is_convex=True)


def pareto_tail(beyond: Number, index: Number | tuple[Number, Number]) -> Fact:
    """Above this point the local Pareto index, x times the hazard, is `index`, or lies in a range (low, high).

    A lower limit says that the tail is no heavier than that Pareto law's, and `high` may be infinite.

    >>> risk = sb.Risk(sb.Interval(0, math.inf), P(X > 10) == 0.05, sb.pareto_tail(10, (2, math.inf)))
    >>> round(risk.bounds(sb.stop_loss(20)).upper, 9)
    0.25
    """
    return ParetoTail(exact(beyond, "the start of the Pareto tail"), as_range(index, "the Pareto index"))

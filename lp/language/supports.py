"""The values that a risk can take, and what the engine needs of a support.

As in `quantities`, a subclass fills in the hooks, and other code calls the functions that follow the class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_LATTICE, MAX_MAGNITUDE
from sharpbounds.lp.base.numbers import Number, Q, exact, exact_or_infinite, listed, positive, short, text
from sharpbounds.solvers.algebra.rationals import distinct
from sharpbounds.solvers.algebra.spans import Even, Listed, Span

from .components import Atoms, Family
from .functions import Function
from .laws import Law
from .quantities import Constraint, Range, Within


class Figure(NamedTuple):
    """A number that a support states: the count or the mean of a band."""

    limits: Range
    unit: Q  # a change that is large for it
    band: Within | None  # None if the band is empty
    is_count: bool


class Grouped(ABC):
    """A support or a fact that comes from a table of bands, so that a conflict can be traced to some of them."""

    @abstractmethod
    def named_bands(self) -> list[tuple[str, Span]]:
        """The name and the amounts of each band."""

    @abstractmethod
    def keeping(self, kept: Sequence[int]) -> Self:
        """The same support or fact, less all that it says of the bands at other positions."""


class Support(ABC):
    """A set of component laws."""

    span: Span  # of X
    outer = False  # its constraints hold for more laws than it stands for

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Exact text, or lists of it, from which the constructor makes the same support."""

    def _families(self) -> list[Family]:
        return [Atoms(self.span)]

    def _constraints(self) -> list[Constraint]:
        """What the support itself says of the law."""
        return []

    def _flat_constraints(self) -> list[Constraint]:
        """The same with no reference to bands, for laws made of other components than its own."""
        return self._constraints()

    def _law(self, components: Sequence[tuple[Q, Q]]) -> Law | None:
        """The law with these parameters and masses, if the components are of the support's own kind."""
        return None

    def _figures(self) -> Mapping[str, Figure]:
        """The numbers in it that can be varied or dropped, by name."""
        return {}

    def _with_figures(self, changes: Mapping[str, Range | None]) -> Support:
        return self

    def _figures_under(self, mean: Callable[[Function], float]) -> tuple[dict[str, float], list[str]]:
        return {}, []

    def _remarks(self, lower: float, upper: float) -> list[str]:
        """Advice to print beside these bounds."""
        return []

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments().values())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Support) and type(self) is type(other) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(repr(self))


def description_of(support: Support) -> dict[str, Any]:
    """The support as a certificate states it."""
    return {"kind": type(support).__name__, **support._arguments()}


def support_kind(name: str) -> type[Support]:
    return {kind.__name__: kind for kind in Support.__subclasses__()}[name]


def families_of(support: Support) -> list[Family]:
    return support._families()


def own_constraints(support: Support, flat: bool = False) -> list[Constraint]:
    return support._flat_constraints() if flat else support._constraints()


def own_law(support: Support, components: Sequence[tuple[Q, Q]]) -> Law | None:
    return support._law(components)


def figures_of(support: Support) -> Mapping[str, Figure]:
    return support._figures()


def with_figures(support: Support, changes: Mapping[str, Range | None]) -> Support:
    """The support with other limits for some of its figures. None makes one unknown."""
    return support._with_figures(changes)


def figures_under(support: Support, mean: Callable[[Function], float]) -> tuple[dict[str, float], list[str]]:
    """The value of each figure under a law that has these means, and notes on how it was found."""
    return support._figures_under(mean)


def remarks_on(support: Support, lower: float, upper: float) -> list[str]:
    return support._remarks(lower, upper)


class Lattice(Support):
    """The points start, start + step, ..., stop. Both ends are in, and either may be infinite.

    With no finite end, the points are the multiples of the step.

    >>> sb.Risk(sb.Lattice(0, 1, 0.1), E(X) == 0.3).bounds(P(X == 0.3)).upper
    1.0
    """

    def __init__(self, start: Number, stop: Number, step: Number = 1) -> None:
        low, high = ends(start, stop)
        size = positive(step, "the step")
        if not Q(1, MAX_MAGNITUDE) <= size <= MAX_MAGNITUDE:
            raise InputError("the step must lie between 1e-100 and 1e100; change the unit")
        self._grid = Even(next((x for x in (low, high) if x is not None), Q(0)), size)
        if low is not None and high is not None:
            if (high - low) / size >= MAX_LATTICE:
                raise InputError("a lattice may have at most 1e36 points; use a larger step, or an Interval")
            if (below := self._grid.point(self._grid.floor(high))) != high:
                raise InputError(
                    f"steps of {text(size)} from {text(low)} miss the stop {text(high)}; "
                    f"stop at {text(below)} or {text(below + size)}, or change the step"
                )
        self.span = Span(low, high, self._grid)

    def _arguments(self) -> dict[str, Any]:
        return {"start": text(self.span.low, -1), "stop": text(self.span.high), "step": text(self._grid.step)}

    def __str__(self) -> str:
        steps = "" if self._grid.step == 1 else f" in steps of {short(self._grid.step)}"
        return f"{short(self.span.low, -1)}..{short(self.span.high)}{steps}"


class Points(Support):
    """Any finite set of values.

    >>> sb.Risk(sb.Points([0, 1, 50]), E(X) == 2).bounds(P(X == 50)).upper
    0.04
    """

    def __init__(self, values: Iterable[Number]) -> None:
        points = distinct(sorted(exact(x, "each point") for x in listed(values, "the points")))
        if not points:
            raise InputError("the support is empty; give at least one point")
        self._values = points
        self.span = Span(*ends(points[0], points[-1]), Listed(points))

    def _arguments(self) -> dict[str, Any]:
        return {"values": [text(x) for x in self._values]}

    def __repr__(self) -> str:
        return f"Points([{', '.join(self._arguments()['values'])}])"

    def __str__(self) -> str:
        if len(self._values) <= 6:
            return "{" + ", ".join(map(short, self._values)) + "}"
        return f"{len(self._values):,} points from {short(self.span.low)} to {short(self.span.high)}"


class Interval(Support):
    """Every number from low to high. Finite ends are in, and either end may be infinite.

    >>> sb.Risk(sb.Interval(0, math.inf), E(X) == 2).bounds(P(X >= 10)).upper
    0.2
    """

    def __init__(self, low: Number, high: Number) -> None:
        self.span = Span(*ends(low, high))

    def _arguments(self) -> dict[str, Any]:
        return {"low": text(self.span.low, -1), "high": text(self.span.high)}

    def __str__(self) -> str:
        left, right = "(" if self.span.low is None else "[", ")" if self.span.high is None else "]"
        return f"{left}{short(self.span.low, -1)}, {short(self.span.high)}{right}"


def ends(first: Any, last: Any) -> tuple[Q | None, Q | None]:
    low = exact_or_infinite(first, -1, "the lower end of the support")
    high = exact_or_infinite(last, 1, "the upper end of the support")
    if low is not None and high is not None and low > high:
        raise InputError(f"the support is reversed: {short(low)} is above {short(high)}; put the lower end first")
    if any(x is not None and abs(x) > MAX_MAGNITUDE for x in (low, high)):
        raise InputError("an end of the support is beyond 1e100; change the unit, or use inf")
    return low, high

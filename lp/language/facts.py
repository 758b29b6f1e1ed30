"""What is known of a risk, and what the engine needs of a fact.

As in `quantities`, a subclass fills in the hooks, and other code calls the functions that follow the class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NoReturn

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, brief, exact, exact_or_infinite, short, stated_figure, text
from sharpbounds.solvers.algebra.spans import Span

from .functions import Function
from .quantities import Constraint, Quantity, Range, constraints_within, functions_in, is_call

Window = tuple[Q, Q]  # a range for the mean
Key = tuple[int, str]  # a fact's position, and the name of one of its statements


class Incomplete(InputError):
    """A fact is defined through another, which is not stated."""


class Fact(ABC):
    """One or more named statements, each of which can be changed or dropped alone."""

    _keywords: tuple[str, ...] = ()  # for `what_if`: that of its first statement, then others that `_restated` takes
    _checked_as: str | None = None  # what `check` shows as stated, if it does not compare a value with the number

    @abstractmethod
    def _statements(self) -> dict[str, Range | None]:
        """The name of each statement, with the numbers in it that can be varied."""

    def _constraints(self, window: Window | None) -> list[Constraint]:
        """Constraints that hold for each law that fits the fact and has its mean in the window."""
        return []

    def _window(self) -> Window | None:
        """The range of the mean, if the fact is linear only once the mean is fixed."""
        return None

    def _restated(self, name: str, limits: Range) -> Fact:
        raise InputError(f"{name} has no number to vary")

    def _without(self, name: str) -> Fact | None:
        """The fact less one statement, and less any that are defined through it."""
        return None

    def _quantity(self, name: str) -> tuple[Quantity, Callable[[float], float]] | None:
        """A target, and the increasing function of it that the statement is about."""
        return None

    def _describe(self, name: str) -> str:
        return name

    def _in_words(self) -> str:
        """A sentence for a reader who did not write the fact."""
        return f"It holds that {self!r}."

    def _unit(self, name: str, scale: Q, span: Span) -> Q | None:
        """A change that is large for the number, where X spreads over `scale`. None if it cannot move a little."""
        return max((abs(x) for x in self._statements()[name] or () if x), default=Q(1))

    def _functions(self) -> list[Function]:
        """The user's functions of X that it is made of."""
        return []

    def _beside(self, facts: Sequence[Fact]) -> Fact:
        """The fact as it must be posed in the company of these. Raises Incomplete if it needs one that is not there."""
        return self

    def _check(self, span: Span) -> None:  # noqa: B027
        """Raises InputError if the fact makes no sense on this support."""

    def _written(self) -> list[str]:
        """Text for a certificate, which reads back as the same rows."""
        return [repr(self)]

    def _notes(self, span: Span) -> list[str]:
        """What the reader of an answer on this support should know of the fact."""
        return []

    def _identity(self) -> object:
        """What equal facts share, for one whose repr leaves something out."""
        return repr(self)

    def __bool__(self) -> NoReturn:
        raise InputError(
            f"the fact {self!r} has no truth value. Write a range as E(X).between(1, 2), not 1 <= E(X) <= 2, "
            "and pass several facts one by one"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fact) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(repr(self))


def statements_of(fact: Fact) -> dict[str, Range | None]:
    return fact._statements()


def keywords_of(fact: Fact) -> dict[str, str]:
    """The name that `restated` takes for each keyword."""
    return dict(zip(fact._keywords, [next(iter(fact._statements())), *fact._keywords[1:]]))


def checked_as(fact: Fact) -> str | None:
    return fact._checked_as


def in_words(fact: Fact) -> str:
    return fact._in_words()


def unit_at(facts: Sequence[Fact], key: Key, scale: Q, span: Span) -> Q | None:
    return facts[key[0]]._unit(key[1], scale, span)


def constraints_of(facts: Sequence[Fact], window: Window | None = None) -> list[Constraint]:
    return [constraint for fact in resolved(facts) for constraint in fact._constraints(window)]


def functions_of(facts: Sequence[Fact]) -> list[Function]:
    return [f for fact in facts for f in fact._functions()]


def resolved(facts: Sequence[Fact]) -> list[Fact]:
    return [fact._beside(facts) for fact in facts]


def check_facts(facts: Sequence[Fact], span: Span) -> None:
    for fact in facts:
        fact._check(span)


def written(facts: Sequence[Fact]) -> list[str]:
    return [words for fact in facts for words in fact._written()]


def notes_on(facts: Sequence[Fact], span: Span) -> list[str]:
    return list(dict.fromkeys(note for fact in facts for note in fact._notes(span)))


def window_of(facts: Sequence[Fact]) -> Window | None:
    """The range of means that must be searched, if there is one. It is reversed if the facts conflict."""
    windows = [window for fact in facts if (window := fact._window()) is not None]
    return (max(low for low, _ in windows), min(high for _, high in windows)) if windows else None


def keys_of(facts: Sequence[Fact]) -> list[Key]:
    return [(i, name) for i, fact in enumerate(facts) for name in fact._statements()]


def keeping(facts: Sequence[Fact], kept: Sequence[Key]) -> list[Fact]:
    """The facts less every other statement, and less those that are defined through one."""
    result = []
    for i, whole in enumerate(facts):
        fact: Fact | None = whole
        for name in whole._statements():
            if fact is not None and (i, name) not in kept and name in fact._statements():
                fact = fact._without(name)
        if fact is not None:
            result.append(fact)
    return [fact for fact in result if _is_complete(fact, result)]


def _is_complete(fact: Fact, facts: Sequence[Fact]) -> bool:
    try:
        fact._beside(facts)
    except Incomplete:
        return False
    return True


def labels_of(facts: Sequence[Fact]) -> dict[str, Key]:
    """A distinct name for each statement."""
    labels: dict[str, Key] = {}
    for index, name in keys_of(facts):
        labels[f"{name} (fact {index + 1})" if name in labels else name] = index, name
    return labels


def limits_at(facts: Sequence[Fact], key: Key) -> Range | None:
    return facts[key[0]]._statements()[key[1]]


def quantity_at(facts: Sequence[Fact], key: Key) -> tuple[Quantity, Callable[[float], float]] | None:
    return facts[key[0]]._quantity(key[1])


def described(facts: Sequence[Fact], key: Key) -> str:
    return facts[key[0]]._describe(key[1])


def restated(facts: Sequence[Fact], key: Key, limits: Range) -> list[Fact]:
    """The facts, with other numbers in one statement."""
    index, name = key
    return [*facts[:index], facts[index]._restated(name, limits), *facts[index + 1 :]]


class Statement(Fact):
    """An expectation, plain or conditional, that lies within limits."""

    def __init__(self, target: Quantity, limits: Range) -> None:
        if limits == (None, None):
            raise InputError(f"a range for {target!r} needs at least one finite end")
        self.target, self.limits = target, limits
        self._rows = self._posed()

    def _posed(self) -> list[Constraint]:
        return constraints_within(self.target, self.limits)

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): self.limits}

    def _constraints(self, window: Window | None) -> list[Constraint]:
        return self._rows

    def _restated(self, name: str, limits: Range) -> Fact:
        changed = copy(self)  # a subclass keeps its level
        Statement.__init__(changed, self.target, limits)
        return changed

    def _quantity(self, name: str) -> tuple[Quantity, Callable[[float], float]]:
        return self.target, float

    def _functions(self) -> list[Function]:
        return functions_in(self.target)

    def __repr__(self) -> str:
        low, high = self.limits
        if low is None or high is None or low == high:
            relation = "<=" if low is None else ">=" if high is None else "=="
            return f"{self.target!r} {relation} {text(high if low is None else low)}"
        words = repr(self.target) if is_call(self.target) else f"({self.target!r})"
        return f"{words}.between({text(low)}, {text(high)})"


class Belief(Fact):
    """A statement about shape, which no confidence covers. By default its number is an amount."""

    def _unit(self, name: str, scale: Q, span: Span) -> Q | None:
        return scale if span.grid is None else None  # on a lattice it moves only in whole steps


class Shape(Belief):
    """A statement about the shape of the law round one point."""

    def __init__(self, kind: str, point: Q) -> None:
        self.kind, self.point = kind, point
        self._keywords = ("center" if kind == "symmetric" else "mode",)

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (self.point, self.point)}

    def _restated(self, name: str, limits: Range) -> Fact:
        if limits[0] is None or limits[0] != limits[1]:
            raise InputError(f"{self.kind} takes one number, not a range")
        return Shape(self.kind, limits[0])

    def _in_words(self) -> str:
        shape = "is symmetric about" if self.kind == "symmetric" else "has one peak, at"
        return f"The law {shape} {stated_figure(self.point)}."

    def __repr__(self) -> str:
        return f"{self.kind}({text(self.point)})"


class Convex(Fact):
    def __init__(self, build: Callable[[Any, Any], Any]) -> None:
        self.build = build

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): None}

    def _in_words(self) -> str:
        return "The law obeys constraints that the analyst wrote as a program, which this page cannot show."

    def _identity(self) -> object:
        return id(self.build)

    def __repr__(self) -> str:
        return f"convex({getattr(self.build, '__name__', 'build')})"


def symmetric(center: Number) -> Fact:
    """X - center has the same law as center - X.

    >>> sb.Risk(sb.Lattice(0, 10), sb.symmetric(4)).bounds(P(X >= 5)).upper
    0.5
    """
    return Shape("symmetric", exact(center, "the center"))


def convex(build: Callable[[Any, Any], Any]) -> Fact:
    """Any CVXPY constraints on a finite support. `build(points, masses)` returns one, or a list of them.

    The bounds then hold to the solver's tolerance, and are not proved.

    >>> risk = sb.Risk(sb.Lattice(0, 9), sb.convex(lambda points, masses: [masses <= 0.25]))
    >>> round(risk.bounds(E(X)).upper, 6)
    7.5
    """
    if not callable(build):
        raise InputError(f"convex takes a function build(points, masses), but {brief(build)} was given")
    return Convex(build)


def as_range(value: Any, what: str) -> Range:
    """A number, or a pair of them."""
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return (number := exact(value, what)), number
    if len(value) != 2:
        raise InputError(f"{what} must be a number or a pair (low, high), but {brief(value)} was given")
    low, high = (exact_or_infinite(end, way, what) for end, way in zip(value, (-1, 1)))
    if low is not None and high is not None and low > high:
        raise InputError(f"the range of {what} is reversed: {short(low)} is above {short(high)}")
    return low, high


def as_facts(values: Sequence[Any]) -> tuple[Fact, ...]:
    facts = [fact for value in values for fact in (value if isinstance(value, list | tuple) else [value])]
    for fact in facts:
        if not isinstance(fact, Fact):
            raise InputError(f"expected a fact such as E(X) == 2 or P(X > 5) <= 0.1, but {brief(fact)} was given")
    return tuple(facts)

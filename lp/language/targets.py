"""What can be bounded: expectations, and arithmetic on targets. Risk measures are in `measures`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NoReturn, TypeVar, overload

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, brief, exact, exact_or_infinite, meant_probability, text
from sharpbounds.solvers.algebra.spans import Span

from .combinations import Ratio, Scaled
from .facts import Fact, Statement, as_range
from .functions import Event, Function, Operand, Symbolic, X, as_event, as_function, constant, maximum, minimum
from .piecewise import keeps_sign
from .quantities import Constraint, Distribution, Inequality, Quantity, Range, is_call, mean_of

Other = TypeVar("Other")
Result = TypeVar("Result")

_UNIT_RANGE = Q(0), Q(1)
_COMBINABLE = (
    "Any target can be scaled or shifted by a number. Means, probabilities and layers can be added to each other or "
    "to one VaR or TVaR, and such a sum can be divided by a mean"
)


def _unless_function(operator: Callable[[Any, Other], Result]) -> Callable[[Any, Other], Result]:
    """Leaves an operation with a function of X to that function's reflected operator, where a layer is its payment."""
    return lambda self, other: NotImplemented if isinstance(other, Function) else operator(self, other)


class Target(Quantity, Symbolic):
    """A quantity that users can bound, or compare with a number to state a fact."""

    _plain = True  # its text needs no parentheses as a factor

    def _as_function(self) -> Function:
        raise InputError(
            f"{self!r} is one number for the whole distribution, so it cannot be part of a function of X; only layer "
            "and stop_loss stand for their payments there. Combine it with targets such as E(X), "
            "or write out the function"
        )

    def between(self, low: Number, high: Number) -> Fact:
        """The fact that the quantity lies from low to high."""
        return self._statement(as_range((self._meant(low), self._meant(high)), "a fact"))

    def _statement(self, limits: Range) -> Fact:
        return Statement(self, limits)

    def _meant(self, limit: Any) -> Any:
        is_probability = isinstance(limit, float) and 0 < limit < 1 and self._range(None) == _UNIT_RANGE
        return meant_probability(limit, "a probability") if is_probability else limit

    def _compared(self, other: Any, has_low: bool, has_high: bool) -> Fact:
        limit = exact(self._meant(other), "the number in a fact")
        return self._statement((limit if has_low else None, limit if has_high else None))

    @_unless_function
    def __eq__(self, other: Any) -> Fact:  # type: ignore[override]
        return self._compared(other, True, True)

    @_unless_function
    def __le__(self, other: Target | Number) -> Fact:
        return self._compared(other, False, True)

    @_unless_function
    def __ge__(self, other: Target | Number) -> Fact:
        return self._compared(other, True, False)

    @_unless_function
    def __lt__(self, other: Target | Number) -> NoReturn:
        raise InputError("a fact cannot be strict, since bounds include their limits; use ==, <= or >=")

    __gt__ = __lt__
    __ne__ = __lt__  # type: ignore[assignment]
    __hash__ = object.__hash__

    @_unless_function
    def __add__(self, other: Target | Number) -> Target:
        term = _term(other)
        return _sum(self, term, f"{self!r} + {term._factor()}")

    @_unless_function
    def __sub__(self, other: Target | Number) -> Target:
        term = _term(other)
        negated = _Constant(-term.number) if isinstance(term, _Constant) else -term
        return _sum(self, negated, f"{self!r} - {term._factor()}")

    def __radd__(self, other: Number) -> Target:
        term = _term(other)
        return self if isinstance(term, _Constant) and not term.number else term + self

    def __rsub__(self, other: Number) -> Target:
        return _term(other) - self

    @_unless_function
    def __mul__(self, factor: Number) -> Target:
        if not isinstance(size := _term(factor), _Constant):
            raise _uncombinable(f"{self._factor()} * {size._factor()}", ". Targets are not multiplied; see sb.variance")
        return self._moved(size.number, Q(0), f"{size!r} * {self._factor()}", True)

    def __rmul__(self, factor: Number) -> Target:
        return self * factor

    @_unless_function
    def __truediv__(self, divisor: Target | Number) -> Target:
        term = _term(divisor)
        if isinstance(term, _Constant):
            if not term.number:
                raise InputError(f"{self!r} is divided by zero; divide by another number, or by a mean")
            return self * (1 / term.number)
        is_bare = not isinstance(term, Expectation) or is_call(term)
        words = f"{self._factor()} / {term._factor() if is_bare else f'({term!r})'}"
        if not isinstance(term, Expectation) or self._plus(term.function) is None:
            raise _uncombinable(words)
        return Combined(Ratio(self, term.function, words), words, False)

    def __rtruediv__(self, other: Number) -> Target:
        return _term(other) / self

    def __neg__(self) -> Target:
        return self * -1

    def __pow__(self, other: object) -> NoReturn:
        raise _uncombinable(f"a power with {self!r} in it", "; take the power of its bounds")

    __rpow__ = __pow__

    def __abs__(self) -> NoReturn:
        raise _uncombinable(f"the absolute value of {self!r}", "; for a mean of one, write E(abs(f))")

    def _moved(self, factor: Q, shift: Q, words: str, plain: bool) -> Target:
        """factor * self + shift."""
        if not factor:
            return Expectation(constant(shift), words, plain)
        return Combined(Scaled(self, factor, shift), words, plain)

    def _factor(self) -> str:
        return repr(self) if self._plain else f"({self!r})"


class Combined(Target):
    """The result of arithmetic on targets, under the text that makes it again."""

    _words: str

    def __init__(self, quantity: Quantity, words: str, plain: bool) -> None:
        self.quantity, self._words, self._plain = quantity, words, plain

    def _value(self, law: Distribution) -> Q:
        return self.quantity._value(law)

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        return self.quantity._inequalities(direction, bound, hints)

    def _plus(self, g: Function) -> Quantity | None:
        return self.quantity._plus(g)

    def _functions(self) -> list[Function]:
        return self.quantity._functions()

    def _range(self, least: Q | None) -> Range:
        return self.quantity._range(least)

    def __repr__(self) -> str:
        return self._words


class Expectation(Target):
    """E f(X). Sums and multiples of these are expectations again."""

    # Layers, and their sums and multiples, name payments too. Other means do not: X - E(X) is not X - X.
    _is_payment = False

    def __init__(
        self, function: Function, words: str | None = None, plain: bool = True, is_payment: bool = False
    ) -> None:
        self._function, self._words, self._plain, self._is_payment = function, words, plain, is_payment

    def _as_function(self) -> Function:
        return self.function if self._is_payment else super()._as_function()

    @cached_property
    def function(self) -> Function:
        return self._function

    def _value(self, law: Distribution) -> Q:
        return mean_of(law, self.function)

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        return [Inequality(self.function * -direction, -direction * bound)]

    def _functions(self) -> list[Function]:
        return [self.function]

    def _range(self, least: Q | None) -> Range:
        return _UNIT_RANGE if isinstance(self.function, Event) else (None, None)

    def _constraints(self, limits: Range) -> list[Constraint]:
        return [Constraint(self.function, *limits, max(abs(x) for x in limits if x is not None))]

    def _compared(self, other: Any, has_low: bool, has_high: bool) -> Fact:
        if isinstance(other, Expectation):
            return (self - other)._compared(0, has_low, has_high)
        return super()._compared(other, has_low, has_high)

    def _plus(self, g: Function) -> Quantity:
        return Expectation(self.function + g)

    def _moved(self, factor: Q, shift: Q, words: str, plain: bool) -> Target:
        scaled = constant(factor) * self.function
        return Expectation(scaled + shift if shift else scaled, words, plain, self._is_payment)

    def __repr__(self) -> str:
        return self._words or f"{'P' if isinstance(self.function, Event) else 'E'}({self.function!r})"


class _Constant(Expectation):
    """A number in arithmetic with targets."""

    def __init__(self, number: Q) -> None:
        super().__init__(constant(number), text(number), is_payment=True)
        self.number = number


class Layer(Expectation):
    """The part of X from `attachment` up, capped at `limit`. A curve makes thousands, so it is built lazily."""

    _is_payment = True

    def __init__(self, attachment: Q, limit: Q | None) -> None:
        self.attachment, self.limit = attachment, limit

    @cached_property
    def function(self) -> Function:
        excess = maximum(X - self.attachment, 0)
        return excess if self.limit is None else minimum(excess, self.limit)

    def _range(self, least: Q | None) -> Range:
        return Q(0), self.limit

    def __repr__(self) -> str:
        if self.limit is None:
            return f"stop_loss({text(self.attachment)})"
        return f"layer({text(self.attachment)}, {text(self.limit)})"


class Exceedance(Expectation):
    def __init__(self, threshold: Q) -> None:
        self.threshold = threshold

    @cached_property
    def function(self) -> Function:
        return X > self.threshold

    def _range(self, least: Q | None) -> Range:
        return _UNIT_RANGE

    def __repr__(self) -> str:
        return f"exceedance({text(self.threshold)})"


class Conditional(Target):
    """E[f(X) | event], over the laws that give the event some probability."""

    def __init__(self, function: Function, given: Event, words: str | None = None, plain: bool = True) -> None:
        self.function, self.given, self._words, self._plain = function, given, words, plain

    def excess(self, level: Q) -> Function:
        """Its mean has the sign of the conditional mean less the level."""
        return (self.function - level) * self.given

    def _value(self, law: Distribution) -> Q:
        if not (chance := mean_of(law, self.given)):
            raise InputError(f"{self!r} is undefined: this law gives {self.given!r} no probability")
        return mean_of(law, self.excess(Q(0))) / chance

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        return [Inequality(self.excess(bound) * -direction, Q(0))]

    def _functions(self) -> list[Function]:
        return [self.function, self.given]

    def _range(self, least: Q | None) -> Range:
        return _UNIT_RANGE if isinstance(self.function, Event) else (None, None)

    def _constraints(self, limits: Range) -> list[Constraint]:
        low, high = limits
        if low is not None and low == high:
            return [Constraint(self.excess(low), Q(0), Q(0), abs(low))]
        below = [] if low is None else [Constraint(self.excess(low), Q(0), None, abs(low))]
        return below + ([] if high is None else [Constraint(self.excess(high), None, Q(0), abs(high))])

    def _moved(self, factor: Q, shift: Q, words: str, plain: bool) -> Target:
        return Conditional(self.function * factor + shift, self.given, words, plain)

    def __repr__(self) -> str:
        return self._words or f"{Expectation(self.function)!r}"[:-1] + f", given={self.given!r})"


@overload
def E(f: Operand) -> Expectation: ...
@overload
def E(f: Operand, given: Event) -> Conditional: ...
def E(f: Operand, given: Event | None = None) -> Target:
    """The mean of a function of X, or its mean given an event. Compare it with a number to state a fact.

    >>> risk = sb.Risk(sb.Lattice(0, 10), E(X) == 2, E(X**2).between(5, 6))
    >>> risk.bounds(E(X - 3, given=X > 3)).upper
    7.0
    """
    return Expectation(as_function(f)) if given is None else Conditional(as_function(f), as_event(given))


@overload
def P(event: Event) -> Expectation: ...
@overload
def P(event: Event, given: Event) -> Conditional: ...
def P(event: Event, given: Event | None = None) -> Target:
    """The probability of an event, or its probability given another.

    >>> sb.Risk(sb.Lattice(0, 10), E(X) == 2).bounds(P((X >= 5) & (X < 8))).upper
    0.4
    """
    return E(as_event(event)) if given is None else E(as_event(event), given)


def stop_loss(retention: Number) -> Expectation:
    """The net stop-loss premium E max(X - retention, 0).

    >>> sb.Discrete([0, 10], [0.8, 0.2]).evaluate(sb.stop_loss(3))
    1.4
    """
    return Layer(exact(retention, "the retention"), None)


def layer(attachment: Number, limit: Number) -> Expectation:
    """The net premium of a layer of width `limit`: E min(max(X - attachment, 0), limit).

    >>> sb.Discrete([0, 10], [0.8, 0.2]).evaluate(sb.layer(3, 5))
    1.0
    """
    width = exact_or_infinite(limit, 1, "the limit")
    if width is not None and width < 0:
        raise InputError(f"the limit is the layer's width and cannot be negative, but {text(width)} was given")
    return Layer(exact(attachment, "the attachment"), width)


def exceedance(t: Number) -> Expectation:
    """The tail probability P(X > t).

    >>> sb.Discrete([0, 10], [0.8, 0.2]).evaluate(sb.exceedance(0))
    0.2
    """
    return Exceedance(exact(t, "the threshold"))


def as_target(value: object) -> Target:
    if not isinstance(value, Target):
        hint = f"{'P' if isinstance(value, Event) else 'E'}({value!r})" if isinstance(value, Function) else ""
        hint = hint or ("sb.stop_loss(30), with no quotes" if isinstance(value, str) else "stop_loss(30)")
        raise InputError(f"expected a target such as {hint}, but {brief(value)} was given")
    return value


def stops_at_zero(target: Quantity, span: Span, direction: int) -> bool:
    """Whether it is a mean that cannot pass zero in this direction, since the function that it averages does not."""
    return isinstance(target, Expectation | Conditional) and keeps_sign(target.function, span, -direction)


def unscaled(target: Quantity) -> Quantity:
    """What it is a multiple of, apart from a shift."""
    inner = target.quantity if isinstance(target, Combined) else target
    return unscaled(inner.inner) if isinstance(inner, Scaled) else inner


def _term(value: Target | Number) -> Target:
    if isinstance(value, Target):
        return value
    return _Constant(exact(value, "what is added to or scales a target"))


def _sum(first: Target, second: Target, words: str) -> Target:
    if isinstance(first, Expectation) and isinstance(second, Expectation):
        return Expectation(first.function + second.function, words, False, first._is_payment and second._is_payment)
    other, term = (second, first) if isinstance(first, Expectation) else (first, second)
    if isinstance(term, Expectation) and (total := other._plus(term.function)) is not None:
        return Combined(total, words, False)
    if isinstance(term, _Constant):
        return other._moved(Q(1), term.number, words, False)
    raise _uncombinable(words)


def _uncombinable(words: str, hint: str = "") -> InputError:
    return InputError(f"{words} cannot be bounded as one quantity. {_COMBINABLE}{hint}")

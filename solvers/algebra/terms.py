"""The terms that formulas are made of, and the operations that make them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, total_ordering
from typing import Any

from flint import arb, arb_series, ctx, fmpq_poly

from .balls import precision
from .clock import require_time
from .errors import InputError
from .forms import UNIT, Form, Term, Value, symbol_of
from .growth import FLAT, Approach, Growth
from .rationals import ONE, ZERO, Q
from .signs import sign_at

_AT_ONCE = 500  # values of a table between looks at the clock
MAX_TERMS = 200

_MAX_EXACT_POWER = 1000  # above it, a root is not looked for among the rationals


class _Applied(Term):
    """A function of one formula."""

    def __init__(self, name: str, argument: Form) -> None:
        self.argument = argument
        self.key = f"{name}({argument.key})"
        self.smooth, self.rigorous = argument.smooth, argument.rigorous


class Exp(_Applied):
    def __init__(self, argument: Form) -> None:
        super().__init__("exp", argument)

    def at(self, x: Q) -> Value:
        value = self.argument.at(x)
        return ONE if value == 0 else arb(value).exp()

    def over(self, x: arb) -> arb:
        return _monotone(arb.exp, self.argument.over(x))

    def series(self, x: arb_series) -> arb_series:
        return self.argument.series(x).exp()

    def growth(self, approach: Approach) -> Growth:
        if approach.end is not None or (line := as_line(self.argument)) is None:
            return self.argument.growth(approach).exp(approach.start)
        rate = Irrational.slope_of(self.argument) * Q(approach.direction)
        return Growth((rate, ZERO, ZERO), arb(line[0]).exp())

    def symbolic(self, x: Q) -> Any:
        import sympy

        return sympy.exp(self.argument.symbolic(x))


class Log(_Applied):
    def __init__(self, argument: Form) -> None:
        super().__init__("log", argument)

    def at(self, x: Q) -> Value:
        value = self.argument.at(x)
        return ZERO if value == 1 else arb(value).log()

    def over(self, x: arb) -> arb:
        return _monotone(arb.log, self.argument.over(x))

    def over_range(self, low: arb, high: arb) -> arb:
        is_line = not self.argument.terms and self.argument.poly.degree() <= 1
        return self.over(low).union(self.over(high)) if is_line else super().over_range(low, high)

    def series(self, x: arb_series) -> arb_series:
        return self.argument.series(x).log()

    def growth(self, approach: Approach) -> Growth:
        return self.argument.growth(approach).log(approach.start)

    def symbolic(self, x: Q) -> Any:
        import sympy

        return sympy.log(self.argument.symbolic(x))


class Power(_Applied):
    """For a fractional exponent, whoever makes the term has checked that the base is not negative."""

    def __init__(self, argument: Form, exponent: Q) -> None:
        super().__init__(f"power[{exponent}]", argument)
        self.exponent = exponent

    def at(self, x: Q) -> Value:
        base = self.argument.at(x)
        if isinstance(base, Q):
            return _rational_power(int(base.p), int(base.q), int(self.exponent.p), int(self.exponent.q), ctx.prec)
        return _raised(base, self.exponent)

    def over(self, x: arb) -> arb:
        return _raised(self.argument.over(x), self.exponent)

    def series(self, x: arb_series) -> arb_series:
        base = self.argument.series(x)
        if self.exponent.q == 1 and base[0] < 0:
            return ((-base).log() * arb(self.exponent)).exp() * (1 if self.exponent.p % 2 == 0 else -1)
        return (base.log() * arb(self.exponent)).exp()

    def growth(self, approach: Approach) -> Growth:
        return self.argument.growth(approach).power(self.exponent)

    def symbolic(self, x: Q) -> Any:
        return self.argument.symbolic(x) ** symbol_of(self.exponent)


@lru_cache(maxsize=4096)
def _rational_power(numerator: int, denominator: int, p: int, q: int, bits: int) -> Value:
    """Many rows and solves ask for the same power at the end of a cell. The precision is part of the key."""
    base = Q(numerator, denominator)
    if base == 1:
        return base
    if (base != 0 or p > 0) and max(abs(p), q) <= _MAX_EXACT_POWER:
        root = base if q == 1 else Q(abs(base.p).root(q), base.q.root(q))
        if root**q == base:
            return root**p
    return _raised(arb(base), Q(p, q))


def _raised(base: arb, exponent: Q) -> arb:
    if exponent.q == 1:
        whole = int(exponent.p)
        return _monotone(lambda b: b**whole, base) if not base.contains(0) else base**whole
    at_zero = arb(0) if exponent > 0 else arb("nan")
    return _monotone(lambda b: at_zero if b <= 0 else b ** arb(exponent), base)


class Product(Term):
    def __init__(self, first: Term, second: Term) -> None:
        self.first, self.second = first, second
        self.key = "(" + "*".join(sorted((first.key, second.key))) + ")"
        self.smooth, self.rigorous = first.smooth and second.smooth, first.rigorous and second.rigorous

    def at(self, x: Q) -> Value:
        return self.first.at(x) * self.second.at(x)

    def over(self, x: arb) -> arb:
        return self.first.over(x) * self.second.over(x)

    def over_range(self, low: arb, high: arb) -> arb:
        return self.first.over_range(low, high) * self.second.over_range(low, high)

    def series(self, x: arb_series) -> arb_series:
        return self.first.series(x) * self.second.series(x)

    def growth(self, approach: Approach) -> Growth:
        return self.first.growth(approach).times(self.second.growth(approach))

    def symbolic(self, x: Q) -> Any:
        return self.first.symbolic(x) * self.second.symbolic(x)


class Constant(Term):
    """An irrational number: the value of a formula at one point."""

    def __init__(self, form: Form, x: Q) -> None:
        self.form, self.x = form, x
        self.key = f"({form.key})@{x}"
        self.rigorous = form.rigorous
        self._known: dict[int, Value] = {}  # by the working precision

    def at(self, x: Q) -> Value:
        if (bits := ctx.prec) not in self._known:
            self._known[bits] = self.form.at(self.x)
        return self._known[bits]

    def over(self, x: arb) -> arb:
        return arb(self.at(ZERO))

    def series(self, x: arb_series) -> arb_series:
        return arb_series([self.at(ZERO)], prec=x.prec)

    def growth(self, approach: Approach) -> Growth:
        return Growth(FLAT, arb(self.at(ZERO)))

    def symbolic(self, x: Q) -> Any:
        return self.form.symbolic(self.x)


@total_ordering
class Irrational:
    """The rate of an exponential such as 2**x. It is kept exact, since a rounded one could seem to be the faster."""

    def __init__(self, constant: Form) -> None:
        self.constant = constant

    @staticmethod
    def slope_of(line: Form) -> Q | Irrational:
        slopes = {term: fmpq_poly([weight[1]]) for term, weight in line.terms.items() if weight[1]}
        return Irrational(Form(fmpq_poly([line.poly[1]]), slopes)) if slopes else line.poly[1]

    def value(self) -> Value:
        return self.constant.at(ZERO)

    def __add__(self, other: Q | Irrational) -> Irrational:
        return Irrational(self.constant + (other.constant if isinstance(other, Irrational) else Form.constant(other)))

    __radd__ = __add__

    def __mul__(self, factor: Q) -> Irrational:
        return Irrational(self.constant * factor)

    def __sub__(self, other: Q | Irrational) -> Irrational:
        return self + other * -ONE

    def __rsub__(self, other: Q) -> Irrational:
        return self * -ONE + other

    def __bool__(self) -> bool:
        return sign_at(self.constant, ZERO) != 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Q | Irrational) and not self - other

    def __lt__(self, other: Q | Irrational) -> bool:
        return sign_at((self - other).constant, ZERO) < 0


class Tabulation(Term):
    """A function known only by its values, each computed once."""

    smooth = False

    def __init__(self, name: str, value: Callable[[Q], Value], rigorous: bool = True) -> None:
        self.key = f"table[{name!r}]"  # quoted, so that no name can pass for another term's key
        self.rigorous = rigorous
        self._value = value
        self._known: dict[tuple[int, int], Value] = {}

    def at(self, x: Q) -> Value:
        place = int(x.p), int(x.q)
        if place not in self._known:
            self._known[place] = self._value(x)
        return self._known[place]

    def at_each(self, points: Sequence[Q]) -> list[Value]:
        """It gives up when time runs out, unless the values are known."""
        values: list[Value] = []
        for first in range(0, len(points), _AT_ONCE):
            known = len(self._known)
            values += map(self.at, points[first : first + _AT_ONCE])
            if len(self._known) - known == _AT_ONCE:
                require_time()
        return values


def frozen(form: Form, x: Q) -> Form:
    """The constant formula with the value of `form` at x."""
    with precision():
        value = form.at(x)
    return Form.constant(value) if isinstance(value, Q) and form.rigorous else Form.of(Constant(form, x))


def as_line(form: Form) -> tuple[Value, Value] | None:
    """The intercept and slope of a formula that is a straight line."""
    weights = [form.poly, *form.terms.values()]
    if all(isinstance(term, Constant) for term in form.terms) and all(w.degree() <= 1 for w in weights):
        return form.at(ZERO), form.at(ONE) - form.at(ZERO)
    return None


def multiply(left: Form, right: Form) -> Form:
    if len(left.terms) * len(right.terms) > MAX_TERMS:
        raise InputError(f"a product expands to more than {MAX_TERMS} terms; simplify the function")
    result = left * right.poly + Form(fmpq_poly(), right.terms) * left.poly
    for first, u in left.terms.items():
        for second, v in right.terms.items():
            result += Form.of(Product(first, second)) * (u * v)
    return result


def applied(term: Exp | Log | Power) -> Form:
    """The term as a formula, marked as a constant if its argument is one."""
    argument = term.argument
    weights = [argument.poly, *argument.terms.values()]
    if any(w.degree() > 0 for w in weights) or not all(isinstance(t, Constant) for t in argument.terms):
        return Form.of(term)
    value = term.at(ZERO)
    return UNIT * value if isinstance(value, Q) else frozen(Form.of(term), ZERO)


def _monotone(function: Callable[[arb], arb], x: arb) -> arb:
    """Far tighter on a wide ball than the function applied to the ball itself."""
    return function(x.lower()).union(function(x.upper())) if x.is_finite() else arb("nan")

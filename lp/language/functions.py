"""Functions of the risk X, and events, as expression trees."""

from __future__ import annotations

import operator
from collections.abc import Callable
from itertools import count
from typing import Any, NoReturn

import numpy as np
from flint import fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_DEGREE, MAX_DEPTH, MAX_NODES, MAX_TEXT
from sharpbounds.lp.base.numbers import MAX_BITS, Floats, Number, Q, brief, exact, is_number, to_float
from sharpbounds.solvers.algebra.balls import callers_precision

from .trees import evaluate, write

_SERIALS = count(1)
_NODES_PER_TERM = 6  # of c * X**k, with its sign
_EXPANDED_DEPTH = 5  # of a sum of such terms
_MAX_WRITTEN_BITS = 3 * MAX_TEXT  # of all the coefficients of a polynomial, so that its text can be read back


class Symbolic:
    """What functions and targets share: NumPy's functions apply to them, and they may stand in a function of X."""

    __slots__ = ()

    def _as_function(self) -> Function:
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """NumPy calls this for np.exp(X), and also for an operator that has a NumPy number on its left."""
        if ufunc not in _UFUNCS or method != "__call__" or options:
            name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
            name += f" with {next(iter(options))}=" if method == "__call__" and options else ""
            raise InputError(
                f"NumPy's {name} cannot be applied to {brief(self)}. "
                "Use arithmetic, abs, sqrt, exp, log, maximum and minimum, or wrap a Python function in sb.function"
            )
        return _UFUNCS[ufunc](*map(_python_operand, inputs))


class Function(Symbolic):
    """A function of X, built with arithmetic, `abs`, `maximum`, `minimum`, `exp` and `log`.

    >>> sb.minimum(X**2, 10)([1, 2, 5])
    array([ 1.,  4., 10.])
    """

    __slots__ = ("args", "depth", "op", "poly", "size", "value")

    def __init__(self, op: str, args: tuple[Function, ...] = (), value: Any = None) -> None:
        """A function is kept as it was written, unless that is too long. Its polynomials are then multiplied out.

        A recurrence such as Chebyshev's needs that, since its text grows exponentially with the degree.
        """
        self.op, self.args, self.value = op, args, value
        size, depth, polynomial, has_expanded = 1, 0, True, op == "expanded"
        for arg in args:
            size += arg.size
            depth = max(depth, arg.depth)
            polynomial = polynomial and arg.poly is not None
            has_expanded = has_expanded or arg.op == "expanded"
        self.size: int = size
        self.depth: int = depth + 1
        self.poly: fmpq_poly | None = _polynomial(self) if polynomial else None
        is_too_long = size > MAX_NODES or depth >= MAX_DEPTH
        if self.poly is not None and (is_too_long or has_expanded):
            self.op, self.args, self.value = "expanded", (), _coefficients(self.poly)
            self.size, self.depth = _expanded_size(self.poly), _EXPANDED_DEPTH
        elif is_too_long:
            self.args = tuple(map(_shortened, args))
            self.size, self.depth = 1 + sum(arg.size for arg in self.args), 1 + max(arg.depth for arg in self.args)
            if self.size > MAX_NODES or self.depth > MAX_DEPTH:
                raise _too_long()

    def _as_function(self) -> Function:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.op, self.args, self.value)

    def __add__(self, other: Operand) -> Function:
        terms = self.args if self.op == "+" else (self,)  # flat, so that a long sum is not a deep one
        return Function("+", (*terms, as_function(other)))

    def __radd__(self, other: Operand) -> Function:
        return as_function(other) + self

    def __sub__(self, other: Operand) -> Function:
        return self + -as_function(other)

    def __rsub__(self, other: Operand) -> Function:
        return as_function(other) - self

    def __neg__(self) -> Function:
        return constant(-self.value) if self.op == "number" else Function("neg", (self,))

    def __pos__(self) -> Function:
        return self

    def __mul__(self, other: Operand) -> Function:
        return Function("*", (self, as_function(other)))

    def __rmul__(self, other: Operand) -> Function:
        return as_function(other) * self

    def __truediv__(self, other: Operand) -> Function:
        return Function("/", (self, as_function(other)))

    def __rtruediv__(self, other: Operand) -> Function:
        return as_function(other) / self

    def __pow__(self, other: Operand) -> Function:
        return Function("**", (self, as_function(other)))

    def __rpow__(self, other: Operand) -> Function:
        return as_function(other) ** self

    def __abs__(self) -> Function:
        return Function("abs", (self,))

    def __lt__(self, other: Operand) -> Event:
        return Event("<", (self, as_function(other)))

    def __le__(self, other: Operand) -> Event:
        return Event("<=", (self, as_function(other)))

    def __gt__(self, other: Operand) -> Event:
        return Event(">", (self, as_function(other)))

    def __ge__(self, other: Operand) -> Event:
        return Event(">=", (self, as_function(other)))

    def __eq__(self, other: Operand) -> Event:  # type: ignore[override]
        return Event("==", (self, as_function(other)))

    def __ne__(self, other: Operand) -> Event:  # type: ignore[override]
        return Event("!=", (self, as_function(other)))

    __hash__ = object.__hash__

    def __and__(self, other: object) -> Event:
        return Event("&", (as_event(self), as_event(other)))

    def __or__(self, other: object) -> Event:
        return Event("|", (as_event(self), as_event(other)))

    def __rand__(self, other: object) -> Event:
        return as_event(other) & self

    def __ror__(self, other: object) -> Event:
        return as_event(other) | self

    def __invert__(self) -> Event:
        return Event("~", (as_event(self),))

    def __bool__(self) -> NoReturn:
        raise InputError(
            f"{self!r} has no truth value. Join events with &, | and ~, as in (1 < X) & (X <= 2), "
            "and use sb.maximum and sb.minimum for max and min"
        )

    def __call__(self, x: Any) -> Floats:
        """The value at a point, or the values at an array of them, in floats."""
        points = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(evaluate(self, points), points.shape))[()]

    def __repr__(self) -> str:
        return write(self)[0]


class Event(Function):
    """A set of values of X. In arithmetic it counts as 1 on the set and 0 off it."""

    __slots__ = ()


Operand = Symbolic | Number


class Opaque:
    """A user's callable, under a name that a certificate can refer to."""

    def __init__(self, call: Callable[[float], Any], name: str) -> None:
        self.call, self.name = call, name

    def at(self, x: Q) -> Q:
        what = f"function({self.name!r}) at X = {to_float(x):.10g}"
        try:
            with np.errstate(all="ignore"), callers_precision():
                value = self.call(np.float64(to_float(x)))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{what} failed: {error}. Narrow the support or mend the function") from error
        value = value.item() if isinstance(value, np.ndarray | np.bool_) and value.size == 1 else value
        return exact(int(value) if isinstance(value, bool) else value, what)


def constant(value: Q) -> Function:
    return Function("number", (), value)


def as_function(value: Any) -> Function:
    if isinstance(value, Symbolic):
        return value._as_function()
    if isinstance(value, Q):  # one of our own, which may be longer than users can state
        return constant(value)
    if not is_number(value):
        hint = "; wrap a Python function in sb.function" if callable(value) else ""
        raise InputError(f"expected a number or a function of X, but {brief(value)} was given{hint}")
    return constant(exact(value))


def as_event(value: object) -> Event:
    if not isinstance(value, Event):
        raise InputError(
            f"expected an event such as X > 3, but {brief(value)} was given. Put each comparison in "
            "parentheses, as in (X > 1) & (X < 3), and write a condition as E(X, given=X > 3)"
        )
    return value


def maximum(first: Operand, second: Operand, *more: Operand) -> Function:
    """The largest of several functions of X.

    >>> sb.Discrete([0, 10], [0.8, 0.2]).evaluate(E(sb.maximum(X - 3, 0)))
    1.4
    """
    return Function("maximum", tuple(map(as_function, (first, second, *more))))


def minimum(first: Operand, second: Operand, *more: Operand) -> Function:
    """The smallest of several functions of X.

    >>> sb.Discrete([0, 10], [0.8, 0.2]).evaluate(E(sb.minimum(X, 3)))
    0.6
    """
    return Function("minimum", tuple(map(as_function, (first, second, *more))))


def exp(f: Operand) -> Function:
    """The exponential of a function of X.

    >>> round(sb.Risk(sb.Interval(0, 2), E(X) == 1).bounds(E(sb.exp(X))).lower, 6)
    2.718282
    """
    return Function("exp", (as_function(f),))


def log(f: Operand) -> Function:
    """The natural logarithm of a function of X, which must be positive on the support.

    >>> round(sb.Risk(sb.Interval(1, 9), E(X) == 2).bounds(E(sb.log(X))).upper, 6)
    0.693147
    """
    return Function("log", (as_function(f),))


def function(f: Callable[[float], Any]) -> Function:
    """Any Python function of one number, as a function of X.

    On a finite support it is tabulated, and the bounds are proved for that table. On an interval it can only
    be sampled, so they are not proved.

    >>> risk = sb.Risk(sb.Lattice(0, 10), E(X) == 2)
    >>> risk.bounds(E(sb.function(lambda x: x // 5))).upper
    0.4
    """
    if not callable(f):
        raise InputError(f"sb.function takes a Python function of one number, but {brief(f)} was given")
    name = "".join(c for c in getattr(f, "__name__", "f") if c.isascii() and (c.isalnum() or c == "_"))
    return Function("function", (), Opaque(f, f"{name} {next(_SERIALS)}"))


def has_branches(f: Function) -> bool:
    if f.poly is not None:
        return False
    return isinstance(f, Event) or f.op in ("maximum", "minimum", "abs") or any(map(has_branches, f.args))


def may_have_pole(f: Function) -> bool:
    return f.poly is None and (f.op in ("log", "/", "**") or any(map(may_have_pole, f.args)))


def opaques(f: Function) -> list[Opaque]:
    return [f.value] if f.op == "function" else [found for arg in f.args for found in opaques(arg)]


def whole_power(base: fmpq_poly, exponent: int) -> fmpq_poly:
    return checked(base, exponent) ** exponent


def checked(poly: fmpq_poly, exponent: int = 1) -> fmpq_poly:
    """The polynomial, unless this power of it is too large."""
    bits = max(poly.numer().height_bits(), poly.denom().bit_length())
    if poly.degree() * exponent > MAX_DEGREE or bits * exponent > 64 * MAX_BITS:
        raise InputError(f"a power or product is too large: the degree may be at most {MAX_DEGREE}")
    return poly


def _too_long() -> InputError:
    return InputError(f"a function may have {MAX_NODES:,} operations nested {MAX_DEPTH} deep; simplify this one")


def _coefficients(poly: fmpq_poly) -> tuple[Q, ...]:
    coefficients = tuple(poly.coeffs())
    bits = [c.p.bit_length() + c.q.bit_length() for c in coefficients]
    if sum(bits) > _MAX_WRITTEN_BITS or any(c.height_bits() > MAX_BITS for c in coefficients):
        raise InputError("the coefficients of a polynomial have too many digits; round the numbers that it is made of")
    return coefficients


def _expanded_size(poly: fmpq_poly) -> int:
    return 1 + _NODES_PER_TERM * sum(map(bool, poly.coeffs()))


def _shortened(f: Function) -> Function:
    """The same function, with each polynomial in it multiplied out if that is shorter."""
    if f.poly is not None:
        return Function("expanded", (), tuple(f.poly.coeffs())) if _expanded_size(f.poly) < f.size else f
    return type(f)(f.op, tuple(map(_shortened, f.args))) if f.args and type(f) in (Function, Event) else f


def _polynomial(f: Function) -> fmpq_poly | None:
    """The function as one polynomial, given that its arguments are."""
    op = f.op
    if op == "number":
        return fmpq_poly([f.value])
    if op == "expanded":
        return fmpq_poly(list(f.value))
    polys: list[Any] = [arg.poly for arg in f.args]
    result: fmpq_poly | None = None
    if op == "+":
        result = sum(polys[1:], polys[0])
    elif op == "X":
        result = fmpq_poly([0, 1])
    elif op == "neg":
        result = -polys[0]
    elif op == "*":
        result = checked(polys[0] * polys[1])
    elif op == "/" and polys[1].degree() < 1:
        if polys[1].is_zero():
            raise InputError("a function is divided by zero")
        result = checked(polys[0] / polys[1][0])
    elif op == "**" and polys[1].degree() < 1 and polys[1][0].q == 1 and polys[1][0] >= 0:
        result = whole_power(polys[0], int(polys[1][0].p))
    return result


def _python_operand(value: Any) -> Any:
    """A NumPy number as Python's, so that an operator on it does not go back to NumPy."""
    value = value[()] if isinstance(value, np.ndarray) and not value.ndim else value
    if isinstance(value, Symbolic):
        return value
    if not is_number(value):
        raise InputError(f"expected a number or a function of X, but {brief(value)} was given")
    return (
        int(value) if isinstance(value, np.integer) else float(str(value)) if isinstance(value, np.floating) else value
    )


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    **dict.fromkeys((np.power, np.float_power), operator.pow),
    **dict.fromkeys((np.absolute, np.fabs), operator.abs),
    **dict.fromkeys((np.bitwise_and, np.logical_and), lambda a, b: as_event(a) & b),
    **dict.fromkeys((np.bitwise_or, np.logical_or), lambda a, b: as_event(a) | b),
    **dict.fromkeys((np.invert, np.logical_not), lambda a: ~as_event(a)),
    **dict.fromkeys((np.maximum, np.fmax), maximum),
    **dict.fromkeys((np.minimum, np.fmin), minimum),
    np.square: lambda f: f**2,
    np.sqrt: lambda f: f ** Q(1, 2),
    np.reciprocal: lambda f: 1 / f,
    np.exp: exp,
    np.exp2: lambda f: 2**f,
    np.expm1: lambda f: exp(f) - 1,
    np.log: log,
    np.log2: lambda f: log(f) / log(2),
    np.log10: lambda f: log(f) / log(10),
    np.log1p: lambda f: log(1 + f),
}


X = Function("X")
ONE = constant(Q(1))

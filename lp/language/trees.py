"""Walks the expression tree of a function of X, for its values in floats and for its text."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Floats, Q, exact, text, to_float

_COMPARISON, _UNARY, _ATOM = 0, 5, 7
_RANKS = {"|": 1, "&": 2, "+": 3, "*": 4, "/": 4, "**": 6}
_NUMPY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),  # an event masks what is undefined
    "/": np.divide,
    "**": np.power,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.minimum,
    "|": np.maximum,
    "neg": np.negative,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "~": lambda a: 1 - a,
}


class Tree(Protocol):
    """An operation on its arguments. A leaf may have a value: a number, a user's callable, or coefficients."""

    @property
    def op(self) -> str: ...
    @property
    def args(self) -> Sequence[Tree]: ...
    @property
    def value(self) -> Any: ...


class _Node(NamedTuple):
    op: str
    args: Sequence[Tree] = ()
    value: Any = None


def evaluate(f: Tree, x: Floats) -> Floats:
    """The values at these points, in floats."""
    if f.op == "X":
        return x
    if f.op == "number":
        return np.asarray(to_float(f.value))
    if f.op == "function":
        return np.array([to_float(f.value.at(exact(point))) for point in x.flat]).reshape(x.shape)
    if f.op == "expanded":
        poly = fmpq_poly(list(f.value))
        return np.array([_expanded_at(poly, point) for point in x.flat]).reshape(x.shape)
    values = [evaluate(arg, x) for arg in f.args]
    return np.asarray(reduce(_NUMPY[f.op], values) if len(values) > 1 else _NUMPY[f.op](values[0]), dtype=float)


def _expanded_at(poly: fmpq_poly, x: float) -> float:
    """In exact arithmetic, since the terms can cancel to more digits than a float has."""
    if math.isfinite(x):
        return to_float(poly(exact(x)))
    return to_float(poly[poly.degree()]) * x ** max(poly.degree(), 0)


def write(f: Tree) -> tuple[str, int]:
    """Python text for the function, and how tightly it binds."""

    def wrapped(arg: Tree, least: int) -> str:
        words, rank = write(arg)
        return words if rank >= least else f"({words})"

    if f.op == "X":
        return "X", _ATOM
    if f.op == "number":
        words = text(f.value)
        return words, _RANKS["/"] if "/" in words else _UNARY if f.value < 0 else _ATOM
    if f.op == "function":
        return f"function({f.value.name!r})", _ATOM
    if f.op == "expanded":
        return write(_in_powers(f.value))
    if f.op in ("neg", "~"):
        return ("-" if f.op == "neg" else "~") + wrapped(f.args[0], _UNARY + 1), _UNARY
    if f.op.isalpha():
        return f"{f.op}({', '.join(wrapped(arg, 0) for arg in f.args)})", _ATOM
    rank = _RANKS.get(f.op, _COMPARISON)
    words = wrapped(f.args[0], rank + (f.op == "**" or rank == _COMPARISON))
    for arg in f.args[1:]:
        if f.op == "+" and (arg.op == "neg" or (arg.op == "number" and arg.value < 0)):
            words += " - " + wrapped(arg.args[0] if arg.op == "neg" else _number(-arg.value), rank + 1)
        else:
            words += ("**" if f.op == "**" else f" {f.op} ") + wrapped(arg, rank + 1)
    return words, rank


def _number(value: Q) -> Tree:
    return _Node("number", (), value)


def _in_powers(coefficients: Sequence[Q]) -> Tree:
    """A sum of powers, from the highest down."""
    terms: list[Tree] = []
    for k, c in reversed(list(enumerate(coefficients))):
        if c:
            size = _number(abs(c) if terms else c)
            power = _Node("**", (_Node("X"), _number(Q(k)))) if k > 1 else _Node("X")
            term = _Node("*", (size, power)) if k else size
            terms.append(_Node("neg", (term,)) if terms and c < 0 else term)
    return _Node("+", terms) if len(terms) > 1 else terms[0] if terms else _number(Q(0))

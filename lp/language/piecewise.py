"""Cuts a span into pieces on each of which a function of X is one formula."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce

from sharpbounds.lp.base.errors import InputError, SharpBoundsError
from sharpbounds.lp.base.limits import MAX_DEGREE, MAX_PIECES
from sharpbounds.lp.base.numbers import Q, precision, short
from sharpbounds.solvers.algebra.forms import NOTHING, UNIT, VARIABLE, Form
from sharpbounds.solvers.algebra.rationals import sign
from sharpbounds.solvers.algebra.signs import sign_at, split
from sharpbounds.solvers.algebra.spans import MAX_LISTED, Span, overlay
from sharpbounds.solvers.algebra.terms import Exp, Log, Power, Tabulation, applied, multiply

from .functions import Event, Function, checked, whole_power

Pieces = list[tuple[Span, Form]]

_TRUE_SIGNS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}
_INEQUALITIES = ("<", "<=", ">", ">=")
_MAX_KEY = 200_000  # characters that describe one formula


class NoValue(InputError):
    """A function is infinite or undefined somewhere on a span."""


def pieces(f: Function, span: Span, x: Form = VARIABLE) -> Pieces:
    """The pieces of f(x) in order, where x is a polynomial in the variable of the span."""
    if f.poly is not None:
        return [(span, Form(f.poly if x is VARIABLE else f.poly(x.poly)))]
    if f.op == "function":
        require_tabulable(span)
        return [(span, Form.of(Tabulation(f"{f.value.name}({x.key})", lambda t: f.value.at(x.poly(t)))))]
    if f.op in ("*", "&"):
        first, second = f.args[::-1] if isinstance(f.args[1], Event) else f.args
        return merged(_masked(pieces(first, span, x), second, x))
    parts = [pieces(arg, span, x) for arg in f.args]
    try:
        if len(parts) == 1:
            return merged(piece for part, form in parts[0] for piece in _UNARY[f.op](part, form))
        return reduce(lambda left, right: _combined(f.op, left, right), parts)
    except _Undefined as error:
        where = short(x.poly(error.span.inner()))
        raise NoValue(f"{f!r} is infinite or undefined at X = {where}; leave it out of the support") from None


def keeps_sign(f: Function, span: Span, side: int) -> bool:
    """Whether f is shown to be zero or of this sign all over the span."""
    try:
        return all(found != -side for part, form in pieces(f, span) for _, found in _signs(form, part))
    except SharpBoundsError:  # it has no value somewhere, or its sign cannot be told
        return False


def require_tabulable(span: Span) -> None:
    if span.grid is not None and (span.size or 0) > MAX_LISTED:
        raise InputError(
            f"this needs the {span.size:,} points listed one by one, and the limit is {MAX_LISTED:,}; "
            "use a coarser lattice"
        )


def merged(parts: Iterable[tuple[Span, Form]]) -> Pieces:
    """Joins neighbours that have the same formula."""
    result: Pieces = []
    for span, form in parts:
        if result and result[-1][1].same(form):
            result[-1] = result[-1][0].join(span), form
        else:
            result.append((span, form))
    if len(result) > MAX_PIECES:
        raise InputError(f"a function has more than {MAX_PIECES:,} branches; simplify it")
    return result


class _Undefined(Exception):
    def __init__(self, span: Span) -> None:
        self.span = span


def _masked(first: Pieces, second: Function, x: Form) -> Iterable[tuple[Span, Form]]:
    """A product. Where the first factor is zero the second is not looked at, so (X > 1) * log(X) is fine."""
    for span, left in first:
        if left.is_zero():
            yield span, left
        else:
            yield from ((part, _product(left, right)) for part, right in pieces(second, span, x))


def _product(left: Form, right: Form) -> Form:
    result = multiply(left, right) if left.terms or right.terms else Form(left.poly * right.poly)
    for poly in (result.poly, *result.terms.values()):
        checked(poly)
    if sum(len(term.key) for term in result.terms) > _MAX_KEY:
        raise InputError("a function is too large once multiplied out; simplify it")
    return result


def _combined(op: str, left: Pieces, right: Pieces) -> Pieces:
    return merged(piece for span, a, b in overlay(left, right) for piece in _binary(op, span, a, b))


def _binary(op: str, span: Span, a: Form, b: Form) -> Pieces:
    if op == "+":
        return [(span, a + b)]
    if op == "|":
        return [(span, b if a.is_zero() else a)]
    if op == "/" and not b.terms and b.poly.degree() == 0:
        return [(span, _product(a, Form.constant(1 / b.poly[0])))]
    if op == "/":
        return [(part, _product(a, form)) for part, form in _power(span, b, Q(-1))]
    if op == "**":
        if not b.terms and b.poly.degree() < 1:
            return _power(span, a, b.poly[0])
        return _exp(span, _product(b, _log(span, a)[0][1]))
    difference = a - b
    if op in _INEQUALITIES and not difference.terms and difference.poly.degree() == 1 and not span.roots:
        return _beside_threshold(op, span, difference)
    signs = _signs(difference, span)
    if op in _TRUE_SIGNS:
        return [(part, UNIT if side in _TRUE_SIGNS[op] else NOTHING) for part, side in signs]
    wanted = 1 if op == "maximum" else -1
    # Where the two are equal either will do; taking the neighbour's saves a piece.
    sides = [side or signs[i - 1 if i else min(1, len(signs) - 1)][1] for i, (_, side) in enumerate(signs)]
    return [(part, a if side == wanted else b) for (part, _), side in zip(signs, sides)]


def _beside_threshold(op: str, span: Span, line: Form) -> Pieces:
    """The commonest event, which a table may bring by the thousand, in two cuts and with nothing to merge."""
    root, slope = -line.poly[0] / line.poly[1], sign(line.poly[1])
    holds_below, holds_at = -slope in _TRUE_SIGNS[op], 0 in _TRUE_SIGNS[op]
    below, above = span.below(root, holds_below != holds_at), span.above(root, holds_below == holds_at)
    parts = ((below, UNIT), (above, NOTHING)) if holds_below else ((below, NOTHING), (above, UNIT))
    return [(part, form) for part, form in parts if part is not None]


def _signs(form: Form, span: Span) -> list[tuple[Span, int]]:
    if form.terms and not form.smooth:
        if span.size is None:
            raise InputError("on an infinite support, put comparisons and branches inside the Python function")
        return [(Span(x, x, span.grid), sign_at(form, x)) for x in span.points()]
    return split(form, span)


def _require(form: Form, span: Span, allowed: tuple[int, ...]) -> None:
    """A pole may lie at an open end, but not at one that only stands for an irrational number."""
    open_low, open_high = (span.is_open(way) and span.root_at(span.end(way)) is None for way in (-1, 1))
    for part, side in _signs(form, replace(span, open_low=open_low, open_high=open_high)):
        if side not in allowed:
            raise _Undefined(part)


def _power(span: Span, base: Form, exponent: Q) -> Pieces:
    if exponent.q == 1 and exponent >= 0:
        if not base.terms:
            return [(span, Form(whole_power(base.poly, int(exponent.p))))]
        if exponent <= 4:
            return [(span, reduce(_product, [base] * int(exponent.p), UNIT))]
    elif exponent.q == 1:
        _require(base, span, (-1, 1))
    else:
        _require(base, span, (0, 1) if exponent > 0 else (1,))
    if abs(exponent) > MAX_DEGREE:
        raise InputError(f"an exponent may be at most {MAX_DEGREE} in size, but {short(exponent)} was given")
    return [(span, _applied(Power(base, exponent)))]


def _exp(span: Span, form: Form) -> Pieces:
    return [(span, _applied(Exp(form)))]


def _log(span: Span, form: Form) -> Pieces:
    _require(form, span, (1,))
    return [(span, _applied(Log(form)))]


def _applied(term: Exp | Log | Power) -> Form:
    with precision():
        return applied(term)


_UNARY: dict[str, Callable[[Span, Form], Pieces]] = {
    "neg": lambda span, form: [(span, form * -1)],
    "~": lambda span, form: [(span, UNIT - form)],
    "abs": lambda span, form: _binary("maximum", span, form, form * -1),
    "exp": _exp,
    "log": _log,
}

"""Reads a function of X by its values, however it was written: as a step, a kink, a power or a convex function."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from flint import arb, fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, approximate, precision
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.piecewise import Pieces, merged, pieces
from sharpbounds.solvers.algebra.forms import Form, Term
from sharpbounds.solvers.algebra.signs import split
from sharpbounds.solvers.algebra.spans import LINE, Span
from sharpbounds.solvers.algebra.terms import Exp, Log, Power, as_line

_NO_JUMP = Q(1, 2**100)  # relative: values and irrational cuts have some 200 bits
_SLOPE_STEP = Q(1, 2**70)  # of a piece's width: a quotient over it is the slope, to far more than a float shows


class Steps(NamedTuple):
    """base + weight where X is outside the span `inside`, and base within it."""

    base: Q
    weight: Q
    inside: Span


class Kink(NamedTuple):
    """line(X) + weight * max(X - at, 0)."""

    line: fmpq_poly
    weight: Q
    at: Q


class Scaled(NamedTuple):
    """base + weight * g(X), where g is one of a family of functions, such as X**parameter."""

    base: Q
    weight: Q
    parameter: Q


def read(f: Function, span: Span) -> Pieces:
    """The pieces of f, with no piece for a point that a neighbour's formula covers. Empty if f is undefined."""
    try:
        parts = pieces(f, span)
    except InputError:
        return []
    for i, (part, form) in enumerate(parts):
        if part.single and not form.terms:
            neighbours = (parts[j][1] for j in (i - 1, i + 1) if 0 <= j < len(parts))
            value = form.poly(part.inner())
            parts[i] = part, next((n for n in neighbours if not n.terms and n.poly(part.inner()) == value), form)
    return merged(parts)


def _polynomial_readings(f: Function, span: Span, degree: int) -> list[Pieces]:
    """On the whole line a break shows even at an end of the support; on the support, breaks beyond it vanish."""
    readings = (read(f, where) for where in (LINE, span))
    return [parts for parts in readings if all(not form.terms and form.poly.degree() <= degree for _, form in parts)]


def as_polynomial(f: Function, span: Span) -> fmpq_poly | None:
    parts = read(f, span)
    return parts[0][1].poly if len(parts) == 1 and not parts[0][1].terms else None


def as_steps(f: Function, span: Span, most: int) -> Steps | None:
    """A function with two values, and at most this many steps between them: one or two."""
    for parts in _polynomial_readings(f, span, 0):
        values = [form.poly[0] for _, form in parts]
        if len(parts) == 2:
            return Steps(values[0], values[1] - values[0], parts[0][0])
        if len(parts) == 3 <= most + 1 and values[0] == values[2]:
            return Steps(values[1], values[0] - values[1], parts[1][0])
    return None


def as_kink(f: Function, span: Span) -> Kink | None:
    for parts in _polynomial_readings(f, span, 1):
        if len(parts) == 2 and (change := parts[1][1].poly - parts[0][1].poly)[1]:
            at = -change[0] / change[1]
            if parts[0][0].ends()[-1] <= at <= parts[1][0].ends()[0]:
                return Kink(parts[0][1].poly, change[1], at)
    return None


def as_limited_square(f: Function, span: Span) -> Scaled | None:
    """g is min(X, parameter)**2."""
    for parts in _polynomial_readings(f, span, 2):
        if len(parts) == 2:
            square, flat, limit = parts[0][1].poly, parts[1][1].poly, parts[0][0].high
            if limit is not None and square[2] and not square[1] and flat == square(limit):
                return Scaled(square[0], square[2], limit)
    return None


def as_power(f: Function, span: Span) -> Scaled | None:
    """g is X**parameter."""
    if (poly := as_polynomial(f, span)) is not None:
        k = poly.degree()
        return Scaled(poly[0], poly[k], Q(k)) if k > 0 and not any(poly.coeffs()[1:k]) else None
    match _one_term(f, span):
        case base, weight, Power() as term if not term.argument.terms and term.argument.poly == fmpq_poly([0, 1]):
            return Scaled(base, weight, term.exponent)
    return None


def as_exponential(f: Function, span: Span, origin: Q) -> Scaled | None:
    """g is exp(parameter * (X - origin))."""
    match _one_term(f, span):
        case base, weight, Exp() as term if (line := _line(term.argument)) is not None:
            with precision():
                return Scaled(base, weight * approximate(arb(line[0] + line[1] * origin).exp()), line[1])
    return None


def _one_term(f: Function, span: Span) -> tuple[Q, Q, Term] | None:
    parts = read(f, span)
    if len(parts) != 1 or len((form := parts[0][1]).terms) != 1:
        return None
    ((term, weight),) = form.terms.items()
    return (form.poly[0], weight[0], term) if max(form.poly.degree(), weight.degree()) < 1 else None


def _line(form: Form) -> tuple[Q, Q] | None:
    with precision():
        line = as_line(form)
        return None if line is None else (approximate(line[0]), approximate(line[1]))


def value_at(parts: Pieces, x: Q) -> Q:
    return next(form for span, form in parts if span.holds(x)).near(x)


def curvature(parts: Pieces) -> int | None:
    """1 if the pieces of an interval make a convex function, -1 if a concave one and 0 if a line. Else None."""
    signs = {sign for span, form in parts if not span.single for sign in _bends(form, span)}
    for (left, before), (_, after) in pairwise(parts):
        assert left.high is not None
        values = before.near(left.high), after.near(left.high)
        if abs(values[0] - values[1]) > _NO_JUMP * max(map(abs, values)):
            return None
    for left_piece, right_piece in pairwise(piece for piece in parts if not piece[0].single):
        signs.add(_sign(_slope(*right_piece, -1) - _slope(*left_piece, 1)))
    return common_sign(signs) if parts else None


def common_sign(signs: set[int]) -> int | None:
    return None if {-1, 1} <= signs else sum(signs)


def _sign(x: Q) -> int:
    return int(x > 0) - int(x < 0)


def _slope(span: Span, form: Form, end: int) -> Q:
    x = span.end(end)
    assert x is not None
    step = -end * _SLOPE_STEP * (span.ends()[-1] - span.ends()[0] or Q(1))
    return (form.near(x + step) - form.near(x)) / step


def _bends(form: Form, span: Span) -> set[int]:
    """The signs that the second derivative may have, part by part of the formula."""
    second = form.poly.derivative().derivative()
    signs = {_sign(second[0])} if second.degree() < 1 else {side for _, side in split(Form(second), span)}
    for term, weight in form.terms.items():
        if not isinstance(term, Exp | Log | Power) or weight.degree() > 0 or _line(term.argument) is None:
            return {-1, 1}
        bend = Q(-1 if isinstance(term, Log) else 1)
        if isinstance(term, Power):  # its second derivative is p (p - 1) times itself, over a square
            bend = term.exponent * (term.exponent - 1) * Form.of(term).near(span.inner())
        signs.add(_sign(weight[0] * bend))
    return signs

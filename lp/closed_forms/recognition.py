"""Reads a problem for what the formulas take: its ends, moments, mode and bands, and the shape of its payoff.

A payoff is read by its values, however it was written: as a step, a kink, a power or a convex function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from flint import arb, fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, approximate, precision, to_float
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import Fact, Shape, Statement, constraints_of, window_of
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.moments import Moments, RawMoments
from sharpbounds.lp.language.piecewise import Pieces, merged, pieces
from sharpbounds.lp.language.quantities import Constraint
from sharpbounds.lp.language.supports import Support, families_of, own_constraints
from sharpbounds.solvers.algebra.forms import Form, Term
from sharpbounds.solvers.algebra.rationals import sign
from sharpbounds.solvers.algebra.signs import split
from sharpbounds.solvers.algebra.spans import LINE, Even, Span
from sharpbounds.solvers.algebra.terms import Exp, Log, Power, as_line

_NO_JUMP = Q(1, 2**100)  # relative: values and irrational cuts have some 200 bits
_SLOPE_STEP = Q(1, 2**70)  # of a piece's width: a quotient over it is the slope, to far more than a float shows
VARIABLE = fmpq_poly([0, 1])
_ROOT_WIDTH = Q(1, 2**150)  # relative: a range this narrow stands for one irrational number, as for a skewness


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


class Multiple(NamedTuple):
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


def as_limited_square(f: Function, span: Span) -> Multiple | None:
    """g is min(X, parameter)**2."""
    for parts in _polynomial_readings(f, span, 2):
        if len(parts) == 2:
            square, flat, limit = parts[0][1].poly, parts[1][1].poly, parts[0][0].high
            if limit is not None and square[2] and not square[1] and flat == square(limit):
                return Multiple(square[0], square[2], limit)
    return None


def as_power(f: Function, span: Span) -> Multiple | None:
    """g is X**parameter."""
    if (poly := as_polynomial(f, span)) is not None:
        k = poly.degree()
        return Multiple(poly[0], poly[k], Q(k)) if k > 0 and not any(poly.coeffs()[1:k]) else None
    match _one_term(f, span):
        case base, weight, Power() as term if not term.argument.terms and term.argument.poly == fmpq_poly([0, 1]):
            return Multiple(base, weight, term.exponent)
    return None


def as_exponential(f: Function, span: Span, origin: Q) -> Multiple | None:
    """g is exp(parameter * (X - origin))."""
    match _one_term(f, span):
        case base, weight, Exp() as term if (line := _line(term.argument)) is not None:
            with precision():
                return Multiple(base, weight * approximate(arb(line[0] + line[1] * origin).exp()), line[1])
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
    signs = {bend for span, form in parts if not span.single for bend in _bends(form, span)}
    for (left, before), (_, after) in pairwise(parts):
        assert left.high is not None
        values = before.near(left.high), after.near(left.high)
        if abs(values[0] - values[1]) > _NO_JUMP * max(map(abs, values)):
            return None
    for left_piece, right_piece in pairwise(piece for piece in parts if not piece[0].single):
        signs.add(sign(_slope(*right_piece, -1) - _slope(*left_piece, 1)))
    return common_sign(signs) if parts else None


def common_sign(signs: set[int]) -> int | None:
    return None if {-1, 1} <= signs else sum(signs)


def _slope(span: Span, form: Form, end: int) -> Q:
    x = span.end(end)
    assert x is not None
    step = -end * _SLOPE_STEP * (span.ends()[-1] - span.ends()[0] or Q(1))
    return (form.near(x + step) - form.near(x)) / step


def _bends(form: Form, span: Span) -> set[int]:
    """The signs that the second derivative may have, part by part of the formula."""
    second = form.poly.derivative().derivative()
    signs = {sign(second[0])} if second.degree() < 1 else {side for _, side in split(Form(second), span)}
    for term, weight in form.terms.items():
        if not isinstance(term, Exp | Log | Power) or weight.degree() > 0 or _line(term.argument) is None:
            return {-1, 1}
        bend = Q(-1 if isinstance(term, Log) else 1)
        if isinstance(term, Power):  # its second derivative is p (p - 1) times itself, over a square
            bend = term.exponent * (term.exponent - 1) * Form.of(term).near(span.inner())
        signs.add(sign(weight[0] * bend))
    return signs


class KnownBand(NamedTuple):
    """A share of the law, where it lies, and its mean."""

    share: Q
    span: Span
    mean: Q


class Knowledge:
    """What the facts fix, in whatever form they were stated.

    A formula may leave facts out, and then only encloses the true range. `is_only` tells whether it leaves any out.
    """

    def __init__(self, support: Support, facts: Sequence[Fact]) -> None:
        self.span = support.span
        self.low = -math.inf if self.span.low is None else to_float(self.span.low)
        self.high = math.inf if self.span.high is None else to_float(self.span.high)
        self.continuous = self.span.grid is None
        self.mode: Q | None = None
        self.equations: list[tuple[Function, Q]] = []  # the known means of functions that are no polynomials
        self._null: dict[int, fmpq_poly] = {}  # polynomials whose mean is zero, one of each degree at most
        self._more = False  # something else is known too
        for fact in facts:
            if isinstance(fact, Shape) and fact.kind == "unimodal":
                self.mode = fact.point
            elif isinstance(fact, Statement | Moments | RawMoments):
                for constraint in constraints_of([fact], window_of(facts)):
                    self._learn(constraint)
            else:
                self._more = True
        self._table = _bands_of(support)
        self._table_alone = not facts
        if self._table:
            self._learn_polynomial(VARIABLE - sum((band.share * band.mean for band in self._table), Q(0)))
        families = families_of(support)
        self._more |= len(families) > 1 or not isinstance(families[0], Atoms) or bool(own_constraints(support))

    def _learn(self, constraint: Constraint) -> None:
        value = _stated_value(constraint)
        if value is None:
            self._more = True
        elif (poly := as_polynomial(constraint.function, self.span)) is None:
            self.equations.append((constraint.function, value))
        else:
            self._learn_polynomial(poly - value)

    def _learn_polynomial(self, null: fmpq_poly) -> None:
        if (rest := self._reduced(null)).degree() > 0:
            self._null[rest.degree()] = rest

    def _reduced(self, poly: fmpq_poly) -> fmpq_poly:
        for degree, null in sorted(self._null.items(), reverse=True):
            poly = poly - null * (poly[degree] / null[degree])
        return poly

    def mean_of(self, poly: fmpq_poly) -> Q | None:
        rest = self._reduced(poly)
        return rest[0] if rest.degree() < 1 else None

    def is_only(self, count: int, mode: bool = False) -> bool:
        """Whether the facts come down to this many equations, with a mode if one is said, and to nothing else."""
        return not self._more and len(self._null) + len(self.equations) == count and (self.mode is not None) == mode

    @cached_property
    def mean(self) -> Q | None:
        return self.mean_of(VARIABLE)

    @cached_property
    def sd(self) -> float | None:
        variance = None if self.mean is None else self.mean_of((VARIABLE - self.mean) ** 2)
        return None if variance is None or variance < 0 else math.sqrt(to_float(variance))

    def has_room(self, low: float, high: float) -> bool:
        """Whether the support holds every number from low to high."""
        return self.continuous and self.low <= low and high <= self.high

    @property
    def bands(self) -> list[KnownBand]:
        """The bands of a table that gives each mean. Any other risk with a known mean is one band."""
        return self._table or ([] if self.mean is None else [KnownBand(Q(1), self.span, self.mean)])

    @property
    def only_bands(self) -> bool:
        return self._table_alone if self._table else self.is_only(1)

    @cached_property
    def lattice(self) -> KnownLattice | None:
        """The support as 0..n, if it is finite and evenly spaced."""
        span = self.span
        if span.low is None or span.high is None or span.size is None or span.size < 2:
            return None
        step = (span.high - span.low) / (span.size - 1)
        if not isinstance(span.grid, Even) and any(b - a != step for a, b in pairwise(span.points())):
            return None
        moments: list[Fraction] = []
        while (moment := self.mean_of(((VARIABLE - span.low) / step) ** (len(moments) + 1))) is not None:
            moments.append(as_fraction(moment))
        return KnownLattice(span.low, step, span.size - 1, moments)


class KnownLattice(NamedTuple):
    """The points start + i * step for i in 0..n, and the raw moments of i from the first, as far as they are known."""

    start: Q
    step: Q
    n: int
    moments: list[Fraction]


def as_fraction(x: Q) -> Fraction:
    return Fraction(int(x.p), int(x.q))


def _stated_value(constraint: Constraint) -> Q | None:
    low, high = constraint.low, constraint.high
    if low is None or high is None:
        return None
    return low if low == high or (constraint.rounded and high - low <= _ROOT_WIDTH * abs(high)) else None


def _bands_of(support: Support) -> list[KnownBand]:
    """Empty unless the support states the share and the mean of each of its bands, and nothing else."""
    stated = [(c.band and c.band.family, c.function, _stated_value(c)) for c in own_constraints(support)]
    shares, totals = ({band: value for band, f, value in stated if f is wanted} for wanted in (ONE, X))
    bands = []
    for family in families_of(support):
        share, total = shares.get(family.band), totals.get(family.band)
        if not share or total is None:
            return []
        bands.append(KnownBand(share, family.span, total / share))
    return bands if len(stated) == 2 * len(bands) else []

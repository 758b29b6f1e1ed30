"""Definite integrals of formulas in exp, log and powers, as balls that are sure to hold them (Petras's method).

If a function is analytic and at most M inside the ellipse with foci -1 and 1 whose semi-axes add up to r, the Gauss
rule with n points errs by at most 64 M / (15 (r - 1) r**(2 n - 1)): Trefethen, Approximation Theory and Approximation
Practice, chapter 19. `acb.integral` does the same, but loses a Ctrl-C that comes while it calls Python.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from functools import cache

from flint import acb, acb_poly, arb, fmpq_poly

from .balls import precision
from .forms import Form, Term
from .rationals import TWO, ZERO, Q
from .terms import Constant, Exp, Log, Power, Product

BITS = 220  # of an integral: a little more than a column keeps
_ELLIPSES = (4, 16, 256, 2**16)  # values of r
_ERROR_FACTOR = 6  # at least 64 r / (15 (r - 1)) for each of them
_MOST_POINTS, _POINTS_STEP = 80, 4  # of a rule, and between the rules that are kept
_GUARD_BITS = 16  # by which the error of a step stays under that of the steps before it
_MOST_PARTS = 400  # of one range, about 0.1 s; past it the ball is only wider

Analytic = Callable[[acb], acb]  # encloses a function on a complex ball, and is not finite unless it is analytic there


class NotEnclosed(Exception):
    """The integral cannot be enclosed closely, as when the formula is a table, with no values off the real line."""


class Quadrature:
    def __init__(self, form: Form) -> None:
        self.form = form
        with precision():
            self._analytic = _analytic(form)

    def is_analytic_at(self, x: Q) -> bool:
        return bool(self._analytic(acb(arb(x))).is_finite())

    def between(self, near: Q, far: Q, beside: arb) -> arb:
        """The integral, which need have no digits that would be lost in adding it to `beside`."""
        if not beside.is_finite():
            return beside
        result, size = arb(0), abs(beside).lower().max(beside.rad() * TWO ** (BITS - _GUARD_BITS))
        parts = [self._part(near, far)]
        for _ in range(_MOST_PARTS):
            if not parts:
                break
            _, a, b, crude = heapq.heappop(parts)  # the largest first, beside which others may be negligible
            value = crude if crude.rad() <= size * TWO**-BITS else self._gauss(a, b, size)
            if value is None:
                heapq.heappush(parts, self._part(a, (a + b) / 2))
                heapq.heappush(parts, self._part((a + b) / 2, b))
            else:
                result, size = result + value, size + abs(value).lower()
        return sum((crude for *_, crude in parts), result)

    def _part(self, a: Q, b: Q) -> tuple[float, Q, Q, arb]:
        """With an enclosure that needs only the range of the formula, after its place in the queue."""
        crude = self.form.over(arb(a).union(arb(b))) * (b - a)
        return -float(crude.rad().log()) if crude.is_finite() and crude.rad() > 0 else -math.inf, a, b, crude

    def _gauss(self, a: Q, b: Q, size: arb) -> arb | None:
        """None if no rule is good enough, so that the range must be split."""
        centre, half = arb((a + b) / 2), arb((b - a) / 2)
        allowed = size.max(abs(self._analytic(acb(centre)) * half).lower()) * TWO**-BITS
        rules = []
        for r in _ELLIPSES:
            reach = half * arb(0, 1) * Q(r * r + 1, 2 * r)  # the longer semi-axis
            error = abs(self._analytic(acb(centre + reach, reach)) * half).upper() * _ERROR_FACTOR
            needed = float((error / allowed).log()) / (2 * math.log(r))
            if not needed <= _MOST_POINTS:  # or it is NaN
                break
            count = _POINTS_STEP * math.ceil(max(needed, 1) / _POINTS_STEP)
            rules.append((count, error / r ** (2 * count)))
        if not rules:
            return None
        count, error = min(rules, key=lambda rule: rule[0])
        values = (self._analytic(acb(centre + half * node)).real * weight for node, weight in _rule(count))
        return arb(sum(values, arb(0)) * half + error * arb(0, 1))


@cache
def _rule(count: int) -> list[tuple[arb, arb]]:
    with precision():
        return [arb.legendre_p_root(count, k, weight=True) for k in range(count)]


def _analytic(form: Form) -> Analytic:
    poly, terms = _polynomial(form.poly), [(_polynomial(w), _analytic_term(term)) for term, w in form.terms.items()]
    return lambda z: sum((weight(z) * term(z) for weight, term in terms), poly(z))


def _polynomial(poly: fmpq_poly) -> Analytic:
    """On a wide ball it is first expanded about the middle, so that its terms do not cancel."""
    balls = acb_poly(poly)
    if poly.degree() < 2:
        return balls
    return lambda z: balls(z) if z.imag.is_zero() else balls(acb_poly([z.mid(), 1]))(z - z.mid())


def _analytic_term(term: Term) -> Analytic:
    if isinstance(term, Constant) and term.rigorous:
        value = acb(arb(term.at(ZERO)))
        return lambda z: value
    if isinstance(term, Product):
        first, second = _analytic_term(term.first), _analytic_term(term.second)
        return lambda z: first(z) * second(z)
    if not isinstance(term, Exp | Log | Power):
        raise NotEnclosed
    argument = _analytic(term.argument)
    if isinstance(term, Exp):
        return lambda z: argument(z).exp()
    if isinstance(term, Log):
        return lambda z: argument(z).log(analytic=True)
    whole, exponent = int(term.exponent.p), arb(term.exponent)
    if term.exponent.q == 1:
        return lambda z: argument(z) ** whole
    return lambda z: (argument(z).log(analytic=True) * exponent).exp()

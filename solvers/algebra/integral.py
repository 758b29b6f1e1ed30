"""The running integral of a formula with no antiderivative, as a term that can be enclosed like any other.

Its values are balls that are sure to hold them (Petras's method).
If a function is analytic and at most M inside the ellipse with foci -1 and 1 whose semi-axes add up to r, the Gauss
rule with n points errs by at most 64 M / (15 (r - 1) r**(2 n - 1)): Trefethen, Approximation Theory and Approximation
Practice, chapter 19. `acb.integral` does the same, but loses a Ctrl-C that comes while it calls Python.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache

from flint import acb, acb_poly, arb, arb_series, fmpq_poly

from .balls import precision
from .errors import InputError
from .forms import Form, Term, Value
from .growth import FLAT, Approach, Growth, integrated, size_at, total
from .rationals import ONE, TOO_LARGE, TWO, ZERO, Overflow, Q, log2, sign
from .terms import Constant, Exp, Log, Power, Product

_BITS = 220  # of an integral: a little more than a column keeps
_ELLIPSES = (4, 16, 256, 2**16)  # values of r
_ERROR_FACTOR = 6  # at least 64 r / (15 (r - 1)) for each of them
_MOST_POINTS, _POINTS_STEP = 80, 4  # of a rule, and between the rules that are kept
_GUARD_BITS = 16  # by which the error of a step stays under that of the steps before it
_MOST_PARTS = 400  # of one range, about 0.1 s; past it the ball is only wider

Analytic = Callable[[acb], acb]  # encloses a function on a complex ball, and is not finite unless it is analytic there

_MOST_KNOWN = 20_000  # values, since a term outlives its problem
_TRIED_REACH = 2**20  # times the start: how far towards an infinite end an integral is tried before it is used
_WIDEST = TWO**-140  # relative: the ball of a value that is still far closer than any tolerance
_LARGEST_LOG = 2**40  # of a value: far past any that a column can hold, and each further step would take longer
_FAR_BITS = (8, 16, 32, 64, 128, 256, 512)  # of the points from which to enclose the rest of a convergent integral


class NotEnclosed(Exception):
    """The integral cannot be enclosed closely, as when the formula is a table, with no values off the real line."""


class Quadrature:
    """Definite integrals of a formula in exp, log and powers."""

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
        result, size = arb(0), abs(beside).lower().max(beside.rad() * TWO ** (_BITS - _GUARD_BITS))
        parts = [self._part(near, far)]
        for _ in range(_MOST_PARTS):
            if not parts:
                break
            _, a, b, crude = heapq.heappop(parts)  # the largest first, beside which others may be negligible
            value = crude if crude.rad() <= size * TWO**-_BITS else self._gauss(a, b, size)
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
        allowed = size.max(abs(self._analytic(acb(centre)) * half).lower()) * TWO**-_BITS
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


def integral(term: Term, weight: fmpq_poly, start: Q, end: Q | None, direction: int) -> Form:
    """That of weight * term from the start to x, for x as far as the end. It must be finite all the way.

    Raises NotEnclosed unless its values stay close and its growth is known.
    """
    factor = weight.leading_coefficient()  # taken out, so that the same integral in a cost and in a row can cancel
    found = _shared(term, tuple((weight / factor).coeffs()), start)
    far = start + direction * max(abs(start), ONE) * _TRIED_REACH if end is None else end
    with precision():
        values = [arb(found.at(x)) for x in ((start + far) / 2, far)]  # two, since one may be zero
        if not all(value.rad() <= max(abs(v).lower() for v in values) * _WIDEST for value in values):
            raise NotEnclosed
        if end is None:
            try:
                found.growth(Approach(direction))
            except InputError:
                raise NotEnclosed from None
    return Form.of(found) * factor


@lru_cache(maxsize=64)
def _shared(term: Term, weight: tuple[Q, ...], start: Q) -> Integral:
    """A search poses the same integral for each of its programs, and they all use the values that are known."""
    return Integral(Form(fmpq_poly(), {term: fmpq_poly(list(weight))}), start)


class Integral(Term):
    def __init__(self, form: Form, start: Q) -> None:
        self.form, self.start = form, start
        self.key = f"integral({form.key})@{start}"
        self._quadrature = Quadrature(form)
        self._known: dict[tuple[int, int], arb] = {}

    def at(self, x: Q) -> Value:
        if x == self.start:
            return ZERO
        if (value := self._known.get(_place(x))) is not None:
            return value
        if len(self._known) > _MOST_KNOWN:
            self._known = {}
        # It goes by points that double the distance, so each value takes one short step and depends on no other call.
        with precision():
            near, value = self.start, arb(0)
            for far in self._path(x):
                if (known := self._known.get(_place(far))) is None:
                    known = self._known[_place(far)] = value + self._quadrature.between(near, far, value)
                near, value = far, known
                if abs(value).log() > _LARGEST_LOG:
                    raise Overflow(TOO_LARGE)
        return value

    def _path(self, x: Q) -> list[Q]:
        distance, way = abs(x - self.start), sign(x - self.start)
        steps = [TWO**k for k in range(self._first_exponent, log2(distance) + 1)]
        return [*(self.start + way * step for step in steps if step < distance), x]

    @cached_property
    def _first_exponent(self) -> int:
        """From a branch point, as 0 is of a root, the steps begin so small that the first adds nothing."""
        return 0 if self._quadrature.is_analytic_at(self.start) else -_BITS

    def over(self, x: arb) -> arb:
        if not x.is_finite():
            return arb("nan")
        middle = x.mid().fmpq()
        return self.at(middle) + self.form.over(x) * (x - middle)

    def over_range(self, low: arb, high: arb) -> arb:
        """Where the integrand keeps its sign, the integral lies between its values at the ends."""
        ((term, weight),) = self.form.terms.items()
        whole = low.union(high)
        factors = term.over_range(low, high), Form(weight).over(whole)
        if all(factor >= 0 or factor <= 0 for factor in factors):
            return self.over(low).union(self.over(high))
        return self.over(whole)

    def series(self, x: arb_series) -> arb_series:
        """For x a point or a ball, plus the variable."""
        slopes = self.form.series(x)
        return arb_series([self.over(x[0]), *(slopes[k - 1] / k for k in range(1, x.prec))], prec=x.prec)

    def growth(self, approach: Approach) -> Growth:
        if approach.end is not None:
            first = approach.end if approach.start is None else approach.point(approach.start)
            return Growth(FLAT, self.over(arb(first).union(arb(approach.end))))
        if approach.start is not None:
            return total(self._parts(approach, approach.start), approach.start)
        if (leading := self._leading(approach)).order > FLAT:
            return leading
        # It converges, to the level that it has once the leading part is negligible.
        starts = [max(abs(self.start), TWO) * TWO**bits for bits in _FAR_BITS]
        far = next((u for u in starts if size_at(leading.order, u) < TWO**-_BITS), starts[-1])
        return self._parts(approach._replace(start=far), far)[1]

    def _leading(self, approach: Approach) -> Growth:
        order, factor = integrated(self.form.growth(approach), approach.start)
        return Growth(order, factor * approach.direction)

    def _parts(self, approach: Approach, start: Q) -> tuple[Growth, Growth]:
        """The leading part, and the level that is left when it is taken away."""
        leading = self._leading(approach)
        return leading, Growth(FLAT, self.at(approach.point(start)) - leading.factor * size_at(leading.order, start))


def _place(x: Q) -> tuple[int, int]:
    return int(x.p), int(x.q)  # a rational is slow to hash

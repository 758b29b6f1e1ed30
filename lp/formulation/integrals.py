"""Running integrals and running sums of formulas, for laws that are flat over a stretch."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import reduce
from itertools import accumulate

from flint import arb, arb_series, fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, exact, precision, short, to_float
from sharpbounds.lp.language.piecewise import require_tabulable
from sharpbounds.solvers.algebra.clock import require_time, spend
from sharpbounds.solvers.algebra.forms import NOTHING, UNIT, Form, Term, Value
from sharpbounds.solvers.algebra.growth import Approach, Growth
from sharpbounds.solvers.algebra.integral import Integral, NotEnclosed, integral
from sharpbounds.solvers.algebra.rationals import ZERO, sign
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.terms import Constant, Exp, Log, Power, Product, Tabulation, frozen, multiply

_STEPS_PER_AVERAGE = 100  # of work, as `clock` counts it


def running_total(form: Form, span: Span, direction: int) -> Form:
    """The integral or sum of the formula from the near end of the span to x, going in the given direction."""
    start = span.end(-direction)
    assert start is not None
    if span.grid is None:
        return _integral(form, span, start, direction) * direction if not span.single else NOTHING
    if isinstance(span.grid, Even) and not form.terms:
        total = _summed(form.poly, span.grid.step * direction)
        return Form(total - total(start - span.grid.step * direction))
    if span.size is None:
        raise InputError("on an endless lattice, a shape takes only piecewise polynomials; give it an end")
    require_tabulable(span)
    points = span.points()[::direction]
    with precision():
        totals = list(accumulate(form.at(x) for x in points))
    first, grid = span.grid.floor(start), span.grid
    return Form.of(Tabulation(f"sum({form.key})@{start},{direction}", lambda x: totals[abs(grid.floor(x) - first)]))


def _summed(poly: fmpq_poly, step: Q) -> fmpq_poly:
    """The polynomial S with S(x) - S(x - step) = poly(x), by Faulhaber's formula."""
    shift = fmpq_poly([1, 1 / step])
    parts = (fmpq_poly.bernoulli_poly(k + 1)(shift) * (c * step**k / (k + 1)) for k, c in enumerate(poly.coeffs()))
    return sum(parts, fmpq_poly())


def _integral(form: Form, span: Span, start: Q, direction: int) -> Form:
    primitive = form.poly.integral()
    result = Form(primitive - primitive(start))
    if not form.terms:
        return result
    parts = [_primitive(term, weight, span.inner()) for term, weight in form.terms.items()]
    known = sum((part for part in parts if part is not None), NOTHING)
    rest = {term: weight for (term, weight), part in zip(form.terms.items(), parts) if part is None}
    if rest and (poles := [x for x in span.ends() if not form.is_finite_at(x)]):
        raise _no_average(poles[0])
    others = (_numerically(term, weight, start, span.end(direction), direction) for term, weight in rest.items())
    return sum(others, result + known - _limit(known, start))


def _numerically(term: Term, weight: fmpq_poly, start: Q, end: Q | None, direction: int) -> Form:
    """The integral from the start of weight * term, which has no antiderivative."""
    with suppress(NotEnclosed):
        if not isinstance(term, Integral):
            return integral(term, weight, start, end, direction)
        primitive = weight.integral()  # by parts
        whole, ((inner, factor),) = Form.of(term) * primitive, term.form.terms.items()
        return whole - frozen(whole, start) - integral(inner, factor * primitive, start, end, direction)
    return Form.of(_quadrature(Form.of(term) * weight, start)) * fmpq_poly([-start, 1])


def factored(form: Form, total: Form, start: Q, direction: int, order: int) -> Form:
    """The running integral of a formula, taken once or twice, with its zero at the start as a factor of each weight."""
    distance = fmpq_poly([-start, 1]) * direction
    return Form.of(_Mean(form, total, distance, order)) * (distance**order / order)


def _primitive(term: Term, weight: fmpq_poly, inside: Q) -> Form | None:
    """An antiderivative of weight * term, where the term is a constant or a function of a straight line."""
    if isinstance(term, Constant):
        return Form.of(term) * weight.integral()
    base, count = _as_power_of_log(term) or (term, 1)
    if not isinstance(base, Exp | Log | Power) or base.argument.terms or base.argument.poly.degree() != 1:
        return None
    line = base.argument.poly
    inverse = fmpq_poly([-line[0], 1]) / line[1]
    inner = weight(inverse) / line[1]  # the weight in terms of the argument u
    if isinstance(base, Exp):
        total = fmpq_poly()
        while not inner.is_zero():
            total, inner = total + inner, -inner.derivative()
        return Form.of(base) * total(line)
    if isinstance(base, Log):  # by parts, each time with one power less
        result = NOTHING
        for k in range(count, -1, -1):
            total = inner.integral()
            result += reduce(multiply, [Form.of(base)] * k, UNIT) * total(line)
            inner = total.right_shift(1) * -k
        return result
    powers = [base.exponent + k + 1 for k in range(inner.degree() + 1)]
    total = fmpq_poly([c / power if power else ZERO for c, power in zip(inner.coeffs(), powers)])
    result = Form.of(Power(base.argument, base.exponent + 1)) * total(line)
    if ZERO in powers:  # that of 1 / u is the logarithm of its size
        result += Form.of(Log(base.argument * sign(line(inside)))) * inner[powers.index(ZERO)]
    return result


def _as_power_of_log(term: Term) -> tuple[Term, int] | None:
    if isinstance(term, Product):
        first, second = _as_power_of_log(term.first), _as_power_of_log(term.second)
        return (first[0], first[1] + second[1]) if first and second and first[0] == second[0] else None
    if isinstance(term, Power) and term.exponent.q == 1 and term.exponent > 0 and len(term.argument.terms) == 1:
        (base,) = term.argument.terms
        return (base, int(term.exponent.p)) if isinstance(base, Log) and term.argument.same(Form.of(base)) else None
    return (term, 1) if isinstance(term, Log) else None


class _Mean(Term):
    """The average of a formula between a start and x: an even one, or for order 2 one whose weight falls to zero at x.

    Unlike the quotient of the running integral and the distance, it is well behaved at the start.
    """

    def __init__(self, form: Form, total: Form, distance: fmpq_poly, order: int) -> None:
        self.form, self.start, self.order = form, -distance[0] / distance[1], order
        self.key = f"mean{order}({form.key})@{self.start}"
        self.smooth, self.rigorous = total.smooth, total.rigorous
        self.quotient = multiply(total * order, Form.of(Power(Form(distance), Q(-order))))

    def at(self, x: Q) -> Value:
        return self.form.at(x) if x == self.start else self.quotient.at(x)

    def over(self, x: arb) -> arb:
        wide, close = self.form.over(x.union(arb(self.start))), self.quotient.over(x)
        return close if close.is_finite() and not close.rad() > wide.rad() else wide

    def series(self, x: arb_series) -> arb_series:
        """For x a point or a ball, plus the variable. Each coefficient is an average of the formula's, scaled down."""
        if x[0].rel_accuracy_bits() > 100 or abs(x[0] - self.start) > 64 * x[0].rad():
            return self.quotient.series(x)
        try:
            wide = self.form.series(arb_series([x[0].union(arb(self.start)), 1], prec=x.prec))
        except (ValueError, ZeroDivisionError):
            return self.quotient.series(x)
        coefficients = [wide[k] / math.comb(k + self.order, k) for k in range(x.prec)]
        return arb_series(coefficients, prec=x.prec) if coefficients[-1].is_finite() else self.quotient.series(x)

    def growth(self, approach: Approach) -> Growth:
        return self.quotient.growth(approach)


def _limit(primitive: Form, start: Q) -> Form:
    """The value of an antiderivative at `start`, where x log(x) tends to zero."""
    kept = {term: weight for term, weight in primitive.terms.items() if weight(start) or not _as_power_of_log(term)}
    if not Form(primitive.poly, kept).is_finite_at(start):
        raise _no_average(start)
    return frozen(Form(primitive.poly, kept), start)


def _no_average(x: Q) -> InputError:
    return InputError(
        f"under a shape, a function cannot be averaged up to X = {short(x)}; keep the support clear of it"
    )


def _quadrature(form: Form, start: Q) -> Term:
    """The average from the start, in floats, where it cannot be enclosed."""

    def mean(x: Q) -> Q:
        from scipy.integrate import quad

        spend(_STEPS_PER_AVERAGE)
        require_time()

        def along(share: float) -> float:
            return to_float(form.near(start + (x - start) * exact(share)))

        return exact(quad(along, 0, 1, epsabs=0, epsrel=1e-12, full_output=True)[0], "an average of a function")

    return Tabulation(f"mean({form.key})@{start}", mean, rigorous=False)

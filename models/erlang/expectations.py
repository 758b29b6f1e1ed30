"""The mean of a function of X under an Erlang law, in ball arithmetic wherever there is a formula."""

from __future__ import annotations

import math

from flint import arb, fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, exact, precision, to_float
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.piecewise import Pieces, pieces
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.algebra.terms import Constant, Exp, Power, as_line

POSITIVE = Span(Q(0), None, open_low=True)
Monomial = tuple[Q | arb, Q, Q | arb]  # c, p and a in c * x**p * exp(a x)


class ErlangMeans:
    """E f(X) for X Erlang with one rate and any order."""

    def __init__(self, f: Function, rate: Q) -> None:
        self.f, self.rate = f, rate
        self.pieces: Pieces = [piece for piece in pieces(f, POSITIVE) if not piece[0].single]
        with precision():
            self._monomials = [_monomials(form) for _, form in self.pieces]
        self.rigorous = all(m is not None for m in self._monomials) and not any(
            s.roots or s.doubtful for s, _ in self.pieces
        )

    def at_zero(self) -> Form:
        return pieces(self.f, Span(Q(0), Q(0)))[0][1]

    def polynomial(self) -> fmpq_poly | None:
        """The mean as a polynomial in the order, if f is one polynomial: moments are rising factorials."""
        form = self.pieces[0][1]
        if form.terms or not all(other.same(form) for _, other in self.pieces):
            return None
        total, rising = fmpq_poly(), fmpq_poly([1])
        for j, coefficient in enumerate(form.poly.coeffs()):
            total, rising = total + rising * coefficient, rising * fmpq_poly([j, 1]) / self.rate
        return total

    def at(self, order: Q) -> arb:
        with precision():
            total = arb(0)
            for (span, form), monomials in zip(self.pieces, self._monomials):
                if monomials is None:
                    total += arb(self._quadrature(span, form, order))
                for c, p, a in monomials or ():
                    scale = arb(self.rate) ** int(order.p) / arb(order).gamma()
                    total += c * scale * self._gamma_integral(arb(order + p), arb(self.rate - a), span)
            return total

    def _gamma_integral(self, s: arb, decay: arb, span: Span) -> arb:
        """The integral of x**(s - 1) exp(-decay x) over the span."""
        low, high = span.low or Q(0), span.high
        if (high is None and not decay > 0) or (not low and not s > 0):
            raise InputError(f"{self.f!r} has an infinite mean under an Erlang law of this rate")
        if high is None:
            return ((decay * low).gamma_upper(s) if low else s.gamma()) / decay**s
        if decay > 0 and decay * low > s:
            return ((decay * low).gamma_upper(s) - (decay * high).gamma_upper(s)) / decay**s
        ends = [arb(x) ** s / s * (-decay * x).hypgeom_1f1(s, s + 1) if x else arb(0) for x in (low, high)]
        return ends[1] - ends[0]

    def _quadrature(self, span: Span, form: Form, order: Q) -> Q:
        """Over the quantiles, so that no peak of the density can be missed."""
        from scipy.integrate import quad
        from scipy.special import gammaincc, gammainccinv

        k, rate = to_float(order), to_float(self.rate)
        top, bottom = (gammaincc(k, rate * (math.inf if x is None else to_float(x))) for x in (span.low, span.high))

        def value(tail: float) -> float:
            return to_float(form.near(span.near(exact(gammainccinv(k, max(tail, 1e-300)) / rate))[0]))

        return exact(quad(value, bottom, top, epsabs=0, epsrel=1e-11, limit=200, full_output=True)[0])


def _monomials(form: Form) -> list[Monomial] | None:
    factors: list[tuple[fmpq_poly, Monomial]] = [(form.poly, (Q(1), Q(0), Q(0)))]
    for term, weight in form.terms.items():
        line = as_line(term.argument) if isinstance(term, Exp | Power) else None
        if isinstance(term, Constant):
            factors.append((weight, (term.at(Q(0)), Q(0), Q(0))))
        elif isinstance(term, Exp) and line is not None:
            factors.append((weight, (arb(line[0]).exp(), Q(0), line[1])))
        elif isinstance(term, Power) and line is not None and line[0] == 0 and line[1] > 0:
            factors.append((weight, (term.at(Q(1)), term.exponent, Q(0))))
        else:
            return None
    return [(c * w, p + j, a) for weight, (c, p, a) in factors for j, w in enumerate(weight.coeffs()) if w]

"""Formulas in one variable with no branches: a polynomial, plus polynomials times other terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

from flint import arb, arb_poly, arb_series, fmpq_poly

from .balls import precision
from .growth import Growth, total
from .rationals import ZERO, Q, approximate

Value = Q | arb  # exact where it can be


class Term(ABC):
    """A factor that is not a polynomial. Terms with one key are the same function, so they can cancel."""

    key: str
    smooth = True  # it has series and enclosures, not only values
    rigorous = True  # its values are right to within their balls

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.key == other.key

    @abstractmethod
    def at(self, x: Q) -> Value: ...

    def over(self, x: arb) -> arb:
        """Encloses the values on a ball."""
        raise NotImplementedError

    def series(self, x: arb_series) -> arb_series:
        """The Taylor series. Where there is none, it raises ValueError or is not finite."""
        raise NotImplementedError

    def growth(self, direction: int, start: Q | None) -> Growth:
        """The behaviour at direction * u for large u."""
        raise NotImplementedError


class Form:
    """poly(x) + the sum of weight(x) * term(x)."""

    __slots__ = ("poly", "terms")

    def __init__(self, poly: fmpq_poly, terms: Mapping[Term, fmpq_poly] | None = None) -> None:
        self.poly = poly
        self.terms = terms or _NO_TERMS

    @staticmethod
    def constant(value: Q | int) -> Form:
        return Form(fmpq_poly([value]))

    @staticmethod
    def of(term: Term) -> Form:
        return Form(fmpq_poly(), {term: fmpq_poly([1])})

    @property
    def key(self) -> str:
        return "+".join([str(self.poly), *sorted(f"({w})*{term.key}" for term, w in self.terms.items())])

    @property
    def smooth(self) -> bool:
        return all(term.smooth for term in self.terms)

    @property
    def rigorous(self) -> bool:
        return all(term.rigorous for term in self.terms)

    def is_zero(self) -> bool:
        return not self.terms and self.poly.is_zero()

    def same(self, other: Form) -> bool:
        return self.poly == other.poly and self.terms == other.terms

    def __add__(self, other: Form) -> Form:
        if not other.terms:
            return Form(self.poly + other.poly, self.terms)
        terms = dict(self.terms)
        for term, weight in other.terms.items():
            terms[term] = terms[term] + weight if term in terms else weight
        return Form(self.poly + other.poly, {t: w for t, w in terms.items() if not w.is_zero()})

    def __sub__(self, other: Form) -> Form:
        return self + other * -1 if other.terms else Form(self.poly - other.poly, self.terms)

    def __mul__(self, factor: Q | int | fmpq_poly) -> Form:
        if not self.terms or factor == 0:
            return Form(self.poly * factor)
        return Form(self.poly * factor, {term: weight * factor for term, weight in self.terms.items()})

    def at(self, x: Q) -> Value:
        value: Value = self.poly(x)
        for term, weight in self.terms.items():
            value = value + weight(x) * term.at(x)
        return value

    def near(self, x: Q) -> Q:
        """The value at x: exact, or else with each term to 60 digits."""
        value: Q = self.poly(x)
        if self.terms:
            with precision():
                for term, weight in self.terms.items():
                    value += weight(x) * approximate(term.at(x))
        return value

    def over(self, x: arb) -> arb:
        return sum((_balls(w)(x) * term.over(x) for term, w in self.terms.items()), _balls(self.poly)(x))

    def series(self, x: arb_series) -> arb_series:
        result = _compose(self.poly, x)
        for term, weight in self.terms.items():
            result += _compose(weight, x) * term.series(x)
        return result

    def growths(self, direction: int, start: Q | None) -> list[Growth]:
        """One part for each power of x in the polynomial and in each weight."""
        parts = _monomials(self.poly, direction)
        for term, weight in self.terms.items():
            factor = term.growth(direction, start)
            parts += [part.times(factor) for part in _monomials(weight, direction)]
        return parts

    def growth(self, direction: int, start: Q | None) -> Growth:
        return total(self.growths(direction, start), start)


def _balls(poly: fmpq_poly) -> arb_poly:
    return arb_poly(poly.coeffs())


def _compose(poly: fmpq_poly, x: arb_series) -> arb_series:
    if poly.degree() < 1:
        return arb_series([poly[0]], prec=x.prec)
    return arb_series(_balls(poly)(arb_poly(x.coeffs())).coeffs(), prec=x.prec)


def _monomials(poly: fmpq_poly, direction: int) -> list[Growth]:
    return [Growth((ZERO, Q(k), ZERO), arb(c * direction**k)) for k, c in enumerate(poly.coeffs()) if c]


_NO_TERMS: Mapping[Term, fmpq_poly] = {}
NOTHING = Form.constant(0)
UNIT = Form.constant(1)
VARIABLE = Form(fmpq_poly([0, 1]))

"""Formulas in one variable with no branches: a polynomial, plus polynomials times other terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from flint import arb, arb_poly, arb_series, fmpq_poly

from .balls import SERIES_LENGTH, precision
from .growth import Approach, Growth, Order, total
from .rationals import ZERO, Q, approximate

Value = Q | arb  # exact where it can be


class Term(ABC):
    """A factor that is not a polynomial. Terms with one key are the same function, so they can cancel."""

    key: str
    smooth = True  # it has series and enclosures, not only values
    rigorous = True  # its values are right to within their balls
    screened: tuple[tuple[object, int, Any], ...] = ()  # for `violations`: a grid, an index, and floats from there on

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.key == other.key

    @abstractmethod
    def at(self, x: Q) -> Value: ...

    def at_each(self, points: Sequence[Q]) -> list[Value]:
        return list(map(self.at, points))

    def over(self, x: arb) -> arb:
        """Encloses the values on a ball."""
        raise NotImplementedError

    def over_range(self, low: arb, high: arb) -> arb:
        """The same from its two ends. A ball's radius has few digits, and so loses the near end of a wide range."""
        return self.over(low.union(high))

    def series(self, x: arb_series) -> arb_series:
        """The Taylor series. Where there is none, it raises ValueError or is not finite."""
        raise NotImplementedError

    def growth(self, approach: Approach) -> Growth:
        """The behaviour towards an end."""
        raise NotImplementedError

    def symbolic(self, x: Q) -> Any:
        """The exact value at x as a SymPy expression. By default it is an unknown, which only cancels itself."""
        import sympy

        value = self.at(x)
        return symbol_of(value) if isinstance(value, Q) else sympy.Symbol(f"{self.key}@{x}", real=True)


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

    def __neg__(self) -> Form:
        return self * -1 if self.terms else Form(-self.poly)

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

    def over_per_power(self, low: Q, high: Q) -> arb:
        """Encloses the formula over the highest power of |x| in its weights, on a range that does not hold zero.

        On a wide range that power would otherwise vary apart in each term, and hide their sum.
        """
        degree = max(weight.degree() for weight in (self.poly, *self.terms.values()))
        inverse, ends = arb(1 / low).union(arb(1 / high)), (arb(low), arb(high))
        total = arb(0)
        for term, weight in [(None, self.poly), *self.terms.items()]:
            factor = arb_poly([weight[k] for k in range(degree, -1, -1)])(inverse)
            total += factor if term is None else factor * term.over_range(*ends)
        return total if low > 0 or degree % 2 == 0 else -total

    def series(self, x: arb_series) -> arb_series:
        result = _compose(self.poly, x)
        for term, weight in self.terms.items():
            result += _compose(weight, x) * term.series(x)
        return result

    def symbolic(self, x: Q) -> Any:
        return sum((symbol_of(w(x)) * term.symbolic(x) for term, w in self.terms.items()), symbol_of(self.poly(x)))

    def is_finite_at(self, x: Q) -> bool:
        """False at a pole, and wherever else the value exists only as a limit, as that of x log(x) at 0."""
        if not self.terms or not self.smooth:
            return True
        with precision():
            return arb(self.at(x)).is_finite()

    def growths(self, approach: Approach) -> list[Growth]:
        """One part for each power of x in the polynomial and in each weight."""
        parts = _monomials(self.poly, approach)
        for term, weight in self.terms.items():
            factor = term.growth(approach)
            parts += [part.times(factor) for part in _monomials(weight, approach)]
        return parts

    def growth(self, approach: Approach) -> Growth:
        return total(self.growths(approach), approach.start)


def symbol_of(number: Q) -> Any:
    import sympy

    return sympy.Rational(int(number.p), int(number.q))


def _balls(poly: fmpq_poly) -> arb_poly:
    return arb_poly(poly.coeffs())


def _compose(poly: fmpq_poly, x: arb_series) -> arb_series:
    if poly.degree() < 1:
        return arb_series([poly[0]], prec=x.prec)
    outer, inner = _balls(poly), arb_poly(x.coeffs())
    if poly.degree() >= SERIES_LENGTH:  # high powers cancel, which a wide ball loses unless they are about its centre
        centre = x[0].mid()
        outer, inner = outer(arb_poly([centre, 1])), inner - centre
    return arb_series(outer(inner).coeffs(), prec=x.prec)


def _monomials(poly: fmpq_poly, approach: Approach) -> list[Growth]:
    return [Growth(order, arb(coefficient)) for order, coefficient in powers(poly, approach)]


def powers(poly: fmpq_poly, approach: Approach) -> list[tuple[Order, Q]]:
    """The polynomial in the variable u of an approach: the order of each power in it, with its coefficient."""
    if approach.end is None:
        return [((ZERO, Q(k), ZERO), c * approach.direction**k) for k, c in enumerate(poly.coeffs()) if c]
    in_distance = poly(fmpq_poly([approach.end, -approach.direction]))
    return [((ZERO, Q(-k), ZERO), c) for k, c in enumerate(in_distance.coeffs()) if c]


_NO_TERMS: Mapping[Term, fmpq_poly] = {}
NOTHING = Form.constant(0)
UNIT = Form.constant(1)
VARIABLE = Form(fmpq_poly([0, 1]))

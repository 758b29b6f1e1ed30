"""The running integral of a formula with no antiderivative, as a term that can be enclosed like any other."""

from __future__ import annotations

from functools import cached_property, lru_cache

from flint import arb, arb_series, fmpq_poly

from .balls import precision
from .errors import InputError
from .forms import Form, Term, Value
from .growth import FLAT, Approach, Growth, integrated, size_at, total
from .quadrature import BITS, NotEnclosed, Quadrature
from .rationals import ONE, TOO_LARGE, TWO, ZERO, Overflow, Q, log2, sign

_MOST_KNOWN = 20_000  # values, since a term outlives its problem
_TRIED_REACH = 2**20  # times the start: how far towards an infinite end an integral is tried before it is used
_WIDEST = TWO**-140  # relative: the ball of a value that is still far closer than any tolerance
_LARGEST_LOG = 2**40  # of a value: far past any that a column can hold, and each further step would take longer
_FAR_BITS = (8, 16, 32, 64, 128, 256, 512)  # of the points from which to enclose the rest of a convergent integral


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
        return 0 if self._quadrature.is_analytic_at(self.start) else -BITS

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
        far = next((u for u in starts if size_at(leading.order, u) < TWO**-BITS), starts[-1])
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

"""The values of a function of X, which a search over its quantiles or its mean moves along, even to infinity."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property

from flint import fmpq_poly

from sharpbounds.lp.base.errors import InputError, SharpBoundsError
from sharpbounds.lp.base.numbers import Q, precision
from sharpbounds.lp.formulation.problem import thresholds
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.images import is_x
from sharpbounds.lp.language.losses import Loss
from sharpbounds.lp.language.piecewise import Pieces, pieces
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.growth import FLAT, Approach
from sharpbounds.solvers.algebra.rationals import distinct, in_order, snap
from sharpbounds.solvers.algebra.spans import LINE, Even, Listed, Span

from .oracle import Oracle
from .sides import LONG_BITS

_RESOLUTION = Q(1, 2**45)  # in scales: a shift of t this small is far within the tolerance of a search
_ROUNDED_TOLERANCE = Q(1, 2**38)  # for a finite program with irrational values
_FEW_POINTS = 2_000  # of a lattice, up to which the values are listed
_LEAST_SHARE = Q(1, 2**10)  # of the size of the terms: where they cancel, what is left gets no finer tolerance


class Values:
    """Those of `of`, in a target that adds the mean of `plus`. Only the speed of a search depends on them."""

    def __init__(self, oracle: Oracle, of: Function = X, plus: Function | None = None) -> None:
        self.oracle, self.of, self.plus = oracle, of, plus

    @cached_property
    def _pieces(self) -> Pieces:
        with suppress(InputError):  # it may be undefined in a gap between bands
            return pieces(self.of, self.oracle.span)
        return []

    @cached_property
    def span(self) -> Span:
        """A set that holds them all, with a grid if they are rational and lie apart."""
        whole = self.oracle.span
        if is_x(self.of):
            return whole
        if whole.grid is None or not self._pieces:
            return LINE
        is_polynomial = not any(form.terms for _, form in self._pieces)
        if isinstance(whole.grid, Even) and is_polynomial and (whole.size or math.inf) > _FEW_POINTS:
            index = fmpq_poly([whole.grid.origin, whole.grid.step])
            factors = [c for _, form in self._pieces for c in form.poly(index).coeffs()]
            step = Q(math.gcd(*(int(c.p) for c in factors)) or 1, math.lcm(*(int(c.q) for c in factors)))
            return Span(None, None, Even(Q(0), step))
        if whole.size is None or not self.oracle.is_rational(self.of):
            return LINE
        values = _in_order([form.near(x) for span, form in self._pieces for x in span.points()])
        return Span(values[0], values[-1], Listed(values))

    @cached_property
    def marks(self) -> list[Q]:
        """Its rational values where the support, a fact or one of the two functions has a threshold, in order."""
        if is_x(self.of) and self.plus is None:
            return self.oracle.marks
        places = [*self.oracle.marks, *thresholds([] if self.plus is None else [self.plus], self.oracle.span)]
        found = [form.poly[0] for _, form in self._pieces if not form.terms and form.poly.degree() < 1]
        for span, form in self._pieces:
            ends = [x for x in span.ends() if span.root_at(x) is None]
            found += [value for x in (*ends, *filter(span.covers, places)) for value in _exactly(form, x)]
        return _in_order([value for value in found if self.span.covers(value)])

    @cached_property
    def _typical(self) -> list[Q]:
        """Its values in the middle of the law, and a scale to either side."""
        centre, scale = self.oracle.centre, self.oracle.scale
        places = [self.oracle.span.near(centre + k * scale)[0] for k in (0, -1, 1)]
        values = [form.near(x) for x in places for span, form in self._pieces if span.holds(x)]
        return [value and snap(value, abs(value) * _RESOLUTION) for value in values] or [Q(0)]

    @cached_property
    def centre(self) -> Q:
        return self.oracle.centre if is_x(self.of) else self._typical[0]

    @cached_property
    def scale(self) -> Q:
        if is_x(self.of):
            return self.oracle.scale
        spreads = (max((abs(x - self.centre) for x in xs), default=Q(0)) for xs in (self._typical, self.marks))
        return next(filter(None, spreads), abs(self.centre) or Q(1))

    @cached_property
    def least_size(self) -> Q:
        """A smaller amount gets no finer tolerance: that would chase zero for ever."""
        if is_x(self.of) and self.plus is None:
            return self.oracle.least_size
        if self.plus is None and self.marks and self.marks[0] > 0:
            return Q(0)
        return self.scale * _LEAST_SHARE

    @cached_property
    def tolerance(self) -> Q:
        costs = [f for f in (self.of, self.plus) if f is not None and not is_x(f)]
        if self.oracle.tolerance or all(map(self.oracle.is_exact, costs)):
            return self.oracle.tolerance
        return _ROUNDED_TOLERANCE

    def first_guess(self, loss: Loss) -> Q:
        """The best t for some law that fits. All the mass of a limit may have gone to infinity."""
        law = self.oracle.any_law().limit
        return self.shortened(loss.best(law)) if law.parts else self.span.near(self.centre)[0]

    def shortened(self, t: Q) -> Q:
        """Fewer digits, where the search cannot be exact anyway."""
        return snap(t, self.scale * _RESOLUTION) if self.tolerance and t.height_bits() > LONG_BITS else t


def _exactly(form: Form, x: Q) -> list[Q]:
    with suppress(InputError), precision():
        if form.is_finite_at(x) and isinstance(value := form.at(x), Q):
            return [value]
    return []


def _in_order(values: list[Q]) -> list[Q]:
    return distinct(sorted(values, key=in_order))


def rises(oracle: Oracle, f: Function, way: int) -> bool:
    """Whether f is shown to tend to plus infinity as X goes that way."""
    span = oracle.span
    with suppress(SharpBoundsError), precision():
        if span.end(way) is None and (form := pieces(f, span)[-(way > 0)][1]).smooth and not form.is_zero():
            growth = form.growth(Approach(way))
            return bool(growth.order > FLAT and growth.factor > 0)
    return False

"""A known law, measured closely enough to judge facts by: its means count the whole tail, and may be infinite."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from flint import arb

from sharpbounds.lp.base.display import table_of
from sharpbounds.lp.base.numbers import Floats, Q, exact, float_limits, precision, to_float
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import Distribution, Quantity, mean_of, quantile_of, value_of
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.spans import Span

from .counted import Counted
from .quadrature import integrate
from .sources import Continuous, as_known, is_unbounded

_EXACT_UP_TO = 2_000  # points; a larger law is summed in floats, since a sample may bring a hundred limits to judge
_CDF_ERROR = 1e-13  # the dust that an extremal law may have lost
_INTEGRAL_ERROR = 1e-7  # relative: ten times the worst that the exponents below allow
_PER_CDF_ERROR = 100  # the same, for each unit of error in a cdf that SciPy itself finds numerically
_CELLS_PER_MARK = 8
_GRID, _EXACT_GRID = 1_000, 100  # points, in floats and in exact arithmetic
_LISTED_TERMS = 2**16  # of a law on whole numbers, beyond which its masses are smooth enough to integrate
_LAST_TERM = 2**40  # beyond it, SciPy loses a mass in the rounding of factorials
_NEGLIGIBLE = 1e-12  # relative, of the rest of such a sum
_TAIL_EDGES = 2.0 ** (np.arange(201) / 2) - 1  # in scales: by 1e30 a tail that has not vanished is a power law
_MAX_EXPONENT = 1e7  # of a density's logarithm, which the function's may cancel: eight digits are then left
_NOT_FALLING = 1e-6  # a tail whose cells shrink by less than this is taken not to converge
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


class _Infinite(Exception):
    def __init__(self, mean: float) -> None:
        self.mean = mean


class Measured(Distribution):
    def __init__(self, law: Any) -> None:
        is_ours = isinstance(law, Law) and not hasattr(law, "support")
        self.law: Law = law if is_ours else as_known(law, long_tail=True)
        self.is_numerical = isinstance(self.law, Continuous | Counted)
        self.error = max(getattr(self.law, "error", 0.0), _CDF_ERROR)  # of a probability
        self._exact_cdf = cache(self.law.cdf)  # slow, for a mixture of many parts

    def value(self, quantity: Quantity) -> float:
        try:
            return to_float(value_of(quantity, self))
        except _Infinite as infinite:
            return infinite.mean

    def bracket(self, quantity: Quantity) -> tuple[float, float]:
        """Its value, widened by the error of finding it. It is for a quantity whose terms are not negative."""
        if not math.isfinite(value := self.value(quantity)):
            return (math.inf if value > 0 else 0.0), math.inf
        error = abs(value) * (max(_INTEGRAL_ERROR, _PER_CDF_ERROR * self.error) if self.is_numerical else _CDF_ERROR)
        return value - error, value + error

    def mean(self, f: Function) -> float:
        """Infinite or NaN if it does not exist."""
        law = self.law
        with np.errstate(all="ignore"):
            if isinstance(law, Continuous):
                return self._integrated(law, f)
            if isinstance(law, Counted) and is_unbounded(law):
                return self._summed(law, f)
            if isinstance(law, Discrete) and len(law.points) > _EXACT_UP_TO:
                return _weighted(f(law.points), law.masses)
        return to_float(mean_of(law, f))

    def _expect(self, f: Function) -> Q:
        if not math.isfinite(mean := self.mean(f)):
            raise _Infinite(mean)
        return exact(mean)

    def _quantile(self, level: Q) -> Q:
        return quantile_of(self.law, level)

    def above(self, x: Floats) -> Floats:
        """P(X > x)."""
        return np.asarray(self.law.sf(x) if isinstance(self.law, Continuous) else 1 - self.below(x))

    def below(self, x: Floats) -> Floats:
        """P(X <= x)."""
        if isinstance(self.law, Continuous):
            return np.asarray(self.law.cdf(x))
        if not isinstance(self.law, Discrete):
            return np.asarray(np.vectorize(self._exact_cdf, otypes=[float])(x))
        return np.asarray(self._cumulative[np.searchsorted(self.law.points, x, side="right")], dtype=float)

    @cached_property
    def _cumulative(self) -> Floats:
        """In long floats, so that the rounding of a million masses stays below `error`."""
        assert isinstance(self.law, Discrete)
        sums = np.cumsum(self.law.masses, dtype=np.longdouble)
        return np.append(0, sums / sums[-1])

    @cached_property
    def marks(self) -> Floats:
        """Points from one tail to the other, among which are the atoms and the corners of the density."""
        if isinstance(self.law, Discrete):
            return self.law.points[self.law.masses > 0]
        if isinstance(self.law, Continuous):
            return self.law.marks()
        parts = table_of(self.law).columns
        return np.unique([x for name, column in parts.items() if name.endswith(("from", "to")) for x in column])

    def grid(self, marks: Floats) -> Floats:
        """Points between these, as many as it is quick to take the cdf at. Atoms need none."""
        most = _GRID if isinstance(self.law, Continuous) else 0 if isinstance(self.law, Discrete) else _EXACT_GRID
        return _refined(np.unique(marks), max(most // len(marks), 1))

    @cached_property
    def scale(self) -> float:
        """The spread of the body of the law."""
        low, high = (to_float(self._quantile(Q(k, 10))) for k in (1, 9))
        return high - low or float(np.ptp(self.marks)) or abs(high) or 1.0

    def _integrated(self, law: Continuous, f: Function) -> float:
        low, high = (exact(x) if math.isfinite(x) else None for x in (law.low, law.high))
        total = 0.0
        if atom := 0.0 if low is None else float(law.cdf(law.low)):
            total += atom * float(f(law.low))
        for span, form in pieces(f, Span(low, high, open_low=low is not None, open_high=high is not None)):
            left, right = float_limits((span.low, span.high))
            if not form.terms and form.poly.degree() < 1:
                total += to_float(form.poly[0]) * float(law.mass(np.array([left]), np.array([right]))[0])
                continue
            edges = np.append(self.marks[(left < self.marks) & (self.marks < right)], [left, right])
            edges = _refined(np.unique(edges[np.isfinite(edges)]), _CELLS_PER_MARK)
            if len(edges) > 1:
                total += float(integrate(law, edges, lambda x, cell: [f(x)]).sum())
            for way, end, start in ((-1, left, edges[0]), (1, right, edges[-1])):
                if math.isinf(end):
                    total += _tail(f, form, law.logpdf, start + way * self.scale * _TAIL_EDGES)
        return total

    def _summed(self, law: Counted, f: Function) -> float:
        """The first terms are added and the rest integrated, with more of the first if the rest matter."""
        for count in sorted({len(law.points), max(len(law.points), _LISTED_TERMS)}):
            form = pieces(f, Span(law.origin + count, None))[-1][1]
            steps = np.arange(count)
            signs, sizes = _logs(f, form, law.low + steps)
            listed = float(np.nansum(signs * np.exp(sizes + law.log_masses(steps))))
            edges = law.low + count - 0.5 + _TAIL_EDGES
            rest = _tail(f, form, lambda x: law.log_masses(np.rint(x - law.low)), edges[edges < _LAST_TERM])
            if not _NEGLIGIBLE * abs(listed) < abs(rest) < math.inf:
                break
        return listed + rest


def _refined(marks: Floats, parts: int) -> Floats:
    """With each gap cut into equal parts."""
    return np.unique(np.append(np.linspace(marks[:-1], marks[1:], parts, endpoint=False), marks))


def _weighted(values: Floats, masses: Floats) -> float:
    return float((values * masses)[masses > 0].sum())


def _tail(f: Function, form: Form, log_density: Callable[[Floats], Floats], edges: Floats) -> float:
    """The integral over cells that grow geometrically. Those beyond are taken to go on as the last two do."""
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (_NODES + 1)
    density = log_density(x)
    usable = np.logical_and.accumulate((density > -_MAX_EXPONENT).all(axis=1))
    signs, sizes = _logs(f, form, x[usable])
    cells = (signs * np.exp(sizes + density[usable]) * abs(half[usable]) * _WEIGHTS).sum(axis=1)
    if np.isinf(cells).any():
        return float(cells[np.isinf(cells)][-1])
    if len(cells) < 2 or not cells[-1] or not cells[-2] or np.isnan(cells).any():
        return float(cells.sum())
    ratio = abs(cells[-1] / cells[-2])
    if ratio > 1 - _NOT_FALLING:
        return math.copysign(math.inf, cells[-1])
    return float(cells.sum() + cells[-1] * ratio / (1 - ratio))


def _logs(f: Function, form: Form, x: Floats) -> tuple[Floats, Floats]:
    """The sign of f and the logarithm of its size. Where a float overflows, its formula is taken in balls."""
    values = f(x)
    signs, sizes = np.sign(values), np.log(np.abs(values))
    with precision():
        for place in zip(*np.nonzero(~np.isfinite(values))) if form.smooth else ():
            ball = form.over(arb(float(x[place])))
            signs[place], sizes[place] = (ball > 0) - (ball < 0), float(abs(ball).log())
    return signs, sizes

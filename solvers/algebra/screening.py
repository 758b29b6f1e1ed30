"""A formula at many points in floats, with a bound on the error, so that few need a look in exact arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq_poly
from numpy.typing import NDArray

from .forms import Form, Term, Value
from .rationals import Q, to_floats
from .spans import Even, Span

Floats = NDArray[Any]
# Relative to the sum of the sizes of the terms. A degree of 200 and 5,000 terms would round by less than a tenth of it.
_ROUNDING = 1e-11
_UNDERFLOW = 1e-150  # added to every size, which covers what a number or a product can lose near zero
_EXACT_FLOATS = 2**53  # whole numbers below it


def screened(form: Form, span: Span) -> tuple[Floats, Floats]:
    """The values at the points, and how far each may be off. Either is infinite or NaN where floats overflow."""
    x = _points(span)
    with np.errstate(all="ignore"):
        values, sizes = _polynomial(form.poly, x)
        errors = sizes * _ROUNDING
        for term, weight in form.terms.items():
            middles, radii = _values(term, span)
            factors, sizes = _polynomial(weight, x)
            values += factors * middles
            errors += sizes * (2 * radii + (np.abs(middles) + _UNDERFLOW) * _ROUNDING)
    return values, errors


def _points(span: Span) -> Floats:
    """The nearest floats. Where whole numbers make them, NumPy's division rounds each just once."""
    if isinstance(span.grid, Even):
        denominator = int(span.ends()[0].q * span.grid.step.q)
        first, last, step = (int((x * denominator).p) for x in (span.ends()[0], span.ends()[-1], span.grid.step))
        if max(abs(first), abs(last), step, denominator) < _EXACT_FLOATS:
            return np.arange(first, last + 1, step, dtype=np.int64) / denominator
    return np.array(to_floats(span.points()))


def _values(term: Term, span: Span) -> Floats:
    """The middles and the radii. The term keeps them, since every round of a solve asks for them again."""
    assert span.grid is not None
    first, last = span.grid.floor(span.ends()[0]), span.grid.floor(span.ends()[-1])
    for grid, start, known in term.screened:
        if grid is span.grid and start <= first and last < start + known.shape[1]:
            return np.asarray(known[:, first - start : last + 1 - start])
    found = np.array(_balls(term.at_each(span.points())))
    term.screened = (*term.screened, (span.grid, first, found))
    return found


def _polynomial(poly: fmpq_poly, x: Floats) -> tuple[Floats, Floats]:
    values, sizes, reach = np.zeros(len(x)), np.full(len(x), _UNDERFLOW), np.abs(x) + _UNDERFLOW
    for coefficient in reversed(to_floats(poly.coeffs())):
        values, sizes = values * x + coefficient, sizes * reach + (abs(coefficient) + _UNDERFLOW)
    return values, sizes


def _balls(values: Sequence[Value]) -> tuple[Floats, Floats]:
    rationals = [value for value in values if isinstance(value, Q)]
    if len(rationals) == len(values):
        return np.array(to_floats(rationals)), np.zeros(len(values))
    balls = [arb(value) for value in values]
    return np.array([float(ball.mid()) for ball in balls]), np.array([float(ball.rad()) for ball in balls])

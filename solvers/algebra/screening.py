"""A formula at many points in floats, with a bound on the error, so that few need a look in exact arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq_poly
from numpy.typing import NDArray

from .forms import Form, Value
from .rationals import Q, to_floats

Floats = NDArray[Any]
# Relative to the sum of the sizes of the terms. A degree of 200 and 5,000 terms would round by less than a tenth of it.
_ROUNDING = 1e-11
_UNDERFLOW = 1e-150  # added to every size, which covers what a number or a product can lose near zero


def screened(form: Form, points: Sequence[Q]) -> tuple[Floats, Floats]:
    """The values, and how far each may be off. Either is infinite or NaN where floats overflow."""
    x = np.array(to_floats(points))
    with np.errstate(all="ignore"):
        values, sizes = _polynomial(form.poly, x)
        errors = sizes * _ROUNDING
        for term, weight in form.terms.items():
            middles, radii = _balls(term.at_each(points))
            factors, sizes = _polynomial(weight, x)
            values += factors * middles
            errors += sizes * (2 * radii + (np.abs(middles) + _UNDERFLOW) * _ROUNDING)
    return values, errors


def _polynomial(poly: fmpq_poly, x: Floats) -> tuple[Floats, Floats]:
    values, sizes, reach = np.zeros(len(x)), np.full(len(x), _UNDERFLOW), np.abs(x) + _UNDERFLOW
    for coefficient in reversed(to_floats(poly.coeffs())):
        values, sizes = values * x + coefficient, sizes * reach + (abs(coefficient) + _UNDERFLOW)
    return values, sizes


def _balls(values: Sequence[Value]) -> tuple[Floats, Floats]:
    """The middles and the radii."""
    rationals = [value for value in values if isinstance(value, Q)]
    if len(rationals) == len(values):
        return np.array(to_floats(rationals)), np.zeros(len(values))
    balls = [arb(value) for value in values]
    return np.array([float(ball.mid()) for ball in balls]), np.array([float(ball.rad()) for ball in balls])

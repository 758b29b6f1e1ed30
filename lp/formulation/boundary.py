"""Moments that only one set of atoms can have, found from the moments themselves.

If w p**2 has mean zero, for a polynomial p and a weight w that is not negative on the support, then all the mass lies
at its roots. Column generation cannot find those where they are irrational. Orthogonal polynomials can.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.orthogonal import orthogonal
from sharpbounds.solvers.algebra.spans import Span

from .problem import Problem
from .scaling import ByDegree, combination, rows_by_degree
from .shapes import point_of

_VARIABLE, _ONE = fmpq_poly([0, 1]), fmpq_poly([1])


def boundary_multipliers(problem: Problem) -> Iterator[list[Q]]:
    """Guesses at multipliers, for a cost of zero, whose value is zero or more. The caller must check them."""
    if problem.span.grid is not None or not problem.in_x:
        return
    mode = point_of(problem.facts, "unimodal")
    rows = rows_by_degree(problem.rows, equations_only=False) | rows_by_degree(problem.rows, equations_only=True)
    if mode is not None:  # the atoms are then the far ends of uniform laws, and a row holds the mean over one of those
        rows = {degree: (i, _averaged(poly, mode)) for degree, (i, poly) in rows.items()}
    trials = [(_VARIABLE, weight) for weight in _weights(problem.span)]
    if len(rows) <= max(rows):  # where moments are missing, as the odd ones may be, a row can serve as the variable
        trials += [(poly, _ONE) for degree, (_, poly) in rows.items() if degree > 1]
    for variable, weight in trials:
        if (square := _vanishing_square(problem, rows, variable, weight)) is not None:
            yield [-y for y in square]


def _averaged(poly: fmpq_poly, mode: Q) -> fmpq_poly:
    primitive = poly.integral()
    return (primitive - primitive(mode)) // (_VARIABLE - mode)


def _weights(span: Span) -> list[fmpq_poly]:
    above = [] if span.low is None else [_VARIABLE - span.low]
    below = [] if span.high is None else [span.high - _VARIABLE]
    return [_ONE, *above, *below, *(a * b for a in above for b in below)]


def _vanishing_square(problem: Problem, rows: ByDegree, variable: fmpq_poly, weight: fmpq_poly) -> list[Q] | None:
    """The rows that make up weight * p**2, for the first orthogonal polynomial p that gives it no positive mean."""
    moments = []  # the means of weight * variable**k, for as long as the rows fix them
    for k in count():
        if (multiples := combination(weight * variable**k, rows, len(problem.rows))) is None:
            break
        moments.append(sum((y * row.rhs for y, row in zip(multiples, problem.rows) if y), Q(0)))
    for poly, norm in orthogonal(moments):
        if norm <= 0:
            return combination(weight * poly(variable) ** 2, rows, len(problem.rows))
    return None

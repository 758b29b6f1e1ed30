"""Witnesses that a VaR or TVaR of a function has no finite bound: mass can go to infinity, and takes it along."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from sharpbounds.lp.base.errors import SharpBoundsError
from sharpbounds.lp.base.numbers import Q, precision
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import mean_of
from sharpbounds.solvers.algebra.growth import FLAT, Approach

from .oracle import Oracle


def rises(oracle: Oracle, f: Function, way: int) -> bool:
    """Whether f is shown to tend to plus infinity as X goes that way."""
    span = oracle.problem.span
    with suppress(SharpBoundsError), precision():
        if span.end(way) is None and (form := pieces(f, span)[-(way > 0)][1]).smooth and not form.is_zero():
            growth = form.growth(Approach(way))
            return bool(growth.order > FLAT and growth.factor > 0)
    return False


def free_tails(oracle: Oracle) -> Iterator[tuple[int, Q]]:
    """Each way in which no fact tells far values apart, with a mass that a law has there. Any of it can move on."""
    problem = oracle.problem
    if not oracle.exact or not problem.is_plain:
        return
    for way in (-1, 1):
        cells = [cell for cell in problem.program().cells if cell.span.end(way) is None]
        if len(cells) == 1 and all(not form.terms and form.poly.degree() < 1 for _, form in cells[0].rows):
            beyond = X * way > (cells[0].span.end(-way) or Q(0)) * way
            if (law := oracle.minimize(-beyond).realise()[0]) is not None:
                yield way, mean_of(law, beyond)

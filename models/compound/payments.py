"""What each claim pays: a function of its amount, made of straight pieces."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, exact, short, to_float
from sharpbounds.lp.language.components import Pieces, Span, pieces
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.lp.outside.counted import Counted
from sharpbounds.lp.outside.families import Tail
from sharpbounds.lp.outside.sources import Continuous, Known, highest, lowest

_EXACT_UP_TO = 20_000  # atoms; more were given as floats
_HOW = "such as sb.layer(5, 10), sb.stop_loss(5) or sb.minimum(X, 10)"


def as_payment(each: Any) -> Function:
    if each is None:
        return X
    if not isinstance(each, Function | Expectation):
        raise InputError(f"each is what one claim pays, {_HOW}, but {brief(each)} was given")
    return each.function if isinstance(each, Expectation) else each


def paid_pieces(each: Function, span: Span) -> Pieces:
    """Raises InputError unless each is straight and not negative on them."""
    found = pieces(each, span)
    for part, form in found:
        if form.terms or form.poly.degree() > 1 or part.roots:
            raise InputError(f"each must be made of straight pieces, {_HOW}, and {brief(each)} is not")
        if any(form.poly(x) < 0 for x in part.ends()) or (part.high is None and form.poly[1] < 0):
            raise InputError(f"each is negative for some claims from {short(part.low)} on; cap it with sb.maximum")
    return found


def paid_law(law: Known, each: Function) -> Known:
    """The law of what a claim pays."""
    unbounded = math.isinf(law.high) if isinstance(law, Continuous | Counted) else False
    top = None if unbounded else exact(highest(law))
    found = paid_pieces(each, Span(exact(lowest(law)), top))
    if isinstance(law, Continuous):
        return _layered(law, found)
    if isinstance(law, Counted) and unbounded:
        last, form = found[-1]
        if form.poly[1]:
            raise InputError(
                "with SciPy's laws on whole numbers, each needs a limit; give one, as in sb.layer(5, 1000)"
            )
        law = law.up_to(to_float(last.ends()[0]))
    if len(law.points) > _EXACT_UP_TO or isinstance(law, Counted):
        held = law.masses > 0
        return Discrete(np.round(each(law.points[held]), 12), law.masses[held])
    return Discrete(paid_amounts(each, atoms_of(law)[0]), atoms_of(law)[1])


def paid_amounts(each: Function, amounts: list[Q]) -> list[Q]:
    found = pieces(each, Span(min(amounts), max(amounts)))
    return [next(form for part, form in found if part.holds(x)).poly(x) for x in amounts]


def _layered(law: Continuous, found: Pieces) -> Known:
    found = [piece for piece in found if not piece[0].single] or found
    sloping = [(part, form.poly) for part, form in found if form.poly[1]]
    if not sloping and len(found) == 1:
        return Discrete([found[0][1].poly[0]])
    joined = all((a.poly - b.poly)(left.ends()[-1]) == 0 for (left, a), (_, b) in pairwise(found))
    if len(sloping) != 1 or sloping[0][1][1] < 0 or not joined:
        raise InputError(f"with a continuous severity, each must be a share of one layer, {_HOW}; or arithmetize it")
    ((part, line),) = sloping
    high = math.inf if part.high is None else to_float(line(part.high))
    paid = Continuous(_Layer(law, to_float(line[0]), to_float(line[1]), to_float(line(part.ends()[0])), high))
    paid.error = law.error
    if law.tail is not None and part.high is None:
        rate = law.tail.rate
        paid.tail = Tail(rate / line[1] if isinstance(rate, Q) else rate / to_float(line[1]), law.tail.index)
    return paid


class _Layer:
    """offset + share * X, held between two ends that may have atoms. It has the methods of a SciPy distribution."""

    def __init__(self, law: Continuous, offset: float, share: float, low: float, high: float) -> None:
        self._law, self._offset, self._share, self._low, self._high = law, offset, share, low, high

    def _claim(self, paid: Any) -> Any:
        return (np.asarray(paid) - self._offset) / self._share

    def _paid(self, claim: Any) -> Any:
        return np.clip(self._offset + self._share * claim, self._low, self._high)

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def cdf(self, x: Any) -> Any:
        return np.where(np.asarray(x) < self._low, 0.0, self._law.cdf(self._claim(x)))[()]

    def sf(self, x: Any) -> Any:
        return np.where(np.asarray(x) < self._low, 1.0, self._law.sf(self._claim(x)))[()]

    def pdf(self, x: Any) -> Any:
        return self._law.pdf(self._claim(x)) / self._share

    def logpdf(self, x: Any) -> Any:
        return self._law.logpdf(self._claim(x)) - math.log(self._share)

    def ppf(self, level: Any) -> Any:
        return self._paid(self._law.ppf(level))

    def isf(self, tail: Any) -> Any:
        return self._paid(self._law.isf(tail))

"""What each claim pays: a function of its amount, made of straight pieces."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Q, brief, exact, short, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import excess
from sharpbounds.lp.distributions.families import Tail
from sharpbounds.lp.distributions.sources import Continuous, Corner, Known
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.language.piecewise import Pieces, pieces
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.solvers.algebra.spans import Span

from .claims import EXACT_UP_TO, Paid

_FAINT = 1e6  # times the error of the cdf: a smaller tail probability has fewer than six sure digits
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
    if isinstance(law, Continuous):
        return _paid_continuous(law, paid_pieces(each, _span_of(law)))
    error = law.error if isinstance(law, Counted) else 0.0
    if isinstance(law, Counted) and math.isinf(law.high):
        last, form = paid_pieces(each, _span_of(law))[-1]
        if form.poly[1]:
            raise InputError(
                "with SciPy's laws on whole numbers, each needs a limit; give one, as in sb.layer(5, 1000)"
            )
        law = law.up_to(to_float(last.ends()[0]))
    return Paid(*_paid_atoms(law, each), error)


def _span_of(law: Continuous | Counted) -> Span:
    return Span(exact(law.low), None if math.isinf(law.high) else exact(law.high))


def _paid_atoms(law: Discrete, each: Function) -> tuple[list[Q], Floats]:
    """The exact payments and their masses. The claims on a flat piece are taken together, for speed."""
    claims: list[Q] | list[float]
    if len(law.points) <= EXACT_UP_TO:
        claims, shares = atoms_of(law)
        masses = np.array([to_float(share) for share in shares])
    else:
        claims, masses = law.points[law.masses > 0].tolist(), law.masses[law.masses > 0]
    amounts: list[Q] = []
    weights, start = [], 0
    for part, form in paid_pieces(each, Span(exact(claims[0]), exact(claims[-1]))):
        end = (bisect_left if part.open_high else bisect_right)(claims, part.ends()[-1], key=exact)
        if form.poly[1]:
            amounts += [form.poly(exact(x)) for x in claims[start:end]]
            weights.append(masses[start:end])
        elif end > start:
            amounts.append(form.poly[0])
            weights.append(masses[start:end].sum(keepdims=True))
        start = end
    return amounts, np.concatenate(weights)


def paid_amounts(each: Function, amounts: list[Q]) -> list[Q]:
    found = pieces(each, Span(min(amounts), max(amounts)))
    return [next(form for part, form in found if part.holds(x)).poly(x) for x in amounts]


def _paid_continuous(law: Continuous, found: Pieces) -> Known:
    has_atom = law.cdf(law.low) > 0  # any other single point has no mass, so what it pays does not matter
    found = [(part, form) for part, form in found if not part.single or (has_atom and part is found[0][0])] or found
    joined = all((a.poly - b.poly)(left.ends()[-1]) == 0 for (left, a), (_, b) in pairwise(found))
    if not joined or any(form.poly[1] < 0 for _, form in found):
        raise InputError(
            "with a continuous severity, each must neither fall nor jump, like a share of one layer or what is left "
            "after one; or arithmetize the severity"
        )
    if not any(form.poly[1] for _, form in found):
        return Discrete([found[0][1].poly[0]])
    paid = Continuous(_Rising(law, found))
    paid.error, paid.corners = law.error, tuple(_corners(law, found, paid.low))
    if law.tail is not None and math.isinf(paid.high):
        rate, share = law.tail.rate, found[-1][1].poly[1]
        paid.tail = Tail(rate / share if isinstance(rate, Q) else rate / to_float(share), law.tail.index)
    return paid


def _corners(law: Continuous, found: Pieces, least: float) -> Iterator[Corner]:
    """Each piece that pays more than the least starts at a corner, and a flat one puts an atom there."""
    for part, form in found:
        start, point = to_float(part.ends()[0]), to_float(form.poly(part.ends()[0]))
        if point <= least:
            continue
        if form.poly[1]:
            yield Corner(point, 0.0, -math.inf)
            continue
        mass = float(law.mass(np.array(start), np.array(math.inf if part.high is None else to_float(part.high))))
        log_most = math.log(mass + law.error)
        if law.sf(start) < _FAINT * law.error:
            # An exponential premium can weigh an atom that the cdf cannot show. Markov's inequality bounds it:
            # P(X > start) <= E max(X - start + room, 0) / room. The best room is about the mean excess.
            for room in (start / 32, start / 1024):
                log_most = min(log_most, excess(law, start - room).log_high - math.log(room))
        yield Corner(point, mass, log_most)


class _Rising:
    """A payment that never falls or jumps, with the methods of a SciPy distribution."""

    def __init__(self, law: Continuous, found: Pieces) -> None:
        self._law = law
        sloping = [(part, form.poly) for part, form in found if form.poly[1]]
        # For each sloping piece: its first claim, its slope, and what it pays at its two ends.
        self._starts = np.array([to_float(part.ends()[0]) for part, _ in sloping])
        self._slopes = np.array([to_float(line[1]) for _, line in sloping])
        self._lows = np.array([to_float(line(part.ends()[0])) for part, line in sloping])
        self._highs = np.array([math.inf if part.high is None else to_float(line(part.high)) for part, line in sloping])

    def _claim(self, paid: Any) -> tuple[Any, Any]:
        """The largest claim that pays this much, and the slope there."""
        piece = np.searchsorted(self._lows[1:], paid, side="right")
        return self._starts[piece] + (paid - self._lows[piece]) / self._slopes[piece], self._slopes[piece]

    def _paid(self, claim: Any) -> Any:
        piece = np.searchsorted(self._starts[1:], claim, side="right")
        low = self._lows[piece]
        return np.clip(low + self._slopes[piece] * (claim - self._starts[piece]), low, self._highs[piece])

    def support(self) -> tuple[float, float]:
        return self._lows[0], self._highs[-1]

    def cdf(self, x: Any) -> Any:
        return np.where(np.asarray(x) < self._lows[0], 0.0, self._law.cdf(self._claim(x)[0]))[()]

    def sf(self, x: Any) -> Any:
        return np.where(np.asarray(x) < self._lows[0], 1.0, self._law.sf(self._claim(x)[0]))[()]

    def pdf(self, x: Any) -> Any:
        claim, slope = self._claim(x)
        return self._law.pdf(claim) / slope

    def logpdf(self, x: Any) -> Any:
        claim, slope = self._claim(x)
        return self._law.logpdf(claim) - np.log(slope)

    def ppf(self, level: Any) -> Any:
        return self._paid(self._law.ppf(level))

    def isf(self, tail: Any) -> Any:
        return self._paid(self._law.isf(tail))

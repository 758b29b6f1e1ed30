"""What each claim pays: a function of its amount, made of straight pieces."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Q, brief, exact, short, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import excess
from sharpbounds.lp.distributions.paid import Incline, Paid, PaidContinuous, Unlisted
from sharpbounds.lp.distributions.sources import Atom, Continuous, Known
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.laws import EXACT_UP_TO, Discrete, atoms_of
from sharpbounds.lp.language.payoffs import as_mean
from sharpbounds.lp.language.piecewise import Pieces, pieces
from sharpbounds.solvers.algebra.spans import Span

_FAINT = 1e6  # times the error of the cdf: a smaller tail probability has fewer than six sure digits
_HOW = "such as sb.layer(5, 10), sb.stop_loss(5) or sb.minimum(X, 10)"


def as_payment(each: Any) -> Function:
    if each is None:
        return X
    mean = as_mean(each)
    if mean is None and not isinstance(each, Function):
        raise InputError(f"each is what one claim pays, {_HOW}, but {brief(each)} was given")
    return each if mean is None else mean.function


def paid_pieces(each: Function, span: Span) -> Pieces:
    """Raises InputError unless each is straight and not negative on them."""
    found = pieces(each, span)
    for part, form in found:
        if form.terms or form.poly.degree() > 1 or part.roots:
            raise InputError(f"each must be made of straight pieces, {_HOW}, and {brief(each)} is not")
        if any(form.poly(x) < 0 for x in part.ends()) or (part.high is None and form.poly[1] < 0):
            raise InputError(f"each is negative for some claims from {short(part.low)} on; cap it with sb.maximum")
    return found


class KnownClaims(NamedTuple):
    law: Known
    each: Function
    paid: Known  # the distribution of what a claim pays


def known_claims(law: Known, each: Function = X) -> KnownClaims:
    return KnownClaims(law, each, law if each is X else _paid_law(law, each))


def _paid_law(law: Known, each: Function) -> Known:
    if isinstance(law, Continuous):
        return _paid_continuous(law, each)
    return _paid_counted(law, each) if isinstance(law, Counted) else Paid(*_paid_atoms(law, each), 0.0)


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


def _paid_counted(law: Counted, each: Function) -> Paid:
    """The claims are listed into the last piece if they can be. A line stands for the payments on the rest."""
    found = paid_pieces(each, _span_of(law))
    part, form = found[-1]
    listed = law.up_to(to_float(part.ends()[0]))
    amounts, weights = _paid_atoms(listed, each)
    step = int(np.flatnonzero(listed.masses)[-1])
    claim, line = law.origin + step, form.poly
    if step == law.last or (part.holds(claim) and not line[1]):
        return Paid(amounts, weights, law.error)
    if part.holds(claim) and line[1] > 0:
        return Paid(amounts, weights, law.error, Unlisted(law, step, line[0], line[1], True))
    # The rest has a negligible probability, but an exponential premium may weigh it. It pays at most this share.
    share = max(line[1], *(f.poly(x) / max(x, claim, Q(1)) for span, f in found for x in span.ends()))
    # It gets an entry of its own, since the last amount may be that of a whole flat piece.
    return Paid([*amounts, amounts[-1]], np.append(weights, 0.0), law.error, Unlisted(law, step, Q(0), share, False))


def _paid_continuous(law: Continuous, each: Function) -> PaidContinuous:
    found = paid_pieces(each, _span_of(law))
    atoms, inclines = [], []
    if (mass := float(law.cdf(law.low))) > 0:
        atoms.append(Atom(found[0][1].poly(exact(law.low)), mass, math.log(mass + law.error)))
    found = [(part, form) for part, form in found if not part.single]  # no other single claim has any mass
    for part, form in found:
        if form.poly[1]:
            inclines.append(Incline(law, part.ends()[0], part.high, form.poly[0], form.poly[1]))
        else:
            atoms.append(_atom(law, part, form.poly[0]))
    # The claims that pay more than some amount are intervals. Each run of the payment, up or down, gives them at most
    # one end, and each end brings the error of the claims' cdf.
    path = [form.poly(x) for part, form in found for x in (part.ends()[0], part.high or part.ends()[0] + 1)]
    rises = [after > before for before, after in pairwise(path) if after != before]
    runs = 1 + sum(before != after for before, after in pairwise(rises))
    return PaidContinuous(atoms, inclines, runs * law.error)


def _atom(law: Continuous, claims: Span, amount: Q) -> Atom:
    """The atom that a flat piece makes of these claims."""
    start, end = to_float(claims.ends()[0]), math.inf if claims.high is None else to_float(claims.high)
    mass = float(law.mass(np.array(start), np.array(end)))
    log_most = math.log(mass + law.error)
    if amount and mass < _FAINT * law.error and start > 0:
        # An exponential premium can weigh an atom that the cdf cannot show. Markov's inequality bounds it:
        # P(X > start) <= E max(X - start + room, 0) / room. The best room is about the mean excess.
        for room in (start / 32, start / 1024):
            log_most = min(log_most, excess(law, start - room).log_high - math.log(room))
    return Atom(amount, mass, log_most)

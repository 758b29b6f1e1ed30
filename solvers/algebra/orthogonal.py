"""Polynomials that are orthogonal under every law with some moments. They tell where the atoms of such laws can lie."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from flint import fmpq_poly

from .balls import precision
from .rationals import ZERO, Q, approximate, snap
from .signs import real_roots

_VARIABLE = fmpq_poly([0, 1])
_RULES = 8  # of quadrature, and so points for each atom
_ROOT_BITS = 256  # a far atom of a sample's moments can be fixed to dozens of digits
_KEPT_BITS = 1_024  # of a coefficient that need not be exact; at order 40 an exact one can have a million
_RESOLUTION = Q(1, 16)  # of the distance to the next node, so that nodes are short numbers


def orthogonal(moments: Sequence[Q], exactly: bool = True) -> Iterator[tuple[fmpq_poly, Q]]:
    """Each monic polynomial with the mean of its square. They end with the moments, or a mean that is not positive."""

    def mean(poly: fmpq_poly) -> Q:
        return sum((c * moment for c, moment in zip(poly.coeffs(), moments) if c), ZERO)

    poly, before, last_norm = fmpq_poly([1]), fmpq_poly(), Q(1)
    while 2 * poly.degree() < len(moments):
        square = poly * poly
        yield poly, (norm := mean(square))
        if norm <= 0 or 2 * poly.degree() + 2 >= len(moments):
            return
        following = (_VARIABLE - mean(square * _VARIABLE) / norm) * poly - before * (norm / last_norm)
        poly, before, last_norm = following if exactly else _shortened(following), poly, norm


def kernel(moments: Sequence[Q]) -> fmpq_poly:
    """A positive polynomial of mean one, which at each point is about the inverse of the most mass that fits there."""
    family = _family(moments)
    return sum((_shortened(poly * poly / (norm * len(family))) for poly, norm in family), fmpq_poly())


def nodes(moments: Sequence[Q]) -> list[Q]:
    """The atoms of several laws on the whole line that have the moments, and as few atoms as they allow.

    From one law to the next each atom moves by a like share of its room, however little room the moments leave it.
    """
    family = _family(moments)
    if len(family) < 3:
        return []
    (before, last_norm), (poly, norm) = family[-2:]
    found = _roots(poly)
    low, high = min(pairwise(found), key=lambda gap: abs(gap[0] + gap[1] - 2 * moments[1]))
    rest = _VARIABLE * poly - before * (norm / last_norm)
    for k in range(1, _RULES + 1):
        t = snap(low + (high - low) * k / (_RULES + 1), (high - low) * _RESOLUTION / _RULES)
        found += _roots(rest - poly * (rest(t) / poly(t)))  # the law with an atom at t
    found.sort()
    gaps = [b - a for a, b in pairwise(found)]
    room = [min(pair) for pair in pairwise([gaps[0], *gaps, gaps[-1]])]
    return [snap(x, width * _RESOLUTION) for x, width in zip(found, room) if width]


def _family(moments: Sequence[Q]) -> list[tuple[fmpq_poly, Q]]:
    """As far as the means of their squares are more than rounding. On the boundary, one is truly zero."""
    family = []
    for poly, norm in orthogonal(moments, exactly=False):
        size = sum((abs(c * moment) for c, moment in zip((poly * poly).coeffs(), moments)), ZERO)
        if norm <= size / 2 ** (_KEPT_BITS // 2):
            break
        family.append((poly, norm))
    return family


def _shortened(poly: fmpq_poly) -> fmpq_poly:
    return fmpq_poly([snap(c, abs(c) / 2**_KEPT_BITS) if c else c for c in poly.coeffs()])


def _roots(poly: fmpq_poly) -> list[Q]:
    with precision(_ROOT_BITS):
        return sorted(approximate(root, _ROOT_BITS) for root in real_roots(_shortened(poly)))

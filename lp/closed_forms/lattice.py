"""Closed forms on the lattice 0..n, in exact fractions. `moments` are raw, from the first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, pairwise
from math import prod
from typing import Any

from .findings import require

Masses = dict[int, Fraction]


def _fractions(moments: Sequence[Any]) -> list[Fraction]:
    return [Fraction(1), *(m if isinstance(m, Fraction) else Fraction(str(m)) for m in moments)]


def _mean_of_product(mu: Sequence[Fraction], roots: Sequence[int]) -> Fraction:
    """E of the product of (X - root)."""
    for root in roots:
        mu = [higher - root * lower for lower, higher in pairwise(mu)]
    return mu[0]


def lattice_s_convex_extrema(n: int, moments: Sequence[Any]) -> tuple[Masses, Masses]:
    """The s-convex minimum and maximum for s = 2 to 5, as masses by point.

    Each sits on pairs of neighbours and on ends, and the mass at x is E prod (X - y) / prod (x - y) over the
    other points y. For s = 5 that is Theorem 2.3 of Tian & Jiao, with the signs of beta 3 and beta 5 corrected.

    >>> sb.closed_forms.lattice_s_convex_extrema(10, [2])[1]
    {0: Fraction(4, 5), 10: Fraction(1, 5)}
    """
    mu = _fractions(moments)
    s = len(mu)
    require(2 <= s <= 5 and s - 1 <= n <= 1000, "one to four moments, and n from their number to 1,000")
    laws = []
    for ends in ([0], [n]) if s % 2 else ([], [0, n]):
        for starts in _pairs(n, mu, ends):
            points = sorted({*ends, *starts, *(i + 1 for i in starts)})
            if len(points) == s and (masses := _masses(mu, points)):
                laws.append(masses)
                break
    require(len(laws) == 2, f"moments that some law on 0..{n} has")
    return laws[0], laws[1]


def _pairs(n: int, mu: Sequence[Fraction], ends: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Where the pairs of neighbours may start.

    Weighted by a product that vanishes at all the other points, the law has its mean within the last pair.
    """
    count = (len(mu) - len(ends)) // 2
    if not count:
        yield ()
        return
    for first in combinations(range(n), count - 1):
        others = [*ends, *first, *(i + 1 for i in first)]
        weight = _mean_of_product(mu, others)
        mean = _mean_of_product(mu, [*others, 0]) // weight if weight else None
        yield from ((*first, i) for i in (range(n) if mean is None else (mean - 1, mean)) if 0 <= i < n)


def _masses(mu: Sequence[Fraction], points: Sequence[int]) -> Masses | None:
    masses = {}
    for x in points:
        others = [y for y in points if y != x]
        if (mass := _mean_of_product(mu, others) / prod(x - y for y in others)) < 0:
            return None
        if mass:
            masses[x] = mass
    return masses


def moment_space_is_nonempty(n: int, moments: Sequence[Any]) -> bool:
    """Whether some law on 0..n has these one to three moments (Courtois & Denuit, section 2).

    >>> sb.closed_forms.moment_space_is_nonempty(10, [2, 21])
    False
    """
    mu = _fractions(moments)
    require(2 <= len(mu) <= 4 and n >= len(mu) - 1, "one to three moments, and n at least their number")
    pairs = [[i, i + 1] for i in range(n)]
    if len(mu) == 2:
        above, below = [[0]], [[n]]
    elif len(mu) == 3:
        above, below = pairs, [[0, n]]
    else:
        above, below = [[0, *pair] for pair in pairs[1:]], [[*pair, n] for pair in pairs[:-1]]
    return all(_mean_of_product(mu, r) >= 0 for r in above) and all(_mean_of_product(mu, r) <= 0 for r in below)


def lattice_stop_loss(n: int, moments: Sequence[Any], k: int) -> tuple[Fraction, Fraction]:
    """The least and greatest E max(X - k, 0) for two moments and a whole retention k.

    The greatest is the least mean of a parabola that touches the payoff at two neighbours and elsewhere.

    >>> sb.closed_forms.lattice_stop_loss(10, [2, 8], 4)
    (Fraction(0, 1), Fraction(2, 5))
    """
    mu = _fractions(moments)
    require(
        len(mu) == 3 and 0 <= k <= n and moment_space_is_nonempty(n, moments),
        "two possible moments and k in 0..n",
    )
    lower = max(Fraction(0), mu[1] - k, (mu[2] - k * mu[1]) / n)
    if k in (0, n):
        return lower, lower
    pair = [_mean_of_product(mu, [i, i + 1]) for i in range(n)]
    candidates = [pair[i] / (4 * (k - i) - 2) for i in range(k)]
    candidates += [mu[1] - k + k * pair[j] / (j * (j + 1)) for j in range(2 * k - 1, n)]
    candidates += [(n - k) * pair[i] / ((n - i) * (n - i - 1)) for i in range(2 * k - n + 1)]
    return lower, min(candidates)

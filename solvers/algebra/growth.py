"""Ball arithmetic for tails: how a function behaves for every u from some point to infinity."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from flint import arb

from .errors import InputError
from .rationals import ONE, ZERO, Q

Order = tuple[Q, Q, Q]  # (a, p, k) stands for exp(a u) * u**p * log(u)**k
FLAT: Order = (ZERO, ZERO, ZERO)
LINEAR: Order = (ZERO, ONE, ZERO)
_LOG: Order = (ZERO, ZERO, ONE)


class Growth(NamedTuple):
    """For every u >= start, the function divided by its order lies in `factor`.

    Each operation takes that `start`, which is at least 4; None asks for the limit.
    """

    order: Order
    factor: arb

    def times(self, other: Growth) -> Growth:
        (a, p, k), (b, q, j) = self.order, other.order
        return Growth((a + b, p + q, k + j), self.factor * other.factor)

    def power(self, exponent: Q) -> Growth:
        a, p, k = self.order
        factor = self.factor ** (int(exponent.p) if exponent.q == 1 else arb(exponent))
        return Growth((a * exponent, p * exponent, k * exponent), factor)

    def log(self, start: Q | None) -> Growth:
        a, p, k = self.order
        if k:
            raise _too_wild()
        parts = [Growth(order, arb(size)) for order, size in ((LINEAR, a), (_LOG, p)) if size]
        return total([*parts, Growth(FLAT, self.factor.log())], start)

    def exp(self, start: Q | None) -> Growth:
        """For an argument that is bounded, or falls faster than any line."""
        if self.order <= FLAT:
            return Growth(FLAT, (self.factor * _ratio(self.order, FLAT, start)).exp())
        if self.order <= LINEAR or self.factor > 0:
            raise _too_wild()
        below_line = -self.factor > _ratio(LINEAR, self.order, start)
        return Growth((-ONE, ZERO, ZERO), arb(0).union(arb(1)) if below_line else arb("nan"))


def total(parts: Iterable[Growth], start: Q | None) -> Growth:
    terms = list(parts)
    top = max((term.order for term in terms), default=FLAT)
    return Growth(top, sum((term.factor * _ratio(term.order, top, start) for term in terms), arb(0)))


def _ratio(small: Order, large: Order, start: Q | None) -> arb:
    """Encloses one order over a larger one. Once the ratio is falling, its value at `start` caps it."""
    if small == large:
        return arb(1)
    if start is None:
        return arb(0)
    a, p, k = (s - t for s, t in zip(small, large))
    u = arb(start)
    falling = a * start + max(p, ZERO) + max(k, ZERO) <= 0 if a else (k <= 0 or arb(p) * u.log() + arb(k) < 0)
    if not falling:
        return arb("nan")
    # The factor 2 absorbs the rounding of an irrational rate a.
    return arb(0).union(2 * (arb(a) * u + arb(p) * u.log() + arb(k) * u.log().log()).exp())


def _too_wild() -> InputError:
    return InputError("cannot tell how fast a function grows on an unbounded support; give the support an end")

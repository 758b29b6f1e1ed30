"""Ball arithmetic for tails: how a function behaves all the way to an end of a span."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from flint import arb

from .errors import InputError
from .rationals import ONE, ZERO, Q


class Approach(NamedTuple):
    """The way to the upper (+1) or lower (-1) end of a span, as u grows from `start`, which is at least 4.

    The variable is x = direction * u, or x = end - direction / u for a finite end. A start of None is the limit.
    """

    direction: int
    end: Q | None = None
    start: Q | None = None

    def point(self, u: Q) -> Q:
        return self.direction * u if self.end is None else self.end - self.direction / u


# (a, p, k) stands for exp(a u) * u**p * log(u)**k. The rate a is rational, or an exact `terms.Irrational`.
Order = tuple[Any, Q, Q]
FLAT: Order = (ZERO, ZERO, ZERO)
LINEAR: Order = (ZERO, ONE, ZERO)
_LOG: Order = (ZERO, ZERO, ONE)


class Growth(NamedTuple):
    """For every u >= start, the function divided by its order lies in `factor`.

    Each operation takes that `start`, as in `Approach`.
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
        parts = [Growth(order, _ball(size)) for order, size in ((LINEAR, a), (_LOG, p)) if size]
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


def integrated(slope: Growth, start: Q | None) -> Growth:
    """From the start to any u, a function with this slope changes by a number in the factor times what the order does.

    The order is the one whose own slope has the order of the given one. That follows by the mean value theorem.
    """
    a, p, k = slope.order
    u = arb(start) if start is not None else None
    per_u, per_log = (arb(0), arb(0)) if u is None else (arb(0).union(1 / u), arb(0).union(1 / u.log()))
    if a:
        return Growth(slope.order, slope.factor / (_ball(a) + per_u * (per_log * k + p)))
    if p != -1:
        return Growth((ZERO, p + 1, k), slope.factor / (per_log * k + (p + 1)))
    if k == -1:
        raise _too_wild()
    return Growth((ZERO, ZERO, k + 1), slope.factor / arb(k + 1))


def size_at(order: Order, u: Q) -> arb:
    (a, p, k), log = order, arb(u).log()
    return (_ball(a) * u + log * p + log.log() * k).exp()


def _ratio(small: Order, large: Order, start: Q | None) -> arb:
    """Encloses one order over a larger one. Once the ratio is falling, its value at `start` caps it."""
    if small == large:
        return arb(1)
    if start is None:
        return arb(0)
    a, p, k = (s - t for s, t in zip(small, large))
    u = arb(start)
    falling = _ball(a) * u + max(p, ZERO) + max(k, ZERO) <= 0 if a else (k <= 0 or arb(p) * u.log() + arb(k) < 0)
    return arb(0).union(size_at((a, p, k), start)) if falling else arb("nan")


def _ball(number: Any) -> arb:
    return arb(number if isinstance(number, Q) else number.value())


def _too_wild() -> InputError:
    return InputError("cannot tell how fast a function grows towards an end of the support; narrow the support")

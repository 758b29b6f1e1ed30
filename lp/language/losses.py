"""TVaR and the variance are each the least over t of E loss(X, t). docs/method.md derives the claims made here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.rationals import ONE, TWO, ZERO
from sharpbounds.solvers.algebra.spans import Span

from .functions import Function, X, maximum
from .images import quantile_under
from .quantities import Distribution, Inequality, mean_of
from .transport import ByOrigin

Shares = tuple[Q, Q]  # the weight just inside each end of a node; between them it runs in a straight line
# Codes in their place, for a Wasserstein ball: the weight is 1 for mass that came from the node's upper end or beyond,
# or from beyond its lower end, and 0 for the rest.
BY_ORIGIN = (-TWO, -TWO), (-ONE, -ONE)
_SLOPED = 2  # added to the flag of the hints


class Loss(ABC):
    """A function of X and t that is convex in t. It measures `of`, which the text here calls X."""

    of: Function
    plus: Function | None = None  # added whatever t is

    @abstractmethod
    def at(self, t: Q) -> Function: ...

    @abstractmethod
    def slopes(self, t: Q) -> tuple[Function, Function]:
        """The derivatives in t, from the left and from the right."""

    @abstractmethod
    def best(self, law: Distribution) -> Q:
        """The t at which the mean loss is least."""

    @abstractmethod
    def floors(self, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        """Claims that put the mean loss above the bound for every t."""

    def least(self, law: Distribution) -> Q:
        return mean_of(law, self.at(self.best(law)))


class TailLoss(Loss):
    """t + max(X - t, 0) / (1 - level), whose least mean is the TVaR (Rockafellar and Uryasev)."""

    def __init__(self, level: Q, of: Function = X, plus: Function | None = None) -> None:
        self.level, self.tail, self.of, self.plus = level, 1 - level, of, plus

    def _added(self, f: Function) -> Function:
        return f if self.plus is None else f + self.plus

    def at(self, t: Q) -> Function:
        return self._added(maximum(self.of - t, 0) / self.tail + t)

    def slopes(self, t: Q) -> tuple[Function, Function]:
        return 1 - (self.of >= t) / self.tail, 1 - (self.of > t) / self.tail

    def best(self, law: Distribution) -> Q:
        return quantile_under(law, self.level, self.of)

    def minorant(self, t: Q, low: Q, high: Q, shares: Shares) -> Function:
        """Below the loss, since max(x - t, 0) >= w (x - t) for any w from 0 to 1, and linear in t."""
        if shares in BY_ORIGIN:  # w may depend on anything, so long as it does not on t
            near, far = (self.minorant(t, low, high, (share, share)) for share in (ZERO, ONE))
            return ByOrigin(near, far, Span(high, None) if shares == BY_ORIGIN[0] else Span(low, None, open_low=True))
        first, last = shares
        share = first if first == last else (self.of - low) * ((last - first) / (high - low)) + first
        weight = (self.of >= high) + ((self.of > low) & (self.of < high)) * share
        return self._added((self.of - t) * weight / self.tail + t)

    def opening(self, start: Q, bound: Q, by_mean: bool) -> Inequality:
        """Settles every t below `start`: by the minorant with w = 1, or since the loss still falls there."""
        if by_mean:
            return Inequality(self._added((self.of - start) / self.tail + start), bound)
        return Inequality(self.of >= start, self.tail)

    def closing(self, stop: Q, share: Q = ONE) -> Inequality:
        """Above `stop` the loss only rises, or for a smaller share, `last_minorant` does."""
        return Inequality(self.of <= stop, 1 - self.tail / share)

    def last_minorant(self, stop: Q, share: Q) -> Function:
        """That with w = share above `stop`, at t = stop."""
        return self._added(maximum(self.of - stop, 0) * (share / self.tail) + stop)

    def floors(self, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        """The hints are those of `node_hints`. If something is added, a last share follows."""
        flag, *rest = hints
        last = ONE if self.plus is None else rest.pop()
        stride = 3 if flag >= _SLOPED else 2
        cuts, shares = rest[::stride], list(zip(rest[1::stride], rest[stride - 1 :: stride]))
        if self.plus is None:  # beyond the bound, the loss is at least t
            closing = [] if cuts[-1] >= bound else [self.closing(cuts[-1])]
            is_whole = bool(shares or not closing)
        else:
            is_whole, end = 0 < last <= 1, (cuts[-1], last)
            closing = [self.closing(*end), Inequality(self.last_minorant(*end), bound)] if is_whole else []
        are_weights = all(pair in BY_ORIGIN or 0 <= min(pair) <= max(pair) <= 1 for pair in shares)
        if not is_whole or len(rest) % stride != 1 or not are_weights:
            raise ValueError("the cuts do not reach the bound, or a share is not from 0 to 1")
        claims = [self.opening(cuts[0], bound, flag not in (0, _SLOPED))]
        for (low, high), pair in zip(pairwise(cuts), shares):
            claims += [Inequality(self.minorant(t, low, high, pair), bound) for t in (low, high)]
        return claims + closing


def node_hints(by_mean: bool, start: Q, nodes: Sequence[tuple[Shares, Q]]) -> list[Q]:
    """A flag, t0, and for each node its share and its upper end. If any share slopes, each node lists both."""
    is_sloped = any(first != last for (first, last), _ in nodes)
    listed = (x for shares, high in nodes for x in (*shares[: 1 + is_sloped], high))
    return [Q(by_mean + _SLOPED * is_sloped), start, *listed]


class SquaredLoss(Loss):
    """(X - t)**2, whose least mean is the variance."""

    def __init__(self, of: Function = X) -> None:
        self.of = of

    def at(self, t: Q) -> Function:
        return (self.of - t) ** 2

    def slopes(self, t: Q) -> tuple[Function, Function]:
        slope = 2 * (t - self.of)
        return slope, slope

    def best(self, law: Distribution) -> Q:
        return mean_of(law, self.of)

    def opening(self, end: Q, direction: int, bound: Q, by_mean: bool) -> Inequality:
        """Settles every mean beyond `end`: there is none, or the mass on the near side spreads enough."""
        inside = (end - self.of) * direction
        return Inequality(inside, Q(0)) if by_mean else Inequality(maximum(inside, 0) ** 2, bound)

    def floors(self, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        """The hints are by_mean for each end, then cuts. With its mean in [a, b], Var X >= E (X - a)(X - b)."""
        if bound <= 0:
            return []
        left, right, *cuts = hints
        ranges = list(pairwise(cuts)) or [(cuts[0], cuts[0])]
        return [
            self.opening(cuts[0], -1, bound, bool(left)),
            self.opening(cuts[-1], 1, bound, bool(right)),
            *(Inequality((self.of - a) * (self.of - b), bound) for a, b in ranges),
        ]

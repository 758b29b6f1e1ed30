"""TVaR and the variance are each the least over t of E loss(X, t). docs/method.md derives the claims made here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

from sharpbounds.lp.base.numbers import Q

from .functions import Function, X, maximum
from .quantities import Claim, Distribution, mean_of, quantile_of


class Loss(ABC):
    """A function of X and t that is convex in t."""

    @abstractmethod
    def at(self, t: Q) -> Function: ...

    @abstractmethod
    def slopes(self, t: Q) -> tuple[Function, Function]:
        """The derivatives in t, from the left and from the right."""

    @abstractmethod
    def best(self, law: Distribution) -> Q:
        """The t at which the mean loss is least."""

    @abstractmethod
    def floors(self, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        """Claims that put the mean loss above the bound for every t."""

    def least(self, law: Distribution) -> Q:
        return mean_of(law, self.at(self.best(law)))


class TailLoss(Loss):
    """t + max(X - t, 0) / (1 - level), whose least mean is the TVaR (Rockafellar and Uryasev)."""

    def __init__(self, level: Q) -> None:
        self.level, self.tail = level, 1 - level

    def at(self, t: Q) -> Function:
        return maximum(X - t, 0) / self.tail + t

    def slopes(self, t: Q) -> tuple[Function, Function]:
        return 1 - (X >= t) / self.tail, 1 - (X > t) / self.tail

    def best(self, law: Distribution) -> Q:
        return quantile_of(law, self.level)

    def minorant(self, t: Q, low: Q, high: Q, share: Q) -> Function:
        """Below the loss, since max(x - t, 0) >= w (x - t) for any w from 0 to 1, and linear in t."""
        weight = (X >= high) + ((X > low) & (X < high)) * share
        return (X - t) * weight / self.tail + t

    def opening(self, start: Q, bound: Q, by_mean: bool) -> Claim:
        """Settles every t below `start`: by the minorant with w = 1, or since the loss still falls there."""
        return Claim((X - start) / self.tail + start, bound) if by_mean else Claim(X >= start, self.tail)

    def closing(self, stop: Q) -> Claim:
        """Settles every t above `stop`, where the loss only rises."""
        return Claim(X <= stop, self.level)

    def floors(self, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        """The hints are by_mean, t0, share, t1, share, t2, ... Beyond the bound, the loss is at least t."""
        cuts, shares = hints[1::2], hints[2::2]
        if (
            len(cuts) != len(shares) + 1
            or (cuts[-1] < bound and not shares)
            or not all(0 <= share <= 1 for share in shares)
        ):
            raise ValueError("the cuts do not reach the bound, or a share is not from 0 to 1")
        claims = [self.opening(cuts[0], bound, bool(hints[0]))]
        for (low, high), share in zip(pairwise(cuts), shares):
            claims += [Claim(self.minorant(t, low, high, share), bound) for t in (low, high)]
        return claims if cuts[-1] >= bound else [*claims, self.closing(cuts[-1])]


class SquaredLoss(Loss):
    """(X - t)**2, whose least mean is the variance."""

    def at(self, t: Q) -> Function:
        return (X - t) ** 2

    def slopes(self, t: Q) -> tuple[Function, Function]:
        slope = 2 * (t - X)
        return slope, slope

    def best(self, law: Distribution) -> Q:
        return mean_of(law, X)

    def opening(self, end: Q, direction: int, bound: Q, by_mean: bool) -> Claim:
        """Settles every mean beyond `end`: there is none, or the mass on the near side spreads enough."""
        inside = (end - X) * direction
        return Claim(inside, Q(0)) if by_mean else Claim(maximum(inside, 0) ** 2, bound)

    def floors(self, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        """The hints are by_mean for each end, then cuts. With its mean in [a, b], Var X >= E (X - a)(X - b)."""
        if bound <= 0:
            return []
        left, right, *cuts = hints
        ranges = list(pairwise(cuts)) or [(cuts[0], cuts[0])]
        return [
            self.opening(cuts[0], -1, bound, bool(left)),
            self.opening(cuts[-1], 1, bound, bool(right)),
            *(Claim((X - a) * (X - b), bound) for a, b in ranges),
        ]

"""Risk measures that are not expectations, each with the linear claims that bound it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from flint import arb

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, approximate, exact, precision, probability, text
from sharpbounds.solvers.algebra.rationals import edge

from .functions import Function, X, exp, maximum
from .targets import Claim, Target, stop_loss

if TYPE_CHECKING:
    from .laws import Law


class _Measure(Target):
    def _functions(self) -> list[Function]:
        return []


class VaR(_Measure):
    """Value at risk: the least x with P(X <= x) >= level.

    >>> tuple(sb.Risk(sb.Lattice(0, 100), E(X) == 2).bounds(sb.VaR(0.9)))
    (0.0, 19.0)
    """

    def __init__(self, level: Number) -> None:
        self.level = probability(level, "the level")

    def _value(self, law: Law) -> Q:
        return law._quantile(self.level)

    def _claims(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        return [Claim(X <= bound, self.level) if direction > 0 else Claim(X >= bound, 1 - self.level, True)]

    def __repr__(self) -> str:
        return f"VaR({text(self.level)})"


class LeastLoss(_Measure):
    """The least over t of E loss(t), where the loss is convex in t."""

    @abstractmethod
    def _loss(self, t: Q) -> Function: ...

    @abstractmethod
    def _slopes(self, t: Q) -> tuple[Function, Function]:
        """The derivatives of the loss in t, from the left and from the right."""

    @abstractmethod
    def _best(self, law: Law) -> Q:
        """The t at which the least is reached."""

    @abstractmethod
    def _floors(self, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        """Claims that put E loss(t) above the bound for every t."""

    def _value(self, law: Law) -> Q:
        return law._expect(self._loss(self._best(law)))

    def _claims(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        if direction < 0:
            return self._floors(bound, hints)
        (t,) = hints
        return [Claim(-self._loss(t), -bound)]


class TVaR(LeastLoss):
    """Tail value at risk: the average of the quantiles above the level.

    >>> tuple(sb.Risk(sb.Lattice(0, 100), E(X) == 2).bounds(sb.TVaR(0.9)))
    (2.0, 20.0)
    """

    def __init__(self, level: Number) -> None:
        self.level = probability(level, "the level")

    def _loss(self, t: Q) -> Function:
        return maximum(X - t, 0) / (1 - self.level) + t

    def _slopes(self, t: Q) -> tuple[Function, Function]:
        return 1 - (X >= t) / (1 - self.level), 1 - (X > t) / (1 - self.level)

    def _best(self, law: Law) -> Q:
        return law._quantile(self.level)

    def _minorant(self, t: Q, low: Q, high: Q, share: Q) -> Function:
        """Below the loss, since max(x - t, 0) >= w (x - t) for any w from 0 to 1, and linear in t."""
        weight = (X >= high) + ((X > low) & (X < high)) * share
        return (X - t) * weight / (1 - self.level) + t

    def _opening(self, start: Q, bound: Q, by_mean: bool) -> Claim:
        """Settles every t below `start`: by the minorant with w = 1, or since the loss still falls there."""
        return Claim((X - start) / (1 - self.level) + start, bound) if by_mean else Claim(X >= start, 1 - self.level)

    def _floors(self, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        """The hints are by_mean, t0, share, t1, share, t2, ... Beyond the bound, the loss is at least t."""
        cuts, shares = hints[1::2], hints[2::2]
        if len(cuts) != len(shares) + 1 or cuts[-1] < bound or not all(0 <= share <= 1 for share in shares):
            raise ValueError("the cuts do not reach the bound, or a share is not from 0 to 1")
        return [
            self._opening(cuts[0], bound, bool(hints[0])),
            *(
                Claim(self._minorant(t, low, high, share), bound)
                for (low, high), share in zip(pairwise(cuts), shares)
                for t in (low, high)
            ),
        ]

    def __repr__(self) -> str:
        return f"TVaR({text(self.level)})"


class Variance(LeastLoss):
    def _loss(self, t: Q) -> Function:
        return (X - t) ** 2

    def _slopes(self, t: Q) -> tuple[Function, Function]:
        return (slope := 2 * (t - X)), slope

    def _best(self, law: Law) -> Q:
        return law._expect(X)

    def _opening(self, end: Q, direction: int, bound: Q, by_mean: bool) -> Claim:
        """Settles every mean beyond `end`: there is none, or the mass on the near side spreads enough."""
        inside = (end - X) * direction
        return Claim(inside, Q(0)) if by_mean else Claim(maximum(inside, 0) ** 2, bound)

    def _floors(self, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        """The hints are by_mean for each end, then cuts. With its mean in [a, b], Var X >= E (X - a)(X - b)."""
        if bound <= 0:
            return []
        left, right, first, *cuts = hints
        return [
            self._opening(first, -1, bound, bool(left)),
            self._opening(cuts[-1] if cuts else first, 1, bound, bool(right)),
            *(Claim((X - a) * (X - b), bound) for a, b in pairwise([first, *cuts])),
        ] + ([] if cuts else [Claim(self._loss(first), bound)])

    def __repr__(self) -> str:
        return "variance()"


class ExponentialPremium(_Measure):
    def __init__(self, a: Q, retention: Q) -> None:
        self.a, self.retention = a, retention
        # Less one, so that a tolerance relative to its mean is one relative to the premium, however small.
        self.function = exp(a * maximum(X - retention, 0)) - 1

    def _value(self, law: Law) -> Q:
        top = law._top()
        shift = Q(0) if top is None or self.a * (top - self.retention) < 500 else top - self.retention
        f = exp(self.a * (maximum(X - self.retention, 0) - shift)) if shift else self.function
        with precision():
            mean = arb(law._expect(f))
            return shift + approximate(mean.log() if shift else mean.log1p()) / self.a

    def premium(self, mean: Q, direction: int) -> Q:
        """The premium for a mean of `function`, far enough outward that its claim holds."""
        with precision():
            value = edge(arb(max(mean, Q(0))).log1p() / self.a, direction)
        return value + direction * abs(value) / 2**150

    def _claims(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        with precision():
            mean = edge(arb(self.a * bound).expm1(), -direction)
        return [] if direction < 0 and bound <= 0 else [Claim(self.function * -direction, -direction * mean)]

    def __repr__(self) -> str:
        return f"exponential_premium({text(self.a)}, retention={text(self.retention)})"


def variance() -> Target:
    """The variance of X.

    >>> tuple(sb.Risk(sb.Lattice(0, 10), E(X) == 2.5).bounds(sb.variance()))
    (0.25, 18.75)
    """
    return Variance()


def exponential_premium(a: Number, retention: Number = 0) -> Target:
    """Gerber's premium (1/a) ln E exp(a max(X - retention, 0)). For a = 0 it is the net premium.

    >>> round(sb.Discrete([0, 1000], [0.5, 0.5]).evaluate(sb.exponential_premium(2)), 4)
    999.6534
    """
    aversion = risk_aversion(a)
    return ExponentialPremium(aversion, exact(retention, "the retention")) if aversion else stop_loss(retention)


def risk_aversion(a: Number) -> Q:
    if (value := exact(a, "the risk aversion a")) < 0:
        raise InputError(f"the risk aversion a cannot be negative, but {text(value)} was given")
    return value

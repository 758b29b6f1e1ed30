"""Risk measures that are not expectations, each with the linear claims that bound it."""

from __future__ import annotations

from collections.abc import Sequence

from flint import arb

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, approximate, exact, precision, probability, text
from sharpbounds.solvers.algebra.rationals import edge

from .constraints import Range
from .facts import Fact
from .functions import X, exp, maximum
from .losses import Loss, SquaredLoss, TailLoss
from .quantiles import QuantileStatement, TailStatement, stated_quantile
from .quantities import Claim, Distribution, Quantity, mean_of, quantile_of, top_of
from .targets import Target, stop_loss


def _level(level: Number | None, return_period: Number | None) -> Q:
    if (level is None) == (return_period is None):
        raise InputError("give either a level such as 0.995, or return_period=200")
    if return_period is None:
        return probability(level, "the level")
    if (period := exact(return_period, "the return period")) <= 1:
        raise InputError(f"the return period must be above 1, but {text(period)} was given")
    return 1 - 1 / period


class VaR(Target):
    """Value at risk: the least x with P(X <= x) >= level. A return period of T means the level 1 - 1/T.

    >>> tuple(sb.Risk(sb.Lattice(0, 100), E(X) == 2).bounds(sb.VaR(0.9)))
    (0.0, 19.0)
    """

    def __init__(self, level: Number | None = None, *, return_period: Number | None = None) -> None:
        self.level = _level(level, return_period)

    def _value(self, law: Distribution) -> Q:
        return quantile_of(law, self.level)

    def _claims(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        return [Claim(X <= bound, self.level) if direction > 0 else Claim(X >= bound, 1 - self.level, True)]

    def _statement(self, limits: Range) -> Fact:
        return QuantileStatement(self, self.level, limits)

    def __repr__(self) -> str:
        return f"VaR({text(self.level)})"


class LeastLoss(Target):
    """The least over t of the mean of a loss."""

    def __init__(self, loss: Loss) -> None:
        self._loss = loss

    def _value(self, law: Distribution) -> Q:
        return self._loss.least(law)

    def _claims(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Claim]:
        if direction < 0:
            return self._loss.floors(bound, hints)
        (t,) = hints
        return [Claim(-self._loss.at(t), -bound)]


def loss_of(target: LeastLoss) -> Loss:
    return target._loss


class TVaR(LeastLoss):
    """Tail value at risk: the average of the quantiles above the level.

    >>> tuple(sb.Risk(sb.Lattice(0, 100), E(X) == 2).bounds(sb.TVaR(0.9)))
    (2.0, 20.0)
    """

    def __init__(self, level: Number | None = None, *, return_period: Number | None = None) -> None:
        self.level = _level(level, return_period)
        super().__init__(TailLoss(self.level))

    def _statement(self, limits: Range) -> Fact:
        return TailStatement(self, self.level, limits)

    def __repr__(self) -> str:
        return f"TVaR({text(self.level)})"


class Variance(LeastLoss):
    def __init__(self) -> None:
        super().__init__(SquaredLoss())

    def __repr__(self) -> str:
        return "variance()"


class ExponentialPremium(Target):
    def __init__(self, a: Q, retention: Q) -> None:
        self.a, self.retention = a, retention
        # Less one, so that a tolerance relative to its mean is one relative to the premium, however small.
        self.function = exp(a * maximum(X - retention, 0)) - 1

    def _value(self, law: Distribution) -> Q:
        top = top_of(law)
        shift = Q(0) if top is None or self.a * (top - self.retention) < 500 else top - self.retention
        f = exp(self.a * (maximum(X - self.retention, 0) - shift)) if shift else self.function
        with precision():
            mean = arb(mean_of(law, f))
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


def stated_limit(facts: Sequence[Fact], target: Quantity, direction: int) -> Q | None:
    """The bound that a VaR has by being stated. The rows cannot prove the lower one, which is strict."""
    return stated_quantile(facts, target.level, direction) if isinstance(target, VaR) else None

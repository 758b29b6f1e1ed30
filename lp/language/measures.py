"""Risk measures that are not expectations, each with the linear claims that bound it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from flint import arb

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, approximate, brief, exact, precision, probability, text
from sharpbounds.solvers.algebra.rationals import edge

from .facts import Fact
from .functions import Function, X, exp, maximum
from .images import is_x, quantile_under
from .losses import Loss, SquaredLoss, TailLoss
from .quantile_sums import QuantileSum
from .quantiles import QuantileStatement, TailStatement, stated_quantile
from .quantities import Distribution, Inequality, Quantity, Range, mean_of, top_of
from .targets import Expectation, Target, stop_loss


def _level(level: Number | None, return_period: Number | None) -> Q:
    if (level is None) == (return_period is None):
        raise InputError("give either a level such as 0.995, or return_period=200")
    if return_period is None:
        return probability(level, "the level")
    if (period := exact(return_period, "the return period")) <= 1:
        raise InputError(f"the return period must be above 1, but {text(period)} was given")
    return 1 - 1 / period


def _measured(of: object) -> Function:
    """A mean, such as a layer, stands for the payment that it is the mean of."""
    if isinstance(of, Expectation):
        return of.function
    if of is not None and not isinstance(of, Function):
        raise InputError(f"of= takes a function of X or a layer, such as minimum(X, 40), but {brief(of)} was given")
    return X if of is None else of


def _call(name: str, level: Q | None, of: Function, plus: Function | None) -> str:
    arguments = [*([] if level is None else [text(level)]), *([] if is_x(of) else [f"of={of!r}"])]
    return f"{name}({', '.join(arguments)})" + ("" if plus is None else f" + E({plus!r})")


def _parts(of: Function, plus: Function | None) -> list[Function]:
    return [*([] if is_x(of) else [of]), *([] if plus is None else [plus])]


class Quantile(Target):
    """The VaR of a function of X, plus the mean of another. Only that of X alone is a `VaR`."""

    def __init__(self, level: Q, of: Function = X, plus: Function | None = None) -> None:
        self.level, self.of, self.plus = level, of, plus

    def _value(self, law: Distribution) -> Q:
        return quantile_under(law, self.level, self.of) + (0 if self.plus is None else mean_of(law, self.plus))

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        if self.plus is not None:
            claims, cap = QuantileSum(self.level, self.of, self.plus, direction).claims(direction * bound, hints)
            alone = Quantile(self.level, self.of)
            return claims if cap is None else claims + alone._inequalities(direction, direction * cap, ())
        return [
            Inequality(self.of <= bound, self.level)
            if direction > 0
            else Inequality(self.of >= bound, 1 - self.level, True)
        ]

    def _plus(self, g: Function) -> Quantity:
        return Quantile(self.level, self.of, g if self.plus is None else self.plus + g)

    def _functions(self) -> list[Function]:
        return _parts(self.of, self.plus)

    def __repr__(self) -> str:
        return _call("VaR", self.level, self.of, self.plus)


class VaR(Quantile):
    """Value at risk: the least x with P(X <= x) >= level. A return period of T means the level 1 - 1/T.

    With `of`, it is that of a function of X, which need not be monotone, or of what a layer or another mean pays.

    >>> risk = sb.Risk(sb.Lattice(0, 100), E(X) == 2)
    >>> tuple(risk.bounds(sb.VaR(0.9))), tuple(risk.bounds(sb.VaR(0.9, of=sb.minimum(X, 10))))
    ((0.0, 19.0), (0.0, 10.0))
    """

    def __new__(cls, level: Any = None, *, return_period: Any = None, of: Any = None) -> Any:
        """Code that tests for this class may take it to be about X, so that of a function has another."""
        return super().__new__(cls) if is_x(f := _measured(of)) else Quantile(_level(level, return_period), f)

    def __init__(
        self, level: Number | None = None, *, return_period: Number | None = None, of: Function | Target | None = None
    ) -> None:
        super().__init__(_level(level, return_period))

    def _statement(self, limits: Range) -> Fact:
        return QuantileStatement(self, self.level, limits)


class LeastLoss(Target):
    """The least over t of the mean of a loss."""

    def __init__(self, loss: Loss) -> None:
        self._loss = loss

    def _value(self, law: Distribution) -> Q:
        return self._loss.least(law)

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        if direction < 0:
            return self._loss.floors(bound, hints)
        (t,) = hints
        return [Inequality(-self._loss.at(t), -bound)]

    def _functions(self) -> list[Function]:
        return _parts(self._loss.of, self._loss.plus)


def loss_of(target: LeastLoss) -> Loss:
    return target._loss


class TailMean(LeastLoss):
    """The TVaR of a function of X, plus the mean of another. Only that of X alone is a `TVaR`."""

    def __init__(self, level: Q, of: Function = X, plus: Function | None = None) -> None:
        self.level = level
        super().__init__(TailLoss(level, of, plus))

    def _plus(self, g: Function) -> Quantity:
        return TailMean(self.level, self._loss.of, g if self._loss.plus is None else self._loss.plus + g)

    def __repr__(self) -> str:
        return _call("TVaR", self.level, self._loss.of, self._loss.plus)


class TVaR(TailMean):
    """Tail value at risk: the average of the quantiles above the level. It takes the arguments of `VaR`.

    >>> risk = sb.Risk(sb.Lattice(0, 100), E(X) == 2)
    >>> tuple(risk.bounds(sb.TVaR(0.9))), tuple(risk.bounds(sb.TVaR(0.9) - E(X)))
    ((2.0, 20.0), (0.0, 18.0))
    """

    def __new__(cls, level: Any = None, *, return_period: Any = None, of: Any = None) -> Any:
        return super().__new__(cls) if is_x(f := _measured(of)) else TailMean(_level(level, return_period), f)

    def __init__(
        self, level: Number | None = None, *, return_period: Number | None = None, of: Function | Target | None = None
    ) -> None:
        super().__init__(_level(level, return_period))

    def _statement(self, limits: Range) -> Fact:
        return TailStatement(self, self.level, limits)


class Variance(LeastLoss):
    """That of X, which the facts may state."""

    def __init__(self) -> None:
        super().__init__(SquaredLoss())

    def __repr__(self) -> str:
        return "variance()"


class _VarianceOf(LeastLoss):
    def _range(self, least: Q | None) -> Range:
        return Q(0), None

    def __repr__(self) -> str:
        return _call("variance", None, self._loss.of, None)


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

    def mean(self, premium: Q, direction: int) -> Q:
        """The mean of `function` for a premium, rounded inward."""
        with precision():
            return edge(arb(self.a * premium).expm1(), -direction)

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        mean = self.mean(bound, direction)
        return [] if direction < 0 and bound <= 0 else [Inequality(self.function * -direction, -direction * mean)]

    def __repr__(self) -> str:
        return f"exponential_premium({text(self.a)}, retention={text(self.retention)})"


def variance(*, of: Function | Target | None = None) -> Target:
    """The variance of X, or of a function of X.

    >>> tuple(sb.Risk(sb.Lattice(0, 10), E(X) == 2.5).bounds(sb.variance()))
    (0.25, 18.75)
    """
    return Variance() if is_x(f := _measured(of)) else _VarianceOf(SquaredLoss(f))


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

"""VaR and TVaR as facts."""

from __future__ import annotations

from collections.abc import Sequence

from sharpbounds.lp.base.numbers import Q, text

from .facts import Fact, Incomplete, Statement
from .functions import X
from .losses import TailLoss
from .quantities import Constraint, Inequality, Quantity, Range


class QuantileStatement(Statement):
    """VaR <= x is P(X <= x) >= level, and VaR >= x is P(X < x) < level."""

    def __init__(self, target: Quantity, level: Q, limits: Range) -> None:
        self.level = level
        super().__init__(target, limits)

    def _posed(self) -> list[Constraint]:
        low, high = self.limits
        below = [] if low is None else [Constraint(X < low, None, self.level, strict=True)]
        return below + ([] if high is None else [Constraint(X <= high, self.level, None)])


class TailStatement(Statement):
    """With its VaR fixed at x, a TVaR is x + E max(X - x, 0) / (1 - level), which is linear."""

    def __init__(self, target: Quantity, level: Q, limits: Range, quantile: Q | None = None) -> None:
        self.level, self.quantile = level, quantile
        super().__init__(target, limits)

    def _posed(self) -> list[Constraint]:
        if self.quantile is None:
            return []
        size = max(abs(x) for x in self.limits if x is not None)
        return [Constraint(TailLoss(self.level).at(self.quantile), *self.limits, size)]

    def _beside(self, facts: Sequence[Fact]) -> Fact:
        low, high = (stated_quantile(facts, self.level, direction) for direction in (-1, 1))
        if low is None or high is None or low < high:
            raise Incomplete(
                f"{self!r} is a fact only beside the VaR of its level; state VaR({text(self.level)}) == x too"
            )
        return TailStatement(self.target, self.level, self.limits, low)


def stated_quantile(facts: Sequence[Fact], level: Q, direction: int) -> Q | None:
    """The tightest lower (-1) or upper (+1) limit that the facts state for the VaR of this level."""
    stated = (fact for fact in facts if isinstance(fact, QuantileStatement) and fact.level == level)
    limits = (fact.limits[direction > 0] for fact in stated)
    return min((limit for limit in limits if limit is not None), key=lambda x: direction * x, default=None)


def is_strict(claim: Inequality, facts: Sequence[Fact]) -> bool:
    """P(X >= x) > 1 - level stands for VaR >= x. If the facts state just that, a tie will do."""
    f = claim.function
    is_quantile = claim.strict and f.op == ">=" and f.args[0].op == "X" and f.args[1].op == "number"
    return claim.strict and not (is_quantile and f.args[1].value == stated_quantile(facts, 1 - claim.least, -1))

"""Quantities made from another by arithmetic. Each passes its claims down to the one that it is made from."""

from __future__ import annotations

from collections.abc import Sequence

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.rationals import sign

from .functions import Function
from .quantities import (
    Distribution,
    Inequality,
    Quantity,
    Range,
    evident_range,
    functions_in,
    inequalities_for,
    mean_of,
    plus_mean,
    value_of,
)


class Scaled(Quantity):
    """factor * inner + shift, for a factor other than zero."""

    def __init__(self, inner: Quantity, factor: Q, shift: Q) -> None:
        self.inner, self.factor, self.shift = inner, factor, shift

    def outside(self, value: Q | None) -> Q | None:
        return None if value is None else self.factor * value + self.shift

    def inside(self, value: Q) -> Q:
        return (value - self.shift) / self.factor

    def _value(self, law: Distribution) -> Q:
        return self.factor * value_of(self.inner, law) + self.shift

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        return inequalities_for(self.inner, direction * sign(self.factor), self.inside(bound), hints)

    def _plus(self, g: Function) -> Quantity | None:
        inner = plus_mean(self.inner, g / self.factor)
        return None if inner is None else Scaled(inner, self.factor, self.shift)

    def _functions(self) -> list[Function]:
        return functions_in(self.inner)

    def _range(self, least: Q | None) -> Range:
        low, high = evident_range(self.inner, least)[:: sign(self.factor)]
        return self.outside(low), self.outside(high)


class Ratio(Quantity):
    """A quantity that a mean can be added to, over a mean. It covers the laws under which that mean is not zero."""

    def __init__(self, numerator: Quantity, denominator: Function, words: str) -> None:
        self.numerator, self.denominator, self.words = numerator, denominator, words

    def excess(self, level: Q) -> Quantity:
        """It has the sign of the ratio less the level, times that of the denominator."""
        excess = plus_mean(self.numerator, self.denominator * -level)
        assert excess is not None
        return excess

    def _value(self, law: Distribution) -> Q:
        if not (denominator := mean_of(law, self.denominator)):
            raise InputError(f"{self.words} is undefined: this law makes its denominator zero")
        return value_of(self.numerator, law) / denominator

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        """The first hint is the sign of the denominator. If that is always zero, there is nothing to bound."""
        side, *rest = hints
        if side not in (-1, 0, 1):
            raise ValueError("the first hint is no sign")
        if not side:
            return [Inequality(self.denominator, Q(0)), Inequality(-self.denominator, Q(0))]
        keeps_sign = Inequality(self.denominator * side, Q(0))
        return [keeps_sign, *inequalities_for(self.excess(bound), direction * sign(side), Q(0), rest)]

    def _functions(self) -> list[Function]:
        return [*functions_in(self.numerator), self.denominator]

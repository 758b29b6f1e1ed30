"""The Gini index: the integral of S (1 - S) over the mean, where S(t) = P(X > t) and X is not negative."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q

from .functions import Function, X, constant, maximum
from .images import atoms_in
from .quantities import Distribution, Inequality, Range
from .targets import Target


class GiniStep(NamedTuple):
    """From `start` to the next one, S (1 - S) exceeds S (1 - low - high) + low high by (S - low)(high - S)."""

    start: Q
    low: Q
    high: Q


def area(steps: Sequence[GiniStep]) -> Function:
    """Its mean is the integral of those lines. It is too great if low = high, and too small if S lies between them."""
    fixed = sum((step.low * step.high * (after.start - step.start) for step, after in pairwise(steps)), Q(0))
    slopes = [1 - step.low - step.high for step in steps]
    kinks = zip(steps, slopes, [Q(0), *slopes])
    return Function("+", (constant(fixed), *(maximum(X - step.start, 0) * (new - old) for step, new, old in kinks)))


class Gini(Target):
    def _value(self, law: Distribution) -> Q:
        if (atoms := atoms_in(law)) is None:
            raise InputError("gini() is evaluated only for a Discrete law or a sample")
        points, masses = atoms
        amounts = [x * mass for x, mass in zip(points, masses)]
        if points[0] < 0 or not any(amounts):
            raise InputError("gini() is undefined unless no amount is negative and some are positive")
        ranks = (2 * below - mass - 1 for below, mass in zip(accumulate(masses), masses))
        return sum((amount * rank for amount, rank in zip(amounts, ranks)), Q(0)) / sum(amounts, Q(0))

    def _inequalities(self, direction: int, bound: Q, hints: Sequence[Q]) -> list[Inequality]:
        """The hints are the steps, one after another."""
        steps = [GiniStep(*step) for step in zip(hints[::3], hints[1::3], hints[2::3], strict=True)]
        in_order = all(step.start < after.start for step, after in pairwise(steps))
        if steps[0].start or steps[-1].low or not in_order or (direction > 0 and any(s.low != s.high for s in steps)):
            raise ValueError("the steps do not cover every amount, or do not bound the area")
        claims = [Inequality(X >= 0, Q(1)), Inequality((X * bound - area(steps)) * direction, Q(0))]
        if direction < 0:
            claims += [Inequality(X >= after.start, step.low) for step, after in pairwise(steps)]
            claims += [Inequality(X <= step.start, 1 - step.high) for step in steps]
        return claims

    def _range(self, least: Q | None) -> Range:
        """With negative amounts the mean can be near zero, and the ratio has no limit."""
        return (None, None) if least is None or least < 0 else (Q(0), Q(1))

    def __repr__(self) -> str:
        return "gini()"


def gini() -> Target:
    """The target behind `Bands.gini`."""
    return Gini()

"""The claims that bound a VaR plus a mean. docs/method.md derives them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from sharpbounds.lp.base.numbers import Q

from .functions import Function, constant, maximum
from .quantities import Inequality


class QuantileSum:
    """One bound of VaR(of) + E plus, turned into the upper bound of q + E h, where q is a quantile of y.

    Every law has P(y >= q) >= chance. Each `term` has a mean of at least q, for the laws whose q is in one range.
    """

    def __init__(self, level: Q, of: Function, plus: Function, direction: int) -> None:
        self.y, self.h = (of, plus) if direction > 0 else (-of, -plus)
        self.chance = 1 - level if direction > 0 else level

    def term(self, t: Q, low: Q, high: Q, weight: Q, slope: Q) -> Function:
        """For q = t in (low, high], if weight >= slope (t - low) >= 0. It is linear in t and the weight together."""
        term = self.spare(low) * weight + t
        return term + (self.y - t) * ((self.y > low) & (self.y < high)) * slope if slope else term

    def last_term(self, low: Q, weight: Q) -> Function:
        """For every q above low."""
        return maximum(self.y - low, 0) / self.chance + self.spare(low) * weight + low

    def spare(self, low: Q) -> Function:
        """Its mean is not negative if q is above low."""
        return (self.y > low) - self.chance

    def claims(self, most: Q, hints: Sequence[Q]) -> tuple[list[Inequality], Q | None]:
        """Claims that q + E h <= most, and the cap on q that they rely on, if any.

        The hints are whether there is a cap, the weight of the last term, and the first cut. Then, for each further
        cut, come the weights at both ends of the range below it, the slope there, and the cut.
        """
        (capped, last), cuts = hints[:2], hints[2::4]
        terms = [constant(cuts[0])]
        for (low, high), *weights, slope in zip(pairwise(cuts), hints[3::4], hints[4::4], hints[5::4], strict=True):
            if not (low < high and weights[0] >= 0 and 0 <= slope * (high - low) <= weights[1]):
                raise ValueError("the cuts are out of order, or a weight or a slope is out of range")
            terms += [self.term(t, low, high, weight, slope) for t, weight in zip((low, high), weights)]
        if last < 0:
            raise ValueError("a weight is negative")
        terms += [] if capped else [self.last_term(cuts[-1], last)]
        return [Inequality(-(self.h + term), -most) for term in terms], cuts[-1] if capped else None

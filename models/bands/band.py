"""One row of a table of bands."""

from __future__ import annotations

from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q, short
from sharpbounds.lp.language.components import Span
from sharpbounds.lp.language.constraints import Range

Limits = tuple[Q, Q]


class Band(NamedTuple):
    low: Q | None
    high: Q | None
    weight: Limits  # the least and the most that its count can be
    mean: Range  # (None, None) if it is not known
    name: str
    closed: str = "both"
    total: Limits | None = None  # kept only where counts are ranges, since it then says more than the mean
    is_counted: bool = True  # if not, its weight reaches from 0 to a vast number that stands for infinity

    def within(self, amounts: Span) -> Span | None:
        part = amounts if self.low is None else amounts.above(self.low, self.closed in ("right", "neither"))
        return part if part is None or self.high is None else part.below(self.high, self.closed in ("left", "neither"))

    def __str__(self) -> str:
        return f"{self.name} ({short(self.low, -1)} to {short(self.high)})"

"""One row of a table of bands, and its count and mean as stated numbers that can be changed, dropped or checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short, to_float
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.quantities import Range, Within
from sharpbounds.lp.language.supports import Figure
from sharpbounds.solvers.algebra.spans import Span

Limits = tuple[Q, Q]
_ANY_COUNT = 2**100  # times the total: the band may then hold everything, to far within the rounding of a float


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


class Figures:
    def __init__(self, bands: Sequence[Band], spans: Sequence[Span]) -> None:
        """`spans` are those of the bands that are not empty."""
        self.bands, places = bands, (Within(family, span) for family, span in enumerate(spans))
        self.total = sum((_middle(band.weight) for band in bands), Q(0))
        self.by_name: dict[str, Figure] = {}
        self._rows: dict[str, int] = {}
        smallest = min(band.weight[1] for band in bands if band.weight[1])
        for row, band in enumerate(bands):
            place = next(places) if band.weight[1] else None
            edges = f"{short(band.low, -1)}..{short(band.high)}"
            edges += f" ({band.name})" * (f"count in {edges}" in self.by_name)
            figures = {f"count in {edges}": Figure(band.weight, band.weight[1] or smallest, place, True)}
            if place is not None and band.mean != (None, None) and not place.span.single:
                figures[f"mean in {edges}"] = Figure(band.mean, _reach(band), place, False)
            self.by_name |= figures
            self._rows |= dict.fromkeys(figures, row)

    def changed(self, changes: Mapping[str, Range | None]) -> list[Band]:
        """A band keeps its mean when its count changes, and so not its total."""
        bands = list(self.bands)
        for name, limits in changes.items():
            band, is_count = bands[self._rows[name]], self.by_name[name].is_count
            if limits is None and is_count:
                band = band._replace(weight=(Q(0), self.total * _ANY_COUNT), total=None, is_counted=False)
            elif limits is None:
                band = band._replace(mean=(None, None), total=None)
            else:
                band = (_recounted if is_count else _with_mean)(band, _finite(limits, name))
            bands[self._rows[name]] = band
        return bands

    def under(self, mean: Callable[[Function], float]) -> tuple[dict[str, float], list[str]]:
        """The counts that a law would give a table of this size, and its mean in each band."""
        shares, totals, was_shared = self._allotted(mean)
        size, values = self._size(shares), {}
        for name, row in self._rows.items():
            average = totals[row] / shares[row] if shares[row] else math.nan
            values[name] = shares[row] * size if self.by_name[name].is_count else average
        return values, ["an amount on an edge that two bands hold was counted for the one that lacked it"] * was_shared

    def _allotted(self, mean: Callable[[Function], float]) -> tuple[list[float], list[float], bool]:
        """Each band's probability and its part of the mean. It passes on what it can spare of a shared edge."""
        shares, totals, was_shared = [], [], False
        spans = [band.within(Span(None, None)) for band in self.bands]
        taken = 0.0  # by the bands before, of the atom at this band's lower edge
        for band, span, following in zip(self.bands, spans, [*spans[1:], None]):
            assert span is not None
            inside = Within(0, span).event()
            share = mean(inside) - taken
            total = (mean(inside * X) if band.mean != (None, None) else 0.0) - taken * to_float(band.low or Q(0))
            taken_before, taken = taken, 0.0
            if following is not None and band.high is not None and span.meet(following) is not None:
                atom = mean(X == band.high)
                excess = share - to_float(_middle(band.weight) / self.total)
                spare = min(max(excess, 0.0), atom - taken_before * span.single)
                share, total, taken = share - spare, total - spare * to_float(band.high), atom - spare
                was_shared |= atom > 0
            shares.append(share)
            totals.append(total)
        return shares, totals, was_shared

    def _size(self, shares: Sequence[float]) -> float:
        """The total count. Where counts are ranges, it is one that suits the shares, if there is any."""
        held = [(band.weight, share) for band, share in zip(self.bands, shares) if share > 0]
        least = max((to_float(few) / share for (few, _), share in held), default=0.0)
        most = min((to_float(many) / share for (_, many), share in held), default=math.inf)
        return min(max(to_float(self.total), least), most) if least <= most else to_float(self.total)


def _middle(limits: Limits) -> Q:
    return (limits[0] + limits[1]) / 2


def _reach(band: Band) -> Q:
    """The width of the band, or if it is open, the distance from its edge to its mean."""
    marks = [x for x in (band.low, band.high, *band.mean) if x is not None]
    return max(marks) - min(marks) or abs(marks[0]) or Q(1)


def _finite(limits: Range, name: str) -> Limits:
    low, high = limits
    if low is None or high is None:
        raise InputError(f"the {name} needs two finite ends")
    return low, high


def _recounted(band: Band, weight: Limits) -> Band:
    if weight[0] < 0:
        raise InputError(f"{band} cannot have a negative count, {short(weight[0])}")
    if band.total is None or not band.weight[1]:
        return band._replace(weight=weight, total=None)
    factor = _middle(weight) / _middle(band.weight)
    return band._replace(weight=weight, total=(band.total[0] * factor, band.total[1] * factor))


def _with_mean(band: Band, mean: Limits) -> Band:
    if band.total is None:
        return band._replace(mean=mean)
    shift = (_middle(mean) - _middle(_finite(band.mean, "mean"))) * _middle(band.weight)
    return band._replace(mean=mean, total=(band.total[0] + shift, band.total[1] + shift))

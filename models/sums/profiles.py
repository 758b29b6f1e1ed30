"""One law in floats: its premiums with an allowance for their error, and a table that is quick to integrate and invert.

Searches use the tables, and what they choose is then checked.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import excess
from sharpbounds.lp.distributions.quadrature import integrate
from sharpbounds.lp.distributions.sources import Continuous, Known, as_known
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.models.totals.smooth import Smooth, cells_of

ALLOWANCE = 1e-10  # relative: ten times the error to which the quadrature settles
SPACING = 2.0**-51  # relative: of an amount, which is a float near the decimal that was meant
_UNLISTED = 1e-24  # at least the mass that a list of SciPy's masses moves to its last point
_SUBDIVISIONS = 40  # between marks, whose tails differ threefold: the table is then right to about 1e-4
NUDGE = 1e-14  # in level: past the rounding of a sum of masses, so that a cell which ends at a jump stays on its side


class Floating:
    def __init__(self, law: Known) -> None:
        self.law = law
        self.notes: list[str] = []  # what the premiums so far assume
        self._error = law.error if isinstance(law, Continuous | Counted) else 0.0

    def beyond(self, way: int, t: float) -> tuple[float, float]:
        """A bracket round E max(way * (X - t), 0)."""
        law = self.law
        if way < 0 and not (isinstance(law, Continuous) and math.isinf(law.low)):
            return self.layer(way, t, max(t - (law.low if isinstance(law, Continuous) else law.points[0]), 0.0))
        found = excess(law, t) if way > 0 else excess(self._mirrored, -t)
        if found.note:
            self.notes = [found.note if way > 0 else "its lower tail is extrapolated from its density"]
        low, high = found.ends
        slack = SPACING * abs(t) * self._chance(way, t)
        return max(low * (1 - ALLOWANCE) - slack, 0.0), high * (1 + ALLOWANCE) + slack

    def layer(self, way: int, t: float, width: float) -> tuple[float, float]:
        """The same, capped at the width."""
        law, end = self.law, t + way * width
        if isinstance(law, Continuous):
            marks = law.marks()
            edges = np.unique(np.append(marks, [t, end]).clip(min(t, end), max(t, end)))
            value = width * self._chance(way, end)
            if len(edges) > 1:
                value += float(integrate(law, edges, lambda x, _: [way * (x - t)]).sum())
            if edges[0] < law.low <= edges[-1]:  # an atom at the lower end, which has no density
                value += float(law.cdf(law.low)) * way * (law.low - t)
            slack = self._error * width
        else:
            value = float((way * (law.points - t)).clip(0.0, width) @ law.masses)
            slack = self._error * width + _UNLISTED * width
        slack += ALLOWANCE * value + SPACING * (abs(t) + width) * self._chance(way, t)
        return max(value - slack, 0.0), value + slack

    def _chance(self, way: int, t: float) -> float:
        """P(X > t), or for a way of -1 the rest."""
        law = self.law
        if isinstance(law, Continuous):
            return float(law.sf(t) if way > 0 else law.cdf(t))
        return float(law.masses[(law.points > t) == (way > 0)].sum())

    @cached_property
    def _mirrored(self) -> Continuous:
        assert isinstance(self.law, Continuous)
        mirrored = Continuous(_Mirror(self.law))
        mirrored.error = self.law.error
        return mirrored


class _Mirror:
    """-X, with the methods of a SciPy distribution."""

    def __init__(self, law: Continuous) -> None:
        self._law = law

    def support(self) -> tuple[float, float]:
        return -self._law.high, -self._law.low

    def cdf(self, x: Any) -> Any:
        return self._law.sf(-x)

    def sf(self, x: Any) -> Any:
        return self._law.cdf(-x)

    def pdf(self, x: Any) -> Any:
        return self._law.pdf(-x)

    def logpdf(self, x: Any) -> Any:
        return self._law.logpdf(-x)

    def ppf(self, level: Any) -> Any:
        return -self._law.isf(level)

    def isf(self, tail: Any) -> Any:
        return -self._law.ppf(tail)


class Profile:
    """A cdf that is straight between knots. An atom is a knot that is given twice.

    It is exact unless it has a `source`, of which it is a table.
    """

    def __init__(self, knots: Floats, cdf: Floats, sf: Floats, source: Continuous | None = None) -> None:
        self.knots, self.cdf, self.sf, self.source = knots, cdf, sf, source

    @cached_property
    def mirrored(self) -> Profile:
        """The table of -X."""
        return Profile(-self.knots[::-1], self.sf[::-1], self.cdf[::-1])

    @cached_property
    def masses(self) -> Floats:
        """Between each knot and the next, from whichever tail is smaller, so that nothing cancels."""
        return np.where(self.cdf[1:] < 0.5, np.diff(self.cdf), -np.diff(self.sf))

    def turned(self, way: int) -> Profile:
        return self if way > 0 else self.mirrored

    @cached_property
    def _areas(self) -> tuple[Floats, Floats, Floats]:
        """At each knot: the integral of sf from the median, and the value and slope of sf just after."""
        widths = np.diff(self.knots)
        parts, middle = widths * (self.sf[:-1] + self.sf[1:]) / 2, int(np.searchsorted(self.cdf, 0.5))
        areas = np.concatenate([-np.cumsum(parts[:middle][::-1])[::-1], [0.0], np.cumsum(parts[middle:])])
        slopes = np.diff(self.sf) / np.where(widths > 0, widths, np.inf)
        return np.append(areas[0], areas), np.concatenate([[1.0], self.sf[:-1], [0.0]]), np.pad(slopes, 1)

    def area(self, x: Any) -> Floats:
        """The integral of the survival function from the median to x. A difference of two is a layer's premium."""
        areas, heights, slopes = self._areas
        x = np.minimum(x, self.knots[-1])
        after = np.searchsorted(self.knots, x, side="right")
        reach = x - self.knots[np.maximum(after - 1, 0)]
        return np.asarray(areas[after] + reach * (heights[after] + reach * slopes[after] / 2))

    @cached_property
    def mean(self) -> float:
        return float(self.knots[0] + self.area(np.inf) - self.area(self.knots[0]))

    def exceeded(self, tails: Floats | float) -> Floats:
        """The table's amounts that are exceeded with these probabilities."""
        return np.asarray(np.interp(-tails, -self.sf, self.knots))

    def quantiles(self, levels: Floats, side: int = 0) -> Floats:
        """Those of the law itself, just above (+1) or below (-1) the levels."""
        if self.source is None:
            return np.asarray(np.interp(levels + side * NUDGE, self.cdf, self.knots))
        return np.asarray(self.source.ppf(levels), dtype=float)

    def means(self, lows: Floats, highs: Floats) -> Floats:
        """Between levels that are in order and do not overlap. One that is not finite gives way to a quantile."""
        left, right = self.quantiles(lows, 1), self.quantiles(highs, -1)
        if self.source is None:
            first, last = ((1 - u) * x - self.area(x) for u, x in ((lows, left), (highs, right)))
            return np.asarray(((first - last) / (highs - lows)).clip(np.minimum(left, right), right))
        means, law = self.quantiles((lows + highs) / 2), Floating(self.source)
        inner = np.flatnonzero(np.isfinite(left) & np.isfinite(right) & (left < right))
        if len(inner):
            edges = np.maximum.accumulate(np.column_stack([left[inner], right[inner]]).ravel())
            above = integrate(self.source, edges, lambda x, cell: [x - edges[cell]])[0, ::2]
            means[inner] = np.minimum(left[inner] + above / (highs - lows)[inner], right[inner])
        for way, near, far in ((1, left, right), (-1, right, left)):
            for cell in np.flatnonzero(np.isinf(far) & np.isfinite(near)):
                beyond = law.beyond(way, near[cell])[0] / (highs[cell] - lows[cell])
                means[cell] = near[cell] + way * beyond if np.isfinite(beyond) else means[cell]
        return means


def profile_of(given: Law) -> Profile:
    if isinstance(given, Smooth):
        return _of_cells(cells_of(given))
    law = as_known(given)
    if isinstance(law, Discrete):
        held = law.masses > 0
        return stepped(np.repeat(law.points[held], 2), np.outer(law.masses[held], [1, 0]).ravel()[:-1])
    marks = law.marks()
    centre = marks[len(marks) // 2]
    scale = float(np.diff(marks).mean() if len(marks) < 9 else np.ptp(marks[len(marks) // 2 - 4 :][:9])) or 1.0
    spread = np.arcsinh((marks - centre) / scale)  # even in a body, and geometric in a heavy tail
    knots = centre + scale * np.sinh(np.linspace(spread[:-1], spread[1:], _SUBDIVISIONS, endpoint=False)[1:].ravel())
    knots = np.union1d(knots.clip(marks[0], marks[-1]), marks)
    split = int(np.searchsorted(knots, centre))
    below, above = np.nan_to_num(law.cdf(knots[:split])), np.nan_to_num(law.sf(knots[split:]))
    cdf, sf = np.concatenate([[0.0], below, 1 - above, [1.0]]), np.concatenate([[1.0], 1 - below, above, [0.0]])
    return Profile(np.pad(knots, 1, "edge"), np.maximum.accumulate(cdf), np.minimum.accumulate(sf), law)


def _of_cells(stretches: Sequence[tuple[Floats, Floats]]) -> Profile:
    """With each cell's mass spread evenly over it."""
    knots = np.repeat(np.unique(np.concatenate([edges for edges, _ in stretches])), 2)
    masses = np.zeros(len(knots) - 1)
    for edges, own in stretches:
        if edges[0] == edges[-1]:
            masses[np.searchsorted(knots, edges[0])] += own.sum()
        else:
            masses -= np.diff(np.interp(knots, edges, np.append(np.cumsum(own[::-1])[::-1], 0.0)))
    return stepped(knots, masses.clip(0.0))


def stepped(knots: Floats, masses: Floats) -> Profile:
    """From the mass between each knot and the next."""
    below, above = (np.append(0.0, np.cumsum(m, dtype=np.longdouble)) for m in (masses, masses[::-1]))
    return Profile(knots, (below / below[-1]).astype(float), (above / above[-1]).astype(float)[::-1])

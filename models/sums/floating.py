"""Premiums of a known law in floats, each with an allowance for its error."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from sharpbounds.lp.outside.counted import Counted
from sharpbounds.lp.outside.excess import excess
from sharpbounds.lp.outside.quadrature import integrate
from sharpbounds.lp.outside.sources import Continuous, Known

ALLOWANCE = 1e-10  # relative: ten times the error to which the quadrature settles
SPACING = 2.0**-51  # relative: of an amount, which is a float near the decimal that was meant
_UNLISTED = 1e-24  # at least the mass that a list of SciPy's masses moves to its last point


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

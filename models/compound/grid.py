"""Brackets for the cdf and the premiums of a compound sum, from one lattice that reaches the retentions."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.outside.quadrature import integrate
from sharpbounds.lp.outside.sources import Continuous, Known

from ..arithmetization.blocks import multiples, snapped
from .fft import EPSILON, Aggregate, aggregate
from .frequency import Frequency

Bracket = tuple[float, float]
_CHUNK = 2**15  # so that SciPy's many temporary arrays stay in the cache


class Grid:
    """The lattice 0, span, ..., at least up to `top`. Sums up to there need no claim beyond it."""

    def __init__(self, frequency: Frequency, severity: Known, span: Q, top: Q, careful: bool) -> None:
        self.frequency, self.severity, self.span, self.careful = frequency, severity, span, careful
        self.step = to_float(span)
        self.size = int((top / span).ceil()) + 1

    def _compounded(self, masses: Floats) -> Aggregate:
        return aggregate(self.frequency, masses[: self.size], self.careful, isinstance(self.severity, Continuous))

    @cached_property
    def _survival(self) -> Floats:
        """At each point, and at three beyond the last."""
        assert isinstance(self.severity, Continuous)
        values = multiples(self.span, self.size + 3)
        for start in range(0, len(values), _CHUNK):
            values[start : start + _CHUNK] = self.severity.sf(values[start : start + _CHUNK])
        return values

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        assert isinstance(self.severity, Discrete)
        positions = snapped(self.severity.points / self.step)
        inside = positions < self.size
        return positions[inside], self.severity.masses[inside] / self.severity.masses.sum()

    @cached_property
    def rounded(self) -> tuple[Aggregate, Aggregate]:
        """The sums of claims rounded up and of claims rounded down, whose cdfs enclose the true one."""
        if isinstance(self.severity, Continuous):
            tails = self._survival
            up, down = -np.diff(tails, prepend=1.0), -np.diff(tails[1:], prepend=1.0)
        else:
            positions, masses = self._atoms
            up, down = (np.bincount(way(positions).astype(int), masses, self.size + 1) for way in (np.ceil, np.floor))
        first = self._compounded(up)
        return first, first if np.array_equal(up, down) else self._compounded(down)

    @cached_property
    def dispersed(self) -> tuple[Aggregate, float, float]:
        """The sum of dispersed claims; how far its premiums can be above the true ones; and their own error.

        Gerber's (24) bounds the excess by the expected count times that of one claim, which in a span is at
        most its width times p q / (p + q), with p and q the masses sent to its two ends.
        """
        if isinstance(self.severity, Continuous):
            whole, right, doubt = self._shares(self.severity)
            masses = whole - right
            masses[0] += 1 - self._survival[0]
        else:
            positions, weights = self._atoms
            cells = positions.astype(int)
            right = np.bincount(cells, weights * (positions - cells), self.size)
            whole, doubt = np.bincount(cells, weights * (positions > cells), self.size), 0.0
            masses = np.bincount(cells, weights, self.size) - right
        masses[1:] += right[:-1]
        sag = float((right * (whole - right) / np.maximum(whole, 1e-300)).max())
        # Dispersal adds noise of mean zero, so half its standard deviation is a bound as well.
        count = self.frequency.mean
        excess = self.step * min(count * sag, math.sqrt(count * float(whole.sum())) / 4)
        return self._compounded(masses), max(excess, 0.0), count * self.step * doubt

    def _shares(self, law: Continuous) -> tuple[Floats, Floats, float]:
        """The mass of each span, the part of it that goes to its right end, and the total error of that part.

        Where the masses vary smoothly, their neighbours give that part. Elsewhere it is integrated.
        """
        masses = np.maximum(-np.diff(self._survival), 0.0)
        whole, right, doubt = masses[: self.size], masses[: self.size] / 2, np.full(self.size, np.inf)
        right[1:] += (masses[2:-1] - masses[: self.size - 1]) / 24
        third = np.abs(np.diff(masses, 3))
        doubt[2:] = np.maximum(third[: self.size - 2], third[1 : self.size - 1]) / 16
        rough = np.flatnonzero(doubt > 1e-6 * whole.max() / self.size + 1e-15)
        for run in np.split(rough, np.flatnonzero(np.diff(rough) > 64) + 1):
            cells = slice(run[0], run[-1] + 1)
            edges = np.arange(run[0], run[-1] + 2) * self.step
            right[cells] = integrate(law, edges, lambda x, k, edges=edges: [(x - edges[k]) / self.step])[0]  # type: ignore[misc]
            doubt[cells] = 1e-12 * whole[cells]
        return whole, np.clip(right, 0.0, whole), float(doubt.sum())

    def index(self, t: Q) -> int:
        return int((t / self.span).floor())

    def cdf(self, t: Q) -> Bracket:
        if t < 0:
            return 0.0, 0.0
        (low, high), k = self.rounded, self.index(t)
        return max(low.cdf[k] - low.error(k), 0.0), min(high.cdf[k] + high.error(k), 1.0)

    def quantile(self, level: float) -> Bracket | None:
        """None if the lattice is too short to tell."""
        low, high = self.rounded
        sure = low.cdf >= level + low.error(self.size - 1)
        if not sure.any():
            return None
        last = int(sure.argmax())
        first = int((high.cdf >= level - high.error(last)).argmax())
        return to_float(first * self.span), to_float(last * self.span)

    def shortfall(self, t: Q, a: float = 0.0) -> Bracket:
        """E g(max(t - S, 0)) with g(y) = (1 - exp(-a y)) / a, or y for a = 0: an integral of the cdf."""
        if t <= 0:
            return 0.0, 0.0
        (total, excess, doubt), k, end = self.dispersed, self.index(t), to_float(t)
        rest = to_float(t - k * self.span)
        if a:
            below = np.exp(-a * (rest + self.step * np.arange(k - 1, -1, -1))) * -math.expm1(-a * self.step) / a
            value = float((total.cdf[:k] * below).sum() + total.cdf[k] * -math.expm1(-a * rest) / a)
        else:
            value = float(self.step * total.cdf[:k].sum() + rest * total.cdf[k])
        slack = end * (total.mean_error(k) + 64 * EPSILON) + 2 * doubt
        # For a > 0, g is a difference of two convex functions, so the excess can go either way.
        return max(value - excess - slack, 0.0), value + slack + (excess if a else 0.0)

    def turning_point(self, level: float) -> Q | None:
        """The quantile of the dispersed sum, where its TVaR is reached. None if the lattice is too short."""
        total = self.dispersed[0]
        if total.cdf[-1] < level + total.error(self.size - 1):
            return None
        return int((total.cdf >= level).argmax()) * self.span

"""Brackets for the cdf and the premiums of a compound sum, from one lattice that reaches the retentions."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.numbers import Floats, Q, exact, outward, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.paid import Paid
from sharpbounds.lp.distributions.quadrature import integrate
from sharpbounds.lp.distributions.sources import Continuous, Known
from sharpbounds.models.arithmetization.blocks import multiples
from sharpbounds.models.totals.claims import positions_of

from .frequency import EPSILON, Aggregate, Frequency, aggregate

Bracket = tuple[float, float]
_CHUNK = 2**15  # so that SciPy's many temporary arrays stay in the cache


class Dispersed(NamedTuple):
    """The sum of claims whose mass in each span is sent to its two ends, p to one and q to the other.

    That raises a claim's premium, for a retention in the span, by at most its width times its sag, p q / (p + q).
    """

    total: Aggregate
    sags: Floats
    excess: float  # the most that any premium of the sum is raised, by Gerber's (24)
    doubt: float  # the error of the premiums from that of p and q


class Grid:
    """The lattice 0, span, ..., at least up to `top`. Sums up to there need no claim beyond it."""

    def __init__(self, frequency: Frequency, severity: Known, span: Q, top: Q, careful: bool) -> None:
        self.frequency, self.severity, self.span, self.careful = frequency, severity, span, careful
        self.step = to_float(span)
        self.size = int((top / span).ceil()) + 1

    def _compounded(self, masses: Floats, frequency: Frequency | None = None) -> Aggregate:
        error = self.severity.error if isinstance(self.severity, Continuous | Counted | Paid) else 0.0
        return aggregate(frequency or self.frequency, masses[: self.size], self.careful, error)

    @cached_property
    def _survival(self) -> Floats:
        """Of the density alone, at each point and at three beyond the last."""
        assert isinstance(self.severity, Continuous)
        values = multiples(self.span, self.size + 3)
        for start in range(0, len(values), _CHUNK):
            values[start : start + _CHUNK] = self.severity.smooth_sf(values[start : start + _CHUNK])
        if np.isnan(values).any():
            raise SolverError("SciPy gives no value for the cdf of the severity at some amounts; arithmetize it first")
        return values

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        return positions_of(self.severity, self.span, self.size)

    @cached_property
    def _rounded_claims(self) -> tuple[Floats, Floats]:
        """The masses of a claim rounded up, and of one rounded down. An atom on the lattice stays where it is."""
        positions, masses = self._atoms
        up, down = (np.bincount(way(positions).astype(int), masses, self.size + 1) for way in (np.ceil, np.floor))
        if isinstance(self.severity, Continuous):
            spans = -np.diff(self._survival[: self.size + 2])
            return up + np.append(0.0, spans[:-1]), down + spans
        return up, down

    @cached_property
    def rounded_down(self) -> Aggregate:
        """The sum of claims rounded down, whose cdf is above the true one."""
        return self._compounded(self._rounded_claims[1])

    @cached_property
    def rounded_up(self) -> Aggregate:
        up, down = self._rounded_claims
        return self.rounded_down if np.array_equal(up, down) else self._compounded(up)

    @cached_property
    def dispersed(self) -> Dispersed:
        positions, weights = self._atoms
        cells = positions.astype(int)
        shares = 1, positions > cells, positions - cells
        masses, whole, right = (np.bincount(cells, weights * share, self.size) for share in shares)
        doubt = 0.0
        if isinstance(self.severity, Continuous):
            smooth, smooth_right, doubt = self._shares(self.severity)
            masses, whole, right = masses + smooth, whole + smooth, right + smooth_right
        masses = masses - right
        masses[1:] += right[:-1]
        sags = right * (whole - right) / np.maximum(whole, 1e-300)
        # Dispersal adds noise of mean zero, so half its standard deviation is a bound as well.
        count = self.frequency.mean
        excess = self.step * min(count * float(sags.max()), math.sqrt(count * float(whole.sum())) / 4)
        return Dispersed(self._compounded(masses), sags, max(excess, 0.0), count * self.step * doubt)

    @cached_property
    def _others(self) -> tuple[Aggregate, Floats]:
        """The sum of the other claims that come with one, rounded up, and the greatest sag from each span on."""
        ceiling = np.maximum.accumulate(self.dispersed.sags[::-1])[::-1]
        return self._compounded(self._rounded_claims[0], self.frequency.others()), ceiling

    def excess_from(self, t: Q) -> float:
        """The most that dispersal adds to a net premium with a retention of t or more.

        Dispersing one claim adds at most the sag of the span that holds the retention less the other claims. Where
        the density has a pole, the large sags near it count only as often as the others come close to the retention.
        """
        if not self.careful or not self.dispersed.excess or t <= 0:
            return self.dispersed.excess
        (others, ceiling), k = self._others, self.index(t)
        reached = 1 - others.cdf[:k][::-1] + others.error(k)  # P(the others are within j spans of t, or above)
        sag = float(ceiling[k] - np.diff(ceiling[: k + 1]) @ reached)
        return min(self.step * self.frequency.mean * sag, self.dispersed.excess)

    def _shares(self, law: Continuous) -> tuple[Floats, Floats, float]:
        """The density's mass in each span, the part of it that goes to its right end, and the total error of that part.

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

    def index_below(self, t: Q) -> int:
        """The last point that is less than t."""
        return int((t / self.span).ceil()) - 1

    def cdf(self, t: Q) -> Bracket:
        """P(S <= t)."""
        return self._cdf_at(self.index(t))

    def below(self, t: Q) -> Bracket:
        """P(S < t)."""
        return self._cdf_at(self.index_below(t))

    def _cdf_at(self, k: int) -> Bracket:
        if k < 0:
            return 0.0, 0.0
        low, high = self.rounded_up, self.rounded_down
        return max(low.cdf[k] - low.error(k), 0.0), min(high.cdf[k] + high.error(k), 1.0)

    def quantile(self, level: float) -> Bracket | None:
        """None if the lattice is too short to tell."""
        low = self.rounded_up
        sure = low.cdf >= level + low.error(self.size - 1)
        if not sure.any():
            return None
        last = int(sure.argmax())
        return _as_float(self.least_quantile(level, last), -1), _as_float(last * self.span, 1)

    def least_quantile(self, level: float, last: int) -> Q:
        """A lower bound, sought among the points up to `last`."""
        high = self.rounded_down
        return int(np.append(high.cdf[:last] >= level - high.error(last), True).argmax()) * self.span

    def shortfall(self, t: Q, excess: float, a: float = 0.0) -> Bracket:
        """E g(max(t - S, 0)) with g(y) = (1 - exp(-a y)) / a, or y for a = 0: an integral of the cdf.

        `excess` is the most that dispersal adds to it.
        """
        if t <= 0:
            return 0.0, 0.0
        (total, _, _, doubt), k, end = self.dispersed, self.index(t), to_float(t)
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
        total = self.dispersed.total
        if total.cdf[-1] < level + total.error(self.size - 1):
            return None
        return int((total.cdf >= level).argmax()) * self.span


def _as_float(x: Q, way: int) -> float:
    """The float that is written as x, or else the next one outward."""
    return to_float(x) if exact(to_float(x)) == x else outward(x, way)

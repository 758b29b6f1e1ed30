"""The backward recursion for a sum of independent amounts, each of which is only partly known.

Letting each amount's law depend on the sum so far can only widen the range, and makes every step one small linear
program for each partial sum. Amounts are in steps of a grid. See docs/compound.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sharpbounds.lp.base.numbers import Floats, Q, exact, outward, to_float
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Exceedance, Layer, Target
from sharpbounds.solvers.algebra.clock import OutOfTime, is_late

from .gridded import Gridded
from .simplex import BatchSimplex, Polytope

ROUNDING = 1e-11  # relative: of the masses of a count, and of the sums in one pass
_MAX_EXACT, _MAX_SIZE, _MIN_SIZE = 2**13, 512, 24  # steps of a grid: the amounts' own, and one that they are rounded to


class Stage(Protocol):
    def extreme(self, values: Floats, slope: float, direction: int, convex: bool) -> Floats:
        """For each s, a bound on the mean of values[s + X]. Past their end, the values go on at this slope."""


class OpenStage:
    """An amount whose law lies in a polytope."""

    def __init__(self, gridded: Gridded, polytope: Polytope | None = None) -> None:
        self.gridded, self.batch = gridded, BatchSimplex(gridded.polytope if polytope is None else polytope)
        self._spreads: dict[int, tuple[Floats, Floats]] = {}

    def extreme(self, values: Floats, slope: float, direction: int, convex: bool) -> Floats:
        """Rounding a claim outward is safe since the values rise. If they are convex, so is dispersing it upward."""
        rounding = rounding_for(direction, convex)
        if rounding not in self._spreads:
            self._spreads[rounding] = self.gridded.spread(rounding, len(values) - 1)
        masses, excess = self._spreads[rounding]
        extended = np.append(values, values[-1] + slope * np.arange(1, masses.shape[1]))
        costs = np.zeros((len(values), len(self.batch.polytope.columns)))
        costs[:, : len(excess)] = (masses @ sliding_window_view(extended, len(values))).T + slope * excess
        return -direction * self.batch.least(-direction * costs)


def rounding_for(direction: int, convex: bool) -> int:
    return 0 if convex and direction > 0 else direction


def is_convex(target: Target) -> bool:
    """Whether it is a TVaR or a stop-loss premium, which weigh the whole tail."""
    return isinstance(target, TVaR) or (isinstance(target, Layer) and target.limit is None)


def bend_of(target: Target) -> Q | None:
    """The amount from which the payoff is straight. None for a VaR or TVaR, where that is not known beforehand."""
    if isinstance(target, Layer):
        return target.attachment + (target.limit or 0)
    return target.threshold if isinstance(target, Exceedance) else None


def choose_grid(top: Q, unit: Q | None, effort: Callable[[Q, int], float], budget: float) -> tuple[Q, int] | None:
    """A step and a number of them that pass `top`: the amounts' own unit if that is affordable."""
    size = _MAX_SIZE
    if (
        unit is not None
        and (count := int((top / unit).floor()) + 1) <= _MAX_EXACT
        and count * effort(unit, count) <= 8 * budget
    ):
        return unit, count
    while size >= _MIN_SIZE:
        step = top / size if unit is None else unit * (top / unit / size).ceil()
        if size * effort(step, size) <= budget:
            return step, size + 1
        size = size * 3 // 4
    return None


class Recursion:
    """The sum stops before claim n with probability `stops[n]`. One bound of any target, in amounts from `origin`.

    `missed` is at least the probability that this leaves out, and `missed_mean` the part of the mean.
    """

    def __init__(
        self,
        claims: Sequence[Stage],
        stops: Floats,
        grid: tuple[Q, int],
        direction: int,
        origin: Q | None = None,
        missed: float = 0.0,
        missed_mean: float = 0.0,
    ) -> None:
        self.claims, self.stops, (self.step, self.size), self.direction = claims, stops, grid, direction
        self.origin, self.missed, self.missed_mean = origin or Q(0), missed, missed_mean
        self._passes: dict[str, Floats] = {}

    def _pass(self, key: str, payoff: Floats, slope: float) -> Floats:
        """A bound on the mean of payoff[S + size - k], for each k."""
        if key not in self._passes:
            values, going = self.stops[-1] * payoff, float(self.stops[-1])
            for claim, stop in zip(self.claims[::-1], self.stops[-2::-1]):
                if is_late():
                    raise OutOfTime
                values = claim.extreme(values, going * slope, self.direction, slope > 0) + stop * payoff
                going += stop
            values += self.direction * (ROUNDING * abs(values) + self.missed * payoff[-1])
            if slope and self.direction > 0:
                values += self.missed_mean / to_float(self.step)
            self._passes[key] = values[::-1].clip(0.0)
        return self._passes[key]

    def _ramp(self, offset: Q, width: Q | None) -> Floats:
        """The premium, in steps, of a layer that ends `offset` below each step; with no width, that starts there."""
        above = np.arange(-self.size, 1) + to_float(offset)
        if width is None:
            return self._pass(f"{offset}", above.clip(0.0), 1.0)
        return self._pass(f"{offset} {width}", (above + to_float(width)).clip(0.0, to_float(width)), 0.0)

    def _reached(self) -> Floats:
        """P(S >= k), which for k above 0 is P(S > k - 1)."""
        return self._pass("step", (np.arange(-self.size, 1) >= 0).astype(float), 0.0)

    def bound(self, target: Target) -> float | None:
        """None if the grid is too short to tell."""
        direction, step = self.direction, self.step
        if isinstance(target, VaR | TVaR):
            tail = to_float(1 - target.level)
            if isinstance(target, TVaR):
                losses = np.arange(self.size + 1) + self._ramp(Q(0), None) / tail
                if direction > 0 and losses.argmin() == self.size:
                    return None
                least = float(losses.min()) if direction > 0 else min(float(losses.min()), self.size)
                return self._amount(exact(least * (1 + direction * ROUNDING))) if math.isfinite(least) else None
            within = self._reached()[1:] <= tail * (1 - direction * ROUNDING)
            if direction > 0 and not within.any():
                return None
            return self._amount(Q(int(np.append(within, True).argmax())))
        bend = bend_of(target)
        assert bend is not None
        place = (bend - self.origin) / step
        if isinstance(target, Exceedance):
            index = int(place.floor()) + 1
            return min(float(self._reached()[max(index, 0)]), 1.0) if index <= self.size else None
        assert isinstance(target, Layer)
        index = max(int(place.ceil()), 0)
        if index > self.size:
            return None
        premium = self._ramp(index - place, None if target.limit is None else target.limit / step)[index]
        return float(premium) * to_float(step) * (1 + direction * ROUNDING)

    def _amount(self, steps: Q) -> float:
        amount = self.origin + steps * self.step
        return to_float(amount) if exact(to_float(amount)) == amount else outward(amount, self.direction)

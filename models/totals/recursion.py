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
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.language.polylines import Polyline, Rise
from sharpbounds.solvers.algebra.clock import require_time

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


def is_recursed(payoff: Payoff) -> bool:
    """Whether the recursion takes it: a VaR or TVaR of X, or the mean of a function that rises from a flat start."""
    line = payoff.mean_line
    return (
        payoff.is_of_x if payoff.has_level else line is not None and line.is_rising and not (line.slope and line.rises)
    )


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
    """The sum stops before claim n with probability `stops[n]`. One bound of a payoff, in amounts from `origin`.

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
        self._passes: dict[Polyline, Floats] = {}

    def _pass(self, line: Polyline) -> Floats:
        """A bound on the mean of line(S + size - k), for each k. The line rises, and is straight beyond the grid."""
        if line not in self._passes:
            payoff, slope = line.values(self.size + 1), to_float(line.last_slope)
            values, going = self.stops[-1] * payoff, float(self.stops[-1])
            for claim, stop in zip(self.claims[::-1], self.stops[-2::-1]):
                require_time()
                values = claim.extreme(values, going * slope, self.direction, line.is_convex) + stop * payoff
                going += stop
            values += self.direction * (ROUNDING * abs(values) + self.missed * payoff[-1])
            if slope and self.direction > 0:
                values += slope * self.missed_mean / to_float(self.step)
            self._passes[line] = values[::-1].clip(0.0)
        return self._passes[line]

    def bound(self, payoff: Payoff) -> float | None:
        """None if the grid is too short to tell."""
        direction, end, tail = self.direction, Q(self.size), to_float(1 - payoff.level)
        if payoff.kind is Kind.TAIL_MEAN:
            losses = np.arange(self.size + 1) + self._pass(Polyline((Rise(end, None),))) / tail
            if direction > 0 and losses.argmin() == self.size:
                return None
            least = float(losses.min()) if direction > 0 else min(float(losses.min()), self.size)
            return self._amount(exact(least * (1 + direction * ROUNDING))) if math.isfinite(least) else None
        if payoff.kind is Kind.QUANTILE:
            reached = self._pass(Polyline((Rise(end, Q(0), inclusive=True),)))  # P(S >= k), or P(S > k - 1)
            within = reached[1:] <= tail * (1 - direction * ROUNDING)
            if direction > 0 and not within.any():
                return None
            return self._amount(Q(int(np.append(within, True).argmax())))
        assert payoff.line is not None
        line = payoff.line.in_steps(self.origin, self.step)
        # With its last bend moved to the end of the grid, one pass serves the same shape at every retention.
        if (index := max(int(line.bends[-1].ceil()), 0)) > self.size:
            return None
        mean = float(self._pass(line.moved(self.size - index))[index]) * (1 + direction * ROUNDING)
        return min(mean, 1.0) if payoff.jump else mean

    def _amount(self, steps: Q) -> float:
        amount = self.origin + steps * self.step
        return to_float(amount) if exact(to_float(amount)) == amount else outward(amount, self.direction)

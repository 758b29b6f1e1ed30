"""VaR and TVaR at many levels, read from sweeps that the levels share. NaN marks a bound that they do not settle."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.base.numbers import Q, exact, outward, to_float
from sharpbounds.lp.formulation.two_parts import in_two_parts
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.targets import Exceedance
from sharpbounds.solvers.algebra.spans import Even
from sharpbounds.solvers.floats.batch import Floats
from sharpbounds.solvers.floats.sweep import Sweep

from .sides import SHARP
from .swept import ROUNDING, Swept, SweptLosses

_POINTS_PER_LEVEL = 300  # of a lattice: sweeping that many takes as long as one exact search
_MOST_POINTS = 200_000
_FIRST_THRESHOLDS = 200
_WHOLE_LATTICE = 1_500  # points: sweeping them all is quicker than a few rounds
_REACH = 16.0  # in scales: how far out a quantile is first looked for; each round multiplies that
_ROUNDS = 10
_OFFSETS = np.array([2.0**-5, 2.0**-12])  # of a bracket: the thresholds to either side of the best guess
_NARROW = SHARP / 2  # the relative width of a bracket that settles a quantile on an interval


def tvar_bounds(swept: Swept, levels: Sequence[Q]) -> Floats:
    tails = [1 - level for level in levels]
    upper = _greatest_tvar(swept, tails)
    return np.array([_least_tvar(swept, tails, upper), upper])


def _greatest_tvar(swept: Swept, tails: Sequence[Q]) -> Floats:
    """The levels differ only in the mass of the part that stands for the tail."""
    problem, program, count = swept.problem, swept.program, len(tails)
    if not problem.is_plain:
        return np.full(count, np.nan)
    doubled, transform = in_two_parts(problem, None, X, tails[0])
    if not Sweep.applies(doubled):
        return np.full(count, np.nan)
    sweep = Sweep(doubled, transform, problem.scaling.interior())
    shares = np.array([to_float(tail) for tail in tails])
    order, upper = np.argsort(shares, kind="stable"), np.empty(count)
    sides = [[*program.rhs, tail] for tail in tails]
    upper[order] = -sweep.solve(sweep.segments([doubled]), sides, order, -np.ones(count), np.full(count, -np.inf)).bound
    upper = upper / shares
    high = problem.span.high
    return np.minimum(upper + ROUNDING * np.abs(upper), np.inf if high is None else outward(high, 1))


def _least_tvar(swept: Swept, tails: Sequence[Q], upper: Floats) -> Floats:
    """TVaR is the least of t + stop_loss(t) / tail, which is at the VaR. On a lattice every such t can be tried."""
    span, lower = swept.problem.span, np.full(len(tails), np.nan)
    if not isinstance(span.grid, Even) or span.low is None:
        return lower
    part = span.below(exact(upper.max())) if np.isfinite(upper).all() else span  # no VaR is above its TVaR
    if part is None or part.size is None or part.size > min(_POINTS_PER_LEVEL * len(tails), _MOST_POINTS):
        return lower
    losses = SweptLosses(swept, Even(span.low, span.grid.step), part.size)
    losses.sweep(np.arange(part.size))
    for n, tail in enumerate(tails):
        least, best = losses.floors(tail).min(), losses.ceiling(tail)
        if best - least <= SHARP * min(abs(least), abs(best)):
            lower[n] = least
    return lower


def var_bounds(swept: Swept, levels: Sequence[Q]) -> Floats:
    """An end of the VaR lies where that end of the exceedance falls through the tail, so this is bracketed.

    Where the greatest exceedance is surely below the tail, every VaR is at most the threshold, and where it is surely
    above, some VaR is higher. The least exceedance says the same with "some" and "every" exchanged.
    """
    tails = np.array([to_float(1 - level) for level in levels])
    axis = _Axis(swept)
    envelopes = [_Exceedances(axis, tails) for _ in range(2)]
    wanted = [axis.first_thresholds()] * 2
    for _ in range(_ROUNDS):
        places, which = np.unique(np.concatenate(wanted), return_inverse=True)
        if not len(places):
            break
        targets = [Exceedance(axis.point(place)) for place in places.tolist()]
        found = swept.sides(targets, which, np.repeat([-1, 1], [len(side) for side in wanted]))
        wanted = [e.narrowed(*parts) for e, *parts in zip(envelopes, wanted, np.split(found, [len(wanted[0])], axis=1))]
    return np.array([envelope.quantiles(direction) for envelope, direction in zip(envelopes, (-1, 1))])


class _Axis:
    """Thresholds as floats: on a lattice their indices, and on an interval the decimals that they read as."""

    def __init__(self, swept: Swept) -> None:
        span = swept.problem.span
        self.grid = Even(span.near(swept.program.centre)[0], span.grid.step) if isinstance(span.grid, Even) else None
        self._centre, self._marks = self._place(swept.program.centre), swept.problem.marks
        self._scale = to_float(swept.program.scale / (self.grid.step if self.grid else 1))
        self.low = -np.inf if span.low is None else self._place(span.low)
        self.high = np.inf if span.high is None else self._place(span.high)
        # Below the support the exceedance is one. On an interval, that is so right up to an end that is a float.
        self.start = (
            self.low - 1 if self.grid else self.low if span.low is None or span.low == exact(self.low) else -np.inf
        )

    def _place(self, x: Q) -> float:
        return to_float(x) if self.grid is None else float(self.grid.floor(x))

    def point(self, place: float) -> Q:
        return exact(place) if self.grid is None else self.grid.point(int(place))

    def thresholds(self, places: Floats) -> Floats:
        return np.unique(np.clip(np.rint(places) if self.grid else places, self.low, self.high))

    def first_thresholds(self) -> Floats:
        """A spread, and the ends of cells, just below which an exceedance may jump."""
        if self.grid and self.high - self.low < _WHOLE_LATTICE:
            return np.arange(self.low, self.high + 1)
        ends = (np.array([self.low, self.high]) - self._centre) / self._scale
        first, last = np.arcsinh(np.clip(ends, -_REACH, _REACH))
        spread = self._centre + self._scale * np.sinh(np.linspace(first, last, _FIRST_THRESHOLDS))
        marks = np.array([self._place(x) for x in self._marks])
        return self.thresholds(
            np.concatenate([spread[1:-1], marks, marks - self.resolution(marks) / 2 - bool(self.grid) / 2])
        )

    def beyond(self, places: Floats, way: int) -> Floats:
        places = places[np.isfinite(places)]
        return places + way * (np.abs(places - self._centre) + self._scale) * np.array([[1], [4], [_REACH]])

    def resolution(self, places: Floats) -> Floats:
        return np.ones(len(places)) if self.grid else _NARROW * np.abs(places)


class _Exceedances:
    """One end of the exceedance, and for each tail the nearest thresholds at which it is surely above and below."""

    def __init__(self, axis: _Axis, tails: Floats) -> None:
        self.axis, self.tails = axis, tails
        self.known = np.array([[axis.start, 1.0, 1.0], [np.inf, 0.0, 0.0]]).T  # thresholds, and limits on each value
        self.tried = np.zeros(0)

    def narrowed(self, places: Floats, found: Floats) -> Floats:
        """Takes in a sweep, and returns the thresholds for the next."""
        new = np.array([places, found.min(axis=0) * (1 - ROUNDING), found.max(axis=0) * (1 + ROUNDING)])
        known = np.concatenate([self.known, new[:, np.isfinite(new[1])]], axis=1)
        self.known, self.tried = known[:, np.argsort(known[0], kind="stable")], np.append(self.tried, places)
        (left, above), (right, below), settled = self._brackets()
        with np.errstate(all="ignore"):
            width = right - left
            guess = left + width * (above - self.tails) / (above - below)
            offsets = np.maximum(width * _OFFSETS[:, None], 0.45 * self.axis.resolution(guess))
            wanted = np.concatenate([guess - offsets, guess + offsets, [left + width / 2]])
            wanted = wanted[(left < wanted) & (wanted < right) & ~settled]
            wanted = np.concatenate([wanted, *self.axis.beyond(left[np.isinf(right)], 1)])
            wanted = np.concatenate([wanted, *self.axis.beyond(right[np.isinf(left)], -1)])
        return np.setdiff1d(self.axis.thresholds(wanted), self.tried)

    def _brackets(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats], Floats]:
        places, lows, highs = self.known
        lows, highs = np.maximum.accumulate(lows[::-1])[::-1], np.minimum.accumulate(highs)  # since it never rises
        left = np.searchsorted(-lows, -self.tails, side="left") - 1
        right = np.minimum(np.searchsorted(-highs, -self.tails, side="right"), len(places) - 1)
        a, b = np.where(left < 0, -np.inf, places[left]), places[right]
        settled = np.isfinite(b - a) & (b - a <= self.axis.resolution(np.minimum(np.abs(a), np.abs(b))))
        return (a, lows[left]), (b, highs[right]), settled

    def quantiles(self, direction: int) -> Floats:
        (left, _), (right, _), settled = self._brackets()
        places = right if direction > 0 or self.axis.grid else left
        ends = np.full(len(places), np.nan)
        ends[settled] = [outward(self.axis.point(place), direction) for place in places[settled].tolist()]
        return ends

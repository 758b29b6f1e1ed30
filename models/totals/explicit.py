"""Looks for laws that fit the facts and make a target of their independent sum extreme. Amounts are in steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.language.laws import Discrete, Law, gathered
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.language.targets import exceedance, stop_loss
from sharpbounds.solvers.algebra.clock import should_wind_up

from .gridded import Gridded, Payments
from .simplex import BatchSimplex
from .smooth import law_of

_DIGITS = 13  # sums that agree this far are one amount
_LEAPS = (0.6, 0.25, 0.08, 0.0)
_STARTS = 24  # vertices, in directions drawn from a fixed seed


class Spread(NamedTuple):
    """A law on the steps 0 to `size`, the last of which holds all that is beyond."""

    masses: Floats
    mean: float


def tidied(sums: Floats) -> Floats:
    """Less the rounding of their additions, so that 0.1 + 0.2 is 0.3."""
    scales = 10.0 ** (_DIGITS - np.ceil(np.log10(abs(sums) + 1e-200)).clip(-9, _DIGITS))
    return np.asarray(np.rint(sums * scales) / scales)


class Reader:
    """Reads a payoff from the law of a sum, and gives the function whose mean moves with it."""

    def __init__(self, payoff: Payoff, direction: int, step: Q, size: int, origin: Q, bound: float) -> None:
        self.kind, self.level, self.direction = payoff.kind, payoff.level, direction
        self.places, self.goal = np.arange(size + 1.0), min((bound - to_float(origin)) / to_float(step), size)
        assert payoff.line is not None
        line = payoff.line.in_steps(origin, step)
        self._function = line.values(size + 1), to_float(line.last_slope)

    def score(self, total: Spread) -> float:
        """More is more extreme. A VaR is interpolated, so that it shows small gains."""
        if self.kind is Kind.QUANTILE:
            cdf = np.maximum.accumulate(np.cumsum(total.masses))
            return self.direction * float(np.interp(to_float(self.level), cdf, self.places))
        values, slope = self._values(total)
        mean = float(total.masses @ (values - slope * self.places)) + slope * total.mean
        if self.kind is Kind.TAIL_MEAN:
            mean = self._quantile(total) + mean / to_float(1 - self.level)
        return self.direction * mean

    def _quantile(self, total: Spread) -> int:
        return int(np.append(np.cumsum(total.masses[:-1]) >= to_float(self.level), True).argmax())

    def aims(self, total: Spread) -> list[tuple[Floats, float]]:
        """Functions whose means should rise. A VaR moves in leaps, so it aims at several amounts up to the goal."""
        if self.kind is not Kind.QUANTILE:
            values, slope = self._values(total)
            return [(self.direction * values, self.direction * slope)]
        start = self._quantile(total)
        amounts = dict.fromkeys(start + int(share * (self.goal - start)) + (self.direction > 0) for share in _LEAPS)
        return [(self.direction * (self.places >= amount).astype(float), 0.0) for amount in amounts]

    def _values(self, total: Spread) -> tuple[Floats, float]:
        """At each step, and the slope beyond."""
        return ((self.places - self._quantile(total)).clip(0.0), 1.0) if self.kind is Kind.TAIL_MEAN else self._function


class Vertices:
    """The laws of a polytope's true columns. A law is its weight on each."""

    def __init__(self, gridded: Gridded, size: int) -> None:
        assert gridded.real is not None
        self.gridded, self.batch, self.size = gridded, BatchSimplex(gridded.real), size
        masses, excess = gridded.spread(0, size)
        self.masses, self.excess = masses[gridded.kept], excess[gridded.kept]
        self.means = self.masses @ np.arange(masses.shape[1]) + self.excess

    def _best(self, gains: Floats) -> Floats:
        return self.batch.vertices(np.pad(-gains, ((0, 0), (0, len(self.batch.polytope.caps)))))

    def starts(self) -> Floats:
        """Extreme in a power or an exponential of the amount, or in a smooth wave."""
        z = self.means / (self.means.max() or 1.0)
        near = np.minimum(self.means / max(self.masses.shape[1] - 1, 1), 1.0)
        shapes = [z, z**2, z**3, z**5, near**3, np.exp(-8 * near), np.exp(-40 * near)]
        waves = np.random.default_rng(0).normal(size=(_STARTS, 8)) @ np.cos(
            np.outer(np.arange(1, 9), np.pi * near**0.5)
        )
        return self._best(np.vstack([shapes, -np.array(shapes), waves]))

    def spread(self, weights: Floats) -> Spread:
        masses = weights @ self.masses
        return Spread(np.pad(masses, (0, self.size + 1 - len(masses))), float(weights @ self.means))

    def against(self, others: Floats, aims: Sequence[tuple[Floats, float]]) -> Floats:
        """For each payoff, the law that is best when added to an independent amount with these masses."""
        gains = []
        for payoff, slope in aims:
            extended = np.append(payoff, payoff[-1] + slope * np.arange(1, self.masses.shape[1]))
            gains.append(self.masses @ np.correlate(extended, others) + slope * self.excess)
        return self._best(np.array(gains))

    def law(self, weights: Floats) -> Discrete:
        gridded, own = self.gridded, np.zeros(self.gridded.polytope.laws)
        own[gridded.kept] = weights / weights.sum()
        masses = own[gridded.owners] * gridded.shares
        points, totals = gathered([(x, mass) for x, mass in zip(gridded.amounts, masses.tolist()) if mass])
        return Discrete(points, totals)


def extremal_laws(amounts: Payments) -> Iterator[Law]:
    """The engine's own, for a few premiums and probabilities: for facts that a polytope cannot hold exactly."""
    run, marks = amounts.run, amounts.marks or amounts.run.support.span.ends()
    if run.engine.is_convex and not run.engine.oracle.problem.is_faithful:
        return  # its laws need not fit the facts
    for target in [*map(stop_loss, marks[::2]), *map(exceedance, marks[1::3])]:
        for direction in (-1, 1):
            side = run.side(target, direction)
            if side.problem.is_faithful and (law := law_of(side)) is not None:
                yield law
        if should_wind_up():
            return

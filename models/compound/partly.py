"""The bounds of a compound sum whose severity is partly known: the narrowest of three ranges, against explicit laws."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.distributions.sources import as_claims
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.measures import ExponentialPremium, TVaR, VaR
from sharpbounds.lp.language.supports import Interval
from sharpbounds.lp.language.targets import E, Layer, Target
from sharpbounds.lp.results.bounds import CUT_SHORT, Bounds
from sharpbounds.lp.results.reading import fact_notes
from sharpbounds.lp.risk import Risk, run_on
from sharpbounds.lp.search.sides import SHARP
from sharpbounds.models.extrema.laws import stop_loss_extrema
from sharpbounds.models.totals.gridded import Gridded, Payments
from sharpbounds.models.totals.recursion import (
    ROUNDING,
    OpenStage,
    Recursion,
    bend_of,
    choose_grid,
    is_convex,
    rounding_for,
)
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up, time_left, timed

from .frequency import MAX_COUNT, Frequency
from .grid import Bracket
from .known import KnownCompound, refined
from .severities import Severities

_BUDGET = 2e7  # of `Payments.effort` in one pass, which then takes some tenths of a second
_MAX_SPLITS, _SPLIT_BUDGET = 200, 4e8  # for one end
_DOUBLINGS = 30  # of a grid that has not yet reached a quantile
_POWERS = np.arange(1, 9)  # the moments whose ranges may be split


class PartlyKnown:
    """The state of one call."""

    def __init__(self, count: Frequency, risk: Risk, each: Function, tolerance: float | None, span: Q | None) -> None:
        self.count, self.risk, self.each, self.tolerance, self.span = count, risk, each, tolerance, span
        self.amounts, self.counts = Payments(run_on(risk), each), count.listed(MAX_COUNT)
        self.severities = Severities(count, self.amounts, tolerance)
        self._grids: dict[tuple[Q, int], Gridded] = {}
        self._recursions: dict[tuple[Q, int, int], Recursion] = {}
        self._notes: list[str] = []

    def bounds(self, targets: Sequence[Target], with_laws: bool, notes: list[str]) -> list[Bounds]:
        """Many targets share a grid and its passes. Without laws or a tolerance, no explicit severity is sought."""
        self._notes = [*fact_notes(self.amounts.run.engine), *notes]
        if not self.amounts.run.engine.oracle.exact:
            self._notes.append("the bounds of the severity are not proved")
        ranges, ordered = [self._by_moments(target) for target in targets], {}  # the quickest method comes first
        try:
            with timed(time_left() / 3):
                ordered = self._by_order(targets)
        except OutOfTime:
            self._notes.append(CUT_SHORT)
        reach = max(Q(0), *(bend_of(target) or Q(0) for target in targets)) if targets else Q(0)
        return [
            self._bounds(t, [ranges[row], ordered.get(row, ranges[row])], reach, with_laws)
            for row, t in enumerate(targets)
        ]

    def _bounds(self, target: Target, ranges: list[Bracket], reach: Q, with_laws: bool) -> Bounds:
        ends, laws, gaps, notes = [], [], [], []
        for direction in (-1, 1):
            bound = direction * min(direction * pair[direction > 0] for pair in ranges)
            recursion, law, value = None, None, -direction * math.inf
            try:
                with timed(time_left() / (2 if direction < 0 else 1)):
                    recursion = self._recursion(target, direction, reach, bound)
                    found = None if recursion is None else recursion.bound(target)
                    bound = bound if found is None else direction * min(direction * bound, direction * found)
                    if (with_laws or self.tolerance) and math.isfinite(bound):
                        grid = self._search_grid(target, recursion, bound)
                        law, value = self.severities.best(target, direction, self._gridded(grid), grid, bound)
                    is_wide = law is not None and self.tolerance and direction * (bound - value) > self.tolerance
                    if is_wide and self.tolerance and recursion and found is not None:
                        split = self._split(target, recursion, value + direction * self.tolerance)
                        bound = direction * min(direction * bound, direction * split)
            except OutOfTime:
                notes.append(CUT_SHORT)
            if recursion is None and not isinstance(target, ExponentialPremium) and math.isfinite(bound):
                notes.append("the recursion would take too long, so it was not used")
            ends.append(bound)
            laws.append(law)
            gaps.append(max(direction * (bound - value), 0.0) if law is not None else math.inf)
        gap = max(gaps) if math.isinf(max(gaps)) else min(max(gaps), ends[1] - ends[0])
        sharp = gap <= SHARP * max(map(abs, ends)) < math.inf
        notes.insert(0, "bounded in floats, with rounding and the counts that were cut off allowed for")
        if self.tolerance and gap > self.tolerance:
            notes.append(f"the tolerance of {self.tolerance:g} was not met for {target!r}: the gap is {gap:.3g}")
        elif with_laws and not sharp and math.isfinite(gap):
            notes.append(f"the severities found fall short of the bounds by up to {gap:.3g}")
        notes = list(dict.fromkeys(notes + self._notes))
        return Bounds(repr(target), ends[0], ends[1], laws[0], laws[1], False, sharp, gap, notes=tuple(notes))

    def _by_order(self, targets: Sequence[Target]) -> dict[int, Bracket]:
        """Compounding keeps the stop-loss order (Gerber, Propositions 1 and 2), so the extrema bound the sum."""
        risk, reach = self.risk, Q(0)
        if any(isinstance(target, ExponentialPremium) for target in targets):
            if self.each is not X:
                raise InputError(
                    "the exponential premium takes each= only with a known severity; state the payment as the Risk"
                )
            if risk.support.span.high is None:
                raise InputError("the exponential premium of claims with no cap has no bound; give them an upper end")
        rows = [row for row, t in enumerate(targets) if is_convex(t) or isinstance(t, ExponentialPremium)]
        if not rows or self.each is not X or math.isinf(self._mean[1]):
            return {}
        chosen = [targets[row] for row in rows]
        for target in chosen if risk.support.span.high is None else ():
            if isinstance(target, TVaR):
                reach = max(
                    reach, exact(1.01 * self.count.mean * self._mean[1]) / (1 - target.level)
                )  # Markov, for VaR
            elif isinstance(target, Layer):
                reach = max(reach, target.attachment)
        sides = []
        for law in stop_loss_extrema(risk, up_to=reach):
            known = KnownCompound(self.count, as_claims(law))
            try:
                sides.append(refined(known, chosen, self.tolerance, self.span))
            except SolverError:  # the tolerance is reported on once, at the end
                sides.append(refined(known, chosen, None, self.span))
        self._notes += [
            note for _, notes in sides for note in notes[1:] if "tolerance" not in note or "no upper" in note
        ]
        return {row: (low[0], high[1]) for row, low, high in zip(rows, sides[0][0], sides[1][0])}

    @cached_property
    def _mean(self) -> Bracket:
        """Of one payment."""
        return self.amounts.range_of(E(self.each))

    @cached_property
    def _moments(self) -> tuple[float, float, float]:
        """The least and greatest mean of the sum, and its greatest variance."""
        counts, (low, high) = self.count.expected().ends, self._mean
        if not counts[1] or not high:
            return 0.0, 0.0, 0.0
        square = self.amounts.range_of(E(self.each * self.each))[1]
        extra = self.count.variance - self.count.mean
        variance = (
            self.count.mean * square * (1 + ROUNDING) + extra * (high if extra > 0 else low) ** 2
            if square < math.inf
            else square
        )
        least = min(max(counts[0] * low, 0.0) * (1 - ROUNDING), 1e99) if low else 0.0
        return least, counts[1] * high * (1 + ROUNDING), math.inf if self.count.error > ROUNDING else max(variance, 0.0)

    def _by_moments(self, target: Target) -> Bracket:
        """The sum as one risk with its mean and variance, which is loose but holds for any count."""
        if isinstance(target, ExponentialPremium):
            return 0.0, math.inf
        low, high, variance = self._moments
        facts: list[Fact] = [E(X).between(low, high)]
        if math.isfinite(variance + high):
            centre = exact((low + high) / 2)
            spread = max(exact(high) - centre, centre - exact(low))
            facts.append(E((X - centre) ** 2) <= exact(variance * (1 + ROUNDING)) + spread**2)
        with suppress(InputError, SolverError):
            run = run_on(Risk(Interval(0, math.inf), *facts))
            lower, upper = (run.side(target, way).found.rounded(way) for way in (-1, 1))
            return lower, upper
        return 0.0, math.inf

    def _grid(self, top: Q) -> tuple[Q, int] | None:
        if self.counts is None:
            return None
        claims, unit = len(self.counts.masses), self.span or self.amounts.unit
        return choose_grid(
            top or self.amounts.typical, unit, lambda step, size: claims * self.amounts.effort(step, size), _BUDGET
        )

    def _gridded(self, grid: tuple[Q, int]) -> Gridded:
        if grid not in self._grids:
            self._grids[grid] = self.amounts.on_grid(*grid)
        return self._grids[grid]

    def _search_grid(self, target: Target, recursion: Recursion | None, bound: float) -> tuple[Q, int]:
        if recursion is not None:
            return recursion.step, recursion.size
        top = exact(float(f"{abs(bound):.3g}")) if isinstance(target, VaR | TVaR) else bend_of(target)
        top = max(top or Q(0), self.amounts.typical)
        return choose_grid(top, self.amounts.unit, self.amounts.effort, _BUDGET) or (top / 32, 33)

    def _recursion(self, target: Target, direction: int, reach: Q, bound: float) -> Recursion | None:
        """On a grid that is long enough for the target."""
        if isinstance(target, ExponentialPremium):
            return None
        top = reach
        if isinstance(target, VaR | TVaR):  # a power of two, so that the levels of a curve share their passes
            guess = self._moments[0] + 2 * math.sqrt(self._moments[2])
            guess = guess if 0 < guess < math.inf else self._moments[0] or to_float(self.amounts.typical)
            top = Q(2) ** math.ceil(math.log2(min(guess, bound) if direction > 0 and bound > 0 else guess))
        for _ in range(_DOUBLINGS):
            if (grid := self._grid(top)) is None:
                return None
            gridded = self._gridded(grid)
            if gridded.unbounded and direction > 0 and is_convex(target):
                return None
            if (key := (*grid, direction)) not in self._recursions:
                self._recursions[key] = self._over(OpenStage(gridded), grid, direction)
            found = self._recursions[key].bound(target)
            cut_short = found is None or (direction < 0 and found >= to_float(grid[0] * grid[1]) * (1 - 1e-9))
            if not isinstance(target, VaR | TVaR) or not cut_short or (direction > 0 and to_float(top) > bound):
                break
            top *= 2
        return self._recursions[key]

    def _over(self, claim: OpenStage, grid: tuple[Q, int], direction: int) -> Recursion:
        assert self.counts is not None
        masses, error, beyond = self.counts
        lost = beyond * self._mean[1] if beyond else 0.0
        return Recursion([claim] * (len(masses) - 1), masses, grid, direction, None, error, lost)

    def _split(self, target: Target, whole: Recursion, goal: float) -> float:
        """Branch and bound on the severity's moments: within a narrow range of them, adapting its law gains little."""
        direction, grid = whole.direction, (whole.step, whole.size)
        gridded, serials = self._gridded(grid), count()
        masses = gridded.spread(rounding_for(direction, is_convex(target)), whole.size)[0][: gridded.polytope.laws]
        width = max(masses.shape[1] - 1, 1)
        powers = (masses @ (np.arange(masses.shape[1])[:, None] / width) ** _POWERS).T
        # By Taylor's theorem, on the scale of the sum's own spread.
        sd = math.sqrt(self._moments[2]) / to_float(whole.step)
        weights = np.cumprod(width / (sd if 0 < sd < math.inf else whole.size) / _POWERS)

        def claim_within(limits: Floats) -> OpenStage:
            polytope = gridded.polytope
            for values, (low, high) in zip(powers, limits):
                polytope = polytope.within(values, low, high)
            return OpenStage(gridded, polytope)

        everything = np.tile([-np.inf, np.inf], (len(_POWERS), 1))
        nodes = [(-direction * (whole.bound(target) or 0.0), next(serials), everything)]
        work = len(whole.claims) * whole.size * self.amounts.effort(*grid)
        for _ in range(int(min(max(_SPLIT_BUDGET / (2 * work + 1), 8), _MAX_SPLITS))):
            if nodes[0][0] >= -direction * goal:
                break
            if should_wind_up():
                self._notes.append(CUT_SHORT)
                break
            key, _, limits = nodes[0]
            batch = claim_within(limits).batch
            costs = np.pad(np.vstack([powers, -powers]), ((0, 0), (0, len(batch.polytope.caps))))
            lows, highs = batch.least(costs).reshape(2, -1) * [[1], [-1]]
            k = int(((highs - lows) * weights).argmax())
            children = []
            for side in (0, 1):
                narrower = limits.copy()
                narrower[k, side] = (lows[k] + highs[k]) / 2
                if not (claim := claim_within(narrower)).batch.is_empty:
                    found = self._over(claim, grid, direction).bound(target)
                    children.append((key if found is None else max(key, -direction * found), next(serials), narrower))
            if not children or highs[k] - lows[k] < ROUNDING:
                break
            heapq.heappop(nodes)
            for child in children:
                heapq.heappush(nodes, child)
        return -direction * nodes[0][0]

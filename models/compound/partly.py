"""The bounds of a compound sum whose severity is partly known: the narrowest of three ranges, against explicit laws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.distributions.sources import as_claims
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.language.supports import Interval, Lattice
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.results.outcome import Ends, Outcome, Stop
from sharpbounds.lp.results.reading import fact_notes
from sharpbounds.lp.results.witness import Margin
from sharpbounds.lp.risk import Risk, run_on
from sharpbounds.lp.search.branching import branch_and_bound
from sharpbounds.models.extrema.laws import stop_loss_extrema
from sharpbounds.models.totals.gridded import Gridded, Payments
from sharpbounds.models.totals.payments import known_claims
from sharpbounds.models.totals.recursion import (
    ROUNDING,
    OpenStage,
    Recursion,
    choose_grid,
    is_recursed,
    rounding_for,
)
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up, time_left, timed

from .frequency import MAX_COUNT, Frequency
from .grid import Bracket
from .known import NO_CEILING, Bracketing, KnownCompound, span_of_total
from .severities import Severities

_BUDGET = 2e7  # of `Payments.effort` in one pass, which then takes some tenths of a second
_MAX_SPLITS, _SPLIT_BUDGET = 200, 4e8  # for one end
_DOUBLINGS = 30  # of a grid that has not yet reached a quantile
_IN_FLOATS = Note("bounded in floats, with rounding and the counts that were cut off allowed for", Code.IN_FLOATS)
_ABOVE = 1.01  # times Markov's bound, so that rounding cannot bring it below the VaR
_AT_THE_END = 1e-9  # relative: a lower bound this near the end of its grid was stopped by it
_POWERS = np.arange(1, 9)  # the moments whose ranges may be split


class _Box(NamedTuple):
    """Limits on the severity's moments, and the bound within them, turned so that less is further out."""

    bound: float
    limits: Floats
    can_split: bool = True


class PartlyKnown:
    """A `Method`. Without laws or a tolerance, no explicit severity is sought. `step` is that of a fixed lattice."""

    def __init__(
        self, count: Frequency, risk: Risk, each: Function, tolerance: float | None, step: Q | None, with_laws: bool
    ) -> None:
        self.count, self.risk, self.each, self.tolerance, self.step = count, risk, each, tolerance, step
        self.amounts, self.counts = Payments(run_on(risk), each), count.listed(MAX_COUNT)
        self.span = span_of_total(self.amounts.unit)
        self.severities = Severities(count, self.amounts, tolerance) if with_laws or tolerance else None
        self._grids: dict[tuple[Q, int], Gridded] = {}
        self._recursions: dict[tuple[Q, int, int], Recursion] = {}
        self._notes = [_IN_FLOATS, *fact_notes(self.amounts.run.engine)]
        if not self.amounts.run.engine.oracle.exact:
            self._notes.append(Note("the bounds of the severity are not proved", Code.IN_DOUBT))

    def takes(self, payoff: Payoff) -> bool:
        return is_recursed(payoff) or payoff.is_of_x or payoff.kind is Kind.EXPONENTIAL

    def ends(self, payoffs: Sequence[Payoff]) -> list[Ends]:
        """Many payoffs share a grid and its passes."""
        ranges = [self._by_moments(payoff) for payoff in payoffs]  # the quickest method comes first
        ordered: dict[int, Bracket] = {}
        stop = Stop.TIME
        with suppress(OutOfTime), timed(time_left() / 3):
            ordered, stop = self._by_order(payoffs)
        reach = max([Q(0), *(payoff.bend or Q(0) for payoff in payoffs if is_recursed(payoff))])
        found = []
        for row, (payoff, own) in enumerate(zip(payoffs, ranges)):
            lower, upper = (Outcome(bound, notes=list(self._notes), stop=stop) for bound in own)
            for direction, end, bound in zip((-1, 1), (lower, upper), ordered.get(row, own)):
                end.tighten(bound, direction)
                try:
                    with timed(time_left() / (2 if direction < 0 else 1)):
                        self._improve(end, payoff, direction, reach)
                except OutOfTime:
                    end.stop = Stop.TIME
            # A witness counts for the inner end of its own bracket, which may lie past the other end of the range.
            lower.value = None if lower.value is None else min(lower.value, upper.bound)
            upper.value = None if upper.value is None else max(upper.value, lower.bound)
            found.append((lower, upper))
        return found

    def _improve(self, end: Outcome, payoff: Payoff, direction: int, reach: Q) -> None:
        """By the recursion, and then against the best severity that can be found."""
        recursion = found = None
        if is_recursed(payoff) and (payoff.has_level or (payoff.line and payoff.line.rises)):
            recursion = self._recursion(payoff, direction, reach, end.bound)
            if recursion is None and math.isfinite(end.bound):
                end.notes.append("the recursion would take too long, so it was not used")
            if recursion is not None and (found := recursion.bound(payoff)) is not None:
                end.tighten(found, direction)
        if self.severities is None or math.isinf(end.bound):
            return
        grid = self._search_grid(payoff, recursion, end.bound)
        if (best := self.severities.best(payoff, direction, self._gridded(grid), grid, end.bound)) is None:
            return
        end.law, end.value = best
        end.margins = [Margin(end.law, self.risk.support, self.risk.facts)]
        if self.tolerance and end.gap > self.tolerance and recursion and found is not None:
            end.tighten(self._split(payoff, recursion, end.value + direction * self.tolerance), direction)
            end.stop = Stop.TIME if should_wind_up() else end.stop

    def _by_order(self, payoffs: Sequence[Payoff]) -> tuple[dict[int, Bracket], Stop]:
        """Compounding keeps the stop-loss order (Gerber, Propositions 1 and 2), so the extrema bound the sum."""
        risk, reach = self.risk, Q(0)
        if any(payoff.kind is Kind.EXPONENTIAL for payoff in payoffs):
            if self.each is not X:
                raise InputError(
                    "the exponential premium takes each= only with a known severity; state the payment as the Risk"
                )
            if risk.support.span.high is None:
                raise InputError("the exponential premium of claims with no cap has no bound; give them an upper end")
        chosen = {row: p for row, p in enumerate(payoffs) if p.is_convex or p.kind is Kind.EXPONENTIAL}
        chosen = {row: p for row, p in chosen.items() if p.has_level or not p.is_of_x}  # the mean needs no order
        if not chosen or self.each is not X or math.isinf(self._payment[1]):
            return {}, Stop.FINISHED
        for payoff in chosen.values() if risk.support.span.high is None else ():
            markov = exact(_ABOVE * self.count.mean * self._payment[1]) / (1 - payoff.level)  # above the VaR
            reach = max(reach, markov if payoff.bend is None else payoff.bend)
        sides = []
        for law in stop_loss_extrema(risk, up_to=reach):
            known, some = KnownCompound(self.count, known_claims(as_claims(law))), list(chosen.values())
            sides.append(known.brackets(some, Bracketing(known, self.tolerance, self.step).limits(some), self.step))
        self._notes += [note for side in sides for each in side.found for note in each.notes]
        self._notes += [NO_CEILING] * any(each.low < each.high == math.inf for each in sides[1].found)
        brackets = {row: (low.low, high.high) for row, low, high in zip(chosen, sides[0].found, sides[1].found)}
        return brackets, max(side.stop for side in sides)

    @cached_property
    def _payment(self) -> Bracket:
        """The mean of one."""
        return self.amounts.range_of(E(self.each))

    @cached_property
    def _mean(self) -> Bracket:
        counts, (low, high) = self.count.expected().ends, self._payment
        if not counts[1] or not high:
            return 0.0, 0.0
        return min(max(counts[0] * low, 0.0) * (1 - ROUNDING), 1e99) if low else 0.0, counts[1] * high * (1 + ROUNDING)

    @cached_property
    def _variance(self) -> Bracket:
        return self.count.variance_of_sum(self._payment, self.amounts.range_of(E(self.each * self.each)))

    def _by_moments(self, payoff: Payoff) -> Bracket:
        """The sum as one risk with its mean and variance, which is loose but holds for any count."""
        if payoff.is_of_x and not payoff.has_level:
            return self._mean if payoff.kind is Kind.MEAN else self._variance
        with suppress(InputError, SolverError):
            if payoff.kind is not Kind.EXPONENTIAL:
                unit = self.amounts.unit  # on whose lattice the payoff was put in its normal form
                support = (
                    Lattice(0, math.inf, unit)
                    if unit and payoff.line and payoff.line.has_jumps
                    else Interval(0, math.inf)
                )
                run = run_on(Risk(support, *moment_facts(self._mean, (0.0, self._variance[1]))))
                lower, upper = (run.side(payoff.core, way).found.rounded(way) for way in (-1, 1))
                return lower, upper
        return 0.0, math.inf

    def _grid(self, top: Q) -> tuple[Q, int] | None:
        if self.counts is None:
            return None
        claims, unit = len(self.counts.masses), self.step or self.amounts.unit
        return choose_grid(
            top or self.amounts.typical, unit, lambda step, size: claims * self.amounts.effort(step, size), _BUDGET
        )

    def _gridded(self, grid: tuple[Q, int]) -> Gridded:
        if grid not in self._grids:
            self._grids[grid] = self.amounts.on_grid(*grid)
        return self._grids[grid]

    def _search_grid(self, payoff: Payoff, recursion: Recursion | None, bound: float) -> tuple[Q, int]:
        if recursion is not None:
            return recursion.step, recursion.size
        top = exact(float(f"{abs(bound):.3g}")) if payoff.has_level else payoff.bend
        top = max(top or Q(0), self.amounts.typical)
        return choose_grid(top, self.amounts.unit, self.amounts.effort, _BUDGET) or (top / 32, 33)

    def _recursion(self, payoff: Payoff, direction: int, reach: Q, bound: float) -> Recursion | None:
        """On a grid that is long enough for the payoff."""
        top = reach
        if payoff.has_level:  # a power of two, so that the levels of a curve share their passes
            guess = self._mean[0] + 2 * math.sqrt(self._variance[1])
            guess = guess if 0 < guess < math.inf else self._mean[0] or to_float(self.amounts.typical)
            top = Q(2) ** math.ceil(math.log2(min(guess, bound) if direction > 0 and bound > 0 else guess))
        for _ in range(_DOUBLINGS):
            if (grid := self._grid(top)) is None:
                return None
            gridded = self._gridded(grid)
            if gridded.unbounded and direction > 0 and payoff.is_unlimited:
                return None
            if (key := (*grid, direction)) not in self._recursions:
                self._recursions[key] = self._over(OpenStage(gridded), grid, direction)
            found = self._recursions[key].bound(payoff)
            cut_short = found is None or (direction < 0 and found >= to_float(grid[0] * grid[1]) * (1 - _AT_THE_END))
            if not payoff.has_level or not cut_short or (direction > 0 and to_float(top) > bound):
                break
            top *= 2
        return self._recursions[key]

    def _over(self, claim: OpenStage, grid: tuple[Q, int], direction: int) -> Recursion:
        assert self.counts is not None
        masses, error, beyond = self.counts
        lost = beyond * self._payment[1] if beyond else 0.0
        return Recursion([claim] * (len(masses) - 1), masses, grid, direction, None, error, lost)

    def _split(self, payoff: Payoff, whole: Recursion, goal: float) -> float:
        """Branch and bound on the severity's moments: within a narrow range of them, adapting its law gains little."""
        direction, grid = whole.direction, (whole.step, whole.size)
        gridded = self._gridded(grid)
        masses = gridded.spread(rounding_for(direction, payoff.is_convex), whole.size)[0][: gridded.polytope.laws]
        width = max(masses.shape[1] - 1, 1)
        powers = (masses @ (np.arange(masses.shape[1])[:, None] / width) ** _POWERS).T
        # By Taylor's theorem, on the scale of the sum's own spread.
        sd = math.sqrt(self._variance[1]) / to_float(whole.step)
        weights = np.cumprod(width / (sd if 0 < sd < math.inf else whole.size) / _POWERS)

        def claim_within(limits: Floats) -> OpenStage:
            polytope = gridded.polytope
            for values, (low, high) in zip(powers, limits):
                polytope = polytope.within(values, low, high)
            return OpenStage(gridded, polytope)

        enough = -direction * goal

        def halves(box: _Box) -> list[_Box]:
            nonlocal enough
            batch = claim_within(box.limits).batch
            costs = np.pad(np.vstack([powers, -powers]), ((0, 0), (0, len(batch.polytope.caps))))
            lows, highs = batch.least(costs).reshape(2, -1) * [[1], [-1]]
            k = int(((highs - lows) * weights).argmax())
            parts = []
            for side in (0, 1) if highs[k] - lows[k] >= ROUNDING else ():
                limits = box.limits.copy()
                limits[k, side] = (lows[k] + highs[k]) / 2
                if not (claim := claim_within(limits)).batch.is_empty:
                    found = self._over(claim, grid, direction).bound(payoff)
                    parts.append(_Box(box.bound if found is None else max(box.bound, -direction * found), limits))
            if not parts:  # this box stays the lowest, so splitting others would gain nothing
                enough = box.bound
            return parts or [box._replace(can_split=False)]

        root = _Box(-direction * (whole.bound(payoff) or 0.0), np.tile([-np.inf, np.inf], (len(_POWERS), 1)))
        work = len(whole.claims) * whole.size * self.amounts.effort(*grid)
        splits = int(min(max(_SPLIT_BUDGET / (2 * work + 1), 8), _MAX_SPLITS))
        return -direction * min(box.bound for box in branch_and_bound(root, halves, lambda: enough, splits))


def moment_facts(mean: Bracket, variance: Bracket) -> list[Fact]:
    """Linear facts that hold for any total whose mean and variance lie in these ranges."""
    low, high = mean
    facts: list[Fact] = [E(X).between(min(low, 1e99), high)]
    if math.isfinite(high) and math.isfinite(variance[0]) and variance != (0, math.inf):
        centre = exact((low + high) / 2)
        off_centre = max(exact(high) - centre, centre - exact(low))
        most = math.inf if math.isinf(variance[1]) else exact(variance[1] * (1 + ROUNDING)) + off_centre**2
        facts.append(E((X - centre) ** 2).between(variance[0] or -math.inf, most))
    return facts

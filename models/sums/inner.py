"""Looks for the explicit joint law that comes closest to an outer bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Q, float_limits, to_float
from sharpbounds.lp.formulation.joint import Marginal
from sharpbounds.lp.language.facts import Fact, window_of
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.results.outcome import Outcome
from sharpbounds.lp.search.sides import NoLaw
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up
from sharpbounds.solvers.algebra.spans import Even, Span

from .couplings import Coupler
from .lattice import LatticeSearch, joint_of
from .profiles import Profile
from .steps import Step
from .summands import Summand
from .totals import Total, quick_value

_CLOSE = 1e-7  # relative: a gap that does not repay another law
_OVER = 1e-11  # relative: a tail this much over 1 - level puts the VaR in it, by more than any rounding
_SHORTFALLS = (0.0, 1e-3, 1e-2, 0.1, 0.4)  # of a tail that is rearranged, against the bound on its probability
_SUBLATTICE_POINTS = 500  # over all the risks
_MAX_SUBLATTICE_RISKS = 20
_REACH = 1e-4  # the tail of the laws seen so far that a sub-lattice leaves out
_ROUNDED = Note(
    "the laws shown have the amounts of continuous risks rounded to cells, towards the inside of the range",
    Code.ROUNDED,
)


class Witnesses:
    """For a bare payoff."""

    def __init__(
        self, names: Sequence[str], parts: Sequence[Summand], facts: Sequence[Fact], payoff: Payoff, direction: int
    ) -> None:
        self.names, self.parts, self.facts, self.payoff, self.direction = names, parts, facts, payoff, direction
        self._tried: list[Sequence[Profile | None]] = []

    def improve(self, end: Outcome, step: Step | None, alone: Sequence[Profile | None]) -> None:
        """From the laws that are worst for each risk alone, and those that are worst for the step."""
        self._couple(end, alone)
        if step is not None:
            self._couple(end, [ceilings[0].law for ceilings in step.ceilings])

    def on_sublattice(self, end: Outcome) -> None:
        if not self._is_done(end):
            with suppress(InputError, NoLaw, OutOfTime):
                self._on_sublattice(end)

    def _is_done(self, end: Outcome) -> bool:
        if end.law is None:
            return False
        return math.isinf(end.bound) or end.gap <= _CLOSE * abs(end.bound) or should_wind_up()

    def _couple(self, end: Outcome, laws: Sequence[Profile | None]) -> None:
        """A coupling knows nothing of facts about the total, so with those there is none."""
        given = [law for law in laws if law is not None]
        if self.facts or len(given) < len(laws) or laws in self._tried:
            return
        self._tried.append(laws)
        coupler = Coupler(self.names, self.parts, given, -self.direction, self.payoff)
        if coupler.rounded and not self.payoff.rises:
            return  # rounding is safe only for a payoff that rises
        for make in self._candidates(coupler, end):
            if self._is_done(end):
                break
            try:
                law = make()
            except OutOfTime:
                break
            end.offer(law, quick_value(law, self.payoff), self.direction)
            if end.law is law:
                end.notes = [_ROUNDED] if coupler.rounded else []
                if self.payoff.jump and end.gap < _SHORTFALLS[2] * end.bound:
                    break

    def _candidates(self, coupler: Coupler, end: Outcome) -> Iterator[Callable[[], Total]]:
        payoff, up = self.payoff, self.direction > 0
        if payoff.kind is Kind.QUANTILE:
            level, tail = to_float(payoff.level), to_float(1 - payoff.level)
            if not coupler.rounded:
                yield coupler.together
            yield partial(coupler.mixed, *((max(level - _OVER * tail - 1e-13, 0.0), 1.0) if up else (0.0, level)))
        elif payoff.is_convex:
            is_comonotone = up or (payoff.kind is Kind.MEAN and payoff.is_of_x)  # a mean is the same under any coupling
            yield partial(coupler.together, self._cut(coupler)) if is_comonotone else partial(coupler.mixed, 0.0, 1.0)
        else:
            yield partial(coupler.together, self._cut(coupler))
            if rise := payoff.jump or payoff.layer:
                height = to_float(rise.width or Q(1))
                chance = end.bound / height if up else 1 - end.bound / height
                for shortfall in _SHORTFALLS:
                    # In the body, what matters is how much is left out of it.
                    mass = chance * (1 - shortfall) if up else chance - shortfall * min(chance, 1 - chance + shortfall)
                    if 1e-9 < mass <= 1:
                        yield partial(coupler.mixed, *((1 - mass, 1.0) if up else (0.0, mass)))
            yield partial(coupler.mixed, 0.0, 1.0)

    def _cut(self, coupler: Coupler) -> float:
        """The level at which the payoff of a comonotone total bends."""
        if self.payoff.has_level:
            return to_float(self.payoff.level)
        if (rise := self.payoff.jump or self.payoff.layer) is None:
            return 0.5
        low, high = 1e-12, 1 - 1e-12
        for _ in range(8):
            levels = np.linspace(low, high, 65)
            sums = sum(len(part.columns) * law.quantiles(levels) for part, law in zip(self.parts, coupler.laws))
            above = int(np.clip(np.searchsorted(sums, to_float(rise.start), side="right"), 1, 64))
            low, high = levels[above - 1], levels[above]
        return high if self.direction > 0 else low

    def _on_sublattice(self, end: Outcome) -> None:
        """The exact program over the laws that lie on a coarse lattice."""
        if len(self.names) > _MAX_SUBLATTICE_RISKS or window_of(self.facts) is not None:
            return
        ranges = [_range_of(part) for part in self.parts]
        length = sum(len(part.columns) * (high - low) for part, (low, high) in zip(self.parts, ranges))
        if not 0 < length < math.inf:
            return
        power = Q(10) ** math.floor(math.log10(length / _SUBLATTICE_POINTS))
        steps = (power * factor for factor in (1, 2, 5, 10))
        grid = Even(Q(0), next(step for step in steps if length / to_float(step) <= 1.3 * _SUBLATTICE_POINTS))
        listed: dict[int, Marginal | None] = {}
        for part, (low, high) in zip(self.parts, ranges):
            first, last = (
                grid.point(way(x / to_float(grid.step))) for way, x in ((math.floor, low), (math.ceil, high))
            )
            listed.update(dict.fromkeys(part.columns, part.marginal(Span(first, last, grid))))
        if (joint := joint_of([listed[column] for column in sorted(listed)], self.facts)) is not None:
            found = LatticeSearch(joint, self.names).end(self.payoff.core, self.direction, end.bound)
            if found.law is not None and found.value is not None:
                end.offer(found.law, found.value, self.direction)
                end.notes = [] if end.law is found.law else end.notes


def _range_of(part: Summand) -> tuple[float, float]:
    """Where the laws seen so far lie, with room to spare within the support."""
    amounts = np.array([profile.exceeded(np.array([_REACH, 1 - _REACH])) for profile in part.pool])
    room = float(np.ptp(amounts)) / 2
    low, high = float_limits((part.span.low, part.span.high))
    return max(float(amounts.min()) - room, low), min(float(amounts.max()) + room, high)

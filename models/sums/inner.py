"""Looks for the explicit joint law that comes closest to an outer bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.formulation.joint import Marginal
from sharpbounds.lp.language.facts import Fact, window_of
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Exceedance, Layer, Target
from sharpbounds.lp.search.sides import NoLaw
from sharpbounds.models.totals.recursion import is_convex
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up
from sharpbounds.solvers.algebra.spans import Even, Span

from .couplings import Coupler
from .lattice import LatticeSearch, joint_of
from .profiles import Profile
from .steps import Step
from .summands import Summand
from .totals import End, Total, quick_value

_CLOSE = 1e-7  # relative: a gap that does not repay another law
_OVER = 1e-11  # relative: a tail this much over 1 - level puts the VaR in it, by more than any rounding
_SHORTFALLS = (0.0, 1e-3, 1e-2, 0.1, 0.4)  # of a tail that is rearranged, against the bound on its probability
_SUBLATTICE_POINTS = 500  # over all the risks
_MAX_SUBLATTICE_RISKS = 20
_REACH = 1e-4  # the tail of the laws seen so far that a sub-lattice leaves out
ROUNDED = "the laws shown have the amounts of continuous risks rounded to cells, towards the inside of the range"


class Witnesses:
    def __init__(
        self, names: Sequence[str], parts: Sequence[Summand], facts: Sequence[Fact], target: Target, direction: int
    ) -> None:
        self.names, self.parts, self.facts, self.target, self.direction = names, parts, facts, target, direction
        self._tried: list[Sequence[Profile | None]] = []

    def first(self, end: End, laws: Sequence[Profile | None]) -> None:
        """Couples the laws, for a target that needs no bound to say how."""
        if isinstance(self.target, VaR | TVaR):
            self._couple(end, laws)

    def improve(self, end: End, step: Step | None, alone: Sequence[Profile | None]) -> None:
        """From the laws that are worst for each risk alone, and those that are worst for the step."""
        self._couple(end, alone)
        if step is not None:
            self._couple(end, [ceilings[0].law for ceilings in step.ceilings])

    def on_sublattice(self, end: End) -> None:
        if not self._is_done(end):
            with suppress(InputError, NoLaw, OutOfTime):
                self._on_sublattice(end)

    def _is_done(self, end: End) -> bool:
        if end.law is None:
            return False
        return math.isinf(end.bound) or end.gap <= _CLOSE * abs(end.bound) or should_wind_up()

    def _couple(self, end: End, laws: Sequence[Profile | None]) -> None:
        """A coupling knows nothing of facts about the total, so with those there is none."""
        given = [law for law in laws if law is not None]
        if self.facts or len(given) < len(laws) or laws in self._tried:
            return
        self._tried.append(laws)
        coupler = Coupler(self.names, self.parts, given, -self.direction, self.target)
        if coupler.rounded and not isinstance(self.target, VaR | TVaR | Layer | Exceedance):
            return  # rounding is safe only for a payoff that rises
        for make in self._candidates(coupler, end):
            if self._is_done(end):
                break
            try:
                law = make()
            except OutOfTime:
                break
            end.offer(law, quick_value(law, self.target), self.direction)
            if end.law is law:
                end.notes = [ROUNDED] if coupler.rounded else []
                if isinstance(self.target, Exceedance) and end.gap < _SHORTFALLS[2] * end.bound:
                    break

    def _candidates(self, coupler: Coupler, end: End) -> Iterator[Callable[[], Total]]:
        target, up = self.target, self.direction > 0
        if isinstance(target, VaR):
            level, tail = to_float(target.level), to_float(1 - target.level)
            if not coupler.rounded:
                yield coupler.together
            yield partial(coupler.mixed, *((max(level - _OVER * tail - 1e-13, 0.0), 1.0) if up else (0.0, level)))
        elif is_convex(target):
            yield partial(coupler.together, self._cut(coupler)) if up else partial(coupler.mixed, 0.0, 1.0)
        else:
            yield partial(coupler.together, self._cut(coupler))
            if isinstance(target, Exceedance | Layer):
                height = to_float(target.limit or Q(1)) if isinstance(target, Layer) else 1.0
                chance = end.bound / height if up else 1 - end.bound / height
                for shortfall in _SHORTFALLS:
                    # In the body, what matters is how much is left out of it.
                    mass = chance * (1 - shortfall) if up else chance - shortfall * min(chance, 1 - chance + shortfall)
                    if 1e-9 < mass <= 1:
                        yield partial(coupler.mixed, *((1 - mass, 1.0) if up else (0.0, mass)))
            yield partial(coupler.mixed, 0.0, 1.0)

    def _cut(self, coupler: Coupler) -> float:
        """The level at which the payoff of a comonotone total bends."""
        if isinstance(self.target, TVaR):
            return to_float(self.target.level)
        if not isinstance(self.target, Layer | Exceedance):
            return 0.5
        amount = to_float(self.target.attachment if isinstance(self.target, Layer) else self.target.threshold)
        low, high = 1e-12, 1 - 1e-12
        for _ in range(8):
            levels = np.linspace(low, high, 65)
            sums = sum(len(part.columns) * law.quantiles(levels) for part, law in zip(self.parts, coupler.laws))
            above = int(np.clip(np.searchsorted(sums, amount, side="right"), 1, 64))
            low, high = levels[above - 1], levels[above]
        return high if self.direction > 0 else low

    def _on_sublattice(self, end: End) -> None:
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
            found = LatticeSearch(joint, self.names).end(self.target, self.direction, end.bound)
            assert found.law is not None and found.value is not None
            end.offer(found.law, found.value, self.direction)
            end.notes = [] if end.law is found.law else end.notes


def _range_of(part: Summand) -> tuple[float, float]:
    """Where the laws seen so far lie, with room to spare within the support."""
    amounts = np.array([profile.exceeded(np.array([_REACH, 1 - _REACH])) for profile in part.pool])
    room = float(np.ptp(amounts)) / 2
    low, high = (way * math.inf if (x := part.span.end(way)) is None else to_float(x) for way in (-1, 1))
    return max(float(amounts.min()) - room, low), min(float(amounts.max()) + room, high)

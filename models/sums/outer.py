"""Bounds on a sum off the lattice. One-risk bounds give facts about the total, which is then bounded as one risk."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from contextvars import Context
from functools import cached_property
from typing import Any

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Q, exact, outward, to_float
from sharpbounds.lp.language.facts import Fact, check_facts
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import quantile_of
from sharpbounds.lp.language.targets import E, Exceedance, Expectation, Layer, Target, stop_loss
from sharpbounds.lp.proof.ramps import Ramp, reach_of
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.sides import Side
from sharpbounds.models.totals.recursion import is_convex
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up

from .inner import Witnesses
from .profiles import Profile
from .shares import least_tail_value
from .steps import Search, Step, step_at
from .summands import KnownSummand, OpenSummand, Summand, proof_of
from .totals import End, quick_value

_RETENTIONS = 4  # at which the least premium is bounded, for the least TVaR
_CLOSE = 1e-3  # relative: a gap that does not repay another of them
_MAX_BREAKS = 4  # of a payoff, at which the total is bounded


class OuterSearch:
    """Raises NoLaw, when asked, if the facts about the total conflict with the risks."""

    def __init__(self, names: Sequence[str], parts: Sequence[Summand], facts: Sequence[Fact], sublattice: bool) -> None:
        """With `sublattice`, joint laws are sought on a coarse lattice as well as by rearrangement."""
        self.names, self.parts, self.facts, self.sublattice = names, parts, facts, sublattice
        self.support = reach_of([part.span for part in parts for _ in part.columns])
        check_facts(facts, self.support.span)
        self.searches = {way: Search(parts, way) for way in (-1, 1)}
        self._open = [part for part in parts if isinstance(part, OpenSummand)]

    def end(self, target: Target, direction: int) -> End:
        if direction < 0 and self._is_infinite(target):
            return End(math.inf, value=math.inf)
        sides, laws = zip(*(self._alone(part, target, direction) for part in self.parts))
        witnesses, end = Witnesses(self.names, self.parts, self.facts, target, direction), End(math.nan)
        searchable = all(part.pool for part in self.parts)
        steps: list[Step] = []
        if searchable:
            if self._open:
                witnesses.first(end, laws)
            with suppress(OutOfTime):
                for step in self._steps(target, direction, sides, end):
                    steps += [] if step.most is None else [step]
        if isinstance(target, VaR) and steps and self._is_plain:
            end.bound = self._quantile(target, direction, steps[-1])
            witnesses.improve(end, steps[-1], laws)
            return end
        side = self._total(target, direction, steps)
        if searchable and self._open and isinstance(target, TVaR) and direction < 0:
            side = self._least_tail_value(target, steps, side, end)
        end.bound = side.found.rounded(direction)
        if side.rigorous and all(part.proved for part in self.parts):
            end.proof = self._proof(side, direction, steps)
        if isinstance(target, TVaR) and direction < 0 and all(part.span.low is not None for part in self._open):
            with suppress(OutOfTime):
                shared = least_tail_value(self.parts, 1 - target.level)
                if shared.bound > end.bound:
                    end.bound, end.proof = shared.bound, shared.proof
        if searchable:
            witnesses.improve(end, steps[-1] if steps else None, laws)
            if self.sublattice and self._open:
                witnesses.on_sublattice(end)
        if not side.rigorous:
            end.notes.append("a function of the total could only be sampled, so the bounds are not proved")
        return end

    @property
    def _is_plain(self) -> bool:
        """Whether bounding the total as a risk could add nothing to one step: no fact, no lattice and no proof."""
        is_proved = all(part.proved for part in self.parts)
        return not (self.facts or self._open or is_proved or self.support.span.grid is not None)

    def _quantile(self, target: VaR, way: int, step: Step) -> float:
        reach = math.nextafter(self.searches[way].reach(step, 1 - target.level if way > 0 else target.level), math.inf)
        limit = self.support.span.end(way)
        return way * min(reach, math.inf if limit is None else way * outward(limit, way))

    def _alone(self, part: Summand, target: Target, direction: int) -> tuple[Side | None, Profile | None]:
        """The like bound of one risk, whose law starts its pool."""
        if not isinstance(part, OpenSummand):
            return None, part.pool[0]
        if isinstance(target, VaR) and direction > 0:  # its law must keep its VaR when its masses are rounded
            target = VaR(target.level - min(target.level, 1 - target.level) / 10**10)
        found: tuple[Side | None, Profile | None]
        found = part.extreme(target, direction) if isinstance(target, VaR | TVaR) else (None, None)
        if not part.pool:
            centre = part.engine.oracle.problem.scaling.centre
            for guess in (stop_loss(centre), E(X > centre)):
                law = part.extreme(guess, direction)[1]
                found = found[0], found[1] or law
        return found

    @cached_property
    def _means(self) -> list[Step]:
        shifts = [[exact(float(f"{part.pool[-1].exceeded(0.5):.6g}"))] * len(part.columns) for part in self.parts]
        return [step_at(self.parts, Ramp(way, Q(0), -1), shifts) for way in (-1, 1)]

    def _steps(self, target: Target, way: int, alone: Sequence[Side | None], inner: End) -> Iterator[Step]:
        """Those that bear on one bound of the target, the most telling last."""
        search, rising = self.searches[way], self.searches[1]
        if self.facts or not isinstance(target, VaR | Exceedance):
            yield from self._means
        if isinstance(target, VaR | TVaR):
            tail = 1 - target.level if way > 0 else target.level
            if self.facts:
                yield from self.searches[-way].tail_value(1 - tail)
            if isinstance(target, TVaR) and way > 0:
                yield from self._tail_values(target, alone)
            elif isinstance(target, VaR):
                # A known law has an end or a far quantile, at which a wide ramp is as good as one with no limit.
                plain = search.tail_value(tail) if self._open or self.facts else []
                yield from plain
                rival = min((search.reach(step, tail) for step in plain), default=math.inf)
                if inner.value is None or rival - way * inner.value > _CLOSE**2 * abs(inner.value):
                    yield from search.quantile(tail, rival)
        elif isinstance(target, Exceedance):
            yield from self._chance(target.threshold, way, strict=way > 0)
        elif isinstance(target, Layer):
            start, limit = target.attachment, target.limit
            if limit is not None and way < 0:
                yield from rising.stop_loss(start + limit)
            yield from rising.stop_loss(start) if way > 0 else rising.least_stop_loss(start)
            if limit:
                yield from search.chance(start + limit if way > 0 else -start, limit)
        else:
            assert isinstance(target, Expectation)
            breaks = [x for span, _ in pieces(target.function, self.support.span)[1:] for x in span.ends()[:1]]
            for x in breaks[:: math.ceil(len(breaks) / _MAX_BREAKS) or 1]:
                yield from (*self._chance(x, 1, False), *self._chance(x, -1, True))
                yield from (*rising.least_stop_loss(x), *rising.stop_loss(x))

    def _chance(self, x: Q, way: int, strict: bool) -> list[Step]:
        """For the probability that the total is beyond x. On a lattice, the ramp can rise to the next point."""
        span = self.support.span
        beyond = span.above(x, strict) if way > 0 else span.below(x, strict)
        top = None if beyond is None or beyond is span else beyond.end(-way)
        return [] if top is None else self.searches[way].chance(way * top, Q(0))

    def _tail_values(self, target: TVaR, alone: Sequence[Side | None]) -> list[Step]:
        """Each risk's own worst TVaR, whose proof names the best shift."""
        shifts = []
        for part, side in zip(self.parts, alone):
            if isinstance(part, KnownSummand):
                shifts.append([quantile_of(part.law, target.level)] * len(part.columns))
            elif side is not None and len(side.cases) == 1 and side.found.hints:
                shifts.append([exact(to_float(side.found.hints[0]))] * len(part.columns))
            else:
                return self.searches[1].tail_value(1 - target.level)
        return [step_at(self.parts, Ramp(1, None), shifts)]

    def _total(self, target: Target, direction: int, steps: Sequence[Step]) -> Side:
        facts = [*self.facts, *(step.fact() for step in steps)]

        def solved() -> Side:
            return Engine(self.support, facts, "auto", widenings=()).side(target, direction)

        # The steps are few and straight, so with no other fact this is quick, and is spared the time limit.
        return solved() if self.facts else Context().run(solved)

    def _is_infinite(self, target: Target) -> bool:
        """Whether a risk has no mean above, and none can make up for it below."""
        if not is_convex(target):
            return False
        known = [part for part in self.parts if isinstance(part, KnownSummand) and part.span.high is None]
        if not any(math.isinf(part.floating.beyond(1, 0.0)[0]) for part in known):
            return False
        return all(part.ceiling(Ramp(-1, None), Q(0)).value is not None for part in self.parts)

    def _least_tail_value(self, target: TVaR, steps: list[Step], side: Side, inner: End) -> Side:
        """Adds a floor under the premium at the VaR of the best total so far, for as long as that gains."""
        retention = None if inner.law is None else quick_value(inner.law, VaR(target.level))
        for _ in range(_RETENTIONS):
            bound = side.found.rounded(-1)
            if should_wind_up() or (inner.value is not None and inner.value - bound <= _CLOSE * abs(inner.value)):
                break
            if retention is None and side.found.law is not None:
                retention = to_float(quantile_of(side.found.law, target.level))
            try:
                more = [] if retention is None else self.searches[1].least_stop_loss(exact(float(f"{retention:.9g}")))
                closer = self._total(target, -1, steps + more) if more else None
            except (InputError, OutOfTime, SolverError):  # what is already proved stands
                break
            if closer is None or closer.found.rounded(-1) < bound:
                break
            steps += more
            side, retention = closer, None
        return side

    def _proof(self, side: Side, direction: int, steps: Sequence[Step]) -> dict[str, Any]:
        total = proof_of(side, direction)
        return {
            "bound": total["bound"],
            "steps": [self._written(step) for step in steps],
            "total": {"cases": total["cases"]},
        }

    def _written(self, step: Step) -> dict[str, Any]:
        columns = [column for part in self.parts for column in part.columns]
        flat = [pair for shifts, ceilings in zip(step.shifts, step.ceilings) for pair in zip(shifts, ceilings)]
        ordered = [pair for _, pair in sorted(zip(columns, flat), key=lambda item: item[0])]
        return {
            "way": step.ramp.way,
            "width": None if step.ramp.width is None else str(step.ramp.width),
            "slope": step.ramp.slope,
            "shifts": [str(shift) for shift, _ in ordered],
            "ceilings": [str(ceiling.value) for _, ceiling in ordered],
            "proofs": [ceiling.side and proof_of(ceiling.side, 1) for _, ceiling in ordered],
        }

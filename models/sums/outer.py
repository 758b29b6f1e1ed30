"""Bounds on a sum off the lattice. One-risk bounds give facts about the total, which is then bounded as one risk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from contextvars import Context
from functools import cached_property, partial
from typing import Any

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.notes import Code, Note, without_codes
from sharpbounds.lp.base.numbers import Q, exact, outward, to_float
from sharpbounds.lp.language.facts import Fact, check_facts
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.measures import VaR, variance
from sharpbounds.lp.language.payoffs import Kind, Payoff, evident_bounds, payoff_of
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.polylines import Rise
from sharpbounds.lp.language.quantities import quantile_of, value_of
from sharpbounds.lp.language.targets import E, Target, stop_loss
from sharpbounds.lp.proof.ramps import Ramp, reach_of
from sharpbounds.lp.results.by_parts import NoMethod, by_parts
from sharpbounds.lp.results.outcome import Ends, Outcome, Stop
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.sides import SHARP, Side
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up, time_left, timed
from sharpbounds.solvers.algebra.spans import Span

from .inner import Witnesses
from .profiles import Profile
from .shares import least_tail_value, proof_of_multiple
from .steps import Search, Step, step_at
from .summands import KnownSummand, OpenSummand, Summand, proof_of
from .totals import Total, is_exact, quick_quantile

_RETENTIONS = 4  # at which the least premium is bounded, for the least TVaR
_CLOSE = 1e-3  # relative: a gap that does not repay another of them
_SAME = 1e-12  # relative: the rounding of a few sums and roots
_SAMPLED = Note("a function of the total could only be sampled, so the bounds are not proved", Code.IN_DOUBT)
_BY_DEVIATIONS = Note("the standard deviations were added in floats, so the bounds are not proved", Code.IN_FLOATS)
_NO_ONE_PROOF = "no one certificate covers all the parts of this target, so the bounds are not proved"
_MAX_BREAKS = 4  # of a payoff, at which the total is bounded


def both_ends(find: Callable[[int], Outcome], target: Target, span: Span) -> Ends:
    """Each has half of the time."""
    ends = []
    for direction, evident in zip((-1, 1), evident_bounds(target, span)):
        with timed(time_left() / (2 if direction < 0 else 1)):
            try:
                end = find(direction)
                end.stop = Stop.TIME if should_wind_up() and end.gap else end.stop
            except OutOfTime:
                end = Outcome(evident, stop=Stop.TIME)
        ends.append(end)
    return ends[0], ends[1]


class OuterSearch:
    """A `Method`, for one target. Raises NoLaw, when asked, if the facts about the total conflict with the risks."""

    def __init__(self, names: Sequence[str], parts: Sequence[Summand], facts: Sequence[Fact], sublattice: bool) -> None:
        """With `sublattice`, joint laws are sought on a coarse lattice as well as by rearrangement."""
        self.names, self.parts, self.facts, self.sublattice = names, parts, facts, sublattice
        self.support = reach_of([part.span for part in parts for _ in part.columns])
        self.span = self.support.span
        check_facts(facts, self.span)
        self.searches = {way: Search(parts, way) for way in (-1, 1)}
        self._open = [part for part in parts if isinstance(part, OpenSummand)]
        self._steps_taken: list[Step] = []
        self._exact_laws: list[Law] = []  # the witnesses so far that were not rounded

    def takes(self, payoff: Payoff) -> bool:
        return payoff.kind is Kind.MEAN or (payoff.is_of_x and (payoff.has_level or payoff.kind is Kind.VARIANCE))

    def ends(self, payoffs: Sequence[Payoff]) -> list[Ends]:
        return [both_ends(partial(self._end, payoff), payoff.core, self.span) for payoff in payoffs]

    def bounds(self, target: Target) -> Ends:
        """A target of several parts is bounded by those, and then as a whole under all the steps that they took."""
        payoff = payoff_of(target, self.span)
        try:
            (ends,) = by_parts([target], self)
        except NoMethod:
            self.ends([payoff_of(E(X))])
            ends = Outcome(-math.inf), Outcome(math.inf)
        if payoff.core is not target or not self.takes(payoff):  # a proof is about the target as it is written
            for direction, end in zip((-1, 1), ends):
                self._as_whole(target, direction, end)
        return ends

    def _as_whole(self, target: Target, direction: int, end: Outcome) -> None:
        """That can only be narrower, and it gives one proof for the target itself."""
        end.proof = proof_of_multiple(end, target)  # the proof so far is that of a part
        if end.value == end.bound and math.isinf(end.bound) and direction * end.bound < 0:
            return
        with suppress(OutOfTime, SolverError), timed(time_left() / (2 if direction < 0 else 1)):
            steps = list({id(step): step for step in self._steps_taken}.values())
            whole = self._proved(self._total(target, direction, steps), direction, steps)
            end.stop = Stop.TIME if should_wind_up() else end.stop
            if direction * (whole.bound - end.bound) <= _SAME * abs(end.bound) or whole.bound == end.bound:
                end.bound, end.proof, end.exact = whole.bound, whole.proof, None
                end.notes += whole.notes
        end.notes += [_NO_ONE_PROOF] * (end.proof is None and all(part.proved for part in self.parts))
        for law in self._exact_laws if end.law is None else ():
            with suppress(InputError):  # the law gives a condition no chance
                end.offer(law, to_float(value_of(target, law)), direction)
        if end.gap <= SHARP * abs(end.bound) < math.inf:
            end.notes = without_codes(end.notes, Code.BY_PARTS)

    def _end(self, payoff: Payoff, direction: int) -> Outcome:
        if direction < 0 and self._is_infinite(payoff):
            return Outcome(math.inf, value=math.inf)
        sides, laws = zip(*(self._alone(part, payoff, direction) for part in self.parts))
        witnesses, end = Witnesses(self.names, self.parts, self.facts, payoff, direction), Outcome(math.nan)
        searchable = all(part.pool for part in self.parts)
        steps: list[Step] = []
        if searchable:
            if self._open and payoff.has_level:  # these need no bound to say how the laws are coupled
                witnesses.improve(end, None, laws)
            with suppress(OutOfTime):
                for step in self._steps(payoff, direction, sides, end):
                    steps += [] if step.most is None else [step]
        found = self._bound(payoff, direction, steps, end, searchable)
        end.bound, end.proof, end.exact = found.bound, found.proof, found.exact
        self._steps_taken += steps
        if searchable:
            witnesses.improve(end, steps[-1] if steps else None, laws)
            if self.sublattice and self._open:
                witnesses.on_sublattice(end)
        self._exact_laws += [end.law] if isinstance(end.law, Total) and is_exact(end.law) else []
        end.notes += found.notes
        return end

    def _bound(self, payoff: Payoff, direction: int, steps: list[Step], inner: Outcome, searchable: bool) -> Outcome:
        if payoff.kind is Kind.QUANTILE and steps and self._is_plain:
            return Outcome(self._quantile(payoff.level, direction, steps))
        side = self._total(payoff.core, direction, steps)
        is_least_tvar = payoff.kind is Kind.TAIL_MEAN and direction < 0
        if is_least_tvar and searchable and self._open:
            side = self._least_tail_value(payoff, steps, side, inner)
        found = self._proved(side, direction, steps)
        with suppress(OutOfTime):
            if is_least_tvar and all(part.span.low is not None for part in self._open):
                found = max(found, least_tail_value(self.parts, 1 - payoff.level), key=lambda end: end.bound)
            if payoff.kind is Kind.VARIANCE:
                found.tighten(self._variance(direction), direction)
                found.notes += [_BY_DEVIATIONS] * (found.proof is None)
        return found

    @property
    def _is_plain(self) -> bool:
        """Whether bounding the total as a risk could add nothing to one step: no fact, no lattice and no proof."""
        is_proved = all(part.proved for part in self.parts)
        return not (self.facts or self._open or is_proved or self.span.grid is not None)

    def _quantile(self, level: Q, way: int, steps: Sequence[Step]) -> float:
        reach = min(self.searches[way].reach(step, 1 - level if way > 0 else level) for step in steps)
        limit = self.span.end(way)
        return way * min(math.nextafter(reach, math.inf), math.inf if limit is None else way * outward(limit, way))

    def _variance(self, direction: int) -> float:
        """By the triangle inequality for standard deviations."""
        mosts = [math.sqrt(part.bound(variance(), 1)[0]) for part in self.parts]
        total = sum(len(part.columns) * most for part, most in zip(self.parts, mosts)) * (1 + _SAME)
        if direction > 0 or math.isinf(total):
            return total * total if direction > 0 else 0.0
        leasts = [math.sqrt(max(part.bound(variance(), -1)[0], 0.0)) for part in self.parts]
        return max(0.0, *((least + most) * (1 - _SAME) - total for least, most in zip(leasts, mosts))) ** 2

    def _alone(self, part: Summand, payoff: Payoff, direction: int) -> tuple[Side | None, Profile | None]:
        """The like bound of one risk, whose law starts its pool."""
        if not isinstance(part, OpenSummand):
            return None, part.pool[0]
        target, level = payoff.core, payoff.level
        if payoff.kind is Kind.QUANTILE and direction > 0:  # its law must keep its VaR when its masses are rounded
            target = VaR(level - min(level, 1 - level) / 10**10)
        found: tuple[Side | None, Profile | None]
        found = part.extreme(target, direction) if payoff.is_of_x else (None, None)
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

    def _steps(self, payoff: Payoff, way: int, alone: Sequence[Side | None], inner: Outcome) -> Iterator[Step]:
        """Those that bear on one bound of the payoff, the most telling last."""
        search = self.searches[way]
        if self.facts or not (payoff.kind is Kind.QUANTILE or payoff.jump):
            yield from self._means
        if payoff.has_level:
            tail = 1 - payoff.level if way > 0 else payoff.level
            if self.facts:
                yield from self.searches[-way].tail_value(1 - tail)
            if payoff.kind is Kind.QUANTILE:
                yield from (plain := search.tail_value(tail))
                rival = min((search.reach(step, tail) for step in plain), default=math.inf)
                if inner.value is None or rival - way * inner.value > _CLOSE**2 * abs(inner.value):
                    yield from search.quantile(tail, rival)
            elif way > 0:
                yield from self._tail_values(payoff.level, alone)
        elif jump := payoff.jump:
            yield from self._chance(jump.start, way, strict=(way > 0) != jump.inclusive)
        else:
            yield from () if payoff.layer is None else self._layer(payoff.layer, way)
            if payoff.layer is None or payoff.layer.start == self.span.low:  # a limited mean has only its top
                yield from self._at_breaks(payoff.function)

    def _layer(self, layer: Rise, way: int) -> Iterator[Step]:
        """It is one stop-loss premium less another, and also a ramp of its own."""
        start, limit, rising = layer.start, layer.width, self.searches[1]
        if limit is not None:
            yield from rising.least_stop_loss(start + limit) if way > 0 else rising.stop_loss(start + limit)
        yield from rising.stop_loss(start) if way > 0 else rising.least_stop_loss(start)
        if limit:
            yield from self.searches[way].chance(start + limit if way > 0 else -start, limit)

    def _at_breaks(self, f: Function) -> Iterator[Step]:
        breaks = [x for span, _ in pieces(f, self.span)[1:] for x in span.ends()[:1]]
        for x in breaks[:: math.ceil(len(breaks) / _MAX_BREAKS) or 1]:
            yield from (*self._chance(x, 1, False), *self._chance(x, -1, True))
            yield from (*self.searches[1].least_stop_loss(x), *self.searches[1].stop_loss(x))

    def _chance(self, x: Q, way: int, strict: bool) -> list[Step]:
        """For the probability that the total is beyond x. On a lattice, the ramp can rise to the next point."""
        span = self.span
        beyond = span.above(x, strict) if way > 0 else span.below(x, strict)
        top = None if beyond is None or beyond is span else beyond.end(-way)
        return [] if top is None else self.searches[way].chance(way * top, Q(0))

    def _tail_values(self, level: Q, alone: Sequence[Side | None]) -> list[Step]:
        """Each risk's own worst TVaR, whose proof names the best shift."""
        shifts = []
        for part, side in zip(self.parts, alone):
            if isinstance(part, KnownSummand):
                shifts.append([quantile_of(part.law, level)] * len(part.columns))
            elif side is not None and len(side.cases) == 1 and side.found.hints:
                shifts.append([exact(to_float(side.found.hints[0]))] * len(part.columns))
            else:
                return self.searches[1].tail_value(1 - level)
        return [step_at(self.parts, Ramp(1, None), shifts)]

    def _total(self, target: Target, direction: int, steps: Sequence[Step]) -> Side:
        facts = [*self.facts, *(step.fact() for step in steps)]

        def solved() -> Side:
            return Engine(self.support, facts, "auto", widenings=()).side(target, direction)

        # The steps are few and straight, so with no other fact a plain payoff is quick, and is spared the time limit.
        payoff = payoff_of(target, self.span)
        is_quick = not self.facts and payoff.plus is None and self.takes(payoff) and payoff.kind is not Kind.VARIANCE
        return Context().run(solved) if is_quick else solved()

    def _is_infinite(self, payoff: Payoff) -> bool:
        """Whether a risk has no mean above, and none can make up for it below."""
        if not payoff.is_unlimited:
            return False
        known = [part for part in self.parts if isinstance(part, KnownSummand) and part.span.high is None]
        if not any(math.isinf(part.floating.beyond(1, 0.0)[0]) for part in known):
            return False
        return all(part.ceiling(Ramp(-1, None), Q(0)).value is not None for part in self.parts)

    def _least_tail_value(self, payoff: Payoff, steps: list[Step], side: Side, inner: Outcome) -> Side:
        """Adds a floor under the premium at the VaR of the best total so far, for as long as that gains."""
        retention = quick_quantile(inner.law, payoff.level) if isinstance(inner.law, Discrete) else None
        for _ in range(_RETENTIONS):
            bound = side.found.rounded(-1)
            if should_wind_up() or (inner.value is not None and inner.value - bound <= _CLOSE * abs(inner.value)):
                break
            if retention is None and side.found.law is not None:
                retention = to_float(quantile_of(side.found.law, payoff.level))
            try:
                more = [] if retention is None else self.searches[1].least_stop_loss(exact(float(f"{retention:.9g}")))
                closer = self._total(payoff.core, -1, steps + more) if more else None
            except (InputError, OutOfTime, SolverError):  # what is already proved stands
                break
            if closer is None or closer.found.rounded(-1) < bound:
                break
            steps += more
            side, retention = closer, None
        return side

    def _proved(self, side: Side, direction: int, steps: Sequence[Step]) -> Outcome:
        """The bound on the total as one risk, with its proof if every step has one."""
        end = Outcome(side.found.rounded(direction), notes=[] if side.rigorous else [_SAMPLED])
        if side.rigorous and all(part.proved for part in self.parts):
            total, written = proof_of(side, direction), [self._written(step) for step in steps]
            end.proof = {"bound": total["bound"], "steps": written, "total": {"cases": total["cases"]}}
        return end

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

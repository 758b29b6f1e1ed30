"""The state of one call on a sum: chooses the method, and reads its two ends as bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

from sharpbounds.lp.base.errors import InconsistentFacts
from sharpbounds.lp.base.numbers import outward
from sharpbounds.lp.distributions.sources import Known
from sharpbounds.lp.formulation.joint import JointProgram
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import Fact, window_of
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.quantities import evident_range
from sharpbounds.lp.language.supports import Interval, Support
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.results.bounds import CUT_SHORT
from sharpbounds.lp.results.witness import Margin, is_witness
from sharpbounds.lp.risk import Risk
from sharpbounds.lp.search.sides import SHARP, Found, NoLaw
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up, time_left, timed

from .independent import narrowed
from .lattice import LatticeSearch, joint_of
from .outer import OuterSearch
from .products import IndependentTotal
from .programs import cross_check
from .summands import KnownSummand, OpenSummand, Summand, stated
from .totals import End, SumBounds, Total, marginals_of, shares_of


class SumCalculation:
    """The state of one call."""

    def __init__(
        self, names: list[str], groups: Sequence[tuple[Risk | Known, list[int]]], facts: Sequence[Fact]
    ) -> None:
        self.names, self.groups, self.facts = names, groups, facts

    @cached_property
    def parts(self) -> list[Summand]:
        return [
            OpenSummand(self.names[like[0]], like, risk)
            if isinstance(risk, Risk)
            else KnownSummand(self.names[like[0]], like, risk)
            for risk, like in self.groups
        ]

    @property
    def by_risk(self) -> list[Summand]:
        parts = {column: part for part in self.parts for column in part.columns}
        return [parts[column] for column in range(len(self.names))]

    @cached_property
    def joint(self) -> JointProgram | None:
        if window_of(self.facts) is not None:
            return None
        marginals = {id(part): part.marginal() for part in self.parts}
        return joint_of([marginals[id(part)] for part in self.by_risk], self.facts)

    @cached_property
    def _lattice(self) -> LatticeSearch | None:
        return None if self.joint is None else LatticeSearch(self.joint, self.names)

    def bounds(self, target: Target, independent: bool) -> SumBounds:
        try:
            with timed(time_left() / (2 if independent else 1)):
                support, lower, upper = self._dependent(target)
            if independent and lower.bound < math.inf:
                lower, upper = narrowed(self.names, self.by_risk, target, (lower, upper), bool(self.facts))
                if lower.bound > upper.bound and self.facts:  # both ends are outer bounds
                    raise NoLaw
        except OutOfTime:
            low, high = (_unknown(target, way).bound for way in (-1, 1))
            return SumBounds(repr(target), low, high, gap=math.inf, notes=(CUT_SHORT,))
        except NoLaw:
            stated_facts = " and ".join(map(repr, self.facts))
            raise InconsistentFacts(
                f"the total: no {'independent' if independent else 'joint'} law of the risks has {stated_facts}",
                self.facts,
            ) from None
        if lower.bound == math.inf:
            upper = End(math.inf, value=math.inf)
        lower, upper = (self._checked(end, lower.bound, upper.bound) for end in (lower, upper))
        return self._read(target, support, lower, upper, independent)

    def _dependent(self, target: Target) -> tuple[Support, End, End]:
        """For unknown dependence. One-risk bounds go before a heavy program, to guide it or to stand in for it."""
        for part in self.parts:
            part.forget()
        lattice = self._lattice
        if lattice is not None and not lattice.is_heavy:
            return lattice.support, *_ends(partial(lattice.end, target), target, lattice.support)
        outer = OuterSearch(self.names, self.parts, self.facts, sublattice=lattice is None)
        rough = _ends(partial(outer.end, target), target, outer.support)
        if lattice is None:
            return outer.support, *rough
        exact = _ends(lambda way: lattice.end(target, way, rough[way > 0].bound), target, lattice.support)
        if all(end.proof for end in exact) and max(end.gap for end in exact) <= max(end.gap for end in rough):
            return lattice.support, *exact
        for own, other, direction in zip(rough, exact, (-1, 1)):
            own.notes += [CUT_SHORT] if CUT_SHORT in other.notes else []
            if other.law is not None and other.value is not None:
                own.offer(other.law, other.value, direction)
        return outer.support, *rough

    def _checked(self, end: End, lower: float, upper: float) -> End:
        """Without its law, if that misses the facts or the range. Rounding a heavy tail to cells can do so."""
        law = end.law
        if law is None or end.value is None:
            return end
        margins = [Margin(law, Interval(-math.inf, math.inf), self.facts)]
        for part in self.parts:
            if isinstance(law, Total):
                margins += map(part.margin, marginals_of(law, part.columns))
            elif isinstance(law, IndependentTotal):
                margins += [part.margin(law.marginals[self.names[column]]) for column in part.columns]
        return end if is_witness(margins, end.value, lower, upper) else End(end.bound, end.proof, notes=end.notes)

    def _read(self, target: Target, support: Support, lower: End, upper: End, independent: bool) -> SumBounds:
        gap = max(lower.gap, upper.gap)
        sharp = gap <= SHARP * max((abs(end.bound) for end in (lower, upper) if math.isfinite(end.bound)), default=0.0)
        notes = [note for part in self.parts for note in part.notes()] + lower.notes + upper.notes
        for name, end in (("lower", lower), ("upper", upper)):
            if end.value is None:
                notes.append(f"no joint law was found near the {name} bound")
            elif math.isinf(end.gap):
                notes.append(f"no finite {name} bound was found, though there may be one")
        if not sharp and math.isfinite(gap):
            notes.append(f"the laws found fall short of the bounds by up to {gap:.3g}")
        proof = None
        if lower.proof is not None and upper.proof is not None:
            problem = stated(support, self.facts, target, Problem(support, []))
            statements = {id(part): part.statement() for part in self.parts}
            problem["risks"] = [{"name": name} | statements[id(part)] for name, part in zip(self.names, self.by_risk)]
            proof = {"problem": problem, "lower": lower.proof, "upper": upper.proof}
        best, worst = (end.law if math.isfinite(end.bound) else None for end in (lower, upper))
        return SumBounds(
            repr(target),
            lower.bound,
            upper.bound,
            best,
            worst,
            proof is not None,
            sharp,
            gap,
            lower.attained,
            upper.attained,
            tuple(dict.fromkeys(notes)),
            _checker=partial(cross_check, None if independent else self.joint, target),
            shares=shares_of(worst, target) if isinstance(worst, Total) else None,
            _proof=proof,
        )


def _ends(find: Callable[[int], End], target: Target, support: Support) -> tuple[End, End]:
    """Each has half of the time."""
    ends = []
    for direction in (-1, 1):
        with timed(time_left() / (2 if direction < 0 else 1)):
            try:
                end = find(direction)
                end.notes += [CUT_SHORT] if should_wind_up() and end.gap else []
            except OutOfTime:
                limit = support.span.end(direction) if isinstance(target, VaR | TVaR) else None
                end = (
                    _unknown(target, direction) if limit is None else End(outward(limit, direction), notes=[CUT_SHORT])
                )
        ends.append(end)
    return ends[0], ends[1]


def _unknown(target: Target, direction: int) -> End:
    return End(Found(evident_range(target)[direction > 0]).rounded(direction), notes=[CUT_SHORT])

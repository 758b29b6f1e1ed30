"""The state of one call on a sum: chooses the method, and reads its two ends as bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from sharpbounds.lp.base.errors import InconsistentFacts, InputError
from sharpbounds.lp.base.notes import Code, Note, has_code
from sharpbounds.lp.distributions.sources import Known, pair_notes
from sharpbounds.lp.formulation.joint import JointProgram
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import Fact, window_of
from sharpbounds.lp.language.payoffs import payoff_of
from sharpbounds.lp.language.supports import Interval, Support
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.certificate import Certificate
from sharpbounds.lp.proof.ramps import reach_of
from sharpbounds.lp.proof.verify import FORMAT, VERSION
from sharpbounds.lp.results.bounds import Bounds, bounds_from
from sharpbounds.lp.results.calculation import Name
from sharpbounds.lp.results.cross_check import CrossCheck
from sharpbounds.lp.results.outcome import Ends, Evidence, Outcome
from sharpbounds.lp.results.stated import Stated
from sharpbounds.lp.results.witness import Margin
from sharpbounds.lp.risk import Risk
from sharpbounds.lp.search.sides import NoLaw
from sharpbounds.models.totals.calculation import TotalCalculation, TotalSource, described, family_name
from sharpbounds.solvers.algebra.clock import time_left, timed

from .independent import Independence
from .lattice import LatticeSearch, joint_of
from .outer import OuterSearch, both_ends
from .products import IndependentTotal
from .programs import cross_check
from .summands import KnownSummand, OpenSummand, Summand, naming, span_of, stated
from .totals import SumBounds, Total, marginals_of, shares_of


@dataclass
class SumCalculation(TotalCalculation):
    risks: Mapping[str, Risk | Known]  # those that are alike are one object
    given: Mapping[str, Any]  # the same, as the user gave them
    facts: Sequence[Fact]
    independent: bool

    subject = "the total of the risks"
    witness = "a law of the total"

    @cached_property
    def names(self) -> list[str]:
        return list(self.risks)

    @cached_property
    def stated(self) -> Mapping[Name, Stated]:
        distinct = {id(risk): risk for risk in self.risks.values()}
        spans = {key: span_of(risk) for key, risk in distinct.items()}
        own = {key: Stated(risk.support, risk.facts) for key, risk in distinct.items() if isinstance(risk, Risk)}
        total = Stated(reach_of([spans[id(risk)] for risk in self.risks.values()]), self.facts)
        return {None: total, **{name: own[id(risk)] for name, risk in self.risks.items() if id(risk) in own}}

    def restated(self, changes: Mapping[Name, Stated]) -> SumCalculation:
        risks = dict(self.risks)
        for name, change in changes.items():
            if name is not None:
                with naming(name):
                    risks[name] = Risk(change.support, *change.facts)
        facts = changes[None].facts if None in changes else self.facts
        return replace(self, risks=risks, facts=facts)

    def known(self) -> list[str]:
        dependence = "They are independent." if self.independent else "Nothing is known of their dependence."
        known = {name: law for name, law in self.risks.items() if not isinstance(law, Risk)}
        laws = [f"{name} has {described(law, family_name(self.given[name]))}." for name, law in known.items()]
        return [f"X is the total of {len(self.names):,} risks. {dependence}", *laws]

    @cached_property
    def parts(self) -> list[Summand]:
        columns: dict[int, list[int]] = {}
        for column, risk in enumerate(self.risks.values()):
            columns.setdefault(id(risk), []).append(column)
        firsts = [(name := self.names[like[0]], like, self.risks[name]) for like in columns.values()]
        return [
            OpenSummand(name, like, risk) if isinstance(risk, Risk) else KnownSummand(name, like, risk)
            for name, like, risk in firsts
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

    def solve(self, target: Target) -> SumBounds:
        span = self.stated[None].support.span
        try:
            with timed(time_left() / (2 if self.independent else 1)):
                support, ends = self._dependent(target)
            if self.independent and ends[0].bound < math.inf:
                method = Independence(self.names, self.by_risk, span, self.facts, lambda t: self._dependent(t)[1])
                ends = method.narrowed(target, ends)
                if ends[0].bound > ends[1].bound and self.facts:  # both ends are outer bounds
                    raise NoLaw
        except NoLaw:
            kind, facts = "independent" if self.independent else "joint", " and ".join(map(repr, self.facts))
            raise InconsistentFacts(f"the total: no {kind} law of the risks has {facts}", self.facts) from None
        if ends[0].bound == math.inf:
            ends = ends[0], Outcome(math.inf, value=math.inf)
        return self._read(target, support, ends)

    def _dependent(self, target: Target) -> tuple[Support, Ends]:
        """For unknown dependence. One-risk bounds go before a heavy program, to guide it or to stand in for it."""
        for part in self.parts:
            part.forget()
        lattice = self._lattice
        if lattice is not None and not lattice.is_heavy:
            return lattice.support, both_ends(partial(lattice.end, target), target, lattice.support.span)
        outer = OuterSearch(self.names, self.parts, self.facts, sublattice=lattice is None)
        rough = outer.bounds(target)
        if lattice is None:
            return outer.support, rough
        exact = both_ends(lambda way: lattice.end(target, way, rough[way > 0].bound), target, lattice.support.span)
        if all(end.proof for end in exact) and max(end.gap for end in exact) <= max(end.gap for end in rough):
            return lattice.support, exact
        for own, other, direction in zip(rough, exact, (-1, 1)):
            own.stop = max(own.stop, other.stop)
            if other.law is not None and other.value is not None:
                own.offer(other.law, other.value, direction)
        return outer.support, rough

    def _read(self, target: Target, support: Support, ends: Ends) -> SumBounds:
        for name, end in zip(("lower", "upper"), ends):
            end.evidence = Evidence.FLOATS if end.proof is None else Evidence.PROOF
            end.law, end.margins = end.law if math.isfinite(end.bound) else None, self._margins(end)
            if end.value is None and not has_code(end.notes, Code.BY_PARTS):
                end.notes.append(Note(f"no joint law was found near the {name} bound", Code.NO_WITNESS))
            elif math.isinf(end.bound) and end.gap:
                end.notes.append(f"no finite {name} bound was found, though there may be one")
        ends[0].notes[:0] = [note for part in self.parts for note in part.notes()]
        source = _SumSource(self.restated({}), target, self._proof(target, support, ends))
        notes = [note for name, risk in self.given.items() for note in pair_notes(risk, f"{name}:")]
        bounds = bounds_from(target, ends, source, notes)
        worst = bounds.maximizer
        shares = shares_of(worst, payoff_of(target, support.span)) if isinstance(worst, Total) else None
        return SumBounds(**vars(bounds), shares=shares)

    def _margins(self, end: Outcome) -> list[Margin]:
        """Rounding a heavy tail to cells can make a witness miss them."""
        law = end.law
        margins = [] if law is None else [Margin(law, Interval(-math.inf, math.inf), self.facts)]
        for part in self.parts:
            if isinstance(law, Total):
                margins += map(part.margin, marginals_of(law, part.columns))
            elif isinstance(law, IndependentTotal):
                margins += [part.margin(law.marginals[self.names[column]]) for column in part.columns]
        return margins

    def _proof(self, target: Target, support: Support, ends: Ends) -> dict[str, Any] | None:
        if any(end.proof is None for end in ends):
            return None
        problem = stated(support, self.facts, target, Problem(support, []))
        statements = {id(part): part.statement() for part in self.parts}
        problem["risks"] = [{"name": name} | statements[id(part)] for name, part in zip(self.names, self.by_risk)]
        return {"problem": problem, "lower": ends[0].proof, "upper": ends[1].proof}


@dataclass
class _SumSource(TotalSource):
    calculation: SumCalculation
    proof: dict[str, Any] | None

    def certificate(self, bounds: Bounds) -> Certificate:
        if self.proof is None:
            raise InputError("these bounds are not proved, so they have no certificate; their notes say why")
        return Certificate({"format": FORMAT, "version": VERSION, "proofs": [self.proof]})

    def cross_check(self, bounds: Bounds) -> CrossCheck:
        calculation = self.calculation.restated({})
        return cross_check(None if calculation.independent else calculation.joint, self.target, bounds)

"""The state of one call on a compound sum: chooses the method, and brings in the facts about the total."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.notes import Code, without_codes
from sharpbounds.lp.base.numbers import Number, Q, to_float
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.supports import Interval, Lattice
from sharpbounds.lp.language.targets import E, Target
from sharpbounds.lp.results.bounds import Bounds, bounds_from
from sharpbounds.lp.results.by_parts import by_parts
from sharpbounds.lp.results.calculation import Address, Name
from sharpbounds.lp.results.formatting import figure
from sharpbounds.lp.results.outcome import Ends
from sharpbounds.lp.results.stated import Stated
from sharpbounds.lp.risk import Risk
from sharpbounds.models.totals.calculation import TotalCalculation, TotalSource, described
from sharpbounds.models.totals.payments import KnownClaims

from .frequency import Frequency, Panjer
from .given import FactsOfTotal
from .known import Bracketing, KnownCompound, missed_tolerance
from .partly import PartlyKnown

_RETRIES = 3  # with a finer tolerance for the parts of a target, whose errors add up


@dataclass
class CompoundCalculation(TotalCalculation):
    """The `notes` go on every result. The `names` are of the count's and the severity's families, for a report."""

    count: Frequency
    severity: Risk | KnownClaims
    each: Function
    facts: Sequence[Fact]
    notes: Sequence[str]
    names: tuple[str, str]
    tolerance: float | None
    span: Q | None

    subject = "the total that is paid on a random number of independent claims"
    witness = "a law of one claim"

    @cached_property
    def stated(self) -> Mapping[Name, Stated]:
        stated: dict[Name, Stated] = {None: Stated(Interval(0, math.inf), self.facts)}
        if isinstance(self.severity, Risk):
            stated["severity"] = Stated(self.severity.support, self.severity.facts)
        if isinstance(self.count, Panjer) and self.count.spread >= 0:  # then any multiple of the mean is such a count
            stated["frequency"] = Stated(Lattice(0, math.inf), [E(X) == self.count.mean])
        return stated

    def numbers(self) -> dict[str, Address]:
        return {
            "frequency" if name == "frequency" else label: (name, key)
            for label, (name, key) in super().numbers().items()
        }

    def restated(self, changes: Mapping[Name, Stated]) -> CompoundCalculation:
        new = replace(self)
        if None in changes:
            new.facts = changes[None].facts
        if "severity" in changes:
            new.severity = Risk(changes["severity"].support, *changes["severity"].facts)
        if "frequency" in changes:
            assert isinstance(self.count, Panjer)
            new.count = Panjer(_expected_count(changes["frequency"]), self.count.spread)
        return new

    def known(self) -> list[str]:
        count = f"a mean of {figure(self.count.mean)} and a variance of {figure(self.count.variance)}"
        words = [
            f"The number of claims has {self.names[0]}, with {count}. The claims are independent of it, and alike."
        ]
        words += [] if self.each is X else [f"A claim of amount X pays {self.each!r}."]
        if not isinstance(self.severity, Risk):
            words.append(f"One claim has {described(self.severity.law, self.names[1])}.")
        return words

    def assumed(self) -> Mapping[Name, Stated]:
        return {name: stated for name, stated in self.stated.items() if name != "frequency"}

    @property
    def is_quick(self) -> bool:
        return not isinstance(self.severity, Risk)

    def solve(self, target: Target) -> Bounds:
        return self._solve([target], with_laws=True)[0]

    def solve_all(self, targets: Sequence[Target], time_limit: Number | None) -> list[Bounds]:
        """With no time limit to share out, they share one lattice."""
        if time_limit is not None:
            return super().solve_all(targets, time_limit)
        with working(f"Bounding {len(targets):,} targets"):
            return self._solve(targets, with_laws=True)

    def solve_rows(self, targets: Sequence[Target]) -> list[Bounds]:
        return self._solve(targets, with_laws=False)

    def unsolved(self, target: Target) -> Bounds:
        bounds = super().unsolved(target)
        return replace(bounds, gap=bounds.width, notes=(*bounds.notes, *self.notes))

    def _solve(self, targets: Sequence[Target], with_laws: bool) -> list[Bounds]:
        given = FactsOfTotal(self.facts, self._method(self.severity, None, False)) if self.facts else None
        severity = self.severity
        if given is not None and isinstance(severity, Risk):
            severity = given.passed_down(severity, self.each, self.count)
        found = by_parts(targets, self._method(severity, self.tolerance, with_laws))
        results, fresh = [], replace(self)
        for target, ends in zip(targets, found):
            if self.tolerance and not isinstance(severity, Risk):
                ends = self._within_tolerance(target, ends, self.tolerance)
            if given is not None:
                given.narrow(target, ends)
            source = TotalSource(fresh, target)
            bounds = bounds_from(target, ends, source, self.notes, witnesses="severities")
            results.append(self._against_tolerance(bounds) if isinstance(severity, Risk) else bounds)
        return results

    def _method(
        self, severity: Risk | KnownClaims, tolerance: float | None, with_laws: bool
    ) -> Bracketing | PartlyKnown:
        if isinstance(severity, Risk):
            return PartlyKnown(self.count, severity, self.each, tolerance, self.span, with_laws)
        return Bracketing(KnownCompound(self.count, severity), tolerance, self.span)

    def _within_tolerance(self, target: Target, ends: Ends, tolerance: float) -> Ends:
        """Each part was within the tolerance, but their sum or their multiple need not be."""
        finer = tolerance
        for retry in range(_RETRIES + 1):
            if not (width := ends[1].bound - ends[0].bound) > tolerance or ends[0].stop:
                return ends
            if retry == _RETRIES or math.isinf(width):
                break
            finer *= tolerance / width / 2
            try:
                (ends,) = by_parts([target], self._method(self.severity, finer, False))
            except SolverError:
                break
        raise missed_tolerance(target, tolerance, ends[0].bound, ends[1].bound)

    def _against_tolerance(self, bounds: Bounds) -> Bounds:
        if not self.tolerance or bounds.gap <= self.tolerance:
            return bounds
        missed = f"the tolerance of {self.tolerance:g} was not met for {bounds.target}: the gap is {bounds.gap:.3g}"
        return replace(bounds, notes=(*without_codes(bounds.notes, Code.SHORTFALL), missed))


def _expected_count(stated: Stated) -> float:
    limits = [stated.limits(key) for key in stated.labels().values()]
    low, high = (limits and limits[0]) or (None, None)
    if low is None or low != high or low < 0:
        raise InputError("the frequency is the expected number of claims, so give one number of at least 0 for it")
    return to_float(low)

"""Facts about the total of a compound sum. They narrow it as one risk, and its two moments narrow the severity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

from sharpbounds.lp.base.errors import InconsistentFacts, InputError
from sharpbounds.lp.base.numbers import Q, exact, float_limits, short, to_float
from sharpbounds.lp.language.facts import Fact, Statement, constraints_of, window_of
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.measures import variance
from sharpbounds.lp.language.supports import Interval
from sharpbounds.lp.language.targets import E, Target, as_target
from sharpbounds.lp.results.by_parts import Method, NoMethod, by_parts
from sharpbounds.lp.results.outcome import Ends
from sharpbounds.lp.risk import Risk
from sharpbounds.lp.search.run import TrialRun
from sharpbounds.models.totals.recursion import ROUNDING
from sharpbounds.solvers.algebra.clock import OutOfTime

from .frequency import Frequency
from .grid import Bracket
from .partly import moment_facts

_COUNT_ROUNDING = 1e-12  # relative: its mean and variance are sums of floats
_ONE_RISK = "facts about the total narrow it as they would any one risk, so this range need not be sharp"


class FactsOfTotal:
    """Raises InconsistentFacts if it finds that no total fits them. The `method` bounds the total without them."""

    def __init__(self, facts: Sequence[Fact], method: Method) -> None:
        self.facts = facts
        mean, spread = (_range(target, method) for target in (E(X), variance()))
        for fact in (fact for fact in facts if isinstance(fact, Statement)):
            with suppress(NoMethod):
                self._require_overlap(fact, _range(as_target(fact.target), method))
        self.run = TrialRun(Interval(0, math.inf), [*facts, *moment_facts(mean, spread)])
        try:
            self.run.side(E(X), 1)
        except InconsistentFacts:
            ranges = (" to ".join(map(short, ends)) for ends in (mean, spread))
            raise self._conflict("its mean is {} and its variance {}".format(*ranges)) from None
        self._is_passed_down = False

    def _require_overlap(self, fact: Statement, found: Bracket) -> None:
        low, high = float_limits(fact.limits)
        if found[1] < low or found[0] > high:
            raise self._conflict(f"{fact.target!r} is {short(found[0])} to {short(found[1])}")

    def _stated(self, mean: Target) -> tuple[Q, Q | None]:
        """The range that the facts alone give to the mean of a function that is not negative."""
        run = TrialRun(self.run.support, self.facts)
        low, high = (run.side(mean, way).found.bound for way in (-1, 1))
        return low or Q(0), high

    def _conflict(self, why: str) -> InconsistentFacts:
        facts = " and ".join(map(repr, self.facts))
        return InconsistentFacts(f"the total: no such compound sum has {facts}, since {why}", self.facts)

    def passed_down(self, severity: Risk, each: Function, count: Frequency) -> Risk:
        """For payments Y, E S = E N E Y and Var S = E N E Y**2 + (Var N - E N) (E Y)**2."""
        if not count.mean or count.error > ROUNDING:
            return severity
        claims, extra = exact(count.mean), exact(count.variance) - exact(count.mean)
        low, high = self._stated(E(X))
        facts = [_per_claim(each, low, high, Q(0), claims)]
        if low == high:
            facts.append(_per_claim(each * each, *self._stated(E((X - low) ** 2)), extra * (low / claims) ** 2, claims))
        self._is_passed_down = _degree(self.facts) <= len(facts)
        narrower = severity.given(*facts)
        try:
            TrialRun(narrower.support, narrower.facts).side(E(each), 1)
        except InconsistentFacts:
            raise self._conflict(f"no severity has {' and '.join(map(repr, facts))}") from None
        return narrower

    def narrow(self, target: Target, ends: Ends) -> None:
        """A witness is kept only where the severity's own facts make its total obey these."""
        for direction, end in zip((-1, 1), ends):
            with suppress(OutOfTime, InputError):
                end.tighten(self.run.side(target, direction).found.rounded(direction), direction)
            if end.law is not None and not self._is_passed_down:
                end.drop_witness()
                end.notes.append(_ONE_RISK)
        if ends[0].bound > ends[1].bound:
            raise self._conflict(f"they leave no value for {target!r}")


def _per_claim(f: Function, low: Q, high: Q | None, less: Q, claims: Q) -> Fact:
    """That claims * E f + less is within the limits, with room for the rounding of the count's moments."""

    def limit(end: Q, way: int) -> float:
        return to_float((end - less) / claims) + way * _COUNT_ROUNDING * to_float((end + abs(less)) / claims)

    return E(f).between(limit(low, -1), math.inf if high is None else limit(high, 1))


def _degree(facts: Sequence[Fact]) -> float:
    """Of the highest moment that they limit. It is infinite if they say anything else."""
    if window_of(facts) is not None or not all(constraints_of([fact]) for fact in facts):
        return math.inf
    return max(math.inf if (poly := c.function.poly) is None else poly.degree() for c in constraints_of(facts))


def _range(target: Target, method: Method) -> Bracket:
    ((lower, upper),) = by_parts([target], method)
    return lower.bound, upper.bound

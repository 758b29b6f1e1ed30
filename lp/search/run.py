"""The state of one call. A Risk holds none, so threads may share it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from sharpbounds.lp.base.errors import InconsistentFacts
from sharpbounds.lp.language.facts import Fact, functions_of
from sharpbounds.lp.language.functions import opaques
from sharpbounds.lp.language.quantities import Quantity, evident_range, functions_in
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Target
from sharpbounds.solvers.algebra.clock import OutOfTime, allowing, should_wind_up, time_left, timed

from .conflicts import explain
from .engine import Engine
from .oracle import check_solver, failure_notes
from .sides import Found, NoLaw, Side

# For one end, with no time limit: two to five minutes. Each search has a cap, but one inside another multiplies them.
_MOST_WORK = 3_000_000


def has_python_function(facts: Sequence[Fact], target: Quantity) -> bool:
    return any(map(opaques, [*functions_in(target), *functions_of(facts)]))


class Run:
    """Solves for one bound after another, and says which facts conflict if no law fits them."""

    def __init__(self, support: Support, facts: Sequence[Fact], solver: str = "auto") -> None:
        self.support, self.facts, self.solver = support, facts, check_solver(solver)
        self.fell_back = False  # the solver that was asked for failed on some program

    @cached_property
    def engine(self) -> Engine:
        try:
            return Engine(self.support, self.facts, self.solver)
        except NoLaw:
            raise self._conflict() from None

    def side(self, target: Quantity, direction: int, restart: bool = True) -> Side:
        try:
            side = self.engine.side(target, direction, restart)
        except NoLaw:
            raise self._conflict() from None
        self.fell_back |= side.fell_back
        return side

    def sides(self, target: Quantity, lower: Side | None = None) -> tuple[Side, Side]:
        """Both, or the upper one beside a lower one that is known."""
        engine = self.engine  # which both sides need, so it has first call on the time
        # The upper side is mostly the quicker, so it goes first and leaves the other all that it does not use.
        with timed(time_left() / (2 if lower is None else 1)):
            upper = self._in_time(engine, target, 1)
        with timed(time_left()):
            return lower or self._in_time(engine, target, -1), upper

    def _in_time(self, engine: Engine, target: Quantity, direction: int) -> Side:
        with allowing(_MOST_WORK) as allowance:
            try:
                side = self.side(target, direction)
            except OutOfTime:
                found = Found(evident_range(target, self.support.span.low)[direction > 0])
                side = Side(found, [], engine.oracle.problem, engine.oracle.exact, hurried=True)
            side = replace(side, hurried=side.hurried or should_wind_up(), exhausted=allowance.is_nearly_spent)
        # A proof lists such a function at every point. Time may have ended before any program was there to say so.
        if side.hurried and self.support.span.size is None and has_python_function(self.facts, target):
            return replace(side, rigorous=False)
        return side

    def solver_notes(self) -> list[str]:
        return failure_notes(self.solver, self.fell_back)

    def _conflict(self) -> InconsistentFacts:
        try:
            return explain(self.support, self.facts)
        except OutOfTime:
            return InconsistentFacts(
                "no law fits these facts; allow more time to learn which of them conflict", self.facts
            )


class TrialRun(Run):
    """For a caller that only marks a conflict, and would not repay the solves that explain it."""

    def _conflict(self) -> InconsistentFacts:
        return InconsistentFacts("no law fits these facts")


class Question(NamedTuple):
    """All that it takes to solve a problem again."""

    support: Support
    facts: Sequence[Fact]
    target: Target
    solver: str

    def run(self) -> Run:
        return Run(self.support, self.facts, self.solver)

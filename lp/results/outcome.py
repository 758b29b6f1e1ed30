"""One end of an answer, in the form that every model gives it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.laws import Law

from .witness import Margin


class Evidence(IntEnum):
    """What a bound rests on, from the weakest up."""

    TOLERANCE = 0  # a solver's tolerance, or samples of a function
    FLOATS = 1  # floats, with an allowance for their error
    PROOF = 2


class Stop(IntEnum):
    """Why the search for a bound ended."""

    FINISHED = 0
    TIME = 1
    WORK = 2  # the allowance of work that stands in for a time limit


@dataclass
class Outcome:
    """A bound that no distribution passes, and the witness that comes closest to it."""

    bound: float  # rounded outward
    proof: Any = None  # in the model's own form, for its certificate
    law: Law | None = None  # the witness
    value: float | None = None  # that the witness reaches; infinite where it is shown that there is no bound
    attained: bool = False
    notes: list[str] = field(default_factory=list)
    evidence: Evidence = Evidence.FLOATS
    stop: Stop = Stop.FINISHED
    exact: Q | None = None  # the bound before rounding, where that is known
    margins: Sequence[Margin] = ()  # what the witness must obey

    @property
    def gap(self) -> float:
        if self.value is None:
            return math.inf
        return 0.0 if self.value == self.bound else abs(self.bound - self.value)

    def offer(self, law: Law, value: float, direction: int) -> None:
        """Takes a witness if it is the best so far."""
        if self.value is None or direction * (value - self.value) > 0:
            self.law, self.value = law, value

    def tighten(self, bound: float, direction: int) -> None:
        """Takes a bound from floats if it is the better one."""
        if direction * bound < direction * self.bound:
            self.bound, self.exact, self.proof = bound, None, None
            self.evidence = min(self.evidence, Evidence.FLOATS)

    def drop_witness(self) -> None:
        self.law, self.value, self.attained, self.margins = None, None, False, ()


Ends = tuple[Outcome, Outcome]  # the lower and the upper

"""What every search returns, and the steps that they share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, outward
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import Window

from .oracle import Optimum

SHARP = 1e-9  # the largest gap of a sharp answer, relative to the bounds
LONG_BITS = 100  # a number this long is no plain figure of the problem, and would slow every pivot
FINEST = Q(1, 2**62)  # a tolerance far below the rounding of a float
# Of how far a law is past the goal: the tolerance of a rough search. Halving a range of means leaves about as much.
ROUGH_SHARE = Q(1, 4)


@dataclass
class Found:
    """One bound, the multipliers for each of the target's claims, and a law that comes close."""

    bound: Q | None  # None if no finite one was proved
    multipliers: list[list[Q]] = field(default_factory=list)
    hints: list[Q] = field(default_factory=list)
    law: Mixture | None = None
    attained: bool = False
    value: Q | None = None  # of the target under the law, where it is already known
    tight: bool = False  # the law is already known to come within rounding of the bound
    unbounded: bool = False  # a witness shows that there is no finite bound

    def rounded(self, direction: int) -> float:
        """The bound as a float, rounded outward."""
        return direction * math.inf if self.bound is None else outward(self.bound, direction)


class NoChance(InputError):
    """No law gives the condition of a target any probability, as the multipliers show."""

    multipliers: list[Q]


def witnessed(found: Found, optimum: Optimum) -> Found:
    law, attained = optimum.realise()
    return replace(found, law=law, attained=attained)


class NoLaw(Exception):
    """No law fits the facts."""


class Modes(NamedTuple):
    """A part of a range of modes, as `with_modes` takes it."""

    low: Q
    high: Q
    anchor: Q


@dataclass
class Case:
    """The proof for the laws whose mean is in one window, or for all laws if the mean needs no search."""

    problem: Problem
    found: Found | None  # None if there is no such law
    emptiness: list[Q] | None = None  # the multipliers that show it
    chanceless: bool = False  # there are laws, but none gives the target's condition any probability
    mode: Modes | None = None
    shifted_from: Window | None = None  # the means that it covers, if its problem is their `shifted_problem`


@dataclass
class Side:
    found: Found
    cases: list[Case]
    problem: Problem  # that of the law
    rigorous: bool
    hurried: bool = False  # a limit may have cut the search short
    exhausted: bool = False  # it was not the time limit that did, but the allowance of work
    fell_back: bool = False  # the solver that was asked for failed on some program
    mode: Modes | None = None  # that of the law, where the facts give a range
    deferred: bool = False  # a sweep proved the bound, so its multipliers and cases are still to be found

"""One call's work on a model: what a model must be able to do, and what every model then gets."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Floats, Number, brief
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language.facts import Fact, Key
from sharpbounds.lp.language.payoffs import evident_bounds
from sharpbounds.lp.language.targets import Target
from sharpbounds.solvers.algebra.clock import OutOfTime

from .bounds import Bounds
from .stated import Stated

if TYPE_CHECKING:
    from .curve import Curve

Name = str | None  # of a variable of a model; None is X itself
Address = tuple[Name, Key]  # of a stated number
UNSOLVED = Note(
    "the time limit came before any bound was found, so this range takes no account of the facts", Code.UNSOLVED
)


class Calculation(ABC):
    """It holds the state of one call, so a model holds none and threads may share one. It solves nothing until asked.

    A subclass lists what was stated, solves a target, and restates a variable. For a total, `TotalCalculation` then
    gives the other abstract methods.
    """

    subject = "the amount in question"  # what X is
    witness = "a law"  # what the worst case of a result is

    @property
    @abstractmethod
    def stated(self) -> Mapping[Name, Stated]:
        """What is known of X, and of each other variable that is only partly known."""

    @abstractmethod
    def solve(self, target: Target) -> Bounds:
        """The best range that the time left allows. Raises OutOfTime if that is none."""

    @abstractmethod
    def restated(self, changes: Mapping[Name, Stated]) -> Calculation:
        """A new calculation, on the same model with other facts about some variables."""

    @abstractmethod
    def check(self, law: Any) -> Table:
        """Whether a known distribution of X fits the model."""

    @property
    def is_quick(self) -> bool:
        """Whether it can afford a fine curve for a report."""
        return False

    def known(self) -> list[str]:
        """Sentences for a report, on what is known in full."""
        return []

    def assumed(self) -> Mapping[Name, Stated]:
        """What was stated, less any number that is there only to be varied, and that `known` speaks of."""
        return self.stated

    def solve_all(self, targets: Sequence[Target], time_limit: Number | None) -> list[Bounds]:
        """The time limit is for each target."""
        return [self.bounds(target, time_limit) for target in targets]

    @abstractmethod
    def solve_curve(self, curve: Curve) -> None:
        """Fills in as many rows as the time left allows. It may raise OutOfTime."""

    def sweep(self, target: Target, scenarios: Sequence[Calculation]) -> Floats:
        """The lower and upper bounds of any restated calculations that can be solved together, and NaN for the rest."""
        return np.full((2, len(scenarios)), np.nan)

    @abstractmethod
    def typical_amounts(self, results: Sequence[Bounds]) -> list[float]:
        """Values of X that a picture should reach, given some results."""

    def bounds(self, target: Target, time_limit: Number | None = None) -> Bounds:
        try:
            with working(f"Bounding {brief(target)}", time_limit):
                return self.solve(target)
        except OutOfTime:
            return self.unsolved(target)

    def unsolved(self, target: Target) -> Bounds:
        low, high = evident_bounds(target, self.stated[None].support.span)
        return Bounds(repr(target), low, high, gap=math.inf, notes=(UNSOLVED,))

    def curve(self, curve: Curve, time_limit: Number | None = None) -> Curve:
        """Solves it. An end that the time limit leaves unsolved is the one that needs no facts."""
        curve.stated = self.stated[None]
        with working(f"Bounding {len(curve.targets):,} targets", time_limit), suppress(OutOfTime):
            self.solve_curve(curve)
        for end, column in enumerate((curve.lower, curve.upper)):
            for row in np.flatnonzero(np.isnan(column)).tolist():
                column[row], curve.sharp = evident_bounds(curve.targets[row], curve.stated.support.span)[end], False
        if time_limit is not None and not curve.sharp:
            curve.notes.append("some rows are valid but not sharp; more time may narrow them")
        return curve

    def all_facts(self) -> list[Fact]:
        return [fact for stated in self.assumed().values() for fact in stated.facts]

    def numbers(self) -> dict[str, Address]:
        """Every stated number by its label, which starts with the name of its variable unless that is X."""
        return {
            label if name is None else f"{name}: {label}": (name, key)
            for name, stated in self.stated.items()
            for label, key in stated.labels().items()
        }

    def address_of(self, wanted: str) -> Address:
        """By its label, or by the name of an argument. The variable's name may be left out if that is not ambiguous."""
        if wanted in (numbers := self.numbers()):
            return numbers[wanted]
        aliases = [
            _Alias(word, (name, key), f"{name}: {word}")
            for name, stated in self.stated.items()
            for word, key in [*stated.labels().items(), *stated.keywords()]
        ]
        found = {alias.address: alias for alias in aliases if wanted in (alias.word, alias.in_full)}
        if len(found) > 1:
            label = next(label for label, address in numbers.items() if address in found)
            raise InputError(f"several facts have a {wanted}; name one of them, such as {label}")
        if not found:
            choices = dict.fromkeys([*numbers, *(alias.word for alias in aliases if alias.word.isidentifier())])
            raise InputError(f"no stated number is called {wanted!r}; {nearest(wanted, choices)}")
        return next(iter(found))


class _Alias(NamedTuple):
    word: str
    address: Address
    in_full: str

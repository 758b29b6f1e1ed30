"""What the calculations for all totals share: curves, checks and sensitivities, each made of plain bounds."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InconsistentFacts, InputError, SharpBoundsError
from sharpbounds.lp.base.numbers import Q, brief, exact
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.families import family_of
from sharpbounds.lp.distributions.sources import Known
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import VaR
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.results.bounds import Bounds, Source
from sharpbounds.lp.results.calculation import Address, Calculation, Name
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.formatting import figure
from sharpbounds.lp.results.sensitivity import Change, Worth, slope_of, worth_from
from sharpbounds.lp.results.stated import Stated
from sharpbounds.lp.results.tabulating import notes_of
from sharpbounds.lp.search.run import Run
from sharpbounds.lp.search.sides import SHARP
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up, time_left, timed

MAX_NUMBERS = 100  # in a sensitivity table, each of which takes about five more solves
# Relative errors of a bound, which set the step of a slope. One that is not sharp rests on grids and on searches.
_IF_SHARP, _IF_NOT = Q(1, 2**33), Q(1, 2**14)
_PICTURED_LEVELS = (0.2, 0.995)
_ROUGH = "the slopes and gains are those of the ranges as found, which are not sharp, so take them as a guide"


def family_name(given: Any) -> str:
    """Of a known distribution as the user gave it, for a report."""
    if (family := family_of(given)) is None or not hasattr(given, "dist"):
        return "a known law"
    arguments = [*map(brief, given.args), *(f"{name}={brief(value)}" for name, value in given.kwds.items())]
    return f"SciPy's law {family}({', '.join(arguments)})"


def described(law: Known, name: str) -> str:
    median, rare = (figure(float(law.quantile(level))) for level in (0.5, 0.99))
    size = f" on {len(law.points):,} amounts" if isinstance(law, Discrete) and not isinstance(law, Counted) else ""
    return f"{name}{size}, with a median of {median} and a 99% point of {rare}"


class TotalCalculation(Calculation):
    @abstractmethod
    def restated(self, changes: Mapping[Name, Stated]) -> TotalCalculation: ...

    def solve_rows(self, targets: Sequence[Target]) -> list[Bounds]:
        """Where only the ranges are wanted, as in a curve. The rows share the time."""
        results = []
        for row, target in enumerate(targets):
            with timed(time_left() / (len(targets) - row)):
                results.append(self.bounds(target))
        return results

    def solve_curve(self, curve: Curve) -> None:
        results = self.solve_rows(curve.targets) if curve.targets else []
        for row, bounds in enumerate(results):
            curve.record(row, bounds)
        curve.notes = notes_of(results)

    def typical_amounts(self, results: Sequence[Bounds]) -> list[float]:
        with suppress(SharpBoundsError, OutOfTime):
            return [end for bounds in self.solve_rows(list(map(VaR, _PICTURED_LEVELS))) for end in bounds]
        return []

    def check(self, law: Any) -> Table:
        from .checking import check_total

        return check_total(self, law)


@dataclass
class TotalSource(Source):
    """It finds what each number is worth by solving again. The calculation is a fresh one, so this can be pickled."""

    calculation: TotalCalculation
    target: Target

    def worth(self, bounds: Bounds, in_full: bool = True) -> Worth:
        stated, numbers = self.calculation.stated, self.calculation.numbers()
        kinds = {label: (id(stated[name]), key) for label, (name, key) in numbers.items()}  # like risks are worth alike
        addresses = {kinds[label]: address for label, address in numbers.items()}
        if len(addresses) > MAX_NUMBERS:
            raise InputError(
                f"the sensitivity of {brief(self.target)} would vary {len(addresses):,} numbers, and the limit for a "
                f"total is {MAX_NUMBERS}; use what_if on those that matter"
            )
        accuracy = _IF_SHARP if bounds.sharp and bounds.proved else _IF_NOT
        found = {kind: self._changes(address, bounds, accuracy, in_full) for kind, address in addresses.items()}
        changes = {label: found[kind] for label, kind in kinds.items()}
        return worth_from(self.target, tuple(bounds), changes, SHARP, [_ROUGH] * (not bounds.sharp))

    def _changes(self, address: Address, bounds: Bounds, accuracy: Q, in_full: bool) -> list[Change]:
        name, key = address
        stated = self.calculation.stated[name]

        @cache
        def solved(step: Q | None) -> tuple[float, ...]:
            """With the number moved by the step, or dropped for None."""
            try:
                changed = stated.without(key) if step is None else stated.moved(key, step)
                (found,) = self.calculation.restated({name: changed}).solve_rows([self.target])
            except (InconsistentFacts, InputError):  # such as a negative variance
                return math.nan, math.nan
            if should_wind_up():  # bounds that were cut short cannot be compared
                raise OutOfTime
            return tuple(found)

        def moved(end: int, step: Q) -> Q | float:
            return exact(x) if math.isfinite(x := solved(step)[end]) else x

        scale, changes = Run(*stated).engine.oracle.problem.scaling.scale, []
        for end, bound in enumerate(bounds):
            start = exact(bound) if in_full and math.isfinite(bound) else None
            changes.append(
                Change(slope_of(stated, key, start, partial(moved, end), scale, accuracy), solved(None)[end])
            )
        return changes

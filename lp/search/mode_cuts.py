"""Where to cut a range of modes. Any cut is valid, but a good one saves dozens of searches."""

from __future__ import annotations

from bisect import bisect_left, bisect_right

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import constraints_of
from sharpbounds.lp.language.quantities import Quantity, functions_in
from sharpbounds.lp.posing.problem import Problem, thresholds
from sharpbounds.solvers.algebra.rationals import distinct, simplest

from .found import Case

# All are shares of the part that is cut.
_BESIDE_END, _BESIDE_KINK = Q(1, 4), Q(1, 2**10)  # how close to the best mode; the rest of the part must fall away
_END_ZONE = Q(1, 64)  # a cut this near an end would leave nearly the same part
_RESOLUTION = Q(1, 2**20)  # of a mode that a law points to, so that it is a short number


class ModeCuts:
    def __init__(self, problem: Problem, target: Quantity, low: Q, high: Q) -> None:
        """For the whole range from low to high."""
        stated = [constraint.function for constraint in constraints_of(problem.facts, problem.window)]
        # At a threshold an atom at the mode changes sides, so the bound has a kink there, and often its extreme.
        self._kinks = distinct(sorted(thresholds([*stated, *functions_in(target)], problem.span)))
        self._ends = low, high

    def at_kink(self, low: Q, high: Q) -> Q | None:
        first, last = bisect_right(self._kinks, low), bisect_left(self._kinks, high)
        return self._kinks[(first + last) // 2] if first < last else None

    def beside(self, best: Q, low: Q, high: Q, enough: Q) -> Q | None:
        """Close to the best mode, if it is a kink or an end. A part with `enough` of the width would reach the goal."""
        if best not in (low, high) or best not in (*self._ends, *self._kinks):
            return None
        share = min(max(enough, _BESIDE_KINK), _BESIDE_END) if best in self._kinks else _BESIDE_END
        step = (high - low) * share * (1 if best == low else -1)
        return simplest(*sorted([best + step / 2, best + step]))


def at_atoms(case: Case, low: Q, high: Q) -> Q | None:
    """The centre of the atoms that the case lets its worst law have in the part. They gather at the best mode."""
    parts = case.found.law.parts if case.found is not None and case.found.law is not None else []
    atoms = [part for part in parts if isinstance(case.problem.families[part.family], Atoms) and low <= part.at <= high]
    if not (mass := sum(part.mass for part in atoms)):
        return None
    centre, width = sum((part.at * part.mass for part in atoms), Q(0)) / mass, high - low
    if not low + width * _END_ZONE < centre < high - width * _END_ZONE:
        return None
    return simplest(centre - width * _RESOLUTION, centre + width * _RESOLUTION)

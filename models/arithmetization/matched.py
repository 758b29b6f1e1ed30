"""A law on a lattice that came from a programme of local moments, and still has that programme."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sharpbounds.lp.results.cross_check import CrossCheck

from .blocks import Arithmetized
from .goals import Goals


class Matched(Arithmetized):
    def __init__(self, law: Arithmetized, goals: Goals, solver_notes: Sequence[str] = ()) -> None:
        vars(self).update(vars(law))
        self._goals, self._solver_notes = goals, tuple(solver_notes)

    @property
    def _errors(self) -> tuple[float, ...]:
        """Plain matching has none to report."""
        return self.deviations or (0.0,) * (len(self._goals.local) - 1)

    def notes(self) -> list[str]:
        return [*super().notes(), *self._solver_notes]

    def to_cvxpy(self) -> list[Any]:
        """The CVXPY problems in order: one for the error of each moment, then one for ties if there can be any.

        Each holds those before it at their `optimum`, a Parameter that starts as ours. See docs/cvxpy.md.
        """
        return self._goals.to_cvxpy(self._errors)

    def _cross_check(self) -> CrossCheck:
        return self._goals.cross_check(self.masses, self._errors)

"""A risk: a support, and what is known of the law on it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Never

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Number
from sharpbounds.lp.formulation.cvxpy_model import CvxpyModel, to_cvxpy, within_reach
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.beliefs import modes_of
from sharpbounds.lp.language.coercion import as_support, one_target
from sharpbounds.lp.language.facts import Fact, as_facts, check_facts, window_of
from sharpbounds.lp.language.payoffs import as_mean
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Target, as_target
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.risk_calculation import RiskCalculation
from sharpbounds.lp.search.run import Run

from .model import Model, Targets

if TYPE_CHECKING:
    import pandas as pd


class Risk(Model):
    """Every law on a support that fits some facts. It never changes; `given` makes a new one.

    A pair (low, high) stands for an Interval, and text such as "0:100" is read as on the command line.

    >>> risk = sb.Risk(sb.Lattice(0, 100), sb.moments(mean=20, sd=10), P(X > 50) <= 0.01)
    >>> risk.bounds(sb.stop_loss(30))
    0 <= stop_loss(30) <= 2.068965517  (proved, sharp)
    """

    __slots__ = ("_facts", "_support")

    def __init__(self, support: Support | tuple[Number, Number] | range | str, *facts: Fact) -> None:
        self._support, self._facts = as_support(support), as_facts(facts)
        check_facts(self._facts, self._support.span)

    @property
    def support(self) -> Support:
        return self._support

    @property
    def facts(self) -> tuple[Fact, ...]:
        return self._facts

    def _calculation(self, solver: str = "auto") -> RiskCalculation:
        return RiskCalculation(run_on(self, solver))

    def given(self, *more_facts: Fact) -> Risk:
        """The same risk with more facts."""
        return Risk(self.support, *self.facts, *more_facts)

    def bounds(
        self, target: Target | str, solver: str = "auto", *more: Never, time_limit: Number | None = None
    ) -> Bounds:
        """The narrowest range of the target, with the laws that reach it and a proof.

        With `solver` "highs" or "cvxpy", that solver proposes each optimum and exact arithmetic finishes it.
        After `time_limit` seconds it gives the best valid range found by then, which need not be sharp.
        """
        target = one_target(target, solver, more)
        return self._calculation(solver).bounds(target, time_limit)

    def table(self, targets: Targets, solver: str = "auto", *, time_limit: Number | None = None) -> pd.DataFrame:
        """`lower`, `upper`, `proved` and `sharp` by target, and `sample` if the facts come from one.

        A target may be text, such as "10 xs 10". A dictionary names the rows. `time_limit` is for each target.
        """
        if isinstance(solver, Target):
            raise InputError("table takes its targets in one list, as in table([first, second])")
        return self._tabulate(self._calculation(solver), targets, time_limit)

    def report(
        self, targets: Targets, path: PathLike, solver: str = "auto", *, time_limit: Number | None = None
    ) -> None:
        """Write one HTML page: the ranges, the assumptions and their worth, pictures, the worst case and the proof.

        The targets are as for `table`. `time_limit` is for each target, and for each further part of the page.
        """
        self._report(self._calculation(solver), targets, path, time_limit, self._sources())

    def _sources(self) -> Sequence[str]:
        """How its data were read from a file, if they were."""
        return ()

    def curve(
        self,
        make_target: Callable[[Any], Target],
        values: Iterable[Any],
        solver: str = "auto",
        *,
        time_limit: Number | None = None,
    ) -> pd.DataFrame:
        """The bounds of `make_target(value)` for each value: a table with `lower` and `upper` by value.

        `time_limit` is for the whole curve. Every row is then valid, but need not be sharp.
        """
        return self._curve(self._calculation(solver), make_target, values, time_limit)

    def what_if(  # type: ignore[override]  # so no stated number may be called solver
        self,
        target: Target | str,
        vary: Mapping[Any, Iterable[Any]] | None = None,
        /,
        *,
        solver: str = "auto",
        time_limit: Number | None = None,
        **named: Iterable[Any],
    ) -> pd.DataFrame:
        """The bounds as one or two stated numbers vary, as in `what_if(target, sd=[8, 10, 12])`.

        A belief is varied by `mode`, `center`, `beyond` or `index`, a sample by `confidence`, and a ball by `radius`.
        `vary` takes names that are not identifiers, as in the rows of `Bounds.sensitivity`, or facts.
        `time_limit` is for the whole table.
        """
        return self._what_if(self._calculation(solver), target, {**(vary or {}), **named}, time_limit)

    def to_cvxpy(self, target: Target, sense: str = "max") -> Any:
        """The `cvxpy.Problem` for one bound of an expectation, with standardised rows.

        Its `masses` attribute is the variable, with one entry for each of its `points`, and `named` has its
        constraints by name. A model that only samples the support warns of that, and says so in its `notes`.
        """
        ranges = window_of(self.facts) or modes_of(self.facts, self.support.span)
        if (mean := as_mean(as_target(target))) is None or ranges is not None:
            raise InputError(
                "only an expectation under linear facts is one linear program; for a VaR, TVaR, variance, "
                "condition or range of means or modes, add your constraints with sb.convex and call bounds"
            )
        problem = Problem(self.support, self.facts)
        atoms = []
        if not all(family.span.size for family in problem.families):
            sides = run_on(self).sides(target)
            problem, atoms = sides[0].problem, [p for side in sides if side.found.law for p in side.found.law.parts]
            atoms = [within_reach(atom, problem) for atom in atoms]
        return to_cvxpy(CvxpyModel(problem, atoms, mean.function), sense, repr(target))

    def __reduce__(self) -> tuple[Any, ...]:
        return Risk, (self.support, *self.facts)

    def __repr__(self) -> str:
        return f"Risk({', '.join(map(repr, (self.support, *self.facts)))})"


def run_on(risk: Risk, solver: str = "auto") -> Run:
    """The state for one call that solves the risk."""
    return Run(risk.support, risk.facts, solver)

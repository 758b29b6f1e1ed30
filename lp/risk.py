"""A risk: a support, and what is known of the law on it.

Only what `bounds` needs is imported here. The other methods import their own, so that a short program stays small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Never

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Number
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.formulation.cvxpy_model import CvxpyModel, to_cvxpy, within_reach
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.beliefs import modes_of
from sharpbounds.lp.language.coercion import as_support, one_target
from sharpbounds.lp.language.facts import Fact, as_facts, check_facts, window_of
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Expectation, Target, as_target
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.reading import solve_bounds
from sharpbounds.lp.search.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from sharpbounds.lp.results.tabulating import Targets


class Risk:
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
        return solve_bounds(run_on(self, solver), target, time_limit)

    def table(self, targets: Targets, solver: str = "auto", *, time_limit: Number | None = None) -> pd.DataFrame:
        """`lower`, `upper`, `proved` and `sharp` by target, and `sample` if the facts come from one.

        A target may be text, such as "10 xs 10". A dictionary names the rows. `time_limit` is for each target.
        """
        from sharpbounds.lp.results.tabulating import tabulate

        if isinstance(solver, Target):
            raise InputError("table takes its targets in one list, as in table([first, second])")
        run = run_on(self, solver)
        return tabulate(lambda each: [solve_bounds(run, t, time_limit) for t in each], targets, self.facts)

    def report(
        self, targets: Targets, path: PathLike, solver: str = "auto", *, time_limit: Number | None = None
    ) -> None:
        """Write one HTML page: the ranges, the assumptions and their worth, pictures, the worst case and the proof.

        The targets are as for `table`. `time_limit` is for each target, and for each further part of the page.
        """
        from sharpbounds.lp.report.document import Report, check_report_path, save_report
        from sharpbounds.lp.results.tabulating import read_targets

        check_report_path(path)
        run, (each, names) = run_on(self, solver), read_targets(targets)
        results = [solve_bounds(run, target, time_limit) for target in each]
        save_report(Report(run, each, results, names, sources=self._sources(), time_limit=time_limit).html(), path)

    def _sources(self) -> Sequence[str]:
        """How its data were read from a file, if they were."""
        return ()

    def check(self, law: Any) -> pd.DataFrame:
        """Whether a SciPy distribution, a Discrete or a sample obeys each fact: `stated`, its `value`, and `holds`.

        The last row is for the support. If every row holds, the law's value of any target lies within its bounds.
        """
        from sharpbounds.lp.results.law_check import check_law
        from sharpbounds.lp.results.tabulating import indexed_frame

        return indexed_frame(check_law(self.support, self.facts, law))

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
        from sharpbounds.lp.results.curve import Curve
        from sharpbounds.lp.results.curves import solve_curve

        return solve_curve(run_on(self, solver), Curve.unsolved(make_target, values), time_limit).to_frame()

    def what_if(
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
        from sharpbounds.lp.results.what_if import what_if

        varied = {**(vary or {}), **named}
        with working("Varying the facts", time_limit):
            frame = what_if(self.support, self.facts, one_target(target, solver, ()), varied, solver).to_frame()
        return frame.set_index(list(frame.columns[: len(varied)]))

    def to_cvxpy(self, target: Target, sense: str = "max") -> Any:
        """The `cvxpy.Problem` for one bound of an expectation, with standardised rows.

        Its `masses` attribute is the variable, with one entry for each of its `points`, and `named` has its
        constraints by name. A model that only samples the support warns of that, and says so in its `notes`.
        """
        ranges = window_of(self.facts) or modes_of(self.facts, self.support.span)
        if not isinstance(as_target(target), Expectation) or ranges is not None:
            raise InputError(
                "only an expectation under linear facts is one linear program; for a VaR, TVaR, variance, "
                "condition or range of means or modes, add your constraints with sb.convex and call bounds"
            )
        assert isinstance(target, Expectation)
        problem = Problem(self.support, self.facts)
        atoms = []
        if not all(family.span.size for family in problem.families):
            sides = run_on(self).sides(target)
            problem, atoms = sides[0].problem, [p for side in sides if side.found.law for p in side.found.law.parts]
            atoms = [within_reach(atom, problem) for atom in atoms]
        return to_cvxpy(CvxpyModel(problem, atoms, target.function), sense, repr(target))

    def __reduce__(self) -> tuple[Any, ...]:
        return Risk, (self.support, *self.facts)

    def __repr__(self) -> str:
        return f"Risk({', '.join(map(repr, (self.support, *self.facts)))})"


def run_on(risk: Risk, solver: str = "auto") -> Run:
    """The state for one call that solves the risk."""
    return Run(risk.support, risk.facts, solver)

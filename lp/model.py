"""What every model answers. Only what `bounds` needs is imported here, so that a short program stays small."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.files import PathLike
from sharpbounds.lp.base.numbers import Number
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language.coercion import one_target
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.calculation import Calculation
from sharpbounds.solvers.algebra.clock import OutOfTime, should_wind_up

if TYPE_CHECKING:
    import pandas as pd

Targets = Target | str | Iterable[Target | str] | Mapping[str, Target | str]


class Model(ABC):
    """A set of distributions of X. It never changes; `given` makes a new one.

    A subclass supplies `given` and a `Calculation`. If it has options of its own, such as a solver, it names them in
    its versions of these methods, and passes its calculation to the same private ones.
    """

    __slots__ = ()

    @abstractmethod
    def _calculation(self) -> Calculation: ...

    @abstractmethod
    def given(self, *more_facts: Fact) -> Model: ...

    def bounds(self, target: Target | str, *, time_limit: Number | None = None) -> Bounds:
        """A range that holds the target under every distribution that fits, and those that come closest to its ends.

        Parameters
        ----------
        target : a target such as `TVaR(0.99)`, or its text
        time_limit : seconds, after which the answer is the best valid range so far
        """
        return self._calculation().bounds(one_target(target), time_limit)

    def table(self, targets: Targets, *, time_limit: Number | None = None) -> pd.DataFrame:
        """`lower`, `upper`, `proved` and `sharp` by target.

        Parameters
        ----------
        targets : a list of targets or texts such as "10 xs 10", or a dictionary that names the rows
        time_limit : seconds for each target
        """
        return self._tabulate(self._calculation(), targets, time_limit)

    def curve(
        self, make_target: Callable[[Any], Target], values: Iterable[Any], *, time_limit: Number | None = None
    ) -> pd.DataFrame:
        """`lower` and `upper` by value.

        Parameters
        ----------
        make_target : a function that makes the target of one value, such as `stop_loss`
        values : one for each row
        time_limit : seconds for the whole curve; every row is then valid, but need not be sharp
        """
        return self._curve(self._calculation(), make_target, values, time_limit)

    def what_if(
        self,
        target: Target | str,
        vary: Mapping[Any, Iterable[Any]] | None = None,
        /,
        *,
        time_limit: Number | None = None,
        **named: Iterable[Any],
    ) -> pd.DataFrame:
        """The bounds as one or two stated numbers vary, as in `what_if(target, sd=[8, 10, 12])`.

        Parameters
        ----------
        target : a target, or its text
        vary : values by the name of a number, as in the rows of `sensitivity`, such as "fire: sd"
        time_limit : seconds for the whole table
        **named : values by a name that only one stated number has
        """
        return self._what_if(self._calculation(), target, {**(vary or {}), **named}, time_limit)

    def sensitivity(self, target: Target | str, *, time_limit: Number | None = None) -> pd.DataFrame:
        """What each stated number is worth to the target, as in `Bounds.sensitivity`.

        Parameters
        ----------
        target : a target, or its text
        time_limit : seconds in all; SolverError says if they are not enough
        """
        with working("Varying each fact", time_limit), suppress(OutOfTime):
            table = self.bounds(target).sensitivity()
            if not should_wind_up():  # bounds that were cut short cannot be compared
                return table
        raise SolverError("the time limit came before every fact was weighed; allow more")

    def check(self, law: Any) -> pd.DataFrame:
        """Whether a distribution of X obeys each fact about X: what was `stated`, its `value`, and whether it `holds`.

        For one risk, if every row holds, its value of any target lies within the bounds. For a total, further rows
        hold it to the bounds on the mean and on some exceedances, and a sample is allowed its sampling error.

        Parameters
        ----------
        law : a SciPy distribution, a Discrete or a sample, such as simulated totals
        """
        return self._calculation().check(law).to_result(in_full=True)

    def report(self, targets: Targets, path: PathLike, *, time_limit: Number | None = None) -> None:
        """Write one HTML page: the ranges, the assumptions and their worth, pictures, the worst case and the proof.

        Parameters
        ----------
        targets : as for `table`
        path : the file to write, which ends in .html
        time_limit : seconds for each target, and for each further part of the page
        """
        self._report(self._calculation(), targets, path, time_limit)

    def _tabulate(self, calculation: Calculation, targets: Targets, time_limit: Number | None) -> pd.DataFrame:
        from sharpbounds.lp.results.tabulating import tabulate

        return tabulate(calculation, targets, time_limit)

    def _curve(
        self, calculation: Calculation, make: Callable[[Any], Target], values: Iterable[Any], time_limit: Number | None
    ) -> pd.DataFrame:
        from sharpbounds.lp.results.curve import Curve

        return calculation.curve(Curve.unsolved(make, values), time_limit).to_frame()

    def _what_if(
        self, calculation: Calculation, target: Target | str, vary: dict[Any, Iterable[Any]], time_limit: Number | None
    ) -> pd.DataFrame:
        from sharpbounds.lp.results.what_if import what_if

        return what_if(calculation, one_target(target), vary, time_limit).to_result(len(vary))

    def _report(
        self,
        calculation: Calculation,
        targets: Targets,
        path: PathLike,
        time_limit: Number | None,
        sources: Sequence[str] = (),
    ) -> None:
        from sharpbounds.lp.report.document import Report, check_report_path, save_report
        from sharpbounds.lp.results.tabulating import read_targets

        check_report_path(path)
        each, names = read_targets(targets)
        results = calculation.solve_all(each, time_limit)
        save_report(Report(calculation, each, results, names, sources=sources, time_limit=time_limit).html(), path)


def calculation_of(model: Model, **options: Any) -> Calculation:
    """The state for one call on the model. The options are its own, such as a `solver`."""
    return model._calculation(**options)

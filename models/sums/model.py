"""The total of several risks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, brief, listed
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.distributions.sources import Known, pair_notes
from sharpbounds.lp.language.facts import Convex, Fact, as_facts
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Expectation, Target, as_target
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.tabulating import Targets, tabulate
from sharpbounds.lp.risk import Risk

from .calculation import SumCalculation
from .programs import to_cvxpy
from .summands import as_risk, likeness
from .totals import SumBounds

if TYPE_CHECKING:
    import pandas as pd

MAX_RISKS = 1_000
MAX_POINTS = 2_000_000  # of all the known laws together; one that is given several times counts once


class Sum:
    """The total of several risks, whatever their dependence. In its facts and targets, X is the total.

    Each risk is a Risk, Bands, Discrete, SciPy distribution or sample. Give a dict to name them.

    >>> fire = sb.Risk(sb.Lattice(0, 20), sb.moments(mean=4, sd=3))
    >>> sb.Sum({"fire": fire, "flood": [0, 0, 1, 9]}).bounds(sb.VaR(0.9))
    9 <= VaR(0.9) <= 21  (proved, sharp)
    """

    def __init__(self, risks: Iterable[Any] | Mapping[Any, Any], *facts: Fact, independent: bool = False) -> None:
        if isinstance(risks, Mapping) or hasattr(risks, "columns"):
            named = [(str(name), risk) for name, risk in cast("Mapping[Any, Any]", risks).items()]
        elif isinstance(risks, str) or not isinstance(risks, Iterable) or getattr(risks, "ndim", 1) != 1:
            raise InputError(
                f"Sum takes a list or dict of risks, as in Sum([fire, flood]), but {brief(risks)} was given"
            )
        else:
            named = [(f"risk {i}", risk) for i, risk in enumerate(listed(risks, "the risks", MAX_RISKS), 1)]
        if not 0 < len(named) <= MAX_RISKS:
            raise InputError(f"a Sum takes from 1 to {MAX_RISKS:,} risks, but {len(named):,} were given")
        self.risks, self.facts, self.independent = dict(named), as_facts(facts), independent
        if len(self.risks) < len(named):
            raise InputError("two risks have one name; give each its own")
        if not isinstance(independent, bool):
            raise InputError(f"independent must be True or False, but {brief(independent)} was given")
        if any(isinstance(fact, Convex) for fact in self.facts):
            raise InputError("convex cannot be a fact about a total; state it with E, P or moments")
        groups: dict[Hashable, list[int]] = {}
        for column, (_, risk) in enumerate(named):
            groups.setdefault(likeness(risk), []).append(column)
        self._groups: list[tuple[Risk | Known, list[int]]] = []
        points = 0
        for like in groups.values():
            name, given = named[like[0]]
            self._groups.append((risk := as_risk(given, name), like))
            if (points := points + (len(risk.points) if isinstance(risk, Discrete) else 0)) > MAX_POINTS:
                raise InputError(f"the known laws of a Sum may have {MAX_POINTS:,} points in all; round the amounts")

    def bounds(self, target: Target, *, time_limit: Number | None = None) -> SumBounds:
        """A range that holds the target under every joint law that fits, and the explicit laws that come closest.

        After `time_limit` seconds it gives the best valid range found by then.
        """
        return solve_sum(self, [target], time_limit)[0]

    def curve(self, make_target: Callable[[Any], Target], values: Iterable[Any]) -> pd.DataFrame:
        """The bounds of `make_target(value)` for each value: a table with `lower` and `upper` by value."""
        curve = Curve.unsolved(make_target, values)
        for row, bounds in enumerate(solve_sum(self, curve.targets)):
            curve.record(row, bounds)
        return curve.to_frame()

    def table(self, targets: Targets, *, time_limit: Number | None = None) -> pd.DataFrame:
        """`lower`, `upper`, `proved` and `sharp` by target. `time_limit` is for each target."""
        return tabulate(lambda each: solve_sum(self, each, time_limit), targets)

    def to_cvxpy(self, target: Target, sense: str = "max") -> Any:
        """The `cvxpy.Problem` for one bound of an expectation on a lattice: a flow through the partial sums.

        Its `masses` are those of the total at its `points`, and `named` has its constraints by name.
        """
        joint = None if self.independent else SumCalculation(list(self.risks), self._groups, self.facts).joint
        if joint is None or not isinstance(target, Expectation):
            raise InputError(
                "only an expectation of risks on one short lattice, with unknown dependence and linear facts, is one "
                "linear program; call bounds instead"
            )
        return to_cvxpy(joint, list(self.risks), target, sense)

    def __repr__(self) -> str:
        kind = "independent risks" if self.independent else "risks of unknown dependence"
        return f"<Sum of {len(self.risks):,} {kind}{''.join(f', {fact!r}' for fact in self.facts)}>"


def solve_sum(total: Sum, targets: Sequence[Target], time_limit: Number | None = None) -> list[SumBounds]:
    for target in map(as_target, targets):
        if not isinstance(target, Expectation | VaR | TVaR):
            raise InputError(
                f"{target!r} is not bounded for a sum; ask for VaR, TVaR, stop_loss, layer, exceedance, E or P"
            )
    run, found = SumCalculation(list(total.risks), total._groups, total.facts), []
    notes = [note for name, risk in total.risks.items() for note in pair_notes(risk, f"{name}:")]
    for target in targets:
        with working(f"Bounding {brief(target)}", time_limit):
            bounds = run.bounds(target, total.independent)
        found.append(replace(bounds, notes=(*bounds.notes, *notes)))
    return found

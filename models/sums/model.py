"""The total of several risks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, cast

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, brief, listed
from sharpbounds.lp.distributions.sources import Known
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.payoffs import as_mean
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.risk import Risk
from sharpbounds.models.totals.model import TotalModel, facts_of_total

from .calculation import SumCalculation
from .programs import to_cvxpy
from .summands import as_risk, likeness
from .totals import SumBounds

MAX_RISKS = 1_000
MAX_POINTS = 2_000_000  # of all the known laws together; one that is given several times counts once


class Sum(TotalModel):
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
        self.risks, self.facts, self.independent = dict(named), facts_of_total(facts), independent
        if len(self.risks) < len(named):
            raise InputError("two risks have one name; give each its own")
        if not isinstance(independent, bool):
            raise InputError(f"independent must be True or False, but {brief(independent)} was given")
        distinct: dict[Hashable, Risk | Known] = {}
        self._laws: dict[str, Risk | Known] = {}
        points = 0
        for name, given in named:
            if (key := likeness(given)) not in distinct:
                distinct[key] = risk = as_risk(given, name)
                if (points := points + (len(risk.points) if isinstance(risk, Discrete) else 0)) > MAX_POINTS:
                    raise InputError(
                        f"the known laws of a Sum may have {MAX_POINTS:,} points in all; round the amounts"
                    )
            self._laws[name] = distinct[key]

    def _calculation(self) -> SumCalculation:
        return SumCalculation(self._laws, self.risks, self.facts, self.independent)

    def bounds(self, target: Target | str, *, time_limit: Number | None = None) -> SumBounds:
        """A range that holds the target under every joint law that fits, and the explicit laws that come closest.

        After `time_limit` seconds it gives the best valid range found by then.
        """
        return SumBounds(**vars(super().bounds(target, time_limit=time_limit)))

    def to_cvxpy(self, target: Target, sense: str = "max") -> Any:
        """The `cvxpy.Problem` for one bound of an expectation on a lattice: a flow through the partial sums.

        Its `masses` are those of the total at its `points`, and `named` has its constraints by name.
        """
        joint, mean = None if self.independent else self._calculation().joint, as_mean(target)
        if joint is None or mean is None:
            raise InputError(
                "only an expectation of risks on one short lattice, with unknown dependence and linear facts, is one "
                "linear program; call bounds instead"
            )
        return to_cvxpy(joint, list(self.risks), mean, sense)

    def __repr__(self) -> str:
        kind = "independent risks" if self.independent else "risks of unknown dependence"
        return f"<Sum of {len(self.risks):,} {kind}{''.join(f', {fact!r}' for fact in self.facts)}>"

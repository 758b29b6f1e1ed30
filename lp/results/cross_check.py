"""One answer beside those of other methods, and what it takes for them to agree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.closed_forms.findings import Finding
from sharpbounds.lp.search.cvxpy_answers import FloatBound

if TYPE_CHECKING:
    import pandas as pd

# Relative to the bounds.
FORMULA_TOLERANCE = 1e-9  # that of a sharp answer
CVXPY_TOLERANCE = 1e-6  # its solvers meet the constraints to 1e-9, and a bound magnifies that
UNPROVED_TOLERANCE = 1e-5  # that of a sharp answer in floats
_ROUNDING = 1e-13  # of a formula in floats, relative to the terms that it adds up

NO_FORMULA = "no closed form applies"


class Check(NamedTuple):
    """What one method says. `agrees` is False too if it gave no answer."""

    method: str
    lower: float
    upper: float
    agrees: bool
    source: str = ""
    note: str = ""
    in_floats: bool = False  # it rests on a float solver, so its disagreement is no proof of a fault


class Claimed(Protocol):
    """The range that is checked. The true one is inside it, by no more than `gap` at either end."""

    @property
    def lower(self) -> float: ...
    @property
    def upper(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def proved(self) -> bool: ...


@dataclass(frozen=True)
class CrossCheck:
    """Our answer first, then CVXPY's, then the closed forms."""

    checks: list[Check]

    @property
    def closed_form_disagrees(self) -> bool:
        return any(not check.agrees and not check.in_floats for check in self.checks)

    def table(self) -> Table:
        names = ("method", "lower", "upper", "agrees", "source", "note")
        columns = {name: [getattr(check, name) for check in self.checks] for name in names}
        if all(check.in_floats for check in self.checks[1:]):
            columns["note"][0] = joined(columns["note"][0], NO_FORMULA)
        return Table(columns)

    def to_frame(self) -> pd.DataFrame:
        return self.table().to_result(in_full=True)


class Checkable(Protocol):
    """The hook is hidden from users, who get a DataFrame; other code calls `cross_check_of`."""

    def _cross_check(self) -> CrossCheck: ...


def cross_check_of(result: Checkable) -> CrossCheck:
    return result._cross_check()


def joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def exact_check(ours: Claimed) -> Check:
    return Check("exact", ours.lower, ours.upper, True, "sharpbounds", "" if ours.proved else "not proved")


def formula_check(name: str, source: str, found: Finding, ours: Claimed) -> Check:
    """A formula must enclose the true range, and at an end where it is sharp, reach no further than ours."""
    slack = _slack(ours) + _ROUNDING * found.size
    encloses = _within(ours.lower, ours.upper, found.lower, found.upper, slack + ours.gap)
    sharp = (found.lower if found.sharp_lower else math.inf), (found.upper if found.sharp_upper else -math.inf)
    ends = [end for end, is_sharp in (("lower", found.sharp_lower), ("upper", found.sharp_upper)) if is_sharp]
    note = "sharp" if len(ends) == 2 else f"sharp {ends[0]} end" if ends else "outer bound"
    agrees = encloses and _within(*sharp, ours.lower, ours.upper, slack)
    return Check(name, found.lower, found.upper, agrees, source, note)


def cvxpy_check(ends: Sequence[FloatBound], ours: Claimed, note: str = "") -> Check:
    """Each end is judged by its own size, so that a vast upper bound hides no error in the lower."""
    agrees = True
    for end, bound, direction in zip(ends, (ours.lower, ours.upper), (-1, 1)):
        slack = FORMULA_TOLERANCE * end.size + (CVXPY_TOLERANCE * abs(bound) if math.isfinite(bound) else 0.0)
        slack += 0.0 if ours.proved else _slack(ours)
        beyond = 0.0 if end.value == bound else direction * (end.value - bound)
        agrees &= beyond <= slack and (end.may_fall_short or -beyond <= slack + end.gap)
    notes = [*dict.fromkeys(end.failure for end in ends), "samples the support" * any(end.sampled for end in ends)]
    return Check("cvxpy", ends[0].value, ends[1].value, agrees, "CVXPY", joined(*notes, note), in_floats=True)


def _slack(ours: Claimed) -> float:
    size = max((abs(x) for x in (ours.lower, ours.upper) if math.isfinite(x)), default=0.0)
    return size * (FORMULA_TOLERANCE if ours.proved else UNPROVED_TOLERANCE)


def _within(lower: float, upper: float, floor: float, ceiling: float, slack: float) -> bool:
    """False for NaN. Equal infinities are within each other."""
    return (lower >= floor or floor - lower <= slack) and (upper <= ceiling or upper - ceiling <= slack)

"""The programs behind a pair of extrema: as CVXPY models, and cross-checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, exact, listed, short, text, to_float
from sharpbounds.lp.formulas.knowledge import VARIABLE, Knowledge
from sharpbounds.lp.language.facts import window_of
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.targets import E, stop_loss
from sharpbounds.lp.posing.mixtures import Part
from sharpbounds.lp.results.bounds import Bounds, answer_of
from sharpbounds.lp.results.cross_check import UNPROVED_TOLERANCE, Check, CrossCheck, cross_check_of, joined
from sharpbounds.lp.results.reading import SHARP, solve_bounds
from sharpbounds.lp.risk import Risk, inquiry_into
from sharpbounds.lp.search.cvxpy_answers import atoms_of
from sharpbounds.lp.search.cvxpy_model import Model, is_moderate, named_problem, warn_if_sampled

_SENSES = ("min", "max")
_MAX_MODELLED = 2_001  # retentions: each has two problems, with a cost for every point
_MAX_CHECKED = 25  # retentions: each takes four solves


@dataclass(frozen=True)
class MomentPrograms:
    """The least and the greatest moment of order s. `bounds` are those about the centre, which floats can solve."""

    risk: Risk
    s: int
    centre: Q
    bounds: Bounds

    def _offset(self) -> Q:
        """E X**s less the moment about the centre, which the lower moments fix."""
        known = Knowledge(self.risk.support, self.risk.facts)
        offset = known.mean_of(VARIABLE**self.s - (VARIABLE - self.centre) ** self.s)
        assert offset is not None
        return offset

    def to_cvxpy(self, retentions: Iterable[Number] | None) -> list[Any]:
        if retentions is not None:
            raise InputError("only stop-loss extrema have retentions; call to_cvxpy() without them")
        sides = answer_of(self.bounds, "model").solved()
        problem, s = sides[0].problem, self.s
        scale = problem.scaling.scale
        unit = Q(1) if is_moderate(scale**s) else Q(10) ** round(math.log10(to_float(scale)))
        model = Model(problem, atoms_of(sides), ((X - self.centre) / unit) ** s)
        quantity, offset = repr(E((X if unit == 1 else X / unit) ** s)), to_float(self._offset() / unit**s)
        warn_if_sampled(model, 2)
        return [named_problem(model, model.dense.cost, sense, quantity, offset) for sense in _SENSES]

    def cross_check(self, minimum: Law, maximum: Law) -> CrossCheck:
        """Judged about the centre, where no difference is lost beside the lower moments, and shown as raw moments."""
        offset = to_float(self._offset())
        first, *others = (
            check._replace(lower=check.lower + offset, upper=check.upper + offset)
            for check in cross_check_of(self.bounds).checks
        )
        return CrossCheck([first._replace(note=joined(f"E(X**{self.s})", first.note)), *others])


@dataclass(frozen=True)
class StopLossPrograms:
    """The least and the greatest premium at each retention."""

    risk: Risk
    retentions: Sequence[Q]
    solver: str

    def to_cvxpy(self, retentions: Iterable[Number] | None) -> list[Any]:
        if window_of(self.risk.facts) is not None:
            raise InputError("a variance with a range of means is not one linear program; fix the mean for a model")
        wanted = self.retentions if retentions is None else [exact(t) for t in listed(retentions, "the retentions")]
        if len(wanted) > _MAX_MODELLED:
            raise InputError(
                f"there are {len(wanted):,} retentions, and to_cvxpy models at most {_MAX_MODELLED:,}; "
                "choose some with retentions="
            )
        sides = inquiry_into(self.risk).sides(stop_loss(self.retentions[len(self.retentions) // 2]))
        problem = sides[0].problem
        kinks = [
            Part(i, x, Q(0)) for i, family in enumerate(problem.families) for t in wanted for x in family.span.near(t)
        ]
        model = Model(problem, [*atoms_of(sides), *kinks])
        warn_if_sampled(model, 2)
        targets = [(model.costs(stop_loss(t).function), f"stop_loss({text(t)})") for t in wanted]
        return [named_problem(model, costs, sense, name) for costs, name in targets for sense in _SENSES]

    def cross_check(self, minimum: Law, maximum: Law) -> CrossCheck:
        """A method must agree at every retention that is tried, and our two laws must enclose our bounds there.

        A row shows the first retention at which its method disagrees, or else that with the widest bounds.
        """
        stride = math.ceil(len(self.retentions) / _MAX_CHECKED)
        inquiry = inquiry_into(self.risk, self.solver)
        solved = [(t, solve_bounds(inquiry, stop_loss(t))) for t in self.retentions[::stride]]
        largest = max(bounds.upper for _, bounds in solved)
        by_method: dict[str, list[tuple[Q, Check]]] = {}
        for t, bounds in sorted(solved, key=lambda pair: pair[1].lower - pair[1].upper):
            ours, *others = cross_check_of(bounds).checks
            slack = (SHARP if bounds.proved else UNPROVED_TOLERANCE) * largest + bounds.gap
            least, most = (law.evaluate(stop_loss(t)) for law in (minimum, maximum))
            encloses = least <= bounds.lower + slack and most >= bounds.upper - slack
            for check in (ours._replace(agrees=encloses), *others):
                by_method.setdefault(check.method, []).append((t, check))
        return CrossCheck([_summary(tried) for tried in by_method.values()])


def _summary(tried: Sequence[tuple[Q, Check]]) -> Check:
    t, check = next((pair for pair in tried if not pair[1].agrees), tried[0])
    return check._replace(note=joined(f"stop_loss({short(t)}), of {len(tried)} tried", check.note))

"""The programs behind extrema and roots: as CVXPY models, and cross-checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from sharpbounds.lp.base.errors import InputError, SharpBoundsError
from sharpbounds.lp.base.numbers import Number, Q, exact, listed, short, text, to_float
from sharpbounds.lp.closed_forms.findings import Finding
from sharpbounds.lp.closed_forms.moment_rules import extremal_laws, extremal_orders
from sharpbounds.lp.closed_forms.recognition import VARIABLE, Knowledge
from sharpbounds.lp.closed_forms.table import FORMULAS
from sharpbounds.lp.formulation.cvxpy_model import CvxpyModel, is_moderate, named_problem, warn_if_sampled
from sharpbounds.lp.formulation.mixtures import Part, shown
from sharpbounds.lp.language.facts import window_of
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.targets import E, stop_loss
from sharpbounds.lp.results.answer import answer_of
from sharpbounds.lp.results.bounds import Bounds, Source
from sharpbounds.lp.results.cross_check import (
    UNPROVED_TOLERANCE,
    Check,
    CrossCheck,
    cross_check_of,
    cvxpy_check,
    exact_check,
    formula_check,
    joined,
)
from sharpbounds.lp.results.reading import solve_bounds
from sharpbounds.lp.risk import Risk, run_on
from sharpbounds.lp.search.cvxpy_answers import FloatBound, atoms_of, cause_of, cvxpy_law
from sharpbounds.lp.search.sides import SHARP

_SENSES = ("min", "max")
_MAX_MODELLED = 2_001  # retentions: each has two problems, with a cost for every point
_MAX_CHECKED = 25  # retentions: each takes four solves
Root = Callable[[Law | None], float]
_FORMULA = "lattice_s_convex_extrema"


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
        sides = answer_of(self.bounds).solved()
        problem, s = sides[0].problem, self.s
        scale = problem.scaling.scale
        unit = Q(1) if is_moderate(scale**s) else Q(10) ** round(math.log10(to_float(scale)))
        model = CvxpyModel(problem, atoms_of(sides), ((X - self.centre) / unit) ** s)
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
        sides = run_on(self.risk).sides(stop_loss(self.retentions[len(self.retentions) // 2]))
        problem = sides[0].problem
        kinks = [
            Part(i, x, Q(0)) for i, family in enumerate(problem.families) for t in wanted for x in family.span.near(t)
        ]
        model = CvxpyModel(problem, [*atoms_of(sides), *kinks])
        warn_if_sampled(model, 2)
        targets = [(model.costs(stop_loss(t).function), f"stop_loss({text(t)})") for t in wanted]
        return [named_problem(model, costs, sense, name) for costs, name in targets for sense in _SENSES]

    def cross_check(self, minimum: Law, maximum: Law) -> CrossCheck:
        """A method must agree at every retention that is tried, and our two laws must enclose our bounds there.

        A row shows the first retention at which its method disagrees, or else that with the widest bounds.
        """
        stride = math.ceil(len(self.retentions) / _MAX_CHECKED)
        run = run_on(self.risk, self.solver)
        solved = [(t, solve_bounds(run, stop_loss(t))) for t in self.retentions[::stride]]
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


class Choice(NamedTuple):
    """The law of a risk with the least (-1) or greatest (+1) mean of a function."""

    risk: Risk
    function: Function
    direction: int


@dataclass
class RootSource(Source):
    choices: tuple[Choice, Choice]
    root: Root

    def cross_check(self, bounds: Bounds) -> CrossCheck:
        """CVXPY solves the last program of each search. Were a bound wrong, its law would have another root."""
        ends = [_by_cvxpy(choice, self.root)._replace(gap=bounds.gap) for choice in self.choices]
        checks = [exact_check(bounds), cvxpy_check(ends, bounds, "in our search")]
        known = Knowledge(self.choices[0].risk.support, self.choices[0].risk.facts)
        # z**X and exp(z X) are s-convex or s-concave for every s, so the extrema have the extreme roots.
        for s in extremal_orders(known)[:1]:
            with suppress(InputError):  # the moments are possible only once they are widened
                lower, upper = sorted(map(self.root, extremal_laws(known, s)))
                found = Finding(lower, upper, known.is_only(s - 1), known.is_only(s - 1))
                checks.append(formula_check(_FORMULA, FORMULAS[_FORMULA][0], found, bounds))
        return CrossCheck(checks)


def _by_cvxpy(choice: Choice, root: Root) -> FloatBound:
    risk, function, direction = choice
    side = run_on(risk).side(E(function), direction)
    try:
        law, sampled = cvxpy_law(function, side, direction)
        return FloatBound(root(shown(law, risk.support)), sampled, sampled and not side.found.attained)
    except SharpBoundsError as error:
        return FloatBound(math.nan, failure=cause_of(error))

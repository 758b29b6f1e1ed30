"""The calculation for one risk. Many targets or scenarios go to the sweep where it can prove them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import (
    Fact,
    constraints_of,
    window_of,
)
from sharpbounds.lp.language.payoffs import Kind, as_mean, payoff_of
from sharpbounds.lp.language.quantities import rows_of, value_of
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.run import Run, TrialRun
from sharpbounds.lp.search.sides import SHARP, Found
from sharpbounds.lp.search.swept import FEWEST, Swept, is_sweepable, takes, top_of_a_law
from sharpbounds.lp.search.swept_levels import tvar_bounds, var_bounds
from sharpbounds.solvers.algebra.clock import while_in_time

from .bounds import Bounds
from .calculation import Calculation, Name
from .reading import fact_notes, solve_bounds
from .stated import Stated

if TYPE_CHECKING:
    from .curve import Curve

SWEEP_FROM = 150  # targets, from which a caller that would rather have exact bounds should ask for a curve
_TYPICAL_LEVELS = (0.2, 0.999)  # of the extremal laws, between which a picture reaches at least


class RiskCalculation(Calculation):
    def __init__(self, run: Run) -> None:
        self.run = run

    @property
    def stated(self) -> Mapping[Name, Stated]:
        return {None: Stated(self.run.support, self.run.facts)}

    def solve(self, target: Target) -> Bounds:
        return solve_bounds(self.run, target)

    def restated(self, changes: Mapping[Name, Stated]) -> Calculation:
        return RiskCalculation(TrialRun(*changes.get(None, self.stated[None]), self.run.solver))

    def check(self, law: Any) -> Table:
        from .law_check import check_law

        return check_law(self.run.support, self.run.facts, law)

    def solve_curve(self, curve: Curve) -> None:
        run, engine, targets = self.run, self.run.engine, curve.targets
        curve.notes = fact_notes(engine)
        if (swept := _swept_targets(engine, targets)) is not None:
            curve.lower, curve.upper = swept
            if not np.isnan(swept).any():
                return
        # One end at a time will do where its law is sure to be reached, or the sweep has given the other.
        linear = _are_linear(targets)
        by_side = _is_exact(engine) and (linear or swept is not None)
        for direction, column in ((-1, curve.lower), (1, curve.upper)):
            for turn, row in while_in_time(enumerate(np.flatnonzero(np.isnan(column)).tolist())):
                side = run.side(targets[row], direction, restart=not (turn and linear)) if by_side else None
                if side is not None and _is_sharp(side.found, targets[row]):
                    column[row], curve.proved = side.found.rounded(direction), curve.proved and side.rigorous
                else:
                    curve.record(row, self.solve(targets[row]))
        curve.notes += run.solver_notes()

    def sweep(self, target: Target, scenarios: Sequence[Calculation]) -> Floats:
        support, stated = self.run.support, [scenario.stated[None] for scenario in scenarios]
        if any(each.support is not support for each in stated):
            return super().sweep(target, scenarios)
        return _swept_scenarios(support, self.run.facts, target, [each.facts for each in stated], self.run.solver)

    @property
    def is_quick(self) -> bool:
        engine = self.run.engine
        return engine.is_convex and engine.oracle.exact and not engine.oracle.problem.shape.loose

    def typical_amounts(self, results: Sequence[Bounds]) -> list[float]:
        laws = [law for bounds in results[:1] for law in (bounds.minimizer, bounds.maximizer) if law is not None]
        centre, scale = (scaling := self.run.engine.oracle.problem.scaling).centre, scaling.scale
        reached = [x for law in laws for x in law.quantile(_TYPICAL_LEVELS)]
        return reached if len(set(reached)) > 1 else [*reached, to_float(centre), to_float(centre + scale)]


def _swept_targets(engine: Engine, targets: Sequence[Target]) -> Floats | None:
    """The lower and upper bounds, with NaN for some; None unless the sweep takes these facts and targets."""
    problem = engine.oracle.problem
    if len(targets) < FEWEST or not is_sweepable(engine):
        return None
    if _are_linear(targets):
        return np.asarray(Swept(problem, top_of_a_law(engine)).bounds(targets))
    payoffs = list(map(payoff_of, targets))
    for kind, bounds in ((Kind.QUANTILE, var_bounds), (Kind.TAIL_MEAN, tvar_bounds)):
        if all(payoff.kind is kind and payoff.is_bare and payoff.is_of_x for payoff in payoffs):
            return np.asarray(bounds(Swept(problem), [payoff.level for payoff in payoffs]))
    return None


def _is_exact(engine: Engine) -> bool:
    """Whether one program poses the facts just as they are."""
    return engine.is_convex and engine.oracle.exact and engine.oracle.problem.is_faithful


def _are_linear(targets: Sequence[Target]) -> TypeGuard[Sequence[Expectation]]:
    return all(as_mean(target) is not None for target in targets)


def _is_sharp(found: Found, target: Target) -> bool:
    if found.tight or found.bound is None or found.law is None or as_mean(target) is not None:
        return found.tight
    value = value_of(target, found.law) if found.value is None else found.value
    return abs(to_float(value - found.bound)) <= SHARP * abs(to_float(found.bound))


def _swept_scenarios(
    support: Support, facts: Sequence[Fact], target: Target, scenarios: Sequence[Sequence[Fact]], solver: str
) -> Floats:
    """Bounds for the scenarios that change only the right-hand side of the program, and NaN for the rest."""
    found = np.full((2, len(scenarios)), np.nan)
    if len(scenarios) < FEWEST or solver != "auto" or (mean := as_mean(target)) is None:
        return found
    if window_of(facts) is not None or not all(constraints_of([fact]) for fact in facts):
        return found  # a fact with no rows, such as a shape, acts on the columns
    problem = Problem(support, facts)  # not an engine's, which may be confined to where the stated numbers leave mass
    if not takes(problem) or problem.has_strict:
        return found
    rows = problem.rows
    taken, sides = [], []
    for number, scenario in while_in_time(enumerate(scenarios)):
        if window_of(scenario) is not None:
            continue
        new = [rows[0], *(row for c in constraints_of(scenario) for row in rows_of(c, Q(0)))]
        if len(new) == len(rows) and all(
            a.function is b.function and a.sign == b.sign and a.equality == b.equality for a, b in zip(new, rows)
        ):
            taken.append(number)
            sides.append([row.rhs for row in new])
    if len(taken) >= FEWEST:
        found[:, taken] = Swept(problem).bounds([mean], sides)
    return found

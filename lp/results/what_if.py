"""The bounds of one target as one or two stated numbers vary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import NotedTable
from sharpbounds.lp.base.errors import InconsistentFacts, InputError, nearest
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.numbers import Floats, Q, listed, to_float
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import (
    Fact,
    Key,
    as_range,
    constraints_of,
    window_of,
)
from sharpbounds.lp.language.quantities import Range, evident_range, rows_of
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.oracle import check_solver, failure_notes
from sharpbounds.lp.search.run import TrialRun
from sharpbounds.lp.search.sides import Found
from sharpbounds.lp.search.swept import FEWEST, Swept, takes
from sharpbounds.solvers.algebra.clock import while_in_time

from .reading import solve_bounds
from .stated import IN_SUPPORT, Stated


def what_if(
    support: Support, facts: Sequence[Fact], target: Target, vary: Mapping[Any, Iterable[Any]], solver: str = "auto"
) -> NotedTable:
    """A column for each name, then `lower`, `upper` and whether the facts are `consistent`."""
    stated, solver = Stated(support, facts), check_solver(solver)
    if len(vary) not in (1, 2):
        raise InputError(f"what_if varies one or two stated numbers; {nearest('', stated.labels())}")
    names = [repr(name) if isinstance(name, Fact) else str(name) for name in vary]
    keys = [stated.key_of(name) for name in names]
    axes = [listed(values, f"the values of {name}", MAX_VALUES) for name, values in zip(names, vary.values())]
    if math.prod(map(len, axes)) > MAX_VALUES:
        raise InputError(f"a what-if table may have at most {MAX_VALUES:,} rows; use fewer values")
    scenarios = [_scenario(stated, keys, values) for values in while_in_time(product(*axes))]
    lower, upper = np.full((2, math.prod(map(len, axes))), np.nan)
    if all(index != IN_SUPPORT for index, _ in keys):
        posed = slice(len(scenarios))
        lower[posed], upper[posed] = _swept(support, facts, target, [scenario.facts for scenario in scenarios], solver)
    proved, sharp, fell_back = True, True, False
    unsolved = np.isnan(lower + upper)
    for row in while_in_time(np.flatnonzero(unsolved[: len(scenarios)])):
        unsolved[row] = False
        try:
            trial = TrialRun(*scenarios[row], solver)
            lower[row], upper[row] = bounds = solve_bounds(trial, target)
            proved, sharp, fell_back = proved and bounds.proved, sharp and bounds.sharp, fell_back or trial.fell_back
        except InconsistentFacts:
            lower[row] = upper[row] = np.nan
    notes = failure_notes(solver, fell_back)
    if unsolved.any():
        lower[unsolved], upper[unsolved] = (Found(evident_range(target)[way > 0]).rounded(way) for way in (-1, 1))
        proved = sharp = False
        notes.append(
            f"the time limit came before {unsolved.sum():,} rows were solved: their ranges take no account of the "
            "facts, which may conflict"
        )
    plain = [[to_float(value) if isinstance(value, Q) else value for value in axis] for axis in axes]
    columns = {name: [row[i] for row in product(*plain)] for i, name in enumerate(names)}
    flags = {name: [False] * len(lower) for name, holds in (("proved", proved), ("sharp", sharp)) if not holds}
    results = {"lower": lower, "upper": upper, "consistent": ~np.isnan(lower)}
    return NotedTable({**columns, **results, **flags}, notes)


def _scenario(stated: Stated, keys: Sequence[Key], values: Sequence[Any]) -> Stated:
    changed = stated
    for key, value in zip(keys, values):
        changed = changed.restated(key, _limits(stated.limits(key), value, key[1]))
    return changed


def _limits(old: Range | None, value: Any, name: str) -> Range:
    """A number takes the place of the one that was stated, so an upper limit stays an upper limit."""
    low, high = as_range(value, name)
    if old is not None and low == high:
        return None if old[0] is None else low, None if old[1] is None else high
    return low, high


def _swept(
    support: Support, facts: Sequence[Fact], target: Target, scenarios: Sequence[Sequence[Fact]], solver: str
) -> tuple[Floats, Floats]:
    """Bounds for the scenarios that change only the right-hand side of the program, and NaN for the rest."""
    lower, upper = np.full((2, len(scenarios)), np.nan)
    if len(scenarios) < FEWEST or solver != "auto" or not isinstance(target, Expectation):
        return lower, upper
    if window_of(facts) is not None or not all(constraints_of([fact]) for fact in facts):
        return lower, upper  # a fact with no rows, such as a shape, acts on the columns
    problem = Problem(support, facts)  # not an engine's, which may be confined to where the stated numbers leave mass
    if not takes(problem) or problem.has_strict:
        return lower, upper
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
        lower[taken], upper[taken] = Swept(problem).bounds([target], sides)
    return lower, upper

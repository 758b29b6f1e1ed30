"""The bounds of one target as one or two stated numbers vary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InconsistentFacts, InputError, nearest
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.numbers import Floats, Q, listed, to_float
from sharpbounds.lp.language.constraints import Range, rows_of
from sharpbounds.lp.language.facts import Fact, Shape, as_range
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.search.conflicts import Key
from sharpbounds.lp.search.engine import Engine, NoLaw

from .curves import SWEEP_FROM, cost_of, limits_of, sweep_of
from .sensitivity import labels_of

if TYPE_CHECKING:
    from sharpbounds.lp.risk import Risk


def what_if(risk: Risk, target: Target, vary: Mapping[Any, Iterable[Any]]) -> Table:
    """A column for each name, then `lower`, `upper` and whether the facts are `consistent`."""
    if len(vary) not in (1, 2):
        raise InputError(f"what_if varies one or two stated numbers; {nearest('', labels_of(risk.facts))}")
    names = [repr(name) if isinstance(name, Fact) else str(name) for name in vary]
    keys = [_key(risk.facts, name) for name in names]
    axes = [listed(values, f"the values of {name}", MAX_VALUES) for name, values in zip(names, vary.values())]
    if math.prod(map(len, axes)) > MAX_VALUES:
        raise InputError(f"a what-if table may have at most {MAX_VALUES:,} rows; use fewer values")
    scenarios = [_scenario(risk.facts, keys, values) for values in product(*axes)]
    lower, upper = _swept(risk, target, scenarios)
    proved = sharp = True
    for row in np.flatnonzero(np.isnan(lower + upper)):
        scenario = risk._with(scenarios[row])
        try:
            scenario._engines["auto"] = Engine(risk.support, scenario.facts, "auto")  # so that none is explained
            lower[row], upper[row] = bounds = scenario.bounds(target)
            proved, sharp = proved and bounds.proved, sharp and bounds.sharp
        except (NoLaw, InconsistentFacts):
            lower[row] = upper[row] = np.nan
    plain = [[to_float(value) if isinstance(value, Q) else value for value in axis] for axis in axes]
    columns = {name: [row[i] for row in product(*plain)] for i, name in enumerate(names)}
    flags = {name: [False] * len(lower) for name, holds in (("proved", proved), ("sharp", sharp)) if not holds}
    return Table({**columns, "lower": lower, "upper": upper, "consistent": ~np.isnan(lower), **flags})


def _key(facts: Sequence[Fact], name: str) -> Key:
    labels = labels_of(facts)
    if name not in labels:
        raise InputError(f"no stated number is called {name!r}; {nearest(name, labels)}")
    return labels[name]


def _scenario(facts: Sequence[Fact], keys: Sequence[Key], values: Sequence[Any]) -> list[Fact]:
    changed = list(facts)
    for (index, name), value in zip(keys, values):
        changed[index] = changed[index]._restated(name, _limits(changed[index]._statements()[name], value, name))
    return changed


def _limits(old: Range | None, value: Any, name: str) -> Range:
    """A number takes the place of the one that was stated, so an upper limit stays an upper limit."""
    low, high = as_range(value, name)
    if old is not None and low == high:
        return None if old[0] is None else low, None if old[1] is None else high
    return low, high


def _swept(risk: Risk, target: Target, scenarios: Sequence[Sequence[Fact]]) -> tuple[Floats, Floats]:
    """Bounds for the scenarios that change only the right-hand side of the program, and NaN for the rest."""
    lower, upper = np.full((2, len(scenarios)), np.nan)
    if len(scenarios) < SWEEP_FROM or not isinstance(target, Expectation):
        return lower, upper
    try:
        engine = Engine(risk.support, risk.facts, "auto", widenings=())
    except NoLaw:
        return lower, upper
    sweep, rows = sweep_of(engine), engine.oracle.problem.rows
    if sweep is None or any(isinstance(fact, Shape) for fact in risk.facts):
        return lower, upper
    taken, sides = [], []
    for number, facts in enumerate(scenarios):
        if any(fact._window() for fact in facts):
            continue
        new = [rows[0], *(row for fact in facts for c in fact._constraints(None) for row in rows_of(c, Q(0)))]
        if len(new) == len(rows) and all(
            a.function is b.function and a.sign == b.sign and a.equality == b.equality for a, b in zip(new, rows)
        ):
            taken.append(number)
            sides.append(sweep.standardised([row.rhs for row in new]))
    if len(taken) >= SWEEP_FROM:
        lower[taken], upper[taken] = sweep.solve([cost_of(target, sweep, engine)], sides, limits_of([target]))
    return lower, upper

"""The bounds of one target as one or two stated numbers vary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InconsistentFacts, InputError, nearest
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.notes import Code, code_of, has_code
from sharpbounds.lp.base.numbers import Number, Q, listed, to_float
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language.facts import Fact, as_range
from sharpbounds.lp.language.quantities import Range
from sharpbounds.lp.language.targets import Target
from sharpbounds.solvers.algebra.clock import while_in_time

from .calculation import Address, Calculation, Name
from .stated import Stated

_FLAGS = ("proved", "sharp")  # each has a column only to say that some row is not
_AT_ONCE = 2_000  # scenarios that are posed before any is solved, so that a time limit is not spent on posing alone


def what_if(
    calculation: Calculation, target: Target, vary: Mapping[Any, Iterable[Any]], time_limit: Number | None = None
) -> Table:
    """A column for each name, then `lower`, `upper` and whether the facts are `consistent`."""
    if len(vary) not in (1, 2):
        raise InputError(f"what_if varies one or two stated numbers; {nearest('', calculation.numbers())}")
    names = [repr(name) if isinstance(name, Fact) else str(name) for name in vary]
    addresses = [calculation.address_of(name) for name in names]
    axes = [listed(values, f"the values of {name}", MAX_VALUES) for name, values in zip(names, vary.values())]
    if (count := math.prod(map(len, axes))) > MAX_VALUES:
        raise InputError(f"a what-if table may have at most {MAX_VALUES:,} rows; use fewer values")
    ends, notes, lacks = np.full((2, count), np.nan), dict[str, None](), set[str]()
    consistent: list[bool | None] = [None] * count  # None until the row is solved
    scenarios = (calculation.restated(_changes(calculation, addresses, values)) for values in product(*axes))
    with working("Varying the facts", time_limit):
        for first in while_in_time(range(0, count, _AT_ONCE)):
            posed = list(while_in_time(islice(scenarios, _AT_ONCE)))
            ends[:, first : first + len(posed)] = calculation.sweep(target, posed)
            for row in range(first, first + len(posed)):
                consistent[row] = None if np.isnan(ends[:, row]).any() else True
            for row in while_in_time(row for row in range(first, first + len(posed)) if not consistent[row]):
                try:
                    bounds = posed[row - first].restated({}).bounds(target)  # a copy, whose state is then freed
                except InconsistentFacts:
                    ends[:, row], consistent[row] = np.nan, False
                    continue
                if not has_code(bounds.notes, Code.UNSOLVED):
                    ends[:, row], consistent[row] = tuple(bounds), True
                    lacks |= {flag for flag in _FLAGS if not getattr(bounds, flag)}
                    notes |= {note: None for note in bounds.notes if code_of(note) is Code.FELL_BACK}
    if unsolved := [row for row in range(count) if consistent[row] is None]:
        ends[:, unsolved], lacks = np.array([tuple(calculation.unsolved(target))]).T, set(_FLAGS)
        late = f"the time limit came before {len(unsolved):,} rows were solved"
        notes[f"{late}: their ranges take no account of the facts"] = None
    plain = [[to_float(value) if isinstance(value, Q) else value for value in axis] for axis in axes]
    columns = {name: [row[i] for row in product(*plain)] for i, name in enumerate(names)}
    flags = {name: [False] * count for name in _FLAGS if name in lacks}
    return Table({**columns, "lower": ends[0], "upper": ends[1], "consistent": consistent, **flags}, list(notes))


def _changes(calculation: Calculation, addresses: Sequence[Address], values: Sequence[Any]) -> dict[Name, Stated]:
    stated, changes = calculation.stated, dict[Name, Stated]()
    for (name, key), value in zip(addresses, values):
        limits = _limits(stated[name].limits(key), value, key[1])
        changes[name] = changes.get(name, stated[name]).restated(key, limits)
    return changes


def _limits(old: Range | None, value: Any, name: str) -> Range:
    """A number takes the place of the one that was stated, so an upper limit stays an upper limit."""
    low, high = as_range(value, name)
    if old is not None and low == high:
        return None if old[0] is None else low, None if old[1] is None else high
    return low, high

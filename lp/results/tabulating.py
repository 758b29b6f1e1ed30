"""The bounds of several targets in one table, for any model that has `bounds`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.notes import prefixed
from sharpbounds.lp.base.numbers import Number, brief, listed
from sharpbounds.lp.language import coercion
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.samples import Sampled, law_of, samples_in
from sharpbounds.lp.language.targets import Target, as_target

from .bounds import Bounds
from .calculation import Calculation
from .tower import Tower

if TYPE_CHECKING:
    import pandas as pd


def tabulate(calculation: Calculation, given: Any, time_limit: Number | None) -> pd.DataFrame:
    """The `table` of a model."""
    (targets, names), facts = read_targets(given), calculation.stated[None].facts
    results = calculation.solve_all(targets, time_limit) if targets else []
    table = with_sample(bounds_table(results), targets, facts)
    if names is not None:
        table.columns = {**table.columns, "target": names}
    return table.to_result(picture=Tower(targets, results, facts, names).plot, in_full=True)


def read_targets(given: Any) -> tuple[list[Target], list[str] | None]:
    """The targets, and their names if a dictionary gave any."""
    targets = [coercion.target(item) if isinstance(item, str) else as_target(item) for item in _items(given)]
    return targets, list(given) if isinstance(given, Mapping) else None


def _items(given: Any) -> list[Any]:
    if isinstance(given, Target | str):
        return [given]
    if not isinstance(given, Iterable):
        raise InputError(f"table takes a list of targets, such as [stop_loss(30), VaR(0.99)], not {brief(given)}")
    return listed(given.values() if isinstance(given, Mapping) else given, "the targets", MAX_VALUES)


def bounds_table(results: Sequence[Bounds]) -> Table:
    columns: dict[str, Any] = {
        name: [getattr(bounds, name) for bounds in results] for name in ("target", "lower", "upper", "proved", "sharp")
    }
    return Table(columns, notes_of(results))


def notes_of(results: Sequence[Bounds]) -> list[str]:
    """A note that every result has is given once. Any other names its target."""
    shared = [note for bounds in results[:1] for note in bounds.notes if all(note in b.notes for b in results)]
    own = [prefixed(f"on {b.target}", note) for b in results for note in b.notes if note not in shared]
    return [*shared, *own]


def with_sample(table: Table, targets: Sequence[Target], facts: Sequence[Fact]) -> Table:
    """With the sample's own value of each target, if the facts come from one. Of several, the first is taken."""
    samples = samples_in(facts)
    if not samples:
        return table
    law, notes = law_of(samples[0]), list(table.notes)
    if isinstance(samples[0], Sampled) and samples[0].is_capped:
        notes.append("the sample's own values are of the claims as the policy limits capped them")
    if any(law_of(other).to_dict() != law.to_dict() for other in samples[1:]):
        notes.append("the facts come from several samples, and the column is of the first")
    return Table({**table.columns, "sample": [_value(law, target) for target in targets]}, notes)


def _value(law: Discrete, target: Target) -> float:
    try:
        return law.evaluate(target)
    except InputError:  # no claim meets the target's condition, or one lies where it has no value
        return math.nan

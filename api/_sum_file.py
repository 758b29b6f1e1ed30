"""The part of a problem file that names several risks and asks about their total. docs/sums.md describes it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from . import _typed
from ._tables.bands import read_bands
from .lp.base.errors import InputError, nearest
from .lp.base.numbers import brief, whole
from .models.sums.model import MAX_RISKS

PartlyKnown = Callable[[dict[str, Any]], tuple[Any, list[str]]]  # reads the keys of one risk, with notes
_SOURCES = ("law", "bands")  # each stands alone, but for `copies` and, with bands, `facts`
_KEYS = ("support", "facts", "moments", "raw_moments", "data", *_SOURCES, "copies")


def named_risks(entries: Iterable[tuple[str, Any, Any]]) -> dict[str, Any]:
    """From the name, the risk and the number of copies of each. Copies are numbered."""
    risks: dict[str, Any] = {}
    for name, risk, copies in entries:
        count = whole(1 if copies is None else copies, f"the copies of {name}", 1, MAX_RISKS)
        for own in [name] if count == 1 else [f"{name} {i + 1}" for i in range(count)]:
            if own in risks:
                raise InputError(f"two risks are named {own!r}; give each its own name")
            risks[own] = risk
    return risks


def read_risks(tables: dict[str, Any], folder: Path, read: PartlyKnown) -> tuple[dict[str, Any], list[str]]:
    if not 0 < len(tables) <= MAX_RISKS:
        raise InputError(f"[risks] must name from 1 to {MAX_RISKS:,} risks, each in a table such as [risks.fire]")
    entries, notes = [], []
    for name, table in tables.items():
        try:
            risk, own = _risk(table, folder, read)
        except InputError as error:
            raise InputError(f"in [risks.{name}]: {error}") from None
        entries.append((name, risk, table.get("copies")))
        notes += [f"{name}: {note}" for note in own]
    return named_risks(entries), notes


def _risk(table: Any, folder: Path, read: PartlyKnown) -> tuple[Any, list[str]]:
    if not isinstance(table, dict):
        raise InputError(f"expected a table with a support, a law, data or bands, but found {brief(table)}")
    for key in table:
        if key not in _KEYS:
            is_misplaced = key in ("targets", "independent", "title")
            hint = "move it above the first table" if is_misplaced else nearest(key, _KEYS)
            raise InputError(f"unknown key {brief(key)}; {hint}")
    keys = {key: value for key, value in table.items() if key != "copies"}
    source = next((key for key in _SOURCES if key in keys), None)
    if source is None:
        return read(keys)
    words, facts = keys.pop(source), keys.pop("facts", []) if source == "bands" else []
    if keys:
        raise InputError(f"{source} says what the risk is, so leave out {next(iter(keys))}")
    if not isinstance(facts, list) or not all(isinstance(item, str) for item in (words, *facts)):
        raise InputError(f"{source} must be text in quotes, and any facts a list of such texts")
    if source == "law":
        return _typed.law(words), []
    bands = read_bands(folder / words)
    return bands.given(*map(_typed.fact, facts)), list(bands.notes)

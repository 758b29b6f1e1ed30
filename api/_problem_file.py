"""Problem files in TOML: one risk or a sum of several, with facts and targets. docs/formats.md describes them."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from sharpbounds._tables.bands import read_bands
from sharpbounds._tables.claims import Claims, read_claims
from sharpbounds._tables.sheets import Options
from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.files import PathLike, decode, read_bytes
from sharpbounds.lp.base.numbers import brief, positive, text, whole
from sharpbounds.lp.language import coercion
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.moments import MOMENT_NAMES, moments, raw_moments
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.risk import Risk
from sharpbounds.lp.search.oracle import check_solver
from sharpbounds.models.sums.model import MAX_RISKS, Sum

from . import _typed
from ._from_claims import ASSUMED_SUPPORT, Use, as_law, facts_of, names_data, support_of

VERSION = 1
_TOP = {
    "version": int,
    "title": str,
    "support": str,
    "facts": list,
    "targets": list,
    "moments": dict,
    "raw_moments": list,
    "data": dict,
    "solver": str,
    "sensitivity": bool,
    "time_limit": int | Decimal,
}
_SUM: dict[str, Any] = {key: kind for key, kind in _TOP.items() if key not in ("support", "data", "solver")}
_SUM |= {"risks": dict, "independent": bool}
_MOMENTS = dict.fromkeys(MOMENT_NAMES, object)
_DATA = {
    "file": str,
    "column": object,
    "weights": object,
    "order": int,
    "confidence": object,
    "limit_column": object,
    "sheet": object,
    "rows": str,
    "decimal": str,
    "encoding": str,
    "skip_missing": bool,
    "sums": str,
}
_KINDS = {
    int: "a whole number",
    str: "text in quotes",
    list: "a list in brackets",
    dict: "a table",
    bool: "true or false",
    int | Decimal: "a number",
}
PartlyKnown = Callable[[dict[str, Any]], tuple[Any, list[str]]]  # reads the keys of one risk, with notes
_SOURCES = ("law", "bands")  # each stands alone, but for `copies` and, with bands, `facts`
_KEYS = ("support", "facts", "moments", "raw_moments", "data", *_SOURCES, "copies")


class ProblemFile(NamedTuple):
    risk: Risk | Sum
    targets: list[Target]
    solver: str
    sensitivity: bool
    title: str
    notes: list[str]
    time_limit: str | None  # as it would be typed


def read_problem(path: PathLike) -> ProblemFile:
    words, encoding = decode(read_bytes(path, 4), path)
    try:
        problem = _problem(
            tomllib.loads(words.replace("\r\n", "\n").replace("\r", "\n"), parse_float=Decimal),
            Path(path).parent,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if encoding == "cp1252":
        problem.notes.insert(
            0, f"{path} is not UTF-8, and was read as Windows-1252; if its text is garbled, save it as UTF-8"
        )
    return problem


def _problem(content: dict[str, Any], folder: Path) -> ProblemFile:
    if isinstance(content.get("version"), str):
        raise InputError(f"the version must be a number without quotes; write version = {VERSION}")
    if content.get("version", VERSION) != VERSION:
        raise InputError(f"it has version {brief(content['version'])}, and this release reads version {VERSION}")
    is_sum = "risks" in content
    _check(content, _SUM if is_sum else _TOP, ("version", "targets"), "")
    risk, notes = _sum(content, folder) if is_sum else _risk(content, folder)
    targets = [coercion.target(_text(words, "target")) for words in content["targets"]]
    if not targets:
        raise InputError('it has no target; list one, as in targets = ["stop_loss(30)"]')
    solver = check_solver(content.get("solver", "auto"))
    seconds = text(positive(content["time_limit"], "time_limit")) if "time_limit" in content else None
    return ProblemFile(
        risk, targets, solver, content.get("sensitivity", False), content.get("title", ""), notes, seconds
    )


def _sum(content: dict[str, Any], folder: Path) -> tuple[Sum, list[str]]:
    def read(keys: dict[str, Any]) -> tuple[Any, list[str]]:
        """A file of claims, with nothing to take from it, is the law itself."""
        data = _check(_check(keys, _TOP, (), "").get("data", {}), _DATA, (), " in [data]")
        if keys.keys() != {"data"} or "file" not in data or data.keys() & {"order", "confidence", "limit_column"}:
            return _risk(keys, folder)
        claims = _claims(dict(data), [], folder, is_law=True)[0]
        return as_law(claims), claims.notes

    risks, notes = read_risks(content["risks"], folder, read)
    facts = [*_moments(content), *(_typed.fact(_text(words, "fact")) for words in content.get("facts", []))]
    return Sum(risks, *facts, independent=content.get("independent", False)), notes


def _moments(content: dict[str, Any]) -> list[Fact]:
    facts = []
    if "moments" in content:
        facts.append(moments(**_check(content["moments"], _MOMENTS, ("mean",), " in [moments]")))
    if "raw_moments" in content:
        facts.append(raw_moments(content["raw_moments"]))
    return facts


def _risk(content: dict[str, Any], folder: Path) -> tuple[Risk, list[str]]:
    _check(content, _TOP, () if "data" in content else ("support",), "")
    facts, notes = _moments(content), list[str]()
    typed = [_text(words, "fact") for words in content.get("facts", [])]
    support = _typed.support(content["support"]) if "support" in content else None
    if "data" in content:
        claims, use = _claims(dict(_check(content["data"], _DATA, ("file",), " in [data]")), typed, folder)
        facts += facts_of(claims, use)
        typed, notes = [words for words in typed if not names_data(words)], claims.notes
        if support is None:
            support, notes = support_of(claims), [*notes, ASSUMED_SUPPORT]
    assert support is not None
    facts += map(_typed.fact, typed)
    return Risk(support, *facts), notes


def _claims(data: dict[str, Any], typed: list[str], folder: Path, is_law: bool = False) -> tuple[Claims, Use]:
    use = Use(data.pop("order", None), data.pop("confidence", None), typed)
    if use.is_idle and not is_law:
        raise InputError("the key 'order' or 'confidence' is missing in [data]; add confidence = 0.95 for a sample")
    file, column, weights, limits = (data.pop(key, None) for key in ("file", "column", "weights", "limit_column"))
    if not is_law:
        use.check(weights is not None, limits is not None)
    return read_claims(folder / file, column, Options(**data), weights=weights, limits=limits), use


def _check(table: dict[str, Any], kinds: dict[str, Any], needed: tuple[str, ...], where: str) -> dict[str, Any]:
    for key, value in table.items():
        if key not in kinds:
            hint = "move it above the first table" if key in _TOP else nearest(key, kinds)
            hint = "a file with [risks] does not take it here" if kinds is _SUM and key in _TOP else hint
            raise InputError(f"unknown key {brief(key)}{where}; {hint}")
        if not isinstance(value, kinds[key]):
            raise InputError(f"{key}{where} must be {_KINDS[kinds[key]]}, but is {brief(value)}")
    for key in needed:
        if key not in table:
            raise InputError(f"the key {key!r} is missing{where}" + f"; add version = {VERSION}" * (key == "version"))
    return table


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"each {what} must be text in quotes, but one is {brief(value)}")
    return value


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
            risk, own = _summand(table, folder, read)
        except InputError as error:
            raise InputError(f"in [risks.{name}]: {error}") from None
        entries.append((name, risk, table.get("copies")))
        notes += [f"{name}: {note}" for note in own]
    return named_risks(entries), notes


def _summand(table: Any, folder: Path, read: PartlyKnown) -> tuple[Any, list[str]]:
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

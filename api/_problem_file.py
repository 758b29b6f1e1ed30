"""Problem files: a support, facts and targets in TOML. docs/formats.md describes them."""

from __future__ import annotations

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from . import _typed
from ._from_claims import ASSUMED_SUPPORT, Use, as_law, facts_of, names_data, support_of
from ._sum_file import read_risks
from ._tables.claims import Claims, read_claims
from ._tables.sheets import Options
from .lp.base.errors import InputError, nearest
from .lp.base.files import PathLike, decode, read_bytes
from .lp.base.numbers import brief, positive, text
from .lp.language import shorthand
from .lp.language.facts import Fact
from .lp.language.moments import MOMENT_NAMES, moments, raw_moments
from .lp.language.targets import Target
from .lp.risk import Risk
from .lp.search.oracle import check_solver
from .models.sums.model import Sum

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
_SUM: dict[str, Any] = {
    key: _TOP[key] for key in ("version", "title", "facts", "targets", "moments", "raw_moments", "time_limit")
}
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
    targets = [shorthand.target(_text(words, "target")) for words in content["targets"]]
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

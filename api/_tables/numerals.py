"""Numbers as people write them: with thousands marks, a decimal comma, a currency sign or a footnote mark."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import brief

from .sheets import Cell

CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[\u00a3\u20ac\u00a5\u20b9\u20a9\u20bd\u00a4]|USD|EUR|GBP|CHF|DKK|SEK|NOK|JPY|CAD|AUD|[kK]r\.?)"
)
SPACES = " \u00a0\u202f\u2009'\u2019"
_NUMERAL = re.compile(
    rf"(?P<open>\()?\s*(?P<sign>[-+\u2212\u2013])?\s*(?:{CURRENCY})?\s*(?P<inner>[-\u2212(])?"
    rf"(?P<digits>[0-9][0-9.,{SPACES}]*?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]{{1,3}})?"
    rf"\s*(?:{CURRENCY})?(?P<close>[-)])?(?:\s*{CURRENCY})?(?:\s*(?:\[\w{{1,2}}\]|[*\u2020\u2021]+))?"
)
_GROUPED = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}{SPACES}])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "#n/a",
    "-",
    "--",
    "\u2013",
    "\u2014",
    ".",
    "..",
    "...",
    "?",
}


class Ambiguous(InputError):
    """Either decimal mark could be meant."""


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def _parts(cell: str) -> re.Match[str] | None:
    words = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
    return _NUMERAL.fullmatch(words) if len(words) < 80 else None


def read(cell: Cell, mark: str) -> Decimal | None:
    """The number, or None if the cell is not one under this decimal mark."""
    if not isinstance(cell, str):
        return Decimal(repr(cell))
    parts = _parts(cell)
    if parts is None or not _GROUPED[mark].fullmatch(parts["digits"]):
        return None
    signs = [sign for sign in (parts["open"], parts["sign"], parts["inner"]) if sign]
    bracketed = "(" in signs
    if len(signs) > 1 or bracketed != (parts["close"] == ")") or (signs and parts["close"] == "-"):
        return None
    digits = re.sub(f"[^0-9{mark}]", "", parts["digits"]).replace(",", ".")
    negative = signs not in ([], ["+"]) or parts["close"] == "-"
    return Decimal("-" * negative + digits + (parts["exponent"] or ""))


def is_numeral(cell: Cell) -> bool:
    return read(cell, ".") is not None or read(cell, ",") is not None


def decimal_mark(columns: Sequence[Sequence[tuple[int, Cell]]], delimiter: str | None, stated: str | None) -> str:
    """The mark that the cells prove, or that makes no difference. Each cell comes with its row number."""
    if stated:
        return stated
    proofs: dict[str, tuple[int, str]] = {}
    doubts: list[tuple[int, str]] = []
    padded = bare = False
    for column in columns:
        whole = trailing = False
        for row, cell in column:
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                whole = whole or is_numeral(cell)
                continue
            point, comma = read(cell, "."), read(cell, ",")
            if (point is None) != (comma is None):
                proofs.setdefault("." if comma is None else ",", (row, cell))
            elif point != comma:
                doubts.append((row, cell))
                trailing = trailing or bool(re.search(r"[.,][0-9]{2}0", cell))
        padded, bare = padded or (whole and trailing), bare or whole
    if len(proofs) == 2:
        (first, one), (second, other) = proofs["."], proofs[","]
        raise InputError(
            f"row {first} has {brief(one)} and row {second} has {brief(other)}, which use different decimal marks; "
            "mend one of them"
        )
    if proofs or not doubts:
        return next(iter(proofs), ".")
    marks = {"," if re.search("[0-9],[0-9]", cell) else "." for _, cell in doubts}
    if marks == {"."} and delimiter != ";":
        return "."
    if marks == {","} and ((delimiter == "," and bare) or any(re.search("[$\u00a3]", cell) for _, cell in doubts)):
        return "."
    # Beside 500, a 2,500 is no decimal: a fixed format would pad the first, and a free one would trim the second.
    if len(marks) == 1 and padded:
        return "." if marks == {","} else ","
    row, cell = doubts[0]
    raise Ambiguous(
        f"row {row} has {brief(cell)}, where the mark could part thousands or decimals; "
        "say which is the decimal mark with --decimal . or --decimal , (decimal= in Python)"
    )

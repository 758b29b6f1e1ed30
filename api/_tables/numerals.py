"""Numbers as people write them: with thousands marks, a decimal comma, a currency sign or a footnote mark."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief, exact

from .cells import Cell

CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[\u00a3\u20ac\u00a5\u20b9\u20a9\u20bd\u00a4]|USD|EUR|GBP|CHF|DKK|SEK|NOK|JPY|CAD|AUD|[kK]r\.?"
    r"|z\u0142|K\u010d|Ft|Fr\.|PLN|CZK|HUF|INR|CNY|BRL|ZAR|MXN|NZD|\u5186|\u5143)"
)
_LONGEST = 80  # characters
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
# What statistical offices print in place of a figure that they withhold: (B), [c], x, *, a colon, <5.
_WITHHELD = re.compile(r"\([A-Za-z]{1,2}\)|\[\w{1,3}\]|[A-Za-z:/\u2026]|\*+|(?:<=?|\u2264) ?[0-9]{1,3}")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_withheld(cell: Cell) -> bool:
    return is_missing(cell) or (isinstance(cell, str) and bool(_WITHHELD.fullmatch(cell)))


@lru_cache(maxsize=4096)  # a cell is read under each mark in turn
def parts_of(cell: str) -> re.Match[str] | None:
    words = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
    return _NUMERAL.fullmatch(words) if len(words) < _LONGEST else None


def read(cell: Cell, mark: str) -> Decimal | None:
    """The number, or None if the cell is not one under this decimal mark."""
    if not isinstance(cell, str):
        return Decimal(repr(cell))
    if cell.isascii() and cell.isdigit() and len(cell) < _LONGEST:
        return Decimal(cell)
    parts = parts_of(cell)
    if parts is None or not _GROUPED[mark].fullmatch(parts["digits"]):
        return None
    if parts["exponent"] and mark not in parts["digits"] and not parts["digits"].strip().isdigit():
        return None  # 1.000e-01 has no thousands
    signs = [sign for sign in (parts["open"], parts["sign"], parts["inner"]) if sign]
    bracketed = "(" in signs
    if len(signs) > 1 or bracketed != (parts["close"] == ")") or (signs and parts["close"] == "-"):
        return None
    digits = re.sub(f"[^0-9{mark}]", "", parts["digits"]).replace(",", ".")
    negative = signs not in ([], ["+"]) or parts["close"] == "-"
    return Decimal("-" * negative + digits + (parts["exponent"] or ""))


@lru_cache(maxsize=1 << 15)  # each is looked at for every role that its column may have
def figure(cell: Cell, mark: str) -> Q | None:
    """A count or a share: a percent sign is allowed, and left to the caller."""
    number = read(cell.removesuffix("%").rstrip() if isinstance(cell, str) else cell, mark)
    return None if number is None else exact(number)


def is_figure(cell: Cell) -> bool:
    return is_numeral(cell.removesuffix("%").rstrip() if isinstance(cell, str) else cell)


def is_numeral(cell: Cell) -> bool:
    return read(cell, ".") is not None or read(cell, ",") is not None


@dataclass
class Marks:
    """What the numbers of a file say of its decimal mark."""

    delimiter: str | None  # None for a workbook, or a file of one column
    proofs: dict[str, tuple[int, str]] = field(default_factory=dict)
    doubts: list[tuple[int, str]] = field(default_factory=list)
    bare: bool = False  # some number has no mark
    padded: bool = False
    uneven: bool = False  # in one column, some numbers have three digits after a mark and the rest have no mark

    def see(self, column: Iterable[tuple[int, Cell]]) -> None:
        """Each cell comes with its row number."""
        whole, long, doubts = False, False, []
        for row, cell in column:
            point, comma = read(cell, "."), read(cell, ",")
            if (point is None) != (comma is None):
                self.proofs.setdefault("." if comma is None else ",", (row, str(cell)))
            elif point != comma:
                doubts.append((row, str(cell)))
            elif point is not None and isinstance(cell, str):
                self.bare, whole, long = True, whole or point != 0, long or point.copy_abs() >= 1000
        zeros = [bool(re.search(r"[.,][0-9]{2}0", cell)) for _, cell in doubts]
        thousands = bool(doubts) and self.bare and all(re.search("[.,]000", cell) for _, cell in doubts)
        # Beside 500, a 2,500 is no decimal: a fixed format would pad the first, and a free one would trim the second.
        self.padded |= not long and ((whole and any(zeros)) or thousands)
        self.uneven |= whole and not long and bool(doubts)
        self.doubts += doubts

    def settled(self) -> str | None:
        """The mark that the cells prove, or that makes no difference."""
        if len(self.proofs) == 2:
            (first, one), (second, other) = self.proofs["."], self.proofs[","]
            raise InputError(
                f"row {first} has {brief(one)} and row {second} has {brief(other)}, which use different decimal "
                "marks; mend one of them"
            )
        if self.proofs or not self.doubts:
            return next(iter(self.proofs), ".")
        marks = self._doubted()
        dollars = any(re.search("(?<![A-Z])[$\u00a3]", cell) for _, cell in self.doubts)
        if marks == {","} and (dollars or (self.delimiter == "," and self.bare)):
            return "."
        return None if len(marks) > 1 or not self.padded else "." if marks == {","} else ","

    def usual(self, notes: list[str]) -> str:
        """The settled mark; or a dot in a file of commas, as programs write it, with a note; or else a question."""
        if mark := self.settled():
            return mark
        row, cell = self.doubts[0]
        idle = all(re.search(r"\.[0-9]{2}0", cell) for _, cell in self.doubts)  # a third place that is never used
        bare = all(re.fullmatch(r"-?[0-9]+\.[0-9]+", cell) for _, cell in self.doubts)
        if bare and self.delimiter == "," and not idle and not self.uneven:
            notes.append(f"took the dot in {brief(cell)} as a decimal mark; if it parts thousands, use --decimal ,")
            return "."
        raise InputError(
            f"row {row} has {brief(cell)}, where the mark could part thousands or decimals; "
            "say which is the decimal mark with --decimal . or --decimal , (decimal= in Python)"
        )

    def _doubted(self) -> set[str]:
        return {"," if re.search("[0-9],[0-9]", cell) else "." for _, cell in self.doubts}

"""The edges of a band from its label, such as "$5,000 under $10,000"."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import NamedTuple

from . import numerals
from .sheets import Cell

_UNITS = {"k": 3, "thousand": 3, "m": 6, "mn": 6, "mm": 6, "million": 6, "b": 9, "bn": 9, "billion": 9}
_AMOUNT = (
    rf"(-?(?:{numerals.CURRENCY})? ?-?[0-9](?:[0-9.,'\u2019]*[0-9])?(?: [0-9]{{3}})*(?:[.,][0-9]+)?"
    rf"(?: ?{numerals.CURRENCY})?)"
    rf"(?: ?({'|'.join(_UNITS)})\b)?"
)
_BELOW = r"(?:<=?|\u2264|under|below|less than|up to|at most|to)"
_ABOVE = r"(?:>=?|\u2265|over|above|more than|greater than|at least|from)"
_PATTERNS = {
    name: re.compile(pattern, re.IGNORECASE)
    for name, pattern in {
        "both": rf"(?:{_ABOVE} ?|between |[\[(\]] ?)?{_AMOUNT} ?"
        rf"(?:(?:-|to|and|but|\.\.|;|, )? ?{_BELOW}|-|to|and|through|\.\.|;|, ) ?{_AMOUNT} ?[\])\[]?",
        "upper": rf"{_BELOW} ?{_AMOUNT}|{_AMOUNT} (?:or|and) (?:less|under|below|fewer)",
        "lower": rf"{_ABOVE} ?{_AMOUNT}|[\[(]?{_AMOUNT} ?"
        rf"(?:\+|plus|-|(?:or|and|&) (?:more|over|above|up|greater|higher)|[,;] ?inf\))",
        "point": _AMOUNT,
    }.items()
}
_NONE = re.compile(r"(no|none|nil|zero)\b", re.IGNORECASE)


class Label(NamedTuple):
    """The text of each edge, with the power of ten that follows it. An edge that is not given is None."""

    lower: tuple[str, int] | None
    upper: tuple[str, int] | None

    def numerals(self) -> list[str]:
        return [edge[0] for edge in self if edge is not None]

    def edges(self, mark: str) -> list[Decimal | None] | None:
        values = [None if edge is None else numerals.read(edge[0], mark) for edge in self]
        if any(edge is not None and value is None for edge, value in zip(self, values)):
            return None
        return [None if edge is None or value is None else value.scaleb(edge[1]) for edge, value in zip(self, values)]


def read_label(cell: Cell) -> Label | None:
    words = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(str(cell).split()))
    words = re.sub(r" ?(\[\w\]|[*\u2020]+)$", "", words).removeprefix("'")
    if len(words) > 100:
        return None
    if interval := re.fullmatch(r"([\[(][^,]+),([^,]+[\])])", words):
        words = f"{interval[1]}, {interval[2].strip()}"
    for kind, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(words):
            pairs = zip(found.groups()[::2], found.groups()[1::2])
            edges = [(text.strip(), _UNITS[unit.lower()] if unit else 0) for text, unit in pairs if text]
            if kind == "both" and edges[1][1] and not edges[0][1] and not re.search(r"[0-9]{3}", edges[0][0]):
                edges[0] = edges[0][0], edges[1][1]  # as in 1-2 million
            return Label(None if kind == "upper" else edges[0], None if kind == "lower" else edges[-1])
    return Label(None, None) if _NONE.match(words) else None

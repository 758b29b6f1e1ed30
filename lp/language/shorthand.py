"""What people type that is not Python: percentages, layers as 10 xs 5, and supports as 0:100.

It is spelled out before the parser sees it. Certificates go straight to the parser, so they are read strictly.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_TEXT
from sharpbounds.lp.base.numbers import Q, brief

from .parser import parse, parse_number, parse_target
from .supports import Interval, Lattice, Points, Support
from .targets import Target

_SUPPORTS: dict[str, Callable[..., Any]] = {kind.__name__: kind for kind in (Lattice, Interval, Points)}
_DECIMAL = r"(?<![\w.])(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_PERCENT = re.compile(rf"({_DECIMAL}) ?%(?!\s*[\w.(])")  # with a number after it, it would be a remainder
_AMOUNT = rf"{_DECIMAL}(?:e[-+]?[0-9]+)?|\bt\b"
# It must stand alone, since 10 xs 5 + 5 and 1,500 xs 500 have two readings.
_LAYER = re.compile(
    rf"(^|[(<>=])\s*({_AMOUNT}|inf|unlimited)\s*xs\s+({_AMOUNT})\s*(?=$|[)<>=]|,(?![0-9]))", re.IGNORECASE
)
_XS = re.compile(r"\bxs\b", re.IGNORECASE)


def spelled_out(words: str) -> str:
    """The same text with 0.995 for 99.5%, and layer(5, 10) for 10 xs 5."""
    if len(words) > MAX_TEXT:  # for the parser to refuse
        return words
    plain = _PERCENT.sub(lambda found: format(Decimal(f"{found[1]}e-2"), "f"), words)
    if not _XS.search(plain):
        return plain
    plain = _LAYER.sub(lambda found: f"{found[1]}layer({found[3]}, {found[2]})".replace("unlimited", "inf"), plain)
    if _XS.search(plain):
        raise InputError(
            f"cannot read {brief(words)}; write a layer as LIMIT xs ATTACHMENT in plain numbers, such as "
            "500000 xs 250000, and put it in parentheses if it is part of a sum or a product"
        )
    return plain


def number(words: str, what: str = "a number") -> Q | float:
    return parse_number(spelled_out(words), what)


def target(words: str) -> Target:
    return parse_target(spelled_out(words))


def support(words: str, more: Mapping[str, Callable[..., Any]] | None = None) -> Support:
    """START:STOP[:STEP], LOW..HIGH, {A, B, ...}, or a call such as Lattice(0, 10)."""
    words, calls = words.strip(), {**_SUPPORTS, **(more or {})}
    if words.startswith("{") and words.endswith("}"):
        return Points(number(part, "each point") for part in words[1:-1].split(","))
    if words.count(":") in (1, 2):
        return Lattice(*(number(part, "each part of the support") for part in words.split(":")))
    if words.count("..") == 1:
        return Interval(*(number(part, "each end of the support") for part in words.split("..")))
    if words.startswith(tuple(calls)) and isinstance(value := parse(words, calls), Support):
        return value
    raise InputError(
        f"cannot read the support {brief(words)}; write 0:100 or 0:100:0.5 for a lattice, 0..10 or 0..inf "
        "for an interval, or {0, 1, 5} for points"
    )

"""What people type that is not Python, and a new user's first guesses at a call.

Percentages, layers as 10 xs 5 and supports as 0:100 are spelled out before the parser sees them. Certificates go
straight to the parser, so they are read strictly.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_TEXT
from sharpbounds.lp.base.numbers import Q, brief, is_number

from .facts import Fact
from .parser import parse, parse_number, parse_target
from .supports import Interval, Lattice, Points, Support
from .targets import Target, as_target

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


def as_support(value: Any) -> Support:
    if isinstance(value, Support):
        return value
    if isinstance(value, str):
        return support(value)
    if isinstance(value, tuple) and len(value) == 2 and all(map(is_number, value)):
        return Interval(*value)
    if isinstance(value, range) and value:
        return Lattice(min(value[0], value[-1]), max(value[0], value[-1]), abs(value.step))
    if isinstance(value, set | frozenset):
        return Points(value)
    raise InputError(f"a Risk starts with a support such as Lattice(0, 100), but {brief(value)} was given{_way(value)}")


def _way(value: Any) -> str:
    if isinstance(value, Fact):
        return ". Put the support first, as in Risk(Interval(0, inf), fact)"
    if hasattr(value, "cdf"):
        return ". To see whether a law obeys the facts, call risk.check(law)"
    if hasattr(value, "__len__"):
        return (
            ". For a sample, write Risk(Interval(0, inf), sampled(losses)), or moments_of(losses) to take its moments "
            "as exact; for the only possible values, Points(values); for a range, Interval(low, high)"
        )
    return ""


def one_target(given: Any, solver: Any = None, more: tuple[Any, ...] = ()) -> Target:
    """The target of a call to `bounds`, whose other arguments may hold more of them by mistake."""
    if isinstance(given, list | tuple | dict) or any(isinstance(other, Target) for other in (solver, *more)):
        raise InputError("bounds takes one target; for several, call table([first, second])")
    if more:
        raise InputError("bounds takes a target and a solver; name anything else, as in time_limit=10")
    return target(given) if isinstance(given, str) else as_target(given)

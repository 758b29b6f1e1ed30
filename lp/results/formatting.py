"""A bound under a format spec, rounded outward so that the printed range still holds."""

from __future__ import annotations

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, localcontext

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, outward

_DIGITS = re.compile(r"(\.[0-9]+)?([eEfFgGn%]?)$")
_WORKING_DIGITS = 800  # enough to hold any float exactly


def formatted(bound: float, exact: Q | None, spec: str, direction: int) -> str:
    """`exact` is what the bound was rounded from, so that a bound of exactly 1.4 does not become 1.41."""
    try:
        nearest = format(bound, spec)
    except ValueError:
        raise InputError(f"bounds take the format of a float, such as .2f, and not {spec!r}") from None
    found = _DIGITS.search(spec)
    if found is None or not found[0] or not math.isfinite(bound):
        return nearest
    digits = (found[1] or ".6") + (found[2] or "g").replace("n", "g")
    with localcontext(prec=_WORKING_DIGITS, rounding=ROUND_CEILING if direction > 0 else ROUND_FLOOR):
        value = Decimal(bound)
        if exact is not None and outward(exact, direction) == bound:
            value = Decimal(int(exact.p)) / int(exact.q)
        rounded = _read(format(value, digits))
        # A float is laid out as users expect, as in 1e+06, but cannot carry more than about 15 digits.
        fits = _read(format(float(rounded), digits)) == rounded
        return format(float(rounded) + 0.0, spec) if fits else format(value, spec.replace("_", ""))


def _read(words: str) -> Decimal:
    return Decimal(words[:-1]) / 100 if words.endswith("%") else Decimal(words)

"""Bounds as text, rounded outward so that the printed range still holds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, localcontext

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, outward, stated_figure, with_thousands
from sharpbounds.lp.language.polylines import Rise
from sharpbounds.solvers.algebra.host import decimal_context

LABEL_DIGITS = 5  # of a bound in a picture
_DIGITS = re.compile(r"(\.[0-9]+)?([eEfFgGn%]?)$")
_WORKING_DIGITS = 800  # enough to hold any float exactly
_FEW, _MOST = 4, 7  # significant digits of a figure, and of the ends of a narrow range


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
    with localcontext(decimal_context(_WORKING_DIGITS, ROUND_CEILING if direction > 0 else ROUND_FLOOR)):
        value = Decimal(bound)
        if exact is not None and outward(exact, direction) == bound:
            value = Decimal(int(exact.p)) / int(exact.q)
        rounded = _read(format(value, digits))
        # A float is laid out as users expect, as in 1e+06, but cannot carry more than about 15 digits.
        fits = _read(format(float(rounded), digits)) == rounded
        return format(float(rounded) + 0.0, spec) if fits else format(value, spec.replace("_", ""))


def _read(words: str) -> Decimal:
    return Decimal(words[:-1]) / 100 if words.endswith("%") else Decimal(words)


def figure(value: float, direction: int = 0, digits: int = _FEW, exact: Q | None = None) -> str:
    """A few digits, with thousands marks. It is rounded down for a direction of -1, and up for +1."""
    spec = f".{digits}g"
    return with_thousands(formatted(value, exact, spec, direction) if direction else format(value + 0.0, spec))


def figures(lower: float, upper: float, exact: Sequence[Q | None] = (None, None)) -> tuple[str, str]:
    """Both ends, with more digits where rounding would otherwise make up much of the range."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    digits = next((n for n in range(_FEW, _MOST) if not width < size * 10.0 ** (2 - n)), _MOST)
    return figure(lower, -1, digits, exact[0]), figure(upper, 1, digits, exact[1])


def layer_name(layer: Rise) -> str:
    return f"{'unlimited' if layer.width is None else stated_figure(layer.width)} xs {stated_figure(layer.start)}"

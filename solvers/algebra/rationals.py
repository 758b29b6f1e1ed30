"""Exact numbers, and the crossings between them, floats and balls."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import TypeVar

from flint import arb, fmpz
from flint import fmpq as Q

from .errors import InputError

__all__ = ["Q"]

T = TypeVar("T")

ZERO, HALF, ONE, TWO = Q(0), Q(1, 2), Q(1), Q(2)
MAX_EXPONENT = 300_000  # of two: exp(200,000) still fits
TOO_LARGE = "a function exceeds exp(200,000) on the support; narrow the support or its rate"
_NEGLIGIBLE_EXPONENT = -4_000
_SHORT_BELOW = 1e9  # so that a number of millionths has at most 15 digits


class Overflow(InputError):
    """A value is too large to be a column's entry."""


def sign(value: Q) -> int:
    return 0 if not value else 1 if value.p > 0 else -1  # rationals are slow to compare


def log2(value: Q) -> int:
    """The binary exponent of a non-zero number, to within one."""
    return int(value.p.bit_length() - value.q.bit_length())


def snap(value: Q, resolution: Q) -> Q:
    """The nearest multiple of a power of two close to `resolution`. Short numbers keep pivots cheap."""
    unit = TWO ** log2(resolution)
    return (value / unit + HALF).floor() * unit


def simplest(low: Q, high: Q) -> Q:
    """The fraction with the least denominator in [low, high]."""
    p0, q0, p1, q1 = 0, 1, 1, 0
    while (top := int(low.ceil())) > high:
        p0, q0, p1, q1 = p1, q1, p0 + (top - 1) * p1, q0 + (top - 1) * q1
        low, high = 1 / (high - top + 1), 1 / (low - top + 1)
    return Q(p0 + top * p1, q0 + top * q1)


def approximate(value: Q | arb, bits: int = 200) -> Q:
    """A rational stays as it is; a ball gives its midpoint, to `bits` significant bits."""
    if isinstance(value, Q):
        return value
    if not value.is_finite():
        raise InputError("a function is infinite or undefined on the support; narrow the support")
    mantissa, exponent = (int(part) for part in value.mid().man_exp())
    size = mantissa.bit_length() + exponent
    if size > MAX_EXPONENT:
        raise Overflow(TOO_LARGE)
    if size < _NEGLIGIBLE_EXPONENT:
        return ZERO
    spare = max(mantissa.bit_length() - bits, 0)
    return ((mantissa + (1 << spare >> 1)) >> spare) * TWO ** (exponent + spare)


def exact_range(ball: arb) -> tuple[Q, Q]:
    """The two ends of a finite ball of moderate size."""
    middle, radius = ball.mid().fmpq(), ball.rad().fmpq()
    return middle - radius, middle + radius


def edge(ball: arb, direction: int) -> Q:
    """A rational at or beyond the upper (+1) or lower (-1) end of a ball."""
    if ball.is_zero():
        return ZERO
    end = approximate(ball.upper() if direction > 0 else ball.lower())
    return end + direction * max(abs(end) * TWO**-190, TWO**_NEGLIGIBLE_EXPONENT)


def to_float(value: Q | fmpz) -> float:
    """The nearest float, which is infinite past the largest."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def to_floats(values: Sequence[Q | fmpz]) -> list[float]:
    try:
        return list(map(float, values))
    except OverflowError:
        return list(map(to_float, values))


def in_order(value: Q) -> tuple[float, Q]:
    """A key for sorting. The float comes first, since it compares much faster."""
    return to_float(value), value


def decimal_of(value: float) -> Q:
    """The shortest decimal that reads back as this finite float."""
    # Two decimals of 15 digits never read as one float, so a short one that does is the answer, with no need for text.
    if -_SHORT_BELOW < value < _SHORT_BELOW and (millionths := round(value * 1e6)) / 1e6 == value:
        return Q(millionths, 1_000_000)
    digits, _, exponent = repr(value).partition("e")
    whole, _, fraction = digits.partition(".")
    shift = int(exponent or 0) - len(fraction)
    mantissa = int(whole + fraction)
    return Q(mantissa * 10**shift) if shift >= 0 else Q(mantissa, 10**-shift)


def outward(value: Q, direction: int) -> float:
    """A float at or beyond `value`, whether it is read in binary or as its shortest decimal."""
    result = to_float(value)
    if result == -direction * math.inf:
        return -direction * sys.float_info.max
    while math.isfinite(result) and (
        direction * (Q(*result.as_integer_ratio()) - value) < 0 or direction * (decimal_of(result) - value) < 0
    ):
        result = math.nextafter(result, direction * math.inf)
    return result + 0.0


def distinct(ordered: Sequence[T]) -> list[T]:
    """Without repeats. A set would hash each rational, which is slow."""
    return [x for i, x in enumerate(ordered) if i == 0 or x != ordered[i - 1]]

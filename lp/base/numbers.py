"""Users' numbers in, exact rationals inside, and text out."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.rationals import Q, approximate, decimal_of, distinct, outward, simplest, to_float
from sharpbounds.solvers.algebra.spans import MAX_LISTED

from .errors import InputError
from .limits import MAX_DIGITS, MAX_SAMPLE

__all__ = ["Floats", "Number", "Q", "approximate", "distinct", "outward", "precision", "to_float"]

Number = int | float | Fraction | Decimal | np.integer[Any] | np.floating[Any] | Q
Floats = NDArray[Any]  # of float64, which NumPy's stubs lose track of in arithmetic
_PROBABILITY_ROUNDING = Q(1, 2**52)  # of a division and a subtraction from 1
_SHORT_DENOMINATOR = 2**32  # a decimal this short is never that close to another plain fraction
_PLAIN_DENOMINATOR = 10**6  # one float in 10,000 lies that close to such a fraction by chance
_STATED_DIGITS, _ABOUT_DIGITS = 12, 7  # significant, of a number that the user gave, and of one with more than that
_SPELLED_OUT = range(-7, 15)  # powers of ten that need no exponent
MAX_BITS = math.ceil(MAX_DIGITS * math.log2(10))


def is_number(value: object) -> bool:
    return isinstance(value, int | float | Q | Decimal | numbers.Real) and not isinstance(value, bool | np.timedelta64)


def exact(value: Any, what: str = "a number") -> Q:
    """A finite number as a rational. A float means its shortest decimal."""
    if isinstance(value, float) and math.isfinite(value):
        return decimal_of(float(value))
    if isinstance(value, Q):
        result = value
    elif not is_number(value):
        raise InputError(f"{what} must be a number, but {brief(value)} was given")
    elif isinstance(value, int | np.integer):
        result = Q(int(value))
    elif isinstance(value, numbers.Rational):
        result = Q(int(value.numerator), int(value.denominator))
    elif not (value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)):
        raise InputError(f"{what} must be a finite number, but {value} was given")
    elif isinstance(value, Decimal):
        if abs(value.adjusted()) > MAX_DIGITS:
            raise _too_long(what)
        result = Q(*value.as_integer_ratio())
    else:  # the shortest decimal of a float32 is not that of the float64 it widens to
        return decimal_of(float(str(value)))
    if result.height_bits() > MAX_BITS:
        raise _too_long(what)
    return result


def _is_infinite(value: Any) -> bool:
    """With no arithmetic on a Decimal, which would obey the host's decimal context."""
    return value.is_infinite() if isinstance(value, Decimal) else bool(np.isinf(value))


def exact_or_infinite(value: Any, direction: int, what: str) -> Q | None:
    """None for an end that is infinite in the given direction."""
    if isinstance(value, float | np.floating | Decimal) and _is_infinite(value):
        if (value > 0) != (direction > 0):
            raise InputError(f"{what} cannot be {value}; put the lower end first")
        return None
    return exact(value, what)


def from_arrow(column: Any, keeps_type: bool = False) -> Any:
    """An Arrow or polars column as a NumPy array, as `with_nulls` fills it. Anything else is returned as it is.

    The nulls are found by the column's own mask, since Arrow converts those of a dictionary column to its last value.
    """
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):  # pandas holds it
        column = getattr(column, "array", column).__arrow_array__()
    if not hasattr(type(column), "null_count") or hasattr(type(column), "columns"):
        return column
    if hasattr(column, "drop_nulls"):  # polars
        present = column.drop_nulls().to_numpy()
    else:
        column = column.cast(column.type.value_type) if hasattr(column.type, "index_type") else column
        present = column.drop_null().to_numpy(zero_copy_only=False)
    return present if len(present) == len(column) else with_nulls(present, np.asarray(column.is_null()), keeps_type)


def with_nulls(present: Any, nulls: Any, keeps_type: bool) -> Any:
    """Objects, with None for each null, since floats would merge long integers.

    With `keeps_type`, floats and dates stay as they are, and get their own null.
    """
    has_own_null = present.dtype.kind in "fmM"
    values = np.full(len(nulls), None, present.dtype if keeps_type and has_own_null else object)
    # They go in one by one where NumPy would widen a float32, or spread a list over several cells.
    is_one_by_one = present.ndim > 1 or (has_own_null and not keeps_type)
    values[~nulls] = np.fromiter(present, object) if is_one_by_one else present
    return values


def listed(values: Any, what: str, most: int = MAX_LISTED) -> list[Any]:
    values = from_arrow(values)
    if isinstance(values, str | bytes | dict) or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list of numbers, but {brief(values)} was given")
    if getattr(values, "ndim", 1) != 1:
        raise InputError(f"{what} must be one-dimensional, but it is a table")
    is_vast = isinstance(values, range) and values[most:]  # seen without filling the memory
    if is_vast or len(items := list(islice(values, most + 1))) > most:
        raise InputError(f"{what} may number at most {most:,}; use fewer")
    return items


def as_column(values: Any, what: str) -> Any:
    """An array or a list, which can be read more than once."""
    values = from_arrow(values)
    return values if hasattr(values, "dtype") else listed(values, what, MAX_SAMPLE)


def unmasked(*columns: Any) -> list[Any]:
    """Columns of one length, less the rows that are masked in any of them. A column may be None."""
    columns = tuple(map(from_arrow, columns))
    # Asked by attribute, since importing numpy.ma would slow every start.
    masks = [np.ma.getmaskarray(column) for column in columns if hasattr(column, "compressed")]
    if not masks or len({np.shape(column) for column in columns if column is not None}) > 1 or masks[0].ndim != 1:
        return list(columns)
    kept = ~np.any(masks, axis=0)
    return [None if column is None else np.asarray(column)[kept] for column in columns]


def floats(values: Any, what: str) -> Floats:
    """A one-dimensional array of finite floats."""
    values = from_arrow(values)
    if hasattr(values, "compressed") and np.ma.is_masked(values):
        raise InputError(f"some of {what} are masked; fill them in, or leave them out with .compressed()")
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"{what} must be numbers, not dates or durations; convert them to one unit first")
    try:
        items = as_column(values, what)
        is_ours = type(items) is list and set(map(type, items)) == {Q}  # which NumPy is slow to make sense of
        array = np.array(list(map(float, items)) if is_ours else items, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a list of numbers, but {brief(values)} was given") from None
    if array.ndim != 1:
        raise InputError(f"{what} must be one-dimensional, but its shape is {array.shape}")
    if not np.isfinite(array).all():
        position = int(np.argmin(np.isfinite(array)))
        if next(islice(items, position, None)) is None:
            raise InputError(f"item {position + 1} of {what} is missing; fill in the nulls, or drop them")
        raise InputError(f"{what} must be finite, but item {position + 1} is {array[position]}")
    return array


def widened(array: Floats) -> Floats:
    """Floats in double precision. A shorter float means its own shortest decimal, as in `exact`."""
    if array.dtype.itemsize >= np.dtype(float).itemsize:
        return array.astype(float, copy=False)
    values, places = np.unique(array, return_inverse=True)
    return values.astype(str).astype(float)[places]


def float_limits(limits: Iterable[Q | None]) -> tuple[float, float]:
    """A lower and an upper limit as floats, with an infinite one for None."""
    low, high = limits
    return -math.inf if low is None else to_float(low), math.inf if high is None else to_float(high)


def positive(value: Any, what: str) -> Q:
    result = exact(value, what)
    if result <= 0:
        raise InputError(f"{what} must be above 0, but {short(result)} was given")
    return result


def meant_probability(value: Any, what: str) -> Q:
    """A probability or a level. A float such as 1/75 or 1 - 0.99 means the plain fraction that it was rounded from.

    A quantile jumps where a level ties with a probability, so here a rounding error can change the answer entirely.
    """
    result = exact(value, what)
    if not isinstance(value, float) or result.q < _SHORT_DENOMINATOR or not 0 < result < 1:
        return result
    plain = simplest(result - _PROBABILITY_ROUNDING, result + _PROBABILITY_ROUNDING)
    return plain if 1 < plain.q <= _PLAIN_DENOMINATOR else result


def probability(value: Any, what: str) -> Q:
    result = meant_probability(value, what)
    if not 0 < result < 1:
        raise InputError(f"{what} must lie strictly between 0 and 1, such as 0.99; {short(result)} was given")
    return result


def whole(value: Any, what: str, least: int, most: int) -> int:
    result = exact(value, what)
    if result.q != 1 or not least <= result <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:,}; {short(result)} was given")
    return int(result.p)


def as_decimal(value: Q) -> Decimal | None:
    """The number as a decimal, if it ends."""
    denominator = int(value.q)
    places = denominator.bit_length()
    if pow(10, places, denominator):
        return None
    digits = str(value.p * 10**places // denominator)
    kept = digits.rstrip("0") or "0"
    return Decimal(f"{kept}e{len(digits) - len(kept) - places}") if value else Decimal(0)


def text(value: Q | None, direction: int = 1) -> str:
    """Text that reads back as exactly this number. None is infinite in the given direction."""
    if value is None:
        return "inf" if direction > 0 else "-inf"
    decimal = as_decimal(value)
    if decimal is None or len(decimal.as_tuple().digits) > 40:
        return str(value)
    return format(decimal, "f" if -7 < decimal.adjusted() < 21 else "e")


def short(value: Q | float | None, direction: int = 1) -> str:
    """Ten significant digits, for messages and tables."""
    if value is None:
        return text(None, direction)
    return f"{(to_float(value) if isinstance(value, Q) else value) + 0.0:.10g}"


def with_thousands(digits: str) -> str:
    """A formatted float for a sentence, with thousands marks."""
    if not (number := Decimal(digits)).is_finite():
        return "" if number.is_nan() else "-∞" if number.is_signed() else "∞"
    return format(number, ",f" if number.adjusted() in _SPELLED_OUT else "e")


def stated_figure(value: Q) -> str:
    """A number that was stated keeps its digits, and is called "about" if it has very many."""
    decimal, near = as_decimal(value), to_float(value) + 0.0
    if decimal is not None and len(decimal.as_tuple().digits) <= _STATED_DIGITS:
        return with_thousands(f"{near:.{_STATED_DIGITS}g}")
    return "about " + with_thousands(f"{near:.{_ABOUT_DIGITS}g}")


def percent(share: Q) -> str:
    return f"{stated_figure(100 * share)}%"


def limits_words(limits: tuple[Q | None, Q | None], write: Callable[[Q], str] = stated_figure) -> str:
    low, high = limits
    if low is not None and high is not None:
        return write(low) if low == high else f"from {write(low)} to {write(high)}"
    return f"at least {write(low)}" if low is not None else "any number" if high is None else f"at most {write(high)}"


def brief(value: object) -> str:
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def _too_long(what: str) -> InputError:
    return InputError(f"{what} has more than {MAX_DIGITS:,} digits; round it")

"""Reads each number of a proof once, exactly. The checker sees only what was read here, and never the JSON itself.

docs/formats.md describes the keys. One that is not listed here is dropped, so nothing can rest on it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, brief
from sharpbounds.solvers.algebra.rationals import decimal_of

Fields = dict[str, Any]  # an object of the file, once it has been read
_Read = Callable[[Any, str], Any]  # from a value and its place in the file, such as proofs[0].upper.bound

# An exponent has at most four digits, so that a short text cannot ask for an enormous number.
_NUMBER = re.compile(r"(-?[0-9]+)(?:/(0*[1-9][0-9]*)|(?:\.([0-9]+))?(?:e([-+]?[0-9]{1,4}))?)")
_CLOSED = ("both", "left", "right", "neither")  # the edges that a band holds


def read_proofs(content: dict[str, Any]) -> list[Fields]:
    """The proofs, with rationals for their numbers. Raises InputError, and names the place, if a value is misshapen."""
    proofs: list[Fields] = _list_of(_PROOF)(content.get("proofs"), "proofs")
    return proofs


class _Object(dict[str, Any]):
    """Which keys a proof needs depends on its kind, so a missing one is an error only once it is asked for."""

    def __init__(self, fields: Fields, place: str) -> None:
        super().__init__(fields)
        self.place = place

    def __missing__(self, key: str) -> Any:
        raise InputError(f"the certificate is malformed: {self.place} has no {key!r}")


def _misshapen(value: Any, place: str, expected: str) -> InputError:
    return InputError(f"the certificate is malformed: {place} must be {expected}, but is {brief(value)}")


def _typed(kind: type, expected: str) -> _Read:
    def read(value: Any, place: str) -> Any:
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise _misshapen(value, place, expected)
        return value

    return read


_text, _whole, _flag = _typed(str, "text"), _typed(int, "an integer"), _typed(bool, "true or false")
_list, _dict = _typed(list, "a list"), _typed(dict, "an object")


def _number(value: Any, place: str) -> Q:
    """It may have any number of digits, since multipliers can be longer than the numbers that users state."""
    if not isinstance(value, str) or not (found := _NUMBER.fullmatch(value)):
        raise _misshapen(value, place, 'a number written as text, such as "0.1" or "1/3"')
    whole, denominator, decimals, exponent = found.groups("")
    return Q(f"{whole}{decimals}/{denominator or 1}") * Q(10) ** (int(exponent or 0) - len(decimals))


def _end(value: Any, place: str) -> Q | float:
    """An end of the claimed range, which JSON holds as a number. Only an infinite end stays a float."""
    if value in ("inf", "-inf", math.inf, -math.inf):
        return float(value)
    if isinstance(value, float) and math.isfinite(value):
        return decimal_of(float(value))
    return Q(_typed(int, 'a number, "inf" or "-inf"')(value, place))


def _argument(value: Any, place: str) -> Any:
    """What the constructor of a support takes."""
    if isinstance(value, list):
        return _list_of(_argument)(value, place)
    if value is None or value in _CLOSED:
        return value
    return float(value) if value in ("inf", "-inf") else _number(value, place)


def _optional(read: _Read) -> _Read:
    return lambda value, place: None if value is None else read(value, place)


def _list_of(read: _Read, length: int | None = None) -> _Read:
    def read_all(value: Any, place: str) -> list[Any]:
        if length is not None and len(_list(value, place)) != length:
            raise _misshapen(value, place, f"a list of {length}")
        return [read(item, f"{place}[{i}]") for i, item in enumerate(_list(value, place))]

    return read_all


def _object(rest: _Read | None = None, **known: _Read) -> _Read:
    def read_all(value: Any, place: str) -> Fields:
        readers = {key: read for key in _dict(value, place) if (read := known.get(key, rest))}
        return _Object({key: read(value[key], f"{place}.{key}") for key, read in readers.items()}, place)

    return read_all


_NUMBERS = _list_of(_number)
_CASE = _object(
    mean=_optional(_list_of(_number, 2)),
    mode=_list_of(_number, 3),
    shifted=_flag,
    knots=_NUMBERS,
    confinements=_list_of(_NUMBERS),
    empty=_NUMBERS,
    chanceless=_NUMBERS,
    bound=_number,
    hints=_NUMBERS,
    multipliers=_list_of(_NUMBERS),
)
_STATEMENT = {
    "support": _object(_argument, kind=_text),
    "facts": _list_of(_text),
    "target": _text,
    "widening": _number,
    "tables": _object(_NUMBERS),
}
_ARGUMENT = {
    "bound": _end,
    "cases": _list_of(_CASE),
    "law": _optional(_list_of(_object(family=_whole, at=_number, mass=_number, atoms=_list_of(_whole)))),
    "mode": _number,
}
# The other keys are those of a proof about a sum.
_RISK = _object(name=_text, problem=_object(**_STATEMENT), points=_NUMBERS, masses=_NUMBERS)
_STEP = _object(
    way=_whole,
    width=_optional(_number),
    slope=_whole,
    shifts=_NUMBERS,
    ceilings=_NUMBERS,
    proofs=_list_of(_optional(_object(**_ARGUMENT))),
)
_SIDE = _object(
    **_ARGUMENT,
    exact=_number,
    hints=_NUMBERS,
    multipliers=_list_of(_NUMBERS),
    others=_NUMBERS,
    steps=_list_of(_STEP),
    total=_object(cases=_list_of(_CASE)),
    shares=_NUMBERS,
)
_PROOF = _object(problem=_object(**_STATEMENT, risks=_list_of(_RISK)), lower=_SIDE, upper=_SIDE)

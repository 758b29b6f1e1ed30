"""A new user's first guess at a call: it is taken where it is clear, and otherwise answered with the right one."""

from __future__ import annotations

from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import brief, is_number
from sharpbounds.lp.language import shorthand
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.supports import Interval, Lattice, Points, Support
from sharpbounds.lp.language.targets import Target, as_target


def as_support(value: Any) -> Support:
    if isinstance(value, Support):
        return value
    if isinstance(value, str):
        return shorthand.support(value)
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


def one_target(target: Any, solver: Any, more: tuple[Any, ...]) -> Target:
    """The target of a call to `bounds`, whose other arguments may hold more of them by mistake."""
    if isinstance(target, list | tuple | dict) or any(isinstance(other, Target) for other in (solver, *more)):
        raise InputError("bounds takes one target; for several, call table([first, second])")
    if more:
        raise InputError("bounds takes a target and a solver; name anything else, as in time_limit=10")
    return shorthand.target(target) if isinstance(target, str) else as_target(target)

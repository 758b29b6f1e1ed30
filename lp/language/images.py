"""The law of a function of X, as far as it takes to find a quantile."""

from __future__ import annotations

from bisect import bisect_left
from itertools import accumulate
from typing import Protocol, runtime_checkable

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, exact
from sharpbounds.solvers.algebra.rationals import snap
from sharpbounds.solvers.algebra.spans import Listed, Span

from .functions import Function
from .laws import EXACT_UP_TO, Discrete, atoms_of, gathered
from .piecewise import pieces
from .quantities import Distribution, mean_of, quantile_of

_RESOLUTION = Q(1, 2**48)  # relative: a little above the error in the quantile of a law that is held in floats
_MAX_HALVINGS = 200  # reached only by a quantile of zero that is no atom
_MAX_STEPS_OUT = 100  # each is 16 times the last


@runtime_checkable
class _MaybeAtomic(Protocol):
    @property
    def atomic(self) -> bool: ...

    def atoms(self) -> tuple[list[Q], list[Q]]: ...


def is_x(f: Function) -> bool:
    return f.op == "X"


def atoms_in(law: Distribution) -> tuple[list[Q], list[Q]] | None:
    """The points in order and their masses, if the law has finitely many."""
    if isinstance(law, Discrete):
        return atoms_of(law)
    if isinstance(law, _MaybeAtomic) and law.atomic:
        return law.atoms()
    return None


def quantile_under(law: Distribution, level: Q, f: Function) -> Q:
    """The least y with P(f(X) <= y) >= level."""
    if is_x(f):
        return quantile_of(law, level)
    if isinstance(law, Discrete):
        return quantile_of(_image(law, f), level)
    if (atoms := atoms_in(law)) is None:
        return _searched(law, level, f)
    values, masses = gathered(list(zip(values_at(f, atoms[0]), atoms[1])))
    return values[min(bisect_left(list(accumulate(masses)), level), len(values) - 1)] if values else Q(0)


def values_at(f: Function, points: list[Q]) -> list[Q]:
    """For distinct points in order."""
    parts = pieces(f, Span(points[0], points[-1], Listed(points))) if points else []
    return [form.near(x) for span, form in parts for x in span.points()]


def _image(law: Discrete, f: Function) -> Discrete:
    held = law.masses > 0
    if len(law.points) > EXACT_UP_TO:
        return Discrete(f(law.points[held]), law.masses[held])
    (points, masses), floats = atoms_of(law), law.masses[held].tolist()
    # Masses that came as floats stay floats, so that they keep their allowance for rounding.
    in_floats = len(floats) == len(masses) and len({exact(p) / mass for p, mass in zip(floats, masses)}) == 1
    return Discrete(values_at(f, points), floats if in_floats else masses)


def _searched(law: Distribution, level: Q, f: Function) -> Q:
    def reaches(y: Q) -> bool:
        return mean_of(law, f <= y) >= level

    guesses = [values_at(f, [quantile_of(law, p)])[0] for p in (level, 1 - level)]  # right if f rises, or falls
    size = max(map(abs, guesses)) or Q(1)
    for y in guesses:
        room = (abs(y) or size * _RESOLUTION) * _RESOLUTION
        if reaches(y + room) and not reaches(y - room):
            return y
    brackets = (snap(size, size / 4) * 16**k for k in range(_MAX_STEPS_OUT))
    high = next((y for y in brackets if reaches(y) and not reaches(-y)), None)
    if high is None:
        raise InputError(f"the quantile of {f!r} is too large to find; rescale the function")
    low = -high
    for _ in range(_MAX_HALVINGS):
        if high - low <= abs(high) * _RESOLUTION:
            break
        middle = (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    # The mean of what is left is exact if that is one atom.
    inside = (f > low) & (f <= high)
    mass = mean_of(law, inside)
    return min(max(mean_of(law, f * inside) / mass, low), high) if mass > 0 else high

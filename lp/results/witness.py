"""The check that each distribution passes before a result shows it, whichever model found it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, float_limits, to_float
from sharpbounds.lp.language.facts import Convex, Fact, constraints_of, window_of
from sharpbounds.lp.language.functions import Function, X, opaques
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.quantities import Constraint, mean_of
from sharpbounds.lp.language.supports import Support, own_constraints

# Relative errors that a witness may have. Those of one from a linear program come from floats, and from dropping masses
# of next to nothing. A conic solver meets its constraints only to about 1e-7.
_ROUNDING, _CONIC_ERROR = 1e-8, 1e-5


class BandAtom(NamedTuple):
    band: int | None
    at: Q
    mass: Q


class Margin(NamedTuple):
    """The distribution of one variable of a model, and what was stated of that variable."""

    law: Law
    support: Support
    facts: Sequence[Fact]
    by_band: Sequence[BandAtom] = ()  # the same distribution; with it, a long table is checked far sooner


def is_witness(margins: Iterable[Margin], value: float, lower: float, upper: float, size: float = 0.0) -> bool:
    """Whether each margin obeys its facts, and the target's value under them lies within the bounds.

    The value may miss by a rounding error, relative to the bounds or to `size`. Shapes are not checked here: a witness
    is a mixture of components that have the shape.
    """
    margins = list(margins)
    is_conic = any(isinstance(fact, Convex) for margin in margins for fact in margin.facts)
    tolerance = _CONIC_ERROR if is_conic else _ROUNDING
    slack = tolerance * max(abs(x) for x in (lower, upper, size) if math.isfinite(x))
    return lower - slack <= value <= upper + slack and all(_fits(margin, tolerance) for margin in margins)


def _fits(margin: Margin, tolerance: float) -> bool:
    law, support, facts, by_band = margin
    if isinstance(law, Discrete):
        held = law.points[law.masses > 0]
        low, high = float_limits((support.span.low, support.span.high))
        if held[0] < low - tolerance * abs(low) or held[-1] > high + tolerance * abs(high):
            return False
    window = window_of(facts)
    if window is not None:  # such facts are linear only once the mean is fixed
        mean = min(max(mean_of(law, X), window[0]), window[1])
        window = mean, mean
    own = [] if by_band and _fills_bands(by_band, support, tolerance) else own_constraints(support, flat=True)
    return all(_obeys(law, constraint, tolerance) for constraint in [*own, *constraints_of(facts, window)])


def _fills_bands(atoms: Sequence[BandAtom], support: Support, tolerance: float) -> bool:
    """Whether each band has its share and its mean."""
    held: dict[int | None, list[BandAtom]] = defaultdict(list)
    for atom in atoms:
        held[atom.band].append(atom)
    for constraint in own_constraints(support):
        poly, band, low, high = constraint.function.poly, constraint.band, constraint.low, constraint.high
        if poly is None or band is None or not all(band.span.holds(atom.at) for atom in held[band.family]):
            return False
        mean = sum((atom.mass * poly(atom.at) for atom in held[band.family]), Q(0))
        misses = [way * (mean - limit) for way, limit in ((-1, low), (1, high)) if limit is not None]
        if any(miss > 0 and to_float(miss) > tolerance * abs(to_float(mean)) for miss in misses):
            return False
    return True


def _obeys(law: Law, constraint: Constraint, tolerance: float) -> bool:
    low, high = float_limits((constraint.low, constraint.high))

    def is_within(mean: float, size: float) -> bool:
        slack = tolerance * max(size, to_float(constraint.size or Q(0)))
        return low - slack <= mean <= high + slack

    f = constraint.function
    # Floats are quick and nearly always enough, but they can put an atom on the wrong side of a threshold.
    if isinstance(law, Discrete) and is_within(*_in_floats(law, f)):
        return True
    try:
        mean = to_float(mean_of(law, f))
        return is_within(mean, abs(mean)) or is_within(mean, _typical_size(law, f))
    except InputError:  # the function has no value at one of the points
        return False


def _typical_size(law: Law, f: Function) -> float:
    """That of the terms of E f, or where they all but vanish, that of f at amounts like the distribution's own."""
    amount = to_float(mean_of(law, abs(X)))
    nearby = [] if opaques(f) else abs(f([amount / 2, 2 * amount])).tolist()
    return max([to_float(mean_of(law, abs(f))), *filter(math.isfinite, nearby)])


def _in_floats(law: Discrete, f: Function) -> tuple[float, float]:
    """The mean of f and that of its absolute value, or NaN if they overflow."""
    with np.errstate(all="ignore"):
        terms = f(law.points) * law.masses
        size = float(abs(terms).sum())
    return (float(terms.sum()), size) if math.isfinite(size) else (math.nan, math.nan)

"""Gets double precision out of SciPy, which computes in the type of a distribution's parameters.

Its new-style distributions have no public way to list their parameters or their parts, so this file uses private
attributes, and changes them only on a copy. A distribution that lacks them is left as it is.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.solvers.algebra.errors import quietly

_CDF_FORMULAS = ("_cdf_formula", "_ccdf_formula", "_logcdf_formula", "_logccdf_formula")
_LEAST_MASS = 1e-280  # that a truncation keeps: below it, the probabilities of its tail underflow


def in_doubles(law: Any) -> Any:
    """The same distribution with float64 parameters. The one that was given is not changed."""
    if hasattr(law, "dist") and hasattr(law, "kwds"):  # a frozen distribution
        law = copy.copy(law)
        law.dist, law.args = in_doubles(law.dist), tuple(map(_double, law.args))
        law.kwds = {name: _double(value) for name, value in law.kwds.items()}
    elif is_kind(law, "rv_histogram") and any(_double(column) is not column for column in law._histogram):
        with quietly(RuntimeWarning):  # SciPy warned of unequal bins when the histogram was first made
            law = type(law)(**law._updated_ctor_param() | {"histogram": tuple(map(_double, law._histogram))})
    elif is_kind(law, "Mixture"):
        weights = _double(law.weights)  # SciPy takes weights whose total misses 1 by up to 1e-5
        law = type(law)([in_doubles(part) for part in law.components], weights=weights / weights.sum())
    elif hasattr(law, "_original_parameters"):
        given, law = law, object.__new__(type(law))  # a plain copy of a Normal would be a standard normal
        vars(law).update(vars(given))
        if hasattr(law, "_dist"):
            law._dist = in_doubles(law._dist)
        law._update_parameters(**{name: _double(value) for name, value in law._original_parameters.items()})
        if is_kind(law, "TruncatedDistribution"):
            _subtract_cdfs(law)
    return law


def _subtract_cdfs(truncated: Any) -> None:
    """SciPy integrates the density of a truncated distribution, slowly and to six digits. So we use its parent."""
    parent, (low, high) = truncated._dist, truncated.support()
    if np.ndim(low) == 0 and (mass := _between(parent, low, high)) > _LEAST_MASS:
        truncated._cdf_dispatch = partial(_share, parent, mass, low)
        truncated._ccdf_dispatch = partial(_share, parent, mass, high)


def _share(parent: Any, mass: float, end: float, x: Any, **_: Any) -> Any:
    """The part of the mass that lies between x and one end."""
    return abs(_between(parent, end, x)) / mass


def _between(law: Any, end: float, x: Any) -> Any:
    """P(X <= x) - P(X <= end), from the tail that holds the end, so that little cancels."""
    below = law.cdf(end)
    return law.cdf(x) - below if below < 0.5 else law.ccdf(end) - law.ccdf(x)


def _double(value: Any) -> Any:
    """Integers are widened too: SciPy's functions of small ones are in single precision, and their sums overflow."""
    array = np.asarray(value)
    return array.astype(float)[()] if array.dtype.kind in "biuf" and array.dtype != float else value


def is_kind(law: Any, *names: str) -> bool:
    """Whether it is of one of these classes of SciPy's. They are matched by name, to spare an import of SciPy."""
    return any(kind.__name__ in names and kind.__module__.startswith("scipy.") for kind in type(law).__mro__)


def parts_of(law: Any) -> Iterator[Any]:
    """A distribution, and all those that SciPy mixed or transformed to make it."""
    yield law
    inner = [law._dist] if is_kind(law, "TransformedDistribution") else []
    for part in law.components if is_kind(law, "Mixture") else inner:
        yield from parts_of(part)


def truncations(law: Any) -> list[tuple[Any, float]]:
    """For each truncation among the parts, its parent and the mass that it keeps."""
    return [(part._dist, math.exp(part.logmass)) for part in parts_of(law) if is_kind(part, "TruncatedDistribution")]


def integrates_density(part: Any) -> bool:
    """Whether one part of a new-style distribution finds its cdf or its scaling by quadrature."""
    if is_kind(part, "TruncatedDistribution") and "_cdf_dispatch" not in vars(part):
        return True
    if is_kind(part, "TruncatedDistribution", "FoldedDistribution", "OrderStatisticDistribution"):
        part = part._dist
    elif is_kind(part, "TransformedDistribution") or not is_kind(part, "ContinuousDistribution"):
        return False
    return not any(map(part._overrides, _CDF_FORMULAS))

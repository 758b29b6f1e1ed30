"""SciPy's laws on whole numbers, listed as far as they matter, and able to go further on request."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, exact, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.solvers.algebra.spans import MAX_LISTED

from .families import parameters, tail_of

_NEGLIGIBLE = 1e-30  # a mass at which the list may end
_SIZES = 2 ** np.arange(6, 21)  # of the list
_LONG_LIST = 4_096  # the least that is listed of a tail that never becomes negligible


class Counted(Discrete):
    """A law on low, low + 1, ..., whose last listed point also holds the tail.

    That suits a probability, unless the tail `is_long`. A mean, which weighs the tail, must come from `excess`.
    """

    def __init__(self, law: Any, low: float, high: float, what: str) -> None:
        if math.isinf(low):
            raise too_long(what)
        self._law, self._first, self._largest_shape, shift = law, low, 0.0, 0.0
        if hasattr(law, "dist"):  # SciPy loses the points of a shifted law to rounding, so the shift is kept apart
            shapes, shift, _ = parameters(law)
            self._law = law.dist(*shapes) if shift else law
            self._first = float(self._law.support()[0])
            self._largest_shape = max((float(np.max(shape)) for shape in shapes), default=0.0)
        self.origin = exact(self._first) + exact(float(shift))
        self.low, self.high, self.tail = to_float(self.origin), high, tail_of(law)
        self.last = high if math.isinf(high) else round(high - low)  # in steps from the lower end
        masses, self.is_long = self._listed(what)
        # The relative error of the masses, on average.
        self.error = float(masses @ self.rounding(np.arange(len(masses))))
        self.error += 0.0 if self.is_long else 2 * abs(masses.sum() - 1)
        super().__init__(*self._closed(masses))

    def _listed(self, what: str) -> tuple[Floats, bool]:
        """The first masses, and whether the rest matters."""
        ends = np.unique(np.minimum(_SIZES, self.last))
        for end in ends[(self._masses(ends) <= _NEGLIGIBLE) | (ends == self.last)]:
            masses = self._masses(np.arange(end + 1))
            if abs(masses.sum() - 1) <= 1e-12 + self.rounding(end):
                return masses, False
        if self.last < MAX_LISTED:
            masses = self._masses(np.arange(self.last + 1))
            if not abs(masses.sum() - 1) < 1e-6:
                raise InputError(f"the masses of {what} add up to {masses.sum():.10g}, not 1; check its parameters")
            return masses, False
        for end in ends[ends >= _LONG_LIST] if math.isinf(self.last) else ():
            masses = self._masses(np.arange(end + 1))
            if masses[-1] < masses.max() / 2 and masses.sum() < 1 + self.rounding(end):
                return masses, True
        raise too_long(what)

    def _masses(self, steps: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._law.pmf(self._first + steps), dtype=float)

    def log_masses(self, steps: Floats) -> Floats:
        """At so many steps from the lower end."""
        with np.errstate(all="ignore"):
            return np.asarray(self._law.logpmf(self._first + steps), dtype=float)

    def rounding(self, steps: Any) -> Any:
        """The relative error of those masses, which SciPy finds as differences of logarithms of factorials."""
        size = steps + abs(self._first) + self._largest_shape + 2
        return 2.0**-50 * size * np.log(size)

    def _closed(self, masses: Floats) -> tuple[Floats, Floats]:
        """Points for the first masses, the last of which takes on the tail."""
        steps = np.arange(len(masses), dtype=float)
        if self.is_long:
            masses[-1] += max(1 - masses.sum(), 0.0)
        elif len(masses) <= self.last:  # far below the rounding of 1, so it is added up
            masses[-1] += self._masses(steps + len(masses)).sum()
        p, q = int(self.origin.p), int(self.origin.q)
        nearest = abs(p) + q * len(masses) < 2**53
        return (p + q * steps) / q if nearest else self.low + steps, masses / masses.sum()

    def up_to(self, top: float) -> Discrete:
        """A law with the same masses up to `top`, and the rest above it."""
        end = min(top - self.low + 2, self.last)
        if end < len(self.points):
            return self
        if end > MAX_LISTED + 2:
            if self.is_long:
                raise too_long("the law")
            end = len(self.points)
        return Discrete(*self._closed(self._masses(np.arange(int(end) + 1))))


def too_long(what: str) -> InputError:
    return InputError(f"{what} has too long a tail to list its points; cap it and pass a Discrete")

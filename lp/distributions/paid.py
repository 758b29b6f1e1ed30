"""The distribution of a payment that is a piecewise linear function of a known claim."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.language.laws import Discrete

from .counted import Counted
from .families import Tail
from .sources import Atom, Continuous

# Of the search for a quantile, which so ends within a millionth of the gap between two marks.
_SECTIONS, _ROUNDS = 32, 4
_APPROACH = 2.0 ** -np.arange(0.5, 60, 0.5)  # shares of an incline's length


class Unlisted(NamedTuple):
    """The claims from step `first` of a distribution on whole numbers. A claim x pays intercept + slope * x."""

    claims: Counted
    first: int
    intercept: Q
    slope: Q
    is_exact: bool  # otherwise the line is only an upper bound on the payment


class Paid(Discrete):
    """Payments that stay exact however many they are: as floats, six payments of 5/6 add up to more than 5.

    `amounts` and `weights` are in no order. `error` is that of the masses, as for a `Counted`. If some claims are
    `unlisted`, the last amount stands for them all.
    """

    def __init__(self, amounts: list[Q], weights: Floats, error: float, unlisted: Unlisted | None = None) -> None:
        self.amounts, self.weights, self.error, self.unlisted = amounts, weights / weights.sum(), error, unlisted
        self.nearest = np.array([to_float(amount) for amount in amounts])
        super().__init__(self.nearest, self.weights)

    def up_to(self, top: Q) -> Paid:
        """The same payments, listed at least up to `top` if the unlisted ones have a probability that matters."""
        if self.unlisted is None or not self.unlisted.claims.is_long or self.amounts[-1] > top:
            return self
        claims, first, intercept, slope, _ = self.unlisted
        masses = claims.up_to(to_float((top - intercept) / slope)).masses[first:]
        amounts = [self.amounts[-1] + slope * k for k in range(len(masses))]
        unlisted = self.unlisted._replace(first=first + len(masses) - 1)
        return Paid(self.amounts[:-1] + amounts, np.append(self.weights[:-1], masses), self.error, unlisted)


class Incline:
    """The continuous claims from `start` to `end`, which may be infinite. A claim x pays intercept + slope * x."""

    def __init__(self, claims: Continuous, start: Q, end: Q | None, intercept: Q, slope: Q) -> None:
        self.claims, self.exact_slope, self.slope = claims, slope, to_float(slope)
        self.start, self.end = to_float(start), math.inf if end is None else to_float(end)
        self._at_start = to_float(intercept + slope * start)
        at_end = math.inf if end is None else to_float(intercept + slope * end)
        self.low, self.high = sorted((self._at_start, at_end))
        tails = float(claims.sf(self.start)), 0.0 if end is None else float(claims.sf(self.end))
        self._mass, self._tail_at_high = abs(tails[0] - tails[1]), tails[slope > 0]

    def _claim(self, paid: Floats) -> Floats:
        return np.clip(self.start + (paid - self._at_start) / self.slope, self.start, self.end)

    def sf(self, x: Floats) -> Floats:
        """The probability that a claim is one of these and pays more than x."""
        values, inside = np.where(x <= self.low, self._mass, 0.0), (self.low < x) & (x < self.high)
        if inside.any():
            values[inside] = abs(self.claims.sf(self._claim(x[inside])) - self._tail_at_high)
        return values

    def logpdf(self, x: Floats) -> Floats:
        values, inside = np.full(x.shape, -np.inf), (self.low <= x) & (x <= self.high)
        if inside.any():
            values[inside] = self.claims.logpdf(self._claim(x[inside])) - math.log(abs(self.slope))
        return values

    def marks(self) -> Floats:
        claims = self.claims.marks()
        if claims[-1] < self.end < math.inf:  # one cell from the last mark to the end would step over the tail
            claims = np.append(claims, self.start + (self.end - self.start) * _APPROACH)
        claims = claims[(self.start < claims) & (claims < self.end)]
        return np.clip(self._at_start + self.slope * (claims - self.start), self.low, self.high)


class PaidContinuous(Continuous):
    """The payment on a continuous claim, as a mixture: each flat piece gives an atom, and each other one an incline.

    The inclines are in the order of their claims. `error` is that of the payment's cdf.
    """

    def __init__(self, atoms: Sequence[Atom], inclines: Sequence[Incline], error: float) -> None:
        self.atoms, self._inclines, self.error = tuple(atoms), inclines, error
        ends = [to_float(atom.amount) for atom in atoms] + [
            x for incline in inclines for x in (incline.low, incline.high)
        ]
        self.low, self.high = min(ends), max(ends)
        self.corners = tuple(sorted(set(ends) - {math.inf}))
        self.has_density, self.tail = bool(inclines), None
        if math.isinf(self.high) and (tail := inclines[-1].claims.tail) is not None:
            slope = inclines[-1].exact_slope
            self.tail = Tail(tail.rate / slope if isinstance(tail.rate, Q) else tail.rate / to_float(slope), tail.index)

    def smooth_sf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        return sum((incline.sf(x) for incline in self._inclines), np.zeros(x.shape))[()]

    def smooth_mass(self, left: Floats, right: Floats) -> Floats:
        return np.asarray(np.maximum(self.smooth_sf(left) - self.smooth_sf(right), 0.0))

    def sf(self, x: Any) -> Any:
        atoms = sum(atom.mass * (np.asarray(x) < to_float(atom.amount)) for atom in self.atoms)
        return np.minimum(self.smooth_sf(x) + atoms, 1.0)

    def cdf(self, x: Any) -> Any:
        return 1 - self.sf(x)

    def logpdf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        values = np.full(x.shape, -np.inf)
        with np.errstate(invalid="ignore"):  # SciPy may give NaN far in a tail
            for incline in self._inclines:
                values = np.logaddexp(values, incline.logpdf(x))
        return values[()]

    def pdf(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def ppf(self, level: Any) -> Any:
        return self.isf(1 - np.asarray(level))

    def isf(self, tail: Any) -> Any:
        """Close enough to choose a lattice by. Where inclines overlap there is no formula, so it is searched for."""
        tails = np.asarray(tail, dtype=float)[..., None]
        points = np.broadcast_to(self.marks(), (*tails.shape[:-1], len(self.marks())))
        for _ in range(_ROUNDS + 1):
            first = np.minimum((self.sf(points) > tails).sum(axis=-1, keepdims=True), points.shape[-1] - 1)
            low, high = (np.take_along_axis(points, k, -1)[..., 0] for k in (np.maximum(first - 1, 0), first))
            points = np.linspace(low, high, _SECTIONS + 1, axis=-1)
        return high[()]

    @cached_property
    def _marks(self) -> Floats:
        return np.unique(np.concatenate([self.corners, *(incline.marks() for incline in self._inclines)]))

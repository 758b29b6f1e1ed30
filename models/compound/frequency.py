"""Claim counts, by their probability generating functions."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.outside.sources import as_claims, is_discrete

MAX_COUNT = 2_000  # of a tabulated count: each value costs a pass over the transform


class Frequency(ABC):
    mean: float
    variance: float

    @abstractmethod
    def transform(self, z: Any) -> tuple[Any, Floats]:
        """E z**N on the unit disc, and a bound on the size of its derivative there."""

    @abstractmethod
    def log_growth(self, y: float) -> float:
        """log E (1 + y)**N for y >= 0. It may be infinite."""

    def padded(self, kept: float) -> Frequency:
        """The count that leaves this one when each claim is kept with this probability (Gerber's Remark)."""
        raise InputError("this claim count cannot be padded with zero claims; use disperse, or a Poisson count")


@dataclass
class Panjer(Frequency):
    """Poisson, negative binomial or binomial: E z**N = (1 - spread (z - 1))**(-mean / spread)."""

    mean: float
    spread: float  # variance / mean - 1

    def __post_init__(self) -> None:
        self.variance = self.mean * (1 + self.spread)

    def transform(self, z: Any) -> tuple[Any, Floats]:
        if not self.spread:
            # Below exp(-70) a term is far under the rounding of the first, and costs more than the FFT.
            matters = np.flatnonzero(z.real >= z[0].real - 70 / (self.mean or 1))
            values, slopes = np.zeros_like(z), np.zeros(len(z))
            values[matters] = np.exp(self.mean * (z[matters] - 1))
            slopes[matters] = self.mean * np.abs(values[matters])
            return values, slopes
        from scipy.special import log1p

        size = self.mean / self.spread
        with np.errstate(all="ignore"):
            logs = log1p(-self.spread * (z - 1))
            logs.real = np.maximum(logs.real, -700)
            return np.exp(-size * logs), self.mean * np.exp(-(size + 1) * logs.real)

    def log_growth(self, y: float) -> float:
        if not self.spread or math.isinf(y):
            return self.mean * y
        return -self.mean / self.spread * math.log1p(-self.spread * y) if self.spread * y < 1 else math.inf

    def padded(self, kept: float) -> Frequency:
        return Panjer(self.mean / kept, self.spread / kept) if self.spread >= -kept else super().padded(kept)


class Tabulated(Frequency):
    def __init__(self, masses: Floats) -> None:
        self.masses = masses
        counts = np.arange(len(masses))
        self.mean = float(counts @ masses)
        self.variance = float((counts - self.mean) ** 2 @ masses)

    def transform(self, z: Any) -> tuple[Any, Floats]:
        return np.polyval(self.masses[::-1], z), np.polyval(np.polyder(self.masses[::-1]), np.abs(z)) + 1e-3

    def log_growth(self, y: float) -> float:
        counts = np.flatnonzero(self.masses)
        if math.isinf(y) or counts[-1] * math.log1p(y) > 500:
            return (
                y if math.isinf(y) else float(np.logaddexp.reduce(np.log(self.masses[counts]) + counts * math.log1p(y)))
            )
        return math.log1p(np.expm1(counts * math.log1p(y)) @ self.masses[counts])


def as_frequency(law: Any) -> Frequency:
    family = getattr(getattr(law, "dist", None), "name", None)
    if family in ("poisson", "nbinom", "binom") and law.support()[0] == 0:
        given = dict(zip(law.dist.shapes.split(", "), law.args)) | law.kwds
        p = float(given.get("p", 1))
        return Panjer(float(law.mean()), {"poisson": 0.0, "nbinom": (1 - p) / (p or 1), "binom": -p}[family])
    if type(law).__name__ == "Binomial" and is_discrete(law) and law.support()[0] == 0:
        return Panjer(float(law.n * law.p), -float(law.p))
    known = as_claims(law, "the frequency")
    if isinstance(known, Discrete):
        held = known.masses > 0
        if not (known.points[held] % 1).any() and known.points[held][-1] <= MAX_COUNT:
            return Tabulated(np.bincount(known.points[held].astype(int), known.masses[held] / known.masses.sum()))
    raise InputError(
        f"the frequency must be SciPy's poisson, nbinom or binom, or a Discrete on whole numbers up to {MAX_COUNT:,}"
    )

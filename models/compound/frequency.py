"""Claim counts by their probability generating functions, and the FFT that compounds a severity with one."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, exact, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import Excess, excess
from sharpbounds.lp.distributions.families import family_of, parameters
from sharpbounds.lp.distributions.scipy_internals import in_doubles
from sharpbounds.lp.distributions.sources import as_claims, ends_of, is_discrete
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.solvers.algebra.clock import require_time

MAX_COUNT = 2_000  # of a tabulated count: each value costs a pass over the transform
_MAX_CUT = 1e-6  # the most probability that a count may have beyond that
_ROUNDING = 2.0**-50  # relative, of a few operations
_SUM_ROUNDING = 1e-11  # relative, of a sum over the counts
_NEGLIGIBLE = 1e-15  # the probability of the counts that a list leaves out
_FEW_TERMS = 64  # of a generating function are enough within half the unit disc
_CHUNK = 2**14  # values of a generating function, between looks at the clock
EPSILON = 2.0**-53


class Counts(NamedTuple):
    masses: Floats  # from a count of 0
    error: float  # at least the probability that they misplace or leave out
    beyond: float  # at least the part of the mean count that they leave out


class Frequency(ABC):
    mean: float
    variance: float
    error = 0.0  # the most by which `transform` misstates the probability of any set of counts

    @abstractmethod
    def transform(self, z: Any) -> tuple[Any, Floats]:
        """E z**N on the unit disc, and a bound on the size of its derivative there."""

    @abstractmethod
    def cumulant(self, c: float, way: int) -> tuple[float, str]:
        """log E exp(c N) for c >= 0, rounded down or up, and what that assumes. It may be infinite."""

    @abstractmethod
    def others(self) -> Frequency:
        """The number of other claims that come with a claim picked at random, or a count that is surely larger."""

    @abstractmethod
    def listed(self, most: int) -> Counts | None:
        """The probabilities of the counts that matter. None if there are more than so many."""

    def expected(self) -> Excess:
        """The mean of the count as it was given, with any tail that `transform` leaves out."""
        return excess(Discrete([self.mean]), 0.0)

    def variance_of_sum(self, mean: tuple[float, float], square: tuple[float, float]) -> tuple[float, float]:
        """Its range, from those of the first two moments of a claim: E N E Y**2 + (Var N - E N) (E Y)**2."""
        if not self.mean or not mean[1]:
            return 0.0, 0.0
        if self.error > _SUM_ROUNDING:  # the tail that was cut may hold much of the variance
            return 0.0, math.inf
        extra, ends = self.variance - self.mean, []
        for way, second in zip((-1, 1), square):
            first = mean[way * extra > 0] if extra else 0.0
            ends.append(
                second if math.isinf(second) else self.mean * second * (1 + way * _SUM_ROUNDING) + extra * first * first
            )
        return max(ends[0], 0.0), max(ends[1], 0.0)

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
        """log E (1 + y)**N."""
        if not self.spread or math.isinf(y):
            return self.mean * y
        return -self.mean / self.spread * math.log1p(-self.spread * y) if self.spread * y < 1 else math.inf

    def cumulant(self, c: float, way: int) -> tuple[float, str]:
        if not self.mean:
            return 0.0, ""
        with np.errstate(over="ignore"):
            y = float(np.expm1(c)) * (1 + way * _ROUNDING)
        if self.spread < 0 and math.isinf(y):
            return -self.mean / self.spread * (c + math.log(-self.spread)), ""
        if way < 0 and not self.spread and math.isfinite(c):  # an overflow does not show that it is infinite
            return min(float(self.mean) * min(y, sys.float_info.max), sys.float_info.max), ""
        return self.log_growth(y), ""

    def listed(self, most: int) -> Counts | None:
        """Panjer's recursion for the count itself. Past the mean, its ratios bound the tail by a geometric one."""
        if not self.mean:
            return Counts(np.ones(1), 0.0, 0.0)
        if self.mean > most:
            return None
        if self.spread == -1:  # a binomial count whose claims are certain
            return Counts(np.append(np.zeros(round(self.mean)), 1.0), 0.0, 0.0)
        counts = np.arange(most + 1)
        ratios = np.maximum(self.mean + self.spread * counts, 0.0) / (1 + self.spread) / (counts + 1)
        with np.errstate(divide="ignore"):
            logs = self.log_growth(-1.0) + np.cumsum(np.log(np.append(1.0, ratios[:-1])), dtype=np.longdouble)
            masses = np.exp(logs.astype(float))
            fall = np.maximum(ratios, self.spread / (1 + self.spread))
            tails = np.where(fall < 1, masses * fall / np.maximum(1 - fall, 1e-300), np.inf)
        if not (tails <= _NEGLIGIBLE).any():
            return None
        last = int((tails <= _NEGLIGIBLE).argmax())
        return Counts(masses[: last + 1], float(tails[last]), float(tails[last] * (last + 1 / (1 - fall[last]))))

    def others(self) -> Panjer:
        return Panjer(max(self.mean + self.spread, 0.0), self.spread)

    def padded(self, kept: float) -> Frequency:
        return Panjer(self.mean / kept, self.spread / kept) if self.spread >= -kept else super().padded(kept)


@dataclass
class Shifted(Frequency):
    """So many claims for certain, and a random number more."""

    base: Panjer
    shift: int

    def __post_init__(self) -> None:
        self.mean, self.variance = self.base.mean + self.shift, self.base.variance

    def transform(self, z: Any) -> tuple[Any, Floats]:
        values, slopes = self.base.transform(z)
        certain = z ** (self.shift - 1)
        return values * certain * z, (slopes + self.shift * np.abs(values)) * np.abs(certain)

    def cumulant(self, c: float, way: int) -> tuple[float, str]:
        return self.base.cumulant(c, way)[0] + self.shift * c, ""

    def listed(self, most: int) -> Counts | None:
        if self.shift > most or (counts := self.base.listed(most - self.shift)) is None:
            return None
        masses, error, beyond = counts
        return Counts(np.append(np.zeros(self.shift), masses), error, beyond + self.shift * error)

    def others(self) -> Frequency:
        return Shifted(self.base.others(), self.shift)


class Tabulated(Frequency):
    """Any law on whole numbers. Counts above the limit are transformed as if they were at it."""

    def __init__(self, law: Discrete) -> None:
        self._law = law
        held = law.masses > 0
        masses = np.bincount(np.minimum(law.points[held], MAX_COUNT).astype(int), law.masses[held])
        self.masses: Floats = masses / masses.sum()
        counts = np.arange(len(self.masses))
        self.mean = float(counts @ self.masses)
        self.variance = float((counts - self.mean) ** 2 @ self.masses)
        self.error = float(law.masses[law.points > MAX_COUNT].sum()) + (law.error if isinstance(law, Counted) else 0.0)

    def transform(self, z: Any) -> tuple[Any, Floats]:
        sizes = np.abs(z)
        values, slopes = np.empty_like(z), np.empty(len(z))
        for chosen, terms in ((sizes <= 0.5, self.masses[:_FEW_TERMS]), (sizes > 0.5, self.masses)):
            for part in np.split(np.flatnonzero(chosen), range(_CHUNK, int(chosen.sum()), _CHUNK)):
                require_time()
                values[part] = np.polyval(terms[::-1], z[part])
                slopes[part] = np.polyval(np.polyder(terms[::-1]), sizes[part])
        return values, slopes + 1e-3

    def cumulant(self, c: float, way: int) -> tuple[float, str]:
        if c in (0, math.inf):
            return c if self.mean else 0.0, ""
        growth = excess(self._law, 0.0, c)
        return cumulant_from(growth.log_low if way < 0 else growth.log_high, c), growth.note

    def listed(self, most: int) -> Counts | None:
        last = int((np.cumsum(self.masses[::-1]) > _NEGLIGIBLE).sum())
        beyond = self.expected().ends[1] - float(np.arange(last) @ self.masses[:last])
        return None if last > most + 1 else Counts(self.masses[:last], self.error + _NEGLIGIBLE, max(beyond, 0.0))

    def others(self) -> Frequency:
        counts = np.arange(1, len(self.masses))
        return Tabulated(Discrete(counts - 1, counts * self.masses[1:] / self.mean)) if self.mean else self

    def expected(self) -> Excess:
        return excess(self._law, 0.0)


def cumulant_from(log_excess: float, a: float) -> float:
    """log E exp(a X), from log E (exp(a X) - 1) / a."""
    return float(np.logaddexp(0.0, math.log(a) + log_excess))


def as_frequency(law: Any) -> Frequency:
    if (count := _in_closed_form(in_doubles(law))) is not None:
        return count
    known = as_claims(law, "the frequency", long_tail=True)
    if isinstance(known, Discrete) and not (known.points[known.masses > 0] % 1).any():
        beyond = known.masses[known.points > MAX_COUNT].sum()
        if beyond <= (_MAX_CUT if isinstance(known, Counted) else 0.0):
            return Tabulated(known)
    raise InputError(
        "the frequency must be SciPy's poisson, nbinom, geom or binom, or another law on whole numbers up to "
        f"{MAX_COUNT:,}"
    )


def _in_closed_form(law: Any) -> Frequency | None:
    family = family_of(law)
    if type(law).__name__ == "Binomial" and is_discrete(law) and law.support()[0] == 0:
        return Panjer(float(law.n * law.p), -float(law.p))
    if family not in ("poisson", "nbinom", "geom", "binom"):
        return None
    shift, _ = ends_of(law)
    given = parameters(law)[0]
    if shift < 0 or shift % 1:
        return None
    shapes = [exact(float(shape), "a parameter of the frequency") for shape in given]
    if family == "poisson":
        base = Panjer(to_float(shapes[0]), 0.0)
    else:
        size, p = (1 if family == "geom" else shapes[0]), shapes[-1]
        spread = -p if family == "binom" else (1 - p) / p
        base = Panjer(to_float(size * abs(spread)), to_float(spread))
    return Shifted(base, int(shift)) if shift else base


@dataclass
class Aggregate:
    """P(S <= k) at each point k is within `error(k)` of `cdf[k]`."""

    cdf: Floats
    wrapped: float  # the mass that can wrap round
    steady: float  # the rest of the error that does not grow along the lattice
    noise: float  # the norm of the error in the tilted masses
    tilt: float

    def error(self, k: int) -> float:
        """By Cauchy-Schwarz against the weights that undo the tilt. It rises with k."""
        weights = math.sqrt(math.expm1(2 * self.tilt * (k + 1)) / math.expm1(2 * self.tilt))
        return self.wrapped + self.steady + self.noise * weights + 4 * EPSILON * math.sqrt(len(self.cdf))

    def mean_error(self, k: int) -> float:
        """At least the average of the errors up to k."""
        return sum(self.error(k * part // 16) for part in range(1, 17)) / 16 + self.error(k) / (k + 1)


def aggregate(frequency: Frequency, masses: Floats, careful: bool, input_error: float) -> Aggregate:
    """The masses are those of the severity on the first points; claims beyond them cannot matter there.

    Tilting by exp(-tilt k) shrinks what wraps round from beyond the transform, but magnifies rounding. A
    `careful` transform is longer, which eases both. `input_error` is that of the severity's cdf.
    """
    from scipy import fft

    require_time()
    n = len(masses)
    size = fft.next_fast_len(max(int(n * (6 if careful else 1.9)), 4096), real=True)
    # Each output of an FFT is a tree of log2(size) butterflies, each adding a few roundings.
    rounding = (6 * math.log2(size) + 100) * EPSILON
    tilt = -math.log(min(rounding * (frequency.mean + 1), 1e-6)) / (size + n)
    steps = np.arange(n, dtype=float)
    damping = np.exp(steps * -tilt)
    tilted = masses * damping
    spectrum, slope = frequency.transform(fft.rfft(tilted, size))
    require_time()
    norms = [math.sqrt(2 * np.einsum("i,i", v, v) / size) for v in (slope, spectrum.view(float))]
    sums = fft.irfft(spectrum, size, overwrite_x=True)[:n]
    sums /= damping

    # Cantelli's inequality bounds the mass that can wrap round.
    weighted = masses * steps
    first, second = float(weighted.sum()), float(np.einsum("i,i", weighted, steps))
    variance = frequency.mean * second + frequency.variance * first**2
    room = size - frequency.mean * first
    wrapped = math.exp(-tilt * size) * (variance / (variance + room**2) if room > 0 else 1.0)
    steady = frequency.error + frequency.mean * max(input_error, 8 * EPSILON)
    return Aggregate(_running_sum(sums), wrapped, steady, 2 * rounding * sum(norms), tilt)


def _running_sum(values: Floats) -> Floats:
    """In two levels, so that rounding grows with the square root of the length."""
    width = math.isqrt(len(values)) + 1
    table = np.zeros(width * width)
    table[: len(values)] = values
    rows = np.cumsum(table.reshape(width, width), axis=1)
    rows[1:] += np.cumsum(rows[:-1, -1:], axis=0)
    return rows.ravel()[: len(values)]

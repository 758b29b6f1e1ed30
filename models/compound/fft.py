"""The cdf of a compound sum on a lattice by the FFT, with bounds on its wrap-around and rounding error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.solvers.algebra.clock import require_time

from .frequency import Frequency

EPSILON = 2.0**-53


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

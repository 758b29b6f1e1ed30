"""Cross-checks for compound sums that do not use the FFT."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Number, floats, whole
from sharpbounds.lp.closed_forms.findings import require
from sharpbounds.models.orders import gerber_distance

from .frequency import Panjer, Shifted, Tabulated, as_frequency


def panjer(frequency: Any, masses: Any, size: int) -> Floats:
    """P(S = 0), ..., P(S = size - 1) for claims with these masses on 0, 1, ..., by Panjer's recursion.

    The masses are rescaled as it goes, so a large count does not underflow. For a binomial or tabulated
    count, where the recursion is unstable or does not apply, they are convolved directly.

    >>> sb.closed_forms.panjer(stats.poisson(1), [0, 1], 3).round(6).tolist()
    [0.367879, 0.367879, 0.18394]
    """
    count, size = as_frequency(frequency), whole(size, "the size", 1, 200_000)
    f = floats(masses, "the masses")[:size]
    require(len(f), "at least one mass")
    if isinstance(count, Tabulated):
        result = np.zeros(size)
        for weight in count.masses[::-1]:
            result = np.convolve(result, f)[:size]
            result[0] += weight
        return result
    if isinstance(count, Shifted):
        return np.convolve(_recursion(count.base, f, size), _power(f, count.shift, size))[:size]
    assert isinstance(count, Panjer)
    return _recursion(count, f, size)


def _power(masses: Floats, times: int, size: int) -> Floats:
    """The first masses of the sum of so many claims."""
    result = np.append(1.0, np.zeros(size - 1))
    for bit in bin(times)[2:]:
        result = np.convolve(result, result)[:size]
        result = np.convolve(result, masses)[:size] if bit == "1" else result
    return result


def _recursion(count: Panjer, f: Floats, size: int) -> Floats:
    if count.spread < 0:
        trial = -count.spread * f + np.append(1 + count.spread, np.zeros(len(f) - 1))
        return _power(trial, round(-count.mean / count.spread), size)
    result = np.append(1.0, np.zeros(size - 1))
    a = count.spread / (1 + count.spread)
    b = count.mean / (1 + count.spread) - a
    log_scale = count.log_growth(f[0] - 1)
    for k in range(1, size):
        j = np.arange(1, min(k, len(f) - 1) + 1)
        result[k] = ((a + b * j / k) * f[j]) @ result[k - j] / (1 - a * f[0])
        if result[k] > 1e100:
            log_scale += math.log(result[k])
            result /= result[k]
    return np.asarray(result * math.exp(log_scale))


def gerber_error_bound(expected_count: float, severity: Any, arithmetized: Any, a: Number = 0) -> float:
    """Gerber's (24): the most that two severities can change any net premium of the sum, or exp(a P) / a.

    >>> round(sb.closed_forms.gerber_error_bound(2, stats.uniform(), sb.arithmetize.disperse(stats.uniform(), 0.25)), 9)
    0.015625
    """
    require(expected_count >= 0, "an expected count of at least 0")
    return expected_count * gerber_distance(severity, arithmetized, a) if expected_count else 0.0

"""Classical bounds in closed form. They share no code with the linear program, and so can check it."""

from __future__ import annotations

import math

from .findings import require


def markov(mean: float, t: float) -> float:
    """The greatest P(X >= t) for X >= 0 with this mean.

    >>> sb.closed_forms.markov(2, 10)
    0.2
    """
    require(mean >= 0 and t > 0, "mean >= 0 and t > 0")
    return min(mean / t, 1.0)


def cantelli(mean: float, sd: float, t: float) -> float:
    """The least upper bound of P(X >= t) on the whole line.

    >>> sb.closed_forms.cantelli(2, 1, 4)
    0.2
    """
    require(sd > 0 and math.isfinite(mean + t), "finite numbers and sd > 0")
    return sd**2 / (sd**2 + max(t - mean, 0) ** 2)


def gauss(rms: float, distance: float) -> float:
    """The greatest P(|X - mode| >= distance) for a unimodal X with E (X - mode)**2 = rms**2.

    >>> round(sb.closed_forms.gauss(1, 2), 6)
    0.111111
    """
    require(rms > 0 and distance >= 0, "rms > 0 and distance >= 0")
    k = distance / rms
    return 4 / (9 * k**2) if 3 * k**2 >= 4 else 1 - k / math.sqrt(3)


def bowers_scarf(mean: float, sd: float, retention: float) -> float:
    """The greatest stop-loss premium on the whole line.

    >>> round(sb.closed_forms.bowers_scarf(2, 1, 3), 10)
    0.2071067812
    """
    require(sd >= 0 and math.isfinite(mean + retention), "finite numbers and sd >= 0")
    reach = math.hypot(sd, retention - mean)
    return sd**2 / (reach + retention - mean) / 2 if retention > mean else (reach + mean - retention) / 2


def de_vylder_goovaerts(mean: float, sd: float, retention: float, low: float, high: float) -> tuple[float, float]:
    """The least and greatest stop-loss premium on the finite interval [low, high].

    >>> [round(bound, 6) for bound in sb.closed_forms.de_vylder_goovaerts(2, 1, 2, 0, 10)]
    [0.1, 0.5]
    """
    m, t, b, v = mean - low, retention - low, high - low, sd**2
    require(
        math.isfinite(b + t) and 0 < v <= m * (b - m),
        "finite ends and 0 < variance <= (mean - low)(high - mean)",
    )
    if not 0 < t < b:
        return max(m - t, 0.0), max(m - t, 0.0)
    reach = math.hypot(sd, t - m)
    if t - reach < 0:
        upper = m - t * m**2 / (m**2 + v)
    elif t + reach > b:
        upper = (b - t) * v / (v + (b - m) ** 2)
    else:
        upper = bowers_scarf(m, sd, t)
    return max(0.0, m - t, (v + m * (m - t)) / b), upper


def two_moment_var(mean: float, sd: float, level: float) -> tuple[float, float]:
    """The bounds of VaR on the whole line.

    >>> [round(bound, 7) for bound in sb.closed_forms.two_moment_var(2, 1, 0.95)]
    [1.7705843, 6.3588989]
    """
    require(sd >= 0 and 0 < level < 1 and math.isfinite(mean), "a finite mean, sd >= 0 and 0 < level < 1")
    odds = math.sqrt(level / (1 - level))
    return mean - sd / odds, mean + sd * odds


def two_moment_tvar(mean: float, sd: float, level: float) -> tuple[float, float]:
    """The bounds of TVaR on the whole line.

    >>> sb.closed_forms.two_moment_tvar(2, 1, 0.5)
    (2.0, 3.0)
    """
    return float(mean), two_moment_var(mean, sd, level)[1]

"""The two- and three-moment fits that Cossette et al. compare with. `moments` are raw, from the first."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sharpbounds.lp.closed_forms.findings import require

from .laws import ErlangMixture

Components = list[tuple[float, int, float]]


def _variation(moments: Sequence[float], counts: tuple[int, ...]) -> float:
    """The squared coefficient of variation."""
    require(len(moments) in counts, f"{' or '.join(map(str, counts))} raw moments")
    require(0 < moments[0] ** 2 < moments[1] < math.inf and moments[0] > 0, "a positive mean and variance")
    return moments[1] / moments[0] ** 2 - 1


def _two_erlangs(moments: Sequence[float], order: int) -> Components | None:
    """Dividing by rising factorials leaves the moments of the phase's mean, which must take two values."""
    a, b, c = (moment / math.prod(range(order, order + k + 1)) for k, moment in enumerate(moments))
    if b <= a * a * (1 + 1e-12) or a * c <= b * b * (1 + 1e-12):
        return None
    total, product = (c - a * b) / (b - a * a), (a * c - b * b) / (b - a * a)
    slow = (total + math.sqrt(total**2 - 4 * product)) / 2
    fast = product / slow
    weight = (a - fast) / (slow - fast)
    return [(weight, order, 1 / slow), (1 - weight, order, 1 / fast)]


def _generalized_erlang(mean: float, variation: float) -> ErlangMixture:
    """The fewest phases in series that allow so little variation, all but one with the same rate."""
    phases = math.ceil(1 / variation - 1e-12)
    require(phases <= 10_000, "a coefficient of variation of at least 0.01")
    if phases == 1:
        return ErlangMixture([(1.0, 1, 1 / mean)])
    slow = mean * (1 + math.sqrt((phases - 1) * max(phases * variation - 1, 0))) / phases
    fast = (mean - slow) / (phases - 1)
    ratio = min(fast / slow, 1.0)
    if phases == 2 and ratio < 0.5:
        return ErlangMixture([(1 / (1 - ratio), 1, 1 / slow), (-ratio / (1 - ratio), 1, 1 / fast)])
    # The slow phase is a geometric number of fast ones. Beyond 200 of them the weight is below 1e-24.
    weights = [ratio * (1 - ratio) ** k for k in range(200)]
    return ErlangMixture([(w, phases + k, 1 / fast) for k, w in enumerate(weights) if w > 1e-25])


def _hyperexponential(moments: Sequence[float]) -> ErlangMixture:
    components = _two_erlangs(moments, 1)
    require(components, "a coefficient of variation above 1 and m1 m3 > 1.5 m2**2; try johnson_taaffe_fit")
    return ErlangMixture(components or [])


def whitt_fit(moments: Sequence[float]) -> ErlangMixture:
    """Two exponentials, with balanced means if only two moments are given; for CV < 1, phases in series.

    >>> round(sb.closed_forms.whitt_fit([1, 4, 30]).moment(3), 9)
    30.0
    """
    variation = _variation(moments, (2, 3))
    if len(moments) == 3:
        return _hyperexponential(moments)
    if variation <= 1:
        return _generalized_erlang(moments[0], variation)
    spread = math.sqrt((variation - 1) / (variation + 1))
    return ErlangMixture([(p, 1, 2 * p / moments[0]) for p in ((1 - spread) / 2, (1 + spread) / 2)])


def altiok_fit(moments: Sequence[float]) -> ErlangMixture:
    """One exponential phase, followed with some probability by a second; for CV < 1, phases in series.

    The law is returned as the mixture of exponentials that it equals. For three moments that is Whitt's.

    >>> round(sb.closed_forms.altiok_fit([1, 4]).moment(2), 9)
    4.0
    """
    variation = _variation(moments, (2, 3))
    if len(moments) == 3 or variation <= 1:
        return whitt_fit(moments)
    first, onward = 2 / moments[0], 1 / (2 * variation)
    weight = onward / (1 - onward)
    return ErlangMixture([(weight, 1, onward * first), (1 - weight, 1, first)])


def johnson_taaffe_fit(moments: Sequence[float]) -> ErlangMixture:
    """Two Erlang laws with different rates and the least common order that can match three moments.

    >>> [order for _, order, _ in sb.closed_forms.johnson_taaffe_fit([1.8, 6.227, 31.48]).components]
    [2, 2]
    """
    _variation(moments, (3,))
    components = next(filter(None, (_two_erlangs(moments, order) for order in range(1, 100_000))), None)
    require(components, "the moments of a law with a density on the positive numbers")
    return ErlangMixture(components or [])

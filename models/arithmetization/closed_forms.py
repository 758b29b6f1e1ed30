"""Local moment matching, as Courtois & Denuit write it out."""

from __future__ import annotations

from collections.abc import Sequence

from sharpbounds.lp.closed_forms.findings import require


def matching_weights(local: Sequence[float], k: int, span: float) -> list[float]:
    """The weights at k span, (k + 1) span, ... that match local moments of order 0 to n, for n up to 3.

    These are the formulas of sections 3.1 to 3.3, without their stray factors.

    >>> sb.closed_forms.matching_weights([1, 0.25], 0, 1)
    [0.75, 0.25]
    """
    require(2 <= len(local) <= 4 and span > 0, "local moments up to order 1, 2 or 3, and a positive span")
    m = [moment / span**j for j, moment in enumerate(local)]
    if len(m) == 2:
        return [(k + 1) * m[0] - m[1], m[1] - k * m[0]]
    if len(m) == 3:
        return [
            (m[2] - (2 * k + 3) * m[1] + (k + 1) * (k + 2) * m[0]) / 2,
            -m[2] + (2 * k + 2) * m[1] - k * (k + 2) * m[0],
            (m[2] - (2 * k + 1) * m[1] + k * (k + 1) * m[0]) / 2,
        ]
    return [
        (-m[3] + (3 * k + 6) * m[2] - (3 * k**2 + 12 * k + 11) * m[1] + (k + 1) * (k + 2) * (k + 3) * m[0]) / 6,
        (m[3] - (3 * k + 5) * m[2] + (3 * k**2 + 10 * k + 6) * m[1] - k * (k + 2) * (k + 3) * m[0]) / 2,
        (-m[3] + (3 * k + 4) * m[2] - (3 * k**2 + 8 * k + 3) * m[1] + k * (k + 1) * (k + 3) * m[0]) / 2,
        (m[3] - 3 * (k + 1) * m[2] + (3 * k**2 + 6 * k + 2) * m[1] - k * (k + 1) * (k + 2) * m[0]) / 6,
    ]

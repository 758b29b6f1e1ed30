"""What a closed form says of one problem, and how it refuses numbers that it does not hold for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, to_float


class Finding(NamedTuple):
    """The range that a formula gives. An end that is not sharp for the problem only has to enclose the true one."""

    lower: float = -math.inf
    upper: float = math.inf
    sharp_lower: bool = False
    sharp_upper: bool = False
    size: float = 0.0  # of the terms that were added up, to which its rounding error is relative

    def scaled(self, base: Q, weight: Q) -> Finding:
        """The range of base + weight times the quantity."""
        a, b = to_float(base), to_float(weight)
        if not b:
            return Finding(a, a, True, True)
        size = abs(a) + abs(b) * max(abs(x) for x in (self.lower, self.upper, self.size) if math.isfinite(x))
        ends = [(a + b * self.lower, self.sharp_lower), (a + b * self.upper, self.sharp_upper)]
        (lower, sharp_lower), (upper, sharp_upper) = ends if b > 0 else ends[::-1]
        return Finding(lower, upper, sharp_lower, sharp_upper, size)


def total(findings: Iterable[Finding]) -> Finding:
    """The range of a sum of quantities that vary freely of each other."""
    lowers, uppers, sharp_lowers, sharp_uppers, sizes = zip(*findings)
    return Finding(sum(lowers), sum(uppers), all(sharp_lowers), all(sharp_uppers), sum(sizes))


def require(condition: object, need: str) -> None:
    if not condition:
        raise InputError(f"this formula needs {need}")

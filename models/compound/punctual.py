"""Holds SciPy to the time limit. A cdf that it finds numerically can take milliseconds for each amount."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sharpbounds.lp.distributions.sources import Continuous
from sharpbounds.solvers.algebra.clock import require_time, time_left

_FIRST_BATCH = 4  # amounts
_QUICK = 0.05  # seconds: after a batch that took less, the next is four times as large


class Punctual(Continuous):
    """The same distribution, which raises OutOfTime once the time is up, and so ends any loop that evaluates it."""

    def __init__(self, law: Continuous) -> None:
        vars(self).update(vars(law))

    def _call(self, x: Any, *names: str) -> Any:
        require_time()
        if math.isinf(time_left()) or np.size(x) <= _FIRST_BATCH:
            return super()._call(x, *names)
        rest, size, values = np.ravel(x), _FIRST_BATCH, []
        while len(rest):
            require_time()
            before = time_left()
            values.append(super()._call(rest[:size], *names))
            rest, size = rest[size:], size * (4 if before - time_left() < _QUICK else 1)
        return np.concatenate(values).reshape(np.shape(x))

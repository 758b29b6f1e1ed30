"""Shows on a terminal that long work goes on, and holds it to a time limit."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sharpbounds.solvers.algebra.clock import timed

from .numbers import Number, positive, to_float

_FOR_EVER = 1e9  # seconds: an infinite limit is still a limit, and so lifts the allowance of work
_QUIET = 1.0  # seconds: quicker work shows nothing, and does not import tqdm


@contextmanager
def working(what: str, time_limit: Number | None = None) -> Iterator[None]:
    seconds = math.inf
    if time_limit is not None:
        seconds = _FOR_EVER if time_limit == math.inf else to_float(positive(time_limit, "the time limit"))
    shown = _Steps(what) if getattr(sys.stderr, "isatty", bool)() else None
    try:
        with timed(seconds, shown):
            yield
    finally:
        if shown is not None and shown.bar is not None:
            shown.bar.close()


class _Steps:
    """A count, since a search does not know how many steps it will take."""

    def __init__(self, what: str) -> None:
        self.what, self.since, self.count = what, time.monotonic(), 0
        self.bar: Any = None

    def __call__(self) -> None:
        self.count += 1
        if self.bar is None and time.monotonic() > self.since + _QUIET:
            from tqdm import tqdm

            self.bar = tqdm(desc=self.what, leave=False, bar_format="{desc}: {n:,} steps, {elapsed}")
        if self.bar is not None:
            self.bar.update(self.count - self.bar.n)

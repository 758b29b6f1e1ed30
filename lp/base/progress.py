"""Shows on a terminal or in a notebook that long work goes on, and holds it to a time limit."""

from __future__ import annotations

import math
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

from sharpbounds.solvers.algebra.clock import timed
from sharpbounds.solvers.algebra.host import Temporarily, keeping_float_errors

from .numbers import Number, positive, to_float

T = TypeVar("T")
_FOR_EVER = 1e9  # seconds: an infinite limit is still a limit, and so lifts the allowance of work
_QUIET = 1.0  # seconds: quicker work shows nothing, and does not import tqdm
_REDRAW = 0.2  # seconds between two drawings of the line


def working(
    what: str, time_limit: Number | None = None, *, total: int | None = None, shown: bool | None = None
) -> Temporarily[Progress]:
    """The block in which a call does its work. Where blocks are nested, the outermost shows the solvers' steps.

    With a `total`, the caller counts its own items, and they show as a bar. `shown` is the user's `progress`.
    """
    seconds = math.inf
    if time_limit is not None:
        seconds = _FOR_EVER if time_limit == math.inf else to_float(positive(time_limit, "the time limit"))
    progress = Progress(what, total, shown)
    clock, float_errors = timed(seconds, progress.step), keeping_float_errors()

    def begin() -> Progress:
        clock.change()
        return progress

    def end() -> None:
        clock.undo()
        float_errors.undo()
        progress.erase()

    return Temporarily(begin, end)


class Progress:
    """One line on standard error, which is drawn over itself.

    tqdm only words it. A bar of tqdm's own would start a thread, take a lock, and fix multiprocessing's start method.
    """

    def __init__(self, what: str, total: int | None, shown: bool | None) -> None:
        self._what, self._total, self._count, self._width = what, total, 0, 0
        self._is_shown = _is_watched() if shown is None else shown
        self._began = time.monotonic() if self._is_shown else 0.0
        self._due = self._began + (0.0 if shown else _QUIET)

    def step(self) -> None:
        """A solver took a step. We count steps only for a search, which does not know how many it will take."""
        self.advance(1 if self._total is None else 0)

    def counted(self, items: Sequence[T]) -> Iterator[T]:
        for item in items:
            yield item
            self.advance(1)

    def advance(self, count: int) -> None:
        self._count += count
        if not self._is_shown or (now := time.monotonic()) < self._due:
            return
        from tqdm import tqdm

        self._due = now + _REDRAW
        layout = (
            "{desc}: {n:,} steps, {elapsed}"
            if self._total is None
            else "{l_bar}{bar}| {n:,}/{total:,}, {remaining} left"
        )
        room = shutil.get_terminal_size().columns - 1  # a full line would wrap
        line = tqdm.format_meter(
            self._count, self._total or 0, now - self._began, room, self._what, True, bar_format=layout
        )
        self._width = max(self._width, len(line))
        _write("\r" + line.ljust(self._width))

    def erase(self) -> None:
        if self._width:
            _write("\r" + " " * self._width + "\r")


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, and not to a log."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # the stream is missing or closed
        return False


def _write(words: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # a broken stream is no reason to lose the answer
        sys.stderr.write(words)
        sys.stderr.flush()

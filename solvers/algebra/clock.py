"""The time or work that one call may take, and who hears that it goes on. Each thread and each call has its own."""

from __future__ import annotations

import _thread
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from .host import Temporarily

T = TypeVar("T")
_SEARCH_SHARE = 0.7  # of the time or work: a search starts nothing after this, so that the programs in hand can end
_POLL = 0.1  # seconds between looks for Ctrl-C


class OutOfTime(Exception):
    """The time ended before any law was found to fit."""


@dataclass
class Allowance:
    """Work that a search may do, in steps of about 0.1 ms. Unlike time, it is the same on every run."""

    most: float = math.inf
    spent: int = 0

    @property
    def is_nearly_spent(self) -> bool:
        return self.spent >= self.most * _SEARCH_SHARE


class _Clock(NamedTuple):
    wind_up: float = math.inf
    deadline: float = math.inf
    listener: Callable[[], None] | None = None


_clock = ContextVar("clock", default=_Clock())  # noqa: B039  (it is a tuple)
_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def timed(seconds: float, listener: Callable[[], None] | None = None) -> Temporarily[object]:
    """Allow this long, or what is left of an enclosing allowance. The outermost listener hears each step."""
    now, seconds, before = time.monotonic(), min(seconds, time_left()), _clock.get()
    clock = _Clock(now + seconds * _SEARCH_SHARE, now + seconds, before.listener or listener)
    return Temporarily(partial(_clock.set, clock), partial(_clock.set, before))


def allowing(work: float) -> Temporarily[Allowance]:
    """Allow this much work, unless there is a time limit to take its place."""
    allowance = Allowance(work if math.isinf(time_left()) else math.inf)

    def begin() -> Allowance:
        _allowance.set(allowance)
        return allowance

    return Temporarily(begin, partial(_allowance.set, _allowance.get()))


def spend(work: int) -> None:
    if (allowance := _allowance.get()) is not None:
        allowance.spent += work


def work_left() -> float:
    allowance = _allowance.get()
    return math.inf if allowance is None else max(allowance.most - allowance.spent, 0)


def time_left() -> float:
    return max(_clock.get().deadline - time.monotonic(), 0.0)


def is_late() -> bool:
    """Whether a solver must stop. It asks at each step, so this is also where the listener hears of one."""
    clock = _clock.get()
    if clock.listener is not None:
        clock.listener()
    return time.monotonic() >= clock.deadline or not work_left()


def require_time() -> None:
    """Raises OutOfTime if the time is up. It is for a step that has nothing valid to give until it ends."""
    if is_late():
        raise OutOfTime


def while_in_time(items: Iterable[T]) -> Iterator[T]:
    """The items, until the time is up."""
    for item in items:
        if is_late():
            return
        yield item


def should_wind_up() -> bool:
    """Whether a search should settle for what it has."""
    allowance = _allowance.get()
    return time.monotonic() >= _clock.get().wind_up or (allowance is not None and allowance.is_nearly_spent)


def interruptibly(work: Callable[[], T], stop: Callable[[], object] | None = None) -> T:
    """Runs compiled code on a thread of its own, since Python hears Ctrl-C only between its own steps.

    The work is then told to `stop`, and we wait for it. Left running, it would keep a core busy, and could abort Python
    on its way out. What the work keeps for each thread, as HiGHS keeps its scheduler, ends with the thread.
    """
    results: list[T] = []
    errors: list[BaseException] = []
    is_wanted = True
    # These are the bare threads and locks. Those of `threading` are written in Python, and Ctrl-C can jam them.
    busy, unfinished = _thread.allocate_lock(), _thread.allocate_lock()
    unfinished.acquire()

    def run() -> None:
        with busy:
            try:
                if is_wanted:
                    results.append(work())
            except BaseException as error:
                errors.append(error)
        unfinished.release()

    def end() -> None:
        nonlocal is_wanted
        is_wanted = False
        while busy.locked():
            if stop is not None:
                stop()
            unfinished.acquire(timeout=_POLL)

    with Temporarily(lambda: _thread.start_new_thread(run, ()), end):
        while not unfinished.acquire(timeout=_POLL):
            is_late()
    if errors:
        raise errors[0]
    return results[0]

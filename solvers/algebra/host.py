"""Ways to change a setting of the host's process for a while, and to put it back wherever Ctrl-C strikes."""

from __future__ import annotations

import decimal
import gc
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")
_pauses: set[object] = set()  # one token for each step that has turned the collector off


class Temporarily(Generic[T]):
    """A `with` block that calls `change` on entry and `undo` on exit, even if Ctrl-C strikes inside either of them.

    `undo` must be safe to call twice, and after a `change` that did only part of its work, or none.

    `contextlib.contextmanager` cannot promise this: an interrupt as `__exit__` begins skips the clean-up. So we also
    watch the exit function. Only the `with` statement refers to it, and Python frees it as soon as an exception leaves
    the statement. If it is freed before it has run to its end, a weak reference runs it again.
    """

    def __init__(self, change: Callable[[], T], undo: Callable[[], object]) -> None:
        self.change, self.undo = change, undo
        self._watch: Any = None

    @property
    def __exit__(self) -> Callable[..., None]:
        """The `with` statement fetches this before it calls `__enter__`."""
        leave = partial(self._leave)  # its call makes no frame, so a stored traceback cannot keep it alive
        self._watch = weakref.ref(leave)
        return leave

    def __enter__(self) -> T:
        self._watch = weakref.ref(self._watch(), self._leave)  # only now, when the statement alone refers to it
        return self.change()

    def _leave(self, *_: object) -> None:
        self.undo()
        self._watch = None


def ending_with(undo: Callable[[], object]) -> Temporarily[None]:
    """A `try ... finally` whose clean-up Ctrl-C cannot skip."""
    return Temporarily(lambda: None, undo)


class Turn:
    """A lock that a thread may take twice, or give up without having it. A forked child finds it free."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # unlike a plain lock, it knows its owner
        if hasattr(os, "register_at_fork"):  # the fork waits, so the child has the host's own settings too
            release = self._lock.release
            os.register_at_fork(before=self._lock.acquire, after_in_parent=release, after_in_child=release)

    def take(self) -> None:
        self._lock.acquire()

    def give_up(self) -> None:
        try:
            while True:
                self._lock.release()
        except RuntimeError:  # this thread does not hold it, or no longer
            pass


def keeping_float_errors() -> Temporarily[None]:
    """Puts back NumPy's error state, which `np.errstate` leaves changed if Ctrl-C strikes as it begins or ends."""
    before = np.geterr()
    return ending_with(lambda: np.geterr() == before or np.seterr(**before))


def decimal_context(digits: int, rounding: str) -> decimal.Context:
    """A context with every field given, since a field that is left out is copied from the host's defaults."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    return decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX, 1, 0, [], traps)


def uncollected() -> AbstractContextManager[None]:
    """For one step that makes many objects and no cycles. The collector's passes would take a fifth of its time."""
    if not gc.isenabled():  # by the user, or by another step, which then turns it on again
        return nullcontext()
    token = object()

    def pause() -> None:
        _pauses.add(token)
        gc.disable()

    def resume() -> None:
        gc.enable()
        _pauses.discard(token)

    return Temporarily(pause, resume)


def _resume_in_child() -> None:
    """A forked child lacks the thread that would turn the collector on again."""
    if _pauses:
        gc.enable()
        _pauses.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_resume_in_child)

"""The working precision of ball arithmetic.

python-flint keeps one precision for the whole process. So threads take turns at it, and each turn ends with the
caller's own setting put back.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

BALL_BITS = 320  # columns keep 200 bits, and the rest absorbs cancellation between terms
SERIES_LENGTH = 8  # terms of a Taylor model: more would cost more than the bisections that they save

_turn = threading.Lock()


class _Holder(threading.local):
    found: tuple[int, int] | None = None  # the settings that this thread's turn began with, while it lasts


_holder = _Holder()


@contextmanager
def precision(bits: int = BALL_BITS) -> Iterator[None]:
    """Work in balls of this many bits."""
    outermost = _holder.found is None
    if outermost:
        _begin_turn()
    before = ctx.prec, ctx.cap
    try:
        ctx.prec, ctx.cap = bits, SERIES_LENGTH
        yield
    finally:
        ctx.prec, ctx.cap = before
        if outermost:
            _end_turn()


@contextmanager
def callers_precision() -> Iterator[None]:
    """Give up the turn while a user's function runs: it may wait for another thread, or use flint itself."""
    if _holder.found is None:
        yield
        return
    ours = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = _holder.found
    _end_turn()
    try:
        yield
    finally:
        _begin_turn()
        ctx.prec, ctx.cap = ours


def _begin_turn() -> None:
    _turn.acquire()
    _holder.found = ctx.prec, ctx.cap


def _end_turn() -> None:
    _holder.found = None
    _turn.release()


if hasattr(os, "register_at_fork"):  # a child would otherwise wait for a thread that it does not have
    os.register_at_fork(before=_turn.acquire, after_in_parent=_turn.release, after_in_child=_turn.release)

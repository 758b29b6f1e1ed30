"""The working precision of ball arithmetic.

python-flint keeps one precision for the whole process. So threads take turns at it, and each turn ends with the
caller's own setting put back.
"""

from __future__ import annotations

import threading
from functools import partial

from flint import ctx

from .host import Temporarily, Turn

BALL_BITS = 320  # columns keep 200 bits, and the rest absorbs cancellation between terms
SERIES_LENGTH = 8  # terms of a Taylor model: more would cost more than the bisections that they save

_turn = Turn()


class _Holder(threading.local):
    found: tuple[int, int] | None = None  # the settings that this thread's turn began with, while it lasts


_holder = _Holder()


def precision(bits: int = BALL_BITS) -> Temporarily[None]:
    """Work in balls of this many bits."""
    return _using((bits, SERIES_LENGTH))


def callers_precision() -> Temporarily[None]:
    """Give up the turn while a user's function runs: it may wait for another thread, or use flint itself."""
    return _using(None)


def _using(settings: tuple[int, int] | None) -> Temporarily[None]:
    before = None if _holder.found is None else (ctx.prec, ctx.cap)
    return Temporarily(partial(_switch_to, settings), partial(_switch_to, before))


def _switch_to(settings: tuple[int, int] | None) -> None:
    """Hold the turn with these settings, or with None give it up. This also mends a switch that was cut short."""
    if settings is None:
        if _holder.found is not None:
            ctx.prec, ctx.cap = _holder.found
            _holder.found = None
        _turn.give_up()
    else:
        if _holder.found is None:
            _turn.take()
            _holder.found = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = settings

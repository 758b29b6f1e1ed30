"""Python's collector of reference cycles, which a large program would set off again and again."""

from __future__ import annotations

import gc
import os
from contextlib import AbstractContextManager, nullcontext

from .host import Temporarily

_pauses: set[object] = set()  # one token for each step that has turned the collector off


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

"""Python's collector of reference cycles, which a large program would set off again and again."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """For one step that makes many objects and no cycles. The collector's passes would take a fifth of its time."""
    if not gc.isenabled():  # by the user, or by another step, which then turns it on again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()

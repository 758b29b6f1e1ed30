"""The errors, sorted by who can fix them."""

from __future__ import annotations

import re
import threading
import warnings
from typing import Any

from .host import Temporarily

_EVERY_MESSAGE, _NO_MESSAGE = re.compile(""), re.compile("(?!)")


class SharpBoundsError(Exception):
    """The base of every error that sharpbounds raises.

    >>> issubclass(sb.InputError, sb.SharpBoundsError)
    True
    """


class InputError(SharpBoundsError, ValueError):
    """The input is malformed or past a limit. The message names the cause and the way out.

    >>> try:
    ...     sb.moments(mean=2, variance=-1)
    ... except sb.InputError as error:
    ...     print(error)
    variance cannot be negative, but -1 was given
    """


class SolverError(SharpBoundsError):
    """The input is valid, but no trustworthy answer was reached.

    >>> issubclass(sb.SolverError, sb.SharpBoundsError)
    True
    """


class _ThreadPattern(threading.local):
    """The message pattern of a warning filter. It matches nothing, except in a thread that sets its own `match`."""

    match: Any = _NO_MESSAGE.match


def quietly(kind: type[Warning]) -> Temporarily[None]:
    """Ignore one kind of warning, in this thread alone.

    `warnings.catch_warnings` would put back a whole list of filters, and so undo what other threads did meanwhile.
    We add one filter and take that one out.
    """
    pattern = _ThreadPattern()
    entry = "ignore", pattern, kind, None, 0
    filters: Any = warnings.filters

    def add() -> None:
        pattern.match = _EVERY_MESSAGE.match
        filters.insert(0, entry)

    def remove() -> None:
        pattern.match = _NO_MESSAGE.match  # so a copy of the filter that we cannot reach does nothing
        current: Any = warnings.filters  # a copy, if another thread has since entered catch_warnings
        for each in (filters, current):
            if entry in each:
                each.remove(entry)

    return Temporarily(add, remove)

"""The errors, sorted by who can fix them."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_filters = threading.RLock()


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


@contextmanager
def quietly(kind: type[Warning]) -> Iterator[None]:
    """Ignore one kind of warning. The filters are global, and two threads that overlapped would leave them changed."""
    with _filters, warnings.catch_warnings():
        warnings.simplefilter("ignore", kind)
        yield

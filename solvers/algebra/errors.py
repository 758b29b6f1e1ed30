"""The errors, sorted by who can fix them."""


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

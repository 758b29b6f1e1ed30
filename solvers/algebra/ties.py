"""The sign of a formula at one point. A ball that holds zero is no answer: it may hide either sign."""

from __future__ import annotations

from flint import arb

from .balls import BALL_BITS, precision
from .errors import InputError
from .forms import Form
from .rationals import Q, sign, to_float

_MORE_BITS = (2**11, 2**15)  # the last is over twice the longest number that users can state


class Undecided(InputError):
    """A sign could not be settled."""


def sign_at(form: Form, x: Q) -> int:
    """Raises Undecided rather than guess."""
    if not form.terms:
        return sign(form.poly(x))
    for bits in (BALL_BITS, *_MORE_BITS):
        with precision(bits):
            value = form.at(x)
            if value > 0 or value < 0 or value == 0:
                return (value > 0) - (value < 0)
            # Numbers that agree to 600 digits are likely to be equal, which no precision can show.
            if bits == _MORE_BITS[0] and arb(value).is_finite() and _cancels(form, x):
                return 0
    raise Undecided(
        f"cannot tell which of two functions is larger at X = {to_float(x):.10g}; compare X with a number instead"
    )


def _cancels(form: Form, x: Q) -> bool:
    """Whether identities such as log(8) = 3 log(2) reduce the value to zero."""
    import sympy

    return bool(sympy.expand(sympy.expand_log(form.symbolic(x), factor=True)) == 0)

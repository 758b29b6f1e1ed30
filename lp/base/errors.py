"""The errors of posing a problem."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from sharpbounds.solvers.algebra.errors import InputError, SharpBoundsError, SolverError

__all__ = ["InconsistentFacts", "InputError", "SharpBoundsError", "SolverError", "VerificationError"]


class InconsistentFacts(SharpBoundsError):
    """No law on the support fits the facts. `facts` is a smallest set of them that conflicts.

    >>> try:
    ...     sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, variance=17)).bounds(sb.stop_loss(3))
    ... except sb.InconsistentFacts as error:
    ...     print(error)
    no law fits these facts. variance 17: with mean 2 on 0..10 it is at most 16
    """

    def __init__(self, message: str, facts: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.facts = tuple(facts)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.facts)


class VerificationError(SharpBoundsError):
    """A certificate is well formed, but does not prove its claim.

    >>> text = sb.Risk(sb.Lattice(0, 10), E(X) == 2).bounds(P(X >= 10)).certificate().to_json()
    >>> try:
    ...     sb.Certificate.from_json(text.replace("E(X) == 2", "E(X) == 3")).verify()
    ... except sb.VerificationError:
    ...     print("refused")
    refused
    """


def nearest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about a name that is not known."""
    names = list(valid)
    close = get_close_matches(name.lower(), [n.lower() for n in names], n=1, cutoff=0.5)
    if close:
        return f"did you mean {next(n for n in names if n.lower() == close[0])!r}?"
    return "choose from " + ", ".join(map(repr, names[:30]))

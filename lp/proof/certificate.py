"""A proof that can be saved. docs/formats.md describes the file, and `verify` checks it."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.files import PathLike, decode, read_bytes, replacing
from sharpbounds.lp.base.numbers import Q, brief, text
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import opaques
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Target

from .verify import FORMAT, VERSION, verify

if TYPE_CHECKING:
    from sharpbounds.lp.search.engine import Case, Side

_MAX_MEGABYTES = 200


class Certificate:
    """The problem, the dual multipliers that prove its bounds, and the laws that reach them.

    >>> proof = sb.Risk(sb.Lattice(0, 10), E(X) == 2).bounds(P(X >= 8)).certificate()
    >>> print(sb.Certificate.from_json(proof.to_json()).verify())
    Proved: for every law on Lattice(0, 10, 1) with
      E(X) == 2
    it holds that 0.0 <= P(X >= 8) <= 0.25.
    The laws in the certificate fit the facts, and reach these bounds.
    """

    def __init__(self, content: Any) -> None:
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError("this is not a sharpbounds certificate; make one with --certificate")
        if content.get("version") != VERSION or isinstance(content["version"], bool):
            raise InputError(
                f"the certificate has version {brief(content.get('version'))}, and this release reads "
                f"version {VERSION}; upgrade sharpbounds"
            )
        self._content = content

    @classmethod
    def from_json(cls, words: str) -> Certificate:
        """Read a certificate from its JSON text."""
        try:
            content = json.loads(words)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the certificate is not valid JSON: {error}") from None
        return cls(content)

    @classmethod
    def load(cls, path: PathLike) -> Certificate:
        """Read a certificate from a file."""
        return cls.from_json(decode(read_bytes(path, _MAX_MEGABYTES), path)[0])

    def to_json(self) -> str:
        """The certificate as JSON text."""
        return json.dumps(self._content, indent=1) + "\n"

    def save(self, path: PathLike) -> None:
        """Write the certificate to a file, whole or not at all."""
        with replacing(path) as scratch:
            scratch.write_text(self.to_json(), encoding="utf-8")

    def verify(self) -> str:
        """Check the proof with no solver, and return the claim. Raises VerificationError if it fails."""
        return verify(self._content)

    def __repr__(self) -> str:
        return f"<Certificate, version {VERSION}>"


def write_certificate(support: Support, facts: Sequence[Fact], target: Target, sides: Sequence[Side]) -> Certificate:
    functions = [*target._functions(), *(f for fact in facts for f in fact._functions())]
    tables = {
        opaque.name: [text(opaque.at(x)) for x in support.span.points()] for f in functions for opaque in opaques(f)
    }
    problem = {
        "support": {"kind": type(support).__name__, **support._arguments()},
        "facts": [repr(fact) for fact in facts],
        "target": repr(target),
        "widening": text(sides[0].problem.widening),
        "tables": tables,
    }
    lower, upper = (_side(side, direction) for side, direction in zip(sides, (-1, 1)))
    proof = {"problem": problem, "lower": lower, "upper": upper}
    return Certificate({"format": FORMAT, "version": VERSION, "proofs": [proof]})


def combined(certificates: Sequence[Certificate]) -> Certificate:
    proofs = [proof for certificate in certificates for proof in certificate._content["proofs"]]
    return Certificate({"format": FORMAT, "version": VERSION, "proofs": proofs})


def _side(side: Side, direction: int) -> dict[str, Any]:
    found = side.found
    bound = found.rounded(direction)
    law = found.law and [{"family": p.family, "at": text(p.at), "mass": text(p.mass)} for p in found.law._parts]
    cases = [] if found.bound is None else [_case(case) for case in side.cases]
    return {"bound": bound if math.isfinite(bound) else text(None, direction), "law": law, "cases": cases}


def _case(case: Case) -> dict[str, Any]:
    window = case.problem.window
    written = {
        "mean": window and _texts(window),
        "confinements": [_texts(y) for y in case.problem.confinements],
    }
    if case.found is None:
        return written | {"chanceless" if case.chanceless else "empty": _texts(case.emptiness or [])}
    multipliers = [_texts(y) for y in case.found.multipliers]
    return written | {
        "bound": text(case.found.bound),
        "hints": _texts(case.found.hints),
        "multipliers": multipliers,
    }


def _texts(numbers: Sequence[Q]) -> list[str]:
    return [text(number) for number in numbers]

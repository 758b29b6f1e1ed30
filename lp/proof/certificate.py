"""A proof that can be saved. docs/formats.md describes the file, and `verify` checks it."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from sharpbounds.lp.base.errors import InputError, VerificationError
from sharpbounds.lp.base.files import PathLike, decode, read_bytes, replacing
from sharpbounds.lp.base.numbers import brief

from .verify import FORMAT, VERSION, verify

MEDIA_TYPE = "application/json"
_MAX_MEGABYTES = 200
_IN_REPORT = re.compile(rf'href="data:{MEDIA_TYPE};base64,([A-Za-z0-9+/=]*)"')
_PAGE_UNCHECKED = (
    "Only the certificate inside the page was checked. The page's own text, figures and pictures were not checked: "
    "compare them with the claims above."
)


class Certificate:
    """The problem, the dual multipliers that prove its bounds, and the laws that reach them.

    >>> proof = sb.Risk(sb.Lattice(0, 10), E(X) == 2).bounds(P(X >= 8)).certificate()
    >>> print(sb.Certificate.from_json(proof.to_json()).verify())
    Proved: for every law on Lattice(0, 10, 1) with
      E(X) == 2
    it holds that 0.0 <= P(X >= 8) <= 0.25.
    The laws in the certificate fit the facts, and reach these bounds.
    """

    _caveats: tuple[str, ...] = ()  # said after the claims

    def __init__(self, content: Any) -> None:
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError("this is not a sharpbounds certificate; make one with --certificate")
        if content.get("version") != VERSION or type(content["version"]) is not int:
            raise InputError(
                f"the certificate has version {brief(content.get('version'))}, and this release reads "
                f"version {VERSION}; upgrade sharpbounds"
            )
        self._content = content

    @classmethod
    def from_json(cls, words: str) -> Certificate:
        """Read a certificate from its JSON text."""
        try:
            content = json.loads(words, parse_float=_float, object_pairs_hook=_keyed_once)
        except (ArithmeticError, ValueError, RecursionError) as error:
            raise InputError(f"the certificate is not valid JSON: {error}") from None
        return cls(content)

    @classmethod
    def load(cls, path: PathLike) -> Certificate:
        """Read a certificate from its own file, or from a report."""
        words = decode(read_bytes(path, _MAX_MEGABYTES), path)[0]
        if not words.lstrip().startswith("<"):
            return cls.from_json(words)
        certificate = cls.from_json(_in_report(words, path))
        certificate._caveats = (_PAGE_UNCHECKED,)
        return certificate

    def to_json(self) -> str:
        """The certificate as JSON text."""
        return json.dumps(self._content, indent=1) + "\n"

    def save(self, path: PathLike) -> None:
        """Write the certificate to a file, whole or not at all."""
        with replacing(path) as scratch:
            scratch.write_text(self.to_json(), encoding="utf-8")

    def verify(self) -> str:
        """Check the proof with no solver, and return the claim. Raises VerificationError if it fails."""
        return "\n\n".join([*verify(self._content), *self._caveats])

    def __repr__(self) -> str:
        return f"<Certificate, version {VERSION}>"


def _float(words: str) -> float:
    """A reader of the file must see the number that is checked, so no digit may be lost."""
    if Decimal(words) != Decimal(repr(value := float(words))):
        raise ValueError(f"the number {brief(words)} would be read as {value!r}")
    return value


def _keyed_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("an object repeats a key")
    return fields


def _in_report(page: str, path: PathLike) -> str:
    if len(found := _IN_REPORT.findall(page)) != 1:
        raise InputError(f"{path} is a page that holds {'several certificates' if found else 'no certificate'}")
    try:
        return base64.b64decode(found[0]).decode()
    except ValueError:
        raise InputError(f"the certificate in {path} is damaged; ask for the report again") from None


def combined(certificates: Sequence[Certificate]) -> Certificate:
    proofs = [proof for certificate in certificates for proof in certificate._content["proofs"]]
    return Certificate({"format": FORMAT, "version": VERSION, "proofs": proofs})


def vouch(certificate: Certificate) -> str:
    """Each claim, with the checkers that vouch for it. Raises VerificationError if either finds a fault."""
    from . import standalone

    content, texts = certificate._content, []
    for claim, proof in zip(verify(content), content["proofs"]):
        verdict, reason = standalone.check(proof)
        if verdict == standalone.FAILED:
            raise VerificationError(f"only the first checker accepts the proof. The standalone checker says: {reason}")
        if verdict in (standalone.BEYOND, standalone.MALFORMED):
            texts.append(f"{claim}\nOnly the first checker vouches for this. The standalone checker says: {reason}")
        else:
            texts.append(f"{claim}\nBoth checkers vouch for this: the first, and the standalone one.")
    return "\n\n".join([*texts, *certificate._caveats])

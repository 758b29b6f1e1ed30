"""Writes the solved sides of a problem as a certificate. docs/formats.md describes the file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sharpbounds.lp.base.numbers import Q, text
from sharpbounds.lp.language.facts import Fact, functions_of, written
from sharpbounds.lp.language.functions import opaques
from sharpbounds.lp.language.quantities import functions_in
from sharpbounds.lp.language.supports import Support, description_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.certificate import Certificate
from sharpbounds.lp.proof.verify import FORMAT, VERSION
from sharpbounds.lp.search.sides import Case, Side


def write_certificate(support: Support, facts: Sequence[Fact], target: Target, sides: Sequence[Side]) -> Certificate:
    functions = [*functions_in(target), *functions_of(facts)]
    tables = {
        opaque.name: [text(opaque.at(x)) for x in support.span.points()] for f in functions for opaque in opaques(f)
    }
    problem = {
        "support": description_of(support),
        "facts": written(facts),
        "target": repr(target),
        "widening": text(sides[0].problem.widening),
        "tables": tables,
    }
    lower, upper = (_side(side, direction) for side, direction in zip(sides, (-1, 1)))
    proof = {"problem": problem, "lower": lower, "upper": upper}
    return Certificate({"format": FORMAT, "version": VERSION, "proofs": [proof]})


def _side(side: Side, direction: int) -> dict[str, Any]:
    found = side.found
    bound = found.rounded(direction)
    law = (
        side.problem.is_faithful
        and found.law
        and [{"family": p.family, "at": text(p.at), "mass": text(p.mass)} for p in found.law.parts]
    )
    cases = [] if found.bound is None else [_case(case) for case in side.cases]
    entry = {"bound": bound if math.isfinite(bound) else text(None, direction), "law": law or None, "cases": cases}
    return entry | ({"mode": text(side.mode.anchor)} if law and side.mode else {})


def _case(case: Case) -> dict[str, Any]:
    window, stated = case.shifted_from or case.problem.window, len(case.problem.rows)
    entry: dict[str, Any] = {
        "mean": window and _texts(window),
        "confinements": [_texts(y) for y in case.problem.confinements],
    }
    entry |= {
        name: _texts(numbers) for name, numbers in (("mode", case.mode), ("knots", case.problem.knots)) if numbers
    }
    if case.shifted_from:
        entry["shifted"] = True
    if case.found is None:
        return entry | {"chanceless" if case.chanceless else "empty": _texts((case.emptiness or [])[:stated])}
    multipliers = [_texts(y[:stated]) for y in case.found.multipliers]
    return entry | {
        "bound": text(case.found.bound),
        "hints": _texts(case.found.hints),
        "multipliers": multipliers,
    }


def _texts(numbers: Sequence[Q]) -> list[str]:
    return [text(number) for number in numbers]

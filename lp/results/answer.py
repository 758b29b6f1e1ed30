"""Reads the two solved sides of a problem as a Bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.language.facts import Convex
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.posing.mixtures import Mixture, Part
from sharpbounds.lp.proof.certificate import Certificate, write_certificate
from sharpbounds.lp.search.engine import Engine, Side

from .bounds import Bounds

if TYPE_CHECKING:
    from sharpbounds.lp.risk import Risk

    from .sensitivity import Worth

SHARP = 1e-9  # the largest gap of a sharp answer, relative to the bounds
_TWINS = Q(1, 2**26)  # in scales: atoms this close stand for one between them


@dataclass
class Answer:
    risk: Risk
    target: Target
    solver: str
    sides: tuple[Side, Side] | None

    def solved(self) -> tuple[Side, Side]:
        self.sides = self.sides or self.risk._sides(self.target, self.solver)
        return self.sides

    def certificate(self) -> Certificate:
        if not all(side.rigorous for side in self.solved()):
            raise InputError(f"these bounds are not proved, so they have no certificate: {_why_unproved(self.risk)}")
        return write_certificate(self.risk.support, self.risk.facts, self.target, self.solved())

    def worth(self) -> Worth:
        from .sensitivity import worth

        return worth(self.risk, self.target, self.solver, self.solved())

    def __reduce__(self) -> tuple[Any, ...]:
        return Answer, (self.risk, self.target, self.solver, None)  # flint's polynomials do not pickle


def read(answer: Answer, engine: Engine) -> Bounds:
    sides, support = answer.solved(), answer.risk.support
    lower, upper = (side.found.rounded(direction) for side, direction in zip(sides, (-1, 1)))
    gap, notes = 0.0, []
    laws: list[Law | None] = []
    for side, bound, name in zip(sides, (lower, upper), ("lower", "upper")):
        law = side.found.law
        laws.append(law and support._law(_tidied(law, side, answer.target)))
        if side.found.bound is not None:
            value = None if law is None else answer.target._value(law) if side.found.value is None else side.found.value
            side.found.attained |= value == side.found.bound
            reached = None if value is None else to_float(value)
            gap = max(gap, math.inf if reached is None else 0.0 if reached == bound else abs(reached - bound))
            if law is not None and not side.found.attained:
                notes.append(f"the {name} bound is approached but not attained")
    size = max((abs(x) for x in (lower, upper) if math.isfinite(x)), default=0.0)
    if isinstance(answer.target, VaR | TVaR):
        size = max(size, to_float(engine.oracle.problem.least_size))
    floats_only = any(isinstance(fact, Convex) for fact in answer.risk.facts)
    sharp = gap <= (1e-5 if floats_only else SHARP) * (size if size > 1e-25 or not gap else 1)
    if not sharp:
        notes.append(f"the laws found fall short of the bounds by up to {gap:.3g}")
    notes += widening_notes(engine)
    proved = all(side.rigorous for side in sides)
    if not proved:
        notes.append(_why_unproved(answer.risk))
    notes += support._remarks(lower, upper)
    return Bounds(
        repr(answer.target),
        lower,
        upper,
        laws[0],
        laws[1],
        proved,
        sharp,
        gap,
        sides[0].found.attained,
        sides[1].found.attained,
        tuple(notes),
        answer,
    )


def widening_notes(engine: Engine) -> list[str]:
    size = to_float(engine.oracle.problem.widening)
    note = f"the facts missed what is possible by rounding error, so they were widened by {size:g} of their size"
    return [note] if size else []


def _why_unproved(risk: Risk) -> str:
    if any(isinstance(fact, Convex) for fact in risk.facts):
        return "with convex facts, the bounds hold to the solver's tolerance"
    return (
        "a function could only be sampled or integrated numerically on this support, so a narrow spike "
        "or a far tail may be missed; write it with X, or use a finite support"
    )


def _tidied(law: Mixture, side: Side, target: Target) -> Mixture:
    """The law less what only rounding put there: twin atoms and dust. The certificate keeps the exact one."""
    problem = side.problem
    parts: list[Part] = []
    for part in sorted(law._parts):
        last = parts[-1] if parts else None
        if last is not None and last.family == part.family and _are_twins(last, part, side):
            mass = last.mass + part.mass
            parts[-1] = Part(part.family, (last.at * last.mass + part.at * part.mass) / mass, mass)
        else:
            parts.append(part)
    dust = Q(1, 10 ** (9 if problem.widening else 13))
    if any(part.mass < dust for part in parts) and (table := problem.contributions(parts)):
        sizes = [sum(map(abs, column), Q(0)) for column in zip(*table)]
        # A tiny mass far out can carry a whole moment.
        parts = [p for p, row in zip(parts, table) if any(abs(x) > dust * size for x, size in zip(row, sizes))]
    if len(parts) == len(law._parts):
        return law
    total = sum((part.mass for part in parts), Q(0))
    tidy = law._with([part._replace(mass=part.mass / total) for part in parts])
    try:
        before, after = target._value(law), target._value(tidy)
    except InputError:  # the dust was all that met a condition
        return law
    return tidy if abs(after - before) <= dust * max(abs(before), Q(bool(problem.widening))) else law


def _are_twins(first: Part, second: Part, side: Side) -> bool:
    if first.at == second.at:
        return True
    problem = side.problem
    if problem.families[first.family].span.grid is not None or second.at - first.at > _TWINS * problem.scaling.scale:
        return False
    program = problem.program()
    return program.cell_of(first.family, first.at) is program.cell_of(first.family, second.at)

"""Reads the two solved sides of a problem as a Bounds."""

from __future__ import annotations

import math

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.language.facts import Convex, notes_on
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.language.supports import remarks_on
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.posing.mixtures import Mixture, Part, shown
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.found import Side
from sharpbounds.lp.search.inquiry import Inquiry, Question

from .answer import Answer, why_unproved
from .bounds import Bounds

SHARP = 1e-9  # the largest gap of a sharp answer, relative to the bounds
_TWINS = Q(1, 2**26)  # in scales: atoms this close stand for one between them


def solve_bounds(inquiry: Inquiry, target: Target) -> Bounds:
    sides, support, engine = inquiry.sides(target), inquiry.support, inquiry.engine
    lower, upper = (side.found.rounded(direction) for side, direction in zip(sides, (-1, 1)))
    gap, notes = 0.0, []
    attained = {"lower": sides[0].found.attained, "upper": sides[1].found.attained}
    laws: list[Law | None] = []
    for side, bound, name in zip(sides, (lower, upper), ("lower", "upper")):
        law = side.found.law
        laws.append(None if law is None else shown(_tidied(law, side, target), support))
        if side.found.bound is not None:
            value = None if law is None else value_of(target, law) if side.found.value is None else side.found.value
            attained[name] |= value == side.found.bound
            reached = None if value is None else to_float(value)
            gap = max(gap, math.inf if reached is None else 0.0 if reached == bound else abs(reached - bound))
            if law is not None and not attained[name]:
                notes.append(f"the {name} bound is approached but not attained")
    size = max((abs(x) for x in (lower, upper) if math.isfinite(x)), default=0.0)
    if isinstance(target, VaR | TVaR):
        size = max(size, to_float(engine.oracle.problem.least_size))
    floats_only = any(isinstance(fact, Convex) for fact in inquiry.facts)
    sharp = gap <= (1e-5 if floats_only else SHARP) * (size if size > 1e-25 or not gap else 1)
    if not sharp:
        notes.append(f"the laws found fall short of the bounds by up to {gap:.3g}")
    notes += fact_notes(engine)
    proved = all(side.rigorous for side in sides)
    if not proved:
        notes.append(why_unproved(inquiry.facts))
    notes += remarks_on(support, lower, upper)
    return Bounds(
        repr(target),
        lower,
        upper,
        laws[0],
        laws[1],
        proved,
        sharp,
        gap,
        attained["lower"],
        attained["upper"],
        tuple(notes),
        Answer(Question(support, inquiry.facts, target, inquiry.solver), sides),
    )


def fact_notes(engine: Engine) -> list[str]:
    """What holds for every answer from these facts."""
    size = to_float(engine.oracle.problem.widening)
    note = f"the facts missed what is possible by rounding error, so they were widened by {size:g} of their size"
    return ([note] if size else []) + notes_on(engine.facts, engine.support.span)


def _tidied(law: Mixture, side: Side, target: Target) -> Mixture:
    """The law less what only rounding put there: twin atoms and dust. The certificate keeps the exact one."""
    problem = side.problem
    parts: list[Part] = []
    for part in sorted(law.parts):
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
    if len(parts) == len(law.parts):
        return law
    total = sum((part.mass for part in parts), Q(0))
    tidy = law.with_parts([part._replace(mass=part.mass / total) for part in parts])
    try:
        before, after = value_of(target, law), value_of(target, tidy)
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

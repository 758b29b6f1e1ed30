"""Reads the two solved sides of a problem as a Bounds."""

from __future__ import annotations

import math
from dataclasses import replace

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.notes import Code, Note, without_codes
from sharpbounds.lp.base.numbers import Q, short, to_float
from sharpbounds.lp.formulation.mixtures import Mixture, Part, shown
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import notes_on
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.language.supports import remarks_on
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.oracle import failure_notes
from sharpbounds.lp.search.run import Question, Run, has_python_function
from sharpbounds.lp.search.sides import SHARP, Side
from sharpbounds.lp.search.swept_tvar import least_tvar_side
from sharpbounds.solvers.algebra.rationals import in_order, snap

from .advice import on_infinite, on_relaxations
from .answer import Answer, why_unproved
from .bounds import Bounds, bounds_from
from .outcome import Evidence, Outcome, Stop
from .witness import BandAtom, Margin

_SHARP_IN_FLOATS = 1e-5  # the same with convex facts, which conic solvers meet to about 1e-7
_TWINS = Q(1, 2**26)  # in scales: atoms this close stand for one between them
_LONGEST_TWIN = 1_000  # bits of that one, past which it is rounded: its fortieth power would take seconds


def solve_bounds(run: Run, target: Target) -> Bounds:
    """Raises OutOfTime if the time ends before any law is found to fit."""
    sides = run.sides(target, least_tvar_side(run.engine, target))
    support, engine = run.support, run.engine
    ends = _outcome(run, sides[0], -1, target), _outcome(run, sides[1], 1, target)
    negligible = (SHARP if engine.oracle.exact else _SHARP_IN_FLOATS) * _size(engine, target, *ends)
    notes = on_relaxations(engine.oracle.problem, target)
    for end in ends if notes else ():
        end.drop_witness()
        end.notes = without_codes(end.notes, Code.NOT_ATTAINED)
    if any(side.hurried for side in sides):
        notes = []  # they would understate how wide the range may be
    notes += fact_notes(engine) + failure_notes(run.solver, any(side.fell_back for side in sides))
    if not all(side.rigorous for side in sides):
        notes.append(why_unproved(engine.oracle.problem.facts))
    notes += remarks_on(support, ends[0].bound, ends[1].bound)
    answer, scale = Answer(Question(support, run.facts, target, run.solver), sides), engine.oracle.problem.scaling.scale
    return bounds_from(
        target, ends, answer, notes, negligible=negligible, scale=to_float(scale), is_outer=support.outer
    )


def _outcome(run: Run, side: Side, direction: int, target: Target) -> Outcome:
    found, name = side.found, "lower" if direction < 0 else "upper"
    end = Outcome(
        found.rounded(direction),
        exact=found.bound,
        evidence=Evidence.PROOF if side.rigorous else Evidence.TOLERANCE,
        stop=Stop.WORK if side.exhausted else Stop.TIME if side.hurried else Stop.FINISHED,
    )
    if found.bound is None and found.unbounded:
        return replace(end, value=end.bound, notes=[on_infinite(target, side.problem.span, direction)])
    if found.bound is None:
        return replace(end, notes=[f"no finite {name} bound was proved, though there may be one"])
    if found.law is None:
        return replace(end, notes=[f"no law was found near the {name} bound"])
    tidy = _tidied(found.law, side, target)
    end.law = shown(tidy, side.problem.support)
    if math.isinf(end.bound):
        return replace(end, notes=[f"the {name} bound is finite, but too large for a float"])
    if not side.rigorous and _rests_on_cut(side, target):
        why = "uses mass where the sampled tail ends, so the true one may be further out, or infinite"
        return replace(end, notes=[f"the {name} bound {why}"])
    value = value_of(target, found.law) if found.value is None else found.value
    end.value, end.attained = to_float(value), found.attained or value == found.bound
    end.margins = [Margin(end.law, run.support, run.facts, _by_band(tidy, side.problem))]
    if not end.attained and not side.problem.has_strict:  # under a strict limit, another law may attain it
        end.notes = [Note(f"the {name} bound is approached but not attained", Code.NOT_ATTAINED)]
    return end


def _by_band(law: Mixture, problem: Problem) -> list[BandAtom]:
    """Its atoms, if it has nothing else and each is known to lie in one band."""
    families = [problem.families[part.family] for part in law.parts]
    if not all(type(family) is Atoms and family.band is not None for family in families):
        return []
    return [BandAtom(family.band, part.at, part.mass) for family, part in zip(families, law.parts)]


def _rests_on_cut(side: Side, target: Target) -> bool:
    """Whether the law reaches to where the tail was cut because a Python function has no formula for it."""
    problem, law = side.problem, side.found.law
    assert law is not None
    return has_python_function(problem.facts, target) and any(problem.is_near_cut(part.at) for part in law.parts)


def _size(engine: Engine, target: Target, lower: Outcome, upper: Outcome) -> float:
    """What the gap of a sharp answer is small beside."""
    size = max((abs(end.bound) for end in (lower, upper) if math.isfinite(end.bound)), default=0.0)
    if isinstance(target, VaR | TVaR):
        size = max(size, to_float(engine.oracle.problem.least_size))
    may_be_zero = size <= max(lower.gap, upper.gap)
    if may_be_zero and (math.isinf(upper.bound - lower.bound) or not engine.oracle.exact):
        return min(1.0, to_float(engine.oracle.problem.scaling.scale))  # the ends themselves give no size
    return size


def fact_notes(engine: Engine) -> list[str]:
    """What holds for every answer from these facts."""
    size = to_float(engine.oracle.problem.widening)
    note = f"the facts missed what is possible by rounding error, so they were widened by {size:g} of their size"
    excluded = [
        f"a fact has no value at {short(x)}, so no law has mass there" for x in engine.oracle.problem.excluded_ends()
    ]
    implied = engine.oracle.problem.shape.notes + notes_on(engine.facts, engine.support.span)
    return ([note] if size else []) + excluded + implied


def _tidied(law: Mixture, side: Side, target: Target) -> Mixture:
    """The law less what only rounding put there: twin atoms and dust. The certificate keeps the exact one."""
    problem = side.problem
    parts: list[Part] = []
    for part in sorted(law.parts, key=lambda part: (part.family, *in_order(part.at))):
        last = parts[-1] if parts else None
        if last is not None and last.family == part.family and _are_twins(last, part, problem):
            mass = last.mass + part.mass
            at = (last.at * last.mass + part.at * part.mass) / mass
            if at.height_bits() > _LONGEST_TWIN and last.at < part.at:
                at = snap(at, (part.at - last.at) * _TWINS**2)
            parts[-1] = Part(part.family, at, mass)
        else:
            parts.append(part)
    dust = Q(1, 10 ** (9 if problem.widening else 13))
    is_strict = problem.has_strict  # then dust may be what makes it fit
    if not is_strict and any(part.mass < dust for part in parts):
        program, columns = problem.columns_at(parts)
        if columns is not None and not program.links:  # a tiny mass far out can carry a whole moment
            sizes = program.totals(columns, absolute=True)
            matters = [any(abs(x) * mass > dust * sizes[i] for i, x in vector.items()) for vector, mass in columns]
            parts = [part for part, kept in zip(parts, matters) if kept]
    if len(parts) == len(law.parts):
        return law
    total = sum((part.mass for part in parts), Q(0))
    tidy = law.with_parts([part._replace(mass=part.mass / total) for part in parts])
    try:
        before, after = value_of(target, law), value_of(target, tidy)
    except InputError:  # the dust was all that met a condition
        return law
    return tidy if abs(after - before) <= dust * max(abs(before), Q(bool(problem.widening))) else law


def _are_twins(first: Part, second: Part, problem: Problem) -> bool:
    if first.side or second.side:  # a limit is no point of its family
        return False
    if first.at == second.at:
        return True
    if problem.families[first.family].span.grid is not None or second.at - first.at > _TWINS * problem.scaling.scale:
        return False
    program = problem.program()
    return program.cell_of(first.family, first.at) is program.cell_of(first.family, second.at)

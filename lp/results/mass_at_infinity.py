"""An extremal law for a reader. A far atom of no weight is how a finite law stands for mass escaping to infinity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sharpbounds.lp.base.display import Table, table_of
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import short, to_float
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.functions import Event, Function
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import functions_in
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.solvers.algebra.spans import Span

from .bounds import Described
from .formatting import figure

_PLACES = {"point", "uniform from", "from", "to"}  # the columns of a law's table that hold amounts
_VANISHING = 1e-10  # a mass
_FAR = 1e4  # times the largest amount that the question names, or that holds a real mass
_CARRIED = 1e-6  # of that amount: a smaller part of the mean is not worth a word


def described_law(law: Law, target: Target, problem: Problem, bound: float) -> Described:
    table = table_of(law)
    if not table.columns.keys() & _PLACES:
        return Described(table, [])
    kept, escapes = _less_escapes(table, target, problem, bound)
    return Described(kept, escapes + _beside_thresholds(kept.columns.get("point", []), target, problem))


def _beside_thresholds(points: Sequence[float], target: Target, problem: Problem) -> list[str]:
    """An atom just past a jump of the target prints as the jump itself, where it would count for nothing."""
    events = [f for f in functions_in(target) if isinstance(f, Event)]
    return [
        f"where {short(x)} stands for an amount just {'above' if point > x else 'below'} it"
        for x in sorted(set(_thresholds(events, problem.span)))
        for point in points
        if point != x and short(point) == short(x)
    ]


def _less_escapes(table: Table, target: Target, problem: Problem, bound: float) -> Described:
    if min(table.columns["mass"]) >= _VANISHING:
        return Described(table, [])
    places = [name for name in table.columns if name in _PLACES]
    columns = {name: np.array(column) for name, column in table.columns.items()}
    starts, stops, masses = columns[places[0]], columns[places[-1]], columns["mass"]
    is_pareto = np.char.startswith(columns.get("part", np.full(len(masses), "")), "Pareto")
    real = masses >= _VANISHING
    reach = np.abs(np.append(starts[real], stops[real & ~is_pareto])).max(
        initial=_largest_named(target, problem, bound)
    )
    span, kept, escapes = problem.support.span, np.full(len(masses), True), []
    for way, end, outer in ((-1, span.low, starts), (1, span.high, stops)):
        beyond = way * outer > _FAR * reach
        if end is None and (gone := beyond & ~real & ~is_pareto).any():
            carried = (masses * starts)[gone].sum() if (starts == stops)[gone].all() else 0.0
            carrying = f", carrying about {figure(carried)} of the mean" if abs(carried) > _CARRIED * reach else ""
            escapes.append(f"and a vanishing mass that escapes to {'minus ' * (way < 0)}infinity{carrying}")
            kept &= ~gone
            outer[beyond & is_pareto] = math.inf  # the atom stood for the rest of this tail
    return Described(Table({name: column[kept].tolist() for name, column in columns.items()}), escapes)


def _largest_named(target: Target, problem: Problem, bound: float) -> float:
    """A rare atom near a threshold of the question, or at its VaR, is a real one."""
    functions = [*functions_in(target), *problem.functions]
    amounts = [to_float(problem.scaling.scale), *_thresholds(functions, problem.span)]
    return max(map(abs, amounts if isinstance(target, Expectation) else [*amounts, bound]))


def _thresholds(functions: Sequence[Function], span: Span) -> list[float]:
    ends = []
    for f in functions:
        with suppress(InputError):  # it has no value in a gap between bands
            ends += [to_float(x) for part, _ in pieces(f, span) for x in (part.low, part.high) if x is not None]
    return ends

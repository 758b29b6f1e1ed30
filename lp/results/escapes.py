"""An extremal law for a reader. A far atom of no weight is how a finite law stands for mass escaping to infinity."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.display import Table, table_of
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import to_float
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import functions_in
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.lp.language.transport import DISTANCE

from .answer import Answer
from .formatting import figure

_VANISHING = 1e-10  # a mass
_FAR = 1e4  # times the largest amount that the question names, or that holds a real mass
_CARRIED = 1e-6  # of that amount: a smaller part of the mean is not worth a word


class Described(NamedTuple):
    table: Table  # less the mass that escapes
    escapes: list[str]


def described_law(law: Law, answer: Answer | None, bound: float) -> Described:
    table = table_of(law)
    places = [name for name in table.columns if name in ("point", "uniform from", "from", "to")]
    if answer is None or not places or min(table.columns.get("mass", [1])) >= _VANISHING:
        return Described(table, [])
    columns = {name: np.array(column) for name, column in table.columns.items()}
    starts, stops, masses = columns[places[0]], columns[places[-1]], columns["mass"]
    is_pareto = np.char.startswith(columns.get("part", np.full(len(masses), "")), "Pareto")
    real = masses >= _VANISHING
    reach = np.abs(np.append(starts[real], stops[real & ~is_pareto])).max(initial=_largest_named(answer, bound))
    span, kept, escapes = answer.question.support.span, np.full(len(masses), True), []
    for way, end, outer in ((-1, span.low, starts), (1, span.high, stops)):
        beyond = way * outer > _FAR * reach
        if end is None and (gone := beyond & ~real & ~is_pareto).any():
            carried = (masses * starts)[gone].sum() if (starts == stops)[gone].all() else 0.0
            escapes.append(_escape(way, carried if abs(carried) > _CARRIED * reach else 0.0))
            kept &= ~gone
            outer[beyond & is_pareto] = math.inf  # the atom stood for the rest of this tail
    return Described(Table({name: column[kept].tolist() for name, column in columns.items()}), escapes)


def _escape(way: int, carried: float) -> str:
    words = f"a vanishing mass that escapes to {'minus ' * (way < 0)}infinity"
    return f"{words}, carrying about {figure(carried)} of the mean" if carried else words


def _largest_named(answer: Answer, bound: float) -> float:
    """A rare atom near a threshold of the question, or at its VaR, is a real one."""
    problem, target = answer.solved()[1].problem, answer.question.target
    amounts = [problem.scaling.scale]
    for f in [*functions_in(target), *(row.function for row in problem.constraints if row.function is not DISTANCE)]:
        with suppress(InputError):  # it has no value in a gap between bands
            amounts += [abs(x) for span, _ in pieces(f, problem.span) for x in (span.low, span.high) if x is not None]
    return max(*map(to_float, amounts), 0.0 if isinstance(target, Expectation) else abs(bound))

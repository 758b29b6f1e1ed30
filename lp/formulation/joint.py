"""The linear program over the joint laws of risks on one lattice. Nothing here solves it. See docs/sums.md.

A column is a path: one atom of each risk, and one of the total at their sum. The rows are those of each risk in turn,
and then those of the total.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sharpbounds.lp.base.numbers import Q, precision
from sharpbounds.lp.language.beliefs import modes_of
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.supports import Lattice
from sharpbounds.solvers.algebra.rationals import ONE, ZERO, edge
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.program import Vector

from .problem import Problem

MAX_STEPS = 12_000_000  # of one pass of the recursion, which in exact arithmetic takes about a second
MAX_ROWS = 400  # of the joint program
MAX_AMOUNTS = 50_000  # of one risk, or of the total


class Marginal(NamedTuple):
    """The laws of one amount: the masses on its atoms, and on the `others`, must add up to `rhs`."""

    amounts: list[Q]  # of each atom; the edge of two bands is two atoms
    vectors: list[Vector]
    rhs: list[Q]
    others: list[Vector]  # columns that are in no path: slacks, and the components of a shape


def known_marginal(points: Sequence[Q], masses: Sequence[Q]) -> Marginal:
    return Marginal(list(points), [{i: ONE} for i in range(len(points))], list(masses), [])


def says_all(problem: Problem) -> bool:
    """Whether every law that meets the rows fits the facts, and the other way round."""
    is_linear = modes_of(problem.facts, problem.support.span) is None and (
        problem.window is None or problem.window[0] == problem.window[1]
    )
    is_closed = not any(constraint.strict for constraint in problem.constraints)
    return is_linear and is_closed and problem.is_faithful


def posed_marginal(problem: Problem, within: Span | None = None) -> Marginal | None:
    """Every law of a problem, or those on the lattice `within`. None unless they have a short, rational list."""
    if not says_all(problem):
        return None
    if len(problem.rows) > MAX_ROWS:
        return None
    program, plain = problem.program(), all(isinstance(family, Atoms) for family in problem.families)
    if not (problem.in_x and program.rational and program.rigorous) or program.links or program.extra or program.errors:
        return None
    if within is None or not plain:
        if not program.finite or problem.span.size is None or problem.span.size > MAX_AMOUNTS:
            return None
        places = [(cell, x) for cell in program.cells for x in cell.span.points()]
    else:
        parts = [(cell, within.between(cell.span.low, cell.span.high)) for cell in program.cells]
        places = [(cell, x) for cell, part in parts if part is not None for x in part.points() if cell.span.holds(x)]
    if not places or any(cell.span.roots for cell in program.cells):
        return None
    if len(places) > MAX_AMOUNTS:
        return None
    vectors = [cell.rows_at(x)[0] for cell, x in places]
    slacks = [column.vector for column in program.slacks.values()]
    if plain:
        return Marginal([x for _, x in places], vectors, list(program.rhs), slacks)

    # Under a shape, a further row for each point equates its mass with what the components put there.
    points, grid, first = problem.span.points(), problem.span.grid, len(program.rhs)
    if grid is None or len(points) > MAX_ROWS:
        return None
    base = first - grid.floor(points[0])
    for (cell, x), vector in zip(places, vectors):
        if not (atoms := atoms_in(problem, cell.family, x)):
            return None
        for point, mass in atoms:
            vector[base + grid.floor(point)] = vector.get(base + grid.floor(point), ZERO) - mass
    units = [{first + i: ONE} for i in range(len(points))]
    return Marginal(points, units, [*program.rhs, *[ZERO] * len(points)], slacks + vectors)


def atoms_in(problem: Problem, family: int, at: Q) -> list[tuple[Q, Q]]:
    """The points and masses of a component law on a grid. None at all if they are not rational."""
    stretches = problem.families[family].stretches(at)
    if any(stretch.kind == "Pareto" for stretch in stretches):
        return []
    points = [Span(stretch.low, stretch.high, problem.span.grid).points() for stretch in stretches]
    return [atom for stretch, some in zip(stretches, points) for atom in zip(some, stretch.masses(some))]


def lattice_of(risks: Sequence[Marginal]) -> Lattice | None:
    """The coarsest lattice that holds every total. None if the recursion over it would pass the limits."""
    ends = [(min(risk.amounts), max(risk.amounts)) for risk in risks]
    step = reduce(Q.gcd, (x - low for risk, (low, _) in zip(risks, ends) for x in risk.amounts), ZERO) or ONE
    reaches = list(accumulate((high - low) / step for low, high in ends))
    if reaches[-1] >= MAX_AMOUNTS or sum(len(r.amounts) * (n + 1) for r, n in zip(risks, reaches)) > MAX_STEPS:
        return None
    start = sum((low for low, _ in ends), ZERO)
    return Lattice(start, start + reaches[-1] * step, step)


class JointProgram:
    """`stages` are the risks and then the total, which must be posed on `lattice_of` the risks."""

    def __init__(self, risks: Sequence[Marginal], lattice: Lattice, total: Marginal) -> None:
        self.stages, self.lattice, self.totals = [*risks, total], lattice, lattice.span.points()
        step = self.totals[1] - self.totals[0] if len(self.totals) > 1 else ONE
        lows = [*(min(risk.amounts) for risk in risks), self.totals[0]]
        self.places = [
            np.array([int((x - low) / step) for x in stage.amounts]) for stage, low in zip(self.stages, lows)
        ]
        self.starts = [0, *accumulate(len(stage.rhs) for stage in self.stages)]  # the first row of each stage
        self.rhs = [number for stage in self.stages for number in stage.rhs]
        self.others = [self.moved(i, vector) for i, stage in enumerate(self.stages) for vector in stage.others]

    def moved(self, stage: int, vector: Vector) -> Vector:
        """A vector of one stage, in the rows of the whole program."""
        return {self.starts[stage] + row: entry for row, entry in vector.items()}

    def with_row(self, entries: Sequence[Q], rhs: Q, at_least: bool = False) -> JointProgram:
        """With a last row, which has an entry for each atom of the total. More entries make copies of those atoms."""
        *risks, total = self.stages
        row, copies = len(total.rhs), len(entries) // len(total.amounts)
        vectors = [vector | {row: x} if x else vector for vector, x in zip(total.vectors * copies, entries)]
        others = [*total.others, {row: -ONE}] if at_least else total.others
        return JointProgram(risks, self.lattice, Marginal(total.amounts * copies, vectors, [*total.rhs, rhs], others))

    def adds_up(self, path: Sequence[int]) -> bool:
        """Whether the last atom, which is the total's, lies at the sum of the others."""
        *risks, total = (int(places[atom]) for places, atom in zip(self.places, path))
        return sum(risks) == total

    def column(self, path: Sequence[int]) -> Vector:
        parts = (self.moved(i, stage.vectors[atom]) for i, (stage, atom) in enumerate(zip(self.stages, path)))
        return {row: entry for part in parts for row, entry in part.items()}

    def values(self, f: Function) -> list[Q]:
        """At each atom of the total, rounded down where it is irrational."""
        values: list[Q] = []
        with precision():
            for span, form in pieces(f, self.lattice.span):
                if not form.terms and form.poly.degree() < 1:  # as for an event, of which a search tries many
                    values += [form.poly[0]] * (span.size or 0)
                else:
                    values += [x if isinstance(x, Q) else edge(x, -1) for x in map(form.at, span.points())]
        return [values[place] for place in self.places[-1].tolist()]

    def admits(self, multipliers: Sequence[Q]) -> bool:
        """Whether no column outside the paths has a negative reduced cost."""
        return len(multipliers) == len(self.rhs) and all(dot(multipliers, vector) <= 0 for vector in self.others)

    def priced(self, multipliers: Sequence[Q]) -> Priced:
        """The recursion, in whole numbers over one denominator."""
        charges = [
            [-dot(multipliers[start:stop], vector) for vector in stage.vectors]
            for stage, start, stop in zip(self.stages, self.starts, self.starts[1:])
        ]
        unit = math.lcm(*{int(charge.q) for stage in charges[:-1] for charge in stage})
        whole = [np.array([int(c.p) * (unit // int(c.q)) for c in stage], dtype=object) for stage in charges[:-1]]
        most = sum(max(map(abs, stage)) for stage in whole)
        never = 4 * most + 1  # so that a total which no path reaches ends above `most`
        tables = least_sums(self.places[:-1], whole, never)
        value = sum((y * b for y, b in zip(multipliers, self.rhs)), ZERO)
        floors = [
            None if tables[-1][place] > most else value + charge + Q(tables[-1][place], unit)
            for place, charge in zip(self.places[-1].tolist(), charges[-1])
        ]
        return Priced(floors, whole, tables, never)

    def least_mean(self, floors: Sequence[Q | None], f: Function) -> Q | None:
        """What the floors prove of the mean of f. None if no total can be reached."""
        return min((floor + value for floor, value in zip(floors, self.values(f)) if floor is not None), default=None)

    def least_losses(self, floors: Sequence[Q | None] | None, loss: TailLoss) -> list[tuple[Q, Q]]:
        """Each t that can be the VaR, with `least_mean` of the loss there. The least of these means is the TVaR.

        With no floors it gives what needs no multipliers. Rounding the values down can only lower a TVaR.
        """
        values = self.values(loss.of)
        added = [ZERO] * len(values) if loss.plus is None else self.values(loss.plus)
        thresholds: list[Q] = []
        below: list[list[Q]] = []  # for each threshold, the floor and the added cost at each atom with that value
        for atom in sorted(range(len(values)), key=values.__getitem__):
            if not thresholds or values[atom] != thresholds[-1]:
                thresholds.append(values[atom])
                below.append([])
            if (floor := ZERO if floors is None else floors[atom]) is not None:
                below[-1].append(floor + added[atom])
        steep = [t / loss.tail for t in thresholds]
        above = [[floor + s for floor in here] for here, s in zip(below, steep)]
        flat, rising = _running_least(below), _running_least(above[::-1])[::-1]
        sides = zip(thresholds, steep, flat, rising)
        return [(t, t + min(left + [x - s for x in right])) for t, s, left, right in sides]


class Priced(NamedTuple):
    """The mean of any f(S) is at least the least of f + floor over the total's atoms, by weak duality."""

    floors: list[Q | None]  # y . rhs less the most that y takes from a path to each atom; None if there is no path
    charges: list[Any]
    tables: list[Any]
    never: int


def least_sums(places: Sequence[Any], charges: Sequence[Any], never: Any) -> list[Any]:
    """For no risk, one risk and so on, the least charge of a path to each partial sum. `never` stands for no path."""
    tables = [np.zeros(1, dtype=charges[0].dtype)]
    for place, charge in zip(places, charges):
        reach = int(place.max())
        padding = np.full(reach, never, dtype=charge.dtype)
        padded = np.concatenate([padding, tables[-1], padding])
        tables.append(charged(padded, reach - place, len(tables[-1]) + reach, charge).min(axis=0))
    return tables


def charged(values: Any, starts: Any, length: int, charges: Any) -> Any:
    """A row for each atom: so many of the values from its start, plus its charge."""
    rows = as_strided(values, (len(values) - length + 1, length), values.strides * 2, writeable=False)[starts]
    rows += charges[:, None]
    return rows


def dot(multipliers: Sequence[Q], vector: Vector) -> Q:
    return sum((multipliers[row] * entry for row, entry in vector.items()), ZERO)


def _running_least(groups: Sequence[list[Q]]) -> list[list[Q]]:
    """The least number so far, in a list that is empty until there is one."""
    return list(accumulate(groups, lambda least, more: sorted(least + more)[:1], initial=list[Q]()))[1:]

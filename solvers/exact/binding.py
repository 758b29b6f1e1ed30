"""Row generation, for a dense program with many inequalities. Few of them bind, so only those are handed to the solver.

Multipliers for some of the rows prove a bound for them all, and a mixture that breaks none of the others is optimal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

from sharpbounds.solvers.algebra.clock import is_late, require_time
from sharpbounds.solvers.algebra.rationals import ONE, ZERO, Q, sign
from sharpbounds.solvers.program import ARTIFICIAL, SLACK, Cell, Column, Infeasible, Program, Solution

_MANY_INEQUALITIES = 24  # with no more, one solve with them all is quicker than a series of small ones

Solver = Callable[[Program, Sequence[Column]], Solution]


def has_spare_rows(program: Program) -> bool:
    return not program.sparse and len(program.inequalities) > _MANY_INEQUALITIES


def by_binding_rows(program: Program, start: Sequence[Column], solve: Solver) -> Solution | None:
    """Adds the most broken row until none is. None if some of the rows cannot stand in for the whole."""
    rows = _first_rows(program, start)
    while True:
        part = _Part(program, sorted(rows))
        try:
            found = solve(part.program, part.lowered(start))
        except Infeasible as proof:
            raise Infeasible(part.padded(proof.multipliers)) from None
        if (basis := part.lifted(found.basis)) is None:
            return None
        weighted = [(column.vector, mass) for column, mass in zip(basis, found.masses) if mass]
        totals, sizes = program.totals(weighted), program.totals(weighted, absolute=True)
        spare = {i: totals[i] - program.rhs[i] for i in program.inequalities if i not in rows}
        broken = {i: room / ((sizes[i] + abs(program.rhs[i])) or ONE) for i, room in spare.items() if room < 0}
        if not broken:
            break
        require_time()
        worst = min(broken, key=broken.__getitem__)
        rows.add(worst)
        start = [*basis, program.slacks[worst]]
    if found.bound is None and not found.gave_up and not is_late():  # one of the other rows may bound it
        return None
    basis, masses = [*basis, *(program.slacks[i] for i in spare)], [*found.masses, *spare.values()]
    multipliers = part.padded(found.multipliers) if found.multipliers else []
    return replace(found, program=program, basis=basis, masses=masses, multipliers=multipliers, inverse=None)


def _first_rows(program: Program, start: Sequence[Column]) -> set[int]:
    """The equations, those that bind in the start, and those that the margin and the rays need."""
    loose = {int(column.at.p) for column in start if column.family == SLACK} or set(program.inequalities)
    rows = set(range(len(program.rhs))) - loose
    rows.update(i for i, y in enumerate(program.interior) if y)
    for ray in chain(*program.rays.values()):
        rows.update({sign(entry): i for i, entry in ray.vector.items()}.values())
    return rows


class _Part:
    """A program on some of the rows of another, and the way between their columns."""

    def __init__(self, whole: Program, rows: list[int]) -> None:
        self._whole, self._rows = whole, rows
        self._place = place = {row: i for i, row in enumerate(rows)}
        extra = [self._cut(column) for column in whole.extra]
        self._cut_extra = {id(old): new for old, new in zip(whole.extra, extra)}
        self._whole_extra = {id(new): old for old, new in zip(whole.extra, extra)}
        self.program = replace(
            whole,
            cells=[
                Cell(c.family, c.span, [(place[i], f) for i, f in c.rows if i in place], c.cost) for c in whole.cells
            ],
            rhs=[whole.rhs[i] for i in rows],
            inequalities=[place[i] for i in whole.inequalities if i in place],
            interior=[whole.interior[i] for i in rows if i < len(whole.interior)],
            extra=extra,
            errors={place[i]: error for i, error in whole.errors.items() if i in place},
            known_slacks={},
        )

    def padded(self, multipliers: Sequence[Q]) -> list[Q]:
        return [multipliers[self._place[i]] if i in self._place else ZERO for i in range(len(self._whole.rhs))]

    def lowered(self, columns: Sequence[Column]) -> list[Column]:
        """As a start, for which the solver needs only their places."""
        slacks = [self._place.get(int(c.at.p)) for c in columns if c.family == SLACK]
        others = [self._cut_extra.get(id(c)) or self._cut(c) for c in columns if c.family != SLACK]
        return [*others, *(self.program.slacks[i] for i in slacks if i is not None)]

    def lifted(self, columns: Sequence[Column]) -> list[Column] | None:
        """None if one has no counterpart, as where only a row that was left out has a pole."""
        result = []
        for column in columns:
            if column.family == ARTIFICIAL:
                whole: Column | None = column._replace(vector={self._rows[i]: x for i, x in column.vector.items()})
            elif column.family == SLACK:
                whole = self._whole.slacks[self._rows[int(column.at.p)]]
            else:
                whole = self._whole_extra.get(id(column)) or self._whole.find(column.family, column.at, column.side)
            if whole is None or whole.cost != column.cost or self._cut(whole).vector != column.vector:
                return None
            result.append(whole)
        return result

    def _cut(self, column: Column) -> Column:
        return column._replace(vector={i: column.vector[row] for row, i in self._place.items() if row in column.vector})

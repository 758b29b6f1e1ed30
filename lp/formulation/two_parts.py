"""The program for a law in two parts. TVaR is the greatest mean of any part that has the mass of the tail."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq_mat

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.functions import Function
from sharpbounds.solvers.algebra.forms import UNIT
from sharpbounds.solvers.algebra.rationals import ONE, ZERO
from sharpbounds.solvers.program import Cell, Column, Program, Solution

from .problem import Problem


def in_two_parts(problem: Problem, body: Function | None, tail: Function, share: Q) -> tuple[Program, fmpq_mat]:
    """Each atom gets a column with either cost, and a last row holds the mass of the second kind to the share.

    The families of the tail are numbered on from those of the body. With the program comes the transform that
    standardises its rows, which leaves the last as it is.
    """
    first, second, families = problem.program(body), problem.program(tail), len(problem.families)
    last = len(first.rhs)
    copies = [Cell(cell.family + families, cell.span, [*cell.rows, (last, UNIT)], cell.cost) for cell in second.cells]
    faithful = first.faithful and second.faithful
    rows = problem.scaling.transform.tolist()
    transform = fmpq_mat([[*row, ZERO] for row in rows] + [[ZERO] * len(rows) + [ONE]])
    return replace(first, cells=[*first.cells, *copies], rhs=[*first.rhs, share], faithful=faithful), transform


def split_basis(whole: Solution, families: int, share: Q) -> list[Column]:
    """A feasible basis in two parts: the highest atoms go to the tail, and the one that fills it is in both."""
    basis, left = [], share
    for column, mass in sorted(zip(whole.basis, whole.masses), key=lambda atom: atom[0].at, reverse=True):
        if left <= 0 or column.family < 0 or not mass or 0 not in column.vector:
            basis.append(column)
            continue
        left -= mass * column.vector[0]
        vector = column.vector | {len(whole.basis): column.vector[0]}
        basis += [column._replace(family=column.family + families, vector=vector), *([column] if left <= 0 else [])]
    return basis

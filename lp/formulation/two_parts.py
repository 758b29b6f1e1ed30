"""The program for a law in two parts. TVaR is the greatest mean of any part that has the mass of the tail."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq_mat

from sharpbounds.lp.base.numbers import Q
from sharpbounds.solvers.algebra.forms import UNIT
from sharpbounds.solvers.algebra.rationals import ONE, ZERO
from sharpbounds.solvers.program import Cell, Column, Program, Solution


def in_two_parts(body: Program, tail: Program, families: int, share: Q) -> Program:
    """Each atom gets a column with either cost, and a last row holds the mass of the second kind to the share.

    The families of the tail are numbered on from those of the body.
    """
    last = len(body.rhs)
    copies = [Cell(cell.family + families, cell.span, [*cell.rows, (last, UNIT)], cell.cost) for cell in tail.cells]
    return replace(body, cells=[*body.cells, *copies], rhs=[*body.rhs, share], faithful=body.faithful and tail.faithful)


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


def with_last_row(transform: fmpq_mat) -> fmpq_mat:
    """The transform of the rows, extended to leave that of the share as it is."""
    return fmpq_mat([[*row, ZERO] for row in transform.tolist()] + [[ZERO] * transform.ncols() + [ONE]])

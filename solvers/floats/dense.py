"""A program as float arrays, over all its points or a sample of them: what a float solver can take."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat, fmpq_poly
from numpy.typing import NDArray

from sharpbounds.solvers.algebra.forms import NOTHING, Form
from sharpbounds.solvers.algebra.rationals import ZERO, Q, distinct, snap, to_float
from sharpbounds.solvers.program import SLACK, Cell, Column, Program

Floats = NDArray[Any]  # of float64, which NumPy's stubs lose track of in arithmetic
_SAMPLE = 1_200  # points in all
_LARGEST = 1e9  # HiGHS refuses entries from 1e15, and is unreliable well before


class Dense(NamedTuple):
    """Minimise cost @ p over p >= 0, with matrix @ p >= rhs where `inequality` is true and == elsewhere."""

    matrix: Floats
    rhs: Floats
    inequality: NDArray[np.bool_]
    cost: Floats


# The whole contract of a float solver: the masses of an optimal vertex, or None if it found none.
Proposer = Callable[[Dense], Floats | None]


def recombined(program: Program, transform: fmpq_mat) -> Program:
    """The same program with its rows replaced by the combinations in `transform`."""
    table = [[(j, weight) for j, weight in enumerate(row) if weight] for row in transform.tolist()]
    cells = []
    for cell in program.cells:
        forms = dict(cell.rows)
        rows = [sum((forms[j] * w for j, w in row if j in forms), NOTHING) for row in table]
        cells.append(Cell(cell.family, cell.span, [r for r in enumerate(rows) if not r[1].is_zero()], cell.cost))
    rhs = (transform * fmpq_mat(len(table), 1, program.rhs)).entries()
    return Program(cells, rhs, program.inequalities, program.centre, program.scale)


def coefficients(polys: Mapping[int, fmpq_poly], size: int) -> fmpq_mat:
    """By row and power, from the polynomials of the rows that are not zero."""
    table = fmpq_mat(size, max(1, *map(len, polys.values())))
    for i, poly in polys.items():
        for k, coefficient in enumerate(poly.coeffs()):
            table[i, k] = coefficient
    return table


def sample(program: Program) -> list[list[Q]]:
    """For each cell all its points, or an even spread that is denser where the mass is likely to lie."""
    share = max(_SAMPLE // max(len(program.cells), 1), 4)
    central = [program.centre + program.scale * Q(k, 16) for k in range(-128, 129)]
    central += [program.centre + way * program.scale * 2**k for k in range(4, 10) for way in (-1, 1)]
    samples = []
    for cell in program.cells:
        span = cell.span
        if span.size is not None and span.size <= share:
            samples.append(span.points())
            continue
        wanted = [x for x in central if span.covers(x)]
        if span.low is not None and span.high is not None:
            step = (span.high - span.low) / share
            wanted += [snap(span.low + k * step, step / 4) for k in range(1, share)]
        points = sorted(x for x in [*span.ends(), *(span.near(x)[0] for x in wanted)] if not cell.is_pole(x))
        samples.append(distinct(points))
    return samples


def tabulate(program: Program, points: Sequence[Sequence[Q]]) -> Dense:
    """The program on the given points of each cell, each column with a mass of one."""
    blocks = []
    for cell, xs in zip(program.cells, points):
        z = np.array([to_float((x - program.centre) / program.scale) for x in xs])
        block = np.zeros((len(program.rhs) + 1, len(xs)))
        for i, form in [*cell.rows, (-1, cell.cost)]:
            block[i] = _values(form, xs, z, program)
        with np.errstate(all="ignore"):
            blocks.append(block / block[0])
    table = np.hstack(blocks)
    rhs = np.array([to_float(b) for b in program.rhs])
    with np.errstate(all="ignore"):
        # A row keeps its size if that is moderate, so that standardised moments stay recognisable.
        peak = np.abs(table[:-1]).max(axis=1)
        sizes = np.where(np.abs(rhs) > 1e3, np.abs(rhs), np.where((peak > 0) & (peak < 1), peak, 1.0))
        sizes = np.maximum(sizes, peak / _LARGEST)
        inequality = np.isin(np.arange(len(rhs)), program.inequalities)
        return Dense(table[:-1] / sizes[:, None], rhs / sizes, inequality, table[-1])


def _values(form: Form, xs: Sequence[Q], z: Floats, program: Program) -> Floats:
    if form.terms:
        return np.array([to_float(form.near(x)) for x in xs])
    shifted = form.poly(fmpq_poly([program.centre, program.scale]))
    with np.errstate(all="ignore"):
        return np.polyval([to_float(c) for c in reversed(shifted.coeffs())] or [0.0], z)


def propose(program: Program, proposer: Proposer) -> list[Column]:
    """The places that a float solver puts mass on, as a start for the exact one. Empty if it fails."""
    if not program.cells:
        return []
    points = sample(program)
    dense = tabulate(program, points)
    if not all(np.isfinite(array).all() for array in (dense.matrix, dense.rhs, dense.cost)):
        return []
    masses = proposer(dense._replace(cost=dense.cost / (np.abs(dense.cost).max() or 1.0)))
    if masses is None:
        return []
    places = [(cell, x) for cell, xs in zip(program.cells, points) for x in xs]
    weight = masses * np.abs(dense.matrix).max(axis=0)
    chosen = [j for j in np.argsort(-weight)[: len(dense.rhs)] if weight[j] > 1e-12]
    loose = np.flatnonzero(dense.inequality & (dense.matrix @ masses - dense.rhs > 1e-10))
    slacks = [Column(SLACK, Q(int(i)), 0, {}, ZERO) for i in loose]
    return [*(program.column(*places[j]) for j in chosen), *slacks]

"""Layers and exceedances as segments for the sweep, all at once. The general algebra takes far longer than solving."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Floats, Q, outward
from sharpbounds.lp.formulation.families import Runs
from sharpbounds.lp.language.components import Atoms, Family
from sharpbounds.lp.language.targets import Exceedance, Expectation, Layer
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.floats.sweep import Segment, Sweep, as_floats
from sharpbounds.solvers.program import Cell

_FURTHEST = 2.0**50  # steps of a lattice, within which a cut is an exact float


class Costs(NamedTuple):
    segments: list[Segment]
    limits: tuple[float, float]  # which hold every target, as far as their kinds tell
    places: Floats  # in whose order each cost is much like the last


class _Piece(NamedTuple):
    """For each target, the payoff is constant + slope * z where low < z <= high."""

    low: Floats
    high: Floats
    constant: Floats
    slope: float


def named_costs(
    sweep: Sweep, families: Sequence[Family], cells: Sequence[Cell], targets: Sequence[Expectation]
) -> Costs | None:
    """None unless the targets are all of one of these kinds, and the components are atoms or uniform laws."""
    if not all(type(family) is Atoms or _is_uniform(family) for family in families):
        return None
    layers = [target for target in targets if type(target) is Layer]
    thresholds = [target.threshold for target in targets if type(target) is Exceedance]
    limits = [layer.limit for layer in layers if layer.limit is not None]
    zero, endless = np.zeros(len(targets)), np.full(len(targets), np.inf)
    with np.errstate(all="ignore"):
        if len(thresholds) == len(targets):
            _, cut = _places(sweep, cells, thresholds)
            pieces, most = [_Piece(cut, endless, zero + 1, 0.0)], 1.0
        elif len(layers) == len(targets) and len(limits) in (0, len(layers)):
            (start, cut), slope = (
                _places(sweep, cells, [layer.attachment for layer in layers]),
                as_floats([sweep.scale])[0],
            )
            pieces, most = [_Piece(cut, endless, -slope * start, slope)], math.inf
        else:
            return None
        if limits:
            _, top = _places(sweep, cells, [layer.attachment + limit for layer, limit in zip(layers, limits)])
            cap = as_floats(limits)
            top[((top == cut) & (not sweep.unit)) | ~(cap > 0)] = np.nan  # too thin for floats
            pieces, most = [pieces[0]._replace(high=top), _Piece(top, endless, cap, 0.0)], outward(max(limits), 1)
        pieces.insert(0, _Piece(-endless, cut, zero, 0.0))
        segments = [s for cell in cells for s in _segments(sweep, families[cell.family], cell, pieces)]
    posed = np.isfinite(cut + pieces[-1].low)
    return Costs([_where(posed, s) for s in segments if (s.low <= s.high).any()], (0.0, most), cut)


def _is_uniform(family: Family) -> bool:
    return isinstance(family, Runs) and type(family.inner) is Atoms and family.span.grid is None


def _places(sweep: Sweep, cells: Sequence[Cell], points: Sequence[Q]) -> tuple[Floats, Floats]:
    """Each point as the nearest z, and as a cut: on a lattice, the last z that is not above it.

    A cut is NaN if floats cannot tell on which side of a cell's end it lies.
    """
    origin, step = sweep.origin, sweep.scale * Q(*(sweep.unit or 1.0).as_integer_ratio())
    factor, shift = 1 / step, origin / step  # since a rational is slow to divide
    steps = [x * factor - shift for x in points]
    z = as_floats(steps)
    if sweep.unit:
        cuts = np.where(np.abs(z) < _FURTHEST, as_floats([k.floor() for k in steps]), np.nan)
        return z * sweep.unit, cuts * sweep.unit
    cuts = z.copy()
    for cell in cells:
        for end, place in zip((cell.span.low, cell.span.high), sweep.ends(cell.span)):
            cuts[[n for n in np.flatnonzero(cuts == place).tolist() if points[n] != end]] = np.nan
    return z, cuts


def _segments(sweep: Sweep, family: Family, cell: Cell, pieces: Sequence[_Piece]) -> Iterator[Segment]:
    span, number = cell.span, sweep.cell(cell.rows, cell.span)
    first, last = sweep.ends(span)
    for index, piece in enumerate(pieces):
        low, high = np.maximum(piece.low + sweep.unit, first), np.minimum(piece.high, last)
        present = low <= high
        if not sweep.unit:  # a piece is open below, so it lacks a cell that ends there, and likewise a cell
            present &= (piece.low < high) & ((first < piece.high) | (not span.open_low))
        line = np.array([piece.constant, np.full(len(low), piece.slope)])
        segment = _where(present, Segment(cell.family, number, low, high, line, np.abs(line)))
        yield from _averaged(sweep, family, cell, pieces, index, segment) if isinstance(family, Runs) else [segment]


def _averaged(
    sweep: Sweep, family: Runs, cell: Cell, pieces: Sequence[_Piece], index: int, line: Segment
) -> Iterator[Segment]:
    """The payoff under a uniform law from the mode: its mean as far as the first cut, and its integral beyond."""
    way, piece, (constant, slope) = family.direction, pieces[index], line.costs
    mode = sweep.ends(family.inner.span)[way < 0]
    if cell.span.end(-way) == family.start:  # then the rows are means too, which the width turns back into integrals
        at_mode = (line.low if way > 0 else line.high) == mode
        mean = np.array([constant + slope * mode / 2, slope / 2])
        size = np.array([np.abs(constant) + slope * abs(mode) / 2, slope / 2])
        yield _where(at_mode, line._replace(costs=mean, sizes=size))
        width = fmpq_poly([-family.start, 1]) * way
        rows = [(i, Form(form.poly * width)) for i, form in cell.rows]
        line = _where(~at_mode, line._replace(cell=sweep.cell(rows, cell.span)))

    # The constant term is the integral over the pieces passed, and over this piece as if it went on to z = 0.
    total, size = _integral(piece, mode, np.zeros(len(slope)))
    for other in pieces[:index] if way > 0 else pieces[index + 1 :]:
        far = other.high if way > 0 else other.low
        total, size = np.array([total, size]) + np.where(way * (far - mode) > 0, _integral(other, mode, far), 0.0)
    scale = as_floats([sweep.scale])[0]
    costs, sizes = np.array([total, constant, slope / 2]), np.array([size, np.abs(constant), slope / 2])
    yield line._replace(costs=way * scale * costs, sizes=scale * sizes)


def _integral(piece: _Piece, mode: float, far: Floats) -> tuple[Floats, Floats]:
    """From the point of the piece nearest the mode, with the sum of the sizes of its terms."""
    near = np.clip(mode, piece.low, piece.high)
    reach = np.abs(far) + np.abs(near)
    value = (far - near) * (piece.constant + piece.slope * (far + near) / 2)
    return value, reach * (np.abs(piece.constant) + piece.slope * reach / 2)


def _where(present: Floats, segment: Segment) -> Segment:
    return segment._replace(low=np.where(present, segment.low, 1.0), high=np.where(present, segment.high, 0.0))

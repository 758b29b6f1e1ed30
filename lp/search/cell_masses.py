"""Turns the weights of component distributions into probabilities, for a CVXPY model under a shape."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharpbounds.lp.base.numbers import Floats, to_float
from sharpbounds.lp.language.components import Stretch


def ends_of(components: Sequence[Sequence[Stretch]]) -> Floats:
    """Every point at which a part of a component starts or stops, in order."""
    return np.unique([to_float(x) for stretches in components for part in stretches for x in (part.low, part.high)])


def cell_masses(components: Sequence[Sequence[Stretch]], points: Floats, step: float) -> Floats:
    """P(previous point < X <= point), by point and component. `step` is that of the lattice, or 0 on an interval."""
    cdfs = [sum(to_float(part.share) * _cdf(part, points, step) for part in stretches) for stretches in components]
    return np.diff(np.column_stack(cdfs), axis=0, prepend=0.0)


def _cdf(part: Stretch, points: Floats, step: float) -> Floats:
    low, high = to_float(part.low), to_float(part.high)
    if low == high:
        return (points >= high).astype(float)
    if part.kind == "Pareto":
        index = to_float(part.power)
        return np.asarray((1 - (low / points.clip(low, high)) ** index) / (1 - (low / high) ** index))
    width = high - low + step
    beyond = (high - points).clip(0.0, width)
    return np.asarray(1 - beyond / width * (1 if part.kind == "uniform" else (beyond + step) / (width + step)))

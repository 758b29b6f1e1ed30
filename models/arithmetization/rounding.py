"""Rounding each claim to the lattice. The names say where the mass goes."""

from __future__ import annotations

from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Number, to_float
from sharpbounds.lp.language.laws import Discrete

from .blocks import Arithmetized, Blocks, snapped


def round_down(law: Any, span: Number, *, stop: Number | None = None) -> Arithmetized:
    """Move each amount down to the lattice. Premiums can only fall. R's actuar calls this "upper".

    >>> sb.arithmetize.round_down([0.4, 1.6], 1).masses.tolist()
    [0.5, 0.5, 0.0]
    """
    return _rounded(Blocks(law, span, stop), 1.0)


def round_up(law: Any, span: Number, *, stop: Number | None = None) -> Arithmetized:
    """Move each amount up to the lattice. Premiums can only rise, but for the tail. actuar calls this "lower".

    >>> sb.arithmetize.round_up([0.4, 1.6], 1).masses.tolist()
    [0.0, 0.5, 0.5]
    """
    return _rounded(Blocks(law, span, stop), 0.0)


def round_nearest(law: Any, span: Number, *, stop: Number | None = None) -> Arithmetized:
    """Move each amount to the nearest point of the lattice, and one that is halfway up.

    >>> sb.arithmetize.round_nearest([0.4, 1.6], 1).masses.tolist()
    [0.5, 0.0, 0.5]
    """
    return _rounded(Blocks(law, span, stop), 0.5)


def _rounded(blocks: Blocks, threshold: float) -> Arithmetized:
    """An amount goes up once it is this share of a span above a point."""
    law, span = blocks.law, to_float(blocks.span)
    if isinstance(law, Discrete):
        inside = snapped(law.points / span) <= blocks.count
        positions = law.points[inside] / span
        places = np.floor(snapped(positions + (1 - threshold))) if threshold else np.ceil(snapped(positions))
        return blocks.result(np.bincount(places.astype(int), law.masses[inside], blocks.count + 1).astype(float))
    points = blocks.points
    cuts = np.append(points[1:] if threshold == 1 else points[:-1] + threshold * span, points[-1])
    return blocks.result(law.mass(np.append(-1.0, cuts[:-1]), cuts))

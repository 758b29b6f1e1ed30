"""Gerber's lattice laws, whose premiums enclose the true ones in his order with risk aversion a."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, to_float
from sharpbounds.lp.distributions.quadrature import integrate
from sharpbounds.lp.distributions.sources import Continuous, highest, tilt
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.models.orders import aversion

from .blocks import Arithmetized, Blocks, snapped

_DUST = 1e-13  # of probability: what rounding leaves where masses cancel
_MAX_PARTITION = 5_000  # spans, for a law with a density: each takes a root search


def disperse(law: Any, span: Number, *, a: Number = 0, stop: Number | None = None) -> Arithmetized:
    """The least lattice law above this one: each span's mass moves to its ends, keeping E exp(a X) or the mean.

    >>> sb.arithmetize.disperse(stats.uniform(), 0.5).masses.round(9).tolist()
    [0.25, 0.5, 0.25]
    """
    blocks, rate = _prepared(law, span, a, stop)

    def shares(u: Floats) -> list[Floats]:
        return [tilt(1 - u, -rate) / tilt(1.0, -rate), tilt(u, rate) / tilt(1.0, rate)]

    return blocks.result(blocks.summed(blocks.integrals(shares, 8 + int(rate))))


def truncate(law: Any, span: Number, *, a: Number = 0, stop: Number | None = None) -> Arithmetized:
    """A lattice law below this one: each amount moves down, and takes mass from zero to make up for it.

    Nothing makes up for amounts below one span: see `lost_mean`. If zero has too little mass, the law is padded with
    zero claims: see `padding` and `signed_masses`.

    >>> sb.arithmetize.truncate(stats.uniform(), 0.5).masses.round(9).tolist()
    [0.25, 0.75, 0.0]
    """
    blocks, rate = _prepared(law, span, a, stop)
    inner, rise, on_point = blocks.integrals(
        lambda u: [1.0 * (u < 1), tilt(u, rate) * (u < 1), 1.0 * (u == 1)], 8 + int(rate)
    )
    borrowed = rise[1:] / tilt(np.arange(1.0, blocks.count), -rate)
    masses = blocks.summed(np.array([inner + np.append(-borrowed.sum(), borrowed), on_point]))
    return _lowered(blocks, masses)


def partition(law: Any, span: Number, *, a: Number = 0, stop: Number | None = None) -> Arithmetized:
    """A closer lattice law below this one: from the top down, each stretch of mass gathers on one point.

    The law must be bounded, or have a `stop`. It loses mean, and is padded with zero claims, as in `truncate`.

    >>> sb.arithmetize.partition(stats.uniform(), 0.25).masses.round(9).tolist()
    [0.0, 0.5, 0.0, 0.5, 0.0]
    """
    blocks, rate = _prepared(law, span, a, stop)
    if stop is None and math.isinf(highest(blocks.law)):
        raise InputError("partition starts from the largest claim, and this law has none; give a stop")
    masses = np.zeros(blocks.count + 1)
    if isinstance(blocks.law, Discrete):
        _gather_atoms(blocks.law, blocks, rate, masses)
    else:
        _gather_density(blocks.law, blocks, rate, masses)
    masses[0] = 1 - blocks.tail - masses[1:].sum()
    return _lowered(blocks, masses)


def _prepared(law: Any, span: Number, a: Number, stop: Number | None) -> tuple[Blocks, float]:
    """The blocks, and the risk aversion per span."""
    blocks = Blocks(law, span, stop, a=aversion(a))
    rate = blocks.a * to_float(blocks.span)
    if rate > 50:
        raise InputError("a times the span may be at most 50; use a smaller span")
    return blocks, rate


def _lowered(blocks: Blocks, masses: Floats) -> Arithmetized:
    """The law with an account of the mean, which these methods change below the stop as well."""
    masses[0] *= abs(masses[0]) > _DUST
    held, rise = blocks.integrals(lambda u: [np.ones_like(u), u])
    before = float(held @ blocks.edges[:-1] + rise.sum() * to_float(blocks.span))
    fall = before - float(masses @ blocks.points)
    return blocks.result(masses, fall=fall if abs(fall) > 10 * _DUST * before else 0.0)


def _gather_atoms(law: Discrete, blocks: Blocks, rate: float, masses: Floats) -> None:
    positions = snapped(law.points / to_float(blocks.span))
    inside = (positions <= blocks.count) & (law.masses > 0)
    stack = list(zip(positions[inside].tolist(), law.masses[inside].tolist()))
    while stack and stack[-1][0] >= 1:
        point, surplus = math.floor(stack[-1][0]), 0.0
        while stack and (surplus > 0 or stack[-1][0] >= point):
            x, mass = stack.pop()
            pull = float(tilt(x - point, rate))
            taken = mass if pull >= 0 else min(mass, surplus / -pull)
            masses[point] += taken
            surplus = surplus + taken * pull if taken == mass else 0.0
            if mass - taken > 1e-14 * mass:
                stack.append((x, mass - taken))
        masses[point] += max(surplus, 0.0) / -tilt(-point, rate)  # the rest comes from zero claims


def _gather_density(law: Continuous, blocks: Blocks, rate: float, masses: Floats) -> None:
    from scipy.optimize import brentq

    if blocks.count > _MAX_PARTITION:
        raise InputError(f"partition takes at most {_MAX_PARTITION:,} spans for a law with a density; try truncate")
    span = to_float(blocks.span)
    top = min(law.high / span, blocks.count)

    def surplus(low: float, point: int, high: float) -> float:
        edges = span * np.unique(np.clip([low, point, high], low, high))
        return float(integrate(law, edges, lambda x, _: [tilt(x / span - point, rate)], 8 + int(rate)).sum())

    while (point := math.ceil(top - 1e-9) - 1) >= 1:
        low = float(point)
        while low > 0 and surplus(low, point, top) > 0:
            low = max(2 * low - top - 1, 0.0)
        left = surplus(low, point, top)
        if left < 0:
            low, left = float(brentq(surplus, low, point, args=(point, top), xtol=1e-14, rtol=1e-15)), 0.0
        masses[point] += float(law.mass(np.array(low * span), np.array(top * span))) + left / -tilt(-point, rate)
        top = low

"""Looks for the independent laws whose total comes closest to a bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.models.totals.explicit import Reader, Spread, Vertices
from sharpbounds.solvers.algebra.clock import require_time, should_wind_up

from .products import rounded_to_grid

_STARTS, _SWEEPS = 3, 10  # of each kind, and the most from each
_NO_GAIN = 1e-12  # relative: the rounding of a score


class Chooser:
    """The laws that one risk may take. A pick is the weights of a vertex, or the index of a listed law."""

    def __init__(self, vertices: Vertices | None, laws: Sequence[Law], origin: Q, grid: tuple[Q, int]) -> None:
        self.vertices, self.laws = vertices, laws
        self.starts: list[Any] = [*range(len(laws)), *([] if vertices is None else vertices.starts())]
        self._spreads = []
        for law in laws:
            require_time()
            masses = sum(rounded_to_grid(law, origin, *grid, way) for way in (-1, 1)) / 2
            excess = 0.0
            if isinstance(law, Discrete):
                excess = float(((law.points - to_float(origin)) / to_float(grid[0]) - grid[1]).clip(0.0) @ law.masses)
            self._spreads.append(Spread(np.asarray(masses), float(masses @ np.arange(grid[1] + 1)) + excess))

    def spread(self, pick: Any) -> Spread:
        return self._spreads[pick] if isinstance(pick, int) or self.vertices is None else self.vertices.spread(pick)

    def law(self, pick: Any) -> Law:
        return self.laws[pick] if isinstance(pick, int) or self.vertices is None else self.vertices.law(pick)

    def rivals(self, others: Spread, aims: Sequence[tuple[Floats, float]]) -> list[Any]:
        vertices = [] if self.vertices is None else list(self.vertices.against(others.masses, aims))
        return [*range(len(self.laws) * (len(self.starts) > 1)), *vertices]


def best_laws(risks: Sequence[Chooser], reader: Reader) -> list[Law]:
    """Each risk in turn takes its best law against the sum of the others, from several starts."""
    best, most = [risk.starts[0] for risk in risks], -math.inf
    # Counted from the end, the starts of every risk are extreme in the same ways.
    count, draw = max(len(risk.starts) for risk in risks), np.random.default_rng(0)
    alike = [[risk.starts[-1 - k % len(risk.starts)] for risk in risks] for k in range(count)]
    alike.sort(key=lambda picks: -reader.score(reduce(_added, (r.spread(p) for r, p in zip(risks, picks)))))
    drawn = [[risk.starts[draw.integers(len(risk.starts))] for risk in risks] for _ in range(_STARTS)]
    for picks in alike[:_STARTS] + drawn:
        score = -math.inf
        for _ in range(_SWEEPS):
            before, score = score, _sweep(risks, picks, reader)
            if score > most:
                best, most = list(picks), score
            if score <= before + _NO_GAIN * abs(score) or should_wind_up():
                break
    return [risk.law(pick) for risk, pick in zip(risks, best)]


def _sweep(risks: Sequence[Chooser], picks: list[Any], reader: Reader) -> float:
    spreads = [risk.spread(pick) for risk, pick in zip(risks, picks)]
    nothing = Spread(np.eye(1, len(reader.places))[0], 0.0)
    later, earlier = [nothing], nothing
    for spread in spreads[:0:-1]:
        later.insert(0, _added(spread, later[0]))
    for i, risk in enumerate(risks):
        others = _added(earlier, later[i])
        options = [picks[i], *risk.rivals(others, reader.aims(_added(others, spreads[i])))]
        picks[i] = max(options, key=lambda pick: reader.score(_added(others, risk.spread(pick))))
        earlier = _added(earlier, risk.spread(picks[i]))
    return reader.score(earlier)


def _added(first: Spread, second: Spread) -> Spread:
    require_time()
    masses = convolved(first.masses, second.masses)[: len(first.masses)]
    masses[-1] = 1 - masses[:-1].sum()
    return Spread(masses, first.mean + second.mean)


def convolved(first: Floats, second: Floats) -> Floats:
    size = len(first) + len(second) - 1
    padded = 1 << (size - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(first, padded) * np.fft.rfft(second, padded))[:size]

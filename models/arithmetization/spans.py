"""The spans at which local moment matching is admissible. They need not form one interval."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.drawing import LOWER, PLAIN, UPPER, axes, finish
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, distinct, positive, short, to_float, whole
from sharpbounds.lp.distributions.sources import Known, as_claims
from sharpbounds.lp.language.functions import Function, X, constant
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.solvers.algebra.spans import Span

from .matching import MAX_MOMENTS, Matching

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT_WORK = 200_000  # atoms times ranges of spans
_SCAN = 400


class Spans(list[tuple[float, float]]):
    """Intervals of spans as (first, last); a single span has both the same. `exact` is false for a scan."""

    searched: tuple[float, float]
    moments: int
    exact: bool

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a map of the spans."""
        ax = axes(ax)
        wide, single = [s for s in self if s[0] < s[1]], [a for a, b in self if a == b]
        ax.hlines(0, *self.searched, color=PLAIN, alpha=0.3)
        ax.broken_barh(
            [(a, b - a) for a, b in wide], (-0.25, 0.5), color=LOWER, label="a range of spans" if wide else None
        )
        ax.plot(
            single,
            np.zeros(len(single)),
            "D",
            color=UPPER,
            markersize=5,
            label="a single span" if single else None,
        )
        ax.set(yticks=[], ylim=(-1, 1.5))
        ax.spines["left"].set_visible(False)
        return finish(ax, f"Spans at which matching {self.moments} moments gives no negative mass", "span", "")


def admissible_spans(
    law: Any, moments: int, low: Number, high: Number, *, stop: Number | None = None, per_block: bool = False
) -> Spans:
    """Every interval of admissible spans from `low` to `high`.

    For a law with few atoms the answer is exact, single spans included. Otherwise 400 spans are scanned and
    each change is bisected, so a piece narrower than the scan can be missed.

    >>> sb.arithmetize.admissible_spans(sb.Discrete([0, 6], [0.5, 0.5]), 2, 1.2, 10)
    [(1.2, 1.2), (1.5, 1.5), (2.0, 2.0), (3.0, 6.0)]
    """
    known, n = as_claims(law), whole(moments, "the number of moments", 1, MAX_MOMENTS)
    first, last = positive(low, "the least span"), positive(high, "the greatest span")
    if first > last:
        raise InputError(f"the range of spans is reversed: {short(first)} is above {short(last)}")
    end = None if stop is None else positive(stop, "the stop")
    result = Spans()
    result.searched, result.moments = (to_float(first), to_float(last)), n
    result.exact = (
        isinstance(known, Discrete)
        and known.points.sum() / n * to_float(1 / first - 1 / last) * len(known.points)
        < _EXACT_WORK
        > len(known.points) ** 2
    )
    if not (isinstance(known, Discrete) and result.exact):
        result.extend(_scanned(known, n, *result.searched, end, per_block))
        return result
    previous = None
    for part in _exact_parts(known, n, first, last, end, per_block):
        joins = previous is not None and previous.high == part.low and not (previous.open_high and part.open_low)
        result.append((result.pop()[0] if joins else to_float(part.ends()[0]), to_float(part.ends()[-1])))
        previous = part
    return result


def _exact_parts(law: Discrete, n: int, low: Q, high: Q, stop: Q | None, per_block: bool) -> Iterator[Span]:
    """While no atom changes its block, each mass times span**n is a polynomial in the span."""
    points, masses = atoms_of(law)
    marks = [*points, *([stop] if stop else [])]
    cuts = [
        x / (n * k) for x in marks for k in range(max(int((x / n / high).ceil()), 1), int((x / n / low).floor()) + 1)
    ]
    cuts = distinct(sorted([low, high, *cuts]))
    for span in [*(Span(a, b, open_high=True) for a, b in pairwise(cuts)), Span(high, high)]:
        width = n * span.ends()[0]
        weights: dict[tuple[int, int], Function] = {}
        for x, mass in zip(points, masses):
            block = max(int((x / width).ceil()) - 1, 0)
            for i in range(n + 1) if stop is None or block * width < stop else ():
                factors = [(x - (block * n + j) * X) / (i - j) for j in range(n + 1) if j != i]
                key = block * n + i, block * per_block
                term = math.prod(factors, start=constant(mass))
                weights[key] = weights[key] + term if key in weights else term
        parts = [span]
        for weight in weights.values():
            parts = [
                part for whole_part in parts for part, holds in pieces(weight >= 0, whole_part) if not holds.is_zero()
            ]
        yield from parts


def _scanned(law: Known, n: int, low: float, high: float, stop: Q | None, per_block: bool) -> list[tuple[float, float]]:
    def admissible(span: float) -> bool:
        return Matching(law, span, stop, n).admissible(per_block)

    spans = np.geomspace(low, high, _SCAN)
    if stop is not None:  # the verdict can jump where a block is lost
        jumps = to_float(stop) / n / np.arange(1, _SCAN)
        spans = np.union1d(spans, [x for x in np.append(jumps, jumps * (1 - 1e-12)) if low < x < high])
    verdicts = [admissible(span) for span in spans.tolist()]
    ends = [low] * verdicts[0]
    for (a, b), (before, after) in zip(pairwise(spans.tolist()), pairwise(verdicts)):
        if before != after:
            while b - a > 1e-12 * b:
                a, b = ((a + b) / 2, b) if admissible((a + b) / 2) == before else (a, (a + b) / 2)
            ends.append(a if before else b)
    ends += [high] * verdicts[-1]
    return list(zip(ends[::2], ends[1::2]))

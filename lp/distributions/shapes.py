"""Whether a known law has a shape. The cdf is cut into cells, whose mean densities are compared within their errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, exact, short, to_float
from sharpbounds.lp.language.beliefs import FallingTail, ModeRange, ParetoTail
from sharpbounds.lp.language.facts import Fact, Shape
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.quantities import quantile_of
from sharpbounds.solvers.algebra.spans import Even, Span

from .measured import Measured

_SLIVER = 2.0**-30  # in scales: a cell this narrow shows an atom as a spike
_ZOOMS = 3  # on the highest cell, each of which finds the mode ten times more closely
_POSITION_ERROR = 2.0**-50  # relative, of the edge of a cell
_ASYMMETRY = 1e-9  # the most by which two mirrored probabilities may differ


class Verdict(NamedTuple):
    value: float
    holds: bool
    note: str = ""


@np.errstate(all="ignore")  # a cell of next to no width has an infinite error, and so tells nothing
def judge_shape(fact: Fact, law: Measured, span: Span) -> Verdict | None:
    """None if the fact is not about shape."""
    match fact:
        case Shape(kind="symmetric"):
            verdict = _symmetric(law, to_float(fact.point))
        case Shape():
            verdict = _unimodal(law, span, fact.point, fact.point)
        case ModeRange():
            verdict = _unimodal(law, span, fact.low, fact.high)
        case FallingTail():
            verdict = _falling(law, span, fact)
        case ParetoTail():
            verdict = _pareto(law, span, fact)
        case _:
            return None
    if not isinstance(law.law, Discrete) or law.is_numerical:
        return verdict._replace(note="; ".join(filter(None, [verdict.note, "judged numerically, on a grid"])))
    if span.grid is None and not verdict.holds and not (isinstance(fact, Shape) and fact.kind == "symmetric"):
        return Verdict(math.nan, False, "on an interval this is about a density, and the law has atoms")
    return verdict


def cuts_after(span: Span, indices: Floats) -> Floats:
    """The amounts midway between these points of a lattice and the next."""
    if isinstance(span.grid, Even):
        return to_float(span.grid.origin) + (indices + 0.5) * to_float(span.grid.step)
    points = np.array([-math.inf, *map(to_float, span.points()), math.inf])
    return np.asarray((points[indices.astype(int) + 1] + points[indices.astype(int) + 2]) / 2)


def nearest_indices(span: Span, x: Floats) -> Floats:
    if isinstance(span.grid, Even):
        return np.rint((x - to_float(span.grid.origin)) / to_float(span.grid.step))
    return np.searchsorted(cuts_after(span, np.arange((span.size or 1) - 1)), x).astype(float)


def _edges(law: Measured, span: Span, anchors: list[float]) -> Floats:
    """Amounts on an interval, and indices on a lattice. They crowd round the anchors."""
    steps = law.scale * 2.0 ** -np.arange(31)
    marks = np.append(law.marks, [law.marks[0] - law.scale, law.marks[-1] + law.scale])
    if not isinstance(law.law, Discrete):
        marks = np.append(law.grid(marks), np.add.outer(anchors, np.append(steps, -steps)))
    marks = np.append(marks, anchors)
    if span.grid is None:
        slivers = law.marks - np.maximum(law.scale * _SLIVER, 64 * np.spacing(abs(law.marks)))
        top = math.inf if span.high is None else to_float(span.high)
        return np.unique(np.append(marks, slivers).clip(None, top))
    first = -math.inf if span.low is None else span.grid.floor(span.low) - 1
    last = math.inf if span.high is None else span.grid.floor(span.high)
    return np.unique(np.add.outer(nearest_indices(span, marks), np.arange(-3, 3)).clip(first, last))


class _Heights(NamedTuple):
    """The mean density of each cell, or on a lattice its mean mass, lies from `least` to `most`."""

    middles: Floats
    least: Floats
    most: Floats

    def first_rise(self) -> float | None:
        risen = self.least > np.fmin.accumulate(self.most)
        return float(self.middles[risen.argmax()]) if risen.any() else None

    def first_fall(self) -> float | None:
        return _Heights(self.middles, -self.most, -self.least).first_rise()

    def slopes(self) -> _Heights:
        """Each is a weighted mean of the derivative, so they rise if the density is convex."""
        run = np.diff(self.middles)
        return _Heights(
            self.middles[1:], (self.least[1:] - self.most[:-1]) / run, (self.most[1:] - self.least[:-1]) / run
        )


def _heights(law: Measured, span: Span, edges: Floats) -> _Heights:
    x = edges if span.grid is None else cuts_after(span, edges)
    widths = np.diff(edges)
    heights = np.diff(law.below(x)) / widths
    errors = (2 * law.error + (span.grid is None) * heights * abs(edges[1:]) * _POSITION_ERROR) / widths
    middles = edges[:-1] + (widths + (span.grid is not None)) / 2
    return _Heights(middles, heights - errors, heights + errors)


def _amount(span: Span, position: float) -> float:
    return position if span.grid is None else to_float(span.grid.point(math.floor(position)))


def _broken(span: Span, what: str, position: float | None) -> str:
    kind = "density" if span.grid is None else "mass"
    return "" if position is None else f"the {kind} {what} near {_amount(span, position):.4g}"


def _unimodal(law: Measured, span: Span, low: Q, high: Q) -> Verdict:
    """The value is the law's highest point."""
    first, last = to_float(low), to_float(high)
    edges = _edges(law, span, [first, last])
    if len(edges) < 2:
        return Verdict(math.nan, False, "the law lies beyond the support")
    peak = int(_heights(law, span, edges).least.argmax())
    for _ in range(_ZOOMS if span.grid is None and not isinstance(law.law, Discrete) else 0):
        edges = np.union1d(edges, np.linspace(edges[max(peak - 1, 0)], edges[min(peak + 2, len(edges) - 1)], 30))
        peak = int(_heights(law, span, edges).least.argmax())
    mode = _amount(span, edges[peak + 1])
    # On an interval the mode may hold an atom. On a lattice its mass is compared with both neighbours.
    if span.grid is None:
        before, after = edges < first, edges >= last
    else:
        before, after = edges <= span.grid.ceil(low), edges >= span.grid.floor(high) - 1
    faults = [
        *(_broken(span, "falls", _heights(law, span, e).first_fall()) for e in (edges[before], edges[: peak + 2])),
        *(_broken(span, "rises", _heights(law, span, e).first_rise()) for e in (edges[after], edges[peak:])),
    ]
    note = next(filter(None, faults), "")
    return Verdict(mode if note else min(max(mode, first), last), not note, note)


def _beyond(law: Measured, span: Span, start: Q) -> Floats:
    edges = _edges(law, span, [to_float(start)])
    return edges[edges >= (to_float(start) if span.grid is None else span.grid.floor(start))]


def _falling(law: Measured, span: Span, fact: FallingTail) -> Verdict:
    heights = _heights(law, span, _beyond(law, span, fact.beyond))
    note = _broken(span, "rises", heights.first_rise())
    if fact.is_convex and not note:
        note = _broken(span, "is concave", heights.slopes().first_fall())
    return Verdict(math.nan, not note, note)


def _pareto(law: Measured, span: Span, fact: ParetoTail) -> Verdict:
    """The value is the local index that strays furthest, or else the least."""
    edges = _beyond(law, span, fact.beyond)
    x = edges if span.grid is None else np.array([max(_amount(span, i), to_float(fact.beyond)) for i in edges])
    tails = law.above(edges if span.grid is None else cuts_after(span, edges))
    if span.high is not None:  # the end of the support holds whatever is left
        x, tails = x[x < to_float(span.high)], tails[x < to_float(span.high)]
    floors, ceilings = np.log(np.maximum(tails - law.error, 0.0)), np.log(tails + law.error)
    run = np.diff(np.log(x))
    lows, highs = (floors[:-1] - ceilings[1:]) / run, (ceilings[:-1] - floors[1:]) / run
    lows, highs = lows - abs(lows) * _POSITION_ERROR / run, highs + abs(highs) * _POSITION_ERROR / run
    if (limit := _limiting_index(law)) is not None and span.high is None:
        lows, highs = np.append(lows, limit), np.append(highs, limit)
    least = float(np.nanmin(np.append(highs, math.inf)))
    most = float(np.nanmax(np.append(lows, -math.inf)))
    if least < to_float(fact.least):
        return Verdict(least, False, f"the local index falls to {least:.4g}")
    if fact.most is not None and most > to_float(fact.most):
        return Verdict(most, False, f"the local index rises to {most:.4g}")
    return Verdict(float(short(least)), True)


def _limiting_index(law: Measured) -> float | None:
    """Where no grid reaches, the family may tell."""
    if (tail := getattr(law.law, "tail", None)) is None or math.isfinite(getattr(law.law, "high", 0.0)):
        return None
    rate, index = tail.floats()
    return math.inf if rate else float(index)


def _symmetric(law: Measured, centre: float) -> Verdict:
    """The value is the median."""
    sliver = max(law.scale * _SLIVER, 64 * float(np.spacing(abs(centre))))
    reach = law.grid(np.append(abs(law.marks - centre), 0.0)) + sliver
    apart = float(abs(law.below(centre - reach) - law.above(centre + reach)).max())
    if apart <= _ASYMMETRY + 2 * law.error:
        return Verdict(centre, True)
    median = to_float(quantile_of(law, exact(0.5)))
    return Verdict(median, False, f"the chances of the two tails differ by up to {apart:.3g}")

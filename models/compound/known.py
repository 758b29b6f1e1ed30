"""Chooses the lattice for a known severity, and reads targets from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Q, exact, short, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import ExponentialPremium, TVaR, VaR
from sharpbounds.lp.language.targets import Exceedance, Layer, Target
from sharpbounds.lp.outside.sources import Continuous, Known, excess

from .frequency import Frequency
from .grid import Bracket, Grid

MAX_POINTS = 2**22
_FIRST_POINTS = 2**12
_ROUNDING = 1e-14  # relative, in a mean and in the last few operations


class KnownCompound:
    def __init__(self, frequency: Frequency, severity: Known) -> None:
        self.frequency, self.severity = frequency, severity

    @cached_property
    def mean(self) -> Bracket:
        """Of the sum. SciPy integrates some means numerically, so its figure is checked against our own."""
        claim = excess(self.severity, 0.0)
        other = self.severity.mean() if isinstance(self.severity, Continuous) else claim
        count = self.frequency.mean
        return (
            (count * min(claim, other) * (1 - _ROUNDING), count * max(claim, other) * (1 + _ROUNDING))
            if count
            else (0, 0)
        )

    def brackets(
        self, targets: Sequence[Target], tolerances: Sequence[float], span: Q | None
    ) -> tuple[list[Bracket], Grid]:
        """Brackets on the given span, or on ever finer ones until they are within the tolerances or cannot be."""
        top = max(self._reach(target) for target in targets) or Q(1)
        chosen, before = span is not None, math.inf
        if span is not None and top / span > MAX_POINTS:
            raise InputError(f"reaching {short(top)} takes more than {MAX_POINTS:,} points; use a larger span")
        span = span or self._span(top, _FIRST_POINTS, 2**18)
        for _ in range(200):
            grid = Grid(self.frequency, self.severity, span, top, not chosen and top / span <= MAX_POINTS // 4)
            found = [self._bracket(target, grid) for target in targets]
            brackets = [bracket for bracket in found if bracket is not None]
            if len(brackets) < len(found):  # a quantile lies further out, or the claims are rounded too coarsely
                top *= Q(3, 2)
                if not chosen:
                    span = self._span(top, min(int(top / span * Q(5, 4)), MAX_POINTS))
                elif top / span > MAX_POINTS:
                    break
                if top / span > MAX_POINTS // 2 and top > 1000 * max(self._reach(target) for target in targets):
                    break
                continue
            excesses = [(high - low) / limit if high > low else 0.0 for (low, high), limit in zip(brackets, tolerances)]
            worst = max(excesses)
            if chosen or worst <= 1 or 2 * grid.size > MAX_POINTS or worst > 0.9 * before or self._is_exact(span):
                return brackets, grid
            # Rounding errs with the span, and dispersal with its square.
            order = 1 if isinstance(targets[excesses.index(worst)], Exceedance | VaR) else 2
            before = worst if grid.size > 64 * self.frequency.mean else math.inf
            span = self._span(top, int(min(max(worst ** (1 / order) * 1.1, 2) * grid.size, MAX_POINTS)))
        raise SolverError("the level is too close to 1 for the lattice to resolve; lower it")

    @cached_property
    def _unit(self) -> Q | None:
        """The largest span of a lattice that holds every claim."""
        if not isinstance(self.severity, Discrete):
            return None
        points = self.severity.points[self.severity.masses > 0]
        unit = reduce(Q.gcd, [exact(x) for x in points[:2000].tolist()], Q(0)) or Q(1)
        ratios = points / to_float(unit)
        return unit if (np.abs(ratios - np.rint(ratios)) <= 1e-15 * ratios).all() else None

    def _is_exact(self, span: Q) -> bool:
        return self._unit is not None and span == self._unit

    def _span(self, top: Q, points: int, exact_up_to: int = 0) -> Q:
        """The claims' own lattice if it is affordable, and otherwise a power of two."""
        if self._unit is not None and top / self._unit <= min(max(4 * points, exact_up_to), MAX_POINTS):
            return self._unit
        span = Q(2) ** math.floor(math.log2(to_float(top) / points))
        return span * 2 if top / span > MAX_POINTS else span

    def _reach(self, target: Target) -> Q:
        """How far the lattice must go; for a quantile, a first guess."""
        if isinstance(target, Layer):
            return max(target.attachment + (target.limit or 0), Q(0))
        if isinstance(target, Exceedance | ExponentialPremium):
            return max(target.threshold if isinstance(target, Exceedance) else target.retention, Q(0))
        assert isinstance(target, VaR | TVaR)
        count = self.frequency.mean
        largest = self.severity.quantile(max(1 - to_float(1 - target.level) / max(count, 1), 0.5))
        body = self.mean[1] if math.isfinite(self.mean[1]) else count * self.severity.quantile(0.5)
        return exact(float(f"{1.1 * (largest + body):.3g}"))

    def _bracket(self, target: Target, grid: Grid) -> Bracket | None:
        if isinstance(target, Exceedance):
            low, high = grid.cdf(target.threshold)
            return 1 - high, 1 - low
        if isinstance(target, VaR):
            return grid.quantile(to_float(target.level))
        if isinstance(target, Layer) and target.limit is not None:
            start, end = grid.shortfall(target.attachment), grid.shortfall(target.attachment + target.limit)
            width = to_float(target.limit)
            return max(width - end[1] + start[0], 0.0), min(width - end[0] + start[1], width)
        if math.isinf(self.mean[1]):
            return math.inf, math.inf
        if isinstance(target, Layer):
            return self._stop_loss(target.attachment, grid)
        if isinstance(target, ExponentialPremium):
            return self._exponential(target, grid)
        assert isinstance(target, TVaR)
        if (t := grid.turning_point(to_float(target.level))) is None:
            return None
        # The computed quantile may be a little off, which costs the error of the cdf over the lattice.
        missed = 2 * grid.size * grid.step * grid.dispersed[0].error(grid.size - 1)
        (low, high), tail = self._stop_loss(t, grid, -math.inf), to_float(1 - target.level)
        return max(to_float(t) + (low - missed) / tail, self.mean[0]), to_float(t) + high / tail

    def _stop_loss(self, t: Q, grid: Grid, floor: float = 0.0) -> Bracket:
        (low, high), end = grid.shortfall(t), to_float(t)
        if floor < 0:  # the least over all retentions needs the excess in full, even where it cannot apply
            low = min(low, high - grid.dispersed[1])
        slack = _ROUNDING * abs(end)
        return max(self.mean[0] - end + low - slack, floor), max(self.mean[1] - end + high + slack, 0.0)

    def _exponential(self, target: ExponentialPremium, grid: Grid) -> Bracket:
        """E exp(a max(S - t, 0)) = exp(-a t) E exp(a S) + a E g(max(t - S, 0))."""
        a, t = to_float(target.a), to_float(target.retention)
        growth = a * excess(self.severity, 0.0, a) if self.frequency.mean else 0.0
        if math.isinf(growth) and isinstance(self.severity, Discrete):
            raise InputError("exp(a X) overflows for the largest claim; lower a")
        accuracy = 1e-11 if isinstance(self.severity, Continuous) else _ROUNDING * (1 + math.log1p(growth))
        ends = []
        for way, part in zip((-1, 1), grid.shortfall(target.retention, a)):
            exponent = self.frequency.log_growth(growth * (1 + way * accuracy)) - a * t * (1 - way * _ROUNDING)
            value = exponent if exponent > 40 else math.log1p(max(math.expm1(exponent) + a * part, 0.0))
            ends.append(value / a * (1 + way * _ROUNDING))
        return ends[0], ends[1]

"""Reads a support and facts for what the formulas take: ends, moments, a mode, and the means of bands."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from flint import fmpq_poly

from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.language.components import Atoms, Even, Span
from sharpbounds.lp.language.constraints import Constraint
from sharpbounds.lp.language.facts import Fact, Shape, Statement, constraints_of, window_of
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.moments import Moments, RawMoments
from sharpbounds.lp.language.supports import Support, families_of, own_constraints

from .payoffs import as_polynomial

VARIABLE = fmpq_poly([0, 1])
_ROOT_WIDTH = Q(1, 2**150)  # relative: a range this narrow stands for one irrational number, as for a skewness


class Band(NamedTuple):
    """A share of the law, where it lies, and its mean."""

    share: Q
    span: Span
    mean: Q


class Knowledge:
    """What the facts fix, in whatever form they were stated.

    A formula may leave facts out, and then only encloses the true range. `is_only` tells whether it leaves any out.
    """

    def __init__(self, support: Support, facts: Sequence[Fact]) -> None:
        self.span = support.span
        self.low = -math.inf if self.span.low is None else to_float(self.span.low)
        self.high = math.inf if self.span.high is None else to_float(self.span.high)
        self.continuous = self.span.grid is None
        self.mode: Q | None = None
        self.equations: list[tuple[Function, Q]] = []  # the known means of functions that are no polynomials
        self._null: dict[int, fmpq_poly] = {}  # polynomials whose mean is zero, one of each degree at most
        self._more = False  # something else is known too
        for fact in facts:
            if isinstance(fact, Shape) and fact.kind == "unimodal":
                self.mode = fact.point
            elif isinstance(fact, Statement | Moments | RawMoments):
                for constraint in constraints_of([fact], window_of(facts)):
                    self._learn(constraint)
            else:
                self._more = True
        self._table = _bands_of(support)
        self._table_alone = not facts
        if self._table:
            self._learn_polynomial(VARIABLE - sum((band.share * band.mean for band in self._table), Q(0)))
        families = families_of(support)
        self._more |= len(families) > 1 or not isinstance(families[0], Atoms) or bool(own_constraints(support))

    def _learn(self, constraint: Constraint) -> None:
        value = _stated_value(constraint)
        if value is None:
            self._more = True
        elif (poly := as_polynomial(constraint.function, self.span)) is None:
            self.equations.append((constraint.function, value))
        else:
            self._learn_polynomial(poly - value)

    def _learn_polynomial(self, null: fmpq_poly) -> None:
        if (rest := self._reduced(null)).degree() > 0:
            self._null[rest.degree()] = rest

    def _reduced(self, poly: fmpq_poly) -> fmpq_poly:
        for degree, null in sorted(self._null.items(), reverse=True):
            poly = poly - null * (poly[degree] / null[degree])
        return poly

    def mean_of(self, poly: fmpq_poly) -> Q | None:
        rest = self._reduced(poly)
        return rest[0] if rest.degree() < 1 else None

    def is_only(self, count: int, mode: bool = False) -> bool:
        """Whether the facts come down to this many equations, with a mode if one is said, and to nothing else."""
        return not self._more and len(self._null) + len(self.equations) == count and (self.mode is not None) == mode

    @cached_property
    def mean(self) -> Q | None:
        return self.mean_of(VARIABLE)

    @cached_property
    def sd(self) -> float | None:
        variance = None if self.mean is None else self.mean_of((VARIABLE - self.mean) ** 2)
        return None if variance is None or variance < 0 else math.sqrt(to_float(variance))

    def has_room(self, low: float, high: float) -> bool:
        """Whether the support holds every number from low to high."""
        return self.continuous and self.low <= low and high <= self.high

    @property
    def bands(self) -> list[Band]:
        """The bands of a table that gives each mean. Any other risk with a known mean is one band."""
        return self._table or ([] if self.mean is None else [Band(Q(1), self.span, self.mean)])

    @property
    def only_bands(self) -> bool:
        return self._table_alone if self._table else self.is_only(1)

    @cached_property
    def lattice(self) -> Lattice | None:
        """The support as 0..n, if it is finite and evenly spaced."""
        span = self.span
        if span.low is None or span.high is None or span.size is None or span.size < 2:
            return None
        step = (span.high - span.low) / (span.size - 1)
        if not isinstance(span.grid, Even) and any(b - a != step for a, b in pairwise(span.points())):
            return None
        moments: list[Fraction] = []
        while (moment := self.mean_of(((VARIABLE - span.low) / step) ** (len(moments) + 1))) is not None:
            moments.append(as_fraction(moment))
        return Lattice(span.low, step, span.size - 1, moments)


class Lattice(NamedTuple):
    """The points start + i * step for i in 0..n, and the raw moments of i from the first, as far as they are known."""

    start: Q
    step: Q
    n: int
    moments: list[Fraction]


def as_fraction(x: Q) -> Fraction:
    return Fraction(int(x.p), int(x.q))


def _stated_value(constraint: Constraint) -> Q | None:
    low, high = constraint.low, constraint.high
    if low is None or high is None:
        return None
    return low if low == high or (constraint.rounded and high - low <= _ROOT_WIDTH * abs(high)) else None


def _bands_of(support: Support) -> list[Band]:
    """Empty unless the support states the share and the mean of each of its bands, and nothing else."""
    stated = [(c.band and c.band.family, c.function, _stated_value(c)) for c in own_constraints(support)]
    shares, totals = ({band: value for band, f, value in stated if f is wanted} for wanted in (ONE, X))
    bands = []
    for family in families_of(support):
        share, total = shares.get(family.band), totals.get(family.band)
        if not share or total is None:
            return []
        bands.append(Band(share, family.span, total / share))
    return bands if len(stated) == 2 * len(bands) else []

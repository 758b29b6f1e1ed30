"""Standardised moments. Raw powers make floats fail, so the rows are recombined exactly before any is taken."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from flint import fmpq_mat, fmpq_poly

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.quantities import Row
from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.orthogonal import kernel
from sharpbounds.solvers.algebra.rationals import TWO, approximate, log2, snap
from sharpbounds.solvers.algebra.signs import real_roots
from sharpbounds.solvers.algebra.spans import Span

_TURN_BITS = 32  # a least value needs to be right only beside the spread of the function
ByDegree = dict[int, tuple[int, fmpq_poly]]  # the index of a row, and its polynomial


class Scaling:
    """The variable z = (X - centre) / scale, with the mean near 0 and the sd near 1 where they are known."""

    def __init__(self, rows: Sequence[Row], span: Span) -> None:
        self._size = len(rows)
        self.ladder = _ladder(rows, equations_only=True)
        rough = self.ladder if len(self.ladder) > 2 else _ladder(rows, equations_only=False)
        known = _moments(rows, rough[:3])
        self.centre = known[1] if len(known) > 1 else span.inner()
        if len(known) > 2 and known[2] > known[1] ** 2:
            variance = known[2] - known[1] ** 2
            scale = TWO ** (log2(variance) // 2)
            for _ in range(2):
                scale = (scale + variance / scale) / 2
            self.scale: Q = snap(scale, scale / 8)
            self.centre = snap(self.centre, scale / 8)
        else:
            room = [abs(end - self.centre) for end in span.ends() if end != self.centre]
            self.scale = min(room, default=abs(self.centre) or Q(2)) / 2
        self._rows, self._span = rows, span

    def _power(self, k: int) -> list[Q]:
        """The multiples of the rows that add up to z**k."""
        weights = combination(
            (fmpq_poly([-self.centre, 1]) / self.scale) ** k, dict(enumerate(self.ladder)), self._size
        )
        assert weights is not None
        return weights

    @cached_property
    def transform(self) -> fmpq_mat:
        """Replaces the rows that fix moments by the powers of z, and keeps the others."""
        table = [[Q(int(i == j)) for j in range(self._size)] for i in range(self._size)]
        for k, (index, _) in enumerate(self.ladder):
            table[index] = self._power(k)
        return fmpq_mat(table)

    def interior(self) -> list[Q]:
        """Multipliers, of value one, for a positive function that grows as fast as any whose mean is capped."""
        degree = (len(self.ladder) - 1) // 2 * 2
        weights = self._power(degree)
        weights[0] += 1
        ways = [way for way in (-1, 1) if self._span.end(way) is None]
        capped = set(range(degree + 1))  # the degrees, for each of which one row will do
        for i, row in enumerate(self._rows):
            poly = row.function.poly
            if poly is None or row.band is not None or max(poly.degree(), 0) in capped or not ways:
                continue
            # A row that is a lower bound caps only its own negative.
            for turn in (-1, 1) if row.equality else (-1,):
                rising = poly * (turn * row.sign)
                if all(rising.leading_coefficient() * way ** poly.degree() > 0 for way in ways):
                    least = min(map(rising, [self.centre, *self._span.ends(), *self._turns(rising)]))
                    size = abs(turn * row.rhs - least) + abs(rising.leading_coefficient()) * self.scale ** poly.degree()
                    weights[i] += turn / size
                    weights[0] += 1 - least / size
                    capped.add(poly.degree())
        value = sum((weight * row.rhs for weight, row in zip(weights, self._rows)), Q(0))
        return [weight / value for weight in weights] if value >= 1 else [Q(1)]

    def _turns(self, poly: fmpq_poly) -> list[Q]:
        """About where it is level, in the span."""
        with precision(_TURN_BITS):
            roots = real_roots(poly.derivative()) if poly.degree() > 1 else []
            return [x for root in roots if self._span.covers(x := approximate(root, _TURN_BITS))]

    @cached_property
    def moments(self) -> list[Q]:
        """The raw ones that are fixed, from order zero up."""
        return _moments(self._rows, self.ladder)

    def kernel(self) -> list[Q]:
        """Multipliers, of value about one, for a function that is large wherever the moments allow little mass."""
        return combination(kernel(self.moments), dict(enumerate(self.ladder)), self._size) or []


def rows_by_degree(rows: Sequence[Row], equations_only: bool) -> ByDegree:
    """The first row of each degree that is a plain polynomial."""
    by_degree: ByDegree = {}
    for i, row in enumerate(rows):
        poly = row.function.poly
        if poly is not None and row.band is None and (row.equality or not equations_only) and not poly.is_zero():
            by_degree.setdefault(poly.degree(), (i, poly * row.sign))
    return by_degree


def combination(poly: fmpq_poly, rows: ByDegree, size: int) -> list[Q] | None:
    """The multiples of the rows that add up to a polynomial, if any do."""
    weights = [Q(0)] * size
    while not poly.is_zero():
        if poly.degree() not in rows:
            return None
        index, row = rows[poly.degree()]
        weights[index] = poly.leading_coefficient() / row.leading_coefficient()
        poly = poly - row * weights[index]
    return weights


def _ladder(rows: Sequence[Row], equations_only: bool) -> list[tuple[int, fmpq_poly]]:
    """A row of each degree 0, 1, 2, ... for as long as there is one."""
    by_degree = rows_by_degree(rows, equations_only)
    ladder: list[tuple[int, fmpq_poly]] = []
    while len(ladder) in by_degree:
        ladder.append(by_degree[len(ladder)])
    return ladder


def _moments(rows: Sequence[Row], ladder: Sequence[tuple[int, fmpq_poly]]) -> list[Q]:
    known: list[Q] = []
    for degree, (index, poly) in enumerate(ladder):
        lower = sum((poly[k] * known[k] for k in range(degree)), Q(0))
        known.append((rows[index].rhs - lower) / poly[degree])
    return known

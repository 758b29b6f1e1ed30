"""The explicit severity that comes closest to a bound of a compound sum."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.distributions.sources import as_claims
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.language.targets import E
from sharpbounds.models.totals.explicit import Reader, Spread, Vertices, extremal_laws
from sharpbounds.models.totals.gridded import Gridded, Payments
from sharpbounds.models.totals.payments import known_claims, paid_pieces
from sharpbounds.models.totals.smooth import Smooth, atoms_near, law_of

from .frequency import Frequency, aggregate
from .known import KnownCompound

_KEPT, _CLIMBS = 4, 25  # starts that are improved, and Frank-Wolfe steps from each
_STRIDES = (1.0, 0.5, 0.2, 0.05, 0.01)
_COARSE = 1e-3  # of the mean total, or of a probability: the width to which a severity's own value is bracketed


class Severities:
    def __init__(self, count: Frequency, amounts: Payments, tolerance: float | None) -> None:
        self.count, self.amounts, self.tolerance = count, amounts, tolerance

    def best(
        self, payoff: Payoff, direction: int, gridded: Gridded, grid: tuple[Q, int], bound: float
    ) -> tuple[Law, float] | None:
        """The law, and a value that its sum is sure to reach."""
        if payoff.is_of_x and not payoff.has_level:  # a moment of the sum moves with that of a payment
            each = self.amounts.each
            side = self.amounts.run.side(E(each if payoff.kind is Kind.MEAN else each * each), direction)
            laws = [law] if side.problem.is_faithful and (law := law_of(side)) is not None else []
        else:
            laws = self._candidates(Reader(payoff, direction, *grid, Q(0), bound), gridded, grid)
        values = [(law, self._value(law, payoff, direction)) for law in laws]
        values = [(law, value) for law, value in values if math.isfinite(value)]
        return max(values, key=lambda pair: direction * pair[1], default=None)

    def _candidates(self, reader: Reader, gridded: Gridded, grid: tuple[Q, int]) -> list[Law]:
        found = []
        if gridded.real is not None and not (vertices := Vertices(gridded, grid[1])).batch.is_empty:
            starts = sorted(
                np.unique(vertices.starts().round(15), axis=0),
                key=lambda law: -reader.score(self._total(vertices.spread(law))),
            )
            found += [
                (score, vertices.law(law)) for score, law in (self._climb(vertices, reader, s) for s in starts[:_KEPT])
            ]
        laws: list[Law] = [max(found, key=lambda pair: pair[0])[1]] if found else []
        if not found or not gridded.is_exact:
            scored = [
                (reader.score(self._total(spread)), law)
                for law in self._extremal
                if (spread := self._spread(law, grid))
            ]
            laws += [max(scored, key=lambda pair: pair[0])[1]] if scored else []
        return laws

    @cached_property
    def _extremal(self) -> list[Law]:
        return list(extremal_laws(self.amounts))

    def _total(self, claim: Spread, count: Frequency | None = None) -> Spread:
        count = count or self.count
        cdf = aggregate(count, claim.masses[:-1], False, 0.0).cdf
        return Spread(np.diff(cdf, prepend=0.0, append=1.0), count.mean * claim.mean)

    def _climb(self, vertices: Vertices, reader: Reader, law: Floats) -> tuple[float, Floats]:
        """Frank-Wolfe. The gain from a claim's mass at x is the mean payoff at x plus the claims that come with it."""
        total = self._total(vertices.spread(law))
        score = reader.score(total)
        for _ in range(_CLIMBS):
            others = self._total(vertices.spread(law), self.count.others()).masses
            for stride, vertex in product(_STRIDES, vertices.against(others, reader.aims(total))):
                trial = law + stride * (vertex - law)
                if (gained := reader.score(moved := self._total(vertices.spread(trial)))) > score + 1e-10 * abs(score):
                    law, total, score = trial, moved, gained
                    break
            else:
                break
        return score, law

    def _spread(self, law: Law, grid: tuple[Q, int]) -> Spread | None:
        atoms = atoms_near(law, 0)
        places = self.amounts.each(atoms.points) / to_float(grid[0])
        capped = places.clip(0, grid[1])
        masses = sum(
            np.bincount(way(capped).astype(int), atoms.masses * share, grid[1] + 1)
            for way, share in ((np.floor, 1 - capped % 1), (np.ceil, capped % 1))
        )
        return Spread(np.asarray(masses), float(places @ atoms.masses)) if np.isfinite(places).all() else None

    def _value(self, law: Law, payoff: Payoff, direction: int) -> float:
        each = self.amounts.each
        with suppress(InputError, SolverError):
            if isinstance(law, Smooth) and not (self._rises and payoff.kind is not Kind.VARIANCE):
                return math.nan
            claims = as_claims(atoms_near(law, -direction) if isinstance(law, Smooth) else law)
            known = KnownCompound(self.count, known_claims(claims, each))
            width = min(_COARSE * known.scale_of(payoff), (self.tolerance or math.inf) / 4)
            (found,) = known.brackets([payoff], [width], None).found
            return float(found.low if direction > 0 else found.high)
        return math.nan

    @cached_property
    def _rises(self) -> bool:
        """Whether a larger claim never pays less, so that rounding a claim moves the sum the same way."""
        found = paid_pieces(self.amounts.each, self.amounts.run.support.span)
        paid = [form.poly(x) for span, form in found for x in span.ends()]
        return paid == sorted(paid)

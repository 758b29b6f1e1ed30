"""A law as the program sees it: masses on the components of its families."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.language.components import Atoms, Block, Family
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.laws import Discrete, Law, gathered
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import Distribution, mean_of, quantile_of
from sharpbounds.lp.language.supports import Support, own_law
from sharpbounds.solvers.algebra.rationals import snap
from sharpbounds.solvers.algebra.spans import Span

from .families import Mirrored

_LISTED_UP_TO = 200_000  # points of the flat runs on a lattice


class Part(NamedTuple):
    family: int
    at: Q
    mass: Q
    side: int = 0  # +1 or -1 for the limit from above or below


class Mixture(Distribution):
    """A mixture of component laws. Users see it through `shown`."""

    def __init__(self, span: Span, families: Sequence[Family], parts: Sequence[Part]) -> None:
        self._span, self._families, self.parts = span, families, parts

    def with_parts(self, parts: Sequence[Part]) -> Mixture:
        return Mixture(self._span, self._families, parts)

    def blended(self, other: Mixture, share: Q) -> Mixture:
        """This law with probability `share`, and otherwise the other."""
        weighted = [(part, share) for part in self.parts] + [(part, 1 - share) for part in other.parts]
        return self.with_parts([part._replace(mass=part.mass * weight) for part, weight in weighted if weight])

    def _expect(self, f: Function) -> Q:
        by_family: dict[int, list[Part]] = {}
        for part in self.parts:
            by_family.setdefault(part.family, []).append(part)
        shared = None
        if len(by_family) > 1 and all(isinstance(self._families[index], Atoms) for index in by_family):
            with suppress(InputError):  # f may be undefined in a gap between the families
                shared = pieces(f, self._span)
        total = Q(0)
        for index, parts in by_family.items():
            family = self._families[index]
            values = shared or family.pieces(f)
            weights = None if isinstance(family, Atoms) else family.pieces(ONE)
            for part in parts:
                span, form = next(piece for piece in values if piece[0].holds(part.at, part.side))
                if form.is_zero():
                    continue
                value = part.mass * family.reduce(span, form).near(part.at)
                if weights is not None:
                    weight = next(form for piece, form in weights if piece.holds(part.at, part.side))
                    value /= family.reduce(span, weight).near(part.at)
                total += value
        return total

    def blocks(self) -> list[Block]:
        """The law as uniform stretches and atoms; empty if it is not made of those."""
        return [
            (low, high, share * part.mass)
            for part in self.parts
            for low, high, share in self._families[part.family].blocks(part.at) or ()
        ]

    @property
    def atomic(self) -> bool:
        return all(isinstance(self._families[part.family], Atoms | Mirrored) for part in self.parts)

    def _quantile(self, level: Q) -> Q:
        blocks = self.blocks()
        if self.atomic:
            points, masses = gathered([(x, mass) for x, _, mass in blocks])
            return points[min(bisect_left(list(accumulate(masses)), level), len(points) - 1)]

        def cdf(x: Q) -> Q:
            return self._expect(X <= x)

        marks = sorted(x for block in blocks for x in block[:2]) or [Q(0), 2 * self._expect(X) / (1 - level)]
        index = min(bisect_left(marks, level, key=cdf), len(marks) - 1)
        low, high = marks[max(index - 1, 0)], marks[index]
        if (grid := self._span.grid) is not None:
            first, last = grid.floor(low), grid.floor(high)
            while first < last:
                middle = (first + last) // 2
                first, last = (first, middle) if cdf(grid.point(middle)) >= level else (middle + 1, last)
            return grid.point(first)
        if low == high or (before := self._expect(X < high)) < level:
            return high
        if blocks:  # the cdf is a straight line between marks
            return low + (high - low) * (level - cdf(low)) / (before - cdf(low))
        while high - low > high / 2**56:
            x = snap((low + high) / 2, (high - low) / 8)
            low, high = (low, x) if cdf(x) >= level else (x, high)
        return high


def shown(mixture: Mixture, support: Support) -> Law:
    """The mixture as users should see it: a Discrete if it is one of moderate size."""
    if (own := own_law(support, [(part.at, part.mass) for part in mixture.parts])) is not None:
        return own
    blocks = mixture.blocks()
    if mixture.atomic:
        return Discrete(*gathered([(x, mass) for x, _, mass in blocks]))
    spans = [support.span.between(low, high) for low, high, _ in blocks]
    sizes = [span.size for span in spans if span is not None and span.size is not None]
    if len(sizes) < len(blocks) or sum(sizes) > _LISTED_UP_TO + len(blocks):
        return Uniforms(mixture)
    atoms = [(x, b[2] / n) for b, span, n in zip(blocks, spans, sizes) if span for x in span.points()]
    return Discrete(*gathered(atoms))


class Uniforms(Law):
    """A mixture of uniform laws, such as the extremal law of a unimodal risk on an interval."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture = mixture

    def _expect(self, f: Function) -> Q:
        return mean_of(self._mixture, f)

    def _quantile(self, level: Q) -> Q:
        return quantile_of(self._mixture, level)

    def simplified(self) -> Law:
        """The law itself, which has no simpler form."""
        return self

    def _table(self) -> Table:
        rows = [[to_float(x) for x in block] for block in sorted(self._mixture.blocks())]
        return Table(dict(zip(("uniform from", "to", "mass"), zip(*rows))))

    def __repr__(self) -> str:
        return f"<mixture of {len(self._mixture.parts)} uniform laws>"

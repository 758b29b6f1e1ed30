"""A law as the program sees it: masses on the components of its families."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short, to_float
from sharpbounds.lp.language.components import Atoms, Family, Stretch
from sharpbounds.lp.language.functions import ONE, Function, X
from sharpbounds.lp.language.laws import Discrete, Law, gathered
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import Distribution, mean_of, quantile_of
from sharpbounds.lp.language.supports import Support, own_law
from sharpbounds.solvers.algebra.rationals import snap
from sharpbounds.solvers.algebra.spans import Span

from .families import Mirrored

_RESOLUTION = Q(1, 2**56)  # relative, of a quantile that is found by bisection
_WEIGHT_ERROR = Q(1, 2**200)  # relative: as fine as the rounding of a Pareto law's values
_PARETO_LISTED_UP_TO = 5_000  # points, each of which costs a power in ball arithmetic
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

    @property
    def atomic(self) -> bool:
        return all(isinstance(self._families[part.family], Atoms | Mirrored) for part in self.parts)

    def atoms(self) -> tuple[list[Q], list[Q]]:
        """The points of an atomic law in order, and their masses."""
        return gathered([(atom.low, atom.share) for atom in self.stretches()])

    def stretches(self) -> list[Stretch]:
        """The law in parts of simple shapes; empty if it is not made of those."""
        parts = ((part.mass, s) for part in self.parts for s in self._families[part.family].stretches(part.at))
        return [Stretch(s.low, s.high, s.share * mass, s.kind, s.power) for mass, s in parts]

    def _quantile(self, level: Q) -> Q:
        if not self.parts:  # a limit whose mass has all gone to infinity: a search asks this only to choose a probe
            return self._span.near(Q(0))[0]
        if self.atomic:
            points, masses = self.atoms()
            return points[min(bisect_left(list(accumulate(masses)), level), len(points) - 1)]

        stretches, grid = self.stretches(), self._span.grid
        cdf = _cdf_of(stretches) if grid is None and stretches else lambda x: self._expect(X <= x)
        marks = sorted(x for stretch in stretches for x in stretch[:2]) or [Q(0), 2 * self._expect(X) / (1 - level)]
        index = min(bisect_left(marks, level, key=cdf), len(marks) - 1)
        low, high = marks[max(index - 1, 0)], marks[index]
        if grid is not None:
            first, last = grid.floor(low), grid.floor(high)
            while first < last:
                middle = _between(first, last)
                first, last = (first, middle) if cdf(grid.point(middle)) >= level else (middle + 1, last)
            return grid.point(first)
        before = cdf(high) - sum((s.share for s in stretches if s.low == s.high == high), Q(0))
        if low == high or before < level:
            return high
        across = [s for s in stretches if s.low < high and s.high > low]
        if stretches and all(stretch.kind == "uniform" for stretch in across):  # the cdf is a straight line
            return low + (high - low) * (level - cdf(low)) / (before - cdf(low))
        floor = min(high - low, abs(low) or abs(high)) * _RESOLUTION
        while high - low > max(abs(high), floor) * _RESOLUTION:
            x = 4 * low if 0 < 8 * low < high else snap((low + high) / 2, (high - low) / 8)
            low, high = (low, x) if cdf(x) >= level else (x, high)
        return high


def _cdf_of(stretches: Sequence[Stretch]) -> Callable[[Q], Q]:
    """On an interval. There may be hundreds of Pareto stretches, but they are one curve cut off at different points."""
    ordered = sorted(stretches, key=lambda stretch: stretch.high)
    ends, passed = [s.high for s in ordered], [Q(0), *accumulate(s.share for s in ordered)]
    curves = [s for s in ordered if s.kind == "Pareto"]
    others = [s for s in ordered if s.kind != "Pareto" and s.low < s.high]
    weights = [s.share / curves[-1].below(s.high) for s in reversed(curves)]
    running = [Q(0), *accumulate(snap(weight, weight * _WEIGHT_ERROR) for weight in weights if weight)]

    def cdf(x: Q) -> Q:
        total = passed[bisect_right(ends, x)] + sum((s.share * s.below(x) for s in others if x < s.high), Q(0))
        count = sum(x < s.high and s.share > 0 for s in curves)
        return total + running[count] * curves[-1].below(x) if count else total

    return cdf


def _between(first: int, last: int) -> int:
    """The middle, but nearer where the last is a far cap."""
    return min((first + last) // 2, first + 4 * abs(first) + 2**10)


def shown(mixture: Mixture, support: Support) -> Law:
    """The mixture as users should see it: a Discrete if it is one of moderate size."""
    if (own := own_law(support, [(part.at, part.mass) for part in mixture.parts])) is not None:
        return own
    if mixture.atomic:
        return Discrete(*mixture.atoms())
    stretches = mixture.stretches()
    spans = [support.span.between(stretch.low, stretch.high) for stretch in stretches]
    sizes = [span.size for span in spans if span is not None and span.size is not None]
    most = _PARETO_LISTED_UP_TO if any(stretch.kind == "Pareto" for stretch in stretches) else _LISTED_UP_TO
    if len(sizes) < len(stretches) or sum(sizes) > most + len(stretches):
        return Stretches(mixture)
    points = [span.points() for span in spans if span is not None]
    return Discrete(*gathered([atom for s, xs in zip(stretches, points) for atom in zip(xs, s.masses(xs)) if atom[1]]))


class Stretches(Law):
    """A mixture of uniform, triangular or Pareto laws: the extremal law of a risk with a shape."""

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
        stretches = sorted(self._mixture.stretches())
        low, high = [to_float(s.low) for s in stretches], [to_float(s.high) for s in stretches]
        mass = [to_float(s.share) for s in stretches]
        if all(stretch.kind == "uniform" for stretch in stretches):
            return Table({"uniform from": low, "to": high, "mass": mass})
        kinds = ["atom" if s.low == s.high else f"Pareto({short(s.power)})" if s.power else s.kind for s in stretches]
        return Table({"part": kinds, "from": low, "to": high, "mass": mass})

    def __repr__(self) -> str:
        kinds = sorted({stretch.kind for stretch in self._mixture.stretches()})
        return f"<mixture of {len(self._mixture.parts)} {' and '.join(kinds)} laws>"

"""Laws that are fully known."""

from __future__ import annotations

import math
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.drawing import LOWER, draw_laws
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import (
    Floats,
    Number,
    Q,
    as_column,
    exact,
    floats,
    probability,
    short,
    to_float,
    unmasked,
    widened,
)
from sharpbounds.solvers.algebra.rationals import in_order
from sharpbounds.solvers.algebra.spans import Listed, Span

from .functions import Function, X
from .piecewise import pieces
from .quantities import Distribution, value_of
from .targets import E, Target, as_target

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

EXACT_UP_TO = 20_000  # points; larger laws are evaluated in floats


class Law(Distribution):
    """A law that answers any target with a number."""

    @abstractmethod
    def _table(self) -> Table: ...

    def evaluate(self, target: Target) -> float:
        """The value of a target under this law."""
        return to_float(value_of(as_target(target), self))

    def moment(self, k: Number) -> float:
        """The raw moment E X**k."""
        return self.evaluate(E(X**k))

    def cdf(self, x: Any) -> Any:
        """P(X <= x), for a number or an array."""

        def at(point: float) -> float:
            return float(point > 0) if math.isinf(point) else to_float(self._expect(X <= point))

        return np.vectorize(at, otypes=[float])(x)[()]

    def quantile(self, level: Any) -> Any:
        """The lower quantile, for a level or an array of them."""
        at = np.vectorize(lambda p: to_float(self._quantile(probability(p, "the level"))), otypes=[float])
        return at(level)[()]

    def to_frame(self) -> pd.DataFrame:
        """The law as a table."""
        return self._table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        """The law as plain data, as `--json` prints it."""
        return {name: np.asarray(column).tolist() for name, column in self._table().columns.items()}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the law."""
        return draw_laws(ax, [(self, "", LOWER)], "")

    def __str__(self) -> str:
        return self._table().to_text()

    def _repr_html_(self) -> str:
        return self._table().to_html()


class Discrete(Law):
    """A law on finitely many points. Without masses, the points are a sample and weigh the same.

    >>> law = sb.Discrete([0, 10], [0.8, 0.2])
    >>> law.moment(2), law.evaluate(sb.stop_loss(3)), law.evaluate(sb.TVaR(0.75))
    (20.0, 1.4, 8.0)
    """

    points: Floats
    masses: Floats

    def __init__(self, points: Any, masses: Any = None) -> None:
        points, masses = unmasked(points, masses)
        given = [as_column(points, "the points"), None if masses is None else as_column(masses, "the masses")]
        xs = floats(given[0], "the points")
        if getattr(given[0], "dtype", None) in (np.float16, np.float32):
            xs = widened(np.asarray(given[0]))
        ps = np.full(len(xs), 1 / max(len(xs), 1)) if masses is None else floats(given[1], "the masses")
        if len(xs) != len(ps) or not len(xs):
            raise InputError(f"a law needs one mass for each point, but has {len(xs)} points and {len(ps)} masses")
        if ps.min() < 0:
            raise InputError(f"the mass at {short(xs[ps.argmin()])} is negative: {short(ps.min())}")
        if abs(ps.sum() - 1) > 1e-9:
            raise InputError(f"the masses add up to {short(ps.sum())}, not 1; divide them by their total")
        counts = np.ones(len(xs), int)
        if (np.diff(xs) <= 0).any():
            xs, places, counts = np.unique(xs, return_inverse=True, return_counts=True)
            ps = np.bincount(places, ps)
        xs.flags.writeable = ps.flags.writeable = False
        self.points, self.masses = xs, ps
        self._weights = counts if masses is None else ps  # a sample's shares are exact, however large it is
        small = counts.sum() <= EXACT_UP_TO
        self._given = [None if values is None else list(values) for values in given] if small else None

    @cached_property
    def _atoms(self) -> tuple[list[Q], list[Q]]:
        """The points that have mass and their masses, exactly as given and scaled to a total of one."""
        xs, ps = self._given or (self.points, self._weights)
        assert xs is not None
        weights = [Q(1)] * len(xs) if ps is None else [exact(p) for p in ps]
        points, masses = gathered([(exact(x), p) for x, p in zip(xs, weights, strict=True) if p])
        total = sum(masses, Q(0))
        return points, [p / total for p in masses]

    def _expect(self, f: Function) -> Q:
        if self._given is None:
            held = self.masses > 0
            return exact(math.fsum(f(self.points[held]) * self.masses[held]), f"the mean of {f!r}")
        points, masses = self._atoms
        grid = Listed(points)
        return sum(
            (
                form.near(x) * masses[grid.floor(x)]
                for span, form in pieces(f, Span(points[0], points[-1], grid))
                if not form.is_zero()
                for x in span.points()
            ),
            Q(0),
        )

    def _quantile(self, level: Q) -> Q:
        # Masses that are floats may miss a level that they were meant to reach by their rounding.
        reached = level - min(level, 1 - level) / 10**12
        if self._given is None:
            cumulative = np.cumsum(self.masses, dtype=np.longdouble)
            return exact(self.points[np.searchsorted(cumulative, to_float(reached) * cumulative[-1])])
        points, masses = self._atoms
        rounded = self._given[1] is not None and any(isinstance(p, float) for p in self._given[1])
        return points[bisect_left(list(accumulate(masses)), reached if rounded else level)]

    def _top(self) -> Q:
        return exact(self.points[self.masses > 0][-1])

    def cdf(self, x: Any) -> Any:
        """P(X <= x), for a number or an array."""
        cumulative = np.concatenate([[0.0], np.minimum(np.cumsum(self.masses[:-1]), 1.0), [1.0]])
        return cumulative[np.searchsorted(self.points, np.asarray(x, dtype=float), side="right")][()]

    def to_scipy(self) -> Any:
        """The same law as a `scipy.stats.rv_discrete`."""
        from scipy.stats import rv_discrete

        return rv_discrete(values=(self.points, self.masses / self.masses.sum()))

    def to_dict(self) -> dict[str, Any]:
        """The law as plain data, as `--json` prints it."""
        return {"points": self.points.tolist(), "masses": self.masses.tolist()}

    def _table(self) -> Table:
        return Table({"point": self.points, "mass": self.masses})

    def __repr__(self) -> str:
        if len(self.points) > 12:
            return f"<Discrete on {len(self.points):,} points from {short(self.points[0])} to {short(self.points[-1])}>"
        return f"Discrete({self.points.tolist()}, {self.masses.tolist()})"


def atoms_of(law: Discrete) -> tuple[list[Q], list[Q]]:
    """The points that have mass, and their masses, as exact numbers."""
    return law._atoms


def gathered(atoms: Sequence[tuple[Q, Q]]) -> tuple[list[Q], list[Q]]:
    """Distinct points in order, each with its total mass."""
    points: list[Q] = []
    masses: list[Q] = []
    for x, mass in sorted(atoms, key=lambda atom: in_order(atom[0])):
        if points and points[-1] == x:
            masses[-1] += mass
        else:
            points.append(x)
            masses.append(mass)
    return points, masses

"""Explicit joint laws of given laws: comonotone, or rearranged over a range of levels.

A row takes a cell of levels from each risk, and within the row the risks move together. Where a law has a density,
its amounts are rounded so that the total shown is never more extreme than that of the true joint law.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.payoffs import Payoff
from sharpbounds.solvers.algebra.clock import require_time, should_wind_up

from .profiles import NUDGE, Profile, stepped
from .summands import Summand
from .totals import Total, quick_quantile

_CELLS_PER_RISK, _LEAST_CELLS = 700, 4_096  # a rearrangement falls short by about the risks over the cells
_TAIL_CELLS = 2**15  # where all levels are rearranged, but only a tail matters
_MAX_ENTRIES = 2**19  # of the matrix that is rearranged
_MAX_SPLIT_ENTRIES = 2**22  # rows for atoms times risks; beyond it, atoms are rounded as a density is
_SWEEPS, _STALLED = 40, 1e-6  # a sweep that gains less than this, relative to the total, is the last
_ENDS = np.concatenate([2.0 ** -np.arange(1, 44), 1 - 2.0 ** -np.arange(2, 44)])
_SMOOTH = 1 / (1 + np.exp(np.sinh(np.linspace(-4.1, 4.1, 300))))
_DUST = 8 * NUDGE  # a mass too small for levels to hold
_MASS_ERROR = 1e-11  # relative: an atom's mass that is this close is left as it is
_TINY = _DUST / _MASS_ERROR  # levels hold any larger mass as closely as that


class Block(NamedTuple):
    """Rows of equal mass for the levels from `start` to `stop`, which part i cuts into `sizes[i]` cells."""

    start: float
    stop: float
    cells: Any  # by row and risk
    sizes: list[int]


class Coupler:
    """`side` is -1 to round amounts down, and +1 up. For a convex target, means stand in wherever that is safe."""

    def __init__(
        self, names: Sequence[str], parts: Sequence[Summand], laws: Sequence[Profile], side: int, payoff: Payoff
    ) -> None:
        self.names, self.parts, self.side = names, parts, side
        self._tiny = [_tiny_atoms(law) for law in laws]
        self.laws = [_without_dust(law) for law in laws]
        # Means are safe where the payoff is straight, which takes one bend.
        self.payoff, self.convex = payoff, payoff.is_convex and (payoff.is_of_x or payoff.layer is not None)
        self._split = sum(len(law.knots) for law in laws if law.source is None) * len(names) <= _MAX_SPLIT_ENTRIES
        self._is_rounded = [not self._split or law.source is not None or _has_density(law) for law in laws]
        self.rounded = any(self._is_rounded)

    def together(self, cut: float = 0.5) -> Total:
        return self._total([self._comonotone(0.0, cut), self._comonotone(cut, 1.0)])

    def mixed(self, start: float, stop: float) -> Total:
        """With the total as even as can be between these levels."""
        return self._total([self._comonotone(0.0, start), self._rearranged(start, stop), self._comonotone(stop, 1.0)])

    def _comonotone(self, start: float, stop: float) -> Block:
        return Block(start, stop, np.zeros((1, len(self.names)), dtype=int), [1] * len(self.parts))

    def _rearranged(self, start: float, stop: float) -> Block:
        """Like risks take turns at their columns, so between them the columns need each cell only once."""
        counts, count = [len(part.columns) for part in self.parts], len(self.names)
        cells = _TAIL_CELLS if self.convex else max(_CELLS_PER_RISK * count, _LEAST_CELLS)
        rows = min(max(cells, _CELLS_PER_RISK * count) // min(counts), _MAX_ENTRIES // count)
        ranked, offsets, strides = np.empty((count, rows)), np.empty(count, dtype=int), np.empty(count, dtype=int)
        for part, law, like in zip(self.parts, self.laws, counts):
            require_time()
            edges = np.linspace(start, stop, rows * like + 1)
            ranked[part.columns] = (
                self._ends(law, edges[:-1], edges[1:], self.side * (not self.convex)).reshape(rows, like).T
            )
            offsets[part.columns], strides[part.columns] = np.arange(like), like
        ranks = _rearrange(ranked, self.side, self.convex)
        return Block(start, stop, ranks.T * strides + offsets, [rows * like for like in counts])

    @staticmethod
    def _ends(law: Profile, lows: Floats, highs: Floats, side: int) -> Floats:
        """The lower or upper ends of cells, or for a side of 0 and in place of an infinite end, their middles."""
        amounts = law.quantiles(lows if side < 0 else highs if side > 0 else (lows + highs) / 2, -side)
        if (far := ~np.isfinite(amounts)).any():
            amounts[far] = law.quantiles((lows[far] + highs[far]) / 2)
        return amounts

    def _total(self, blocks: Sequence[Block]) -> Total:
        tables = [self._outcomes(block) for block in blocks if block.stop - block.start > _DUST]
        amounts, masses = np.vstack([table[0] for table in tables]), np.concatenate([table[1] for table in tables])
        if self._split:
            amounts, masses = self._with_true_masses(amounts, masses)
        rings = [part.columns for part in self.parts if len(part.columns) > 1]
        rounded = [part.columns[0] for part, is_rounded in zip(self.parts, self._is_rounded) if is_rounded]
        return Total(self.names, amounts, masses, rings=rings, rounded=rounded)

    def _with_true_masses(self, amounts: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """Gives each tiny atom its own mass, which levels are too coarse to hold. Far out it can carry a whole moment.

        Rows that give an atom too much are scaled down. What an atom then lacks goes on a new row, in which the other
        risks have ordinary amounts.
        """
        risks = [(part.columns, *tiny) for part, tiny in zip(self.parts, self._tiny) if len(tiny[0])]
        for columns, points, wanted in risks:
            atoms, held = _held_at(points, amounts[:, columns], masses)
            masses = masses * np.append(wanted / np.maximum(held, wanted), 1.0)[atoms].min(axis=1)
        usual, rows, weights = amounts[masses.argmax()], [amounts], [masses]
        for columns, points, wanted in risks:
            lack = wanted - _held_at(points, amounts[:, columns], masses)[1]
            lacking = lack > _MASS_ERROR * wanted
            rows.append(np.tile(usual, (int(lacking.sum()), 1)))
            rows[-1][:, columns[0]] = points[lacking]
            weights.append(lack[lacking] * len(columns))
        return np.vstack(rows), np.concatenate(weights)

    def _outcomes(self, block: Block) -> tuple[Floats, Floats]:
        """Each row is cut wherever one of its cells holds a jump, and ever finer towards an end of the levels."""
        start, stop, cells, sizes = block
        count, keys = len(cells), []
        for part, law, size in zip(self.parts, self.laws, sizes):
            levels = [law.cdf] if law.source is None and self._split else []
            levels += [_SMOOTH if count == 1 else _ENDS] if self.rounded else []
            places = (np.concatenate(levels) - start) / (stop - start) * size
            places, owners = places[(places > 0) & (places < size)], np.zeros(size, dtype=int)
            owners[cells[:, part.columns]] = np.arange(count)[:, None]
            keys.append(owners[places.astype(int)] + places % 1)
        cuts, least = np.unique(np.concatenate(keys)), _DUST / 2 * count / (stop - start)
        cuts = cuts[(np.diff(cuts, prepend=-1.0) > least) & (abs(cuts - np.rint(cuts)) > least)]
        cuts = np.union1d(cuts, np.arange(count + 1))
        rows = cuts[:-1].astype(int)
        amounts = np.empty((len(rows), len(self.names)))
        masses, ranges = np.diff(cuts) * (stop - start) / count, []
        for part, law, size in zip(self.parts, self.laws, sizes):
            require_time()
            own = cells[:, part.columns if count > 1 else part.columns[:1]][rows]
            lows, highs = ((own + (cut - rows)[:, None]) / size for cut in (cuts[:-1], cuts[1:]))
            lows, highs = (np.where(u < 1, start + u * (stop - start), stop).ravel() for u in (lows, highs))
            amounts[:, part.columns] = self._amounts(law, lows, highs, count == 1).reshape(own.shape)
            ranges.append((lows.reshape(own.shape), highs.reshape(own.shape)))
        if self.convex and self.rounded and count > 1:
            self._use_means_in_tail(amounts, masses, ranges)
        return amounts, masses

    def _use_means_in_tail(self, amounts: Floats, masses: Floats, ranges: Sequence[tuple[Floats, Floats]]) -> None:
        """For the rows that lie wholly above the bend of the payoff, where it is linear."""
        if self.payoff.has_level:
            bend = quick_quantile(Discrete(amounts.sum(axis=1), masses), self.payoff.level)
        else:
            bend = -np.inf if self.payoff.layer is None else to_float(self.payoff.layer.start)
        rows = np.flatnonzero(amounts.sum(axis=1) > bend)
        least = sum(law.quantiles(lows[rows], 1).sum(axis=1) for law, (lows, _) in zip(self.laws, ranges))
        rows = rows[least >= bend]
        for part, law, (lows, highs) in zip(self.parts, self.laws, ranges):
            require_time()
            order = lows[rows].argsort(axis=None)
            means = np.empty(len(order))
            means[order] = law.means(lows[rows].ravel()[order], highs[rows].ravel()[order])
            amounts[np.ix_(rows, part.columns)] = means.reshape(-1, len(part.columns))

    def _amounts(self, law: Profile, lows: Floats, highs: Floats, comonotone: bool) -> Floats:
        if law.source is None and self._split and not _has_density(law):
            return self._ends(law, lows, highs, 0)
        if self.convex and self.side < 0 and comonotone:  # by Jensen's inequality
            return law.means(lows, highs)
        return self._ends(law, lows, highs, self.side)


def _tiny_atoms(law: Profile) -> tuple[Floats, Floats]:
    """Their points in order, and their masses. A cell of a density counts at its middle, if it is dust."""
    limit = 0.0 if law.source is not None else _DUST if _has_density(law) else _TINY
    is_tiny = (law.masses > 0) & (law.masses < limit)
    return ((law.knots[:-1] + law.knots[1:]) / 2)[is_tiny], law.masses[is_tiny]


def _without_dust(law: Profile) -> Profile:
    """Dust gets rows of its own, so the levels must not count it as well."""
    is_dust = (law.masses > 0) & (law.masses < _DUST)
    return stepped(law.knots, law.masses * ~is_dust) if law.source is None and is_dust.any() else law


def _held_at(points: Floats, amounts: Floats, masses: Floats) -> tuple[Any, Floats]:
    """The index of each amount among the points, or one past the last, and the mass that a column has at each point."""
    atoms = np.searchsorted(points, amounts)
    atoms[np.append(points, np.nan)[atoms] != amounts] = len(points)
    held = np.bincount(atoms.ravel(), np.repeat(masses, amounts.shape[1]), len(points) + 1)
    return atoms, held[:-1] / amounts.shape[1]


def _has_density(law: Profile) -> bool:
    return bool(((np.diff(law.knots) > 0) & (np.diff(law.cdf) > 0)).any())


def _rearrange(ranked: Floats, side: int, convex: bool) -> Any:
    """For each risk and row, the rank of its amount. Each risk in turn is ordered against the sum of the others."""
    count, rows = ranked.shape
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(rows), (count, 1)), axis=1)
    amounts, falling, last = np.take_along_axis(ranked, ranks, axis=1), np.arange(rows)[::-1], np.inf
    for _ in range(_SWEEPS):
        sums = amounts.sum(axis=0)
        for risk in range(count):
            sums -= amounts[risk]
            order = sums.argsort()
            ranks[risk, order], amounts[risk, order] = falling, ranked[risk, ::-1]
            sums += amounts[risk]
        unevenness = abs(sums - np.median(sums)).mean() if convex else (side * sums).max()
        if last - unevenness <= _STALLED * abs(unevenness) or should_wind_up():
            break
        last = unevenness
    return ranks

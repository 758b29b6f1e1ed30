"""What the bounds of a sum are made of: explicit joint laws, and the shares of each risk in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.payoffs import Kind, Payoff
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.results.bounds import Bounds

if TYPE_CHECKING:
    import pandas as pd

_LEVEL_ROUNDING = 1e-12  # relative: as for any Discrete, masses that were meant to add up to a level may miss it


class Total(Discrete):
    """The law of a total, with the joint law that it comes from.

    Each row of `amounts` is an outcome. Risks in one of the `rings` have one law, and take turns at their columns.
    The amounts in the `rounded` columns, and in the rest of their rings, stand for cells of a density.
    """

    def __init__(
        self,
        names: Sequence[str],
        amounts: Floats,
        masses: Any,
        totals: Any = None,
        rings: Sequence[Sequence[int]] = (),
        rounded: Sequence[int] = (),
    ) -> None:
        super().__init__(amounts.sum(axis=1) if totals is None else totals, masses)
        self._names, self._amounts, self._rings = list(names), amounts, [list(ring) for ring in rings]
        self._outcome_masses, self._rounded = np.array(masses, dtype=float), set(rounded)
        self._sums = amounts.sum(axis=1) if totals is None else np.array(totals, dtype=float)

    def joint(self) -> pd.DataFrame:
        """The joint law: a row for each outcome, with the amount of each risk, indexed by its `mass`."""
        import pandas as pd

        cuts = sorted({0.0, 1.0} | {k / len(ring) for ring in self._rings for k in range(len(ring))})
        tables, masses = [], []
        for start, stop in pairwise(cuts):
            order = np.arange(len(self._names))
            for ring in self._rings:
                order[ring] = np.roll(ring, int((start + stop) / 2 * len(ring)))
            tables.append(self._amounts[:, order])
            masses.append(self._outcome_masses * (stop - start))
        return pd.DataFrame(np.vstack(tables), pd.Index(np.concatenate(masses), name="mass"), self._names)

    def _marginal(self, columns: Sequence[int]) -> Discrete | None:
        if columns[0] in self._rounded:
            return None
        amounts = self._amounts[:, columns]
        return Discrete(amounts.ravel(), np.repeat(self._outcome_masses, len(columns)) / len(columns))

    def _shares(self, payoff: Payoff) -> dict[str, float]:
        retention = to_float(payoff.bend or Q(0))
        if payoff.has_level:
            cut = quick_quantile(self, payoff.level)
            above, at = self._outcome_masses * (self._sums > cut), self._outcome_masses * (self._sums == cut)
            tail = above + at * max(to_float(1 - payoff.level) - above.sum(), 0.0) / (at.sum() or 1.0)
        else:
            tail = self._outcome_masses * (payoff.is_of_x or self._sums > retention)
        parts = tail @ self._amounts
        for ring in self._rings:
            parts[ring] = parts[ring].mean()
        if payoff.has_level:
            parts /= tail.sum()
        else:  # each risk bears the retention in proportion to the size of its part in the tail
            sizes = abs(parts) if parts.any() else np.ones(len(parts))
            parts -= retention * tail.sum() * sizes / sizes.sum()
        return dict(zip(self._names, parts.tolist()))


def marginals_of(total: Total, columns: Sequence[int]) -> list[Discrete]:
    """The distribution of each of these like risks, or one for all if they take turns. Rounded ones are left out."""
    groups = [columns] if list(columns) in total._rings else [[column] for column in columns]
    return [law for group in groups if (law := total._marginal(group)) is not None]


def is_exact(total: Total) -> bool:
    """Whether no amount in it was rounded, so that it is a witness for any target."""
    return not total._rounded


def shares_of(total: Total, payoff: Payoff) -> dict[str, float] | None:
    """For TVaR and stop-loss, each risk's part in the value under this law."""
    return total._shares(payoff) if payoff.is_bare and payoff.is_convex and (payoff.is_of_x or payoff.layer) else None


def quick_value(law: Discrete, payoff: Payoff) -> float:
    """Of its core, as `evaluate` gives it, but in floats throughout where that is simple."""
    if payoff.kind is Kind.MEAN:
        return float(payoff.function(law.points) @ law.masses)
    if not (payoff.has_level and payoff.is_of_x):
        return to_float(value_of(payoff.core, law))
    cut = quick_quantile(law, payoff.level)
    excess = float(np.maximum(law.points - cut, 0.0) @ law.masses)
    return cut if payoff.kind is Kind.QUANTILE else cut + excess / to_float(1 - payoff.level)


def quick_quantile(law: Discrete, level: Q) -> float:
    tail = to_float(1 - level)
    beyond = np.append(np.cumsum(law.masses[:0:-1], dtype=np.longdouble)[::-1], 0.0)
    return float(law.points[np.argmax(beyond <= tail + _LEVEL_ROUNDING * min(tail, 1 - tail))])


@dataclass(frozen=True, eq=False, repr=False)
class SumBounds(Bounds):
    """`shares` gives each risk's part in the TVaR or stop-loss premium of the maximizer."""

    shares: dict[str, float] | None = None

    def __repr__(self) -> str:
        shown = [f"{name} {share:.6g}" for name, share in (self.shares or {}).items()]
        more = f" and {len(shown) - 8:,} more" if len(shown) > 8 else ""
        return super().__repr__() + (f"\n  shares of the worst case: {', '.join(shown[:8])}{more}" if shown else "")

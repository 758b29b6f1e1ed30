"""What the bounds of a sum are made of: explicit joint laws, and one end with its proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Expectation, Layer, Target
from sharpbounds.lp.proof.certificate import Certificate
from sharpbounds.lp.proof.verify import FORMAT, VERSION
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

    def _shares(self, target: Target) -> dict[str, float] | None:
        if isinstance(target, TVaR):
            cut = quick_value(self, VaR(target.level))
            above, at = self._outcome_masses * (self._sums > cut), self._outcome_masses * (self._sums == cut)
            tail = above + at * max(to_float(1 - target.level) - above.sum(), 0.0) / (at.sum() or 1.0)
        elif isinstance(target, Layer) and target.limit is None:
            tail = self._outcome_masses * (self._sums > to_float(target.attachment))
        else:
            return None
        parts = tail @ self._amounts
        for ring in self._rings:
            parts[ring] = parts[ring].mean()
        if isinstance(target, TVaR):
            parts /= tail.sum()
        else:  # each risk bears the retention in proportion to the size of its part in the tail
            sizes = abs(parts) if parts.any() else np.ones(len(parts))
            parts -= to_float(target.attachment) * tail.sum() * sizes / sizes.sum()
        return dict(zip(self._names, parts.tolist()))


def marginals_of(total: Total, columns: Sequence[int]) -> list[Discrete]:
    """The distribution of each of these like risks, or one for all if they take turns. Rounded ones are left out."""
    groups = [columns] if list(columns) in total._rings else [[column] for column in columns]
    return [law for group in groups if (law := total._marginal(group)) is not None]


def shares_of(total: Total, target: Target) -> dict[str, float] | None:
    """For TVaR and stop-loss, each risk's part in the value under this law."""
    return total._shares(target)


def quick_value(law: Discrete, target: Target) -> float:
    """As `evaluate`, in floats throughout."""
    if isinstance(target, Expectation):
        return float(target.function(law.points) @ law.masses)
    assert isinstance(target, VaR | TVaR)
    tail = to_float(1 - target.level)
    beyond = np.append(np.cumsum(law.masses[:0:-1], dtype=np.longdouble)[::-1], 0.0)
    cut = float(law.points[np.argmax(beyond <= tail + _LEVEL_ROUNDING * min(tail, 1 - tail))])
    return cut if isinstance(target, VaR) else cut + float(np.maximum(law.points - cut, 0.0) @ law.masses) / tail


@dataclass
class End:
    """One outer bound, and the explicit law that comes closest to it."""

    bound: float
    proof: dict[str, Any] | None = None  # that side of a certificate
    law: Discrete | None = None
    value: float | None = None  # that the law is known to reach; infinite where laws show that there is no bound
    attained: bool = False
    notes: list[str] = field(default_factory=list)

    def offer(self, law: Discrete, value: float, direction: int) -> None:
        if self.value is None or direction * (value - self.value) > 0:
            self.law, self.value = law, value

    @property
    def gap(self) -> float:
        return np.inf if self.value is None else 0.0 if self.value == self.bound else abs(self.bound - self.value)


@dataclass(frozen=True, eq=False, repr=False)
class SumBounds(Bounds):
    """`shares` gives each risk's part in the TVaR or stop-loss premium of the maximizer."""

    shares: dict[str, float] | None = None
    _proof: dict[str, Any] | None = None

    def certificate(self) -> Certificate:
        """The proof, which can be saved and checked again without a solver."""
        if self._proof is None:
            raise InputError("these bounds are not proved, so they have no certificate; their notes say why")
        return Certificate({"format": FORMAT, "version": VERSION, "proofs": [self._proof]})

    def __repr__(self) -> str:
        shown = [f"{name} {share:.6g}" for name, share in (self.shares or {}).items()]
        more = f" and {len(shown) - 8:,} more" if len(shown) > 8 else ""
        return super().__repr__() + (f"\n  shares of the worst case: {', '.join(shown[:8])}{more}" if shown else "")

"""Every mixed Erlang law with few orders that has given moments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, floats, whole
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.distributions.sources import as_known
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.moments import raw_moments
from sharpbounds.lp.language.supports import Lattice
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.sides import NoLaw

from . import search
from .laws import MixedErlang
from .search import Sets

if TYPE_CHECKING:
    import pandas as pd

MAX_MOMENTS, MAX_ORDER, MAX_SETS = 7, 500, 10**8


class ErlangFits(Sequence[MixedErlang]):
    """The fits that `erlang_fits` found, by increasing rate."""

    def __init__(self, orders: Sets, rates: Floats, weights: Floats) -> None:
        ranking = np.lexsort((*orders.T, rates))
        self._orders, self._rates, self._weights = orders[ranking], rates[ranking], weights[ranking]

    def __len__(self) -> int:
        return len(self._rates)

    @overload
    def __getitem__(self, index: int) -> MixedErlang: ...
    @overload
    def __getitem__(self, index: slice) -> ErlangFits: ...
    def __getitem__(self, index: int | slice) -> MixedErlang | ErlangFits:
        if isinstance(index, slice):
            return ErlangFits(self._orders[index], self._rates[index], self._weights[index])
        pairs = zip(self._orders[index].tolist(), self._weights[index].tolist())
        return MixedErlang({order: weight for order, weight in pairs if weight}, self._rates[index])

    def best(self, law: Any = None) -> MixedErlang:
        """The fit nearest to a law or a sample in Kolmogorov-Smirnov distance.

        With only the moments to go on, it is the fit with the least rate, which is the smoothest.
        """
        if law is None:
            return self[0]
        from scipy.special import gammainc

        other = as_known(law)
        alive, floors = np.arange(len(self)), np.zeros(len(self))
        winner, least = 0, math.inf
        for count in (6, 30, 150):  # a few points already rule out most fits
            levels = (np.arange(count) + 0.5) / count
            points = (
                other.points[np.searchsorted(np.cumsum(other.masses), levels)]
                if isinstance(other, Discrete)
                else other.ppf(levels)
            )
            for x in np.unique(points):
                cdf = gammainc(self._orders[alive], self._rates[alive, None] * max(x, 0)) * self._weights[alive]
                floors = np.maximum(floors, np.abs(cdf.sum(axis=1) - other.cdf(x)))
            if (distance := self[int(alive[floors.argmin()])].ks_distance(other)) < least:
                winner, least = int(alive[floors.argmin()]), distance
            alive, floors = alive[floors <= least + 1e-12], floors[floors <= least + 1e-12]
        for floor, index in sorted(zip(floors.tolist(), alive.tolist())):
            if floor < least and (distance := self[index].ks_distance(other)) < least:
                winner, least = index, distance
        return self[winner]

    def _table(self) -> Table:
        columns: dict[str, Any] = {"rate": self._rates}
        for i in range(self._orders.shape[1]):
            columns |= {f"order_{i + 1}": self._orders[:, i], f"weight_{i + 1}": self._weights[:, i]}
        return Table(columns)

    def to_frame(self) -> pd.DataFrame:
        """A row for each fit."""
        return self._table().to_frame()

    def __repr__(self) -> str:
        return f"<{len(self):,} mixed Erlang fits>"

    def _repr_html_(self) -> str:
        return self._table().to_html()


def erlang_fits(moments: Iterable[Number], max_order: int, progress: bool | None = None) -> ErlangFits:
    """All mixtures of one rate and at most m orders, up to `max_order`, that have these m raw moments.

    A long search shows its progress on a terminal or in a notebook, unless `progress` says otherwise.

    >>> fits = sb.erlang_fits([1, 1.5, 3.2], max_order=12)
    >>> [round(fits.best().moment(k), 9) for k in (1, 2, 3)]
    [1.0, 1.5, 3.2]
    """
    mu = floats(moments, "the moments")
    m, top = (
        whole(len(mu), "the number of moments", 1, MAX_MOMENTS),
        whole(max_order, "max_order", 1, MAX_ORDER),
    )
    with np.errstate(all="ignore"):
        scaled = mu / mu[0] ** np.arange(1, m + 1)
    if not (np.isfinite(scaled) & (mu > 0)).all() or (m > 1 and scaled[1] <= 1):
        raise InputError("a mixed Erlang law has positive moments and a positive variance; check that these are raw")
    if _size(top, m) > MAX_SETS:
        most = max(order for order in range(1, top) if _size(order, m) <= MAX_SETS)
        raise InputError(
            f"{_size(top, m):,} sets of orders are too many to search; with {m} moments, keep max_order to {most}"
        )
    orders, rates, weights = _search(scaled, top, progress)
    if not len(rates):
        raise InputError(f"no mixed Erlang law with orders up to {top} has these moments; {_advice(scaled, top)}")
    return ErlangFits(orders, rates / mu[0], weights)


def _size(top: int, m: int) -> int:
    return math.comb(top, min(m, top // 2))


def _search(mu: Floats, top: int, progress: bool | None = False) -> tuple[Sets, Floats, Floats]:
    """Fits with fewer orders are degenerate roots of the full search, so each size is searched on its own."""
    m, found = len(mu), []
    known = np.zeros(0)
    for size in range(1, min(m, top) + 1):
        sets = np.arange(1, top + 1)[:, None]
        if size > 1:
            with working("Searching the rates", total=search.CELLS, shown=progress if size == m else False) as bar:
                sets = search.candidates(mu[:size], top, bar.counted)
        sets, rates, weights = search.solved(sets, mu[:size])
        rising = np.cumprod((sets[:, :, None] + np.arange(m)) / rates[:, None, None], axis=2)
        errors = np.abs((weights[:, :, None] * rising).sum(axis=1) / mu - 1).max(axis=1, initial=0)
        again = np.isclose(rates[:, None], known, rtol=1e-5).any(axis=1) & (weights.min(axis=1) < 1e-5)
        keep = (errors < (1e-7 if size == m else 1e-11)) & ~again
        known = np.append(known, rates[keep]) if size < m else known
        padding = ((0, 0), (0, m - size))
        found.append((np.pad(sets[keep], padding, "edge"), rates[keep], np.pad(weights[keep], padding)))
    orders, all_rates, all_weights = (np.concatenate(column) for column in zip(*found))
    return orders, all_rates, all_weights / all_weights.sum(axis=1, keepdims=True)


def _advice(mu: Floats, top: int) -> str:
    """At each rate, the law of the order with the least next moment also has the least top order."""
    table, enough = search.power_moments(mu), math.inf
    rate = max(1 / (mu[1] - 1), 1.0)
    while rate < min(enough, 1e5):
        try:
            engine = Engine(Lattice(1, 10**9), [raw_moments(table[1:] @ rate ** np.arange(len(table)))], "auto", ())
            law = engine.side(E(X ** len(table)), -1).found.law
            enough = min([enough, *([max(int(part.at.p) for part in law.parts)] if law else [])])
        except NoLaw:
            pass
        rate *= 1.03
    if math.isinf(enough):
        return "no max_order would do, so check that they are the raw moments of a law with a density"
    needed = max(int(enough), top + 1)
    while (
        needed - 1 > top and _size(needed, len(mu)) <= 10**6 and needed <= MAX_ORDER and len(_search(mu, needed - 1)[1])
    ):
        needed -= 1
    return f"max_order={needed} is needed" if _size(needed, len(mu)) <= 10**6 else f"about max_order={needed} is needed"

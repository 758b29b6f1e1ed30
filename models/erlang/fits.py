"""Every mixed Erlang law with few orders that has m given moments.

At a rate b the order K has the rising factorial moments mu_j b**j, so E prod (K - i) is a polynomial in b,
and a set fits where it is zero and the weights are not negative. The range of rates is cut into cells.
On each, the polynomials are held in Bernstein form, whose coefficients enclose their values, and sets
are built in increasing order until some mean that must be positive cannot be.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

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
from sharpbounds.solvers.floats.checks import bernstein

from .laws import MixedErlang

if TYPE_CHECKING:
    import pandas as pd

MAX_MOMENTS, MAX_ORDER, MAX_SETS = 7, 500, 10**8

Sets = NDArray[np.int64]
_CELLS = 96
_SLACK = 1e-12  # of the size of the terms, so that rounding prunes nothing
_BATCH = 4_000  # partial sets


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
            with working("Searching the rates", total=_CELLS, shown=progress if size == m else False) as bar:
                sets = _candidates(mu[:size], top, bar.counted)
        sets, rates, weights = _solved(sets, mu[:size])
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
    table, enough = _power_moments(mu), math.inf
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


def _power_moments(moments: Floats) -> Floats:
    """Row j holds E K**j as a polynomial in the rate, lowest power first."""
    size = len(moments) + 1
    rising = np.zeros((size, size))
    for j in range(size):
        rising[j, : j + 1] = np.polynomial.polynomial.polyfromroots(-np.arange(j))
    return np.asarray(np.round(np.linalg.inv(rising)) * np.append(1, moments))


def _candidates(moments: Floats, max_order: int, progress: Callable[[range], Iterable[int]]) -> Sets:
    """The sets that pruning leaves, for moments with a mean of one and a positive variance."""
    m, table = len(moments), _power_moments(moments)
    low, high = max(1 / (moments[1] - 1), 1.0) * (1 - 1e-9), max_order * (1 + 1e-9)
    edges = np.geomspace(low, max(low, high), _CELLS + 1)
    found = [np.zeros(0, dtype=np.int64)]
    for cell in progress(range(_CELLS)):
        # Entry (c, j) is Bernstein coefficient c of E K**j on the cell.
        means = bernstein(table.T.copy(), np.full(m + 1, edges[cell]), np.full(m + 1, edges[cell + 1]))
        sets = _grown(np.zeros((1, 0), dtype=np.int64), means[:, :, None], m, max_order)
        found.append(np.ravel_multi_index(tuple(sets[_weights_can_fit(sets, means)].T), (max_order + 1,) * m))
    return np.column_stack(np.unravel_index(np.unique(np.concatenate(found)), (max_order + 1,) * m))


def _grown(sets: Sets, means: Floats, m: int, top: int) -> Sets:
    """Completions of the sets. means[c, j, n] is coefficient c of E q(K) K**j, with q zero on set n."""
    if len(sets) > _BATCH:
        starts = range(0, len(sets), _BATCH)
        return np.vstack([_grown(sets[i : i + _BATCH], means[:, :, i : i + _BATCH], m, top) for i in starts])
    left = m - sets.shape[1]
    j = np.arange(1.0, top - left + 2)
    allowed = j > (sets[:, -1:] if sets.shape[1] else 0)
    slack = _SLACK * top ** min(left, 2) * np.abs(means[:, 0]).max(axis=0)[:, None]
    if left == 1:  # E q(K)(K - j) must cross zero
        values = means[:, 1, :, None] - means[:, 0, :, None] * j
        allowed = allowed & (values.max(axis=0) >= -slack) & (values.min(axis=0) <= slack)
    else:  # the other orders lie from j + 1 to the top
        head = means[:, :3].transpose(0, 2, 1)
        for quadratic in ([j * (j + 1), -2 * j - 1, j**0], [-j * top, j + top, -(j**0)]):
            allowed = allowed & ((head @ np.array(quadratic)).max(axis=0) >= -slack)
    rows, columns = np.nonzero(allowed)
    longer = np.column_stack([sets[rows], columns + 1])
    if left == 1 or not len(rows):
        return longer if left == 1 else np.zeros((0, m), dtype=np.int64)
    kept = means[:, :, rows]
    return _grown(longer, kept[:, 1:] - kept[:, :-1] * j[columns], m, top)


def _weights_can_fit(sets: Sets, means: Floats) -> Any:
    """The weight of an order has the sign of E prod (K - i) over the others, alternating along the set."""
    m = sets.shape[1]
    alive = np.arange(len(sets))
    for position in range(m - 1):
        product = _expanded(np.delete(sets[alive], position, axis=1))
        values = (-1) ** (m - 1 - position) * means[:, :m] @ product
        alive = alive[values.max(axis=0) >= -_SLACK * (np.abs(means[-1, :m]) @ np.abs(product))]
    return alive


def _expanded(roots: Sets) -> Floats:
    """Row j holds the coefficient of K**j in prod (K - root), for each set."""
    product = np.zeros((roots.shape[1] + 1, len(roots)))
    product[0] = 1
    for root in roots.T:
        product[1:], product[0] = product[:-1] - root * product[1:], -root * product[0]
    return product


def _solved(sets: Sets, moments: Floats) -> tuple[Sets, Floats, Floats]:
    """Each (set, rate, weights) that has the moments with no negative weight."""
    m, table = len(moments), _power_moments(moments)
    polynomials = _expanded(sets).T @ table
    companions = np.zeros((len(sets), m, m))
    companions[:, 1:, :-1] = np.eye(m - 1)
    companions[:, :, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    roots = np.linalg.eigvals(companions)
    rows, columns = np.nonzero((roots.imag == 0) & (roots.real > 0))
    sets, rates = sets[rows], roots.real[rows, columns]
    means = table @ rates ** np.arange(m + 1)[:, None]
    weights = np.empty((len(sets), m))
    for position in range(m):
        others = np.delete(sets, position, axis=1)
        weights[:, position] = (_expanded(others) * means[:m]).sum(axis=0) / (sets[:, [position]] - others).prod(axis=1)
    fit = (weights >= 0).all(axis=1)
    return sets[fit], rates[fit], weights[fit]

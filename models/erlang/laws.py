"""Mixtures of Erlang laws."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import (
    Floats,
    Number,
    Q,
    approximate,
    brief,
    exact,
    positive,
    short,
    to_float,
    whole,
)
from sharpbounds.lp.distributions.sources import as_known
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.payoffs import Kind, as_mean, payoff_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.models.arithmetization.rounding import round_up
from sharpbounds.solvers.algebra.spans import MAX_LISTED

from .expectations import ErlangMeans

_MANY_LEVELS = 50  # from which bisecting them together is quicker than a root finder for each
_LOG_RANGE, _HALVINGS = np.array([-200.0, 200.0]), 60  # round the mean; so many reach the precision of a float


class ErlangMixture(Law):
    """A mixture of Erlang laws with any rates. `components` holds (weight, order, rate); order 0 is an atom at 0."""

    def __init__(self, components: Sequence[tuple[float, int, float]]) -> None:
        self.components = tuple(components)
        self._weights, self._orders, self._rates = (np.array(column, dtype=float) for column in zip(*components))

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self) -> float:
        return float(self._weights @ (self._orders / self._rates))

    def _mixed(self, x: Any, each: Any) -> Any:
        points = np.asarray(x, dtype=float)
        rows = max(2_000_000 // len(self._weights), 1)
        chunks = np.array_split(points.reshape(-1, 1), points.size // rows + 1)
        return np.concatenate([each(chunk) @ self._weights for chunk in chunks]).reshape(points.shape)[()]

    def cdf(self, x: Any) -> Any:
        """P(X <= x), for a number or an array."""
        from scipy.special import gammainc

        k = self._orders
        return self._mixed(
            x, lambda t: np.where(k > 0, gammainc(np.maximum(k, 1), self._rates * np.maximum(t, 0)), t >= 0)
        )

    def sf(self, x: Any) -> Any:
        """P(X > x), which stays accurate far in the tail."""
        from scipy.special import gammaincc

        k = self._orders
        return self._mixed(
            x, lambda t: np.where(k > 0, gammaincc(np.maximum(k, 1), self._rates * np.maximum(t, 0)), t < 0)
        )

    def pdf(self, x: Any) -> Any:
        """The density, apart from any atom at zero."""
        return self._mixed(x, lambda t: np.exp(self._log_densities(t)))

    def logpdf(self, x: Any) -> Any:
        """The logarithm of the density."""
        from scipy.special import logsumexp

        return logsumexp(self._log_densities(np.asarray(x, dtype=float)[..., None]), axis=-1, b=self._weights)

    def _log_densities(self, t: Floats) -> Any:
        from scipy.special import gammaln, xlogy

        k, y = np.maximum(self._orders, 1), self._rates * np.clip(t, 0, 1e300 / max(self._rates.max(), 1))
        return np.where((self._orders > 0) & (t >= 0), np.log(self._rates) + xlogy(k - 1, y) - y - gammaln(k), -np.inf)

    def isf(self, tail: Any) -> Any:
        """The least x with P(X > x) <= tail."""
        if np.size(tail) > _MANY_LEVELS:
            return self._bisected(np.asarray(tail, float))
        return np.vectorize(lambda p: self._solve(lambda x: p - self.sf(x)), otypes=[float])(tail)[()]

    def _bisected(self, tails: Any) -> Any:
        """All at once, by halving a range of logarithms."""
        low, high = np.full((2, *tails.shape), np.log(self.mean() or 1.0)) + _LOG_RANGE.reshape(2, *[1] * tails.ndim)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_past = self.sf(np.exp(middle)) <= tails
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return np.where(self.sf(0.0) <= tails, 0.0, np.exp(high))

    def _solve(self, rising: Any) -> float:
        from scipy.optimize import brentq

        if rising(0.0) >= 0:
            return 0.0
        high = self.mean()
        while rising(high) < 0:
            high *= 2
        while rising(high / 2) > 0 and high > 1e-300:
            high /= 2
        return float(brentq(rising, high / 2, high, xtol=1e-300, rtol=1e-15))

    def _quantile(self, level: Q) -> Q:
        p = to_float(level)
        return exact(self._solve(lambda x: self.cdf(x) - p) if p < 0.5 else float(self.isf(to_float(1 - level))))

    def _expect(self, f: Function) -> Q:
        means = {rate: ErlangMeans(f, exact(rate)) for rate in set(self._rates.tolist())}
        polynomials = {rate: mean.polynomial() for rate, mean in means.items()}
        total = Q(0)
        for weight, order, rate in self.components:
            poly = polynomials[rate]
            if order == 0:
                value = means[rate].at_zero().near(Q(0))
            else:
                value = approximate(means[rate].at(Q(order))) if poly is None else poly(order)
            total += exact(weight) * value
        return total / sum(exact(weight) for weight, *_ in self.components)

    def evaluate(self, target: Target) -> float:
        """The value of a target under this law. An exponential premium is infinite from the least rate up."""
        payoff = payoff_of(target) if as_mean(target) is None else None  # for a mean it would double the time
        rates = self._rates[self._orders > 0]
        if payoff and payoff.kind is Kind.EXPONENTIAL and (to_float(payoff.level) >= rates).any():
            return to_float(payoff.factor) * math.inf
        return super().evaluate(target)

    def ks_distance(self, law: Any) -> float:
        """The Kolmogorov-Smirnov distance to a law or a sample."""
        other = as_known(law)
        if isinstance(other, Discrete):
            after, mine = other.cdf(other.points), self.cdf(other.points)
            gaps = [after - mine, np.where(other.points > 0, mine, 0) - (after - other.masses)]
            return float(max(np.abs(gap).max() for gap in gaps))
        x = np.union1d(other.marks(), other.ppf(np.linspace(0, 1, 513)[1:-1]))
        gaps_on_grid = np.abs(self.cdf(x) - other.cdf(x))
        peaks = np.flatnonzero(gaps_on_grid >= 0.98 * gaps_on_grid.max())
        low, high, rows = (
            x[np.maximum(peaks - 1, 0)],
            x[np.minimum(peaks + 1, len(x) - 1)],
            np.arange(len(peaks)),
        )
        for _ in range(7):
            near = np.linspace(low, high, 17, axis=1)
            values = np.abs(self.cdf(near) - other.cdf(near))
            best = values.argmax(axis=1)
            low, high = near[rows, np.maximum(best - 1, 0)], near[rows, np.minimum(best + 1, 16)]
        return float(max(values.max(), gaps_on_grid.max()))

    def _table(self) -> Table:
        return Table({"order": self._orders.astype(int), "rate": self._rates, "weight": self._weights})

    def __repr__(self) -> str:
        return f"<mixture of {len(self.components)} Erlang laws>"


class MixedErlang(ErlangMixture):
    """A mixture of Erlang laws with one rate. `weights` maps an order to its weight; order 0 is an atom at zero.

    >>> law = sb.MixedErlang({1: 0.5, 3: 0.5}, rate=2)
    >>> law.moment(1), round(law.evaluate(sb.TVaR(0.99)), 4)
    (1.0, 4.4011)
    """

    def __init__(self, weights: Mapping[int, Number], rate: Number) -> None:
        if not hasattr(weights, "items") or not len(weights):
            raise InputError(f"weights must map orders to weights, as in {{1: 0.5, 3: 0.5}}, not {brief(weights)}")
        orders = [whole(order, "each order", 0, MAX_LISTED) for order, _ in weights.items()]
        mixing = Discrete(orders, [weight for _, weight in weights.items()])
        self.rate = to_float(positive(rate, "the rate"))
        self.weights = {int(k): float(w) for k, w in zip(mixing.points, mixing.masses) if w}
        super().__init__([(weight, order, self.rate) for order, weight in self.weights.items()])

    @classmethod
    def tijms(cls, law: Any, span: Number, stop: Number | None = None) -> MixedErlang:
        """Tijms's approximation: the mass of ((k - 1) span, k span] goes to order k, with the rate 1 / span.

        Any mass beyond `stop` goes to the last order.
        """
        rounded = round_up(law, span, stop=stop)
        return cls({k: p for k, p in enumerate(rounded.masses.tolist()) if p}, 1 / exact(span))

    def sample(self, size: int, seed: Any = None) -> Floats:
        """Independent draws. The seed is as for `numpy.random.default_rng`."""
        generator = np.random.default_rng(seed)
        orders = generator.choice(
            self._orders, whole(size, "the size", 0, 10**9), p=self._weights / self._weights.sum()
        )
        return generator.gamma(orders, 1 / self.rate)

    def __repr__(self) -> str:
        if len(self.weights) > 12:
            return f"<MixedErlang with {len(self.weights):,} orders and rate {short(self.rate)}>"
        return f"MixedErlang({self.weights}, rate={self.rate})"

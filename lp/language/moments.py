"""Facts about moments."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_ORDER, MAX_SAMPLE
from sharpbounds.lp.base.numbers import (
    Floats,
    Number,
    Q,
    exact,
    limits_words,
    listed,
    precision,
    short,
    text,
    to_float,
    unmasked,
    whole,
)
from sharpbounds.solvers.algebra.rationals import edge
from sharpbounds.solvers.algebra.spans import Span

from .facts import Fact, Window, as_range
from .functions import Function, X
from .laws import Discrete
from .measures import Variance
from .quantities import Constraint, Range, constraints_within
from .samples import FromSample
from .targets import E, Target

Given = Number | tuple[Number, Number] | None
_ORDERS = {"mean": 1, "sd": 2, "variance": 2, "skewness": 3, "kurtosis": 4}
_RAW_ORDERS = {f"E(X**{k})" if k > 1 else "E(X)": k for k in range(1, MAX_ORDER + 1)}
_IN_WORDS = {"sd": "standard deviation", "kurtosis": "kurtosis (3 for a normal law)"}
_IN_WORDS |= {name: f"mean of {name[2:-1]}" for name in _RAW_ORDERS}
MOMENT_NAMES = tuple(_ORDERS)  # the keywords of `moments`
EXCESS_KURTOSIS = "If it is an excess kurtosis, as SciPy, pandas and spreadsheets give, add 3"


class _Named(Fact):
    def __init__(self, stated: dict[str, Range]) -> None:
        self.stated = stated

    def _statements(self) -> dict[str, Range | None]:
        return dict(self.stated)

    def _restated(self, name: str, limits: Range) -> Fact:
        return type(self)({**self.stated, name: limits})

    def _describe(self, name: str) -> str:
        low, high = self.stated[name]
        return f"{name} {short(low)}" if low == high else f"{name} from {short(low, -1)} to {short(high)}"

    def _in_words(self) -> str:
        parts = [f"{_IN_WORDS.get(name, name)} is {limits_words(limits)}" for name, limits in self.stated.items()]
        return f"The {'; the '.join(parts)}."


class Moments(_Named):
    def __init__(self, stated: dict[str, Range]) -> None:
        super().__init__(stated)
        self.spread: Range | None = None  # the range of the variance
        for name in stated.keys() & ("sd", "variance", "kurtosis"):
            for limit in stated[name]:
                if limit is not None and limit < 0:
                    hint = f". {EXCESS_KURTOSIS}" * (name == "kurtosis")
                    raise InputError(f"{name} cannot be negative, but {short(limit)} was given{hint}")
            if name != "kurtosis":
                low, high = (x**2 if name == "sd" and x is not None else x for x in stated[name])
                self.spread = low, high
        if self.spread is not None and None in stated["mean"]:
            raise InputError("with an sd or a variance, the range of the mean needs two finite ends")
        if stated.keys() & ("skewness", "kurtosis"):
            if self.spread is None or self._window() or self.spread[0] != self.spread[1]:
                raise InputError(
                    "skewness and kurtosis need one mean and one sd or variance, not ranges; "
                    "give ranges for raw moments with raw_moments"
                )
            if not self.spread[0]:
                raise InputError("skewness and kurtosis are undefined when the variance is 0; leave them out")

    def _window(self) -> Window | None:
        low, high = self.stated["mean"]
        return (low, high) if self.spread and low is not None and high is not None and low != high else None

    def _constraints(self, window: Window | None) -> list[Constraint]:
        low, high = self.stated["mean"]
        size = max((abs(x) for x in (low, high) if x is not None), default=Q(0))
        if self.spread is None or low is None or high is None:
            return [Constraint(X, low, high, size)]
        least, most = self.spread
        if low != high:
            assert window is not None
            low, high = window
        if low != high:
            # With the mean in the window, Var X is at least E (X - low)(X - high) and at most any E (X - c)**2.
            return [
                Constraint(X, low, high),
                Constraint((X - low) * (X - high), None, most),
                *(Constraint((X - c) ** 2, least or None, None) for c in (low, (low + high) / 2, high)),
            ]
        variance = least or most or Q(0)
        sd = _root(variance)
        result = [Constraint(X, low, low, size + sd[0]), Constraint(_central(low, 2), least, most, variance)]
        for name in ("skewness", "kurtosis"):
            if name in self.stated:
                units = [variance**2] if name == "kurtosis" else [variance * root for root in sd]
                first, last = self.stated[name]
                below = None if first is None else min(first * unit for unit in units)
                above = None if last is None else max(last * unit for unit in units)
                result.append(
                    Constraint(
                        _central(low, _ORDERS[name]),
                        below,
                        above,
                        units[0] + abs(below or Q(0)),
                        rounded=len(units) > 1 and bool(first or last),
                    )
                )
        return result

    def _without(self, name: str) -> Fact | None:
        order = _ORDERS[name]
        kept = {k: v for k, v in self.stated.items() if k != name and (_ORDERS[k] < order or order > 2)}
        return Moments(kept) if kept else None

    def _quantity(self, name: str) -> tuple[Target, Callable[[float], float]]:
        if _ORDERS[name] <= 2:
            root = name == "sd"
            return E(X) if name == "mean" else Variance(), lambda v: math.sqrt(max(v, 0)) if root else v
        mean, variance = self.stated["mean"][0], self.spread and self.spread[0]
        assert mean is not None and variance
        unit = to_float(variance) ** (_ORDERS[name] / 2)
        return E((X - mean) ** _ORDERS[name]), lambda value: value / unit

    def _unit(self, name: str, scale: Q, span: Span) -> Q | None:
        return scale if name == "mean" else super()._unit(name, scale, span)

    def __repr__(self) -> str:
        return f"moments({', '.join(f'{name}={_written(limits)}' for name, limits in self.stated.items())})"


class RawMoments(_Named):
    """Its statements are named E(X), E(X**2) and so on."""

    def _constraints(self, window: Window | None) -> list[Constraint]:
        return [c for name, limits in self.stated.items() for c in constraints_within(self._quantity(name)[0], limits)]

    def _without(self, name: str) -> Fact | None:
        kept = {k: v for k, v in self.stated.items() if k != name}
        return RawMoments(kept) if kept else None

    def _quantity(self, name: str) -> tuple[Target, Callable[[float], float]]:
        return E(_central(Q(0), _RAW_ORDERS[name])), float

    def _describe(self, name: str) -> str:
        low, high = self.stated[name]
        return f"{name} = {short(low)}" if low == high else super()._describe(name)

    def __repr__(self) -> str:
        known = {_RAW_ORDERS[name]: _written(limits) for name, limits in self.stated.items()}
        return f"raw_moments([{', '.join(known.get(k, 'None') for k in range(1, max(known) + 1))}])"


class SampleMoments(RawMoments, FromSample):
    """Once a number in it is changed or dropped, it is no longer about the sample."""

    def __init__(self, values: Sequence[Q], sample: Floats, weights: Floats | None = None) -> None:
        super().__init__({name: (value, value) for name, value in zip(_RAW_ORDERS, values)})
        self._sample, self._weights = sample, weights

    def _law(self) -> Discrete:
        return Discrete(self._sample, None if self._weights is None else self._weights / self._weights.sum())

    def _restated(self, name: str, limits: Range) -> Fact:
        return RawMoments({**self.stated, name: limits})

    def _in_words(self) -> str:
        return f"{super()._in_words()} These are the sample's own."

    def _notes(self, span: Span) -> list[str]:
        """Only the moments are facts, so the bounds need not hold for data that leave the support."""
        below = 0 if span.low is None else int((self._sample < to_float(span.low)).sum())
        above = 0 if span.high is None else int((self._sample > to_float(span.high)).sum())
        note = "of the amounts lie outside the support, so the data's own value may lie outside the bounds"
        exactness = (
            f"the moments of the {len(self._sample):,} values are taken as exact; "
            "sampled, or --confidence, allows for their sampling error"
        )
        return ([f"{below + above:,} {note}"] if below + above else []) + [exactness]


def moments(
    *,
    mean: Given = None,
    sd: Given = None,
    variance: Given = None,
    skewness: Given = None,
    kurtosis: Given = None,
) -> Fact:
    """The mean, and optionally the sd or variance, skewness and plain kurtosis (3 for a normal).

    Give a pair (low, high) for a figure that is estimated or rounded.

    >>> risk = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=(0.325, 0.335), variance=(0.215, 0.225)))
    >>> round(risk.bounds(P(X >= 2)).upper, 9)
    0.0028125
    """
    if mean is None:
        raise InputError("moments needs the mean; if it is uncertain, give a range such as mean=(1, 3)")
    if sd is not None and variance is not None:
        raise InputError("give either sd or variance, not both")
    given = zip(_ORDERS, (mean, sd, variance, skewness, kurtosis))
    return Moments({name: as_range(value, name) for name, value in given if value is not None})


def raw_moments(values: Iterable[Given]) -> Fact:
    """E X, E X**2 and so on, from the first. An item may be a pair (low, high), or None if it is unknown.

    >>> sb.Risk(sb.Lattice(0, 10), sb.raw_moments([2, 20])).bounds(sb.stop_loss(3)).maximizer
    Discrete([0.0, 10.0], [0.8, 0.2])
    """
    items = listed(values, "the raw moments")
    whole(len(items), "the number of moments", 1, MAX_ORDER)
    stated = {name: as_range(item, name) for name, item in zip(_RAW_ORDERS, items) if item is not None}
    if not stated or (None, None) in stated.values():
        raise InputError("raw_moments needs at least one moment, and a finite end for each range")
    return RawMoments(stated)


def moments_of(data: Iterable[Number], order: int = 2, weights: Iterable[Number] | None = None) -> Fact:
    """The first `order` raw moments of a sample, computed exactly, so that they never contradict it.

    >>> sb.moments_of([1, 2, 6], 2)
    raw_moments([3, 41/3])
    """
    order = whole(order, "the order", 1, MAX_ORDER)
    data, weights = unmasked(data, weights)
    if weights is None and (scaled := _as_integers(data)) is not None:
        integers, unit = scaled
        sums = (Q(int((integers**k).sum()), len(integers)) * unit**k for k in range(1, order + 1))
        return SampleMoments(list(sums), np.array(data))
    values = _exact_items(data, "the data")
    terms = [Q(1)] * len(values) if weights is None else _exact_items(weights, "the weights")
    if len(terms) != len(values):
        raise InputError(f"there are {len(values)} values but {len(terms)} weights")
    total = sum(terms, Q(0))
    if not total or min(terms) < 0:
        raise InputError("the data are empty, or the weights are negative or all zero")
    shares = None if weights is None else np.array([to_float(weight / total) for weight in terms if weight])
    result, sample = [], np.array([to_float(x) for x, weight in zip(values, terms) if weight])
    for _ in range(order):
        terms = [term * x for term, x in zip(terms, values)]
        result.append(sum(terms, Q(0)) / total)
    return SampleMoments([exact(moment, "a moment") for moment in result], sample, shares)


def stated_variance(facts: Iterable[Fact], direction: int) -> Q | None:
    """The tightest lower (-1) or upper (+1) limit that the facts state for the variance."""
    limits = [fact.spread[direction > 0] for fact in facts if isinstance(fact, Moments) and fact.spread]
    return min((limit for limit in limits if limit is not None), key=lambda x: direction * x, default=None)


def _central(mean: Q, order: int) -> Function:
    return _power_of(int(mean.p), int(mean.q), order)


@lru_cache(maxsize=256)
def _power_of(numerator: int, denominator: int, order: int) -> Function:
    """Shared, so that a what-if sweep sees at a glance that its rows have not changed."""
    base = X - Q(numerator, denominator) if numerator else X
    return base**order if order > 1 else base


def _as_integers(data: Any) -> tuple[Any, Q] | None:
    """An array of short decimals as whole numbers of some unit, which add up far faster than fractions."""
    if getattr(data, "dtype", None) != np.float64 or np.ndim(data) != 1 or not len(data):
        return None
    values = np.asarray(data)
    for places in range(12):
        if not np.abs(values).max() < 10.0 ** (15 - places):
            break
        if np.array_equal((whole_numbers := np.rint(values * 10.0**places)) / 10.0**places, values):
            return whole_numbers.astype(np.int64).astype(object), Q(1, 10**places)
    return None


def _exact_items(values: Any, what: str) -> list[Q]:
    items = listed(values, what, MAX_SAMPLE)
    try:
        return [exact(item) for item in items]
    except InputError:  # go round again, to say where
        return [exact(item, f"item {i + 1} of {what}") for i, item in enumerate(items)]


def _root(value: Q) -> list[Q]:
    """The square root, or if it is irrational two numbers close on either side of it."""
    root = Q(value.p.isqrt(), value.q.isqrt())
    if root**2 == value:
        return [root]
    with precision():
        return [edge(arb(value).sqrt(), way) for way in (-1, 1)]


def _written(limits: Range) -> str:
    low, high = limits
    return text(low) if low == high and low is not None else f"({text(low, -1)}, {text(high)})"

"""What a sample says of its law with a stated confidence, whatever that law is. docs/samples.md has the method."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_SAMPLE
from sharpbounds.lp.base.numbers import (
    Floats,
    Number,
    Q,
    as_column,
    exact,
    floats,
    percent,
    probability,
    short,
    text,
    to_float,
    unmasked,
    widened,
)
from sharpbounds.solvers.algebra.host import decimal_context
from sharpbounds.solvers.algebra.rationals import HALF
from sharpbounds.solvers.algebra.spans import Even, Span

from .facts import Fact, Window, constraints_of, written
from .functions import Event, X
from .laws import Discrete
from .quantities import Constraint, Range
from .targets import P

_RANKS = 50  # at most: more would widen each limit by more than their number gains
_MAX_GROUPS = 4  # of claims by policy limit, for the same reason
_SMALLEST_GROUP = 10  # claims: fewer say too little to be worth their share of the risk of error
_DIGITS = 10  # kept of each limit, and rounded outward
_BETA_ERROR = 1e-11  # relative: a margin for SciPy's beta functions, which are mostly right to about 1e-14
_LATTICE_ROUNDING = 1e-9  # of a step: a value further from the lattice is off it beyond doubt
_CAP_ROUNDING = 1e-9  # relative: a value this close below a policy limit may have been meant to equal it
_AT_CAP = 1e-12  # relative: a claim this near its own limit is at it. That is under a cent in any likely limit
_WHOLE_FLOATS = 2**53  # below it, a float holds every whole number


def at_limit(values: Floats, limits: Floats) -> Floats:
    return np.asarray(np.isclose(values.astype(float), limits.astype(float), rtol=_AT_CAP, atol=0))


class FromSample(Fact):
    """A fact that keeps its data, which tables and pictures show beside the bounds."""

    @abstractmethod
    def _law(self) -> Discrete: ...


def samples_in(facts: Sequence[Fact]) -> list[FromSample]:
    return [fact for fact in facts if isinstance(fact, FromSample)]


def law_of(fact: FromSample) -> Discrete:
    return fact._law()


class Limit(NamedTuple):
    """The i-th least of n uniform numbers is a lower limit on P(X <= x), or an upper one on P(X < x)."""

    event: Event  # X compared with a number
    rank: int
    size: int
    is_upper: bool


class ConfidenceLimits(Fact):
    """Limits on the cdf that all hold at once with some confidence. Each gets an equal share of the risk of error."""

    _keywords = ("confidence",)
    _checked_as = "no limit broken"
    is_capped = False  # whether a value reached its policy limit

    def __init__(self, limits: Sequence[Limit], tests: int, confidence: Q, subject: str, assumption: str) -> None:
        """`tests` counts every limit that other data could have given, one-sided, and not only those that these do."""
        self.limits, self.tests, self.confidence = limits, tests, confidence
        self.subject, self.assumption = subject, assumption
        self.statements = _statements(limits, to_float(1 - confidence) / max(tests, 1))

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (self.confidence, self.confidence)}

    def _constraints(self, window: Window | None) -> list[Constraint]:
        return constraints_of(self.statements)

    def _restated(self, name: str, limits: Range) -> Fact:
        if limits[0] != limits[1]:
            raise InputError("a confidence is one number, not a range")
        return self._changed(self.limits, as_confidence(limits[0]))

    def _changed(self, limits: Sequence[Limit], confidence: Q) -> Self:
        changed = copy(self)
        ConfidenceLimits.__init__(changed, limits, self.tests, confidence, self.subject, self.assumption)
        return changed

    def _written(self) -> list[str]:
        return written(self.statements)

    def _notes(self, span: Span) -> list[str]:
        return [f"with {short(100 * self.confidence)}% confidence every range holds at once, if {self.assumption}"]

    def _in_words(self) -> str:
        capped = " A value at its policy limit may have been any larger." * self.is_capped
        allowance = f"Their sampling error is allowed for, with {percent(self.confidence)} confidence."
        return f"{self.assumption[0].upper()}{self.assumption[1:]}.{capped} {allowance}"

    def _unit(self, name: str, scale: Q, span: Span) -> Q | None:
        return min(self.confidence, 1 - self.confidence)

    def _identity(self) -> object:
        return self.statements

    def __repr__(self) -> str:
        return f"sampled(<{self.subject}>, confidence={text(self.confidence)})"


def confidence_of(facts: Sequence[Fact]) -> Q:
    """That with which all the facts hold at once: each sample adds its risk of error. It is 1 with no sample."""
    return 1 - sum((1 - fact.confidence for fact in facts if isinstance(fact, ConfidenceLimits)), Q(0))


def counts_in(facts: Sequence[Fact]) -> list[Limit]:
    """The running totals of each table whose counts are a sample: `rank` draws of `size` were in the event."""
    tables = [fact for fact in facts if isinstance(fact, ConfidenceLimits) and not isinstance(fact, FromSample)]
    return [limit for fact in tables for limit in fact.limits if not limit.is_upper]


class Sampled(ConfidenceLimits, FromSample):
    def __init__(self, values: Floats, caps: Floats | None, confidence: Q) -> None:
        self.values = np.sort(values)
        self.is_capped = caps is not None and bool((values >= caps).any())
        self.caps = None if caps is None else np.unique(caps)
        groups = [(values, None)] if caps is None else _by_limit(values, caps)
        found = [_order_limits(*group) for group in groups]
        assumption = f"the {len(values):,} values are independent draws from one law"
        if len(groups) > 1:
            assumption += ", and the policy limits are independent of the losses"
        limits, tests = [limit for limits, _ in found for limit in limits], sum(tests for _, tests in found)
        super().__init__(limits, tests, confidence, f"{len(values):,} values", assumption)

    def _law(self) -> Discrete:
        return Discrete(self.values)

    def _check(self, span: Span) -> None:
        """A value that the support rules out shows that the support, or the data, are wrong."""
        values = self.values
        suspects = [exact(values[0]), exact(values[-1]), *self._decisive()]
        if isinstance(span.grid, Even):
            steps = (values.astype(float) - to_float(span.grid.origin)) / to_float(span.grid.step)
            suspects += map(exact, values[np.abs(steps - np.rint(steps)) > _LATTICE_ROUNDING][:1])
        elif span.grid is not None:
            suspects += map(exact, values[~np.isin(values.astype(float), [to_float(x) for x in span.points()])][:1])
        for x in suspects:
            if not span.holds(x):
                raise InputError(
                    f"the sample has the value {text(x)}, which the support leaves out; "
                    "widen the support, or use an Interval"
                )

    def _decisive(self) -> list[Q]:
        """The values that must be on a lattice exactly, since a rounding error in one would move a count."""
        stated = [limit.event.args[1].value for limit in self.limits]
        if self.caps is None:
            return stated
        values, caps = self.values, self.caps[(self.values[0] < self.caps) & (self.caps < np.inf)]
        below = values[np.searchsorted(values, caps) - 1]
        is_close = caps - below <= _CAP_ROUNDING * abs(caps)
        # A policy limit that no claim reached is stated too, but need not be in the support.
        return [*(x for x in stated if _is_among(x, values)), *map(exact, (*below[is_close], *caps[is_close]))]


def sampled(data: Iterable[Number], confidence: Number = 0.95, limits: Any = None) -> Fact:
    """The data are independent draws from the law. With this confidence, every range holds at once.

    That is so for any law and any size of sample, ties included. `limits` are the policy limits that capped the data:
    one for all, or one for each value, with inf for none.

    >>> risk = sb.Risk(sb.Interval(0, 100), sb.sampled([1, 2, 3, 4, 6, 8, 11, 15, 22, 40], confidence=0.9))
    >>> [round(bound, 4) for bound in risk.bounds(E(X))]
    [2.7629, 51.9215]
    """
    level = as_confidence(confidence)
    data, each = unmasked(data, limits if np.ndim(limits) else None)
    data = as_column(data, "the sample")
    values = _as_written(data, floats(data, "the sample"))
    if not 0 < len(values) <= MAX_SAMPLE:
        raise InputError(f"the sample must have from 1 to {MAX_SAMPLE:,} values, but it has {len(values):,}")
    if limits is None:
        return Sampled(values, None, level)
    return Sampled(*_capped(values, limits if each is None else each), level)


def as_confidence(value: Any) -> Q:
    level = exact(value, "the confidence")
    if 1 < level < 100:
        raise InputError(f"the confidence is a share, so write {text(level / 100)} for {text(level)}%")
    return probability(level, "the confidence")


def _as_written(items: Any, near: Floats) -> Floats:
    """The floats, unless they would be read as other numbers than the items are; then an array of fractions."""
    is_large = np.abs(near[np.isfinite(near)]).max(initial=0) >= _WHOLE_FLOATS
    items = np.asarray(items, object if is_large and not hasattr(items, "dtype") else None)
    if items.dtype.kind == "f":
        return widened(items)
    return near if items.dtype.kind in "biu" and not is_large else _fractions(items)


def _is_among(x: Q, ordered: Floats) -> bool:
    place = bisect_left(ordered, x, key=exact)
    return place < len(ordered) and exact(ordered[place]) == x


def _fractions(items: Floats) -> Floats:
    return np.array([x if x == np.inf else Fraction(str(exact(x, "each value"))) for x in items.tolist()], object)


def _capped(values: Floats, limits: Any) -> tuple[Floats, Floats]:
    """The values and a limit for each, in one form, so that a claim which equals its limit is seen to."""
    try:
        limits = limits if np.ndim(limits) else [limits]
        caps = np.asarray(limits, dtype=float)
        np.broadcast_to(caps, values.shape)
    except (TypeError, ValueError):
        raise InputError(f"limits must be one number, or one for each of the {len(values):,} values") from None
    if np.isnan(caps).any():
        raise InputError(f"limit {int(np.isnan(caps).argmax()) + 1} is missing; write inf for a policy with none")
    caps = np.broadcast_to(_as_written(limits, caps), values.shape)
    if values.dtype != caps.dtype:
        values, caps = _fractions(values), _fractions(caps)
    is_at_cap = at_limit(values, caps)
    if len(rounded := np.flatnonzero(is_at_cap & (values != caps))):
        # The shorter spelling is the one that was meant. All the policies with that limit take it, or `_by_limit`
        # would part the capped claims from the rest.
        distinct, places = np.unique(caps, return_inverse=True)
        for i in rounded.tolist():
            distinct[places[i]] = min(distinct[places[i]], values[i], key=lambda x: len(str(x)))
        caps = distinct[places]
        values = np.where(is_at_cap, caps, values)
    if (values > caps).any():
        i = int((values > caps).argmax())
        raise InputError(f"value {i + 1} is {float(values[i]):.15g}, which is above its limit of {float(caps[i]):.15g}")
    return values, caps


def _by_limit(values: Floats, caps: Floats) -> list[tuple[Floats, Floats | None]]:
    """All the claims, and those with ever higher limits, which see further into the tail.

    The groups are chosen from the limits alone, so each is a sample of the law if limits and losses are independent.
    """
    ordered = np.sort(caps)
    floors = np.unique(ordered[np.arange(_MAX_GROUPS) * len(caps) // _MAX_GROUPS])
    if len(floors) < _MAX_GROUPS and len(caps) >= _SMALLEST_GROUP:
        floors = np.union1d(floors, ordered[-_SMALLEST_GROUP])
    chosen = [caps >= floor for floor in floors]
    return [(values[c], caps[c]) for i, c in enumerate(chosen) if not i or c.sum() >= _SMALLEST_GROUP]


def _order_limits(values: Floats, caps: Floats | None) -> tuple[list[Limit], int]:
    """The limits at ranks that depend on the size alone and crowd into the tail, and how many there could be.

    A capped loss is at least its value, and may be any larger.
    """
    size = len(values)
    ranks = np.unique(size + 1 - np.rint(1 + (size - 1) * np.linspace(0, 1, _RANKS) ** 3).astype(int)).tolist()
    least = np.sort(values)
    most = least if caps is None else np.sort(np.where(values >= caps, np.inf, values))
    limits = [Limit(X <= most[i - 1], i, size, False) for i in ranks if most[i - 1] < np.inf]
    limits += [Limit(X < least[i - 1], i, size, True) for i in ranks]
    if caps is None or (floor := caps.min()) == np.inf:
        return limits, 2 * len(ranks)
    # Below the lowest limit every loss is seen, so their count is binomial.
    seen = int((values < floor).sum())
    return limits + counted_limits(X < floor, X < floor, seen, size), 2 * len(ranks) + 2


def counted_limits(at_least: Event, at_most: Event, count: int, size: int) -> list[Limit]:
    """Clopper and Pearson's limits, where at least `count` of the draws were in one event and at most in the other."""
    limits = [Limit(at_least, count, size, is_upper=False), Limit(at_most, count + 1, size, is_upper=True)]
    return [limit for limit in limits if 1 <= limit.rank <= size]


def _statements(limits: Sequence[Limit], risk: float) -> list[Fact]:
    """Of the limits on one event, as ties give, only the tightest is kept."""
    from scipy.special import betainc, betaincc, betainccinv, betaincinv

    tightest: dict[tuple[str, Q, bool], tuple[Event, Q]] = {}
    for event, rank, size, is_upper in limits:
        # By symmetry, an upper limit is one less a lower limit from the other end.
        a, b = map(float, (size + 1 - rank, rank) if is_upper else (rank, size + 1 - rank))
        least = _checked_limit(betaincinv(a, b, risk), -1, partial(betainc, a, b), risk)
        if least > HALF:  # its distance from one is what matters then
            least = 1 - _checked_limit(betainccinv(b, a, risk), 1, partial(betaincc, b, a), risk)
        key = event.op, event.args[1].value, is_upper
        if key not in tightest or least > tightest[key][1]:
            tightest[key] = event, least
    return [P(event) <= 1 - p if is_upper else P(event) >= p for (*_, is_upper), (event, p) in tightest.items()]


def _checked_limit(estimate: Any, direction: int, chance_beyond: Callable[[float], Any], risk: float) -> Q:
    """A lower (-1) or upper (+1) limit from 0 to 1, which is wrong with a chance of at most `risk`.

    The estimate comes from an inverse function, and SciPy's can be off by a factor of two for large samples. So the
    forward function has the last word: an estimate that fails it is moved outward, by bisection, until it holds.
    """

    def limit(x: float) -> Q:
        return min(_rounded(x, direction), Q(1))

    def holds(x: float) -> bool:
        return bool(chance_beyond(to_float(limit(x))) <= risk)

    safe = float(direction > 0)
    unsafe = float(estimate) if 0 <= estimate <= 1 else 1 - safe
    if holds(unsafe):
        return limit(unsafe)
    while abs(safe - unsafe) > _BETA_ERROR * unsafe and (middle := (safe + unsafe) / 2) not in (safe, unsafe):
        safe, unsafe = (middle, unsafe) if holds(middle) else (safe, middle)
    # The last digit that holds may do so only by the forward function's own rounding, so the margin is taken again.
    return limit(to_float(limit(safe)))


def _rounded(value: float, direction: int) -> Q:
    context = decimal_context(_DIGITS, ROUND_CEILING if direction > 0 else ROUND_FLOOR)
    return exact(context.create_decimal_from_float(value * (1 + direction * _BETA_ERROR)), "a confidence limit")

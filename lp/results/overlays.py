"""What is drawn beside bounds: the sample, fitted laws, and the points of the tail that the facts state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.drawing import PLAIN
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Q, float_limits, is_number
from sharpbounds.lp.distributions.measured import Measured
from sharpbounds.lp.language.facts import Fact, Statement
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.payoffs import threshold_of
from sharpbounds.lp.language.quantiles import QuantileStatement
from sharpbounds.lp.language.samples import counts_in, law_of, samples_in
from sharpbounds.lp.language.supports import Support, figures_of
from sharpbounds.lp.language.targets import Expectation, Target

from .stated import Stated

_COLOURS = ("#2a8a57", "#8055b0", "#b8860b", "#008b9a", "#c2408c")
_INSIDE = 1e-6  # relative: a fitted law is integrated numerically, so one this near a bound has not left it


class Overlay(NamedTuple):
    name: str
    measured: Measured
    colour: str
    is_source: bool = False  # the facts come from this sample, which is no candidate for the law

    def values(self, targets: Sequence[Target]) -> Floats:
        return np.array([self._value(target) for target in targets])

    def _value(self, target: Target) -> float:
        try:
            return self.measured.value(target)
        except InputError:  # it gives the target's condition no chance
            return math.nan

    def outside(self, values: Floats, lower: Floats, upper: Floats) -> Floats:
        """Which of its values show that it does not fit the facts."""
        beyond = (values < lower - _INSIDE * abs(lower)) | (values > upper + _INSIDE * abs(upper))
        return beyond & (not self.is_source)


def overlays(given: Any, facts: Sequence[Fact]) -> list[Overlay]:
    """The sample that the facts come from, if any, and then the laws given: one, a list, or a dictionary by name."""
    own = [law_of(fact) for fact in samples_in(facts)[:1]]
    result = [Overlay("the data", Measured(law), PLAIN, is_source=True) for law in own]
    for (name, law), colour in zip(_named(given), cycle(_COLOURS)):
        measured = Measured(law)
        if not any(_is_same(measured.law, sample) for sample in own):
            result.append(Overlay("other data" if own and name == "the data" else name, measured, colour))
    return result


def _named(given: Any) -> list[tuple[str, Any]]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(str(name).lstrip("_"), law) for name, law in given.items()]  # Matplotlib hides a label such as _a
    if isinstance(given, list | tuple) and not any(map(is_number, given)):
        names = [getattr(getattr(law, "dist", None), "name", "law") for law in given]
        return [(f"{name} ({i + 1})" if names.count(name) > 1 else name, given[i]) for i, name in enumerate(names)]
    return [("the data" if hasattr(given, "__len__") else "the fitted law", given)]


def _is_same(law: object, sample: Discrete) -> bool:
    return (
        isinstance(law, Discrete)
        and np.array_equal(law.points, sample.points)
        and np.allclose(law.masses, sample.masses, atol=0)
    )


class TailPoint(NamedTuple):
    """An amount and the chance of exceeding it. Either may be a range, or have only one finite end."""

    amount: tuple[float, float]
    chance: tuple[float, float]


def tail_points(stated: Stated) -> list[TailPoint]:
    return _of_bands(stated.support) + [point for fact in stated.facts for point in _of_fact(fact)]


def _of_bands(support: Support) -> list[TailPoint]:
    bands = [(f.band.span, float_limits(f.limits)) for f in figures_of(support).values() if f.is_count and f.band]
    counts = np.array([(low + high) / 2 for _, (low, high) in bands])
    beyond = np.cumsum(counts[::-1])[::-1][1:] / counts.sum()
    return [TailPoint(float_limits((span.high, span.high)), (p, p)) for (span, _), p in zip(bands, beyond)]


def _of_fact(fact: Fact) -> list[TailPoint]:
    if isinstance(fact, QuantileStatement):
        return [TailPoint(float_limits(fact.limits), float_limits((1 - fact.level,) * 2))]
    if isinstance(fact, Statement) and isinstance(fact.target, Expectation):
        return _of_event(fact.target.function, *fact.limits)
    shares = [(limit.event, Q(limit.rank, limit.size)) for limit in counts_in([fact])]
    return [point for event, share in shares for point in _of_event(event, share, share)]


def _of_event(event: Function, low: Q | None, high: Q | None) -> list[TailPoint]:
    """Nothing, unless the event compares X with a number."""
    if (jump := threshold_of(event)) is None:
        return []
    beyond = (low, high) if jump.weight > 0 else [None if p is None else 1 - p for p in (high, low)]
    return [TailPoint(float_limits((jump.start, jump.start)), float_limits(beyond))]

"""Explains why no law fits: a smallest set of statements that conflict, and what the others leave for one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations, count
from typing import TypeVar, cast

from sharpbounds.lp.base.errors import InconsistentFacts, SharpBoundsError
from sharpbounds.lp.base.numbers import outward, short, to_float
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import (
    Fact,
    Key,
    described,
    functions_of,
    keeping,
    keys_of,
    limits_at,
    quantity_at,
    window_of,
)
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.moments import EXCESS_KURTOSIS
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.supports import Grouped, Support
from sharpbounds.lp.language.targets import E
from sharpbounds.solvers.algebra.clock import OutOfTime

from .engine import Engine
from .sides import NoLaw

_MAX_TRIALS = 300
_MAX_BANDS_TRIED = 5_000  # over all the trials that trace a conflict to some bands, which then take a second or two
_BANDS_NAMED = 4

_Item = TypeVar("_Item")


def explain(support: Support, facts: Sequence[Fact]) -> InconsistentFacts:
    def conflict(kept: Sequence[Key]) -> bool:
        return _no_law_fits(support, keeping(facts, kept))

    everything = keys_of(facts)
    keys = _needed(everything, conflict)
    # None of these can go, but a different and smaller set may conflict too.
    smaller = (list(subset) for size in range(1, len(keys)) for subset in combinations(everything, size))
    keys = next((subset for subset, _ in zip(smaller, range(_MAX_TRIALS)) if conflict(subset)), keys)
    if not keys:
        return InconsistentFacts(f"no law fits {support}")
    kept = keeping(facts, keys)
    reasons = [_reason(support, facts, keys)]
    with suppress(OutOfTime, SharpBoundsError):  # the conflict stands, whether or not its bands are found
        reasons += _bands_at_fault(support, kept)
    reasons += Problem(support, kept, window_of(kept)).shape.notes
    return InconsistentFacts(f"no law fits these facts. {'; '.join(reasons)}", kept)


def _no_law_fits(support: Support, facts: Sequence[Fact]) -> bool:
    try:
        engine = Engine(support, facts, "auto")
        if not engine.is_convex:
            engine.side(E(0 * X), 1)
    except NoLaw:
        return True
    return False


def _needed(items: list[_Item], conflict: Callable[[list[_Item]], bool]) -> list[_Item]:
    """Some of the items that still conflict, of which none can go."""
    block = max(len(items) // 2, 1)
    while block:  # drop whole blocks first, so that hundreds of items need few solves
        for start in reversed(range(0, len(items), block)):
            if conflict(rest := items[:start] + items[start + block :]):
                items = rest
        block //= 2
    return items


def _bands_at_fault(support: Support, facts: Sequence[Fact]) -> list[str]:
    """Names bands that are enough for the conflict, if a table of bands has a part in it."""
    table = next((part for part in (support, *facts) if isinstance(part, Grouped)), None)
    if table is None:
        return []
    bands, trials = table.named_bands(), count()

    def conflict(kept: list[int]) -> bool:
        if next(trials) * len(bands) > _MAX_BANDS_TRIED:
            return False
        loose_support, *loose_facts = (table.keeping(kept) if x is table else x for x in (support, *facts))
        return _no_law_fits(cast(Support, loose_support), cast(list[Fact], loose_facts))

    # Since the shares add up to one, other bands may conflict too. Those that the facts speak of come first.
    functions = functions_of(facts)
    spoken_of = [
        i
        for i, (_, span) in enumerate(bands)
        if any(not form.is_zero() for f in functions for _, form in pieces(f, span))
    ]
    needed = _needed(spoken_of if conflict(spoken_of) else list(range(len(bands))), conflict)
    if len(needed) > 1:  # another band may be enough alone
        needed = next(([i] for i in range(len(bands)) if conflict([i])), needed)
    names = [bands[i][0] for i in needed[:_BANDS_NAMED]]
    names += [f"{len(needed) - _BANDS_NAMED:,} more"] * (len(needed) > _BANDS_NAMED)
    return [f"the conflict is with {_joined(names)}"] if names else []


def _reason(support: Support, facts: Sequence[Fact], keys: list[Key]) -> str:
    for last in reversed(keys):
        quantity, limits = quantity_at(facts, last), limits_at(facts, last)
        others = [key for key in keys if key != last]
        if quantity is None or limits is None or len(keys_of(keeping(facts, others))) < len(others):
            continue
        try:
            engine = Engine(support, keeping(facts, others), "auto")
            sides = [(way, engine.side(quantity[0], way).found.bound) for way in (-1, 1)]
        except (NoLaw, SharpBoundsError):
            continue
        least, most = (way * float("inf") if b is None else quantity[1](outward(b, way)) for way, b in sides)
        low, high = (None if x is None else to_float(x) for x in limits)
        too_high = low is not None and (high is None or low - most >= least - high)
        limit, stated = (most, low) if too_high else (least, high)
        looks_equal = stated is not None and short(limit) == short(stated)
        words = repr(limit) if looks_equal else short(limit)
        if short(least) == short(most):
            verdict = f"it is {words}"
        elif stated is not None and least < stated < most and not looks_equal:
            verdict = f"it lies from {short(least)} to {short(most)}, but not there"
        elif stated == limit:  # a limit that laws only approach
            verdict = f"it is {'below' if too_high else 'above'} {short(limit)}"
        else:
            verdict = f"it is at {'most' if too_high else 'least'} {words}"
        context = f"with {_listed(facts, others)} " if others else ""
        hint = f". {EXCESS_KURTOSIS}" * (last[1] == "kurtosis" and not too_high)
        return f"{described(facts, last)}: {context}on {support} {verdict}{hint}"
    return f"{_listed(facts, keys)} cannot hold on {support}"


def _listed(facts: Sequence[Fact], keys: Sequence[Key]) -> str:
    return _joined([described(facts, key) for key in keys])


def _joined(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)

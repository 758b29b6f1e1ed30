"""Explains why no law fits: a smallest set of statements that conflict, and what the others leave for one."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from sharpbounds.lp.base.errors import InconsistentFacts, SharpBoundsError
from sharpbounds.lp.base.numbers import outward, short, to_float
from sharpbounds.lp.language.facts import Fact, Key, described, keeping, keys_of, limits_at, quantity_at, window_of
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.moments import EXCESS_KURTOSIS
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.posing.problem import Problem

from .engine import Engine
from .found import NoLaw

_MAX_TRIALS = 300


def explain(support: Support, facts: Sequence[Fact]) -> InconsistentFacts:
    def conflict(kept: Sequence[Key]) -> bool:
        try:
            engine = Engine(support, keeping(facts, kept), "auto")
            if not engine.is_convex:
                engine.side(E(0 * X), 1)
        except NoLaw:
            return True
        return False

    keys = everything = keys_of(facts)
    block = max(len(keys) // 2, 1)
    while block:  # drop whole blocks first, so that hundreds of facts need few solves
        for start in reversed(range(0, len(keys), block)):
            if conflict(rest := keys[:start] + keys[start + block :]):
                keys = rest
        block //= 2
    # None of these can go, but a different and smaller set may conflict too.
    smaller = (list(subset) for size in range(1, len(keys)) for subset in combinations(everything, size))
    keys = next((subset for subset, _ in zip(smaller, range(_MAX_TRIALS)) if conflict(subset)), keys)
    if not keys:
        return InconsistentFacts(f"no law fits {support}")
    kept = keeping(facts, keys)
    reasons = [_reason(support, facts, keys), *Problem(support, kept, window_of(kept)).shape.notes]
    return InconsistentFacts(f"no law fits these facts. {'; '.join(reasons)}", kept)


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
        words = short(limit) if stated is None or short(limit) != short(stated) else repr(limit)
        if short(least) == short(most):
            verdict = f"it is {words}"
        elif stated is not None and least < stated < most and words != repr(limit):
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
    words = [described(facts, key) for key in keys]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)

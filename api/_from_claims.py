"""The facts and the support that a column of claims gives, for the command line, problem files and batches alike."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sharpbounds._tables.claims import Claims
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, exact, floats, short
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.laws import EXACT_UP_TO, Discrete
from sharpbounds.lp.language.moments import moments_of
from sharpbounds.lp.language.samples import as_confidence, sampled
from sharpbounds.lp.language.supports import Interval, Support

from . import _typed

ASSUMED_SUPPORT = "no support was given, so the claims are taken to lie on 0..inf"


class Use(NamedTuple):
    """What to take from the claims."""

    order: int | None  # so many moments, as exact
    confidence: Number | None  # limits on the order statistics
    typed: Sequence[str] = ()  # facts, in which `data` stands for the claims

    @property
    def is_idle(self) -> bool:
        return self.order is None and self.confidence is None and not any(map(names_data, self.typed))

    def check(self, has_weights: bool, has_limits: bool) -> None:
        """Before the file is read. Options are named as on the command line."""
        if self.is_idle:
            raise InputError(
                "say what to take from the claims: --confidence 0.95 treats them as a sample, "
                "and --order K takes K of their moments as exact"
            )
        if self.confidence is not None:
            as_confidence(self.confidence)
            if has_weights:
                raise InputError(
                    "a confidence is for independent draws, which have no weights; "
                    "leave one out, or give counts as a table of bands"
                )
        if has_limits and not self._replace(confidence=None).is_idle:
            raise InputError("claims that limits have capped do not show the law itself; use --confidence alone")


def names_data(words: str) -> bool:
    return bool(re.search(r"\bdata\b", words))


def as_law(claims: Claims) -> Any:
    """The amounts, or with weights their law."""
    if claims.weights is None:
        return claims.values
    weights = floats(claims.weights, "the weights")
    if len(weights) > EXACT_UP_TO or not weights.any():
        return Discrete(claims.values, weights / weights.sum())
    total = sum(map(exact, weights), Q(0))  # a share that is rounded could fall short of a level that it ties with
    return Discrete(claims.values, [exact(weight) / total for weight in weights])


def facts_of(claims: Claims, use: Use) -> list[Fact]:
    """Those that rest on the claims. The other typed facts are left to the caller."""
    facts = [] if use.order is None else [moments_of(claims.values, use.order, claims.weights)]
    facts += [] if use.confidence is None else [sampled(claims.values, use.confidence, claims.limits)]
    return facts + [_typed.fact(words, as_law(claims)) for words in use.typed if names_data(words)]


def support_of(claims: Claims) -> Support:
    if (least := np.min(floats(claims.values, "the claims"))) < 0:
        raise InputError(f"a claim is {short(least)}, so they do not lie on 0..inf; give a support, such as -inf..inf")
    return Interval(0, math.inf)

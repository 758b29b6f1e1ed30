"""A table of bands as limits on the cdf, which need no family for each band."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise
from typing import Self

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.functions import Event, X, maximum, minimum
from sharpbounds.lp.language.quantities import Constraint, Range
from sharpbounds.lp.language.samples import ConfidenceLimits, counted_limits
from sharpbounds.lp.language.supports import Grouped
from sharpbounds.solvers.algebra.spans import Span

from .band import Band


def _up_to(span: Span) -> Event:
    """X is in the band or below it."""
    assert span.high is not None
    return X < span.high if span.open_high else X <= span.high


def _short_of(span: Span) -> Event:
    """X is below the band."""
    assert span.low is not None
    return X <= span.low if span.open_low else X < span.low


def flat_constraints(
    spans: Sequence[Span], counts: Sequence[tuple[Q, Q]], means: Sequence[Range], dropped: Collection[int]
) -> list[Constraint]:
    """The share of the first bands lies between the chances of being short of the next and of being in the last.

    A band's mean then fixes that of X clipped to the band. Counts are ranges, and means count only if they are exact.
    Nothing is stated for the bands at the `dropped` positions.
    """
    few, many = ([Q(0), *accumulate(count[end] for count in counts)] for end in (0, 1))
    least = [low / (low + many[-1] - high) for low, high in zip(few, many)]
    most = [high / (high + few[-1] - low) for low, high in zip(few, many)]
    result = []
    for i, span in enumerate(spans):
        if i in dropped:
            continue
        if span.low is not None and (i or span.open_low):
            result.append(Constraint(_short_of(span), None, most[i]))
        if span.high is not None and (i < len(spans) - 1 or span.open_high):
            result.append(Constraint(_up_to(span), least[i + 1], None))
        low, high = means[i]
        if low is not None and high is not None and few[-1] == many[-1]:
            clipped = X if span.low is None else maximum(X, span.low)
            clipped = clipped if span.high is None else minimum(clipped, span.high)
            outside, share = (span.low or 0) * least[i] + (span.high or 0) * (1 - least[i + 1]), least[i + 1] - least[i]
            result.append(Constraint(clipped, outside + share * low, outside + share * high))
    return result


class SampledCounts(ConfidenceLimits, Grouped):
    """Limits at each inner edge, for counts that are a sample. A band with no count may still hold some of the law."""

    def __init__(self, bands: Sequence[Band], spans: Sequence[Span], confidence: Q) -> None:
        counts = [band.weight for band in bands]
        if any(low != high or low.q != 1 for low, high in counts):
            raise InputError(
                "with a confidence the counts are the size of a sample, so they must be exact whole numbers"
            )
        *below, size = accumulate(int(low.p) for low, _ in counts)
        edges = zip(pairwise(spans), below)
        self._named = [(str(band), span) for band, span in zip(bands, spans)]
        self._by_edge = [counted_limits(_up_to(left), _short_of(right), n, size) for (left, right), n in edges]
        limits = [limit for at_edge in self._by_edge for limit in at_edge]
        assumption = f"the {size:,} that were counted are independent draws from one law, which lies within the bands"
        super().__init__(limits, 2 * len(below), confidence, f"{size:,} in {len(spans):,} bands", assumption)

    def named_bands(self) -> list[tuple[str, Span]]:
        return self._named

    def keeping(self, kept: Sequence[int]) -> Self:
        edges = sorted({edge for i in kept for edge in (i - 1, i) if 0 <= edge < len(self._by_edge)})
        return self._changed([limit for edge in edges for limit in self._by_edge[edge]], self.confidence)

"""Bounds on the Gini index of a table of bands, whose shares are known. `Gini` lists what they must prove.

The index is least with each band at its mean, and greatest with each at its two edges (Gastwirth). Those laws give the
steps, and a ratio of two means then gives the bound.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.combinations import Ratio
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.functions import ONE, X
from sharpbounds.lp.language.gini import Gini, GiniStep, area
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.solvers.algebra.rationals import distinct, snap
from sharpbounds.solvers.algebra.spans import Span

from .dinkelbach import LevelStatus, dinkelbach
from .fractional import Search
from .problem_oracles import ProblemOracle
from .sides import Found

MAX_BANDS = 300  # the proof grows as their square
_NUDGE = Q(1, 2**46)  # of a band's width: how far inside an edge that it does not hold an atom lies
_FAR = 2**46  # times its excess: where the top atom of an open band lies
_CONVERGED = Q(1, 2**56)  # a step of Dinkelbach's method, on an index from 0 to 1


class _Band(NamedTuple):
    span: Span
    low: Q
    share: Q  # in one law; they differ only if the counts are rounded
    row: int  # the one that gives its least share
    least: Q  # mean
    most: Q | None


def gini_bound(target: Gini, oracle: ProblemOracle, direction: int, search: Search) -> Found:
    problem, bands = oracle.problem, _bands(oracle)
    cuts = distinct(sorted([Q(0), *(x for band in bands for x in band.span.ends())]))
    proofs, means = [_summed(problem, [0])], []
    if direction < 0:
        above = [[band.row for band in bands if band.low >= stop] for stop in cuts[1:]]
        below = [[band.row for band in bands if band.span.high is not None and band.span.high <= t] for t in cuts]
        shares = [[sum((problem.rows[i].rhs for i in rows), Q(0)) for rows in side] for side in ([*above, []], below)]
        steps = [GiniStep(t, low, 1 - rest) for t, low, rest in zip(cuts, *shares)]
        proofs += [_summed(problem, rows) for rows in (*above, *below)]
    else:
        means = _widest(target, oracle, bands)
        steps = [GiniStep(t, *(_beyond(t, bands, means),) * 2) for t in cuts]
    found = search(Ratio(Expectation(area(steps)), X, repr(target)), oracle, direction, None)
    if direction < 0 and found.law is not None:
        parts = [part for i in range(len(bands)) for part in _gathered(bands[i].span, found.law, i)]
    else:
        parts = _at_edges(bands, means)
    if parts and _fits(problem, parts):
        found = replace(found, law=problem.mixture(parts), attained=direction < 0)
    multipliers = [proofs[0], *found.multipliers[1:], *proofs[1:]]
    return replace(found, multipliers=multipliers, hints=[x for step in steps for x in step], value=None)


def _bands(oracle: ProblemOracle) -> list[_Band]:
    problem = oracle.problem
    spans = [family.span for family in problem.families if isinstance(family, Atoms)]
    shares = ((i, row.band) for i, row in enumerate(problem.rows) if row.function is ONE and row.sign > 0)
    own = {band.family: i for i, band in shares if band is not None}
    is_table = len(problem.families) == len(spans) == max(len(own), 1)
    if not is_table or problem.window:
        raise InputError("gini() is bounded for bands with linear facts; leave out shapes, balls and moments")
    if spans[0].low is None or spans[0].low < 0 or len(spans) > MAX_BANDS:
        raise InputError(f"gini() needs at most {MAX_BANDS} bands, with no amount below 0; merge or leave out some")
    bands, parts = [], oracle.any_law().limit.parts
    for i, span in enumerate(spans):
        share, (least, most) = sum((part.mass for part in parts if part.family == i), Q(0)), _inner_ends(span)
        for c in problem.constraints:
            if c.band and c.band.family == i and c.function is X and c.low is not None and c.high is not None and share:
                least, most = min(max(least, c.low / share), c.high / share), _at_most(c.high / share, most)
                most = max(least, most)
        assert span.low is not None
        bands.append(_Band(span, span.low, share, own.get(i, 0), least, most))
    return bands


def _at_most(x: Q, limit: Q | None) -> Q:
    return x if limit is None else min(x, limit)


def _inner_ends(span: Span) -> tuple[Q, Q | None]:
    assert span.low is not None
    nudge = _NUDGE * (abs(span.low) or Q(1) if span.high is None else span.high - span.low)
    return span.low + span.open_low * nudge, None if span.high is None else span.high - span.open_high * nudge


def _summed(problem: Problem, rows: Sequence[int]) -> list[Q]:
    """The multipliers that add up these rows."""
    multipliers = [Q(0)] * len(problem.rows)
    for row in rows:
        multipliers[row] = Q(1)
    return multipliers


def _beyond(t: Q, bands: Sequence[_Band], means: Sequence[Q]) -> Q:
    """P(X > t), with each band at its edges and next to nothing at the top of an open one."""
    total = Q(0)
    for band, mean in zip(bands, means):
        if band.low > t:
            total += band.share
        elif band.span.high is not None and band.span.high > t:
            total += band.share * (mean - band.low) / (band.span.high - band.low)
    return total


def _widest(target: Gini, oracle: ProblemOracle, bands: Sequence[_Band]) -> list[Q]:
    """The means of the bands at which the index is greatest."""
    ends = [oracle.minimize(X * way) for way in (1, -1)]
    overall = ends[0].value, None if ends[1].bound is None else -ends[1].value
    widest: list[Q] = []

    def attempt(level: Q) -> Q | LevelStatus:
        means = _means(bands, (1 - level) / 2, *overall)
        index = value_of(target, oracle.problem.mixture(_at_edges(bands, means))) if any(means) else Q(0)
        if not widest or index >= level - _CONVERGED:  # and not those of a level that leapt past every index
            widest[:] = means
        return snap(index, _CONVERGED) if index > level + _CONVERGED else LevelStatus.PROVED

    dinkelbach(attempt, Q(0), 1, Q(1), Q(0))
    return widest


def _means(bands: Sequence[_Band], level: Q, least: Q, most: Q | None) -> list[Q]:
    """The area less u times the mean is greatest with P(X > t) as near (1 - u) / 2 as each band allows.

    Limits on the overall mean move that level. An open band takes all that it can while the level is above zero.
    """
    aboves = [sum((band.share for band in bands[i + 1 :]), Q(0)) for i in range(len(bands))]

    def at(level: Q) -> list[Q]:
        means = []
        for band, above in zip(bands, aboves):
            if band.span.high is None:
                mean = (band.least + 1) * _FAR
            else:
                mean = band.low + (band.span.high - band.low) * (level - above) / (band.share or 1)
            means.append(_at_most(max(mean, band.least), band.most))
        return means

    def total(level: Q) -> Q:
        return sum((band.share * mean for band, mean in zip(bands, at(level))), Q(0))

    wanted = _at_most(max(total(level), least), most)
    if wanted == total(level):
        return at(level)
    if (over := total(Q(0)) - wanted) >= 0:
        *others, top = at(Q(0))
        return [*others, max(top - over / (bands[-1].share or 1), bands[-1].least)]
    kinks = [
        above + band.share * (mean - band.low) / (band.span.high - band.low)
        for band, above in zip(bands, aboves)
        for mean in (band.least, band.most)
        if mean is not None and band.span.high is not None and band.span.high > band.low
    ]
    kinks = sorted([Q(0), *kinks])
    index = bisect_left(kinks, wanted, key=total)
    if index == len(kinks):
        return at(kinks[-1])
    low, high = kinks[index - 1 : index + 1]
    return at(low + (high - low) * (wanted - total(low)) / (total(high) - total(low)))


def _at_edges(bands: Sequence[_Band], means: Sequence[Q]) -> list[Part]:
    parts = []
    for i, (band, mean) in enumerate(zip(bands, means)):
        low, high = _inner_ends(band.span)
        high = band.span.near(mean + (mean - band.low) * _FAR)[-1] if high is None else high
        parts += _split(i, band.share, mean, min(low, mean), max(high, mean))
    return parts


def _gathered(span: Span, law: Mixture, family: int) -> list[Part]:
    """The mass that the law has in one band, as close to its mean as the band allows."""
    parts = [part for part in law.parts if part.family == family]
    if not (share := sum((part.mass for part in parts), Q(0))):
        return []
    mean = sum((part.at * part.mass for part in parts), Q(0)) / share
    return _split(family, share, mean, span.near(mean)[0], span.near(mean)[-1])


def _split(family: int, share: Q, mean: Q, low: Q, high: Q) -> list[Part]:
    upper = share * (mean - low) / (high - low) if low < high else Q(0)
    return [Part(family, x, mass) for x, mass in ((low, share - upper), (high, upper)) if mass]


def _fits(problem: Problem, parts: Sequence[Part]) -> bool:
    program, columns = problem.columns_at(parts)
    if columns is None:
        return False
    excesses = (total - row.rhs for row, total in zip(problem.rows, program.totals(columns)))
    return all(excess == 0 if row.equality else excess >= 0 for row, excess in zip(problem.rows, excesses))

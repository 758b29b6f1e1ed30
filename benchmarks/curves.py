"""Curves and what-if tables against the hand-written model, which is built once and timed on an even sample.

Every row that is timed is checked against the exact solver. CURVE_SAMPLE=10 makes a quick run, with both on a sample.
"""

import os
from fractions import Fraction
from importlib.util import find_spec

import numpy as np
from baseline import HandWritten, HandWrittenTVaR, standardised
from engine import risk
from harness import HURRICANES, agree, at_most, faster, race, require

import sharpbounds as sb

RETENTIONS = np.arange(1001) * 15 / 100
THRESHOLDS = np.linspace(20, 120, 101)
LEVELS = np.arange(100, 200) / 200
_QUICK = int(os.environ.get("CURVE_SAMPLE", 0))
_EIGHT = [Fraction(np.prod(range(4, 4 + k), dtype=object) * 5**k) for k in range(1, 9)]  # gamma(4, scale 5)
_MOMENTS = sb.raw_moments(HURRICANES)
_MODE = 5


def _sample(count, size):
    return np.linspace(0, count - 1, 2 * min(size, _QUICK or size) + 1).astype(int)[1::2]


def _check(table, exact):
    """Each end within a relative 1e-9 of `exact(value)`, and no column to say that a row is not proved or sharp."""
    require(not {"proved", "sharp"} & set(table), table)
    for value, row in (table.iloc[_sample(len(table), _QUICK)] if _QUICK else table).iterrows():
        require(np.allclose([row.lower, row.upper], tuple(exact(value)), rtol=1e-9, atol=0), (value, row))


def _curve(work, least, known, model, name="stop_loss", size=40, tolerance=1e-3, rounds=4):
    """The tolerance is for the baseline, which has only its grid and the accuracy of HiGHS."""
    rows, make = _sample(len(RETENTIONS), size), getattr(sb, name)
    model.stop_loss(0)
    times, (curve, theirs) = race(
        lambda: known.curve(make, RETENTIONS),
        lambda: [getattr(model, name)(t) for t in RETENTIONS[rows]],
        rounds=rounds,
    )
    _check(curve, lambda t: known.bounds(make(t)))
    agree(theirs, curve.to_numpy()[rows], tolerance)
    return faster(work, times[0], times[1] * len(RETENTIONS) / len(rows), least)


def _lattices():
    model = HandWritten(1001, HURRICANES)
    yield _curve("Curve of 1,001 retentions, 1,001 points", 600, risk(1001), model, rounds=12)
    yield _curve("The same with eight moments", 200, risk(1001, sb.raw_moments(_EIGHT)), HandWritten(1001, _EIGHT))
    yield _curve("The same, four moments, 10,001 points", 2000, risk(10_001), HandWritten(10_001, HURRICANES), size=10)
    yield _curve("Curve of exceedance probabilities, 1,001 points", 100, risk(1001), model, "exceedance")


def _intervals():
    interval, half_line = sb.Risk(sb.Interval(0, 150), _MOMENTS), sb.Risk(sb.Interval(0, np.inf), _MOMENTS)
    far = np.append(np.linspace(0, 120, 801), np.geomspace(120, 3000, 201)[1:])
    for work, least, known, options in (
        ("Curve of 1,001 retentions on an interval, against 1,001 points", 200, interval, {}),
        ("The same on a half-line", 200, half_line, {"x": far}),
        ("The same on the interval, `unimodal`", 100, interval.given(sb.unimodal(_MODE)), {"mode": _MODE}),
        ("The same on the half-line, `unimodal`", 100, half_line.given(sb.unimodal(_MODE)), {"x": far, "mode": _MODE}),
    ):
        yield _curve(work, least, known, HandWritten(1001, HURRICANES, **options), tolerance=5e-3)


def _what_if():
    def stated(sd):
        return risk(1001, sb.moments(mean=20, sd=sd, skewness=1, kurtosis=4.5))

    model, sds, rows = HandWritten(1001, [20, 500, 15_000, 525_000]), np.linspace(8, 12, 1001), _sample(1001, 40)
    times, (table, theirs) = race(
        lambda: stated(10).what_if(sb.stop_loss(30), sd=sds), lambda: [model.stop_loss(30, sd / 10) for sd in sds[rows]]
    )
    _check(table, lambda sd: stated(sd).bounds(sb.stop_loss(30)))
    agree(theirs, table[["lower", "upper"]].to_numpy()[rows], 1e-5)
    return faster("What-if over 1,001 values of the sd, 1,001 points", times[0], times[1] * 1001 / len(rows), 100)


def _levels():
    known, model, rows = risk(1001), HandWrittenTVaR(1001, HURRICANES), _sample(len(LEVELS), 20)
    (*times, other), (tvar, var, theirs) = race(
        lambda: known.curve(sb.TVaR, LEVELS),
        lambda: known.curve(sb.VaR, LEVELS),
        lambda: [model.upper(level) for level in LEVELS[rows]],
    )
    _check(tvar, lambda level: known.bounds(sb.TVaR(level)))
    _check(var, lambda level: known.bounds(sb.VaR(level)))
    agree(theirs, tvar.upper.to_numpy()[rows], 1e-6)
    other *= len(LEVELS) / len(rows)
    yield faster("TVaR at 100 levels, both ends, against one LP for each upper end", times[0], other, 20)
    yield faster("VaR at 100 levels, against the same", times[1], other, 20)


def _one_tvar():
    times, (ours, theirs) = race(
        lambda: risk(1001).bounds(sb.TVaR(0.99)), lambda: HandWrittenTVaR(1001, HURRICANES).upper(0.99), rounds=40
    )
    require(ours.proved and ours.sharp, ours)
    agree(ours.upper, theirs, 1e-6)
    return faster("One TVaR, both ends, 1,001 points, against the one LP for its upper end", *times, 3)


def tail_by_diffmoments():
    """It bounds the cdf on the whole line."""
    from diffmoments.np import compute_moment_bounds

    rows, moments = standardised(THRESHOLDS, HURRICANES)
    moments = np.repeat(moments[:, None], len(THRESHOLDS), axis=1)
    return np.column_stack([1 - compute_moment_bounds(moments, rows[1], 0.0, weight) for weight in (1.0, 0.0)])


def tail():
    return sb.Risk(sb.Interval(-np.inf, np.inf), _MOMENTS).curve(sb.exceedance, THRESHOLDS).to_numpy()


def curves():
    yield from _lattices()
    yield from _intervals()
    yield _what_if()
    yield _one_tvar()
    yield from _levels()
    if find_spec("diffmoments"):
        times, results = race(tail, tail_by_diffmoments, rounds=60)
        agree(*results, 1e-9)
        yield at_most("101 tail probabilities on the whole line, against diffmoments", *times, 50)

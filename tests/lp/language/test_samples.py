"""Confidence limits from samples and counts, against the integrals of the two edges of their bands."""

from fractions import Fraction
from math import inf, nan

import numpy as np
import pytest
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X

TEN = [1, 2, 3, 4, 6, 8, 11, 15, 22, 40]
EDGES = [0, 25, 50, 100, 150, 250, 500, 1000, 1500, 2500, 4000]
COUNTS = [30, 31, 57, 42, 65, 84, 45, 10, 11, 3]


def test_a_small_sample_gives_bonferroni_limits_at_every_rank():
    ranks, widths = np.arange(1, 11), np.diff([0, *TEN, 100])
    least, most = (stats.beta.ppf(p, ranks, 11 - ranks) for p in (0.005, 0.995))
    bounds = sb.Risk(sb.Interval(0, 100), sb.sampled(TEN, 0.9)).bounds(E(X))
    assert tuple(bounds) == pytest.approx((widths @ [*(1 - most), 0], widths @ [1, *(1 - least)]), abs=1e-7)
    assert bounds.sharp and "90% confidence" in bounds.notes[-1] and "independent" in bounds.notes[-1]
    bounds.certificate().verify()


def test_counts_give_clopper_pearson_limits_and_lose_their_means():
    means = [edge + 10 for edge in EDGES[:-1]]
    for stated in (None, means):
        bounds = sb.Bands(EDGES[:-1], EDGES[1:], COUNTS, mean=stated, confidence=0.95).bounds(E(X))
        assert tuple(bounds) == pytest.approx((189.1863614, 608.3481061), abs=1e-5)
        assert any("left out" in note for note in bounds.notes) == (stated is not None)
        bounds.certificate().verify()


def test_an_empty_band_may_still_hold_some_of_the_law():
    bands = sb.Bands([0, 10], [10, 100], [20, 0], confidence=0.9, closed="right")
    assert bands.bounds(P(X > 10)).upper == pytest.approx(1 - 0.05 ** (1 / 20))


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("law", [stats.poisson(2), stats.lognorm(1)], ids=["ties", "smooth"])
def test_all_the_limits_hold_at_once_with_the_confidence(law, capped):
    random, misses, trials = np.random.default_rng(1), 0, 60
    for _ in range(trials):
        limits = random.choice([2, 3, 6, inf], 40) if capped else None
        data = np.minimum(law.rvs(40, random_state=random), inf if limits is None else limits)
        wrong = []
        for statement in sb.sampled(data, 0.6, limits).statements:
            (constraint,) = statement._constraints(None)
            x = float(constraint.function.args[1].value)
            is_upper = constraint.high is not None and constraint.high < 1
            wrong.append(law.cdf(x - 1e-9) > float(constraint.high) if is_upper else law.cdf(x) < float(constraint.low))
        misses += any(wrong)
    assert misses <= 0.4 * trials


def test_policy_limits_leave_the_tail_open():
    data = np.minimum(stats.pareto(1.5).rvs(500, random_state=2), 4)
    naive, aware = (sb.Risk(sb.Interval(0, inf), sb.sampled(data, limits=c)).bounds(P(X > 4)) for c in (None, 4))
    assert naive.upper < 4**-1.5 <= aware.upper and aware.lower == 0


def test_a_sample_combines_with_a_tail_belief():
    data = stats.pareto(1.5).rvs(2000, random_state=3).round(3)
    risk = sb.Risk(sb.Interval(0, inf), sb.sampled(data))
    alone, believed = risk.bounds(sb.stop_loss(9)), risk.given(sb.pareto_tail(3, (1.3, inf))).bounds(sb.stop_loss(9))
    assert alone.upper == inf and "pareto_tail" in str(alone)
    assert alone.lower <= believed.lower < 2 / 3 < believed.upper < 2
    believed.certificate().verify()
    with pytest.raises(sb.InconsistentFacts, match=r"sampled.*pareto_tail"):
        risk.given(sb.pareto_tail(3, (5, inf))).bounds(E(X))


def test_exact_moments_of_data_name_the_alternative():
    (note,) = sb.Risk(sb.Interval(0, 100), sb.moments_of(TEN, 2)).bounds(E(X)).notes
    assert "10 values" in note and "exact" in note and "sampled" in note


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sb.sampled([1, nan]), "nan|NaN"),
        (lambda: sb.sampled(np.array([1, 2], "m8[s]")), "durations"),
        (lambda: sb.moments_of(np.array([1, 2], "m8[s]"), 1), "number"),
        (lambda: sb.sampled([]), "it has 0|empty"),
        (lambda: sb.sampled(TEN, 95), "write 0.95"),
        (lambda: sb.sampled(TEN, 1), "between 0 and 1"),
        (lambda: sb.sampled(TEN, limits=20), "value 9 is 22"),
        (lambda: sb.sampled(TEN, limits=[50, 60]), "one for each of the 10"),
        (lambda: sb.sampled([1, 2], limits=[5, nan]), "limit 2 is missing"),
        (lambda: sb.Risk(sb.Interval(0, 30), sb.sampled(TEN)).bounds(E(X)), "the value 40"),
        (lambda: sb.Risk(sb.Lattice(0, 9), sb.sampled([1, 2.5, 3])).bounds(E(X)), "the value 2.5"),
        (lambda: sb.Bands([0], [1], [2.5], confidence=0.9), "whole numbers"),
    ],
)
def test_refused(make, words):
    with pytest.raises(sb.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("data", "value"),
    [(np.full(50, 0.7, "f4"), 0.7), ([Fraction(1, 3)] * 50, Fraction(1, 3)), ([2**53 + 1] * 50, 2**53 + 1)],
)
def test_values_and_limits_are_read_as_written(data, value):
    assert sb.Risk(sb.Interval(0, inf), sb.sampled(data)).bounds(P(X == value)).upper == 1
    for limits in (value, [value] * 49 + [inf]):
        assert sb.Risk(sb.Interval(0, inf), sb.sampled(data, limits=limits)).bounds(P(X > value)).upper > 0.9


def test_a_far_quantile_of_a_sample_with_a_tail_belief_is_sharp():
    data = stats.pareto(1.5).rvs(500, random_state=3).round(3)
    risk = sb.Risk(sb.Interval(0, inf), sb.sampled(data), sb.pareto_tail(3, (1.3, inf)))
    bounds = risk.bounds(sb.VaR(0.9999))
    assert bounds.sharp and risk.bounds(P(X > bounds.upper)).upper == pytest.approx(1e-4)
    bounds.certificate().verify()

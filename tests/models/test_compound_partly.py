"""Compound sums whose severity is partly known, and payments on each claim."""

import math

import numpy as np
import pytest
from drawn import KINDS, masses_of, points_of, risk_of, targets_of
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, X

TOTAL = sb.Compound(stats.poisson(10), sb.Risk(sb.Lattice(0, 20), sb.moments(mean=2, sd=2)))
COUNTS = [
    stats.poisson(1),
    stats.binom(3, 0.5),
    stats.nbinom(2, 0.9),
    sb.Discrete([0, 2, 3]),
    stats.binom(2, 0.3, loc=1),
]


def summed(count, points, masses):
    """The law of the sum, by convolution."""
    chances = count.pmf(np.arange(20)) if hasattr(count, "pmf") else np.bincount(count.points.astype(int), count.masses)
    claim = np.bincount([int(14 * x) for x in points], [float(mass) for mass in masses])
    total, power = np.zeros(len(claim) * 20), np.ones(1)
    for chance in chances:
        total[: len(power)] += chance * power
        power = np.convolve(power, claim)
    return sb.Discrete(np.arange(len(total)) / 14, total)


@pytest.mark.parametrize(
    ("target", "least", "greatest", "tolerance"),
    [(sb.stop_loss(30), 0.7403435, 1.050567, 0.015), (sb.TVaR(0.99), 47.39694, 55.98857, 0.3)],
)
def test_the_range_is_close_to_that_of_explicit_severities(target, least, greatest, tolerance):
    for given, excess in ((None, 1.5), (tolerance, 1.1)):
        b = TOTAL.bounds(target, tolerance=given)
        assert b.lower <= least and greatest <= b.upper <= b.lower + excess * (greatest - least)
    assert b.gap <= tolerance and not b.proved and not b.sharp
    for law, value in ((b.minimizer, least), (b.maximizer, greatest)):
        assert [law.moment(1), law.moment(2)] == pytest.approx([2, 8])
        assert sb.Compound(stats.poisson(10), law).bounds(target).upper == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_drawn_severity_lies_inside(seed):
    draw = np.random.default_rng(seed)
    kind, count, masses = KINDS[seed % 6], COUNTS[seed % 5], masses_of(draw, 4)
    points = points_of(kind, draw, 4, 8)
    each, pay = [(None, lambda x: x), (sb.layer(1, 3), lambda x: min(max(x - 1, 0), 3)), (X / 2, lambda x: x / 2)][
        seed // 4
    ]
    target = targets_of(draw, 6)[(seed + seed // 5) % 5]
    b = sb.Compound(count, risk_of(kind, points, masses, 8, draw), each).bounds(target)
    assert b.lower - 1e-12 <= summed(count, [pay(x) for x in points], masses).evaluate(target) <= b.upper + 1e-12
    assert sb.Compound(count, b.maximizer, each).bounds(target).upper >= b.upper - b.gap - 1e-12


def test_a_tolerance_that_is_missed_is_noted():
    total = sb.Compound(stats.poisson(5000), TOTAL.severity)
    b = total.bounds(sb.VaR(0.99), tolerance=1)
    assert 4 * stats.poisson(2500).ppf(0.99) in b and "tolerance of 1 was not met" in repr(b)


def test_one_claim_has_the_bounds_of_its_risk():
    total = sb.Compound(sb.Discrete([1]), TOTAL.severity)
    found, expected = (model.curve(sb.exceedance, [0, 2.5, 7]).to_numpy()[:, :2] for model in (total, TOTAL.severity))
    assert found.astype(float) == pytest.approx(expected, abs=1e-9)


def test_the_counts_that_are_cut_off_are_covered():
    b = sb.Compound(stats.poisson(1), sb.Risk(sb.Lattice(0, 1), E(X) == 1)).bounds(sb.exceedance(25))
    assert stats.poisson(1).sf(25) in b


@pytest.mark.parametrize(
    ("each", "mean"),
    [
        (sb.stop_loss(1), math.exp(-1)),
        (sb.layer(1, 2), math.exp(-1) - math.exp(-3)),
        (sb.minimum(X, 2) / 2, (1 - math.exp(-2)) / 2),
    ],
)
def test_a_payment_on_a_continuous_claim(each, mean):
    b = sb.Compound(stats.poisson(3), stats.expon(), each=each).bounds(sb.stop_loss(0))
    assert 3 * mean in b and b.upper - b.lower < 1e-6


def test_a_deductible_thins_exponential_claims():
    paid = sb.Compound(stats.poisson(3), stats.expon(), each=sb.stop_loss(1))
    thinned = sb.Compound(stats.poisson(3 / math.e), stats.expon())
    for target in (sb.TVaR(0.9), sb.exceedance(2), sb.exponential_premium(0.5)):
        assert paid.bounds(target).upper == pytest.approx(thinned.bounds(target).upper, rel=1e-3)


def test_a_limit_on_whole_numbers():
    b = sb.Compound(stats.poisson(2), stats.geom(0.5), each=sb.layer(1, 1)).bounds(sb.exceedance(1))
    assert stats.poisson(1).sf(1) in b and b.upper - b.lower < 1e-9


@pytest.mark.parametrize(
    ("severity", "each", "words"),
    [
        (TOTAL.severity, X**2, "straight pieces"),
        (TOTAL.severity, X - 1, "negative"),
        (TOTAL.severity, 5, "what one claim pays"),
    ],
)
def test_bad_payments(severity, each, words):
    with pytest.raises(sb.InputError, match=words):
        sb.Compound(stats.poisson(2), severity, each=each)


def test_a_severity_with_no_bound_on_its_mean():
    total = sb.Compound(sb.Discrete([1]), sb.Risk(sb.Interval(0, math.inf), sb.P(X > 5) <= 0.1))
    assert tuple(total.bounds(sb.stop_loss(3))) == (0, math.inf)
    assert tuple(total.bounds(sb.exceedance(20))) == pytest.approx((0, 0.1))


def test_thresholds_below_zero():
    total = sb.Compound(stats.poisson(2), sb.Risk(sb.Lattice(0, 10), sb.moments(mean=3, sd=2)))
    assert tuple(total.bounds(sb.stop_loss(-5))) == pytest.approx((11, 11))
    assert tuple(total.bounds(sb.exceedance(-1))) == pytest.approx((1, 1))


def test_a_time_limit_leaves_a_valid_bracket():
    total = sb.Compound(stats.poisson(2), sb.Risk(sb.Interval(0, 4), sb.moments(mean=1)))
    bounds = total.bounds(sb.VaR(0.9), time_limit=1e-9)
    assert stats.poisson(2).ppf(0.9) in bounds and "time limit" in " ".join(bounds.notes)

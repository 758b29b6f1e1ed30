"""Balls round a sample or a law, against closed forms, a transport LP and exponential tilting."""

import tracemalloc
from math import inf

import numpy as np
import pytest
from scipy import optimize, special, stats

import sharpbounds as sb
from sharpbounds import E, P, X

FIVE = [1, 2, 4, 8, 15]


@pytest.mark.parametrize(
    ("end", "radius", "facts", "target", "expected"),
    [
        (inf, 0.5, [], sb.stop_loss(6), (1.7, 2.7)),
        (20, 0.5, [E(X) == 6], sb.stop_loss(6), (1.95, 2.45)),
        (20, 1, [], P(X > 10), (0, 0.5)),
        (20, 1, [E(X) == 6], E(X**2), (50.275, 78.7)),
        (20, 0, [], sb.TVaR(0.6), (11.5, 11.5)),
        (inf, 0.2, [], sb.TVaR(0.6), (11, 12)),
    ],
)
@pytest.mark.parametrize("centre", [FIVE, sb.Discrete(FIVE, [0.2] * 5)], ids=["sample", "law"])
def test_a_wasserstein_ball_is_exact(centre, end, radius, facts, target, expected):
    bounds = sb.Risk(sb.Interval(0, end), sb.wasserstein_ball(centre, radius), *facts).bounds(target)
    assert tuple(bounds) == pytest.approx(expected, abs=1e-8) and bounds.proved and bounds.sharp
    bounds.certificate().verify()


@pytest.mark.parametrize("index", [(2, inf), (2, 3)])
def test_a_ball_goes_with_a_pareto_tail(index):
    """No claim need reach the tail, and a move of 0.5 below it shifts the mean by as much."""
    bounds = sb.Risk(sb.Interval(0, inf), sb.wasserstein_ball(FIVE, 0.5), sb.pareto_tail(20, index)).bounds(E(X))
    assert tuple(bounds) == pytest.approx((5.5, 6.5)) and bounds.proved


def test_a_ball_round_hundreds_of_claims_moves_a_layer_by_its_radius():
    data = stats.lognorm(1, scale=10).rvs(400, random_state=0).round(3)
    own = (data - 20).clip(0, 30).mean()
    bounds = sb.Risk(sb.Interval(0, inf), sb.wasserstein_ball(data, 0.1)).bounds(sb.layer(20, 30))
    assert tuple(bounds) == pytest.approx((own - 0.1, own + 0.1)) and bounds.sharp


def test_the_laws_given_lie_in_the_ball():
    bounds = sb.Risk(sb.Lattice(0, 20), sb.wasserstein_ball(FIVE, 1), sb.unimodal(2)).bounds(sb.stop_loss(9))
    for law in (bounds.minimizer, bounds.maximizer):
        assert stats.wasserstein_distance(law.points, FIVE, law.masses) <= 1 + 1e-9
    assert bounds.lower < bounds.upper and bounds.sharp


def test_the_kl_ball_is_an_exponential_tilt():
    points = np.arange(101)
    payoff, logs = (points - 30).clip(0), stats.poisson(20).logpmf(points)
    dual = optimize.minimize_scalar(lambda t: t * (special.logsumexp(logs + payoff / t) + 0.02), bounds=(0.1, 9))
    bounds = sb.Risk(sb.Lattice(0, 100), sb.kl_ball(stats.poisson(20), 0.02)).bounds(sb.stop_loss(30))
    assert bounds.upper == pytest.approx(dual.fun, abs=1e-5) and not bounds.proved


def test_a_var_under_a_kl_ball_is_that_of_two_point_laws():
    points = np.arange(301)
    masses = stats.nbinom(3, 3 / 33).pmf(points) / stats.nbinom(3, 3 / 33).cdf(300)
    bounds = sb.Risk(sb.Lattice(0, 300), sb.kl_ball(sb.Discrete(points, masses), 0.05)).bounds(sb.VaR(0.95))
    cdf = masses.cumsum()[:-1]
    can_be_the_level = special.rel_entr(0.95, cdf) + special.rel_entr(0.05, 1 - cdf) <= 0.05
    assert tuple(bounds) == (points[:-1][can_be_the_level][0], points[:-1][can_be_the_level][-1] + 1)


def test_convex_facts_need_memory_only_in_step_with_the_points():
    import cvxpy  # noqa: F401  (so that its own loading is not counted)

    risk = sb.Risk(sb.Lattice(0, 10_000), sb.kl_ball(stats.randint(0, 2), 0.02))
    tracemalloc.start()
    try:
        chance = risk.bounds(P(X > 0)).upper
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert stats.entropy([chance, 1 - chance], [0.5, 0.5]) == pytest.approx(0.02, abs=1e-6)
    assert peak < 10_000**2  # a byte for each pair of points


def test_a_support_that_cuts_the_centre_off_is_noted():
    bounds = sb.Risk(sb.Lattice(0, 30), sb.kl_ball(stats.lognorm(1, scale=10), 0.01)).bounds(E(X))
    assert any("cuts the law" in note for note in bounds.notes)
    with pytest.raises(sb.InputError, match="needs a finite support"):
        sb.Risk(sb.Interval(0, 30), sb.kl_ball(FIVE, 0.01)).bounds(E(X))


def test_a_second_ball_needs_a_finite_support():
    with pytest.raises(sb.InputError, match="only one ball"):
        sb.Risk(sb.Interval(0, inf), sb.wasserstein_ball([1, 2], 1), sb.wasserstein_ball([3, 4], 1)).bounds(E(X))


def test_too_many_points_beside_a_shape_are_refused():
    risk = sb.Risk(sb.Interval(0, 5000), sb.wasserstein_ball(range(5000), 100), sb.unimodal(0))
    with pytest.raises(sb.InputError, match="it has 5,000; round them"):
        risk.bounds(sb.stop_loss(10))

"""What arithmetization and the orders make of the tail that they cannot list."""

import math

import pytest
from reference import close
from scipy import special, stats

import sharpbounds as sb
from sharpbounds import arithmetize, orders


def test_truncation_accounts_for_the_amounts_that_fall_to_zero():
    law = arithmetize.truncate(stats.gamma(0.3, scale=1e4), 1000, stop=2e5)
    assert law.lost_mean == close(3000 * stats.gamma.cdf(0.1, 1.3), rel=1e-7)
    assert "121.835" in str(law)


@pytest.mark.parametrize("method", [arithmetize.truncate, arithmetize.partition])
@pytest.mark.parametrize("a", [0, 0.2])
@pytest.mark.parametrize(("claims", "mean"), [(stats.gamma(0.3, scale=2), 0.6), ([0.25, 0.5, 1.25, 30], 8)])
def test_the_lost_mean_is_the_fall_in_the_mean(method, a, claims, mean):
    law = method(claims, 1, a=a, stop=10)
    assert law.signed_masses @ law.points + law.lost_mean == close(mean)


def test_the_lost_mean_of_heavy_tails():
    assert arithmetize.disperse(stats.invweibull(0.4), 1, stop=50).lost_mean == math.inf
    law = arithmetize.round_up(stats.zipf(2.5), 1, stop=10_000)
    tail, moment = (special.zeta(s, 10_001) / special.zeta(2.5) for s in (2.5, 1.5))
    assert law.tail_probability == close(tail, rel=1e-6) and 1 <= law.lost_mean / (moment - 10_000 * tail) < 1 + 1e-5
    with pytest.raises(sb.InputError, match="too long a tail"):
        arithmetize.round_up(stats.zipf(2.5), 1)


@pytest.mark.parametrize(
    ("claims", "a", "growth"), [(stats.expon(), 0.9, 10), (stats.geom(0.5), 0.6, 1 / (2 * math.exp(-0.6) - 1))]
)
def test_dispersal_goes_as_far_as_the_aversion_needs(claims, a, growth):
    law = arithmetize.disperse(claims, 1, a=a)
    assert law.evaluate(sb.exponential_premium(a)) == close(math.log(growth) / a, rel=1e-11)


def test_dispersal_says_what_it_could_not_keep():
    law = arithmetize.disperse(stats.expon(), 1, a=0.5, stop=10)
    assert f"E exp(a X) that was lost with the tail is {math.exp(-5) / 2:.3g}" in law.notes()[-1]
    assert arithmetize.disperse(stats.lognorm(0.5), 1, a=0.1).notes()[-1].endswith("with the tail is 1")
    assert "cut at 10" in sb.Compound(stats.poisson(1), law).bounds(sb.stop_loss(1)).notes[-1]


def test_gerbers_order_weighs_the_whole_tail():
    premium = math.log(1 / (2 * math.exp(-0.69) - 1)) / 0.69
    assert [orders.gerber([premium + step], stats.geom(0.5), 0.69) for step in (-1e-6, 1e-6)] == [True, False]
    assert orders.gerber([50], stats.zipf(10), 0.01) and not orders.gerber(stats.zipf(10), [2000], 0.01)
    assert orders.gerber_distance(stats.invweibull(0.4), [1]) == math.inf
    assert orders.gerber_distance(stats.geom(0.5), [0], 0.69, start=0) == close(math.expm1(0.69 * premium) / 0.69)
    with pytest.raises(sb.SolverError, match="cannot tell"):
        orders.gerber([2], stats.geom(0.5), math.log(2))


def test_a_heavier_tail_is_never_below_a_lighter_one():
    assert not orders.increasing_convex(stats.lognorm(0.1), stats.expon(scale=10))
    assert not orders.increasing_convex(stats.expon(), [100])
    assert not orders.s_convex(stats.poisson(1), [200], 1)
    assert orders.increasing_convex(stats.expon(), stats.gamma(2))
    assert orders.increasing_convex(arithmetize.round_down(stats.expon(), 1), stats.expon())
    assert orders.s_convex(stats.binom(10, 0.2), stats.poisson(2), 2)
    with pytest.raises(sb.InputError, match="far tail"):
        orders.s_convex([1], stats.zipf(10), 12)


def test_ruin_from_beyond_the_listed_tail():
    """From a large surplus, ruin takes one huge claim: its stop-loss premium over the loading."""
    u, total = 5_000, special.zeta(10)
    premium = (special.zeta(9, u + 2) - (u + 1) * special.zeta(10, u + 2)) / total
    expected = 0.5 * premium / (1 - 0.5 * special.zeta(9) / total)
    assert sb.ruin_probabilities(stats.zipf(10), 0.5, u) == close(expected, rel=1e-4, abs=0)

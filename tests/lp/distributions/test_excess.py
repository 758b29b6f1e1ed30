"""Premiums that weigh the whole tail of a SciPy law, against generating functions, series and moments."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special, stats

import sharpbounds as sb
from sharpbounds.lp.distributions.excess import excess
from sharpbounds.lp.distributions.families import tail_of
from sharpbounds.lp.distributions.sources import as_known

ONE_CLAIM = sb.Discrete([1], [1])


def name(value):
    return f"{value.dist.name}{value.args}" if hasattr(value, "dist") else None


def holds(bounds, value, rel=1e-8):
    return bounds.lower <= value * (1 + 1e-14) and value * (1 - 1e-14) <= bounds.upper <= bounds.lower + rel * value


@pytest.mark.parametrize(
    ("law", "a", "cumulant"),
    [
        (stats.expon(), 0.999999, math.log(1e6)),
        (stats.gamma(0.01, loc=3, scale=2), 0.499, 3 * 0.499 + 0.01 * math.log(500)),
        (stats.gamma(400), 0.99, 400 * math.log(100)),
        (stats.chi2(3), 0.49, 1.5 * math.log(50)),
        (stats.ncx2(3, 2), 0.45, 9 + 1.5 * math.log(10)),
        (stats.invgauss(1), 0.5, 1),
        (stats.invgauss(0.1), 50, 10),
        (stats.wald(scale=2), 0.25, 1),
        (stats.halfnorm(), 300, 45_000 + math.log(2)),
        (stats.weibull_min(1), 0.9, math.log(10)),
        (stats.genpareto(0), 0.9, math.log(10)),
        (stats.gompertz(1), 5, math.log(326)),  # E (1 + Y)**5 for an exponential Y
        (stats.uniform(0, 1000), 1, 1000 - math.log(1000)),
        (stats.beta(2, 0.1, loc=0.1, scale=0.7), 100, 10 + math.log(special.hyp1f1(2, 2.1, 70))),
        (stats.truncnorm(0, 100), 40, 800 + math.log(2)),
        (sb.MixedErlang({0: 0.5, 3: 0.5}, 2), 1.99, math.log(0.5 + 0.5 * 200**3)),
        (stats.poisson(3), 5, 3 * math.expm1(5)),
        (stats.poisson(2, loc=0.1), 1, 0.1 + 2 * math.expm1(1)),
        (stats.binom(10_000, 0.01), 5, 10_000 * math.log1p(0.01 * math.expm1(5))),
        (stats.geom(0.5), 0.69314, 0.69314 - math.log(2 - math.exp(0.69314))),
        (stats.nbinom(0.3, 0.5), 0.693, -0.3 * math.log(2 - math.exp(0.693))),
        (stats.logser(0.6), 0.48, math.log(math.log1p(-0.6 * math.exp(0.48)) / math.log(0.4))),
        (stats.planck(20), 19, math.log(math.expm1(-20) / math.expm1(-1))),
        (stats.planck(1), 0.95, math.log(math.expm1(-1) / math.expm1(-0.05))),
    ],
    ids=name,
)
def test_generating_functions(law, a, cumulant):
    bounds = sb.Compound(ONE_CLAIM, law).bounds(sb.exponential_premium(a))
    assert bounds.lower - 1e-11 <= cumulant / a <= bounds.upper + 1e-11
    assert bounds.upper - bounds.lower <= 1e-6 * bounds.upper and len(bounds.notes) == 1


@pytest.mark.parametrize(
    ("law", "a"),
    [
        (stats.expon(), 1),
        (stats.gamma(0.01, scale=10), 0.1),
        (stats.invgauss(1), 0.500001),
        (stats.ncx2(3, 2), 0.5),
        (stats.weibull_min(0.999), 1e-9),
        (stats.lognorm(0.001), 1e-9),
        (stats.burr12(20, 20), 1e-9),
        (stats.geom(0.5), 0.6932),
        (stats.planck(1), 1),
        (stats.zipf(50), 1e-9),
        (stats.yulesimon(30), 1e-9),
        (stats.betanbinom(2, 40, 1), 1e-9),
    ],
    ids=name,
)
def test_no_generating_function(law, a):
    assert tuple(sb.Compound(ONE_CLAIM, law).bounds(sb.exponential_premium(a))) == (math.inf, math.inf)


# Each makes a law whose moments exist below the index, and gives its mean.
POWER_TAILS = {
    "lomax": (stats.lomax, lambda i: 1 / (i - 1)),
    "genpareto": (lambda i: stats.genpareto(1 / i), lambda i: i / (i - 1)),
    "invweibull": (stats.invweibull, lambda i: math.gamma(1 - 1 / i)),
    "invgamma": (stats.invgamma, lambda i: 1 / (i - 1)),
    "gengamma": (lambda i: stats.gengamma(2 * i, -0.5), lambda i: 1 / ((2 * i - 1) * (2 * i - 2))),
    "fisk": (stats.fisk, lambda i: math.pi / i / math.sin(math.pi / i)),
    "burr12": (lambda i: stats.burr12(2, i / 2), lambda i: i / 2 * special.beta((i - 1) / 2, 1.5)),
    "f": (lambda i: stats.f(3, 2 * i), lambda i: i / (i - 1)),
    "zipf": (lambda i: stats.zipf(i + 1), lambda i: special.zeta(i) / special.zeta(i + 1)),
    "yulesimon": (stats.yulesimon, lambda i: i / (i - 1)),
}


@pytest.mark.parametrize("family", POWER_TAILS)
def test_a_mean_exists_only_above_an_index_of_one(family):
    make, mean = POWER_TAILS[family]
    for index in (0.4, 0.8, 1):
        assert tuple(sb.Compound(ONE_CLAIM, make(index)).bounds(sb.stop_loss(10))) == (math.inf, math.inf)
    for index, rel in ((1.01, 1e-2 if family in ("zipf", "yulesimon") else 1e-8), (1.5, 1e-6), (9, 1e-11)):
        assert holds(sb.Compound(ONE_CLAIM, make(index)).bounds(sb.stop_loss(0)), mean(index), rel)


@pytest.mark.parametrize(
    "law",
    [
        stats.alpha(2),
        stats.betaprime(2, 3),
        stats.burr(2, 3),
        stats.dpareto_lognorm(0, 1, 2, 3),
        stats.exponweib(2, 1),
        stats.fatiguelife(2),
        stats.foldcauchy(2),
        stats.genexpon(1, 2, 3),
        stats.genextreme(-0.4),
        stats.gengamma(3, 1),
        stats.geninvgauss(2, 3),
        stats.halfgennorm(1),
        stats.halflogistic(scale=2),
        stats.kappa3(2),
        stats.kappa4(0.5, -0.4),
        stats.levy(),
        stats.loglaplace(3),
        stats.mielke(2, 3),
        stats.ncf(3, 5, 1),
        stats.recipinvgauss(2),
        stats.rel_breitwigner(2),
        stats.betanbinom(2, 3, 4),
        stats.logser(0.5),
    ],
    ids=name,
)
def test_each_stated_tail_is_that_of_the_density(law):
    rate, index = tail_of(law).floats()
    x = np.array([100, 200]) / rate if rate else np.array([1e6, 2e6])
    logs = law.logpmf(x := x.round()) if hasattr(law.dist, "pmf") else law.logpdf(x)
    assert np.diff(logs + rate * x) / np.diff(np.log(x)) == pytest.approx(-index - 1, abs=0.03)


@pytest.mark.parametrize("t", [-1, 0, 2.5, 300, 2_000])
def test_retentions_far_in_the_tail(t):
    low, high = excess(as_known(stats.expon()), t, Fraction(1, 2)).logs
    true = -t + math.log(2) if t >= 0 else math.log(4 * math.exp(-t / 2) - 2)
    assert low - 1e-12 <= true <= high + 1e-12 and high - low < 1e-9


class Unlisted(stats.rv_continuous):
    """A lognormal law whose density underflows long before any weight could show that its tail is heavy."""

    def _pdf(self, x):
        return stats.lognorm.pdf(x, 0.1)

    def _cdf(self, x):
        return stats.lognorm.cdf(x, 0.1)

    def _ppf(self, p):
        return stats.lognorm.ppf(p, 0.1)


def test_a_tail_of_no_known_family_is_never_passed_off_as_known():
    total = sb.Compound(ONE_CLAIM, Unlisted(a=0, name="gamma")())
    mean, premium = total.bounds(sb.stop_loss(0)), total.bounds(sb.exponential_premium(0.1))
    assert holds(mean, math.exp(0.005)) and "nothing is known of this law's tail" in mean.notes[1]
    assert 1 < premium.lower < premium.upper == math.inf and "no bound was found" in premium.notes[1]
    heavy = sb.Compound(ONE_CLAIM, stats.make_distribution(stats.lomax)(c=0.9)).bounds(sb.stop_loss(0))
    assert heavy.lower < heavy.upper == math.inf


def test_a_rate_within_rounding_of_the_aversion_is_undecided():
    for law, a in ((stats.geom(0.5), math.log(2)), (stats.expon(scale=1 / 3), 3)):
        total = sb.Compound(ONE_CLAIM, law)
        bounds = total.bounds(sb.exponential_premium(a))
        assert bounds.lower < bounds.upper == math.inf and "no upper bound was found" in bounds.notes[-1]
        with pytest.raises(sb.SolverError, match="may be infinite"):
            total.bounds(sb.exponential_premium(a), tolerance=1)

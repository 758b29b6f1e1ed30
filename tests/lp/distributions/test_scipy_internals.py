"""SciPy's distributions are evaluated in double precision, and their known errors are allowed for."""

import math

import numpy as np
import pytest
from flint import arb
from scipy import special, stats

import sharpbounds as sb
from sharpbounds.lp.distributions.sources import as_known

ONE_CLAIM = sb.Discrete([1], [1])
Gamma = stats.make_distribution(stats.gamma)


def above(z):
    return math.erfc(z / math.sqrt(2)) / 2


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.int8, np.uint8])
def test_narrow_parameters(kind):
    one, two, three = map(kind, (1, 2, 3))
    normal = stats.Normal(mu=one, sigma=three)
    cut = (math.exp(-0.7) - math.exp(-3)) / -math.expm1(-3)
    for law, x, tail in [
        (stats.truncexpon(three), 0.7, cut),
        (stats.truncexpon(b=three, loc=one, scale=three), 3.1, cut),
        (stats.uniform(kind(100), kind(100)), 170.3, 0.297),
        (stats.rv_histogram((np.array([1, 2], kind), np.array([0, 3, 6], kind))), 1, 8 / 9),
        (normal, 1.7, above(0.7 / 3)),
        (stats.truncate(normal, lb=two) * three, 8.1, above(1.7 / 3) / above(1 / 3)),
        (stats.Mixture([normal, normal, stats.Uniform(a=one, b=two)]), 1.7, (2 * above(0.7 / 3) + 0.3) / 3),
    ]:
        assert as_known(law).sf(x) == pytest.approx(tail, abs=1e-14), law
    assert normal.mu.dtype == (kind if kind in (np.float16, np.float32) else float)  # the user's is not changed


def test_a_bracket_for_single_precision_holds_the_value():
    bounds = sb.Compound(stats.binom(1, 1), stats.truncexpon(np.float32(3))).bounds(sb.stop_loss(1), 1e-9)
    assert bounds.lower <= (math.exp(-1) - 3 * math.exp(-3)) / -math.expm1(-3) <= bounds.upper


@pytest.mark.parametrize(
    ("count", "mean"),
    [
        (stats.Binomial(n=np.float32(7), p=np.float32(0.3)), 7 * float(np.float32(0.3))),
        (stats.betabinom(np.int8(100), np.int8(100), np.int8(50)), 200 / 3),
        (stats.planck(np.float16(3)), 1 / math.expm1(3)),
        (stats.rv_discrete(values=([0, 1, 2], np.full(3, 1 / 3, np.float32))), 1),
    ],
)
def test_narrow_parameters_of_a_count(count, mean):
    bounds = sb.Compound(count, ONE_CLAIM).bounds(sb.stop_loss(0))
    assert bounds.lower <= mean <= bounds.upper < bounds.lower + 1e-8


@pytest.mark.parametrize("shape", [3e5, 1e6, 1e7, 1e8])
def test_the_cdf_of_a_narrow_gamma_is_within_its_stated_error(shape):
    x = round(shape - 4.501 * math.sqrt(shape))
    # For a whole shape, the cdf is the tail of a Poisson distribution.
    first = float((shape * arb(x).log() - x - arb(shape + 1).lgamma()).exp())
    truth = first * (1 + np.cumprod(x / (shape + np.arange(1.0, 100_000))).sum())
    for law, at in ((stats.gamma(shape), x), (stats.chi2(2 * shape), 2 * x), (2 * Gamma(a=shape), 2 * x)):
        known = as_known(law)
        assert abs(known.cdf(at) - truth) <= known.error + 1e-14 * shape * truth < 1e-5


def test_a_narrow_gamma_as_a_severity():
    total = sb.Compound(ONE_CLAIM, stats.gamma(1e7))
    assert math.sqrt(1e7 / (2 * math.pi)) in total.bounds(sb.stop_loss(1e7))  # by Stirling's formula
    x = 9_985_766
    truth = 1 - special.ndtr(((x / 1e7) ** (1 / 3) - 1 + 1 / 9e7) * math.sqrt(9e7))  # Wilson and Hilferty
    assert truth in total.bounds(sb.exceedance(x), span=x)


@pytest.mark.parametrize("make", [lambda law: law, lambda law: stats.Mixture([law + 0, law * 1])])
def test_a_truncated_distribution_is_not_integrated(make, monkeypatch):
    law = stats.truncate(stats.Normal(mu=1, sigma=1), lb=0)
    monkeypatch.setattr(type(law), "_quadrature", None)
    x = np.linspace(0, 10, 4_000)
    tails = np.array([above(z - 1) / above(-1) for z in x])
    known = as_known(make(law))
    assert known.sf(x) == pytest.approx(tails, rel=1e-13, abs=0)
    assert known.cdf(x) == pytest.approx(1 - tails, rel=0, abs=1e-14)


def test_a_new_style_cdf_from_quadrature_is_not_taken_for_a_closed_form():
    law = stats.truncate(stats.abs(stats.Normal()), lb=1)
    assert as_known(law).error > 1e-6 > as_known(stats.abs(stats.Normal())).error

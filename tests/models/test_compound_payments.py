"""Payments that are exact in any unit of money, what is left after a layer, and the limits of time and count."""

import math
import pickle
from fractions import Fraction
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, special, stats

import sharpbounds as sb
from sharpbounds import X
from sharpbounds.lp.base.numbers import exact
from sharpbounds.lp.distributions.sources import as_claims
from sharpbounds.models.compound.frequency import as_frequency
from sharpbounds.models.compound.grid import Grid
from sharpbounds.models.totals.claims import fitted_span, unit_of
from sharpbounds.models.totals.payments import known_claims
from sharpbounds.solvers.algebra import clock

ONE_CLAIM, THREE = sb.Discrete([1], [1]), stats.poisson(3)
KEPT = [X - sb.layer(10, 40), sb.minimum(X, 10) + sb.maximum(X - 50, 0)]
UNITS = [Fraction(1, 10**13), Fraction(10**13)]


def kept(x):
    return x - min(max(x - 10, 0), 40)


def holds(bounds, value, width):
    return bounds.lower <= value <= bounds.upper <= bounds.lower + width


@pytest.mark.parametrize("paid", [Fraction(2, 3), Fraction(5, 6), *UNITS])
@pytest.mark.parametrize("claims", [stats.geom(0.5), np.arange(1, 20_002), [1, 2]], ids=["scipy", "many", "few"])
def test_payments_are_exact(claims, paid):
    total = sb.Compound(THREE, claims, each=sb.minimum(X, 1) * paid)
    assert holds(total.bounds(sb.exceedance(3 * paid)), THREE.sf(3), 1e-10)


def test_many_distinct_payments_are_exact():
    total = sb.Compound(ONE_CLAIM, np.arange(1, 20_002), each=X * Fraction(5, 6))
    assert holds(total.bounds(sb.exceedance(Fraction(5, 6))), 20_000 / 20_001, 1e-10)


@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_of_money_does_not_matter(unit):
    claims = stats.expon(scale=float(unit))
    assert holds(sb.Compound(THREE, claims).bounds(sb.exceedance(0)), -math.expm1(-3), 1e-4)
    # The mean is infinite, and most claims pay nothing.
    heavy = sb.Compound(ONE_CLAIM, stats.lomax(0.5, scale=float(unit)), each=sb.stop_loss(8 * unit))
    assert holds(heavy.bounds(sb.VaR(0.9)), 91 * unit, 0.01 * unit)
    # Markov's bound and Jensen's.
    vague = sb.Compound(ONE_CLAIM, sb.Risk((0, math.inf), sb.moments(mean=1)), each=X * unit)
    bounds = vague.bounds(sb.stop_loss(unit / 2))
    assert (bounds.lower / unit, bounds.upper / unit) == pytest.approx((0.5, 1), abs=0.01)


@pytest.mark.parametrize("each", KEPT)
def test_what_is_left_after_a_layer(each):
    def premium(t):
        return integrate.quad(lambda x: max(kept(x) - t, 0) * math.exp(-x / 30) / 30, 0, 2e3, points=[t, 10, 50, 60])[0]

    total = sb.Compound(ONE_CLAIM, stats.expon(scale=30), each=each)
    for t in (0, 5, 10, 20):
        assert holds(total.bounds(sb.stop_loss(t), 1e-6), premium(t), 1e-6)
    assert holds(total.bounds(sb.exceedance(10)), math.exp(-5 / 3), 1e-4)
    assert holds(total.bounds(sb.VaR(0.5)), 10, 0.01)
    assert holds(total.bounds(sb.VaR(0.9)), 30 * math.log(10) - 40, 0.01)
    assert holds(sb.Compound(THREE, [4, 30, 70], each=each).bounds(sb.stop_loss(0)), 44, 1e-9)


@pytest.mark.parametrize("each", KEPT)
def test_what_is_left_of_a_partly_known_claim(each):
    risk, target = sb.Risk(sb.Lattice(0, 100), sb.moments(mean=30, sd=20)), sb.stop_loss(15)
    single = risk.bounds(sb.E(sb.maximum(X - 55, 0)))
    assert tuple(sb.Compound(ONE_CLAIM, risk, each=each).bounds(target)) == pytest.approx(tuple(single), abs=1e-8)


def test_a_payment_with_two_slopes():
    total = sb.Compound(ONE_CLAIM, stats.expon(), each=X - sb.maximum(X - 1, 0) / 2)
    growth = 2 * math.expm1(0.5) + 4 * math.exp(0.5)  # E exp(1.5 Y), which is finite only by the second slope
    assert holds(total.bounds(sb.exponential_premium(1.5)), math.log(growth) / 1.5, 1e-9)


@pytest.mark.parametrize("limit", [20, 40, 1000])
def test_an_exponential_premium_weighs_the_faint_atom_at_a_limit(limit):
    bounds = sb.Compound(ONE_CLAIM, stats.expon(), each=sb.minimum(X, limit)).bounds(sb.exponential_premium(0.99))
    growth = -100 * math.expm1(-limit / 100) + math.exp(-limit / 100)
    assert holds(bounds, math.log(growth) / 0.99, 0.1)


# Each payment, and the same in plain Python. All bend or jump at whole claims.
ANY_SHAPE = {
    "franchise": (X * (X > 2), lambda x: x * (x > 2)),
    "disappearing deductible": (sb.minimum(X, 2 * sb.maximum(X - 2, 0)), lambda x: min(x, 2 * max(x - 2, 0))),
    "benefit": (3 * (X > 5), lambda x: 3 * (x > 5)),
    "corridor": (X - (X - 2) * (X > 2) * (X <= 5), lambda x: 2 if 2 < x <= 5 else x),
    "falling": (sb.maximum(4 - X, 0), lambda x: max(4 - x, 0)),
    "two ways": (abs(X - 3) + 1, lambda x: abs(x - 3) + 1),
}
any_shape = pytest.mark.parametrize(("each", "pays"), ANY_SHAPE.values(), ids=ANY_SHAPE)


def panjer(mean, masses):
    """The masses of a compound Poisson sum, as far as those of the claims go."""
    sums = [math.exp(mean * (masses[0] - 1))]
    for s in range(1, len(masses)):
        sums.append(mean / s * sum(k * masses[k] * sums[s - k] for k in range(1, s + 1)))
    return np.array(sums)


@any_shape
@pytest.mark.parametrize("claims", [stats.expon(scale=3), stats.gamma(0.5, scale=2)], ids=["expon", "pole"])
def test_any_payment_on_a_continuous_claim(claims, each, pays):
    def mean(f):  # with x = u**2, which removes the pole
        cuts = np.sqrt([1, 2, 3, 4, 5, 1.5, 2.5, 2.75, 3.5])
        return integrate.quad(lambda u: f(pays(u * u)) * claims.pdf(u * u) * 2 * u, 0, 13, points=cuts)[0]

    one = sb.Compound(ONE_CLAIM, claims, each=each)
    assert holds(one.bounds(sb.stop_loss(1.5), 1e-6), mean(lambda y: max(y - 1.5, 0)), 1e-6)
    assert holds(one.bounds(sb.exceedance(2)), mean(lambda y: y > 2), 1e-4)
    premium = sb.Compound(THREE, claims, each=each).bounds(sb.exponential_premium(0.1))
    assert tuple(premium) == pytest.approx((30 * mean(lambda y: math.expm1(y / 10)),) * 2, rel=1e-9)


@any_shape
@pytest.mark.parametrize("claims", [stats.geom(0.3), stats.poisson(4), stats.randint(0, 9)], ids=lambda c: c.dist.name)
def test_any_payment_on_whole_claims(claims, each, pays):
    amounts = np.array([pays(x) for x in range(300)])
    masses = np.bincount(amounts, claims.pmf(np.arange(300)), 300)
    sums = panjer(3, masses[:13])
    premium = 3 * masses @ np.arange(len(masses)) - 12 + sums @ np.arange(12, -1, -1)
    growth = 30 * masses @ np.expm1(np.arange(len(masses)) / 10)
    for severity in (claims, range(9)) if claims.dist.name == "randint" else (claims,):
        total = sb.Compound(THREE, severity, each=each)
        assert holds(total.bounds(sb.exceedance(12)), 1 - sums.sum(), 1e-9)
        assert holds(total.bounds(sb.stop_loss(12)), premium, 1e-8)
        assert tuple(total.bounds(sb.exponential_premium(0.1))) == pytest.approx((growth, growth), rel=1e-9)


@pytest.mark.parametrize("risk", [sb.Risk((0, 8), sb.moments(mean=4)), sb.Bands([0, 3.5], [3.5, 8], [4, 5])])
@pytest.mark.parametrize("shape", ["corridor", "two ways"])
def test_any_payment_on_one_partly_known_claim(risk, shape):
    each = ANY_SHAPE[shape][0]
    (row,) = sb.Compound(ONE_CLAIM, risk, each=each).curve(sb.stop_loss, [2], span=0.25).itertuples()
    assert (row.lower, row.upper) == pytest.approx(tuple(risk.bounds(sb.E(sb.maximum(each - 2, 0)))), abs=1e-6)


def test_a_franchise_on_a_long_tail_of_whole_claims():
    claims, each = stats.zipf(2.5), X * (X > 2) / 2
    one = sb.Compound(ONE_CLAIM, claims, each=each)
    assert holds(one.bounds(sb.stop_loss(0)), (special.zeta(1.5, 3) / special.zeta(2.5)) / 2, 1e-6)
    assert holds(one.bounds(sb.exceedance(5000)), special.zeta(2.5, 10_001) / special.zeta(2.5), 1e-9)
    assert sb.Compound(THREE, stats.zipf(1.5), each=each).bounds(sb.stop_loss(9)).lower == math.inf


def test_whole_claims_whose_masses_underflow_still_count():
    ratio = math.exp(0.69) / 2  # of each term of E exp(0.69 X) to the one before
    growth = ratio * (1 - ratio**2000) / (1 - ratio) + ratio**2000
    capped = sb.Compound(ONE_CLAIM, stats.geom(0.5), each=sb.minimum(X, 2000))
    assert holds(capped.bounds(sb.exponential_premium(0.69)), math.log(growth) / 0.69, 0.1)
    beyond = sb.Compound(ONE_CLAIM, stats.geom(0.5), each=sb.stop_loss(2000))
    assert beyond.bounds(sb.exponential_premium(0.8)).upper == math.inf
    assert tuple(sb.Compound(THREE, THREE, each=sb.layer(500, 10)).bounds(sb.stop_loss(0))) == (0, 0)


@pytest.mark.parametrize("limit", [Fraction(2), Fraction(3, 10), Fraction(5, 6)])
def test_an_atom_on_the_lattice_is_not_rounded(limit):
    paid = known_claims(as_claims(stats.expon()), sb.minimum(X, limit)).paid
    span = fitted_span(paid, exact(2**-14))
    grid, at_limit = Grid(as_frequency([2]), paid, span, exact(2 * limit), False), math.exp(-limit)
    assert grid.below(exact(2 * limit)) == pytest.approx((1 - at_limit**2,) * 2, abs=1e-4)
    assert grid.cdf(exact(2 * limit)) == pytest.approx((1, 1), abs=1e-8)
    low, high = grid.below(exact(limit))
    assert low <= stats.gamma(2).cdf(float(limit)) <= high <= low + 1e-4
    assert grid.below(exact(0)) == (0, 0)


def test_a_fixed_benefit_counts_the_large_claims():
    paid, large = known_claims(as_claims(stats.expon(scale=5)), 100 * (X > 5)).paid, stats.poisson(3 / math.e)
    grid = Grid(as_frequency(THREE), paid, unit_of(paid), exact(200), True)
    assert (*grid.below(exact(200)), *grid.cdf(exact(200))) == pytest.approx(large.cdf([1, 1, 2, 2]), abs=1e-9)


def test_an_atom_of_the_claims_at_zero_gets_its_own_payment():
    claims = sb.MixedErlang({0: 0.25, 1: 0.75}, 1)
    total = sb.Compound(ONE_CLAIM, claims, each=X + 4 * (X <= 0))
    assert holds(total.bounds(sb.stop_loss(2), 1e-6), 0.5 + 0.75 * math.exp(-2), 1e-6)


def test_a_pair_is_a_sample_and_a_note_says_so():
    bounds = sb.Compound((2, 6), (1, 3)).bounds(sb.stop_loss(0))
    assert holds(bounds, 8, 1e-9)
    assert [note.split(" was read as a sample")[0] for note in bounds.notes[1:]] == [
        "the frequency (2, 6)",
        "the severity (1, 3)",
    ]
    partly = sb.Compound((2, 6), sb.Risk(sb.Lattice(0, 2), sb.moments(mean=1)))
    assert "read as a sample" in " ".join(partly.curve(sb.stop_loss, [1]).attrs["notes"])
    assert len(sb.Compound((2, 6, 7), [1, 3]).bounds(sb.stop_loss(0)).notes) == 1


def test_too_many_claims_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("sharpbounds.models.compound.known.Grid", None)
    with pytest.raises(sb.SolverError, match=r"1000000000 claims are expected.*give the severity as a Risk"):
        sb.Compound(stats.poisson(1e9), stats.expon()).bounds(sb.VaR(0.9))
    bounds = sb.Compound(stats.poisson(1e9), sb.Risk((0, math.inf), sb.moments(mean=1, sd=1))).bounds(sb.VaR(0.9))
    assert holds(bounds, stats.norm(1e9, math.sqrt(2e9)).ppf(0.9), 2e5)


def test_a_time_limit_ends_the_refinement(monkeypatch):
    ticks = count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: next(ticks) / 1000))
    total, truth = sb.Compound(stats.nbinom(1, 0.5), stats.expon()), 2 * math.log(5)
    bounds = total.bounds(sb.VaR(0.9), 1e-12, time_limit=0.3)
    assert holds(bounds, truth, 0.1) and "time limit cut" in bounds.notes[-1]
    assert tuple(total.bounds(sb.exceedance(1), time_limit=0.001)) == (0, 1)


def test_a_time_limit_holds_within_a_slow_cdf(monkeypatch):
    now = [0.0]

    class Slow(stats.rv_continuous):
        def _cdf(self, x):
            now[0] += 0.01 * np.size(x)
            return -np.expm1(-x)

        def _pdf(self, x):
            return np.exp(-x)

        def _ppf(self, level):
            return -np.log1p(-level)

    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))
    bounds = sb.Compound(ONE_CLAIM, Slow(a=0)).bounds(sb.exceedance(1), time_limit=1)
    assert math.exp(-1) in bounds and 1 <= now[0] < 1.5


def test_a_truncated_severity_survives_pickling():
    total = sb.Compound(ONE_CLAIM, stats.truncate(stats.Uniform(a=0, b=4), lb=2))
    assert holds(pickle.loads(pickle.dumps(total)).bounds(sb.exceedance(3.5)), 0.25, 1e-4)

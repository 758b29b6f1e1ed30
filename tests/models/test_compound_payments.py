"""Payments that are exact in any unit of money, what is left after a layer, and the limits of time and count."""

import math
import pickle
from fractions import Fraction
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import sharpbounds as sb
from sharpbounds import X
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

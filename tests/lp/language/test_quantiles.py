"""VaR and TVaR as facts. The expected values add up each step of probability times its least or greatest amount."""

from fractions import Fraction
from math import inf

import pytest

import sharpbounds as sb
from sharpbounds import E, P, X

CURVE = [sb.VaR(return_period=years) == loss for years, loss in ((10, 20), (50, 80), (200, 200))]


def test_a_catastrophe_curve():
    bounds = sb.Risk(sb.Interval(0, 500), *CURVE).bounds(E(X))
    assert tuple(bounds) == pytest.approx((3.8, 29.9), abs=1e-10) and bounds.sharp
    bounds.certificate().verify()


@pytest.mark.parametrize("support", [sb.Interval(0, 500), sb.Interval(0, inf), sb.Lattice(0, 500, 10)], ids=repr)
@pytest.mark.parametrize("more", [(), (E(X) == 15,), (sb.decreasing(20),)], ids=repr)
def test_a_stated_var_is_given_back(support, more):
    bounds = sb.Risk(support, *CURVE, *more).bounds(sb.VaR(0.98))
    assert tuple(bounds) == (80, 80) and bounds.proved
    bounds.certificate().verify()


def test_a_range_and_one_side():
    risk = sb.Risk(sb.Lattice(0, 100), sb.VaR(0.9).between(30, 40))
    assert tuple(risk.bounds(sb.VaR(0.9))) == (30, 40)
    assert tuple(risk.bounds(E(X))) == pytest.approx((3, 46))
    assert sb.Risk(sb.Lattice(0, 100), sb.VaR(0.9) >= 30).bounds(P(X >= 30)).lower == pytest.approx(0.1)


def test_the_laws_given_have_the_stated_quantile():
    bounds = sb.Risk(sb.Lattice(0, 100), sb.VaR(0.9) == 30).bounds(E(X))
    assert bounds.minimizer.evaluate(sb.VaR(0.9)) == bounds.maximizer.evaluate(sb.VaR(0.9)) == 30


def test_a_quantile_that_only_a_tie_would_allow_conflicts():
    with pytest.raises(sb.InconsistentFacts, match=r"it is below 0\.9"):
        sb.Risk(sb.Lattice(0, 100), sb.VaR(0.9) == 30, P(X < 30) == 0.9).bounds(E(X))


def test_a_return_period_is_an_exact_level():
    assert repr(sb.VaR(return_period=3)) == repr(sb.VaR(Fraction(2, 3)))


def test_tvar_beside_its_var():
    risk = sb.Risk(sb.Interval(0, 500), sb.TVaR(0.9) == 50, sb.VaR(0.9) == 20)
    assert tuple(risk.bounds(sb.stop_loss(20))) == pytest.approx((3, 3))
    assert risk.bounds(sb.stop_loss(100)).upper == pytest.approx(3 * 400 / 480)
    assert tuple(risk.bounds(sb.TVaR(0.9))) == pytest.approx((50, 50))
    with pytest.raises(sb.InputError, match=r"state VaR\(0.9\) == x too"):
        sb.Risk(sb.Interval(0, 500), sb.TVaR(0.9) == 50).bounds(E(X))


def test_a_known_mean_only_shifts_a_quantile():
    risk = sb.Risk((0, inf), E(X) == 20, P(X > 50) <= 0.0123456, sb.VaR(0.9) == 33.33333)
    bounds = risk.bounds("VaR(99%) - E(X)")
    assert bounds.upper == pytest.approx((20 - 0.09 * 33.33333) / 0.01 - 20) and bounds.sharp

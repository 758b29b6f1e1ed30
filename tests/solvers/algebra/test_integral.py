"""Integrals with no antiderivative, against mpmath's quadrature and against closed forms."""

import mpmath
import pytest
from flint import arb, arb_series

from sharpbounds import X, exp, log
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.solvers.algebra.balls import precision
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.growth import FLAT, Approach, size_at
from sharpbounds.solvers.algebra.integral import Integral, NotEnclosed
from sharpbounds.solvers.algebra.rationals import Q
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.algebra.terms import Tabulation

CASES = {
    "branch point": (X**0.5 * exp(-X), lambda x: mpmath.sqrt(x) * mpmath.exp(-x), 0, 1),
    "rising": (exp(X / 50) * X**-3.5, lambda x: mpmath.exp(x / 50) * x**-3.5, 1, 1),
    "slow limit": (log(X + 1) * X**-1.25, lambda x: mpmath.log(x + 1) * x**-1.25, 1, 1),
    "like a log": (log(X + 1) / X, lambda x: mpmath.log(x + 1) / x, 1, 1),
    "two signs": ((X - 3) / (1 + X**2), lambda x: (x - 3) / (1 + x**2), 0, 1),
    "leftward": (log(1 + X**2), lambda x: mpmath.log(1 + x**2), 1, -1),
}


def integral_of(f, start, way=1):
    span = Span(Q(start), None) if way > 0 else Span(None, Q(start))
    return Integral(pieces(f, span)[-1][1], Q(start))


@pytest.fixture(autouse=True)
def _balls():
    with precision(), mpmath.workdps(45):
        yield


@pytest.mark.parametrize("name", CASES)
def test_values_are_right_to_forty_digits(name):
    f, plain, start, way = CASES[name]
    term = integral_of(f, start, way)
    for distance in (Q(1, 1000), Q(7, 3), Q(100)):
        x = start + way * distance
        expected = mpmath.quad(plain, mpmath.linspace(start, mpmath.mpf(int(x.p)) / int(x.q), 2 + int(distance.p) // 3))
        assert abs(term.at(x) / arb(str(expected)) - 1) < 1e-40 and term.at(x).rel_accuracy_bits() > 200


@pytest.mark.parametrize("name", CASES)
def test_enclosures_hold_the_values(name):
    f, _, start, way = CASES[name]
    term = integral_of(f, start, way)
    for near, far in ((Q(1), Q(9, 8)), (Q(2), Q(5)), (Q(4), Q(400))):
        low, high = sorted((start + way * near, start + way * far))
        for ball in (term.over(arb(low).union(arb(high))), term.over_range(arb(low), arb(high))):
            assert all(ball.overlaps(term.at(low + (high - low) * k / 6)) for k in range(7))
    x, step = Q(start + way * 2), Q(1, 2**10)
    series = term.series(arb_series([x, 1], prec=6))
    assert abs(sum(series[k] * step**k for k in range(6)) - term.at(x + step)) < step**6


@pytest.mark.parametrize("name", CASES)
def test_growth_holds_from_its_start_on(name):
    f, _, start, way = CASES[name]
    term = integral_of(f, start, way)
    for first in (Q(512), Q(4096)):
        order, factor = term.growth(Approach(way, None, first))
        assert factor.is_finite()
        assert all(factor.overlaps(term.at(way * u) / size_at(order, u)) for u in (first, 3 * first, 64 * first))


def test_limits_are_those_of_the_closed_forms():
    for f, limit in ((X**0.5 * exp(-X), arb.pi().sqrt() / 2), (1 / (1 + X**2), arb.pi() / 2)):
        order, factor = integral_of(f, 0).growth(Approach(1))
        assert order == FLAT and factor.overlaps(limit) and factor.rad() < 1e-60
    order, factor = integral_of(log(1 + X**2), 1, -1).growth(Approach(-1))  # it is about -2 u log(u) at x = -u
    assert order == (0, 1, 1) and factor.overlaps(arb(-2))


def test_a_table_has_no_values_off_the_line():
    with pytest.raises(NotEnclosed):
        Integral(Form.of(Tabulation("f", lambda x: x)), Q(0))


def test_a_spike_between_the_nodes_is_not_missed():
    width = Q(1, 10**6)
    term = integral_of(1 / (1 + ((X - 0.3) / width) ** 2), 0)
    expected = (arb(Q(7, 10) / width).atan() + arb(Q(3, 10) / width).atan()) * width
    assert term.at(Q(1)).overlaps(expected) and term.at(Q(1)).rel_accuracy_bits() > 180

"""The check that every proof rests on."""

import math
from fractions import Fraction

import pytest
from flint import fmpq_poly
from hypothesis import example, given
from hypothesis import strategies as st

from sharpbounds import X, exp, log
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.rationals import Q, decimal_of, outward, simplest
from sharpbounds.solvers.algebra.signs import nonnegative
from sharpbounds.solvers.algebra.spans import Even, Listed, Span
from sharpbounds.solvers.algebra.terms import Tabulation
from sharpbounds.solvers.algebra.violations import violations

T = fmpq_poly([0, 1])
TINY = Q(1, 10**50)


@pytest.mark.parametrize(
    ("poly", "low", "high", "expected"),
    [
        ((T**2 - 2) ** 2, 0, 5, True),
        ((T**2 - 2) ** 2 - TINY, 0, 5, False),
        ((T**2 - 2) ** 2 + TINY, None, None, True),
        (T * (5 - T) * (T - 1) ** 2, 0, 5, True),
        (T * (5 - T), 0, None, False),
        ((T - 1) ** 3 * (T**2 + 1), 1, None, True),
        ((T - 1) ** 3, 0, 9, False),
        (-(T**2), -1, 1, False),
        (3 * T - 1 - TINY, Q(1, 3), 1, False),
        (3 * T - 1 + TINY, Q(1, 3), 1, True),
        (T**5 - T + 1, -1, 7, True),
    ],
)
@pytest.mark.parametrize("positive", [1, T**20 + 1], ids=["low degree", "high degree"])
def test_nonnegative(poly, low, high, expected, positive):
    poly = poly * positive
    span = Span(*(None if end is None else Q(end) for end in (low, high)))
    assert nonnegative(poly, span) is expected
    assert (violations(Form(poly), span) == []) is expected


def test_one_bad_point_in_a_trillion():
    span, k = Span(Q(0), Q(10**12), Even(Q(0), Q(1))), 777_777_777_777
    assert violations(Form((T - k) * (T - k - 1) * (T**2 + 3)), span) == []
    assert set(violations(Form((T - k) * (T - k - 2) * (T**2 + 3)), span)) == {k + 1}


@pytest.mark.parametrize("high", [Q(30), None])
def test_smooth_functions(high):
    span = Span(Q(1, 2), high)
    for f in (exp(X - 1) - X, X - 1 - log(X), (X + 4) / 4 - X**0.5):
        assert violations(pieces(f + 1e-25, span)[0][1], span) == []
        assert violations(pieces(f - 1e-25, span)[0][1], span)


def test_a_tail_that_turns_negative_far_out():
    span = Span(Q(1), None)
    assert violations(pieces(10**6 - log(X) - X**0.25, span)[0][1], span)[0] > 10**23


def test_rounding_is_outward():
    assert outward(Q(1, 5), -1) == math.nextafter(0.2, 0) and outward(Q(1, 5), 1) == 0.2
    assert outward(Q(10**400), 1) == math.inf > outward(Q(10**400), -1)
    assert outward(Q(1, 10**400), 1) > 0 == outward(Q(1, 10**400), -1)
    assert simplest(Q(314, 100), Q(315, 100)) == Q(22, 7)


@pytest.mark.parametrize("size", [Q(1), Q(10) ** 400, Q(10) ** -400])
@pytest.mark.parametrize("origin", [0, 10**12])
def test_a_table_is_judged_beyond_what_floats_can_tell(size, origin):
    span, cubic = Span(Q(origin), Q(origin + 500), Even(Q(0), Q(1))), (T - origin) ** 3 * size / 7
    for dip, expected in ((0, []), (TINY, [origin + 321]), (10**6, [origin + 321])):
        table = Tabulation("cubic", lambda x, dip=dip: cubic(x) - (x == origin + 321) * dip * size)
        assert violations(Form.of(table) - Form(cubic), span) == expected


def test_listed_points_that_round_alike_keep_their_order():
    grid = Listed([Q(0), 1 - TINY, Q(1), 1 + TINY, Q(10) ** 400])
    assert [grid.floor(x) for x in (1 - 2 * TINY, 1 - TINY, 1 + TINY / 2, Q(10) ** 399)] == [0, 1, 2, 3]
    assert [grid.ceil(x) for x in (1 - 2 * TINY, Q(1), 1 + TINY / 2, Q(10) ** 401)] == [1, 2, 3, 5]


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**17), 10**17).map(lambda n: n / 10**6))
@example(999999999.999999)
@example(-0.0)
def test_a_float_means_its_shortest_decimal(value):
    assert decimal_of(value) == Q(*Fraction(repr(value)).as_integer_ratio())


@pytest.mark.parametrize("lift", [Q(1, 10**40), Q(0), Q(-1, 10**40)])
@pytest.mark.parametrize(("low", "high", "dips"), [(None, None, 9), (Q(1, 2), Q(3, 2), 3), (Q(4), None, 0)])
def test_a_high_degree_square_is_negative_only_if_it_is_lowered_and_has_a_root_in_the_span(lift, low, high, dips):
    square = math.prod(fmpq_poly([Q(-k, 3), 1]) for k in range(1, 10)) ** 2 + lift
    found = violations(Form(square), Span(low, high))
    assert bool(found) == bool(lift < 0 and dips)
    assert all(square(x) < 0 for x in found) and found is not None


@pytest.mark.parametrize("step", [Q(1, 3), Q(1, 10**30)])
def test_a_table_is_screened_rightly_on_parts_of_a_span_and_on_another_grid(step):
    """It keeps its floats from one call to the next, so each call must find its own among them."""
    table = Form.of(Tabulation("pits", lambda x: Q(-1 if x in (150 * step, 401 * step) else 1)))
    grid = Even(Q(0), step)
    assert violations(table, Span(Q(0), 500 * step, grid)) == [150 * step, 401 * step]
    assert violations(table, Span(100 * step, 400 * step, grid)) == [150 * step]
    assert violations(table, Span(151 * step, 400 * step, grid)) == []
    assert violations(table, Span(step, 499 * step, Even(step, 2 * step))) == [401 * step]


@pytest.mark.parametrize(("lift", "dips"), [(Q(101, 100), False), (Q(99, 100), True)])
def test_high_powers_that_cancel_beside_a_logarithm_are_decided(lift, dips):
    last, chebyshev = fmpq_poly([1]), T / 50 - 1  # which swings between -1 and 1 on [0, 100]
    for _ in range(39):
        last, chebyshev = chebyshev, 2 * (T / 50 - 1) * chebyshev - last
    span = Span(Q(0), Q(100))
    ((_, small),) = pieces(log(1 + X) / 1000, span)  # from 0 to 0.0046
    found = violations(Form(chebyshev + lift) + small, span)
    assert found is not None and bool(found) == dips

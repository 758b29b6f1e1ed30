"""The normal form of a payoff, against the function that it stands for."""

import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.base.numbers import exact
from sharpbounds.lp.language.payoffs import line_of, payoff_of

SUPPORTS = [sb.Lattice(0, 8), sb.Lattice(-1, math.inf, 2), sb.Interval(0, 8), sb.Interval(-math.inf, math.inf)]
AMOUNTS = st.integers(-8, 40).map(lambda n: Fraction(n, 4))
TERMS = [lambda t: X > t, lambda t: X >= t, lambda t: t == X, lambda t: abs(X - t), lambda t: X * (X < t)]


@pytest.mark.parametrize("support", SUPPORTS, ids=repr)
@given(terms=st.lists(st.tuples(st.sampled_from(TERMS), AMOUNTS, st.integers(-2, 2)), min_size=1, max_size=3))
def test_a_normal_form_has_the_values_of_its_function(support, terms):
    f = sum(weight * make(t) for make, t, weight in terms)
    line = line_of(f, support.span)
    for x in (n / 8 for n in range(-24, 96) if support.span.holds(exact(n / 8))):
        assert float(line.at(exact(x))) == pytest.approx(float(f(x)))


@pytest.mark.parametrize("support", SUPPORTS, ids=repr)
@given(start=AMOUNTS, width=AMOUNTS.filter(lambda width: width > 0))
def test_named_payoffs_have_the_forms_of_their_functions(support, start, width):
    excess = sb.maximum(X - start, 0)
    for named, spelt in (
        (sb.stop_loss(start), E(X - sb.minimum(X, start))),
        (sb.layer(start, width), E(sb.minimum(excess, width))),
        (sb.exceedance(start), 1 - P(X <= start)),
    ):
        assert payoff_of(named, support.span).key == payoff_of(spelt, support.span).key

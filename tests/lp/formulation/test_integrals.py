"""Means with no closed form under a shape, against a float LP over the components, each integrated by SciPy."""

from math import inf

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog

import sharpbounds as sb
from sharpbounds import E, X
from sharpbounds.lp.formulation.problem import Problem


def atom(f, x):
    return f(x)


def uniform(f, x):
    return quad(lambda u: f(10 + u * (x - 10)), 0, 1)[0]


def triangular(f, x):
    return quad(lambda u: f(10 + u * (x - 10)) * 2 * (1 - u), 0, 1)[0]


def capped_pareto(f, x):
    return quad(lambda y: f(y) * 2.5 / 30 * (30 / y) ** 3.5, 30, x)[0] + f(x) * (30 / x) ** 2.5


def grid(kind, low, high):
    return [(kind, x) for x in np.linspace(low, high, 401)]


SHAPES = {
    "unimodal": (sb.unimodal(10), grid(uniform, 0, 10) + grid(uniform, 10, 100)),
    "convex": (sb.convex_tail(10), [*grid(atom, 0, 10), *grid(triangular, 10, 100), (uniform, 100)]),
    "Pareto": (sb.pareto_tail(30, (2.5, inf)), grid(atom, 0, 30) + grid(capped_pareto, 30, 100)),
}
FUNCTIONS = {
    "rational": (1 / (1 + X**2 / 100), lambda x: 1 / (1 + x**2 / 100)),
    "root and exp": (X**0.5 * sb.exp(-X / 30), lambda x: x**0.5 * np.exp(-x / 30)),
}


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_bound_is_proved_and_sharp(shape, function):
    (fact, components), (f, plain) = SHAPES[shape], FUNCTIONS[function]
    bounds = sb.Risk(sb.Interval(0, 100), sb.moments(mean=20, sd=15), fact).bounds(E(f))
    powers = lambda x: 1, lambda x: x, lambda x: x * x
    cost, *rows = np.array([[kind(g, x) for kind, x in components] for g in (plain, *powers)])
    lower, upper = (way * linprog(way * cost, A_eq=rows, b_eq=[1, 20, 625]).fun for way in (1, -1))
    assert bounds.lower - 1e-8 <= lower and upper <= bounds.upper + 1e-8
    assert tuple(bounds) == pytest.approx((lower, upper), rel=1e-4) and bounds.proved and bounds.sharp
    bounds.certificate().verify()


def test_the_mean_log_of_an_endless_pareto_tail():
    risk = sb.Risk(sb.Interval(1, inf), sb.P(X > 1) == 1, sb.pareto_tail(1, (2.5, inf)))
    bounds = risk.bounds(E(sb.log(X)))  # the log of a Pareto law is exponential, with the index as its rate
    assert tuple(bounds) == pytest.approx((0, 1 / 2.5), abs=1e-12) and bounds.proved
    bounds.certificate().verify()


def test_an_integral_that_cannot_be_enclosed_is_sampled_and_heeds_the_time_limit():
    risk = sb.Risk(sb.Interval(0, inf), sb.unimodal(0), E(X) == 1)
    logistic = sb.exp(X) / (1 + sb.exp(X))  # whose two parts are too large for balls far out
    bounds = risk.bounds(E(logistic), time_limit=0.05)
    assert bounds.lower <= 0.5 and bounds.upper >= np.log((1 + np.e**2) / 2) / 2 and not bounds.sharp
    assert not Problem(risk.support, risk.facts).program(logistic).rigorous


def test_an_exponential_under_a_tail_with_one_index_is_refused():
    risk = sb.Risk(sb.Interval(0, inf), sb.P(X > 30) == 0.2, sb.pareto_tail(30, 3))
    with pytest.raises(sb.InputError, match="narrow the support"):
        risk.bounds(sb.exponential_premium(0.01))

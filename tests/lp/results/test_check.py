"""`check(law)`. The expected values are the textbook's for each law."""

import json
import math

import cvxpy as cp
import numpy as np
import pytest
from reference import close
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X

LINE, HALF, inf = (-math.inf, math.inf), (0, math.inf), math.inf


def first(support, fact, law):
    return sb.Risk(support, fact).check(law).iloc[0]


def test_moments_are_the_laws_own():
    checked = sb.Risk(HALF, sb.moments(mean=5, sd=4, skewness=1, kurtosis=(4, 5))).check(stats.gamma(4, scale=2))
    assert checked.value.tolist() == close([8, 4, 1, 4.5, 0])
    assert checked.holds.tolist() == [False, True, True, True, True]
    assert checked.stated.tolist()[:4] == ["5", "4", "1", "4 to 5"] and "numerically" in checked.note["sd"]


@pytest.mark.parametrize(
    ("law", "target", "value"),
    [
        (stats.pareto(1.05), E(X), 21),
        (stats.pareto(2), E(X**2), inf),
        (stats.invweibull(0.8), sb.stop_loss(10), inf),
        (stats.lognorm(2), E(X**4), math.exp(32)),
        (stats.lognorm(1), E(sb.exp(X / 1000)), inf),
        (stats.expon(), E(sb.exp(0.999 * X)), 1000),
        (stats.expon(), E(X, given=X > 3), 4),
        (stats.t(3), E(X**2), 3),
        (stats.cauchy(), E(X), math.nan),
        (stats.geom(0.5), E(sb.exp(0.69 * X)), math.exp(0.69) / (2 - math.exp(0.69))),
        (stats.zipf(4), E(X**2), 15 / math.pi**2),
        (stats.zipf(4), E(sb.exp(X)), inf),
        (stats.uniform(0, 10), sb.VaR(0.9), 9),
        (sb.MixedErlang({2: 1}, rate=1), P(X > 1), 2 / math.e),
        ([1, 2, 6], sb.layer(1, 3), 4 / 3),
    ],
)
def test_the_whole_tail_counts(law, target, value):
    row = first(LINE, target <= 1e20, law)
    assert row.value == pytest.approx(value, rel=1e-8, nan_ok=True) and row.holds == (value < inf)


@pytest.mark.parametrize(
    ("support", "fact", "obeys", "breaks"),
    [
        (HALF, sb.unimodal(2), stats.gamma(3), stats.gamma(3.01)),
        (HALF, sb.unimodal(0), stats.gamma(0.3), [0, 1]),
        (HALF, sb.unimodal((0.2, 0.8)), stats.beta(2, 2), stats.beta(0.5, 0.5)),
        (HALF, sb.unimodal((0, 50)), stats.expon(), sb.MixedErlang({1: 0.5, 30: 0.5}, rate=1)),
        ("0:inf", sb.unimodal(4), stats.poisson(5), stats.poisson(5.1)),
        ("0:9", sb.unimodal(1), [0, 1, 1, 2], [0, 1, 1, 3]),
        ("{0, 1, 5}", sb.unimodal(1), [0, 1, 1, 5], [0, 1, 5, 5]),
        (LINE, sb.symmetric(1), stats.t(2, loc=1), stats.skewnorm(0.01, loc=1)),
        ("0:1:0.1", sb.symmetric(0.3), [0.1, 0.3, 0.5], [0.1, 0.3, 0.6]),
        (HALF, sb.decreasing(2), stats.gamma(3), stats.gamma(3.1)),
        ("0:9", sb.decreasing(1), [2, 2, 3], [2, 3, 3]),
        (LINE, sb.convex_tail(1), stats.norm(), stats.norm(scale=1.05)),
        (HALF, sb.pareto_tail(5, 1.5), stats.pareto(1.5), stats.pareto(1.501)),
        (HALF, sb.pareto_tail(5, (1.2, inf)), stats.lognorm(1), stats.lognorm(2)),
        (HALF, sb.pareto_tail(5, (1, 40)), stats.lomax(3), stats.lognorm(1)),
        (HALF, sb.wasserstein_ball([1], 0.25), stats.uniform(0.5, 1), stats.uniform(0.5, 1.01)),
        (HALF, sb.wasserstein_ball([1, 2], 0.5), [1, 3], [1, 3.1]),
        ("0:1", sb.kl_ball([0, 1], 0.1), [0, 0, 1], [0]),
        ("0:3", sb.convex(lambda x, p: [p <= 0.5]), [0, 1], [0, 0, 1]),
        ("0:3", sb.convex(lambda x, p: [p <= (top := cp.Variable()), top <= 0.5]), [0, 1], [0, 0, 1]),
        (HALF, sb.sampled(stats.expon.ppf(np.arange(1, 200) / 200)), stats.expon(), stats.expon(scale=2)),
    ],
)
def test_each_kind_of_fact(support, fact, obeys, breaks):
    assert sb.Risk(support, fact).check(obeys).holds.all() and not first(support, fact, breaks).holds


def test_a_shape_says_that_it_was_judged_numerically_and_gives_the_mode():
    row = first(HALF, sb.unimodal(1), stats.lognorm(1))
    assert row.value == close(1 / math.e, rel=1e-3) and "numerically" in row.note and "falls" in row.note


@pytest.mark.parametrize("support", ["0..100", "0:100"])
@pytest.mark.parametrize("fact", [sb.unimodal(5), sb.symmetric(13), sb.convex_tail(5), sb.pareto_tail(5, (1.2, inf))])
def test_extremal_laws_obey_their_facts(support, fact):
    risk = sb.Risk(support, E(X) == 13, fact)
    assert risk.check(risk.bounds(sb.layer(20, 20)).maximizer).holds.all()


@pytest.mark.parametrize(
    ("support", "law", "off"),
    [
        ((0, 1), stats.expon(), 1 / math.e),
        ("0:9", stats.uniform(), 1),
        ("0:9", [1, 1.5, 12, 3], 0.5),
        ("0:99", stats.poisson(3), 0),
    ],
)
def test_the_support(support, law, off):
    row = sb.Risk(support).check(law).loc["support"]
    assert row.value == close(off, abs=1e-12) and row.holds == (not off)


def test_bands():
    table = sb.Bands([0, 10], [10, 50], count=[2, 2], mean=[7, 20])
    assert table.check([4, 10, 10, 30]).holds.all()  # one claim of 10 in each band
    assert table.check(table.bounds(sb.stop_loss(20)).maximizer).holds.all()
    assert table.check(stats.uniform(0, 50)).value.tolist() == close([0.8, 5, 3.2, 30, 0])
    assert sb.Bands([0, 20], [10, 50], count=[1, 3]).check(stats.uniform(0, 50)).value["support"] == close(0.2)


def test_what_is_no_law_is_refused():
    with pytest.raises(sb.InputError, match="SciPy distribution"):
        sb.Risk(HALF).check("lognormal")


def test_on_the_command_line(cli):
    words = ("bound", "stop_loss(3)", "--support", "0..inf", "--mean", 1, "--sd", 2, "--check", "expon()")
    assert "Whether expon() obeys the facts" in cli(*words)[1]
    rows = json.loads(cli(*words, "--json")[1])[0]["check"]
    assert [(row["fact"], row["holds"]) for row in rows] == [("mean", True), ("sd", False), ("support", True)]

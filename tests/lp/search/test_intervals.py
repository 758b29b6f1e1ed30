"""Intervals and unbounded supports, against the classical inequalities."""

import math

import numpy as np
import pytest
from reference import GAMMA, SOLVERS, checked, close

import sharpbounds as sb
from sharpbounds import E, P, X, closed_forms

TEN, HALF, LINE = sb.Interval(0, 10), sb.Interval(0, math.inf), sb.Interval(-math.inf, math.inf)
BASE = sb.Risk(TEN, sb.moments(mean=2, variance=1))


def tight(bounds):
    assert checked(bounds).gap <= 1e-9 * max(abs(x) for x in bounds if math.isfinite(x))
    return bounds


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_grid_would_understate_the_worst_case(solver):
    b = tight(BASE.bounds(sb.stop_loss(3), solver))
    assert b.upper == close(0.2071067812, abs=5e-11)
    assert b.maximizer.points == close([1.5857864, 4.4142136], abs=5e-8)
    assert b.maximizer.masses == close([0.8535534, 0.1464466], abs=5e-8)


@pytest.mark.parametrize(
    ("order", "premium", "tail"), [(4, 0.1735082630, 0.4276623244), (6, 0.1468451525, 0.3835661214)]
)
def test_more_moments(order, premium, tail):
    risk = sb.Risk(TEN, sb.raw_moments(GAMMA[:order]))
    assert tight(risk.bounds(sb.stop_loss(3))).upper == close(premium, abs=5e-11)
    assert tight(risk.bounds(P(X >= 3))).upper == close(tail, abs=5e-11)


@pytest.mark.parametrize("support", [HALF, sb.Lattice(0, math.inf)])
def test_no_hidden_cap(support):
    risk = sb.Risk(support, E(X) == 2)
    square, premium = tight(risk.bounds(E(X**2))), tight(risk.bounds(sb.stop_loss(3)))
    assert square.upper == math.inf and square.maximizer is None
    assert premium.upper == 2 and not premium.upper_attained and premium.lower_attained
    assert "not attained" in premium.notes[0] and premium.maximizer.moment(1) == close(2)


def test_quantiles():
    assert tuple(tight(BASE.bounds(sb.VaR(0.95)))) == close((1.7705843, 6.3588989), abs=5e-8)
    assert tight(BASE.bounds(sb.TVaR(0.95))).upper == close(6.3588989, abs=5e-8)


def test_rounded_inputs():
    risk = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=(0.325, 0.335), variance=(0.215, 0.225)))
    assert tight(risk.bounds(P(X >= 2))).upper == close(0.0028125)


@pytest.mark.parametrize("seed", range(12))
def test_closed_forms(seed):
    rng = np.random.default_rng(seed)
    mean, sd, t, level = (round(rng.uniform(*ends), 3) for ends in ((2, 6), (0.2, 2.5), (0.1, 9.9), (0.05, 0.99)))
    two = sb.moments(mean=mean, sd=sd)
    line = sb.Risk(LINE, two)
    assert checked(sb.Risk(HALF, E(X) == mean).bounds(P(X >= t))).upper == close(closed_forms.markov(mean, t))
    assert checked(line.bounds(P(X >= t))).upper == close(closed_forms.cantelli(mean, sd, t))
    assert checked(line.bounds(sb.stop_loss(t))).upper == close(closed_forms.bowers_scarf(mean, sd, t))
    expected = closed_forms.de_vylder_goovaerts(mean, sd, t, 0, 10)
    assert tuple(checked(sb.Risk(TEN, two).bounds(sb.stop_loss(t)))) == close(expected)
    assert tuple(checked(line.bounds(sb.VaR(level)))) == close(closed_forms.two_moment_var(mean, sd, level))
    assert tuple(checked(line.bounds(sb.TVaR(level)))) == close(closed_forms.two_moment_tvar(mean, sd, level))
    peaked = sb.Risk(LINE, sb.unimodal(mean), E((X - mean) ** 2) == sd**2)
    assert checked(peaked.bounds(P(abs(X - mean) >= t / 2))).upper == close(closed_forms.gauss(sd, t / 2))


@pytest.mark.parametrize(("f", "convex"), [(sb.exp(X / 2), True), (sb.log(X), False), (X**0.3, False), (1 / X, True)])
def test_smooth_functions_meet_jensen_and_the_chord(f, convex):
    expected = (f(3), f(1) * 0.75 + f(9) * 0.25)
    assert tuple(tight(sb.Risk(sb.Interval(1, 9), E(X) == 3).bounds(E(f)))) == close(expected[:: 1 if convex else -1])


def test_smooth_functions_on_a_tail():
    risk = sb.Risk(HALF, E(X) == 2)
    assert tuple(checked(risk.bounds(E(sb.exp(-X))))) == close((math.exp(-2), 1))
    assert tuple(checked(risk.bounds(E(sb.log(1 + X))))) == close((0, math.log(3)))
    assert tuple(checked(risk.bounds(E(X**1.5)))) == close((2**1.5, math.inf))
    chernoff = sb.Risk(HALF, E(sb.exp(X)) <= 5)
    assert checked(chernoff.bounds(P(X >= 4))).upper == close(4 / math.expm1(4))
    assert checked(chernoff.bounds(E(X))).upper == close(math.log(5))


def test_irrational_cuts():
    risk = sb.Risk(TEN, E(X) == 1)
    assert checked(risk.bounds(P(X**2 >= 2))).upper == close(2**-0.5)
    assert checked(risk.bounds(P(sb.exp(X) >= 5))).upper == close(1 / math.log(5))
    assert tuple(checked(risk.given(P(X**2 > 2) == 0.25).bounds(P(X**2 > 2)))) == close((0.25, 0.25))


@pytest.mark.parametrize(
    ("support", "facts", "target", "value"),
    [
        (HALF, [sb.moments(mean=2, sd=0)], E(X**3), 8),
        (TEN, [sb.moments(mean=2, sd=0)], P(X > 2), 0),
        (TEN, [sb.moments(mean=2, variance=16)], P(X > 0), 0.2),
        (HALF, [E(X) == 10, P(X > 10) == 0], E(X**2), 100),
        (LINE, [sb.raw_moments([0, 2, 0, 4])], E(abs(X)), 2**0.5),
    ],
)
def test_facts_that_leave_one_law(support, facts, target, value):
    assert tuple(checked(sb.Risk(support, *facts).bounds(target))) == close((value, value))


@pytest.mark.parametrize(
    "facts", [[sb.moments(mean=0, sd=1)], [P(X > 3) == 1, E(X) == 3], [P(X > 10) == 0, E(X) == 20]]
)
def test_facts_that_hold_only_in_the_limit_are_refused(facts):
    with pytest.raises(sb.InconsistentFacts):
        sb.Risk(HALF, *facts).bounds(E(X))


@pytest.mark.parametrize("support", [TEN, HALF])
def test_a_python_function_is_only_sampled(support):
    b = sb.Risk(support, sb.moments(mean=2, variance=1)).bounds(E(sb.function(lambda x: max(x - 3, 0))))
    assert not b.proved and "sampled" in repr(b) and b.upper == close(0.2071067812, rel=1e-8)
    with pytest.raises(sb.InputError, match="not proved"):
        b.certificate()


def test_a_python_function_on_an_endless_lattice_is_sampled_too():
    risk = sb.Risk(sb.Lattice(0, math.inf), sb.moments(mean=2, variance=1))
    b = risk.bounds(E(sb.function(lambda x: max(x - 3, 0))))
    assert not b.proved and b.upper == close(1 / 6)  # (x - 1)(x - 2) / 6 lies above it, and touches at 1, 2 and 4


def test_a_bound_that_comes_from_where_the_sampling_stops_says_so():
    b = sb.Risk(HALF, E(X) == 20).bounds(E(sb.function(lambda x: x**1.1)))  # mass 20 / t at t gives 20 t**0.1
    assert not b.sharp and "valid" not in repr(b)
    assert [note.split()[1] for note in b.notes if "sampled tail ends" in note] == ["upper"]


def test_a_python_function_on_an_interval_can_be_in_a_ratio():
    b = sb.Risk(TEN, E(X) == 2).bounds(E(sb.function(math.atan)) / E(X))
    assert b.lower == close(math.atan(10) / 10, rel=1e-6)  # its chord
    assert b.upper == close(math.atan(2) / 2, rel=1e-6)  # Jensen's inequality


def test_an_unproved_curve_says_so():
    curve = BASE.curve(lambda t: E(sb.function(lambda x: abs(x - t))), [2])
    assert not curve.proved.any() and curve.upper[2] == close(1)

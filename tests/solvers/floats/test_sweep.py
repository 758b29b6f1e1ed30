"""Curves from the sweep, against closed forms and one exact solve at a time."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from reference import HURRICANES, hard_problems

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.solvers.floats.sweep import Sweep

SAMPLE = np.random.default_rng(0).gamma(4, 5, 2000).round(2)
FOUR, TWO = sb.raw_moments(HURRICANES), sb.moments(mean=20, sd=10)
LATTICE, INTERVAL = sb.Lattice(0, 150, 0.5), sb.Interval(0, 150)
HALF_LINE, LINE = sb.Interval(0, np.inf), sb.Interval(-np.inf, np.inf)
LEVELS = np.array([1, 10, 25, 40, 50, 65, 75, 80, 90, 95, 99, 99.9]) / 100


def assert_safe_and_sharp(found, true, slack=1e-15):
    """`slack` is the relative error of `true` itself."""
    outward = (np.asarray(found, float) - true) * [-1, 1]
    assert np.all(outward >= -slack * np.abs(true)) and np.all(outward <= (1e-9 + slack) * np.abs(true))


def assert_as_exact(risk, make, values, every, slack=1e-15):
    curve = risk.curve(make, values)
    assert list(curve) == ["lower", "upper"]
    for value, row in list(zip(values, curve.to_numpy()))[::every]:
        assert_safe_and_sharp(row, np.array(tuple(risk.bounds(make(value)))), slack)


@pytest.fixture
def proved(monkeypatch):
    """Gives the share of its programs that the sweep proved in floats."""
    flags, solve = [], Sweep.solve

    def counting(*args):
        result = solve(*args)
        flags.extend(np.isfinite(result.bound))
        return result

    monkeypatch.setattr(Sweep, "solve", counting)
    return lambda: np.mean(flags)


@pytest.mark.parametrize(
    ("support", "facts", "make"),
    [
        (sb.Lattice(0, 150, 0.15), [FOUR], sb.stop_loss),
        (sb.Lattice(0, 150, 0.15), [FOUR], sb.exceedance),
        (sb.Lattice(0, 150, 1.5e-7), [FOUR], sb.stop_loss),
        (sb.Lattice(0, 150, 0.15), [sb.moments_of(SAMPLE, 8)], sb.stop_loss),
        (sb.Lattice(0, np.inf), [FOUR], sb.stop_loss),
        (LATTICE, [E(X) == 20], sb.stop_loss),  # all the mass on one point, so the basis is degenerate
        (LATTICE, [TWO, P(X > 50) <= 0.01, E(X) == 20], lambda t: sb.layer(t, 10)),
        (LATTICE, [sb.moments_of(SAMPLE, 3)], lambda t: E(sb.minimum(X, t) ** 2 - 3 * X)),
        (LATTICE, [TWO, sb.unimodal(15)], sb.stop_loss),
        (INTERVAL, [FOUR], sb.stop_loss),
        (INTERVAL, [TWO, P(X > 50) == 0], sb.exceedance),
        (INTERVAL, [TWO, P(X >= 30).between(0.1, 0.2)], sb.exceedance),
        (INTERVAL, [FOUR, sb.unimodal(5)], sb.stop_loss),
        (INTERVAL, [TWO, sb.unimodal(20), P(X < 10) <= 0.1], lambda t: sb.layer(t, 15)),
        (sb.Interval(0, 1e7), [FOUR], sb.exceedance),
        (HALF_LINE, [FOUR], sb.stop_loss),
        (HALF_LINE, [E(X) == 20, E(X**2) <= 500], sb.stop_loss),
        (HALF_LINE, [TWO, sb.unimodal(10)], sb.exceedance),
        (HALF_LINE, [TWO, sb.decreasing(25)], sb.stop_loss),
        (INTERVAL, [TWO, sb.convex_tail(25)], sb.exceedance),
        (INTERVAL, [TWO, sb.VaR(0.9) == 30], sb.stop_loss),
        (LINE, [FOUR], sb.exceedance),
        (LINE, [TWO, sb.symmetric(20)], sb.stop_loss),
    ],
)
def test_curve(support, facts, make, proved):
    """The values checked include the ends of the support, the modes and the thresholds of the facts."""
    assert_as_exact(sb.Risk(support, *facts), make, np.linspace(-10, 160, 69), every=4)
    assert proved() > 0.85


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e40, 0), (1, -1000), (1, 10**9)])
def test_scarfs_bound_in_any_unit(unit, origin, proved):
    unit = Fraction(str(unit))
    risk = sb.Risk(sb.Interval(origin, np.inf), sb.moments(mean=origin + 20 * unit, sd=10 * unit))
    t = np.arange(1, 301, 2)
    upper = np.where(t < 12.5, 20 - 0.8 * t, 50 / (np.hypot(10, t - 20) + t - 20))
    curve = risk.curve(sb.stop_loss, [origin + int(k) * unit for k in t])
    assert_safe_and_sharp(curve, np.column_stack([np.maximum(20 - t, 0), upper]) * float(unit))
    assert proved() > 0.95


def test_cantellis_bound(proved):
    d = np.linspace(-50.25, 80.25, 262)
    lower, upper = np.where(d < 0, d**2 / (100 + d**2), 0), np.where(d > 0, 100 / (100 + d**2), 1)
    assert_safe_and_sharp(sb.Risk(LINE, TWO).curve(sb.exceedance, 20 + d), np.column_stack([lower, upper]))
    assert proved() > 0.95


def test_a_falling_density_with_a_mean(proved):
    """The worst case mixes zero with a uniform law up to 2t, and the best is uniform up to twice the mean."""
    t = np.arange(1.0, 100)
    upper = np.where(t < 10, 1 - t / 20, 5 / t)
    curve = sb.Risk(HALF_LINE, E(X) == 10, sb.unimodal(0)).curve(sb.exceedance, t)
    assert_safe_and_sharp(curve, np.column_stack([0 * t, upper]))
    assert proved() > 0.95


def test_curves_of_badly_conditioned_problems():
    for risk, *_ in list(hard_problems())[::4]:
        assert_as_exact(risk, sb.stop_loss, [float(t) for t in risk.support.span.points()][:100] * 2, every=41)


def test_bounds_that_are_nearly_zero_keep_their_digits():
    risk = sb.Risk(INTERVAL, FOUR, sb.unimodal(5))
    assert_as_exact(risk, sb.stop_loss, [150 - 10.0**-k for k in range(12)], every=1)


def test_thresholds_that_floats_cannot_tell_from_an_end():
    tiny = Fraction(1, 10**30)
    values = [end + k * tiny for end in (0, 30, 150) for k in (-2, -1, 0, 1)]
    for support in (INTERVAL, LATTICE):
        assert_as_exact(sb.Risk(support, TWO, P(X > 30) <= 0.1), sb.exceedance, values, every=1)


@pytest.mark.parametrize("support", [HALF_LINE, sb.Lattice(0, np.inf)])
@pytest.mark.parametrize(("facts", "masses"), [([E(X) == 0], {0: 1}), ([sb.moments_of([0, 10], 4)], {0: 0.5, 10: 0.5})])
def test_facts_that_leave_one_law(support, facts, masses):
    t = np.arange(-2.0, 14)
    premium = sum(mass * np.maximum(x - t, 0) for x, mass in masses.items())
    assert_safe_and_sharp(sb.Risk(support, *facts).curve(sb.stop_loss, t), np.column_stack([premium, premium]))


def test_an_end_with_no_bound():
    curve = sb.Risk(HALF_LINE, E(X) == 2).curve(lambda t: E(sb.maximum(X - t, 0) ** 2), range(12))
    assert np.isinf(curve.upper).all() and curve.lower.tolist() == pytest.approx([4, 1] + [0] * 10)


def test_rows_are_the_same_in_any_thread_and_whatever_came_before():
    risk, values = sb.Risk(HALF_LINE, FOUR), np.linspace(0, 50, 101)
    alone = risk.curve(sb.stop_loss, values)
    with ThreadPoolExecutor(3) as pool:
        curves = list(pool.map(lambda make: risk.curve(make, values), [sb.exceedance, sb.stop_loss] * 2))
    assert alone.equals(curves[1]) and alone.equals(curves[3])
    shuffled = np.random.default_rng(0).permutation(values)
    assert np.allclose(risk.curve(sb.stop_loss, shuffled).sort_index(), alone, rtol=1e-9, atol=0)


def test_more_values_than_one_batch_holds(proved):
    risk, t = sb.Risk(sb.Lattice(0, 100), E(X) == 20), np.linspace(0, 100, 1101)
    expected = np.column_stack([np.maximum(20 - t, 0), (100 - t) / 5])
    for make in (sb.stop_loss, lambda t: E(sb.maximum(X - t, 0))):
        assert_safe_and_sharp(risk.curve(make, t), expected, slack=1e-12)
    assert proved() > 0.99


def test_var_and_tvar_on_the_whole_line(proved):
    risk = sb.Risk(LINE, sb.moments(mean=200, sd=10))
    lower, upper = 200 - 10 * np.sqrt((1 - LEVELS) / LEVELS), 200 + 10 * np.sqrt(LEVELS / (1 - LEVELS))
    assert_safe_and_sharp(risk.curve(sb.VaR, LEVELS), np.column_stack([lower, upper]), slack=1e-13)
    assert_safe_and_sharp(risk.curve(sb.TVaR, LEVELS), np.column_stack([0 * lower + 200, upper]), slack=1e-13)
    assert proved() > 0.9


@pytest.mark.parametrize(
    ("support", "facts", "make"),
    [
        (LATTICE, [FOUR], sb.VaR),
        (LATTICE, [FOUR], sb.TVaR),
        (LATTICE, [TWO, P(X > 30) == 0.1], sb.VaR),  # the level 0.9 ties with a fact
        (LATTICE, [TWO, sb.VaR(0.75) == 25], sb.VaR),
        (LATTICE, [TWO, P(X > 30) <= 0.1], sb.TVaR),
        (sb.Lattice(0, np.inf, 0.001), [FOUR], sb.VaR),
        (sb.Lattice(0, 60), [TWO, sb.unimodal(15)], sb.TVaR),
        (INTERVAL, [TWO], sb.VaR),  # which reaches both ends of the support
        (INTERVAL, [FOUR, sb.unimodal(5)], sb.VaR),
    ],
)
def test_levels(support, facts, make, proved):
    assert_as_exact(sb.Risk(support, *facts), make, LEVELS[::-1], every=3, slack=1e-10)
    assert proved() > 0.9


@pytest.mark.parametrize("support", [sb.Lattice(0, 100, 0.5), sb.Interval(0, 100)])
def test_what_if_reaches_past_the_possible(support, proved):
    def risk(sd):
        return sb.Risk(support, sb.moments(mean=20, sd=sd, skewness=1))

    table = risk(10).what_if(sb.stop_loss(30), sd=np.linspace(0, 45, 61)[1:])
    assert proved() > 0.5 and 0 < table.consistent.sum() < len(table)
    for sd, row in table.iloc[::4].iterrows():
        if row.consistent:
            assert_safe_and_sharp([row.lower, row.upper], np.array(tuple(risk(sd).bounds(sb.stop_loss(30)))))
        else:
            with pytest.raises(sb.InconsistentFacts):
                risk(sd).bounds(sb.stop_loss(30))


def test_what_if_from_a_fact_that_rules_out_part_of_the_support():
    fact, chances = P(X > 50) <= 0, np.arange(160) / 1000
    table = sb.Risk(sb.Lattice(0, 100), E(X) == 20, fact).what_if(sb.stop_loss(60), {fact: chances})
    assert table.upper.tolist() == pytest.approx(40 * chances, rel=1e-9)


def test_what_if_that_contradicts_a_repeated_fact():
    fact = E(2 * X) == 40
    table = sb.Risk(LATTICE, E(X) == 20, fact).what_if(sb.stop_loss(60), {fact: range(30, 50)})
    assert table.consistent.tolist() == [value == 40 for value in range(30, 50)]

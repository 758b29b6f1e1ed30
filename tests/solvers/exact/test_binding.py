"""Many inequalities with no threshold, of which the solver sees only those that bind. SciPy's LP is the reference."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import sharpbounds as sb
from sharpbounds import E, P, X

POINTS = np.arange(41.0)


def parabolas(count):
    """Caps on the mean squared distance from many points, a tenth above those of mean 20 and sd 6."""
    centres = [Fraction(40 * k, count) for k in range(count)]
    return [((X - c) ** 2, None, Fraction(11, 10) * (36 + (20 - c) ** 2)) for c in centres]


def laplace(count):
    """Ranges round the Laplace transform of an exponential law."""
    return [(sb.exp(-X / k), 0.95 / (1 + 5 / k), 1.05 / (1 + 5 / k)) for k in range(1, count + 1)]


def stated(rows):
    return [E(f) <= high if low is None else E(f).between(low, high) for f, low, high in rows]


def by_scipy(rows, payoff, points=POINTS):
    limits = [(way * f(points), way * float(x)) for f, *ends in rows for way, x in zip((-1, 1), ends) if x is not None]
    matrix, sides = zip(*limits)
    return [way * linprog(way * payoff, matrix, sides, [np.ones(len(points))], [1]).fun for way in (1, -1)]


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("rows", [parabolas(200), laplace(30)], ids=["parabolas", "Laplace"])
def test_the_bounds_are_those_of_all_the_rows(rows, solver):
    bounds = sb.Risk(sb.Lattice(0, 40), *stated(rows)).bounds(sb.layer(12, 9), solver)
    assert tuple(bounds) == pytest.approx(by_scipy(rows, np.clip(POINTS - 12, 0, 9)), abs=1e-7)
    assert bounds.sharp and bounds.certificate().verify()


def test_the_most_rows_that_are_allowed():
    bounds = sb.Risk(sb.Lattice(0, 40), *stated(parabolas(999))).bounds(P(X > 28))
    assert tuple(bounds) == pytest.approx(by_scipy(parabolas(999), POINTS > 28), abs=1e-7)


def test_a_tail_is_held_by_whichever_row_holds_it_best():
    """Markov's inequality for each power; the twelfth gives the least."""
    facts = [E(X**k) <= math.factorial(k) for k in range(1, 27)]
    bounds = sb.Risk(sb.Interval(0, math.inf), *facts).bounds(P(X >= 12.5))
    assert bounds.upper == pytest.approx(math.factorial(12) / 12.5**12, rel=1e-12)
    assert bounds.sharp and bounds.certificate().verify()


def test_an_infinite_bound_is_still_shown_to_be_infinite():
    bounds = sb.Risk(sb.Interval(0, math.inf), *stated(parabolas(30))).bounds(E(X**3))
    assert bounds.upper == math.inf and bounds.sharp


def test_a_conflict_between_two_of_many_rows_is_named():
    with pytest.raises(sb.InconsistentFacts) as error:
        sb.Risk(sb.Interval(0, 40), *stated(parabolas(40)), E((X - 20) ** 2 + 1) >= 50).bounds(E(X))
    assert "50" in str(error.value)


@pytest.mark.parametrize("count", [2, 3, 20])
def test_a_pole_whose_rows_do_not_bind_hides_no_mass_near_it(count):
    means = [np.mean(1 / (np.array([2, 7, 15, 30]) + k)) for k in range(count)]
    rows = [(1 / (X + k), 0.99 * mean, 1.01 * mean) for k, mean in enumerate(means)]
    bounds = sb.Risk(sb.Interval(0, 40), *stated(rows)).bounds(sb.stop_loss(25))
    grid = np.linspace(0.01, 40, 4000)
    assert tuple(bounds) == pytest.approx(by_scipy(rows, np.maximum(grid - 25, 0), grid), abs=1e-3)
    assert bounds.sharp and bounds.certificate().verify()


def test_a_cap_on_a_power_about_a_point_far_from_the_mean_holds_both_tails():
    rows = [(X, 22, 22), (X**4, None, 250_000)]
    bounds = sb.Risk(sb.Interval(-math.inf, math.inf), E(X) == 22, E(X**4) <= 250_000).bounds(sb.stop_loss(10))
    grid = np.linspace(-60, 60, 4801)
    assert tuple(bounds) == pytest.approx(by_scipy(rows, np.maximum(grid - 10, 0), grid), abs=1e-5)
    assert bounds.sharp

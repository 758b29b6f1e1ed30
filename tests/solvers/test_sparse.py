"""Programs with many rows, against closed forms and against SciPy's LP in the masses."""

from fractions import Fraction
from itertools import pairwise

import highspy
import numpy as np
import pytest
from reference import SOLVERS
from scipy.optimize import linprog

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.solvers.algebra.clock import OutOfTime, timed
from sharpbounds.solvers.algebra.rationals import Q
from sharpbounds.solvers.exact.factors import Factors, TooLong
from sharpbounds.solvers.exact.pricing import every_end
from sharpbounds.solvers.exact.sparse import SparseSimplex
from sharpbounds.solvers.floats import refinement
from sharpbounds.solvers.program import Column


def ranges(count, seed):
    random = np.random.default_rng(seed)
    points = np.sort(random.choice(np.arange(1, 400), count, replace=False))
    levels = np.sort(random.uniform(0, 1, count))
    return points, (levels - 0.05).clip(0).round(4), (levels + 0.05).clip(0, 1).round(4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(2))
def test_ranges_with_moments_agree_with_an_lp(seed, solver):
    points, least, most = ranges(25, seed)
    x = np.arange(401.0)
    cdf, payoff = (x <= points[:, None]) * 1.0, (x - 150).clip(0, 100)
    limits = {"A_ub": np.vstack([cdf, -cdf]), "b_ub": [*most, *-least]}
    mean = round(np.mean([way * linprog(way * x, A_eq=[x**0], b_eq=[1], **limits).fun for way in (1, -1)]))
    expected = [way * linprog(way * payoff, A_eq=[x**0, x], b_eq=[1, mean], **limits).fun for way in (1, -1)]
    facts = [P(X <= q).between(a, b) for q, a, b in zip(points, least, most)]
    bounds = sb.Risk(sb.Lattice(0, 400), E(X) == mean, *facts).bounds(sb.layer(150, 100), solver)
    assert tuple(bounds) == pytest.approx(expected, abs=1e-6) and bounds.sharp
    bounds.certificate().verify()


def test_quantiles_of_ranges_are_those_of_the_two_edges():
    points, least, most = ranges(60, 3)
    risk = sb.Risk(sb.Lattice(0, 400), *(P(X <= q).between(a, b) for q, a, b in zip(points, least, most)))
    low = sb.Discrete([0, *(points + 1)], np.diff([0, *most, 1]))
    high = sb.Discrete([*points, 400], np.diff([0, *least, 1]))
    for target in (sb.VaR(0.71234), sb.TVaR(0.71234)):
        bounds = risk.bounds(target)
        assert tuple(bounds) == pytest.approx((low.evaluate(target), high.evaluate(target))) and bounds.sharp
        bounds.certificate().verify()


def test_a_thousand_bands():
    low, count = np.arange(1000) * 10, np.random.default_rng(0).integers(1, 50, 1000)
    bounds = sb.Bands(low, low + 10, count, mean=low + 3).bounds(sb.stop_loss(5005))
    at_means = count @ (low + 3 - 5005).clip(0) / count.sum()
    assert tuple(bounds) == pytest.approx((at_means, at_means + count[500] * 1.5 / count.sum()), rel=1e-12)


def test_limits_closer_than_floats_can_tell():
    tiny = Fraction(1, 10**25)
    facts = [P(X <= k) >= Fraction(k, 40) for k in range(1, 30)]
    risk = sb.Risk(sb.Lattice(0, 40), *facts, P(X <= 7) <= Fraction(7, 40) + tiny)
    assert risk.bounds(P(X <= 7) - Fraction(7, 40)).upper == pytest.approx(1e-25, rel=1e-9, abs=0)
    with pytest.raises(sb.InconsistentFacts):
        risk.given(P(X <= 7) <= Fraction(7, 40) - tiny).bounds(E(X))


@pytest.mark.parametrize("edges", [np.geomspace(100, 1e6, 61).round(), 1e5 + 5 * np.arange(61)], ids=["wide", "narrow"])
def test_curved_payoffs_on_many_bands_need_few_exact_pivots(edges, monkeypatch):
    low, high, pivots = edges[:-1], edges[1:], []
    mean = (0.7 * low + 0.3 * high).round(2)
    enter = SparseSimplex._enter
    monkeypatch.setattr(SparseSimplex, "_enter", lambda *args: pivots.append(1) or enter(*args))
    bounds = sb.Bands(low, high, [1] * 60, mean=mean).bounds(E(sb.log(X)))
    at_edges = (np.log(low) * (high - mean) + np.log(high) * (mean - low)) / (high - low)
    assert tuple(bounds) == pytest.approx((at_edges.mean(), np.log(mean).mean()), rel=1e-10) and bounds.sharp
    assert len(pivots) < 10  # and not some for each band


def test_a_bound_from_closed_limits_on_the_cdf_is_attained():
    facts = [fact for k in range(1, 20) for fact in (P(X <= k) >= (k - 1) / 20, P(X < k) <= (k + 1) / 20)]
    bounds = sb.Risk(sb.Interval(0, np.inf), *facts).bounds(sb.layer(5, 10))
    k = np.arange(5, 15)
    assert tuple(bounds) == pytest.approx(((1 - (k + 2) / 20).sum(), (1 - (k - 1) / 20).sum()))
    assert bounds.lower_attained and bounds.upper_attained and bounds.certificate().verify()


def test_rows_that_are_level_on_one_side_of_a_mode_are_not_listed_in_every_cell_there():
    def entries(count):
        facts = [P(X <= q) >= 0.5 * q / count for q in range(1, count)]
        program = Problem(sb.Interval(0, count), [*facts, sb.unimodal(count // 2)]).program()
        return sum(len(cell.rows) for cell in program.cells)

    assert entries(400) < 5 * entries(100)


def test_a_limit_is_offered_only_where_a_row_jumps():
    def limits(*shape):
        facts = [P(X <= q) >= q / 100 for q in range(1, 40)]
        program = Problem(sb.Interval(0, 40), [*facts, *shape]).program()
        return {float(column.at) for column in every_end(program) if column.side}

    assert limits() == set(range(1, 40))
    assert limits(sb.unimodal(20)) <= {19, 20, 21, 39}  # pieces this short have no links


@pytest.mark.parametrize("large", [10, 10_000])
def test_bands_of_a_falling_density_hold_its_premium(large, monkeypatch):
    monkeypatch.setattr(refinement, "_LARGE", large)
    low = np.arange(40)  # the density is (40 - x) / 800, so E max(X - d, 0) = (40 - d)**3 / 4800
    count = 79 - 2 * low
    mean = [k + Fraction(118 - 3 * k, 3 * (79 - 2 * k)) for k in range(40)]
    table = sb.Bands(low, low + 1, count, mean=mean).given(sb.unimodal(0))
    bounds = table.bounds(sb.stop_loss(10.5))
    assert bounds.lower < 29.5**3 / 4800 < bounds.upper < bounds.lower + 1e-4 and bounds.sharp
    assert tuple(table.bounds(sb.stop_loss(10))) == pytest.approx((30**3 / 4800,) * 2, rel=1e-12)
    bounds.certificate().verify()


def test_a_tiny_wrong_mass_is_mended_though_the_cost_could_fall_far():
    vectors = [{0: Q(1)}, {0: Q(-1)}, {1: Q(1)}, {1: Q(1)}]
    guide = refinement.Guide(vectors, 2, [False] * 4, [False] * 4)
    proposal = guide.refine([Q(0), Q(1), Q(0), Q(-1)], [Q(0)] * 2, {0: Q(-1, 10**30), 2: Q(1)}, [])
    assert proposal.optimal and sorted(proposal.basic) == [1, 2]


def test_the_multipliers_of_phase_one_stay_short():
    size = 200  # a chain, whose k-th column has the mass -1 / (1000 + k)
    columns = [Column(0, Q(k), 0, {k: Q(1), k + 1: Q(-1)} if k < size - 1 else {k: Q(1)}, Q(0)) for k in range(size)]
    masses = [Q(0), *(Q(-1, 1000 + k) for k in range(size))]
    master = SparseSimplex([after - before for before, after in pairwise(masses)], columns, (), guided=False)
    assert not master.feasible and max(y.height_bits() for y in master.multipliers()) < 30


def test_a_solve_whose_numbers_grow_long_can_be_stopped():
    size, rate = 100, Q(3**500)  # each weight is that of the next over the rate
    columns = [{k: rate, k - 1: Q(-1)} if k else {k: rate} for k in range(size)]
    factors, rhs = Factors(columns, size), [Q(0)] * (size - 1) + [Q(1)]
    assert factors.solve(rhs)[factors.chosen.index(0)] == rate**-size
    with pytest.raises(TooLong):
        factors.solve(rhs, most_bits=3_000)
    with pytest.raises(OutOfTime), timed(0):
        factors.solve(rhs)


def test_a_refinement_that_stalls_is_given_up(monkeypatch):
    guide = refinement.Guide([{0: Q(1)}, {0: Q(1)}], 1, [False] * 2, [False] * 2)
    question = [Q(0), Q(-1)], [Q(0)], {0: Q(1)}, []
    assert guide.refine(*question).basic == [1]
    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: 60.0)
    assert guide.refine(*question) is None


def test_a_first_basis_leaves_open_the_rows_that_highs_left_open(monkeypatch):
    column = Column(0, Q(0), 0, {0: Q(1), 1: Q(1)}, Q(3))  # either row could carry its cost
    for spare, multipliers in (([0], [0, 3]), ([1], [3, 0])):
        monkeypatch.setattr(refinement.Guide, "propose", lambda *_, spare=spare: refinement.Proposal([0], spare, True))
        assert SparseSimplex([Q(1), Q(1)], (), [column], guided=True).multipliers() == multipliers

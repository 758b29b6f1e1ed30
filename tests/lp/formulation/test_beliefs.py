"""Tail beliefs and a range for the mode, against closed forms and against LPs in the masses of a lattice."""

import pickle
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special
from scipy.optimize import linprog

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.base.numbers import Q, precision
from sharpbounds.lp.formulation.mixtures import Part
from sharpbounds.lp.formulation.pareto import _Zeta
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.quantities import mean_of
from sharpbounds.lp.results.advice import on_relaxations
from sharpbounds.lp.results.reading import _tidied
from sharpbounds.lp.search.range_search import RangeSearch
from sharpbounds.solvers.algebra.forms import UNIT
from sharpbounds.solvers.algebra.spans import Even

TWO_TAILS = sb.Risk(sb.Interval(1, inf), P(X > 5) == 0.117, P(X > 10) == 0.05)
SPREAD = sb.moments(mean=20, sd=10)
THIN = sb.pareto_tail(5, (1.2, inf))


# The figures are those of float LPs over the components' means, on locally refined grids.
@pytest.mark.parametrize(
    ("risk", "target", "lower", "upper"),
    [
        (sb.Risk(sb.Interval(0, 100), SPREAD, sb.decreasing(25)), P(X > 40), 0, 0.09058889691),
        (sb.Risk(sb.Interval(0, inf), SPREAD, sb.convex_tail(25)), sb.stop_loss(40), 0, 0.9980051923),
        (TWO_TAILS.given(THIN), sb.layer(20, 30), 0, 0.364427249),
        (sb.Risk(sb.Interval(1, inf), sb.moments(mean=3.385, sd=8.505), THIN), sb.layer(20, 30), 0, 0.5720875922),
        (
            sb.Risk(sb.Interval(10, inf), E(X) == 32.546, sb.pareto_tail(10, (1.2, inf))),
            P(X > 50),
            0.03513993274,
            0.1449559327,
        ),
        (sb.Risk(sb.Interval(0, 100), SPREAD, sb.unimodal((10, 25))), sb.stop_loss(30), 0.2046146255, 1.840949165),
    ],
)
def test_beliefs_on_intervals_are_sharp(risk, target, lower, upper):
    bounds = risk.bounds(target)
    assert tuple(bounds) == pytest.approx((lower, upper), abs=1e-7) and bounds.proved and bounds.sharp
    bounds.certificate().verify()


@pytest.mark.parametrize(
    ("target", "pure"),
    [
        (sb.layer(20, 30), lambda a: 0.05 * 10**a * (20 ** (1 - a) - 50 ** (1 - a)) / (a - 1)),
        (sb.stop_loss(33), lambda a: 0.05 * 10**a * 33 ** (1 - a) / (a - 1)),
        (sb.VaR(0.999), lambda a: 10 * 50 ** (1 / a)),
    ],
)
def test_an_upper_limit_on_the_index_is_valid_and_within_one_percent(target, pure):
    bounds = TWO_TAILS.given(sb.pareto_tail(5, (1.2, 2))).bounds(target)
    assert 0.99 * pure(2) <= bounds.lower <= pure(2) * (1 + 1e-12)
    assert pure(1.2) * (1 - 1e-12) <= bounds.upper <= 1.01 * pure(1.2)
    assert bounds.proved and not bounds.sharp and any("1%" in note for note in bounds.notes)
    bounds.certificate().verify()


def test_a_single_index_fixes_the_tail():
    risk = sb.Risk(sb.Interval(0, inf), P(X > 10) == 0.05, sb.pareto_tail(10, 2))
    assert tuple(risk.bounds(sb.stop_loss(20))) == pytest.approx((0.25, 0.25))
    whole = sb.Risk(sb.Interval(1, inf), P(X > 1) == 1, sb.pareto_tail(1, 2))
    assert tuple(whole.bounds(sb.TVaR(0.99))) == pytest.approx((20, 20))


def test_a_pareto_tail_on_an_endless_lattice_sums_to_a_zeta_value():
    risk = sb.Risk(sb.Lattice(0, inf), P(X > 10) == 0.05, sb.pareto_tail(10, (1.5, inf)))
    bounds = risk.bounds(sb.stop_loss(20))
    assert bounds.upper == pytest.approx(0.05 * 10**1.5 * special.zeta(1.5, 20)) and bounds.sharp
    bounds.certificate().verify()


@pytest.mark.parametrize("end", [inf, 10**5])
def test_an_upper_limit_on_the_index_on_a_long_lattice(end):
    risk = sb.Risk(sb.Lattice(0, end), P(X > 10) == 0.05, sb.pareto_tail(10, (0, 2)))
    least = 5 * (special.zeta(2, 20) - (special.zeta(2, end) if end < inf else 0))
    assert 0.99 * least < risk.bounds(sb.stop_loss(20)).lower <= least


POINTS = np.arange(31.0)
UNITS = np.eye(31)
ABOVE = (POINTS > POINTS[:, None]) * 1.0


def rises(first, last):
    return [UNITS[k + 1] - UNITS[k] for k in range(first, last)]


def falls(first, last=30):
    return [-row for row in rises(first, last)]


def index_at_least(start, index):
    return [(k / (k + 1)) ** index * ABOVE[k] - ABOVE[k + 1] for k in range(start, 29)]


def by_masses(payoff, rows):
    """The range over laws with mean 8 and E X^2 = 100 whose rows are not negative, or None."""
    keywords = {"A_ub": -np.array(rows), "b_ub": np.zeros(len(rows)), "A_eq": [POINTS**k for k in range(3)]}
    ends = [linprog(way * payoff, b_eq=[1, 8, 100], **keywords) for way in (1, -1)]
    return (ends[0].fun, -ends[1].fun) if ends[0].success else None


CONVEX = falls(11) + [UNITS[k] - 2 * UNITS[k + 1] + UNITS[k + 2] for k in range(11, 29)]


@pytest.mark.parametrize(
    ("beliefs", "choices"),
    [
        ([sb.decreasing(10)], [falls(11)]),
        ([sb.convex_tail(10)], [CONVEX]),
        ([sb.pareto_tail(6, (1.5, inf))], [index_at_least(6, 1.5)]),
        ([sb.pareto_tail(6, (1, 3))], [index_at_least(6, 1) + [-row for row in index_at_least(6, 3)]]),
        ([sb.unimodal((3, 7))], [rises(0, m) + falls(m) for m in range(3, 8)]),
        ([sb.unimodal(4), sb.convex_tail(10)], [rises(0, 4) + falls(4) + CONVEX]),
        ([sb.decreasing(10), sb.pareto_tail(6, (1.5, inf))], [falls(11) + index_at_least(6, 1.5)]),
        (
            [sb.unimodal((3, 5)), sb.pareto_tail(9, (2, inf))],
            [rises(0, m) + falls(m) + index_at_least(9, 2) for m in (3, 4, 5)],
        ),
    ],
    ids=lambda value: repr(value)[:50] if not isinstance(value[0], list) else "",
)
def test_beliefs_on_a_lattice_agree_with_an_lp_in_the_masses(beliefs, choices):
    risk = sb.Risk(sb.Lattice(0, 30), sb.raw_moments([8, 100]), *beliefs)
    for target, payoff in ((sb.layer(12, 9), (POINTS - 12).clip(0, 9)), (P(X > 20), ABOVE[20])):
        ranges = [found for rows in choices if (found := by_masses(payoff, rows))]
        bounds = risk.bounds(target)
        assert tuple(bounds) == pytest.approx((min(r[0] for r in ranges), max(r[1] for r in ranges)), abs=1e-6)
        assert bounds.proved
        bounds.certificate().verify()


def test_a_belief_that_the_facts_reject_is_named():
    with pytest.raises(sb.InconsistentFacts, match=r"pareto_tail\(5, \(3, inf\)\)"):
        TWO_TAILS.given(sb.pareto_tail(5, (3, inf))).bounds(E(X))


def test_an_infinite_bound_says_what_would_make_it_finite():
    bounds = TWO_TAILS.bounds(E(X**2))
    assert bounds.upper == inf and "index above 2" in " ".join(bounds.notes)
    assert TWO_TAILS.given(sb.pareto_tail(10, (2.5, inf))).bounds(E(X**2)).upper < inf


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sb.pareto_tail(0, 2), "must start above 0"),
        (lambda: sb.pareto_tail(5, (2, 1)), "reversed|above|exceeds"),
        (lambda: sb.pareto_tail(5, -1), "between 0 and"),
        (lambda: sb.unimodal((0, inf)), "two finite ends"),
        (lambda: sb.Risk(sb.Lattice(0, 5), sb.unimodal((7, 9))).bounds(E(X)), "no point in that range"),
    ],
)
def test_refused(make, words):
    with pytest.raises(sb.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ([sb.pareto_tail(1, (2, inf))], (1, 10)),
        ([sb.pareto_tail(1, (2, inf)), E(X) == 2], (10, 10)),
        ([sb.pareto_tail(1, 1.5), P(X > 1) == 1], (100 ** (2 / 3),) * 2),
        ([sb.pareto_tail(1, 0.5), P(X > 1) == 1], (10**4,) * 2),
    ],
)
def test_no_mass_escapes_under_a_pareto_tail(facts, expected):
    bounds = sb.Risk(sb.Interval(1, inf), *facts).bounds(sb.VaR(0.99))
    assert tuple(bounds) == pytest.approx(expected, rel=1e-6)
    bounds.certificate().verify()


def test_a_tvar_has_no_lower_bound_when_all_the_mass_can_go_down():
    risk = sb.Risk(sb.Interval(-inf, inf), E(sb.maximum(X, 0) ** 0.5) <= 3.6, sb.unimodal(10))
    assert risk.bounds(sb.TVaR(0.95)).lower == -inf  # uniform laws on [-M, 10]


def test_a_proof_with_no_margin_verifies_under_a_pareto_tail():
    risk = sb.Risk(sb.Lattice(0, 10), sb.raw_moments([5, 25.625]), sb.pareto_tail(5, (39.99, inf)), sb.VaR(0.5) == 5)
    bounds = risk.bounds(sb.variance())
    assert tuple(bounds) == pytest.approx((0.625, 0.625))
    bounds.certificate().verify()


@pytest.mark.parametrize("index", [(30, 35), (49, 50)])
def test_a_very_steep_pareto_tail_holds_a_layer_between_those_of_its_two_laws(index):
    known = sb.Risk(sb.Interval(0, inf), P(X > 50) == 0.1, sb.pareto_tail(50, index))
    lightest, heaviest = (0.1 * 50 / (a - 1) * ((50 / 51) ** (a - 1) - (50 / 55) ** (a - 1)) for a in index[::-1])
    bounds = known.bounds(sb.layer(51, 4))
    assert 0.97 * lightest <= bounds.lower <= lightest and bounds.upper == pytest.approx(heaviest, rel=1e-9)


@pytest.mark.parametrize(("support", "index"), [(sb.Interval(0, inf), 2), (sb.Lattice(0, inf), (0, 1.5))])
def test_a_tail_too_heavy_for_the_variance_has_no_mass(support, index):
    bounds = sb.Risk(support, SPREAD, sb.pareto_tail(40, index)).bounds(sb.stop_loss(35))
    # On [0, 40] the most is from the two-point law with an atom at the end, whose mass is 100 / (100 + 20**2).
    assert tuple(bounds) == pytest.approx((0, 5 * 0.2)) and bounds.sharp and "no law has mass above 40" in repr(bounds)
    bounds.certificate().verify()
    with pytest.raises(sb.InconsistentFacts, match="no law has mass above 24"):
        sb.Risk(support, SPREAD, sb.pareto_tail(24, index)).bounds(E(X))  # the variance is then at most 20 * 4


@pytest.mark.parametrize(
    ("support", "fact"),
    [(sb.Interval(0, inf), E(X**2) >= 500), (sb.Interval(0, inf), E(X) == 20), (sb.Interval(0, 900), SPREAD)],
)
def test_a_heavy_tail_keeps_its_mass_unless_a_moment_forbids_it(support, fact):
    bounds = sb.Risk(support, fact, sb.pareto_tail(40, 2)).bounds(P(X > 40))
    assert bounds.upper > 0.01 and "no law has mass" not in repr(bounds)


def test_a_law_with_the_limit_of_its_caps_at_the_start_of_the_tail_is_tidied():
    problem = Problem(sb.Interval(0, inf), [E(X) == 30, sb.pareto_tail(30, (2.2, 4))])
    law = problem.mixture([Part(1, Q(30), Q(1, 2), 1), Part(1, Q(30), Q(1, 2), 1)])
    assert mean_of(_tidied(law, SimpleNamespace(problem=problem), E(X)), X) == 30


@pytest.mark.parametrize("s", [Q(5, 2), Q(1), Q(-1, 2)])
def test_zeta_along_a_lattice_is_that_at_each_point(s):
    term = _Zeta(s, Even(Q(0), Q(1, 4)), Q(2), UNIT * 3)
    points = [Q(k, 4) for k in (*range(8, 30), 50, 51)]
    with precision():
        pairs = zip(term.at_each(points), map(term.at, points), strict=True)
        assert all(along.overlaps(alone) and along.rel_accuracy_bits() > 250 for along, alone in pairs)


@pytest.fixture
def parts(monkeypatch):
    """The convex problems that a search over a range has solved."""
    solve, solved = RangeSearch._solve, []
    monkeypatch.setattr(RangeSearch, "_solve", lambda *given: solved.append(given) or solve(*given))
    return solved


def test_a_best_mode_at_a_threshold_is_soon_found(parts):
    bounds = sb.Risk(sb.Interval(0, 100), P(X <= 11.41) >= 0.5, sb.unimodal((10, 16))).bounds(E(X))
    half_at_it_and_half_flat_above = (11.41 + (11.41 + 100) / 2) / 2
    assert tuple(bounds) == pytest.approx((5, half_at_it_and_half_flat_above), rel=1e-9) and bounds.sharp
    assert len(parts) < 40 and bounds.certificate().verify()


def test_a_best_mode_inside_the_range_is_soon_found(parts):
    bounds = sb.Risk(sb.Interval(0, 100), sb.moments(mean=20, sd=10), sb.unimodal((10, 25))).bounds(P(X > 45))
    one_sided_vysochanskii_petunin = 4 / 9 * 10**2 / (10**2 + 25**2)
    assert bounds.upper == pytest.approx(one_sided_vysochanskii_petunin, rel=1e-9) and bounds.sharp
    assert len(parts) < 65 and bounds.certificate().verify()


def test_a_range_of_modes_does_not_chase_a_bound_of_zero(parts):
    facts = E(X) == 21.02, E(sb.exp(-X / 20)) == 0.39149, sb.unimodal((13, 17))
    bounds = sb.Risk(sb.Interval(-inf, inf), *facts).bounds(P(X > 21))
    assert bounds.lower == 0 and bounds.sharp and len(parts) < 20


def test_an_answer_under_a_pareto_tail_can_be_pickled():
    bounds = TWO_TAILS.given(THIN).bounds(sb.layer(20, 30))
    assert pickle.loads(pickle.dumps(bounds)).maximizer.evaluate(sb.layer(20, 30)) == pytest.approx(bounds.upper)


def test_an_index_close_to_the_order_of_a_moment_is_not_said_to_be_within_one_percent():
    risk = sb.Risk(sb.Interval(0, inf), E(X**2) == 13, sb.pareto_tail(5, (1.2, 2.01)))
    notes = " ".join(on_relaxations(Problem(risk.support, risk.facts), P(X > 5)))
    assert "far too wide" in notes and "1%" not in notes


@pytest.mark.parametrize(
    ("target", "end"),
    [
        (11.9 * sb.layer(20, 30), "lower"),
        (-2 * sb.layer(20, 30), "upper"),
        (sb.layer(20, 30) + sb.layer(50, 10), "lower"),
        (E((X - 10) ** 0.5), "lower"),
        (E(sb.layer(20, 30), given=X > 10), "lower"),
    ],
    ids=repr,
)
def test_a_premium_does_not_pass_zero_by_a_rounding(target, end):
    bounds = sb.Risk(sb.Interval(10, inf), sb.pareto_tail(10, (1.2, 2.2))).bounds(target)
    assert getattr(bounds, end) == 0  # all the mass may lie at 10
    assert "Proved" in bounds.certificate().verify()

"""Sums of risks, against closed forms, the full joint program and joint laws that are drawn at random."""

import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from drawn import KINDS, masses_of, moment, points_of, risk_of, targets_of
from scipy import stats
from scipy.optimize import linprog

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.models.sums.totals import Total


def with_moments(support, *figures):
    return [sb.Risk(support, sb.moments(mean=mean, sd=sd)) for mean, sd in figures]


THREE = with_moments(sb.Lattice(0, 20), (4, 3), (5, 4), (3, 2))
LINE = with_moments(sb.Interval(-math.inf, math.inf), (20, 10), (10, 12), (30, 8))
TAILS = [
    sb.Risk(sb.Lattice(0, 100), sb.moments(mean=mean, sd=sd), P(X > t) <= 0.02)
    for mean, sd, t in ((20, 10, 40), (10, 12, 35), (30, 8, 45))
]
BINOMIALS = [stats.binom(10, p) for p in (0.1, 0.2, 0.3)]
SAMPLES = [[0, 0, 1, 1, 2, 3, 4, 6, 9, 15], [1, 1, 2, 2, 3, 3, 5, 7, 8, 12], [0, 0, 0, 0, 1, 2, 2, 5, 10, 20]]
LOGNORMALS = [stats.lognorm(math.log(1 + cv**2) ** 0.5, scale=10 / (1 + cv**2) ** 0.5) for cv in (1, 2, 3)]
LINES = zip([1.19, 1.17, 1.01, 1.39, 1.23, 1.22, 0.85, 0.98], [774, 254, 233, 412, 107, 243, 314, 124])
PARETO = stats.lomax(2)


def check_laws(b, target):
    """The laws shown lie inside the range, and within the gap of its ends."""
    slack = 1e-9 * max(abs(b.lower), abs(b.upper))
    for law, end in ((b.minimizer, b.lower), (b.maximizer, b.upper)):
        if law is not None:
            value = law.evaluate(target)
            assert b.lower - slack <= value <= b.upper + slack and abs(value - end) <= b.gap + slack


@pytest.mark.parametrize(
    ("total", "target", "ends"),
    [
        (sb.Sum(BINOMIALS), sb.exceedance(10), (0, 0.217135367)),
        (sb.Sum(BINOMIALS), sb.stop_loss(6), (0.0132880454, 1.39220093)),
        (sb.Sum(SAMPLES), sb.VaR(0.8), (7, 31)),
        (sb.Sum(THREE), sb.VaR(0.95), (11, 48)),
        (sb.Sum(THREE), sb.stop_loss(18), (0, 2.38571429)),
        (sb.Sum(THREE), sb.TVaR(0.95), (12, 48.3675214)),
        (sb.Sum(THREE, sb.moments(mean=12, variance=(0, 29))), sb.exceedance(24), (0, 0.145833333)),
        (sb.Sum(TAILS), sb.VaR(0.95), (55, 172)),
    ],
)
def test_lattices_are_exact_and_proved(total, target, ends):
    b = total.bounds(target)
    assert tuple(b) == pytest.approx(ends, abs=2e-7)  # the figures are from a float solver, with a tolerance of 1e-7
    assert b.proved and b.sharp and b.lower_attained and b.upper_attained
    assert f"{b.lower!r} <= {target!r} <= {b.upper!r}" in b.certificate().verify()
    check_laws(b, target)


@pytest.mark.parametrize(
    ("risks", "target", "least", "greatest"),
    [
        ([PARETO] * 8, sb.VaR(0.99), [9], [2 * 5600**0.5 - 8]),
        ([PARETO] * 8, sb.VaR(0.999), [1000**0.5 - 1], [2 * 56000**0.5 - 8]),
        ([stats.lomax(2) for _ in range(56)], sb.VaR(0.99), [56 * 9 / 11], [2 * 308000**0.5 - 56]),
        ([PARETO] * 648, sb.VaR(0.99), [648 * 9 / 11], [2 * (64800 * 647) ** 0.5 - 648]),
        ([stats.genpareto(c, scale=b) for c, b in LINES], sb.VaR(0.99), [178303.99, 178304.02], [2556193.6, 2556325.7]),
        (LOGNORMALS, sb.VaR(0.99), [108.0768, 108.13882], [360.90298, 360.90753]),
        (
            [stats.lomax(3), stats.lognorm(1), stats.gamma(3)],
            sb.VaR(0.95),
            [6.3199192, 6.3202408],
            [17.773632, 17.7738],
        ),
        ([stats.norm()] * 2, sb.VaR(0.95), [2 * stats.norm.ppf(0.475)], [2 * stats.norm.ppf(0.975)]),
        ([stats.uniform()] * 3, sb.VaR(0.9), [1.35], [2.85]),
        ([PARETO] * 8, sb.exceedance(100), [101**-2], [4 * 56 / 108**2]),
        ([stats.lomax(3)] * 8, sb.TVaR(0.95), [7.195313, 7.1953142], [8 * (1.5 * 20 ** (1 / 3) - 1)]),
        (LOGNORMALS, sb.TVaR(0.99), [245.06883, 245.06913], [421.9886635, 421.9886645]),
        (LINE, sb.VaR(0.95), [60 - 30 / 19**0.5], [60 + 30 * 19**0.5]),
        (LINE, sb.stop_loss(100), [0], [5]),
    ],
)
def test_other_sums_are_enclosed_to_a_thousandth(risks, target, least, greatest):
    """A truth that has no closed form is a range, from a dual and a rearrangement of 100,000 cells."""
    b = sb.Sum(risks).bounds(target)
    assert least[-1] - 1e-3 * abs(least[-1]) <= b.lower <= least[-1]
    assert greatest[0] <= b.upper <= greatest[0] * 1.001
    assert b.gap <= 2e-3 * b.upper and b.proved == (risks is LINE)
    if b.proved:
        assert repr(target) in b.certificate().verify()
    else:
        assert any("floats" in note for note in b.notes)
        with pytest.raises(sb.InputError, match="not proved"):
            b.certificate()


@pytest.mark.parametrize("seed", range(10))
def test_a_drawn_joint_law_lies_inside(seed):
    draw = np.random.default_rng(seed)
    kinds, masses = [KINDS[seed % 7], str(draw.choice(KINDS))], masses_of(draw, 5)
    columns = [points_of(kind, draw, 5, 8) for kind in kinds]
    risks = [risk_of(kind, points, masses, 8, draw) for kind, points in zip(kinds, columns)]
    totals = [sum(row) for row in zip(*columns)]
    target = targets_of(draw, 10)[seed % 5]
    b = sb.Sum(risks, *[E(X**2) <= moment(totals, masses, 2)] * (seed % 3 == 0)).bounds(target)
    assert sb.Discrete(totals, masses).evaluate(target) in b and repr(target) in b.certificate().verify()
    check_laws(b, target)


@pytest.mark.parametrize("seed", range(7))
def test_drawn_independent_laws_lie_inside(seed):
    draw = np.random.default_rng(seed)
    kinds, masses = [KINDS[seed], "known"], masses_of(draw, 4)
    columns = [points_of(kind, draw, 4, 8) for kind in kinds]
    risks = [risk_of(kind, points, masses, 8, draw) for kind, points in zip(kinds, columns)]
    truth = sb.Discrete([x + y for x, y in itertools.product(*columns)], [p * q for p in masses for q in masses])
    target = targets_of(draw, 10)[seed % 5]
    b = sb.Sum(risks, independent=True).bounds(target)
    assert truth.evaluate(target) in b and not b.proved
    check_laws(b, target)


@pytest.mark.parametrize("seed", range(4))
def test_small_sums_agree_with_the_full_joint_program(seed):
    draw = np.random.default_rng(seed)
    points = np.indices((5, 5, 5)).reshape(3, -1)
    weights = draw.integers(0, 3, 125) * draw.integers(0, 2, 125)
    rows = np.vstack([points[0] ** 0, points, points[:2] ** 2, points.sum(axis=0) ** 2])
    stated = [Fraction(int(row @ weights), int(weights.sum())) for row in rows]
    risks = [sb.Risk(sb.Lattice(0, 4), sb.raw_moments(stated[1 + i : 6 : 3])) for i in range(3)]
    total, payoff = sb.Sum(risks, E(X**2) == stated[-1]), draw.normal(size=13)
    b = total.bounds(E(sb.function(lambda s: payoff[int(s)])))
    costs = payoff[points.sum(axis=0)]
    ends = [way * linprog(way * costs, A_eq=rows, b_eq=rows @ weights / weights.sum()).fun for way in (1, -1)]
    assert tuple(b) == pytest.approx(ends, abs=1e-8) and b.sharp and "At the points" in b.certificate().verify()
    assert total.bounds(targets_of(draw, 10)[seed]).cross_check()["agrees"].all()


@pytest.mark.parametrize(
    "risks",
    [
        [sb.Risk(sb.Lattice(0, 8), E(X) == 3, sb.unimodal(2)), sb.Risk(sb.Lattice(-1, 3, 0.5), sb.symmetric(1))],
        [sb.Bands([0, 4], [4, 9], [3, 1], mean=[1, 6], step=1), [0.5, 2, 2, 7]],
        [np.arange(35) ** 2 // 30, np.arange(40)],
    ],
    ids=["shapes", "bands", "many rows"],
)
def test_other_lattices_agree_with_cvxpy(risks):
    b = sb.Sum(risks).bounds(sb.layer(6.5, 20))
    assert b.sharp and "fit the facts" in b.certificate().verify() and b.cross_check()["agrees"].all()
    assert sb.Sum(risks).to_cvxpy(sb.layer(6.5, 20)).solve("HIGHS") == pytest.approx(b.upper)


@pytest.mark.parametrize(
    "risks", [THREE[:2], [THREE[0], [0.123456789, 7.7]], LINE[:1] * 2], ids=["exact", "near", "like"]
)
def test_the_joint_law_has_the_stated_margins_and_its_shares_add_up(risks):
    b = pickle.loads(pickle.dumps(sb.Sum(dict(zip("ab", risks))).bounds(sb.TVaR(0.9))))
    joint, (mean, sd) = b.maximizer.joint(), (4, 3) if risks[0] is THREE[0] else (20, 10)
    masses = joint.index.to_numpy()
    assert masses @ joint["a"] == pytest.approx(mean) and masses @ (joint["a"] - mean) ** 2 == pytest.approx(sd**2)
    assert sb.Discrete(joint.sum(axis=1), masses).evaluate(sb.TVaR(0.9)) == pytest.approx(b.upper)
    alone = [r.bounds(sb.TVaR(0.9)).upper if isinstance(r, sb.Risk) else 7.7 for r in risks]
    assert list(b.shares.values()) == pytest.approx(alone) and b.certificate().verify()


def test_shares_of_a_premium_add_up():
    b = sb.Sum(THREE).bounds(sb.stop_loss(18))
    assert sum(b.shares.values()) == pytest.approx(b.upper) and min(b.shares.values()) > 0


def test_independent_risks():
    b = sb.Sum(THREE[:2], independent=True).bounds(sb.stop_loss(14))  # the truth is from all pairs of extreme laws
    assert b.lower <= 0.0805654762 and 0.992307692 <= b.upper <= 0.9931
    assert [law.evaluate(sb.stop_loss(14)) for law in (b.minimizer, b.maximizer)] == pytest.approx(
        [0.0805654762, 0.992307692]
    )
    assert b.maximizer.marginals["risk 2"].moment(2) == pytest.approx(41)
    b = sb.Sum([stats.expon()] * 3, independent=True).bounds(sb.VaR(0.99))
    assert stats.gamma(3).ppf(0.99) in b and b.upper - b.lower < 2e-3
    b = sb.Sum([stats.norm(), stats.norm(1, 2)], independent=True).bounds(sb.exceedance(4))
    assert stats.norm(1, 5**0.5).sf(4) in b and b.upper - b.lower < 1e-3
    assert "independence was not used" in repr(sb.Sum(LINE[:1], independent=True).bounds(sb.TVaR(0.9)))


def test_a_risk_with_no_mean():
    assert tuple(sb.Sum([stats.pareto(0.8), stats.norm()]).bounds(sb.stop_loss(3))) == (math.inf, math.inf)


def test_curves_and_tables():
    total = sb.Sum(SAMPLES)
    table = total.table([sb.VaR(0.8), sb.stop_loss(0)])
    assert table.loc["VaR(0.8)"].tolist() == [7, 31, True, True]
    assert total.curve(sb.stop_loss, [0, 47]).to_numpy().ravel() == pytest.approx([12.5, 12.5, 0, 0])


@pytest.mark.parametrize("risks", [TAILS, LINE], ids=["lattice", "line"])
def test_a_time_limit_leaves_the_range_valid(risks):
    b = sb.Sum(risks).bounds(sb.VaR(0.95), time_limit=1e-4)
    assert b.lower <= 55 and b.upper >= 172 and not b.sharp and "time limit" in repr(b)


def test_conflicts_name_their_risk():
    with pytest.raises(sb.InconsistentFacts, match=r"^flood: no law fits"):
        sb.Sum({"fire": THREE[0], "flood": sb.Risk(sb.Lattice(0, 5), E(X) == 7)}).bounds(sb.VaR(0.9))
    for risks in (THREE, LINE):
        with pytest.raises(sb.InconsistentFacts, match=r"^the total: "):
            sb.Sum(risks, E(X) == 3).bounds(sb.TVaR(0.9))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: sb.Sum([]), "from 1 to 1,000"),
        (lambda: sb.Sum(itertools.repeat(PARETO)), "at most 1,000"),
        (lambda: sb.Sum([np.arange(1_000_001.0) + k for k in (0, 1)]), "points in all"),
        (lambda: sb.Sum(PARETO), "list or dict"),
        (lambda: sb.Sum([PARETO, 3]), "risk 2 must be"),
        (lambda: sb.Sum({"fire": [1, math.nan]}), "fire: .* finite"),
        (lambda: sb.Sum(THREE, independent="no"), "True or False"),
        (lambda: sb.Sum(THREE).bounds("gini()"), "cannot be bounded"),
        (lambda: sb.Sum(LINE).to_cvxpy(sb.stop_loss(1)), "one short lattice"),
    ],
)
def test_bad_input(ask, words):
    with pytest.raises(sb.InputError, match=words):
        ask()


@pytest.mark.parametrize(
    "fact", [sb.unimodal((2, 4)), sb.VaR(0.9) == 8, sb.convex_tail(3), sb.wasserstein_ball([1, 2, 9], 0.5)], ids=repr
)
def test_a_risk_with_any_fact_keeps_its_own_bounds_beside_a_constant(fact):
    risk = sb.Risk(sb.Lattice(0, 12), E(X) == 4, fact)
    own, total = risk.bounds(sb.layer(3, 4)), sb.Sum([risk, [1]]).bounds(sb.layer(4, 4))
    for b in (total, sb.Compound(sb.Discrete([1]), risk).bounds(sb.layer(3, 4))):
        assert b.lower <= own.lower <= b.lower + b.gap + 1e-9 and b.upper - b.gap - 1e-9 <= own.upper <= b.upper
    assert "layer(4, 4)" in total.certificate().verify()


def test_the_tvar_is_no_less_than_that_of_a_known_risk_beside_any_other_loss():
    b = sb.Sum([sb.Risk(sb.Interval(1, 9)), [1, 2, 3, 10]]).bounds(sb.TVaR(0.5))
    assert tuple(b) == pytest.approx((7.5, 15.5)) and "TVaR(0.5)" in b.certificate().verify()


def test_a_fact_about_the_total_can_conflict_with_independence():
    coin = sb.Discrete([0, 1], [0.5, 0.5])
    with pytest.raises(sb.InconsistentFacts, match="independent"):
        sb.Sum([coin, coin], sb.P(sb.X > 1) <= 0.1, independent=True).bounds(sb.exceedance(1))


def test_a_law_outside_the_range_is_not_shown():
    bounds = sb.Sum([stats.cauchy()] * 2, independent=True).bounds(sb.VaR(0.9))
    assert stats.cauchy(scale=2).ppf(0.9) in bounds
    assert all(law is None or law.evaluate(sb.VaR(0.9)) in bounds for law in (bounds.minimizer, bounds.maximizer))


def test_a_mixed_erlang_risk_in_a_sum():
    law = sb.MixedErlang({1: 0.5, 3: 0.5}, 1)
    assert sb.Sum([law, law]).bounds(sb.TVaR(0.9)).upper == pytest.approx(2 * law.evaluate(sb.TVaR(0.9)), rel=1e-3)


def test_a_pair_is_a_sample_and_a_note_says_so():
    bounds = sb.Sum([(0, 10), (0, 10)]).bounds(E(X))
    assert tuple(bounds) == (10, 10)
    assert "risk 2: (0, 10) was read as a sample of two values, not as a range" in str(bounds)


def test_a_total_with_many_outcomes_can_be_a_risk_of_another_sum():
    amounts = np.indices((150, 150)).reshape(2, -1).T.astype(float)
    total = Total(["a", "b"], amounts, np.full(150**2, 1 / 150**2))
    assert tuple(sb.Sum([total, [0]]).bounds(E(X))) == pytest.approx((149, 149))

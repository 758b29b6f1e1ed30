import math
from fractions import Fraction

import numpy as np
import pytest
from reference import HURRICANES, close, table, vertices
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X, closed_forms

MASSES = [0.4982, 0.2103, 0.1270, 0.0730, 0.0418, 0.0241, 0.0132, 0.0069, 0.0035, 0.0015, 0.0005]
OFFSPRING, CLAIMS = sb.Discrete(range(11), MASSES), sb.Discrete(range(1, 12), MASSES)


def risk_of(law, support, s):
    return sb.Risk(sb.Lattice(*map(int, support.split(".."))), sb.moments_of(law.points, int(s) - 1, law.masses))


def masses(law):
    return dict(zip(law.points.tolist(), law.masses.tolist()))


def test_the_papers_extrema():
    groups = {}
    for row in table("tian_jiao_extrema"):
        groups.setdefault((row["example"], row["support"], row["s"], row["extremum"]), {})[int(row["point"])] = float(
            Fraction(row["exact"])
        )
    for (example, support, s, extremum), expected in groups.items():
        extrema = sb.s_convex_extrema(risk_of(OFFSPRING if example == "branching" else CLAIMS, support, s))
        assert extrema.proved and masses(extrema.minimum if extremum == "min" else extrema.maximum) == expected


def test_extinction_table():
    for row in table("tian_jiao_table1"):
        risk = risk_of(OFFSPRING, "0..10", row["s"] or 11)
        b = sb.extinction_bounds(risk)
        assert b.proved and b.sharp
        assert (b.upper if row["bound"] == "upper" else b.lower) == close(float(row["recomputed"]))
        if row["attained_by"]:
            extremum = getattr(sb.s_convex_extrema(risk), row["attained_by"] + "imum")
            assert masses(b.maximizer if row["bound"] == "upper" else b.minimizer) == close(masses(extremum))


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ([E(X) == 0.8], (1, 1)),
        ([sb.moments(mean=1, variance=0.5)], (1, 1)),
        ([sb.moments(mean=1, variance=0)], (0, 0)),
        ([E(X) == 1], (0, 1)),
        ([E(X) == 1.5], (0, 1 / 3)),
        ([P(X == 0) == 0.25], (1 / 3, 1)),
    ],
)
def test_extinction_in_every_regime(facts, expected):
    b = sb.extinction_bounds(sb.Risk(sb.Lattice(0, 2), *facts))
    assert tuple(b) == close(expected) and b.sharp and b.proved


def test_lundberg_table():
    for row in table("tian_jiao_lundberg"):
        b = sb.lundberg_bounds(risk_of(CLAIMS, row["support"] or "1..11", row["s"] or 11), 0.4)
        assert (
            b.proved
            and b.sharp
            and (b.upper if row["bound"] == "upper" else b.lower) == close(float(row["recomputed"]))
        )


def test_ruin_table():
    bounds = {f"bound_s{s}": sb.lundberg_bounds(risk_of(CLAIMS, "1..11", s), 0.4) for s in (3, 4, 5, 11)}
    bounds["lundberg"] = bounds["bound_s11"]
    for row in table("tian_jiao_table2"):
        u = int(row["surplus"])
        value = sb.ruin_probabilities(CLAIMS, 0.4, u) if row["column"] == "psi" else bounds[row["column"]].ruin_bound(u)
        assert value == close(float(row["recomputed"]))


def test_lundberg_edges():
    with pytest.raises(sb.InputError, match=r"not above the expected claim, which can be 1\.0725"):
        sb.lundberg_bounds(risk_of(CLAIMS, "1..11", 3), 0.5)
    b = sb.lundberg_bounds(sb.Risk(sb.Interval(0, 2), E(X) == 0.5), 0.8)
    assert tuple(b) == close((math.log(4), math.inf))  # 0.8 + 0.2 exp(2z) = exp(z)


@pytest.mark.parametrize("seed", range(40))
def test_closed_forms_on_random_moment_spaces(seed):
    rng = np.random.default_rng(seed)
    s, n = 2 + seed % 4, int(rng.integers(5, 14))
    sample = rng.integers(0, n + 1, [1, 2, 3, 30][seed // 4 % 4]).tolist()  # few atoms put it on the boundary
    moments = [Fraction(sum(x**k for x in sample), len(sample)) for k in range(1, s)]
    risk = sb.Risk(sb.Lattice(0, n), sb.raw_moments(moments))
    extrema = sb.s_convex_extrema(risk)
    for law, expected in zip(extrema, closed_forms.lattice_s_convex_extrema(n, moments)):
        assert masses(law) == {x: float(p) for x, p in expected.items()}
    for support in (None, risk.support):
        assert sb.orders.s_convex(extrema.minimum, sample, s, support) and sb.orders.s_convex(
            sample, extrema.maximum, s, support
        )
        assert sb.orders.s_convex(extrema.maximum, extrema.minimum, s, support) == (
            masses(extrema.minimum) == masses(extrema.maximum)
        )
    if s == 3:
        expected = np.array([closed_forms.lattice_stop_loss(n, moments, k) for k in range(n + 1)], dtype=float)
        assert risk.curve(sb.stop_loss, range(n + 1)).to_numpy() == close(expected)
        assert [sb.stop_loss_extrema(risk).maximum.evaluate(sb.stop_loss(k)) for k in range(n + 1)] == close(
            expected[:, 1]
        )
    for change in (Fraction(-1, 3), Fraction(1, 3), 40) if s < 5 else ():
        moved = [*moments[:-1], moments[-1] + change]
        try:
            possible = sb.Risk(risk.support, sb.raw_moments(moved)).bounds(E(X)).proved
        except sb.InconsistentFacts:
            possible = False
        assert possible == closed_forms.moment_space_is_nonempty(n, moved)


def test_on_an_interval_the_extrema_are_gauss_and_lobatto_rules():
    extrema = sb.s_convex_extrema(
        sb.Risk(sb.Interval(-1, 1), sb.raw_moments([Fraction(k % 2 == 0, k + 1) for k in range(1, 6)]))
    )
    assert extrema.minimum.points == close(np.polynomial.legendre.leggauss(3)[0], abs=1e-8)
    assert extrema.maximum.masses == close([1 / 12, 5 / 12, 5 / 12, 1 / 12], abs=1e-8)


def test_extrema_need_moments_and_ends():
    with pytest.raises(sb.InputError, match="no other fact"):
        sb.s_convex_extrema(sb.Risk(sb.Lattice(0, 9), E(X) == 2, P(X > 5) <= 0.1))
    with pytest.raises(sb.InputError, match="two ends"):
        sb.s_convex_extrema(sb.Risk(sb.Interval(0, math.inf), E(X) == 2))


def test_stop_loss_extrema_enclose_every_vertex():
    x = np.arange(11.0)
    laws = vertices([x**k for k in range(4)], [OFFSPRING.moment(k) for k in range(4)])
    low, high = sb.stop_loss_extrema(risk_of(OFFSPRING, "0..10", 4))
    for t in range(11):
        premiums = laws @ np.maximum(x - t, 0)
        assert low.evaluate(sb.stop_loss(t)) <= premiums.min() + 1e-12
        assert high.evaluate(sb.stop_loss(t)) == close(premiums.max())
    assert sb.orders.increasing_convex(low, OFFSPRING) and not sb.orders.increasing_convex(high, OFFSPRING)


def test_a_minimum_of_transforms_need_not_be_convex():
    """The two vertices are {0, 3} and {1, 2}, whose transforms cross."""
    risk = sb.Risk(sb.Lattice(0, 3), P(X == 0) == 4 * P(X == 3), P(X == 1) == 0.25 * P(X == 2))
    assert risk.curve(sb.stop_loss, range(4)).lower.tolist() == close([0.6, 0.4, 0, 0])
    assert masses(sb.stop_loss_extrema(risk).minimum) == close({0: 0.7, 2: 0.3})


@pytest.mark.parametrize(
    "support", [sb.Lattice(0, 150, 0.15), sb.Interval(0, 150), sb.Interval(0, math.inf), sb.Lattice(0, math.inf)]
)
def test_stop_loss_extrema_on_fine_and_endless_supports(support):
    risk = sb.Risk(support, sb.raw_moments(HURRICANES[:3]))
    low, high = sb.stop_loss_extrema(risk, up_to=100)
    assert min(low.masses.min(), high.masses.min()) > 1e-12
    for t in (-1, 0, 3.3, 11, 30, 47.1, 99):
        b = risk.bounds(sb.stop_loss(t))
        assert b.lower - 0.5 <= low.evaluate(sb.stop_loss(t)) <= b.lower + 1e-12
        assert b.upper - 1e-12 <= high.evaluate(sb.stop_loss(t)) <= b.upper * 1.05


def test_gerbers_examples():
    threshold, *distances = (float(row["recomputed"]) for row in table("gerber_examples"))
    one, zero, two = (sb.Discrete([x], [1]) for x in (1, 0, 2))
    assert sb.orders.gerber(two, stats.expon(), threshold + 1e-7) and not sb.orders.gerber(
        two, stats.expon(), threshold - 1e-7
    )
    pairs = [(one, zero, 0), (two, one, 0), (one, zero, -10)]
    assert [sb.orders.gerber_distance(g, h, 1, start) for g, h, start in pairs] == close(distances)
    assert sb.orders.gerber_distance(one, zero, 1) == math.inf and sb.orders.gerber_distance(one, zero) == 1


@pytest.mark.parametrize("a", [0, 0.3])
@pytest.mark.parametrize("equivalent", [2.5, 8])
def test_gerbers_section_4_against_the_lp(a, equivalent):
    risk = sb.Risk(sb.Interval(1, 10), E(sb.exp(a * X)) == math.exp(a * equivalent) if a else E(X) == equivalent)
    for t in (2, 6):
        target = sb.exponential_premium(a, t)
        assert tuple(risk.bounds(target)) == close(closed_forms.gerber_premium_bounds(1, 10, equivalent, t, a))
        peaked = risk.given(sb.unimodal(1 if equivalent < 5 else 10)).bounds(target)
        assert peaked.upper == close(closed_forms.verbeek_premium_bound(1, 10, equivalent, t, a))


@pytest.mark.parametrize("a", [0, 0.4])
def test_a_law_from_its_premiums_and_between_its_points(a):
    def premium(t):
        return OFFSPRING.evaluate(sb.exponential_premium(a, t))

    assert closed_forms.law_from_premiums(range(11), [premium(t) for t in range(11)], a).masses == close(MASSES)
    assert closed_forms.interpolate_premium(3.3, (3, premium(3)), (4, premium(4)), a) == close(premium(3.3))

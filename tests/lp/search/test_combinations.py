"""Arithmetic on targets, and measures of a function. SHARPBOUNDS_LATTICES=2000 makes the brute force a long one."""

import json
import math
import os
import pickle
import random
import runpy
from fractions import Fraction

import numpy as np
import pytest
from reference import ROOT, checked, close, tail_value_at_risk, vertices
from scipy import stats
from scipy.optimize import brentq, linprog, minimize_scalar

import sharpbounds as sb
from sharpbounds import E, P, TVaR, VaR, X, maximum, minimum
from sharpbounds.lp.language.parser import parse_target
from sharpbounds.lp.proof import standalone
from sharpbounds.lp.search.problem_oracles import ExactOracle

INF = math.inf
KNOWN = sb.Risk(sb.Interval(0, 100), sb.moments(mean=20, sd=10))
RANGED = sb.Risk(sb.Interval(0, 100), E(X).between(15, 20), E(X**2) == 500)
FREE = sb.Risk(sb.Interval(0, INF), P(X > 10) <= 0.3)
STATED = sb.Risk(sb.Interval(0, 500), VaR(0.9) == 20, VaR(0.98) == 80)
LAYER = minimum(maximum(X - 15, 0), 20)


def vouched(bounds):
    (proof,) = json.loads(checked(bounds).certificate().to_json())["proofs"]
    verdict, text = standalone.check(proof)
    assert verdict == "vouched", text
    return tuple(bounds)


@pytest.mark.parametrize(
    ("risk", "target", "expected"),
    [
        (KNOWN, E(minimum(X, 50)) / E(minimum(X, 25)), (1, 1.182743998)),
        (KNOWN, VaR(0.9, of=minimum(X, 40)), (50 / 3, 40)),
        (KNOWN, sb.variance(of=LAYER), (1.971843711**2, 9.230769231**2)),
        (KNOWN, VaR(0.9) - E(X), (-10 / 3, 30)),
        (KNOWN, 5 - 2 * TVaR(0.9), (-95, -45)),
        (KNOWN, 0.1 * TVaR(0.9) / E(X), (0.125, 0.25)),
        (KNOWN, TVaR(0.9, of=-X), (-18.75, 0)),
        (KNOWN, 1 - sb.variance() / 4, (-24, -24)),
        (RANGED, TVaR(0.9) - E(X), (5, 3 * 275**0.5)),
        (RANGED, VaR(0.9) - E(X), (-(275**0.5) / 3, 3 * 275**0.5)),
        (RANGED, E(X**2) / (-1 * E(X)), (-100 / 3, -25)),
        (STATED, VaR(0.9) - E(X), (20 - 34.4, 20 - 3.2)),
        (STATED, VaR(0.9) / E(X), (20 / 34.4, 20 / 3.2)),
        (STATED, -VaR(0.98), (-80, -80)),
        (FREE, sb.stop_loss(30) / E(X), (0, 1)),
        (FREE, E(X) / sb.exceedance(30), (30, INF)),
        (FREE, 1 / E(X), (0, INF)),
        (FREE, VaR(0.9) - E(X), (-INF, INF)),
        (FREE, TVaR(0.9) - E(X), (0, INF)),
        (FREE, TVaR(0.9) - 2 * E(X), (-10, INF)),
        (FREE, TVaR(0.9) - 4 * E(X), (-INF, INF)),
        (FREE, VaR(0.9, of=-abs(X - 5)), (-5, 0)),
        (FREE, VaR(0.9, of=abs(X - 5)), (0, INF)),
        (sb.Risk(sb.Interval(0, INF)), VaR(0.9) - 20 * E(X), (-INF, 0)),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_known_ranges(risk, target, expected):
    assert vouched(risk.bounds(target)) == close(expected, rel=1e-6, abs=1e-8)


def test_a_smooth_optimum_inside_the_range_of_the_var():
    """Mass 0.1 at t and the rest at 0 is the cheapest way to a VaR of t, and t - t**2 / 60 is greatest at 30."""
    bounds = sb.Risk(sb.Interval(0, 100)).bounds(VaR(0.9) - E(X**2) / 6)
    assert vouched(bounds)[1] == close(15)


class Lattice:
    """A few points, two moments or one, and every target worked out by SciPy or over the vertices."""

    def __init__(self, rng):
        self.x = np.array(sorted(rng.sample(range(-2, 10), rng.randint(4, 7))))
        counts = [rng.randint(1, 6) for _ in self.x]
        orders = range(rng.randint(2, 3))
        moments = [Fraction(sum(n * int(x) ** k for x, n in zip(self.x, counts)), sum(counts)) for k in orders]
        self.rows, self.rhs = np.array([self.x**k for k in orders]), np.array(moments, dtype=float)
        self.risk = sb.Risk(sb.Points(self.x.tolist()), sb.raw_moments(moments[1:]))
        self.vertices = vertices(self.rows, self.rhs)

    def most(self, gain, event=None, chance=0):
        limits = {} if event is None else {"A_ub": [-1.0 * event], "b_ub": [-chance]}
        found = linprog(-gain, A_eq=self.rows, b_eq=self.rhs, **limits)
        return -found.fun if found.success else -INF

    def var(self, f, g, level):
        lower = min(t - self.most(-g, f <= t, level) for t in f)
        return lower, max(
            t + self.most(g, f >= t, 1 - level) for t in f if self.most(1.0 * (f >= t)) > 1 - level + 1e-9
        )

    def tvar(self, f, g, level):
        order, size = np.argsort(f), len(f)
        lower = min(tail_value_at_risk(f[order], p[order], level) + p @ g for p in self.vertices)
        rows = np.block([[self.rows, self.rows], [np.zeros(size), np.ones(size)]])  # the body, then the tail
        return lower, -linprog(-np.append(g, g + f / (1 - level)), A_eq=rows, b_eq=[*self.rhs, 1 - level]).fun

    def variance(self, f):
        def worst(t):
            return (self.vertices @ (f - t) ** 2).max()

        upper = minimize_scalar(worst, bracket=(f.min() - 1, f.max() + 1), method="golden", tol=1e-13).fun
        return (self.vertices @ f**2 - (self.vertices @ f) ** 2).min(), upper

    def ratio(self, bounds_of, g):
        """Each end is the level at which the numerator less that multiple of the mean of g has a bound of zero."""
        return [brentq(lambda u, end=end: bounds_of(-u * g)[end], -1e3, 1e3, xtol=1e-11) for end in (0, 1)]


def some_function(rng):
    a = rng.randint(0, 7)
    return rng.choice([X, -X, abs(X - a), minimum(X, a), maximum(X - a, 0), (X - a) ** 2 / 4, X * (X != a), X > a])


@pytest.mark.parametrize("seed", range(int(os.environ.get("SHARPBOUNDS_LATTICES", 42))))
def test_brute_force_on_small_lattices(seed):
    rng = random.Random(seed)
    lattice, level = Lattice(rng), rng.choice([0.25, 0.5, 0.8])
    f, g, h = some_function(rng), some_function(rng) * rng.choice([-2, -1, 0.5]), abs(some_function(rng)) + 1
    fs, gs, hs = (function(lattice.x) for function in (f, g, h))
    ratios = lattice.vertices @ fs / (lattice.vertices @ hs)
    target, expected = [
        lambda: (E(f) / E(h), (ratios.min(), ratios.max())),
        lambda: (VaR(level, of=f), lattice.var(fs, 0 * gs, level)),
        lambda: (TVaR(level, of=f), lattice.tvar(fs, 0 * gs, level)),
        lambda: (sb.variance(of=f), lattice.variance(fs)),
        lambda: (VaR(level, of=f) + E(g), lattice.var(fs, gs, level)),
        lambda: (TVaR(level, of=f) + E(g), lattice.tvar(fs, gs, level)),
        lambda: (TVaR(level, of=f) / E(h), lattice.ratio(lambda g: lattice.tvar(fs, g, level), hs)),
    ][seed % 7]()
    factor = rng.choice([1, 1, -3])
    target, expected = (target, expected) if factor == 1 else (factor * target, factor * np.array(expected[::-1]))
    bounds = lattice.risk.bounds(target)
    assert vouched(bounds) == close(tuple(expected), rel=1e-7, abs=1e-7)
    assert (bounds.minimizer.evaluate(target), bounds.maximizer.evaluate(target)) == close(tuple(bounds), abs=1e-9)


def test_a_var_over_a_mean_by_brute_force():
    lattice = Lattice(random.Random(3))
    expected = lattice.ratio(lambda g: lattice.var(lattice.x, g, 0.7), abs(lattice.x - 3.0) + 1)
    assert vouched(lattice.risk.bounds(VaR(0.7) / E(abs(X - 3) + 1))) == close(tuple(expected), rel=1e-7)


def test_a_denominator_that_is_zero_or_changes_sign():
    with pytest.raises(sb.InputError, match="makes its denominator zero"):
        KNOWN.bounds(E(X) / sb.stop_loss(100))
    with pytest.raises(sb.InputError, match=r"either side of zero.*E\(X - 18\) >= 0"):
        RANGED.bounds(1 / E(X - 18))
    with pytest.raises(sb.InputError, match="denominator zero"):
        sb.Discrete([0]).evaluate(1 / E(X))
    assert vouched(RANGED.given(E(X) >= 18).bounds(1 / E(X - 18))) == close((0.5, INF))


def test_a_stated_var_leaves_no_more_than_its_chance_above_it():
    """A law with a density has a VaR of 20 with P(X >= 20) = 0.1 exactly, and so this VaR is 0."""
    assert STATED.bounds(VaR(0.9, of=X >= 20)).lower == 0


def test_a_search_that_gives_up_is_not_sharp():
    """The ratio is infinite as the mass goes to 0, but no witness covers that."""
    bounds = sb.Risk(sb.Interval(0, 1)).bounds(E(X) / E(X**2))
    assert tuple(bounds) == close((1, INF)) and not bounds.sharp and "no finite upper bound" in bounds.notes[-1]


def test_a_range_of_means_a_shape_and_many_bands():
    spread = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=(0, 4), sd=(0, 2)))
    assert vouched(spread.bounds(sb.stop_loss(4) / E(X))) == close((0, 0.6))
    flat = sb.Risk(sb.Interval(0, 10), E(X) == 5, sb.unimodal(0))  # only the uniform law
    for target, value in [(VaR(0.8, of=abs(X - 4)), 4), (TVaR(0.8, of=abs(X - 4)) - E(X), 0), (VaR(0.9) / E(X), 1.8)]:
        assert tuple(checked(flat.bounds(target + 1))) == close((value + 1, value + 1))
    bands = sb.Bands(range(20), range(1, 21), [1] * 20)
    assert vouched(bands.bounds(TVaR(0.9) - E(X))) == close((18.5 - 10.4, 19.5 - 9.6))
    assert vouched(bands.bounds(VaR(0.72, of=maximum(X - 10, 0)))) == close((4, 5))


@pytest.mark.parametrize(
    "target", [VaR(0.9) - E(X), TVaR(0.9, of=LAYER) - E(X), TVaR(0.9) / E(X), E(LAYER) / E(X)], ids=repr
)
def test_a_time_limit_leaves_a_valid_range(target):
    law = sb.Discrete([10, 30])
    for seconds in (0.002, 0.02):
        bounds = RANGED.bounds(target, time_limit=seconds)
        assert law.evaluate(target) in bounds
        assert not bounds.proved or bounds.certificate().verify()


def test_laws_evaluate_them():
    law = sb.Discrete([0, 4, 10], [1 / 6, 1 / 3, 1 / 2])
    assert law.evaluate(VaR(0.5, of=X**2)) == 16 and law.evaluate(VaR(0.5, of=-X)) == -10
    assert law.evaluate(TVaR(0.5, of=abs(X - 6))) == close(14 / 3)
    assert law.evaluate(sb.variance(of=X > 5) + 1) == close(1.25)
    assert sb.Discrete(np.arange(30_000.0)).evaluate(VaR(0.5, of=abs(X - 10_000))) == 7500
    exponential = sb.MixedErlang({1: 1}, 1)
    assert exponential.evaluate(VaR(0.9, of=minimum(X, 2))) == 2
    assert exponential.evaluate(VaR(0.5, of=abs(X - 1))) == close(math.asinh(math.e / 4))
    assert exponential.evaluate(TVaR(0.9) / E(X) - 1) == close(math.log(10))


def test_a_curve():
    curve = KNOWN.curve(lambda limit: VaR(0.9, of=minimum(X, limit)), [10, 40, 60])
    assert list(curve["upper"]) == close([10, 40, 50])


@pytest.mark.parametrize(
    "words",
    [
        "E(X) / (2 * E(X**2))",
        "(1 - E(X)) / layer(1, 2)",
        "2 * (stop_loss(3) / E(X)) - 1/3",
        "0.01 * TVaR(0.99) / E(X)",
        "E(X) - 2 * (VaR(0.9, of=minimum(X, 4)) + 1)",
        "3 * (variance(of=abs(X - 2)) - 1)",
        "2 * P(X > 3, given=X > 1) + 1",
        "0 * exponential_premium(1, retention=0)",
    ],
)
def test_text_and_pickles_give_the_same_target(words):
    target, risk = parse_target(words), sb.Risk(sb.Lattice(0, 5), E(X) == 2)
    assert repr(target) == repr(pickle.loads(pickle.dumps(target))) == words
    assert tuple(checked(risk.bounds(target))) == tuple(risk.bounds(pickle.loads(pickle.dumps(target))))


@pytest.mark.parametrize(
    "words",
    [
        "VaR(0.9) + TVaR(0.9)",
        "E(X) * E(X)",
        "E(X) / VaR(0.9)",
        "variance() + E(X)",
        "variance() / E(X)",
        "E(X) / E(X) + E(X)",
        "E(X, given=X > 1) - E(X)",
        "variance() ** 0.5",
    ],
)
def test_what_cannot_be_combined_says_what_can(words):
    with pytest.raises(sb.InputError, match=r"cannot be bounded as one quantity\. Any target can be scaled"):
        parse_target(words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("VaR(0.9) - X", r"such as E\(X\)"),
        ("TVaR(0.9) / 0", "divided by zero"),
        ("VaR(0.9, of=TVaR(0.9))", "of= takes a function of X or a layer"),
        ("VaR(0.9, of=2 * X) <= 3", "not stated as a fact"),
        ("E(X) / E(X**2) <= 3", "not stated as a fact"),
    ],
)
def test_other_mistakes(words, message):
    with pytest.raises(sb.InputError, match=message):
        parse_target(words)


def test_they_are_not_mistaken_for_plain_ones():
    for target in (VaR(0.9, of=2 * X), TVaR(0.9, of=2 * X), 2 * TVaR(0.9), TVaR(0.9) + 1):
        assert sb.Discrete([0, 1, 2], [1 / 4, 1 / 2, 1 / 4]).evaluate(target) in sb.Compound(
            stats.binom(2, 0.5), [1]
        ).bounds(target)
        frame = sb.Risk(sb.Lattice(0, 20), sb.moments(mean=5, sd=3.1)).bounds(target).cross_check()
        assert list(frame.index) == ["exact", "cvxpy"] and frame["agrees"].all()


def test_on_the_command_line(cli):
    status, output, _ = cli(
        "bound", "TVaR(0.9) - E(X)", "VaR(0.9, of=min(X, 12))", "--support", "0..100", "--mean", 2, "--json"
    )
    assert status == 0 and [row["upper"] for row in json.loads(output)] == [18, 12]


def test_the_two_decisions(capsys):
    """Scarf's order is mean + sd (2 - 1/2) / 2, and the retention costs mean + sd sqrt(loading)."""
    runpy.run_path(str(ROOT / "examples" / "two_decisions.py"))
    order, retention = capsys.readouterr().out.splitlines()
    assert "122.500" in order and order.count("60.0000") == 2
    assert "16.464" in retention and retention.count("27.0711") == 2


@pytest.mark.parametrize(("measure", "least"), [(sb.TVaR, 0), (sb.VaR, -10 / 3)])
def test_capital_with_a_range_of_means_has_the_bounds_of_cantelli(measure, least):
    bounds = sb.Risk(sb.Interval(0, math.inf), sb.moments(mean=(18, 22), sd=(9, 10))).bounds(measure(0.9) - E(X))
    assert tuple(bounds) == pytest.approx((least, 30), abs=1e-8)
    assert bounds.sharp and bounds.certificate().verify()


def test_a_shifted_case_proves_nothing_about_a_target_that_a_shift_changes():
    bounds = sb.Risk(sb.Interval(0, math.inf), sb.moments(mean=(18, 22), sd=10)).bounds(sb.TVaR(0.9) - E(X))
    content = json.loads(bounds.certificate().to_json())
    (proof,) = content["proofs"]
    assert proof["upper"]["cases"][0]["shifted"]
    proof["problem"]["target"], proof["lower"] = "TVaR(0.9) - 2 * E(X)", {"bound": "-inf", "law": None, "cases": []}
    with pytest.raises(sb.VerificationError, match="shifted"):
        sb.Certificate(content).verify()


def test_capital_on_a_fine_lattice_with_a_range_of_means_is_bounded_to_within_a_step():
    bounds = sb.Risk(sb.Lattice(0, 400, 0.01), sb.moments(mean=(18, 22), sd=10)).bounds(sb.TVaR(0.99) - E(X))
    assert bounds.upper == pytest.approx(10 * math.sqrt(99), abs=1e-6) and bounds.gap < 0.01


def test_a_share_of_the_mean_on_a_lattice_takes_few_solves(monkeypatch):
    """The last trial of a ratio has a bound of exactly zero, at a t between two points."""
    solves, minimize = [], ExactOracle.minimize
    monkeypatch.setattr(ExactOracle, "minimize", lambda *a, **k: solves.append(1) or minimize(*a, **k))
    claims = np.random.default_rng(2).lognormal(3, 0.5, 200).round()
    bounds = sb.Risk(sb.Lattice(0, 400), sb.sampled(claims)).bounds(sb.TVaR(0.95) / E(X))
    assert bounds.sharp and bounds.certificate().verify() and len(solves) < 200

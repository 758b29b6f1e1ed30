"""Each closed form is found where it applies, however the problem is written, and a broken one is caught."""

import math
import random
from fractions import Fraction
from importlib import import_module

import numpy as np
import pytest
from reference import ROOT, close, linprog_bounds

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.closed_forms.table import FORMULAS, findings
from sharpbounds.lp.results.cross_check import cross_check_of, formula_check
from sharpbounds.lp.search import cvxpy_answers
from sharpbounds.lp.search.cvxpy_answers import FloatBound

LINE = sb.Interval(-math.inf, math.inf)


class Draw:
    """A law on a shifted lattice, and random ways to write down what is true of it."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.step = rng.choice([Fraction(1), Fraction(1, 10), Fraction(2500)])
        self.low, n = self.step * Fraction(rng.randint(1, 40), 4), rng.randint(6, 14)
        self.points = [self.low + i * self.step for i in range(n + 1)]
        self.high, self.t = self.points[-1], rng.choice(self.points[1:-1])
        weights = sorted((rng.randint(1, 20) for _ in self.points), reverse=True)
        self.masses = [Fraction(weight, sum(weights)) for weight in weights]
        self.mean, self.interval = self.moment(1), sb.Interval(self.low, self.high)
        self.lattice = rng.choice([sb.Lattice(self.low, self.high, self.step), sb.Points(self.points)])
        self.level, self.k = rng.choice([0.3, 0.9, 0.995]), rng.choice([3, 4, 2.5])
        self.a = 2 / (self.high - self.low)

    def moment(self, k, centre=0):
        return sum((x - centre) ** k * p for x, p in zip(self.points, self.masses))

    def moments(self, count):
        raw = [self.moment(k) for k in range(1, count + 1)]
        about_t = [E((X - self.t) ** k) == self.moment(k, self.t) for k in range(count, 0, -1)]
        named = sb.moments(mean=self.mean, variance=self.moment(2, self.mean) if count > 1 else None)
        return self.random.choice([sb.raw_moments(raw), about_t, [named, *about_t[:-2], 2 * E(X) == 2 * self.mean]])

    def stop_loss(self):
        t = self.t
        ways = [sb.maximum(X - t, 0), (X > t) * (X - t), X - sb.minimum(X, t), abs(X - t), sb.minimum(t, X)]
        return self.random.choice([sb.stop_loss(t), *map(E, ways)])

    def tail(self):
        t = self.t
        return self.random.choice([sb.exceedance(t), P(X >= t), P(~(2 * X < 2 * t)), 1 - P(X <= t), P(X < t)])

    def bands(self):
        edges, step = self.points[::3], self.random.choice([None, self.step / 4])
        means = [edge + self.step * self.random.randint(1, 11) / 4 for edge in edges[:-1]]
        return sb.Bands(edges[:-1], edges[1:], [self.random.randint(1, 9) for _ in means], mean=means, step=step)


def gerber(d, *shape):
    if d.random.random() < 0.5:
        return sb.Risk(d.interval, E(X) == d.low + (d.high - d.low) / 3, *shape), d.stop_loss()
    retention = d.low + d.step  # one that every law passes: a lower bound of zero is slow to prove with a mode
    return sb.Risk(d.interval, E(sb.exp(d.a * (X - d.low))) == 2, *shape), sb.exponential_premium(d.a, retention)


# For each formula, a problem for which it is sharp at one end at least, or else is only an outer bound by its nature.
PROBLEMS = {
    "markov": lambda d: (sb.Risk(d.random.choice([d.lattice, sb.Interval(0, math.inf)]), d.moments(1)), d.tail()),
    "cantelli": lambda d: (sb.Risk(LINE, d.moments(2)), d.tail()),
    "gauss": lambda d: (sb.Risk(LINE, sb.unimodal(d.t), E((X - d.t) ** 2) == d.step**2), P(abs(X - d.t) >= d.low)),
    "bowers_scarf": lambda d: (sb.Risk(LINE, d.moments(2)), d.stop_loss()),
    "de_vylder_goovaerts": lambda d: (sb.Risk(d.interval, d.moments(2)), d.stop_loss()),
    "two_moment_var": lambda d: (sb.Risk(LINE, d.moments(2)), sb.VaR(d.level)),
    "two_moment_tvar": lambda d: (sb.Risk(LINE, d.moments(2)), sb.TVaR(d.level)),
    "lattice_stop_loss": lambda d: (sb.Risk(d.lattice, d.moments(2)), d.stop_loss()),
    "lattice_s_convex_extrema": lambda d: (
        sb.Risk(d.lattice, d.moments(d.random.randint(1, 4))),
        E(d.random.choice([X**5, sb.exp(-d.a * X), sb.log(X)])),
    ),
    "gerber_premium_bounds": gerber,
    "verbeek_premium_bound": lambda d: gerber(d, sb.unimodal(d.low)),
    "convex_bounds": lambda d: (d.bands(), E(d.random.choice([sb.maximum(X - d.t, 0) ** 2, 1 / X, sb.log(X)]))),
    "moment_bounds": lambda d: (d.bands(), E(X**d.k)),
    "mgf_bounds": lambda d: (d.bands(), 3 * E(sb.exp(-d.a * (X - 1)))),
    "variance_bound": lambda d: (d.bands(), d.random.choice([sb.variance(), E(X * (1 - X))])),
    "limited_bounds": lambda d: (sb.Risk(d.interval, d.moments(1)), E(sb.minimum(X, d.t) ** d.random.choice([1, 2]))),
    "shiu_moment_bound": lambda d: (sb.Risk(d.interval, E(X**2) == d.moment(2)), E(X**d.k)),
    "ratio_bound": lambda d: (d.bands(), E(X**d.k)),
    "shiu_bound": lambda d: (sb.Risk(d.interval, d.moments(2)), E(X**d.k)),
    "seah_bound": lambda d: (sb.Risk(d.interval, d.moments(2)), E(X**d.k)),
}
OUTER = {"ratio_bound": 1e-6, "shiu_bound": 100, "seah_bound": 0.1}  # with a factor that makes each one false


def test_every_formula_is_in_the_table_or_bounds_no_target_and_all_are_in_the_manual():
    fits = {"altiok_fit", "johnson_taaffe_fit", "whitt_fit"}
    laws = {"law_from_premiums", "matching_weights", "panjer", "polarized"}
    others = {"gerber_error_bound", "interpolate_premium", "moment_space_is_nonempty", "widest_mean"}
    assert set(sb.closed_forms.__all__) - fits - laws - others == set(FORMULAS) == set(PROBLEMS)
    page = (ROOT / "docs" / "closed-forms.md").read_text(encoding="utf-8")
    assert not [name for name in sb.closed_forms.__all__ if f"`{name}`" not in page]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_formula_is_found_and_all_that_are_found_agree(name):
    for seed in range(5):
        risk, target = PROBLEMS[name](Draw(f"{name} {seed}"))
        bounds, found = risk.bounds(target), findings(risk.support, risk.facts, target)
        assert (found[name].sharp_lower or found[name].sharp_upper) != (name in OUTER), (risk, target)
        assert all(formula_check(other, "", finding, bounds).agrees for other, finding in found.items()), (risk, target)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_broken_formula_is_caught(name, monkeypatch):
    risk, target = PROBLEMS[name](Draw(3))
    bounds, formula = risk.bounds(target), getattr(sb.closed_forms, name)
    monkeypatch.setattr(
        cvxpy_answers, "cvxpy_bound", lambda *arguments: FloatBound(math.nan)
    )  # it would take the most time
    assert not cross_check_of(bounds).closed_form_disagrees

    def broken(*arguments):
        result = formula(*arguments)
        return result[::-1] if name == "lattice_s_convex_extrema" else np.array(result) * OUTER.get(name, 1.0001)

    monkeypatch.setattr(import_module(formula.__module__), name, broken)
    assert not bounds.cross_check().agrees[name] and cross_check_of(bounds).closed_form_disagrees


@pytest.mark.parametrize("seed", range(16))
def test_no_formula_disagrees_where_other_facts_or_another_support_make_it_loose(seed):
    d = Draw(seed)
    support = d.random.choice([d.lattice, d.interval, sb.Interval(d.low, math.inf), sb.Lattice(0, d.high, d.step / 4)])
    more = d.random.choice([[], [], [P(X >= d.high) <= 0.2], [E(abs(X - d.t)) <= d.high]])
    risk = sb.Risk(support, d.moments(d.random.randint(1, 3)), more)
    for target in (d.stop_loss(), d.tail(), E(X**3), sb.layer(d.t, d.step), sb.stop_loss(d.t + d.step / 3)):
        bounds = risk.bounds(target)
        for name, finding in findings(risk.support, risk.facts, target).items():
            assert formula_check(name, "", finding, bounds).agrees, (name, risk, target)


@pytest.mark.parametrize(
    ("risk", "target", "absent"),
    [
        (sb.Risk(LINE, E(X) == 2), P(X >= 5), "markov"),
        (sb.Risk(sb.Interval(0, 9), E(X) == 2), sb.layer(2, 3), "convex_bounds"),
        (sb.Risk(sb.Interval(-9, 9), E(X) == 2), E(X**3), "convex_bounds"),
        (sb.Risk(sb.Interval(0, 9), E(X) == 2), E(X * (X > 3)), "convex_bounds"),
        (sb.Risk(sb.Interval(0, 9), E(X) == 2, E(X**2) >= 5), sb.stop_loss(3), "bowers_scarf"),
        (sb.Risk(sb.Lattice(0, 9), E(X) == 2, sb.unimodal(0)), sb.stop_loss(3), "verbeek_premium_bound"),
        (sb.Risk(sb.Points([0, 1, 3, 9]), sb.raw_moments([2, 9])), sb.stop_loss(3), "lattice_stop_loss"),
        (sb.Risk(sb.Interval(0, 9), E(sb.exp(X)) == 9), sb.exponential_premium(2, 1), "gerber_premium_bounds"),
    ],
)
def test_a_formula_is_not_found_where_it_does_not_hold(risk, target, absent):
    assert absent not in findings(risk.support, risk.facts, target)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_extrema_of_a_long_lattice(count):
    x, moments = np.arange(1001) / 1000, [Fraction(sum(i**k for i in range(700)), 700) for k in range(1, count + 1)]
    rhs = [1, *(float(m) / 1000**k for k, m in enumerate(moments, 1))]
    expected = linprog_bounds(x ** (count + 1), [x**k for k in range(count + 1)], rhs)
    laws = sb.closed_forms.lattice_s_convex_extrema(1000, moments)
    assert [sum(x[i] ** (count + 1) * p for i, p in law.items()) for law in laws] == close(expected, rel=1e-5)

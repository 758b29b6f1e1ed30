"""A search for wrong answers: draw a law, derive facts from it, and see that the bounds respect it."""

import json
import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from reference import SOLVERS

import sharpbounds as sb
from sharpbounds import E, P, X

THRESHOLDS = st.integers(-6, 26).map(lambda k: Fraction(k, 2))
LEVELS = st.sampled_from([Fraction(1, 10), Fraction(1, 2), Fraction(3, 4), Fraction(19, 20)])

COMBINED = ["ratio", "moved", "VaR of", "TVaR of", "variance of", "VaR plus", "TVaR plus", "share"]


@dataclass
class Truth:
    """A law on whole numbers, with every quantity worked out here in fractions."""

    masses: dict

    def mean(self, f):
        return sum(p * f(x) for x, p in self.masses.items())

    def var(self, level):
        return next(x for x in sorted(self.masses) if self.mean(lambda y, x=x: y <= x) >= level)

    def variance(self):
        return self.mean(lambda x: x**2) - self.mean(lambda x: x) ** 2

    def of(self, f):
        return Truth({f(x): self.mean(lambda y, x=x: f(y) == f(x)) for x in self.masses})

    def tvar(self, level):
        t = self.var(level)
        return t + self.mean(lambda x: max(x - t, 0)) / (1 - level)


@st.composite
def laws(draw):
    """The law, and the facts about shape that it has."""
    shape = draw(st.sampled_from(["any", "any", "unimodal", "symmetric", "both"]))
    counts = draw(st.dictionaries(st.integers(0, 10), st.integers(1, 9), min_size=1, max_size=6))
    if shape in ("unimodal", "both"):
        mode, falling = (5 if shape == "both" else draw(st.integers(0, 10))), sorted(counts.values(), reverse=True)
        counts = {mode + way * i: n for i, n in enumerate(falling) for way in (-1, 1) if 0 <= mode + way * i <= 10}
    elif shape == "symmetric":
        counts = {x: counts.get(x, 0) + counts.get(10 - x, 0) for x in {*counts, *(10 - x for x in counts)}}
    truth = Truth({x: Fraction(n, sum(counts.values())) for x, n in counts.items()})
    return truth, (mode if shape in ("unimodal", "both") else None), (5 if shape in ("symmetric", "both") else None)


@st.composite
def problems(draw, finite=False):
    """(pose, value): pose(shift, scale) gives the support, facts and target for shift + scale * X."""
    truth, mode, centre = draw(laws())
    kinds = ["lattice", "points"] if finite else ["lattice", "points", "fine", "interval", "half", "line", "endless"]
    kind = draw(st.sampled_from(kinds))
    if kind not in ("lattice", "points", "endless"):
        mode = mode if len(truth.masses) == 1 else None  # atoms are unimodal only on their own lattice
    order, style = draw(st.integers(0, 4)), draw(st.sampled_from(["raw", "raw", "central", "ranges"]))
    extras = draw(
        st.lists(st.tuples(st.sampled_from(["tail", "cdf", "premium", "excess", "root"]), THRESHOLDS), max_size=2)
    )
    plain = ["premium", "layer", "tail", "cube", "root", "VaR", "TVaR", "variance", "exponential", "excess"]
    name = draw(st.sampled_from(plain + COMBINED))
    t, level = draw(THRESHOLDS), draw(LEVELS)
    mean = truth.mean(lambda x: x)
    variance = truth.mean(lambda x: (x - mean) ** 2)

    def mean_excess(at):
        chance = truth.mean(lambda x: x > at)
        return truth.mean(lambda x: max(x - at, 0)) / chance if chance else None

    def pose(shift=0, scale=1):
        def at(x):
            return shift + scale * x

        y = (X - shift) / scale
        support = {
            "lattice": lambda: sb.Lattice(at(0), at(10), scale),
            "points": lambda: sb.Points([at(x) for x in (*range(11), 17)]),
            "fine": lambda: sb.Lattice(at(-1), at(12), scale / Fraction(1000)),
            "interval": lambda: sb.Interval(at(0), at(10)),
            "half": lambda: sb.Interval(at(0), math.inf),
            "line": lambda: sb.Interval(-math.inf, math.inf),
            "endless": lambda: sb.Lattice(at(0), math.inf, scale),
        }[kind]()
        facts = [shape(at(x)) for shape, x in ((sb.unimodal, mode), (sb.symmetric, centre)) if x is not None]
        if order and style == "raw":
            facts.append(sb.raw_moments([truth.mean(lambda x, k=k: at(x) ** k) for k in range(1, order + 1)]))
        elif order and style == "central":
            facts.append(sb.moments(mean=at(mean), variance=scale**2 * variance))
        elif order:
            facts.append(
                sb.moments(
                    mean=(at(mean - Fraction(1, 4)), at(mean)),
                    variance=(scale**2 * variance, scale**2 * (variance + 1)),
                )
            )
        for extra, s in extras:
            if extra == "tail":
                facts.append(P(y > s) == truth.mean(lambda x, s=s: x > s))
            elif extra == "cdf":
                facts.append(P(y <= s) >= truth.mean(lambda x, s=s: x <= s))
            elif extra == "premium":
                facts.append(sb.stop_loss(at(s)) == scale * truth.mean(lambda x, s=s: max(x - s, 0)))
            elif extra == "root":
                facts.append(E(abs(y - s) ** 0.5) <= truth.mean(lambda x, s=s: abs(x - s) ** 0.5) + 0.01)
            elif mean_excess(s) is not None:
                facts.append(E(y - s, given=y > s) == mean_excess(s))
        target, back = {
            "premium": (sb.stop_loss(at(t)), lambda v: v / scale),
            "layer": (sb.layer(at(t), 2 * scale), lambda v: v / scale),
            "tail": (sb.exceedance(at(t)), float),
            "cube": (E((y - t) ** 3), float),
            "root": (E(abs(y - t) ** 0.5), float),
            "VaR": (sb.VaR(level), lambda v: (v - shift) / scale),
            "TVaR": (sb.TVaR(level), lambda v: (v - shift) / scale),
            "variance": (sb.variance(), lambda v: v / scale**2),
            "exponential": (sb.exponential_premium(Fraction(1, 2) / scale, at(t)), lambda v: v / scale),
            "excess": (E(y - t, given=y > t), float),
            "ratio": (sb.layer(at(t), 2 * scale) / E(1 + (y > 4)), lambda v: v / scale),
            "moved": (1 - 2 * sb.TVaR(level), lambda v: (v - 1 + 2 * shift) / scale + 1),
            "VaR of": (sb.VaR(level, of=abs(y - t)), float),
            "TVaR of": (sb.TVaR(level, of=abs(y - t)), float),
            "variance of": (sb.variance(of=sb.minimum(abs(y - t), 3)), float),
            "VaR plus": (sb.VaR(level, of=sb.minimum(abs(y), 9)) - P(y > t), float),
            "TVaR plus": (sb.TVaR(level) - sb.layer(at(t), 2 * scale), lambda v: (v - shift) / scale),
            "share": (sb.TVaR(level, of=sb.minimum(abs(y), 9)) / E(1 + (y > t)), float),
        }[name]
        return sb.Risk(support, *facts), target, back

    value = {
        "premium": lambda: truth.mean(lambda x: max(x - t, 0)),
        "layer": lambda: truth.mean(lambda x: min(max(x - t, 0), 2)),
        "tail": lambda: truth.mean(lambda x: x > t),
        "cube": lambda: truth.mean(lambda x: (x - t) ** 3),
        "root": lambda: truth.mean(lambda x: abs(x - t) ** 0.5),
        "VaR": lambda: truth.var(level),
        "TVaR": lambda: truth.tvar(level),
        "variance": lambda: variance,
        "exponential": lambda: 2 * math.log(truth.mean(lambda x: math.exp(max(x - t, 0) / 2))),
        "excess": lambda: mean_excess(t),
        "ratio": lambda: truth.mean(lambda x: min(max(x - t, 0), 2)) / truth.mean(lambda x: 1 + (x > 4)),
        "moved": lambda: 1 - 2 * truth.tvar(level),
        "VaR of": lambda: truth.of(lambda x: abs(x - t)).var(level),
        "TVaR of": lambda: truth.of(lambda x: abs(x - t)).tvar(level),
        "variance of": lambda: truth.of(lambda x: min(abs(x - t), 3)).variance(),
        "VaR plus": lambda: min(truth.var(level), 9) - truth.mean(lambda x: x > t),
        "TVaR plus": lambda: truth.tvar(level) - truth.mean(lambda x: min(max(x - t, 0), 2)),
        "share": lambda: truth.of(lambda x: min(x, 9)).tvar(level) / truth.mean(lambda x: 1 + (x > t)),
    }[name]()
    assume(value is not None)
    assume(not (kind == "endless" and mode is not None and ("root" in (name, *dict(extras)) or name == "exponential")))
    assume(not (style == "ranges" and order and "root" in dict(extras)))  # thousands of solves in ball arithmetic
    assume(not (style == "ranges" and order and name in ("VaR plus", "share")))  # three searches, one inside another
    return Problem(pose, value)


@dataclass
class Problem:
    pose: object
    value: object

    def __repr__(self):
        risk, target, _ = self.pose()
        return f"{risk!r}.bounds({target!r}) holds {self.value}"


def same(first, second):
    return np.allclose(first, second, rtol=2e-9, atol=1e-9)


def encloses(bounds, value):
    slack = 0 if isinstance(value, int | Fraction) else 1e-13 * (1 + abs(value))
    return bounds.lower - slack <= value <= bounds.upper + slack


def fits(law, fact):
    for name, (low, high) in fact._statements().items():
        if (quantity := fact._quantity(name)) is not None:
            try:
                value = quantity[1](law.evaluate(quantity[0]))
            except sb.InputError:  # a conditional fact holds of a law that never meets its condition
                continue
            slack = 1e-7 * (1 + abs(value))
            assert (low is None or float(low) - slack <= value) and (high is None or value <= float(high) + slack), name


@given(problems())
def test_the_truth_is_inside_and_the_laws_reach_the_bounds(problem):
    risk, target, _ = problem.pose()
    b = risk.bounds(target)
    assert encloses(b, problem.value) and b.proved and b.sharp, b
    b.certificate().verify()
    for law, bound in ((b.minimizer, b.lower), (b.maximizer, b.upper)):
        if math.isfinite(bound):
            assert same(law.evaluate(target), bound)
            for fact in risk.facts:
                fits(law, fact)


@given(problems())
def test_another_fact_never_widens_them(problem):
    risk, target, _ = problem.pose()
    assume(risk.facts)
    more, fewer = risk.bounds(target), sb.Risk(risk.support, *risk.facts[:-1]).bounds(target)
    assert (fewer.lower <= more.lower or same(fewer.lower, more.lower)) and (
        more.upper <= fewer.upper or same(fewer.upper, more.upper)
    )


@given(
    problems(), st.sampled_from([(0, Fraction(10**6)), (0, Fraction(1, 1000)), (-7, Fraction(3)), (1000, Fraction(1))])
)
def test_shifting_or_rescaling_moves_them_alike(problem, change):
    risk, target, _ = problem.pose()
    moved, other, back = problem.pose(*change)
    assert np.allclose(
        [back(x) for x in moved.bounds(other)], tuple(risk.bounds(target)), rtol=2e-9, atol=1e-9 * (1 + abs(change[0]))
    )


@given(problems(), st.sampled_from(SOLVERS[1:]))
def test_all_solvers_agree(problem, solver):
    risk, target, _ = problem.pose()
    assert same(tuple(risk.bounds(target, solver)), tuple(risk.bounds(target)))


@given(
    st.lists(st.tuples(st.integers(-3, 20), st.integers(1, 5)), min_size=1, max_size=8),
    st.sets(st.integers(-3, 20), max_size=4),
    st.booleans(),
    st.booleans(),
    LEVELS,
    THRESHOLDS,
)
def test_a_banded_sample_is_inside(sample, cuts, with_totals, open_ends, level, t):
    points = [x for x, n in sample for _ in range(n)]
    truth = Truth({x: Fraction(points.count(x), len(points)) for x in points})
    edges = [-math.inf if open_ends else -4, *sorted(cuts), math.inf if open_ends else 20]
    groups = [[x for x in points if a < x <= b] for a, b in pairwise(edges)]
    bands = sb.Bands(edges[:-1], edges[1:], list(map(len, groups)), list(map(sum, groups)) if with_totals else None)
    mean = truth.mean(lambda x: x)
    for target, value in [
        (sb.VaR(level), truth.var(level)),
        (sb.TVaR(level), truth.tvar(level)),
        (sb.variance(), truth.mean(lambda x: (x - mean) ** 2)),
        (sb.TVaR(level, of=abs(X - t)), truth.of(lambda x: abs(x - t)).tvar(level)),
        (sb.VaR(level) - sb.layer(t, 3), truth.var(level) - truth.mean(lambda x: min(max(x - t, 0), 3))),
        (sb.layer(t, 3), truth.mean(lambda x: min(max(x - t, 0), 3))),
    ]:
        b = bands.bounds(target)
        assert encloses(b, value) and b.proved and b.sharp, b
        b.certificate().verify()


@given(st.lists(st.integers(1, 20), min_size=1, max_size=8), st.sets(st.integers(1, 19), max_size=4), st.booleans())
def test_the_gini_index_of_a_banded_sample_is_inside(points, cuts, with_totals):
    edges = [0, *sorted(cuts), 20]
    groups = [[x for x in points if a < x <= b] for a, b in pairwise(edges)]
    b = sb.Bands(edges[:-1], edges[1:], list(map(len, groups)), list(map(sum, groups)) if with_totals else None).gini()
    index = Fraction(sum(abs(x - y) for x in points for y in points), 2 * len(points) * sum(points))
    assert encloses(b, index) and b.proved and b.sharp, b
    b.certificate().verify()


@given(
    st.dictionaries(st.integers(0, 6), st.integers(1, 5), min_size=1),
    st.integers(1, 3),
    LEVELS,
    THRESHOLDS,
    st.integers(0, 3),
)
def test_a_mixed_erlang_law_is_inside(counts, order, level, t, choice):
    weights = {k: Fraction(n, sum(counts.values())) for k, n in counts.items()}
    moments = [sum(w * math.prod(range(k, k + j)) for k, w in weights.items()) / 2**j for j in range(1, order + 1)]
    target = [sb.VaR(level), sb.TVaR(level), sb.stop_loss(t), sb.exceedance(t)][choice]
    b = sb.Risk(sb.Erlangs(2, 8, min_order=0), sb.raw_moments(moments)).bounds(target)
    assert encloses(b, sb.MixedErlang(weights, 2).evaluate(target)) and b.proved and b.sharp, b
    b.certificate().verify()


def true_beliefs(truth, start):
    """Facts of the newer kinds that hold for a law on the lattice 0..10."""
    masses = [truth.masses.get(x, 0) for x in range(11)]
    steps = [b - a for a, b in pairwise(masses)]
    falls_from = next(k for k in range(11) if all(step <= 0 for step in steps[k:]))
    convex_from = next(k for k in range(falls_from, 11) if all(a <= b for a, b in pairwise(steps[k:])))
    above = [sum(masses[x + 1 :]) for x in range(10)]
    indices = [math.log(above[x] / above[x + 1], (x + 1) / x) if above[x + 1] else 40 for x in range(start, 9)]
    index = round(max(min(indices) - 0.01, 0), 2), math.inf if max(indices) >= 40 else round(max(indices) + 0.02, 2)
    level = Fraction(start, 10)
    facts = [sb.decreasing(falls_from - 1), sb.convex_tail(convex_from - 1), sb.pareto_tail(start, index)]
    facts += [
        sb.VaR(level) == truth.var(level),
        [sb.TVaR(level) == truth.tvar(level), sb.VaR(level) == truth.var(level)],
    ]
    facts.append(sb.wasserstein_ball([start], truth.mean(lambda x: abs(x - start))))
    if all(step >= 0 for step in steps[:falls_from]):
        facts.append(sb.unimodal((max(falls_from - 2, 0), falls_from + 1)))
    return facts


@given(laws(), st.integers(1, 8), st.integers(0, 2), LEVELS, THRESHOLDS, st.data())
def test_a_law_that_fits_the_beliefs_is_inside(law, start, order, level, t, data):
    truth = law[0]
    beliefs = true_beliefs(truth, start)
    chosen = data.draw(st.sets(st.integers(0, len(beliefs) - 1), min_size=1, max_size=2))
    moments = [E(X**k) == truth.mean(lambda x, k=k: x**k) for k in range(1, order + 1)]
    choices = [
        (sb.VaR(level), truth.var(level)),
        (sb.TVaR(level), truth.tvar(level)),
        (sb.variance(), truth.variance()),
    ]
    target, value = data.draw(st.sampled_from([(sb.stop_loss(t), truth.mean(lambda x: max(x - t, 0))), *choices]))
    b = sb.Risk(sb.Lattice(0, 10), *moments, *(beliefs[i] for i in chosen)).bounds(target)
    assert encloses(b, value) and b.proved, b
    b.certificate().verify()


def leaves(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from leaves(value)
        elif isinstance(value, int | float) or (isinstance(value, str) and value.lstrip("-")[:1].isdigit()):
            yield node, key


@given(problems(finite=True), st.data())
def test_a_changed_certificate_fails_or_is_still_true(problem, data):
    risk, target, _ = problem.pose()
    true = risk.bounds(target)
    content = json.loads(true.certificate().to_json())
    proof = content["proofs"][0]
    for _ in range(data.draw(st.integers(1, 2))):
        holder, key = data.draw(st.sampled_from(list(leaves([proof["lower"], proof["upper"]]))))
        changed = Fraction(holder[key]) + data.draw(st.sampled_from([1, -1, Fraction(1, 10**9), Fraction(-1, 10**9)]))
        holder[key] = str(changed) if isinstance(holder[key], str) else type(holder[key])(changed)
    try:
        sb.Certificate.from_json(json.dumps(content)).verify()
    except (sb.VerificationError, sb.InputError):
        return
    assert float(proof["lower"]["bound"]) <= true.lower + true.gap and true.upper - true.gap <= float(
        proof["upper"]["bound"]
    )

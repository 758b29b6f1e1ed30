"""Every kind of target of a sum on a lattice, against SciPy's linear programs with a mass for every joint point."""

import json
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.joint import known_marginal, posed_marginal
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.models.sums.lattice import LatticeSearch, joint_of
from sharpbounds.models.sums.master import PathMaster
from sharpbounds.models.sums.programs import cross_check
from sharpbounds.solvers.algebra.clock import OutOfTime

RISKS = [
    sb.Risk(sb.Lattice(0, 5), sb.moments(mean=2, sd=1.5)),
    sb.Risk(sb.Lattice(0, 3), E(X).between(0.5, 1.5)),
    sb.Discrete([0, 2], [0.75, 0.25]),
]
OF_TOTAL = P(X > 7) <= 0.15
A, B, C = np.array(list(product(range(6), range(4), (0, 2))), dtype=float).T
S = A + B + C
ONES, CAPPED, DISTANCE = np.ones(len(S)), np.minimum(S, 5), abs(S - 4)
# Each row has a mean of zero, or of at most zero.
EQUAL = np.array([A - 2, (A - 2) ** 2 - 2.25, (C == 2) - 0.25])
AT_MOST = np.array([B - 1.5, 0.5 - B, (S > 7) - 0.15])


def extreme(way, cost, *at_most, weight=ONES):
    """Of E cost / E weight, by the Charnes-Cooper transformation. It is infinitely bad if nothing fits."""
    rows = np.vstack([AT_MOST, *at_most])
    found = linprog(-way * cost, rows, np.zeros(len(rows)), np.vstack([EQUAL, weight]), [0, 0, 0, 1])
    return -way * {0: found.fun, 2: np.inf, 3: -np.inf}[found.status]


def var(way, level, of=S, plus=0 * S):
    if way < 0:
        return min(t + extreme(-1, plus, level - (of <= t)) for t in set(of))
    reached = [t for t in set(of) if extreme(-1, 1.0 * (of < t)) < level - 1e-9]
    return max(t + extreme(1, plus, (of < t) - level) for t in reached)


def least_loss(way, loss, of):
    """The greatest mean loss is convex in t. The least is not, so its search starts from a grid."""
    start = of.min(), of.max()
    if way < 0:
        best = min(np.linspace(*start, 21), key=lambda t: extreme(-1, loss(t)))
        start = best - 0.25, best + 0.25
    return minimize_scalar(lambda t: extreme(way, loss(t)), bounds=start, options={"xatol": 1e-8}).fun


def tvar(way, level, of=S, plus=0 * S):
    def loss(t):
        return t + np.maximum(of - t, 0) / (1 - level) + plus

    return least_loss(1, loss, of) if way > 0 else min(extreme(-1, loss(t)) for t in set(of))


def exponential_premium(way):
    return np.log(extreme(way, np.exp(0.5 * np.maximum(S - 3, 0)))) / 0.5


MEAN, ROOT = E(X), X**0.5
CASES = [
    (sb.layer(3, 4), lambda way: extreme(way, np.clip(S - 3, 0, 4))),
    (sb.exponential_premium(0.5, 3), exponential_premium),
    (E(X, given=X > 4), lambda way: extreme(way, S * (S > 4), weight=1.0 * (S > 4))),
    (P(X > 6, given=X > 2), lambda way: extreme(way, 1.0 * (S > 6), weight=1.0 * (S > 2))),
    (sb.stop_loss(4) / MEAN, lambda way: extreme(way, np.maximum(S - 4, 0), weight=S)),
    (MEAN / P(X > 7), lambda way: extreme(way, S, weight=1.0 * (S > 7))),
    (sb.variance(), lambda way: least_loss(way, lambda t: (S - t) ** 2, S)),
    (sb.variance(of=sb.minimum(X, 5)), lambda way: least_loss(way, lambda t: (CAPPED - t) ** 2, CAPPED)),
    (sb.VaR(0.85), lambda way: var(way, 0.85)),  # a tie with the fact about the total
    (sb.VaR(0.6, of=abs(X - 4)), lambda way: var(way, 0.6, DISTANCE)),
    (sb.VaR(0.75, of=ROOT), lambda way: var(way, 0.75, np.sqrt(S))),
    (1 - 2 * sb.VaR(0.75), lambda way: 1 - 2 * var(-way, 0.75)),
    (sb.VaR(0.8) - MEAN, lambda way: var(way, 0.8, plus=-S)),
    (sb.TVaR(0.8), lambda way: tvar(way, 0.8)),
    (sb.TVaR(0.7, of=abs(X - 4)), lambda way: tvar(way, 0.7, DISTANCE)),
    (sb.TVaR(0.7, of=ROOT), lambda way: tvar(way, 0.7, np.sqrt(S))),
    (MEAN - 3 * sb.TVaR(0.8), lambda way: -3 * tvar(-way, 0.8, plus=-S / 3)),
]


def lattice_search():
    marginals = [posed_marginal(Problem(risk.support, risk.facts, linked=False)) for risk in RISKS[:2]]
    marginals.append(known_marginal([Q(0), Q(2)], [Q(3, 4), Q(1, 4)]))
    return LatticeSearch(joint_of(marginals, [OF_TOTAL]), ["a", "b", "c"])


@cache
def certificate_text():
    return sb.Sum(RISKS, OF_TOTAL).bounds(MEAN).certificate().to_json()


def verify(target, lower, upper):
    content = json.loads(certificate_text())
    content["proofs"][0]["problem"]["target"] = repr(target)
    content["proofs"][0] |= {"lower": lower, "upper": upper}
    sb.Certificate(content).verify()


def solved(target):
    """Both ends, once they are seen to be proved, and to be reached by joint distributions that fit."""
    search = lattice_search()
    ends = [search.end(target, way) for way in (-1, 1)]
    verify(target, *(end.proof for end in ends))
    for end in ends:
        assert end.value == pytest.approx(end.bound, rel=1e-10, abs=1e-10)
        if np.isfinite(end.bound):
            table = end.law.joint()
            a, b, c, masses = *table.to_numpy().T, table.index.to_numpy()
            assert np.array([a, a**2, c == 2]) @ masses == pytest.approx([2, 6.25, 0.25])
            assert 0.5 - 1e-12 <= b @ masses <= 1.5 + 1e-12 and (a + b + c > 7) @ masses <= 0.15 + 1e-12
    return ends


@pytest.mark.parametrize(("target", "expected"), CASES, ids=[repr(target) for target, _ in CASES])
def test_a_target_has_the_bounds_of_the_full_program(target, expected):
    assert [end.bound for end in solved(target)] == pytest.approx([expected(-1), expected(1)], abs=1e-6)


@pytest.mark.parametrize(("measure", "reference"), [(sb.VaR, var), (sb.TVaR, tvar)])
def test_a_measure_less_its_greatest_multiple_of_the_mean_just_reaches_zero(measure, reference):
    for way, end in zip((-1, 1), solved(measure(0.8) / MEAN)):
        assert reference(way, 0.8, plus=-end.bound * S) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "target", [sb.variance(), sb.TVaR(0.8) / MEAN, 2 * sb.TVaR(0.7, of=abs(X - 4)) - MEAN], ids=repr
)
def test_a_narrower_claim_is_refused(target):
    proofs = [end.proof for end in solved(target)]
    for index, shift in enumerate((Fraction(1, 64), Fraction(-1, 64))):
        claimed = Fraction(round(proofs[index]["bound"] * 256), 256) + shift
        forged = list(proofs)
        forged[index] = proofs[index] | {"bound": float(claimed), "exact": str(claimed)}
        with pytest.raises(sb.VerificationError, match=r"do not (reach|fit its target)"):
            verify(target, *forged)


@pytest.mark.parametrize("case", [2, 5, 8, 11, 12, 16])
def test_cvxpy_finds_the_same_bounds_through_the_same_searches(case):
    target, expected = CASES[case]
    ends = [expected(-1), expected(1)]
    check = cross_check(lattice_search().joint, target, sb.Bounds(repr(target), *ends, gap=0.0)).checks[-1]
    assert check.agrees
    assert [check.lower, check.upper] == pytest.approx(np.where(np.isinf(ends), np.nan, ends), abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("target", [sb.variance(), sb.TVaR(0.8), sb.VaR(0.8) - MEAN, E(X, given=X > 4)], ids=repr)
def test_a_search_whose_solver_runs_out_of_time_still_proves_what_it_says(target, monkeypatch):
    search, solve, calls = lattice_search(), PathMaster.solve, []

    def only_twice(*arguments):
        calls.append(1)
        if len(calls) > 2:
            raise OutOfTime
        return solve(*arguments)

    certificate_text()
    monkeypatch.setattr(PathMaster, "solve", only_twice)
    ends = [search.end(target, way) for way in (-1, 1)]
    assert len(calls) > 2
    verify(target, *(end.proof for end in ends))

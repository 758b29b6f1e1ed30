"""What every model must do. Each case has a distribution of X that fits it, worked out here without the library."""

import math
import pickle
from collections import Counter
from functools import cache, reduce
from itertools import count
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, TVaR, VaR, X
from sharpbounds.solvers.algebra import clock

CLAIM = {1: 0.5, 5: 0.5}  # mean 3, sd 2
OTHER = {0: 0.25, 1: 0.5, 6: 0.25}


def risk(sd=2, support="0:10"):
    return sb.Risk(support, sb.moments(mean=3, sd=sd))


def added(first, second):
    masses = Counter()
    for x, p in first.items():
        for y, q in second.items():
            masses[x + y] += p * q
    return masses


def compounded(counts, claim):
    masses = Counter()
    for n, p in enumerate(counts):
        for x, q in reduce(added, [claim] * n, {0: 1.0}).items():
            masses[x] += p * q
    return masses


class Case(NamedTuple):
    make: object  # the model, from the value of one stated number
    number: str | None  # its name, whose value is 2
    member: dict  # the masses of a distribution of X that fits
    is_total: bool = True


BINOMIAL, POISSON = stats.binom(3, 0.5), stats.poisson(2).pmf(np.arange(26))
LISTED = [0, 1, 1, 6]
CASES = {
    "Risk": Case(risk, "sd", CLAIM, False),
    "Bands": Case(lambda m: sb.Bands([0, 4], [4, 10], [1, 1], mean=[m, 6]), "mean in 0..4", {2: 0.5, 6: 0.5}, False),
    "Sum on a lattice": Case(lambda sd: sb.Sum({"a": risk(sd), "b": LISTED}), "a: sd", added(CLAIM, OTHER)),
    "Sum on an interval": Case(lambda sd: sb.Sum([risk(sd, (0, 10)), [2]]), "sd", added(CLAIM, {2: 1.0})),
    "independent Sum": Case(lambda sd: sb.Sum([risk(sd), LISTED], independent=True), "sd", added(CLAIM, OTHER)),
    "known Sum": Case(lambda _: sb.Sum([[1, 5], LISTED], independent=True), None, added(CLAIM, OTHER)),
    "Compound": Case(lambda sd: sb.Compound(BINOMIAL, risk(sd)), "sd", compounded(BINOMIAL.pmf(range(4)), CLAIM)),
    "known Compound": Case(lambda n: sb.Compound(stats.poisson(n), [1, 5]), "frequency", compounded(POISSON, CLAIM)),
}


def mean(f):
    return lambda x, p: float(f(x) @ p)


def quantile(x, p, level):
    order = np.argsort(x)
    return x[order][np.argmax(np.cumsum(p[order]) >= level)]


def tail_mean(x, p, level):
    return min(t + np.maximum(x - t, 0) @ p / (1 - level) for t in x)


TARGETS = [
    (E(X), mean(lambda x: x)),
    (P((X > 1) & (X <= 6)), mean(lambda x: (x > 1) & (x <= 6))),
    (E(abs(X - 4) + 3 * (X >= 6)), mean(lambda x: abs(x - 4) + 3 * (x >= 6))),
    (sb.variance(), lambda x, p: x**2 @ p - (x @ p) ** 2),
    (VaR(0.8) - E(X), lambda x, p: quantile(x, p, 0.8) - x @ p),
    (5 - 2 * TVaR(0.8), lambda x, p: 5 - 2 * tail_mean(x, p, 0.8)),
    (VaR(0.8, of=sb.minimum(X, 6) / 2), lambda x, p: quantile(np.minimum(x, 6) / 2, p, 0.8)),
    (TVaR(0.6, of=sb.stop_loss(4)), lambda x, p: tail_mean(np.maximum(x - 4, 0), p, 0.6)),
    (E(X, given=X > 2), lambda x, p: (x * (x > 2)) @ p / ((x > 2) @ p)),
    (sb.stop_loss(4) / E(X), lambda x, p: np.maximum(x - 4, 0) @ p / (x @ p)),
]
SPELLINGS = [
    (sb.exceedance(5), P(X > 5), 1 - P(X <= 5), "P(X > 5)", E(2 * (X > 5)) / 2),
    (sb.stop_loss(4), E(sb.maximum(X - 4, 0)), E(X) - E(sb.minimum(X, 4)), "unlimited xs 4"),
    (sb.layer(2, 3), sb.stop_loss(2) - sb.stop_loss(5), E(sb.minimum(sb.maximum(X - 2, 0), 3)), "3 xs 2"),
    (VaR(0.9), VaR(return_period=10), VaR(0.9, of=2 * X + 1) / 2 - 0.5),
    (TVaR(0.9), (TVaR(0.9) - 900) + 900, TVaR(0.9, of=X + 1) - 1),
]


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@cache
def built(make):
    return make(2)


@pytest.fixture
def model(case):
    return built(case.make)


def atoms(case):
    return np.array(list(case.member), dtype=float), np.array(list(case.member.values()))


def is_within(value, bounds):
    return bounds.lower - 1e-9 <= value <= bounds.upper + 1e-9


def number_of(case):
    return case.number or pytest.skip("this model has no stated number")


@pytest.mark.parametrize(("target", "value"), TARGETS, ids=[repr(target) for target, _ in TARGETS])
def test_a_range_holds_a_distribution_that_fits(case, model, target, value):
    bounds = model.bounds(target)
    assert is_within(value(*atoms(case)), bounds) and math.isfinite(bounds.width)
    assert bounds.target == repr(target) and (bounds.sharp or bounds.notes)
    if bounds.proved:
        assert repr(target) in str(bounds.certificate().verify())


@pytest.mark.parametrize("spellings", SPELLINGS, ids=[repr(each[0]) for each in SPELLINGS])
def test_equal_payoffs_get_equal_bounds(model, spellings):
    first, *others = (tuple(model.bounds(target)) for target in spellings)
    assert others == [pytest.approx(first, rel=1e-9, abs=1e-9)] * len(others)


def test_tables_and_curves_agree_with_bounds(model):
    alone = [model.bounds(sb.stop_loss(t)) for t in (3, 6)]
    for frame in (model.table(["stop_loss(3)", sb.stop_loss(6)]), model.curve(sb.stop_loss, [3, 6])):
        assert frame[["lower", "upper"]].to_numpy() == pytest.approx(np.array(list(map(tuple, alone))), abs=1e-6)


def test_a_fact_narrows_a_new_model(case, model):
    x, p = atoms(case)
    chance, target = float((x > 5) @ p) + 1e-6, sb.layer(5, 1)
    before, after = model.bounds(target), model.given(P(X > 5) <= chance).bounds(target)
    assert is_within((x - 5).clip(0, 1) @ p, after) and after.upper <= min(chance, before.upper) + 1e-9
    assert tuple(model.bounds(target)) == tuple(before)
    with pytest.raises(sb.InconsistentFacts):
        model.given(E(X) >= 11).bounds(target)


def test_what_if_is_the_model_with_other_numbers(case, model):
    table = model.what_if(sb.stop_loss(4), {number_of(case): [1, 2.5]})
    expected = [tuple(case.make(value).bounds(sb.stop_loss(4))) for value in (1, 2.5)]
    assert table[["lower", "upper"]].to_numpy() == pytest.approx(np.array(expected)) and table.consistent.all()
    with pytest.raises(sb.InputError, match="no stated number"):
        model.what_if(sb.stop_loss(4), nonsense=[1])


def test_a_slope_lies_between_those_on_either_side(case, model):
    name, target = number_of(case), sb.stop_loss(3)
    table = model.sensitivity(target)
    (label,) = (label for label in table.index if label.endswith(name))
    below, at, above = (case.make(value).bounds(target).upper for value in (1.98, 2, 2.02))
    least, most = sorted([(at - below) / 0.02, (above - at) / 0.02])
    assert least - 0.01 <= table.upper[label] <= most + 0.01
    assert not table.upper_without[label] < at - 1e-9


def test_check_tells_what_fits(case, model):
    x, p = atoms(case)
    assert model.check(sb.Discrete(x, p / p.sum())).holds.all()
    assert not model.check(sb.Discrete(x + 1, p / p.sum())).holds.all()


def test_simulated_totals_are_allowed_their_sampling_error(case, model):
    if not case.is_total:
        pytest.skip("for one risk, a sample is judged as the distribution that it is")
    x, p = atoms(case)
    totals = np.random.default_rng(0).choice(x, 20_000, p=p / p.sum())
    assert model.check(totals).holds.all()
    assert not model.check(1.1 * totals).holds["the bounds on E(X)"]


def test_a_report_has_its_parts(case, model, tmp_path):
    model.report({"<Cover>": "2 xs 4"}, path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert "&lt;Cover&gt;" in page and "<Cover>" not in page and "Left out" not in page
    assert ("certificate.json" in page) == model.bounds("2 xs 4").proved


@pytest.mark.parametrize("ticks", [1, 30])
def test_a_time_limit_leaves_a_valid_range(case, model, ticks, monkeypatch):
    seconds = count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    for target, value in TARGETS[3:6]:
        assert is_within(value(*atoms(case)), model.bounds(target, time_limit=ticks))
    curve = model.curve(sb.exceedance, [2, 5], time_limit=ticks)
    x, p = atoms(case)
    assert all(is_within((x > t) @ p, row) for t, row in curve.iterrows())


def test_models_and_results_can_be_pickled(model):
    bounds = model.bounds(sb.stop_loss(4))
    assert repr(pickle.loads(pickle.dumps(bounds))) == repr(bounds)
    assert tuple(pickle.loads(pickle.dumps(model)).bounds(sb.stop_loss(4))) == tuple(bounds)


@pytest.mark.parametrize("wrong", [3, None, X, [VaR(0.9)], "VaR("])
def test_what_is_no_target_is_refused(model, wrong):
    with pytest.raises(sb.InputError):
        model.bounds(wrong)

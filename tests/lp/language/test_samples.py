"""Confidence limits from samples and counts, against the integrals of the two edges of their bands."""

from fractions import Fraction
from math import inf, nan

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sharpbounds as sb
from sharpbounds import E, P, X

TEN = [1, 2, 3, 4, 6, 8, 11, 15, 22, 40]
EDGES = [0, 25, 50, 100, 150, 250, 500, 1000, 1500, 2500, 4000]
COUNTS = [30, 31, 57, 42, 65, 84, 45, 10, 11, 3]


def test_a_small_sample_gives_bonferroni_limits_at_every_rank():
    ranks, widths = np.arange(1, 11), np.diff([0, *TEN, 100])
    least, most = (stats.beta.ppf(p, ranks, 11 - ranks) for p in (0.005, 0.995))
    bounds = sb.Risk(sb.Interval(0, 100), sb.sampled(TEN, 0.9)).bounds(E(X))
    assert tuple(bounds) == pytest.approx((widths @ [*(1 - most), 0], widths @ [1, *(1 - least)]), abs=1e-7)
    assert bounds.sharp and "90% confidence" in bounds.notes[-1] and "independent" in bounds.notes[-1]
    bounds.certificate().verify()


def test_counts_give_clopper_pearson_limits_and_lose_their_means():
    means = [edge + 10 for edge in EDGES[:-1]]
    for stated in (None, means):
        bounds = sb.Bands(EDGES[:-1], EDGES[1:], COUNTS, mean=stated, confidence=0.95).bounds(E(X))
        assert tuple(bounds) == pytest.approx((189.1863614, 608.3481061), abs=1e-5)
        assert any("left out" in note for note in bounds.notes) == (stated is not None)
        bounds.certificate().verify()


def test_an_empty_band_may_still_hold_some_of_the_law():
    bands = sb.Bands([0, 10], [10, 100], [20, 0], confidence=0.9, closed="right")
    assert bands.bounds(P(X > 10)).upper == pytest.approx(1 - 0.05 ** (1 / 20))


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("law", [stats.poisson(2), stats.lognorm(1)], ids=["ties", "smooth"])
def test_all_the_limits_hold_at_once_with_the_confidence(law, capped):
    random, misses, trials = np.random.default_rng(1), 0, 60
    for _ in range(trials):
        limits = random.choice([2, 3, 6, inf], 40) if capped else None
        data = np.minimum(law.rvs(40, random_state=random), inf if limits is None else limits)
        wrong = []
        for statement in sb.sampled(data, 0.6, limits).statements:
            (constraint,) = statement._constraints(None)
            x = float(constraint.function.args[1].value)
            is_upper = constraint.high is not None and constraint.high < 1
            wrong.append(law.cdf(x - 1e-9) > float(constraint.high) if is_upper else law.cdf(x) < float(constraint.low))
        misses += any(wrong)
    assert misses <= 0.4 * trials


def test_policy_limits_leave_the_tail_open():
    data = np.minimum(stats.pareto(1.5).rvs(500, random_state=2), 4)
    naive, aware = (sb.Risk(sb.Interval(0, inf), sb.sampled(data, limits=c)).bounds(P(X > 4)) for c in (None, 4))
    assert naive.upper < 4**-1.5 <= aware.upper and aware.lower == 0


def test_a_sample_combines_with_a_tail_belief():
    data = stats.pareto(1.5).rvs(2000, random_state=3).round(3)
    risk = sb.Risk(sb.Interval(0, inf), sb.sampled(data))
    alone, believed = risk.bounds(sb.stop_loss(9)), risk.given(sb.pareto_tail(3, (1.3, inf))).bounds(sb.stop_loss(9))
    assert alone.upper == inf and "pareto_tail" in str(alone)
    assert alone.lower <= believed.lower < 2 / 3 < believed.upper < 2
    believed.certificate().verify()
    with pytest.raises(sb.InconsistentFacts, match=r"sampled.*pareto_tail"):
        risk.given(sb.pareto_tail(3, (5, inf))).bounds(E(X))


def test_exact_moments_of_data_name_the_alternative():
    (note,) = sb.Risk(sb.Interval(0, 100), sb.moments_of(TEN, 2)).bounds(E(X)).notes
    assert "10 values" in note and "exact" in note and "sampled" in note


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sb.sampled([1, nan]), "nan|NaN"),
        (lambda: sb.sampled(np.array([1, 2], "m8[s]")), "durations"),
        (lambda: sb.moments_of(np.array([1, 2], "m8[s]"), 1), "number"),
        (lambda: sb.sampled([]), "it has 0|empty"),
        (lambda: sb.sampled(TEN, 95), "write 0.95"),
        (lambda: sb.sampled(TEN, 1), "between 0 and 1"),
        (lambda: sb.sampled(TEN, limits=20), "value 9 is 22"),
        (lambda: sb.sampled(TEN, limits=[50, 60]), "one for each of the 10"),
        (lambda: sb.sampled([1, 2], limits=[5, nan]), "limit 2 is missing"),
        (lambda: sb.Risk(sb.Interval(0, 30), sb.sampled(TEN)).bounds(E(X)), "the value 40"),
        (lambda: sb.Risk(sb.Lattice(0, 9), sb.sampled([1, 2.5, 3])).bounds(E(X)), "the value 2.5"),
        (lambda: sb.Bands([0], [1], [2.5], confidence=0.9), "whole numbers"),
    ],
)
def test_refused(make, words):
    with pytest.raises(sb.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("data", "value"),
    [(np.full(50, 0.7, "f4"), 0.7), ([Fraction(1, 3)] * 50, Fraction(1, 3)), ([2**53 + 1] * 50, 2**53 + 1)],
)
def test_values_and_limits_are_read_as_written(data, value):
    assert sb.Risk(sb.Interval(0, inf), sb.sampled(data)).bounds(P(X == value)).upper == 1
    for limits in (value, [value] * 49 + [inf]):
        assert sb.Risk(sb.Interval(0, inf), sb.sampled(data, limits=limits)).bounds(P(X > value)).upper > 0.9


def test_a_far_quantile_of_a_sample_with_a_tail_belief_is_sharp():
    data = stats.pareto(1.5).rvs(500, random_state=3).round(3)
    risk = sb.Risk(sb.Interval(0, inf), sb.sampled(data), sb.pareto_tail(3, (1.3, inf)))
    bounds = risk.bounds(sb.VaR(0.9999))
    assert bounds.sharp and risk.bounds(P(X > bounds.upper)).upper == pytest.approx(1e-4)
    bounds.certificate().verify()


@pytest.mark.parametrize(
    ("data", "limits"),
    [
        ([0.1] * 30 + [3 * 0.1] * 30 + [0.5] * 40, 0.5),
        ([0.1] * 30 + [3 * 0.1] * 30 + [0.5] * 40, [1] * 30 + [3 * 0.1] * 30 + [0.5] * 40),
        ([0.1] * 10 + [0.7 - 0.4] + [0.3] * 488 + [0.5], [0.3] * 10 + [1] + [0.3] * 488 + [1]),
    ],
)
def test_capped_claims_must_be_on_the_lattice(data, limits):
    with pytest.raises(sb.InputError, match="which the support leaves out"):
        sb.Risk(sb.Lattice(0, 1, 0.1), sb.sampled(data, limits=limits))


@pytest.mark.parametrize(
    ("claim", "limit", "meant"),
    [(3300.0, 3000 * 1.1, 3300), (3 * 0.1, 0.3, 0.3), (0.3, 3 * 0.1, 0.3), (0.7 - 0.4, Fraction(3, 10), 0.3)],
)
def test_a_claim_within_rounding_of_its_limit_is_at_it(claim, limit, meant):
    fact = sb.sampled([0] * 20 + [claim] * 20, limits=limit)
    assert fact == sb.sampled([0] * 20 + [meant] * 20, limits=meant)
    for support in (sb.Interval(0, inf), sb.Lattice(0, inf, meant)):
        lower, upper = sb.Risk(support, fact).bounds(P(X > meant))
        assert lower == 0 and upper > 0.5  # half the losses may have been any larger


def test_a_cent_from_a_large_limit_is_no_rounding():
    fact = sb.sampled([1] * 20 + [99_999_999.99] * 20, limits=1e8)
    assert sb.Risk(sb.Interval(0, inf), fact).bounds(P(X >= 1e8)).upper < 0.2
    with pytest.raises(sb.InputError, match=r"100000000\.01, which is above its limit of 100000000$"):
        sb.sampled([100_000_000.01], limits=1e8)


def test_a_limit_that_no_claim_reached_may_lie_beyond_the_support():
    risk = sb.Risk(sb.Interval(0, 100), sb.sampled([1, 2, 3], 0.92, limits=1000))
    assert risk.bounds(P(X <= 3)).lower == pytest.approx(0.01 ** (1 / 3))


def at_most(count, size, p):
    """The binomial cdf, term by term."""
    with mpmath.workdps(30):
        p = mpmath.mpf(p)
        term = total = (1 - p) ** size
        for k in range(count):
            term *= p / (1 - p) * (size - k) / (k + 1)
            total += term
        return total


@pytest.mark.parametrize("size", [150_000_000, 10**9])
@pytest.mark.parametrize("count", [999, 1000])
@pytest.mark.parametrize("is_rare_above", [False, True])
def test_the_limits_of_a_vast_sample_hold_and_are_tight(size, count, is_rare_above):
    counts, event = ([size - count, count], X > 10) if is_rare_above else ([count, size - count], X <= 10)
    lower, upper = sb.Bands([0, 10], [10, 100], counts, confidence=0.95, closed="right").bounds(P(event))
    assert 0.0249 < 1 - at_most(count - 1, size, lower) <= 0.025 and 0.0249 < at_most(count, size, upper) <= 0.025


@pytest.mark.parametrize("estimate", [nan, 0.99])
def test_a_wrong_inverse_is_corrected(monkeypatch, estimate):
    monkeypatch.setattr(special, "betaincinv", lambda *_: estimate)
    bands = sb.Bands([0, 10], [10, 100], [2, 0], confidence=0.92, closed="right")
    assert 0.2 - 1e-9 < bands.bounds(P(X <= 10)).lower <= 0.2


def test_a_long_list_is_a_sample():
    assert "2,000,001 values" in repr(sb.sampled([1.0] * 2_000_001))


def columns(values):
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    coded = pa.array(values).dictionary_encode()
    return [
        pa.array(values),
        pa.array(values, pa.float32()),
        coded,
        pa.chunked_array([coded[:1], coded[1:]]),
        pa.array(values).dictionary_encode(null_encoding="encode"),
        pd.Series(pd.arrays.ArrowExtensionArray(coded)),
        pl.Series(values, dtype=pl.Float32),
    ]


def test_arrow_and_polars_columns_are_read_as_written():
    values = [0.1, 0.2, 0.9]
    for column in columns(values):
        assert sb.sampled(column, limits=column) == sb.sampled(values, limits=values)
        assert sb.moments_of(column, 1) == sb.raw_moments([0.4])
        assert sb.Discrete(column).points.tolist() == values and sb.Points(column) == sb.Points(values)


@pytest.mark.parametrize("take", [sb.sampled, sb.Discrete, sb.moments_of, lambda c: sb.sampled([0, 0, 0], limits=c)])
def test_a_null_is_refused_by_its_place(take):
    for column in columns([0.1, None, 0.9]):
        with pytest.raises(sb.InputError, match=r"(item|limit) 2 .*(missing|None)"):
            take(column)


def test_a_large_centre_is_not_rounded():
    data = np.repeat(np.array([0.1, 0.2, 0.3], "f4"), 7001)
    ball = sb.wasserstein_ball(data, 0)
    assert ball == sb.wasserstein_ball([0.1, 0.2, 0.3], 0)


def test_the_weights_of_a_centre_are_not_rounded(cli, tmp_path):
    (tmp_path / "c.csv").write_text("Loss,n\n1,1\n2,2\n3,3\n")
    source = ("--data", "c.csv", "--column", "Loss", "--weights", "n", "--fact", "wasserstein_ball(data, 0)")
    assert cli("bound", "VaR(0.5)", *source, "--out", "-")[1].splitlines()[1].startswith("VaR(0.5),2.0,2.0,")

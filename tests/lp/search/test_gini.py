import json
import math
from itertools import product

import numpy as np
import pytest
from reference import checked, close, real_data

import sharpbounds as sb
from sharpbounds import E, X
from sharpbounds.lp.language.gini import gini
from sharpbounds.lp.proof import standalone

INF = math.inf


def vouched(bounds):
    verdict, text = standalone.check(json.loads(checked(bounds).certificate().to_json())["proofs"][0])
    assert verdict == "vouched", text
    return tuple(bounds)


def index(x, p):
    x, p = np.array(x, dtype=float), np.array(p) / np.sum(p)
    return p @ abs(x[:, None] - x) @ p / (2 * p @ x)


def gastwirth(lower, upper, count, mean):
    a, b, m, p = np.array(lower), np.array(upper), np.array(mean), np.array(count) / sum(count)
    room = np.array([1 if math.isinf(y) else (y - z) / (y - x) for x, y, z in zip(a, b, m)])
    return index(m, p), index(m, p) + p**2 @ ((m - a) * room) / (p @ m)


@pytest.mark.parametrize("closed", ["both", "left", "right"])
@pytest.mark.parametrize("top", [200, INF])
def test_known_means(closed, top):
    table = [1, 10, 60], [10, 50, top], [80, 15, 5], [4, 20, 90]
    assert vouched(sb.Bands(*table[:3], mean=table[3], closed=closed).gini()) == close(gastwirth(*table))


@pytest.mark.parametrize("overall", [None, 9, 17])
def test_unknown_means_by_a_search_over_them(overall):
    table, ranges = ([0, 10], [10, 50], [8, 2]), []
    for first, second in product(np.linspace(0, 10, 81), np.linspace(10, 50, 81) if overall is None else [None]):
        second = second or (overall - 0.8 * first) / 0.2
        ranges += [gastwirth(*table, [first, second])] if 10 <= second <= 50 else []
    lower, upper = vouched(sb.Bands(*table, overall_mean=overall).gini())
    assert -1e-12 < min(low for low, _ in ranges) - lower < 1e-3 and -1e-12 < upper - max(h for _, h in ranges) < 1e-3


def test_an_open_band_with_no_mean():
    assert vouched(sb.Bands([0, 10], [10, INF], [8, 2]).gini()) == close((0, 1))
    assert vouched(sb.Bands([0, 10], [10, INF], [8, 2], overall_mean=8).gini()) == close((0.05, 0.95))


def test_every_sample_on_a_small_lattice():
    samples = [(*low, *high) for low in product(range(5), repeat=4) for high in product(range(5, 10), repeat=2)]
    values = [index(x, [1] * 6) for x in samples if sum(x[:4]) == 4 and sum(x[4:]) == 14]
    assert vouched(sb.Bands([0, 5], [4, 9], [4, 2], [4, 14], step=1).gini()) == close((min(values), max(values)))


def test_rounded_counts_and_further_facts_leave_a_valid_range():
    sample = sb.Discrete([1, 3, 3, 9, 20, 40])
    bands = sb.Bands([0, 10], [10, 50], [4, 2], [16, 60])
    target = gini()
    for bounds in (
        sb.Bands([0, 10], [10, 50], [4, 2], [16, 60], count_rounding=1).gini(),
        bands.given(E(X**2) == 350).bounds(target),
    ):
        assert sample.evaluate(target) == close(index(sample.points, sample.masses))
        assert sample.evaluate(target) in bounds and not bounds.sharp and bounds.certificate().verify()


def test_cvxpy_agrees():
    assert sb.Bands([0, 10], [10, 50], [8, 2], mean=[4, 20]).gini().cross_check()["agrees"].all()


def test_what_has_no_index():
    with pytest.raises(sb.InputError, match="no amount below 0"):
        sb.Bands([-5, 10], [10, 50], [8, 2]).gini()
    with pytest.raises(sb.InputError, match="undefined"):
        sb.Bands([0], [0], [8]).gini()
    with pytest.raises(sb.InputError, match="at most 300 bands"):
        sb.Bands(range(301), range(1, 302), [1] * 301).gini()


def test_on_the_command_line(cli, tmp_path):
    (tmp_path / "bands.csv").write_text("lower,upper,count,mean\n0,10,8,4\n10,50,2,20\n")
    status, output, _ = cli("bands", "bands.csv", "gini()", "0.2 * TVaR(0.8) / E(X)")
    assert status == 0 and "0.35555" in output and "0.55555" in output


def test_incomes():
    import pandas as pd

    rows = pd.read_csv(real_data("irs_soi_table_1_1_2021.csv"), header=None, dtype=str)
    first = rows.index[rows[0].str.startswith("$1 under", na=False)][0]
    count, total = ([int(float(x)) for x in rows[column][first : first + 18]] for column in (1, 3))
    thousands = [5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 200, 500, 1000, 1500, 2000, 5000, 10_000]
    edges = [1, *(1000 * x for x in thousands), INF]
    bands = sb.Bands(edges[:-1], edges[1:], count, [1000 * x for x in total])
    assert vouched(bands.gini()) == close((0.6279225535, 0.6386872636))
    assert vouched(bands.bounds(0.01 * sb.TVaR(0.99) / E(X))) == close((0.2540234163, 0.2648826373))


def test_one_band_with_no_mean_allows_any_index():
    assert vouched(sb.Bands([0], [10], [1]).gini()) == close((0, 1))

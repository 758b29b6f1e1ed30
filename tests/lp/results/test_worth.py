"""`narrows`, the rows of bands, and what-if on any stated number. Each is compared with solving again by hand."""

import math

import numpy as np
import pytest
from reference import close

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.results import risk_sensitivity

LOWER, UPPER, COUNT, MEAN = [0, 10, 20, 50], [10, 20, 50, 200], [50, 30, 15, 5], [4, 14, 31, 90]
NAMES = ["0..10", "10..20", "20..50", "50..200"]
LOSSES = [1, 2, 3, 4, 6, 8, 11, 15, 22, 40]


def table(row=0, count=None, mean=..., **options):
    counts, means = list(COUNT), list(MEAN)
    counts[row] = counts[row] if count is None else count
    means[row] = means[row] if mean is ... else mean
    return sb.Bands(LOWER, UPPER, counts, mean=means, **options)


def ends(risk, target):
    return np.array(list(risk.bounds(target)))


def test_a_shape_narrows_though_it_has_no_slope():
    risk, target = sb.Risk(sb.Lattice(0, 100), E(X) == 10), P(X >= 40)
    bounds = risk.given(sb.unimodal(0)).bounds(target)
    worth = bounds.sensitivity()
    assert worth.narrows["unimodal(0)"] == close(0.25 - bounds.width) and worth.narrows["unimodal(0)"] > 0.1
    assert [bar.get_width() for bar in worth.plot().containers[0]] == close(worth.narrows.tolist())


def test_a_fact_that_makes_the_range_finite_narrows_it_without_end():
    worth = sb.Risk((0, math.inf), E(X) == 2, P(X > 1) <= 1).bounds(sb.stop_loss(3)).sensitivity()
    assert worth.narrows.tolist() == [math.inf, 0]
    assert [label.get_text() for label in worth.plot().texts] == ["from infinite", "0"]
    assert sb.Risk((0, math.inf), E(X) == 2).bounds(E(X**2)).sensitivity().narrows.tolist() == close([4])


@pytest.mark.parametrize(
    ("by_multipliers", "target", "options"),
    [
        (False, sb.layer(25, 40), {}),
        (True, sb.layer(25, 40), {}),
        (True, sb.VaR(0.9), {}),
        (True, sb.TVaR(0.9), {}),
        (True, sb.stop_loss(25), {"count_rounding": 0.5}),
        (True, sb.stop_loss(25), {"rounding": 1, "overall_mean": 14.5}),
    ],
    ids=str,
)
def test_bands_agree_with_solving_again(monkeypatch, by_multipliers, target, options):
    monkeypatch.setattr(risk_sensitivity, "_FEW_BANDS", 0 if by_multipliers else 12)
    bounds = table(**options).bounds(target)
    worth, step = bounds.sensitivity(), 1e-3
    for row, name in enumerate(NAMES):
        for what, stated, unknown in (("count", COUNT[row], (0, 1e12)), ("mean", MEAN[row], None)):
            found = worth.loc[f"{what} in {name}"]
            up, down = (ends(table(row, **{what: stated + way}, **options), target) for way in (step, -step))
            assert [found.lower, found.upper] == close((up - down) / (2 * step), rel=1e-3, abs=1e-5)
            freed = table(row, **{what: unknown}, **options).bounds(target)
            assert found.narrows == close(freed.width - bounds.width, rel=1e-6, abs=1e-6)


def test_without_a_count_the_variance_can_be_zero():
    worth = sb.Bands([0, 20], [10, 30], [6, 4], mean=[2, 24]).bounds(sb.variance()).sensitivity()
    assert worth.lower_without.tolist() == close([0, 0.24 * 14**2, 0, 0.24 * 18**2])


def test_many_bands_have_every_row_of_an_expectation():
    edges = np.arange(61) * 10
    counts, means = 100 - np.arange(60), edges[:-1] + 3
    worth = sb.Bands(edges[:-1], edges[1:], counts, mean=means).bounds(sb.stop_loss(300)).sensitivity()
    premium = counts[30:] @ (means[30:] - 300) / counts.sum()
    assert len(worth) == 120 and not worth.isna().any().any()
    assert worth.upper["mean in 400..410"] == close(counts[40] / counts.sum())
    assert worth.narrows["mean in 400..410"] == close(10 * counts[40] / counts.sum())
    assert worth.lower["count in 400..410"] == close((103 - premium) / counts.sum())
    assert len(worth.plot().containers[0]) == 20


def test_rows_that_were_not_solved_are_named(monkeypatch):
    monkeypatch.setattr(risk_sensitivity, "_FEW_BANDS", 0)
    monkeypatch.setattr(risk_sensitivity, "_ALL_SOLVED_UP_TO", 0)
    monkeypatch.setattr(risk_sensitivity, "_WORK", 4)
    worth = table().bounds(sb.VaR(0.9)).sensitivity()
    assert worth.narrows.isna().sum() == 4 and "4 rows lack" in worth.attrs["notes"][-1]


def test_a_sample_is_one_fact_with_a_slope_in_its_confidence():
    def risk(confidence):
        return sb.Risk((0, 100), sb.sampled(LOSSES, confidence))

    bounds = risk(0.9).bounds(E(X))
    (row,) = bounds.sensitivity().itertuples()
    assert row.narrows == close(100 - bounds.width) and not row.upper_kink
    assert [row.lower, row.upper] == close((ends(risk(0.9001), E(X)) - ends(risk(0.8999), E(X))) / 2e-4, rel=1e-3)
    assert risk(0.9).what_if(E(X), confidence=[0.5]).upper.tolist() == [risk(0.5).bounds(E(X)).upper]


def test_a_pareto_index_and_its_start():
    risk = sb.Risk((0, math.inf), P(X > 10) == 0.05, sb.pareto_tail(10, (2, math.inf)))
    assert risk.bounds(sb.stop_loss(10)).sensitivity().upper.tolist() == close([10, -0.5], rel=1e-5)  # 0.5 / (a - 1)
    both = risk.what_if(sb.stop_loss(20), index=[2, 3], beyond=[10, 20])
    assert both.upper.tolist() == close([0.25, 1, 0.0625, 0.5])


def test_a_mode_and_a_radius():
    risk = sb.Risk((0, 10), sb.unimodal((0, 1)))
    assert risk.what_if(E(X), mode=[2, (3, 4)]).upper.tolist() == close([6, 7])
    assert risk.bounds(E(X)).sensitivity().upper.tolist() == close([0.5], rel=1e-5)
    ball = sb.Risk((0, math.inf), sb.wasserstein_ball([1, 2, 4, 8, 15], 0.5))
    assert ball.what_if(sb.stop_loss(6), radius=[0, 1]).upper.tolist() == close([2.2, 3.2])
    assert ball.bounds(sb.stop_loss(6)).sensitivity()[["lower", "upper"]].to_numpy() == close(np.array([[-1, 1]]))


def test_what_if_on_a_band():
    varied = table().what_if(E(X), {"mean in 50..200": [100, 300], "count in 0..10": [50, 0]})
    assert varied.upper.tolist()[:2] == close([15.85, 27.7]) and varied.consistent.tolist()[2:] == [False, False]
    with pytest.raises(sb.InputError, match="negative count"):
        table().what_if(E(X), {"count in 0..10": [-1]})
    with pytest.raises(sb.InputError, match="several facts have a beyond"):
        sb.Risk((0, 9), sb.decreasing(1), sb.convex_tail(2)).what_if(E(X), beyond=[1])

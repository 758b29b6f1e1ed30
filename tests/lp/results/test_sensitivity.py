import math

import numpy as np
import pytest
from reference import SOLVERS, close, linprog_bounds

import sharpbounds as sb
from sharpbounds import E, P, X, closed_forms


def test_the_sign_of_a_dual():
    table = sb.Risk(sb.Interval(0, 10), sb.moments(mean=2, variance=1)).bounds(sb.stop_loss(3)).sensitivity()
    assert table.upper.to_dict() == close({"mean": 0.1464466, "variance": 0.1767767}, abs=5e-8)
    assert table.upper_binds.all() and not table.lower_binds.any() and not table.upper_kink.any()
    assert table.upper_without.tolist() == close([7, 1.4])


@pytest.mark.parametrize("solver", SOLVERS)
def test_against_finite_differences_of_another_solver(solver):
    x = np.arange(41.0)

    def bounds(mean, sd, skewness, tail):
        rows, rhs = [(x - mean) ** k for k in range(4)], [1, 0, sd**2, skewness * sd**3]
        return np.array(linprog_bounds(np.maximum(x - 12, 0), rows, rhs, [(x > 20) - tail]))

    stated = np.array([10.3, 5.1, 0.9, 0.03])
    risk = sb.Risk(sb.Lattice(0, 40), sb.moments(mean=10.3, sd=5.1, skewness=0.9), P(X > 20) <= 0.03)
    table = risk.bounds(sb.stop_loss(12), solver).sensitivity()
    assert table.index.tolist() == ["mean", "sd", "skewness", "P(X > 20) <= 0.03"]
    for step, slopes in zip(1e-6 * np.eye(4), table[["lower", "upper"]].to_numpy()):
        assert slopes == close((bounds(*(stated + step)) - bounds(*(stated - step))) / 2e-6, rel=1e-5, abs=1e-7)


def test_risk_measures_against_the_closed_form():
    risk = sb.Risk(sb.Interval(-math.inf, math.inf), sb.moments(mean=2, sd=3))
    table = risk.bounds(sb.VaR(0.9)).sensitivity()
    assert table[["lower", "upper"]].to_numpy() == close(
        np.array([[1, 1], closed_forms.two_moment_var(0, 1, 0.9)]), rel=1e-5
    )


def test_a_kink_gives_both_slopes():
    row = sb.Risk(sb.Lattice(0, 10), E(X) == 3).bounds(sb.stop_loss(3)).sensitivity().iloc[0]
    assert (row.lower_kink, row.lower_down, row.lower) == (True, 0, 1)
    assert (row.upper_kink, row.upper) == (False, close(0.7))


def test_at_the_edge_of_the_possible_there_is_one_slope():
    row = (
        sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, variance=16))
        .bounds(sb.stop_loss(3))
        .sensitivity()
        .loc["variance"]
    )
    assert row.lower_kink and row.lower == close(0.1)


def test_a_slack_fact_is_worth_nothing():
    b = sb.Risk(sb.Lattice(0, 10), E(X) == 2, P(X > 5) <= 0.9).bounds(sb.stop_loss(3))
    row = b.sensitivity().iloc[1]
    assert row.upper == 0 and not row.upper_binds and row.upper_without == b.upper


def test_what_if():
    tail = P(X >= 10) <= 0.1
    risk = sb.Risk(sb.Interval(0, 10), sb.moments(mean=2, sd=1), tail)
    table = risk.what_if(sb.stop_loss(3), mean=[2, 3], sd=[1, 1.5, 9])
    assert table.consistent.tolist() == [True, True, False] * 2
    assert table.upper[3, 1.5] == close(closed_forms.bowers_scarf(3, 1.5, 3))
    assert risk.what_if(P(X >= 10), {tail: [0.001, 0.5]}).upper.tolist() == close([0.001, 1 / 65])
    with pytest.raises(sb.InputError, match="did you mean 'mean'"):
        risk.what_if(E(X), meen=[1])

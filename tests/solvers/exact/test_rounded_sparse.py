"""The rounded sparse master, against the exact one."""

from math import inf

import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds.solvers.exact import generation, rounded_sparse

CLAIMS = np.random.default_rng(1).lognormal(3, 0.7, 30).round(1)
RISKS = {
    "sharp": sb.Risk(sb.Interval(0, 400), sb.sampled(CLAIMS), sb.unimodal(12)),
    "irrational": sb.Risk(sb.Interval(0, inf), sb.sampled(CLAIMS), sb.pareto_tail(35, (2.5, inf))),
    "at knots": sb.Risk(sb.Interval(0, 90), sb.moments(mean=22, sd=11), sb.pareto_tail(30, (1.5, 3))),
}


@pytest.mark.parametrize("working_bits", [6_000, 100])  # with too few, the exact master must take over
@pytest.mark.parametrize("name", RISKS)
def test_rounding_changes_no_bound_and_no_proof(name, working_bits, monkeypatch):
    target, started = sb.layer(30, 20), []
    with monkeypatch.context() as patch:
        patch.setattr(generation, "has_long_numbers", lambda program: False)
        exact = RISKS[name].bounds(target)
    ball = rounded_sparse._ball
    monkeypatch.setattr(rounded_sparse, "_ball", lambda number: started.append(True) or ball(number))
    monkeypatch.setattr(rounded_sparse, "_LONG_BITS", 0)
    monkeypatch.setattr(rounded_sparse, "_WORKING_BITS", working_bits)
    bounds = RISKS[name].bounds(target)
    assert started and tuple(bounds) == pytest.approx(tuple(exact), rel=1e-10)
    assert bounds.proved and bounds.sharp == exact.sharp
    bounds.certificate().verify()

"""Each distribution that a result shows is held to its facts and its bounds."""

import math
from fractions import Fraction

import pytest

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.results import reading
from sharpbounds.lp.results.witness import Margin, is_witness
from sharpbounds.models.sums.couplings import Coupler

HALF_LINE = sb.Interval(0, math.inf)
LAW = sb.Discrete([0, 10], [0.8, 0.2])  # its mean is 2 and its variance 16
ONE, TWO = (sb.Risk(HALF_LINE, E(X) == mean) for mean in (1, 2))


@pytest.mark.parametrize(
    ("support", "fact", "fits"),
    [
        (HALF_LINE, sb.moments(mean=2, sd=4), True),
        (HALF_LINE, sb.moments(mean=2.00001, sd=4), False),
        (HALF_LINE, sb.moments(mean=(1, 3), sd=4), True),
        (HALF_LINE, sb.moments(mean=(1, 3), sd=4.1), False),
        (HALF_LINE, P(X >= 10) <= 0.2, True),
        (HALF_LINE, P(X >= 10) <= 0.19, False),
        (sb.Interval(0, 9), E(X) == 2, False),
        (sb.Bands([0, 5], [5, 20], [8, 2]).support, E(X) == 2, True),
        (sb.Bands([0, 5], [5, 20], [7, 3]).support, E(X) == 2, False),
    ],
)
def test_a_witness_must_obey_the_facts_and_the_support(support, fact, fits):
    assert is_witness([Margin(LAW, support, [fact])], 1.0, 0.0, 2.0) == fits


def test_a_witness_must_lie_within_the_bounds():
    assert [is_witness([], value, 1.0, 2.0) for value in (0.999, 1, 2, 2.001)] == [False, True, True, False]


def test_an_atom_just_past_a_threshold_is_judged_exactly():
    law = sb.Discrete([0, 1 + Fraction(1, 10**30)], [0.5, 0.5])
    assert is_witness([Margin(law, HALF_LINE, [P(X > 1) == 0.5])], 0.0, 0.0, 0.0)


def test_a_risk_shows_no_distribution_that_misses_its_facts(monkeypatch):
    monkeypatch.setattr(reading, "shown", lambda mixture, support: LAW)
    bounds = sb.Risk(sb.Lattice(0, 10), E(X) == 3).bounds(sb.stop_loss(5))
    assert tuple(bounds) == (0, 1.5)
    assert bounds.maximizer is None and not bounds.sharp


def test_a_sum_shows_no_distribution_that_misses_its_facts(monkeypatch):
    monkeypatch.setattr(Coupler, "_with_true_masses", lambda self, amounts, masses: (amounts * 0.9, masses))
    bounds = sb.Sum([sb.Risk((0, 10), E(X) == 1), [1, math.pi]]).bounds(sb.stop_loss(7))
    assert bounds.maximizer is None or bounds.maximizer.moment(1) == pytest.approx(1 + (1 + math.pi) / 2)


@pytest.mark.parametrize("first", [ONE, ONE.given(sb.unimodal(0))])
@pytest.mark.parametrize("retention", [7, 700])
def test_a_far_atom_of_a_sum_is_counted_once(first, retention):
    bounds = sb.Sum([first, TWO]).bounds(sb.stop_loss(retention))
    assert bounds.upper == 3 and bounds.sharp  # all of the mean can lie beyond any retention
    joint = bounds.maximizer.joint()
    assert (joint.index.to_numpy() @ joint).tolist() == pytest.approx([1, 2], rel=1e-9)

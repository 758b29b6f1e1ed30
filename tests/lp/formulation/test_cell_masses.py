"""Under a shape, the `masses` of a CVXPY model are still probabilities."""

import math

import cvxpy as cp
import pytest

import sharpbounds as sb
from sharpbounds import E, P, X

MOMENTS = sb.moments(mean=6, sd=3)
pytestmark = pytest.mark.filterwarnings("ignore:this model only samples")


def capped(risk, chance):
    model = risk.to_cvxpy(sb.stop_loss(10))
    limit = cp.sum(model.masses[model.points > 12]) <= chance
    return model, cp.Problem(model.objective, [*model.constraints, limit]).solve(cp.HIGHS)


def test_a_limit_on_the_masses_is_one_on_a_probability():
    model, premium = capped(sb.Risk(sb.Interval(0, 20), MOMENTS, sb.unimodal(5)), 0.05)
    assert premium == pytest.approx(0.3615, abs=1e-4)
    assert "unimodal(5)" in str(model)


@pytest.mark.parametrize(
    "risk",
    [
        sb.Risk(sb.Lattice(0, math.inf), MOMENTS, sb.unimodal(5)),
        sb.Risk(sb.Interval(0, 20), MOMENTS, sb.symmetric(6)),
        sb.Risk(sb.Interval(0, 20), MOMENTS, sb.convex_tail(6)),
        sb.Risk(sb.Lattice(0, 20), MOMENTS, sb.convex_tail(6)),
        sb.Risk(sb.Interval(1, 20), E(X) == 6, sb.pareto_tail(4, (1.5, math.inf))),
        sb.Risk(sb.Lattice(1, 20), E(X) == 6, sb.pareto_tail(4, (1.5, math.inf))),
    ],
    ids=repr,
)
def test_every_shape_gives_probabilities(risk):
    model, premium = capped(risk, 0.02)
    assert model.masses.value.sum() == pytest.approx(1)
    bound = risk.given(P(X > 12) <= 0.02).bounds(sb.stop_loss(10)).upper
    assert 0.98 * bound <= premium <= bound * (1 + 1e-7)  # a sampled model falls a little short

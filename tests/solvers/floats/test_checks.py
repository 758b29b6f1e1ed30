"""The proof of a sweep must refuse a wrong basis, wherever that came from."""

import numpy as np
import pytest

from sharpbounds.solvers.floats.batch import Batch
from sharpbounds.solvers.floats.checks import verdict


def judged(cost, points, low=-1.0, high=1.0, mean=0.0, unit=0.0):
    """The bound on the least mean of a polynomial over the laws with a given mean, from a basis of two points."""
    costs = np.array([*cost, *[0.0] * (5 - len(cost))])[:, None, None]
    ends, rhs = np.array([[[low]], [[high]]]), np.array([[1.0], [mean]])
    rows, first = np.eye(2, 5)[None], np.zeros(1, int)
    batch = Batch(rows, first, unit, first[:0], np.eye(2)[0], *ends, costs, np.abs(costs), rhs, np.array([-np.inf]))
    with np.errstate(all="ignore"):
        basis = batch.basis(np.zeros((2, 1), int), np.array(points, float)[:, None])
        return verdict(batch, basis, lambda *_: np.full(2, np.nan), 1.0).bound[0]


def with_a_dip(depth, at=0.3):
    """One at both ends of [-1, 1], and above one between them but for a narrow dip."""
    return np.polynomial.polynomial.polymul([1, 0, -1], [at**2 - depth, -2 * at, 1]) + np.eye(5)[0]


def test_the_optimal_basis_is_proved():
    assert -1 - 1e-12 < judged([0, 0, -1], [-1, 1]) < -1
    assert 1 - 1e-12 < judged(with_a_dip(-1e-7), [-1, 1]) < 1


@pytest.mark.parametrize("points", [[-1, 1 - 1e-8], [-0.5, 1], [1, 1], [np.nan, 1]])
def test_another_basis_is_not(points):
    assert np.isnan(judged([0, 0, -1], points))


def test_nor_is_one_with_a_negative_mass():
    assert np.isnan(judged([0, 0, -1], [-1, 1], mean=1 + 1e-15))


def test_a_narrow_dip_is_seen_unless_it_misses_the_lattice():
    assert np.isnan(judged(with_a_dip(1e-11), [-1, 1]))
    assert np.isnan(judged(with_a_dip(1e-11, at=0.25), [-1, 1], unit=0.125))
    assert judged(with_a_dip(1e-4), [-1, 1], unit=0.125) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(("low", "high"), [(-np.inf, 1e6), (-1e6, np.inf)])
def test_a_tail_that_turns_down_far_out_is_seen(low, high):
    cost, pair = [1, 0, 1, 0, -1e-30], [-(2.0**-24), 2.0**-24]
    assert judged(cost, pair, -1e6, 1e6) == pytest.approx(1, rel=1e-12)
    assert np.isnan(judged(cost, pair, low, high))

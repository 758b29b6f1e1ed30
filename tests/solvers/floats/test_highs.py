"""The incremental program, on examples that are solved by hand."""

import threading

import highspy
import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds.solvers.algebra import clock
from sharpbounds.solvers.floats.highs import HighsLP, by_column, nonnegative


def moments_of(*points):
    return by_column(np.array([[1.0] * len(points), points]))


def with_mean_one():
    """The least E X**2 on 0, 2 and 4."""
    return HighsLP(np.array([0.0, 4, 16]), nonnegative(3), (np.ones(2), np.ones(2)), moments_of(0, 2, 4))


def test_each_change_reaches_the_optimum():
    lp = with_mean_one()
    assert lp.solve() and lp.value() == pytest.approx(2) and sorted(lp.basis().columns) == [0, 1]
    assert [*lp.multipliers(), *lp.reduced_costs()] == pytest.approx([0, 2, 0, 0, 8])
    lp.add_columns(np.ones(1), nonnegative(1), moments_of(1))
    assert lp.solve() and lp.x() == pytest.approx([0, 0, 0, 1])
    lp.delete_columns(np.array([3]))
    lp.change_costs(2, np.array([6.0]))
    assert lp.solve() and lp.x() == pytest.approx([0.75, 0, 0.25])
    lp.change_limits(1, (np.zeros(2), np.zeros(2)))
    assert not lp.solve() and lp.status == "kInfeasible"


def test_a_loop_on_its_own_thread_keeps_the_time_limit():
    with clock.timed(1000):
        assert with_mean_one().on_own_thread(clock.time_left) <= 1000


def test_ctrl_c_ends_a_loop_of_solves(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    lp = with_mean_one()
    monkeypatch.setattr(clock, "is_late", interrupt)  # which the waiting thread asks
    with pytest.raises(KeyboardInterrupt):
        lp.on_own_thread(lambda: all(lp.solve() for _ in range(10**6)))
    assert not lp.solve()


def test_the_rounds_of_a_sum_share_threads(monkeypatch):
    runs, run, local = [], highspy.Highs.run, threading.local()

    def watched(solver):
        runs.append(vars(local).setdefault("thread", object()))
        assert threading.get_ident() != threading.main_thread().ident
        return run(solver)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    sb.Sum([sb.Risk(sb.Lattice(0, 30), sb.moments(mean=9, sd=4))] * 3).bounds(sb.stop_loss(40))
    assert 0 < 3 * len(set(runs)) < len(runs)

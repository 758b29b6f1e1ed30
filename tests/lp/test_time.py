"""Time limits, progress and Ctrl-C. The clock is one that the tests move, so nothing here depends on speed."""

import _thread
import io
import math
import signal
import sys
import threading
from itertools import count
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import pytest
from reference import DATA
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.base import progress
from sharpbounds.lp.search import run as inquiry
from sharpbounds.solvers.algebra import clock

FOUR = sb.Risk(sb.Interval(0, 150), sb.raw_moments([11.7499, 317.5154, 15604.47, 986686.4]))
VAGUE = sb.Risk(sb.Interval(0, 300), sb.moments(mean=(3, 3.8), sd=(7, 10)))
RANGES = sb.Risk(sb.Interval(0, 100), *(P(X <= k).between(k / 50 - 0.02, k / 50 + 0.02) for k in range(1, 49, 5)))


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a second."""
    ticks = count()
    for module in (clock, progress):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: next(ticks)))


@pytest.mark.parametrize(
    ("risk", "target"),
    [
        (FOUR, sb.TVaR(0.99)),
        (FOUR, sb.VaR(0.9)),
        (FOUR, E(X, given=X > 20)),
        (VAGUE, sb.TVaR(0.99)),
        (RANGES, sb.TVaR(0.5)),
    ],
)
def test_a_range_cut_short_is_valid_and_marked(risk, target, ticking):
    whole, were_sharp = risk.bounds(target), []
    for seconds in (1, 12, 30, 100):
        bounds = risk.bounds(target, time_limit=seconds)
        slack = 1e-8 * whole.upper
        assert bounds.lower <= whole.lower + slack and whole.upper - slack <= bounds.upper
        assert tuple(bounds) == pytest.approx(tuple(whole)) if bounds.sharp else "time" in " ".join(bounds.notes)
        if bounds.proved:
            bounds.certificate().verify()
        were_sharp.append(bounds.sharp)
    assert not all(were_sharp)


def test_a_ratio_cut_short_is_not_refused_for_the_sign_of_its_denominator(ticking):
    risk = sb.Risk(
        sb.Interval(0, 100),
        *(P(X <= k).between(k / 50 - 0.02, k / 50 + 0.02) for k in range(1, 49, 2)),
        sb.unimodal(20),
    )
    for seconds in range(2, 40, 3):
        bounds = risk.bounds(sb.stop_loss(20) / E(X), time_limit=seconds)
        assert bounds.lower <= 9 / 25 <= bounds.upper  # uniform on [0, 50]


def test_a_python_function_on_an_interval_is_not_proved_however_soon_time_ends(ticking):
    risk = sb.Risk(sb.Interval(0, 10), sb.unimodal(2))
    assert not any(risk.bounds(E(sb.function(math.atan)), time_limit=seconds).proved for seconds in (4, 8, 16))


@pytest.mark.parametrize("seconds", [1, 40])
def test_a_curve_and_a_what_if_cut_short(seconds, ticking):
    risk = sb.Risk(sb.Interval(0, 100), sb.moments(mean=20, sd=10), sb.decreasing(30))
    for table in (
        lambda **limit: risk.curve(sb.exceedance, range(10, 90, 10), **limit),
        lambda **limit: risk.what_if(sb.TVaR(0.9), sd=[8, 10], **limit),
    ):
        whole, short = table(), table(time_limit=seconds)
        assert (short.lower <= whole.lower + 1e-8).all() and (short.upper >= whole.upper - 1e-8).all()
        assert not short.sharp.any() and "sharp" not in whole


def test_progress_shows_only_on_a_terminal(ticking, monkeypatch):
    for is_terminal in (False, True):
        stream = io.StringIO()
        stream.isatty = lambda is_terminal=is_terminal: is_terminal
        monkeypatch.setattr("sys.stderr", stream)
        FOUR.bounds(sb.stop_loss(30))
        assert ("Bounding stop_loss(30)" in stream.getvalue()) == is_terminal


def test_progress_shows_in_a_notebook(ticking, monkeypatch, capsys):
    for shell in (None, SimpleNamespace(), SimpleNamespace(kernel=object())):
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda shell=shell: shell))
        FOUR.bounds(sb.stop_loss(30))
        sb.erlang_fits([1, 1.5], 4)
        shown = capsys.readouterr().err
        assert ("Bounding stop_loss(30)" in shown) == ("Searching" in shown) == hasattr(shell, "kernel")


@pytest.mark.parametrize("shown", [None, False])
def test_a_batch_shows_its_own_progress_and_not_that_of_its_rows(shown, ticking, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sb.batch(DATA / "segments.csv", sb.stop_loss(30), progress=shown)
    words = capsys.readouterr().err
    assert ("2/3" in words and "steps" not in words) if shown is None else not words


def test_ctrl_c_is_heard_while_compiled_code_runs():
    released = threading.Event()

    def work():
        signal.raise_signal(signal.SIGINT)
        released.wait(60)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        with pytest.raises(KeyboardInterrupt):
            clock.interruptibly(work, stop=released.set)
        assert released.is_set()
    finally:
        released.set()
        signal.signal(signal.SIGINT, before)


def test_work_is_stopped_by_a_ctrl_c_that_comes_as_it_starts(monkeypatch):
    began, released, start, ended = threading.Event(), threading.Event(), _thread.start_new_thread, []

    def interrupted(*work):
        start(*work)
        began.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(_thread, "start_new_thread", interrupted)
    with pytest.raises(KeyboardInterrupt):
        clock.interruptibly(lambda: began.set() or ended.append(released.wait(60)), stop=released.set)
    assert ended == [True]


def with_a_norm(order):
    """The uniform distribution fits."""
    rows = np.random.default_rng(0).normal(size=(20, 201))
    return sb.Risk(sb.Lattice(0, 200), sb.convex(lambda points, masses: cp.norm(rows @ (masses - 1 / 201), order) <= 1))


@pytest.fixture
def statuses(monkeypatch):
    """How each solve of Clarabel or HiGHS ended. Each calls `before` on its own thread, as it begins."""
    seen, make, run = SimpleNamespace(ends=[], before=lambda: None), clarabel.DefaultSolver, highspy.Highs.run

    def watched_clarabel(*model):
        def solve():
            seen.before()
            seen.ends.append(str((solution := solver.solve()).status))
            return solution

        solver = make(*model)
        return SimpleNamespace(solve=solve, set_termination_callback=solver.set_termination_callback)

    def watched_highs(solver):
        seen.before()
        status = run(solver)
        seen.ends.append(solver.getModelStatus().name)
        return status

    monkeypatch.setattr(clarabel, "DefaultSolver", watched_clarabel)
    monkeypatch.setattr(highspy.Highs, "run", watched_highs)
    return seen


@pytest.mark.parametrize(("order", "status"), [(2, "MaxTime"), (1, "kTimeLimit")])
def test_the_limit_reaches_the_solvers_under_cvxpy(order, status, statuses, monkeypatch):
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: len(statuses.ends)))  # a second for each solve
    bounds = with_a_norm(order).bounds(E(X), time_limit=1e-9)
    assert statuses.ends == [status] and 100 in bounds and "time limit" in " ".join(bounds.notes)


@pytest.mark.parametrize(("order", "status"), [(2, "CallbackTerminated"), (1, "kTimeLimit")])
def test_ctrl_c_stops_the_solvers_under_cvxpy(order, status, statuses, monkeypatch):
    began, stopped = threading.Event(), threading.Event()

    def interrupt():
        began.wait(60)
        raise KeyboardInterrupt

    def watched(work, stop):
        monkeypatch.setattr(clock, "is_late", interrupt)  # which is asked while the solver runs
        return clock.interruptibly(work, lambda: (stop(), stopped.set()))

    statuses.before = lambda: began.set() or stopped.wait(60)
    for module in ("highs", "cvx_solvers"):
        monkeypatch.setattr(f"sharpbounds.solvers.floats.{module}.interruptibly", watched)
    with pytest.raises(KeyboardInterrupt):
        with_a_norm(order).bounds(E(X))
    assert statuses.ends == [status]


def test_a_limit_must_be_positive():
    with pytest.raises(sb.InputError, match="time limit"):
        FOUR.bounds(E(X), time_limit=0)


@pytest.mark.parametrize("seconds", [20, 45])
@pytest.mark.parametrize("fact", [E(sb.log(X)) == 1, sb.moments(mean=math.e + 1e-9, sd=2)])
def test_a_compound_sum_cut_short_while_its_severity_is_summarised(fact, seconds, ticking):
    severity = sb.Risk(sb.Interval(1, 50), fact)
    bounds = sb.Compound(stats.poisson(2), severity).bounds(sb.stop_loss(0), time_limit=seconds)
    assert 2 * (math.e + 1e-9) in bounds  # a claim may have that mean
    assert bounds.sharp or "time limit" in " ".join(bounds.notes)


def test_a_python_function_is_not_called_all_over_a_lattice_once_time_is_up(ticking):
    calls = []
    target = sb.E(sb.function(lambda x: calls.append(x) or math.sqrt(x)))
    bounds = sb.Risk(sb.Lattice(0, 1_000_000), sb.E(sb.X) == 2500).bounds(target, time_limit=60)
    assert bounds.lower <= 2.5 and bounds.upper >= 50 and not bounds.sharp
    assert 0 < len(calls) < 100_000


@pytest.mark.parametrize(
    ("target", "work"), [(sb.TVaR(0.99), 1), (sb.TVaR(0.99), 1_500), (sb.VaR(0.9), 6_000), (sb.TVaR(0.9) / E(X), 6_000)]
)
def test_a_search_with_no_time_limit_still_ends(target, work, monkeypatch):
    whole = VAGUE.bounds(target)
    monkeypatch.setattr(inquiry, "_MOST_WORK", work)
    bounds, slack = VAGUE.bounds(target), 1e-8 * whole.upper
    assert bounds.lower <= whole.lower + slack and whole.upper - slack <= bounds.upper
    assert tuple(bounds) == pytest.approx(tuple(whole)) if bounds.sharp else "deal of work" in " ".join(bounds.notes)
    assert work > 1 or not bounds.sharp
    assert tuple(VAGUE.bounds(target)) == tuple(bounds)  # since work, unlike time, is the same on every run
    bounds.certificate().verify()
    assert VAGUE.bounds(target, time_limit=math.inf).sharp

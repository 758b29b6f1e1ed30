"""A call leaves the process as it found it, even after Ctrl-C, and the host's settings do not change its answer."""

import decimal
import gc
import inspect
import math
import multiprocessing
import os
import random
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import cvxpy as cp
import flint
import highspy
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from reference import DATA, close
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.base import drawing
from sharpbounds.lp.base.progress import working
from sharpbounds.solvers.algebra import balls, clock
from sharpbounds.solvers.algebra.errors import quietly
from sharpbounds.solvers.algebra.host import uncollected

SMALL = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, variance=4))
MARKOV = sb.Risk(sb.Interval(0, 10), E(X) == 2)
BANDS = [0, 10], [10, 50], [8, 2]
SEGMENTS = pd.DataFrame({"mean": [2, 4], "stop": 10})


def is_free(turn):
    return "unlocked" in repr(turn._lock)


def settings():
    """What is cheap to look at."""
    return {
        "warning filters": list(warnings.filters),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "collector": gc.isenabled(),
        "flint": (flint.ctx.prec, flint.ctx.cap),
        "NumPy's errors": np.geterr(),
        "decimal": repr(decimal.getcontext()),
        "locks": (is_free(balls._turn), is_free(drawing._turn)),
        "limits": (clock.time_left(), clock.work_left(), clock._clock.get().listener),
        "threads": set(threading.enumerate()),
        "processes": set(multiprocessing.active_children()),
        "Ctrl-C": signal.getsignal(signal.SIGINT),
    }


def state():
    drawn = dict(dict.items(matplotlib.rcParams))  # the usual way to read the backend would choose one
    return settings() | {"Matplotlib": drawn, "environment": dict(os.environ), "random": np.random.get_state()[2]}


def highs_takes(threads):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", threads)
    solver.addVar(0, 1)
    return solver.run() == highspy.HighsStatus.kOk


@pytest.fixture
def fresh():
    """A host that has yet to choose a start method, or a number of threads for HiGHS."""
    method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(None, force=True)
    highspy.Highs.resetGlobalScheduler(True)
    yield
    highspy.Highs.resetGlobalScheduler(True)
    multiprocessing.set_start_method(method, force=True)


def on_ten(*facts):
    return sb.Risk(sb.Lattice(0, 10), *facts).bounds(sb.stop_loss(3))


def picture_of(result):
    return result.plot(ax=Figure().subplots())


CALLS = [
    lambda: [SMALL.bounds(sb.TVaR(0.9), solver) for solver in ("auto", "exact", "highs", "cvxpy")],
    lambda: SMALL.table([sb.VaR(0.9), sb.layer(2, 3), sb.variance(), sb.exponential_premium(0.1)], time_limit=60),
    lambda: (SMALL.curve(sb.exceedance, [1, 2]), SMALL.what_if(P(X > 3), mean=[2, 3]), SMALL.to_cvxpy(E(X**3))),
    lambda: [(b := MARKOV.bounds(sb.stop_loss(3))).sensitivity(), b.cross_check(), picture_of(b), f"{b:.2f} {b}"],
    lambda: sb.Certificate.from_json(MARKOV.bounds(E(sb.exp(X / 9))).certificate().to_json()).verify(),
    lambda: MARKOV.report([sb.stop_loss(3)], "report.html"),
    lambda: SMALL.bounds(E(sb.function(math.sqrt) + sb.log(1 + X) + sb.minimum(X, 2) + sb.maximum(X, 3))),
    lambda: on_ten(sb.convex(lambda points, masses: cp.norm(masses) <= 0.6)),
    lambda: (on_ten(sb.unimodal(2), sb.raw_moments([3])), on_ten(sb.symmetric(5)), on_ten(sb.decreasing(2))),
    lambda: on_ten(sb.convex_tail(5), sb.moments_of([1, 2, 6], 1)),
    lambda: sb.Risk(sb.Interval(1, 50), sb.pareto_tail(5, 2)).bounds(P(X > 20)),
    lambda: sb.Risk(sb.Points([1, 2, 6]), sb.sampled([1, 2, 6] * 9)).bounds(E(X)),
    lambda: [on_ten(ball(sb.Discrete([1, 5], [0.5, 0.5]), 0.1)) for ball in (sb.kl_ball, sb.wasserstein_ball)],
    lambda: sb.Bands(range(40), range(1, 41), [5] * 40).bounds(sb.stop_loss(30)),
    lambda: (sb.BandedPortfolio(*BANDS, mean=[4, 20], probability=0.5).mean(), sb.design_bands(1, 100, 0.2)),
    lambda: sb.read_bands("bands.csv"),
    lambda: sb.Sum([SMALL, SMALL]).bounds(sb.stop_loss(5)).cross_check(),
    lambda: sb.Sum([sb.Risk(sb.Lattice(0, 30), sb.moments(mean=9, sd=4))] * 3).bounds(sb.stop_loss(40)),
    lambda: sb.Compound(stats.poisson(2), stats.expon()).bounds(sb.stop_loss(3), tolerance=1e-2),
    lambda: [sb.arithmetize.nearest_moments(sb.Discrete([0.4, 2.7], [0.5, 0.5]), 1, solver="highs")],
    lambda: (sb.s_convex_extrema(SMALL), sb.stop_loss_extrema(SMALL), sb.extinction_bounds(SMALL)),
    lambda: (
        sb.lundberg_bounds(sb.Risk(sb.Lattice(1, 5), E(X) == 2), 0.2),
        sb.ruin_probabilities(sb.Discrete([1, 2], [0.7, 0.3]), 0.2, [0, 1]),
    ),
    lambda: sb.closed_forms.de_vylder_goovaerts(20, 5, 30, 0, 100),
    lambda: sb.orders.increasing_convex(sb.Discrete([1], [1]), sb.Discrete([0, 2], [0.5, 0.5])),
    lambda: (sb.erlang_fits([1, 1.5], 4, progress=True), sb.MixedErlang({1: 1}, 1).moment(2)),
    lambda: sb.Risk(sb.Erlangs(1, 4), E(X) == 2).bounds(sb.stop_loss(3)),
    lambda: [sb.batch(SEGMENTS, P(X > 5), progress=shown) for shown in (False, True)],
    lambda: sb.batch(SEGMENTS, P(X > 5), jobs=2),
]


def test_each_public_name_is_called_here():
    source = inspect.getsource(sys.modules[__name__])
    named = {name for name in sb.__all__ if f"sb.{name}" not in source}
    errors = {"InconsistentFacts", "InputError", "SharpBoundsError", "SolverError", "VerificationError"}
    assert named <= {"Bounds", "E", "P", "X", *errors}


def test_each_entry_point_leaves_the_process_as_it_was(fresh, cli, tmp_path):
    import joblib  # noqa: F401
    import scipy.signal  # noqa: F401
    import sympy  # noqa: F401  (a library may add a warning filter or a variable when it is first imported)

    (tmp_path / "bands.csv").write_text("lower,upper,count\n0,10,8\n10,50,2\n")
    commands = [
        lambda: cli("bound", "stop_loss(3)", "--support", "0..10", "--mean", 2, "--plot", "bound.svg"),
        lambda: cli("batch", DATA / "segments.csv", "E(X)", "--out", "out.xlsx"),
    ]
    before = state()
    for call in [*CALLS, *commands]:
        call()
        assert state() == before, inspect.getsource(call)
        assert highs_takes(threads=2), inspect.getsource(call)
        highspy.Highs.resetGlobalScheduler(True)
    assert (tmp_path / "bound.svg").exists() and (tmp_path / "out.xlsx").exists()


def test_the_hosts_own_scheduler_is_kept(fresh):
    assert highs_takes(threads=2)
    assert not SMALL.bounds(sb.stop_loss(3), "highs").notes  # a note would say that HiGHS had failed
    assert not highs_takes(threads=3) and highs_takes(threads=2)


class Interrupt(KeyboardInterrupt):
    """Ours, so that a real Ctrl-C still ends the tests."""


def interrupted(call, step, watch=sys.setprofile):
    """The interrupt that strikes at this step of the call, or the number of steps if there are fewer.

    Python hears Ctrl-C as a function begins and after compiled code returns, which are events of `sys.setprofile`.
    `sys.settrace` adds the start of each line.
    """
    steps = count()

    def strike(frame, event, _):
        # Python ignores an exception in a generator that it is discarding.
        if (
            event in {"call", "c_return", "line"}
            and next(steps) >= step
            and not frame.f_code.co_flags & inspect.CO_GENERATOR
        ):
            raise Interrupt
        return strike

    try:
        watch(strike)
        call()
    except Interrupt as interrupt:
        return interrupt  # with its traceback, which an interactive session keeps too
    finally:
        watch(None)
    return next(steps)


@pytest.fixture
def nothing_to_finalize():
    """Python ignores an interrupt in a finalizer, or in the callback that Hypothesis gives the collector."""
    callbacks, gc.callbacks[:] = gc.callbacks[:], []
    gc.collect()
    yield
    gc.callbacks[:] = callbacks


@pytest.mark.parametrize("watch", [sys.setprofile, sys.settrace])
def test_an_interrupt_at_any_step_of_a_change_is_undone(watch, nothing_to_finalize):
    def call():
        with working("", 60), clock.allowing(5), uncollected(), quietly(Warning), balls.precision():
            clock.interruptibly(int)
            with balls.precision(99), balls.callers_precision(), balls.precision(77):
                pass

    def steps_tried():
        before = settings()
        for step in count():
            outcome = interrupted(call, step, watch)
            assert settings() == before, step
            if not isinstance(outcome, Interrupt):
                return step

    with ThreadPoolExecutor(1) as pool:  # a tracer that raises in an `except` clause spoils its thread's sys.exc_info
        assert pool.submit(steps_tried).result() > 100


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # an interrupt of some finalizer
def test_two_thousand_interrupts_leave_the_library_usable():
    points = sb.Risk(sb.Points([0, 1, 4]), E(X) == 2)
    cases = [  # the chord between the ends gives each upper bound, except that of the concave root
        (lambda: points.bounds(sb.stop_loss(3), time_limit=600), 0.5),
        (lambda: points.bounds(sb.stop_loss(3), "highs"), 0.5),
        (lambda: points.bounds(E(sb.exp(X))), (1 + math.exp(4)) / 2),
        (lambda: points.bounds(E(sb.function(math.sqrt))), 4 / 3),
    ]
    for call, _ in cases:
        call()  # so that nothing is left to import
    lengths = [interrupted(call, math.inf) for call, _ in cases]
    before, draws, struck = settings(), random.Random(0), 0
    while struck < 2000:
        call, upper = cases[which := draws.randrange(len(cases))]
        outcome = interrupted(call, draws.randrange(lengths[which]))
        struck += isinstance(outcome, Interrupt)
        assert settings() == before
        assert call().upper == close(upper)


def test_quiet_is_for_one_thread_and_keeps_what_the_host_does_meanwhile():
    before = list(warnings.filters)
    with ThreadPoolExecutor(1) as host:
        with quietly(UserWarning):
            warnings.warn("ours", stacklevel=1)
            with pytest.raises(UserWarning):  # as the suite's own filter asks
                host.submit(warnings.warn, "the host's").result()
            host.submit(warnings.simplefilter, "error", BytesWarning).result()
            host.submit((catching := warnings.catch_warnings()).__enter__).result()
        during = list(warnings.filters)
        host.submit(catching.__exit__).result()
    assert during == warnings.filters == [("error", None, BytesWarning, None, 0), *before]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_beside_a_busy_thread_starts_clean():
    inside, forking, forked = threading.Event(), threading.Event(), threading.Event()

    def busy():
        with uncollected(), quietly(Warning):
            with drawing._default_settings(), balls.precision():
                inside.set()
                forking.wait(60)
            forked.wait(60)

    bits, thread = flint.ctx.prec, threading.Thread(target=busy)
    os.register_at_fork(before=forking.set)
    thread.start()
    inside.wait(60)
    if not (child := os.fork()):
        os._exit(not (gc.isenabled() and is_free(balls._turn) and is_free(drawing._turn) and flint.ctx.prec == bits))
    forked.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


@contextmanager
def strict_decimals():
    """One digit, and a trap for every signal."""
    with decimal.localcontext(prec=1, Emin=-1, Emax=1, rounding=decimal.ROUND_UP, capitals=0, clamp=1) as context:
        context.traps = dict.fromkeys(context.traps, True)
        yield


def test_the_hosts_decimal_context_does_not_change_a_printed_bound():
    bounds = sb.Risk(sb.Interval(0, 3000), E(X) == 1000).bounds(P(X >= 3000))
    with strict_decimals():
        assert "0.3333333334" in f"{bounds:.10g}" and "0.334" in f"{bounds:.3f}" and "33.4%" in f"{bounds:.1%}"


def test_a_report_has_the_same_bytes_under_any_settings(tmp_path):
    targets, style = [sb.stop_loss(3)], {"text.usetex": True, "font.size": 30, "svg.fonttype": "none"}
    MARKOV.report(targets, tmp_path / "plain.html")
    with matplotlib.rc_context(style), strict_decimals():
        MARKOV.report(targets, tmp_path / "styled.html")
        assert {name: matplotlib.rcParams[name] for name in style} == style
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


def test_the_hosts_decimal_context_does_not_change_what_is_read(tmp_path):
    (tmp_path / "bands.csv").write_text("lower,upper,count\n0,1250,8\n1250,5000,2\n")
    with strict_decimals():
        assert sb.read_bands(tmp_path / "bands.csv").bounds(E(X)).upper == close(0.8 * 1250 + 0.2 * 5000)
        support = sb.Interval(decimal.Decimal("12.5"), decimal.Decimal("Infinity"))
        assert tuple(sb.Risk(support).bounds(E(X))) == (12.5, math.inf)

"""How long calls that would take far longer run on under a limit of one second, by the wall clock."""

import time

import cvxpy as cp
import numpy as np
from harness import race, require, within
from scipy import stats

import sharpbounds as sb

ALLOWED = 3  # seconds


def time_limits():
    total = sb.Sum([stats.lognorm(1 + i / 1000) for i in range(1000)])
    risk, sds = sb.Risk((0, np.inf), sb.moments(mean=20, sd=10)), np.linspace(1, 30, 20_000)
    rows = np.random.default_rng(0).normal(size=(200, 2001))
    conic = sb.Risk(sb.Lattice(0, 2000), sb.convex(lambda _, masses: cp.norm(rows @ (masses - 1 / 2001)) <= 0.1))
    truncated = stats.truncate(stats.Normal(mu=1, sigma=1), lb=0)
    calls = {
        # Each has a value that its range must hold: the sum of the VaRs, Cantelli's bound, that of a uniform
        # distribution, and the premium for the same severity written as truncnorm.
        "VaR of 1,000 lognormal risks": (
            lambda: total.bounds(sb.VaR(0.99), time_limit=1),
            sum(risk.ppf(0.99) for risk in total.risks.values()),
        ),
        "What if, over 20,000 values": (lambda: risk.what_if(sb.TVaR(0.9), sd=sds, time_limit=1).iloc[-1], 110),
        "A norm over 200 rows on 2,001 points": (lambda: conic.bounds(sb.E(sb.X), time_limit=1), 1000),
        "A compound sum of SciPy's `truncate`": (
            lambda: sb.Compound(stats.poisson(10), truncated).bounds(sb.stop_loss(15), time_limit=1),
            sb.Compound(stats.poisson(10), stats.truncnorm(-1, np.inf, 1)).bounds(sb.stop_loss(15), 1e-7).lower,
        ),
    }
    for work, (call, value) in calls.items():
        (seconds,), (found,) = race(call, rounds=1, clock=time.perf_counter)
        require(found.lower <= value * (1 + 1e-6) and value * (1 - 1e-6) <= found.upper, work)
        yield within(f"{work}, with `time_limit=1`", seconds, ALLOWED)

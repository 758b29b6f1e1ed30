"""Seeded problems that mix supports, facts and targets, and the hardest cases known.

Each problem's facts are true of a law drawn first, so its range must hold that law's value.
"""

import math
import time

import numpy as np
from harness import Row, require, within
from sampling import fire_losses
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X

COUNT, TOP = 300, 400
_ROUNDING = 1e-9  # relative: the facts are stated as floats


def _law(random):
    """A sample of a few thousand whole amounts, as a law."""
    draws = stats.lognorm(random.uniform(0.4, 0.9), scale=random.uniform(12, 30)).rvs(4000, random_state=random)
    points, counts = np.unique(draws.round().clip(1, TOP), return_counts=True)
    return sb.Discrete(points, counts / counts.sum())


def _support(random):
    return [
        sb.Lattice(0, TOP),
        sb.Lattice(0, TOP, 0.01),
        sb.Lattice(0, math.inf),
        sb.Interval(0, TOP),
        sb.Interval(0, math.inf),
        sb.Interval(-math.inf, math.inf),
        sb.Points(range(TOP + 1)),
    ][random.integers(7)]


def _bands(law, count):
    edges = np.unique(np.geomspace(4, TOP, count).round())
    low, high = np.append(0, edges[:-1]), edges
    band = np.searchsorted(high, law.points)
    shares, totals = (np.bincount(band, weights, len(high)) for weights in (law.masses, law.masses * law.points))
    return sb.Bands(low, high, (4000 * shares).round(), total=(4000 * totals).round(), closed="right")


def _risk(law, random):
    """The kind of facts, the risk, and whether the law is sure to fit: it need not have a shape, nor lie in a band."""
    mean, sd = law.evaluate(E(X)), math.sqrt(law.evaluate(sb.variance()))
    two, median, far = sb.moments(mean=mean, sd=sd), law.evaluate(sb.VaR(0.5)), law.evaluate(sb.VaR(0.9))
    sample = random.choice(law.points, random.choice([30, 200, 2000]), p=law.masses)
    sure = {
        "two moments": lambda: [two],
        "four moments": lambda: [sb.raw_moments([law.evaluate(E(X**k)) for k in range(1, 5)])],
        "a range for the sd": lambda: [sb.moments(mean=mean, sd=(0.9 * sd, 1.1 * sd))],
        "a range for the mean": lambda: [sb.moments(mean=(0.95 * mean, 1.05 * mean), sd=sd)],
        "a probability and a price": lambda: [two, *(t == law.evaluate(t) for t in (P(X > far), sb.stop_loss(median)))],
        "quantiles": lambda: [E(X) == mean, *(sb.VaR(p) == law.evaluate(sb.VaR(p)) for p in (0.5, 0.9, 0.99))],
    }
    unsure = {
        "unimodal": lambda: [two, sb.unimodal(round(0.7 * median))],
        "a falling tail": lambda: [two, (sb.decreasing, sb.convex_tail)[random.integers(2)](far)],
        "a Pareto tail": lambda: [E(X) == mean, P(X > far) == 0.1, sb.pareto_tail(far, (1.5, math.inf))],
        "a sample": lambda: [sb.sampled(sample)],
        "a ball": lambda: [sb.wasserstein_ball(sample[:30], 1)],
    }
    kind = random.choice([*sure, *unsure, "bands"])
    if kind == "bands":
        return kind, _bands(law, random.choice([6, 12, 20])), True
    return kind, sb.Risk(_support(random), *(sure | unsure)[kind]()), kind in sure


def _target(law, random):
    at, level = law.evaluate(sb.VaR(random.choice([0.6, 0.85, 0.97]))), random.choice([0.9, 0.95, 0.995])
    return [
        sb.stop_loss(at),
        sb.layer(at, 25),
        sb.exceedance(at),
        E(sb.minimum(X, at)),
        E(X - at, given=X > at),
        sb.VaR(level),
        sb.TVaR(level),
        sb.variance(),
    ][random.integers(8)]


def problems():
    for seed in range(COUNT):
        random = np.random.default_rng(seed)
        law = _law(random)
        yield law, *_risk(law, random), _target(law, random)


def timed(risk, target):
    start = time.process_time()
    bounds = risk.bounds(target)
    return time.process_time() - start, bounds


def mixed():
    times, blunt = [], 0
    for law, _, risk, fits, target in problems():
        seconds, bounds = timed(risk, target)
        require(bounds.proved, (risk, bounds))
        value = law.evaluate(target)
        slack = _ROUNDING * max(abs(value), 1)
        require(not fits or bounds.lower - slack <= value <= bounds.upper + slack, (risk, bounds, value))
        bounds.certificate().verify()
        times.append(seconds)
        blunt += not bounds.sharp
    yield within(f"{COUNT} mixed problems: the median", np.median(times), 0.02)
    yield within("Their 95th percentile", np.quantile(times, 0.95), 0.5)
    yield within("The slowest", max(times), 5)
    yield Row("Those that are not sharp", f"{blunt}", "", "")


def slow_cases():
    half_line, logs = sb.Interval(0, math.inf), np.log(fire_losses()[1])
    log_moments = [E(sb.log(X) ** k) == (logs**k).mean() for k in range(1, 5)]
    vague, fixed = sb.moments(mean=(3, 3.8), sd=(7, 10)), sb.moments(mean=(6, 8), sd=0)
    for work, known, target, inside in (
        ("VaR from a mean of exp(X)", sb.Risk(half_line, E(sb.exp(X)) == 5), sb.VaR(0.99), math.log(401)),
        ("A range for the mean, and an sd of 0", sb.Risk(half_line, fixed), sb.stop_loss(15), 0),
        ("TVaR from ranges for the mean and sd", sb.Risk(sb.Interval(0, 300), vague), sb.TVaR(0.99), 103.298743),
        (
            "A layer from four moments of log X, `unimodal`",
            sb.Risk(sb.Interval(1, math.inf), *log_moments, sb.unimodal(1)),
            sb.layer(10, 10),
            (np.exp(logs) - 10).clip(0, 10).mean(),
        ),
        ("TVaR of a compound gamma(0.1)", sb.Compound(stats.poisson(3), stats.gamma(0.1)), sb.TVaR(0.995), 4.2670776),
        (
            "VaR(1 - 1e-9) of a compound sum",
            sb.Compound(stats.nbinom(1, 0.5), stats.expon()),
            sb.VaR(1 - 1e-9),
            40.0602,
        ),
    ):
        seconds, bounds = min((timed(known, target) for _ in range(2)), key=lambda pair: pair[0])
        require(bounds.lower <= inside <= bounds.upper, bounds)
        yield within(work, seconds, 2)

"""The engine against the hand-written model."""

import json
import subprocess
import sys
import time
import tracemalloc
from fractions import Fraction
from pathlib import Path

import numpy as np
from baseline import HandWritten
from harness import HURRICANES, Row, agree, at_most, faster, race, require, within

import sharpbounds as sb

GAMMA = [1.999972517864, 4.999656473296, 14.99622120625, 52.45929208554, 209.5623469787, 940.2823477698]
RETENTIONS = np.arange(1001) * 15 / 100


def risk(points, *facts):
    return sb.Risk(sb.Lattice(0, 150, Fraction(150, points - 1)), *(facts or [sb.raw_moments(HURRICANES)]))


def one(points):
    b = risk(points).bounds(sb.stop_loss(30))
    require(b.proved and b.sharp, b)
    return tuple(b)


def single_problems():
    for points, rounds, least in ((101, 60, 2), (100_001, 1, 1000)):
        times, results = race(
            lambda n=points: one(n), lambda n=points: HandWritten(n, HURRICANES).stop_loss(30), rounds=rounds
        )
        agree(*results, 1e-6)
        yield faster(f"One problem, {points:,} points", *times, least)
    times, results = race(lambda: one(10**9 + 1), lambda: one(1001), rounds=20)
    agree(results[0], tuple(sb.Risk(sb.Interval(0, 150), sb.raw_moments(HURRICANES)).bounds(sb.stop_loss(30))), 1e-12)
    yield at_most("One problem, a billion points, against our own on 1,001", *times, 5)
    peaks = [_peak_megabytes(points) for points in (10**9 + 1, 10**6 + 1, 1001)]
    yield Row(
        "Its peak memory, the whole process",
        f"{peaks[0]:.0f} MB",
        f"{peaks[2]:.0f} MB",
        "",
        "no more",
        peaks[0] <= peaks[2] + 1,
    )
    yield Row("Peak memory on a million points", f"{peaks[1]:.0f} MB", "", "", "under 300 MB", peaks[1] < 300)


def _peak_megabytes(points):
    script = (
        "import sharpbounds as sb, fractions\n"
        f"sb.Risk(sb.Lattice(0, 150, fractions.Fraction(150, {points - 1})), "
        f"sb.raw_moments({HURRICANES})).bounds(sb.stop_loss(30))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    if not Path("/proc/self/status").exists():  # without it, count only what Python allocates
        tracemalloc.start()
        one(points)
        return tracemalloc.get_traced_memory()[1] / 1e6
    return int(subprocess.check_output([sys.executable, "-c", script])) / 1024


def _curve(work, points, raw, name, least, sample):
    """The baseline is built once, and timed on an even sample of the retentions."""
    model, rows = HandWritten(points, raw), np.linspace(0, 1000, 2 * sample + 1).astype(int)[1::2]
    model.stop_loss(0)
    times, (curve, theirs) = race(
        lambda: risk(points, sb.raw_moments(raw)).curve(getattr(sb, name), RETENTIONS),
        lambda: [getattr(model, name)(t) for t in RETENTIONS[rows]],
        rounds=4,
    )
    exact = risk(points, sb.raw_moments(raw))
    agree(curve.to_numpy(), [tuple(exact.bounds(getattr(sb, name)(t))) for t in RETENTIONS], 1e-9)
    agree(theirs, curve.to_numpy()[rows], 1e-3)
    return faster(work, times[0], times[1] * 1001 / sample, least)


def curves():
    risk(1001).curve(sb.stop_loss, RETENTIONS)  # loads the compiled sweep
    eight = [Fraction(np.prod(range(4, 4 + k), dtype=object) * 5**k) for k in range(1, 9)]  # gamma(4, scale 5)
    yield _curve("Curve of 1,001 retentions, 1,001 points", 1001, HURRICANES, "stop_loss", 200, 40)
    yield _curve("The same with eight moments", 1001, eight, "stop_loss", 50, 40)
    yield _curve("The same, four moments, 10,001 points", 10_001, HURRICANES, "stop_loss", 2000, 10)
    yield _curve("Curve of exceedance probabilities, 1,001 points", 1001, HURRICANES, "exceedance", 100, 40)

    def stated(sd):
        return risk(1001, sb.moments(mean=20, sd=sd, skewness=1, kurtosis=4.5))

    model, sds = HandWritten(1001, [20, 500, 15_000, 525_000]), np.linspace(8, 12, 1001)
    times, (table, theirs) = race(
        lambda: stated(10).what_if(sb.stop_loss(30), sd=sds),
        lambda: [model.stop_loss(30, sd / 10) for sd in sds[12::25]],
    )
    ours = table[["lower", "upper"]].to_numpy()
    agree(ours, [tuple(stated(sd).bounds(sb.stop_loss(30))) for sd in sds], 1e-9)
    agree(theirs, ours[12::25], 1e-5)
    yield faster("What-if over 1,001 values of the sd, 1,001 points", times[0], times[1] * 1001 / 40, 100)


def intervals():
    def bounds(target):
        return sb.Risk(sb.Interval(0, 10), sb.raw_moments(GAMMA)).bounds(target)

    targets = sb.stop_loss(3), sb.TVaR(0.99)
    times, results = race(*(lambda target=target: bounds(target) for target in targets))
    for target, b in zip(targets, results):
        require(b.sharp and b.certificate().verify(), b)
        agree(tuple(b), tuple(sb.Risk(sb.Lattice(0, 10, 0.001), sb.raw_moments(GAMMA)).bounds(target)), 1e-5)
    yield within("Six moments on an interval, stop-loss", times[0], 0.05)
    yield within("Six moments on an interval, TVaR", times[1], 0.5)


def command_line():
    ours = [
        "-m",
        "sharpbounds",
        "bound",
        "stop_loss(3)",
        "--support",
        "0:10",
        "--mean",
        "2",
        "--variance",
        "16",
        "--json",
    ]
    runs = (
        lambda words=words: subprocess.check_output([sys.executable, *words])
        for words in (ours, ["-c", "import cvxpy"])
    )
    times, (out, _) = race(*runs, clock=time.perf_counter)
    agree(json.loads(out)[0]["upper"], 1.4, 1e-15)
    yield at_most("`sharpbounds bound`, the whole process, against `import cvxpy`", *times, 1)

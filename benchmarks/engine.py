"""The engine against the hand-written model."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from fractions import Fraction
from pathlib import Path

from baseline import HandWritten
from harness import HURRICANES, Row, agree, at_most, faster, race, require, within

import sharpbounds as sb

GAMMA = [1.999972517864, 4.999656473296, 14.99622120625, 52.45929208554, 209.5623469787, 940.2823477698]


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
    caching = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }  # as when installed
    runs = (
        lambda words=words: subprocess.check_output([sys.executable, *words], env=caching)
        for words in (ours, ["-c", "import cvxpy"])
    )
    times, (out, _) = race(*runs, clock=time.perf_counter)
    agree(json.loads(out)[0]["upper"], 1.4, 1e-15)
    yield at_most("`sharpbounds bound`, the whole process, against `import cvxpy`", *times, 1)

"""Timing, checking and the table."""

import gc
import time
from dataclasses import dataclass

import numpy as np

HURRICANES = [11.7499, 317.5154, 15604.47, 986686.4]


@dataclass
class Row:
    work: str
    ours: str
    other: str
    result: str
    target: str = ""
    met: bool | None = None

    def line(self):
        verdict = "" if self.met is None else "met" if self.met else "**missed**"
        return f"| {self.work} | {self.ours} | {self.other} | {self.result} | {self.target} | {verdict} |"


HEAD = "| Work | sharpbounds | Baseline | Result | Target | |\n|---|---|---|---|---|---|"


def race(*runs, rounds=5, clock=time.process_time):
    """For each run its least time and its result. They take turns, so that a slow spell hits them alike."""
    times, results = [np.inf] * len(runs), [None] * len(runs)
    for _ in range(rounds):
        for i, run in enumerate(runs):
            gc.collect()
            start = clock()
            results[i] = run()
            times[i] = min(times[i], clock() - start)
    return times, results


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:,.{0 if seconds >= 100 else 1}f} s"


def faster(work, ours, other, least):
    ratio = other / ours
    return Row(
        work,
        duration(ours),
        duration(other),
        f"{ratio:,.{0 if ratio > 20 else 1 if ratio > 1 else 2}f} times {'faster' if ratio > 1 else 'as fast'}",
        f"{least:,} times",
        ratio >= least,
    )


def at_most(work, ours, other, most):
    return Row(
        work,
        duration(ours),
        duration(other),
        f"{ours / other:.2f} times as long",
        f"at most {most}",
        ours / other <= most,
    )


def within(work, ours, limit):
    return Row(work, duration(ours), "", "", f"under {duration(limit)}", ours < limit)


def agree(found, expected, tolerance):
    error = np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()
    if not error <= tolerance:
        raise SystemExit(f"a timed answer is wrong: {found} against {expected}")


def require(condition, what):
    if not condition:
        raise SystemExit(f"a timed answer is wrong: {what}")

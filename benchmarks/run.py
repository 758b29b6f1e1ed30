"""Runs every benchmark, or those named, and prints the tables of docs/speed.md.

python benchmarks/run.py [NAME...]
"""

import os
import platform
import sys
from importlib.metadata import version

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would spin, and count as CPU time

import applications
import curves
import engine
import harness
import largest
import many_facts
import mixed
import peers
import sampling
import sums
import time_limits

SUITES = [
    *(engine.single_problems, curves.curves, engine.intervals, engine.command_line),
    *(many_facts.many_facts, sampling.samples, mixed.slow_cases, mixed.mixed, largest.largest),
    *(applications.extrema, applications.erlang, applications.compound, applications.arithmetization),
    *(applications.bands, applications.batches),
    *(sums.sums, time_limits.time_limits),
]

if __name__ == "__main__":
    wanted = set(sys.argv[1:])
    packages = ", ".join(f"{name} {version(name)}" for name in ("cvxpy", "highspy", "numpy", "python-flint"))
    print(
        f"{os.cpu_count()} cores, {platform.system()} {platform.machine()}, Python {platform.python_version()}, "
        f"{packages}\n"
    )
    print(harness.HEAD)
    for suite in SUITES:
        for row in suite() if not wanted or suite.__name__ in wanted else ():
            print(row.line(), flush=True)
    if not wanted or "peers" in wanted:
        print("", *peers.table(), sep="\n")

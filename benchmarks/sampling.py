"""Ranges from samples: how fast they are, and, when run alone, how often they hold and how wide they are.

python benchmarks/sampling.py [SAMPLES]
"""

import math
import os
import sys
from pathlib import Path

import numpy as np
from harness import race, require, within
from scipy import integrate, stats

import sharpbounds as sb

HALF_LINE = sb.Interval(0, math.inf)
LAWS = {"Lognormal(1)": stats.lognorm(1), "Pareto(1.5)": stats.pareto(1.5), "Geometric(0.3), ties": stats.geom(0.3)}
SIZES, CONFIDENCE = (30, 200, 2000), 0.95


def fire_losses():
    """The 2,167 Danish fire losses if SHARPBOUNDS_DATA names their folder, or else as many of a similar law."""
    path = Path(os.environ.get("SHARPBOUNDS_DATA", ""), "danish_fire_losses.csv")
    if path.exists():
        import pandas as pd

        return "2,167 Danish fire losses", pd.read_csv(path)["Loss"].to_numpy()
    return "2,167 Pareto claims", stats.pareto(1.27).rvs(2167, random_state=0).round(6)


def samples():
    million = stats.pareto(1.27).rvs(10**6, random_state=0)
    for (name, data), limit in ((fire_losses(), 0.2), (("a million claims", million), 2)):
        (time,), (bounds,) = race(lambda data=data: sb.Risk(HALF_LINE, sb.sampled(data)).bounds(sb.layer(20, 30)))
        require(bounds.sharp and bounds.lower < (data - 20).clip(0, 30).mean() < bounds.upper, bounds)
        yield within(f"A layer from {name}, as a sample", time, limit)


def coverage(law, size, capped, count, random):
    """For the layer from the 90% to the 99% point: the shares of samples that cover, and the median widths."""
    low, high = law.ppf([0.9, 0.99])
    is_whole = hasattr(law, "pmf")
    truth = law.sf(np.arange(low, high)).sum() if is_whole else integrate.quad(law.sf, low, high)[0]
    found = []
    for _ in range(count):
        limits = random.choice([*law.ppf([0.8, 0.95, 0.995]), math.inf], size) if capped else np.full(size, math.inf)
        data = np.minimum(law.rvs(size, random_state=random), limits)
        risk = sb.Risk(HALF_LINE, sb.sampled(data, CONFIDENCE, limits if capped else None))
        layer, tail = risk.bounds(sb.layer(low, high - low)), risk.bounds(sb.exceedance(low))
        covers = layer.lower <= truth <= layer.upper and tail.lower <= law.sf(low) <= tail.upper
        # The normal interval can use only the policies whose limit lies above the layer.
        paid = (data[limits >= high] - low).clip(0, high - low)
        half = stats.norm.ppf((1 + CONFIDENCE) / 2) * paid.std(ddof=1) / math.sqrt(len(paid))
        found.append((covers, abs(paid.mean() - truth) <= half, (layer.upper - layer.lower) / truth, 2 * half / truth))
    columns = np.array(found, float).T
    return (*columns[:2].mean(axis=1), *np.median(columns[2:], axis=1))


if __name__ == "__main__":
    count, random = int(sys.argv[1]) if sys.argv[1:] else 100, np.random.default_rng(0)
    print("| Law | Claims | Limits | `sampled` covers | Its width | A normal interval covers | Its width |")
    print("|---|---|---|---|---|---|---|")
    for name, law in LAWS.items():
        for size in SIZES:
            for capped in (False, True):
                ours, normal, width, normal_width = coverage(law, size, capped, count, random)
                cells = [name, f"{size:,}", "yes" if capped else "no", f"{ours:.1%}", f"{width:.2f}"]
                print("|", " | ".join([*cells, f"{normal:.1%}", f"{normal_width:.2f}"]), "|", flush=True)
                require(ours >= CONFIDENCE, f"the ranges covered only {ours:.1%}")

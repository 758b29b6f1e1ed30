"""Tables of many bands and many ranges on the cdf, against sparse hand-written models on the points that matter."""

import tracemalloc

import cvxpy as cp
import numpy as np
from harness import Row, agree, at_most, faster, race, require
from scipy import sparse, stats

import sharpbounds as sb
from sharpbounds import P, X

RETENTION, ATTACHMENT, LIMIT, CAP = 5000, 30, 20, 400


def band_table(n):
    """Edges, counts and means, as a published table would print them."""
    edges, random = (np.geomspace(100, 1e6, n + 1) + np.arange(n + 1)).round(), np.random.default_rng(n)
    means = edges[:-1] + np.diff(edges) * random.uniform(0.2, 0.8, n)
    return edges[:-1], edges[1:], random.integers(1, 1000, n), means.round(2)


def cdf_ranges(n):
    levels = (np.arange(n) + 0.5) / n
    points = stats.lognorm(0.7, scale=20).ppf(levels).round(4)
    return points, (levels - 0.03).clip(0).round(6), (levels + 0.03).clip(0, 1).round(6)


def our_bands(low, high, count, mean):
    return proved(sb.Bands(low, high, count, mean=mean).bounds(sb.stop_loss(RETENTION)))


def our_ranges(points, least, most):
    facts = [P(X <= q).between(a, b) for q, a, b in zip(points, least, most)]
    return proved(sb.Risk(sb.Interval(0, CAP), *facts).bounds(sb.layer(ATTACHMENT, LIMIT)))


def proved(bounds):
    require(bounds.proved and bounds.sharp, bounds)
    return tuple(bounds)


def both_ends(payoff, masses, constraints):
    senses = (cp.Minimize, cp.Maximize)
    return [cp.Problem(sense(payoff @ masses), constraints).solve(solver=cp.HIGHS) for sense in senses]


def their_bands(low, high, count, mean):
    """A mass on each edge of each band, and one on the retention."""
    bands, share = np.arange(len(low)), count / count.sum()
    split = bands[(low < RETENTION) & (high > RETENTION)]
    band, x = np.concatenate([bands, bands, split]), np.concatenate([low, high, [RETENTION] * len(split)])
    member = sparse.csr_array((np.ones(len(x)), (band, np.arange(len(x)))))
    masses = cp.Variable(len(x), nonneg=True)
    constraints = [member @ masses == share, (member * x) @ masses == share * mean]
    return both_ends(np.maximum(x - RETENTION, 0), masses, constraints)


def their_ranges(points, least, most):
    """A mass on each end of each cell, with the cdf as a variable whose differences they make up."""
    edges = np.concatenate([[0], points, [CAP]])
    cells = np.arange(len(points) + 1)
    cell, x = np.concatenate([cells, cells]), np.concatenate([edges[:-1], edges[1:]])
    member = sparse.csr_array((np.ones(len(x)), (cell, np.arange(len(x)))))
    masses, cdf = cp.Variable(len(x), nonneg=True), cp.Variable(len(points))
    constraints = [member @ masses == cp.diff(cp.hstack([0, cdf, 1])), cdf >= least, cdf <= most]
    return both_ends(np.clip(x - ATTACHMENT, 0, LIMIT), masses, constraints)


def peak_memory(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def many_facts():
    for name, make, ours, theirs in (
        ("bands with means", band_table, our_bands, their_bands),
        ("ranges on the cdf", cdf_ranges, our_ranges, their_ranges),
    ):
        runs = {n: (lambda table=make(n), ours=ours: ours(*table)) for n in (30, 300, 3000)}  # noqa: B008
        for n, least in ((30, 0.5), (300, 0.2)):
            table = make(n)
            times, results = race(runs[n], lambda table=table, theirs=theirs: theirs(*table), rounds=10)
            agree(*results, 1e-8)
            yield faster(f"{n} {name}", *times, least)
        times, results = race(runs[3000], runs[300], rounds=3)
        agree(results[0], theirs(*make(3000)), 1e-7)
        yield at_most(f"3,000 {name}, against our own 300", *times, 15)
        large, small = peak_memory(runs[3000]), peak_memory(runs[300])
        result = f"{large / small:.1f} times as much"
        yield Row(
            "Its peak memory in Python", f"{large:.1f} MB", f"{small:.1f} MB", result, "at most 15", large <= 15 * small
        )

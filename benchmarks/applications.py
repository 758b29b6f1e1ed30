"""The models, the reader and batches."""

import math
import tempfile
import time
from fractions import Fraction
from itertools import combinations, islice
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, agree, at_most, duration, faster, race, require, within
from scipy import fft, stats

import sharpbounds as sb
from sharpbounds._tables.claims import read_claims
from sharpbounds._tables.sheets import Options


def extrema():
    moments = [Fraction(1, k + 1) for k in range(1, 10)]
    (seconds,), (found,) = race(lambda: sb.s_convex_extrema(sb.Risk(sb.Lattice(0, 1, 1e-5), sb.raw_moments(moments))))
    require(found.proved, found)
    agree(found.minimum.points[::2], (np.polynomial.legendre.leggauss(5)[0] + 1) / 2, 2e-5)  # Gauss's nodes
    yield within("10-convex extrema on 100,001 points", seconds, 1)


def _enumerated(moments, top):
    """Counts the fits by solving every set of orders, a batch at a time."""
    m, count, sets = len(moments), 0, combinations(range(1, top + 1), len(moments))
    while len(batch := np.array(list(islice(sets, 100_000)))):
        inverse = np.linalg.inv(np.cumprod(batch[:, None, :] + np.arange(m)[:, None], axis=1)) * moments
        polynomial = inverse.sum(axis=1)
        companion = np.zeros((len(batch), m, m)) + np.eye(m, k=-1)
        companion[:, :, -1] = np.column_stack([np.ones(len(batch)), -polynomial[:, :-1]]) / polynomial[:, -1:]
        roots = np.linalg.eigvals(companion)
        weights = inverse @ roots.real[:, None, :] ** np.arange(1, m + 1)[:, None]
        count += ((roots.imag == 0) & (roots.real > 0) & (weights >= 0).all(axis=1)).sum()
    return count


def erlang():
    moments = [math.exp(k**2 / 8) for k in range(1, 6)]
    times, counts = race(lambda: len(sb.erlang_fits(moments, 50)), lambda: _enumerated(moments, 50), rounds=1)
    require(counts == [43_694] * 2, counts)
    yield faster("43,694 Erlang fits, against vectorised enumeration", *times, 5)


def compound():
    size, law = 2**20, stats.lognorm(1)
    span = Fraction(200, size - 1)

    def plain():
        edges = np.arange(size + 1) * 4 * float(span)  # untilted, it must reach well past the retention
        premiums = []
        for shift in (0, 1):
            masses = np.roll(np.diff(law.cdf(edges)), shift)
            total = fft.irfft(np.exp(100 * (fft.rfft(masses) - 1)))
            premiums.append((total * np.maximum(edges[:-1] - 200, 0)).sum())
        return premiums

    times, (b, theirs) = race(lambda: sb.Compound(stats.poisson(100), law).bounds(sb.stop_loss(200), span=span), plain)
    require(b.lower <= 1.6681515 and 1.6681505 <= b.upper < b.lower + 1e-3 and theirs[0] < b.lower < theirs[1], b)
    yield at_most("A bracket on 2^20 points, against two plain FFT compoundings", *times, 1.5)


def arithmetization():
    """A sample is the hard case: thousands of its matched masses are negative."""
    samples = [np.random.default_rng(0).uniform(0, n, n // 2) for n in (10_000, 100_000)]
    sb.arithmetize.nearest_moments([0.5], 1, moments=3)  # imports CVXPY
    times, laws = race(*(lambda x=x: sb.arithmetize.nearest_moments(x, 1, moments=3) for x in samples), rounds=2)
    for sample, law in zip(samples, laws):
        agree(law.moment(1), sample.mean(), 1e-9)
        require(law.masses.min() >= 0 and law.deviations[1] > 0, law)
    yield within("`nearest_moments`, three moments, 10,000 points", times[0], 2)
    yield at_most("The same on 100,000 points, against 10,000", times[1], times[0], 15)


def bands():
    rng = np.random.default_rng(0)
    claims = np.clip(rng.lognormal(7, 1.6, 50_000).round(2), 10, 1e6)
    edges = np.geomspace(10, 1e6, 21).round()
    counts, totals = np.histogram(claims, edges)[0], np.histogram(claims, edges, weights=claims)[0].round(2)
    (seconds,), (b,) = race(lambda: sb.Bands(edges[:-1], edges[1:], counts, totals).bounds(sb.TVaR(0.99)))
    require(b.sharp and b.certificate().verify() and b.lower <= np.sort(claims)[-500:].mean() <= b.upper, b)
    yield within("TVaR from 20 bands", seconds, 0.5)

    low = np.tile(edges[:-1], 50_000)
    q, n = np.repeat(rng.uniform(0.001, 0.1, 50_000), 20), rng.integers(0, 100, len(low))
    book = {"lower": low, "upper": 2 * low, "count": n, "mean": 1.5 * low, "probability": q}
    (seconds,), (b,) = race(lambda: sb.BandedPortfolio(**book).variance())
    agree(tuple(b), np.array([2.25, 2.5]) * (n * q * (1 - q) * low**2).sum(), 1e-11)
    yield within("Variance from a million class-by-band rows", seconds, 1)

    yield from _reading(rng)


def _reading(rng):
    size = 10**6
    losses = rng.lognormal(7, 1.6, size)
    files = {
        "": {"Date": "2024-01-31", "Loss": losses.round(2)},
        ', each labelled "All risks"': {"Line": "All risks", "Loss": losses.round(2)},
        ', some "total loss" and some quoted': {
            "Cause": rng.choice(["total loss", "fire, storm", "d\u00e9g\u00e2t"], size),
            "Loss": losses.round(2),
        },
        ", each with a name of its own": {"Name": [f"c{k:x}" for k in rng.permutation(size)], "Loss": losses.round(2)},
        " of 17 digits": {"Id": np.arange(size), "Loss": losses},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "claims.csv"
        for labels, columns in files.items():
            pd.DataFrame(columns).to_csv(path, index=False)
            times, (ours, _) = race(lambda: read_claims(path, "Loss", Options()), lambda: pd.read_csv(path))
            agree(ours.values, columns["Loss"], 0)
            yield at_most(f"Reading a million claims{labels}, against `pandas.read_csv`", *times, 3)


def batches():
    rng = np.random.default_rng(0)
    segments = pd.DataFrame({"mean": rng.uniform(10, 30, 10_000).round(2), "sd": rng.uniform(3, 20, 10_000).round(2)})

    def run(rows, jobs):
        return sb.batch(rows, sb.stop_loss(30), support=sb.Lattice(0, 100), jobs=jobs, progress=False)

    # The time for 1,000 is the average over all ten thousands, so that both sides solve the same segments.
    (tenths, alone, shared), (_, first, second) = race(
        lambda: [run(segments[start : start + 1000], 1) for start in range(0, 10_000, 1000)],
        lambda: run(segments, 1),
        lambda: run(segments, 2),
        rounds=2,
        clock=time.perf_counter,
    )
    require(first.equals(second) and first.proved.all(), "the batches differ")
    expected = [sb.closed_forms.de_vylder_goovaerts(mean, sd, 30, 0, 100) for mean, sd in segments.to_numpy()]
    agree(first[["lower", "upper"]].to_numpy(), expected, 0.005)  # on the interval, which the lattice nearly fills
    yield Row(
        "10,000 segments on two cores, against one",
        duration(shared),
        duration(alone),
        f"{alone / shared:.2f} times faster",
        "1.6 times",
        alone / shared >= 1.6,
    )
    yield at_most("10,000 segments, against 1,000", alone, tenths / 10, 12)

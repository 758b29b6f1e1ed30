"""Sums of risks. The package rearrangement-algorithm is timed only if it is installed."""

import math
from functools import partial
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
from harness import Row, agree, duration, faster, race, require, within
from scipy import sparse, stats

import sharpbounds as sb

LEVEL, WIDTH = 0.99, 1e-3


def _rearranged(count, cells):
    from rearrangement_algorithm import bounds_VaR

    (low, _), (high, _) = bounds_VaR(LEVEL, [stats.lomax(2).ppf] * count, cells, method="upper")
    return low, high


def _pareto(count):
    """Ours includes the best VaR too. The package gets the fewest cells, within 5%, that reach the width."""
    work, truth = f"Worst VaR of {count} Pareto risks to 0.1%", 2 * math.sqrt(count * (count - 1) / (1 - LEVEL)) - count
    (ours,), (b,) = race(lambda: sb.Sum([stats.lomax(2)] * count).bounds(sb.VaR(LEVEL)))
    inner = b.maximizer.quantile(LEVEL)
    require(inner <= truth <= b.upper <= inner * (1 + WIDTH), "the worst VaR is not enclosed to 0.1%")
    if find_spec("rearrangement_algorithm") is None:
        return Row(work, duration(ours), "", "rearrangement-algorithm is not installed")
    low, high = _rearranged(count, 1024)
    cells = math.ceil(1024 * (high - low) / low / WIDTH)  # its width falls in step with the cells
    while True:
        (other,), ((low, high),) = race(partial(_rearranged, count, cells), rounds=5 if count < 20 else 1)
        if high - low <= WIDTH * low:
            return faster(work, ours, other, 1)
        cells = math.ceil(1.05 * cells)


def _flow(figures, retention):
    """By hand in CVXPY: a variable for each partial sum and next amount."""
    points, reached, constraints = np.arange(101), np.ones(1), []
    for mean, sd in figures:
        sums, amounts = np.indices((reached.shape[0], len(points))).reshape(2, -1)
        arcs, z = cp.Variable(len(sums), nonneg=True), (amounts - mean) / sd
        leaving, arriving = (
            sparse.csr_array((np.ones(len(sums)), (nodes, np.arange(len(sums))))) for nodes in (sums, sums + amounts)
        )
        constraints += [leaving @ arcs == reached, z @ arcs == 0, z**2 @ arcs == 1]
        reached = arriving @ arcs
    premium = np.maximum(np.arange(reached.shape[0]) - retention, 0) @ reached
    return [cp.Problem(sense(premium), constraints).solve("HIGHS") for sense in (cp.Minimize, cp.Maximize)]


def _lattice(figures, target):
    b = sb.Sum([sb.Risk(sb.Lattice(0, 100), sb.moments(mean=m, sd=s)) for m, s in figures]).bounds(target)
    require(b.proved and b.sharp, "a sum on a lattice is not proved and sharp")
    return tuple(b)


def sums():
    yield from map(_pareto, (8, 56))
    ten = [(10 + 2 * i, 6 + i) for i in range(10)]
    for target in (sb.stop_loss(300), sb.TVaR(LEVEL), sb.VaR(LEVEL)):
        (ours,), _ = race(partial(_lattice, ten, target), rounds=2)
        yield within(f"{target!r} of ten risks on 101 points", ours, 2)
    three = [(20, 10), (10, 12), (30, 8)]
    (ours, other), found = race(partial(_lattice, three, sb.stop_loss(100)), partial(_flow, three, 100), rounds=3)
    agree(*found, 1e-7)
    yield faster("Stop-loss of three risks on 101 points", ours, other, 20)

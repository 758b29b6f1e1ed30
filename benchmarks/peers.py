"""Other tools on the problems that they can pose. Those that are not installed are left out."""

from functools import partial
from importlib.util import find_spec
from unittest import mock

import highspy
import numpy as np
from baseline import standardised
from curves import RETENTIONS, tail, tail_by_diffmoments
from engine import risk
from harness import HURRICANES, duration, race
from scipy.optimize import linprog

import sharpbounds as sb

POINTS = np.linspace(0, 150, 1001)
MEAN, SD = HURRICANES[0], (HURRICANES[1] - HURRICANES[0] ** 2) ** 0.5


def _scipy():
    rows, rhs = standardised(POINTS, HURRICANES)
    return [way * linprog(way * np.maximum(POINTS - 30, 0), A_eq=rows, b_eq=rhs).fun for way in (1, -1)]


def _warm_highs():
    rows, rhs = standardised(POINTS, HURRICANES)
    solver, columns = highspy.Highs(), np.arange(len(POINTS), dtype=np.int32)
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(POINTS), np.zeros(len(POINTS)), np.full(len(POINTS), np.inf))
    for row, value in zip(rows, rhs):
        solver.addRow(value, value, len(row), columns, row)
    bounds = np.empty((len(RETENTIONS), 2))
    for side, way in enumerate((1, -1)):
        for i, t in enumerate(RETENTIONS):
            solver.changeColsCost(len(columns), columns, way * np.maximum(POINTS - t, 0))
            solver.run()
            bounds[i, side] = way * solver.getObjectiveValue()
    return bounds


def _rsome():
    """It lifts the second moment into a cone, and takes it as a cap, which the worst case reaches."""
    import ecos
    import rsome
    from rsome import dro, eco_solver

    model = dro.Model()
    z, square = model.rvar(), model.rvar()
    laws = model.ambiguity()
    laws.suppset(z >= -MEAN / SD, z <= (150 - MEAN) / SD, rsome.square(z) <= square)
    laws.exptset(rsome.E(z) == 0, rsome.E(square) == 1)
    model.minsup(rsome.E(rsome.maxof(MEAN + SD * z - 30, 0)), laws)
    with mock.patch("ecos.solve", partial(ecos.solve, verbose=False)):  # RSOME has no way to silence it
        model.solve(eco_solver, display=False)
    return model.get()


def _mystic():
    """A global search over three atoms, each trial moved onto the mean and variance."""
    from mystic.math.measures import impose_mean, impose_variance, normalize
    from mystic.solvers import diffev2
    from mystic.tools import random_seed

    def fitted(v):
        weights = normalize(list(v[:3]), 1.0)
        return [*weights, *impose_mean(MEAN, impose_variance(SD**2, list(v[3:]), weights), weights)]

    def loss(v):
        return -np.dot(v[:3], np.maximum(np.array(v[3:]) - 30, 0))

    random_seed(0)
    box = [(0, 1)] * 3 + [(0, 150)] * 3
    return -diffev2(loss, box, bounds=box, constraints=fitted, npop=20, gtol=100, ftol=1e-10, disp=0, full_output=1)[1]


def _two_moments():
    return sb.Risk(sb.Interval(0, 150), sb.raw_moments(HURRICANES[:2])).bounds(sb.stop_loss(30)).upper


_CONTESTS = [
    (
        "`scipy.optimize.linprog`",
        (),
        "One problem, 1,001 points",
        _scipy,
        lambda: tuple(risk(1001).bounds(sb.stop_loss(30))),
    ),
    (
        "Warm highspy loop",
        (),
        "Curve of 1,001 retentions, 1,001 points",
        _warm_highs,
        lambda: risk(1001).curve(sb.stop_loss, RETENTIONS).to_numpy(),
    ),
    ("RSOME with ECOS", ("rsome", "ecos"), "Two moments on an interval, upper bound only", _rsome, _two_moments),
    ("mystic", ("mystic",), "Two moments on an interval, upper bound only", _mystic, _two_moments),
    ("diffmoments", ("diffmoments",), "101 tail probabilities on the whole line", tail_by_diffmoments, tail),
]


def table():
    yield "| Peer | Problem | Its time | Ours, with proof | Its largest error | Faster |\n|---|---|---|---|---|---|"
    for name, needs, problem, theirs, ours in _CONTESTS:
        if not all(map(find_spec, needs)):
            yield f"| {name} | not installed: `pip install {' '.join(needs)}` | | | | |"
            continue
        (other, own), (found, proved) = race(theirs, ours, rounds=2)
        error = np.abs(np.subtract(found, proved)).max() / np.abs(proved).max()
        winner = f"ours, {other / own:,.1f} times" if own < other else f"**theirs**, {own / other:,.0f} times"
        yield f"| {name} | {problem} | {duration(other)} | {duration(own)} | {error:.0e} | {winner} |"

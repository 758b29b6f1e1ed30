"""Expected values from outside the code under test: the papers' tables, real data and brute force."""

import csv
import json
import os
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import sharpbounds as sb

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
SOLVERS = ["auto", "exact", "highs", "cvxpy"]
HURRICANES = [11.7499, 317.5154, 15604.47, 986686.4]
GAMMA = [1.999972517864, 4.999656473296, 14.99622120625, 52.45929208554, 209.5623469787, 940.2823477698]
WALHIN_PARIS = sb.Discrete(
    [0, 7, 12, 17, 21, 23, 28, 39, 46, 53, 67], [0.05, 0.1, 0.15, 0.05, 0.05, 0.05, 0.1, 0.1, 0.1, 0.15, 0.1]
)


def table(name):
    with (DATA / "reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def hard_problems():
    """Each as (risk, target, exact lower, exact upper)."""
    payoffs = {
        "stop_loss": sb.stop_loss,
        "exceedance": sb.exceedance,
        "limited_square": lambda t: sb.E(sb.minimum(sb.X, t) ** 2),
    }
    for p in json.loads((DATA / "reference" / "hard_moment_problems.json").read_text()):
        lattice = sb.Lattice(*(Fraction(p[key]) for key in ("start", "stop", "step")))
        risk = sb.Risk(lattice, sb.raw_moments([Fraction(m) for m in p["moments"]]))
        yield risk, payoffs[p["payoff"]](Fraction(p["threshold"])), Fraction(p["lower"]), Fraction(p["upper"])


def real_data(name):
    path = Path(os.environ.get("SHARPBOUNDS_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project; set SHARPBOUNDS_DATA to a folder that has it")
    return path


def close(expected, rel=1e-9, abs=1e-12):
    return pytest.approx(expected, rel=rel, abs=abs)


def checked(bounds):
    """The bounds, once they are seen to be sharp and their certificate has survived a round trip."""
    assert bounds.proved and bounds.sharp, bounds
    assert sb.Certificate.from_json(bounds.certificate().to_json()).verify().startswith("Proved")
    return bounds


def vertices(rows, rhs):
    """Every basic solution p >= 0 of rows @ p = rhs."""
    rows, found = np.array(rows, dtype=float), []
    for basis in combinations(range(rows.shape[1]), len(rows)):
        masses = np.linalg.solve(rows[:, basis], rhs)
        if masses.min() > -1e-12:
            found.append(np.bincount(basis, np.maximum(masses, 0), rows.shape[1]))
    return np.array(found)


def linprog_bounds(cost, rows, rhs, below=None):
    """By SciPy, with below @ p <= 0."""
    from scipy.optimize import linprog

    limits = {} if below is None else {"A_ub": below, "b_ub": np.zeros(len(below))}
    return tuple(way * linprog(way * np.array(cost), A_eq=rows, b_eq=rhs, **limits).fun for way in (1, -1))


def value_at_risk(x, p, level):
    return x[np.searchsorted(np.cumsum(p), level - 1e-12)]


def tail_value_at_risk(x, p, level):
    return x @ np.diff(np.maximum(np.cumsum(p), level), prepend=level) / (1 - level)

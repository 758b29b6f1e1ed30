"""A warm start only proposes. It should propose well, and a bad proposal must change no answer."""

import math

import numpy as np
import pytest
from reference import HURRICANES, checked, close, linprog_bounds

import sharpbounds as sb
from sharpbounds import X
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.solvers.exact.generation import solve
from sharpbounds.solvers.exact.simplex import Simplex
from sharpbounds.solvers.floats import warm_start

UNEVEN = [k * k / 150 for k in range(151)]


@pytest.mark.parametrize(
    ("support", "x"),
    [(sb.Lattice(0, 150, 0.15), np.arange(1001) * 0.15), (sb.Points(UNEVEN), np.array(UNEVEN))],
    ids=["even", "uneven"],
)
def test_its_basis_is_optimal_on_a_grid(support, x):
    problem = Problem(support, [sb.raw_moments(HURRICANES)])
    base = solve(problem.program())
    floats = warm_start.WarmStart(base.program, base.basis, problem.scaling.transform)
    masters = [Simplex(base.program.rhs, floats.basis(problem.program(sb.maximum(X - 30, 0) * way))) for way in (1, -1)]
    rows, rhs = [(x / 50) ** k for k in range(5)], [m / 50**k for k, m in enumerate([1, *HURRICANES])]
    assert all(master.feasible for master in masters)
    assert (float(masters[0].value()), -float(masters[1].value())) == close(
        linprog_bounds((x - 30).clip(0), rows, rhs), rel=1e-7
    )


@pytest.mark.parametrize("support", [sb.Lattice(0, 150, 0.01), sb.Interval(0, math.inf)], ids=["lattice", "half-line"])
def test_a_wild_proposal_changes_nothing(support, monkeypatch):
    random, calls = np.random.default_rng(0), []

    def wild(table, rhs, chosen):
        chosen[:] = random.integers(table.shape[1], size=len(chosen)).tolist()
        calls.append(chosen)
        return True

    risk = sb.Risk(support, sb.raw_moments(HURRICANES))
    monkeypatch.setattr(warm_start, "_optimise", wild)
    for target in (sb.stop_loss(30), sb.exceedance(60)):
        assert tuple(checked(risk.bounds(target))) == close(tuple(risk.bounds(target, "exact")), rel=1e-14)
    assert calls

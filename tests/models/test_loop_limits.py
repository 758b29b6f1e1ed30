"""A time limit ends each loop over rows or risks. Each look at the clock takes a second here."""

import math
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import sharpbounds as sb
from sharpbounds.lp.results import risk_calculation
from sharpbounds.models.sums import summands as parts
from sharpbounds.solvers.algebra import clock


@pytest.fixture(autouse=True)
def ticking(monkeypatch):
    ticks = count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: next(ticks)))


def counted(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or original(*args))
    return calls


@pytest.mark.parametrize("independent", [False, True])
def test_a_sum_stops_among_its_risks(independent, monkeypatch):
    tabulated = counted(monkeypatch, parts, "profile_of")
    total = sb.Sum([stats.lognorm(1 + i / 1000) for i in range(200)], independent=independent)
    bounds = total.bounds(sb.VaR(0.99), time_limit=20)
    assert len(tabulated) < 20
    assert bounds.lower <= 0 and bounds.upper == math.inf and "time limit" in " ".join(bounds.notes)


def test_a_what_if_table_stops_among_its_rows(monkeypatch):
    solved = counted(monkeypatch, risk_calculation, "solve_bounds")
    sds = np.linspace(1, 30, 500)
    table = sb.Risk((0, math.inf), sb.moments(mean=20, sd=10)).what_if(sb.TVaR(0.9), sd=sds, time_limit=700)
    assert 0 < len(solved) < 200 and len(table) == 500
    assert (table.upper >= 20 + 3 * sds - 1e-9).all()  # Cantelli's bound, which is sharp here
    assert not table.sharp.any() and "time limit" in table.attrs["notes"][-1]

"""The compiled sweep against one exact solve at a time."""

import numpy as np
import pytest
from reference import HURRICANES, hard_problems

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.solvers.floats.sweep import Sweep

SAMPLE = np.random.default_rng(0).gamma(4, 5, 2000).round(2)


def assert_safe_and_sharp(row, exact):
    for found, true, way in zip((row.lower, row.upper), exact, (-1, 1)):
        assert -1e-15 * abs(true) <= way * (found - true) <= 1e-9 * abs(true)


@pytest.fixture
def solved(monkeypatch):
    """The share of the bounds that the sweep gave by itself."""
    shares, solve = [], Sweep.solve

    def counting(*args):
        result = solve(*args)
        shares.append(np.isfinite(result).mean())
        return result

    monkeypatch.setattr(Sweep, "solve", counting)
    return shares


@pytest.mark.parametrize(
    ("step", "facts", "make"),
    [
        (0.15, [sb.raw_moments(HURRICANES)], sb.stop_loss),
        (0.15, [sb.raw_moments(HURRICANES)], sb.exceedance),
        (1.5e-7, [sb.raw_moments(HURRICANES)], sb.stop_loss),
        (0.15, [sb.moments_of(SAMPLE, 8)], sb.stop_loss),
        (0.5, [sb.moments(mean=20, sd=10), P(X > 50) <= 0.01, E(X) == 20], lambda t: sb.layer(t, 10)),
        (0.5, [sb.moments_of(SAMPLE, 3)], lambda t: E(sb.minimum(X, t) ** 2 - 3 * X)),
    ],
)
def test_curve(step, facts, make, solved):
    risk, values = sb.Risk(sb.Lattice(0, 150, step), *facts), np.linspace(-10, 160, 341)
    curve = risk.curve(make, values)
    assert solved[0] > 0.9
    for t in values[::7]:
        assert_safe_and_sharp(curve.loc[t], risk.bounds(make(t)))


def test_curves_of_badly_conditioned_problems():
    for risk, *_ in list(hard_problems())[::3]:
        values = [float(t) for t in risk.support.span.points()][:200] * 2
        curve = risk.curve(sb.stop_loss, values)
        for i in range(0, len(values) // 2, 23):
            assert_safe_and_sharp(curve.iloc[i], risk.bounds(sb.stop_loss(values[i])))


def test_what_if_reaches_past_the_possible(solved):
    def risk(sd):
        return sb.Risk(sb.Lattice(0, 100, 0.5), sb.moments(mean=20, sd=sd, skewness=1))

    sds = np.linspace(0, 45, 181)
    table = risk(10).what_if(sb.stop_loss(30), sd=sds[1:])
    assert solved[0] > 0.5 and 0 < table.consistent.sum() < len(table)
    for sd, row in table.iloc[::4].iterrows():
        if row.consistent:
            assert_safe_and_sharp(row, risk(sd).bounds(sb.stop_loss(30)))
        else:
            with pytest.raises(sb.InconsistentFacts):
                risk(sd).bounds(sb.stop_loss(30))

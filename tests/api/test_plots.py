import numpy as np
import pytest
from matplotlib import pyplot
from reference import WALHIN_PARIS, close
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, X

RISK = sb.Risk(sb.Interval(0, 10), sb.moments(mean=2, variance=1))
BOUNDS = RISK.bounds(sb.stop_loss(3))


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_a_fitted_law_lies_in_the_envelope():
    curve = RISK.curve(sb.stop_loss, np.linspace(0.5, 4, 8))
    drawn = lines(curve.plot(law=stats.gamma(4, scale=0.5)))
    assert drawn["upper bound"][1].tolist() == curve.upper.tolist()
    assert (drawn["lower bound"][1] < drawn["the fitted law"][1]).all() and (
        drawn["the fitted law"][1] < curve.upper
    ).all()
    assert len(curve.plot(y="upper").lines) == 1 and curve.plot.line().get_xlabel() == "retention"  # pandas' own


def test_the_laws():
    assert lines(BOUNDS.plot())["worst case, 0.20711"].tolist() == [
        BOUNDS.maximizer.points.tolist(),
        BOUNDS.maximizer.masses.tolist(),
    ]
    assert lines(sb.s_convex_extrema(RISK).plot())["minimum"][0] == close([0, 2.5])
    assert RISK.given(sb.unimodal(2)).bounds(sb.stop_loss(3)).plot().get_ylabel() == "P(X <= x)"


def test_the_dual_lies_over_the_payoff_and_touches_it():
    ax = BOUNDS.plot("dual")
    for payoff, dual in zip(ax.lines[:-1:2], ax.lines[1::2]):
        assert 0 <= (dual.get_ydata() - payoff.get_ydata()).min() < 1e-4
    assert ax.lines[-1].get_xdata() == close(BOUNDS.maximizer.points, rel=1e-7)


def test_sensitivities_and_narrowing():
    assert [bar.get_width() for bar in BOUNDS.sensitivity().plot().containers[0]] == close(
        [7 - BOUNDS.upper, 1.4 - BOUNDS.upper]
    )
    assert [line.get_xdata()[1] for line in BOUNDS.plot("narrowing").lines[::3]] == close([1.4, BOUNDS.upper])
    assert sb.Risk(sb.Interval(0, np.inf), E(X) == 2).bounds(E(X**2)).plot("narrowing").lines[-1].get_marker() == ">"


def test_a_map_of_spans():
    spans = sb.arithmetize.admissible_spans(WALHIN_PARIS, 2, 3, 25)
    assert lines(spans.plot())["a single span"][0] == close([67 / 17, 67 / 15])


@pytest.mark.parametrize("kind", ["laws", "dual", "sensitivity", "narrowing"])
def test_saving(cli, tmp_path, kind):
    assert (
        cli(
            "bound", "stop_loss(3)", "--support", "0:10", "--mean", 2, "--sd", 2, "--plot", "p.png", "--plot-kind", kind
        )[0]
        == 0
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")

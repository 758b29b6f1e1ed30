from itertools import pairwise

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


HALF_LINE = sb.Risk(sb.Interval(0, np.inf), sb.moments(mean=2, sd=1))
CATASTROPHE = sb.Risk(
    sb.Interval(0, np.inf),
    *(sb.VaR(return_period=years) == loss for years, loss in [(10, 12e6), (50, 78e6), (250, 235e6)]),
    E(X) == 7.5e6,
)


def on_screen(ax, label, x):
    """The height of a line as it is drawn, which is straight on the screen whatever the scales."""
    (line,) = (line for line in ax.lines if line.get_label() == label)
    path = ax.transData.transform(line.get_path().vertices)
    across = ax.transData.transform([(value, 1) for value in x])[:, 0]
    return ax.transData.inverted().transform(np.c_[across, np.interp(across, *path.T)])[:, 1]


@pytest.mark.parametrize(
    ("make", "grid"),
    [
        (sb.exceedance, [9, 0.5, 2.5, 40]),
        (lambda t: sb.P(X <= t), [0.5, 2.5, 9]),
        (sb.stop_loss, [0.5, 2.5, 9]),
        (sb.stop_loss, [0.1, 2.5, 2000]),
        (lambda t: E(sb.minimum(X, t)), [0.5, 2.5, 9]),
        (lambda t: sb.layer(t, 1), [0.5, 2.5, 9]),
        (lambda t: sb.layer(1, t), [0.5, 2.5, 9]),
        (sb.VaR, [0.3, 0.9, 0.999]),
        (lambda t: sb.VaR(return_period=t), [2, 10, 500]),
    ],
)
def test_the_band_holds_between_its_points(make, grid):
    ax = HALF_LINE.curve(make, grid).plot()
    between = [a + (b - a) * share for a, b in pairwise(sorted(grid)) for share in (0.1, 0.5, 0.9)]
    true = HALF_LINE.curve(make, between)
    assert (on_screen(ax, "upper bound", between) >= true.upper - 1e-9).all()
    assert (on_screen(ax, "lower bound", between) <= true.lower + 1e-9).all()


@pytest.mark.parametrize("make", [lambda t: sb.P(abs(X - t) < 1), lambda t: sb.exceedance((t - 2) ** 2)])
def test_a_family_that_need_not_be_monotone_is_not_joined(make):
    ax = RISK.curve(make, [1, 2, 4]).plot()
    assert {line.get_linestyle() for line in ax.lines} == {"None"} and "each range" in ax.get_title("left")


def test_a_law_that_leaves_the_band_is_flagged():
    laws = {"$gamma^$": stats.gamma(4, scale=0.5), "wide": stats.expon(scale=4)}
    ax = HALF_LINE.curve(sb.exceedance, [1, 2, 4, 5]).plot(law=laws)
    ax.figure.canvas.draw()  # a name is not read as mathematics
    assert ax.get_yscale() == "log" and ax.get_title("left").endswith("\nOutside it: wide")
    assert [line.get_xdata().tolist() for line in ax.lines if line.get_marker() == "x"] == [[4, 5]]  # by Cantelli


def dots(ax):
    return [line.get_xydata()[0] for line in ax.lines if line.get_label().endswith("stated")]


def test_stated_points_and_the_sample_are_drawn():
    ax = CATASTROPHE.curve(lambda years: sb.VaR(return_period=years), [5, 50, 500]).plot()
    assert np.ravel(dots(ax)) == close([10, 12e6, 50, 78e6, 250, 235e6]) and ax.get_xscale() == "log"
    for confidence in (None, 0.9):
        table = sb.Bands([0, 10, 50], [10, 50, 90], [70, 25, 5], confidence=confidence)
        assert np.ravel(dots(table.curve(sb.exceedance, [5, 60]).plot())) == close([10, 0.3, 50, 0.05])
    ax = sb.Risk(sb.Interval(0, 99), sb.sampled([1, 2, 4, 8], 0.9)).curve(sb.exceedance, [1.5, 9]).plot()
    assert lines(ax)["the data"].tolist() == [[1.5, 2, 4, 8, 9], [0.75, 0.5, 0.25, 0, 0]]
    assert ax.get_title("left").startswith("With 90% confidence")


def test_a_far_atom_sets_no_axis_and_the_tail_shows():
    bounds = CATASTROPHE.bounds(sb.stop_loss(3e8))
    ax = bounds.plot()
    assert bounds.maximizer.points[-1] > 1e15 and 235e6 < ax.get_xlim()[1] < 1e9
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < 1 / 250 and "further out" in ax.get_xlabel()


def test_figures_in_pictures_are_rounded_outward():
    bounds = sb.Risk(sb.Lattice(0, 10), E(X) == 1).bounds(sb.P(X >= 3))
    assert bounds.plot("dual").get_title("left").endswith("0.33334") and "worst case, 0.33334" in lines(bounds.plot())


def test_a_tower_stacks_its_layers():
    risk = sb.Risk(sb.Interval(0, np.inf), sb.P(X > 10) == 0.1)
    ax = risk.table([sb.stop_loss(3000), sb.VaR(0.5), "5 xs 5"]).plot(law=sb.Discrete([0]))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["5 xs 5\n0.5 to 5", "unlimited xs 3,000\n0 to ∞"]
    assert ">" in [line.get_marker() for line in ax.lines] and "the fitted law, which leaves a range" in lines(ax)
    with pytest.raises(sb.InputError, match="draw a curve"):
        risk.table([]).plot()


def test_several_laws_on_the_command_line(cli, tmp_path):
    facts = "--support", "0..inf", "--mean", 2, "--sd", 1
    laws = "--law", "expon(scale=4)", "--law", "gamma(4, scale=0.5)"
    assert cli("curve", "exceedance", "--at", "1,4,5", *facts, *laws, "--plot", "p.svg")[0] == 0
    assert "Outside it: expon(scale=4) -->" in (tmp_path / "p.svg").read_text()

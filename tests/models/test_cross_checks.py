"""The models through CVXPY: choosing it, getting their problems, and their cross-checks."""

import pickle
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from reference import SOLVERS, WALHIN_PARIS, close, linprog_bounds, table
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.arithmetize import nearest_moments
from sharpbounds.lp.closed_forms import lattice
from sharpbounds.lp.results.cross_check import cross_check_of
from sharpbounds.models.arithmetization import closed_forms
from sharpbounds.solvers.floats import cvx

MOMENTS = [1.145, 3.8554, 17.4884]
COUNT = sb.Risk(sb.Lattice(0, 10), sb.raw_moments(MOMENTS))
POINTS = np.arange(11.0)
BOOK = sb.BandedPortfolio([0, 10], [10, 50], count=[600, 400], mean=[4, 22], probability=0.01)
BANDS = sb.Bands([0, 4, 9], [4, 7, 12], [6, 3, 1], mean=[1.5, 5, 10], step=1)
ANSWERS = {
    "bounds": lambda solver: COUNT.bounds(sb.stop_loss(3), solver),
    "mean range": lambda solver: sb.Risk(COUNT.support, sb.moments(mean=(2, 3), sd=1)).bounds(E(X**2), solver),
    "bands": lambda solver: BANDS.bounds(sb.variance(), solver),
    "many bands": lambda solver: sb.Bands(range(12), range(1, 13), [1] * 12, mean=np.arange(12) + 0.25).bounds(
        sb.stop_loss(5.5), solver
    ),
    "many quantiles": lambda solver: sb.Risk(
        sb.Lattice(0, 20), [P(X <= q).between(q / 25, (q + 2) / 20) for q in range(12)]
    ).bounds(sb.stop_loss(5), solver),
    "s-convex": lambda solver: sb.s_convex_extrema(COUNT, solver),
    "stop-loss": lambda solver: sb.stop_loss_extrema(COUNT, solver=solver),
    "extinction": lambda solver: sb.extinction_bounds(COUNT, solver),
    "lundberg": lambda solver: sb.lundberg_bounds(COUNT, 0.4, solver),
    "portfolio": lambda solver: BOOK.variance("random", solver),
    "rate": lambda solver: BOOK.decrement_variance(solver),
    "nearest": lambda solver: nearest_moments(WALHIN_PARIS, 10, moments=3, solver=solver),
}
FRAMES = {
    "curve": lambda solver: COUNT.curve(sb.stop_loss, [2, 3], solver),
    "what if": lambda solver: COUNT.what_if(sb.stop_loss(3), {"E(X)": [1.14, 1.15]}, solver=solver),
    "sensitivity": lambda solver: COUNT.bounds(sb.stop_loss(3), solver).sensitivity(),
    "retentions": lambda solver: BOOK.retention_table([20], solver=solver),
}


def solved(problem, *more):
    return cp.Problem(problem.objective, [*problem.constraints, *more]).solve(solver=cp.HIGHS)


def by_linprog(cost, below=None):
    return linprog_bounds(cost, [POINTS**k for k in range(4)], [1, *MOMENTS], below)


def numbers(result):
    laws = [result] if isinstance(result, sb.Discrete) else list(result)
    return [x for law in laws for x in ([law] if isinstance(law, float) else law.cdf(np.arange(70)))]


def break_cvxpy(monkeypatch):
    monkeypatch.setattr(cvx, "run", lambda problem: "solver_error")


@pytest.mark.parametrize("name", ANSWERS)
def test_each_solver_gives_the_answer_and_one_that_fails_is_named(name, monkeypatch):
    answer, expected = ANSWERS[name], close(numbers(ANSWERS[name]("auto")), abs=1e-10)
    for solver in SOLVERS[1:]:
        result = answer(solver)
        assert numbers(result) == expected and "failed" not in str(result)
    with pytest.raises(sb.InputError, match="unknown solver"):
        answer("gurobi")
    break_cvxpy(monkeypatch)
    result = answer("cvxpy")
    assert numbers(result) == expected and str(result).count("the solver 'cvxpy' failed") == 1
    assert "failed" not in str(answer("auto"))


@pytest.mark.parametrize("name", FRAMES)
def test_a_table_names_a_solver_that_failed(name, monkeypatch):
    assert not FRAMES[name]("cvxpy").attrs["notes"]
    break_cvxpy(monkeypatch)
    assert "'cvxpy' failed" in FRAMES[name]("cvxpy").attrs["notes"][0]


def test_the_narrowing_picture_uses_the_solver(monkeypatch):
    bounds = COUNT.bounds(sb.stop_loss(3), "cvxpy")
    break_cvxpy(monkeypatch)
    assert "'cvxpy' failed" in bounds.plot("narrowing").get_xlabel()


@pytest.mark.parametrize("name", ANSWERS)
def test_every_answer_passes_its_cross_check_and_a_failure_of_cvxpy_is_shown(name, monkeypatch):
    result = pickle.loads(pickle.dumps(ANSWERS[name]("auto")))
    frame = result.cross_check()
    assert list(frame.index[:2]) == ["exact", "cvxpy"] and frame.agrees.all()
    assert ("no closed form applies" in frame.note["exact"]) == (name in ("mean range", "many quantiles", "nearest"))
    break_cvxpy(monkeypatch)
    frame = result.cross_check()
    assert not frame.agrees["cvxpy"] and "solver_error" in frame.note["cvxpy"]
    assert not cross_check_of(result).closed_form_disagrees


@pytest.mark.parametrize("name", ["bands", "extinction", "lundberg", "portfolio"])
@pytest.mark.parametrize("factor", [0.9999, 1.0001])
def test_a_wrong_bound_is_caught_by_every_other_method(name, factor):
    bounds = ANSWERS[name]("auto")
    agrees = replace(bounds, upper=bounds.upper * factor).cross_check().agrees
    assert len(agrees) == 3 and not agrees.iloc[1:].any()


@pytest.mark.parametrize(
    "target", [sb.VaR(0.9), sb.TVaR(0.9), E(X, given=X > 3), sb.exponential_premium(0.5, 2)], ids=repr
)
def test_cvxpy_answers_a_target_that_takes_a_search(target):
    bounds = COUNT.bounds(target)
    assert bounds.cross_check().loc["cvxpy", ["lower", "upper", "agrees"]].tolist() == close([*bounds, True], rel=1e-6)


def test_a_vast_upper_bound_hides_no_error_in_the_lower():
    bounds = sb.Risk(sb.Lattice(0, 100), E(X) == 1).bounds(E(sb.exp(X)))
    row = bounds.cross_check().loc["cvxpy"]
    assert row.agrees == (row.lower == close(np.e, rel=1e-6))


def test_wrong_extrema_are_caught(monkeypatch):
    extrema = sb.stop_loss_extrema(COUNT)
    assert not replace(extrema, maximum=extrema.minimum).cross_check().agrees["exact"]
    formula = lattice.lattice_s_convex_extrema
    monkeypatch.setattr(lattice, "lattice_s_convex_extrema", lambda n, moments: formula(n - 1, moments))
    assert cross_check_of(sb.s_convex_extrema(COUNT)).closed_form_disagrees


def test_the_table_needs_no_pandas():
    script = (
        "import sys, sharpbounds as sb; from sharpbounds.lp.results.cross_check import cross_check_of;"
        "print(cross_check_of(sb.Risk(sb.Lattice(0, 9), sb.E(sb.X) == 2).bounds(sb.exceedance(4))).table().to_text());"
        "assert 'pandas' not in sys.modules"
    )
    assert "markov" in subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout


def test_a_compound_sum_says_that_it_has_no_cross_check():
    with pytest.raises(sb.InputError, match="no cross-check"):
        sb.Compound(stats.poisson(2), sb.Discrete([1], [1])).bounds(sb.stop_loss(2)).cross_check()


def test_the_models_of_s_convex_extrema():
    extrema = sb.s_convex_extrema(COUNT)
    problems = extrema.to_cvxpy()
    assert [solved(problem) for problem in problems] == close(by_linprog(POINTS**4))
    for problem, law in zip(problems, extrema):
        assert list(problem.named) == ["total mass", "mean", "moment 2", "moment 3"] and not problem.notes
        assert np.cumsum(problem.masses.value) == close(law.cdf(problem.points), abs=1e-9)
    assert solved(problem, problem.masses[10] == 0) == close(by_linprog(POINTS**4, [POINTS == 10])[1])
    assert set(extrema.to_dict()) == {"order", "minimum", "maximum", "proved", "notes"}


def test_large_amounts_are_modelled_in_a_stated_unit():
    risk = sb.Risk(sb.Lattice(0, 1e8, 1e7), sb.raw_moments([m * 10 ** (7 * k) for k, m in enumerate(MOMENTS, 1)]))
    problems = sb.s_convex_extrema(risk).to_cvxpy()
    assert "E((X / 10000000)**4)" in str(problems[0])
    assert [solved(problem) for problem in problems] == close(by_linprog(POINTS**4))


def test_the_models_of_stop_loss_extrema():
    expected = [bound for t in POINTS for bound in by_linprog(np.maximum(POINTS - t, 0))]
    assert [solved(problem) for problem in sb.stop_loss_extrema(COUNT).to_cvxpy()] == close(expected, abs=1e-9)
    shaped = sb.Risk(COUNT.support, P(X > 5) <= 0.1, sb.unimodal(2))
    assert list(sb.stop_loss_extrema(shaped).to_cvxpy([2.5])[0].named) == [
        "total mass",
        "P(X > 5) <= 0.1",
        "unimodal(2)",
    ]


def test_a_model_that_only_samples_says_so():
    interval = sb.Risk(sb.Interval(0, 10), E(X) == 2)
    for make in (
        lambda: sb.Risk(sb.Interval(0, np.inf), E(X) == 2).to_cvxpy(E(X**2)),
        lambda: sb.Bands([0], [10], [1], mean=[2]).to_cvxpy(E(X**2)),
        lambda: sb.s_convex_extrema(interval).to_cvxpy()[1],
        lambda: sb.stop_loss_extrema(interval).to_cvxpy([3])[1],
    ):
        with pytest.warns(Warning, match="only samples") as caught:
            problem = make()
        assert [warning.filename for warning in caught] == [__file__]
        assert "only samples" in problem.notes[0] and "only samples" in str(problem)
    assert solved(problem) == close(1.4)


@pytest.mark.filterwarnings("error")
def test_bands_on_a_lattice_have_an_exact_model_and_take_convex_facts():
    x = np.array([*range(5), *range(4, 8), *range(9, 13)], dtype=float)
    bands = [np.repeat(np.eye(3)[i], [5, 4, 4]) for i in range(3)]
    rows, rhs = [*bands, *(band * x for band in bands)], [0.6, 0.3, 0.1, 0.9, 1.5, 1.0]
    at = np.array([x == point for point in range(13)], dtype=float)
    model = BANDS.to_cvxpy(E(X**2))
    assert model.points.tolist() == list(range(13)) and solved(model) == close(linprog_bounds(x**2, rows, rhs)[1])
    # The cap is on all the mass at 4, whichever band it counts for.
    capped = linprog_bounds(x**2, rows, rhs, at - 0.25)
    assert tuple(BANDS.given(sb.convex(lambda points, masses: masses <= 0.25)).bounds(E(X**2))) == close(
        capped, rel=1e-7
    )
    assert solved(model, model.masses <= 0.25) == close(capped[1])
    shaped = sb.Bands([0, 4], [3, 9], [7, 3], mean=[1.5, 5.5], step=1).given(sb.unimodal(1))
    assert [solved(shaped.to_cvxpy(E(X**2), sense)) for sense in ("min", "max")] == close(list(shaped.bounds(E(X**2))))
    with pytest.raises(sb.InputError, match=r"Bands\(step=\)"):
        sb.Bands([0], [10], [1]).given(sb.convex(lambda points, masses: [])).bounds(E(X))


def test_a_portfolio_is_proved_until_it_is_large():
    bounds = BOOK.variance("poisson")
    assert tuple(bounds) == (2032, 3520) and bounds.proved and bounds.certificate().verify().count("Proved") == 2
    assert BOOK.retention_table([20]).attrs["proved"]
    large = sb.BandedPortfolio([0, 10] * 200, [10, 50] * 200, [3, 2] * 200, mean=[4, 22] * 200, probability=0.01)
    bounds = large.variance("poisson", "cvxpy")
    assert tuple(bounds) == close((2032, 3520)) and not bounds.proved
    assert "formulas answered, not the solver 'cvxpy'" in bounds.notes[0]
    assert large.retention_table([20]).to_numpy() == close(BOOK.retention_table([20]).to_numpy())
    assert "formulas answered" in large.retention_table([20]).attrs["notes"][0]
    with pytest.raises(sb.InputError, match="no cross-check"):
        bounds.cross_check()


@pytest.mark.parametrize("row", [row for row in table("vilar_summary") if row["version"] != "global_moments"][::3])
def test_the_models_and_the_cross_check_of_nearest_moments(row):
    n, per_block = int(row["n"]), row["version"] == "per_block"
    law = nearest_moments(WALHIN_PARIS, float(row["span"]), moments=n, per_block=per_block)
    problems = law.to_cvxpy()
    errors = [solved(problem) for problem in problems][:n]
    assert errors == close([float(row[f"deviation{k + 1}"]) for k in range(n)], rel=1e-6, abs=1e-5)
    assert problems[-1].masses.value == close(law.masses, abs=1e-6)
    frame = law.cross_check()
    assert frame.agrees.all() and frame.index[-1] == ("dual" if any(law.deviations) else "matching_weights")


@pytest.mark.parametrize(("law", "span", "n"), [(stats.gamma(2), 0.5, 2), (stats.expon(), 2, 8)])
def test_a_light_tail_passes_the_cross_check(law, span, n):
    assert nearest_moments(law, span, moments=n, per_block=n == 2).cross_check().agrees.all()


def test_wrong_local_moments_are_caught(monkeypatch):
    law = nearest_moments(WALHIN_PARIS, 5, moments=2)
    law.deviations = (0.0, law.deviations[1] * 1.001)
    assert not law.cross_check().agrees.any()
    admissible, formula = nearest_moments(WALHIN_PARIS, 9, moments=2), closed_forms.matching_weights
    assert admissible.cross_check().agrees["matching_weights"]
    monkeypatch.setattr(closed_forms, "matching_weights", lambda *arguments: formula(*arguments)[::-1])
    assert cross_check_of(admissible).closed_form_disagrees


def test_other_arithmetized_laws():
    matched = sb.arithmetize.match_moments(stats.uniform(0, 4), 1, moments=2).cross_check()
    assert matched.agrees.to_dict() == {"exact": True, "cvxpy": True, "matching_weights": True}
    rounded = sb.arithmetize.round_up(stats.uniform(0, 4), 1).cross_check()
    assert rounded.lower.tolist() == close([2.5]) and "no closed form applies" in rounded.note["exact"]

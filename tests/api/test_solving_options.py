"""--solver, --cross-check and --time-limit."""

import json
from pathlib import Path

import pytest
from reference import DATA, close

from sharpbounds.lp.closed_forms import classical
from sharpbounds.lp.search.run import Run
from sharpbounds.solvers.algebra.clock import OutOfTime

MARKOV = ("bound", "P(X >= 8)", "--support", "0:10", "--mean", "2")
MOMENTS = ("--support", "0:10", "--moments", "1.145,3.8554")
NEAREST = ("arithmetize", "Discrete([0.5], [1])", "--span", 1, "--moments", 2, "--method", "nearest")
PROBLEM = 'version = 1\nsupport = "0:10"\nfacts = ["E(X) == 2"]\ntargets = ["P(X >= 8)"]\n'
COMMANDS = [
    MARKOV,
    ("run", "problem.toml"),
    ("bands", DATA / "tables" / "thresholds.csv", "stop_loss(30)"),
    ("extrema", *MOMENTS),
    ("extrema", *MOMENTS, "--stop-loss"),
    ("extrema", *MOMENTS, "--extinction"),
    ("extrema", *MOMENTS, "--lundberg", 0.4),
    NEAREST,
]


@pytest.fixture(autouse=True)
def problem(cli):
    Path("problem.toml").write_text(PROBLEM)


@pytest.mark.parametrize("words", COMMANDS)
def test_cross_check_in_text_and_json(cli, words):
    status, out, _ = cli(*words, "--cross-check")
    assert status == 0 and "Cross-check of" in out and "cvxpy" in out
    content = json.loads(cli(*words, "--cross-check", "--json")[1])
    rows = (content[0] if isinstance(content, list) else content)["cross_check"]
    assert rows[0]["method"].startswith("exact") and len(rows) > 2 and all(row["agrees"] for row in rows)
    assert "cross_check" not in cli(*words, "--json")[1]


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_a_closed_form_that_disagrees_is_printed_and_gives_status_4(cli, monkeypatch, form):
    monkeypatch.setattr(classical.markov, "__code__", (lambda *values, **named: 0.125).__code__)
    status, out, err = cli(*MARKOV, "--cross-check", *form)
    assert status == 4 and "markov" in out and "0.25" in out and "a closed form disagrees" in err


def test_a_cross_check_stays_out_of_printed_csv(cli):
    _, out, err = cli(*NEAREST, "--cross-check", "--out", "-")
    assert all("," in line for line in out.splitlines()) and "Cross-check" in err


@pytest.mark.parametrize("words", [*COMMANDS[3:], (*MARKOV, "--what-if", "mean=1,2"), (*MARKOV, "--sensitivity")])
def test_a_solver_that_fails_is_named(cli, monkeypatch, words):
    import cvxpy

    def fail(*values, **named):
        raise cvxpy.SolverError("out of order")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    status, out, err = cli(*words, "--solver", "cvxpy")
    assert status == 0 and "cvxpy" in (err if words[0] == "bound" else out + err).lower()


@pytest.mark.parametrize("more", [("--method", "down"), ("--check",)])
def test_a_solver_is_refused_where_none_is_used(cli, more):
    status, _, err = cli("arithmetize", "expon()", "--span", 1, "--solver", "highs", *more)
    assert status == 2 and "--solver" in err


@pytest.mark.parametrize(
    "words",
    [
        ("bound", "TVaR(0.9)", "--support", "0..100", "--mean", 20, "--sd", 10),
        ("bands", DATA / "tables" / "thresholds.csv", "TVaR(0.9)"),
    ],
)
def test_a_time_limit_leaves_a_valid_range(cli, words):
    (full,) = json.loads(cli(*words, "--json", "--time-limit", 600)[1])
    (cut,) = json.loads(cli(*words, "--json", "--time-limit", "1e-9")[1])
    assert full["sharp"] and not cut["sharp"] and "time limit" in " ".join(cut["notes"])
    assert cut["lower"] <= full["lower"] <= full["upper"] <= cut["upper"]


def test_a_time_limit_in_a_problem_file(cli):
    Path("problem.toml").write_text(
        'version = 1\nsupport = "0..100"\nraw_moments = [20, 500]\ntargets = ["TVaR(0.9)"]\ntime_limit = 1e-9\n'
    )
    assert "time limit" in cli("run", "problem.toml")[1]
    assert json.loads(cli("run", "problem.toml", "--time-limit", 600, "--json")[1])[0]["upper"] == close(50)
    worth = json.loads(cli("run", "problem.toml", "--sensitivity", "--json")[1])[0]["sensitivity"]
    assert worth[1]["upper"] == close(0.15, rel=1e-5)  # of mean + 3 sd in E X**2, and not of the hurried bound


def test_a_range_that_knows_nothing_of_the_facts_has_no_cross_check(cli, monkeypatch):
    def late(*values):
        raise OutOfTime

    monkeypatch.setattr(Run, "sides", late)
    status, _, err = cli(*MARKOV, "--time-limit", 1, "--cross-check")
    assert status == 4 and "time limit" in err


@pytest.mark.parametrize("value", ["0", "-1", '"soon"', "true"])
def test_a_bad_time_limit_is_refused(cli, value):
    Path("problem.toml").write_text(f"{PROBLEM}time_limit = {value}\n")
    for status, _, err in (cli("run", "problem.toml"), cli(*MARKOV, "--time-limit", value)):
        assert status == 2 and err.startswith("sharpbounds: ")

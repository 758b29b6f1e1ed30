import json
import math
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from reference import DATA, close, real_data

from sharpbounds._cli import parser

FACTS = ("--support", "0:10", "--mean", "2")
COMMANDS = list(parser()._subparsers._group_actions[0].choices)


def results(cli, *words):
    status, out, err = cli(*words, "--json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def test_bound_prints_the_worst_case(cli):
    status, out, _ = cli("bound", "stop_loss(3)", *FACTS)
    shown = "target lower upper stop_loss(3) 0 1.4 proved, sharp Worst case for stop_loss(3) point mass 0 0.8 10 0.2"
    assert status == 0 and out.split() == shown.split()


def test_json(cli):
    first, second = results(cli, "bound", "E[X^2]", "P(X >= 8)", "--support", "0..inf", "--fact", "E(X) == 2")
    assert (first["target"], first["lower"], first["upper"], first["proved"], first["maximizer"]) == (
        "E(X**2)",
        close(4),
        math.inf,
        True,
        None,
    )
    assert second["maximizer"] == {"points": [0, 8], "masses": [0.75, 0.25]}


def test_negative_values_and_ranges(cli):
    (b,) = results(cli, "bound", "-E(X)", "--support", "-5:5", "--mean", "-2..-1", "--sd", "1..2")
    assert (b["lower"], b["upper"]) == close((1, 2))
    assert results(cli, "bound", "P(X > 0)", "--support", "{-1, 3}", "--moments", "-0.5")[0]["upper"] == 0.125


def test_danish_losses(cli):
    data = real_data("danish_fire_losses.csv")
    (b,) = results(
        cli, "bound", "stop_loss(50)", "--support", "0:300:0.01", "--data", data, "--column", "Loss", "--order", 4
    )
    assert (b["lower"], b["upper"]) == close((0.137164779824, 0.323693415790))


def test_data_outside_the_support_is_pointed_out(cli):
    assert (
        "1 of the amounts lie outside"
        in cli("bound", "E(X)", "--support", "0:50", "--data", DATA / "claims.csv", "--order", 1)[2]
    )


def test_certificates(cli, tmp_path):
    assert cli("bound", "stop_loss(3)", "TVaR(0.9)", *FACTS, "--certificate", "proof.json")[0] == 0
    status, out, _ = cli("verify", "proof.json")
    assert status == 0 and "stop_loss(3) <= 1.4" in out and "TVaR(0.9) <= 10.0" in out
    (tmp_path / "proof.json").write_text((tmp_path / "proof.json").read_text().replace("mean=2", "mean=2.5"))
    assert cli("verify", "proof.json")[:2] == (1, "")


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (("bound", "E(X)", *FACTS, "--variance", "17"), 3, "variance 17: with mean 2 on 0..10 it is at most 16"),
        (("bound", "stoploss(3)", *FACTS), 2, "did you mean 'stop_loss'"),
        (("bound", "E(X)", "--support", "10:0"), 2, "reversed"),
        (("bound", "E(X)", "--support", "0-10"), 2, "write 0:100"),
        (("bound", "E(X)", *FACTS, "--sd", "nan"), 2, "not a number"),
        (("bound", "E(X)", *FACTS, "--data", "absent.csv", "--order", "2"), 2, "cannot read absent.csv"),
        (("bound", "E(X)", *FACTS, "--certificate", "no/such/folder.json"), 2, "cannot write"),
        (("bound", "E(X)", *FACTS, "--plot", "picture.doc"), 2, "use .png"),
        (("curve", "layer", "--at", "1:2", *FACTS), 2, "limit"),
        (("curve", "stop_loss", "--at", "0:1:1e-9", *FACTS), 2, "more than"),
        (("verify", DATA / "claims.csv"), 2, "not valid JSON"),
        (("arithmetize", "lognorm(sigma=1)", "--span", "1"), 2, "lognorm takes s"),
        (("arithmetize", "gamma(4)", "--span", "1", "--moments", "2"), 2, "negative mass"),
        (("compound", "VaR(0.9)", "--frequency", "expon()", "--severity", "expon()"), 2, "frequency must be"),
        (
            (
                "compound",
                "stop_loss(1)",
                "--frequency",
                "poisson(1)",
                "--severity",
                "Discrete([1],[1])",
                "--tolerance",
                "1e-30",
            ),
            4,
            "cannot bracket",
        ),
    ],
)
def test_errors(cli, tmp_path, words, status, message):
    result = cli(*words)
    assert result[:2] == (status, "") and message in result[2] and not list(tmp_path.iterdir())


def test_curve(cli):
    assert cli("curve", "stop_loss", "--at", "0:10:5", *FACTS, "--out", "curve.csv")[0] == 0
    assert pd.read_csv("curve.csv").to_dict("list") == {"retention": [0, 5, 10], "lower": [2, 0, 0], "upper": [2, 1, 0]}
    assert results(cli, "curve", "P(X >= t)", "--at", "4,8", *FACTS) == [
        {"t": 4, "lower": 0, "upper": 0.5},
        {"t": 8, "lower": 0, "upper": 0.25},
    ]


def test_sensitivity_and_what_if(cli):
    (b,) = results(cli, "bound", "stop_loss(3)", *FACTS, "--sensitivity", "--what-if", "mean=1,11")
    assert b["sensitivity"][0]["upper"] == close(0.7) and [row["upper"] for row in b["what_if"]] == [close(0.7), None]


def test_balls_round_a_law(cli):
    (b,) = results(cli, "bound", "E(X)", "--support", "0:30", "--fact", "wasserstein_ball(poisson(4), 0.5)")
    assert (b["lower"], b["upper"], b["proved"]) == (close(3.5, 1e-6), close(4.5, 1e-6), False)
    (b,) = results(
        cli,
        "bound",
        "E(X)",
        "--support",
        "0:1",
        "--fact",
        f"kl_ball(bernoulli(0.5), {0.9 * math.log(1.8) + 0.1 * math.log(0.2)})",
    )
    assert b["upper"] == close(0.9, 1e-6)


def test_version_1_problem_files_stay_readable(cli):
    premium, var = results(cli, "run", DATA / "problem_v1.toml")
    assert premium["upper"] == close(60 / 29) and var["upper"] == 50 and len(var["sensitivity"]) == 5  # 4/29 at 45


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("targets", "targest", "unknown key 'targest'; did you mean 'targets'"),
        ("mean =", "meen =", "unknown key 'meen' in [moments]; did you mean 'mean'"),
        ("version = 1", "version = 2", "reads version 1"),
        ("version = 1", "", "add version = 1"),
        ('"0:100"', "100", "support must be text"),
        ('"0:100"', "0:100", "not valid TOML"),
    ],
)
def test_a_faulty_problem_file(cli, tmp_path, old, new, message):
    shutil.copy(DATA / "claims.csv", tmp_path)
    (tmp_path / "problem.toml").write_text((DATA / "problem_v1.toml").read_text().replace(old, new))
    status, _, err = cli("run", "problem.toml")
    assert status == 2 and message in err


def test_the_models(cli):
    assert (
        results(cli, "extrema", *FACTS)["maximum"]
        == results(cli, "extrema", *FACTS, "--stop-loss")["maximum"]
        == {"points": [0, 10], "masses": [0.8, 0.2]}
    )
    assert results(cli, "extrema", "--support", "0:2", "--mean", "1.5", "--extinction")[0]["upper"] == close(1 / 3)
    fit = results(cli, "erlang", "E(X)", "--law", f"weibull_min(1.5, scale={1 / math.gamma(5 / 3)})", "--order", 3)
    assert (fit["fits"], fit["rate"], fit["targets"]["E(X)"]) == close((298, 3.0114, 1), rel=1e-5)
    assert results(cli, "arithmetize", "uniform()", "--span", "0.5")["masses"] == close([0.25, 0.5, 0.25])
    assert not results(cli, "arithmetize", "expon()", "--span", 1.5, "--moments", 2, "--stop", 5, "--check")[
        "admissible"
    ]
    assert results(cli, "arithmetize", "Discrete([6], [1])", "--spans", "4..7", "--moments", 2) == [
        {"from": 6, "to": 6}
    ]
    (b,) = results(
        cli,
        "compound",
        "stop_loss(200)",
        "--frequency",
        "poisson(100)",
        "--severity",
        "lognorm(s=1)",
        "--tolerance",
        1e-3,
    )
    assert b["lower"] <= 1.668151 <= b["upper"] + 1e-6
    rows = results(cli, "compound", "stop_loss", "--at", "0,5", "--frequency", "binom(1, 1)", *FACTS)
    assert [row["upper"] for row in rows] == close([2, 1], abs=1e-8)
    assert results(cli, "design-bands", "--low", "1e4", "--high", "1e8", "--tolerance", 0.01)["count"] == 23


def test_real_tables(cli):
    (dental,) = results(cli, "bands", real_data("dental_claims_grouped.csv"), "TVaR(0.99)")
    assert (dental["lower"], dental["upper"]) == close(
        ((3 * 2500 + 0.78 * 1500) / 3.78, (3 * 4000 + 0.78 * 2500) / 3.78)
    )
    options = ["--label", 1, "--count", 2, "--total", 4, "--scale", 1000, "--rows", "8:27"]
    (irs,) = results(cli, "bands", real_data("irs_soi_table_1_1_2021.csv"), "TVaR(0.99)", *options)
    top, rest, returns = 3334725127e3, 1608243.39 - 875527, 1608243.39  # above a million; from the next band
    assert (irs["lower"], irs["upper"]) == close(
        ((top + rest * 1092599034e3 / 1617144) / returns, (top + 1092599034e3 - 5e5 * (1617144 - rest)) / returns)
    )
    for rows in ("2:17", "18:33", "34:49"):
        county = pd.read_csv(real_data("acs_county_income_bands.csv")).iloc[int(rows.split(":")[0]) - 2]
        var, tvar = results(
            cli,
            "bands",
            real_data("acs_county_income_bands.csv"),
            "VaR(0.5)",
            "TVaR(0.99)",
            "--rows",
            rows,
            "--fact",
            f"E(X) == {county.mean_true}",
        )
        assert var["lower"] <= county.median_true <= var["upper"] < tvar["lower"] < tvar["upper"] < math.inf


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_its_example(cli, tmp_path, command):
    status, out, _ = cli(command, "--help")
    for name in ("bands.csv", "segments.csv", "claims.csv"):
        shutil.copy(DATA / name, tmp_path)
    shutil.copy(DATA / "problem_v1.toml", tmp_path / "problem.toml")
    shutil.copy(DATA / "certificate_v1.json", tmp_path / "proof.json")
    assert status == 0 and cli(*shlex.split(out.splitlines()[-1])[1:])[0] == 0


def test_a_small_problem_imports_nothing_heavy(tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models')")
    script = (
        "import sys; from sharpbounds._cli import main\n"
        "assert main(['bound', 'TVaR(0.9)', '--support', '0:100', '--mean', '20', '--sd', '10']) == 0\n"
        "assert not {'cvxpy', 'pandas', 'scipy', 'matplotlib', 'joblib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True).returncode == 0

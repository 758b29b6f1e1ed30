"""Sums on the command line and in problem files."""

import json
import math
from pathlib import Path

import pytest
from reference import DATA
from scipy import stats

import sharpbounds as sb
from sharpbounds import P, X

FIRE = ["--risk", "fire", "--support", "0:20", "--mean", "4", "--sd", "3"]


def ends(out):
    return [(bounds["lower"], bounds["upper"]) for bounds in json.loads(out)]


def test_the_stored_problem_file_and_the_command_agree_with_python(cli):
    fire = sb.Risk(sb.Lattice(0, 20), sb.moments(mean=4, sd=3), P(X > 15) <= 0.01)
    total = sb.Sum([fire, *[stats.binom(4, 0.25)] * 2, sb.Discrete([0, 5], [0.8, 0.2])], P(X > 30) <= 0.02)
    expected = [tuple(total.bounds(target)) for target in (sb.VaR(0.95), sb.stop_loss(15))]
    status, out, _ = cli("run", DATA / "sum_problem_v1.toml", "--json", "--certificate", "proof.json")
    assert status == 0 and ends(out) == expected and "'flood 2' has the law" in cli("verify", "proof.json")[1]
    words = ["--fact", "P(X > 30) <= 0.02", *FIRE, "--fact", "P(X > 15) <= 0.01", "--risk", "flood"]
    words += ["--law", "binom(4, 0.25)", "--copies", "2", "--risk", "theft", "--law", "Discrete([0, 5], [0.8, 0.2])"]
    assert ends(cli("sum", "VaR(0.95)", "stop_loss(15)", *words, "--json")[1]) == expected


def test_files_of_claims_and_bands(cli):
    Path("claims.csv").write_text("amount\n1\n2\n4\n9\n")
    Path("bands.csv").write_text("lower,upper,count\n0,10,3\n10,30,1\n")
    Path("sum.toml").write_text(
        'version = 1\ntargets = ["TVaR(0.75)"]\n'
        '[risks.a]\ndata = { file = "claims.csv" }\n[risks.b]\nbands = "bands.csv"'
    )
    words = ["TVaR(0.75)", "--risk", "a", "--data", "claims.csv", "--risk", "b", "--bands", "bands.csv"]
    for out in (cli("run", "sum.toml", "--json")[1], cli("sum", *words, "--json")[1]):
        assert ends(out)[0][1] == pytest.approx(39) and json.loads(out)[0]["shares"] == pytest.approx({"a": 9, "b": 30})


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--support", "0:5", *FIRE], 2, "put it after --risk"),
        ([*FIRE, *FIRE], 2, "two risks are named 'fire'"),
        ([*FIRE, "--law", "expon()"], 2, "fire: --law says what the risk is"),
        ([*FIRE, "--risk", "flood"], 2, "flood: say where X can lie"),
        ([*FIRE, "--copies", "5000"], 2, "from 1 to 1,000"),
        ([*FIRE, "--risk", "flood", "--support", "0:5", "--mean", "7"], 3, "flood: no law fits"),
        (["--risk", "a", "--law", "expon()", "--certificate", "p.json"], 2, "not proved"),
    ],
)
def test_bad_commands(cli, words, status, message):
    found, _, err = cli("sum", "VaR(0.9)", *words)
    assert found == status and message in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[risks]", "from 1 to 1,000"),
        ("[risks]\nfire = 3", "[risks.fire]: expected a table"),
        ('[risks.fire]\nlaws = "expon()"', "did you mean 'law'"),
        ('[risks.fire]\nlaw = "expon()"\nsupport = "0:5"', "leave out support"),
        ("[risks.fire]\nfacts = []", "'support' is missing"),
        ('support = "0:5"\n[risks.fire]\nlaw = "expon()"', "does not take it here"),
    ],
)
def test_bad_files(cli, text, message):
    Path("sum.toml").write_text(f'version = 1\ntargets = ["VaR(0.9)"]\n{text}')
    status, _, err = cli("run", "sum.toml")
    assert status == 2 and message in err


def test_a_payment_on_each_claim(cli):
    words = ["--frequency", "poisson(3)", "--severity", "expon()", "--each", "stop_loss(1)", "--json"]
    assert ends(cli("compound", "stop_loss(0)", *words)[1])[0] == pytest.approx([3 / math.e] * 2)

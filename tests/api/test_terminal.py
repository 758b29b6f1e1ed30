import json
import subprocess
import sys
from math import inf

from reference import DATA
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, X

MARKOV = "--support", "0..inf", "--mean"


def test_ranges_come_before_notes():
    words = "bound", "stop_loss(3)", "--data", DATA / "claims.csv", "--column", "Loss", "--order", "1"
    command = [sys.executable, "-m", "sharpbounds", *words]
    lines = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout.splitlines()
    assert lines[0].startswith("target") and lines[-1].startswith("note: ")


def test_notes_on_the_input_come_before_an_error(cli):
    _, _, err = cli("bound", "E(X)", "--data", DATA / "claims.csv", "--column", "Loss", "--order", 1, "--mean", 1)
    assert err.startswith("note: read 6 claims") and err.splitlines()[-1].startswith("sharpbounds: no law fits")


def test_escaping_mass_is_described_and_json_keeps_the_atom(cli):
    out = cli("bound", "stop_loss(5)", *MARKOV, 2)[1]
    assert out.endswith("0     1\n  and a vanishing mass that escapes to infinity, carrying about 2 of the mean\n")
    (result,) = json.loads(cli("bound", "stop_loss(5)", *MARKOV, 2, "--json")[1])
    assert result["maximizer"]["points"][-1] > 1e9 and result["notes"] and "attained" not in out


def test_a_rare_atom_that_the_question_names_is_real(cli):
    out = cli("bound", "P(X > 1e12)", "VaR(0.999999999999)", *MARKOV, 1)[1]
    assert out.count("1e-12\n") == 2 and "escapes" not in out and "1e+12 stands for an amount just above it" in out


def test_a_note_that_all_targets_share_is_said_once(cli):
    out = cli("bound", "stop_loss(1)", "stop_loss(2)", "--support", "0..inf")[1]
    assert out.count("the upper bound is infinite") == 1


def test_a_table_prints_fewer_notes_than_it_keeps():
    table = sb.Risk(sb.Interval(0, inf), E(X) == 2).table([sb.stop_loss(5)])
    assert "attained" in table.attrs["notes"][0] and "attained" not in repr(table)


def test_a_tight_bracket_reads_as_an_answer(cli):
    bounds = sb.Compound(stats.poisson(3), stats.expon()).bounds(sb.stop_loss(4), tolerance=1e-3)
    claimed = float(repr(bounds).partition("(computed in floats, to within ")[2].removesuffix("%)"))
    assert bounds.width <= claimed / 100 * bounds.upper < 2 * bounds.width and not bounds.proved and bounds.notes
    curve = "compound", "stop_loss", "--at", "3,4", "--frequency", "poisson(3)", "--severity", "expon()"
    assert "False" not in cli(*curve)[1] and json.loads(cli(*curve, "--json")[1])[0]["proved"] is False

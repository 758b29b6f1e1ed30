"""Samples on the command line, in problem files and in batches give what they give in Python."""

import json
from math import inf
from pathlib import Path

import pandas as pd
import pytest
from reference import real_data

import sharpbounds as sb

LOSSES, LIMITS = [3, 10, 7, 25, 1, 10, 4, 18], [10, 10, inf, 25, 10, 10, 25, inf]
HALF_LINE, LAYER = sb.Interval(0, inf), sb.layer(2, 10)


@pytest.fixture(autouse=True)
def claims(tmp_path):
    rows = [f"fire,{x},{'unlimited' if cap == inf else cap}" for x, cap in zip(LOSSES, LIMITS)]
    (tmp_path / "c.csv").write_text("\n".join(["Line,Loss,Limit", *rows]))


def expected(*facts):
    return pytest.approx(tuple(sb.Risk(HALF_LINE, *facts).bounds(LAYER)))


def ends(output):
    found = json.loads(output)
    (result,) = found["results"] if isinstance(found, dict) else found
    return result["lower"], result["upper"]


def test_the_command_line(cli):
    words = ["bound", "layer(2,10)", "--data", "c.csv", "--column", "Loss", "--json"]
    _, out, err = cli(*words, "--confidence", 0.8)
    assert ends(out) == expected(sb.sampled(LOSSES, 0.8)) and "0..inf" in err and "--limit-column" in err
    _, out, err = cli(*words, "--confidence", 0.8, "--limit-column", "Limit")
    assert ends(out) == expected(sb.sampled(LOSSES, 0.8, LIMITS)) and "3 reached the limit" in err
    assert ends(cli(*words, "--fact", "wasserstein_ball(data, 0.5)")[1]) == expected(sb.wasserstein_ball(LOSSES, 0.5))


def test_a_problem_file(cli):
    Path("p.toml").write_text(
        'version = 1\ntargets = ["layer(2, 10)"]\nfacts = ["pareto_tail(4, (1.2, inf))"]\n'
        '[data]\nfile = "c.csv"\nconfidence = 0.8\nlimit_column = "Limit"\n'
    )
    out = cli("run", "p.toml", "--json", "--certificate", "proof.json")[1]
    assert ends(out) == expected(sb.sampled(LOSSES, 0.8, LIMITS), sb.pareto_tail(4, (1.2, inf)))
    assert cli("verify", "proof.json")[0] == 0


def test_a_batch(cli):
    frame = pd.DataFrame({"Line": "fire", "Loss": LOSSES, "Limit": LIMITS})
    for table in (frame, "c.csv"):
        row = sb.batch(table, LAYER, by="Line", column="Loss", confidence=0.8, limit_column="Limit").iloc[0]
        assert (row.lower, row.upper) == expected(sb.sampled(LOSSES, 0.8, LIMITS)) and "80% confidence" in row.notes
        row = sb.batch(table, LAYER, by="Line", column="Loss", facts=["wasserstein_ball(data, 1)"]).iloc[0]
        assert (row.lower, row.upper) == expected(sb.wasserstein_ball(LOSSES, 1))
    out = cli("batch", "c.csv", "layer(2,10)", "--by", "Line", "--column", "Loss", "--confidence", 0.8, "--json")[1]
    assert ends(out) == expected(sb.sampled(LOSSES, 0.8))


def test_a_table_of_bands(cli):
    Path("b.csv").write_text("lower,upper,count\n0,5,30\n5,20,10\n")
    out = cli("bands", "b.csv", "layer(2,10)", "--confidence", 0.9, "--json")[1]
    assert ends(out) == pytest.approx(tuple(sb.Bands([0, 5], [5, 20], [30, 10], confidence=0.9).bounds(LAYER)))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Loss\n1\n2\n", [], "--confidence 0.95"),
        ("Loss\n1\n2\n", ["--confidence", 95], "write 0.95"),
        ("Loss\n-1\n2\n", ["--confidence", 0.9], "give a support"),
        ("Loss,Cap\n1,5\n7,5\n", ["--confidence", 0.9, "--limit-column", "Cap"], "row 3 has '5'"),
        ("Loss,Cap\n1,5\n7,\n", ["--confidence", 0.9, "--limit-column", "Cap"], "unlimited"),
        ("Loss,Cap\n1,5\n2,5\n", ["--order", 2, "--limit-column", "Cap"], "--confidence alone"),
        ("Loss,W\n1,5\n2,5\n", ["--confidence", 0.9, "--weights", "W"], "no weights"),
    ],
)
def test_refused(cli, text, options, words):
    Path("d.csv").write_text(text)
    status, _, err = cli("bound", "E(X)", "--data", "d.csv", *options)
    assert status == 2 and words in err


def test_the_danish_fire_losses(cli):
    words = ["bound", "layer(20,30)", "--data", real_data("danish_fire_losses.csv"), "--column", "Loss", "--json"]
    for more, width in (([], 0.42), (["--fact", "pareto_tail(5, (1.2, inf))"], 0.35)):
        lower, upper = ends(cli(*words, "--confidence", 0.95, *more)[1])
        assert lower < 0.206 < upper <= lower + width

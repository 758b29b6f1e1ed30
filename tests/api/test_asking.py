"""Tables of targets, and a new user's first guesses."""

import csv
import json
import math
import pickle
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from reference import DATA, close
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X

RISK = sb.Risk(sb.Lattice(0, 10), E(X) == 2)
FACTS = ("--support", "0:10", "--mean", 2)


def test_a_table_of_targets():
    table = RISK.table([sb.stop_loss(3), "5 xs 3", "VaR(90%)"])
    assert table.index.tolist() == ["stop_loss(3)", "layer(3, 5)", "VaR(0.9)"]
    assert table.columns.tolist() == ["lower", "upper", "proved", "sharp"] and table.proved.all()
    assert table.upper.tolist() == close([1.4, 1.25, 10])
    assert RISK.table({"cover": sb.stop_loss(3)}).upper["cover"] == close(1.4)
    assert len(RISK.table(E(X))) == 1 and RISK.table([]).empty


@pytest.mark.parametrize(
    "fact",
    [
        sb.sampled([1, 1, 4]),
        sb.moments_of([1, 1, 4]),
        sb.moments_of([1, 4], 2, [2, 1]),
        sb.wasserstein_ball([1, 1, 4], 1),
    ],
)
def test_the_samples_own_value(fact):
    table = sb.Risk((0, 10), fact).table([sb.stop_loss(1), E(X, given=X > 5)])
    assert table["sample"].tolist() == pytest.approx([1, math.nan], nan_ok=True)


def test_a_table_shows_its_notes():
    table = sb.Risk((0, 10), sb.sampled([1, 1, 4], limits=4)).table([E(X), P(X > 1)])
    assert repr(table).count("95% confidence") == 1 and "capped" in table._repr_html_()


def test_tables_of_other_models():
    assert sb.Bands([0, 10], [10, 50], [8, 2], mean=[4, 20]).table([sb.stop_loss(20)]).upper.tolist() == [1.5]
    (row,) = sb.Compound(stats.poisson(2), [1]).table([sb.exceedance(0)]).itertuples()
    assert row.lower <= 1 - math.exp(-2) <= row.upper < row.lower + 1e-4 and not row.proved


@pytest.mark.parametrize(
    "words",
    [
        ("bound", "stop_loss(3)", *FACTS),
        ("bands", DATA / "tables" / "thresholds.csv", "stop_loss(30)"),
        ("run", DATA / "problem_v1.toml"),
        ("compound", "stop_loss(3)", "--frequency", "poisson(2)", "--severity", "expon()"),
    ],
)
def test_out(cli, words):
    uppers = [row["upper"] for row in json.loads(cli(*words, "--json")[1])]
    assert cli(*words, "--out", "b.csv")[0] == 0
    assert [float(row["upper"]) for row in csv.DictReader(Path("b.csv").read_text().splitlines())] == uppers
    assert cli(*words, "--out", "-")[1] == Path("b.csv").read_text()


def test_a_workbook_says_what_it_rests_on(cli):
    words = ("bound", "E(X)", "--support", "0..100", "--data", DATA / "claims.csv", "--column", "Loss", "--order", 1)
    status, out, _ = cli(*words, "--fact", "-E(X) <= 0", "--out", "b.xlsx")
    bounds, about = (list(sheet.values) for sheet in openpyxl.load_workbook("b.xlsx"))
    assert status == 0 and "sample" in out
    assert bounds == [("target", "lower", "upper", "proved", "sharp", "sample"), ("E(X)", 20, 20, True, True, 20)]
    assert about[:3] == [("support", "Interval(0, 100)"), ("fact", "raw_moments([20])"), ("fact", "-1 * E(X) <= 0")]
    assert "taken as exact" in about[-2][1] and about[-1] == ("version", f"sharpbounds {sb.__version__}")
    assert cli(*words, "--out", "nowhere/b.xlsx")[0] == 2


def test_a_time_limit_in_a_batch():
    segments = pd.DataFrame({"mean": [20], "sd": [10]})
    assert not sb.batch(segments, "TVaR(90%)", support="0..100", time_limit=1e-9).sharp[0]
    with pytest.raises(sb.InputError, match="time limit"):
        sb.batch(segments, "E(X)", support="0..100", time_limit=0)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ((0, math.inf), sb.Interval(0, math.inf)),
        ("0..10", sb.Interval(0, 10)),
        ("0:10:0.5", sb.Lattice(0, 10, 0.5)),
        (range(10, -1, -2), sb.Lattice(0, 10, 2)),
        ({5, 1}, sb.Points([1, 5])),
    ],
)
def test_a_support_in_other_words(given, meant):
    assert sb.Risk(given).support == meant


@pytest.mark.parametrize(
    ("call", "way"),
    [
        (lambda: sb.Risk([1.5, 2, 9]), r"sampled\(losses\)"),
        (lambda: sb.Risk(pd.Series([0, 100])), r"Interval\(low, high\)"),
        (lambda: sb.Risk(E(X) == 2), "support first"),
        (lambda: sb.Risk(stats.expon()), r"check\(law\)"),
        (lambda: RISK.bounds([E(X), sb.VaR(0.9)]), "call table"),
        (lambda: RISK.bounds(E(X), sb.VaR(0.9)), "call table"),
        (lambda: RISK.bounds(E(X), sb.VaR(0.9), sb.TVaR(0.9)), "call table"),
        (lambda: RISK.bounds(E(X), "auto", 10), "time_limit="),
        (lambda: RISK.table(E(X), sb.VaR(0.9)), "one list"),
        (lambda: RISK.table(5), "list of targets"),
        (lambda: format(RISK.bounds(E(X)), "d"), "format of a float"),
        (lambda: sb.moments(mean=0, sd=1, kurtosis=-1), "excess kurtosis"),
        (lambda: sb.Risk((-9, 9), sb.moments(mean=0, sd=1, kurtosis=0.5)).bounds(E(X)), "excess kurtosis"),
    ],
)
def test_the_right_call_is_named(call, way):
    with pytest.raises(sb.SharpBoundsError, match=way):
        call()


def test_two_moments_of_data_by_default():
    assert sb.moments_of([1, 2, 6]) == sb.moments_of([1, 2, 6], 2)


def test_width_and_formats():
    thirds = sb.Risk((0, 9), E(3 * X).between(1, 2)).bounds(E(X))
    assert thirds.width == close(1 / 3) and f"{thirds}" == str(thirds)
    assert [f"{thirds:.1f}", f"{thirds:.0%}", f"{thirds:6.2e}"] == ["0.3 to 0.7", "33% to 67%", "3.33e-01 to 6.67e-01"]
    assert f"{thirds:.20f}" == "0.33333333333333333333 to 0.66666666666666666667"
    assert f"{RISK.bounds(sb.stop_loss(3)):.2f}" == "0.00 to 1.40"
    assert f"{sb.Bounds('x', -1234.51, 1234.01):,.0f}" == "-1,235 to 1,235"
    assert f"{sb.Bounds('x', 1.99, math.inf):.2g}" == "1.9 to inf"
    low, high = map(Decimal, f"{pickle.loads(pickle.dumps(thirds)):.17f}".split(" to "))
    assert 3 * low <= 1 and 3 * high >= 2


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("VaR(99.5%)", "VaR(0.995)"),
        ("2 XS 5", "layer(5, 2)"),
        ("unlimited xs 3", "stop_loss(3)"),
        ("50% * (2 xs 5)", "0.5 * layer(5, 2)"),
    ],
)
def test_shorthand(cli, typed, meant):
    (bounds,) = json.loads(cli("bound", typed, *FACTS, "--fact", "P(X > 5) <= 10%", "--json")[1])
    assert bounds["target"] == meant


@pytest.mark.parametrize(
    "typed", ["2 xs 5 + 1", "1,500 xs 500", "5 xs 1,500", "10m xs 5m", "E(X % 2)", "stop_loss(7 % 2)"]
)
def test_shorthand_with_two_readings_is_refused(cli, typed):
    assert cli("bound", typed, *FACTS)[0] == 2


def test_shorthand_in_a_curve(cli):
    assert json.loads(cli("curve", "5 xs t", "--at", 3, *FACTS, "--json")[1])[0]["upper"] == close(1.25)


def test_a_certificate_is_read_strictly():
    text = RISK.bounds(sb.layer(3, 5)).certificate().to_json().replace("layer(3, 5)", "5 xs 3")
    with pytest.raises(sb.InputError):
        sb.Certificate.from_json(text).verify()

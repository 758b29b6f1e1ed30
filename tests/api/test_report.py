import base64
import hashlib
from html.parser import HTMLParser
from math import inf

import numpy as np
import openpyxl
import pytest
from reference import DATA, real_data

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.report.wording import fact_words
from sharpbounds.lp.results.formatting import figures


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.cells = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "|".join(self.cells)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.cells.append(data)


@pytest.fixture
def no_pictures(monkeypatch):
    """They take most of the time."""
    monkeypatch.setattr("sharpbounds.lp.report.page.as_svg", lambda plot, size: b"")


def page_of(risk, targets, folder, **options):
    risk.report(targets, folder / "r.html", **options)
    return Page(folder / "r.html")


def test_a_report_stands_alone_and_holds_its_proof(tmp_path):
    name = '<script>alert("$x^$")</script>'
    risk = sb.Risk(sb.Interval(0, inf), E(X) == 10_000)
    page = page_of(risk, {name: P(X >= 30_000), "a": "50000 xs 25000", "b": sb.stop_loss(75_000)}, tmp_path)
    assert f"{name}|P(X >= 30000)|0|0.3334|proved, sharp" in page.text and "script" not in page.tags  # Markov's 1/3
    assert "|0|6,667|" in page.text and "The mean is 10,000." in page.text
    assert "E(X) == 10000|0 to 50,000|43,330" in page.text
    assert "escapes to infinity, carrying about 10,000 of the mean" in page.text and "not attained" not in page.text
    *pictures, proof = page.addresses
    assert len(pictures) == 6 and all(address.startswith("data:image/svg+xml;") for address in pictures)
    content = base64.b64decode(proof.removeprefix("data:application/json;base64,"))
    assert hashlib.sha256(content).hexdigest() in page.text
    assert sb.Certificate.load(tmp_path / "r.html").verify().count("Proved") == 3


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((1234567.8, 7654321.2), ("1,234,000", "7,655,000")),
        ((-0.00012345, 2 / 3), ("-0.0001235", "0.6667")),
        ((1000.011, 1000.019), ("1,000.01", "1,000.02")),
        ((-inf, 3.5e15), ("-∞", "3.5e+15")),
    ],
)
def test_figures_are_few_digits_rounded_outward(ends, shown):
    assert figures(*ends) == shown


@pytest.mark.parametrize(
    ("fact", "words"),
    [
        (P(X > 5000) <= 0.015, "The chance that X is above 5,000 is at most 1.5%."),
        (sb.VaR(return_period=200).between(1e6, 2e6), "1-in-200 amount (VaR at 99.5%) is from 1,000,000 to 2,000,000"),
        (sb.moments(mean=2, sd=(1, 1.5)), "The mean is 2; the standard deviation is from 1 to 1.5."),
        (sb.pareto_tail(5, (1.2, 2)), "no heavier than a Pareto tail of index 1.2, and no lighter than one of index 2"),
        (sb.sampled([1, 2, 5], 0.9, limits=5), "A value at its policy limit may have been any larger"),
        (sb.unimodal((1, 3)), "one peak, somewhere from 1 to 3"),
    ],
)
def test_facts_in_plain_words(fact, words):
    assert words in fact_words(fact)


@pytest.mark.parametrize(
    ("risk", "said"),
    [
        (sb.Risk(sb.Lattice(0, 9), sb.convex(lambda points, masses: [masses <= 0.25])), "There is no certificate."),
        (sb.Risk(sb.Interval(1, 20), P(X > 5) == 0.1, sb.pareto_tail(5, (1, 2))), "None is available"),
        (sb.Risk(sb.Interval(-inf, inf)), "no finite upper bound"),
        (sb.Risk(sb.Interval(0, inf), sb.wasserstein_ball([1, 2, 8], 0.5)), "a mean distance of at most 0.5"),
        (sb.Bands([0, 10], [10, 5000], [8000, 2], mean=[4, 20], closed="left"), "0 to under 10|8,000|4|"),
    ],
    ids=["convex", "knots", "nothing", "ball", "bands"],
)
def test_a_report_says_what_it_has_and_lacks(risk, said, tmp_path, no_pictures):
    assert said in page_of(risk, sb.stop_loss(4), tmp_path).text


def test_a_report_that_fails_leaves_the_old_file(tmp_path):
    (path := tmp_path / "r.html").write_text("old")
    with pytest.raises(sb.InconsistentFacts):
        sb.Risk(sb.Interval(0, 1), E(X) == 2).report([E(X)], path)
    risk = sb.Risk(sb.Interval(0, 1))
    for targets, where, why in [
        ([], path, "one target"),
        (E(X), "r.pdf", "in .html"),
        (E(X), path / "r.html", "folder"),
    ]:
        with pytest.raises(sb.InputError, match=why):
            risk.report(targets, where)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_title_is_text_and_a_changed_proof_fails(cli, tmp_path, no_pictures):
    title = '<i href="data:application/json;base64,e30=">'
    (tmp_path / "p.toml").write_text(f"version = 1\ntitle = '{title}'\nsupport = '0:9'\ntargets = ['E(X)']")
    assert cli("run", "p.toml", "--report", "r.html")[0] == cli("verify", "r.html")[0] == 0
    page, words = Page(tmp_path / "r.html"), (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.cells.count(title) == 2 and "i" not in page.tags
    for changed, why in [("data:application/json;base64,A", "damaged"), ("#", "no certificate")]:
        (tmp_path / "bad.html").write_text(words.replace(page.addresses[-1], changed), encoding="utf-8")
        status, _, err = cli("verify", "bad.html")
        assert status == 2 and why in err


def test_one_command_on_the_danish_losses(cli, tmp_path):
    path = real_data("danish_fire_losses.csv")
    files = "--out", "t.xlsx", "--report", "t.html", "--plot", "t.png", "--plot-kind", "tower"
    targets = "10 xs 10", "30 xs 20", "VaR(return_period=200)"
    status, out, _ = cli("bound", *targets, "--data", path, "--column", "Loss", "--confidence", 0.95, *files)
    _, *rows = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0].values
    page, losses = Page(tmp_path / "t.html"), np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    assert status == 0 and out.startswith("target") and "the file is danish_fire_losses.csv" in page.cells
    own = (losses - 10).clip(0, 10).mean(), (losses - 20).clip(0, 30).mean(), np.sort(losses)[-11]
    for (target, lower, upper, *_), value in zip(rows, own, strict=True):
        low, high = (float(cell) for cell in page.cells[page.cells.index(target) + 1 :][:2])
        assert 0.999 * lower < low <= lower < value < upper <= high < 1.001 * upper


def test_a_sum_has_a_tower_and_a_report(cli, tmp_path):
    assert cli("run", DATA / "sum_problem_v1.toml", "--report", "r.html")[0] == 0
    assert cli("verify", "r.html")[0] == 0
    assert cli("run", DATA / "sum_problem_v1.toml", "--plot", "p.svg", "--plot-kind", "tower")[0] == 0
    assert "The range " in (tmp_path / "p.svg").read_text()

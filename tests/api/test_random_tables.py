"""Random tables in random layouts, number formats and nonsense words are read rightly, or refused."""

import csv
import io
import random
from itertools import accumulate, pairwise
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sharpbounds as sb
from sharpbounds._tables.claims import read_claims
from sharpbounds._tables.sheets import Options

FORMATS = [("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("\u00a0", ","), ("'", ".")]


class Writer:
    """One publisher's habits."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.thousands, self.decimal = rng.choice(FORMATS)
        self.money = rng.choice(["{}", "{}", "${}", "{} \u20ac", "CHF {}"])
        self.delimiter, self.ending = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"])
        self.quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])

    def word(self):
        consonants, vowels = self.rng.choice([("fgqvxz", "aeiou"), ("\u0431\u0433\u0436\u0444", "\u0430\u0443\u044f")])
        return "".join(self.rng.choice(consonants) + self.rng.choice(vowels) for _ in range(self.rng.randint(3, 4)))

    def number(self, value, places=0):
        return f"{value:,.{places}f}".translate({ord(","): self.thousands, ord("."): self.decimal})

    def amount(self, value, places=0):
        return self.money.format(self.number(value, places))

    def chance(self, p):
        return self.rng.random() < p

    def save(self, rows, path):
        above = [[f"{self.word()} {self.word()} 2024"]] * self.chance(0.4) + [[]] * self.chance(0.3)
        above = [[f"# {self.word()} {self.word()} 12"]] * self.chance(0.2) + above
        below = [[], [f"{self.word()} {self.word()}: {self.word()}"]] * self.chance(0.3)
        text = io.StringIO()
        settings = {"delimiter": self.delimiter, "lineterminator": self.ending, "quoting": self.quoting}
        csv.writer(text, **settings).writerows([*above, *rows, *below])
        path.write_bytes(text.getvalue().encode(self.rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        return path


def band_table(seed, size, path):
    """The options that a user would know to give, and the rows of lower, upper and count."""
    w = Writer(seed)
    rng, unit = w.rng, w.rng.choice([10, 100, 500, 1000])
    edges = [unit * k for k in accumulate(rng.choices([1, 1, 2, 5], k=size), initial=0)]
    counts = [rng.randint(1, rng.choice([9, 900, 90_000])) for _ in range(size)]
    open_top, gap = w.chance(0.6), w.chance(0.3)
    form = rng.choice(["label", "label", "label", "pair", "lower", "upper"])
    options = {form: 1} if form in ("lower", "upper") else {}
    if form == "label":
        before, between, after = (
            rng.choice(["", w.word() + " "]),
            rng.choice(["-", " - ", f" {w.word()} "]),
            rng.choice(["", " " + w.word()]),
        )
        cells = [[f"{before}{w.amount(a)}{between}{w.amount(b - gap)}{after}"] for a, b in pairwise(edges)]
        if w.chance(0.5):
            cells[0] = [f"{w.word()} {w.amount(edges[1])}{after}"]
        if open_top:
            cells[-1] = [rng.choice([f"{w.word()} {w.amount(edges[-2])}", f"{w.amount(edges[-2])} {w.word()}"])]
    elif form == "pair":
        cells = [[w.amount(a), w.amount(b - gap)] for a, b in pairwise(edges)]
        cells[-1][1] = "" if open_top else cells[-1][1]
    else:
        cells, open_top = [[w.amount(x)] for x in (edges[:-1] if form == "lower" else edges[1:])], form == "lower"
    shown = counts
    if w.chance(0.2):
        shown, options["cumulative"] = list(accumulate(counts)), True
    rows = [[*edge, w.number(count)] for edge, count in zip(cells, shown)]
    if w.chance(0.2):
        rows.reverse()
    blanks = [""] * (len(cells[0]) - 1)
    if w.chance(0.4):
        rows.insert(rng.choice([0, size]), [w.word(), *blanks, w.number(sum(counts))])
    if w.chance(0.1):  # no answer
        rows.append([w.word(), *blanks, w.number(rng.randint(1, 50))])
    header = [[w.word() for _ in rows[0]]] + [["", *blanks, w.word()]] * w.chance(0.3)
    w.save([*header, *rows], path)
    return options, [[a, b, n] for a, b, n in zip(edges, [*edges[1:-1], inf if open_top else edges[-1]], counts)]


def claims_file(seed, size, path):
    w = Writer(seed)
    rng, places = w.rng, w.rng.choice([0, 2])
    cents = np.random.default_rng(seed).lognormal(rng.choice([9, 12]), 1.5, size).astype(int) + 100
    cents -= cents % 10 ** (2 - places)
    lines, subtotal = [w.word() for _ in range(rng.randint(1, 4))], rng.choice([None, "{} " + w.word(), w.word()])
    width, cuts = rng.choice([1, 2, 2, 3]), sorted(rng.sample(range(1, size), len(lines) - 1))
    rows = [[w.word() for _ in range(width)]]
    for line, part in zip(lines, np.split(cents, cuts)):
        rows += [[f"P-{k}", line, w.amount(c / 100, places)][-width:] for k, c in enumerate(part.tolist())]
        if subtotal and width > 1:
            rows.append(["", subtotal.format(line), w.amount(part.sum() / 100, places)][-width:])
    if w.chance(0.5):
        rows.append(["", w.word(), w.amount(cents.sum() / 100, places)][-width:])
    w.save(rows, path)
    return cents / 100


def bands_are_read(seed, size, path):
    options, expected = band_table(seed, size, path)
    try:
        bands = sb.read_bands(path, **options)
    except sb.InputError:
        return False
    found, expected = bands.to_frame().to_numpy(), np.array(expected)
    assert found[:, :2].tolist() == expected[:, :2].tolist(), seed
    assert found[:, 2] / found[:, 2].sum() == pytest.approx(expected[:, 2] / expected[:, 2].sum(), rel=1e-12), seed
    return True


def claims_are_read(seed, size, path):
    expected = claims_file(seed, size, path)
    try:
        claims = read_claims(path, None, Options())
    except sb.InputError:
        return False
    assert np.array_equal(claims.values, expected), seed
    return True


@given(st.integers(0, 2**32), st.sampled_from([3, 5, 12, 100]))
def test_no_table_is_misread(tmp_path_factory, seed, size):
    bands_are_read(seed, size, tmp_path_factory.getbasetemp() / "bands.csv")
    claims_are_read(seed, size + 10, tmp_path_factory.getbasetemp() / "claims.csv")


@pytest.mark.parametrize(("is_read", "size"), [(bands_are_read, 6), (bands_are_read, 100), (claims_are_read, 100)])
def test_most_are_read_and_not_refused(tmp_path, is_read, size):
    assert sum(is_read(seed, size, tmp_path / "table.csv") for seed in range(30)) >= 20


@pytest.mark.parametrize("seed", range(3))
def test_many_claims(tmp_path, seed):
    assert claims_are_read(seed, 200_000, tmp_path / "claims.csv")

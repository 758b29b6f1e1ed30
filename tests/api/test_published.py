"""Tables in the forms in which they are published: each is read rightly, or the error's advice leads there."""

import json
import re
import shlex
from math import inf

import pytest
from reference import DATA, close, real_data

import sharpbounds as sb

TABLES = DATA / "tables"
CLAIMS = ("--support", "0..inf", "--order", 1)


def bounds_of(cli, *words):
    status, out, err = cli(*words, "--json")
    assert status == 0 and err.startswith("note: read "), err
    return [(row["lower"], row["upper"]) for row in json.loads(out)]


@pytest.mark.parametrize(
    ("name", "options", "target", "expected"),
    [
        ("bin_edges.csv", "--lower bin", "E(X)", (75, inf)),
        ("bin_edges.csv", "--label bin", "E(X)", (75, 75)),
        ("excel_histogram.csv", "--upper 1", "E(X)", (75, 175)),
        ("thresholds.csv", "", "stop_loss(30)", (6, 7.8)),
        ("gpinter.csv", "", "stop_loss(30)", (6, 7.8)),
        ("prometheus.csv", "", "VaR(0.5)", (0, 0.1)),
        ("prometheus.csv", "--upper le --cumulative", "P(X <= 0.5)", (0.9, 0.9)),
        ("cumulative.csv", "", "E(X)", (8, 31)),
        ("dot_thousands_bands.csv", "", "E(X)", (800, 4100)),
        ("dot_thousands.xlsx", "", "E(X)", (800, 4100)),
        ("dot_thousands_counts.tsv", "", "VaR(0.5)", (0, 10)),
        ("no_answer.csv", "--rows 2:4", "E(X)", (80_000 / 90, 300_000 / 90)),
        ("no_response.csv", "--rows 2:4", "E(X)", (80_050 / 90, 300_000 / 90)),
        ("shared_unit.csv", "", "E(X)", (235_000, 650_000)),
        ("shared_unit_from_zero.csv", "", "E(X)", (3e6 / 102, 9.5e6 / 102)),
        ("pandas_cut_inf.csv", "", "E(X)", (28, inf)),
        ("r_cut.csv", "", "E(X)", (250, 1100)),
        ("half_open.csv", "", "P(X > 10)", (0.6, 0.6)),
        ("labels_de.csv", "", "E(min(X, 20000))", (2500, 8000)),
        ("labels_de.csv", "", "P(X < 5000)", (0.6, 0.6)),
        ("labels_fr.csv", "", "E(min(X, 30000))", (5000, 15_000)),
        ("labels_es.csv", "", "E(min(X, 4))", (0.9, 2.5)),
        ("labels_unit_word.csv", "", "E(min(X, 20))", (3.1, 8)),
        ("labels_unit_word.csv", "--step 1", "E(min(X, 20))", (3.1, 7.1)),
        ("two_row_header.csv", "--count 2", "stop_loss(30)", (6, 7.8)),
        ("two_row_header.csv", "--count 'Taxable returns Number' --total 5", "E(X)", (1600 / 55,) * 2),
        ("column_numbers.csv", "", "stop_loss(30)", (6, 7.8)),
        ("dotted_total.csv", "", "E(min(X, 100))", (8, 31)),
        ("suppressed_row.csv", "", "E(min(X, 400))", (52.006, 152)),
        ("suppressed_row.csv", "--rows 2:3,5:6", "E(min(X, 400))", (52.006, 152)),
        ("table.ods", "", "E(X)", (4, 26)),
        ("bound_headers.csv", "", "E(min(X, 100))", (8, 31)),
        ("wide.csv", "", "E(min(X, 100000))", (8000, 31_000)),
    ],
)
def test_bands(cli, name, options, target, expected):
    assert bounds_of(cli, "bands", TABLES / name, *shlex.split(options), target) == [close(expected)]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bin_edges.csv", "may be edges or exact values.*--lower 1.*--upper 1.*--label 1"),
        ("excel_histogram.csv", "may be edges or exact values"),
        ("no_answer.csv", "row 5 has 'No answer'.*--rows 2:4"),
        ("no_response.csv", "row 5 has 'No response'.*--rows 2:4"),
        ("two_row_header.csv", r"--count.* 2 \('All returns / Number'\), 4 \('Taxable"),
        ("rounded_zero_count.csv", "row 3 has a count of 0 but a total.*--count-rounding 0.5"),
        ("uncomputed_edge.xlsx", "cell B4 is a formula"),
    ],
)
def test_bands_that_raise_a_question(name, message):
    with pytest.raises(sb.InputError, match=message):
        sb.read_bands(TABLES / name)


def test_exact_values_get_a_note():
    assert any("exact values" in note for note in sb.read_bands(TABLES / "bin_edges.csv", label="bin").notes)


def test_a_count_rounded_to_zero():
    b = sb.read_bands(TABLES / "rounded_zero_count.csv", count_rounding=0.5).bounds(sb.E(sb.X))
    # The totals make 463, and the counts from 1.5 + 1/6 + 60.5 to 2.5 + 1/3 + 61.5.
    assert 463 / 64.5 <= b.lower <= 463 / (64 + 1 / 3) + 1e-12 and 463 / (62 + 1 / 6) <= b.upper <= 463 / 62


@pytest.mark.parametrize(
    ("name", "options", "mean"),
    [
        ("dot_thousands_claims.tsv", "", 3750),
        ("dot_thousands_one_column.csv", "", 3750),
        ("total_row_foreign.csv", "", 1000 / 3),
        ("excel_subtotals.csv", "", 600),
        ("elt.csv", "--weights Rate", 68),
        ("claims.csv.gz", "", 15),
    ],
)
def test_claims(cli, name, options, mean):
    assert bounds_of(cli, "bound", "E(X)", *CLAIMS, "--data", TABLES / name, *options.split()) == [close((mean, mean))]


@pytest.mark.parametrize(
    ("name", "means", "note"),
    [
        ("group_spelling.csv", {"Motor": 4, "motor": 34}, "letter case"),
        ("group_nfd.csv", {"D\u00e9g\u00e2t": 24}, "read 3 claims"),
        ("merged_labels.xlsx", {"motor": 40, "fire": 40}, "read 5 claims"),
    ],
)
def test_groups(name, means, note):
    table = sb.batch(TABLES / name, "E(X)", by="Line", order=1, support="0..inf")
    assert dict(zip(table.segment, table.upper)) == close(means) and note in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (("run", TABLES / "cp1251.toml"), 0, "not UTF-8"),
        (("run", TABLES / "version_text.toml"), 2, "without quotes"),
        (("batch", TABLES / "segments_total.csv", "E(X)"), 0, "'Total' looks like a total"),
        (("batch", TABLES / "segments_header_only.csv", "E(X)"), 2, "no segment under the header"),
        (("bound", "E(X)", *CLAIMS, "--data", TABLES / "uncomputed_formulas.xlsx"), 2, "cell A4 is a formula"),
        (("bound", "E(X)", *CLAIMS, "--data", TABLES / "elt.csv"), 2, "add --weights 'Rate'"),
    ],
)
def test_notes_and_errors(cli, words, status, message):
    result = cli(*words)
    assert result[0] == status and message in result[2]


@pytest.mark.parametrize(
    ("name", "options", "target", "expected"),
    [
        ("irs_table_1_1_2023.csv", "--count 2", "E(X)", 95_179.4316),
        ("census_hinc06.csv", "--count 2", "E(X)", 71_274.4189),
        ("gpinter_averages.csv", "", "TVaR(0.99)", 471_463),
        ("gpinter_averages.csv", "", "E(X)", 37_208),
        ("gpinter_shares.csv", "", "TVaR(0.99)", 0.19946 * 53_587 / 0.01),
        ("dwp_universal_credit.xlsx", "--count 8 --zero-row 10", "P(X > 2500)", 149_574 / 6_573_049),
    ],
)
def test_real_bands(cli, name, options, target, expected):
    path = real_data(f"published/{name}")
    assert bounds_of(cli, "bands", path, *options.split(), target) == [close((expected, expected))]
    if options:
        assert set(re.findall("--[a-z-]+", options)) <= set(re.findall("--[a-z-]+", cli("bands", path)[2]))


def test_real_bands_two_wide():
    table = sb.read_bands(real_data("published/cbs_income.csv")).to_frame()
    assert table.lower.tolist() == list(range(-6, 140, 2)) and (table.upper - table.lower == 2).all()


def test_real_rounded_counts_by_following_the_first_error(cli):
    path = real_data("published/hmrc_capital_gains.csv")
    advised = re.findall(r"(--(?!count )[a-z-]+) ([0-9.]*[0-9])", cli("bands", path)[2])
    ((lower, upper),) = bounds_of(cli, "bands", path, "E(X)", *(word for pair in advised for word in pair))
    assert 170_000 < lower < 174_296 < upper < 178_000


def test_a_real_event_loss_table(cli):
    data = ("--data", real_data("published/us_hurricane_events.csv.gz"))
    assert bounds_of(cli, "bound", "E(X)", *CLAIMS, *data, "--weights", "Rate") == [close((915_346,) * 2, 1e-6)]

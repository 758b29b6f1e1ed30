"""Labels, layouts and rows that are told by their structure."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from reference import DATA, close

import sharpbounds as sb
from sharpbounds._tables.claims import read_claims
from sharpbounds._tables.sheets import Options

PLAIN = "[0,10]6 [10,50]3 [50,inf]1"
WITH_MEANS = "[0,10]6@4 [10,50]3@22 [50,inf]1@90"
SHARES = "[0,10]0.6@4 [10,50]0.3@22 [50,inf]0.1@90"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def written(bands):
    """Each band as its interval, count and mean."""
    brackets = {"both": "[]", "left": "[)", "right": "(]", "neither": "()"}
    return " ".join(
        f"{brackets[band.closed][0]}{low:.9g},{high:.9g}{brackets[band.closed][1]}{count:g}"
        + "".join(f"@{m:.6g}" for m in mean if m == m)
        for band, (low, high, count, *mean) in zip(bands.support.bands, bands.to_frame().to_numpy())
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b|zork 10,6|10 blip 50,3|50 wug,1", PLAIN),
        ("a,b|50+,1|10-50,3|zork 10,6", PLAIN),
        ("a;b;c|0;10;6|10;50;3|50;;1", PLAIN),
        ("0-10,6|10-50,3|au moins 50,1", PLAIN),
        ("0-10,10-50,50+|6,3,1", PLAIN),
        ("Band,2019|01: 0-10,6|02: 10-50,3|03: 50+,1|Total 2019,10|1) Data for 2018-2019", PLAIN),
        ("Year,Band,n|2019-20,0-10,6|2019-20,10-50,3|2019-20,50+,1", PLAIN),
        ("a;b;c;d|0-10;6;60;6|10-50;3;30;9|50+;1;10;10", PLAIN),
        ("a,b|0-10,61|10-50,32|0-50,93|50+,14|Wug,107", "[0,10]61 [10,50]32 [50,inf]14"),
        ("Made,2024,5|Unit,EUR||lower,upper,count|0,10,6|10,50,3|50,inf,1", PLAIN),
        ("Size,Count,Median|0-10,6,4|10-50,3,20|50+,1,60", PLAIN),
        ("lower,cumulative count,cumulative total|0,10,180|10,4,156|50,1,90", WITH_MEANS),
        ("p,thr,topavg|0,0,18|0.6,10,39|0.9,50,90", SHARES),
        ("average,p,thr,topsh|18,0,0,1|,0.6,10,0.8666666667|,0.9,50,0.5", SHARES),
        ("upper,cumulative share|10,0.6|50,0.9", "[0,10]0.6 [10,50]0.3 [50,inf]0.1"),
        ("Over,But not over,Returns|0,10,6|10,50,3|50,,1", "(0,10]6 (10,50]3 (50,inf]1"),
        ("a,b|0 < x <= 10,6|10 < x <= 50,3|x > 50,1", "(0,10]6 (10,50]3 (50,inf]1"),
        ("a,b|(0;10],6|[20;50[,3", "(0,10]6 [20,50)3"),
        ('a,b|"(-inf, 5.0]",6|"(5.0, 9.0]",3', "[-inf,5]6 (5,9]3"),
        ("a;b|-999;6|1000-1999;3|2000-;1", "[0,1000)6 [1000,2000)3 [2000,inf]1"),
        ("a,b|-10 to -5,1|-5--1,2|-1 - 3,2|3 -10,1", "[-10,-5]1 [-5,-1]2 [-1,3]2 [3,10]1"),
        ("a,b|1 claim,6|2-4 claims,3|5 claims and then some,1", "[1,1]6 [2,5)3 [5,inf]1"),
        ("a,b|0,6|under 10,3|10-20,1", "[0,0]6 (0,10)3 [10,20]1"),
        ("a,b|0-100,6|100-250k,3", "[0,100]6 [100,250000]3"),
        ("a;b|500 Tsd. - 1 Mio.;6|1 - 2,5 Mio.;3", "[500000,1000000]6 [1000000,2500000]3"),
        ("a,b|1\u4e07\u5186\u672a\u6e80,6|1\u4e07\u5186\u4ee5\u4e0a,3", "[0,10000)6 [10000,inf]3"),
        ("a;b|2 - 800;6|800 - 1.250;3|1.250 - 2.125;1", "[2,800]6 [800,1250]3 [1250,2125]1"),
        ("a;b;c|;Anzahl;1 000 EUR|0-10;6;7|10-50;3;9", "[0,10]6 [10,50]3"),
    ],
)
def test_bands_with_no_options(saved, text, expected):
    assert written(sb.read_bands(saved(text))) == expected


@pytest.mark.parametrize(
    ("text", "message", "answer", "expected"),
    [
        ("a,n|up to 10,6|up to 50,9|up to 90,10", "--cumulative", {"cumulative": True}, "[0,10]6 [10,50]3 [50,90]1"),
        ("a,b|0-10,1|10-50,3|50+,6", "--no-cumulative", {"cumulative": False}, "[0,10]1 [10,50]3 [50,inf]6"),
        ("from,number above|0,10|10,4|50,1", "--cumulative", {"cumulative": True}, PLAIN),
        ("a,b|Men|0-10,6|10-50,3|Women|0-10,5|10-50,1", "--rows 3:4 or 6:7", {"rows": (6, 7)}, "[0,10]5 [10,50]1"),
        ("a,b|0-10,6|10-50,x|50+,1", "--rows 2:2,4:4", {"rows": [(2, 2), (4, 4)]}, "[0,10]6 [50,inf]1"),
        ("a,b|No claim,2|1-5,6|5-9,3", "--zero-row 2", {"zero_row": 2}, "[0,0]2 [1,5]6 [5,9]3"),
        ("a,0-10,10-50,50+|Kent,6,3,1|Essex,5,5,5", "--count.*Kent", {"count": "Kent"}, PLAIN),
        ("Size,Count,Total|0-10,6,0.024|10-50,3,0.066|50+,1,0.09", "--scale 1000", {"scale": 1000}, WITH_MEANS),
        ("a;b|1.125 - 2.250;6|2.250 - 3.375;3", "--decimal", {"decimal": ","}, "[1125,2250]6 [2250,3375]3"),
    ],
)
def test_a_question_and_its_answer(saved, text, message, answer, expected):
    with pytest.raises(sb.InputError, match=message):
        sb.read_bands(saved(text))
    assert written(sb.read_bands(saved(text), **answer)) == expected


def test_a_label_with_three_numbers_is_no_band(saved):
    with pytest.raises(sb.InputError, match="row 3 has '5 01,23400 to 50', which is no band"):
        sb.read_bands(saved("a;b|0-5;6|5 01,23400 to 50;3|50-60;1"))


def test_a_unit_that_is_not_known_is_not_dropped(saved):
    with pytest.raises(sb.InputError, match="different units"):
        sb.read_bands(saved("a,b|100-500,6|500-1000,3|1-2 wug,3"))


def test_closed_serves_where_labels_are_silent(saved):
    assert written(sb.read_bands(saved("a,b|0-10,6|10 under 50,3"), closed="right")) == "(0,10]6 (10,50)3"


def test_an_overall_mean_is_a_fact_about_all_the_bands_only(saved):
    path = saved("a,n|0-10,6|10-50,3|50+,1|Mean,18")
    assert sb.read_bands(path).bounds(sb.stop_loss(50)).upper == close(18 - 3 - 5)
    assert not sb.read_bands(path, rows="2:3,5").facts
    assert sb.read_bands(saved("average,p,thr,bracketavg|7,0.5,10,20|,0.9,50,60")).to_frame().lower[0] == -np.inf


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b|x,10|x,20|y,30|y,5", [10, 20, 30, 5]),
        ("a,b|Total,65|x,10|y,25|z,30", [10, 25, 30]),
        ("a,b|x,10|x,20|x wug,30|y,5|y Total,5|North,35|z,1|z,2|z wug,3|South,3|World,38", [10, 20, 5, 1, 2]),
        ("a,b|Total,50|Partial,3|Total,40|Total,90|Partial,2", [50, 3, 40, 90, 2]),
        ("b|101.25|203.5|304.75", [101.25, 203.5]),
        ('a,b|5" pipe,5|6" pipe, "1,200" |x,(300)|y,5e2|z,\uff11\uff12', [5, 1200, -300, 500, 12]),
        ("Year,2024|Unit,EUR||a,b|x,5|# a remark on it,6|y,7|```", [5, 7]),
    ],
)
def test_claims(saved, text, expected):
    assert read_claims(saved(text), "b", Options()).values.tolist() == expected


@pytest.mark.parametrize("text", ["b|1|2|3|6", "a,b|x,1|x,2|y,3", "a,b|x,1|x,2|x Total,6|y,1|y,1|y,5|y,9"])
def test_a_sum_that_may_be_chance(saved, text):
    with pytest.raises(sb.InputError, match=r"--sums skip.*--sums keep"):
        read_claims(saved(text), "b", Options())
    sizes = [len(read_claims(saved(text), "b", Options(sums=choice)).values) for choice in ("keep", "skip")]
    assert sizes == [text.count("|"), text.count("|") - 1]


@pytest.mark.parametrize("size", [20, 200_000])
def test_size_changes_no_rule(saved, size):
    rows = "Line,Loss|" + "motor,5|" * size
    assert read_claims(saved(f"{rows}Wug,{5 * size}"), None, Options()).values.tolist() == [5] * size
    for ending, message in (("", "not valid CSV"), ('fire",9', "takes in the rows")):
        with pytest.raises(sb.InputError, match=f"row {size + 2} .*{message}"):
            read_claims(saved(rows + '"fire,7|' + "motor,5|" * 500 + ending), None, Options())


def test_every_float_is_read_to_its_last_digit(saved):
    texts = [*map(repr, np.random.default_rng(0).lognormal(0, 9, 30_000).tolist()), "9007199254740993", "1" * 25]
    values = read_claims(saved("|".join(["b", *texts])), None, Options(sums="keep")).values
    assert values.tolist() == list(map(float, texts))


def test_xls_gzip_and_standard_input(monkeypatch):
    data = (DATA / "tables" / "table.xls").read_bytes()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(data))))
    assert written(sb.read_bands("-")) == "[0,10]6 [10,50]4"


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [("A3", "#DIV/0!", "row 3 has '#DIV/0!'"), ("XFD1000000", 1, "spans more than"), ("A3", "=A2", "cell A3")],
)
def test_cells_that_a_workbook_hides(tmp_path, cell, value, message):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"], book.active["A4"], book.active[cell] = "Loss", 5, 7, value
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(sb.InputError, match=message):
        read_claims(tmp_path / "book.xlsx", "Loss", Options())


def test_a_formula_with_no_value_in_ods(tmp_path):
    stored = b'<table:table-cell office:value-type="float" office:value="4"><text:p>4</text:p></table:table-cell>'
    with zipfile.ZipFile(DATA / "tables" / "table.ods") as old, zipfile.ZipFile(tmp_path / "new.ods", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(stored, b'<table:table-cell table:formula="of:=2*2"/>'))
    with pytest.raises(sb.InputError, match="cell B3 is a formula"):
        sb.read_bands(tmp_path / "new.ods")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a,n|1 to 2½,5|2 1/2 to 5,3", {}, "[1,2.5]5 [2.5,5]3"),
        ("a;n|Até 1/2 salário;5|Mais de 1/2 a 2 salários;3", {}, "[0,0.5]5 (0.5,2]3"),
        ("a;n|$0-$300 ($0-$15,600);5|$300 or more ($15,600 or more);3", {}, "[0,300]5 [300,inf]3"),
        ("a,n|Class 1 (0-10),6|Class 2 (10-50),3|Class 3 (50+),1", {}, PLAIN),
        ("a,n|(20) to (10),5|(10) to 0,6|0 to 10,2", {}, "[-20,-10]5 [-10,0]6 [0,10]2"),
        ("a,n|▲200~▲100,5|▲100~0,3", {}, "[-200,-100]5 [-100,0]3"),
        ("a,n|1.000e-01...1.136e-01,5|1.136e-01...1.292e-01,3", {}, "[0.1,0.1136]5 [0.1136,0.1292]3"),
        ("a,n|0-10,6|10-50,3|50 and over 1/,1|1/ Includes 3 estates", {}, PLAIN),
        ("a,n|0-10,6||Page 1 of 2|a,n|10-50,3|50+,1", {}, PLAIN),
        ("Band,Count,Band,Count|0-10,5,30-40,4|10-30,6,40+,3", {"count": 4}, "[30,40]4 [40,inf]3"),
        ("Depth,n|0-0.5 m,5|0.5-1 m,3", {"edge_scale": 1}, "[0,0.5]5 [0.5,1]3"),
        ("a,Percent|No claim,50|1-10,30|10-50,20", {"zero_row": 2}, "[0,0]50 [1,10]30 [10,50]20"),
    ],
)
def test_labels_that_are_easily_misread(saved, text, options, expected):
    assert written(sb.read_bands(saved(text), **options)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Claim size,Policies|Under 500,<5|500-5000,15|5000+,3", "row 2 has no count"),
        ("Claim size,Policies|Under 500,withheld|500-5000,15|5000+,3", "row 2 has 'withheld'"),
        ("a,n|0-30s,50|30s-1m,30|1m-5m,10", "different units"),
        ("a,n|0-1ms,50|1-5s,30|5s+,10", "different units"),
        ("a,n|0-100 KB,50|100 KB-500 MB,30", "different units"),
        ("a;n|Hasta 500 mil;50|500 mil a 1 millón;10", "different units"),
        ("a,n|1천만원~5천만원,30|5천만원~1억원,10", "different units"),
        ("a,n|Less than 6 months,50|6 months to 1 year,30|1 to 2 years,20", "different units"),
        ("a,Percent|No claim,50|1-10,30|10-50,15|50+,5", "--zero-row 2"),
        ("a,Share|0-10,30|10-50,20|Larger,50", "row 4 .* by chance"),
        ("a,b|0-10,6|10-50,3|0-50,9|50+,1|Wug,10", "row 6 .* by chance"),
        ("a,n|0-100,5|100-200,6|More,11", "row 4 .* by chance"),
        ("a,n|0-4,5|2024-05-09,6|2024-10-14,3|15+,1", "row 3 has"),
        ("Band,Count,Band,Count|0-10,5,30-40,4|10-30,6,40+,3", "side by side"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(sb.InputError, match=cause):
        sb.read_bands(saved(text))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Size,n|0-128B,5|128B-512B,3", "'B' in the labels as billion"),
        ("Income in thousands of dollars|Band,Count|0-100,5|100-200,6", "row 1 speaks of a larger unit"),
        ("a,n|0-10,6|10+,3|Mean income (dollars),9", "an overall mean of 9"),
        ("a,n|0-10,6|10+,3|Mean age,9", "use --overall-mean"),
    ],
)
def test_a_likely_reading_of_bands_is_noted(saved, text, note):
    assert note in " ".join(sb.read_bands(saved(text)).notes)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Loss (£000)|12|34|150", "larger unit"),
        ("Loss|$12|USD 34|$150", "different currency signs"),
        ("Loss|1200|3400|150|250|5000|720", "row 6 equals the sum of the 4 above it, and was kept"),
    ],
)
def test_a_likely_reading_of_claims_is_noted(saved, text, note):
    assert note in " ".join(read_claims(saved(text), None, Options()).notes)


def test_claims_in_several_currencies_are_refused(saved):
    with pytest.raises(sb.InputError, match="different currencies"):
        read_claims(saved("Loss|$100|€250|¥30000"), None, Options())


def test_ways_to_write_no_limit(saved):
    path = saved("Loss,Limit|1,\u221e|7,\uff4e\uff4f\uff4e\uff45|4,15")
    assert read_claims(path, None, Options(), limits="Limit").limits.tolist() == [np.inf, np.inf, 15]


def test_an_empty_file_is_not_blamed_on_a_column(saved):
    with pytest.raises(sb.InputError, match="empty"):
        read_claims(saved(""), None, Options(), limits="Limit")


def test_a_claim_one_rounding_above_its_limit_is_at_it(saved):
    claims = read_claims(saved("Loss,Limit|0.30000000000000004,0.3|0.1,0.3"), None, Options(), limits="Limit")
    assert len(claims.values) == 2 and "1 reached the limit" in claims.notes[0]

"""Files as people save them give the same result, or a message that says how to settle them."""

import math

import numpy as np
import openpyxl
import pytest
from reference import DATA

import sharpbounds as sb
from sharpbounds._tables.claims import read_claims
from sharpbounds._tables.sheets import Options

BANDS = [[0, 2000, 5, 1380.5], [2000, 5000, 1500, 3627], [5000, math.inf, 23, 7791]]
CLEAN = "lower,upper,count,mean\n0,2000,5,1380.5\n2000,5000,1500,3627\n5000,,23,7791\n"
CLAIMS = [1234.5, 20, 0.75]


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        if isinstance(content, str):
            (tmp_path / "table.csv").write_bytes(content.encode(encoding))
            return tmp_path / "table.csv"
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in content.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("mean\n", "mean\n-,-,-,($)\n"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t"),
        CLEAN.replace("\n", "\r").replace(",,", ",inf,"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        " LOWER , Upper,COUNT ,Mean,\n\n0, 2000 ,5,1380.5,\n,,,,\n2000,5000,1500,3627,\n5000,NA,23,7791,\n",
        "Sinistres d\u00e9clar\u00e9s;;\n\nRange;Count;Total\n< 2.000 \u20ac;5;6.902,50 \u20ac\n"
        "2.000 \u20ac \u2013 4.999 \u20ac;1.500;5.440.500\n5.000 \u20ac +;23;179.193\n"
        "Total;1.528;5.626.595,50\nSource: made up\n",
        'Table 1. Claims, by size\nAmount Range,Number of Policies,Average Amount\n"<$2,000",5,"$1,380.50"\n'
        '"$2,000 under $5,000","1,500","$3,627*"\n"5,000 or more",23,"$7,791"\n,"1,528",\n* Revised\n',
        "Band\tFrequency\tMean\nover 5k\t23\t7 791\n2 001 to 5 000\t1\u00a0500\t3 627\nup to 2 000\t5\t1 380,5\n",
        'bin,n,avg\n"(0, 2000]",5,1380.5\n"(2000,5000]",1500,3627\n"[5000, inf)",23,7791\n',
    ],
    ids=range(10),
)
def test_a_band_table(saved, content, encoding):
    assert sb.read_bands(saved(content, encoding)).to_frame().to_numpy().tolist() == BANDS


def test_a_workbook(saved):
    rows = [
        ["Claims by size"],
        [],
        ["Range", "Count", "Mean"],
        ["<2,000", 5, 1380.5],
        ["2,000-4,999", "1,500", 3627],
        ["5,000+", 23, 7791],
        ["All", 1528],
    ]
    bands = sb.read_bands(saved({"Notes": [["Read me"]], "Data": rows}))
    assert bands.to_frame().to_numpy().tolist() == BANDS
    assert all(
        any(word in note for note in bands.notes)
        for word in ("'Data'", "row 1: above", "row 7: a total", "starts at 0")
    )
    twice = saved({"2023": rows, "2024": rows[:-2]})
    assert (
        len(sb.read_bands(twice, sheet="2024").to_frame()) == 2 and len(sb.read_bands(twice, sheet=1).to_frame()) == 3
    )
    with pytest.raises(sb.InputError, match="--sheet"):
        sb.read_bands(twice)


def test_portnoys_table():
    table = sb.read_bands(DATA / "bands.csv").to_frame()
    assert table.upper.tolist() == [2e3, 5e3, 1e4, 25e3, 5e4, 1e5, 5e5] and table["mean"][6] == 184_220


def test_options(saved):
    path = saved("a,b,c (thousands)\nUnder 0,2,(3)\n0-9,4,0.02\nother,1,1\n")
    table = sb.read_bands(path, label="a", count=2, total=3, scale=1000, rows=(2, 3)).to_frame()
    assert table.to_numpy().tolist() == [[-math.inf, 0, 2, -1500], [0, 9, 4, 5]]
    with pytest.raises(sb.InputError, match="--scale"):
        sb.read_bands(path, label="a", count=2, total=3, rows=(2, 3))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,,1600,\n", "row 5 looks like a total, but its count is 1600 and the bands add up to 1528"),
        (CLEAN.replace("1500", "15OO"), "row 3 has '15OO' where the count"),
        (CLEAN.replace("1500", ""), "row 3 has no count"),
        (CLEAN.replace("1500", "1,500"), "row 3 has 5 cells"),
        (CLEAN.replace("3627", "362"), "row 3 .* outside it"),
        (CLEAN + "0,10,1,5\n", "overlaps .* --rows"),
        ("lower;upper;count\n0;1,250;3\n1,250;2,125;4\n".replace("\n0;", "\n1,125;"), "row 2 has '1,125'.*--decimal"),
        ("Range,Count\n0-5,1\nsmall,2\n", "row 3 has 'small'"),
        ("a,b,c\n1,2,3\n", "--count"),
        ("", "cannot tell"),
    ],
)
def test_a_faulty_band_table(saved, content, message):
    with pytest.raises(sb.InputError, match=message):
        sb.read_bands(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "Loss\n1234.5\n20\n0.75\n",
        "loss\n1234,5\n20\n0,75\n",
        'Loss\n"$1,234.50"\n\n$20\n.75\n',
        "Claims in 2024\nId; LOSS \n1;1.234,5\n2;2e1\n3;0,75\nTotal;1.255,25\nNote: gross of reinsurance\n",
        'Id,Loss,Cause\n1,1234.5,"fire,\nstorm"\nId,Loss,Cause\n2,20,total loss\n3,0.75,\n,1255.25,\n',
        {"Sheet": [["Id", "Loss"], [1, 1234.5], [2, "20"], [], [3, 0.75]]},
    ],
    ids=range(6),
)
def test_claims(saved, content):
    assert read_claims(saved(content), "Loss", Options()).values.tolist() == CLAIMS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Id;Loss\n1;1,234\n2;5,678\n", "row 2 has '1,234'.*--decimal"),
        ("Id;Loss\n1;1.5\n2;1,5\n", "different decimal marks"),
        ("Id,Loss\n1,5\n2,\n3,7\n", "row 3 has ''.*--skip-missing"),
        ("Loss\n5\n7\nN/A\n", "row 4 has 'N/A'"),
        ("Id,Loss\n1,5\n2,1,234\n", "row 3 has 3 cells"),
        ("Id,Loss\n1,5\n2,7\nTotal,13\n", "row 4 looks like a summary"),
        ('Id,Loss\n1,5\n2,"7\n3,9\n', "not valid CSV"),
        ("Id,Loses\n1,5\n", "did you mean 'Loses'"),
        ("Loss,Loss\n1,5\n", "both called"),
    ],
)
def test_faulty_claims(saved, content, message):
    with pytest.raises(sb.InputError, match=message):
        read_claims(saved(content), "Loss", Options())


def test_options_settle_claims(saved):
    path = saved("Id;Loss\n1;1,234\n2;\n")
    for mark, value in ((".", 1234), (",", 1.234)):
        claims = read_claims(path, 2, Options(decimal=mark, skip_missing=True))
        assert claims.values.tolist() == [value] and claims.notes[1:] == ["skipped row 3: no amount"]


@pytest.mark.parametrize("ending", ["", "\n\n", "Total,{}\n", "Source: made up\n"])
def test_a_large_file_reads_as_a_small_one_does(saved, ending):
    cents = np.random.default_rng(0).integers(1, 10**7, 80_000)
    rows = "".join(f"{i},{c / 100}\n" for i, c in enumerate(cents.tolist()))
    path = saved("Id,Loss\n" + rows + ending.format(cents.sum() / 100))
    assert np.array_equal(read_claims(path, "Loss", Options()).values, cents / 100)
    with pytest.raises(sb.InputError, match="row 80002 has 3 cells"):
        read_claims(saved("Id,Loss\n" + rows + "1,2,345\n"), "Loss", Options())

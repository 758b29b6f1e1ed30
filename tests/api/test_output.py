"""What the commands write, and where."""

import io
import json
import os
import stat
import subprocess
import sys

import openpyxl
import pytest
from reference import DATA

from sharpbounds._cli import main

CURVE = ("curve", "stop_loss", "--at", "1:40", "--support", "0..97", "--mean", "20", "--sd", "13")
SMALL = ("design-bands", "--low", "1", "--high", "4", "--ratio", "2")
POSIX = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's devices, modes and links")


def run(*words, **settings):
    return subprocess.run([sys.executable, "-m", "sharpbounds", *words], stderr=subprocess.PIPE, text=True, **settings)


def test_xlsx_and_json_keep_every_digit(cli, tmp_path):
    rows = json.loads(cli(*CURVE, "--json", "--out", "curve.xlsx")[1])
    assert list(openpyxl.load_workbook("curve.xlsx").active.values)[1:] == [tuple(row.values()) for row in rows]
    assert cli(*CURVE, "--out", "curve.json")[0] == 0 and json.loads((tmp_path / "curve.json").read_text()) == rows
    assert "use .csv" in cli(*SMALL, "--out", "bands.ods")[2]


def test_a_dash_is_standard_output(cli, tmp_path):
    assert cli(*SMALL, "--out", "-")[1].startswith("band,lower,upper") and not list(tmp_path.iterdir())


def test_strict_json(cli):
    out = cli("bound", "E(X)", "--support", "-inf..inf", "--strict-json")[1]
    assert [json.loads(out)[0][side] for side in ("lower", "upper")] == ["-Infinity", "Infinity"] and "1e999" not in out
    assert pytest.importorskip("polars").read_json(out.encode()).height == 1


def test_targets_may_follow_options(cli):
    out = cli("bands", DATA / "bands.csv", "--rounding", "0.5", "E(X)", "--json", "VaR(0.5)")[1]
    assert [row["target"] for row in json.loads(out)] == ["E(X)", "VaR(0.5)"]
    assert cli("bands", DATA / "bands.csv", "--no-such", "E(X)")[0] == cli("verify", "a", "b")[0] == 2


@POSIX
def test_a_log_is_added_to(tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    with log.open("a") as file:
        assert run(*SMALL, "--out", "/dev/stdout", stdout=file).returncode == 0
    assert log.read_text().startswith("before\n") and "lower,upper" in log.read_text()


@POSIX
def test_a_full_disk():
    with open("/dev/full", "w") as full:
        done = run(*SMALL, stdout=full)
    assert (done.returncode, done.stderr) == (2, "sharpbounds: cannot write the output: No space left on device\n")


@POSIX
def test_modes_and_links(cli, tmp_path):
    (tmp_path / "private.csv").touch(0o600)
    assert cli(*SMALL, "--out", "private.csv")[0] == 0 and stat.S_IMODE(os.stat("private.csv").st_mode) == 0o600
    os.symlink("loop.csv", "loop.csv")
    for words in (SMALL, ("batch", DATA / "segments.csv", "E(X)")):
        status, _, err = cli(*words, "--out", "loop.csv")
        assert status == 2 and "cannot write loop.csv" in err


def test_an_unknown_backend(tmp_path):
    done = run(*CURVE, "--plot", tmp_path / "p.png", env=os.environ | {"MPLBACKEND": "nonsense"})
    assert done.returncode == 2 and "unset MPLBACKEND" in done.stderr


@POSIX
@pytest.mark.parametrize("flag", ["--certificate", "--out", "--plot", "--report"])
def test_a_device_is_written_to(cli, flag):
    assert cli("bound", "E(X)", "--support", "0..1", flag, os.devnull)[0] == 0
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)


@POSIX
def test_a_named_pipe_is_written_to(cli):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        assert cli(*SMALL, "--out", "pipe")[0] == 0
        assert pipe.read().startswith(b"band,lower,upper")


@pytest.mark.parametrize("out", [(), ("--out", "-")])
def test_printed_csv_keeps_its_letters_in_any_encoding(tmp_path, monkeypatch, out):
    (tmp_path / "in.csv").write_text("name,stop,m1\n\u706b\u707d,10,2\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "cp1252"))
    assert main(["batch", str(tmp_path / "in.csv"), "E(X)", *out]) == 0
    assert "\n\u706b\u707d," in printed.getvalue().decode("utf-8")


def test_a_workbook_holds_text_as_it_was(cli, tmp_path):
    names = ["#N/A", "#DIV/0!", "=1+1", "-2", "@SUM(A1)", "+1", "TRUE"]
    (tmp_path / "in.csv").write_text("name,stop,m1\n" + "".join(f"{name},10,2\n" for name in names))
    assert cli("batch", "in.csv", "E(X)", "--out", "out.xlsx")[0] == 0
    cells = openpyxl.load_workbook("out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]

import json
import math
import multiprocessing
import threading

import joblib
import openpyxl
import pandas as pd
import pytest
from reference import DATA, close

import sharpbounds as sb
from sharpbounds import P, X, closed_forms
from sharpbounds._tables import writing
from sharpbounds._workers import run_all

SEGMENTS = pd.DataFrame(
    {"Segment": [f"s{i}" for i in range(40)], "support": "0..100", "mean": 20.0, "sd": range(1, 41)}
)


def test_bounds_come_in_order_and_bad_rows_keep_their_place():
    table = SEGMENTS.astype({"mean": object})
    table.loc[3, "mean"], table.loc[5, "sd"], table.loc[7, "support"] = "twenty", 90, None
    result = sb.batch(table, sb.stop_loss(30))
    assert result.segment.tolist() == table.Segment.tolist() and result.index[result.error != ""].tolist() == [3, 5, 7]
    assert "sd 90" in result.error[5] and math.isnan(result.upper[5])
    for row in result[result.error == ""].itertuples():
        assert (row.lower, row.upper) == close(
            closed_forms.de_vylder_goovaerts(20, row.Index + 1, 30, 0, 100)
        ) and row.proved


def test_raw_claims_by_segment():
    claims = pd.read_csv(DATA / "claims.csv")
    for table in (claims, DATA / "claims.csv"):
        result = sb.batch(table, [P(X >= 100), "E(X)"], by="Line", column="Loss", order=1, support="0..inf")
        assert result.segment.tolist() == ["motor", "motor", "fire", "fire"]
        assert result.upper.tolist() == close([30.4 / 300, 30.4 / 3, 89.6 / 300, 89.6 / 3])


def test_cores_and_a_cluster_give_the_same_table():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    targets = [sb.stop_loss(30), P(X > 50)]
    expected = sb.batch(SEGMENTS, targets)
    pd.testing.assert_frame_equal(sb.batch(SEGMENTS, targets, jobs=2), expected)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**settings) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(sb.batch(SEGMENTS, targets), expected)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 1


def test_progress_shows_when_asked(capsys):
    sb.batch(SEGMENTS[:2], P(X > 50))
    assert not capsys.readouterr().err
    sb.batch(SEGMENTS[:2], P(X > 50), progress=True)
    assert "segment" in capsys.readouterr().err


def test_a_name_never_becomes_a_formula(cli, tmp_path):
    (tmp_path / "in.csv").write_text("name;stop;m1;m2\n=1+1;10;2;20\n@SUM(A1);10;2,5;\n-2;10;x;\n")
    for name in ("out.csv", "out.xlsx"):
        status, _, err = cli("batch", "in.csv", "stop_loss(3)", "--out", name)
        assert status == 0 and "1 of 3 rows have an error" in err
    table = pd.read_csv("out.csv")
    assert table.segment.tolist() == ["'=1+1", "'@SUM(A1)", "'-2"] and table.upper[:2].tolist() == close([1.4, 1.75])
    assert {cell.data_type for cell in openpyxl.load_workbook("out.xlsx").active["A"]} == {"s"}


def test_an_interrupt_leaves_the_old_file(cli, tmp_path, monkeypatch):
    def interrupted(table, file, delimiter):
        file.write("half")
        raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(writing, "write_csv", interrupted)
    assert cli("batch", DATA / "segments.csv", "E(X)", "--out", "out.csv")[0] == 130
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.parametrize(("library", "maker"), [("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "table")])
def test_any_kind_of_frame(library, maker):
    frame = getattr(pytest.importorskip(library), maker)
    segments = frame({"name": ["a", "b"], "mean": [2, 4], "sd": [None, 0.0]})
    assert sb.batch(segments, P(X >= 10), support="0:10").upper.tolist() == close([0.2, 0])
    claims = frame({"line": ["a", None, "a"], "loss": [10.0, 7.0, 50.0], "rate": [3, 1, 1]})
    result = sb.batch(claims, "E(X)", by="line", column="loss", weights="rate", support="0..inf")
    assert dict(zip(result.segment, result.upper)) == close({"a": 20, "": 7})
    with pytest.raises(sb.InputError, match="one column"):
        sb.batch(claims, "E(X)", by=["line", "rate"], column="loss")
    table = {"lower": [0, 10], "upper": [10, None], "count": [8, 2], "mean": [4, 20]}
    assert sb.Bands(frame(table)).bounds(sb.E(X)).upper == close(7.2)
    assert sb.BandedPortfolio(frame(table), probability=0.5).mean() == close(36)


@pytest.mark.parametrize("names", [["fire", "motor"], [2020, 2021], [2**60, 2**60 + 1], [False, True]])
@pytest.mark.parametrize("is_categorical", [False, True])
def test_a_null_joins_no_group_and_changes_no_name(names, is_categorical, tmp_path):
    pa, parquet, polars = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "polars"))
    line, series = pa.array([*names, None]), pd.Series(pd.array([*names, None]))
    table = pa.table({"line": line.dictionary_encode() if is_categorical else line, "loss": [1, 2, 90]})
    parquet.write_table(table, stored := tmp_path / "claims.parquet")
    frame = pd.DataFrame({"line": series.astype("category") if is_categorical else series, "loss": [1, 2, 90]})
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    for claims in (table, parquet.read_table(stored), polars.read_parquet(stored), frame, backed):
        result = sb.batch(claims, "E(X)", by="line", column="loss", order=1)
        assert list(map(str, result.segment)) == [*map(str, names), ""] and result.upper.tolist() == [1, 2, 90]


@pytest.mark.parametrize("is_categorical", [False, True])
def test_a_null_loss_is_an_error_of_its_segment(is_categorical):
    pa = pytest.importorskip("pyarrow")
    loss = pa.array([1, None, 90])
    claims = pa.table({"line": ["a", "a", "b"], "loss": loss.dictionary_encode() if is_categorical else loss})
    result = sb.batch(claims, "E(X)", by="line", column="loss", order=1)
    assert result.error[0] and math.isnan(result.upper[0]) and result.upper[1] == 90


def test_negative_jobs_count_back_from_the_cores():
    with joblib.parallel_config(backend="threading"):
        assert sb.batch(SEGMENTS[:2], "E(X)", jobs=-2).upper.tolist() == [20, 20]
    with pytest.raises(sb.InputError, match="jobs"):
        sb.batch(SEGMENTS[:2], "E(X)", jobs=0)


def test_an_interrupt_ends_the_workers():
    def interrupted(result):
        raise KeyboardInterrupt

    before = set(multiprocessing.active_children()), set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        run_all([int, *[lambda: threading.Event().wait(600)] * 9], 2, interrupted)
    assert set(multiprocessing.active_children()) <= before[0] and set(threading.enumerate()) <= before[1]


def test_weights_in_files(cli, tmp_path):
    (tmp_path / "elt.csv").write_text("Peril,Rate,Loss\nwind,0.03,10\nwind,0.01,50\nquake,-1,5\n")
    result = sb.batch("elt.csv", "E(X)", by="Peril", weights="Rate", support="0..inf")
    assert result.upper[0] == close(20) and "row 4 has '-1' where a weight" in result.error[1]
    data = 'file = "elt.csv"\nweights = "Rate"\nrows = "2:3"\norder = 1\n'
    (tmp_path / "p.toml").write_text(f'version = 1\nsupport = "0..inf"\ntargets = ["E(X)"]\n[data]\n{data}')
    assert cli("run", "p.toml")[1].split()[3:6] == ["E(X)", "20", "20"]
    options = ("--data", "elt.csv", "--weights", "Rate", "--rows", "2:3", "--json")
    assert json.loads(cli("arithmetize", "--span", 10, *options)[1])["masses"][1] == close(0.75)


@pytest.mark.parametrize("kind", ["timedelta64[s]", "timedelta64[ns]", "datetime64[ns]"])
def test_dates_and_durations_are_no_claims(kind):
    table = pd.DataFrame({"line": ["a", "a"], "loss": pd.Series([1, 5]).astype(kind)})
    with pytest.raises(sb.InputError, match="dates or durations"):
        sb.batch(table, "E(X)", by="line", column="loss")

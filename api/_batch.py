"""Bounds for a whole portfolio of segments, on several cores or a cluster."""

from __future__ import annotations

import math
import os
import unicodedata
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sharpbounds._tables.cells import plain
from sharpbounds._tables.claims import Claims, read_claims
from sharpbounds._tables.numerals import is_missing
from sharpbounds._tables.segments import fields_of, read_segments
from sharpbounds._tables.sheets import Options, Rows
from sharpbounds._tables.words import TOTAL_LABEL
from sharpbounds.lp.base.columns import columns_of
from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError, SharpBoundsError, nearest
from sharpbounds.lp.base.limits import MAX_ORDER
from sharpbounds.lp.base.numbers import Number, brief, positive, whole, widened
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language import coercion
from sharpbounds.lp.language.facts import Fact, as_facts
from sharpbounds.lp.language.moments import MOMENT_NAMES, moments, raw_moments
from sharpbounds.lp.language.supports import Interval, Lattice, Support
from sharpbounds.lp.language.targets import Target, as_target
from sharpbounds.lp.model import calculation_of
from sharpbounds.lp.risk import Risk

from . import _typed
from ._from_claims import ASSUMED_SUPPORT, Use, facts_of, names_data, support_of
from ._workers import run_all

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]
_COLUMNS = ("segment", "target", "lower", "upper", "proved", "sharp", "notes", "error")
_MOST_NOTES = 10  # about the names of segments
_MOST_JOBS = 4096
_CHUNK = 50  # segments in one task: long enough to hide its dispatch, short enough to share out evenly


class _Unasked(int):
    """A default that can be told from the same number given by the caller."""


_ORDER = _Unasked(2)  # moments that a segment's claims give, if nothing else is to be taken from them


class ClaimColumns(NamedTuple):
    """Those of a table of raw claims."""

    by: Any
    column: Any
    weights: Any
    limit_column: Any


def batch(
    table: Any,
    targets: Any,
    *,
    support: Support | str | None = None,
    facts: Sequence[Fact | str] = (),
    by: Any = None,
    column: Any = None,
    order: int = _ORDER,
    jobs: int | None = None,
    progress: bool | None = None,
    weights: Any = None,
    time_limit: Number | None = None,
    sheet: str | int | None = None,
    rows: Rows = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_missing: bool = False,
    sums: str | None = None,
    confidence: Number | None = None,
    limit_column: Any = None,
) -> pd.DataFrame:
    """Bounds for each segment of a pandas, polars or Arrow table or a file: a row for each segment and target.

    A segment is a row with a `support` (or `start`, `stop`, `step`; or `low`, `high`) and `mean`, `sd` and so
    on, or `m1`, `m2`, ... With `by`, the table holds raw claims in `column`, perhaps with `weights`. Each group gives
    `order` moments, 2 by default; or with a `confidence` it is a sample, perhaps capped at its `limit_column`.
    `support` serves rows with none, and `facts` hold for all; in one that is typed, `data` is the group's claims.
    A bad row gets its `error`, and the rest go on. `jobs` is joblib's `n_jobs`, so
    `joblib.parallel_config(backend="dask")` sends it to a cluster. `time_limit` is for each row.
    The keywords from `sheet` to `sums` are the command line's options for reading a file.

    >>> segments = pd.DataFrame({"segment": ["motor", "fire"], "mean": [2, 20]})
    >>> table = sb.batch(segments, P(X >= 10), support=sb.Lattice(0, 10))
    >>> table.upper.round(9).tolist(), table.error.tolist()
    ([0.2, nan], ['', 'no law fits these facts. mean 20: on 0..10 it is at most 10'])
    """
    options = Options(sheet, rows, decimal, encoding, skip_missing, sums)
    facts = facts if isinstance(facts, list | tuple) else [facts]  # type: ignore[list-item]
    use = Use(None if order is _ORDER else order, confidence, [fact for fact in facts if isinstance(fact, str)])
    records, notes = segments(table, ClaimColumns(by, column, weights, limit_column), use, options)
    frame = solve_all(records, targets, support, shared_facts(facts, by), jobs, progress, time_limit).to_frame()
    frame.attrs["notes"] = notes
    return frame


def shared_facts(facts: Sequence[Fact | str], by: Any) -> list[Fact]:
    """Those that do not depend on a segment's claims."""
    shared = [fact for fact in facts if by is None or not (isinstance(fact, str) and names_data(fact))]
    return [_typed.fact(fact) if isinstance(fact, str) else fact for fact in shared]


def segments(table: Any, columns: ClaimColumns, use: Use, options: Options) -> tuple[list[Record], list[str]]:
    is_file = isinstance(table, str | os.PathLike)
    if not is_file and not hasattr(type(table), "columns"):
        raise InputError(f"batch takes a DataFrame or the path of a file, but {brief(table)} was given")
    if not is_file and options != Options():
        raise InputError("sheet, rows, decimal, encoding, skip_missing and sums are for a file; leave them out")
    for name, choice in columns._asdict().items():
        if isinstance(choice, list | set | dict | np.ndarray) or hasattr(choice, "to_numpy"):
            raise InputError(f"{name} takes the name of one column, not {brief(choice)}; join several into one first")
    by, column, weights, limits = columns
    if by is None and any(given is not None for given in (weights, limits, use.confidence)):
        raise InputError("weights are for raw claims, as are limits and a confidence; name their segments with --by")
    if by is None:
        records, notes = read_segments(table, options) if is_file else _stated_segments(table)
    else:
        if use.order is not None or use.is_idle:
            use = use._replace(order=whole(_ORDER if use.order is None else use.order, "the order", 1, MAX_ORDER))
        use.check(weights is not None, limits is not None)
        claims = read_claims(table, column, options, by, weights, limits) if is_file else _claims_in(table, columns)
        records, notes = [record | {"use": use} for record in _grouped(claims)], claims.notes
    return records, notes + _notes_on_names([record["segment"] for record in records])


def _values(column: Any) -> list[Any]:
    """With a blank for each null."""
    import pandas as pd

    series = pd.Series(column)
    if series.dtype.kind == "f":
        series = pd.Series(widened(np.asarray(series)))
    return [value if not pd.api.types.is_scalar(value) or pd.notna(value) else "" for value in series.tolist()]


def _stated_segments(table: Any) -> tuple[list[Record], list[str]]:
    columns = columns_of(table)
    fields, notes = fields_of([name for name, _ in columns])
    values = {"segment": getattr(table, "index", range(len(table)))}
    values |= {name: _values(columns[i][1]) for name, i in fields.items()}
    return [dict(zip(values, row)) for row in zip(*values.values())], notes


def _claims_in(table: Any, chosen: ClaimColumns) -> Claims:
    columns, (by, column, weights, limits) = columns_of(table), chosen
    names = [name for name, _ in columns]
    for name in (by, column, *(name for name in (weights, limits) if name is not None)):
        if names.count(name) != 1:
            advice = "rename one" if name in names else nearest(str(name), map(str, names))
            raise InputError(f"there is {'more than one' if name in names else 'no'} column {brief(name)}; {advice}")
    found, codes = dict(columns), dict[Any, int]()
    for name in (column, weights, limits):
        if name is not None and found[name].dtype.kind in "mM":
            raise InputError(
                f"the column {brief(name)} holds dates or durations; make them numbers in a unit of your choice, "
                "as .dt.total_seconds() does"
            )
    groups = (unicodedata.normalize("NFC", g) if isinstance(g, str) else g for g in _values(found[by]))
    try:
        members = np.array([codes.setdefault(group, len(codes)) for group in groups], np.intp)
    except TypeError:
        raise InputError(f"the column {brief(by)} holds lists; give each claim one name or number") from None
    weights, limits = (None if name is None else found[name] for name in (weights, limits))
    return Claims(found[column], weights, (members, list(codes)), {}, [], limits)


def _grouped(claims: Claims) -> list[Record]:
    """In the order of each group's first claim."""
    assert claims.groups is not None
    codes, names = claims.groups
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []
    return [
        {
            "segment": (name := names[codes[rows[0]]]),
            "claims": Claims(claims.values[rows], _at(claims.weights, rows), None, {}, [], _at(claims.limits, rows)),
            "error": claims.faults.get(name, ""),
        }
        for rows in sorted(groups, key=lambda rows: rows[0])
    ]


def _at(column: Any, rows: Any) -> Any:
    return None if column is None else column[rows]


def _notes_on_names(names: Sequence[Any]) -> list[str]:
    spellings: dict[str, dict[str, None]] = {}
    for name in names:
        if isinstance(name, str):
            spellings.setdefault(" ".join(name.casefold().split()), {})[name] = None
    alike = [" and ".join(map(brief, group)) for group in spellings.values() if len(group) > 1]
    totals = [brief(next(iter(group))) for key, group in spellings.items() if TOTAL_LABEL.fullmatch(plain(key))]
    notes = [f"{group} differ only in letter case or spacing, and were kept as separate segments" for group in alike]
    notes += [f"{name} looks like a total, and was bounded as a segment like any other" for name in totals]
    return notes[:_MOST_NOTES] + ["some rows name no segment, and were taken as one"] * ("" in spellings)


def solve_all(
    records: Sequence[Record],
    targets: Any,
    support: Support | str | None,
    facts: Sequence[Fact],
    jobs: int | None,
    progress: bool | None,
    time_limit: Number | None = None,
) -> Table:
    wanted = [
        coercion.target(t) if isinstance(t, str) else as_target(t)
        for t in (targets if isinstance(targets, list | tuple) else [targets])
    ]
    shared = _typed.support(support) if isinstance(support, str) else support
    if jobs is not None and not whole(jobs, "jobs", -_MOST_JOBS, _MOST_JOBS):
        raise InputError("jobs must be a number of processes, -1 for one on each core, or -2 to leave a core free")
    if time_limit is not None and time_limit != math.inf:
        positive(time_limit, "the time limit")  # once, and not as an error in every row
    size = min(_CHUNK, max(len(records) // 16, 1))
    tasks = [
        partial(_solve_chunk, records[i : i + size], wanted, shared, as_facts([facts]), time_limit)
        for i in range(0, len(records), size)
    ]
    rows: list[tuple[Any, ...]] = []
    with working("Bounding the segments", total=len(records), shown=progress) as bar:

        def receive(chunk: list[tuple[Any, ...]]) -> None:
            rows.extend(chunk)
            bar.advance(len(chunk) // max(len(wanted), 1))

        run_all(tasks, None if jobs is None else int(jobs), receive)
    return Table({name: [row[i] for row in rows] for i, name in enumerate(_COLUMNS)})


def _solve_chunk(
    records: Iterable[Record],
    targets: Sequence[Target],
    support: Support | None,
    facts: Sequence[Fact],
    time_limit: Number | None,
) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for record in records:
        calculation, assumed = None, [ASSUMED_SUPPORT] * (support is None and "claims" in record)
        for target in targets:
            try:
                calculation = calculation or calculation_of(_risk(record, support).given(*facts))
                with working("", shown=False):  # so that a worker does not write over the batch's own progress
                    b = calculation.bounds(target, time_limit)
                notes = "; ".join([*b.notes, *assumed])
                rows.append((record["segment"], b.target, b.lower, b.upper, b.proved, b.sharp, notes, ""))
            except SharpBoundsError as error:
                rows.append((record["segment"], repr(target), math.nan, math.nan, False, False, "", str(error)))
    return rows


def _risk(record: Record, shared: Support | None) -> Risk:
    if record.get("error"):
        raise InputError(record["error"])
    given = {name: value for name, value in record.items() if name != "segment" and not is_missing(value)}

    def figure(name: str) -> Any:
        value = given.get(name)
        return _typed.figure(value, name) if isinstance(value, str) else value

    support = given.get("support", shared)
    if isinstance(support, str):
        support = _typed.support(support)
    elif "stop" in given:
        support = Lattice(figure("start") or 0, figure("stop"), figure("step") if "step" in given else 1)
    elif "high" in given:
        support = Interval(figure("low") or 0, figure("high"))
    if support is None and "claims" in given:
        support = support_of(given["claims"])
    if support is None:
        raise InputError("the segment has no support; add a support column, or give one for all")
    facts = [_typed.fact(words) for words in str(given.get("fact", "")).split(";") if words.strip()]
    if named := {name: figure(name) for name in MOMENT_NAMES if name in given}:
        facts.append(moments(**named))
    if orders := [k for k in range(1, 100) if f"m{k}" in given]:
        facts.append(raw_moments([figure(f"m{k}") for k in range(1, max(orders) + 1)]))
    if "moments" in given:
        stated = given["moments"]
        facts.append(
            raw_moments(
                stated if isinstance(stated, list | tuple | np.ndarray) else _typed.numbers(str(stated), "each moment")
            )
        )
    if "claims" in given:
        facts += facts_of(given["claims"], given["use"])
    if not facts:
        raise InputError("the segment has no mean, moments or fact")
    return Risk(support, *facts)

"""The commands that start from a table: bands, design-bands and batch."""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

from sharpbounds import _typed
from sharpbounds._batch import ClaimColumns, segments, shared_facts, solve_all
from sharpbounds._tables.bands import read_bands
from sharpbounds._tables.writing import print_csv, require_writable
from sharpbounds.lp.base.display import table_of
from sharpbounds.lp.language import coercion
from sharpbounds.lp.model import calculation_of
from sharpbounds.models.bands.design import design_bands
from sharpbounds.models.bands.support import CLOSED
from sharpbounds.models.bands.table import Bands

from . import options
from .bounding import TARGET_HELP
from .output import emit_table, note_on_input, print_notes, time_limit_of
from .reporting import report

_ROLES = {
    "label": "ranges such as 2000-4999",
    "lower": "lower edges, with or without upper ones",
    "upper": "upper edges",
    "count": "counts",
    "total": "totals",
    "mean": "means",
}
_NUMBERS = ("scale", "edge_scale", "count_scale", "rounding", "count_rounding", "step", "overall_mean", "confidence")
_AS_TYPED = ("rows", "sheet", "decimal", "encoding", "cumulative", "closed", "zero_row")
_SUMMARY = ("E(X)", "variance()", "VaR(0.5)", "VaR(0.9)", "VaR(0.99)", "TVaR(0.99)")


def add_commands(commands: Any) -> None:
    parser = options.command(commands, "bands", _bands, "bound targets from a grouped table", 'bands.csv "TVaR(0.99)"')
    parser.add_argument(
        "file", metavar="FILE", help="a text file or workbook with a count for each band; - for standard input"
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=TARGET_HELP + "; with none, a summary")
    options.add_fact(parser)
    reading = options.add_file_options(parser)
    add_band_options(reading)
    options.add_confidence(reading)
    options.add_reporting(parser)

    parser = options.command(
        commands,
        "design-bands",
        _design,
        "choose bands that pin down a standard deviation",
        "--low 10000 --high 100000000 --tolerance 0.05",
    )
    parser.add_argument("--low", required=True, help="the lowest amount, above 0")
    parser.add_argument("--high", required=True, help="the highest amount")
    parser.add_argument("--tolerance", help="the relative error allowed in the sd, such as 0.05")
    parser.add_argument("--ratio", help="or the ratio of each band's upper edge to its lower")
    options.add_output(parser, table=True, plot=False)

    _add_batch(
        options.command(
            commands,
            "batch",
            _batch,
            "bound targets for every segment of a portfolio",
            'segments.csv "stop_loss(30)" --out bounds.csv --jobs 2',
        )
    )


def add_band_options(group: Any, has_facts: bool = False) -> None:
    for role, content in _ROLES.items():
        # Beside --mean as a fact, the column of means takes a longer name.
        flag = "--mean-column" if role == "mean" and has_facts else f"--{role}"
        group.add_argument(
            flag,
            dest=f"{role}_column",
            metavar="COLUMN",
            help=f"the column of {content}, by name or by position from 1",
        )
    group.add_argument("--cumulative", action=BooleanOptionalAction, help="whether the counts run up or down the table")
    group.add_argument("--closed", choices=CLOSED, help="the edges that a band holds, where its label does not say")
    group.add_argument("--step", help="every amount is a multiple of it")
    group.add_argument("--zero-row", type=int, metavar="ROW", help='a row such as "No claim", whose amounts are 0')
    group.add_argument("--overall-mean", metavar="V", help="the mean of all the bands together")
    group.add_argument("--count-scale", metavar="FACTOR", help="multiplies the counts")
    group.add_argument("--count-rounding", default="0", metavar="ERROR", help="how far each printed count may be off")
    group.add_argument("--scale", metavar="FACTOR", help="multiplies the totals: 1000 if they are in thousands")
    group.add_argument(
        "--edge-scale",
        metavar="FACTOR",
        help="multiplies the edges and means, and the totals unless --scale is given",
    )
    group.add_argument(
        "--rounding",
        default="0",
        metavar="ERROR",
        help="how far each printed mean or total may be off, such as 0.5",
    )


def _add_batch(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a row for each segment with its support and moments, or raw claims"
    )
    parser.add_argument("targets", nargs="+", metavar="TARGET", help=TARGET_HELP)
    parser.add_argument("--support", help="for segments that have none: " + options.SUPPORT_HELP)
    options.add_fact(parser)
    parser.add_argument("--by", metavar="COLUMN", help="the file holds raw claims, and this column their segments")
    parser.add_argument(
        "--order",
        type=int,
        metavar="K",
        help="moments to take from each segment's claims (default: 2, or none with --confidence)",
    )
    options.add_sampling(parser)
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use; -1 for one on each core (default: 1)")
    options.add_claim_options(options.add_file_options(parser))
    options.add_time_limit(options.add_output(parser, table=True, plot=False))


def bands_of(args: Namespace, path: str) -> Bands:
    keywords = {name: options.number(getattr(args, name), name.replace("_", " ")) for name in _NUMBERS}
    keywords |= {name: getattr(args, name) for name in _AS_TYPED}
    bands = read_bands(path, **keywords, **{role: getattr(args, f"{role}_column") for role in _ROLES})
    note_on_input(args, bands.notes)
    return bands


def _bands(args: Namespace) -> None:
    targets = [coercion.target(words) for words in args.targets or _SUMMARY]
    bands = bands_of(args, args.file)
    summary = "" if args.targets else table_of(bands).to_text(most=None)
    risk = bands.given(*map(_typed.fact, args.fact))
    report(args, calculation_of(risk, solver=args.solver or "auto"), targets, summary=summary)


def _design(args: Namespace) -> None:
    low, high, tolerance, ratio = (
        options.number(getattr(args, name), name) for name in ("low", "high", "tolerance", "ratio")
    )
    design = design_bands(low, high, tolerance, ratio=ratio)
    if not args.json and args.out != "-":
        print(repr(design).splitlines()[0])
    emit_table(args, table_of(design), vars(design))


def _batch(args: Namespace) -> None:
    targets, facts = [coercion.target(words) for words in args.targets], shared_facts(args.fact, args.by)
    if args.out:
        require_writable(args.out)
    found, notes = segments(
        args.file,
        ClaimColumns(args.by, args.column, args.weights, args.limit_column),
        options.use_of(args),
        options.file_options(args),
    )
    print_notes(notes)
    table = solve_all(found, targets, args.support, facts, args.jobs, None, time_limit_of(args))
    if failed := sum(map(bool, table.columns["error"])):
        print_notes([f"{failed:,} of {len(table.columns['error']):,} rows have an error, in their last column"])
    if args.out or args.json:
        emit_table(args, table)
    else:
        print_csv(table)

"""What the commands on any model have in common: they solve some targets, and say all that was asked of them."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sharpbounds import __version__, _typed
from sharpbounds._tables.writing import records, require_writable, write_table
from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import brief
from sharpbounds.lp.language.facts import notes_on
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.certificate import combined
from sharpbounds.lp.report.document import Report, check_report_path, save_report
from sharpbounds.lp.results.bounds import Bounds, law_for, source_of
from sharpbounds.lp.results.calculation import Calculation
from sharpbounds.lp.results.risk_calculation import RiskCalculation
from sharpbounds.lp.results.tabulating import bounds_table, with_sample
from sharpbounds.lp.results.tower import Tower
from sharpbounds.lp.results.what_if import what_if
from sharpbounds.models.sums.totals import SumBounds

from .output import CrossChecks, bounds_text, emit_bounds_picture, print_json, print_notes, time_limit_of

Extras = dict[str, Table]  # the tables that options add to one target, by their key in JSON


def report(
    args: Namespace, calculation: Calculation, targets: Sequence[Target], title: str = "", summary: str = ""
) -> None:
    """Everything is solved, then saved, then printed, so that an error leaves no partial result.

    A `summary` of the input takes the place of the worst cases.
    """
    if args.report is not None:
        check_report_path(args.report)
    if args.out:
        require_writable(args.out)
    (support, facts), seconds = calculation.stated[None], time_limit_of(args)
    checked = {} if args.check is None else {"check": calculation.check(_typed.law(args.check))}
    results = calculation.solve_all(targets, seconds)
    plain, checks = bounds_table(results), CrossChecks(args, results)
    table = with_sample(plain, targets, facts)
    extras = [_extras(args, calculation, target, bounds) for target, bounds in zip(targets, results)]

    certificate = args.certificate and combined([bounds.certificate() for bounds in results])
    page = args.report and Report(calculation, targets, results, None, title, _sources(args), seconds).html()
    emit_bounds_picture(args, Tower(targets, results, facts))
    if page:
        save_report(page, args.report)
    if certificate:
        certificate.save(args.certificate)
    if args.out and not (args.out == "-" and args.json):
        write_table(table, args.out, args.strict_json, _about(calculation, [*args.input_notes, *table.notes]))

    about_facts = notes_on(facts, support.span)  # said once, and not again for each target
    on_sample = [note for note in table.notes if note not in plain.notes]
    on_extras = [note for extra in (checked, *extras) for added in extra.values() for note in added.notes]
    print_notes(dict.fromkeys([*about_facts, *on_sample, *on_extras]))
    if args.json:
        content = [
            bounds.to_dict() | row | {name: records(t) for name, t in (extra | checked).items()} | checks.content(i)
            for i, (bounds, row, extra) in enumerate(zip(results, records(table), extras))
        ]
        print_json(args, content)
        return checks.require_agreement()
    parts = [part for part in (title, bounds_text(results, about_facts), summary) if part]
    if "sample" in table.columns:
        own = Table({"target": table.columns["target"], "value": table.columns["sample"]})
        parts.append(f"In the sample itself\n{own.to_text('  ', None)}")
    parts += [f"Whether {args.check.strip()} obeys the facts\n{t.to_text('  ', None)}" for t in checked.values()]
    for i, (bounds, extra) in enumerate(zip(results, extras)):
        with_law = isinstance(calculation, RiskCalculation) and not (summary or args.out or args.report)
        parts += _paragraphs(bounds, extra, with_law) + checks.paragraphs(bounds.target, i)
    print("\n\n".join(parts), file=sys.stderr if args.out == "-" else sys.stdout)
    return checks.require_agreement()


def _sources(args: Namespace) -> list[str]:
    """Files go by their names alone, since a report is for other people."""
    paths = [path for name in ("data", "file") if (path := getattr(args, name, None)) not in (None, "-")]
    return [*(f"the file is {Path(path).name}" for path in paths), *args.input_notes]


def _extras(args: Namespace, calculation: Calculation, target: Target, bounds: Bounds) -> Extras:
    extras = {}
    if args.sensitivity:
        extras["sensitivity"] = source_of(bounds).worth(bounds).table
    if vary := dict(map(_varied, args.what_if)):
        extras["what_if"] = what_if(calculation, target, vary, time_limit_of(args))
    return extras


def _paragraphs(bounds: Bounds, extras: Extras, with_law: bool) -> list[str]:
    parts = []
    if with_law and bounds.maximizer is not None:
        table, remarks = law_for(bounds, 1)
        parts.append("\n  ".join([f"Worst case for {bounds.target}\n{table.to_text('  ')}", *remarks]))
    if isinstance(bounds, SumBounds) and bounds.shares:
        shares = Table({"risk": list(bounds.shares), "share": list(bounds.shares.values())})
        parts.append(f"Shares of the worst case for {bounds.target}\n{shares.to_text('  ')}")
    if "sensitivity" in extras:
        parts.append(f"What each fact is worth to {bounds.target}\n{_worth_text(extras['sensitivity'])}")
    if "what_if" in extras:
        parts.append(f"What if, for {bounds.target}\n{extras['what_if'].to_text('  ', None)}")
    return parts


def _about(calculation: Calculation, notes: Sequence[str]) -> list[tuple[str, str]]:
    rows = [("known", words) for words in calculation.known()]
    for name, (support, facts) in calculation.assumed().items():
        of = "" if name is None else f" of {name}"
        rows += [(f"support{of}", repr(support)), *((f"fact{of}", repr(fact)) for fact in facts)]
    return [*rows, *(("note", note) for note in notes), ("version", f"sharpbounds {__version__}")]


def _varied(words: str) -> tuple[str, list[Any]]:
    name, equals, values = words.rpartition("=")
    if not equals:
        raise InputError(f"write --what-if as NAME=START:STOP:STEP or NAME=A,B,..., not {brief(words)}")
    return name.strip(), _typed.grid(values)


def _worth_text(table: Table) -> str:
    rows = records(table)

    def slope(row: dict[str, Any], side: str) -> str:
        words = "none" if math.isnan(row[side]) else f"{row[side]:.7g}"
        return words + (
            f" (kink; {row[side + '_down']:.7g} downward)".replace("nan", "no law") if row[side + "_kink"] else ""
        )

    return Table(
        {
            "fact": [row["fact"] for row in rows],
            "narrows": [f"{row['narrows']:.7g}" for row in rows],
            **{f"{side} per unit": [slope(row, side) for row in rows] for side in ("lower", "upper")},
            "binds": [
                " and ".join(side for side in ("lower", "upper") if row[f"{side}_binds"]) or "no" for row in rows
            ],
            "bounds without it": [f"{row['lower_without']:.7g} to {row['upper_without']:.7g}" for row in rows],
        }
    ).to_text("  ", None)

"""What the commands print and save."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from sharpbounds import _typed
from sharpbounds._tables.writing import json_text, records, write_table
from sharpbounds.lp.base.display import Table, table_of
from sharpbounds.lp.base.drawing import save_picture
from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.noted import NotedTable
from sharpbounds.lp.base.numbers import brief
from sharpbounds.lp.language.facts import notes_on
from sharpbounds.lp.language.parser import parse_number
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.certificate import combined
from sharpbounds.lp.results.bounds import Bounds, answer_of, verdict_of
from sharpbounds.lp.results.cross_check import Checkable, cross_check_of
from sharpbounds.lp.results.reading import solve_bounds
from sharpbounds.lp.results.what_if import what_if
from sharpbounds.lp.risk import Risk, inquiry_into


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_json(args: Namespace, content: Any) -> None:
    print(json_text(content, args.strict_json))


def emit_table(args: Namespace, table: Table, content: Any = None) -> None:
    """To the file if one was named, and as JSON if that was asked for; otherwise to the terminal."""
    if args.out and not (args.out == "-" and args.json):
        write_table(table, args.out, args.strict_json)
    if args.json:
        print_json(args, records(table) if content is None else content)
    elif not args.out:
        print(table.to_text(most=None))


def emit_picture(args: Namespace, plot: Callable[[Any], Any]) -> None:
    if args.plot:
        save_picture(plot, args.plot)


class CrossChecks:
    """What --cross-check adds to each of some results. Without that option, it adds nothing."""

    def __init__(self, args: Namespace, results: Sequence[Checkable]) -> None:
        self.checks = [cross_check_of(result) for result in results] if args.cross_check else []

    def content(self, index: int = 0) -> dict[str, Any]:
        return {"cross_check": records(self.checks[index].table())} if self.checks else {}

    def paragraphs(self, name: str, index: int = 0) -> list[str]:
        return [f"Cross-check of {name}\n{self.checks[index].table().to_text('  ', None)}"] if self.checks else []

    def require_agreement(self) -> None:
        """Call it after printing, so that the disagreement can be seen."""
        if any(check.closed_form_disagrees for check in self.checks):
            raise SolverError("a closed form disagrees with the answer, so do not rely on it; please report this fault")


def time_limit_of(args: Namespace) -> Any:
    return None if args.time_limit is None else parse_number(args.time_limit, "the time limit")


def bounds_text(results: Sequence[Bounds], said: Sequence[str] = ()) -> str:
    columns = {
        "target": [b.target for b in results],
        "lower": [b.lower for b in results],
        "upper": [b.upper for b in results],
    }
    table = Table({**columns, "": [verdict_of(b) for b in results]})
    notes = [f"note on {b.target}: {note}" for b in results for note in b.notes if note not in said]
    return "\n".join([table.to_text(most=None, digits=12), *notes])


def report(args: Namespace, risk: Risk, targets: Sequence[Target], laws: bool = True, preface: str = "") -> None:
    """Everything is solved, then saved, then printed, so that an error leaves no partial result."""
    inquiry = inquiry_into(risk, args.solver or "auto")
    results = [solve_bounds(inquiry, target, time_limit_of(args)) for target in targets]
    checks = CrossChecks(args, results)
    vary = dict(map(_varied, args.what_if))
    extras: list[dict[str, NotedTable]] = [{} for _ in targets]
    for extra, bounds, target in zip(extras, results, targets):
        if args.sensitivity:
            extra["sensitivity"] = answer_of(bounds, "sensitivity").worth().table
        if vary:
            extra["what_if"] = what_if(risk.support, risk.facts, target, vary, inquiry.solver)
    certificate = args.certificate and combined([bounds.certificate() for bounds in results])
    emit_picture(args, lambda ax: results[0].plot(args.plot_kind, ax))
    if certificate:
        certificate.save(args.certificate)
    about_facts = notes_on(risk.facts, risk.support.span)  # said once, and not again for each target
    print_notes(about_facts)
    print_notes(dict.fromkeys(note for extra in extras for table in extra.values() for note in table.notes))
    if args.json:
        tables = [{name: records(table) for name, table in extra.items()} for extra in extras]
        print_json(args, [b.to_dict() | tables[i] | checks.content(i) for i, b in enumerate(results)])
        return checks.require_agreement()
    parts = [*([preface] if preface else []), bounds_text(results, about_facts)]
    for i, (bounds, extra) in enumerate(zip(results, extras)):
        if laws and bounds.maximizer is not None:
            parts.append(f"Worst case for {bounds.target}\n{table_of(bounds.maximizer).to_text('  ')}")
        if "sensitivity" in extra:
            parts.append(f"What each fact is worth to {bounds.target}\n{_worth_text(extra['sensitivity'])}")
        if "what_if" in extra:
            parts.append(f"What if, for {bounds.target}\n{extra['what_if'].to_text('  ', None)}")
        parts += checks.paragraphs(bounds.target, i)
    print("\n\n".join(parts))
    return checks.require_agreement()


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
            **{f"{side} per unit": [slope(row, side) for row in rows] for side in ("lower", "upper")},
            "binds": [
                " and ".join(side for side in ("lower", "upper") if row[f"{side}_binds"]) or "no" for row in rows
            ],
            "bounds without it": [f"{row['lower_without']:.7g} to {row['upper_without']:.7g}" for row in rows],
        }
    ).to_text("  ", None)

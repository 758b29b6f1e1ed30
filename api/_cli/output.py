"""What the commands print and save."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sharpbounds._tables.writing import json_text, records, write_table
from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.drawing import save_picture
from sharpbounds.lp.base.errors import SolverError
from sharpbounds.lp.base.notes import Code, without_codes
from sharpbounds.lp.language import coercion
from sharpbounds.lp.results.bounds import Bounds, printed_notes, verdict_of
from sharpbounds.lp.results.cross_check import Checkable, cross_check_of
from sharpbounds.lp.results.tower import Tower

_NOTES: ContextVar[list[str]] = ContextVar("notes")


@contextmanager
def notes_last() -> Iterator[None]:
    """Holds back a command's notes until its results are out, or until it fails, which they may explain."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield
        sys.stdout.flush()
    finally:
        _NOTES.reset(token)
        for note in without_codes(dict.fromkeys(notes), Code.NOT_ATTAINED):
            print(f"note: {note}", file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    _NOTES.get().extend(notes)


def note_on_input(args: Namespace, notes: Sequence[str]) -> None:
    """Printed, and kept for a workbook or a report."""
    print_notes(notes)
    args.input_notes = (*args.input_notes, *notes)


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


def emit_bounds_picture(args: Namespace, tower: Tower) -> None:
    """The tower of all the targets, or another kind of picture of the first."""
    kind = args.plot_kind
    emit_picture(args, tower.plot if kind == "tower" else lambda ax: tower.results[0].plot(kind, ax))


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
    return None if args.time_limit is None else coercion.number(args.time_limit, "the time limit")


def bounds_text(results: Sequence[Bounds], said: Sequence[str] = ()) -> str:
    columns = {
        "target": [b.target for b in results],
        "lower": [b.lower for b in results],
        "upper": [b.upper for b in results],
    }
    table = Table({**columns, "": [verdict_of(b) for b in results]})
    return "\n".join([table.to_text(most=None, digits=12), *printed_notes(results, said)])

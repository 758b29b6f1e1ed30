"""The command sum, and the report on a total of several risks."""

from __future__ import annotations

import sys
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from sharpbounds import _typed
from sharpbounds._problem_file import named_risks
from sharpbounds._tables.bands import read_bands
from sharpbounds._tables.writing import require_writable, write_table
from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language import coercion
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.certificate import combined
from sharpbounds.lp.results.tabulating import bounds_table
from sharpbounds.lp.results.tower import Tower
from sharpbounds.models.sums.model import Sum, solve_sum

from . import options
from .output import CrossChecks, bounds_text, emit_bounds_picture, print_json, print_notes, time_limit_of

_EXAMPLE = '"VaR(0.99)" --risk fire --support 0:20 --mean 4 --sd 3 --risk flood --law "lomax(3)" --copies 2'


def add_commands(commands: Any) -> None:
    parser = options.command(commands, "sum", _sum, "bound targets of the total of several risks", _EXAMPLE)
    parser.add_argument("targets", nargs="+", metavar="TARGET", help='of the total, such as "TVaR(0.99)"')
    parser.add_argument(
        "--risk",
        action=_NextRisk,
        required=True,
        metavar="NAME",
        help="the options after it describe this risk; facts before the first are about the total",
    )
    parser.add_argument("--independent", action="store_true", help="otherwise, nothing is known of the dependence")
    _add_risk(parser)
    group = options.add_output(parser, table=True)
    group.add_argument("--certificate", metavar="FILE", help="save the proof, for `sharpbounds verify`")
    options.add_cross_check(group)
    options.add_time_limit(group)
    parser.set_defaults(sections=())


def _add_risk(parser: ArgumentParser) -> None:
    parser.add_argument("--law", help="a known law, such as lognorm(s=1); --data alone is one too")
    parser.add_argument("--bands", metavar="FILE", help="a grouped table")
    parser.add_argument("--copies", type=int, metavar="N", help="so many risks are like this one")
    options.add_facts(parser)


def _blank() -> dict[str, Any]:
    """The options of one risk, none of them given."""
    parser = ArgumentParser()
    _add_risk(parser)
    return vars(parser.parse_args([]))


def _section(args: Namespace) -> Namespace:
    return Namespace(risk=args.risk, input_notes=(), **{name: getattr(args, name) for name in _blank()})


class _NextRisk(Action):
    """Sets aside the options so far, and starts afresh."""

    def __call__(self, parser: ArgumentParser, args: Namespace, name: Any, option: str | None = None) -> None:
        vars(args).update(_blank(), sections=(*args.sections, _section(args)), risk=name)


def _sum(args: Namespace) -> None:
    targets = [coercion.target(words) for words in args.targets]
    total, sections = args.sections[0], [*args.sections[1:], _section(args)]
    if given := _given(total) - {"fact", "moments", "mean", "sd", "variance", "skewness", "kurtosis"}:
        raise InputError(f"--{min(given).replace('_', '-')} describes one risk; put it after --risk NAME")
    risks = named_risks((section.risk, _risk(section), section.copies) for section in sections)
    problem = Sum(risks, *options.stated_facts(total), independent=args.independent)
    report_sum(args, problem, targets)


def _given(section: Namespace) -> set[str]:
    return {name for name, blank in _blank().items() if getattr(section, name) != blank}


def _risk(section: Namespace) -> Any:
    given = _given(section) - {"copies"}
    try:
        if section.law is not None:
            _require_none(given - {"law"}, "--law")
            return _typed.law(section.law)
        if section.bands is not None:
            _require_none(given - {"bands", "fact"}, "--bands")
            bands = read_bands(section.bands)
            print_notes(f"{section.risk}: {note}" for note in bands.notes)
            return bands.given(*options.stated_facts(section))
        is_sample = section.data is not None and section.support is None and options.use_of(section).is_idle
        if is_sample and not options.stated_facts(section) and section.limit_column is None:
            return options.sample_of(section)
        return options.risk_of(section)[0]
    except InputError as error:
        raise InputError(f"{section.risk}: {error}") from None


def _require_none(others: set[str], option: str) -> None:
    if others:
        raise InputError(f"{option} says what the risk is, so leave out --{min(others).replace('_', '-')}")


def report_sum(args: Namespace, total: Sum, targets: Sequence[Target], preface: str = "") -> None:
    """Everything is solved, then saved, then printed, so that an error leaves no partial result."""
    asked = vars(args)  # `run` has options that only a single risk can answer
    if any(map(asked.get, ("sensitivity", "what_if", "check", "report"))) or asked.get("solver") not in (None, "auto"):
        raise InputError("a sum has no --sensitivity, --what-if, --check, --report or --solver; leave that out")
    if args.out:
        require_writable(args.out)
    results = solve_sum(total, targets, time_limit_of(args))
    checks = CrossChecks(args, results)
    certificate = args.certificate and combined([bounds.certificate() for bounds in results])
    emit_bounds_picture(args, Tower(targets, results, ()))
    if certificate:
        certificate.save(args.certificate)
    if args.out and not (args.out == "-" and args.json):
        write_table(bounds_table(results), args.out, args.strict_json)
    if args.json:
        return print_json(args, [bounds.to_dict() | checks.content(i) for i, bounds in enumerate(results)])
    parts = [*([preface] if preface else []), bounds_text(results)]
    for i, bounds in enumerate(results):
        if bounds.shares:
            shares = Table({"risk": list(bounds.shares), "share": list(bounds.shares.values())})
            parts.append(f"Shares of the worst case for {bounds.target}\n{shares.to_text('  ')}")
        parts += checks.paragraphs(bounds.target, i)
    return print("\n\n".join(parts), file=sys.stderr if args.out == "-" else sys.stdout)

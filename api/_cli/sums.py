"""The command sum."""

from __future__ import annotations

from argparse import Action, ArgumentParser, Namespace
from typing import Any

from sharpbounds import _typed
from sharpbounds._problem_file import named_risks
from sharpbounds._tables.bands import read_bands
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language import coercion
from sharpbounds.lp.model import calculation_of
from sharpbounds.models.sums.model import Sum

from . import options
from .output import print_notes
from .reporting import report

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
    options.add_questions(parser)
    options.keep_abbreviations(parser, w="weights")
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
    report(args, calculation_of(problem), targets)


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

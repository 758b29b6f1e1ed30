"""Options that several commands share, and what they make."""

from __future__ import annotations

import argparse
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

from sharpbounds import _typed
from sharpbounds._from_claims import ASSUMED_SUPPORT, Use, as_law, facts_of, names_data, support_of
from sharpbounds._tables.claims import Claims, read_claims
from sharpbounds._tables.sheets import SUMS, Options
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language import coercion
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.moments import MOMENT_NAMES, moments, raw_moments
from sharpbounds.lp.results.bounds import KINDS
from sharpbounds.lp.risk import Risk
from sharpbounds.lp.search.oracle import SOLVERS

from .output import note_on_input

SUPPORT_HELP = (
    "START:STOP[:STEP] for a lattice, LOW..HIGH for an interval (inf is allowed), {A,B,...}, or Erlangs(RATE,MAX_ORDER)"
)


def command(commands: Any, name: str, run: Callable[[Namespace], None], summary: str, example: str) -> ArgumentParser:
    parser: ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog=f"example:\n  sharpbounds {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run, input_notes=())
    return parser


def number(words: str | None, what: str) -> Any:
    return None if words is None else coercion.number(words, what)


def add_fact(parser: Any) -> None:
    parser.add_argument(
        "--fact",
        action="append",
        default=[],
        help='such as "P(X > 50) <= 0.01" or "unimodal(10)"; repeat it for more',
    )


def add_facts(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what is known")
    group.add_argument("--support", help=SUPPORT_HELP + "; with --data, 0..inf by default")
    for name in MOMENT_NAMES:
        group.add_argument(
            f"--{name}",
            metavar="V",
            help="a number, or a range LOW..HIGH" + "; 3 for a normal law" * (name == "kurtosis"),
        )
    group.add_argument("--moments", metavar="M1,M2,...", help="raw moments, from the first")
    add_fact(group)
    group.add_argument("--order", type=int, metavar="K", help="how many moments to take from --data, as exact")
    add_sampling(group)
    add_data(parser)


def add_confidence(group: Any) -> None:
    group.add_argument(
        "--confidence", metavar="SHARE", help="such as 0.95: the data are a sample, and all ranges hold with it"
    )


def add_sampling(group: Any) -> None:
    add_confidence(group)
    group.add_argument("--limit-column", metavar="NAME", help="the column of policy limits that capped the claims")


def add_data(parser: ArgumentParser) -> None:
    group = add_file_options(parser)
    group.add_argument("--data", metavar="FILE", help="a text file or workbook of claims; - for standard input")
    add_claim_options(group)


def add_claim_options(group: Any) -> None:
    group.add_argument("--column", metavar="NAME", help="the column of amounts, by name or by position from 1")
    group.add_argument("--weights", metavar="NAME", help="the column of weights, such as the rates of events")
    group.add_argument("--sums", choices=SUMS, help="what to do with a row that may be a total or a claim")
    group.add_argument("--skip-missing", action="store_true", help="leave out rows with no amount, and say so")


def add_file_options(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("reading a file")
    group.add_argument("--sheet", help="the sheet of a workbook, by name or by position from 1")
    group.add_argument(
        "--rows", metavar="FIRST:LAST", help="the rows to read, as a spreadsheet numbers them; or several, as 2:3,5:6"
    )
    group.add_argument(
        "--decimal",
        choices=".,",
        metavar="MARK",
        help="the decimal mark, . or , where the file leaves it open",
    )
    group.add_argument("--encoding", help="if it is not UTF-8, UTF-16 or Windows-1252")
    return group


def add_output(parser: ArgumentParser, table: bool = False, plot: bool = True) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON")
    group.add_argument("--strict-json", action="store_true", help='the same, with "Infinity" in place of 1e999')
    if table:
        group.add_argument("--out", metavar="FILE", help="write the table as .csv, .tsv, .json or .xlsx; - prints CSV")
    if plot:
        group.add_argument("--plot", metavar="FILE", help="save a picture as .png, .svg or .pdf")
    return group


def add_reporting(parser: ArgumentParser) -> None:
    """For one risk."""
    group = add_questions(parser)
    group.add_argument(
        "--plot-kind",
        choices=[*KINDS, "tower"],
        default=KINDS[0],
        help="which picture of the first target (default: laws), or the tower of all the layers",
    )
    add_solver(group)


def add_questions(parser: ArgumentParser, has_proofs: bool = True) -> Any:
    """What any model answers beside its bounds."""
    group = add_output(parser, table=True)
    group.add_argument("--report", metavar="FILE", help="write one .html page with the ranges, their basis and proof")
    group.add_argument("--check", metavar="LAW", help="say whether a law such as lognorm(s=1) obeys each fact")
    group.add_argument("--sensitivity", action="store_true", help="say what each fact is worth")
    group.add_argument(
        "--what-if",
        action="append",
        default=[],
        metavar="NAME=START:STOP:STEP",
        help="tabulate the bounds as a stated number varies; at most twice",
    )
    add_time_limit(group)
    parser.set_defaults(certificate=None, cross_check=False, plot_kind=KINDS[0])
    if has_proofs:
        group.add_argument("--certificate", metavar="FILE", help="save the proof, for `sharpbounds verify`")
        add_cross_check(group)
    return group


def keep_abbreviations(parser: ArgumentParser, **meanings: str) -> None:
    """Those that a newer option would make ambiguous go on meaning what they did."""
    for short, name in meanings.items():
        parser.add_argument(f"--{short}", dest=name, default=SUPPRESS, help=SUPPRESS)


def add_time_limit(group: Any, scope: str = "each target") -> None:
    group.add_argument(
        "--time-limit", metavar="SECONDS", help=f"for {scope}; after it, give the best valid range found so far"
    )


def add_cross_check(group: Any) -> None:
    group.add_argument(
        "--cross-check",
        action="store_true",
        help="put the answer beside CVXPY's and each closed form; exit with status 4 if a closed form disagrees",
    )


def add_solver(group: Any) -> None:
    group.add_argument("--solver", choices=list(SOLVERS), help="who proposes each optimum (default: auto)")


def file_options(args: Namespace) -> Options:
    return Options(args.sheet, args.rows, args.decimal, args.encoding, args.skip_missing, args.sums)


def claims_of(args: Namespace) -> Claims | None:
    if args.data is None:
        for name in ("column", "weights", "limit_column"):
            if getattr(args, name, None) is not None:
                raise InputError(f"--{name.replace('_', '-')} describes a file; name it with --data")
        return None
    claims = read_claims(
        args.data, args.column, file_options(args), weights=args.weights, limits=getattr(args, "limit_column", None)
    )
    note_on_input(args, claims.notes)
    return claims


def sample_of(args: Namespace) -> Any:
    claims = claims_of(args)
    return None if claims is None else as_law(claims)


def use_of(args: Namespace) -> Use:
    return Use(args.order, number(args.confidence, "the confidence"), args.fact)


def stated_facts(args: Namespace) -> list[Fact]:
    facts = []
    if named := {
        name: _typed.figure(words, name) for name in MOMENT_NAMES if (words := getattr(args, name)) is not None
    }:
        facts.append(moments(**named))
    if args.moments is not None:
        facts.append(raw_moments(_typed.numbers(args.moments, "each moment")))
    return facts + [_typed.fact(words) for words in args.fact if args.data is None or not names_data(words)]


def risk_of(args: Namespace) -> tuple[Risk, Any]:
    """The risk, and the claims that it was taken from if there are any."""
    support, facts, use = (
        None if args.support is None else _typed.support(args.support),
        stated_facts(args),
        use_of(args),
    )
    if args.data is not None:
        use.check(args.weights is not None, args.limit_column is not None)
    elif args.order is not None or args.confidence is not None:
        raise InputError("--order and --confidence say what to take from a file of claims; name it with --data")
    if (claims := claims_of(args)) is None:
        if support is None:
            raise InputError("say where X can lie with --support, such as 0..inf or 0:100, or give claims with --data")
        return Risk(support, *facts), None
    if support is None:
        support = support_of(claims)
        note_on_input(args, [ASSUMED_SUPPORT])
    return Risk(support, *facts_of(claims, use), *facts), as_law(claims)

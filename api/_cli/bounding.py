"""The commands bound, curve, run and verify."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from sharpbounds import _typed
from sharpbounds._problem_file import read_problem
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language import coercion
from sharpbounds.lp.model import calculation_of
from sharpbounds.lp.proof.certificate import Certificate, vouch
from sharpbounds.lp.results.curve import Curve
from sharpbounds.models.sums.model import Sum

from . import options
from .output import emit_picture, emit_table, note_on_input, print_notes, time_limit_of
from .reporting import report

TARGET_HELP = 'such as "stop_loss(30)", "TVaR(0.99)" or "P(X > 50)"'


def add_commands(commands: Any) -> None:
    parser = options.command(
        commands,
        "bound",
        _bound,
        "bound targets under what is known",
        '"stop_loss(30)" --support 0:100 --mean 20 --sd 10',
    )
    parser.add_argument("targets", nargs="+", metavar="TARGET", help=TARGET_HELP)
    options.add_facts(parser)
    options.add_reporting(parser)

    parser = options.command(
        commands,
        "curve",
        _curve,
        "bound a target over a range of its argument",
        "stop_loss --at 0:100:20 --support 0:100 --mean 20 --sd 10",
    )
    parser.add_argument(
        "target",
        metavar="TARGET",
        help='a name such as stop_loss or VaR, or a target in t such as "layer(t, 10)"',
    )
    parser.add_argument(
        "--at", required=True, metavar="START:STOP:STEP", help="the values, with both ends in; or A,B,..."
    )
    options.add_facts(parser)
    group = options.add_output(parser, table=True)
    group.add_argument(
        "--law", action="append", help="a law such as lognorm(s=1) to draw beside the bounds; repeat it for more"
    )
    options.add_solver(group)
    options.add_time_limit(group, "the whole curve")

    parser = options.command(commands, "run", _run, "solve a problem file", "problem.toml --certificate proof.json")
    parser.add_argument("file", metavar="FILE", help="a TOML file with a version, a support, facts and targets")
    options.add_reporting(parser)

    parser = options.command(
        commands,
        "verify",
        _verify,
        "check a certificate in exact arithmetic, with two checkers and no solver",
        "proof.json",
    )
    parser.add_argument("file", metavar="FILE", help="a certificate, or a report that holds one")


def _bound(args: Namespace) -> None:
    targets = [coercion.target(words) for words in args.targets]
    report(args, calculation_of(options.risk_of(args)[0], solver=args.solver or "auto"), targets)


def _curve(args: Namespace) -> None:
    curve = Curve.unsolved(_typed.target_maker(args.target), _typed.grid(args.at))
    risk, claims = options.risk_of(args)
    calculation_of(risk, solver=args.solver or "auto").curve(curve, time_limit_of(args))
    laws = {words.strip(): _typed.law(words) for words in args.law or ()}
    emit_picture(args, lambda ax: curve.plot(ax, law=laws or claims))
    print_notes(curve.notes)
    emit_table(args, curve.table())


def _run(args: Namespace) -> None:
    problem = read_problem(args.file)
    args.solver, args.sensitivity = args.solver or problem.solver, args.sensitivity or problem.sensitivity
    args.time_limit = args.time_limit or problem.time_limit
    note_on_input(args, problem.notes)
    chosen = {} if args.solver == "auto" else {"solver": args.solver}
    if chosen and isinstance(problem.risk, Sum):
        raise InputError("a sum has no --solver; leave that out")
    report(args, calculation_of(problem.risk, **chosen), problem.targets, title=problem.title)


def _verify(args: Namespace) -> None:
    print(vouch(Certificate.load(args.file)))

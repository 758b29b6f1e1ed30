"""The commands extrema, erlang, arithmetize and compound."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from sharpbounds import _typed, arithmetize
from sharpbounds.lp.base.display import Table, table_of
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import exact, to_float
from sharpbounds.lp.language import coercion
from sharpbounds.lp.language.parser import parse
from sharpbounds.lp.model import calculation_of
from sharpbounds.lp.results.curve import Curve
from sharpbounds.models.compound.model import Compound
from sharpbounds.models.erlang.fits import erlang_fits
from sharpbounds.models.extrema.laws import s_convex_extrema, stop_loss_extrema
from sharpbounds.models.extrema.roots import extinction_bounds, lundberg_bounds

from . import options
from .bounding import TARGET_HELP
from .options import number
from .output import CrossChecks, bounds_text, emit_picture, emit_table, print_json, print_notes, time_limit_of
from .reporting import report
from .tabular import add_band_options, bands_of

_LAW_HELP = "a law as in SciPy, such as lognorm(s=1), or Discrete([1,2],[0.5,0.5])"
_METHODS = {
    "match": (arithmetize.match_moments, ("moments",)),
    "nearest": (arithmetize.nearest_moments, ("moments", "per_block", "solver")),
    "disperse": (arithmetize.disperse, ("a",)),
    "truncate": (arithmetize.truncate, ("a",)),
    "partition": (arithmetize.partition, ("a",)),
    "down": (arithmetize.round_down, ()),
    "up": (arithmetize.round_up, ()),
    "round": (arithmetize.round_nearest, ()),
}


def add_commands(commands: Any) -> None:
    parser = options.command(
        commands,
        "extrema",
        _extrema,
        "find the laws that enclose all others, and what they bound",
        "--support 0:10 --moments 1.145,3.8554 --extinction",
    )
    parser.add_argument("--stop-loss", action="store_true", help="in the stop-loss order, not the s-convex order")
    parser.add_argument("--up-to", metavar="T", help="with --stop-loss and no upper end: the largest retention")
    parser.add_argument(
        "--extinction", action="store_true", help="bound the extinction probability, with X the offspring"
    )
    parser.add_argument("--lundberg", metavar="Q", help="bound Lundberg's coefficient, for this claim probability")
    options.add_facts(parser)
    group = options.add_output(parser)
    options.add_solver(group)
    options.add_cross_check(group)

    parser = options.command(
        commands,
        "erlang",
        _erlang,
        "fit mixed Erlang laws to moments",
        '"TVaR(0.99)" --moments 1,1.5,3.2 --max-order 20',
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="to evaluate under the best fit, " + TARGET_HELP)
    parser.add_argument("--moments", metavar="M1,M2,...", help="raw moments, from the first")
    parser.add_argument("--law", help="take the moments from, and choose the fit nearest to, " + _LAW_HELP)
    parser.add_argument("--order", type=int, metavar="K", help="how many moments to take from --law or --data")
    parser.add_argument("--max-order", type=int, default=20, metavar="L", help="the highest Erlang order (default: 20)")
    options.add_data(parser)
    options.add_output(parser, table=True)

    _add_arithmetize(
        options.command(
            commands,
            "arithmetize",
            _arithmetize,
            "put a law on a lattice",
            '"lognorm(s=1)" --span 1 --stop 10 --moments 2',
        )
    )
    _add_compound(
        options.command(
            commands,
            "compound",
            _compound,
            "bracket targets of a compound sum",
            '"stop_loss(200)" --frequency "poisson(100)" --severity "lognorm(s=1)" --tolerance 0.001',
        )
    )


def _add_arithmetize(parser: ArgumentParser) -> None:
    parser.add_argument("law", nargs="?", metavar="LAW", help=_LAW_HELP + "; or use --data")
    parser.add_argument("--span", help="the step of the lattice")
    parser.add_argument("--stop", help="its last point, which takes the tail")
    parser.add_argument("--method", choices=list(_METHODS), default="match", help="default: match")
    parser.add_argument(
        "--moments", type=int, metavar="N", help="for match and nearest: local moments to keep (default: 1)"
    )
    parser.add_argument("--a", help="for disperse, truncate and partition: the risk aversion (default: 0)")
    parser.add_argument("--per-block", action="store_true", default=None, help="judge each block on its own")
    parser.add_argument("--check", action="store_true", help="only say whether matching is admissible")
    parser.add_argument("--spans", metavar="LOW..HIGH", help="list the admissible spans in this range")
    options.add_data(parser)
    group = options.add_output(parser, table=True)
    options.add_solver(group)
    options.add_cross_check(group)


def _add_compound(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="+", metavar="TARGET", help=f"of the total, {TARGET_HELP}")
    parser.add_argument(
        "--frequency", required=True, help="poisson(MEAN), nbinom(N,P), binom(N,P) or Discrete([...],[...])"
    )
    parser.add_argument("--severity", help=_LAW_HELP + "; or use --data, --bands, or --support with facts")
    parser.add_argument("--bands", metavar="FILE", help="a grouped table of the claims")
    parser.add_argument("--each", metavar="PAYMENT", help='what one claim pays, such as "layer(5, 10)" or "min(X, 10)"')
    parser.add_argument(
        "--given", action="append", default=[], metavar="FACT", help='a fact about the total, such as "E(X) == 600"'
    )
    parser.add_argument("--tolerance", help="the widest bracket to accept")
    parser.add_argument(
        "--at",
        metavar="START:STOP:STEP",
        help="a curve: TARGET is then a name such as stop_loss, or a target in t",
    )
    options.add_facts(parser)
    add_band_options(parser.add_argument_group("reading bands"), has_facts=True)
    options.add_questions(parser, has_proofs=False)
    options.keep_abbreviations(parser, se="severity", w="weights")


def _extrema(args: Namespace) -> None:
    risk, solver = options.risk_of(args)[0], args.solver or "auto"
    roots = [extinction_bounds(risk, solver)] if args.extinction else []
    roots += [lundberg_bounds(risk, number(args.lundberg, "q"), solver)] if args.lundberg else []
    content: Any
    if roots:
        checks = CrossChecks(args, roots)
        emit_picture(args, lambda ax: roots[0].plot(ax=ax))
        content = [b.to_dict() | checks.content(i) for i, b in enumerate(roots)]
        parts = [bounds_text(roots), *(p for i, b in enumerate(roots) for p in checks.paragraphs(f"the {b.target}", i))]
    else:
        up_to = number(args.up_to, "--up-to")
        extrema = stop_loss_extrema(risk, up_to, solver) if args.stop_loss else s_convex_extrema(risk, solver)
        checks = CrossChecks(args, [extrema])
        emit_picture(args, extrema.plot)
        content, parts = extrema.to_dict() | checks.content(), [str(extrema), *checks.paragraphs("the extrema")]
    if args.json:
        print_json(args, content)
    else:
        print("\n\n".join(parts))
    checks.require_agreement()


def _known_law(args: Namespace) -> Any:
    if args.law is not None and args.data is not None:
        raise InputError("give either a law or --data, not both")
    return options.sample_of(args) if args.law is None else _typed.law(args.law)


def _erlang(args: Namespace) -> None:
    targets, law = [coercion.target(words) for words in args.targets], _known_law(args)
    if args.moments is not None:
        moments = [to_float(exact(m, "each moment")) for m in _typed.numbers(args.moments, "each moment")]
    elif law is not None and args.order is not None and 0 < args.order < 100:
        moments = [
            float(np.mean(law**k) if isinstance(law, np.ndarray) else law.moment(k)) for k in range(1, args.order + 1)
        ]
    else:
        raise InputError("give --moments, or --law or --data with --order")
    fits = erlang_fits(moments, args.max_order)
    best = fits.best(law)
    distance = None if law is None else best.ks_distance(law)
    values = {repr(target): best.evaluate(target) for target in targets}
    emit_picture(args, best.plot)
    content = {
        "fits": len(fits),
        "rate": best.rate,
        "weights": best.weights,
        "ks_distance": distance,
        "targets": values,
    }
    if args.out or args.json:
        emit_table(args, table_of(fits), content)
    if not args.json and args.out != "-":
        rule = "the least rate" if distance is None else f"the least Kolmogorov-Smirnov distance, {distance:.6g}"
        print(f"{len(fits):,} fits. This one has {rule}:\n{table_of(best).to_text('  ')}")
        print("".join(f"\n{name} = {value:.10g}" for name, value in values.items()), end="\n" * bool(values))


def _arithmetize(args: Namespace) -> None:
    law, stop = _known_law(args), number(args.stop, "the stop")
    if law is None or (args.span is None) == (args.spans is None):
        raise InputError("give a law or --data, and either --span or --spans")
    if (args.check or args.spans is not None) and (args.cross_check or args.solver):
        raise InputError("--cross-check and --solver apply to a law on the lattice, not to --check or --spans")
    judged = {"stop": stop, "per_block": bool(args.per_block)}
    moments = 1 if args.moments is None else args.moments
    if args.spans is not None:
        ends = _typed.figure(args.spans, "each span")
        if not isinstance(ends, tuple) or len(ends) != 2:
            raise InputError("write --spans as LOW..HIGH")
        spans = arithmetize.admissible_spans(law, moments, *ends, **judged)
        emit_picture(args, spans.plot)
        print_notes([] if spans.exact else ["the spans were scanned, so a very narrow piece may be missing"])
        return emit_table(args, Table({"from": [a for a, _ in spans], "to": [b for _, b in spans]}))
    span = number(args.span, "the span")
    if args.check:
        verdict = arithmetize.admissibility(law, span, moments=moments, **judged)
        return print_json(args, {"admissible": verdict.admissible, **vars(verdict)}) if args.json else print(verdict)
    method, takes = _METHODS[args.method]
    given = {"moments": args.moments, "a": number(args.a, "a"), "per_block": args.per_block, "solver": args.solver}
    for name, value in given.items():
        if value is not None and name not in takes:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --method {args.method}")
    result = method(law, span, stop=stop, **{name: value for name, value in given.items() if value is not None})  # type: ignore[operator]
    checks = CrossChecks(args, [result])
    emit_picture(args, result.plot)
    emit_table(args, table_of(result), result.to_dict() | checks.content())
    for paragraph in [] if args.json else checks.paragraphs("the law"):
        print(f"\n{paragraph}", file=sys.stderr if args.out == "-" else sys.stdout)
    print_notes(result.notes())
    return checks.require_agreement()


def _compound(args: Namespace) -> None:
    sources = [args.severity, args.bands, args.support or args.data]
    if sum(source is not None for source in sources) != 1:
        raise InputError("give the claims in one way: --severity, --data, --bands, or --support with facts")
    severity: Any
    if args.support is not None or (args.data is not None and not options.use_of(args).is_idle):
        severity = options.risk_of(args)[0]
    elif args.bands is not None:
        severity = bands_of(args, args.bands).given(*options.stated_facts(args))
    elif options.stated_facts(args) or not options.use_of(args).is_idle:
        raise InputError("facts describe claims that are only partly known; give their --support too")
    else:
        severity = options.sample_of(args) if args.severity is None else _typed.law(args.severity)
    each = None if args.each is None else parse(coercion.spelled_out(args.each))
    total = Compound(_typed.law(args.frequency), severity, each).given(*map(_typed.fact, args.given))
    calculation = calculation_of(total, tolerance=number(args.tolerance, "the tolerance"))
    if args.at is None and not args.plot:
        return report(args, calculation, [coercion.target(words) for words in args.targets])
    if args.at is None or len(args.targets) > 1:
        raise InputError("--plot is for a curve, which takes one TARGET and --at")
    if args.report or args.check or args.sensitivity or args.what_if:
        raise InputError("--report, --check, --sensitivity and --what-if are for targets, not a curve; leave out --at")
    curve = Curve.unsolved(_typed.target_maker(args.targets[0]), _typed.grid(args.at))
    calculation.curve(curve, time_limit_of(args))
    emit_picture(args, curve.plot)
    print_notes(curve.notes)
    table = curve.table()
    if not (args.json or args.out):  # the note says what these are, and columns of False would read as failure
        table = Table({name: table.columns[name] for name in (curve.name, "lower", "upper")})
    return emit_table(args, table)

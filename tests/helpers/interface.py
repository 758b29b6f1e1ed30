"""Lists what a program can use of sharpbounds. `python interface.py` prints the list of the installed release."""

import inspect
import json

from scipy import stats

import sharpbounds as sb
from sharpbounds._cli import parser


def results():
    """An object of each kind that users get back, but cannot name."""
    risk = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, sd=1))
    book = sb.BandedPortfolio([0, 10], [10, 50], [8, 2], mean=[4, 20], probability=0.1)
    return {
        "risk": risk,
        "bounds": risk.bounds(sb.stop_loss(3)),
        "bands": sb.Bands([0, 10], [10, 50], [8, 2]),
        "compound": sb.Compound(stats.poisson(1), [1, 2]),
        "discrete": sb.Discrete([1, 2]),
        "mixed Erlang": sb.MixedErlang({1: 1}, 1),
        "Erlang mixture": sb.closed_forms.whitt_fit([1, 4]),
        "uniforms": sb.Risk(sb.Interval(0, 10), sb.E(sb.X) == 2, sb.unimodal(1)).bounds(sb.stop_loss(3)).maximizer,
        "extrema": sb.s_convex_extrema(risk),
        "Lundberg bounds": sb.lundberg_bounds(risk, 0.2),
        "fits": sb.erlang_fits([1, 1.5], 5),
        "arithmetized": sb.arithmetize.disperse([0.5], 1),
        "admissibility": sb.arithmetize.admissibility([0.5], 1),
        "spans": sb.arithmetize.admissible_spans([6], 2, 2, 4),
        "design": sb.design_bands(1, 100, 0.1),
        "estimate": book.sd_estimate(),
        "expectation": sb.E(sb.X),
        "VaR": sb.VaR(0.9),
        "VaR of a function": sb.VaR(0.9, of=sb.minimum(sb.X, 5)),
        "TVaR": sb.TVaR(0.9),
        "layer": sb.layer(1, 2),
        "exceedance": sb.exceedance(1),
        "certificate": risk.bounds(sb.stop_loss(3)).certificate(),
        "sum": sb.Sum([risk, [0, 1]]),
        "sum bounds": sb.Sum([risk, [0, 1]]).bounds(sb.TVaR(0.9)),
        "joint distribution": sb.Sum([risk, [0, 1]]).bounds(sb.TVaR(0.9)).maximizer,
        "product": sb.Sum([[0, 2], [0, 1]], independent=True).bounds(sb.TVaR(0.9)).maximizer,
        "portfolio": book,
        "portfolio bounds": book.variance(),
    }


def parameters(value):
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return None
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found if p.name[0] != "_"]


def members(prefix, holder):
    builtin = {name for kind in (Exception, list, tuple) if inherits(holder, kind) for name in dir(kind)}
    names = [name for name in dir(holder) if not name.startswith("_") and name not in builtin]
    return {f"{prefix}.{name}": parameters(getattr(holder, name)) for name in names}


def inherits(holder, kind):
    return issubclass(holder if inspect.isclass(holder) else type(holder), kind)


def names():
    found = {}
    for module in (sb, sb.arithmetize, sb.closed_forms, sb.orders):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(value)
            found |= members(f"{module.__name__}.{name}", value) if inspect.isclass(value) else {}
    for name, result in results().items():
        found |= members(f"<{name}>", result)
    return found


def flags():
    (commands,) = (action.choices for action in parser()._actions if isinstance(action.choices, dict))
    return {
        f"{command} {flag}": {"required": action.required, "choices": list(action.choices or [])}
        for command, sub in commands.items()
        for action in sub._actions
        for flag in action.option_strings or [action.metavar]
    }


if __name__ == "__main__":
    tables = (
        f'"{title}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in table.items()) + "\n}"
        for title, table in (("names", names()), ("flags", flags()))
    )
    print("{" + ",\n".join(tables) + "}")

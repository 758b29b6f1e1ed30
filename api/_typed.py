"""Supports, ranges, laws and facts as they are typed on the command line and in files."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.numbers import Q, brief, exact, positive, to_float
from sharpbounds.lp.distributions.balls import kl_ball, wasserstein_ball
from sharpbounds.lp.language import coercion, parser
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.parser import CALLS, Named, parse, parse_fact
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Target
from sharpbounds.models.erlang.support import Erlangs


def support(words: str) -> Support:
    """START:STOP[:STEP], LOW..HIGH, {A, B, ...}, or a call such as Erlangs(1, 20)."""
    return coercion.support(words, {"Erlangs": Erlangs})


def target_maker(words: str) -> Callable[[Any], Target]:
    return parser.target_maker(coercion.spelled_out(words))


def figure(words: str, what: str) -> Any:
    """A number, or a range LOW..HIGH."""
    parts = tuple(coercion.number(part, what) for part in words.split(".."))
    return parts[0] if len(parts) == 1 else parts


def numbers(words: str, what: str) -> list[Any]:
    return [figure(part, what) for part in words.split(",")]


def grid(words: str) -> list[Q]:
    """START:STOP[:STEP] with both ends in, or A,B,..."""
    if words.count(":") not in (1, 2):
        return [exact(value, "each value") for value in numbers(words, "each value")]
    start, stop, *rest = (exact(coercion.number(part), "each part of a range") for part in words.split(":"))
    step = positive(rest[0] if rest else 1, "the step")
    if not 0 <= (stop - start) / step < MAX_VALUES:
        raise InputError(f"the range {brief(words)} is reversed, or has more than {MAX_VALUES:,} values")
    return [start + k * step for k in range(int(((stop - start) / step).floor()) + 1)]


def fact(words: str, data: Any = None) -> Fact:
    """Given some data, the name `data` stands for them."""
    more: dict[str, Callable[..., Any]] = {} if data is None else {"data": Named(data)}
    if "_ball" in words:
        more |= {**_distributions(), **CALLS, "kl_ball": kl_ball, "wasserstein_ball": wasserstein_ball}
    return parse_fact(coercion.spelled_out(words), more)


def law(words: str) -> Any:
    """A SciPy distribution such as lognorm(s=1), or Discrete([1, 2], [0.5, 0.5])."""
    value = parse(coercion.spelled_out(words), _distributions())
    if not hasattr(value, "cdf"):
        raise InputError(f"expected a law such as lognorm(s=1) or poisson(5), but {brief(words)} was given")
    return value


def _distributions() -> dict[str, Callable[..., Any]]:
    """Discrete and SciPy's named distributions, and nothing else of SciPy."""
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    families = {name: partial(_frozen, name, value) for name, value in vars(stats).items() if isinstance(value, kinds)}
    return {"Discrete": Discrete, **families}


def _frozen(name: str, family: Any, /, *values: Any, **named: Any) -> Any:
    def plain(value: Any) -> float:
        return to_float(exact(value, f"each parameter of {name}"))

    try:
        return family(*map(plain, values), **{key: plain(value) for key, value in named.items()})
    except TypeError:
        raise InputError(f"{name} takes {family.shapes or 'no shape'}, and may take loc and scale") from None

"""What is known of SciPy's families in closed form: their parameters, and how fast their tails fall.

No finite number of values of a density can show whether a mean exists, and SciPy's `mean()` does not always know.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sharpbounds.lp.base.numbers import Q, exact, to_float


@dataclass(frozen=True)
class Tail:
    """Far out, the density or mass is a constant times x**(-index - 1) exp(-rate x).

    An infinite rate or index stands for a factor that outruns every finite one. A finite float is a rounded value.
    """

    rate: Q | float
    index: Q | float

    def floats(self) -> tuple[float, float]:
        """The heavier of two tails has the smaller pair."""
        rate, index = (to_float(x) if isinstance(x, Q) else float(x) for x in (self.rate, self.index))
        return rate, index


_ONE, _HALF = Q(1), Q(1, 2)
_LIGHT = Tail(math.inf, math.inf)
_SUBEXPONENTIAL = Tail(Q(0), math.inf)
_EXPONENTIAL = Tail(_ONE, -_ONE)


def _power(index: Q) -> Tail:
    return Tail(Q(0), index)


def _stretched(power: Q, at_one: Tail = _EXPONENTIAL) -> Tail:
    """Of a density that falls as exp(-x**power)."""
    return at_one if power == 1 else _LIGHT if power > 1 else _SUBEXPONENTIAL


def _geometric(ratio: Q, index: Q) -> Tail:
    return Tail(math.log1p(to_float(1 / ratio - 1)), index) if ratio else _LIGHT


# At a scale of 1, from the shapes in SciPy's order. Shapes that give an upper end never come here.
_TAILS: dict[str, Tail | Callable[..., Tail]] = {
    **dict.fromkeys(("binom", "chi", "exponpow", "foldnorm", "gompertz", "halfnorm", "hypergeom"), _LIGHT),
    **dict.fromkeys(("kstwobign", "maxwell", "nakagami", "norm", "poisson", "rayleigh", "rice", "truncnorm"), _LIGHT),
    **dict.fromkeys(("expon", "gumbel_r", "halflogistic", "laplace", "logistic", "truncexpon"), _EXPONENTIAL),
    **dict.fromkeys(("gibrat", "lognorm", "powerlognorm"), _SUBEXPONENTIAL),
    **dict.fromkeys(("alpha", "cauchy", "foldcauchy", "halfcauchy"), _power(_ONE)),
    **dict.fromkeys(("fisk", "invgamma", "invweibull", "kappa3", "loglaplace", "lomax", "pareto", "t"), _power),
    "betanbinom": lambda n, a, b: _power(a),
    "betaprime": lambda a, b: _power(b),
    "burr": lambda c, d: _power(c),
    "burr12": lambda c, d: _power(c * d),
    "chi2": lambda df: Tail(_HALF, -df / 2),
    "dpareto_lognorm": lambda u, s, a, b: _power(a),
    "erlang": lambda a: Tail(_ONE, -a),
    "exponweib": lambda a, c: _stretched(c),
    "f": lambda dfn, dfd: _power(dfd / 2),
    "fatiguelife": lambda c: Tail(_HALF / c**2, -_HALF),
    "gamma": lambda a: Tail(_ONE, -a),
    "genexpon": lambda a, b, c: Tail(a + b, -_ONE),
    "genextreme": lambda c: _power(-1 / c) if c else _EXPONENTIAL,
    "gengamma": lambda a, c: _power(-a * c) if c < 0 else _stretched(c, Tail(_ONE, -a)),
    "geninvgauss": lambda p, b: Tail(b / 2, -p),
    "genpareto": lambda c: _power(1 / c) if c else _EXPONENTIAL,
    "geom": lambda p: _geometric(1 - p, -_ONE),
    "halfgennorm": _stretched,
    "invgauss": lambda mu: Tail(_HALF / mu**2, _HALF),
    "kappa4": lambda h, k: _power(-1 / k) if k else _EXPONENTIAL,
    "levy": _power(_HALF),
    "logser": lambda p: _geometric(p, Q(0)),
    "mielke": lambda k, s: _power(s),
    "nbinom": lambda n, p: _geometric(1 - p, -n),
    "ncf": lambda dfn, dfd, nc: _power(dfd / 2),
    "ncx2": Tail(_HALF, -math.inf),
    "planck": lambda rate: Tail(rate, -_ONE),
    "recipinvgauss": Tail(_HALF, -_HALF),
    "rel_breitwigner": _power(Q(3)),
    "studentized_range": lambda k, df: _power(df),
    "wald": Tail(_HALF, _HALF),
    "weibull_min": _stretched,
    "yulesimon": _power,
    "zipf": lambda a: _power(a - 1),
}

# The absolute error of a cdf. SciPy finds some by quadrature, a series or an approximation.
CLOSED_FORM_ERROR = 1e-14
_NUMERICAL_ERROR = 2e-8
_CDF_ERRORS = {
    **dict.fromkeys(("geninvgauss", "ksone", "studentized_range", "tukeylambda"), _NUMERICAL_ERROR),
    "kstwo": 1e-5,
    "vonmises_line": 1e-5,
}


def family_of(law: Any) -> str | None:
    """The name of one of SciPy's own families, which a user's subclass is not, whatever it is called."""
    family = getattr(law, "dist", law)
    kind = type(family)
    own = kind.__module__.startswith("scipy.stats.") and kind.__name__.endswith("_gen")
    return str(family.name) if own else None


def parameters(law: Any) -> tuple[list[Any], Any, Any]:
    """The shapes, location and scale of a classic SciPy distribution, frozen or not."""
    shapes = (getattr(law, "dist", law).shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], getattr(law, "args", ()))) | getattr(law, "kwds", {})
    return [given[name] for name in shapes], given.get("loc", 0), given.get("scale", 1)


def tail_of(law: Any) -> Tail | None:
    """The upper tail of a law with no upper end, if its family is known."""
    if isinstance(components := getattr(law, "components", None), tuple):  # a mixture of Erlang laws
        terms = [(rate, -order) for weight, order, rate in components if weight and order]
        return Tail(*(exact(x) for x in min(terms))) if terms else _LIGHT
    tail = _TAILS.get(family_of(law) or "")
    if tail is None:
        return None
    shapes, _, scale = parameters(law)
    if not isinstance(tail, Tail):
        if not all(math.isfinite(shape) for shape in shapes):
            return None
        tail = tail(*(exact(float(shape)) for shape in shapes))
    return Tail(tail.rate / exact(float(scale)), tail.index) if isinstance(tail.rate, Q) else tail


def cdf_error(law: Any) -> float:
    """The absolute error that is allowed for in the cdf of a law with a density."""
    kinds = type(getattr(law, "dist", law)).__mro__
    if next((kind.__name__ for kind in kinds if "_cdf" in vars(kind)), None) == "rv_continuous":
        return _NUMERICAL_ERROR
    return _CDF_ERRORS.get(family_of(law) or "", CLOSED_FORM_ERROR)

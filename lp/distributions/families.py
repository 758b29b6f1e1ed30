"""What is known of SciPy's families in closed form: their parameters, and how fast their tails fall.

No finite number of values of a density can show whether a mean exists, and SciPy's `mean()` does not always know.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sharpbounds.lp.base.numbers import Q, exact, to_float

from .scipy_internals import integrates_density, is_kind, parts_of, truncations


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
_QUADRATURE_ERROR = 1e-5  # of a new-style distribution with no formula for its cdf; errors of 3e-7 are common

# The shape of the incomplete gamma function in a family's cdf, from the family's own shapes.
_GAMMA_SHAPES: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("dgamma", "erlang", "gamma", "gengamma", "invgamma", "loggamma", "nakagami"), lambda a, *_: a),
    "chi": lambda df: df / 2,
    "chi2": lambda df: df / 2,
    "pearson3": lambda skew: 4 / max(skew**2, 1e-300),
}
_SERIES_FROM, _SERIES_TERMS = 4.5, 2_000  # standard deviations below the mean, and the most terms that SciPy adds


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
    error = max(map(_own_error, parts_of(law)))
    for parent, mass in truncations(law):
        # Truncation divides by the mass that is kept. A closed form is as accurate in a tail, but another cdf is not.
        if (inherited := cdf_error(parent)) > CLOSED_FORM_ERROR:
            error = max(error, inherited / max(mass, inherited))
    return error


def _own_error(law: Any) -> float:
    if integrates_density(law):
        return _QUADRATURE_ERROR
    # `make_distribution` borrows the methods of a classic family.
    classic = getattr(getattr(law, "_cdf_formula", None), "__self__", None)
    family: Any = classic if is_kind(classic, "rv_continuous") else getattr(law, "dist", law)
    if next((kind.__name__ for kind in type(family).__mro__ if "_cdf" in vars(kind)), None) == "rv_continuous":
        return _NUMERICAL_ERROR
    name = family_of(family) or ""
    if name not in _GAMMA_SHAPES:
        return _CDF_ERRORS.get(name, CLOSED_FORM_ERROR)
    names = family.shapes.replace(",", " ").split()
    shapes = [getattr(law, shape) for shape in names] if family is classic else parameters(law)[0]
    return max(_series_error(float(_GAMMA_SHAPES[name](*shapes))), CLOSED_FORM_ERROR)


def _series_error(shape: float) -> float:
    """Twice what SciPy's incomplete gamma function leaves out, which matters for shapes above 400,000.

    In the lower tail it adds a series in which each term is the probability of one unit, and it may stop too soon.
    """
    return math.erfc((_SERIES_FROM + _SERIES_TERMS / math.sqrt(shape)) / math.sqrt(2))

"""State what is known about a risk; get the narrowest range that any quantity of it can have, with a proof.

>>> risk = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, variance=16))
>>> risk.bounds(sb.stop_loss(3))
1.4 <= stop_loss(3) <= 1.4  (proved, sharp)
"""

# ruff: noqa: F403, F405  (the star import is for type checkers, and a test finds every name)
import importlib as _importlib
import typing as _typing

from sharpbounds.lp.base.errors import InconsistentFacts, InputError, SharpBoundsError, SolverError, VerificationError
from sharpbounds.lp.language.beliefs import convex_tail, decreasing, pareto_tail, unimodal
from sharpbounds.lp.language.facts import convex, symmetric
from sharpbounds.lp.language.functions import X, exp, function, log, maximum, minimum
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import TVaR, VaR, exponential_premium, variance
from sharpbounds.lp.language.moments import moments, moments_of, raw_moments
from sharpbounds.lp.language.samples import sampled
from sharpbounds.lp.language.supports import Interval, Lattice, Points
from sharpbounds.lp.language.targets import E, P, exceedance, layer, stop_loss
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.risk import Risk

__version__ = "0.1.0"

__all__ = [
    "BandedPortfolio",
    "Bands",
    "Bounds",
    "Certificate",
    "Compound",
    "Discrete",
    "E",
    "Erlangs",
    "InconsistentFacts",
    "InputError",
    "Interval",
    "Lattice",
    "MixedErlang",
    "P",
    "Points",
    "Risk",
    "SharpBoundsError",
    "SolverError",
    "Sum",
    "TVaR",
    "VaR",
    "VerificationError",
    "X",
    "arithmetize",
    "batch",
    "closed_forms",
    "convex",
    "convex_tail",
    "decreasing",
    "design_bands",
    "erlang_fits",
    "exceedance",
    "exp",
    "exponential_premium",
    "extinction_bounds",
    "function",
    "kl_ball",
    "layer",
    "log",
    "lundberg_bounds",
    "maximum",
    "minimum",
    "moments",
    "moments_of",
    "orders",
    "pareto_tail",
    "raw_moments",
    "read_bands",
    "ruin_probabilities",
    "s_convex_extrema",
    "sampled",
    "stop_loss",
    "stop_loss_extrema",
    "symmetric",
    "unimodal",
    "variance",
    "wasserstein_ball",
]

if _typing.TYPE_CHECKING:
    from ._on_first_use import *
else:  # a type checker would let any misspelt name through these

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(_importlib.import_module("._on_first_use", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

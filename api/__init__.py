"""State what is known about a risk; get the narrowest range that any quantity of it can have, with a proof.

>>> risk = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, variance=16))
>>> risk.bounds(sb.stop_loss(3))
1.4 <= stop_loss(3) <= 1.4  (proved, sharp)
"""

from . import arithmetize, closed_forms, orders
from ._batch import batch
from ._tables.bands import read_bands
from .lp.base.errors import InconsistentFacts, InputError, SharpBoundsError, SolverError, VerificationError
from .lp.language.beliefs import convex_tail, decreasing, pareto_tail, unimodal
from .lp.language.facts import convex, symmetric
from .lp.language.functions import X, exp, function, log, maximum, minimum
from .lp.language.laws import Discrete
from .lp.language.measures import TVaR, VaR, exponential_premium, variance
from .lp.language.moments import moments, moments_of, raw_moments
from .lp.language.samples import sampled
from .lp.language.supports import Interval, Lattice, Points
from .lp.language.targets import E, P, exceedance, layer, stop_loss
from .lp.outside.balls import kl_ball, wasserstein_ball
from .lp.proof.certificate import Certificate
from .lp.results.bounds import Bounds
from .lp.risk import Risk
from .models.bands.design import design_bands
from .models.bands.portfolio import BandedPortfolio
from .models.bands.table import Bands
from .models.compound.model import Compound
from .models.erlang.fits import erlang_fits
from .models.erlang.laws import MixedErlang
from .models.erlang.support import Erlangs
from .models.extrema.laws import s_convex_extrema, stop_loss_extrema
from .models.extrema.roots import extinction_bounds, lundberg_bounds, ruin_probabilities
from .models.sums.model import Sum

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

"""The public names that a plain Risk does not need. They load when one is first used, which saves time and memory."""

from . import arithmetize, closed_forms, orders
from ._batch import batch
from ._tables.bands import read_bands
from .lp.outside.balls import kl_ball, wasserstein_ball
from .lp.proof.certificate import Certificate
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

__all__ = [
    "BandedPortfolio",
    "Bands",
    "Certificate",
    "Compound",
    "Erlangs",
    "MixedErlang",
    "Sum",
    "arithmetize",
    "batch",
    "closed_forms",
    "design_bands",
    "erlang_fits",
    "extinction_bounds",
    "kl_ball",
    "lundberg_bounds",
    "orders",
    "read_bands",
    "ruin_probabilities",
    "s_convex_extrema",
    "stop_loss_extrema",
    "wasserstein_ball",
]

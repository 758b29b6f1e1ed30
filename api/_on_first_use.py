"""The public names that a plain Risk does not need. They load when one is first used, which saves time and memory."""

from sharpbounds._tables.bands import read_bands
from sharpbounds.lp.distributions.balls import kl_ball, wasserstein_ball
from sharpbounds.lp.proof.certificate import Certificate
from sharpbounds.models.bands.design import design_bands
from sharpbounds.models.bands.portfolio import BandedPortfolio
from sharpbounds.models.bands.table import Bands
from sharpbounds.models.compound.model import Compound
from sharpbounds.models.erlang.fits import erlang_fits
from sharpbounds.models.erlang.laws import MixedErlang
from sharpbounds.models.erlang.support import Erlangs
from sharpbounds.models.extrema.laws import s_convex_extrema, stop_loss_extrema
from sharpbounds.models.extrema.roots import extinction_bounds, lundberg_bounds, ruin_probabilities
from sharpbounds.models.sums.model import Sum

from . import arithmetize, closed_forms, orders
from ._batch import batch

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

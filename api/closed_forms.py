"""Formulas from the papers. They share no code with the linear program, and `cross_check` compares the two.

>>> sb.closed_forms.markov(2, 10)
0.2
"""

from sharpbounds.lp.closed_forms.bands import (
    convex_bounds,
    limited_bounds,
    mgf_bounds,
    moment_bounds,
    polarized,
    ratio_bound,
    seah_bound,
    shiu_bound,
    shiu_moment_bound,
    variance_bound,
    widest_mean,
)
from sharpbounds.lp.closed_forms.classical import (
    bowers_scarf,
    cantelli,
    de_vylder_goovaerts,
    gauss,
    markov,
    two_moment_tvar,
    two_moment_var,
)
from sharpbounds.lp.closed_forms.gerber import (
    gerber_premium_bounds,
    interpolate_premium,
    law_from_premiums,
    verbeek_premium_bound,
)
from sharpbounds.lp.closed_forms.lattice import lattice_s_convex_extrema, lattice_stop_loss, moment_space_is_nonempty
from sharpbounds.models.arithmetization.closed_forms import matching_weights
from sharpbounds.models.compound.closed_forms import gerber_error_bound, panjer
from sharpbounds.models.erlang.closed_forms import altiok_fit, johnson_taaffe_fit, whitt_fit

__all__ = [
    "altiok_fit",
    "bowers_scarf",
    "cantelli",
    "convex_bounds",
    "de_vylder_goovaerts",
    "gauss",
    "gerber_error_bound",
    "gerber_premium_bounds",
    "interpolate_premium",
    "johnson_taaffe_fit",
    "lattice_s_convex_extrema",
    "lattice_stop_loss",
    "law_from_premiums",
    "limited_bounds",
    "markov",
    "matching_weights",
    "mgf_bounds",
    "moment_bounds",
    "moment_space_is_nonempty",
    "panjer",
    "polarized",
    "ratio_bound",
    "seah_bound",
    "shiu_bound",
    "shiu_moment_bound",
    "two_moment_tvar",
    "two_moment_var",
    "variance_bound",
    "verbeek_premium_bound",
    "whitt_fit",
    "widest_mean",
]

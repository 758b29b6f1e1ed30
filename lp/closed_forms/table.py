"""Every closed form that bounds a target, with its source and the rule that says where it applies."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.quantities import functions_in
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Expectation, Target

from . import band_rules, moment_rules
from .findings import Finding
from .recognition import Knowledge

Rule = Callable[[Knowledge, Target], Finding | None]


def _of_a_mean(rule: Callable[[Knowledge, Function], Finding | None]) -> Rule:
    return lambda known, target: rule(known, target.function) if isinstance(target, Expectation) else None


# By the name of the function in sharpbounds.closed_forms.
FORMULAS: dict[str, tuple[str, Rule]] = {
    "markov": ("Markov", _of_a_mean(moment_rules.markov)),
    "cantelli": ("Cantelli", _of_a_mean(moment_rules.cantelli)),
    "gauss": ("Gauss", _of_a_mean(moment_rules.gauss)),
    "bowers_scarf": ("Bowers; Scarf", _of_a_mean(moment_rules.bowers_scarf)),
    "de_vylder_goovaerts": ("De Vylder & Goovaerts", _of_a_mean(moment_rules.de_vylder_goovaerts)),
    "two_moment_var": ("Cantelli, inverted", moment_rules.two_moment_var),
    "two_moment_tvar": ("Bowers; Scarf, minimised", moment_rules.two_moment_tvar),
    "lattice_stop_loss": ("Touching parabolas", _of_a_mean(moment_rules.lattice_stop_loss)),
    "lattice_s_convex_extrema": ("Tian & Jiao", _of_a_mean(moment_rules.lattice_s_convex_extrema)),
    "gerber_premium_bounds": ("Gerber, Examples 1 and 2", moment_rules.gerber_premium_bounds),
    "verbeek_premium_bound": ("Gerber, Example 3", moment_rules.verbeek_premium_bound),
    "convex_bounds": ("Brockett & Cox", _of_a_mean(band_rules.convex_bounds)),
    "moment_bounds": ("Reitano, Theorems 1 to 4", _of_a_mean(band_rules.moment_bounds)),
    "mgf_bounds": ("Reitano (4.36)", _of_a_mean(band_rules.mgf_bounds)),
    "variance_bound": ("Reitano (2.26)", band_rules.variance_bound),
    "ratio_bound": ("Reitano (4.7)", _of_a_mean(band_rules.ratio_bound)),
    "limited_bounds": ("Envelopes, after Reitano", _of_a_mean(band_rules.limited_bounds)),
    "shiu_bound": ("Shiu, after Tong", _of_a_mean(band_rules.shiu_bound)),
    "shiu_moment_bound": ("Shiu", _of_a_mean(band_rules.shiu_moment_bound)),
    "seah_bound": ("Seah", _of_a_mean(band_rules.seah_bound)),
}


def findings(support: Support, facts: Sequence[Fact], target: Target) -> dict[str, Finding]:
    """What each closed form that applies says of the target."""
    if not isinstance(target, Expectation) and functions_in(target):
        return {}  # the formulas for risk measures are about X itself
    known, found = Knowledge(support, facts), {}
    for name, (_, rule) in FORMULAS.items():
        try:
            with np.errstate(over="raise"):
                finding = rule(known, target)
        except (InputError, OverflowError, FloatingPointError):
            continue  # the formula's own conditions fail, or its numbers are beyond floats
        if finding is not None:
            found[name] = finding
    return found

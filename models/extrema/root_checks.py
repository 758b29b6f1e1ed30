"""The cross-check of an extinction probability or of Lundberg's coefficient."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError, SharpBoundsError
from sharpbounds.lp.formulas.findings import Finding
from sharpbounds.lp.formulas.knowledge import Knowledge
from sharpbounds.lp.formulas.moment_rules import extremal_laws, extremal_orders
from sharpbounds.lp.formulas.table import FORMULAS
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.posing.mixtures import shown
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.cross_check import CrossCheck, cvxpy_check, exact_check, formula_check
from sharpbounds.lp.risk import Risk, inquiry_into
from sharpbounds.lp.search.cvxpy_answers import FloatBound, cause_of, cvxpy_law

Root = Callable[[Law | None], float]
_FORMULA = "lattice_s_convex_extrema"


class Choice(NamedTuple):
    """The law of a risk with the least (-1) or greatest (+1) mean of a function."""

    risk: Risk
    function: Function
    direction: int


def check_roots(choices: tuple[Choice, Choice], root: Root, bounds: Bounds) -> CrossCheck:
    """CVXPY solves the last program of each search. Were a bound wrong, its law would have another root."""
    checks = [
        exact_check(bounds),
        cvxpy_check([_by_cvxpy(choice, root)._replace(gap=bounds.gap) for choice in choices], bounds, "in our search"),
    ]
    known = Knowledge(choices[0].risk.support, choices[0].risk.facts)
    # z**X and exp(z X) are s-convex or s-concave for every s, so the extrema have the extreme roots.
    for s in extremal_orders(known)[:1]:
        with suppress(InputError):  # the moments are possible only once they are widened
            lower, upper = sorted(map(root, extremal_laws(known, s)))
            found = Finding(lower, upper, known.is_only(s - 1), known.is_only(s - 1))
            checks.append(formula_check(_FORMULA, FORMULAS[_FORMULA][0], found, bounds))
    return CrossCheck(checks)


def _by_cvxpy(choice: Choice, root: Root) -> FloatBound:
    risk, function, direction = choice
    side = inquiry_into(risk).side(E(function), direction)
    try:
        law, sampled = cvxpy_law(function, side, direction)
        return FloatBound(root(shown(law, risk.support)), sampled, sampled and not side.found.attained)
    except SharpBoundsError as error:
        return FloatBound(math.nan, failure=cause_of(error))

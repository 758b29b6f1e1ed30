"""Checks the bounds that a certificate states and the laws in it, and says no more of them than was checked."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from decimal import ROUND_UP
from typing import NamedTuple

from sharpbounds.lp.base.errors import VerificationError
from sharpbounds.lp.base.numbers import Q, exact, outward, precision
from sharpbounds.lp.formulation.mixtures import Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import ExponentialPremium
from sharpbounds.lp.language.piecewise import NoValue
from sharpbounds.lp.language.quantities import functions_in, mean_of, value_of
from sharpbounds.lp.language.targets import Conditional, Target, unscaled
from sharpbounds.solvers.algebra.host import decimal_context

_FIT = Q(1, 10**30)  # relative: how closely a law must fit, where its atoms or a function's values are irrational
_THREE_DIGITS = decimal_context(3, ROUND_UP)


class Witness(NamedTuple):
    gap: Q  # between the target's value under the law and the bound
    rational: bool  # every number in the check was, so nothing was rounded


def require(condition: bool, failure: str) -> None:
    if not condition:
        raise VerificationError(failure)


def check_stated(stated: Q | float, proved: Q | None, direction: int) -> float:
    """The proved bound, rounded outward. Raises VerificationError unless it is exactly the one stated."""
    bound = direction * math.inf if proved is None else outward(proved, direction)
    read = bound if math.isinf(bound) else exact(bound)
    failure = f"the {side_name(direction)} bound that is proved is {bound!r}, not the one stated"
    require(type(stated) is type(read) and stated == read, failure)
    return bound


def side_name(direction: int) -> str:
    return "lower" if direction < 0 else "upper"


def check_law(problem: Problem, parts: Sequence[Part], target: Target, bound: Q, name: str) -> Witness | None:
    """Raises VerificationError unless the law fits the facts to 30 digits. None if it is seen to miss them by less.

    So small a miss is a rounding and no forgery, but it can move a quantile far, so that law shows nothing.
    """
    if problem.support.outer or problem.shape.loose or problem.shape.index:
        return None  # its rows say less than the facts do
    known = all(0 <= part.family < len(problem.families) for part in parts)
    require(known and all(part.mass > 0 for part in parts), f"the {name} law is not one on the support")
    program, columns = problem.columns_at(parts)
    require(bool(columns), f"the {name} law is not one on the support")
    law = problem.mixture(parts)
    if problem.window is not None:  # the rows are exact only once the mean is fixed
        mean = min(max(mean_of(law, X), problem.window[0]), problem.window[1])
        problem = Problem(problem.support, problem.facts, (mean, mean))
        program, columns = problem.columns_at(parts)
    rational, missed = _is_rational(problem, parts, target), False
    if columns is None:  # with no variance, X must equal its mean
        raise VerificationError(f"the {name} law does not fit the facts")
    for row, total, size in zip(problem.rows, program.totals(columns), program.totals(columns, absolute=True)):
        excess = total - row.rhs
        miss = abs(excess) if row.equality else max(-excess, Q(0))
        require(miss <= _FIT * (size + abs(row.rhs)), f"the {name} law does not fit the facts")
        missed = missed or miss > 0
    missed = missed or any(c.strict and mean_of(law, c.function) == c.high for c in problem.constraints)
    if isinstance(core := unscaled(target), Conditional):
        require(mean_of(law, core.given) > 0, f"the {name} law gives the condition no chance")
    return None if rational and missed else Witness(abs(value_of(target, law) - bound), rational)


def _is_rational(problem: Problem, parts: Sequence[Part], target: Target) -> bool:
    """Whether the rows and the target are rational at every part, and no part lies at a rounded root."""
    if (
        not problem.in_x
        or isinstance(unscaled(target), ExponentialPremium)
        or any(constraint.rounded for constraint in problem.constraints)
    ):
        return False
    for cost in [None, *functions_in(target)]:
        try:
            program = problem.program(cost)
        except NoValue:  # the function of a conditional mean, off its condition
            return False
        if program.errors:
            return False
        for part in parts:
            cell = program.cell_of(part.family, part.at)
            if cell is None or cell.span.doubtful or any(abs(r.at - part.at) <= r.blur for r in cell.span.roots):
                return False
            with precision():
                if not all(form.rigorous and isinstance(form.at(part.at), Q) for form in cell.forms()):
                    return False
    return True


def describe(lower: Witness | None, upper: Witness | None) -> list[str]:
    """What the laws show. A side with no law, as an infinite one, gets no word of being reached."""
    if lower is not None and upper is not None:
        both = Witness(max(lower.gap, upper.gap), lower.rational and upper.rational)
        return [_sentence(both, "The laws in the certificate", "these bounds", "")]
    sides = (("lower", lower), ("upper", upper))
    lines = [_sentence(law, f"The {name} law", f"the {name} bound", "s") for name, law in sides if law is not None]
    return lines + [f"No law shows that the {name} bound is sharp." for name, law in sides if law is None]


def _sentence(witness: Witness, laws: str, bounds: str, ending: str) -> str:
    gap = _THREE_DIGITS.divide(int(witness.gap.p), int(witness.gap.q))
    shown = f"{float(gap):.3g}" if not gap or float(gap) >= sys.float_info.min else f"{gap:e}"
    if not witness.rational:
        return (
            f"With irrational numbers rounded to 60 digits, {laws.lower()} fit{ending} the facts to 30, "
            f"and come{ending} within {shown} of {bounds}."
        )
    if not gap:
        return f"{laws} fit{ending} the facts, and reach{ending and 'es'} {bounds}."
    return f"{laws} fit{ending} the facts, and come{ending} within {shown} of {bounds}."

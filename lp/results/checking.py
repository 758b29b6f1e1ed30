"""The cross-check of the bounds of one target."""

from __future__ import annotations

from sharpbounds.lp.closed_forms.table import FORMULAS, findings
from sharpbounds.lp.language.measures import VaR
from sharpbounds.lp.language.targets import Expectation, unscaled
from sharpbounds.lp.search.cvxpy_answers import cvxpy_bound

from .answer import Answer
from .cross_check import Claimed, CrossCheck, cvxpy_check, exact_check, formula_check, joined


def check_answer(answer: Answer, ours: Claimed) -> CrossCheck:
    support, facts, target, _ = answer.question
    found = findings(support, facts, target)
    formulas = [formula_check(name, FORMULAS[name][0], finding, ours) for name, finding in found.items()]
    sides = answer.solved()
    note = joined(
        "" if isinstance(target, Expectation) else "in our search",
        "floats cannot settle a tie with the level" if isinstance(unscaled(target), VaR) else "",
        "at our extremal means" if any(side.problem.window for side in sides) else "",
    )
    in_floats = cvxpy_check([cvxpy_bound(target, sides, direction) for direction in (-1, 1)], ours, note)
    return CrossCheck([exact_check(ours), in_floats, *formulas])

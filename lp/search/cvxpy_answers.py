"""What CVXPY makes of a problem that is already solved, with no exact arithmetic to finish its work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import SharpBoundsError, SolverError
from sharpbounds.lp.base.numbers import to_float
from sharpbounds.lp.formulation.cvxpy_model import CvxpyModel, solve_model
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.language.combinations import Ratio
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.measures import Quantile
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.language.targets import Expectation, Target, unscaled
from sharpbounds.solvers.program import Infeasible

from .problem_oracles import ConvexOracle
from .searches import search
from .sides import Side

_LISTED = 200_000  # rows times points: HiGHS takes seconds on more, so a larger lattice is sampled
_COST_BITS = 8  # the solvers' tolerances are absolute, so costs are brought to this size by an exact factor
_FAR = 2**10  # in scales: an atom further out only stands for a limit, and would ruin the scaling of the rows
_NO_LAW = "CVXPY found no law"


class FloatBound(NamedTuple):
    value: float  # NaN if there is a failure
    sampled: bool = False
    may_fall_short: bool = False  # the sample holds no law that reaches the bound
    size: float = 0.0  # of the terms that were added up
    failure: str = ""
    gap: float = 0.0  # how far inside our bound the true one may lie


def cvxpy_bound(target: Target, sides: Sequence[Side], direction: int) -> FloatBound:
    """The lower (-1) or upper (+1) bound. Over a range of means, it is that for the mean of our extremal law."""
    side, atoms = sides[direction > 0], atoms_of(sides)
    problem = side.problem
    try:
        if isinstance(target, Expectation):
            model = CvxpyModel(problem, atoms, target.function, _LISTED)
            value, size = _optimum(model, direction)
        else:
            model = CvxpyModel(problem, atoms, most=_LISTED)
            value = search(target, ConvexOracle(problem, "cvxpy", model), direction).rounded(direction)
            size = to_float(problem.scaling.scale)
    except Infeasible:
        return FloatBound(math.nan, failure=_NO_LAW)
    except SharpBoundsError as error:
        return FloatBound(math.nan, failure=cause_of(error))
    core = unscaled(target)
    core = unscaled(core.numerator) if isinstance(core, Ratio) else core
    # A VaR jumps with the least error in a mass, so even the points of our own law may not give it back.
    reached = side.found.attained and side.found.bound is not None and not isinstance(core, Quantile)
    return FloatBound(value, model.sampled, model.sampled and not reached, size, gap=_gap(target, side))


def _gap(target: Target, side: Side) -> float:
    bound, law, value = side.found.bound, side.found.law, side.found.value
    if bound is None:
        return 0.0 if side.found.unbounded else math.inf
    return math.inf if law is None else to_float(abs((value_of(target, law) if value is None else value) - bound))


def cvxpy_law(f: Function, side: Side, direction: int) -> tuple[Mixture, bool]:
    """CVXPY's law with the least (-1) or greatest (+1) mean of f, and whether the support was only sampled."""
    model = CvxpyModel(side.problem, atoms_of([side]), most=_LISTED)
    try:
        return ConvexOracle(side.problem, "cvxpy", model).minimize(f * -direction).limit, model.sampled
    except Infeasible:
        raise SolverError(_NO_LAW) from None


def cause_of(error: SharpBoundsError) -> str:
    """The message less its advice, which is for a user who asked for that solve."""
    return str(error).split(";")[0]


def atoms_of(sides: Sequence[Side]) -> list[Part]:
    """The places of the extremal laws, for a sample to include."""
    atoms = []
    for side in sides:
        scaling, law = side.problem.scaling, side.found.law
        parts = law.parts if law else ()
        atoms += [p for p in parts if side.found.attained or abs(p.at - scaling.centre) <= _FAR * scaling.scale]
    return atoms


def _optimum(model: CvxpyModel, direction: int) -> tuple[float, float]:
    """The value, and the size of the terms that it adds up."""
    import cvxpy as cp

    shares, _, constraints = model.formulate()
    costs = model.dense.cost
    unit = 2.0 ** (math.frexp(np.abs(costs).max())[1] - _COST_BITS)
    value = solve_model(cp.Problem(cp.Maximize(direction * costs / unit @ shares), list(constraints.values())))
    return direction * unit * value + 0.0, float(np.abs(costs) @ np.abs(shares.value))

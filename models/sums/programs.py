"""The program over joint laws in CVXPY: as a flow through the partial sums, or with a mass for every joint point."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Floats, brief, to_float
from sharpbounds.lp.formulation.joint import JointProgram
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.cross_check import CVXPY_TOLERANCE, Check, CrossCheck, exact_check
from sharpbounds.solvers.floats.cvx import run as run_cvxpy

from .master import dense

MAX_POINTS = 50_000  # of the full joint program
MAX_ARCS = 2_000_000  # of the flow
_TIE = 1e-9  # a probability this close to a level is taken to be at it


def _summing(groups: Any, size: int) -> Any:
    """The matrix that adds up entries by their group."""
    from scipy import sparse

    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (size, len(groups)))


def _flow(joint: JointProgram) -> tuple[list[Any], Any, dict[str, Any]]:
    """The masses of each risk's atoms, those of the total, and what ties them. An arc is a partial sum and an atom."""
    import cvxpy as cp

    if sum(len(place) for place in joint.places[:-1]) * len(joint.totals) > 2 * MAX_ARCS:
        raise InputError(f"the flow would have over {MAX_ARCS:,} arcs; use fewer risks or a coarser lattice")
    reached: Any = np.ones(1)
    marginals, ties = [], {}
    for stage, place in enumerate(joint.places[:-1], 1):
        size = reached.shape[0]
        sums, atoms = np.indices((size, len(place))).reshape(2, -1)
        arcs = cp.Variable(len(sums), nonneg=True)
        ties[f"flow into risk {stage}"] = _summing(sums, size) @ arcs == reached
        marginals.append(_summing(atoms, len(place)) @ arcs)
        reached = _summing(sums + place[atoms], size + int(place.max())) @ arcs
    return marginals, reached, ties


def _full(joint: JointProgram) -> tuple[list[Any], Any, dict[str, Any]]:
    import cvxpy as cp

    places = joint.places[:-1]
    atoms = np.indices([len(place) for place in places]).reshape(len(places), -1)
    masses = cp.Variable(atoms.shape[1], nonneg=True)
    totals = sum(place[own] for place, own in zip(places, atoms))
    marginals = [_summing(own, len(place)) @ masses for place, own in zip(places, atoms)]
    return marginals, _summing(totals, len(joint.totals)) @ masses, {}


def _formulated(joint: JointProgram, names: Sequence[str], full: bool) -> tuple[Any, dict[str, Any]]:
    import cvxpy as cp

    marginals, total, named = _full(joint) if full else _flow(joint)
    for name, stage, masses in zip([*names, "the total"], joint.stages, [*marginals, total[joint.places[-1]]]):
        rows, rhs = dense(stage.vectors, len(stage.rhs)).T, np.array([to_float(x) for x in stage.rhs])
        sizes = np.maximum(abs(rows).max(axis=1), abs(rhs))
        sizes[sizes == 0] = 1.0
        means = (rows / sizes[:, None]) @ masses
        if stage.others:
            others = dense(stage.others, len(rhs)).T / sizes[:, None]
            means += (others / abs(others).max(axis=0)) @ cp.Variable(len(stage.others), nonneg=True)
        named[f"facts of {name}"] = means == rhs / sizes
    return total, named


def _points(joint: JointProgram) -> Floats:
    return np.array([to_float(x) for x in joint.totals])


def _payoffs(joint: JointProgram, target: Expectation) -> Floats:
    return np.array([to_float(value) for value in joint.values(target.function)])


def to_cvxpy(joint: JointProgram, names: Sequence[str], target: Expectation, sense: str) -> Any:
    import cvxpy as cp

    from sharpbounds.lp.formulation.named_problem import NamedProblem

    if sense not in ("max", "min"):
        raise InputError(f"sense must be 'max' or 'min', but {brief(sense)} was given")
    total, named = _formulated(joint, names, full=False)
    word, objective = ("greatest", cp.Maximize) if sense == "max" else ("least", cp.Minimize)
    return NamedProblem(
        f"The {word} {target!r}", objective(_payoffs(joint, target) @ total), named, _points(joint), total
    )


def cross_check(joint: JointProgram | None, target: Target, ours: Bounds) -> CrossCheck:
    """Against CVXPY and HiGHS alone: on the full joint program where that is small, and otherwise on the flow."""
    if joint is None:
        raise InputError("only a sum on one short lattice, with unknown dependence, is a linear program to check")
    full = math.prod(len(place) for place in joint.places[:-1]) <= MAX_POINTS
    total, named = _formulated(joint, [str(i) for i in range(len(joint.stages) - 1)], full)
    low, high = _solved(joint, target, total, list(named.values()))
    slack = CVXPY_TOLERANCE * max(abs(ours.lower), abs(ours.upper), _TIE / CVXPY_TOLERANCE)
    agrees = all(-slack <= inward <= slack + ours.gap for inward in (low - ours.lower, ours.upper - high))
    note = "the full joint program" if full else "the flow through partial sums"
    return CrossCheck([exact_check(ours), Check("cvxpy", low, high, agrees, "CVXPY", note, in_floats=True)])


def _solved(joint: JointProgram, target: Target, total: Any, constraints: list[Any]) -> tuple[float, float]:
    import cvxpy as cp

    def least(value: Any, *more: Any) -> float:
        problem = cp.Problem(cp.Minimize(value), [*constraints, *more])
        # Presolve takes masses as small as its tolerance for a conflict.
        status = run_cvxpy(
            problem, presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
        if status != cp.OPTIMAL:
            raise SolverError(f"CVXPY could not solve the joint program: it is {status}")
        return float(problem.value)

    if isinstance(target, Expectation):
        return least(_payoffs(joint, target) @ total), -least(-_payoffs(joint, target) @ total)
    assert isinstance(target, VaR | TVaR)
    points, level = _points(joint), to_float(target.level)
    if isinstance(target, VaR):
        low, high = (
            points[
                bisect_left(points[:-1], True, key=lambda x: way * least(way * (points <= x) @ total) >= level - _TIE)
            ]
            for way in (-1, 1)
        )
        return float(low), float(high)
    best = math.inf
    for t in points:  # no loss at t is below t
        best = best if t >= best else min(best, t + least(np.maximum(points - t, 0) @ total) / (1 - level))
    tail = cp.Variable(len(points), nonneg=True)
    return best, -least(-points @ tail, tail <= total, cp.sum(tail) == 1 - level) / (1 - level)

"""The program over joint laws in CVXPY: as a flow through the partial sums, or with a mass for every joint point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Floats, Q, brief, to_float
from sharpbounds.lp.formulation.joint import JointProgram
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.cross_check import CVXPY_TOLERANCE, Check, CrossCheck, exact_check
from sharpbounds.lp.search.oracle import Narrowed, Optimum, float_optimum
from sharpbounds.lp.search.searches import search
from sharpbounds.solvers.algebra.rationals import to_floats
from sharpbounds.solvers.floats.cvx import run as run_cvxpy

from .lattice import LatticeOracle
from .master import dense

MAX_POINTS = 50_000  # of the full joint program
MAX_ARCS = 2_000_000  # of the flow
_LEAST_SLACK = 1e-9  # between the two answers, where both are near zero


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
        rows, rhs = dense(stage.vectors, len(stage.rhs)).T, np.array(to_floats(stage.rhs))
        sizes = np.maximum(abs(rows).max(axis=1), abs(rhs))
        sizes[sizes == 0] = 1.0
        means = (rows / sizes[:, None]) @ masses
        if stage.others:
            others = dense(stage.others, len(rhs)).T / sizes[:, None]
            means += (others / abs(others).max(axis=0)) @ cp.Variable(len(stage.others), nonneg=True)
        named[f"facts of {name}"] = means == rhs / sizes
    return total, named


def _payoffs(joint: JointProgram, f: Function) -> Floats:
    return np.array(to_floats(joint.values(f)))


def to_cvxpy(joint: JointProgram, names: Sequence[str], target: Expectation, sense: str) -> Any:
    import cvxpy as cp

    from sharpbounds.lp.formulation.named_problem import NamedProblem

    if sense not in ("max", "min"):
        raise InputError(f"sense must be 'max' or 'min', but {brief(sense)} was given")
    total, named = _formulated(joint, names, full=False)
    word, objective = ("greatest", cp.Maximize) if sense == "max" else ("least", cp.Minimize)
    mean = _payoffs(joint, target.function) @ total[joint.places[-1]]
    return NamedProblem(f"The {word} {target!r}", objective(mean), named, np.array(to_floats(joint.totals)), total)


def cross_check(joint: JointProgram | None, target: Target, ours: Bounds) -> CrossCheck:
    """Against CVXPY and HiGHS alone: on the full joint program where that is small, and otherwise on the flow."""
    if joint is None:
        raise InputError("only a sum on one short lattice, with unknown dependence, is a linear program to check")
    full = math.prod(len(place) for place in joint.places[:-1]) <= MAX_POINTS
    total, named = _formulated(joint, [str(i) for i in range(len(joint.stages) - 1)], full)
    oracle = _CvxpyOracle(joint, total[joint.places[-1]], list(named.values()))
    # Floats cannot show that there is no bound, so only the finite ends are checked.
    ends = {way: end for way, end in ((-1, ours.lower), (1, ours.upper)) if math.isfinite(end)}
    found = {way: search(target, oracle, way).rounded(way) for way in ends}
    slack = max([_LEAST_SLACK, *(CVXPY_TOLERANCE * abs(end) for end in ends.values())])
    agrees = all(-slack <= way * (end - found[way]) <= slack + ours.gap for way, end in ends.items())
    low, high = (found.get(way, math.nan) for way in (-1, 1))
    note = "the full joint program" if full else "the flow through partial sums"
    return CrossCheck([exact_check(ours), Check("cvxpy", low, high, agrees, "CVXPY", note, in_floats=True)])


class _CvxpyOracle(LatticeOracle):
    """Solves the joint program in floats. `masses` is the expression for the masses at the atoms of the total."""

    exact = False

    def __init__(self, joint: JointProgram, masses: Any, constraints: list[Any]) -> None:
        super().__init__(joint)
        self._masses, self._constraints = masses, constraints

    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        costs = _payoffs(self.joint, f)
        if (status := self._run(costs / (abs(costs).max() or 1.0) @ self._masses)) != "optimal":
            raise SolverError(f"CVXPY could not solve the joint program: it is {status}")
        places = [(0, x) for x in self.joint.stages[-1].amounts]
        return float_optimum(costs, self._masses.value, places, partial(Mixture, self.span, [Atoms(self.span)]), goal)

    def narrowed(self, f: Function, least: Q) -> Narrowed | None:
        row = _payoffs(self.joint, f) @ self._masses >= to_float(least)
        oracle = _CvxpyOracle(self.joint, self._masses, [*self._constraints, row])
        return Narrowed(oracle, -1) if oracle._run(0) == "optimal" else None

    def _run(self, cost: Any) -> str:
        import cvxpy as cp

        problem = cp.Problem(cp.Minimize(cost), self._constraints)
        # Presolve takes masses as small as its tolerance for a conflict.
        return run_cvxpy(problem, presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10)

"""Column generation over joint points. HiGHS finds the optimum, and the rational simplex confirms it or pivots on."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.formulation.joint import JointProgram, dot
from sharpbounds.lp.search.sides import NoLaw
from sharpbounds.solvers.algebra.clock import OutOfTime, is_late
from sharpbounds.solvers.exact.simplex import Simplex
from sharpbounds.solvers.exact.sparse import SparseSimplex
from sharpbounds.solvers.floats.highs import HighsLP, by_column, nonnegative
from sharpbounds.solvers.program import ARTIFICIAL, SLACK, Column, Vector

from .flow import MAX_ARCS, Flow, arcs_of, started
from .pricing import price, trace

Path = tuple[int, ...]  # an atom of each stage
_FLOAT_GAP = 1e-11  # of the largest cost: HiGHS cannot tell a smaller reduced cost from zero
_CLEAR = 1e-7  # of the largest cost: floats alone may decide on which side of a goal this far off the optimum lies
_EXACT_GAP = Q(1, 2**50)  # relative: a smaller gap would not show in a float
_SHARP_GAP, _PATIENT_ROUNDS = Q(1, 10**10), 3  # after so many exact rounds, a gap that counts as sharp will do
_FLOAT_ROUNDS, _EXACT_ROUNDS = 2_000, 40
FEW_ROWS = 64  # up to which the exact basis is kept as a dense inverse, and paths are generated without a flow
_SMOOTHING = 0.7  # the weight of the best multipliers so far, which damps the swings of the master's own
_POOL = 12  # paths for each row, beyond which the dearest are dropped


class _Dual(NamedTuple):
    bound: Q
    multipliers: list[Q]
    floors: list[Q | None]


class PathOptimum(NamedTuple):
    value: Q  # of the law
    bound: Q  # that the multipliers prove
    multipliers: list[Q]
    floors: list[Q | None]
    law: list[tuple[Path, Q]]
    others: list[Q]  # the mass of each column that is in no path


class PathMaster:
    """Minimises the mean of a cost for each atom of the total. The columns found for one cost serve the next."""

    def __init__(self, joint: JointProgram) -> None:
        self.joint, self.size = joint, len(joint.rhs)
        blocks = [dense(stage.vectors, len(stage.rhs)) for stage in joint.stages[:-1]]
        others = dense(joint.others, self.size)
        total = joint.stages[-1]
        blocks.append(dense(total.vectors, len(total.rhs)))
        sizes = np.concatenate([abs(block).max(axis=0) for block in blocks])
        sizes = np.where(sizes > 0, sizes, abs(others).max(axis=0, initial=0.0))
        rhs = np.array([to_float(x) for x in joint.rhs])
        # Between the row's largest entry and its mean, so that neither is lost in HiGHS's tolerances.
        sizes = np.sqrt(sizes * np.maximum(abs(rhs), sizes * 1e-4)) + (sizes == 0)
        self._blocks = [block / sizes[a:b] for block, a, b in zip(blocks, joint.starts, joint.starts[1:])]
        self._rhs, others = rhs / sizes, others / sizes
        others /= abs(others).max(axis=1, keepdims=True, initial=1e-300)
        self._sizes = sizes
        self._centre: Floats | None = None  # the best multipliers of the latest search in floats
        self._flow = (
            Flow(joint, self._blocks, others, self._rhs)
            if self.size > FEW_ROWS and arcs_of(joint) <= MAX_ARCS
            else None
        )
        self._paths = np.zeros((0, len(blocks)), dtype=int)
        self._fixed = 2 * self.size + len(others)  # columns before the paths: artificial ones, then the others
        first = np.vstack([np.eye(self.size), -np.eye(self.size), others])
        self._lp = started((np.arange(len(first)) < 2 * self.size).astype(float), self._rhs, by_column(first.T))
        self._outside = [Column(SLACK, Q(i), 0, vector, Q(0)) for i, vector in enumerate(joint.others)]
        self._last: list[Path] = []  # of the latest exact optimum
        self._generate(np.zeros(len(total.amounts)), None)
        if self._lp is not None:  # the artificial columns have done their work
            self._lp.change_limits(0, (np.zeros(2 * self.size), np.zeros(2 * self.size)))

    def estimate(self, costs: Floats, goal: float | None = None) -> float | None:
        """The least mean in floats, or a number on the same side of the goal. None if floats cannot tell."""
        size = abs(costs).max() or 1.0
        found = self._generate(costs / size, None if goal is None else goal / size)
        return None if found is None else found * size

    def totals(self) -> Floats | None:
        """The mass at each total under the law of the latest estimate, if that came from paths."""
        if self._lp is None or self._flow is not None:
            return None
        masses = self._lp.x()[self._fixed :]
        return np.bincount(self.joint.places[-1][self._paths[:, -1]], masses, len(self.joint.totals))

    def _generate(self, costs: Floats, goal: float | None) -> float | None:
        lp, self._centre = self._lp, None
        if lp is None or not np.isfinite(costs).all():
            return None
        lp.change_costs(self._fixed, costs[self._paths[:, -1]])
        bound = -np.inf
        if self._flow is not None and (solved := self._flow.solve(costs)) is not None:
            bound, self._centre, flow = solved
            if goal is not None:
                return None if abs(bound - goal) <= _CLEAR else bound
            self._add(lp, self._flow.paths(flow), costs)
        return lp.on_own_thread(partial(self._rounds, lp, costs, goal, bound))

    def _rounds(self, lp: HighsLP, costs: Floats, goal: float | None, bound: float) -> float | None:
        """Solve and add paths in turn, from a known lower bound, until no path gains or the goal is decided."""
        for _ in range(_FLOAT_ROUNDS):
            if not lp.solve() or is_late():
                return None
            value = lp.value()
            if goal is not None and (value < goal - _CLEAR or bound > goal + _CLEAR):
                return value
            if value <= max(costs.min() + _FLOAT_GAP, bound + _CLEAR / 100 * (self._flow is not None)):
                break
            duals, centre = lp.multipliers(), self._centre
            for trial in [duals] if centre is None else [_SMOOTHING * centre + (1 - _SMOOTHING) * duals, duals]:
                least, paths = price(self.joint, self._blocks, trial, costs)
                if trial @ self._rhs + least > bound:
                    bound, self._centre = trial @ self._rhs + least, trial
                gains = costs[paths[:, -1]] - self._vectors(paths) @ duals < -20 * _FLOAT_GAP
                if gains.any():
                    break
            if not gains.any() or value - bound < _FLOAT_GAP:
                break
            self._thin(lp)
            self._add(lp, paths[gains], costs)
        return None if goal is not None and abs(value - goal) <= _CLEAR else value

    def _vectors(self, paths: Any) -> Floats:
        return np.hstack([block[atoms] for block, atoms in zip(self._blocks, paths.T)])

    def _add(self, lp: HighsLP, paths: Any, costs: Floats) -> None:
        lp.add_columns(costs[paths[:, -1]], nonnegative(len(paths)), by_column(self._vectors(paths).T))
        self._paths = np.vstack([self._paths, paths])

    def _thin(self, lp: HighsLP) -> None:
        if len(self._paths) > _POOL * self.size:
            reduced = lp.reduced_costs()[self._fixed :]
            dear = np.flatnonzero(reduced > max(float(np.median(reduced)), _CLEAR))
            lp.delete_columns(dear + self._fixed)
            self._paths = np.delete(self._paths, dear, axis=0)

    def solve(self, costs: Sequence[Q], goal: Q | None = None) -> PathOptimum:
        """The least mean in exact arithmetic; with a goal, until it is clear on which side that lies. Raises NoLaw."""
        rough = np.array([to_float(cost) for cost in costs])
        self.estimate(rough, None if goal is None or self._flow is not None else to_float(goal))
        pool = _Pool(self.joint, costs)
        simplex, columns = self._exact_start(pool)
        best = _Dual(min(costs), [Q(0)] * self.size, [Q(0)] * len(costs))
        turn = 0  # since the first exact law
        while turn < _EXACT_ROUNDS:
            simplex.optimise(columns)
            if not simplex.feasible and not simplex.shortfall():
                simplex.accept()
                continue
            value, multipliers, own = simplex.value(), simplex.multipliers(), costs if simplex.feasible else None
            if simplex.feasible and value == best.bound:
                break
            priced = self.joint.priced(multipliers)
            reached = _reached(priced.floors, own)
            if not simplex.feasible and reached[0][0] > 0 and self.joint.admits(multipliers):
                raise NoLaw
            if simplex.feasible:
                found = [_Dual(reached[0][0], multipliers, priced.floors)] if self.joint.admits(multipliers) else []
                if not turn and reached[0][0] < value:
                    found += self._rounded_dual(costs, float(abs(rough).max()))
                best, turn = max([best, *found], key=lambda dual: dual.bound), turn + 1
                if is_late() or _is_settled(value, best.bound, goal, turn):
                    break
            elif is_late():
                raise OutOfTime
            atoms = np.array([atom for bound, atom in reached[: self.size] if bound < value], dtype=int)
            paths = np.zeros((len(atoms), len(self.joint.stages)), dtype=int)
            paths[:, -1], ends = atoms, np.full(len(atoms), len(priced.charges))
            trace(paths, ends, self.joint.places[-1][atoms], self.joint.places[:-1], *priced[1:])
            duals = np.array([to_float(y) for y in multipliers]) * self._sizes
            with np.errstate(all="ignore"):
                more = price(self.joint, self._blocks, duals, rough * simplex.feasible)[1]
            columns += pool.new([*paths.tolist(), *more.tolist()])
        law = [(pool.paths[int(c.at)], m) for c, m in zip(simplex.basis, simplex.masses) if c.family >= 0 and m]
        self._last = [path for path, _ in law]
        others = {int(c.at): mass for c, mass in zip(simplex.basis, simplex.masses) if c.family == SLACK}
        return PathOptimum(simplex.value(), *best, law, [others.get(i, Q(0)) for i in range(len(self._outside))])

    def _rounded_dual(self, costs: Sequence[Q], size: float) -> list[_Dual]:
        """The best multipliers in floats. A degenerate basis can have far worse ones of its own."""
        if self._centre is None or not np.isfinite(scaled := self._centre * size / self._sizes).all():
            return []
        multipliers = [Q(*y.as_integer_ratio()) for y in scaled.tolist()]
        for vector in self.joint.others:
            if len(vector) == 1 and dot(multipliers, vector) > 0:  # a slack, whose multiplier is a rounded zero
                multipliers[next(iter(vector))] = Q(0)
        if not self.joint.admits(multipliers):
            return []
        floors = self.joint.priced(multipliers).floors
        return [_Dual(_reached(floors, costs)[0][0], multipliers, floors)]

    def _exact_start(self, pool: _Pool) -> tuple[Simplex | SparseSimplex, list[Column]]:
        """From HiGHS's basis, in which an artificial column stands for a redundant row."""
        basis = None if self._lp is None else self._lp.basis()
        basic, spare = ([], []) if basis is None else (sorted(basis.columns), sorted(basis.rows))
        spare += [j % self.size for j in basic if j < 2 * self.size]
        columns = pool.new([self._paths[j - self._fixed].tolist() for j in basic if j >= self._fixed])
        start = columns + [self._outside[j - 2 * self.size] for j in basic if 2 * self.size <= j < self._fixed]
        columns += self._outside
        if self.size <= FEW_ROWS:
            start += [Column(ARTIFICIAL, Q(0), 0, {row: Q(1)}, Q(0)) for row in spare]
            if (simplex := Simplex(self.joint.rhs, start)).feasible:
                return simplex, columns
            return simplex, columns + pool.new([*self._last, *self._paths.tolist()])
        columns += pool.new([*self._last, *self._paths.tolist()])
        return SparseSimplex(self.joint.rhs, start, columns, bool(columns)), columns


class _Pool:
    """The paths of one exact solve. A column names its path by its place here."""

    def __init__(self, joint: JointProgram, costs: Sequence[Q]) -> None:
        self.joint, self.costs = joint, costs
        self.paths: list[Path] = []
        self._seen: set[Path] = set()

    def new(self, paths: Sequence[Sequence[int]]) -> list[Column]:
        columns = []
        for path in map(tuple, paths):
            if path not in self._seen and self.joint.adds_up(path):
                columns.append(Column(0, Q(len(self.paths)), 0, self.joint.column(path), self.costs[path[-1]]))
                self.paths.append(path)
                self._seen.add(path)
        return columns


def _reached(floors: Sequence[Q | None], costs: Sequence[Q] | None) -> list[tuple[Q, int]]:
    """The bound at each atom of the total that a path leads to, least first. Raises NoLaw if there is none."""
    found = [(floor + (costs[atom] if costs else 0), atom) for atom, floor in enumerate(floors) if floor is not None]
    if not found:
        raise NoLaw
    return sorted(found)


def _is_settled(value: Q, bound: Q, goal: Q | None, turn: int) -> bool:
    if goal is not None:
        return bound == value or not bound <= goal <= value
    return value - bound <= abs(value) * (_EXACT_GAP if turn < _PATIENT_ROUNDS else _SHARP_GAP)


def dense(vectors: Sequence[Vector], size: int) -> Floats:
    table = np.zeros((len(vectors), size))
    for line, vector in zip(table, vectors):
        for row, entry in vector.items():
            line[row] = to_float(entry)
    return table

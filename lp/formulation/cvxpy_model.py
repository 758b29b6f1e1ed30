"""The problem as a CVXPY model: for the user to read or extend, and to solve `convex` facts with."""

from __future__ import annotations

import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Floats, Q, brief, short, to_float
from sharpbounds.lp.language.components import Stretch
from sharpbounds.lp.language.facts import Convex, Shape, constraints_of
from sharpbounds.lp.language.functions import ONE, Function
from sharpbounds.lp.language.piecewise import require_tabulable
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.solvers.algebra.rationals import distinct, sign
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.floats import cvx
from sharpbounds.solvers.floats.dense import Dense, recombined, sample, tabulate
from sharpbounds.solvers.program import Cell

from .mixtures import Part
from .problem import Problem

DUST = 1e-11  # a mass below the solvers' tolerances
_ENTRY_BITS = 32  # the highest moment's entry at a far atom may be this many bits above those of the body
_MAX_ENTRIES = 50_000_000  # rows times points: 400 MB of floats
SAMPLED = (
    "this model only samples the support, so its optimum can fall short of the true bound, even of an infinite one; "
    "a finite lattice, or Bands(step=), gives an exact model"
)


class CvxpyModel:
    """Masses on points, with standardised rows.

    On a finite support there is a mass for each point, and a shape is stated as constraints on them. On any other,
    or past `most` entries, the points are a sample that includes `atoms`, and each stands for a component law.
    """

    def __init__(
        self, problem: Problem, atoms: Sequence[Part] = (), cost: Function | None = None, most: int | None = None
    ) -> None:
        shapes = [fact for fact in problem.facts if isinstance(fact, Shape)]
        self._builders = [fact.build for fact in problem.facts if isinstance(fact, Convex)]
        plain = Problem(
            problem.support,
            [f for f in problem.facts if f not in shapes],
            problem.window,
            problem.widening,
            linked=False,
            extra=problem.extra,
        )
        span = _whole_span(plain)
        if span is None and self._builders:
            raise InputError("convex needs a finite support; use a Lattice with two ends, Points, or Bands(step=)")
        entries = 0 if span is None else (span.size or 0) * len(plain.rows)
        if span is not None and (most is None or entries <= most or self._builders):
            require_tabulable(span)
            _require_room(entries)
            self.problem, self._shapes, self._listed = plain, shapes, span.points()
            program = plain.program(cost)
            points = [cell.span.points() for cell in program.cells]
        else:
            _require_room(len(plain.rows) ** 2)  # before any is posed: a sample has a point for each row at least
            self.problem = Problem(
                problem.support, problem.facts, problem.window, problem.widening, False, problem.knots, problem.extra
            )
            for multipliers in problem.confinements:  # or the sample would hold limits that no law approaches
                self.problem.confine(multipliers)
            self._shapes, self._listed = [], []
            program = self.problem.program(cost)
            points = [_sampled(cell, xs, atoms, cost is not None) for cell, xs in zip(program.cells, sample(program))]
        self.sampled = any(cell.span.size != len(xs) for cell, xs in zip(program.cells, points))
        self.places = [(cell.family, x) for cell, xs in zip(program.cells, points) for x in xs]
        _require_room(len(self.places) * len(self.problem.rows))
        self.points: Floats = np.array([to_float(x) for x in self._listed or (x for _, x in self.places)])
        self.dense: Dense = tabulate(recombined(program, self.problem.scaling.transform), points)
        if not all(np.isfinite(array).all() for array in self.dense):
            raise InputError("a function overflows a float on the support; rescale it, or narrow the support")

    def formulate(self, row_by_row: bool = False) -> Formulation:
        """New variables, and the constraints on them. Row by row they are easier to read, but slower to compile."""
        shares, rows = cvx.formulate(self.dense, row_by_row)
        names = _row_names(self.problem) if row_by_row else ["equations", "inequalities"]
        masses = self._by_point(shares)
        named = [*zip(names, rows), *((repr(shape), c) for shape in self._shapes for c in self._shape(shape, masses))]
        for build in self._builders:
            named += [(repr(Convex(build)), c) for c in _user_constraints(build(self.points.copy(), masses))]
        constraints: dict[str, Any] = {}
        for name, constraint in named:
            constraints[f"{name} ({len(constraints) + 1})" if name in constraints else name] = constraint
        return Formulation(shares, masses, constraints)

    def _by_point(self, shares: Any) -> Any:
        """Two bands each hold a share of the edge between them, and no band holds a point in a gap."""
        if not self._listed or len(self.problem.families) == 1:
            return shares
        from scipy import sparse

        rows = [bisect_left(self._listed, x) for _, x in self.places]
        shape = len(self._listed), len(rows)
        return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape) @ shares

    def _shape(self, shape: Shape, p: Any) -> list[Any]:
        import cvxpy as cp

        xs = self._listed
        if shape.kind == "unimodal":
            rising = [1.0 if x < shape.point else -1.0 for x in xs[:-1]]
            return [cp.multiply(rising, cp.diff(p)) >= 0] if rising else []
        index = {str(x): i for i, x in enumerate(xs)}
        images = np.array([index.get(str(2 * shape.point - x), -1) for x in xs])
        return [p == cp.multiply((images >= 0).astype(float), p[images])]

    def costs(self, f: Function) -> Floats:
        """The mean of f for each place of a model that was made with no cost."""
        program, points = self.problem.program(f), []
        for cell in program.cells:
            span, family = cell.span, cell.family
            first = bisect_left(self.places, (family,) if span.low is None else (family, span.low))
            last = bisect_right(self.places, (family + 1,) if span.high is None else (family, span.high))
            inside = [x for _, x in self.places[first:last]]
            points.append([x for x in inside if span.holds(x)] if span.open_low or span.open_high else inside)
        costs: Floats = tabulate(program, points).cost
        return costs


class Formulation(NamedTuple):
    shares: Any  # the variable, with an entry for each place
    masses: Any  # for each point
    constraints: dict[str, Any]


def _require_room(entries: int) -> None:
    if entries > _MAX_ENTRIES:
        raise InputError(
            f"the model would have over {_MAX_ENTRIES:,} entries; use a coarser lattice, or fewer bands or facts"
        )


def _whole_span(problem: Problem) -> Span | None:
    """Every point of a finite support, those between its bands too."""
    if len(problem.families) == 1:
        span = problem.families[0].span
        return None if span.size is None else span
    return None if problem.support.span.size is None else problem.support.span


def _sampled(cell: Cell, spread: list[Q], atoms: Sequence[Part], limits: bool) -> list[Q]:
    """An open end is a limit, whose cost is right only for the function that the cells were cut for."""
    xs = spread + [atom.at for atom in atoms if atom.family == cell.family and cell.span.covers(atom.at)]
    return distinct(sorted(x for x in xs if limits or cell.span.holds(x)))


def within_reach(atom: Part, problem: Problem) -> Part:
    """Brings in an atom that only stands for mass at infinity. Beside its entries, a solver would lose all others."""
    scaling, span = problem.scaling, problem.families[atom.family].span
    reach = scaling.scale * 2 ** (_ENTRY_BITS // max(len(scaling.ladder) - 1, 1))
    way = sign(atom.at - scaling.centre)
    if abs(atom.at - scaling.centre) <= reach or span.end(way) is not None or to_float(atom.mass) > DUST:
        return atom
    return atom._replace(at=span.near(scaling.centre + way * reach)[0])


def _row_names(problem: Problem) -> list[str]:
    moments = {index: k for k, (index, _) in enumerate(problem.scaling.ladder)}
    names = []
    for i, row in enumerate(problem.rows):
        relation = "==" if row.equality else ">=" if row.sign > 0 else "<="
        if i in moments:
            names.append({0: "total mass", 1: "mean"}.get(moments[i], f"moment {moments[i]}"))
        elif row.band is None:
            names.append(f"{Expectation(row.function)!r} {relation} {short(row.sign * row.rhs)}")
        else:
            limit = "" if row.equality else "least " if row.sign > 0 else "greatest "
            names.append(f"{limit}{'share' if row.function is ONE else 'mean'} of band {row.band.family + 1}")
    return names


def named_problem(model: CvxpyModel, costs: Floats, sense: str, quantity: str, offset: float = 0.0) -> Any:
    """The program for the least or greatest value of a quantity, which is `offset` plus the mean of the costs."""
    import cvxpy as cp

    from .named_problem import NamedProblem

    if sense not in ("max", "min"):
        raise InputError(f"sense must be 'max' or 'min', but {brief(sense)} was given")
    shares, masses, constraints = model.formulate(row_by_row=True)
    value = costs @ shares + offset if offset else costs @ shares
    word, objective = ("greatest", cp.Maximize(value)) if sense == "max" else ("least", cp.Minimize(value))
    title, notes = f"The {word} {quantity}", [SAMPLED] if model.sampled else []
    components = [model.problem.families[family].stretches(x) for family, x in model.places]
    if all(len(parts) == 1 and parts[0].low == parts[0].high for parts in components):
        return NamedProblem(title, objective, constraints, model.points, masses, notes)
    if not all(components):
        notes.append("`masses` are the weights of the support's components, and not the probabilities of amounts")
        return NamedProblem(title, objective, constraints, model.points, masses, notes)
    shapes = [repr(fact) for fact in model.problem.facts if not constraints_of([fact], model.problem.window)]
    notes.append(
        f"the variable weighs components that have the shape {' and '.join(shapes)}; each of `masses` is the "
        "probability of the amounts above the previous point, up to its own"
    )
    points, grid = ends_of(components), model.problem.span.grid

    def probabilities() -> Any:  # a dense matrix, which most users of the model never need
        _require_room(len(points) * len(components))
        return cell_masses(components, points, to_float(grid.step) if isinstance(grid, Even) else 0.0) @ shares

    return NamedProblem(title, objective, constraints, points, probabilities, notes)


def is_moderate(cost: Q | float) -> bool:
    """Whether an objective may keep costs of this size: the solvers' tolerances and infinities are absolute."""
    return 1e-3 <= (to_float(cost) if isinstance(cost, Q) else cost) <= 1e9


def warn_if_sampled(model: CvxpyModel, depth: int) -> None:
    """`depth` counts the calls between the user's and this one."""
    if model.sampled:  # a plain Warning: the model is no misuse, so a filter that makes UserWarning fatal spares it
        warnings.warn(SAMPLED, Warning, stacklevel=depth + 2)


def to_cvxpy(model: CvxpyModel, sense: str, quantity: str) -> Any:
    problem = named_problem(model, model.dense.cost, sense, quantity)
    warn_if_sampled(model, 2)
    return problem


def solve_model(problem: Any) -> float:
    """Solve a CVXPY problem that is known to have an optimum, and return its value."""
    require_optimal(cvx.run(problem))
    return float(problem.value)


def require_optimal(status: str) -> None:
    if status != "optimal":
        raise SolverError(
            f"CVXPY ended with status {status!r}; use a support with fewer points, rescale the problem, or loosen its "
            "constraints"
        )


def _user_constraints(built: Any) -> list[Any]:
    import cvxpy as cp

    constraints = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(constraint, cp.Constraint) for constraint in constraints):
        raise InputError(f"build(points, masses) must return CVXPY constraints, but it returned {brief(built)}")
    if cp.Problem(cp.Minimize(0), constraints).is_mixed_integer():
        raise InputError(
            "the constraints from convex have a boolean or integer variable, so the laws that fit them are not a "
            "convex set; bound each choice of that variable on its own, and take the widest range"
        )
    return constraints


def ends_of(components: Sequence[Sequence[Stretch]]) -> Floats:
    """Every point at which a part of a component starts or stops, in order."""
    return np.unique([to_float(x) for stretches in components for part in stretches for x in (part.low, part.high)])


def cell_masses(components: Sequence[Sequence[Stretch]], points: Floats, step: float) -> Floats:
    """P(previous point < X <= point), by point and component. `step` is that of the lattice, or 0 on an interval."""
    cdfs = [sum(to_float(part.share) * _cdf(part, points, step) for part in stretches) for stretches in components]
    return np.diff(np.column_stack(cdfs), axis=0, prepend=0.0)


def _cdf(part: Stretch, points: Floats, step: float) -> Floats:
    low, high = to_float(part.low), to_float(part.high)
    if low == high:
        return (points >= high).astype(float)
    if part.kind == "Pareto":
        index = to_float(part.power)
        return np.asarray((1 - (low / points.clip(low, high)) ** index) / (1 - (low / high) ** index))
    width = high - low + step
    beyond = (high - points).clip(0.0, width)
    return np.asarray(1 - beyond / width * (1 if part.kind == "uniform" else (beyond + step) / (width + step)))

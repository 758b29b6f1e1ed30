"""The laws of a partly known amount, as a polytope whose columns lie on a grid.

Between two grid points the facts' polynomials lie in the hull of their Bernstein coefficients, so a few columns stand
for all the amounts there, and no law is lost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Q, exact, outward, to_float
from sharpbounds.lp.formulation.joint import atoms_in, says_all
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.components import Atoms
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import Function, X, maximum
from sharpbounds.lp.language.supports import Interval, Support
from sharpbounds.lp.language.targets import E, Target
from sharpbounds.lp.search.run import Run
from sharpbounds.solvers.algebra.clock import require_time
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.program import Cell

from .payments import paid_amounts
from .simplex import Polytope
from .smooth import quick_side

MAX_ROWS = 90  # of the facts, beyond which a few of their consequences take their place
_LISTED = 300  # points of a cell, up to which each is a column
_FAR_BITS = 24  # the facts' polynomials grow by this much between the end of the grid and the cut of an endless support
_GROWTH = Q(5, 4)  # from one piece to the next, beyond the grid
_SUMMARY = (Q(1, 4), Q(1, 2), Q(1), Q(3, 2), Q(2), Q(3), Q(5), Q(9))  # amounts, in typical claims


class Gridded(NamedTuple):
    """Column `owners[k]` puts `shares[k]` of its mass on an amount that pays `places[:, k]` steps.

    The three rows of `places` are: rounded down, on average, and rounded up.
    """

    polytope: Polytope
    owners: Any
    shares: Floats
    places: Floats
    amounts: list[Q]
    escaping: (
        Floats  # the steps that each capped column pays: mass that goes off to infinity can carry some of the mean
    )
    unbounded: bool  # nothing limits that
    real: Polytope | None  # of the columns in `kept`, which are true laws, under the very facts
    kept: Any

    @property
    def is_exact(self) -> bool:
        return bool((self.places[0] == self.places[2]).all())

    def spread(self, rounding: int, size: int) -> tuple[Any, Floats]:
        """Each column's masses on the steps up to `size`, and its mean excess over that."""
        from scipy import sparse

        places, count = self.places[rounding + 1], len(self.polytope.columns)
        capped = np.minimum(places, size)
        below = np.floor(capped).astype(int)
        above = capped - below
        entries = np.append(self.shares * (1 - above), self.shares * above)
        where = np.tile(self.owners, 2), np.append(below, np.minimum(below + 1, size))
        excess = np.bincount(self.owners, self.shares * (places - capped), self.polytope.laws)
        masses = sparse.csr_array((entries, where), (count, int(where[1].max()) + 1))
        return masses, np.append(excess, self.escaping)


class Payments:
    """What `each` pays on a risk that has a lower end."""

    def __init__(self, run: Run, each: Function) -> None:
        self.run, self.each, engine = run, each, run.engine
        self.widening = engine.oracle.problem.widening
        problem = Problem(run.support, run.facts, engine.window, self.widening, linked=False)
        self.problem = problem if engine.oracle.exact and _is_usable(problem) else self._relaxed()
        self.is_whole = self.problem is problem and says_all(problem)  # every law in the polytope fits the facts
        self.cells = self.problem.program(each).cells

    def range_of(self, target: Target) -> tuple[float, float]:
        low, high = (quick_side(self.run, target, way).found.rounded(way) for way in (-1, 1))
        slack = 0.0 if self.run.engine.oracle.exact else 1e-5 * max(abs(low), abs(high))
        return low - slack, high + slack

    @cached_property
    def marks(self) -> list[Q]:
        """A few amounts, spread over where the claims are likely to lie."""
        span, scaling = self.run.support.span, self.run.engine.oracle.problem.scaling
        assert span.low is not None
        typical = exact(float(f"{to_float(max(scaling.centre - span.low, scaling.scale)):.3g}"))
        if span.high is not None:
            typical = min(typical, (span.high - span.low) / 4)
        return [x for x in (span.low + typical * k for k in _SUMMARY) if span.covers(x) and x != span.high]

    @cached_property
    def typical(self) -> Q:
        """A payment that sets the length of a grid where the target sets none."""
        amounts = [x for cell in self.cells for x in cell.span.ends()]
        paid = paid_amounts(self.each, [*self.marks, *amounts])
        beyond = self.cells[-1].cost.poly[1] * self.problem.scaling.scale
        return max(paid[: len(self.marks)], default=Q(0)) or max(paid) or beyond or Q(1)

    def _relaxed(self) -> Problem:
        """The facts that a polytope can take, and what all of them imply for the mean, some premiums and the cdf."""
        support, window, span = self.run.support, self.run.engine.window, self.run.support.span
        implied: list[Fact] = []
        for f in [X, *(maximum(X - x, 0) for x in self.marks), *(X > x for x in self.marks)]:
            require_time()
            if any(map(math.isfinite, ends := self.range_of(E(f)))):  # a solve that is cut short may prove neither
                implied.append(E(f).between(*ends))
        whole = Interval(span.ends()[0], math.inf if span.high is None else span.high)

        def posed(base: Support, facts: list[Fact]) -> Problem | None:
            with suppress(InputError):  # a fact may make no sense without another
                problem = Problem(base, facts, window, self.widening, linked=False)
                return problem if _is_usable(problem) else None
            return None

        for base in (support, whole):
            facts = [fact for fact in self.run.facts if posed(base, [fact])]
            for kept in (facts, facts[: MAX_ROWS // 8], []):
                if problem := posed(base, [*kept, *implied]):
                    return problem
        raise AssertionError("the implied facts are few and straight")

    @cached_property
    def unit(self) -> Q | None:
        """The largest step of a lattice that holds every payment."""
        if not self.problem.is_plain:
            return reduce(Q.gcd, paid_amounts(self.each, self.problem.span.points()), Q(0)) or Q(1)
        steps = []
        for cell in self.cells:
            span, line = cell.span, cell.cost.poly
            if span.grid is None and line[1] and not span.single:
                return None
            amounts = span.ends() if isinstance(span.grid, Even) or not line[1] else span.points()
            steps += [line(x) for x in amounts] + ([line[1] * span.grid.step] if isinstance(span.grid, Even) else [])
        return reduce(Q.gcd, steps, Q(0)) or Q(1)

    @cached_property
    def _degree(self) -> int:
        return max(1, *(int(form.poly.degree()) for cell in self.cells for _, form in cell.rows))

    def effort(self, step: Q, size: int) -> float:
        """About the work for one partial sum and one claim."""
        highs = [cell.cost.poly(x) / step for cell in self.cells for x in cell.span.ends()]
        reach = size if self.problem.span.high is None else min(to_float(max(highs)), size)
        rows, per_step = len(self.problem.rows), 1 if step == self.unit else self._degree + 1
        columns = min((reach + 30) * per_step, self.problem.span.size or math.inf) + len(self.cells)
        return (columns + rows**2) * (1 + rows / 6)

    def on_grid(self, step: Q, size: int) -> Gridded:
        program, last = self.problem.program(), self.cells[-1]
        far = None if last.span.high is not None else self._far(step * size)
        vectors: list[Floats] = []
        entries, real = [], []
        for cell, piece in self._pieces(step, size, far):
            require_time()
            for vector, parts, is_real in self._columns(cell, piece, step, size):
                entries += [(len(vectors), *part) for part in parts]
                vectors.append(vector)
                real.append(is_real)
        columns, rhs = np.array(vectors), np.array([to_float(x) for x in program.rhs])
        owners, shares, down, mean, up, amounts = zip(*entries)
        # Beyond the grid the polynomials are huge, and the masses tiny.
        near = np.bincount(owners, np.array(mean) * shares) <= max(size, min(mean))
        sizes = np.maximum(abs(columns[near | ~near.any()]).max(axis=0) / 64, abs(rhs))
        sizes[sizes == 0] = 1.0
        lows, highs = rhs.copy(), rhs.copy()
        highs[list(program.inequalities)] = np.inf
        kept, truth = np.flatnonzero(real), None
        if self.is_whole and len(kept):
            truth = _polytope(columns[kept] / sizes, lows / sizes, highs / sizes, np.zeros((0, len(rhs))), [])
        rays, caps = self._beyond(far, lows, highs) if far is not None else (np.zeros((0, len(rhs))), [])
        # The mean excess is measured in typical claims, so that its column is the same in any unit of money.
        scale = self.problem.scaling.scale
        rays, caps = rays * to_float(scale), [cap / to_float(scale) for cap in caps]
        polytope = _polytope(columns / sizes, lows / sizes, highs / sizes, rays / sizes, caps)
        escaping = np.zeros(len(polytope.caps))
        escaping[: len(caps)] = to_float(last.cost.poly[1] * scale / step)
        unbounded = far is not None and not caps and bool(last.cost.poly[1])
        places = np.array([down, mean, up], dtype=float)
        return Gridded(
            polytope, np.array(owners), np.array(shares), places, list(amounts), escaping, unbounded, truth, kept
        )

    def _far(self, top: Q) -> Q:
        """Where an endless support is cut. Any payment that still grows there has passed the grid."""
        last, scaling = self.cells[-1], self.problem.scaling
        line, start = last.cost.poly, last.span.ends()[0]
        passed = (top - line[0]) / line[1] if line[1] else start
        reach = max(passed - start, abs(scaling.centre - start) + 4 * scaling.scale)
        return last.span.near(start + reach * 2 ** max(_FAR_BITS // max(self._degree, 2), 1))[-1]

    def _beyond(self, far: Q, lows: Floats, highs: Floats) -> tuple[Floats, list[float]]:
        """Claims beyond the cut count as at it. Their mean excess is one more column, and what they add to any curved
        row comes off its limits."""
        most = self.range_of(E(maximum(X - far, 0)))[1]
        ray = np.zeros((1, len(lows)))
        for row, form in self.cells[-1].rows:
            if form.poly.degree() == 1 and math.isfinite(most):
                ray[0, row] = to_float(form.poly[1])
            elif form.poly.degree() > 0:
                rise = sum((c * (X**k - far**k) for k, c in enumerate(form.poly.coeffs()) if k), 0 * X)
                least, greatest = self.range_of(E(rise * (X > far)))
                lows[row], highs[row] = lows[row] - greatest, highs[row] - least
        return (ray, [most]) if math.isfinite(most) else (ray[:0], [])

    def _pieces(self, step: Q, size: int, far: Q | None) -> Iterator[tuple[Cell, Span]]:
        """On each, the payment stays within one step of the grid, or beyond the grid."""
        for cell in self.cells:
            span = cell.span if cell.span.high is not None else cell.span.between(None, far)
            assert span is not None and span.low is not None and span.high is not None
            if (span.size or math.inf) <= _LISTED or not isinstance(self.problem.families[cell.family], Atoms):
                yield from ((cell, Span(x, x, span.grid)) for x in span.points())
                continue
            line, cuts = cell.cost.poly, {span.low, span.high}
            first, last = sorted(int((line(x) / step).floor()) for x in (span.low, span.high))
            cuts |= {(k * step - line[0]) / line[1] for k in range(first + 1, min(last, size) + 1)}
            for low, high in list(pairwise(sorted(cuts))):
                if not line[1] or min(line(low), line(high)) >= size * step:  # only the facts vary here
                    reach = min((high - low) / 8, self.problem.scaling.scale / 8)
                    while self._degree > 1 and reach < high - low:
                        cuts.add(low + reach)
                        reach = exact(
                            float(f"{to_float(max(reach * _GROWTH, reach + self.problem.scaling.scale / 8)):.3g}")
                        )
                        reach += reach / 64
            for low, high in pairwise(sorted(cuts)):
                if (piece := span.between(low, high)) is not None:
                    yield cell, piece

    def _columns(
        self, cell: Cell, piece: Span, step: Q, size: int
    ) -> Iterator[tuple[Floats, list[tuple[float, float, float, float, Q]], bool]]:
        """Rows, then the share, three places and amount of each entry, and whether it is a true law."""
        family, count = self.problem.families[cell.family], len(self.problem.rows)

        def places(low: Q, mean: Q, high: Q) -> tuple[float, float, float]:
            ends = (mean, mean, mean) if low >= size else (Q(low.floor()), mean, Q(high.ceil()))
            return outward(ends[0], -1), to_float(mean), outward(ends[2], 1)

        degree = max(1, *(int(form.poly.degree()) for _, form in cell.rows))
        if (piece.size or math.inf) <= degree + 1:
            for x in piece.points():
                vector = np.zeros(count)
                for row, entry in cell.rows_at(x)[0].items():
                    vector[row] = to_float(entry)
                atoms = [(x, Q(1))] if isinstance(family, Atoms) else atoms_in(self.problem, cell.family, x)
                amounts = [amount for amount, _ in atoms]
                paid = [cell.cost.poly(x)] if isinstance(family, Atoms) else paid_amounts(self.each, amounts)
                parts = [(to_float(share), *places(*[y / step] * 3), a) for y, (a, share) in zip(paid, atoms)]
                yield vector, parts, cell.span.holds(x)
            return
        low, high = piece.ends()
        table = np.zeros((degree + 1, count))
        for row, form in cell.rows:
            table[:, row] = _bernstein(form.poly, low, high, degree)
        ends = sorted(cell.cost.poly(x) / step for x in (low, high))
        for k, vector in enumerate(table):
            x = low + (high - low) * k / degree
            steps = cell.cost.poly(x) / step
            yield vector, [(1.0, *places(ends[0], steps, ends[1]), x)], (k in (0, degree) and cell.span.holds(x))


def _is_usable(problem: Problem) -> bool:
    """Whether its rows are few, and are polynomials of the amount or belong to a short list of component laws."""
    if not problem.in_x or len(problem.rows) > MAX_ROWS:
        return False
    program = problem.program()
    listed = program.finite and (problem.span.size or math.inf) <= _LISTED
    plain = all(isinstance(family, Atoms) for family in problem.families)
    is_sound = program.rational and program.rigorous and not program.extra and not program.errors
    if not program.cells or not all(cell.span.bounded for cell in program.cells[:-1]):
        return False
    listed = listed and all(atoms_in(problem, cell.family, cell.span.ends()[-1]) for cell in program.cells)
    return is_sound and (plain or listed) and not any(cell.span.roots for cell in program.cells)


def _bernstein(poly: Any, low: Q, high: Q, degree: int) -> list[float]:
    local = poly(type(poly)([low, high - low]))
    weights = [local[j] / math.comb(degree, j) for j in range(degree + 1)]
    return [to_float(sum((math.comb(k, j) * weights[j] for j in range(k + 1)), Q(0))) for k in range(degree + 1)]


def _polytope(columns: Floats, lows: Floats, highs: Floats, rays: Floats, caps: Sequence[float]) -> Polytope:
    """From limits on each row. One with two different limits becomes two rows, each with a slack."""
    every, reach = np.vstack([columns, rays]), abs(columns).max(axis=0) + np.array(caps) @ abs(rays)
    equal = lows == highs
    sides = [
        (i, way, x)
        for way, limits in ((1, lows), (-1, highs))
        for i, x in enumerate(limits)
        if not equal[i] and np.isfinite(x)
    ]
    rows = np.column_stack([every[:, equal], *(way * every[:, i] for i, way, _ in sides)])
    slacks = -np.eye(rows.shape[1])[int(equal.sum()) :]
    rhs = np.append(lows[equal], [way * x for _, way, x in sides])
    return Polytope(
        np.vstack([rows, slacks]), rhs, np.array([*caps, *(1.001 * (reach[i] + abs(x)) for i, _, x in sides)])
    )

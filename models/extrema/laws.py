"""The laws that enclose all those of a risk, in the s-convex order and in the stop-loss order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.drawing import LOWER, UPPER, draw_laws
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, brief, distinct, exact, to_float
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import Convex, Shape, window_of
from sharpbounds.lp.language.functions import Function, X, maximum
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.piecewise import require_tabulable
from sharpbounds.lp.language.targets import E, Expectation, stop_loss
from sharpbounds.lp.results.cross_check import CrossCheck
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.reading import fact_notes
from sharpbounds.lp.results.risk_calculation import SWEEP_FROM, RiskCalculation
from sharpbounds.lp.risk import Risk, run_on
from sharpbounds.lp.search.run import Run
from sharpbounds.models.erlang.support import Erlangs, of_order
from sharpbounds.solvers.algebra.clock import OutOfTime, is_late

from .programs import MomentPrograms, StopLossPrograms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_DUST = Q(1, 10**11)


@dataclass(frozen=True, repr=False)
class Extrema:
    """Two laws between which every law of a risk lies, in the named order. It unpacks as `minimum, maximum`."""

    order: str
    minimum: Law
    maximum: Law
    proved: bool
    notes: tuple[str, ...] = ()
    _programs: MomentPrograms | StopLossPrograms | None = field(default=None, compare=False)

    def __iter__(self) -> Iterator[Law]:
        return iter((self.minimum, self.maximum))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both laws."""
        laws = [(self.minimum, "minimum", LOWER), (self.maximum, "maximum", UPPER)]
        return draw_laws(ax, laws, f"Extrema in the {self.order} order")

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return plain | {"minimum": self.minimum.to_dict(), "maximum": self.maximum.to_dict()}

    def to_cvxpy(self, retentions: Iterable[Number] | None = None) -> list[Any]:
        """The CVXPY problems in order, the least before the greatest, as docs/cvxpy.md describes.

        In the s-convex order they are the two for the moment of order s. In the stop-loss order there are two for
        each retention: for those that were used, unless `retentions` names others.
        """
        return self._solved().to_cvxpy(retentions)

    def cross_check(self) -> pd.DataFrame:
        """Our answer beside CVXPY's own and each closed form that applies, as in docs/closed-forms.md."""
        return self._cross_check().to_frame()

    def _cross_check(self) -> CrossCheck:
        return self._solved().cross_check(self.minimum, self.maximum)

    def _solved(self) -> MomentPrograms | StopLossPrograms:
        if self._programs is None:
            raise InputError("these laws were not solved for; get them from s_convex_extrema or stop_loss_extrema")
        return self._programs

    def __repr__(self) -> str:
        head = f"Extrema in the {self.order} order ({'proved' if self.proved else 'not proved'})"
        notes = [f"note: {note}" for note in self.notes]
        return "\n".join([head, *notes, "", "Minimum", str(self.minimum), "", "Maximum", str(self.maximum)])

    def _repr_html_(self) -> str:
        laws = (f"<h4>{name}</h4>{law._repr_html_()}" for name, law in zip(("Minimum", "Maximum"), self))
        return f"<p>{escape(repr(self).split(chr(10) * 2)[0])}</p>{''.join(laws)}"


def s_convex_extrema(risk: Risk, solver: str = "auto") -> Extrema:
    """The least and greatest laws in the s-convex order, for a risk with its first s - 1 moments fixed.

    They are the laws with the least and greatest moment of order s (Tian & Jiao, Theorem 2.2).

    >>> sb.s_convex_extrema(sb.Risk(sb.Lattice(0, 10), E(X) == 2.5)).minimum
    Discrete([2.0, 3.0], [0.5, 0.5])
    """
    problem = Problem(as_risk(risk).support, risk.facts, window_of(risk.facts))
    s = len(problem.scaling.ladder)
    finite = all(family.span.size for family in problem.families)
    for row in problem.rows:
        f = row.function
        moment = f.poly is not None and f.poly.degree() < s and row.band is None
        # A known mass at one point leaves a problem of moments on the others.
        atom = finite and row.equality and f.op == "==" and f.args[0] is X and f.args[1].op == "number"
        if not (moment or atom) or any(isinstance(fact, Shape | Convex) for fact in risk.facts):
            raise InputError("s-convex extrema need the first s - 1 moments and no other fact; try stop_loss_extrema")
    bounds = risk.bounds(E((X - problem.scaling.centre) ** s), solver)
    if bounds.minimizer is None or bounds.maximizer is None or not (bounds.lower_attained and bounds.upper_attained):
        raise InputError(f"on {risk.support} there is no {s}-convex maximum or no minimum; give the support two ends")
    programs = MomentPrograms(risk, s, problem.scaling.centre, bounds)
    return Extrema(f"{s}-convex", bounds.minimizer, bounds.maximizer, bounds.proved, bounds.notes, programs)


def stop_loss_extrema(risk: Risk, up_to: Number | None = None, solver: str = "auto") -> Extrema:
    """The laws whose stop-loss transforms enclose those of every law that fits the facts.

    They need not fit the facts themselves. On an interval the transforms are bounded on a grid, so the laws
    enclose a little more than they must. With no upper end, they do so for retentions up to `up_to`.

    >>> sb.stop_loss_extrema(sb.Risk(sb.Lattice(0, 10), E(X) == 2)).maximum
    Discrete([0.0, 10.0], [0.8, 0.2])
    """
    support = as_risk(risk).support
    span = support.orders if isinstance(support, Erlangs) else support.span
    if span.low is None or (span.high is None and up_to is None):
        raise InputError("stop-loss extrema need a lower end, and an upper end or up_to=, the largest retention")
    run = run_on(risk, solver)
    notes = fact_notes(run.engine)
    if span.high is None:
        span = span.below(span.near(exact(up_to, "up_to"))[-1]) or span
        notes.append(f"the maximum encloses the others for retentions up to {to_float(span.ends()[-1]):g} only")
    if span.size is not None and (span.size <= 2_000 or run.engine.oracle.problem.program().finite):
        require_tabulable(span)
        points = span.points()
        payoffs = [E(of_order(maximum(X - t, 0))) if isinstance(support, Erlangs) else stop_loss(t) for t in points]
        lower, upper, proved = _bounds(run, payoffs)
    else:
        points = _grid(run, span.ends()[0], span.ends()[-1])
        _, upper, proved = _bounds(run, [stop_loss(t) for t in points], (1,))
        lower = _between(run, points)
    laws: Sequence[Law]
    laws = found = [_law(points, values, way) for values, way in ((lower, -1), (upper, 1))]
    if isinstance(support, Erlangs):
        laws, points = [support.mixing(law) for law in found], [order / support.rate for order in points]
    notes += run.solver_notes()
    return Extrema("stop-loss", laws[0], laws[1], proved, tuple(notes), StopLossPrograms(risk, points, solver))


def as_risk(value: Any) -> Risk:
    if not isinstance(value, Risk):
        raise InputError(f"expected a Risk, but {brief(value)} was given")
    return value


def _bounds(run: Run, targets: list[Expectation], ways: Sequence[int] = (-1, 1)) -> tuple[list[Q], list[Q], bool]:
    """A few bounds are kept exact, so that their differences leave no dust. Many go to the sweep."""
    engine = run.engine
    if len(targets) >= SWEEP_FROM and len(ways) > 1 and engine.oracle.problem.in_x:
        curve = RiskCalculation(run).curve(Curve.unsolved(lambda i: targets[i], range(len(targets))))
        if not math.isfinite(curve.upper[0]):
            raise _no_mean()
        return (
            [exact(x) for x in curve.lower.tolist()],
            [exact(x) for x in curve.upper.tolist()],
            curve.proved,
        )
    found: dict[int, list[Q]] = {-1: [], 1: []}
    proved = True
    for way in ways:
        for i, target in enumerate(targets):
            side = run.side(target, way, restart=not i)
            if side.found.bound is None:
                raise _no_mean()
            found[way].append(side.found.bound)
            proved &= side.rigorous
    return found[-1], found[1], proved


def _no_mean() -> Exception:
    if is_late():  # then a bound may only be missing
        return OutOfTime()
    return InputError("the mean has no upper bound, so no law encloses the others; state it, or cap the support")


def _grid(run: Run, low: Q, high: Q) -> list[Q]:
    """Retentions that are dense near the mean and at each end of a fact, and thin out geometrically."""
    problem = run.engine.oracle.problem
    centre, scale = problem.scaling.centre, problem.scaling.scale
    cuts = distinct(sorted([low, high, *(x for c in problem.program().cells for x in c.span.ends() if low < x < high)]))
    parts = max(48 // len(cuts), 4)
    points = [a + (b - a) * k / parts for a, b in itertools.pairwise(cuts) for k in range(parts)]
    if len(cuts) < 8:
        points += [centre + scale * Q(k, 8) for k in range(-32, 33)]
    points += [centre + scale * (4 + k % 4) * 2 ** (k // 4) for k in range(120)]
    return distinct(sorted(x for x in [*points, high] if low <= x <= high))


def _between(run: Run, points: list[Q]) -> list[Q]:
    """Values whose straight interpolation is below every transform, even between the points.

    For t in a cell, max(x - t, 0) is at least x - t times an indicator. The least mean of that is concave in t.
    """
    payoffs: list[Function] = [X - t for t in points[:1]]
    for a, b in itertools.pairwise(points):
        payoffs += [(X - t) * (X > (a + b) / 2) for t in (a, b)]
    (mean, *ends), _, _ = _bounds(run, [E(f) for f in payoffs], (-1,))
    cells = []
    for a, b, pair in zip(points, points[1:], zip(ends[::2], ends[1::2])):
        jensen = mean - (a - points[0]), mean - (b - points[0])
        cells.append(max(pair, jensen, (Q(0), Q(0)), key=lambda line: line[0] + line[1]))
    inner = [min(left[1], right[0]) for left, right in itertools.pairwise(cells)]
    return [cells[0][0], *inner, cells[-1][1]] if cells else [mean]


def _law(points: list[Q], values: list[Q], direction: int) -> Discrete:
    """The law whose transform is the greatest convex minorant of the values.

    For upper bounds that loses nothing: the true bound is convex, so it lies below their minorant too.
    """
    if direction < 0 and min(values) < 0:  # the transform stops at zero, where the values first reach it
        last = next(i for i, value in enumerate(values) if value <= 0)
        points, values = points[: last + 1], values[: last + 1]
        if last:
            points[-1] -= (points[-1] - points[-2]) * values[-1] / (values[-1] - values[-2])
        values[-1] = Q(0)
    values = list(values)
    for i in reversed(range(len(points) - 1)):  # no transform falls faster than t rises
        values[i] = min(values[i], values[i + 1] + points[i + 1] - points[i])
    if values[-1] and direction > 0:  # what is left beyond the last retention goes on one far point
        slope = max((values[-2] - values[-1]) / (points[-1] - points[-2]) if len(points) > 1 else Q(1), _DUST)
        values = [max(v, values[-1] + slope * (points[-1] - t)) for t, v in zip(points, values)]
        points, values = [*points, points[-1] + values[-1] / slope], [*values, Q(0)]
    elif values[-1]:
        points, values = [*points, points[-1] + values[-1]], [*values, Q(0)]
    hull: list[tuple[Q, Q, Q]] = []  # a point, its value, and the slope that arrives there
    for t, value in zip(points, values):
        while len(hull) > 1 and (value - hull[-1][1]) / (t - hull[-1][0]) <= hull[-1][2]:
            hull.pop()
        hull.append((t, value, (value - hull[-1][1]) / (t - hull[-1][0]) if hull else Q(-1)))
    slopes = [slope for *_, slope in hull] + [Q(0)]
    atoms: list[list[Q]] = []
    for (t, *_), before, after in list(zip(hull, slopes, slopes[1:]))[::direction]:
        mass = after - before
        # Rounding in the sweep leaves dust, which joins its neighbour on the safe side.
        if atoms and atoms[-1][1] * max(abs(t - atoms[-1][0]), values[0]) < _DUST * values[0]:
            mass += atoms.pop()[1]
        if mass:
            atoms.append([t, mass])
    if direction < 0 and len(atoms) > 2 and atoms[-1][1] < _DUST:  # the lowest moves up, and more moves down for it
        (top, _), (middle, _), (bottom, dust) = atoms[0], *atoms[-2:]
        moved = dust * (middle - bottom) / (top - middle)
        if moved < atoms[0][1] / 2:
            atoms[0][1] -= moved
            atoms[-2:] = [[middle, atoms[-2][1] + moved + dust]]
    return Discrete([atom[0] for atom in atoms], [atom[1] for atom in atoms])

"""Narrows the bounds of a sum by the independence of its risks: the backward recursion, against explicit laws."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sharpbounds.lp.base.notes import Code, Note, has_code
from sharpbounds.lp.base.numbers import Floats, Q, exact, outward, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.sources import Continuous
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.payoffs import Kind, Payoff, payoff_of
from sharpbounds.lp.language.polylines import Polyline
from sharpbounds.lp.language.quantities import value_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.results.by_parts import NoMethod, by_parts
from sharpbounds.lp.results.outcome import Ends, Outcome, Stop
from sharpbounds.models.totals.explicit import Reader, Vertices, extremal_laws
from sharpbounds.models.totals.gridded import Payments
from sharpbounds.models.totals.recursion import OpenStage, Recursion, Stage, choose_grid, is_recursed
from sharpbounds.solvers.algebra.clock import OutOfTime, require_time
from sharpbounds.solvers.algebra.spans import Span

from .choosing import Chooser, best_laws, convolved
from .products import IndependentTotal, listed_total, rounded_to_grid
from .summands import KnownSummand, OpenSummand, Summand
from .totals import quick_value

_BUDGET = 1e7  # of `Payments.effort` in one pass, which then takes some tenths of a second
_KNOWN_SIZE = 2**16  # steps, where every law is known and a pass is a few convolutions
_FAR = 1e-9  # the probability below the start of the grid, for a law with no lower end
_WORTH_A_PASS = Q(2, 3)  # of the last step: a grid that is no finer than this is not tried
_HEADROOM = 1.02  # of a grid over the quantile so far, which is more than rounding that to three digits takes
_FFT_ROUNDING = 1e-13  # of a convolution, relative to its largest value
_SUM_ROUNDING = 1e-12  # relative: of adding up the risks' variances
_IN_FLOATS = "independence was used in floats, with rounding allowed for, so the bounds are not proved"
_LISTED = Note("every outcome of the independent risks was listed, which has no certificate", Code.BRACKET)
_UNUSED = "independence was not used for {}, so that bound holds whatever the dependence"


@dataclass
class Independence:
    """A `Method`. Each end starts from that for unknown dependence, whose witnesses are of no use here."""

    names: Sequence[str]
    parts: Sequence[Summand]  # one for each risk
    span: Span
    facts: Sequence[Fact]  # about the total, which a product of laws need not obey
    dependent: Callable[[Target], Ends]

    def takes(self, payoff: Payoff) -> bool:
        return is_recursed(payoff) or (payoff.kind is Kind.VARIANCE and payoff.is_of_x)

    def ends(self, payoffs: Sequence[Payoff]) -> list[Ends]:
        return [self._narrowed(payoff, self.dependent(payoff.core)) for payoff in payoffs]

    def narrowed(self, target: Target, dependent: Ends) -> Ends:
        payoff = payoff_of(target, self.span)
        # Where the ends already meet, the proof for any dependence is worth keeping.
        if dependent[0].bound < dependent[1].bound and (listed := self._listed(target, payoff)):
            return listed
        if payoff.is_bare and self.takes(payoff):
            return self._narrowed(payoff, dependent)
        try:
            (ends,) = by_parts([target], self)
        except NoMethod:
            return _unused(dependent, target)
        for direction, end, other in zip((-1, 1), ends, _unused(dependent, target)):
            end.proof = None  # that of a part
            if direction * other.bound <= direction * end.bound:
                end.bound, end.exact, end.proof = other.bound, None, other.proof
                end.notes = other.notes if other.proof and has_code(end.notes, Code.IN_FLOATS) else end.notes
        return ends

    def _listed(self, target: Target, payoff: Payoff) -> Ends | None:
        """The exact value, if every law is known and their outcomes are few."""
        laws = [part.law for part in self.parts if isinstance(part, KnownSummand) and part.proved]
        is_rational = (payoff.numerator or payoff).key is not None and payoff.kind is not Kind.EXPONENTIAL
        if self.facts or len(laws) < len(self.parts) or not is_rational or (total := listed_total(laws)) is None:
            return None
        value, law = value_of(target, total), IndependentTotal(self.names, laws, 0, Q(0))
        lower, upper = (Outcome(outward(value, way), None, law, to_float(value), True, [_LISTED]) for way in (-1, 1))
        return lower, upper

    def _narrowed(self, payoff: Payoff, dependent: Ends) -> Ends:
        if dependent[0].bound == math.inf:
            return dependent
        is_additive = (payoff.is_of_x and not payoff.has_level) or payoff.line == Polyline()
        if not is_additive and any(isinstance(part, OpenSummand) and part.span.low is None for part in self.parts):
            return _unused(dependent, None)
        ends = _unused(dependent, payoff.core)
        # With every law known, the two ends enclose one number.
        is_known = all(isinstance(part, KnownSummand) for part in self.parts)
        note = Note(_IN_FLOATS, Code.BRACKET if is_known else Code.IN_FLOATS)
        for direction, end in zip((-1, 1), ends):
            try:
                if is_additive:
                    self._add_up(payoff, direction, end, note)
                else:
                    search = _Independent(self.names, self.parts, payoff, direction, note)
                    search.narrow(end, dependent[1].bound, not self.facts)
            except OutOfTime:
                end.stop = Stop.TIME
        return ends

    def _add_up(self, payoff: Payoff, direction: int, end: Outcome, note: Note) -> None:
        """A mean or a variance is the sum of the risks' own. For a mean, that is the bound under any dependence."""
        found = {part: part.bound(payoff.core, direction) for part in dict.fromkeys(self.parts)}
        bounds, laws = zip(*(found[part] for part in self.parts))
        end.notes = [note] if note.code is Code.BRACKET and end.proof is None else []
        if payoff.kind is Kind.VARIANCE:
            end.tighten(math.fsum(bounds) * (1 + direction * _SUM_ROUNDING), direction)
            end.notes = [note]
        if not self.facts and None not in laws and math.isfinite(end.bound):
            law = IndependentTotal(self.names, laws, -direction, exact(end.bound) if payoff.rises else Q(0))
            if payoff.rises or not law.notes:
                end.offer(law, quick_value(law, payoff), direction)
                end.notes += law.notes


def _unused(dependent: Ends, target: Target | None) -> Ends:
    """With no target, the cause lies in the risks."""
    ends = []
    for end, name in zip(dependent, ("lower", "upper")):
        why = "a risk that has no lower end" if target is None else f"the {name} bound of {target!r}"
        ends.append(Outcome(end.bound, end.proof, notes=[_UNUSED.format(why)], stop=end.stop))
    return ends[0], ends[1]


class _KnownStage:
    """A law less its origin, rounded outward to the grid."""

    def __init__(self, part: KnownSummand, origin: Q, step: Q, size: int, direction: int) -> None:
        require_time()
        self.masses = rounded_to_grid(part.law, origin, step, size, direction)
        beyond = part.floating.beyond(1, to_float(origin + size * step))
        self.excess = beyond[direction > 0] / to_float(step)
        self.error = part.law.error * 2 if isinstance(part.law, Continuous | Counted) else 0.0

    def extreme(self, values: Floats, slope: float, direction: int, convex: bool) -> Floats:
        extended = np.append(values, values[-1] + slope * np.arange(1, len(self.masses)))
        means = convolved(extended, self.masses[::-1])[len(self.masses) - 1 : len(extended)]
        allowance = (_FFT_ROUNDING + self.error) * float(abs(extended).max())
        return means + direction * allowance + (slope and slope * self.excess)


class _Independent:
    def __init__(
        self, names: Sequence[str], parts: Sequence[Summand], payoff: Payoff, direction: int, note: Note
    ) -> None:
        self.names, self.parts, self.payoff, self.direction, self.note = names, parts, payoff, direction, note
        self.distinct = list(dict.fromkeys(parts))
        self.origins = {part: _origin(part) for part in self.distinct}
        self.origin = sum((self.origins[part] for part in parts), Q(0))
        self.amounts = {p: Payments(p.run, X - self.origins[p]) for p in self.distinct if isinstance(p, OpenSummand)}

    def narrow(self, end: Outcome, ceiling: float, with_laws: bool) -> None:
        """`ceiling` is the upper bound for unknown dependence, which no VaR here can pass."""
        bend, direction = self.payoff.bend, self.direction
        if bend is None and not math.isfinite(ceiling):
            return
        top = (exact(ceiling) if bend is None else bend) - self.origin
        grid = None
        for _ in range(3 if bend is None else 1):  # a quantile is found roughly, and then on a grid that just holds it
            if (finer := self._grid(max(top, Q(0)) or Q(1))) is None or (
                grid is not None and finer[0] > _WORTH_A_PASS * grid[0]
            ):
                break
            grid = finer
            if (found := self._recursed(grid)) is None:
                break
            end.bound = direction * min(direction * end.bound, direction * found)
            end.proof, end.notes = None, [self.note]
            top = min(
                top,
                exact(float(f"{_HEADROOM * (found - to_float(self.origin)):.3g}")) + (len(self.parts) + 1) * grid[0],
            )
        if with_laws and grid is not None and math.isfinite(end.bound):
            if not (laws := self._best_laws(grid, end.bound)):
                return
            law = IndependentTotal(self.names, laws, -direction, bend if bend is not None else exact(end.bound))
            end.offer(law, quick_value(law, self.payoff), direction)
            end.notes += law.notes

    def _grid(self, top: Q) -> tuple[Q, int] | None:
        units = [self.amounts[part].unit if part in self.amounts else _unit(part) for part in self.distinct]
        unit = None if None in units else reduce(Q.gcd, [unit for unit in units if unit is not None]) or Q(1)
        if not self.amounts:
            exactly = unit is not None and top / unit < _KNOWN_SIZE
            return (unit, int((top / unit).floor()) + 1) if unit and exactly else (top / _KNOWN_SIZE, _KNOWN_SIZE + 1)

        def effort(step: Q, size: int) -> float:
            return sum(len(part.columns) * amounts.effort(step, size) for part, amounts in self.amounts.items())

        return choose_grid(top, unit, effort, _BUDGET)

    def _recursed(self, grid: tuple[Q, int]) -> float | None:
        """Any order is valid, so this is the better of two. Known laws go last, where none can adapt to them."""
        self.gridded = {part: amounts.on_grid(*grid) for part, amounts in self.amounts.items()}
        known = {
            p: _KnownStage(p, self.origins[p], *grid, self.direction)
            for p in self.distinct
            if isinstance(p, KnownSummand)
        }
        endless = [gridded.unbounded for gridded in self.gridded.values()] + [
            math.isinf(c.excess) for c in known.values()
        ]
        if self.payoff.is_unlimited and self.direction > 0 and any(endless):
            return None
        claims = {part: OpenStage(gridded) for part, gridded in self.gridded.items()}
        first: list[Stage] = [claims[part] for part in self.parts if isinstance(part, OpenSummand)]
        last: list[Stage] = [known[part] for part in self.parts if isinstance(part, KnownSummand)]
        stops = np.append(np.zeros(len(self.parts)), 1.0)
        orders = [first + last, first[::-1] + last][: 1 + (len(claims) > 1)]
        bounds = [Recursion(order, stops, grid, self.direction, self.origin).bound(self.payoff) for order in orders]
        return min((bound for bound in bounds if bound is not None), key=lambda x: self.direction * x, default=None)

    def _best_laws(self, grid: tuple[Q, int], bound: float) -> list[Law]:
        choosers = {part: self._chooser(part, grid) for part in self.distinct}
        risks = [choosers[part] for part in self.parts]
        if not all(risk.starts for risk in risks):
            return []
        if not self.amounts:
            return [risk.law(risk.starts[0]) for risk in risks]
        return best_laws(risks, Reader(self.payoff, self.direction, *grid, self.origin, bound))

    def _chooser(self, part: Summand, grid: tuple[Q, int]) -> Chooser:
        if isinstance(part, KnownSummand):
            return Chooser(None, [part.law], self.origins[part], grid)
        assert isinstance(part, OpenSummand)
        gridded = self.gridded[part]
        vertices = None if gridded.real is None else Vertices(gridded, grid[1])
        if vertices is not None and not len(vertices.starts()):
            vertices = None
        laws = [] if vertices is not None and gridded.is_exact else list(extremal_laws(self.amounts[part]))
        return Chooser(vertices, laws, self.origins[part], grid)


def _origin(part: Summand) -> Q:
    if part.span.low is not None:
        return part.span.low
    return exact(float(f"{part.pool[0].quantiles(np.array(_FAR)):.12g}"))


def _unit(part: Summand) -> Q | None:
    span = part.span
    if isinstance(part, KnownSummand) and isinstance(part.law, Counted):
        return Q(1)
    return None if span.size is None else reduce(Q.gcd, (x - span.ends()[0] for x in span.points()), Q(0))

"""The components of a tail that is no heavier than a Pareto law's: that law, capped at each point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any

from flint import arb, arb_series, ctx, fmpq_poly

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, precision
from sharpbounds.lp.language.beliefs import ParetoTail
from sharpbounds.lp.language.components import Family, Stretch, pareto_survival
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.piecewise import Pieces, merged, pieces, require_tabulable
from sharpbounds.lp.language.quantities import Constraint
from sharpbounds.solvers.algebra.forms import NOTHING, Form, Term, Value
from sharpbounds.solvers.algebra.growth import FLAT, Approach, Growth, total
from sharpbounds.solvers.algebra.rationals import ONE, ZERO, exact_range
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.terms import Tabulation, frozen, multiply

from .integrals import running_total

_POINT = 2.0**-200  # relative: a ball this narrow is a rounded point
_TABULATED = 2_000  # points of one piece, up to which adding them up is quicker than the zeta function


def is_too_heavy(tail: ParetoTail, span: Span | None, stated: Sequence[Constraint]) -> bool:
    """Whether any mass in the tail, which lies on this span, would make a mean infinite that a constraint limits.

    An index of at most k makes that of X**k infinite. No finite list of knots could say so.
    """
    if tail.most is None or span is None or span.high is not None:
        return False
    for constraint in stated:
        with suppress(InputError), precision():  # its growth may be unknown
            form = pieces(constraint.function, span)[-1][1]
            if constraint.band is None and form.smooth and form.rigorous:
                order, factor = form.growth(Approach(1))
                limit = constraint.high if factor > 0 else constraint.low if factor < 0 else None
                if limit is not None and order >= (ZERO, tail.most, ZERO):
                    return True
    return False


@dataclass
class CappedPareto(Family):
    """min(Y, t), where P(Y > x) = (start / x)**index above the start. On a grid, Y is rounded up to it."""

    span: Span  # of the cap t
    whole: Span  # of X, above the start
    start: Q
    index: Q
    rounds, escapes = True, False

    def __reduce__(self) -> tuple[Any, ...]:
        return CappedPareto, (self.span, self.whole, self.start, self.index)  # what is cached cannot be pickled

    @cached_property
    def _survival(self) -> Form:
        return pareto_survival(self.start, self.index)

    @cached_property
    def _zetas(self) -> dict[int, _Zeta]:
        """By power, so that every cost shares the values that are known."""
        return {}

    def pieces(self, f: Function) -> Pieces:
        parts, result, doubtful = pieces(f, self.whole), [], False
        for span, mean in self._on_interval(parts) if self.whole.grid is None else self._on_grid(parts):
            doubtful |= span.doubtful or bool(span.roots)  # no margin covers an irrational cut inside a component
            if (part := span.meet(self.span)) is not None:
                result.append((replace(part, doubtful=True) if doubtful else part, mean))
        return merged(result)

    def _on_interval(self, parts: Pieces) -> Iterator[tuple[Span, Form]]:
        """The integral up to the cap, and the atom there."""
        density, so_far = pareto_survival(self.start, self.index + 1) * (self.index / self.start), NOTHING
        for span, form in parts:
            running = so_far + running_total(multiply(form, density), span, 1)
            yield span, running + multiply(form, self._survival)
            if span.high is not None:
                so_far = frozen(running, span.high)

    def _on_grid(self, parts: Pieces) -> Iterator[tuple[Span, Form]]:
        """Raising the cap by one point adds the change in f, times the chance of passing the point before."""
        before, mean, value = self.start, NOTHING, NOTHING
        for span, form in parts:
            first = span.ends()[0]
            mean += multiply(frozen(form, first) - value, frozen(self._survival, before))
            running = frozen(mean, ZERO) + self._gains(span, form)
            yield span, running
            if span.high is not None:
                before, mean, value = span.high, frozen(running, span.high), frozen(form, span.high)

    def _gains(self, span: Span, form: Form) -> Form:
        """What raising the cap adds, from the first point of a piece on."""
        grid, first = span.grid, span.ends()[0]
        assert grid is not None
        if not form.terms and form.poly.degree() < 1:
            return NOTHING
        if isinstance(grid, Even) and not form.terms and (span.size is None or span.size > _TABULATED):
            change = form.poly(fmpq_poly([grid.step, 1])) - form.poly
            tails = (self._tail_sum(grid, power) * c for power, c in enumerate(change.coeffs()))
            rest = sum(tails, NOTHING)
            return frozen(rest, first) - rest
        if span.size is None:
            raise InputError("on an endless lattice, pareto_tail takes only piecewise polynomials; give it an end")
        require_tabulable(span)
        # A table for each power, so that those of a cost and of the rows cancel exactly where they should.
        powers = [(Form(fmpq_poly([0, 1]) ** k), c) for k, c in enumerate(form.poly.coeffs()) if k and c]
        parts = [*powers, *([(Form(fmpq_poly(), form.terms), ONE)] if form.terms else [])]
        return sum((self._tabulated(span, part) * factor for part, factor in parts), NOTHING)

    def _tabulated(self, span: Span, form: Form) -> Form:
        grid, first = span.grid, span.ends()[0]
        assert grid is not None
        with precision():
            steps = ((form.at(b) - form.at(a)) * self._survival.at(a) for a, b in pairwise(span.points()))
            totals: list[Value] = [ZERO, *accumulate(steps)]
        name, origin = f"pareto({form.key})@{first},{self.start},{self.index}", grid.floor(first)
        return Form.of(Tabulation(name, lambda x: totals[grid.floor(x) - origin], form.rigorous))

    def _tail_sum(self, grid: Even, power: int) -> Form:
        """A function that falls by x**power times the survival function from each point x to the next."""
        exponent, scale = self.index - power, frozen(self._survival, grid.step) * grid.step**power
        if exponent.q == 1 and exponent <= 0:
            whole = int(-exponent.p) + 1
            return scale * (fmpq_poly.bernoulli_poly(whole)(fmpq_poly([0, 1 / grid.step])) / -whole)
        return Form.of(self._zetas.setdefault(power, _Zeta(exponent, grid, self.start, scale)))

    def stretches(self, at: Q) -> list[Stretch]:
        grid = self.whole.grid
        last = at if grid is None else grid.point(grid.floor(at) - 1)
        capped = self._survival.near(last)
        body = [Stretch(self.start, last, 1 - capped, "Pareto", self.index)] if capped < 1 else []
        return [*body, Stretch(at, at, capped)]


class _Zeta(Term):
    """A positive constant times Hurwitz's zeta(s, x / step), or less the digamma function for s = 1.

    It falls from each point of the lattice to the next, and its enclosures hold at those points.
    """

    def __init__(self, s: Q, grid: Even, start: Q, scale: Form) -> None:
        self.s, self.grid, self.start, self.scale = s, grid, start, scale
        self.key = f"zeta[{s},{grid.step}]*({scale.key})"

    def _value(self, s: Q, x: Q) -> arb:
        steps = x / self.grid.step
        return _hurwitz(int(s.p), int(s.q), int(steps.p), int(steps.q), ctx.prec) * self.scale.at(ZERO)

    def _between(self, s: Q, x: arb) -> arb:
        """Encloses a monotone function from the points on either side of a ball."""
        if x.rad() < _POINT * x.mid():
            return _zeta(s, x / self.grid.step) * self.scale.at(ZERO)
        low, high = exact_range(x)
        ends = max(self.grid.point(self.grid.floor(low)), self.start), self.grid.point(self.grid.ceil(high))
        return self._value(s, ends[0]).union(self._value(s, ends[1]))

    def at(self, x: Q) -> Value:
        return self._value(self.s, x)

    def at_each(self, points: Sequence[Q]) -> list[Value]:
        """Between neighbours it falls by one power, which is far quicker to find."""
        values: list[Value] = list(map(self.at, points[:1]))
        step, exponent, scale = self.grid.step, arb(-self.s), self.scale.at(ZERO)
        for before, x in pairwise(points):
            values.append(values[-1] - arb(before / step) ** exponent * scale if x - before == step else self.at(x))
        return values

    def over(self, x: arb) -> arb:
        return self._between(self.s, x)

    def series(self, x: arb_series) -> arb_series:
        """For x a point or a ball, plus the variable. Each derivative is the zeta function of the next order."""
        if self.s + x.prec - 1 <= 0 or not x[0] > 0:  # the last one, which bounds the remainder, must be monotone
            raise ValueError("no series")
        coefficients, factor = [], ONE
        for k in range(x.prec):
            coefficients.append(self._between(self.s + k, x[0]) * factor)
            factor *= -(self.s + k) / ((k + 1) * self.grid.step)
        return arb_series(coefficients, prec=x.prec)

    def growth(self, approach: Approach) -> Growth:
        """A monotone sum is within its first and last terms of the integral."""
        s, step, scale = self.s, arb(self.grid.step), arb(self.scale.at(ZERO))
        if s == 1:
            integral = Growth((ZERO, ZERO, ONE), -scale)
        else:
            integral = Growth((ZERO, 1 - s, ZERO), scale * step ** arb(s - 1) / arb(s - 1))
        last = Growth((ZERO, -s, ZERO), scale * step ** arb(s) * arb(0, 1))
        if s > 1:
            return total([integral, last], approach.start)
        first = arb(self.start)
        known = first.log() if s == 1 else first ** arb(1 - s)
        constant = self.at(self.start) - integral.factor * known + last.factor * first ** arb(-s)
        return total([integral, last, Growth(FLAT, arb(constant))], approach.start)


def _zeta(s: Q, x: arb) -> arb:
    return -x.digamma() if s == 1 else arb(s).zeta(x)


@lru_cache(maxsize=2**14)
def _hurwitz(s_p: int, s_q: int, x_p: int, x_q: int, bits: int) -> arb:
    """Each program of a search asks for the same values. The precision is part of the key."""
    return _zeta(Q(s_p, s_q), arb(Q(x_p, x_q)))

"""What the facts of one risk are worth, with a short cut for tables of many bands.

Near its optimum, a bound moves as does the least mean of one function, and the dual multipliers of that program give
the slopes of all the figures at once. What they cannot tell is solved again, for as many rows as is quick.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sharpbounds.lp.base.numbers import Q, to_float
from sharpbounds.lp.language.facts import Key
from sharpbounds.lp.language.functions import ONE, Function
from sharpbounds.lp.language.measures import LeastLoss, TVaR, VaR, Variance, loss_of
from sharpbounds.lp.language.quantities import Row, functions_in, inequalities_for, mean_of, rows_of
from sharpbounds.lp.language.supports import Figure, figures_of, own_constraints, with_figures
from sharpbounds.lp.language.targets import Expectation
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.oracle import failure_notes
from sharpbounds.lp.search.run import Question
from sharpbounds.lp.search.sides import Side

from .resolving import Resolver
from .sensitivity import UNKNOWN, Change, Slope, Worth, worth_from
from .stated import IN_SUPPORT

_SAME = 1e-9  # relative: two sharp bounds that differ by less may be one
_SAME_IN_FLOATS = 1e-7
_FEW_BANDS = 12  # up to which every slope is found by solving again
_MAX_BANDS = 1_000  # that get rows: each row takes a pass over the whole table
_STEP = Q(1, 2**60)  # in a figure's units, for the derivative of the right-hand sides
_DUST = 1e-15  # of the bound: a smaller change for a whole unit is the rounding of the multipliers
_AGREED = 1e-3  # relative, of two factors that turn multipliers into slopes
_ALL_SOLVED_UP_TO = 30  # bands
_WORK = 600  # beyond that, the rows that are solved again times the bands

RowSlopes = list[tuple[int, Q, Q]]  # a row of the program, and the slopes of its right-hand side and of its function


def worth(question: Question, sides: Sequence[Side], in_full: bool) -> Worth:
    """Unless it is `in_full`, it leaves out the slopes, and the counts of many bands."""
    run = question.run()
    if any(side.hurried for side in sides):  # a bound that was cut short cannot be compared with finished ones
        sides = run.side(question.target, -1), run.side(question.target, 1)
    resolver = Resolver(run.engine, question.target, sides)
    figures = figures_of(question.support)
    bands = sum(figure.is_count for figure in figures.values())
    for_bands = LargeTable(resolver) if _FEW_BANDS < bands <= _MAX_BANDS else None
    skips_counts = bands > _FEW_BANDS and not in_full
    changes = {}
    for label, key in resolver.stated.labels().items():
        if key[0] == IN_SUPPORT and (bands > _MAX_BANDS or (skips_counts and figures[key[1]].is_count)):
            continue
        source = for_bands if key[0] == IN_SUPPORT and for_bands else resolver
        changes[label] = [
            Change(source.slope(key, way) if in_full else UNKNOWN, source.without(key, way)) for way in (-1, 1)
        ]
    notes = failure_notes(question.solver, resolver.fell_back) + (for_bands.notes() if for_bands and in_full else [])
    if skips_counts:
        notes.append("the counts of the bands were kept throughout")
    if bands > _MAX_BANDS:
        notes.append(f"a table of over {_MAX_BANDS:,} bands gets no rows for them; merge some, or use what_if")
    if run.engine.oracle.problem.shape.loose or question.support.outer:
        notes.append("these figures are of bounds that hold but need not be sharp")
    bounds = sides[0].found.rounded(-1), sides[1].found.rounded(1)
    return worth_from(question.target, bounds, changes, _SAME if run.engine.oracle.exact else _SAME_IN_FLOATS, notes)


class LargeTable:
    """It answers for the figures of the support as a `Resolver` does."""

    def __init__(self, resolver: Resolver) -> None:
        self.resolver, self.figures = resolver, figures_of(resolver.stated.support)
        changes = {name: _change(resolver, name, figure) for name, figure in self.figures.items()}
        self._sides = {way: _Multipliers(resolver, changes, way) for way in (-1, 1)}
        bands = sum(figure.is_count for figure in self.figures.values())
        self._most = len(self.figures) if bands <= _ALL_SOLVED_UP_TO else max(_WORK // bands, 1)
        # A mean is dropped to more purpose than a count, and one that moves the bounds most, most of all.
        ranked = sorted(self.figures, key=lambda name: (self.figures[name].is_count, -self._weight(name)))
        self._lack_slope = [name for name in ranked if any(name not in s.slopes for s in self._sides.values())]
        self._lack_without = [name for name in ranked if any(name not in s.withouts for s in self._sides.values())]

    def _weight(self, name: str) -> float:
        slopes = (side.slopes.get(name, Slope(math.inf, math.inf)).main for side in self._sides.values())
        return float(np.nansum([abs(slope) for slope in slopes])) * to_float(self.figures[name].unit)

    def slope(self, key: Key, direction: int) -> Slope:
        if key[1] in (known := self._sides[direction].slopes):
            return known[key[1]]
        return self.resolver.slope(key, direction) if key[1] in self._lack_slope[: self._most] else UNKNOWN

    def without(self, key: Key, direction: int) -> float:
        if key[1] in (known := self._sides[direction].withouts):
            return known[key[1]]
        return self.resolver.without(key, direction) if key[1] in self._lack_without[: self._most] else math.nan

    def notes(self) -> list[str]:
        notes = ["most slopes of the bands are from dual multipliers, which at a kink give one between its two"]
        for what, names in (("slopes", self._lack_slope), ("bounds without the figure", self._lack_without)):
            if (left := len(names) - self._most) > 0:
                notes.append(f"{left:,} rows lack their {what}, as solving again would be slow; use what_if for one")
        return notes


def _change(resolver: Resolver, name: str, figure: Figure) -> RowSlopes | None:
    """None if a rise in the figure gives the program other rows, or if no one program poses the facts."""
    engine, step = resolver.engine, figure.unit * _STEP
    own, rows = engine.oracle.problem.shape.own, engine.oracle.problem.rows
    if figure.band is None or (figure.is_count and not figure.limits[0]):
        return None  # a share that may be 0 is held there by no row
    if not (engine.is_convex and engine.oracle.exact) or engine.oracle.problem.shape.loose:
        return None
    moved = own_constraints(resolver.stated.moved((IN_SUPPORT, name), step).support, flat=own[0].band is None)
    after = [row for constraint in moved for row in rows_of(constraint, Q(0))]
    pairs = enumerate(zip(rows[1:], after), 1)
    change = [(i, (new.rhs - old.rhs) / step, _shift(old, new) / step) for i, (old, new) in pairs]
    return [entry for entry in change if entry[1] or entry[2]] if len(moved) == len(own) else None


def _shift(old: Row, new: Row) -> Q:
    """Where counts are ranges, a band's mean stands in the function of its rows."""
    if old.function is new.function or old.function.poly is None or new.function.poly is None:
        return Q(0)
    return old.sign * (new.function.poly[0] - old.function.poly[0])


class _Multipliers:
    """What they tell of one bound: `slopes` and `withouts` have the figures that need no solving again."""

    def __init__(self, resolver: Resolver, changes: Mapping[str, RowSlopes | None], direction: int) -> None:
        self.resolver, self.direction, self.side = resolver, direction, resolver.sides[direction]
        self.figures, self.bound = figures_of(resolver.stated.support), self.side.found.rounded(direction)
        self.changes = {name: change for name, change in changes.items() if change is not None}
        self.slopes: dict[str, Slope] = {}
        self.withouts = {name: self.bound for name in self.figures if self._is_unused(name)}
        if math.isinf(self.bound):
            self.slopes = dict.fromkeys(self.figures, UNKNOWN)
        elif self.changes and (cost := self._cost()) is not None:
            least = resolver.engine.side(Expectation(cost), -1)
            if least.found.multipliers:
                self.slopes = self._slopes(least)
                self.withouts |= self._band_by_band(cost, least)

    def _is_unused(self, name: str) -> bool:
        """Whether the proof of the bound stands without the figure."""
        if math.isinf(self.bound):
            return True
        if self.figures[name].is_count or name not in self.changes:
            return False
        proof = [*self.side.found.multipliers, *self.side.problem.confinements]
        return not any(multipliers[row] for multipliers in proof for row, _, _ in self.changes[name])

    @cached_property
    def _threshold(self) -> Q | None:
        """The quantile of a VaR, or the best t of a TVaR or a variance."""
        target, found = self.resolver.target, self.side.found
        if isinstance(target, LeastLoss) and found.law is not None:
            return found.hints[0] if self.direction > 0 and found.hints else loss_of(target).best(found.law)
        return found.bound if isinstance(target, VaR) else None

    def _cost(self) -> Function | None:
        """The function whose least mean moves with the bound."""
        target, found = self.resolver.target, self.side.found
        if isinstance(target, LeastLoss):
            return None if self._threshold is None else loss_of(target).at(self._threshold) * -self.direction
        assert found.bound is not None
        claims = inequalities_for(target, self.direction, found.bound, found.hints) if self.side.cases else []
        return claims[0].function if len(claims) == 1 else None

    @cached_property
    def _is_plain(self) -> bool:
        """Whether the bound is that least mean itself, for any small change that leaves the threshold's band alone."""
        target = self.resolver.target
        is_alone = not self.resolver.stated.facts and not functions_in(target)
        return isinstance(target, Expectation) or (isinstance(target, TVaR | Variance) and is_alone)

    def _holds_threshold(self, figure: Figure) -> bool:
        """The quantile moves with the mean of the band that it is in."""
        if isinstance(self.resolver.target, Variance) or self._threshold is None or figure.band is None:
            return False
        return not figure.is_count and figure.band.span.covers(self._threshold)

    def _slopes(self, least: Side) -> dict[str, Slope]:
        masses = _masses(least, self.figures) if self.resolver.stated.support.outer else {}

        def rate(multipliers: Sequence[Q], name: str) -> float:
            figure = self.figures[name]
            assert figure.band is not None
            mass = masses.get(figure.band.family, Q(0))
            total = sum((multipliers[i] * (rhs - shift * mass) for i, rhs, shift in self.changes[name]), Q(0))
            return to_float(total) if abs(to_float(total * figure.unit)) > dust else 0.0

        dust = _DUST * abs(least.found.rounded(-1))
        rates = {
            name: rate(least.found.multipliers[0], name)
            for name in self.changes
            # A mean on the edge of what is possible confines the program, and has a slope on one side only.
            if not self._holds_threshold(self.figures[name])
            and not any(rate(y, name) for y in least.problem.confinements)
        }
        factor = -self.direction if self._is_plain else self._factor(rates)
        return {} if factor is None else {name: Slope(x * factor + 0.0, x * factor + 0.0) for name, x in rates.items()}

    def _factor(self, rates: Mapping[str, float]) -> float | None:
        """From the rates to the slopes, by solving again for the two figures that matter most. They must agree."""
        ranked = sorted(
            filter(rates.get, rates), key=lambda name: -abs(rates[name] * to_float(self.figures[name].unit))
        )
        slopes = {name: self.resolver.slope((IN_SUPPORT, name), self.direction) for name in ranked[:2]}
        factors = [slope.main / rates[name] for name, slope in slopes.items() if not slope.kink]
        if len(factors) < len(slopes) or not all(math.isclose(x, factors[0], rel_tol=_AGREED) for x in factors):
            return None
        return factors[0] if factors else 0.0

    def _band_by_band(self, cost: Function, least: Side) -> dict[str, float]:
        """With exact counts and no other fact, each band adds its own part to the least mean."""
        support, facts = self.resolver.stated
        if facts or support.outer or not self._is_plain or isinstance(self.resolver.target, Variance):
            return {}
        bands = {name: figure.band for name, figure in self.figures.items() if figure.band is not None}
        means = [
            name
            for name, band in bands.items()
            if not self.figures[name].is_count and band.span.bounded and not self._holds_threshold(self.figures[name])
        ]
        free = Engine(with_figures(support, dict.fromkeys(means)), (), "auto").side(Expectation(cost), -1)
        if not free.found.multipliers:
            return {}
        (shares, parts), (_, freed) = _parts(least), _parts(free)
        losses = {name: to_float(parts[bands[name].family] - freed[bands[name].family]) for name in means}
        if isinstance(self.resolver.target, Expectation):
            # With a count unknown, that band takes the share of each band that has a greater mean cost.
            weights = np.array([to_float(share) for share in shares])
            costs = np.array([to_float(part / share) for part, share in zip(parts, shares)])
            for name, (family, _) in ((name, band) for name, band in bands.items() if self.figures[name].is_count):
                others = np.arange(len(weights)) != family
                left = weights[others] @ np.minimum(costs[others], costs[family]) / weights[others].sum()
                losses[name] = float(weights @ costs - left)
        return {name: self.bound + self.direction * max(loss, 0.0) for name, loss in losses.items()}


def _masses(least: Side, figures: Mapping[str, Figure]) -> dict[int, Q]:
    """The probability of each band under the optimal law. With a shape, its components reach over several."""
    masses: dict[int, Q] = defaultdict(Q)
    if (law := least.found.law) is None:
        return masses
    families = least.problem.families
    for part in law.parts:
        if (band := families[part.family].band) is not None:
            masses[band] += part.mass
    if spread := [part for part in law.parts if families[part.family].band is None]:
        for figure in figures.values():
            if figure.is_count and figure.band is not None:
                masses[figure.band.family] += mean_of(law.with_parts(spread), figure.band.event())
    return masses


def _parts(least: Side) -> tuple[list[Q], list[Q]]:
    """The share of each band, and what the multipliers make its part of the least mean."""
    multipliers, count = least.found.multipliers[0], len(least.problem.families)
    shares, parts = [Q(0)] * count, [Q(0)] * count
    for multiplier, row in zip(multipliers, least.problem.rows):
        if row.band is not None:
            parts[row.band.family] += multiplier * row.rhs
            shares[row.band.family] += row.rhs * (row.function is ONE)
    return shares, [part + multipliers[0] * share for part, share in zip(parts, shares)]

"""Chooses the ramps and shifts whose one-risk bounds say most about a total. docs/sums.md gives the inequalities.

The search sees each risk through the laws in its pool. Bounding the risks at the shifts that it chose adds their worst
laws to the pools, so searching again is a cutting-plane method.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.proof.ramps import Ramp
from sharpbounds.solvers.algebra.clock import require_time, should_wind_up

from .allocation import Menu, allocate
from .profiles import SPACING, Profile
from .summands import Ceiling, KnownSummand, OpenSummand, Summand

_TAILS = 1 / (1 + np.exp(np.sinh(np.linspace(-4.2, 4.2, 70))))  # from 1 - 3e-15 down to 3e-15
_ODDS = np.exp(np.sinh(np.linspace(-2.7, 2.7, 91)))  # more tails, by their odds against those of the one that matters
_NEAR = np.concatenate([way * 2.0 ** -np.arange(0, 22, 0.75) for way in (-1, 1)] + [[0.0]])  # in spreads
_FEW_KNOTS = 120  # up to which every knot of a pool is tried
_WIDTHS = np.linspace(-1, 1, 7)
_NARROWEST = 1e-7  # of a ramp, in spreads: it then stands for a step
_OPEN_WIDTHS = (0.25, 1e-4)  # the same for risks that are partly known, in two searches
_ROUNDS, _CONVEX_ROUNDS = 6, 30  # of cutting planes; with no limit on the width, each is quick and gains fourfold
_SETTLED, _CONVEX_SETTLED = 1e-4, 1e-10  # relative: the search and the bounds agree, so no round can gain more
_TIE = 1e-13  # relative: atoms may use up a budget exactly, which floats must not take for too much
_SLIGHT = 0.01  # relative: a premium that misses by more shows that a pool lacks a law
_REPAIRS = 40  # widenings of a ramp, each four times the last


class Step(NamedTuple):
    """One fact about the total, with what proves it. Shifts and ceilings are by part, and then by risk."""

    ramp: Ramp
    shifts: list[list[Q]]
    ceilings: list[list[Ceiling]]

    @property
    def most(self) -> Q | None:
        values = [ceiling.value for some in self.ceilings for ceiling in some]
        return None if None in values else sum((value for value in values if value is not None), Q(0))

    @property
    def shift(self) -> Q:
        return sum((shift for some in self.shifts for shift in some), Q(0))

    def fact(self) -> Fact:
        assert self.most is not None
        return self.ramp.fact([self.shift], [self.most])


def step_at(parts: Sequence[Summand], ramp: Ramp, shifts: list[list[Q]]) -> Step:
    ceilings = []
    for part, some in zip(parts, shifts):
        found = {shift: part.ceiling(ramp, shift) for shift in set(some)}
        ceilings.append([found[shift] for shift in some])
    return Step(ramp, shifts, ceilings)


class _Plan(NamedTuple):
    cost: float
    width: float
    shifts: list[list[float]]


class Search:
    """For Y = way * X. Every amount here is one of Y."""

    def __init__(self, parts: Sequence[Summand], way: int) -> None:
        self.parts, self.way, self.count = parts, way, sum(len(part.columns) for part in parts)
        self.is_open = any(isinstance(part, OpenSummand) for part in parts)

    def _pool(self, part: Summand) -> list[Profile]:
        return [profile.turned(self.way) for profile in part.pool]

    def _spread(self, part: Summand, tail: float) -> float:
        tails = np.array([tail / 4, 0.9] if tail < 0.5 else [0.1, 1 - (1 - tail) / 4])
        amounts = np.array([profile.exceeded(tails) for profile in self._pool(part)])
        return max(float(np.ptp(amounts) or np.ptp(part.pool[-1].knots)), 1e-12 * float(abs(amounts).max())) or 1.0

    def _grid(self, part: Summand, tail: float, near: Sequence[float]) -> tuple[Floats, Floats]:
        """Shifts worth trying, and the atoms among them, at which a ramp may end as well as start."""
        pool = self._pool(part)
        knots = np.unique(np.concatenate([profile.knots for profile in pool]))
        tails = np.append(_TAILS, tail * _ODDS / (1 - tail + tail * _ODDS))
        few = len(knots) <= _FEW_KNOTS
        grid = knots if few else np.concatenate([knots[[0, -1]], pool[-1].exceeded(tails)])
        spread = self._spread(part, tail)
        around = [x + spread * _NEAR for x in set(near) or (pool[-1].exceeded(np.array([tail])) if few else ())]
        return np.concatenate([grid, *around]), knots if few else knots[-1:]

    def _premiums(self, part: Summand, shifts: Floats, widths: Floats, slope: int) -> Floats:
        """The greatest mean of the ramp over the pool."""
        require_time()
        most = np.full(shifts.shape, -np.inf)
        for profile in self._pool(part):
            means = profile.area(shifts + widths) - profile.area(shifts)
            if not part.proved:  # the allowance for rounding, which makes too narrow a ramp a bad one
                means += means * SPACING * abs(shifts) / widths
            most = np.maximum(most, means + slope * (profile.mean - shifts) if slope else means)
        return most

    def _tables(
        self, widths: Floats, tail: float, last: _Plan | None, slope: int = 0, totals: Floats | None = None
    ) -> list[tuple[Floats, Floats]]:
        """For each part, rising shifts and their premiums, with a row for each width."""
        grids = [self._grid(part, tail, last.shifts[i] if last else ()) for i, part in enumerate(self.parts)]
        finite = np.where(np.isinf(widths), 0.0, widths)[:, None]
        rows = [np.hstack([np.tile(grid, (len(widths), 1)), atoms - finite]) for grid, atoms in grids]
        if totals is not None:  # the shifts must be able to add up to the total, however far out it is
            counts = [len(part.columns) for part in self.parts]
            lack = [totals - sum(n * end(row, axis=1) for n, row in zip(counts, rows)) for end in (np.min, np.max)]
            below, above = np.minimum(lack[0], 0.0) * 1.001, np.maximum(lack[1], 0.0) * 1.001
            rows = [np.column_stack([row, row.min(axis=1) + below, row.max(axis=1) + above]) for row in rows]
        rows = [np.sort(row, axis=1) for row in rows]
        return [(row, self._premiums(part, row, widths[:, None], slope)) for part, row in zip(self.parts, rows)]

    def _adding_up(
        self,
        totals: Floats,
        widths: Floats,
        slope: int,
        tail: float,
        last: _Plan | None,
        unit: Floats,
        offset: float = 0.0,
    ) -> _Plan | None:
        """The least sum of premiums over the unit, for shifts that add up to the total of their width."""
        way = -1 if slope else 1  # with a slope, a premium rises with its shift

        def cost_at(part: Summand, uses: Floats) -> Floats:
            return self._premiums(part, way * uses, widths[:, None], slope) / unit[:, None]

        menus = [
            Menu(t[:, ::way], p[:, ::way] / unit[:, None], way * t[:, ::way], len(part.columns), partial(cost_at, part))
            for part, (t, p) in zip(self.parts, self._tables(widths, tail, last, slope, totals))
        ]
        found = allocate(menus, way * totals, np.full(len(widths), offset))
        return None if found is None else _Plan(found.cost, float(widths[found.row]), found.choices)

    def _over_widths(
        self, plan: Callable[[Floats, _Plan | None], _Plan | None], tail: float, least: float, last: _Plan | None
    ) -> _Plan | None:
        """Scans the logarithm of the width, and closes in on the best."""
        spreads = [self._spread(part, tail) for part in self.parts]
        low = math.log(least)
        high = max(math.log(30 * sum(len(part.columns) * x for part, x in zip(self.parts, spreads))), low + 3)
        logs = np.append(low, np.linspace(max(low, high - 13), high, 12))
        best, reach = plan(np.exp(logs), last), logs[-1] - logs[-2]
        for _ in range(3):
            if best is None:
                break
            # The last cost was read from a coarser grid and may be too low, so it is no rival to the next.
            widths = np.append(best.width * np.exp(reach * _WIDTHS), 0.0).clip(math.exp(low))
            best, reach = plan(widths, best) or best, reach / 3.5
        return best

    def _settled(
        self,
        plan: Callable[[_Plan | None], _Plan | None],
        checked: Callable[[_Plan], tuple[Step, float]],
        convex: bool,
        rival: float = math.inf,
    ) -> tuple[list[Step], float]:
        """The best step found, or none, and the cost to beat. `checked` gives a plan's step and its true cost."""
        best: list[Step] = []
        last = None
        for _ in range((_CONVEX_ROUNDS if convex else _ROUNDS) if self.is_open else 1):
            last = plan(last)
            for _ in range(2 * convex):  # each pass has a finer grid round the last
                last = plan(last) or last
            close = _CONVEX_SETTLED if convex else _SETTLED
            if last is None or last.cost >= rival - close * abs(rival) * math.isfinite(rival) > -math.inf:
                break
            step, cost = checked(last)
            if cost < rival:
                best, rival = [step], cost
            if not math.isfinite(cost) or cost <= last.cost + close * abs(cost) or should_wind_up():
                break
        return best, rival

    def _any_width(
        self,
        plan: Callable[[Floats, _Plan | None], _Plan | None],
        checked: Callable[[_Plan], tuple[Step, float]],
        tail: float,
        least: float,
        rival: float,
    ) -> list[Step]:
        """A narrow ramp slips between the atoms of a pool, so cutting planes close in slowly. Wide ones go first."""
        best: list[Step] = []
        for part in self.parts:
            part.explore(self.way)
        spread = min(self._spread(part, tail) for part in self.parts)
        for share in _OPEN_WIDTHS if self.is_open else (_NARROWEST,):
            search = partial(self._over_widths, plan, tail, max(least, share * spread))
            found, rival = self._settled(search, checked, False, rival)
            best = found or best
        return best

    def _step(self, shifts: list[list[float]], width: Q | None, slope: int = 0, total: Q | None = None) -> Step:
        """With a total, the shifts are made to add up to it exactly, at the cost of the last that is not a knot."""
        exacts = [[exact(shift) for shift in some] for some in shifts]
        if total is not None:
            free = [i for i, part in enumerate(self.parts) if shifts[i][0] * self.way not in part.pool[-1].knots]
            i = max(free, default=0)
            share = shifts[i].count(shifts[i][0])
            miss = (total - sum((shift for some in exacts for shift in some), Q(0))) / share
            exacts[i][:share] = [exacts[i][0] + miss] * share
        return step_at(self.parts, Ramp(self.way, width, slope), [[self.way * x for x in some] for some in exacts])

    def tail_value(self, tail: Q) -> list[Step]:
        """For the least sum of t + E max(Y - t, 0) / tail, which is above the TVaR, and so above the VaR."""
        mass = to_float(tail)

        def plan(last: _Plan | None) -> _Plan:
            cost, shifts = 0.0, []
            for part, (row, premiums) in zip(self.parts, self._tables(np.array([np.inf]), mass, last)):
                losses = (row + premiums / mass)[0]
                own = float(row[0, losses.argmin()])
                if isinstance(part, KnownSummand) and part.pool[0].source is not None:
                    own = self.way * float(part.pool[0].quantiles(np.array(1 - mass if self.way > 0 else mass)))
                cost += len(part.columns) * float(losses.min())
                shifts.append([own] * len(part.columns))
            return _Plan(cost, math.inf, shifts)

        def checked(found: _Plan) -> tuple[Step, float]:
            step = self._step(found.shifts, None)
            return step, self.reach(step, tail)

        return self._settled(plan, checked, True)[0]

    def reach(self, step: Step, tail: Q) -> float:
        """The amount that the step shows the total to exceed with a probability of at most `tail`."""
        most, width = step.most, step.ramp.width
        if most is None or (width is not None and (most > tail * width or (self.way < 0 and most == tail * width))):
            return math.inf
        return to_float(self.way * step.shift + most / tail)

    def quantile(self, tail: Q, rival: float) -> list[Step]:
        """For the least `reach`, if that is below the rival's."""
        mass = to_float(tail)

        def plan(widths: Floats, last: _Plan | None, budget: float = mass) -> _Plan | None:
            tables = [(t[:, ::-1], p[:, ::-1] / widths[:, None]) for t, p in self._tables(widths, mass, last)]
            menus = [
                Menu(t, t, np.maximum.accumulate(uses, axis=1), len(part.columns))
                for part, (t, uses) in zip(self.parts, tables)
            ]
            found = allocate(menus, np.full(len(widths), budget * (1 + _TIE)), widths)
            return found and _Plan(found.cost, float(widths[found.row]), found.choices)

        def checked(found: _Plan) -> tuple[Step, float]:
            """The tables may misstate the premiums, so the budget is corrected. If that is not enough, a wider ramp
            has a smaller premium for its width."""
            step = self._step(found.shifts, exact(found.width))
            miss = 0.0 if step.most is None else to_float(step.most / exact(found.width) - tail)
            if miss and abs(miss) < _SLIGHT * min(mass, 1 - mass):
                budget = mass - miss - abs(miss) / 50 - 2 * _TIE * mass
                again = plan(np.array([found.width]), found, budget) or found
                closer = self._step(again.shifts, exact(found.width))
                if self.reach(closer, tail) <= self.reach(step, tail):
                    step, found = closer, again
            excess = 0.0 if step.most is None else max(to_float(step.most) / mass / found.width - 1, 1e-12)
            for turn in range(_REPAIRS if excess else 0):
                if (
                    math.isfinite(self.reach(step, tail))
                    or found.width * excess * 4**turn > abs(rival - found.cost) * 16
                ):
                    break
                step = self._step(found.shifts, exact(found.width * (1 + 3 * excess * 4**turn)))
            reach = self.reach(step, tail)
            return step, reach if math.isfinite(reach) or step.most is None else max(rival, 1e300)

        return self._any_width(plan, checked, mass, 0.0, rival)

    def chance(self, top: Q, least: Q) -> list[Step]:
        """For the least mean of a ramp that rises to 1 at `top`, over a width of `least` or more."""
        end, tail = to_float(top), self._tail_at(top)
        whole = float(self.way < 0)  # of a lower tail, what matters is how far it is from 1

        def plan(widths: Floats, last: _Plan | None) -> _Plan | None:
            return self._adding_up(end - widths, widths, 0, tail, last, widths, -whole)

        def checked(found: _Plan) -> tuple[Step, float]:
            width = max(exact(float(f"{found.width:.13g}")), least)
            step = self._step(found.shifts, width, total=top - width)
            return step, math.inf if step.most is None else to_float(step.most / width) - whole

        return self._any_width(plan, checked, tail, to_float(least), 1 - whole)

    def stop_loss(self, retention: Q) -> list[Step]:
        """For the least sum of premiums, with retentions that add up to this one."""
        totals, tail = np.array([to_float(retention)]), self._tail_at(retention)

        def plan(last: _Plan | None) -> _Plan | None:
            return self._adding_up(totals, np.array([np.inf]), 0, tail, last, np.ones(1))

        def checked(found: _Plan) -> tuple[Step, float]:
            step = self._step(found.shifts, None, total=retention)
            return step, math.inf if step.most is None else to_float(step.most)

        return self._settled(plan, checked, True)[0]

    def least_stop_loss(self, retention: Q) -> list[Step]:
        """For the greatest floor under the premium: max(S - retention, 0) is above minus a ramp with a slope of -1."""
        end, tail = to_float(retention), self._tail_at(retention)

        def plan(widths: Floats, last: _Plan | None) -> _Plan | None:
            return self._adding_up(end - widths, widths, -1, tail, last, np.ones(len(widths)))

        def checked(found: _Plan) -> tuple[Step, float]:
            width = exact(float(f"{found.width:.13g}"))
            step = self._step(found.shifts, width, -1, retention - width)
            return step, math.inf if step.most is None else to_float(step.most)

        return self._any_width(plan, checked, tail, 0.0, 0.0)

    def _tail_at(self, total: Q) -> float:
        """About the chance that risks which move together exceed the total: grids are finest there."""
        sums = sum(len(part.columns) * self._pool(part)[-1].exceeded(_TAILS) for part in self.parts)
        return float(np.clip(np.interp(to_float(total), sums, _TAILS), 1e-9, 1 - 1e-9))

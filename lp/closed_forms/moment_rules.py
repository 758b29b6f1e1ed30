"""Where the formulas for a mean, a variance or a mode apply, and where they are sharp.

A rule gives None where its formula does not apply. Amounts are measured exactly from the mean or from an end before
any float is taken, so that a shifted problem loses no digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

from sharpbounds.lp.base.numbers import Q, exact, to_float
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.language.measures import ExponentialPremium, TVaR, VaR
from sharpbounds.lp.language.targets import Expectation, Target
from sharpbounds.solvers.algebra.rationals import sign
from sharpbounds.solvers.algebra.spans import Span

from . import classical, gerber, lattice
from .findings import Finding
from .recognition import (
    VARIABLE,
    Kink,
    Knowledge,
    as_exponential,
    as_fraction,
    as_kink,
    as_steps,
    common_sign,
    read,
    value_at,
)

_MAX_EXTREMA = 1_000  # steps of a lattice, as lattice_s_convex_extrema takes
_MAX_STOP_LOSS = 100_000  # steps: lattice_stop_loss tries every one, in fractions
_JUST_UNDER = 1 - 2.0**-50  # an sd at its greatest must not be rounded past what the support allows


def markov(known: Knowledge, f: Function) -> Finding | None:
    def beyond(distance: Q, way: int) -> tuple[float, bool] | None:
        end = known.span.end(-way)
        if end is None or known.mean is None or (slack := way * (known.mean - end)) + distance <= 0:
            return None
        return classical.markov(to_float(slack), to_float(slack + distance)), known.is_only(1)

    return _tails(known, f, beyond)


def cantelli(known: Knowledge, f: Function) -> Finding | None:
    def beyond(distance: Q, way: int) -> tuple[float, bool] | None:
        if not known.sd or known.mean is None:
            return None
        mean, reach = to_float(known.mean), to_float(distance)
        atoms = [mean + way * reach, mean - way * known.sd**2 / reach] if reach > 0 else [-math.inf, math.inf]
        return classical.cantelli(0, known.sd, reach), known.is_only(2) and known.has_room(min(atoms), max(atoms))

    return _tails(known, f, beyond)


def _tails(known: Knowledge, f: Function, beyond: Callable[[Q, int], tuple[float, bool] | None]) -> Finding | None:
    """A step, from bounds on the chance of lying a distance or more above (+1) or below (-1) the mean."""
    steps = as_steps(f, known.span, 1)
    if steps is None or known.mean is None or (cut := steps.inside.high) is None:
        return None
    above = known.span.above(cut, strict=not steps.inside.open_high)
    below = known.span.below(cut, strict=steps.inside.open_high)
    over = beyond((cut if above is None else above.ends()[0]) - known.mean, 1)
    under = beyond(known.mean - (cut if below is None else below.ends()[-1]), -1)
    if over is None and under is None:
        return None
    (upper, sharp_upper), (rest, sharp_lower) = (end or (math.inf, False) for end in (over, under))
    splits = above is not None and below is not None
    return Finding(1 - rest, upper, sharp_lower and splits, sharp_upper and splits, 1).scaled(steps.base, steps.weight)


def gauss(known: Knowledge, f: Function) -> Finding | None:
    mode, steps = known.mode, as_steps(f, known.span, 2)
    if mode is None or steps is None or not known.continuous:
        return None
    base, weight, inside = steps
    if inside.low is None and inside.high is not None and inside.high < mode:  # the tail is the left one
        base, weight, inside = base + weight, -weight, Span(inside.high, None)
    square = known.mean_of((VARIABLE - mode) ** 2)
    reaches = {way: way * (end - mode) for way in (-1, 1) if (end := inside.end(way)) is not None}
    if square is None or (distance := min(reaches.values())) <= 0:
        return None
    # The extremal law may lie on either side of the mode, or on both if the mean must be at the mode.
    sides = sum(reach == distance and known.span.end(way) is None for way, reach in reaches.items())
    sharp = sides > 0 if known.is_only(1, mode=True) else sides == 2 and known.mean == mode and known.is_only(2, True)
    upper = classical.gauss(math.sqrt(max(to_float(square), 0)), to_float(distance))
    return Finding(upper=upper, sharp_upper=sharp).scaled(base, weight)


def _from_stop_loss(premium: Finding, kink: Kink, mean: Q) -> Finding:
    return premium.scaled(kink.line(mean), kink.weight)


def bowers_scarf(known: Knowledge, f: Function) -> Finding | None:
    if known.mean is None or known.sd is None or (kink := as_kink(f, known.span)) is None:
        return None
    distance, at = to_float(kink.at - known.mean), to_float(kink.at)
    reach = math.hypot(known.sd, distance)
    sharp = known.is_only(2) and known.has_room(at - reach, at + reach)
    premium = Finding(upper=classical.bowers_scarf(0, known.sd, distance), sharp_upper=sharp)
    return _from_stop_loss(premium, kink, known.mean)


def de_vylder_goovaerts(known: Knowledge, f: Function) -> Finding | None:
    mean, span = known.mean, known.span
    if mean is None or not known.sd or span.low is None or span.high is None or (kink := as_kink(f, span)) is None:
        return None
    retention, low, high = (to_float(x - mean) for x in (kink.at, span.low, span.high))
    lower, upper = classical.de_vylder_goovaerts(0, known.sd * _JUST_UNDER, retention, low, high)
    sharp = known.is_only(2) and known.continuous
    return _from_stop_loss(Finding(lower, upper, sharp, sharp, high - low), kink, mean)


def two_moment_var(known: Knowledge, target: Target) -> Finding | None:
    return _measure(known, target.level, classical.two_moment_var) if isinstance(target, VaR) else None


def two_moment_tvar(known: Knowledge, target: Target) -> Finding | None:
    return _measure(known, target.level, classical.two_moment_tvar) if isinstance(target, TVaR) else None


def _measure(known: Knowledge, level: Q, formula: Callable[..., tuple[float, float]]) -> Finding | None:
    if known.mean is None or known.sd is None:
        return None
    # The level stays exact, since a float would lose the digits of 1 - level.
    lower, upper = formula(0, known.sd, as_fraction(level))
    least, most = (to_float(known.mean) + x for x in classical.two_moment_var(0, known.sd, to_float(level)))
    whole_line = known.is_only(2) and known.has_room(-math.inf, math.inf)
    fits = known.is_only(2) and known.continuous and known.low < least and most < known.high
    return Finding(lower, upper, whole_line, fits).scaled(known.mean, Q(1))


def gerber_premium_bounds(known: Knowledge, target: Target) -> Finding | None:
    def premium(*arguments: float) -> Finding:
        lower, upper = gerber.gerber_premium_bounds(*arguments)
        holds_mean = isinstance(target, Expectation) and known.mean is not None and known.span.holds(known.mean)
        return Finding(lower, upper, known.is_only(1) and (known.continuous or holds_mean), known.is_only(1))

    return _premium(known, target, premium)


def verbeek_premium_bound(known: Knowledge, target: Target) -> Finding | None:
    def premium(*arguments: float) -> Finding:
        sharp = known.is_only(1, mode=True) and known.mode in known.span.ends()
        return Finding(upper=gerber.verbeek_premium_bound(*arguments), sharp_upper=sharp)

    return _premium(known, target, premium) if known.mode is not None and known.continuous else None


def _premium(known: Knowledge, target: Target, premium: Callable[..., Finding]) -> Finding | None:
    """Gerber's premiums: the net one from the mean, and the exponential one from E exp(a X) for the same a."""
    low, high = known.span.low, known.span.high
    if low is None or high is None:
        return None
    width = to_float(high - low)
    if isinstance(target, Expectation) and known.mean is not None and (kink := as_kink(target.function, known.span)):
        net = premium(0, width, to_float(known.mean - low), to_float(kink.at - low), 0)
        return _from_stop_loss(net._replace(size=width), kink, known.mean)
    if isinstance(target, ExponentialPremium):
        for f, value in known.equations:
            if (form := as_exponential(f, known.span, low)) is not None and form.parameter == target.a:
                a, growth = to_float(target.a), max(to_float((value - form.base) / form.weight - 1), 0)
                found = premium(0, width, math.log1p(growth) / a, to_float(target.retention - low), a)
                return found._replace(size=width)
    return None


def lattice_stop_loss(known: Knowledge, f: Function) -> Finding | None:
    grid, kink = known.lattice, as_kink(f, known.span)
    if grid is None or kink is None or known.mean is None or len(grid.moments) < 2 or grid.n > _MAX_STOP_LOSS:
        return None
    if (k := (kink.at - grid.start) / grid.step).q != 1:
        return None
    lower, upper = (to_float(exact(x) * grid.step) for x in lattice.lattice_stop_loss(grid.n, grid.moments[:2], int(k)))
    return _from_stop_loss(Finding(lower, upper, known.is_only(2), known.is_only(2)), kink, known.mean)


def lattice_s_convex_extrema(known: Knowledge, f: Function) -> Finding | None:
    """With the most moments for which the payoff is s-convex or s-concave: its s-th differences have one sign."""
    if not (orders := extremal_orders(known)) or not (parts := read(f, known.span)):
        return None
    differences = [[form.near(x) for span, form in parts for x in span.points()]]
    for _ in range(orders[0]):
        differences.append([b - a for a, b in pairwise(differences[-1])])
    for s in orders:
        if (way := common_sign(set(map(sign, differences[s])))) is not None:
            means = [
                to_float(sum((value_at(parts, x) * mass for x, mass in zip(*atoms_of(law))), Q(0)))
                for law in extremal_laws(known, s)
            ]
            lower, upper = means[:: way or 1]
            return Finding(lower, upper, known.is_only(s - 1), known.is_only(s - 1))
    return None


def extremal_orders(known: Knowledge) -> range:
    """Each s whose extrema have a closed form here, from the highest down."""
    grid = known.lattice
    return range(0) if grid is None or grid.n > _MAX_EXTREMA else range(min(len(grid.moments), grid.n, 4) + 1, 1, -1)


def extremal_laws(known: Knowledge, s: int) -> list[Discrete]:
    """The s-convex minimum and maximum, on the support's own points."""
    grid = known.lattice
    assert grid is not None
    laws = lattice.lattice_s_convex_extrema(grid.n, grid.moments[: s - 1])
    return [Discrete([grid.start + i * grid.step for i in law], list(law.values())) for law in laws]

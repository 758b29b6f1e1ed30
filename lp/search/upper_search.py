"""Upper bounds on TVaR and the variance: the least over t of the greatest expected loss, which is convex."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.formulation.mixtures import Mixture
from sharpbounds.lp.language.functions import constant
from sharpbounds.lp.language.losses import Loss, TailLoss
from sharpbounds.lp.language.quantities import mean_of
from sharpbounds.solvers.algebra.clock import should_wind_up
from sharpbounds.solvers.algebra.rationals import snap

from .branching import middle
from .loss_search import lowered
from .oracle import Optimum, Oracle
from .sides import FINEST, Found, witnessed
from .values import Values

_SHORT_BITS = 40  # of a value of t that needs no rounding
_MAX_CUTS = 200  # each at least halves the error, so this is far more than a tolerance needs


class _Tangent(NamedTuple):
    """The expected loss of one law near t."""

    t: Q
    value: Q
    slope: Q
    optimum: Optimum
    law: Mixture
    attained: bool


def upper_bound(loss: Loss, oracle: Oracle, goal: Q | None) -> Found:
    # The law in two parts tends to sit on the strict limit of a stated VaR, and then attains nothing.
    found = _by_parts(loss, oracle, goal) if isinstance(loss, TailLoss) and not oracle.strict_limits else None
    return found or _by_cuts(loss, oracle, goal)


def _by_parts(loss: TailLoss, oracle: Oracle, goal: Q | None) -> Found | None:
    """TVaR is the greatest mean of a part of the law, which is one program. The price of the part's mass gives t."""
    body = constant(Q(0)) if loss.plus is None else -loss.plus
    best = oracle.minimize_in_parts(body, body - loss.of / loss.tail, loss.tail, None if goal is None else -goal)
    if best is None or best.bound is None:
        return None
    *multipliers, price = best.multipliers
    t = -price * loss.tail
    proof = lowered(multipliers, t)
    least = oracle.proved_by(-loss.at(t), proof)  # which fails when t cannot be told from an irrational atom
    return None if least is None else witnessed(Found(-least, [proof], [t]), best)


def _by_cuts(loss: Loss, oracle: Oracle, goal: Q | None) -> Found:
    """Cutting planes. The worst law need not be a vertex: it may blend two whose losses slope opposite ways."""
    values = Values(oracle, loss.of, loss.plus)
    tolerance = values.tolerance / 32 or FINEST
    least_size = values.least_size if loss.plus is not None and values.tolerance else 0
    sides: dict[int, _Tangent] = {}
    found, last = Found(None), None
    t, reach = values.first_guess(loss), Q(0)
    for _ in range(_MAX_CUTS):
        nearest = min(sides.values(), key=lambda tangent: abs(tangent.t - t), default=None)
        best = oracle.minimize(-loss.at(t), near=nearest and nearest.optimum)
        if best.bound is None:
            return found if found.bound is not None else Found(None, unbounded=oracle.is_unbounded(-loss.at(t)))
        if found.bound is None or -best.bound < found.bound:
            found = Found(-best.bound, [best.multipliers], [t])
        assert found.bound is not None
        # The slopes must be those of a real law: the limit may be another optimum than the laws that approach it.
        law, attained = best.realise()
        if law is None:
            return found
        enough = found.bound - (tolerance if attained else 16 * tolerance) * max(abs(found.bound), least_size)
        left, right = (mean_of(law, slope) for slope in loss.slopes(t))
        own = loss.best(law)
        is_enough = should_wind_up() or (goal is not None and found.bound <= goal)
        if left <= 0 <= right or is_enough or mean_of(law, loss.at(own)) >= enough:
            return replace(found, law=law, attained=attained)
        side = 1 if left > 0 else -1
        tangent = sides[side] = _Tangent(t, mean_of(law, loss.at(t)), left if left > 0 else right, best, law, attained)
        if len(sides) == 1:
            reach = 4 * reach or abs(own - t) or values.scale
            t, last = values.shortened(t - side * reach), tangent
            continue
        a, b = sides[-1], sides[1]
        crossing = (b.value - a.value + a.slope * a.t - b.slope * b.t) / (a.slope - b.slope)
        t = crossing if a.t < crossing < b.t else middle(a.t, b.t)
        smooth = False
        if last is not None and abs(tangent.slope) < abs(last.slope) / 2:
            # The slope is falling away, so the least is smooth, and the secant method is much faster.
            secant = tangent.t - tangent.slope * (tangent.t - last.t) / (tangent.slope - last.slope)
            if smooth := bool(values.tolerance) and a.t < secant < b.t:
                t = secant
        if not smooth and a.value + a.slope * (crossing - a.t) >= enough:
            break
        # Finitely many lines meet at the very crossing, and a rounded one would only creep towards a bound of zero.
        if t.height_bits() > _SHORT_BITS and (values.tolerance or not isinstance(loss, TailLoss)):
            t = snap(t, min(t - a.t, b.t - t) / 2**20)
        span, last = values.span, tangent
        if isinstance(loss, TailLoss) and span.grid is not None:  # between its points the loss is linear in t
            t = next((x for x in span.near(t) if a.t < x < b.t), t)
    a, b = sides.get(-1, tangent), sides.get(1, tangent)
    blend = a.law if a is b else a.law.blended(b.law, b.slope / (b.slope - a.slope))
    return replace(found, law=blend, attained=a.attained and b.attained)

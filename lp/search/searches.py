"""Chooses the search for each kind of target. An expectation needs none: it is one program."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.combinations import Ratio, Scaled
from sharpbounds.lp.language.gini import Gini
from sharpbounds.lp.language.losses import SquaredLoss, TailLoss
from sharpbounds.lp.language.measures import ExponentialPremium, LeastLoss, Quantile, VaR, loss_of
from sharpbounds.lp.language.quantities import Quantity, evident_range
from sharpbounds.lp.language.targets import Combined, Conditional, Expectation
from sharpbounds.solvers.algebra.clock import is_late
from sharpbounds.solvers.algebra.rationals import sign
from sharpbounds.solvers.exact.generation import TOLERANCE

from .fractional import conditional_bound, ratio_bound
from .gini_search import gini_bound
from .loss_search import LeastVariance
from .oracle import Oracle
from .problem_oracles import ProblemOracle
from .quantile_search import QuantileSearch
from .quantile_sum_search import QuantileSumSearch
from .sides import FINEST, Found, witnessed
from .tvar_search import least_tvar
from .upper_search import upper_bound

_SMALLEST_FLOAT = Q(1, 2**1022)
_PAST_GOAL = Q(1, 2**28)  # relative: a bound this far past a goal will not be the one that is reported
_FLOAT_GAP = Q(1, 2**50)  # relative: a wider gap would show in a float


def search(
    target: Quantity,
    oracle: Oracle,
    direction: int,
    goal: Q | None = None,
    rough: bool = False,
    guess: float | None = None,
) -> Found:
    """The lower (-1) or upper (+1) bound. The search may stop at any bound that is as good as `goal`.

    If it is `rough`, a bound that laws keep from the goal need not be sharp either. A `guess` is a valid bound that
    is likely to be close, and only saves time.
    """
    match target:
        case Expectation():
            return _expectation(target, oracle, direction, goal)
        case ExponentialPremium():
            return _exponential_premium(target, oracle, direction, goal)
        case Conditional():
            return conditional_bound(target, oracle, direction)
        case Combined():
            return search(target.quantity, oracle, direction, goal, rough, guess)
        case Scaled():
            return _scaled(target, oracle, direction, goal, rough)
        case Ratio():
            return ratio_bound(target, oracle, direction, goal, partial(search, rough=True))
        case Gini() if isinstance(oracle, ProblemOracle):  # it reads the bands of a table
            return gini_bound(target, oracle, direction, search)
        case Quantile() if target.plus is None:
            return QuantileSearch(target, oracle, direction).run(goal, guess)
        case Quantile():
            return QuantileSumSearch(target, oracle, direction, goal, rough).run()
        case LeastLoss() if direction > 0:
            return upper_bound(loss_of(target), oracle, goal)
        case LeastLoss() if isinstance(loss := loss_of(target), TailLoss):
            return least_tvar(loss, oracle, goal, rough)
        case LeastLoss() if isinstance(loss := loss_of(target), SquaredLoss):
            return LeastVariance(loss, oracle, goal, rough).run()
    raise InputError(f"{target!r} cannot be bounded")


def _expectation(target: Expectation, oracle: Oracle, direction: int, goal: Q | None) -> Found:
    cost = -target.function if direction > 0 else target.function
    enough = None if goal is None else -direction * goal + abs(goal) * _PAST_GOAL
    best = oracle.minimize(cost, enough, TOLERANCE if goal is None else None)
    if enough is not None and best.bound is not None and best.bound > enough:
        return Found(-direction * best.bound, [best.multipliers])
    if best.bound is None:
        return Found(None, unbounded=oracle.is_unbounded(cost))
    # An optimum can be so small that the solver takes it for zero, and stops at an absolute tolerance.
    may_be_tiny = direction > 0 and evident_range(target)[0] == 0
    size, gap = abs(best.value) or (_SMALLEST_FLOAT if may_be_tiny else 0), best.value - best.bound
    if size and gap > size * _FLOAT_GAP and not oracle.is_sparse and not is_late():
        closer = oracle.minimize(cost, tolerance=FINEST**2 * size / gap, near=best)
        best = closer if closer.reaches(best.bound) else best
    assert best.bound is not None
    found = witnessed(Found(-direction * best.bound, [best.multipliers]), best)
    found.tight = found.attained and best.value - best.bound <= abs(best.value) * _FLOAT_GAP
    found.value = -direction * best.value if found.law is best.limit else None
    return found


def _scaled(target: Scaled, oracle: Oracle, direction: int, goal: Q | None, rough: bool) -> Found:
    # Only a VaR that stands alone may rest its bound on a stated limit.
    inner = Quantile(target.inner.level) if isinstance(target.inner, VaR) else target.inner
    inner_goal = None if goal is None else target.inside(goal)
    found = search(inner, oracle, direction * sign(target.factor), inner_goal, rough)
    return replace(found, bound=target.outside(found.bound), value=target.outside(found.value), tight=False)


def _exponential_premium(target: ExponentialPremium, oracle: Oracle, direction: int, goal: Q | None) -> Found:
    found = _expectation(Expectation(target.function), oracle, direction, goal and target.mean(goal, direction))
    if found.bound is None:
        return found
    bound = target.premium(found.bound, direction)
    return replace(found, bound=bound, value=None, multipliers=found.multipliers if direction > 0 or bound > 0 else [])

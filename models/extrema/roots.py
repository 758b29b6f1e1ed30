"""Bounds on the root of an equation in the law: extinction probabilities and Lundberg's coefficient."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.notes import Code, without_codes
from sharpbounds.lp.base.numbers import Floats, Number, Q, exact, floats, probability, short, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import excess as mean_excess
from sharpbounds.lp.distributions.sources import as_claims
from sharpbounds.lp.formulation.mixtures import shown
from sharpbounds.lp.language.functions import Function, X, exp
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.lp.language.quantities import mean_of, top_of
from sharpbounds.lp.language.targets import E, P, stop_loss
from sharpbounds.lp.results.answer import answer_of
from sharpbounds.lp.results.bounds import Bounds, bounds_from
from sharpbounds.lp.results.outcome import Evidence, Outcome
from sharpbounds.lp.results.witness import Margin
from sharpbounds.lp.risk import Risk, run_on
from sharpbounds.lp.search.oracle import failure_notes
from sharpbounds.lp.search.run import Run
from sharpbounds.lp.search.sides import SHARP

from .laws import as_risk
from .programs import Choice, Root, RootSource

_LEAST_SIZE = 1e-3  # of a root, for judging its gap: floats find one near zero only to an absolute error


class LundbergBounds(Bounds):
    """Bounds on Lundberg's coefficient."""

    def ruin_bound(self, surplus: Any) -> Any:
        """An upper bound on the probability of ruin from this surplus, for every law that fits the facts."""
        u = _surpluses(surplus)
        with np.errstate(invalid="ignore"):
            return np.where(u > 0, np.exp(-self.lower * u), 1.0).reshape(np.shape(surplus))[()]


def extinction_bounds(risk: Risk, solver: str = "auto") -> Bounds:
    """Bounds on the probability that a branching process dies out, where X is the number of offspring.

    >>> b = sb.extinction_bounds(sb.Risk(sb.Lattice(0, 10), sb.raw_moments([1.145, 3.8554])))
    >>> round(b.lower, 7), round(b.upper, 7)
    (0.8414693, 0.8868653)
    """
    span = as_risk(risk).support.span
    some = span.points() if span.size is not None and span.size <= 100_000 else span.near(Q(1, 2)) + span.near(Q(5, 2))
    if span.low is None or span.low < 0 or span.grid is None or any(x.q != 1 for x in some):
        raise InputError("offspring are counted in whole numbers; use a support such as Lattice(0, 10)")
    barren, mean = risk.bounds(P(X == 0), solver), risk.bounds(E(X - 1), solver)
    run, solved, dying = run_on(risk, solver), [mean, barren], risk.given(E(X) <= 1)

    def excess(z: float) -> Function:
        return (z**X if z else X == 0) - z

    def may_die() -> bool:
        solved.append(dying.bounds(P(X == 0), solver))
        return solved[-1].upper > 0

    if mean.upper <= 0 and barren.lower > 0:
        lower = _end(1.0, Choice(risk, X == 0, -1), barren.minimizer, 1.0)
    elif barren.lower <= 0:
        lower = _end(0.0, Choice(risk, X == 0, -1), barren.minimizer, _extinction(barren.minimizer))
    else:
        lower = _extreme_root(risk, run, excess, _extinction, mean.maximizer or barren.minimizer, -1, -1)
    if barren.upper <= 0:
        upper = _end(0.0, Choice(risk, X == 0, 1), barren.maximizer, 0.0)
    elif mean.lower <= 0 and may_die():
        upper = _end(1.0, Choice(dying, X == 0, 1), solved[-1].maximizer, 1.0)
    else:
        upper = _extreme_root(risk, run, excess, _extinction, barren.maximizer, 1, 1)
    lower.bound, upper.bound = max(lower.bound, 0.0), min(upper.bound, 1.0)
    return _as_bounds("extinction probability", lower, upper, _extinction, run, solved)


def lundberg_bounds(risk: Risk, q: Number, solver: str = "auto") -> LundbergBounds:
    """Bounds on Lundberg's coefficient when each period has a premium of 1, and a claim X with probability q.

    >>> b = sb.lundberg_bounds(sb.Risk(sb.Lattice(1, 11), sb.raw_moments([2.145, 7.1454])), 0.4)
    >>> round(b.lower, 6), round(b.upper, 6), round(float(b.ruin_bound(10)), 4)
    (0.105326, 0.12053, 0.3488)
    """
    chance = probability(q, "the claim probability q")
    span = as_risk(risk).support.span
    if span.low is None or span.low < 0 or span.high is None:
        raise InputError("claims must lie between 0 and a cap, or no exponential moment is finite; bound the support")
    mean, large = risk.bounds(E(X), solver), risk.bounds(stop_loss(1), solver)
    _require_loading(chance, mean.upper)

    excess, root, run = partial(_growth, chance), partial(_lundberg, chance), run_on(risk, solver)
    # Claims that never exceed the premium cannot ruin.
    safe = _end(math.inf, Choice(risk, stop_loss(1).function, -1), large.minimizer, math.inf)
    lower = _extreme_root(risk, run, excess, root, large.maximizer, -1, 1) if large.upper > 0 else safe
    upper = _extreme_root(risk, run, excess, root, large.minimizer, 1, -1) if large.lower > 0 else safe
    return LundbergBounds(**vars(_as_bounds("Lundberg coefficient", lower, upper, root, run, [mean, large])))


def ruin_probabilities(claims: Any, q: Number, surplus: Any) -> Any:
    """The exact probability that the surplus ever falls below zero, for whole claims of a known law.

    >>> sb.ruin_probabilities(sb.Discrete([2], [1]), 0.2, [0, 1]).round(6).tolist()
    [0.25, 0.0625]
    """
    law, chance, u = (
        as_claims(claims, "the claims"),
        probability(q, "the claim probability q"),
        _surpluses(surplus),
    )
    if not isinstance(law, Discrete) or (law.points % 1).any() or max(law.points[-1], u.max(initial=0)) > MAX_VALUES:
        raise InputError(f"claims must be whole multiples of the premium, and all amounts at most {MAX_VALUES:,}")
    _require_loading(chance, float(law.points @ law.masses))
    from scipy.signal import lfilter

    unlisted = 0.0
    if isinstance(law, Counted):  # a large surplus is ruined by claims from beyond the listed tail
        listed = law.up_to(min(8 * u.max(initial=0), MAX_VALUES))
        law, unlisted = listed, to_float(chance) * mean_excess(law, listed.points[-1]).value
    masses = to_float(chance) * np.bincount(law.points.astype(int), law.masses, 3)
    beyond = np.cumsum(masses[::-1])[::-1][1:]  # P(the claim of a period > k), from k = 0
    drops = beyond[1:] / (1 - beyond[0])  # P(the next record low is k lower), from k = 1
    direct = np.zeros(int(u.max(initial=0)) + 1)
    direct[: len(drops)] = np.cumsum(drops[::-1])[::-1][: len(direct)]
    ruin = lfilter([1.0], np.append(1.0, -drops[: len(direct)]), direct + unlisted / (1 - beyond[0]))
    return ruin[u.astype(int)].reshape(np.shape(surplus))[()]


def _extreme_root(
    risk: Risk,
    run: Run,
    excess: Callable[[float], Function],
    root: Root,
    law: Law | None,
    direction: int,
    sense: int,
) -> Outcome:
    """The law with the extreme mean excess at one root has a root further out, until none does.

    A point just beyond is a bound once every law's excess there is proved to have the sign -sense.
    """
    z, margin = root(law), 1e-14
    for _ in range(200):
        beyond = z * (1 + direction * margin)
        side = run.side(E(excess(beyond)), sense)
        if side.found.bound is not None and sense * side.found.bound <= 0 and (direction > 0 or side.found.bound):
            evidence = Evidence.PROOF if side.rigorous else Evidence.TOLERANCE
            return _end(beyond, Choice(risk, excess(beyond), sense), law, z, evidence)
        trial = None if side.found.law is None else shown(side.found.law, risk.support)
        if trial is not None and direction * ((further := root(trial)) - beyond) > 0:
            law, z = trial, further
        elif (margin := 8 * margin) > 0.5:
            break
    return _end(0.0 if direction < 0 else math.inf, Choice(risk, excess(beyond), sense), law, z)


def _extinction(law: Law | None) -> float:
    from scipy.optimize import brentq

    if not isinstance(law, Discrete):
        raise SolverError("no extremal law was found for these facts; bound the support")
    if law.cdf(0) == 0:
        return 0.0

    def surplus(z: float) -> float:
        """(G(z) - z) / (1 - z), without the root at 1."""
        sums = law.points if z == 1 else -np.expm1(law.points * math.log(z)) / (1 - z)
        return float(1 - sums @ law.masses)

    tiny = float(law.cdf(0)) / 2
    if surplus(1) >= 0:
        return 1.0
    if surplus(tiny) <= 0:
        return tiny * 2
    return float(brentq(surplus, tiny, 1, xtol=1e-300, rtol=1e-15))


def _growth(chance: Q, z: float) -> Function:
    """Its mean is zero where z is Lundberg's coefficient."""
    return chance * (exp(z * X) - 1) - (exp(z) - 1)


def _lundberg(chance: Q, law: Law | None) -> float:
    from scipy.optimize import brentq

    if law is None:
        raise SolverError("no extremal law was found for these facts")
    if not mean_of(law, X > 1):
        return math.inf
    z = 1 / to_float(top_of(law) or mean_of(law, X) + 1)

    def scaled(x: float) -> float:
        if not x:
            return to_float(chance * mean_of(law, X) - 1)
        return math.atan(to_float(mean_of(law, _growth(chance, x)) / exact(x)))

    while scaled(z) < 0:
        z *= 2
    return float(brentq(scaled, 0, z, xtol=1e-300, rtol=1e-15))


def _require_loading(chance: Q, mean: float) -> None:
    if not math.isfinite(mean) or chance * exact(mean) >= 1:
        raise InputError(
            f"the premium of 1 is not above the expected claim, which can be {short(to_float(chance) * mean)} "
            "a period, so ruin may be certain; lower q, or measure claims in units of a higher premium"
        )


def _surpluses(surplus: Any) -> Floats:
    values = floats(np.ravel(surplus), "the surplus")
    if (values < 0).any():
        raise InputError("the surplus cannot be negative")
    return values


def _end(bound: float, choice: Choice, law: Law | None, reached: float, evidence: Evidence = Evidence.PROOF) -> Outcome:
    """One end of a root. Its proof is the program that has the witness as its optimum."""
    margins = [] if law is None else [Margin(law, choice.risk.support, choice.risk.facts)]
    return Outcome(bound, choice, law, reached, attained=True, evidence=evidence, margins=margins)


def _as_bounds(name: str, lower: Outcome, upper: Outcome, root: Root, run: Run, solved: Sequence[Bounds]) -> Bounds:
    """`solved` has the other bounds that it took, those of the mean first."""
    if not solved[0].proved:
        lower.evidence = upper.evidence = Evidence.TOLERANCE
    fell_back = run.fell_back or any(side.fell_back for b in solved for side in answer_of(b).solved())
    notes = without_codes(solved[0].notes, Code.NOT_ATTAINED) + failure_notes(run.solver, fell_back)
    size = max(x for x in (lower.bound, upper.bound, _LEAST_SIZE) if math.isfinite(x))
    source = RootSource((lower.proof, upper.proof), root)
    return bounds_from(name, (lower, upper), source, notes, negligible=SHARP * size)

"""The least TVaR of known laws, by giving each risk a share of the tail. `shared_tail_value` says why it holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, exact, outward, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.ramps import shared_tail_value
from sharpbounds.lp.proof.sums import takes_shares
from sharpbounds.lp.results.outcome import Outcome
from sharpbounds.solvers.algebra.clock import require_time

from .allocation import Menu, allocate
from .profiles import ALLOWANCE, Profile
from .summands import KnownSummand, Summand

_FRACTIONS = np.unique(np.concatenate([np.linspace(0, 1, 400), np.geomspace(1e-9, 1, 400)]))
_ROOM = 1 - 1e-12  # so that rounding cannot make the shares add up to more than the tail


def least_tail_value(given: Sequence[Summand], tail: Q) -> Outcome:
    """A risk that is partly known counts as its lower end, which it must have."""
    parts = [
        p if isinstance(p, KnownSummand) else KnownSummand(p.name, p.columns, Discrete([p.span.low])) for p in given
    ]
    mass = to_float(tail)
    tried, menus = mass * _FRACTIONS[None], []
    for part in parts:
        top, bottom = _top_part(part.pool[0], tried), -_top_part(part.pool[0].mirrored, mass - tried)
        menus.append(Menu(tried, -(top + bottom), tried, len(part.columns)))
    found = allocate(menus, np.array([mass * _ROOM]), np.zeros(1))
    assert found is not None  # no share at all is within the budget
    if not all(part.proved for part in parts):
        total = sum(
            chosen.count(share) * (_in_floats(part, 1, share) + _in_floats(part, -1, mass - share))
            for part, chosen in zip(parts, found.choices)
            for share in set(chosen)
        )
        return Outcome(-math.inf if math.isnan(total) else total / mass)
    own = {c: (part.law, exact(x)) for part, chosen in zip(parts, found.choices) for c, x in zip(part.columns, chosen)}
    laws = [law for column in sorted(own) if isinstance(law := own[column][0], Discrete)]
    shares = [own[column][1] for column in sorted(own)]
    bound = outward(least := shared_tail_value(laws, shares, tail), -1)
    return Outcome(bound, {"bound": bound, "shares": [str(share) for share in shares]}, exact=least)


def proof_of_multiple(end: Outcome, target: Target) -> dict[str, Any] | None:
    """Shares that prove a least TVaR also prove a multiple of it plus a constant. No other kind of proof does."""
    is_shared = end.proof is not None and "shares" in end.proof and takes_shares(target)
    return end.proof | {"bound": end.bound} if end.proof and is_shared else None


def _top_part(profile: Profile, masses: Floats) -> Floats:
    """The integral of the quantile function over the top so much of its levels."""
    amounts = profile.exceeded(masses)
    return np.asarray(masses * amounts + profile.area(np.inf) - profile.area(amounts))


def _in_floats(part: KnownSummand, way: int, mass: float) -> float:
    """A floor under that integral, over the top (+1) or the bottom (-1)."""
    require_time()
    if 1 - mass >= 1:
        return 0.0
    t = float(part.pool[0].quantiles(np.array(1 - mass if way > 0 else mass)))
    return mass * (t - ALLOWANCE * abs(t)) + way * part.floating.beyond(way, t)[way < 0]

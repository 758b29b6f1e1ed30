"""The contract of an oracle, which minimises a mean over a set of distributions, and the solvers that it may use.

Every search is a series of such calls. `problem_oracles` has the oracles for one risk.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.formulation.cvxpy_model import DUST
from sharpbounds.lp.formulation.mixtures import Mixture, Part
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import Constraint
from sharpbounds.solvers.algebra.spans import Span
from sharpbounds.solvers.floats import cvx, highs
from sharpbounds.solvers.floats.dense import Proposer
from sharpbounds.solvers.program import Solution

# Who proposes a basis. The exact solver then confirms it, or pivots on.
SOLVERS: dict[str, Proposer | None] = {
    "auto": None,
    "exact": None,
    "highs": highs.propose,
    "cvxpy": cvx.propose,
}
_TIE = 1e-9  # relative to the largest cost
_FLOAT_TOLERANCE = Q(1, 2**25)  # 3e-8: Clarabel cannot be relied on for more


@dataclass
class Optimum:
    value: Q  # approached by laws that fit the facts
    bound: Q | None  # proved by the multipliers; None is minus infinity
    multipliers: list[Q]
    limit: Mixture  # the limit of those laws, less any mass that escapes to infinity
    realise: Callable[..., tuple[Mixture | None, bool]]  # as `closure.realise`: a close law, and whether it attains
    solution: Solution | None = None

    def reaches(self, goal: Q, strict: bool = False) -> bool:
        return self.bound is not None and (self.bound > goal if strict else self.bound >= goal)


class Narrowed(NamedTuple):
    """The distributions that meet one more constraint. They guide a search and give it witnesses, but no proofs."""

    oracle: Oracle
    row: int  # of the new constraint
    is_confined: bool = False  # the constraint ruled out part of the support, so its multiplier may be too small

    def price(self, optimum: Optimum) -> Q:
        """The multiplier of the new constraint, or zero if the oracle gives none."""
        return max(optimum.multipliers[self.row], Q(0)) if self.oracle.exact and optimum.multipliers else Q(0)


class Oracle(ABC):
    """A convex set of distributions of X, and all that a search may know of it.

    A subclass gives the `span` of X, and writes `minimize`, `any_law` and `narrowed`. That is enough for `search` to
    bound any target. The first multiplier of an `Optimum` is that of the total mass, so lowering it by a constant
    proves the bound for a cost that is lower by the same constant.

    Everything else has a safe default. The attributes describe the set. The shortcuts only save time, and the methods
    about infinity matter only where the span has no end.
    """

    exact: ClassVar[bool]  # it solves in rational arithmetic, so its multipliers prove its bounds
    facts: Sequence[Fact] = ()  # a VaR that they state bounds that VaR
    strict_limits: Sequence[Constraint] = ()  # which a witness must not meet exactly
    is_discrete = True  # each witness has finitely many points
    is_sparse = False  # there are many rows, so a solve is slow and may stop at 12 digits
    has_atoms = False  # each optimum has a `solution` whose columns are single values of X
    has_origins = False  # each column also says from which point of a ball's centre its mass came
    can_estimate = False  # a quantile is best found by `estimate`, among all the points of the span

    def __init__(self, span: Span, centre: Q, scale: Q, least_size: Q) -> None:
        """Most of the mass lies within a few scales of the centre. No tolerance is finer than that of `least_size`."""
        self.span, self.centre, self.scale, self.least_size = span, centre, scale, least_size
        self.strict: Mixture | None = None  # a distribution that meets every strict limit, once one is found

    @abstractmethod
    def minimize(
        self, f: Function, goal: Q | None = None, tolerance: Q | None = None, near: Optimum | None = None
    ) -> Optimum:
        """The least mean of f, starting from `near` or the last one. It may stop once it proves the goal.

        The default tolerance is well within that of a search.
        """

    @abstractmethod
    def any_law(self) -> Optimum:
        """An optimum of which only the distribution matters."""

    @abstractmethod
    def narrowed(self, f: Function, least: Q) -> Narrowed | None:
        """The distributions with E f >= least, if there are any."""

    @property
    def tolerance(self) -> Q:
        """How closely a search should close in on its answer, relative to it. Zero if it can reach it."""
        return Q(0) if self.exact else _FLOAT_TOLERANCE

    @property
    def marks(self) -> list[Q]:
        """The values of X at which a bound may jump or bend, in order: the ends, and the thresholds of the facts."""
        return sorted(set(self.span.ends()))

    def is_rational(self, f: Function) -> bool:
        """Whether the program for this cost needs no rounding."""
        return not any(form.terms for _, form in pieces(f, self.span))

    def is_exact(self, f: Function) -> bool:
        """Whether a solve for this cost can end at the very optimum."""
        return self.is_rational(f)

    # Shortcuts. None means that the oracle does not have one, or that it does not apply.

    def estimate(self, f: Function, goal: Q) -> bool | None:
        """Whether floats put the least mean of f clearly above the goal, or clearly below it. It proves nothing."""
        return None

    def decide(self, f: Function, goal: Q) -> Optimum:
        """As `minimize`, but it may also stop once a distribution has a mean below the goal."""
        return self.minimize(f, goal)

    def minimize_in_parts(self, body: Function, tail: Function, share: Q, goal: Q | None) -> Optimum | None:
        """The least mean of a cost that is `tail` on any part of the distribution with this mass, and else `body`.

        The last multiplier is that of the mass. An oracle that has this needs `proved_by` too.
        """
        return None

    def proved_by(self, f: Function, multipliers: list[Q]) -> Q | None:
        """The floor that these multipliers put under the mean of f."""
        return None

    def loss_floors(self, loss: TailLoss, optimum: Optimum | None) -> list[tuple[Q, Q]] | None:
        """Each t that can be the VaR, and the floor that an optimum's multipliers, or none, put under its mean loss."""
        return None

    # Infinity. An answer of False or zero may mean that the oracle could not tell.

    def is_unbounded(self, f: Function) -> bool:
        """Whether the mean of f is shown to have no lower bound."""
        return False

    def has_runaway_ratio(self, numerator: Function, denominator: Function) -> bool:
        """Whether a ratio of means is shown to have no lower bound, as its denominator vanishes."""
        return False

    def escaping(self, direction: int, unaided: bool = False) -> tuple[Q, bool]:
        """A mass that is shown to be able to go to infinity, and whether all of it can go, or only nearly all.

        With `unaided`, no mass may go the other way to make up for it.
        """
        return Q(0), False

    def escaped_mean(self, f: Function, optimum: Optimum) -> Q:
        """What the mass that an optimum has sent to infinity adds to the mean of f."""
        return Q(0)

    def free_tails(self) -> Iterator[tuple[int, Q]]:
        """Each way in which no fact tells far values apart, with a mass that can lie there and move on."""
        return iter(())


def float_optimum(
    costs: Floats,
    masses: Floats,
    places: Sequence[tuple[int, Q]],
    mixture: Callable[[list[Part]], Mixture],
    goal: Q | None,
) -> Optimum:
    """Reads the masses that a solver in floats puts at each family and point. A value near the goal is a tie."""
    masses = np.where(masses > DUST, masses, 0.0)
    masses /= masses.sum()
    value = exact(float(costs @ masses))
    if goal is not None and abs(to_float(value - goal)) <= _TIE * (np.abs(costs).max() or 1.0):
        value = goal
    law = mixture([Part(family, x, exact(p)) for (family, x), p in zip(places, masses) if p])
    return Optimum(value, value, [Q(0)], law, lambda *_: (law, True))


def check_solver(solver: object) -> str:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; {nearest(str(solver), SOLVERS)}")
    return solver


def failure_notes(solver: str, failed: bool) -> list[str]:
    words = f"the solver {solver!r} failed on a program, and the exact solver went on without it"
    return [Note(words, Code.FELL_BACK)] if failed else []

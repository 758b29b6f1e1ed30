"""Local moment matching, and when it gives no negative mass (Courtois & Denuit)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, short, whole

from .blocks import Arithmetized, Blocks
from .goals import MAX_GOALS, Goals, Matched

MAX_MOMENTS = 20
_NOISE = 1e-12  # of the mass of the blocks that a point belongs to


@dataclass(frozen=True, repr=False)
class Admissibility:
    """Whether matching gives a law. `masses` are signed, and `failures` names each condition that fails."""

    points: Floats
    masses: Floats
    failures: tuple[str, ...]

    @property
    def admissible(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.admissible

    def _verdict(self) -> str:
        return "admissible" if self else "not admissible"

    def __repr__(self) -> str:
        more = [f"and {len(self.failures) - 10:,} more"] * (len(self.failures) > 10)
        return "\n  ".join([self._verdict(), *self.failures[:10], *more])

    def _repr_html_(self) -> str:
        return f"<p>{self._verdict()}</p>" + Table({"point": self.points, "mass": self.masses}).to_html()


class Matching(Blocks):
    """The weights that keep n moments on each block of n spans: the integrals of the Lagrange polynomials."""

    def __init__(self, law: Any, span: Number, stop: Number | None, moments: int) -> None:
        n = whole(moments, "the number of moments", 1, MAX_MOMENTS)
        super().__init__(law, span, stop, n)

        def lagrange(u: Floats) -> list[Floats]:
            factors = [n * u - j for j in range(n + 1)]
            return [np.prod([f / (i - j) for j, f in enumerate(factors) if j != i], axis=0) for i in range(n + 1)]

        weights = self.integrals(lagrange, 8 + n // 2)
        self.block_masses = np.maximum(weights.sum(axis=0), 0.0)
        self.weights = np.where(np.abs(weights) <= _NOISE * self.block_masses / 2, 0.0, weights)
        masses = self.summed(self.weights)
        self.sizes = self.summed(np.tile(self.block_masses, (n + 1, 1)))
        self.masses = np.where(masses >= -_NOISE * self.sizes, np.maximum(masses, 0.0), masses)

    def admissible(self, per_block: bool) -> bool:
        return bool(((self.weights if per_block else self.masses) >= 0).all())


def match_moments(law: Any, span: Number, *, moments: int = 1, stop: Number | None = None) -> Arithmetized:
    """Keep the mass and the first `moments` moments of each block of that many spans.

    The lattice runs to the end of the block that holds `stop`. A negative mass raises an InputError.

    >>> sb.arithmetize.match_moments(stats.uniform(0, 2), 1, moments=2).masses.round(6).tolist()
    [0.166667, 0.666667, 0.166667]
    """
    matching = Matching(law, span, stop, moments)
    if len(negative := np.flatnonzero(matching.masses < 0)):
        worst = matching.masses.argmin()
        raise InputError(
            f"matching {moments} moments with span {short(matching.span)} gives a negative mass at {len(negative):,} "
            f"of the points, the worst being {matching.masses[worst]:.4g} at {short(matching.points[worst])}. "
            "Use admissibility to see why, admissible_spans to find another span, or nearest_moments"
        )
    result, n = matching.result(matching.masses), matching.steps
    if n > MAX_GOALS:
        return result
    local = np.vander(np.arange(n + 1.0), increasing=True).T @ matching.weights
    return Matched(result, Goals(local, matching.points, matching.tail, per_block=False, admissible=True))


def admissibility(
    law: Any, span: Number, *, moments: int = 1, stop: Number | None = None, per_block: bool = False
) -> Admissibility:
    """The paper's criterion: whole blocks that start below `stop`, no tail, and shared ends added together.

    With `per_block`, each block must have non-negative weights of its own, as in conditions (2) and (3).

    >>> sb.arithmetize.admissibility(stats.expon(), 1.5, moments=2, stop=5).admissible
    False
    """
    matching = Matching(law, span, stop, moments)
    points, n = matching.points, matching.steps
    failures = []
    for block, i in zip(*np.nonzero(matching.weights.T < 0)):
        if per_block or matching.masses[block * n + i] < 0:
            first, last = block * n, block * n + n
            factors = "".join(
                f"(x - {short(points[first + j])})" if j < i else f"({short(points[first + j])} - x)"
                for j in range(n + 1)
                if j != i
            )
            failures.append(
                f"the weight at {short(points[first + i])} is {matching.weights[i, block]:.4g}: {factors} must have "
                f"a non-negative integral over ({short(points[first])}, {short(points[last])}]"
            )
    return Admissibility(points, matching.masses, tuple(failures))

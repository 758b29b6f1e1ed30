"""What every method shares: the blocks of a lattice, the integrals over them, and the law that results."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_TABULATED
from sharpbounds.lp.base.numbers import Floats, Number, Q, exact, positive, short, to_float
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.outside.quadrature import integrate
from sharpbounds.lp.outside.sources import Continuous, as_claims, excess, highest

_FAR_TAIL = 1e-15  # where a law with no upper end stops by default


class Arithmetized(Discrete):
    """A law on 0, span, ..., stop, with an account of the tail that was put on its last point.

    `tail_probability` is P(X > stop), and `lost_mean` is E max(X - stop, 0). `deviations` are the errors of
    the local moments from `nearest_moments`. `padding` is the share of zero claims that Gerber's lower bounds
    had to mix in, and `signed_masses` are the masses before they were.
    """

    span: float
    stop: float
    tail_probability: float
    lost_mean: float
    signed_masses: Floats
    deviations: tuple[float, ...] = ()
    padding: float = 0.0

    def notes(self) -> list[str]:
        """What a reader of the masses should also know."""
        tail = (
            f"the tail beyond {short(self.stop)} is on the last point: its probability is "
            f"{self.tail_probability:.7g}, and the mean that was lost is {self.lost_mean:.8g}"
        )
        padding = f"zero claims make up {short(self.padding)} of this law; Compound raises the claim count to match"
        errors = "the errors of the local moments are " + ", ".join(f"{d:.7g}" for d in self.deviations)
        return [
            note
            for note, holds in (
                (tail, self.tail_probability),
                (padding, self.padding),
                (errors, self.deviations),
            )
            if holds
        ]

    def to_dict(self) -> dict[str, Any]:
        names = ("span", "stop", "tail_probability", "lost_mean", "deviations", "padding")
        return super().to_dict() | {name: getattr(self, name) for name in names}

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *(f"note: {note}" for note in self.notes())])


class Blocks:
    """Whole blocks of `steps` spans from 0, the last of which reaches or passes the stop."""

    def __init__(self, law: Any, span: Number, stop: Number | None, steps: int = 1) -> None:
        self.law, self.span, self.steps = as_claims(law), positive(span, "the span"), steps
        end = highest(self.law)
        if stop is None and isinstance(self.law, Continuous) and math.isinf(end):
            end = float(self.law.isf(_FAR_TAIL))
        reach = exact(min(end, 1e300)) if stop is None else positive(stop, "the stop")
        self.count = max(int((reach / (self.span * steps) * (1 - Q(1, 10**15))).ceil()), 1)
        if self.count * steps >= MAX_TABULATED:
            raise InputError(
                f"reaching {short(reach)} in spans of {short(self.span)} takes more than {MAX_TABULATED:,} points; "
                "use a larger span, or a smaller stop"
            )
        self.points = multiples(self.span, self.count * steps + 1)
        self.edges = self.points[::steps]
        if isinstance(self.law, Discrete):
            self._positions = snapped(self.law.points / to_float(self.span)) / steps
            self.at_zero = float(self.law.masses[self._positions == 0].sum())
            self.tail = float(self.law.masses[self._positions > self.count].sum())
        else:
            self.at_zero, self.tail = float(self.law.cdf(0.0)), float(self.law.sf(self.edges[-1]))

    def integrals(self, functions: Callable[[Floats], Sequence[Floats]], order: int = 8) -> Floats:
        """For each function of the position 0 < u <= 1 in a block, its integral over each block.

        An atom on an edge belongs to the block on its left, and one at zero to the first.
        """
        if isinstance(self.law, Continuous):
            width = to_float(self.span) * self.steps
            table = integrate(self.law, self.edges, lambda x, k: functions((x - self.edges[k]) / width), order)
            table[:, 0] += self.at_zero * np.ravel(functions(np.zeros(1)))
            return table
        inside = self._positions <= self.count
        blocks = np.maximum(np.ceil(self._positions[inside]) - 1, 0)
        rows = functions(snapped((self._positions[inside] - blocks) * self.steps, self.count * self.steps) / self.steps)
        return np.array([np.bincount(blocks.astype(int), row * self.law.masses[inside], self.count) for row in rows])

    def summed(self, weights: Floats) -> Floats:
        """Masses on the lattice, from a row of weights for each point of a block. Blocks share their ends."""
        masses = np.append(weights[:-1].T.ravel(), 0.0)
        masses[self.steps :: self.steps] += weights[-1]
        return masses

    def result(self, masses: Floats, deviations: tuple[float, ...] = ()) -> Arithmetized:
        """The law with the tail put back, and with zero claims mixed in if the mass at zero is negative."""
        signed = masses.copy()
        signed[-1] += self.tail
        kept = 1 / (1 - min(signed[0], 0.0))
        law = Arithmetized(self.points, np.append(max(signed[0], 0.0), signed[1:]) * kept)
        law.span, law.stop, law.tail_probability = to_float(self.span), float(self.points[-1]), self.tail
        law.lost_mean = excess(self.law, law.stop) if self.tail else 0.0
        law.signed_masses, law.deviations, law.padding = signed, deviations, 1 - kept
        return law


def multiples(span: Q, count: int) -> Floats:
    """0, span, 2 span, ...: each the float nearest to the exact multiple, so that 3 spans of 0.1 are 0.3."""
    if span.height_bits() + count.bit_length() < 53:
        return np.arange(count, dtype=float) * int(span.p) / int(span.q)
    return np.arange(count) * to_float(span)


def snapped(positions: Floats, size: int = 0) -> Floats:
    """Positions within rounding of a whole number are on it: an atom at 0.3 is on the lattice of 0.1."""
    nearest = np.rint(positions)
    return np.where(np.abs(positions - nearest) <= 1e-15 * np.maximum(nearest, size), nearest, positions)

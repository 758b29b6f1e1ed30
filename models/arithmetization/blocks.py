"""What every method shares: the blocks of a lattice, the integrals over them, and the law that results."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, Q, exact, positive, short, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.excess import excess
from sharpbounds.lp.distributions.families import CLOSED_FORM_ERROR
from sharpbounds.lp.distributions.quadrature import integrate
from sharpbounds.lp.distributions.sources import Continuous, Known, as_claims, highest, is_unbounded
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.results.cross_check import Check, CrossCheck
from sharpbounds.solvers.algebra.spans import MAX_LISTED

if TYPE_CHECKING:
    import pandas as pd

_FAR_TAIL = 1e-15  # where a law with no upper end stops by default
_MAX_DOUBLINGS = 4  # of that stop: an exponential tail is then near 1e-240, and one more would underflow


class Arithmetized(Discrete):
    """A law on 0, span, ..., stop, with an account of the tail that was put on its last point.

    `tail_probability` is P(X > stop), and `lost_mean` is E max(X - stop, 0). For `truncate` and `partition`, it is
    the whole fall in the mean. `deviations` are the errors of the local moments from `nearest_moments`. `padding` is
    the share of zero claims that Gerber's lower bounds had to mix in, and `signed_masses` are the masses before that.
    """

    span: float
    stop: float
    tail_probability: float
    lost_mean: float
    signed_masses: Floats
    deviations: tuple[float, ...] = ()
    padding: float = 0.0
    _losses: tuple[str, ...] = ()  # what was lost, in words

    def notes(self) -> list[str]:
        """What a reader of the masses should also know."""
        padding = f"zero claims make up {short(self.padding)} of this law; Compound raises the claim count to match"
        errors = "the errors of the local moments are " + ", ".join(f"{d:.7g}" for d in self.deviations)
        return [*self._losses, *[padding] * bool(self.padding), *[errors] * bool(self.deviations)]

    def cross_check(self) -> pd.DataFrame:
        """The law beside what other methods give, as in docs/closed-forms.md."""
        return self._cross_check().to_frame()

    def _cross_check(self) -> CrossCheck:
        mean = float(self.points @ self.masses)
        return CrossCheck([Check("exact", mean, mean, True, "sharpbounds", "the mean; no program gave this law")])

    def to_dict(self) -> dict[str, Any]:
        names = ("span", "stop", "tail_probability", "lost_mean", "deviations", "padding")
        return super().to_dict() | {name: getattr(self, name) for name in names}

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *(f"note: {note}" for note in self.notes())])


class Blocks:
    """Whole blocks of `steps` spans from 0, the last of which reaches or passes the stop.

    With a risk aversion `a`, the tail is weighed by exp(a X).
    """

    def __init__(self, law: Any, span: Number, stop: Number | None, steps: int = 1, a: float = 0.0) -> None:
        self.given = self.law = as_claims(law, long_tail=stop is not None)
        self.span, self.steps, self.a = positive(span, "the span"), steps, a
        end = _default_stop(self.law, to_float(self.span), a) if stop is None else math.inf
        reach = exact(min(end, 1e300)) if stop is None else positive(stop, "the stop")
        self.count = max(int((reach / (self.span * steps) * (1 - Q(1, 10**15))).ceil()), 1)
        if self.count * steps >= MAX_LISTED:
            raise InputError(
                f"reaching {short(reach)} in spans of {short(self.span)} takes more than {MAX_LISTED:,} points; "
                "use a larger span, or a smaller stop"
            )
        self.points = multiples(self.span, self.count * steps + 1)
        self.edges = self.points[::steps]
        if isinstance(self.law, Counted):
            self.law = self.law.up_to(float(self.points[-1]))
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

    def result(self, masses: Floats, deviations: tuple[float, ...] = (), fall: float = 0.0) -> Arithmetized:
        """The law with the tail put back, and with zero claims mixed in if the mass at zero is negative.

        `fall` is the mean that was lost below the stop.
        """
        signed = masses.copy()
        signed[-1] += self.tail
        kept = 1 / (1 - min(signed[0], 0.0))
        law = Arithmetized(self.points, np.append(max(signed[0], 0.0), signed[1:]) * kept)
        law.span, law.stop, law.tail_probability = to_float(self.span), float(self.points[-1]), self.tail
        law.lost_mean, law._losses = self._tail_account(law.stop)
        if fall:
            law.lost_mean += fall
            why = "the masses are chosen for E exp(a X), and " if self.a else ""
            law._losses += (f"{why}amounts below one span can fall to 0: in all, the mean lost is {law.lost_mean:.8g}",)
        law.signed_masses, law.deviations, law.padding = signed, deviations, 1 - kept
        return law

    def _tail_account(self, stop: float) -> tuple[float, tuple[str, ...]]:
        """The mean that was lost with the tail, or the most that it can be, and the notes on it."""
        if not self.tail and not is_unbounded(self.given):
            return 0.0, ()
        lost = excess(self.given, stop)
        low, high = lost.ends
        amount = f"{lost.value:.8g}" if lost.is_settled(_FAR_TAIL * stop) else f"between {low:.8g} and {high:.8g}"
        notes = [
            f"the tail beyond {short(stop)} is on the last point: its probability is {self.tail:.7g}, and the mean "
            f"that was lost is {amount}"
        ] * bool(self.tail or low)
        if self.a:
            least, most = _lost_shares(self.given, stop, self.a)
            if most > _FAR_TAIL:
                share = f"{most:.3g}" if f"{least:.3g}" == f"{most:.3g}" else f"up to {most:.3g}"
                notes.append(f"the share of E exp(a X) that was lost with the tail is {share}")
        return lost.value if lost.is_settled() else high, (*notes, *[lost.note] * bool(lost.note))


def _default_stop(law: Known, span: float, a: float) -> float:
    """Where the tail no longer matters, or as near to that as the lattice and the range of floats allow."""
    end = highest(law)
    if isinstance(law, Continuous) and math.isinf(end):
        end = float(law.isf(_FAR_TAIL if law.error <= CLOSED_FORM_ERROR else 100 * law.error))
    if a and isinstance(law, Continuous | Counted) and math.isfinite(excess(law, 0.0, a).log_high):
        for _ in range(_MAX_DOUBLINGS):
            if 2 * end >= span * (MAX_LISTED - 1) or _lost_shares(law, end, a)[1] <= _FAR_TAIL:
                break
            end = min(2 * end, law.high)
    return end


def _lost_shares(law: Known, stop: float, a: float) -> tuple[float, float]:
    """The least and the most of E exp(a X) that capping X at the stop can take away, as shares of it."""
    lost, whole = excess(law, stop, a), excess(law, 0.0, a)
    if lost.log_low == math.inf:
        return 1.0, 1.0
    least, most = (
        part + a * stop - float(np.logaddexp(total, -math.log(a))) for part, total in zip(lost.logs, whole.logs[::-1])
    )
    return math.exp(min(least, 0.0)), math.exp(min(most, 0.0))


def multiples(span: Q, count: int) -> Floats:
    """0, span, 2 span, ...: each the float nearest to the exact multiple, so that 3 spans of 0.1 are 0.3."""
    if span.height_bits() + count.bit_length() < 53:
        return np.arange(count, dtype=float) * int(span.p) / int(span.q)
    return np.arange(count) * to_float(span)


def snapped(positions: Floats, size: int = 0) -> Floats:
    """Positions within rounding of a whole number are on it: an atom at 0.3 is on the lattice of 0.1."""
    nearest = np.rint(positions)
    return np.where(np.abs(positions - nearest) <= 1e-15 * np.maximum(nearest, size), nearest, positions)

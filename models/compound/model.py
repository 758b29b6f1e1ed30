"""The total of a random number of independent claims."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import InputError, SolverError
from sharpbounds.lp.base.numbers import Number, Q, exact, positive, short, to_float
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.measures import ExponentialPremium, TVaR, VaR
from sharpbounds.lp.language.targets import E, Exceedance, Layer, Target, as_target
from sharpbounds.lp.outside.sources import as_claims
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.envelope import Envelope
from sharpbounds.lp.results.tabulating import Targets, tabulate
from sharpbounds.lp.risk import Risk

from ..arithmetization.blocks import Arithmetized
from ..extrema.laws import stop_loss_extrema
from .frequency import as_frequency
from .grid import Bracket
from .known import KnownCompound

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT = 1e-4  # the tolerance: for a probability, and otherwise of the mean total


class Compound:
    """The sum S of `frequency` many claims, each with the law `severity`.

    The frequency is SciPy's poisson, nbinom or binom, or another law on whole numbers. The severity is a known
    law or sample, or a Risk or Bands that is only partly known.

    >>> total = sb.Compound(stats.poisson(100), stats.lognorm(1))
    >>> b = total.bounds(sb.stop_loss(200), tolerance=1e-3)
    >>> b.lower <= 1.668151 <= b.upper <= b.lower + 1e-3
    True
    """

    def __init__(self, frequency: Any, severity: Any) -> None:
        self.frequency, self.severity = frequency, severity
        self._count = as_frequency(frequency)
        if isinstance(severity, Arithmetized) and severity.padding:
            self._count = self._count.padded(1 - severity.padding)
        if isinstance(severity, Risk):
            if severity.support.span.low is None or severity.support.span.low < 0:
                raise InputError("the severity can be below 0, and claims cannot; start its support at 0")
        else:
            self._known = KnownCompound(self._count, as_claims(severity, "the severity", long_tail=True))

    def bounds(self, target: Target, tolerance: Number | None = None, span: Number | None = None) -> Bounds:
        """A bracket round a stop_loss, layer, exponential_premium, TVaR, VaR or exceedance of the sum.

        The span is refined until the width is within the absolute `tolerance`; SolverError says if it cannot be.
        The default aims at 1e-4 of the mean total, or 1e-4 for a probability, and a note says if it is missed.
        `span` fixes the lattice instead. For a partly known severity, the tolerance is that of each end.
        """
        return self._bounds([as_target(target)], tolerance, span)[0]

    def table(self, targets: Targets, tolerance: Number | None = None, span: Number | None = None) -> pd.DataFrame:
        """The brackets of several targets, from one lattice: `lower`, `upper`, `proved` and `sharp` by target."""
        return tabulate(lambda each: self._bounds(each, tolerance, span), targets)

    def curve(
        self,
        make_target: Callable[[Any], Target],
        values: Iterable[Any],
        tolerance: Number | None = None,
        span: Number | None = None,
    ) -> pd.DataFrame:
        """The brackets of `make_target(value)` for each value, from one lattice."""
        return bracketed(self, Envelope.unsolved(make_target, values), tolerance, span).to_frame()

    def _bounds(self, targets: Sequence[Target], tolerance: Number | None, span: Number | None) -> list[Bounds]:
        for target in targets:
            if not isinstance(target, Layer | Exceedance | ExponentialPremium | TVaR | VaR):
                raise InputError(
                    f"{target!r} is not bracketed for a compound sum; ask for stop_loss, layer, exponential_premium, "
                    "TVaR, VaR or exceedance"
                )
        width = None if tolerance is None else to_float(positive(tolerance, "the tolerance"))
        step = None if span is None else positive(span, "the span")
        if isinstance(self.severity, Risk):
            brackets, notes = self._enclosed(self.severity, targets, width, step)
        else:
            brackets, notes = _refined(self._known, targets, width, step)
        if isinstance(self.severity, Arithmetized) and self.severity.tail_probability:
            notes.append(f"the severity was cut at {short(self.severity.stop)}, and the bracket is for the cut law")
        return [
            Bounds(
                repr(target),
                float(low),
                float(high),
                gap=float(high - low) if high > low else 0.0,
                notes=tuple(notes),
            )
            for target, (low, high) in zip(targets, brackets)
        ]

    def _enclosed(
        self, risk: Risk, targets: Sequence[Target], tolerance: float | None, span: Q | None
    ) -> tuple[list[Bracket], list[str]]:
        """Compounding keeps the stop-loss order (Gerber, Propositions 1 and 2), so the extrema bound the sum."""
        reach = Q(0)
        for target in targets:
            if isinstance(target, Exceedance | VaR) or (isinstance(target, Layer) and target.limit is not None):
                raise InputError(
                    f"the stop-loss order does not bound {target!r}, so it needs a known severity; "
                    "ask for stop_loss, exponential_premium or TVaR"
                )
            if risk.support.span.high is not None:
                continue
            if isinstance(target, ExponentialPremium):
                raise InputError("the exponential premium of claims with no cap has no bound; give them an upper end")
            if isinstance(target, TVaR) and math.isfinite(mean := risk.bounds(E(X)).upper):
                reach = max(reach, exact(1.01 * self._count.mean * mean) / (1 - target.level))  # Markov, for VaR
            elif isinstance(target, Layer):
                reach = max(reach, target.attachment)
        extrema = stop_loss_extrema(risk, up_to=reach)
        (lows, notes), (highs, more) = (
            _refined(KnownCompound(self._count, as_claims(law)), targets, tolerance, span) for law in extrema
        )
        note = "each end is that of an extremal severity, which need not fit the facts itself"
        unproved = [] if extrema.proved else ["the bounds of the severity are not proved"]
        return [(low[0], high[1]) for low, high in zip(lows, highs)], [
            note,
            *unproved,
            *dict.fromkeys(notes[1:] + more[1:]),
        ]

    def __repr__(self) -> str:
        return f"<Compound with {short(self._count.mean)} claims expected>"


def bracketed(total: Compound, curve: Envelope, tolerance: Number | None, span: Number | None = None) -> Envelope:
    for row, bounds in enumerate(total._bounds(curve.targets, tolerance, span) if curve.targets else []):
        curve.lower[row], curve.upper[row] = bounds
        curve.notes = list(dict.fromkeys([*curve.notes, *bounds.notes]))
    curve.proved = curve.sharp = False
    return curve


def _refined(
    known: KnownCompound, targets: Sequence[Target], tolerance: float | None, span: Q | None
) -> tuple[list[Bracket], list[str]]:
    limits = [
        tolerance or _DEFAULT * (1.0 if isinstance(target, Exceedance) else known.size or 1.0) for target in targets
    ]
    readings, grid = known.brackets(targets, limits, span)
    notes = [f"bracketed in floats on a span of {short(grid.span)}, with rounding and wrap-around counted in"]
    notes += dict.fromkeys(note for reading in readings for note in reading.notes)
    missed = [row for row, (reading, limit) in enumerate(zip(readings, limits)) if reading.width > limit]
    if missed:
        row = max(missed, key=lambda row: readings[row].width)
        target, (low, high, *_) = targets[row], readings[row]
        undecided = "it may be infinite, or too large for a float"
        if tolerance is not None:
            advice = undecided.capitalize() if math.isinf(high) else f"Raise the tolerance to {1.05 * (high - low):.2g}"
            raise SolverError(
                f"cannot bracket {target!r} within {tolerance:g}: the best found, on {grid.size:,} points, is "
                f"[{float(low)!r}, {float(high)!r}]. {advice}"
            )
        more = f" and {len(missed) - 1:,} more" if len(missed) > 1 else ""
        found = f"no upper bound was found, so {undecided}" if math.isinf(high) else f"the width is {high - low:.2g}"
        notes.append(f"the default tolerance of {limits[row]:.2g} was missed for {target!r}{more}: {found}")
    return [(reading.low, reading.high) for reading in readings], notes

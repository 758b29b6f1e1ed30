"""The total of a random number of independent claims."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, brief, positive, short, to_float
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.distributions.sources import Continuous, as_claims, pair_notes
from sharpbounds.lp.language.coercion import one_target
from sharpbounds.lp.language.measures import ExponentialPremium, TVaR, VaR
from sharpbounds.lp.language.targets import Exceedance, Layer, Target
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.curve import Curve
from sharpbounds.lp.results.tabulating import Targets, tabulate
from sharpbounds.lp.risk import Risk
from sharpbounds.models.arithmetization.blocks import Arithmetized
from sharpbounds.models.totals.payments import as_payment, paid_law, paid_pieces
from sharpbounds.solvers.algebra.clock import OutOfTime

from .frequency import as_frequency
from .known import KnownCompound, refined
from .partly import PartlyKnown
from .punctual import Punctual

if TYPE_CHECKING:
    import pandas as pd


class Compound:
    """The sum S of `frequency` many claims, each with the law `severity`.

    The frequency is SciPy's poisson, nbinom or binom, or another law on whole numbers. The severity is a known
    law or sample, or a Risk or Bands that is only partly known. `each` is what one claim pays, as a function of its
    amount X or as a layer or stop_loss.

    >>> total = sb.Compound(stats.poisson(100), stats.lognorm(1))
    >>> b = total.bounds(sb.stop_loss(200), tolerance=1e-3)
    >>> b.lower <= 1.668151 <= b.upper <= b.lower + 1e-3
    True
    """

    def __init__(self, frequency: Any, severity: Any, each: Any = None) -> None:
        self.frequency, self.severity, self.each = frequency, severity, as_payment(each)
        self._count = as_frequency(frequency)
        if isinstance(severity, Arithmetized) and severity.padding:
            self._count = self._count.padded(1 - severity.padding)
        if isinstance(severity, Risk):
            if severity.support.span.low is None or severity.support.span.low < 0:
                raise InputError("the severity can be below 0, and claims cannot; start its support at 0")
            paid_pieces(self.each, severity.support.span)
        else:
            claims = as_claims(severity, "the severity", long_tail=True)
            claims = Punctual(claims) if isinstance(claims, Continuous) else claims
            self._known = KnownCompound(self._count, claims if each is None else paid_law(claims, self.each))

    def bounds(
        self,
        target: Target | str,
        tolerance: Number | None = None,
        span: Number | None = None,
        *,
        time_limit: Number | None = None,
    ) -> Bounds:
        """A bracket round a stop_loss, layer, exponential_premium, TVaR, VaR or exceedance of the sum.

        The span is refined until the width is within the absolute `tolerance`; SolverError says if it cannot be.
        The default aims at 1e-4 of the mean total, or 1e-4 for a probability, and a note says if it is missed.
        `span` fixes the lattice instead. For a partly known severity, the tolerance is on `gap`, and a note says if
        it is missed. After `time_limit` seconds, the answer is the best bracket so far, whatever the tolerance.
        """
        target = one_target(target, tolerance, ())
        try:
            with working(f"Bounding {brief(target)}", time_limit):
                return self._bounds([target], tolerance, span, with_laws=True)[0]
        except OutOfTime:
            most, notes = (
                1.0 if isinstance(target, Exceedance) else math.inf,
                ("the time limit came before any bracket", *self._pair_notes()),
            )
            return Bounds(repr(target), 0.0, most, gap=most, notes=notes)

    def table(self, targets: Targets, tolerance: Number | None = None, span: Number | None = None) -> pd.DataFrame:
        """The brackets of several targets, from one lattice: `lower`, `upper`, `proved` and `sharp` by target."""
        return tabulate(lambda each: self._bounds(each, tolerance, span, with_laws=True), targets)

    def curve(
        self,
        make_target: Callable[[Any], Target],
        values: Iterable[Any],
        tolerance: Number | None = None,
        span: Number | None = None,
    ) -> pd.DataFrame:
        """The brackets of `make_target(value)` for each value, from one lattice."""
        return bracketed(self, Curve.unsolved(make_target, values), tolerance, span).to_frame()

    def _bounds(
        self, targets: Sequence[Target], tolerance: Number | None, span: Number | None, with_laws: bool = False
    ) -> list[Bounds]:
        for target in targets:
            if not isinstance(target, Layer | Exceedance | ExponentialPremium | TVaR | VaR):
                raise InputError(
                    f"{target!r} is not bracketed for a compound sum; ask for stop_loss, layer, exponential_premium, "
                    "TVaR, VaR or exceedance"
                )
        width = None if tolerance is None else to_float(positive(tolerance, "the tolerance"))
        step = None if span is None else positive(span, "the span")
        if isinstance(self.severity, Risk):
            partly = PartlyKnown(self._count, self.severity, self.each, width, step)
            return partly.bounds(targets, with_laws, self._pair_notes())
        brackets, notes = refined(self._known, targets, width, step)
        notes += self._pair_notes()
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

    def _pair_notes(self) -> list[str]:
        counts = pair_notes(self.frequency, "the frequency", "a count must have a known distribution")
        return counts + pair_notes(self.severity, "the severity")

    def __repr__(self) -> str:
        return f"<Compound with {short(self._count.mean)} claims expected>"


def bracketed(total: Compound, curve: Curve, tolerance: Number | None, span: Number | None = None) -> Curve:
    for row, bounds in enumerate(total._bounds(curve.targets, tolerance, span) if curve.targets else []):
        curve.lower[row], curve.upper[row] = bounds
        curve.notes = list(dict.fromkeys([*curve.notes, *bounds.notes]))
    curve.proved = curve.sharp = False
    return curve

"""The total of a random number of independent claims."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, positive, short, to_float
from sharpbounds.lp.distributions.sources import Continuous, as_claims, pair_notes
from sharpbounds.lp.language.coercion import one_target
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.model import Targets
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.risk import Risk
from sharpbounds.models.arithmetization.blocks import Arithmetized
from sharpbounds.models.totals.calculation import family_name
from sharpbounds.models.totals.model import TotalModel
from sharpbounds.models.totals.payments import KnownClaims, as_payment, known_claims, paid_pieces

from .calculation import CompoundCalculation
from .frequency import as_frequency
from .punctual import Punctual

if TYPE_CHECKING:
    import pandas as pd


class Compound(TotalModel):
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
        self._claims: Risk | KnownClaims
        if isinstance(severity, Risk):
            if severity.support.span.low is None or severity.support.span.low < 0:
                raise InputError("the severity can be below 0, and claims cannot; start its support at 0")
            paid_pieces(self.each, severity.support.span)
            self._claims = severity
        else:
            claims = as_claims(severity, "the severity", long_tail=True)
            claims = Punctual(claims) if isinstance(claims, Continuous) else claims
            self._claims = known_claims(claims, self.each)

    def _calculation(self, tolerance: Number | None = None, span: Number | None = None) -> CompoundCalculation:
        width = None if tolerance is None else to_float(positive(tolerance, "the tolerance"))
        step = None if span is None else positive(span, "the span")
        notes = pair_notes(self.frequency, "the frequency", "a count must have a known distribution")
        notes += pair_notes(self.severity, "the severity")
        if isinstance(self.severity, Arithmetized) and self.severity.tail_probability:
            notes.append(f"the severity was cut at {short(self.severity.stop)}, and the bracket is for the cut law")
        names = family_name(self.frequency), family_name(self.severity)
        return CompoundCalculation(self._count, self._claims, self.each, self.facts, notes, names, width, step)

    def bounds(
        self,
        target: Target | str,
        tolerance: Number | None = None,
        span: Number | None = None,
        *,
        time_limit: Number | None = None,
    ) -> Bounds:
        """A range that holds a target of the sum. For a known severity, it is a bracket round one number.

        The span is refined until the width is within the absolute `tolerance`; SolverError says if it cannot be.
        The default aims at 1e-4 of the mean total, or 1e-4 for a probability, and a note says if it is missed.
        `span` fixes the lattice instead. For a partly known severity, the tolerance is on `gap`, and a note says if
        it is missed. After `time_limit` seconds, the answer is the best bracket so far, whatever the tolerance.
        """
        target = one_target(target, tolerance, ())
        return self._calculation(tolerance, span).bounds(target, time_limit)

    def table(
        self,
        targets: Targets,
        tolerance: Number | None = None,
        span: Number | None = None,
        *,
        time_limit: Number | None = None,
    ) -> pd.DataFrame:
        """The brackets of several targets, from one lattice: `lower`, `upper`, `proved` and `sharp` by target.

        With a `time_limit`, each target has that many seconds, and a lattice of its own.
        """
        return self._tabulate(self._calculation(tolerance, span), targets, time_limit)

    def curve(
        self,
        make_target: Callable[[Any], Target],
        values: Iterable[Any],
        tolerance: Number | None = None,
        span: Number | None = None,
        *,
        time_limit: Number | None = None,
    ) -> pd.DataFrame:
        """The brackets of `make_target(value)` for each value, from one lattice. `time_limit` is for all of them."""
        return self._curve(self._calculation(tolerance, span), make_target, values, time_limit)

    def __repr__(self) -> str:
        return (
            f"<Compound with {short(self._count.mean)} claims expected{''.join(f', {fact!r}' for fact in self.facts)}>"
        )

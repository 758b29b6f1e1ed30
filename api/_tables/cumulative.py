"""Counts, shares and totals that run up or down the table, as figures for each band."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q
from sharpbounds.models.bands.band import Limits

from .edges import Line


def direction_of(values: Sequence[Q]) -> int:
    """+1 if they never fall, -1 if they never rise, and 0 if they do both or neither."""
    steps = {(a < b) - (a > b) for a, b in pairwise(values)} - {0}
    return steps.pop() if len(steps) == 1 else 0


class Running:
    """How the counts of a table accumulate. `lines` are its bands, with any that it only implies.

    A row's figure usually takes in the row's own band. But in a table of thresholds it stops at the threshold, where
    the row's band starts; what lies before the first threshold is then a band too.
    """

    def __init__(self, lines: Sequence[Line], counts: Sequence[Q], whole: Q | None, chain: str | None, ranks: bool):
        """`whole` is 1 or 100 if the counts are shares, and `ranks` says that they are percentiles."""
        self.way = direction_of(counts) or (1 if len(counts) == 1 or chain == "upper" else -1 if chain else 0)
        if not self.way or (len(set(counts)) > 1 and not direction_of(counts)):
            raise InputError(
                "the counts are not cumulative, since they both rise and fall; mend them, or use --no-cumulative"
            )
        rising, rows = list(counts)[:: self.way], list(lines)[:: self.way]
        short_of_whole = whole is not None and rising[-1] < whole * Q(999, 1000)  # more than rounding leaves
        self.at_threshold = chain == ("lower" if self.way > 0 else "upper") and (short_of_whole or ranks)
        if chain == ("lower" if self.way > 0 else "upper") and not self.at_threshold and not rising[0]:
            other = "--upper" if self.way > 0 else "--lower"
            raise InputError(
                f"{rows[0].name} has a cumulative count of 0, so the counts may stop at each edge; if they do, give "
                f"the edges as {other}, and if that band is empty, leave it out with --rows"
            )
        self._before = self.at_threshold and rising[0] > 0
        self._after = not self.at_threshold and short_of_whole
        rows = [_beyond(rows[0], -self.way)] if self._before else []
        rows += list(lines)[:: self.way]
        if self._after:
            rows.append(_beyond(rows[-1], self.way))
        self.lines, self._whole = rows[:: self.way], whole

    def counts(self, stated: Sequence[Limits]) -> list[Limits]:
        """`stated` has an entry for each row, and the result one for each of `lines`."""
        found = self.differences(stated, self.way, self._whole)
        return [(max(limits[0], Q(0)), limits[1]) for limits in found if limits is not None]

    def spread(self, stated: Sequence[Limits | None]) -> list[Limits | None]:
        """Figures that are each band's own already."""
        padded = [*[None] * self._before, *list(stated)[:: self.way], *[None] * self._after]
        return padded[:: self.way]

    def differences(self, stated: Sequence[Limits | None], way: int, whole: Q | None) -> list[Limits | None]:
        end = None if whole is None else (whole, whole)
        sums: list[Limits | None]
        if way != self.way:  # as with the share of all that lies above each threshold
            sums = self.spread(stated)[::way]
        elif self.at_threshold:
            sums = [*list(stated)[::way][not self._before :], end]
        else:
            sums = [*list(stated)[::way], *[end] * self._after]
        steps = pairwise([(Q(0), Q(0)), *sums])
        return [None if a is None or b is None else (b[0] - a[1], b[1] - a[0]) for a, b in steps][::way]


def _beyond(line: Line, way: int) -> Line:
    edge = line.upper if way > 0 else line.lower
    if edge is None:
        raise InputError(f"the cumulative shares stop short of the whole, though {line.name} is open-ended; mend them")
    name = f"the band {'above' if way > 0 else 'below'} {line.name}"
    if way > 0:
        return Line((line.row[0], []), edge, None, line.open_upper is False or None, implied=name)
    return Line((line.row[0], []), None, edge, implied=name)

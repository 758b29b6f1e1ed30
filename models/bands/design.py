"""Choosing bands so that their means pin a standard deviation down to a tolerance (Reitano, section III.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, positive, probability, short, to_float

_MAX_BANDS = 100_000


@dataclass(frozen=True, repr=False)
class BandDesign:
    """`count` bands, each `ratio` times as high as the last. The sd is then known to within `tolerance`."""

    tolerance: float
    ratio: float
    count: int
    edges: Floats

    def _table(self) -> Table:
        return Table({"band": range(1, self.count + 1), "lower": self.edges[:-1], "upper": self.edges[1:]})

    def __repr__(self) -> str:
        head = f"{self.count} bands of ratio {short(self.ratio)} give the sd to within {100 * self.tolerance:.4g}%"
        return f"{head}\n{self._table().to_text(most=200)}"

    def _repr_html_(self) -> str:
        return self._table().to_html()


def design_bands(
    low: Number, high: Number, tolerance: Number | None = None, *, ratio: Number | None = None
) -> BandDesign:
    """The fewest geometric bands over [low, high] for a relative error in the sd, or for a given ratio.

    >>> design = sb.design_bands(10_000, 100_000_000, 0.05)
    >>> design.count, round(design.ratio, 2)
    (11, 2.48)
    """
    a, b = (to_float(positive(x, name)) for x, name in ((low, "the lowest amount"), (high, "the highest amount")))
    if not 0 < a < b < math.inf or (tolerance is None) == (ratio is None):
        raise InputError("give a lowest amount below the highest, and either a tolerance or a ratio")
    if tolerance is not None:
        error = to_float(probability(tolerance, "the tolerance"))
        d = 4 * error / (1 - error) ** 2  # (3.27) and (3.28)
        r = 1 + 2 * (d + math.sqrt(d * d + d))
    else:
        r = to_float(positive(ratio, "the ratio"))
        error = ((math.sqrt(r) - 1) / (math.sqrt(r) + 1)) ** 2
    if not r > 1 or math.log(b / a) > _MAX_BANDS * math.log(r):
        raise InputError(f"the ratio must be above 1 and give at most {_MAX_BANDS:,} bands; loosen the tolerance")
    count = max(math.ceil(math.log(b / a) / math.log(r) - 1e-12), 1)  # (3.9), less its stray 1
    return BandDesign(error, r, count, np.append(a * r ** np.arange(count), b))

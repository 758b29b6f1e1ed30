"""The law of a sum of independent risks with given laws."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.base.numbers import Floats, Q, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.sources import Continuous, Known, as_known
from sharpbounds.lp.language.laws import EXACT_UP_TO, Discrete, Law, atoms_of
from sharpbounds.lp.proof.sums import MAX_ATOMS
from sharpbounds.models.totals.explicit import tidied
from sharpbounds.models.totals.smooth import Smooth, atoms_near
from sharpbounds.solvers.algebra.clock import require_time

from .profiles import Floating, profile_of

if TYPE_CHECKING:
    import pandas as pd

MAX_OUTCOMES = 1_000_000  # of a product that is listed, and of one step of a convolution
_MAX_EXACT = 20_000  # products in a whole convolution in rationals, which then takes some hundredths of a second
_POINTS = 2**15  # of the grid to which a longer one is rounded


def rounded_to_grid(law: Law, origin: Q, step: Q, size: int, way: int) -> Floats:
    """The masses of the law less its origin on the steps up to `size`, which holds all beyond, rounded down or up.

    What lies below the origin is rounded up to it, or is left out.
    """
    known = atoms_near(law, way) if isinstance(law, Smooth) else as_known(law)
    if isinstance(known, Continuous):
        tails = np.asarray(known.sf(to_float(origin) + to_float(step) * np.arange(size + 1)))
        if way > 0:
            return -np.diff(np.concatenate([[1.0], tails[:-1], [0.0]]))
        return -np.diff(np.concatenate([[1.0 if known.low >= to_float(origin) else tails[0]], tails[1:], [0.0]]))
    if len(known.points) <= MAX_ATOMS and not isinstance(known, Counted):
        amounts, exact_masses = atoms_of(known)
        ratios = [min((x - origin) / step, Q(size)) for x in amounts]
        places = np.array([int(ratio.ceil() if way > 0 else ratio.floor()) for ratio in ratios])
        masses = np.array([to_float(mass) for mass in exact_masses])
    else:
        ratio, masses = np.minimum((known.points - to_float(origin)) / to_float(step), size), known.masses
        if isinstance(known, Counted) and (1 / step).q == 1:
            places = np.rint(ratio).astype(int)
        else:  # a float beside a step may stand for a decimal on its other side
            slack = 2.0**-50 * (abs(known.points) + abs(to_float(origin))) / to_float(step) * (ratio < size)
            places = (np.ceil(ratio + slack) if way > 0 else np.floor(ratio - slack)).astype(int)
    return np.bincount(places.clip(0, size), masses, size + 1)


def listed_total(laws: Sequence[Known]) -> Discrete | None:
    """The exact law of their sum. None if a step of the convolution has too many outcomes."""
    masses = {Q(0): Q(1)}
    for law in laws:
        if not isinstance(law, Discrete) or len(masses) * len(law.points) > _MAX_EXACT // len(laws):
            return None
        before, masses = masses, defaultdict(Q)
        for (x, p), (y, q) in product(before.items(), zip(*atoms_of(law))):
            masses[x + y] += p * q
    with suppress(InputError):  # the masses may have more digits than a number may
        return Discrete(list(masses), list(masses.values())) if len(masses) <= EXACT_UP_TO else None
    return None


class IndependentTotal(Discrete):
    """The law of the total. `marginals` has each risk's law by name, and they are independent.

    Where it has too many points, amounts are rounded to the `side` given, most finely up to `reach`.
    """

    def __init__(self, names: Sequence[str], laws: Sequence[Law], side: int, reach: Q) -> None:
        self.marginals, self.notes = dict(zip(names, laws)), list[str]()
        points: Floats = np.zeros(1)
        masses: Floats = np.ones(1)
        for law in laws:
            if not isinstance(law, Discrete) or len(points) * len(law.points) > MAX_OUTCOMES:
                points, masses = _on_grid(laws, side, to_float(reach))
                self.notes = [
                    Note("the laws shown are rounded to a grid, towards the inside of the range", Code.ROUNDED)
                ]
                break
            points, places = np.unique(tidied(np.add.outer(points, law.points).ravel()), return_inverse=True)
            masses = np.bincount(places, np.outer(masses, law.masses).ravel())
        super().__init__(points, masses / masses.sum())

    def joint(self) -> pd.DataFrame:
        """The joint law: a row for each outcome, with the amount of each risk, indexed by its `mass`."""
        import pandas as pd

        laws = [law for law in self.marginals.values() if isinstance(law, Discrete)]
        if len(laws) < len(self.marginals) or math.prod(len(law.points) for law in laws) > MAX_OUTCOMES:
            raise InputError("this joint law has too many outcomes to list; it is the product of its `marginals`")
        atoms = np.indices([len(law.points) for law in laws]).reshape(len(laws), -1)
        masses = np.prod([law.masses[own] for law, own in zip(laws, atoms)], axis=0)
        columns = {name: law.points[own] for name, law, own in zip(self.marginals, laws, atoms)}
        return pd.DataFrame(columns, pd.Index(masses, name="mass"))


def _on_grid(laws: Sequence[Law], side: int, reach: float) -> tuple[Floats, Floats]:
    """All that lies beyond the grid is put at its mean, which no target below there can tell."""
    from scipy.signal import fftconvolve

    known = {id(law): atoms_near(law, side) if isinstance(law, Smooth) else as_known(law) for law in laws}
    origins = {key: float(profile_of(law).exceeded(np.array(1 - 1e-14))) for key, law in known.items()}
    start = sum(origins[id(law)] for law in laws)
    width = max(reach - start, 0.0) * 1.5 or 1.0
    step = Q(2) ** math.ceil(math.log2(width / _POINTS))
    size, spreads = _POINTS, {}
    for key, law in known.items():
        require_time()
        origin = Q(*origins[key].as_integer_ratio())
        own = rounded_to_grid(law, origin, step, size, side)
        excess = Floating(law).beyond(1, origins[key] + size * to_float(step))[side > 0] / to_float(step)
        spreads[key] = own, float(own @ np.arange(size + 1)) + (excess if math.isfinite(excess) else 0.0)
    masses = np.ones(1)
    for given in laws:
        require_time()
        masses = fftconvolve(masses, spreads[id(given)][0])[:size].clip(0.0)
    rest, places = max(1 - masses.sum(), 0.0), np.arange(size + 1.0)
    if rest > 1e-12:  # a smaller mass is rounding, and tells nothing of where the tail lies
        places[-1] = max((sum(spreads[id(law)][1] for law in laws) - masses @ places[:-1]) / rest, size)
    return start + to_float(step) * places, np.append(masses, rest)

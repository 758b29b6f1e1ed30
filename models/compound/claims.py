"""Where the atoms of a severity lie on a lattice. A probability jumps at an atom, so rounding must not move one."""

from __future__ import annotations

from functools import reduce

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.outside.counted import Counted

from ..arithmetization.blocks import snapped

_EXACT_UP_TO = 20_000  # atoms; more were given as floats


def unit_of(law: Discrete) -> Q | None:
    """The largest span of a lattice that holds every claim."""
    if isinstance(law, Counted):
        return law.origin.gcd(Q(1))
    if len(law.points) <= _EXACT_UP_TO:
        return reduce(Q.gcd, atoms_of(law)[0], Q(0)) or Q(1)
    points = law.points[law.masses > 0]
    unit = reduce(Q.gcd, [exact(x) for x in points[:2000].tolist()], Q(0)) or Q(1)
    ratios = points / to_float(unit)
    return unit if (np.abs(ratios - np.rint(ratios)) <= 1e-15 * ratios).all() else None


def positions_of(law: Discrete, span: Q, size: int) -> tuple[Floats, Floats]:
    """The atoms below `size` spans, in spans, and their masses. A position is whole only if it is so exactly."""
    if isinstance(law, Counted):
        on_lattice = (law.origin.gcd(Q(1)) / span).q == 1
        law = law.up_to(to_float(span * size))
        if on_lattice:
            return _below(np.rint(law.points / to_float(span)), law.masses, size)
    if len(law.points) <= _EXACT_UP_TO:
        points, masses = atoms_of(law)
        ratios = [min(x / span, Q(size)) for x in points]
        floors = np.array([int(ratio.floor()) for ratio in ratios], dtype=float)
        between = np.clip(
            [to_float(ratio) for ratio in ratios], np.nextafter(floors, size), np.nextafter(floors + 1, 0)
        )
        positions = np.where([ratio.q == 1 for ratio in ratios], floors, between)
        return _below(positions, np.array([to_float(mass) for mass in masses]), size)
    positions = snapped(law.points / to_float(span))
    if span.height_bits() + size.bit_length() < 53:  # each float is compared with the one nearest to the lattice point
        sides = np.sign(law.points - positions * int(span.p) / int(span.q)) * (positions % 1 == 0)
        positions = np.nextafter(positions, positions + sides)
    return _below(positions, law.masses / law.masses.sum(), size)


def _below(positions: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    inside = positions < size
    return positions[inside], masses[inside]

"""Where the atoms of a severity lie on a lattice. A probability jumps at an atom, so rounding must not move one."""

from __future__ import annotations

from functools import reduce

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.models.arithmetization.blocks import snapped

EXACT_UP_TO = 20_000  # atoms; more were given as floats


class Paid(Discrete):
    """Payments that stay exact however many they are: as floats, six payments of 5/6 add up to more than 5.

    `amounts` and `weights` are in no order. `error` is that of the masses, as for a `Counted`.
    """

    def __init__(self, amounts: list[Q], weights: Floats, error: float) -> None:
        self.amounts, self.weights, self.error = amounts, weights / weights.sum(), error
        self.nearest = np.array([to_float(amount) for amount in amounts])
        super().__init__(self.nearest, self.weights)


def unit_of(law: Discrete) -> Q | None:
    """The largest span of a lattice that holds every claim."""
    if isinstance(law, Counted):
        return law.origin.gcd(Q(1))
    if isinstance(law, Paid) or len(law.points) <= EXACT_UP_TO:
        return reduce(Q.gcd, law.amounts if isinstance(law, Paid) else atoms_of(law)[0], Q(0)) or Q(1)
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
    if isinstance(law, Paid):
        return _below(_exact_positions(law.amounts, law.nearest, span, size), law.weights, size)
    if len(law.points) <= EXACT_UP_TO:
        points, masses = ([to_float(x) for x in column] for column in atoms_of(law))
        return _below(_exact_positions(atoms_of(law)[0], np.array(points), span, size), np.array(masses), size)
    positions = snapped(law.points / to_float(span))
    if span.height_bits() + size.bit_length() < 53:  # each float is compared with the one nearest to the lattice point
        sides = np.sign(law.points - positions * int(span.p) / int(span.q)) * (positions % 1 == 0)
        positions = np.nextafter(positions, positions + sides)
    return _below(positions, law.masses / law.masses.sum(), size)


def _exact_positions(amounts: list[Q], nearest: Floats, span: Q, size: int) -> Floats:
    """The nearest floats place every amount but those within rounding of a point, whose side is found exactly."""
    with np.errstate(over="ignore"):
        positions = snapped(np.minimum(nearest / to_float(span), size + 0.5))
    close = np.flatnonzero(positions % 1 == 0)
    beyond = [amounts[i] / span - int(k) for i, k in zip(close.tolist(), positions[close].tolist())]
    sides = [(x > 0) - (x < 0) if x else 0 for x in beyond]
    positions[close] = np.nextafter(positions[close], positions[close] + sides)
    return positions


def _below(positions: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    inside = positions < size
    return positions[inside], masses[inside]

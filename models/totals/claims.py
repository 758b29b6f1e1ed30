"""Where the atoms of a severity lie on a lattice. A probability jumps at an atom, so rounding must not move one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Q, exact, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.paid import Paid
from sharpbounds.lp.distributions.sources import Continuous, Known
from sharpbounds.lp.language.laws import EXACT_UP_TO, atoms_of
from sharpbounds.models.arithmetization.blocks import snapped


def unit_of(law: Known) -> Q | None:
    """The largest span of a lattice that holds every claim."""
    if isinstance(law, Continuous):
        return None if law.has_density else _gcd(atom.amount for atom in law.atoms) or Q(1)
    if isinstance(law, Counted):
        return law.origin.gcd(Q(1))
    if isinstance(law, Paid):
        return _gcd(law.amounts).gcd(law.unlisted.slope if law.unlisted and law.unlisted.is_exact else Q(0)) or Q(1)
    if len(law.points) <= EXACT_UP_TO:
        return _gcd(atoms_of(law)[0]) or Q(1)
    points = law.points[law.masses > 0]
    unit = _gcd(map(exact, points[:2000].tolist())) or Q(1)
    ratios = points / to_float(unit)
    return unit if (np.abs(ratios - np.rint(ratios)) <= 1e-15 * ratios).all() else None


def fitted_span(law: Known, span: Q) -> Q:
    """A span from this one up to twice it, whose lattice holds the atoms of a continuous payment if any such does."""
    unit = _gcd(atom.amount for atom in law.atoms) if isinstance(law, Continuous) else Q(0)
    return unit / (unit / span).floor() if unit >= span else span


def _gcd(amounts: Iterable[Q]) -> Q:
    return reduce(Q.gcd, amounts, Q(0))


def positions_of(law: Known, span: Q, size: int) -> tuple[Floats, Floats]:
    """The atoms below `size` spans, in spans, and their masses. A position is whole only if it is so exactly."""
    if isinstance(law, Continuous):
        amounts = [atom.amount for atom in law.atoms] or [Q(0)]
        weights = [atom.mass for atom in law.atoms] or [1 - law.smooth_sf(0.0)]  # an atom at zero need not be listed
        nearest = np.array([to_float(amount) for amount in amounts])
        return _below(_exact_positions(amounts, nearest, span, size), np.array(weights), size)
    if isinstance(law, Counted):
        on_lattice = (law.origin.gcd(Q(1)) / span).q == 1
        law = law.up_to(to_float(span * size))
        if on_lattice:
            return _below(np.rint(law.points / to_float(span)), law.masses, size)
    if isinstance(law, Paid):
        law = law.up_to(span * size)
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
    inside = (0 <= positions) & (positions < size)  # SciPy may list a point below zero that has no mass
    return positions[inside], masses[inside]

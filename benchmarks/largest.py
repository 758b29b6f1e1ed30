"""Problems at or near the limits of docs/limits.md. They have no target, but must end in seconds."""

import math
from fractions import Fraction

import numpy as np
from harness import Row, agree, duration, race, require
from scipy.optimize import linprog

import sharpbounds as sb


def _timed(work, risk, target):
    (seconds,), (bounds,) = race(lambda: risk.bounds(target), rounds=1)
    require(bounds.sharp and bounds.certificate().verify(), bounds)
    return Row(work, duration(seconds), "", ""), bounds


def _normal_moments(count):
    """The range of P(X > 1) is as wide as the most mass that fits at 1, which Hermite's polynomials give."""
    known = sb.raw_moments([0 if k % 2 else math.prod(range(1, k, 2)) for k in range(1, count + 1)])
    line = sb.Risk(sb.Interval(-math.inf, math.inf), known)
    row, bounds = _timed(f"A tail probability from {count} moments", line, sb.P(sb.X > 1))
    hermite = np.polynomial.hermite_e.hermevander(1.0, count // 2)[0]
    agree(bounds.width, 1 / sum(h * h / math.factorial(k) for k, h in enumerate(hermite)), 1e-10)
    return row


def _dense_rows():
    centres = [Fraction(k, 10) for k in range(999)]
    caps = [Fraction(11, 10) * (100 + (20 - c) ** 2) for c in centres]
    risk = sb.Risk(sb.Lattice(0, 100), *(sb.E((sb.X - c) ** 2) <= cap for c, cap in zip(centres, caps)))
    row, bounds = _timed("A stop-loss from 999 inequalities with no threshold", risk, sb.stop_loss(30))
    x = np.arange(101.0)
    rows = (x - np.array(centres, float)[:, None]) ** 2
    agree(bounds.upper, -linprog(-np.maximum(x - 30, 0), rows, np.array(caps, float), [x**0], [1]).fun, 1e-7)
    return row


def largest():
    yield from map(_normal_moments, (20, 40))
    yield _dense_rows()

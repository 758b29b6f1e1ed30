"""Seeded laws on a few points, and risks whose facts are true of them."""

import math
from fractions import Fraction

import sharpbounds as sb
from sharpbounds import E, P, X

KINDS = ("lattice", "interval", "half-line", "ranges", "bands", "unimodal", "known")


def moment(points, masses, k):
    return sum(Fraction(x) ** k * p for x, p in zip(points, masses))


def masses_of(draw, size):
    weights = [int(w) for w in draw.integers(1, 9, size)]
    return [Fraction(w, sum(weights)) for w in weights]


def risk_of(kind, points, masses, top, draw):
    """A risk that the law fits. Its points lie from 0 to `top`, and are whole for a lattice or a mode."""
    mean, cut = moment(points, masses, 1), int(draw.integers(1, top))
    variance = moment(points, masses, 2) - mean**2
    tail = sum(p for x, p in zip(points, masses) if x > cut)
    if kind == "lattice":
        return sb.Risk(sb.Lattice(0, top), sb.moments(mean=mean, variance=variance), P(X > cut) <= tail)
    if kind == "interval":
        return sb.Risk(sb.Interval(0, top), sb.raw_moments([moment(points, masses, k) for k in (1, 2)]))
    if kind == "half-line":
        return sb.Risk(sb.Interval(0, math.inf), E(X) == mean, *[E((X - mean) ** 2) <= variance][: cut % 3])
    if kind == "ranges":
        return sb.Risk(sb.Interval(0, top), E(X).between(mean * 9 / 10, mean), P(X > cut).between(tail / 2, tail))
    if kind == "bands":
        return sb.Bands([0, cut], [cut, top], [1 - tail, tail])
    if kind == "unimodal":
        each = [sum(p for x, p in zip(points, masses) if x == k) for k in range(top + 1)]
        mode = each.index(max(each))
        is_unimodal = each[: mode + 1] == sorted(each[: mode + 1]) and each[mode:] == sorted(each[mode:])[::-1]
        return sb.Risk(sb.Lattice(0, top), E(X) == mean, *[sb.unimodal(mode)] * is_unimodal)
    return sb.Discrete(points, masses)


def points_of(kind, draw, size, top):
    """Whole numbers where the kind needs them, and otherwise perhaps sevenths."""
    if kind == "unimodal":
        return [int(x) for x in draw.integers(0, 2, size) + draw.integers(0, 2, size)]
    parts = 1 if kind == "lattice" else int(draw.choice([1, 7]))
    return [Fraction(int(k), parts) for k in draw.integers(0, top * parts + 1, size)]


def targets_of(draw, reach):
    level, amount = Fraction(int(draw.integers(10, 20)), 20), Fraction(int(draw.integers(1, 2 * reach)), 2)
    return [sb.VaR(level), sb.TVaR(level), sb.stop_loss(amount), sb.layer(amount, 3), sb.exceedance(amount)]

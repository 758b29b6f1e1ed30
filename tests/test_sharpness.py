"""A search for false words: a "sharp" that a separate LP is far from, a false "undefined", a foreign exception."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from grid import Grid
from hypothesis import assume, given
from hypothesis import strategies as st

import sharpbounds as sb
from sharpbounds import E, P, X

SUPPORTS = {
    "lattice": sb.Lattice(0, 12),
    "interval": sb.Interval(0, 12),
    "endless": sb.Lattice(0, math.inf),
    "half": sb.Interval(0, math.inf),
    "line": sb.Interval(-math.inf, math.inf),
}
THRESHOLDS = st.integers(0, 11)


@dataclass
class Drawn:
    """A law that mixes uniform laws from `mode` to each of `ends`, or atoms there, and facts that are true of it."""

    kind: str
    mode: int | None
    ends: dict
    facts: list  # each (the fact, its function in floats, low, high)

    def mean(self, power, above=None):
        """E X**power over X > above, exactly."""

        def component(end):
            low, high = sorted((end, end if self.mode is None else self.mode))
            if low == high or self.kind in ("lattice", "endless"):
                return Fraction(
                    sum(x**power for x in range(low, high + 1) if above is None or x > above), high - low + 1
                )
            start = low if above is None else min(max(low, above), high)
            return Fraction(high ** (power + 1) - start ** (power + 1), (power + 1) * (high - low))

        return sum(n * component(end) for end, n in self.ends.items()) / sum(self.ends.values())

    def risk(self):
        shape = [] if self.mode is None else [sb.unimodal(self.mode)]
        return sb.Risk(SUPPORTS[self.kind], *shape, *(fact for fact, *_ in self.facts))

    def grid(self, reach):
        far = np.geomspace(12, reach, 60)
        if self.kind in ("lattice", "endless"):
            beyond = [] if self.kind == "lattice" else np.arange(13, reach) if self.mode is not None else far.round()
            points = np.append(np.arange(13.0), beyond)
        else:
            near = np.add.outer(np.arange(13.0), np.append([-1e-4, 1e-4], np.arange(16) / 16)).ravel()
            beyond = {"interval": [], "half": far, "line": [*far, *(12 - far)]}[self.kind]
            points = np.append(near[(near >= 0) & (near <= 12)], beyond)
        return Grid(points, [fact[1:] for fact in self.facts], self.mode, self.kind in ("lattice", "endless"))


@st.composite
def drawn(draw):
    """One or two components under up to four moments often leave no other law."""
    ends = draw(st.dictionaries(st.integers(0, 12), st.integers(1, 5), min_size=1, max_size=4))
    law = Drawn(draw(st.sampled_from(list(SUPPORTS))), draw(st.none() | st.integers(0, 12)), ends, [])
    for k in range(1, draw(st.integers(0, 4)) + 1):
        law.facts.append((E(X**k) == law.mean(k), lambda x, k=k: x**k, float(law.mean(k)), float(law.mean(k))))
    for t, is_exact in draw(st.lists(st.tuples(THRESHOLDS, st.booleans()), max_size=2)):
        p = law.mean(0, t)
        fact = P(X > t) == p if is_exact else P(X > t) <= p
        law.facts.append((fact, lambda x, t=t: x > t, float(p) if is_exact else -np.inf, float(p)))
    return law


def targets(law, name, t, gap):
    """The target, its true value, and its numerator and denominator in floats."""
    tail, excess, u = law.mean(0, t), law.mean(1, t) - t * law.mean(0, t), t + gap
    if name == "premium":
        return sb.stop_loss(t), excess, lambda x: np.maximum(x - t, 0), np.ones_like
    if name == "tail":
        return sb.exceedance(t), tail, lambda x: x > t, np.ones_like
    if name == "square":
        return E(X**2), law.mean(2), np.square, np.ones_like
    assume(tail)
    if name == "mean excess":
        return E(X - t, given=X > t), excess / tail, lambda x: np.maximum(x - t, 0), lambda x: x > t
    return P(X > u, given=X > t), law.mean(0, u) / tail, lambda x: x > u, lambda x: x > t


NAMES = st.sampled_from(["premium", "tail", "square", "mean excess", "mean excess", "further", "further"])


@given(drawn(), NAMES, THRESHOLDS, st.integers(1, 4))
def test_a_separate_lp_comes_close_to_a_sharp_bound(law, name, t, gap):
    target, truth, numerator, denominator = targets(law, name, t, gap)
    b = law.risk().bounds(target)
    assert truth in b and b.proved, b
    assert name not in ("tail", "further") or 0 <= b.lower <= b.upper <= 1
    b.certificate().verify()
    near, far = law.grid(60), law.grid(400)
    for way, bound in zip((-1, 1), b):
        inner, outer = (grid.extreme(numerator, way, denominator) for grid in (near, far))
        if inner is None or outer is None or not b.sharp:
            continue
        if math.isinf(bound):
            assert way * (outer - inner) > 1, "the bound is infinite, but the LP does not grow with its grid"
        else:
            # What the grid still gains as it reaches further is allowed for, twice over.
            allowed = 0.03 * (1 + abs(bound)) + 2 * abs(outer - inner)
            assert abs(outer - bound) <= allowed, (b, inner, outer)


@given(drawn(), st.sampled_from([Fraction(1, 4), Fraction(1, 2), Fraction(9, 10)]))
def test_a_separate_lp_comes_close_to_a_sharp_quantile(law, level):
    b = law.risk().bounds(sb.VaR(level))
    assert b.proved and b.sharp, b
    b.certificate().verify()
    grid = law.grid(400)
    for way, bound in zip((-1, 1), b):
        if math.isinf(bound) and law.mode is not None:
            continue  # a flat run must be far longer than the grid to carry the quantile out
        inside = np.clip(bound, -20, 30) - way * (0.5 + 0.05 * abs(np.clip(bound, -20, 30)))
        beyond = grid.extreme(lambda x, way=way, inside=inside: way * (x - inside) > 0, 1)
        assert beyond is None or beyond >= (1 - level if way > 0 else level) - 0.02, (b, way, beyond)

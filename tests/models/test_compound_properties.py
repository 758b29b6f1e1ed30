"""Random compound sums, against series that use no lattice and no transform."""

import math
from fractions import Fraction

import numpy as np
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy import stats

import sharpbounds as sb

TERMS = np.arange(160)  # every count below has under 1e-25 of its mass beyond these
SLACK = 1e-10  # relative: the rounding of the series

counts = st.one_of(
    st.builds(stats.poisson, st.sampled_from([0, 0.1, 2, 15]), loc=st.integers(0, 2)),
    st.builds(stats.nbinom, st.sampled_from([0.3, 1, 4]), st.sampled_from([0.5, 0.9])),
    st.builds(stats.binom, st.integers(1, 12), st.sampled_from([0.1, 0.5, 0.99, 1])),
    st.builds(stats.geom, st.sampled_from([0.5, 0.8]), loc=st.integers(-1, 0)),
    st.builds(stats.logser, st.sampled_from([0.2, 0.5])),
    st.builds(stats.betabinom, st.integers(1, 9), st.just(0.5), st.just(2)),
)
levels = st.sampled_from([0.01, 0.51, 0.9, 0.995])
amounts = st.integers(-3, 60).map(lambda k: Fraction(k, 6))
aversions = st.sampled_from([Fraction(1, 100), Fraction(1, 10)])
convex_targets = st.one_of(
    st.builds(sb.stop_loss, amounts), st.builds(sb.TVaR, levels), st.builds(sb.exponential_premium, aversions, amounts)
)
targets = st.one_of(
    convex_targets,
    st.builds(sb.layer, amounts, amounts.map(abs)),
    st.builds(sb.exceedance, amounts),
    st.builds(sb.VaR, levels),
)
spans = st.sampled_from([None, None, Fraction(1, 64), Fraction(3, 10), 2])
weights = st.lists(st.integers(0, 5), min_size=2, max_size=5).filter(any).map(lambda w: np.array(w) / sum(w))


class GammaSum:
    """Given the count, a sum of gamma claims has a gamma law."""

    def __init__(self, count, shape):
        self.weights, self.shapes, self.at_zero = count.pmf(TERMS[1:]), shape * TERMS[1:], count.pmf(0)

    def above(self, t):
        return 1.0 if t < 0 else self.weights @ stats.gamma.sf(t, self.shapes)

    def stop_loss(self, t):
        return self.weights @ (self.shapes * stats.gamma.sf(t, self.shapes + 1)) - t * self.above(t)

    def growth(self, a, t):
        tilted = self.weights @ ((1 - a) ** -self.shapes * stats.gamma.sf((1 - a) * t, self.shapes))
        return 1 - self.above(t) + math.exp(-a * t) * (tilted + self.at_zero * (t < 0))

    def quantile(self, level):
        low, high = 0.0, 512.0
        for _ in range(55):
            middle = (low + high) / 2
            low, high = (middle, high) if self.above(middle) > 1 - level else (low, middle)
        return high


class LatticeSum:
    """Claims with these masses on the multiples of a unit, convolved directly."""

    def __init__(self, count, masses, unit):
        self.masses = np.zeros(1)
        for weight in count.pmf(TERMS)[::-1]:
            self.masses = np.convolve(self.masses, masses)
            self.masses[0] += weight
        self.points = np.arange(len(self.masses)) * unit.numerator / unit.denominator

    def above(self, t):
        return self.masses[self.points > t].sum()

    def stop_loss(self, t):
        return self.masses @ np.maximum(self.points - t, 0)

    def growth(self, a, t):
        return self.masses @ np.exp(a * np.maximum(self.points - t, 0))

    def quantile(self, level):
        return self.points[np.searchsorted(np.cumsum(self.masses), level)]


def value_of(total, target):
    given = {name: float(x) for name, x in vars(target).items() if type(x).__name__ == "fmpq"}
    if "threshold" in given:
        return total.above(given["threshold"])
    if "a" in given:
        return math.log(total.growth(given["a"], given["retention"])) / given["a"]
    if "attachment" in given:
        start = given["attachment"]
        return total.stop_loss(start) - (total.stop_loss(start + given["limit"]) if "limit" in given else 0)
    quantile = total.quantile(given["level"])
    return quantile if isinstance(target, sb.VaR) else quantile + total.stop_loss(quantile) / (1 - given["level"])


def bracket(count, severity, target, span):
    try:
        return sb.Compound(count, severity).bounds(target, span=span)
    except sb.SharpBoundsError:
        reject()


def encloses(bounds, value):
    return bounds.lower - SLACK * (1 + abs(value)) <= value <= bounds.upper + SLACK * (1 + abs(value))


def check(count, severity, mean, total, target, span):
    bounds = bracket(count, severity, target, span)
    assert encloses(bounds, value_of(total, target))
    tolerance = 1e-4 * (1 if repr(target).startswith("exceedance") else count.mean() * mean or 1)
    assert bounds.upper - bounds.lower <= tolerance * (1 + 1e-6) or "was missed" in bounds.notes[-1]


@given(counts, st.sampled_from([0.1, 0.5, 1, 2]), targets, spans)
def test_gamma_claims(count, shape, target, span):
    if isinstance(target, sb.VaR) or repr(target).startswith("exceedance"):
        span = span or Fraction(1, 512)  # by default, these would take millions of points
    check(count, stats.gamma(shape), shape, GammaSum(count, shape), target, span)


@given(counts, weights, st.sampled_from([Fraction(1), Fraction(1, 3), Fraction(7, 10)]), targets, spans)
def test_claims_on_a_lattice(count, masses, unit, target, span):
    severity = sb.Discrete([k * unit for k in range(len(masses))], masses)
    check(count, severity, severity.moment(1), LatticeSum(count, masses, unit), target, span)


@settings(max_examples=settings().max_examples // 2)
@given(counts, weights, st.sampled_from([sb.Lattice(0, 4), sb.Lattice(0, 9), sb.Lattice(0, math.inf)]), st.data())
def test_partly_known_claims(count, masses, support, data):
    target = data.draw(convex_targets.filter(lambda t: not isinstance(t, sb.TVaR) or support.span.high is not None))
    law = sb.Discrete(range(len(masses)), masses)
    moments = [law.moment(k) for k in range(1, data.draw(st.integers(1, 2)) + 1)]
    facts = [sb.E(sb.X**k).between(m * 0.99, m * 1.01) for k, m in enumerate(moments, 1)]
    bounds = bracket(count, sb.Risk(support, *facts), target, None)
    assert encloses(bounds, value_of(LatticeSum(count, masses, Fraction(1)), target))

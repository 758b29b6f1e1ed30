"""Problems with enough moments for the rounded master. The expected values are classical closed forms."""

import math
from fractions import Fraction

import pytest

import sharpbounds as sb
from sharpbounds import P, X
from sharpbounds.solvers.exact import rounded

LINE = sb.Interval(-math.inf, math.inf)


def normal_moments(count):
    return sb.raw_moments([0 if k % 2 else math.prod(range(1, k, 2)) for k in range(1, count + 1)])


def most_mass_at(x, count):
    """The Christoffel function of the normal law, from Hermite's recurrence."""
    hermite = [1, x]
    for k in range(1, count // 2):
        hermite.append(x * hermite[k] - k * hermite[k - 1])
    return 1 / sum(Fraction(h * h) / math.factorial(k) for k, h in enumerate(hermite))


def settled(bounds):
    assert bounds.proved and bounds.sharp and bounds.certificate().verify()
    return bounds


@pytest.mark.parametrize(("count", "x"), [(12, Fraction(1, 2)), (18, Fraction(3)), (26, Fraction(-7, 5))])
def test_the_range_of_a_tail_probability_is_as_wide_as_the_most_mass_at_its_threshold(count, x):
    bounds = settled(sb.Risk(LINE, normal_moments(count)).bounds(P(X > x)))
    assert bounds.width == pytest.approx(float(most_mass_at(x, count)), rel=1e-11)
    assert math.erfc(x / math.sqrt(2)) / 2 in bounds


@pytest.mark.parametrize("count", [14, 30])
def test_a_lattice_with_one_point_to_spare_leaves_one_line_of_laws(count):
    """They are the uniform law plus any small multiple of the alternating binomial coefficients."""
    points = range(count + 2)
    known = sb.raw_moments([Fraction(sum(x**k for x in points), len(points)) for k in range(1, count + 1)])
    signed = [(-1) ** x * math.comb(count + 1, x) for x in points]
    steps = [Fraction(-1, len(points) * end) for end in (min(signed), max(signed))]
    values = [sum((Fraction(1, len(points)) + step * signed[x]) * max(x - 9, 0) for x in points) for step in steps]
    bounds = settled(sb.Risk(sb.Lattice(0, count + 1), known).bounds(sb.stop_loss(9)))
    assert tuple(bounds) == pytest.approx(sorted(map(float, values)), rel=1e-14)


def test_moments_that_pin_a_far_claim_to_many_digits_hold_the_sample_and_agree_with_a_fine_lattice():
    claims = [*(round(1.07**k, 2) for k in range(60)), 900]
    known, target = sb.moments_of(claims, 16), sb.stop_loss(30)
    bounds = settled(sb.Risk(sb.Interval(0, 3000), known).bounds(target))
    inner = settled(sb.Risk(sb.Lattice(0, 3000, 0.001), known).bounds(target))
    assert bounds.lower <= inner.lower < sum(max(x - 30, 0) for x in claims) / len(claims) < inner.upper <= bounds.upper
    assert tuple(inner) == pytest.approx(tuple(bounds), rel=1e-4)


def test_moments_that_need_more_room_than_the_support_has_are_a_conflict():
    """Sixteen normal moments need the nodes of a Gauss rule with nine points, the largest of which is 4.51."""
    assert settled(sb.Risk(sb.Interval(-4.52, 4.52), normal_moments(16)).bounds(P(X > 1)))
    with pytest.raises(sb.InconsistentFacts):
        sb.Risk(sb.Interval(-4.5, 4.5), normal_moments(16)).bounds(P(X > 1))


def test_a_rounded_master_with_far_too_few_digits_costs_only_time(monkeypatch):
    monkeypatch.setattr(rounded, "bits_for", lambda program: 60)
    bounds = settled(sb.Risk(LINE, normal_moments(12)).bounds(P(X > 1)))
    assert bounds.width == pytest.approx(float(most_mass_at(1, 12)), rel=1e-11)


@pytest.mark.parametrize(
    "support", [sb.Lattice(0, 12), sb.Lattice(-math.inf, math.inf), sb.Points([0, 1, 2, 3, 5, 9, 11])]
)
@pytest.mark.parametrize("claims", [[1, 2, 5], [3, 9, 11], [0, 0, 1, 1, 1, 2, 3]])
def test_more_moments_than_a_sample_has_values_leave_only_the_sample(support, claims):
    bounds = settled(sb.Risk(support, sb.moments_of(claims, 12)).bounds(sb.stop_loss(2)))
    assert tuple(bounds) == pytest.approx([sum(max(x - 2, 0) for x in claims) / len(claims)] * 2, rel=1e-12)

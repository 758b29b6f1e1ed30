"""The checker says only what is true, of certificates that were made to mislead it."""

import json
import math
from fractions import Fraction

import pytest
from reference import DATA

import sharpbounds as sb
from sharpbounds import E, P, X


def claim(name):
    return sb.Certificate.load(DATA / "certificates" / f"{name}.json").verify()


@pytest.mark.parametrize(
    "name",
    [
        "table_named_exp",
        "infinite_ball",
        "softplus",
        "root_61_digits",
        "rounded_rate",
        "family_minus_one",
        "widening_unapplied",
    ],
)
def test_a_false_claim_fails(name):
    with pytest.raises(sb.VerificationError):
        claim(name)


def test_every_band_and_digit_is_shown():
    assert "count=[900, 500, 400, 300, 200, 100, 50, 40]" in claim("bands_honest")
    assert "count=[900, 500, 400, 300, 200, 100, 50, 0]" in claim("bands_doctored")
    assert f"Interval(0, {Fraction(100) - Fraction(1, 10**120)})" in claim("rounded_support")


def test_every_point_and_table_is_shown():
    points = [k * k for k in range(200)]
    bounds = sb.Risk(sb.Points(points), E(X) == 50).bounds(E(sb.function(lambda x: x % 7)))
    words = bounds.certificate().verify()
    assert f"Points({points})" in words and str([x % 7 for x in points]) in words


@pytest.mark.parametrize("name", ["inf_reached", "var_slack"])
def test_a_bound_that_no_law_reaches_is_not_called_reached(name):
    assert claim(name).endswith("reaches the lower bound.\nNo law shows that the upper bound is sharp.")


def test_a_gap_is_never_understated():
    bounds = sb.Risk(sb.Lattice(0, 10), E(X) == 1).bounds(P(X >= 3))
    gap = Fraction(bounds.certificate().verify().split("within ")[1].split()[0])
    assert 0 <= gap - (Fraction(repr(bounds.upper)) - Fraction(1, 3)) < gap / 100


@pytest.mark.parametrize("fact", [E(sb.exp(X)) == 20, sb.moments(mean=3, variance=2, skewness=1), P(X**2 >= 2) == 1])
def test_rounding_is_owned_up_to(fact):
    words = sb.Risk(sb.Interval(0, 10), fact).bounds(sb.VaR(0.01)).certificate().verify()
    assert "irrational numbers rounded" in words and "reach" not in words


def test_an_excluded_end_is_part_of_the_claim():
    bounds = sb.Risk(sb.Interval(0, math.inf), E(sb.log(X)) <= 1).bounds(P(X == 0))
    assert "no mass at 0" in bounds.certificate().verify()


@pytest.mark.parametrize(("target", "upper"), [(P(X > 8), 1.0), (sb.layer(3, 2), 2.0), (E(X), None)])
def test_only_an_evident_limit_needs_no_multipliers(target, upper):
    def verified(bound):
        content = json.loads(sb.Risk(sb.Lattice(0, 10), E(X) == 2).bounds(target).certificate().to_json())
        content["proofs"][0]["upper"] = {"bound": bound, "law": None, "cases": []}
        return sb.Certificate(content).verify()

    assert upper is None or f"<= {upper}." in verified(upper)
    with pytest.raises(sb.VerificationError):
        verified(0.9)

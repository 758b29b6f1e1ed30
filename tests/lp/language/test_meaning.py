"""What users write is read as they meant it, or refused."""

import json
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.language.parser import parse_target


@pytest.mark.parametrize("period", [3, 7, 30, 75, 100, 333, 1500])
def test_a_probability_ties_with_its_level(period):
    """With exactly 1 - level above 100, the least x with P(X <= x) >= level is at most 100."""
    level = 1 - 1 / period
    for fact in (P(X > 100) == 1 / period, sb.exceedance(100).between(1 - level, 1 - level), P(X <= 100) == level):
        assert tuple(sb.Risk(sb.Interval(0, 1000), fact).bounds(sb.VaR(level))) == (0, 100)


def test_the_same_when_typed(cli):
    status, out, _ = cli("bound", "VaR(1 - 1/75)", "--support", "0..1000", "--fact", "P(X > 100) == 1/75", "--json")
    assert status == 0 and (json.loads(out)[0]["lower"], json.loads(out)[0]["upper"]) == (0, 100)


@pytest.mark.parametrize("value", [1e-20, 0.123456789, 0.9999999999999999, 0.995, 2**-0.5])
def test_other_probabilities_are_their_decimals(value):
    assert Fraction(repr(P(X > 1) == value).split("== ")[1]) == Fraction(repr(value))


def test_a_number_is_in_bounds_if_it_is_between_them():
    bounds = sb.Risk(sb.Lattice(0, 100), sb.moments(mean=20, sd=10)).bounds(sb.stop_loss(30))
    assert [x in bounds for x in (0, 1, Fraction(2), 2.1, -1, np.nan)] == [True] * 3 + [False] * 3


@pytest.mark.parametrize("kind", ["boolean", "integer"])
def test_convex_refuses_a_choice(kind):
    def either(points, masses):
        return [masses[0] == cp.Variable(**{kind: True})]

    with pytest.raises(sb.InputError, match="boolean or integer"):
        sb.Risk(sb.Lattice(0, 4), sb.convex(either)).bounds(sb.TVaR(0.5))


def test_masked_values_are_left_out():
    data = np.ma.masked_greater([1.0, 2, 999], 100)
    assert sb.Discrete(data).moment(1) == 1.5
    assert sb.moments_of(data, 2) == sb.raw_moments([1.5, 2.5])
    assert sb.moments_of([1, 2, 6], 1, np.ma.masked_equal([3, 1, 5], 5)) == sb.raw_moments([1.25])
    assert sb.moments_of(data, 1, [3, 1, 5]) == sb.raw_moments([1.25])
    with pytest.raises(sb.InputError, match="masked"):
        sb.erlang_fits(data, 5)


@pytest.mark.parametrize("words", ["layer(500,000)", "layer(1,050)", "layer(2,000.5)", "E(max(X,1,000))"])
def test_a_thousands_mark_is_not_a_second_argument(words):
    with pytest.raises(sb.InputError, match="thousands"):
        parse_target(words)
    assert repr(parse_target("layer(500,0)")) == "layer(500, 0)"


def test_claims_outside_the_support_get_one_note_everywhere(cli, tmp_path):
    note = "1 of the amounts lie outside the support"
    risk = sb.Risk(sb.Interval(0, 100), sb.moments_of([1, 2, 120], 1))
    assert note in risk.bounds(E(X)).notes[0] and note in risk.curve(sb.stop_loss, [5]).attrs["notes"][0]
    assert "outside" not in str(sb.Risk(sb.Interval(0, 100), sb.moments_of([1, 2, 120], 1, [1, 1, 0])).bounds(E(X)))
    (tmp_path / "c.csv").write_text("Loss\n1\n2\n120\n")
    (tmp_path / "p.toml").write_text('version=1\nsupport="0..100"\ntargets=["E(X)"]\n[data]\nfile="c.csv"\norder=1\n')
    for words in (["run", "p.toml"], ["bound", "E(X)", "--support", "0..100", "--data", "c.csv", "--order", 1]):
        assert "".join(cli(*words)[1:]).count(note) == 1

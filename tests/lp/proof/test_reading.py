"""Whatever type or size a number of a proof is given, neither checker accepts an untrue claim or crashes."""

import json
import math
import re
from fractions import Fraction
from functools import cache

import pytest
from certificates import numbers_in, replaced, retyped
from reference import DATA

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.proof import standalone

FORGED = DATA / "certificates" / "forged_sum.json"  # two risks with a mean of 20 each, and a TVaR of at most 4
TEN, SMALL = sb.Risk(sb.Interval(0, 10), E(X) == 2), sb.Risk(sb.Lattice(0, 2), E(X) == 1)
THIRDS = [sb.Discrete(points, [Fraction(1, 3)] * 3) for points in ([0, 1.000001, 7], [0, 2, 5])]
# The least and greatest values were worked by hand. Most come from one atom at the mean, and two at the ends.
KINDS = {
    "mean": (TEN, sb.stop_loss(5), 0, 1),
    "evident": (sb.Risk(sb.Interval(0, 10)), P(X > 3), 0, 1),
    "VaR": (sb.Risk(sb.Lattice(0, 10), E(X) == 2), sb.VaR(0.5), 0, 3),
    "TVaR": (SMALL, sb.TVaR(0.5), 1, 2),
    "variance": (SMALL, sb.variance(), 0, 1),
    "conditional": (SMALL, E(X, given=X > 0), 1, 2),
    "ratio": (TEN, sb.stop_loss(5) / E(X), 0, 0.5),
    "premium": (SMALL, sb.exponential_premium(1), 1, math.log((1 + math.e**2) / 2)),
    "table": (SMALL, E(sb.function(lambda x: x % 2)), 0, 1),
    "means": (sb.Risk(sb.Lattice(0, 4), sb.moments(mean=(1, 2), sd=(0, 1))), E(X**2), 1, 5),
    "gini": (sb.Bands([0], [10], [1], mean=[5]), "gini()", 0, 0.5),
    "modes": (sb.Risk(sb.Lattice(0, 3), sb.unimodal((0, 1))), E(X), 0, 2),
    "knots": (sb.Risk(sb.Interval(0, 10), sb.decreasing(2)), P(X > 6), 0, 0.5),
    "ball": (sb.Risk(sb.Interval(0, 10), sb.wasserstein_ball([2], 0.5)), E(X), 1.5, 2.5),
    "Erlangs": (sb.Risk(sb.Erlangs(1, 3, min_order=0), E(X) == 2), E(X**2), 6, 8),
    "joint": (sb.Sum([SMALL, SMALL]), sb.stop_loss(2), 0, 1),
    "joint TVaR": (sb.Sum([SMALL, SMALL]), sb.TVaR(0.5), 2, 4),
    "ramps": (sb.Sum([TEN, TEN]), sb.stop_loss(10), 0, 2),
    "shares": (sb.Sum(THIRDS), sb.TVaR(0.9), 7, 12),
}
HAND_ROUNDING = 1e-12  # of the values above that are computed in floats


@cache
def honest(kind):
    model, target, *_ = KINDS[kind]
    return json.loads(model.bounds(target).certificate().to_json())["proofs"][0]


def document(proof):
    return json.dumps({"format": "sharpbounds certificate", "version": 1, "proofs": [proof]})


def accepted(proof):
    """The ranges that the checkers print. A refusal must be one of our own errors, and not a caught accident."""
    verdict, words = standalone.check(proof)
    claims = [words] if verdict == "vouched" else []
    try:
        claims.append(sb.Certificate.from_json(document(proof)).verify())
    except (sb.InputError, sb.VerificationError) as error:
        assert "Error" not in str(error)
    return [tuple(map(float, re.search(r"holds that (\S+) <= .* <= (\S+?)[.,]\s", claim).groups())) for claim in claims]


def narrowed(proof, side, bound):
    """A copy that claims this bound, in each place where the side states its own."""
    paths = [path for path, _ in numbers_in(proof) if path[0] == side and "steps" not in path]
    inner = [path for path in paths if path[-1] in ("bound", "exact")]
    return replaced(replaced(proof, inner, str(bound)), [(side, "bound")], float(bound))


@pytest.mark.parametrize("kind", KINDS)
def test_an_altered_argument_proves_nothing_untrue(kind):
    *_, least, most = KINDS[kind]
    assert accepted(honest(kind))[-1] == pytest.approx((least, most), abs=1e-4)
    for path, value, proof in retyped(honest(kind), ("lower", "upper")):
        for low, high in accepted(proof):
            stated = [proof[side]["bound"] for side in ("lower", "upper")]
            assert [Fraction(repr(end)) for end in stated] == [Fraction(repr(low)), Fraction(repr(high))], (path, value)
            assert low <= least + HAND_ROUNDING and high >= most - HAND_ROUNDING, (path, value)


@pytest.mark.parametrize("kind", KINDS)
def test_no_alteration_saves_an_untrue_claim(kind):
    *_, least, most = KINDS[kind]
    side = "lower" if kind in ("shares", "joint TVaR") else "upper"  # these have a lower proof of their own
    untrue = narrowed(honest(kind), side, Fraction(f"{(least + most) / 2:.2f}"))
    assert not accepted(untrue)
    for path, value, proof in retyped(untrue, ("problem", side)):
        if "law" not in path:  # a law is looked at only once its bound is proved
            assert not accepted(proof), (path, value)


def test_a_bound_counts_only_as_it_was_proved(cli):
    """Each risk's bound is 1e20, and is stated as a smaller integer that rounds to the same float."""
    status, out, err = cli("verify", FORGED)
    assert (status, out) == (1, "") and "1e+20, not the one stated" in err
    for path, value, proof in retyped(json.loads(FORGED.read_text())["proofs"][0], ("problem", "upper")):
        assert not accepted(proof), (path, value)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("upper", "bound"), "1.0", r"upper\.bound must be a number"),
        (("upper", "bound"), True, r"upper\.bound must be a number"),
        (("upper", "cases", 0, "bound"), 1, r"upper\.cases\[0\]\.bound must be a number written as text"),
        (("upper", "cases", 0, "bound"), "2 - 1", "must be a number written as text"),
        (("upper", "law", 0, "family"), 0.0, "family must be an integer"),
        (("upper",), {"bound": 1.0}, r"proofs\[0\]\.upper has no 'cases'"),
    ],
)
def test_a_misshapen_value_is_named(path, value, words):
    proof = replaced(honest("mean"), [path], value)
    with pytest.raises(sb.InputError, match=words):
        sb.Certificate.from_json(document(proof)).verify()
    assert standalone.check(proof)[0] != "vouched"


def test_a_whole_bound_may_lose_its_decimal_point():
    """Other programs rewrite 1.0 so."""
    assert accepted(replaced(honest("mean"), [("upper", "bound")], 1)) == [(0, 1)] * 2


@pytest.mark.parametrize("written", ["0.99999999999999999999", "1e999", '0.5, "bound": 1.0', "1e" + "9" * 30])
def test_the_file_cannot_show_one_bound_and_mean_another(tmp_path, written):
    (path := tmp_path / "proof.json").write_text(document(honest("mean")).replace('d": 1.0', f'd": {written}'))
    with pytest.raises(sb.InputError, match="not valid JSON"):
        sb.Certificate.load(path)
    assert standalone.main([str(path)]) == 2


@pytest.mark.parametrize(("target", "low", "high"), [("gini()", 0, 1), ("1 - 2 * gini()", -1, 1)])
@pytest.mark.parametrize(
    ("support", "checkers"),
    [
        ({"kind": "Interval", "low": "-5", "high": "5"}, 0),  # masses of 0.4 and 0.6 on the ends give an index of 2.4
        ({"kind": "Interval", "low": "-inf", "high": "5"}, 0),
        ({"kind": "Interval", "low": "0", "high": "5"}, 2),
        ({"kind": "Banded", "lower": ["-1"], "upper": ["5"], "count": ["1"], "mean": [None], "step": "1"}, 0),
        (
            {"kind": "Banded", "lower": ["-1"], "upper": ["5"], "count": ["1"], "mean": [None], "step": "1"}
            | {"closed": ["right"]},
            2,
        ),
    ],
)
def test_the_range_of_a_gini_index_is_evident_only_with_no_negative_amount(support, checkers, target, low, high):
    problem = {"support": support, "facts": ["E(X) == 1"], "target": target, "widening": "0", "tables": {}}
    lower, upper = ({"bound": bound, "law": None, "cases": []} for bound in (low, high))
    assert accepted({"problem": problem, "lower": lower, "upper": upper}) == [(low, high)] * checkers


def test_a_page_is_said_not_to_be_checked(cli, tmp_path):
    TEN.report([sb.stop_loss(5)], page := tmp_path / "report.html")
    words = page.read_text(encoding="utf-8")
    assert "<b>1</b>" in words
    page.write_text(words.replace("<b>1</b>", "<b>0.1</b>"), encoding="utf-8")
    for claim in (cli("verify", page)[1], sb.Certificate.load(page).verify()):
        assert "<= stop_loss(5) <= 1.0." in claim and "text, figures and pictures were not checked" in claim
    assert "page" not in sb.Certificate.from_json(document(honest("mean"))).verify()

"""A proof about a sum is accepted as it was stored, and refused once anything that it rests on is changed."""

import json

import pytest
from reference import DATA

import sharpbounds as sb
from sharpbounds.lp.proof import standalone

STORED = DATA / "sum_certificate_v1.json"
LATTICE, LEAST_TVAR, RAMPS, SHARES = range(4)


def test_the_stored_certificate_verifies_with_one_checker(cli):
    status, out, _ = cli("verify", STORED)
    assert status == 0 and out.count("Only the first checker vouches") == 4 and "Both" not in out
    for proof in json.loads(STORED.read_text())["proofs"]:
        assert f"{proof['lower']['bound']} <= {proof['problem']['target']} <= {proof['upper']['bound']}" in out
        assert standalone.check(proof)[0] == standalone.BEYOND
    assert "'fire' has a law on Lattice(0, 6, 1) with\n    moments(mean=2, sd=1)" in out
    assert "'flood' has the law Discrete([0, 3], [0.75, 0.25])" in out


@pytest.mark.parametrize(
    ("which", "path", "value"),
    [
        (LATTICE, "problem risks 0 problem facts", ["moments(mean=2, sd=1.5)"]),
        (LATTICE, "problem risks 1 masses", ["1/2", "1/2"]),
        (LATTICE, "problem risks 1 masses", ["3/4", "1/2"]),
        (LATTICE, "problem support stop", "8"),
        (LATTICE, "problem target", "VaR(0.99)"),
        (LATTICE, "upper bound", 4.0),
        (LATTICE, "upper multipliers", []),
        (LATTICE, "upper law 0 mass", "1/1000"),
        (LATTICE, "upper law 0 atoms", [0, 0, 1]),
        (LEAST_TVAR, "lower multipliers", []),
        (LEAST_TVAR, "upper hints", ["0"]),
        (RAMPS, "problem risks 0 problem facts", ["moments(mean=2, sd=1.5)"]),
        (RAMPS, "problem risks 1 masses", ["1/4", "3/4"]),
        (RAMPS, "problem support high", "8"),
        (RAMPS, "upper bound", 0.01),
        (RAMPS, "upper steps -1 ceilings", ["0", "0"]),
        (RAMPS, "upper steps -1 proofs", [None, None]),
        (RAMPS, "upper steps -1 width", "-1"),
        (RAMPS, "upper steps -1 shifts", ["5"]),
        (SHARES, "lower shares", ["1/2", "1/2"]),
        (SHARES, "lower bound", 9.0),
        (SHARES, "problem target", "VaR(0.9)"),
    ],
)
def test_a_changed_proof_is_refused(which, path, value):
    content = json.loads(STORED.read_text())
    place = content["proofs"] = [content["proofs"][which]]
    *way, last = [0, *(int(key) if key.lstrip("-").isdigit() else key for key in path.split())]
    for key in way:
        place = place[key]
    place[last] = value
    with pytest.raises(sb.VerificationError):
        sb.Certificate(content).verify()


def test_a_claim_cannot_be_narrowed_with_the_same_multipliers():
    for which, side, shift in ((LATTICE, "upper", -1), (LATTICE, "lower", 1), (LEAST_TVAR, "lower", 1)):
        content = json.loads(STORED.read_text())
        end = content["proofs"][which][side]
        end["bound"] = float(int(end["bound"]) + shift)
        end["exact"] = str(int(end["bound"]))
        with pytest.raises(sb.VerificationError, match="do not reach"):
            sb.Certificate(content).verify()


def with_shares_for(target, side, bound):
    """The first risk is 7 in the whole tail, and the second at least 0, so the TVaR is at least 7."""
    content = json.loads(STORED.read_text())
    (proof,) = content["proofs"] = [content["proofs"][SHARES]]
    proof["problem"]["target"] = target.format(proof["problem"]["target"])
    for name, end in (("lower", "-inf"), ("upper", "inf")):
        proof[name] = {"bound": end, "steps": [], "total": {"cases": []}}
    proof[side] = {"bound": bound, "shares": ["1/10", "0"]}
    return sb.Certificate(content)


@pytest.mark.parametrize(
    ("target", "side", "bound"),
    [
        ("{} + 3", "lower", 10),
        ("2 * {} - 1", "lower", 13),
        ("20 - 2 * {}", "upper", 6),
    ],
)
def test_shares_bound_a_multiple_of_the_tvar_at_one_end_only(target, side, bound):
    with_shares_for(target, side, bound).verify()
    with pytest.raises(sb.VerificationError, match="only from below"):
        with_shares_for(target, "upper" if side == "lower" else "lower", bound).verify()


@pytest.mark.parametrize("target", ["{} - E(X)", "{} / E(X)", "TVaR(0.9, of=-X)", "variance()"])
def test_shares_bound_no_other_target(target):
    with pytest.raises(sb.VerificationError, match="only a multiple of the TVaR"):
        with_shares_for(target, "lower", 7).verify()


def test_steps_prove_a_target_that_is_no_mean():
    """With no step at all, the total is one risk on the reach of the others: its sd is at most 7 / 2."""
    risks = [sb.Risk((0, 4), sb.E(sb.X) == 1), [0, 3]]
    content = json.loads(sb.Sum(risks).bounds(sb.E(sb.X)).certificate().to_json())
    target = sb.variance(of=2 * sb.X)
    (alone,) = json.loads(sb.Risk((0, 7)).bounds(target).certificate().to_json())["proofs"]
    (proof,) = content["proofs"]
    proof["problem"]["target"] = repr(target)
    for side in ("lower", "upper"):
        proof[side] = {"bound": alone[side]["bound"], "steps": [], "total": {"cases": alone[side]["cases"]}}
    assert "0.0 <= variance(of=2 * X) <= 49.0" in sb.Certificate(content).verify()

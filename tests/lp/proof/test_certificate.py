import json
import subprocess
import sys
from fractions import Fraction

import pytest
from reference import DATA, HURRICANES

import sharpbounds as sb
from sharpbounds import E, P, X

PROOF = sb.Risk(sb.Lattice(0, 150), sb.raw_moments(HURRICANES)).bounds(sb.stop_loss(30)).certificate().to_json()


def altered(path, change):
    content = json.loads(PROOF)
    holder = content["proofs"][0]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = change(holder[path[-1]])
    return sb.Certificate.from_json(json.dumps(content))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (("upper", "bound"), lambda b: b - 1e-12),
        (("upper", "bound"), lambda b: b + 1),
        (("lower", "bound"), lambda b: b + 1e-12),
        (("lower", "cases", 0, "bound"), lambda b: "1.3"),
        (("lower", "cases"), lambda cases: []),
        (("problem", "facts", 0), lambda fact: fact.replace("317.5154", "317.5155")),
        (("problem", "facts"), lambda facts: []),
        (("problem", "target"), lambda target: "stop_loss(29)"),
        (("problem", "support", "stop"), lambda stop: "200"),
        (("problem", "support", "step"), lambda step: "0.5"),
        (("problem", "widening"), lambda widening: "0.5"),
        (("upper", "law", 0, "mass"), lambda mass: "0.5"),
        (("upper", "law", 0, "at"), lambda at: "7.5"),
        *(
            (("upper", "cases", 0, "multipliers", 0, i), lambda y, k=k: str(Fraction(y) + Fraction(k, 10**20)))
            for i in range(5)
            for k in (1, -1)
        ),
    ],
)
def test_an_alteration_fails(path, change):
    with pytest.raises(sb.VerificationError):
        altered(path, change).verify()


def test_a_multiplier_of_an_inequality_cannot_be_negative():
    """With it, E(X) <= 5 would pass for E(X) >= 5."""
    text = sb.Risk(sb.Lattice(0, 10), E(X) >= 5).bounds(E(X)).certificate().to_json().replace("E(X) >= 5", "E(X) <= 5")
    content = json.loads(text)
    content["proofs"][0]["lower"]["cases"][0]["multipliers"] = [["0", "-1"]]
    with pytest.raises(sb.VerificationError, match="not feasible"):
        sb.Certificate.from_json(json.dumps(content)).verify()


def test_cases_must_cover_every_mean():
    b = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=(1, 2), sd=1)).bounds(P(X > 4))
    with pytest.raises(sb.VerificationError, match="cover"):
        sb.Certificate.from_json(b.certificate().to_json().replace("(1, 2)", "(1, 3)")).verify()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "JSON"),
        ("[]", "not a sharpbounds"),
        (PROOF.replace('"version": 1', '"version": 2'), "upgrade"),
        (PROOF.replace('"cases"', '"x"'), "malformed"),
    ],
    ids=range(4),
)
def test_a_file_that_is_not_a_certificate(text, message):
    with pytest.raises(sb.InputError, match=message):
        sb.Certificate.from_json(text).verify()


def test_version_1_stays_readable():
    claims = sb.Certificate.load(DATA / "certificate_v1.json").verify()
    # That release said more of the laws than it had checked, and less of a widening or a table than there was to say.
    reworded = ("The laws in", "(each widened", "Each function")
    released = [
        line for line in (DATA / "certificate_v1.txt").read_text().splitlines() if not line.startswith(reworded)
    ]
    lines = iter(claims.splitlines())
    assert all(line in lines for line in released)


def test_verifying_solves_nothing():
    script = (
        "import sys, sharpbounds as sb\n"
        "from sharpbounds.solvers.exact.simplex import Simplex\n"
        "del Simplex.__init__\n"
        "sb.Certificate.load(sys.argv[1]).verify()\n"
        "assert not {'cvxpy', 'highspy', 'scipy.optimize', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, DATA / "certificate_v1.json"]).returncode == 0

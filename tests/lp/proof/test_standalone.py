"""The second checker. SHARPBOUNDS_CERTIFICATES=2000 makes the comparison with the first a long one."""

import ast
import json
import math
import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from certificates import altered, generated
from reference import DATA

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.proof import standalone

SOURCE = Path(standalone.__file__)
COUNT = int(os.environ.get("SHARPBOUNDS_CERTIFICATES", 40))
CHANGES = 4  # altered copies of each certificate
LINE, INTEGERS = {"kind": "Interval", "low": "0", "high": "inf"}, {"kind": "Lattice", "start": "0", "step": "1"}
NO_CLAIM = {"bound": "inf", "law": None, "cases": []}


def document(*proofs):
    return {"format": "sharpbounds certificate", "version": 1, "proofs": list(proofs)}


def stored(name):
    return json.loads((DATA / "certificates" / f"{name}.json").read_text())["proofs"][0]


def solved(risk, target):
    return json.loads(risk.bounds(target).certificate().to_json())["proofs"][0]


def written(support, facts, target, bound, multipliers, law=None, confinements=(), widening="0"):
    """A proof of a lower bound alone. With no multipliers it has no cases."""
    case = {"mean": None, "confinements": list(confinements), "bound": str(bound), "hints": []}
    cases = [] if multipliers is None else [case | {"multipliers": [list(map(str, multipliers))]}]
    law = law and [{"family": family, "at": str(at), "mass": str(mass)} for family, at, mass in law]
    problem = {"support": support, "facts": facts, "target": target, "widening": widening, "tables": {}}
    return {"problem": problem, "lower": {"bound": bound, "law": law, "cases": cases}, "upper": NO_CLAIM}


def verdict(proof):
    return standalone.check(proof)[0]


def first_accepts(proof):
    try:
        sb.Certificate(document(proof)).verify()
    except (sb.InputError, sb.VerificationError):
        return False
    return True


def test_it_is_short_and_imports_only_the_standard_library():
    source = SOURCE.read_text()
    nodes = list(ast.walk(ast.parse(source)))
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {"." * node.level + node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names
    assert not {"eval", "exec", "__import__"} & {node.id for node in nodes if isinstance(node, ast.Name)}
    assert len(source.splitlines()) < 720


@pytest.mark.parametrize(
    ("names", "status"),
    [(["bands_honest"], 0), (["softplus", "family_minus_one"], 1), (["bands_honest", "softplus"], 3), ([], 2)],
)
def test_a_copy_runs_with_no_packages(tmp_path, names, status):
    shutil.copy(SOURCE, tmp_path)
    (tmp_path / "proof.json").write_text(json.dumps(document(*map(stored, names))))
    command = [sys.executable, "-I", "-S", "standalone.py", "proof.json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr
    assert ("Proved" in done.stdout) == ("bands_honest" in names)


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", "[" * 10**5, json.dumps(document(3)), json.dumps(document({}) | {"version": 2})], ids=len
)
def test_a_malformed_file_is_named(tmp_path, capsys, text):
    (tmp_path / "proof.json").write_text(text)
    assert standalone.main([str(tmp_path / "proof.json")]) == 2
    assert "Proved" not in capsys.readouterr().out
    assert standalone.main([str(tmp_path / "absent.json")]) == standalone.main([]) == 2


@pytest.mark.parametrize("seed", sorted({*range(COUNT), 732, 808, 1250}))  # a long run found faults at those
def test_the_checkers_agree(seed):
    proof = generated(seed)
    assert verdict(proof) == "vouched" and first_accepts(proof)
    for change in range(CHANGES):
        copy = altered(proof, seed * CHANGES + change)
        found, text = standalone.check(copy)
        if not (found == "beyond" and "irrational" in text):
            assert (found == "vouched") == first_accepts(copy), (text, json.dumps(copy))


def test_every_piecewise_polynomial_proof_of_version_1_is_vouched_for():
    for proof in json.loads((DATA / "certificate_v1.json").read_text())["proofs"]:
        is_beyond = any(word in str(proof["problem"]) for word in ("unimodal", "symmetric", "Erlangs"))
        assert verdict(proof) == ("beyond" if is_beyond else "vouched")


@pytest.mark.parametrize(
    ("name", "expected", "words"),
    [
        ("bands_honest", "vouched", "100000 to 500000: count 40, mean 180000 to 180000\n"),
        ("bands_doctored", "vouched", "100000 to 500000: count 0\n"),
        ("rounded_support", "vouched", f"Interval(0, {10**122 - 1}/{10**120})"),
        ("inf_reached", "vouched", "The upper bound is infinite, which claims nothing."),
        ("var_slack", "vouched", "The upper bound is 20 before rounding. Its law is not vouched for"),
        ("family_minus_one", "failed", "family"),
        ("widening_unapplied", "failed", "widening"),
        ("root_61_digits", "beyond", "irrational"),
        ("infinite_ball", "beyond", "exp"),
        ("rounded_rate", "beyond", "exp"),
        ("softplus", "beyond", "log"),
        ("table_named_exp", "beyond", "exp(X)"),
    ],
    ids=lambda value: value[:20],
)
def test_misleading_certificates(name, expected, words):
    found, text = standalone.check(stored(name))
    assert found == expected and words in text


@pytest.mark.parametrize(
    ("support", "f", "holds"),
    [
        (LINE, "(X**2 - 2)**2", True),
        (LINE, "(X**2 - 2)**2 - 1e-60", False),
        (LINE, "(X**2 - 2)**3 * (X**2 - 2.0000001)", False),
        (LINE, "X * (X - 1)**2 * (X - 3)**4", True),
        (LINE, "X * (X - 1e-30)", False),
        (LINE, "X**2 - X**3 / 1e90", False),
        (LINE, "(X > 1) * (X - 1)", True),
        (LINE, "(X > 1) * (X - 1.000000001)", False),
        (LINE, "-(X == 1/3)", False),
        (INTEGERS | {"stop": "inf"}, "-(X == 1/3)", True),
        (INTEGERS | {"stop": "inf"}, "(X - 1e30) * (X - 1e30 - 1)", True),
        (INTEGERS | {"stop": "inf"}, "(X - 1e30) * (X - 1e30 - 1.01)", False),
        (INTEGERS | {"stop": "1e30"}, "(X - 1e30) * (X - 1e30 - 2)", True),
        (INTEGERS | {"stop": "inf"}, "(X**2 > 2) * (X - 2)", True),
        (INTEGERS | {"stop": "0", "start": "-inf"}, "X**3 + 1e50", False),
        ({"kind": "Points", "values": ["0", "1", "5"]}, "(X - 1) * (X - 5)", True),
        ({"kind": "Points", "values": ["0", "1", "2", "5"]}, "(X - 1) * (X - 5)", False),
    ],
)
def test_signs_are_settled_on_the_whole_support(support, f, holds):
    assert verdict(written(support, [], f"E({f})", 0, [0])) == ("vouched" if holds else "failed")


@pytest.mark.parametrize(
    "change",
    [
        {"target": "VaR(0.9, unknown=X)"},
        {"target": "E(X) * E(X)"},
        {"target": "E(X**0.5)"},
        {"target": "E(1 / (X + 1))"},
        {"target": "E(9**9**9)"},
        {"target": "E(X) # or more"},
        {"target": "__import__('os').getcwd()"},
        {"target": "VaR(0.9, of=0)"},
        {"target": "VaR(0.9) + TVaR(0.9)"},
        {"target": "variance() / E(X)"},
        {"facts": ["variance() <= 3"]},
        {"facts": ["TVaR(0.9) <= 3"]},
        {"facts": ["VaR(0.9, of=2 * X) <= 3"]},
        {"facts": ["2 * VaR(0.9) <= 3"]},
        {"support": {"kind": "Banded", "lower": ["0"], "upper": ["1"], "count": [["1", "2"]], "mean": [None]}},
        {"facts": ["moments(mean=1, median=1)"]},
        {"support": INTEGERS | {"stop": "1e9999"}, "target": "E((X - 1) * (X - 2))"},
        {"support": LINE | {"unknown": "1"}},
        {"unknown": 1},
    ],
    ids=str,
)
def test_what_it_does_not_know_is_beyond_it(change):
    proof = written(LINE, [], "E(X)", 0, [0])
    assert verdict(proof) == "vouched"
    assert verdict(proof | {"problem": proof["problem"] | change}) == "beyond"


@pytest.mark.parametrize("key", ["mode", "knots"])
def test_a_case_with_an_unknown_key_is_beyond_it(key):
    proof = written(LINE, [], "E(X)", 0, [0])
    proof["lower"]["cases"][0][key] = ["1"]
    assert verdict(proof) == "beyond"


@pytest.mark.parametrize(("closed", "expected"), [("left", "vouched"), ("neither", "vouched"), ("right", "failed")])
def test_a_band_holds_only_the_edges_that_it_says(closed, expected):
    table = {"kind": "Banded", "lower": ["0"], "upper": ["5"], "count": ["1"], "mean": [None], "closed": [closed]}
    assert verdict(written(table, [], "P(X < 5)", 1, [1, 0])) == expected
    assert verdict(written(table, [], "E(X)", 0, [0, 0], [(0, 0, 1)])) == ("vouched" if closed == "left" else "failed")


def test_a_stated_quantile():
    facts = ["VaR(0.5).between(2, 3)"]
    assert verdict(written(LINE, facts, "E(X)", 1, [2, 2, 0])) == "vouched"
    assert verdict(written(LINE, facts, "VaR(0.5)", 2, None)) == "vouched"
    for other in ("VaR(0.4)", "TVaR(0.5)", "VaR(0.5, of=-X)", "VaR(0.5) - 1"):
        assert verdict(written(LINE, facts, other, 2, None)) == "failed"
    on_the_limit = written(LINE, facts, "E(X)", 1, [2, 2, 0], [(0, 0, 0.5), (0, 2, 0.5)])
    assert "Its law is not vouched for" in standalone.check(on_the_limit)[1]


@pytest.mark.parametrize(("square", "expected"), [(4, "vouched"), (5, "beyond"), (1, "failed")])
def test_a_confinement(square, expected):
    proof = written(LINE, [f"E((X**2 - {square})**2) == 0"], "E(X)", 2, [2, 0], confinements=[["0", "-1"]])
    assert verdict(proof) == expected


@pytest.mark.parametrize(("key", "mean"), [("empty", 4), ("chanceless", 3)])
def test_a_case_with_no_law_or_no_chance_is_set_aside(key, mean):
    """On 0..3 no law has a mean of 4, and a mean of 3 leaves X < 3 no chance."""
    facts = ["moments(mean=(0, 5), variance=(0, 9))"]
    proof = written(INTEGERS | {"stop": "3"}, facts, "E(X, given=X < 3)", 0, [0] * 4)
    (case,) = proof["lower"]["cases"]
    aside = {"mean": [str(mean), "5"], "confinements": [], key: ["-3", "1", "0", "0"]}
    proof["lower"]["cases"] = [case | {"mean": ["0", str(mean)]}, aside]
    assert verdict(proof) == "vouched"
    aside[key] = ["0"] * 4
    assert verdict(proof) == "failed"


@pytest.mark.parametrize(
    ("target", "low", "high"),
    [
        ("P(X > 3)", 0, 1),
        ("P(X > 3, given=X > 1)", 0, 1),
        ("exceedance(3)", 0, 1),
        ("layer(1, 4)", 0, 4),
        ("stop_loss(1)", 0, "inf"),
        ("variance()", 1, 4),
    ],
)
def test_an_evident_range_needs_no_cases(target, low, high):
    def with_bounds(target, low, high):
        proof = written(LINE, ["moments(mean=2, sd=(1, 2))"], target, low, None)
        return verdict(proof | {"upper": NO_CLAIM | {"bound": high}})

    assert with_bounds(target, low, high) == "vouched"
    assert with_bounds(target, low + 0.5, high) == with_bounds(target, low, 0.5) == "failed"
    assert with_bounds("E(X - 3)", low, high) == with_bounds("P(X > 3) - 1", low, high) == "failed"


@pytest.mark.parametrize(
    ("at", "words"),
    [
        (2, "fits the facts, and reaches it"),
        (2 + Fraction(1, 10**31), "not vouched"),
        (2 + Fraction(1, 10**29), "fails"),
    ],
)
def test_a_law_fits_only_exactly(at, words):
    assert words in standalone.check(written(LINE, ["E(X) == 2"], "E(X)", 2, [0, 1], [(0, at, 1)]))[1]


def test_no_law_is_said_to_have_an_irrational_moment():
    """This law has mean 0, variance 2, and a third moment within 1e-160 of 2**1.5."""
    third = Fraction(math.isqrt(8 * 10**320), 10**160)
    masses = {-2: Fraction(1, 10), 3: (third + Fraction(6, 10)) / 24}
    square, mean = 2 - sum(m * x**2 for x, m in masses.items()), -sum(m * x for x, m in masses.items())
    masses |= {1: (square + mean) / 2, -1: (square - mean) / 2}
    masses[0] = 1 - sum(masses.values())
    law = [(0, x, mass) for x, mass in masses.items()]
    proof = written(LINE | {"low": "-3"}, ["moments(mean=0, variance=2, skewness=1)"], "E(X)", 0, [0, 1, 0, 0, 0], law)
    found, text = standalone.check(proof)
    assert found == "vouched" and "Its law is not vouched for" in text


def test_a_skewness_with_an_irrational_sd():
    risk = sb.Risk(sb.Lattice(0, 20), sb.moments(mean=5, variance=7, skewness=0.5))
    assert verdict(solved(risk, sb.stop_loss(6))) == "vouched"


def test_widened_rows_are_applied_and_printed():
    proof = written(LINE, ["E(X) == 1e12"], "E(X)", 10**12 - 1, [0, 1, 0], widening="1e-12")
    assert "E(1 * X**1) >= 999999999999\n    E(-1 * X**1) >= -1000000000001\n" in standalone.check(proof)[1]
    assert verdict(written(LINE, ["E(X) == 1e12"], "E(X)", 10**12, [0, 1, 0], widening="1e-12")) == "failed"


def test_every_point_and_table_is_printed():
    risk = sb.Risk(sb.Points(range(0, 300, 3)), E(X) == 30, P(X > 100) <= 0.1)
    text = standalone.check(solved(risk, E(sb.function(lambda x: x % 7))))[1]
    assert f"Points({list(range(0, 300, 3))})" in text
    assert ", ".join(f"{x % 7} at {x}" for x in range(0, 300, 3)) in text


def test_thousands_of_facts_or_bands():
    """Either way X is at least uniform on 1..n, and the sum of P(X >= k) is its mean."""
    n, least = 2000, 1000.5
    facts = [f"P(X >= {k}) >= {n + 1 - k}/{n}" for k in range(1, n + 1)]
    law = [(0, k, Fraction(1, n)) for k in range(1, n + 1)]
    by_facts = written(LINE, facts, "E(X)", least, [0] + [1] * n, law)
    edges = list(map(str, range(1, n + 2)))
    table = {"kind": "Banded", "lower": edges[:-1], "upper": edges[1:], "count": ["1"] * n, "mean": [None] * n}
    by_bands = written(table, [], "E(X)", least, range(n + 1), [(k - 1, k, mass) for _, k, mass in law])
    for proof in (by_facts, by_bands):
        assert "2001/2 before rounding. Its law fits the facts, and reaches it" in standalone.check(proof)[1]

"""A program written against a release keeps working, and what it stored still opens."""

import json
import os
from collections import Counter

import interface
import pytest
import recorded
from reference import DATA

import sharpbounds as sb

RELEASES = pytest.mark.parametrize("path", sorted(DATA.glob("interface_*.json")), ids=lambda path: path.stem)


def accepts(new, old):
    """Whether every call that suited the old parameters suits the new, and means the same."""
    by_name = {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    for i, (name, kind, default) in enumerate(old):
        if name not in by_name:
            return False
        place, new_kind, new_default = by_name.pop(name)
        if kind == "KEYWORD_ONLY":
            same_call = new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            same_call = new_kind == kind and (place == i or kind == "VAR_KEYWORD")
        if not same_call or default not in (None, new_default):
            return False
    return all(default is not None or kind.startswith("VAR") for _, kind, default in by_name.values())


def test_a_broken_promise_is_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts([a, b], [a])
    assert not accepts([a], [a, b]) and not accepts([b, a], [a, b]) and not accepts([b, a], [b])
    assert not accepts([a, [*b[:2], "2"]], [a, b])


@RELEASES
def test_names_and_parameters_remain(path):
    released, today = json.loads(path.read_text())["names"], interface.names()
    assert not released.keys() - today.keys()
    assert not [name for name, old in released.items() if old is not None and not accepts(today[name], old)]


@RELEASES
def test_flags_remain(path):
    released, today = json.loads(path.read_text())["flags"], interface.flags()
    assert not released.keys() - today.keys()
    commands = {flag.split()[0] for flag in released}
    for flag, now in today.items():
        old = released.get(flag, {"required": flag.split()[0] not in commands, "choices": []})
        assert old["required"] or not now["required"], flag
        assert not now["choices"] or set(old["choices"]) <= set(now["choices"]), flag


def test_abbreviations_remain():
    def abbreviations(flags):
        starts = Counter(
            flag[:end] for flag in flags if " --" in flag for end in range(flag.index("--") + 3, len(flag))
        )
        return {start for start, count in starts.items() if count == 1} | set(flags)

    assert not abbreviations(json.loads((DATA / "interface_335675d.json").read_text())["flags"]) - abbreviations(
        interface.flags()
    )


@pytest.mark.parametrize("path", sorted(DATA.glob("certificate_v*.json")), ids=lambda path: path.stem)
def test_stored_certificates_verify(path):
    proofs = json.loads(path.read_text())["proofs"]
    claims = sb.Certificate.load(path).verify()
    for proof in proofs:
        assert f"{proof['lower']['bound']} <= {proof['problem']['target']} <= {proof['upper']['bound']}" in claims


@pytest.mark.parametrize("path", sorted(DATA.glob("report_*.html")), ids=lambda path: path.stem)
def test_stored_reports_verify(path, cli):
    status, out, _ = cli("verify", path)
    assert status == 0 and "Both checkers vouch" in out


@pytest.mark.parametrize("path", sorted(DATA.glob("answers_*.jsonl")), ids=lambda path: path.stem)
@pytest.mark.parametrize("part", range(4))
def test_no_recorded_answer_gets_worse(path, part):
    """The quick problems, or with ALL_RECORDED=1 every one."""
    calls, slowest = recorded.problems(), float("inf") if os.environ.get("ALL_RECORDED") else 0.05
    answers = list(recorded.read(path).items())[part::4]
    chosen = {name: old for name, old in answers if old.get("seconds", 0) <= slowest}
    assert len(chosen) > 50
    assert not {
        name: worse for name, old in chosen.items() if (worse := recorded.losses(old, recorded.answer(calls[name])))
    }


@pytest.mark.parametrize("path", sorted(DATA.glob("problem_v*.toml")), ids=lambda path: path.stem)
def test_stored_problem_files_run(path, cli):
    status, out, _ = cli("run", path, "--json")
    assert status == 0 and all(bounds["proved"] for bounds in json.loads(out))

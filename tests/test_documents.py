"""Every example in the docstrings, the manual and examples/ runs, and prints what it says it prints."""

import doctest
import inspect
import math
import re
import runpy
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from reference import DATA, ROOT
from scipy import stats

import sharpbounds as sb

FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
# From the tree, since an editable install hides the mapped folders from pkgutil.
MODULES = [
    ".".join(["sharpbounds", *path.relative_to(ROOT).with_suffix("").parts])
    .replace(".api", "")
    .removesuffix(".__init__")
    for layer in ("api", "lp", "models", "solvers")
    for path in sorted((ROOT / layer).rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(sb, name) for name in sb.__all__} | {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (sb.arithmetize, sb.closed_forms, sb.orders)
    for name in module.__all__
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def run(tests):
    report = []
    runner = doctest.DocTestRunner(optionflags=FLAGS)
    for test in tests:
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


def copy_files(folder):
    shutil.copytree(DATA, folder / "tests" / "data")
    shutil.copytree(ROOT / "examples", folder / "examples")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    names = {"sb": sb, "E": sb.E, "P": sb.P, "X": sb.X, "math": math, "stats": stats, "pd": pd, "Path": Path}
    tests = doctest.DocTestFinder().find(import_module(name), globs=names)
    assert any(test.examples for test in tests)
    run(tests)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert ">>>" in inspect.getdoc(PUBLIC[name])


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name)
def test_python_in_the_manual(page, folder):
    copy_files(folder)
    run([doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, str(page), 0)])


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name)
def test_commands_in_the_manual(page, cli, folder):
    copy_files(folder)
    for text in blocks(page, "toml"):
        (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
    for block in blocks(page, "console"):
        for entry in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
            command, _, shown = entry.partition("\n")
            program, *words = shlex.split(command.removeprefix("pip install . && "))
            status, out, err = cli(*words)
            assert program == "sharpbounds"
            assert (status != 0) == shown.startswith("sharpbounds: "), err
            assert doctest.OutputChecker().check_output(shown, out + err, FLAGS), f"$ {command}\n{out}{err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]
    assert not blocks(page, "python"), "write Python as a pycon block, so that it is run"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_examples(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out

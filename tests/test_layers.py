import ast

import pytest
from reference import ROOT

MAY_IMPORT = {"solvers": {"solvers"}, "lp": {"lp", "solvers"}, "models": {"models", "lp"}}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_lies_under_it(layer):
    used = set()
    for path in (ROOT / layer).rglob("*.py"):
        package = ["sharpbounds", *path.relative_to(ROOT).parts[:-1]]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else []
                names = [[*base, *(node.module.split(".") if node.module else []), alias.name] for alias in node.names]
            else:
                names = [[*alias.name.split("."), ""] for alias in node.names] if isinstance(node, ast.Import) else []
            used |= {name[1] for name in names if name[0] == "sharpbounds"}
    assert used == MAY_IMPORT[layer]

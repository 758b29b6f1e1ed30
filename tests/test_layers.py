"""The layout of docs/architecture.md. Imports inside functions and for type checking count too."""

import ast
from graphlib import TopologicalSorter

import pytest
from reference import ROOT

from sharpbounds.lp.language.targets import Target

# From the bottom up. A file imports from its own room and those before it.
ROOMS = [
    *("solvers/algebra", "solvers/program.py", "solvers/floats", "solvers/exact"),
    *("lp/base", "lp/language", "lp/closed_forms", "lp/distributions", "lp/formulation", "lp/proof"),
    *("lp/search", "lp/results", "lp/report", "lp/model.py", "lp/risk.py", "models", "api"),
]
NEVER = {
    "lp/closed_forms": {"solvers/program.py", "solvers/floats", "solvers/exact"},
    "lp/proof": {"solvers/floats", "solvers/exact"},
}
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for layer in ("api", "models", "lp", "solvers")
    for path in sorted((ROOT / layer).rglob("*.py"))
}


def module_of(file):
    return ["sharpbounds", *file.removeprefix("api/").removesuffix(".py").split("/")]


FILES = {".".join(module_of(file)).removesuffix(".__init__"): file for file in TREES}


def imports(file):
    found = set()
    for node in ast.walk(TREES[file]):
        if isinstance(node, ast.Import):
            found |= {FILES.get(alias.name) for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            package = module_of(file)[: -node.level] if node.level else []
            base = ".".join([*package, *([node.module] if node.module else [])])
            found |= {FILES.get(f"{base}.{alias.name}", FILES.get(base)) for alias in node.names}
    return found - {None}


def room_of(file):
    (room,) = (room for room in ROOMS if file == room or file.startswith(room + "/"))
    return room


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_what_lies_under_it(room):
    files = [file for file in TREES if file not in ("lp/__init__.py", "solvers/__init__.py") and room_of(file) == room]
    allowed = set(ROOMS[: ROOMS.index(room) + 1]) - NEVER.get(room, set())
    assert any(map(imports, files))
    assert not [(file, used) for file in files for used in imports(file) if room_of(used) not in allowed]


def test_no_files_import_each_other_in_a_circle():
    order = list(TopologicalSorter({file: imports(file) for file in TREES}).static_order())
    assert order.index("solvers/program.py") < order.index("lp/risk.py")


def private_names_used(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.attr
        elif isinstance(node, ast.ImportFrom) and node.module not in (None, "sharpbounds"):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("file", TREES)
def test_a_file_uses_only_the_public_names_of_another(file):
    nodes = list(ast.walk(TREES[file]))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    own |= {node.target.id for node in nodes if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)}
    standard = {"_replace", "_asdict", "_repr_html_"}
    if file == "lp/distributions/scipy_internals.py":  # SciPy has no public names for these
        standard |= {"_histogram", "_original_parameters", "_overrides", "_update_parameters", "_updated_ctor_param"}
    used = {name for name in private_names_used(TREES[file]) if name.startswith("_") and not name.endswith("__")}
    assert not used - own - standard


def test_each_class_has_a_name_of_its_own():
    trees = [tree for file, tree in TREES.items() if file != "lp/proof/standalone.py"]  # which is a program apart
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not {name for name in names if names.count(name) > 1}


def test_no_model_asks_for_the_class_of_a_target():
    def below(kind):
        return {kind.__name__}.union(*map(below, kind.__subclasses__()))

    def classes_tested(node):
        is_test = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass")
        named = node.args[1] if is_test else node.cls if isinstance(node, ast.MatchClass) else ast.Pass()
        return {name.id for name in ast.walk(named) if isinstance(name, ast.Name)}

    kinds = below(Target) - {"Target"}
    assert "TVaR" in kinds
    models = {file: tree for file, tree in TREES.items() if file.startswith("models/")}
    assert not {file for file, tree in models.items() for node in ast.walk(tree) if classes_tested(node) & kinds}

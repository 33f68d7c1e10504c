"""Imports run one way, as docs/code.md draws them."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pyomo_mal"
SHARED = {"errors", "monitor", "options", "stopping", "tolerances"}
# Each part, and those that it stands on directly.
BELOW = {
    **dict.fromkeys(SHARED, ()),
    "records": (),
    "problem": ("records",),
    "front": (),
    "progress": ("front",),
    "modeling": ("problem",),
    "proof": ("problem",),
    "engine": ("problem",),
    "mip": ("engine",),
    "running": ("engine", "front"),
    "relaxation": ("mip",),
    "subsolvers": ("running", "relaxation", "proof"),
    "search": ("subsolvers",),
    "solve": ("search", "modeling"),
    "plugin": ("solve", "progress"),
    "cli": ("plugin",),
}
KNOW_PYOMO = {"modeling", "solve", "plugin", "cli"}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


def allowed(part):
    return {part} | SHARED | {lower for below in BELOW[part] for lower in allowed(below)}


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (
                name if (name := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names
            )


@pytest.mark.parametrize("part", sorted({name.split(".")[1] for name in MODULES if "." in name}))
def test_a_part_imports_only_what_lies_below_it(part):
    trees = [ast.parse(path.read_text("utf-8")) for name, path in MODULES.items() if name.split(".")[1:2] == [part]]
    names = {tuple(name.split(".")[:2]) for tree in trees for name in imports(ast.walk(tree))}
    assert {name[1] for name in names if name[0] == "pyomo_mal" and len(name) > 1} <= allowed(part)
    assert part in KNOW_PYOMO or not any(name[0] == "pyomo" for name in names)


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports(ast.parse(path.read_text("utf-8")).body)) for name, path in MODULES.items()}
    assert set(TopologicalSorter(graph).static_order()) >= MODULES.keys()


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []

"""Imports follow the data, one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import spregimes

ROOT = Path(spregimes.__file__).parent
# A room imports only from itself and from those before it.
ROOMS = [
    *("_messages", "_parallel", "_kernels", "_data", "_sample", "_model", "_search"),
    *("_fitted", "_inference", "_predict", "_report", "_solvers"),
]


def _name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def _imports():
    """List what each module imports from the package, inside functions too."""
    paths = {_name(path): path for path in ROOT.rglob("*.py")}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = resolve_name("." * node.level + (node.module or ""), package)
                members = (f"{source}.{alias.name}" for alias in node.names)
                graph[name] |= {each if each in paths else source for each in members}
    return graph


def test_there_is_no_cycle_not_even_for_type_checking():
    graph = _imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_no_room_imports_from_a_later_one():
    def rank(name):
        room = [*name.split("."), ""][1]
        return ROOMS.index(room) if room in ROOMS else len(ROOMS)

    backwards = [
        (a, b)
        for a, imported in _imports().items()
        for b in imported
        if rank(b) > rank(a)
    ]
    assert backwards == []

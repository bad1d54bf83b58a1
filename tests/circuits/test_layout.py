"""The shared part of ``circuits`` imports neither model, nor they each other, even for types."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

from qscm_circuits import circuits

FOLDER = Path(circuits.__file__).parent
FILES = {
    ".".join(path.relative_to(FOLDER).with_suffix("").parts): path
    for path in FOLDER.rglob("*.py")
    if path.stem != "__init__"
}


def imported(path):
    nodes = [
        node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
    ]
    names = {
        name for node in nodes for one in node.names for name in (node.module, f"{node.module}.{one.name}")
    }
    return {name.removeprefix("qscm_circuits.circuits.") for name in names} & FILES.keys()


def test_each_model_imports_only_itself_and_the_shared_part_without_circles():
    graph = {name: imported(path) for name, path in FILES.items()}
    edges = {(a.rpartition(".")[0], b.rpartition(".")[0]) for a in graph for b in graph[a]}
    assert edges == {("", ""), ("paper", ""), ("paper", "paper"), ("open", ""), ("open", "open")}
    TopologicalSorter(graph).prepare()

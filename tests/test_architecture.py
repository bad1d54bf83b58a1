import ast
from pathlib import Path

import pytest

import qscm_circuits as qc

PACKAGE = Path(qc.__file__).parent
LAYERS = [
    "data",
    "spec",
    "trajectories",
    "circuits",
    "engines",
    "estimation",
    "models",
    "studies",
    "report",
    "job",
    "cli",
]
MODULES = sorted(
    path.relative_to(PACKAGE)
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or path.name[0] != "_"
)


def imports(module):
    """Every module or name imported, inside functions too."""
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def level(name):
    """The modules at the top of the package lie under every folder, and its exports above them all."""
    if name in LAYERS:
        return LAYERS.index(name)
    return -1 if (PACKAGE / f"{name.removesuffix('.py')}.py").exists() else len(LAYERS) - 1


def test_every_folder_has_a_place():
    assert {module.parts[0] for module in MODULES if len(module.parts) > 1} == set(LAYERS)


def test_each_folder_imports_only_from_those_under_it():
    upward = [
        (str(module), name)
        for module in MODULES
        for name in imports(module)
        if name.startswith("qscm_circuits") and level(f"{name}.".split(".")[1]) > level(module.parts[0])
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("owners", "forbidden"),
    [
        (
            ("circuits/", "engines/qubit/circuit"),
            ("engines.qubit.amplitudes", "engines.qubit.numpy", "engines.qubit.compiled"),
        ),
        (
            ("engines/qubit/amplitudes", "engines/qubit/numpy", "engines/qubit/compiled"),
            ("qscm_circuits.circuits", "pennylane"),
        ),
        (("estimation/",), ("qscm_circuits.engines", "qscm_circuits.circuits", "pennylane")),
    ],
    ids=["circuits share no arithmetic", "fast engines use no circuits", "estimation sees no qubit"],
)
def test_independence(owners, forbidden):
    names = [name for module in MODULES if module.as_posix().startswith(owners) for name in imports(module)]
    assert names and not [name for name in names if any(part in name for part in forbidden)]


def test_the_exports_are_the_documented_ones():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(qc.__all__) == sorted(qc._HOMES)
    for module in (qc, qc.circuits, qc.report):
        for name in module.__all__:
            assert getattr(module, name) is not None and f"`{name}" in reference

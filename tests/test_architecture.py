import ast
import inspect
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import qscm_circuits as qc
from qscm_circuits.likelihood.memberships.registry import memberships

PACKAGE = Path(qc.__file__).parent
LAYERS = [
    "data",
    "spec",
    "trajectories",
    "circuits",
    "engines",
    "likelihood",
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

SHARED_CIRCUITS = tuple(f"circuits/{path.name}" for path in (PACKAGE / "circuits").glob("[a-z]*.py"))


def tree(module):
    return ast.parse((PACKAGE / module).read_text(encoding="utf-8"))


def imports(module):
    """Every module or name imported, inside functions and for types too."""
    for node in ast.walk(tree(module)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def home(name):
    """The file of ours that an import leads to."""
    package, *parts = name.split(".")
    if package == "qscm_circuits" and parts and parts[0] in qc.__all__:
        parts = getattr(qc, parts[0]).__module__.split(".")[1:]
    for end in range(len(parts) * (package == "qscm_circuits"), 0, -1):
        for path in (Path(*parts[:end]).with_suffix(".py"), Path(*parts[:end], "__init__.py")):
            if (PACKAGE / path).exists():
                return path
    return None


def private_names_used(source):
    """Private names that a module imports, or reaches for in an object without defining them itself."""
    nodes = list(ast.walk(source))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    own |= {getattr(node, "attr", None) or getattr(node, "id", None) for node in stored}
    own |= {
        "_replace",
        "_asdict",
        "_fields",
        "_make",
        "_exit",
        "_repr_mimebundle_",
        "_defn",
    }  # other libraries' own
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return sorted(name for name in used if name.startswith("_") and not name.endswith("__"))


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
        (
            ("circuits/", "engines/channel/circuit"),
            ("engines.channel.densities", "engines.channel.numpy", "engines.channel.compiled"),
        ),
        (
            ("engines/channel/densities", "engines/channel/numpy", "engines/channel/compiled"),
            ("qscm_circuits.circuits", "pennylane"),
        ),
        (("circuits/paper/",), ("circuits.open",)),
        (("circuits/open/",), ("circuits.paper",)),
        (SHARED_CIRCUITS, ("circuits.paper", "circuits.open")),
    ],
    ids=[
        "circuits share no arithmetic",
        "fast engines use no circuits",
        "nor do the open model's circuits",
        "nor do its fast engines",
        "the paper's circuits stand alone",
        "so do the open model's",
        "what they share knows neither",
    ],
)
def test_independence(owners, forbidden):
    names = [name for module in MODULES if module.as_posix().startswith(owners) for name in imports(module)]
    assert names and not [name for name in names if any(part in name for part in forbidden)]


def test_no_module_imports_itself_through_others():
    graph = {module: set(map(home, imports(module))) - {None, module} for module in MODULES}
    assert Path("models/fitting.py") in graph[Path("models/model.py")]
    assert Path("job/pipeline.py") in graph[Path("cli/job.py")], "an import inside a function counts too"
    assert Path("engines/profiles.py") in graph[Path("engines/backends.py")], "and so does one for types"
    TopologicalSorter(graph).prepare()  # its error names the circle


def test_no_private_name_crosses_modules():
    planted = ast.parse("from a import _b\nclass C:\n  def f(self, m): self._own = m._theirs + self._own")
    assert private_names_used(planted) == ["_b", "_theirs"]
    found = {module.as_posix(): private_names_used(tree(module)) for module in MODULES}
    assert {module: names for module, names in found.items() if names} == {}


def test_no_code_tests_a_models_name():
    tests = [
        f"{module}: {ast.unparse(node)}"
        for module in MODULES
        for node in ast.walk(tree(module))
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in memberships() for part in ast.walk(node))
    ]
    assert tests == []


def test_estimation_knows_a_model_only_by_what_it_declares():
    homes = {home(name) for module in MODULES if module.parts[0] == "estimation" for name in imports(module)}
    beyond = {
        path.as_posix() for path in homes if path and len(path.parts) > 1 and path.parts[0] != "estimation"
    }
    assert beyond == {"spec/parameter.py", "spec/landscape.py"}


def test_the_exports_are_the_documented_ones():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`(\w+)`", reference))
    for module in (qc, qc.circuits, qc.report):
        assert all(getattr(module, name) is not None for name in module.__all__)
        assert set(module.__all__) - documented == set()


def test_the_types_that_public_functions_return_are_exported():
    exported = {
        name: getattr(module, name) for module in (qc, qc.circuits, qc.report) for name in module.__all__
    }
    functions = [one for one in exported.values() if inspect.isfunction(one)]
    for kind in filter(inspect.isclass, exported.values()):
        functions += [one for name, one in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"]
    ours = {node.name for module in MODULES for node in tree(module).body if isinstance(node, ast.ClassDef)}
    missing = {
        (function.__qualname__, name)
        for function in functions
        for name in re.findall(r"\w+", str(function.__annotations__.get("return")))
        if name in ours - exported.keys()
    }
    # These methods serve the models, and not the user.
    assert {pair for pair in missing if not pair[0].startswith(("CircuitEngine.", "Cue.curve"))} == set()

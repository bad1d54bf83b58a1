"""The notebooks read well unrun, and they run. Run this file as a script to refresh their saved outputs."""

import ast
import importlib
import re
import sys
import tempfile
from pathlib import Path

import nbformat
import pennylane as qml
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

import qscm_circuits as qc

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
PUBLIC = {"qscm_circuits", "qscm_circuits.circuits", "qscm_circuits.report"}
OTHERS = {"matplotlib", "numpy", "pandas", "pennylane", "torch", "warnings"}
PROGRESS = re.compile(r"^[^:\n]+: \d+(/\d+)?\n", re.MULTILINE)
MACHINE_PATH = re.compile(r"site-packages|ipykernel_\d|(?<![\w.<])/(home|Users|tmp|var|work)/|\b[A-Z]:\\\w")
WIDGET = "application/vnd.jupyter.widget-view+json"

# What the prose says about results that a change to the package could alter, by the notebook's number.
CLAIMS = {
    "1": """
assert round(edge, 2) == 1.89 and np.allclose(drift_between, np.where(phi < edge, formula, drift_last))
assert np.allclose(drift_last.round(2), 0.79) and (drift_between < drift_last - 0.4).any()
assert trace.query("decision != 'accepted'")[["t", "cue"]].to_numpy().tolist() == [[6, "cttc"]]
""",
    "2": """
assert {"accepted", "redirected"} <= set(drive(seconds, relaxation=0.2).trace()["decision"])
assert np.isclose(first_second(seconds[0], 0.2)[1], abs(my_step(neutral, seconds[0], 0.2)[1]) ** 2)
""",
    "4": """
assert np.isclose(c**2, episode.head(1).estimate("postselected").success_probability)
assert np.isclose(by_hand()[1], short.estimate(noise=Noise(depolarizing=0.01)).p_defensive)
assert counts["Toffoli"][-1] > 0 and max(sizes["postselected"][5]) == 3
assert np.allclose(tomography(turned), tomography(-turned)) and np.allclose(with_ancilla(-turned), -turned)
assert min(errors["tomography"]) > 0.07 and abs(errors["tomography"][-1] - floor) < 0.01
assert (np.diff(errors["ancilla"]) < 0).all() and errors["ancilla"][-1] < floor / 4
assert np.abs(measured - exact).max() < 0.05
""",
    "3": """
assert slipped.broken == "The global phase" and abs(mine - drive.p_defensive()).max() > 0.1
assert model.verify(panel) and min(costs[-5:]) < fast_cost(*truth) + 2e-4
assert abs(path[-1][1] - truth[1]) < 0.05
""",
    "5": """
assert recipe.log_likelihood < at_truth - 50 and recipe.params["relaxation"] < 0.05
assert best.log_likelihood > at_truth and min(heights) < heights[0] - 20
assert coverage.loc[:"relaxation", "finite-difference"].mean() < 0.6
assert coverage.loc["n_decel":].mean().min() > 0.85 and coverage["within-piece"].mean() > 0.9
assert prepared.places["route"].nunique() == 6
""",
    "6": """
leads = [comparison.difference("qscm", rival) for rival in models[1:]]
leads += [second.difference("smoothed-logit", "qscm"), second.difference("qscm", "cue-logit")]
assert all(lead.clear and lead.value > 0 for lead in leads)
""",
    "7": """
lead = comparison.difference("open-filtered", "markov-filtered")
assert lead.clear and lead.value > 0 and np.abs(noisy["share"] - exact["share"]).max() < 0.2
assert np.isclose(two.probabilities()[taken], np.exp(model.row_log_likelihoods(panel, params)[:2].sum()))
""",
    "8": """
agreement, errors = marks["correlation with the true state"], marks["mean error of P(defensive)"]
assert agreement[best] > 0.7 and errors[best] > 0.03 and agreement[worst] < 0.3
assert 0.005 < marks["cost in training"][worst] / marks["cost in training"][best] - 1 < 0.02
misses = abs(learnt_angles.numpy() - true_angles).mean()
assert misses["dev"] > 2 * misses["dist"]
assert torch.allclose(*gradients, rtol=0, atol=1e-12)
""",
    "9": """
assert np.ptp(minds, axis=1).max() < 1e-12 and np.ptp(differ(poll)) < margin.min()
assert np.ptp(repeats(qubit)) < 1e-3 and (abs(repeats(poll) - repeats(qubit)) > margins).sum() >= 3
assert np.allclose(qubit["yes, yes"] + qubit["yes, no"], first_yes)
assert (changes.max() < [0.04, 1, 0.005]).all() and changes.iloc[:, 1].min() > 0.3
""",
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def prose(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def answer_code(notebook):
    answers = "\n".join(re.findall(r"<details>.*?</details>", prose(notebook), re.DOTALL))
    return re.findall(r"```python\n(.*?)```", answers, re.DOTALL)


def complaints(notebook):
    return [one for one in outputs(notebook) if one.output_type == "error" or one.get("name") == "stderr"]


def execute(notebook):
    """Run it in an empty folder, and keep nothing that depends on the machine's speed or a live kernel."""
    # With no folders to search, the only kernel is that of this interpreter.
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, kernel, timeout=600, record_timing=False, store_widget_state=False)
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder, cleanup_kc=True)
    notebook.metadata.language_info.pop("version", None)
    for cell in code_cells(notebook):
        kept = []
        for output in cell.outputs:
            output.get("data", {}).pop(WIDGET, None)
            if output.get("name") == "stderr":
                output.text = PROGRESS.sub("", output.text)
            if "text" in output and kept and kept[-1].get("name") == output.name:
                kept[-1].text += output.text
            elif output.get("text") != "":
                kept.append(output)
        cell.metadata, cell.outputs = {}, kept
    return notebook


def private_names(source):
    """Whatever the code takes from outside the public interface and the libraries that it rests on."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (a.name for a in node.names if a.name not in PUBLIC and _root(a.name) not in OTHERS)
        elif isinstance(node, ast.ImportFrom) and _root(node.module) not in OTHERS:
            exported = importlib.import_module(node.module).__all__ if node.module in PUBLIC else []
            yield from (alias.name for alias in node.names if alias.name not in exported)
        elif isinstance(node, ast.Attribute):
            unexported = ast.unparse(node.value) == "qc" and node.attr not in qc.__all__
            if unexported or re.fullmatch(r"_(?!_).*", node.attr):
                yield node.attr


def _root(module):
    return module.partition(".")[0]


def test_the_readme_lists_them_all():
    listed = re.findall(r"\]\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed == [path.name for path in NOTEBOOKS]
    assert [name[:2] for name in listed] == [f"{number}_" for number in range(1, 10)]


@each_notebook
def test_it_is_saved_with_clean_outputs(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells, shown = code_cells(notebook), [output.get("data", {}) for output in outputs(notebook)]
    assert path.stat().st_size < 1_000_000
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert sum("image/png" in data for data in shown) >= 3
    assert complaints(notebook) == []
    assert not any(cell.metadata for cell in notebook.cells) and "widgets" not in notebook.metadata
    texts = [output.get("text", "") for output in outputs(notebook)]
    texts += [str(content) for data in shown for kind, content in data.items() if kind != "image/png"]
    assert not MACHINE_PATH.search("\n".join(texts))


@each_notebook
def test_it_uses_only_the_public_interface(path):
    notebook = read(path)
    sources = [cell.source for cell in code_cells(notebook)] + answer_code(notebook)
    assert list(private_names("\n".join(sources))) == []


@pytest.mark.parametrize(
    "source",
    [
        "import scipy",
        "import qscm_circuits.engines",
        "from qscm_circuits.spec.gates import GateSequence",
        "from qscm_circuits.report import style",
        "qc.models",
        "model._values",
    ],
)
def test_a_private_name_is_noticed(source):
    assert list(private_names(source))


@each_notebook
def test_it_ends_with_exercises_whose_answers_check_themselves(path):
    notebook = read(path)
    # A cell each, or an answer's toggle would sit against the next question.
    exercises = [cell.source for cell in notebook.cells if "### Exercise " in cell.source]
    answers = answer_code(notebook)
    assert len(exercises) == len(answers) >= 2
    for number, exercise in enumerate(exercises, start=1):
        assert re.findall(r"(?:### E|<summary>Answer to e)xercise (\d)", exercise) == [str(number)] * 2
    assert all("assert " in answer for answer in answers)


def test_the_relaxation_that_is_taught_has_the_right_gradient():
    [cell] = [cell for cell in code_cells(read(NOTEBOOKS[1])) if "def relax(" in cell.source]
    names = {"np": qml.numpy}
    exec(cell.source, names)  # noqa: S102

    def p_defensive(x):
        state = qml.numpy.array([qml.numpy.cos(x[0]), qml.numpy.sin(x[0])]) * qml.numpy.exp(1j * x[1])
        return qml.numpy.abs(names["relax"](state, 0.25)[1]) ** 2

    x = qml.numpy.array([1.0, 0.5])
    slopes = [(p_defensive(x + h) - p_defensive(x - h)) / 2e-6 for h in 1e-6 * qml.numpy.eye(2)]
    assert qml.numpy.allclose(qml.grad(p_defensive)(x), slopes, rtol=0, atol=1e-8)


@each_notebook
def test_its_links_lead_somewhere(path):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose(read(path)))
    assert links and [link for link in links if not (FOLDER / link).exists()] == []


@pytest.mark.slow
@each_notebook
def test_it_runs_and_its_claims_and_answers_hold(path):
    notebook = read(path)
    if "import torch" in code_cells(notebook)[0].source:
        pytest.importorskip("torch")
    notebook.cells += map(nbformat.v4.new_code_cell, [CLAIMS.get(path.name[0], ""), *answer_code(notebook)])
    assert complaints(execute(notebook)) == []


@pytest.mark.slow
def test_a_run_hides_progress_but_not_warnings_or_errors():
    def run(*sources):
        return execute(nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources))))

    noisy = run("import sys; print('Fitting: 3/20', file=sys.stderr)", "import warnings; warnings.warn('Oh')")
    assert [len(cell.outputs) for cell in noisy.cells] == [0, 1] and len(complaints(noisy)) == 1
    with pytest.raises(CellExecutionError):
        run("assert False")


if __name__ == "__main__":
    for notebook_path in map(Path, sys.argv[1:] or NOTEBOOKS):
        nbformat.write(execute(read(notebook_path)), notebook_path)
        print("Refreshed", notebook_path.name)

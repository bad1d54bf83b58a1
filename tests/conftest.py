import json
import os
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import qscm_circuits as qc
from qscm_circuits.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

collect_ignore = ["likelihood/ramp.py"]  # importing it would add its model to every test

VECTORS = Path(__file__).parent / "vectors"
STATES = ("neutral", "defensive", "eager", "tired")
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


def _forbid_skip(report):
    """With QSCM_NO_SKIPS set, as in CI beside ../shared, a test that did not run has failed."""
    if os.environ.get("QSCM_NO_SKIPS") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"QSCM_NO_SKIPS is set. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


def pytest_collection_modifyitems(items):
    """Any other FitWarning is an error. Docstring examples use tiny panels to be quick, which may warn."""
    for item in items:
        phrases = [phrase for mark in item.iter_markers("may_warn") for phrase in mark.args]
        for phrase in [""] if isinstance(item, pytest.DoctestItem) else phrases:
            item.add_marker(pytest.mark.filterwarnings(f"ignore:.*{phrase}:qscm_circuits.errors.FitWarning"))


@pytest.fixture(scope="session")
def vectors():
    """The folder of reference amplitudes, decisions, likelihoods and gradients."""
    return VECTORS


@pytest.fixture(scope="session")
def expected():
    return json.loads((VECTORS / "expected.json").read_text())


@pytest.fixture(scope="session")
def shared_data():
    """Outside data, which is kept beside the checkout and never in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs outside data in ../shared/data, which is not part of the repository")
    return SHARED_DATA


@pytest.fixture(scope="session")
def vector_panel():
    return qc.read_panel(VECTORS / "panel.csv")


@pytest.fixture(scope="session")
def small_panel():
    return qc.simulate(drivers=400, seed=3)


@pytest.fixture(scope="session")
def small_fit(small_panel):
    with warnings.catch_warnings(action="ignore", category=qc.FitWarning):
        return qc.QSCM().fit(small_panel, starts=8)


@pytest.fixture(scope="session")
def reference(vectors):
    """Parameters, log-likelihoods and gradients from matrix exponentials and Kraus sums."""
    return json.loads((vectors / "open.json").read_text())


@pytest.fixture(scope="session")
def drawn():
    """A function that gives an open model with this many states, and random parameters for it."""

    def draw(n_states, filtered, seed=0, **settings):
        states, rng = STATES[:n_states], np.random.default_rng(seed)
        utility = {
            state: {f"{state}_accel": {"accelerate": 1.0}, f"{state}_front": {"decelerate": "front"}}
            for state in states[2:]
        }
        cues = [
            qc.Cue("dist", "mdist", encoding="inverse"),
            qc.Cue("dev", "dev", axis="z", states=[states[rng.integers(n_states)]]),
            qc.Cue("cttc", "cttc", encoding="inverse", states=[states[-1], states[-2]]),
        ]
        model = qc.OpenQSCM(qc.Spec(states=states, utility=utility, cues=cues, **settings), filtered=filtered)
        lower, upper = model.bounds.clip(-2.5, 2.5).to_numpy().T
        return model, dict(zip(model.parameter_names, rng.uniform(lower, upper).tolist(), strict=True))

    return draw


@pytest.fixture
def qscm(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(shlex.split(line))
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def jax():
    """JAX and PyTorch are optional. The `interfaces` extra installs them, and their tests skip without it."""
    library = pytest.importorskip("jax")
    before = library.config.jax_enable_x64
    library.config.update("jax_enable_x64", True)
    yield library
    library.config.update("jax_enable_x64", before)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["autograd", pytest.param("jax", marks=pytest.mark.slow), "torch"])
def interface(request):
    if request.param != "autograd":
        request.getfixturevalue(request.param)
    return request.param

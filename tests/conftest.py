import json
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

import qscm_circuits as qc

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

collect_ignore = ["models/ramp.py"]  # importing it would add its model to every test

VECTORS = Path(__file__).parent / "vectors"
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

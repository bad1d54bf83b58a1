import json
import os
import re
import shutil
import warnings

import matplotlib.pyplot as plt
import pytest

import qscm_circuits as qc

AWKWARD_NAMES = {1: "<b>x</b>", 2: "</script><!--", 3: "$\\oops$ {{ 1 + 1 }} \"'&amp;"}


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def panel():
    frame = qc.simulate(drivers=120, seed=2).to_frame()
    return qc.read_panel(frame.assign(driver=[AWKWARD_NAMES.get(d, f"car {d}") for d in frame["driver"]]))


@pytest.fixture(scope="session")
def quick_fit():
    """Fits Q-SCM by one climb from the published values, which is enough to have something to draw."""

    def fit(panel, spec=None, **options):
        with warnings.catch_warnings(action="ignore", category=qc.FitWarning):
            return qc.QSCM(spec).fit(panel, method="local", start=qc.PUBLISHED, **options)

    return fit


@pytest.fixture(scope="session")
def quantum(panel, quick_fit):
    return quick_fit(panel)


@pytest.fixture(scope="session")
def comparison(panel):
    with warnings.catch_warnings(action="ignore", category=qc.FitWarning):
        return qc.compare(panel, models=["classical", "logit"], folds=2, starts=2)


@pytest.fixture(scope="session")
def classical(comparison):
    return comparison.fits["classical"]


@pytest.fixture(scope="session")
def report(tmp_path_factory, panel, quantum, classical, comparison):
    path = tmp_path_factory.mktemp("report") / "report.html"
    verification = quantum.model.verify(panel.head(5), quantum)
    qc.report.write_report(
        path, panel, [quantum, classical], verification=verification, comparison=comparison
    )
    return path


@pytest.fixture(scope="session")
def explorer_data():
    """Reads what a page holds for its explorer."""
    return lambda text: json.loads(re.search(r'id="explorer-data"[^>]*>(.*?)</script>', text)[1])


@pytest.fixture(scope="module")
def browser():
    executable = os.environ.get("QSCM_CHROMIUM") or shutil.which("chromium")
    if not executable:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs Chromium: put `chromium` on PATH, or its path in QSCM_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture
def visit(browser):
    """Opens a file with no network. Any console message, error or outside request fails the test."""
    contexts, complaints = [], []

    def open_page(path, **options):
        contexts.append(browser.new_context(offline=True, reduced_motion="reduce", **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or complaints.append(r.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert complaints == []

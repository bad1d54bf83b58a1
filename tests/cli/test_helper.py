"""The second process that fits while `qscm run` imports PennyLane."""

import json
import os
import subprocess
import sys

import pytest

import qscm_circuits as qc

pytestmark = pytest.mark.slow
COUNTING = """
import sys
from qscm_circuits.cli import main
from qscm_circuits.models import fitting

fit_model, fitted = fitting.fit_model, []
fitting.fit_model = lambda model, *more: fitted.append(model.name) or fit_model(model, *more)
{}
status = main()
print("Fitted here:", *fitted)
sys.exit(status)
"""
KILLING = """
from qscm_circuits.job import helper
helper._compile_the_last_kernels = lambda: __import__("os").kill(started[0].pid, 9)
start, started = helper.subprocess.Popen, []
helper.subprocess.Popen = lambda *a, **k: started.append(start(*a, **k)) or started[-1]
"""


def run(folder, *, starts=4, drivers=40, threads=2, before=""):
    folder.mkdir(exist_ok=True)
    qc.write_panel(qc.simulate(drivers=drivers), folder / "given.csv")
    command = [sys.executable, "-c", COUNTING.format(before), "run", "given.csv", "--starts", str(starts)]
    settings = os.environ | {"NUMBA_NUM_THREADS": str(threads)}
    return subprocess.run(
        command, cwd=folder, env=settings, capture_output=True, text=True, check=False, timeout=200
    )


def test_the_fits_are_the_same_with_a_helper_without_one_and_if_it_dies(tmp_path):
    everything, results = " qscm classical lagged-logit", []
    for name, options, here in (
        ("helped", {}, ""),
        ("alone", {"threads": 1}, everything),
        ("killed", {"before": KILLING}, everything),
    ):
        done = run(tmp_path / name, **options)
        *tables, last = done.stdout.splitlines()
        assert (done.returncode, last) == (0, f"Fitted here:{here}"), done.stderr
        results.append((tables, json.loads((tmp_path / name / "qscm-out/qscm.json").read_text())))
    assert results[0] == results[1] == results[2]


def test_an_error_in_the_helper_is_told_once_and_plainly(tmp_path):
    done = run(tmp_path, drivers=1)
    assert done.returncode == 2 and done.stderr.count("for 17 parameters") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_the_helper_ends_with_the_run(tmp_path, how, status):
    """It shares the run's stderr, so the run's output would not end while it worked on its million starts."""
    before = (
        "import os, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from qscm_circuits.job import helper\n"
        f"helper._received = lambda pipe: os.kill(os.getpid(), signal.{how})"
    )
    done = run(tmp_path, starts=10**6, before=before)
    assert done.returncode == status and "Traceback" not in done.stderr

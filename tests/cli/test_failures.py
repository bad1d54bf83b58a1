"""When something goes wrong: early, in one message, with the right status, and with no result lost."""

import errno
import json
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import qscm_circuits as qc
from qscm_circuits.models import fitting
from qscm_circuits.studies.sources import Source

RELEASED = Path(__file__).parents[1] / "saved" / "3eb8c3c"
BILLION, SEARCHING = 10**9, ("run", "fit", "recover", "compare")
FIT = "fit panel.csv --model logit"
COMPARE = "compare panel.csv --models logit,classical --folds 2 --starts 2 --jobs 1"
RECOVER = "recover --drivers 60 --starts 2 --jobs 1"


@pytest.fixture(autouse=True)
def panel(tmp_path):
    shutil.copy(RELEASED / "panel.csv", tmp_path)


def one_error(printed):
    (line,) = [line for line in printed.err.splitlines() if line.startswith("Error: ")]
    assert "Traceback" not in printed.err
    return line


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run panel.csv --cluster row", "cluster by driver"),
        ("run panel.csv --engine nonesuch", "nonesuch"),
        ("run panel.csv --out panel.csv/results", "is a file"),
        ("fit panel.csv --cluster row", "cluster by driver"),
        ("fit panel.csv --engine nonesuch", "nonesuch"),
        ("fit panel.csv --fix theta0=0", "theta_0"),
        ("fit panel.csv --fix relaxation=7", "relaxation"),
        ("fit panel.csv --start relaxaton=0.1", "relaxation"),
        ("fit panel.csv --start nowhere.json", "nowhere.json"),
        ("fit panel.csv --bootstrap 1", "--bootstrap"),
        ("fit panel.csv --bootstrap 9 --checkpoints panel.csv", "is a file"),
        (f"fit panel.csv --export {'x' * 300}.csv", "too long"),
        *((f"{command} panel.csv --starts {BILLION}", "to 100,000") for command in SEARCHING),
        (f"fit panel.csv --bootstrap {BILLION}", "--bootstrap must be a whole number from 2 to 100,000"),
        (
            f"recover panel.csv --replicates {BILLION}",
            "--replicates must be a whole number from 1 to 100,000",
        ),
        (f"recover panel.csv --drivers {BILLION}", "to 2,000,000"),
        (f"compare panel.csv --jobs {BILLION}", "to 4,096"),
        ("states panel.csv --engine nonesuch", "nonesuch"),
        ("states panel.csv --params nowhere.json", "nowhere.json"),
        ("verify panel.csv --engine nonesuch", "nonesuch"),
        ("verify panel.csv --drivers 0", "--drivers"),
        ("circuit panel.csv --engine nonesuch", "nonesuch"),
        ("circuit panel.csv --shots 0", "--shots"),
        ("simulate panel.csv --seed=-1", "--seed"),
        ("recover panel.csv --replicates 0", "--replicates"),
        ("recover panel.csv --out panel.csv", "is a file"),
        ("compare panel.csv --models logit,markof", "markov"),
        ("compare panel.csv --folds 1", "--folds"),
        ("compare panel.csv --penalty=-1", "penalty"),
        ("report panel.csv fit.json --engine numpy", "Name a device"),
        ("report panel.csv fit.json --max-samples 0", "--max-samples"),
    ],
    ids=lambda text: text[:50],
)
def test_options_are_refused_before_the_data_is_read(qscm, monkeypatch, tmp_path, line, message):
    monkeypatch.setattr(Source, "load", lambda *_, **__: pytest.fail("The data was read."))
    assert message in one_error(qscm(line, 2))
    assert [path.name for path in tmp_path.iterdir()] == ["panel.csv"]


@pytest.mark.parametrize(
    ("line", "unwritable", "result"),
    [
        (f"{FIT} --out fit.json", "fit.json", "n_decel"),
        (f"{FIT} --bootstrap 3 --jobs 1", "sample-0001.json", "bootstrap"),
        pytest.param(RECOVER, "replicate-0000.json", "Recovery on", marks=pytest.mark.slow),
        (COMPARE, "logit.json", "Verdict"),
    ],
)
def test_a_full_disk_loses_no_result(qscm, monkeypatch, tmp_path, line, unwritable, result):
    replace = os.replace

    def nearly_full(source, target):
        if Path(target).name == unwritable:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", nearly_full)
    printed = qscm(f"{line} --export table.md", 2)
    assert result in printed.out and f"{unwritable}: No space" in one_error(printed)
    assert result in (tmp_path / "table.md").read_text(encoding="utf-8")

    unwritable = "table.md"
    assert qscm(f"{line} --export table.md", 2).out == printed.out


def test_an_interrupted_bootstrap_still_prints_the_fit(qscm, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("qscm_circuits.studies.resampling._refit", interrupt)
    assert qscm(f"{FIT} --bootstrap 3 --jobs 1", 130).out.endswith(qscm(FIT).out)


@pytest.mark.parametrize(
    ("line", "study", "task"),
    [
        (f"{COMPARE} --out", "comparison", "logit-fold-1"),
        pytest.param(f"{COMPARE} --out", "comparison", "logit", marks=pytest.mark.slow),
        (f"{RECOVER} --out", "recovery", "replicate-0000"),
        (f"{FIT} --bootstrap 2 --jobs 1 --checkpoints", None, "sample-0000"),
    ],
)
def test_a_checkpoint_with_any_key_missing_or_mistyped_is_named(qscm, tmp_path, line, study, task):
    if study:
        shutil.copytree(RELEASED / study, tmp_path / "study")
    qscm(f"{line} study")
    path = tmp_path / "study" / f"{task}.json"
    text = path.read_text(encoding="utf-8")
    keys = [(key,) for key in json.loads(text)] + [("record", key) for key in json.loads(text)["record"]]
    for *parents, key in keys:
        for wrong in ("missing", [["wrong"]]):
            saved = json.loads(text)
            holder = saved["record"] if parents else saved
            holder.pop(key) if wrong == "missing" else holder.update({key: wrong})
            path.write_text(json.dumps(saved))
            assert path.name in one_error(qscm(f"{line} study", 2)), (key, wrong)


def test_an_unexpected_error_has_its_own_status(qscm, monkeypatch):
    monkeypatch.setattr(Source, "load", lambda *_, **__: 1 / 0)
    monkeypatch.delenv("QSCM_TRACEBACK", raising=False)
    assert "ZeroDivisionError" in one_error(qscm(FIT, 3))
    monkeypatch.setenv("QSCM_TRACEBACK", "1")
    assert "Traceback" in qscm(FIT, 3).err


def test_python_has_the_same_limits(small_fit, small_panel):
    for call in (
        lambda: qc.QSCM().fit(small_panel, starts=BILLION),
        lambda: qc.bootstrap(small_fit, small_panel, samples=BILLION),
        lambda: qc.recover(replicates=BILLION),
        lambda: small_fit.response_curve("dist", points=BILLION),
    ):
        with pytest.raises(qc.InputError, match=r"from \d to 1[0,]+, not 1000000000"):
            call()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_worker_asks_for_fewer_jobs(qscm, monkeypatch):
    monkeypatch.setattr("qscm_circuits.studies.resampling._refit", lambda *_: os.kill(os.getpid(), 9))
    message = one_error(qscm(f"{FIT} --bootstrap 4 --jobs 2", 3))
    assert "Repeat the command with fewer --jobs" in message and "fault" not in message


def test_a_checkout_that_is_not_installed_runs_to_its_report(qscm, monkeypatch, tmp_path):
    find = metadata.Distribution.from_name

    def all_but_ours(name):
        return find("not-installed" if "qscm" in name else name)

    monkeypatch.setattr(metadata.Distribution, "from_name", all_but_ours)
    fitting._versions.cache_clear()
    qscm("run panel.csv --method local")
    assert qc.load_fit("qscm-out/qscm.json").versions["qscm-circuits"] == qc.__version__ != "0.1.0"
    assert f"Written by qscm-circuits {qc.__version__}." in (tmp_path / "qscm-out/report.html").read_text(
        "utf-8"
    )


def python(tmp_path, *arguments, redirection=""):
    return subprocess.run(
        ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(qc.__file__).parents[1])},
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-", "2>/dev/full", "2>&-"])
def test_a_full_or_closed_stream_loses_no_file(tmp_path, redirection):
    done = python(tmp_path, "-m", "qscm_circuits", "simulate", "--drivers", "3", redirection=redirection)
    assert done.returncode == 2 and qc.read_panel(tmp_path / "simulated.csv").n_drivers == 3
    if redirection.startswith("2"):
        assert done.stdout.startswith("simulated data (3 drivers") and done.stdout.count("\n") == 1
    else:
        assert done.stderr.splitlines()[-1].startswith("Error: Cannot print to stdout")


UNPRIVILEGED = """
import ctypes, os, sys
if os.geteuid() == 0:  # give up the power to ignore permissions
    assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
from qscm_circuits.cli import main
print(*(main(line.split()) for line in sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's permissions")
def test_a_path_under_a_forbidden_folder_is_named(tmp_path):
    (tmp_path / "shut").mkdir(0), (tmp_path / "shut-for-writing").mkdir(0o555)
    lines = [f"{command} shut/panel.csv" for command in ("run", "prepare", "fit", "states", "compare")]
    lines += ["report shut", "report shut/run", "report panel.csv shut/fit.json", "prepare shut"]
    lines += [f"states panel.csv --{option} shut/file" for option in ("spec", "params", "engine")]
    for folder in ("shut", "shut-for-writing"):
        lines += [f"{FIT} --out {folder}/fit.json", f"simulate --out {folder}/new/panel.csv"]
        lines += [f"run --out {folder}", f"run --out {folder}/new", f"recover --out {folder}"]
    done = python(tmp_path, "-c", UNPRIVILEGED, *lines)
    (tmp_path / "shut").chmod(0o700)
    assert done.stdout.split() == ["2"] * len(lines), done.stderr
    messages = done.stderr.splitlines()
    assert len(messages) == len(lines) and all("shut" in message for message in messages)


WATCHING = """
import sys
from qscm_circuits.cli import main
started = []
sys.addaudithook(lambda event, details: event == "subprocess.Popen" and started.append(details[0]))
print(main(["run", "panel.csv", "--method", "local"]), sys.executable in started)
"""


@pytest.mark.slow
def test_a_run_starts_no_second_python(tmp_path):
    """Waiting on its pipe while SciPy's libraries load can hang Windows."""
    assert python(tmp_path, "-c", WATCHING).stdout.splitlines()[-1] == "0 False"

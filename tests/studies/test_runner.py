import json
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.studies.runner import run_tasks

STUDY = {"drivers": 60, "starts": 2, "replicates": 3}


@pytest.fixture(scope="module")
def serial():
    return qc.recover(**STUDY, runner=qc.Runner(jobs=1))


def test_the_same_results_on_two_workers(serial):
    parallel = qc.recover(**STUDY, runner=qc.Runner(jobs=2))
    assert [fit.parameters for fit in parallel.fits] == [fit.parameters for fit in serial.fits]
    assert len({fit.log_likelihood for fit in serial.fits}) == 3


@pytest.mark.slow
def test_the_same_results_on_a_dask_cluster(serial, tmp_path):
    from distributed import Client, LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        remote = qc.recover(
            **STUDY, runner=qc.Runner(scheduler=cluster.scheduler_address, checkpoints=tmp_path)
        )
        with Client(cluster) as client:
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    assert [fit.parameters for fit in remote.fits] == [fit.parameters for fit in serial.fits]
    assert len(list(tmp_path.glob("replicate-*.json"))) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and process groups")
@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_table(tmp_path, capsys):
    arguments = ["recover", "--drivers", "60", "--starts", "2", "--replicates", "10", "--jobs", "1", "--out"]
    killed = tmp_path / "killed"
    process = subprocess.Popen(
        [sys.executable, "-m", "qscm_circuits", *arguments, killed], start_new_session=True
    )
    while process.poll() is None and len(list(killed.glob("replicate-*.json"))) < 2:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    saved = {path: path.stat().st_mtime_ns for path in killed.glob("replicate-*.json")}
    assert 2 <= len(saved) < 10

    tables = []
    for folder in (killed, tmp_path / "whole"):
        assert main([*arguments, str(folder)]) == 0
        tables.append(capsys.readouterr().out)
    assert tables[0] == tables[1] and "over 10 simulated panels" in tables[0]
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"method": "paper"}, "method"),
        ({"drivers": 61}, "drivers"),
        ({"params": qc.PUBLISHED | {"k_dev": 2}}, "parameters"),
        ({"spec": qc.Spec(control="none")}, "specification"),
        ({"source": qc.simulate(drivers=5)}, "data"),
    ],
)
def test_checkpoints_of_another_study_are_refused(tmp_path, change, named):
    settings = STUDY | {"replicates": 1, "runner": qc.Runner(checkpoints=tmp_path)}
    qc.recover(**settings)
    with pytest.raises(qc.InputError, match=f"another study: its {named} differs"):
        qc.recover(**settings | change)
    (tmp_path / "study.json").unlink()
    with pytest.raises(qc.InputError, match=r"replicate-0000\.json belongs to another study"):
        qc.recover(**settings | change)
    # A refusal must leave the folder fit for its own study.
    assert len(qc.recover(**settings).fits) == 1


def test_finished_tasks_are_kept_when_another_fails(tmp_path):
    runner = qc.Runner(checkpoints=tmp_path, jobs=1)
    with pytest.raises(ZeroDivisionError):
        run_tasks({"a": partial(dict, x=1), "b": lambda: 1 / 0}, {}, runner)
    assert json.loads((tmp_path / "a.json").read_text())["record"] == {"x": 1}
    assert run_tasks({"a": lambda: 1 / 0, "b": partial(dict, x=2)}, {}, runner) == {
        "a": {"x": 1},
        "b": {"x": 2},
    }


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("qscm_circuits.studies.runner.CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(qc.InputError, match=f"No Dask scheduler answers at {address}"):
            qc.recover(**STUDY, runner=qc.Runner(scheduler=address))


def test_the_same_rows_of_other_people_are_other_data(tmp_path, small_panel):
    frame = small_panel.head(40).to_frame()
    # Driver 2 keeps its place in the order, as a second episode of driver 1.
    joined = frame.assign(driver=frame["driver"].astype(str).replace("2", "1#2"))
    assert qc.read_panel(joined)["dev"].equals(frame["dev"])
    settings = {"models": ["logit", "classical"], "folds": 2, "starts": 2}
    runner = qc.Runner(checkpoints=tmp_path, jobs=1)
    qc.compare(frame, **settings, runner=runner)
    with pytest.raises(qc.InputError, match="its data differs"):
        qc.compare(joined, **settings, runner=runner)


def test_a_study_goes_on_when_its_folder_can_no_longer_be_written(tmp_path):
    tasks = {"a": lambda: (tmp_path / "a.json").mkdir() or {"x": 1}, "b": partial(dict, x=2)}
    with pytest.warns(qc.DataWarning, match=r"Cannot write .*a\.json"):
        assert run_tasks(tasks, {}, qc.Runner(checkpoints=tmp_path, jobs=1)) == {"a": {"x": 1}, "b": {"x": 2}}
    assert (tmp_path / "b.json").is_file()


BUSY_WORKERS = """
import os, time
from qscm_circuits.studies.runner import Runner, run_tasks

def work():
    os.write(1, b"working\\n")
    time.sleep(120)

run_tasks({"a": work, "b": work}, {}, Runner(jobs=2))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_workers_end_when_their_parent_is_killed():
    command = [sys.executable, "-c", BUSY_WORKERS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"working\n"] * 2
        parent.kill()
        try:
            parent.communicate(timeout=60)  # the pipe ends when the last process that holds it does
        except subprocess.TimeoutExpired:
            os.killpg(parent.pid, signal.SIGKILL)
            pytest.fail("The workers outlived their parent.")

"""A run's folder always holds one whole run, and the user's own files are safe in it."""

import errno
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import qscm_circuits as qc
from qscm_circuits.display import text_before_warnings
from qscm_circuits.job import pipeline, result
from qscm_circuits.job.folder import RunFolder

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "saved" / "3eb8c3c"


@pytest.fixture(scope="module")
def runs():
    with pytest.warns(qc.FitWarning):
        return [qc.run(qc.simulate(drivers=40, seed=seed), starts=2) for seed in (1, 2)]


@pytest.fixture(scope="module")
def finished(runs, tmp_path_factory):
    runs[0].save(folder := tmp_path_factory.mktemp("finished"))
    (folder / "notes.txt").write_text("mine")
    return folder


@pytest.fixture
def out(finished, runs, tmp_path):
    """A finished run with a file of the user's in it, and beside it another panel, new.csv."""
    qc.write_panel(runs[1].panel, tmp_path / "new.csv")
    return shutil.copytree(finished, tmp_path / "out")


@pytest.fixture
def quickly(runs, monkeypatch):
    """The circuits and the report take most of a small run's time."""

    def write_report(path, panel, fits, **_):
        path.write_text(f"{panel.digest} {[fit.model.name for fit in fits]}")

    monkeypatch.setattr(qc.QSCM, "verify", lambda *_, **__: runs[0].verification)
    monkeypatch.setattr(qc.report, "write_report", write_report)


def content(folder):
    """What anyone reads under each name."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def assert_tidy(folder):
    assert all(path.is_file() and not path.is_symlink() for path in folder.iterdir())


def assert_whole(folder, run):
    record = json.loads((folder / ".qscm-run.json").read_text())
    assert all(RunFolder(folder).holds(name, digest) for name, digest in record["files"].items())
    assert qc.read_panel(folder / "panel.csv").digest == run.panel.digest
    for name in run.fits:
        assert qc.load_fit(folder / f"{name}.json").data["sha256"] == run.panel.digest
    assert run.panel.digest[:12] in (folder / "report.html").read_text(encoding="utf-8")


STAGES = {
    "reading": (pipeline, "_load"),
    "fitting": (pipeline, "fit_model"),
    "checking": (qc.QSCM, "verify"),
    "the panel": (result, "write_panel"),
    "a fit": (qc.Fit, "save"),
    "the states": (result, "write_table"),
    "the report": (qc.report, "write_report"),
}


@pytest.mark.parametrize("stage", STAGES)
def test_an_interruption_at_any_stage_leaves_the_earlier_run(qscm, out, quickly, monkeypatch, stage):
    before, work = content(out), getattr(*STAGES[stage])

    def interrupted(*arguments, **options):
        work(*arguments, **options)
        assert content(out) == before  # as a kill would leave it
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(*STAGES[stage], interrupted)
        qscm("run new.csv --starts 2 --out out", 130)
    assert content(out) == before
    assert_tidy(out)
    qscm("report out")


@pytest.mark.skipif(sys.platform == "win32", reason="needs links")
def test_at_every_instant_of_saving_the_folder_holds_a_run_that_reports(
    qscm, out, runs, quickly, monkeypatch
):
    instants, rename = [], os.replace

    def copying(source, target):
        rename(source, target)
        if ".qscm-staging" not in str(target):
            instants.append(shutil.copytree(out, out.with_name(f"instant-{len(instants)}"), symlinks=True))

    before = content(out)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying)
        runs[1].save(out)
    after = content(out)
    assert len(instants) > 10 and content(instants[0]) == before != after
    for folder in instants:
        assert content(folder) in (before, after)
        run = runs[content(folder) == after]
        qscm(f"report {folder.name}")
        assert_whole(folder, run), assert_tidy(folder)
        assert (folder / "notes.txt").read_text() == "mine"


def test_a_run_that_is_overtaken_replaces_the_other_whole(out, runs, quickly, monkeypatch):
    write = result.write_table

    def overtaken(*arguments):
        monkeypatch.setattr(result, "write_table", write)
        replace(runs[0], fits={"qscm": runs[0].fits["qscm"], "other": runs[0].fits["classical"]}).save(out)
        assert (out / "other.json").exists() and not (out / "classical.json").exists()
        write(*arguments)

    monkeypatch.setattr(result, "write_table", overtaken)
    runs[1].save(out)
    assert_whole(out, runs[1]), assert_tidy(out)
    assert not (out / "other.json").exists()


def test_two_racing_commands_leave_one_run(qscm, out, runs):
    qc.write_panel(runs[0].panel, "old.csv")
    command = [sys.executable, "-m", "qscm_circuits", "run", "--starts", "2", "--out", out]
    environment = os.environ | {"PYTHONPATH": str(Path(qc.__file__).parents[1])}
    racers = [subprocess.Popen([*command, name], env=environment) for name in ("old.csv", "new.csv")]
    assert [racer.wait() for racer in racers] == [0, 0]
    assert_whole(out, runs[qc.load_fit(out / "qscm.json").data["source"] == "new.csv"]), assert_tidy(out)
    qscm("report out")


def test_a_report_of_a_replaced_run_is_not_saved(qscm, out, runs, quickly, monkeypatch):
    monkeypatch.setattr(qc.QSCM, "verify", lambda *_, **__: runs[1].save(out) and None)
    assert "Another run" in qscm("report out", 2).err
    assert_whole(out, runs[1])


@pytest.mark.may_warn("too flat", "The penalty", "not settled", "nearly as well", "One class")  # a tiny panel
def test_a_full_disk_loses_neither_run(qscm, out, runs, quickly, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = content(out)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        printed = qscm("run new.csv --starts 2 --out out", 2)
        with pytest.raises(qc.InputError, match="No space") as caught:
            qc.run("new.csv", out=out, starts=2)
    assert f"Cannot write {Path('out', 'panel.csv')}: No space" in printed.err
    assert printed.out.strip() == "\n\n".join(
        text_before_warnings([table]) for table in caught.value.result.tables()
    )
    assert content(out) == before
    caught.value.result.save(out)
    assert_whole(out, runs[1])


@pytest.mark.parametrize("name", ["panel.csv", "classical.json", "states.csv", "report.html"])
def test_an_edited_file_is_the_users(qscm, out, runs, quickly, name):
    with (out / name).open("a") as file:
        file.write("\n")
    before = content(out)
    refused = qscm("run new.csv --out out", 2)
    assert refused.err.startswith(f"Error: {Path('out', name)} would be lost") and refused.out == ""
    assert content(out) == before
    runs[1].save(out, overwrite=True)
    assert_whole(out, runs[1])


def test_a_file_that_appears_during_the_run_is_the_users(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(
        qc.report, "write_report", lambda *_, **__: (tmp_path / "states.csv").write_text("mine")
    )
    with pytest.raises(qc.InputError, match=r"states\.csv would be lost"):
        runs[0].save(tmp_path)
    assert content(tmp_path) == {"states.csv": b"mine"}


def test_the_users_panel_serves_in_place_and_stays_theirs(qscm, runs, quickly, tmp_path):
    for name, run in zip(("panel.csv", "new.csv"), runs, strict=True):
        run.panel.to_frame().round(3).to_csv(name, index=False, sep=";")
    mine = (tmp_path / "panel.csv").read_bytes()
    qscm("run panel.csv --out . --starts 2"), qscm("report .")
    assert "panel.csv would be lost" in qscm("run new.csv --out .", 2).err
    assert "also an input" in qscm("run states.csv --out . --overwrite", 2).err
    assert (tmp_path / "panel.csv").read_bytes() == mine
    qscm("run new.csv --out . --starts 2 --overwrite")
    assert qc.read_panel("panel.csv").digest == qc.read_panel("new.csv").digest


def test_a_runs_own_panel_and_new_report_stay_the_runs(qscm, out, runs, quickly):
    qscm("run out/panel.csv --out out --starts 2 --seed 1"), qscm("report out")
    runs[1].save(out)
    assert_whole(out, runs[1])
    (out / "report.html").write_text("mine")
    assert "would be lost" in qscm("report out", 2).err
    qscm("report out --overwrite")
    assert_whole(out, runs[1])


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_links_modes_and_the_folder_itself_are_kept(out, runs, quickly, tmp_path):
    (link := tmp_path / "link").symlink_to(out)
    (out / "states.csv").symlink_to(moved := (out / "states.csv").rename(tmp_path / "moved.csv"))
    (out / "qscm.json").chmod(0o600)
    inode, states = out.stat().st_ino, moved.read_bytes()
    runs[1].save(link)
    assert_whole(out, runs[1])
    assert link.is_symlink() and out.stat().st_ino == inode
    assert (out / "states.csv").is_symlink() and moved.read_bytes() != states
    assert (out / "qscm.json").stat().st_mode & 0o777 == 0o600


def test_any_number_of_fits_is_saved_reported_and_cleared(qscm, out, runs, quickly, monkeypatch):
    monkeypatch.setattr(pipeline, "RIVALS", ("classical", "logit", "cue-logit"))
    qscm("run new.csv --out out --starts 2"), qscm("report out")
    assert "['qscm', 'classical', 'logit', 'cue-logit']" in (out / "report.html").read_text()
    (out / "cue-logit.json").write_text("mine")
    replace(runs[0], panel=qc.read_panel(runs[0].panel.to_frame())).save(out)
    assert not {"logit.json", "panel.csv.provenance.json"} & content(out).keys()
    assert (out / "cue-logit.json").read_text() == "mine"


@pytest.mark.parametrize("record", ["{", "{}", '{"format_version": 1, "models": ["../x"], "files": {}}'])
def test_a_damaged_record_is_named(qscm, out, runs, quickly, record):
    (out / ".qscm-run.json").write_text(record)
    for line in ("report out", "run new.csv --out out"):
        assert ".qscm-run.json is damaged" in qscm(line, 2).err
    runs[1].save(out, overwrite=True)
    assert_whole(out, runs[1])


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(RELEASED / "run", tmp_path / "released")


def test_a_released_folder_counts_as_a_run(released, runs, quickly):
    runs[0].save(released)
    assert_whole(released, runs[0])


def test_a_folder_copied_without_its_record_counts_as_a_run(out, runs, quickly):
    (out / ".qscm-run.json").unlink(), (out / "panel.csv.provenance.json").unlink()
    runs[1].save(out)
    assert_whole(out, runs[1])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("panel.csv", "driver,t", '"driver",t'),
        ("panel.csv", "\n1,1,", "\n1,0.5,"),
        ("states.csv", "accepted", "mine"),
        ("states.csv", "1,0,0.81", "1,0,0.82"),
        ("qscm.json", '"log_likelihood": -', '"log_likelihood": -1'),
        ("classical.json", '"model": ', '"model":'),
    ],
)
def test_an_edited_file_in_a_released_folder_is_the_users(released, runs, name, old, new):
    text = (released / name).read_text()
    assert old in text
    (released / name).write_text(text.replace(old, new, 1))
    with pytest.raises(qc.InputError) as caught:
        runs[0].save(released)
    assert str(caught.value).startswith(f"{released / name} would be lost")


def test_fits_made_by_hand_are_not_a_run(runs, tmp_path):
    for name in ("fits/qscm.json", "fits/classical.json", "panel.csv"):
        shutil.copy(RELEASED / name, tmp_path)
    with pytest.raises(qc.InputError, match=r"panel\.csv, .*qscm\.json, .*classical\.json would be lost"):
        runs[0].save(tmp_path)


def test_the_input_of_a_released_run_into_this_folder_is_the_users(released, runs, monkeypatch):
    monkeypatch.chdir(released)
    with pytest.raises(qc.InputError, match=r"^panel\.csv, panel\.csv\.provenance\.json would be lost"):
        runs[0].save(".")


def test_a_panel_is_not_saved_without_its_provenance(qscm, tmp_path, monkeypatch):
    qscm("simulate --drivers 5 --out panel.csv")
    before = content(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("qscm_circuits.data.write.write_provenance", interrupt)
    qscm("simulate --drivers 6 --out panel.csv", 130)
    assert content(tmp_path) == before and len(before) == 2

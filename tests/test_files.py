"""Replacing one file, and several at once."""

import errno
import itertools
import os
import signal
import stat
import subprocess
import sys
import threading

import pytest

from qscm_circuits import InputError, files, swap

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and SIGKILL")

OLD = {"a": "old a", "b": "old b", "stale": "old stale"}
NEW = {"a": "new a", "b": "new b", "added": "new added"}
NAMES = sorted(OLD | NEW)


def test_replacing_keeps_the_mode_and_follows_a_link(tmp_path):
    (real := tmp_path / "real.json").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to("real.json")
    with files.replacing(link) as temporary:
        assert temporary.suffix == ".csv" and stat.S_IMODE(temporary.stat().st_mode) == 0o600
        temporary.write_text("new")
    assert link.is_symlink() and real.read_text() == "new" and stat.S_IMODE(real.stat().st_mode) == 0o640
    assert len(list(tmp_path.iterdir())) == 2


def test_the_longest_name_can_be_written(tmp_path):
    files.write_text(path := tmp_path / ("é" * 125 + ".json"), "text")
    assert path.read_text() == "text"


@pytest.mark.parametrize("name", ["pipe", "to-pipe", "loop", "folder", "file/inside", "new/" + "x" * 300])
def test_what_cannot_be_replaced_is_refused_beforehand(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "to-pipe").symlink_to("pipe"), (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "folder").mkdir(), (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        files.check_writable(tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 5
    with pytest.raises(InputError, match="Cannot write"):
        files.write_text(tmp_path / name, "text")
    assert (tmp_path / "to-pipe").is_fifo()


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (files.read_json, "[" * 100_000, "nested"),
        (files.read_json, '{"a":' * 200 + "1" + "}" * 200, "nested"),
        (files.read_json, '{"a": 1' + "0" * 5000 + "}", "too large"),
        (files.read_json, '{"a": 1' + "0" * 400 + "}", "too large"),
        (files.read_toml, "a = " + "[" * 100_000, "nested"),
        (files.read_toml, "a." * 200 + "a = 1", "nested"),
        (files.read_toml, "a = 1" + "0" * 5000, "too large"),
        (files.read_toml, "a = ", "not valid TOML"),
    ],
    ids=itertools.count(),
)
def test_a_document_that_python_cannot_hold_is_named(tmp_path, read, text, message):
    (path := tmp_path / "odd").write_text(text)
    with pytest.raises(InputError, match=f"odd .*{message}"):
        read(path)


def fill(folder, content):
    folder.mkdir(exist_ok=True)
    for name, text in content.items():
        (folder / name).write_text(text)
    return folder


def held(folder):
    return {name: (folder / name).read_text() for name in NAMES if (folder / name).exists()}


def replace(folder, content=NEW):
    with swap.together(folder, NAMES) as staged:
        fill(staged, content)


def assert_tidy(folder, links=()):
    assert {path.name for path in folder.iterdir()} == {*held(folder), "mine"}
    assert [path.name for path in folder.iterdir() if path.is_symlink()] == list(links)
    assert (folder / "mine").read_text() == "mine"


KILLED_AT_A_STEP = f"""
import os, signal, sys
from pathlib import Path
from qscm_circuits import swap

folder, left = Path(sys.argv[1]), int(sys.argv[2])
if sys.argv[3] == "no links":
    swap._can_link = lambda area: False

def count(event, arguments):
    global left
    if event in ("os.rename", "os.symlink", "os.link", "os.remove", "os.mkdir") and (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count)
with swap.together(folder, {NAMES}) as staged:
    for name, text in {NEW}.items():
        (staged / name).write_text(text)
"""


@pytest.mark.slow
@pytest.mark.parametrize("disk", ["links", pytest.param("no links", marks=pytest.mark.slow)])
def test_a_kill_at_any_step_leaves_all_the_old_or_all_the_new(tmp_path, disk):
    outcomes = []
    for step in itertools.count():
        folder = fill(tmp_path / str(step), OLD | {"mine": "mine"})
        links = ["b"] * (disk == "links")
        for name in links:  # the user keeps this one elsewhere
            (folder / name).symlink_to((folder / name).rename(tmp_path / f"elsewhere-{step}"))
        status = subprocess.run([sys.executable, "-c", KILLED_AT_A_STEP, folder, str(step), disk]).returncode
        at_once = held(folder)
        with swap.locked(folder):
            outcomes.append(held(folder))
        assert outcomes[-1] in (OLD, NEW) and (at_once == outcomes[-1] or disk == "no links")
        assert_tidy(folder, links)
        if status == 0:
            break
        assert status == -signal.SIGKILL
    assert [content for content, _ in itertools.groupby(outcomes)] == [OLD, NEW] and len(outcomes) > 10


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_at_any_step_leaves_ordinary_files(tmp_path, monkeypatch, error):
    outcomes = []
    for step in range(40):
        folder, calls = fill(tmp_path / str(step), OLD | {"mine": "mine"}), itertools.count()

        def failing(function, step=step, calls=calls):
            def call(*arguments, **options):
                if next(calls) == step:
                    raise error
                return function(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            for name in ("replace", "rename", "symlink", "link", "mkdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                replace(folder)
            except (InputError, KeyboardInterrupt):
                outcomes.append(held(folder))
            else:
                assert held(folder) == NEW
        assert held(folder) in (OLD, NEW)
        assert_tidy(folder)
    assert OLD in outcomes and NEW in outcomes and next(calls) < step


def test_racing_swaps_never_mix(tmp_path):
    folder = fill(tmp_path / "shared", OLD | {"mine": "mine"})
    mixed = []

    def write(writer):
        for turn in range(10):
            replace(folder, dict.fromkeys(NAMES, f"{writer} {turn}"))
            with swap.locked(folder):
                mixed.append(len(set(held(folder).values())) != 1)

    threads = [threading.Thread(target=write, args=(writer,)) for writer in range(3)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert mixed == [False] * 30
    assert_tidy(folder)


def test_a_file_that_the_user_replaced_after_a_kill_is_left_alone(tmp_path, monkeypatch):
    folder = fill(tmp_path / "folder", OLD | {"mine": "mine"})
    with monkeypatch.context() as patch:
        patch.setattr(swap, "_finish", lambda path: None)
        replace(folder)
    (folder / "a").unlink(), (folder / "a").write_text("my a")
    with swap.locked(folder):
        assert held(folder) == NEW | {"a": "my a"}
    assert_tidy(folder)

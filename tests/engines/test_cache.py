"""The compiled cache gives today's code or nothing."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

import qscm_circuits as qc
from qscm_circuits.engines import cache

TOY = {
    "__init__.py": "",
    "settings.py": """
from typing import NamedTuple
import numpy as np
SCALE = 2.0
SHIFT = 100.0
TABLE = np.arange(2000.0)
class Pair(NamedTuple):
    first: float
    second: float
""",
    "piece.py": """
from qscm_circuits.engines.jit import inlined
from toy import settings
from toy.settings import SCALE, TABLE
@inlined
def piece(x):
    return SCALE * x + settings.SHIFT + TABLE[1000]
""",
    "entry.py": """
from qscm_circuits.engines.jit import kernel
from toy.piece import piece
@kernel
def entry(pairs):
    return piece(pairs[0].first)
""",
}
BEFORE = 2 * 3 + 100 + 1000


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A package with a kernel. Returns its folder."""
    (folder := tmp_path / "toy").mkdir()
    for name, text in TOY.items():
        (folder / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    cache._warn_once.cache_clear()
    yield folder
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def call(meanwhile=lambda: None):
    """The kernel's result as a new process would get it, and whether it came from the cache."""
    forget()
    pair = importlib.import_module("toy.settings").Pair(first=3.0, second=5.0)
    entry = importlib.import_module("toy.entry").entry
    meanwhile()
    return entry((pair,)), bool(entry.stats.cache_hits)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "after"),
    [
        ("piece.py", "SCALE * x", "SCALE - x", 1099),
        ("settings.py", "SCALE = 2", "SCALE = 4", 1112),
        ("settings.py", "SHIFT = 100", "SHIFT = 200", 1206),
        ("settings.py", "class Pair", "TABLE[1000] = 0\nclass Pair", 106),
        ("settings.py", "first: float\n    second", "second: float\n    first", BEFORE),
    ],
    ids=["callee", "imported constant", "module's constant", "array", "order of an argument's fields"],
)
def test_an_edit_in_another_file_is_noticed(toy, name, old, new, after):
    assert [call(), call()] == [(BEFORE, False), (BEFORE, True)]
    edit(toy / name, old, new)
    assert [call(), call()] == [(after, False), (after, True)]


def test_an_edit_after_the_import_does_not_spoil_the_cache(toy):
    assert call(lambda: edit(toy / "settings.py", "SCALE = 2", "SCALE = 4")) == (BEFORE, False)
    assert call() == (1112, False)


def test_old_files_do_not_pile_up(toy):
    call()
    (first,) = toy.glob("__pycache__/*.nbc")
    unused, recent = first.with_name("gone.kernel-1.py311.nbi"), first.with_name("other.kernel-1.nbc")
    unused.touch(), recent.touch(), os.utime(unused, (0, 0))
    edit(toy / "piece.py", "SCALE * x", "SCALE - x")
    call()
    left = set(first.parent.iterdir())
    assert len(left) == 2 and recent in left and first not in left


def test_a_damaged_file_is_compiled_again(toy):
    call()
    (path,) = toy.glob("__pycache__/*.nbc")
    path.write_bytes(path.read_bytes()[:-9])
    assert [call(), call()] == [(BEFORE, False), (BEFORE, True)]


@pytest.mark.parametrize(
    ("owner", "name", "code"), [(tempfile, "TemporaryFile", errno.EROFS), (os, "fsync", errno.ENOSPC)]
)
def test_a_read_only_or_full_disk_costs_only_a_compilation(toy, monkeypatch, owner, name, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setenv("XDG_CACHE_HOME", str(toy / "home"))
    monkeypatch.setattr(owner, name, refuse)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        assert call() == call() == (BEFORE, False)
    assert len(caught) == 1 and not list(toy.rglob("*.nbc"))


@pytest.fixture
def copy(tmp_path):
    """A copy of the package, and a way to run a script on it."""
    package = tmp_path / "qscm_circuits"
    shutil.copytree(Path(qc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def run(script, **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path), **variables}
        script = f"import qscm_circuits as qc; model, panel = qc.QSCM(), qc.simulate(drivers=40); {script}"
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return [float(word) for word in done.stdout.split()], done.stderr

    return package, run


@pytest.mark.slow
def test_the_likelihood_follows_an_edit_to_a_callee(copy):
    package, run = copy
    script = (
        "print(model.log_likelihood(panel, engine='compiled'), "
        "model.row_log_likelihoods(panel, engine='compiled').sum())"
    )
    (before, _), _ = run(script)
    # The likelihood's own kernel is in another file, and calls this one's.
    edit(package / "engines/qubit/compiled/steps.py", "0.5 * angle)", "0.4 * angle)")
    (after, rows), _ = run(script)
    assert abs(after - before) > 0.01 and after == pytest.approx(rows, rel=1e-12)


@pytest.mark.slow
def test_a_fit_needs_no_writable_cache(copy, tmp_path):
    package, run = copy
    # A file where a folder is wanted stops even an administrator.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    script = "fit = model.fit(panel, starts=2); print(fit.log_likelihood, model.log_likelihood(panel, fit))"
    (compiled, plain), said = run(script, HOME=str(home), XDG_CACHE_HOME=str(home))
    assert compiled == pytest.approx(plain, rel=1e-10)
    assert said.count("NUMBA_CACHE_DIR to") == 1 and not list(tmp_path.rglob("*.nbc"))

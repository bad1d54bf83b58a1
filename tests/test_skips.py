import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest
def test_from_a_fixture(shared_data): pass
def test_from_the_test(): pytest.importorskip("no_such_package")
@pytest.mark.skip
def test_from_a_mark(): pass
@pytest.mark.xfail
def test_expected_to_fail(): assert False
"""


@pytest.mark.slow
def test_every_kind_of_skip_can_be_made_to_fail(tmp_path):
    (folder := tmp_path / "checkout" / "tests").mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("conftest.py"), folder)
    (folder / "test_some.py").write_text(TESTS)
    (folder / "test_module.py").write_text("import pytest\npytest.skip('all', allow_module_level=True)")

    def outcome(setting):
        variables = {"QSCM_NO_SKIPS": setting, "PYTHONPATH": str(Path(__file__).parents[1])}
        environment = os.environ | variables | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout.splitlines()[-1].partition(" in ")[0]

    assert outcome("") == (0, "4 skipped, 1 xfailed")
    assert outcome("1") == (1, "1 failed, 1 xfailed, 3 errors")

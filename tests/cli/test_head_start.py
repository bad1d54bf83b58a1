import os
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_a_helper_compiles_only_on_a_first_run(tmp_path):
    script = (
        "import subprocess; from qscm_circuits.cli.compiling import head_start\n"
        "subprocess.Popen.terminate = lambda helper: print('helper', helper.wait())\n"
        "for _ in range(2):\n"
        "    with head_start(): print('work')"
    )
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=settings, capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == ["work", "helper 0", "work"]

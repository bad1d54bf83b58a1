"""The time of `qscm run`, beside that of an earlier commit: cold, which compiles the kernels, and warm.

python -m tests.benchmarks.whole_run [--against COMMIT] [--rounds 5]
"""

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-c", "import sys; from qscm_circuits.cli import main; sys.exit(main())", "run"]


def cold_and_warm(package, scratch):
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        settings = os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        for _ in range(2):
            began = time.perf_counter()
            subprocess.run(COMMAND, cwd=folder, env=settings, check=True, capture_output=True)
            yield time.perf_counter() - began
            shutil.rmtree(Path(folder, "qscm-out"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="0610aa2")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        archive, earlier = Path(scratch, "earlier.tar"), Path(scratch, "earlier")
        subprocess.run(
            ["git", "archive", "-o", archive, arguments.against, "qscm_circuits"], cwd=ROOT, check=True
        )
        shutil.unpack_archive(archive, earlier)
        times = {earlier: [], ROOT: []}
        for package in times:
            compileall.compile_dir(package / "qscm_circuits", quiet=1)
        for _ in range(arguments.rounds):  # in turns, since a shared machine's speed drifts
            for package, own in times.items():
                own.append(list(cold_and_warm(package, scratch)))
                print(
                    f"{'now' if package == ROOT else arguments.against:10}", *(f"{t:6.1f} s" for t in own[-1])
                )
    for position, label in enumerate(("cold", "warm")):
        before, now = (statistics.median(pair[position] for pair in own) for own in times.values())
        print(f"{label}: a median of {now:.1f} s, which is {now / before:.2f} of the time")


if __name__ == "__main__":
    main()

"""The time of `qc.verify` after its imports, each run in a fresh process.

python -m tests.benchmarks.verifying
"""

import statistics
import subprocess
import sys

LIMIT_SECONDS = 2
ONCE = """
import time
from qscm_circuits import verify
from tests.models.verification.versions import scalars
began = time.perf_counter()
assert str(verify(scalars))
print(time.perf_counter() - began)
"""


def main():
    times = [float(subprocess.check_output([sys.executable, "-c", ONCE])) for _ in range(5)]
    median = statistics.median(times)
    print(
        f"qc.verify: {median:.2f} s, from {min(times):.2f} to {max(times):.2f}"
        + "  MISSED" * (median > LIMIT_SECONDS)
    )


if __name__ == "__main__":
    main()

"""On a first run, a second process compiles some kernels while the first is still importing.

Numba compiles on one thread. Nothing waits for the helper: it only leaves files in the kernels' cache.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np


@contextmanager
def head_start() -> Iterator[None]:
    from qscm_circuits.engines.cache import is_worth_compiling
    from qscm_circuits.engines.qubit.compiled import fused
    from qscm_circuits.threads import thread_count

    helper, nowhere = None, subprocess.DEVNULL
    if is_worth_compiling(fused.driver_terms) and thread_count() > 1:
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    try:
        yield
    finally:
        if helper:
            helper.terminate()
            helper.wait()


def _compile() -> None:
    """Those that a fit comes to last, so that the two processes do different work."""
    from qscm_circuits import PUBLISHED, QSCM, Classical, simulate

    panel, model, rival = simulate(drivers=2), QSCM(), Classical()
    likelihood = model.evaluator.likelihood(panel, "compiled").rough()
    likelihood.value(np.array([PUBLISHED[name] for name in likelihood.names]))
    model.log_likelihood(panel, engine="compiled")
    rival.gradient(panel, dict.fromkeys(rival.parameter_names, 0.0), engine="compiled")


if __name__ == "__main__":
    _compile()

"""A second process, which fits a run's models while the first imports PennyLane and checks on circuits.

Those keep Python's interpreter busy, so a thread would gain nothing. The helper only saves time: its fits are
the same to the last bit, and whatever it fails to deliver is done here, where any error then shows.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from importlib import import_module
from threading import Thread
from typing import IO, TYPE_CHECKING, Any

from qscm_circuits.threads import thread_count

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.estimation.options import FitOptions
    from qscm_circuits.models.model import Model
    from qscm_circuits.models.results.fit import Fit

_pipes: ContextVar[tuple[Any, Any] | None] = ContextVar("pipes", default=None)
"""To the helper, and from it."""


@contextmanager
def helped() -> Iterator[None]:
    """Start the helper for one run. The sooner the better, as it has imports of its own."""
    process, command = None, [sys.executable, "-P", "-m", __name__, str(gc.get_threshold()[0])]
    if "pennylane" not in sys.modules and thread_count() > 1:
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with suppress(OSError):
            # In a session of its own, so that Ctrl-C reaches only this process, which then ends it.
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=settings, start_new_session=True
            )
    token = _pipes.set((process.stdin, process.stdout) if process else None)
    try:
        yield
    finally:
        _pipes.reset(token)
        if process:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.communicate(timeout=1)  # a moment to take down its progress bar
            process.kill()
            process.wait()


def fits_in_turn(plan: Sequence[tuple["Model", "FitOptions"]], panel: "Panel") -> Iterator["Fit"]:
    """Each model's fit, as soon as it is ready."""
    from qscm_circuits.models.fitting import fit_model

    if pipes := _pipes.get():
        with suppress(OSError):
            _send((plan, panel), pipes[0])
        _compile_the_last_kernels()
        import_module("qscm_circuits.report")
    for model, options in plan:
        fit = _received(pipes[1]) if pipes else None
        yield fit_model(model, panel, options) if fit is None else replace(fit, model=model)


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def _received(pipe: IO[bytes]) -> Any:
    """None if the other process has gone."""
    with suppress(EOFError, pickle.UnpicklingError):
        return pickle.load(pipe)  # noqa: S301 (from our own process, never from a file)


def _compile_the_last_kernels() -> None:
    """On a first run. Numba compiles on one thread, and the helper will find these in the cache."""
    import numpy as np

    from qscm_circuits.engines.cache import is_worth_compiling
    from qscm_circuits.engines.choice.compiled import products_kernel
    from qscm_circuits.models.classical import Classical
    from qscm_circuits.models.qscm import QSCM
    from qscm_circuits.spec.paper import PUBLISHED
    from qscm_circuits.studies.simulation import simulate

    if is_worth_compiling(products_kernel):
        panel, model, rival = simulate(drivers=2), QSCM(), Classical()
        likelihood = model.evaluator.likelihood(panel, "compiled")
        for each in likelihood.rough(), likelihood:
            each.value(np.array([PUBLISHED[name] for name in each.names]))
        rival.gradient(panel, dict.fromkeys(rival.parameter_names, 0.0), engine="compiled")


def _stop_when_unwanted() -> None:
    """Nothing more is sent, so this waits until the first process closes the pipe, or dies."""
    os.read(0, 1)
    signal.raise_signal(signal.SIGINT)


def _serve() -> None:
    gc.set_threshold(int(sys.argv[1]))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits one that ignores it
    from qscm_circuits.models.fitting import fit_model

    plan, panel = _received(sys.stdin.buffer)
    Thread(target=_stop_when_unwanted, daemon=True).start()
    warnings.simplefilter("error", UserWarning)  # so that the first process meets it, and shows it
    for model, options in plan:
        _send(fit_model(model, panel, options), sys.stdout.buffer)


if __name__ == "__main__":
    with suppress(BaseException):
        _serve()
    os._exit(0)

"""The ``qscm`` command. It parses arguments, calls the library and prints.

Each command imports what it needs when it runs, so that help appears at once.
"""

import atexit
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from textwrap import fill

from cyclopts import App, CycloptsError, Group, Parameter

from qscm_circuits.cli import checking, circuits, data, fitting, job, studies
from qscm_circuits.cli.streams import guarded_streams
from qscm_circuits.errors import DataWarning, FitWarning, InputError
from qscm_circuits.version import __version__

# A command itself returns 1, and only when engines disagree.
BAD_INPUT, UNEXPECTED, INTERRUPTED, BROKEN_PIPE = 2, 3, 130, 141

app = App(
    name="qscm",
    help="Q-SCM on PennyLane circuits: from vehicle trajectories to checked estimates.\n\nExample: qscm run",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    group_arguments=Group("Arguments", sort_key=-2),
    group_parameters=Group("Options", sort_key=-1),
    suppress_keyboard_interrupt=False,
)
COMMANDS: tuple[Callable[..., int | None], ...] = (
    job.run, data.prepare, data.simulate, fitting.fit, fitting.states, checking.check, circuits.verify,
    circuits.circuit, studies.recover, studies.compare, job.report,
)  # fmt: skip
for position, command in enumerate(COMMANDS):
    app.command(command, sort_key=position)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:  # the process is ours, and would spend a tenth of its time looking for garbage
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    with guarded_streams() as (stdout, stderr), warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        status = _status_of(arguments)
        for name, stream in (("stdout", stdout), ("stderr", stderr)):
            if isinstance(stream.failure, BrokenPipeError):  # the reader has had enough, as after `| head`
                status = status or BROKEN_PIPE
            elif stream.failure:
                _complain(f"Cannot print to {name}: {stream.failure.strerror}. Send it somewhere else.")
                status = status or BAD_INPUT
    return status


def _status_of(arguments: Sequence[str] | None) -> int:
    try:
        _list_models(sys.argv[1:] if arguments is None else arguments)
        return int(app(arguments, exit_on_error=False, print_error=False, result_action="return_value") or 0)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("QSCM_TRACEBACK"):
            traceback.print_exc()
        status, message = _explained(error)
        _complain(message)
        return status


def _list_models(arguments: Sequence[str]) -> None:
    """Only the help of a command that takes a model waits for the registry, which imports NumPy."""
    for command in COMMANDS:
        takes_a_model = {"model", "models"} & command.__annotations__.keys()
        if takes_a_model and command.__name__ in arguments[:1] and {"-h", "--help"} & set(arguments):
            from qscm_circuits.likelihood.memberships.registry import memberships

            lines = [
                fill(f"{name:<17}{kind.about}", 78, initial_indent="  ", subsequent_indent=" " * 19)
                for name, kind in memberships().items()
            ]
            app[command.__name__].help_epilogue = "\n".join(["Models:", *lines])


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, CycloptsError):
        return BAD_INPUT, f"{error} See qscm --help."
    if isinstance(error, OSError) and error.filename is not None:
        return BAD_INPUT, f"Cannot use {error.filename}: {error.strerror}. Check the path."
    if isinstance(error, BrokenExecutor):
        return UNEXPECTED, str(error)
    if isinstance(error, MemoryError):
        return UNEXPECTED, "Out of memory. Use fewer drivers, or fewer --jobs."
    return UNEXPECTED, (
        f"Unexpected {type(error).__name__}: {str(error).strip().rstrip('.')}. This may be a fault in "
        "qscm-circuits. To see where it arose, run again with QSCM_TRACEBACK=1."
    )


def _complain(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)

"""The ``qscm`` command. It parses arguments, calls the library and prints.

Each command imports what it needs when it runs, so that help appears at once.
"""

import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Group, Parameter

from qscm_circuits import __version__
from qscm_circuits.cli import circuits, data, fitting, job, studies
from qscm_circuits.errors import DataWarning, FitWarning, InputError

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141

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
    job.run, data.prepare, data.simulate, fitting.fit, fitting.states, circuits.verify, circuits.circuit,
    studies.recover, studies.compare, job.report,
)  # fmt: skip
for position, command in enumerate(COMMANDS):
    app.command(command, sort_key=position)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a narrow code page must not lose a finished fit's tables
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            status = app(arguments, exit_on_error=False, print_error=False, result_action="return_value")
            sys.stdout.flush()
        except (InputError, CycloptsError) as error:
            hint = " See qscm --help." if isinstance(error, CycloptsError) else ""
            print(f"Error: {error}{hint}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:
            # The reader has gone, as after `| head`. Python would otherwise complain again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
    return int(status or 0)

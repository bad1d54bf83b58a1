"""When to go on without a model that nobody asked for by name, and how to say why."""

import numpy as np

from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.models.model import Model

FAILURES = (InputError, MemoryError, np.linalg.LinAlgError)
"""What a fit raises when this model cannot be fitted to this panel."""
PROPORTION = 10
"""A rival with at most this many times the first model's parameters is always tried."""
MOST_PARAMETERS = 300
MOST_BYTES = 2**30


def require_in_proportion(rival: Model, first: Model, panel: Panel) -> None:
    """Lags add about two terms for each pair of alternatives, so their cost soon dwarfs the rest."""
    size, usual = len(rival.parameter_names), len(first.parameter_names)
    n_bytes = 8 * size * len(rival.spec.alternatives) * len(panel)
    if size > PROPORTION * usual and (size > MOST_PARAMETERS or n_bytes > MOST_BYTES):
        raise InputError(
            f"It has {size:,} parameters, against {usual:,} in {first.title}, and would take far longer. "
            f"To fit it all the same, ask for {rival.name} by name in `qscm fit` or `qscm compare`."
        )


def reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return "It ran out of memory." if isinstance(error, MemoryError) else f"Its fit broke down: {error}."


def left_out(title: str, why: str) -> str:
    return f"{title} took no part. {why}"

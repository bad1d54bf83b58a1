"""From a cue's column to its strength ``s`` (encodings), and from ``s`` to an angle (responses)."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.errors import InputError

Function: TypeAlias = Callable[..., Any]

ENCODINGS: dict[str, Function] = {
    "inverse": lambda x: 1 / (1 + x),
    "exponential": lambda x: np.exp(-x),
    "linear": lambda x: x,
    "signed": lambda x: x,
    "absolute": np.abs,
}
"""Each takes the column divided by the cue's scale."""


class Response(NamedTuple):
    arguments: tuple[str, ...]
    """The parameters that follow ``s``."""
    angle: Callable[..., Floats]
    derivatives: Callable[..., list[Floats]]
    """The angle's derivative by each argument, row by row."""


RESPONSES = {
    "saturating": Response(
        ("theta_max", "k"),
        lambda s, theta_max, k: theta_max * (s / (k + s)),
        lambda s, theta_max, k: [s / (k + s), -theta_max * s / (k + s) ** 2],
    ),
    "exponential": Response(
        ("theta_max", "k"),
        lambda s, theta_max, k: -theta_max * np.expm1(-s / k),
        lambda s, theta_max, k: [-np.expm1(-s / k), -theta_max * s / k**2 * np.exp(-s / k)],
    ),
    "linear": Response(("slope",), lambda s, slope: slope * s, lambda s, slope: [s]),
}


def autograd_response(function: Function) -> Response:
    """A user's ``function(s, a, b, ...)``, written with ``autograd.numpy`` or ``pennylane.numpy``."""
    name = function_name(function)

    def checked(values: Any, s: Floats, what: str) -> Floats:
        result = np.asarray(values, float)
        if result.shape != s.shape:
            raise InputError(f"The response function {name} must return one angle for each value of s.")
        if not np.isfinite(result).all():
            at = s[~np.isfinite(result)][0]
            raise InputError(
                f"The response function {name} has no finite {what} at s = {at:g}. Mend it, "
                "or bound its parameters."
            )
        return result

    def derivatives(s: Floats, *values: float) -> list[Floats]:
        from autograd import make_jvp

        try:
            slopes = [make_jvp(function, 1 + i)(s, *values)(0 * x + 1.0)[1] for i, x in enumerate(values)]
        except (TypeError, NotImplementedError) as error:
            raise InputError(
                f"autograd cannot differentiate the response function {name} ({error}). "
                "Write it with autograd.numpy."
            ) from error
        return [checked(slope, s, "derivative") for slope in slopes]

    arguments = tuple(inspect.signature(function).parameters)[1:]
    return Response(arguments, lambda s, *values: checked(function(s, *values), s, "angle"), derivatives)


def function_name(function: Function) -> str:
    return getattr(function, "__name__", type(function).__name__)


class AbsentFunction:
    """Stands in for a user's function in a loaded fit, since saved files hold no code."""

    def __init__(self, name: str, arguments: list[str]) -> None:
        self.__name__ = name
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(argument, kind) for argument in arguments])

    def __call__(self, *args: Any) -> Any:
        raise InputError(
            f"This fit uses the Python function {self.__name__}, and saved files hold no code. "
            f"Load it with load_fit(path, functions={{{self.__name__!r}: ...}})."
        )

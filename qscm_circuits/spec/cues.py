"""A cue: one column of the panel, and how it turns the qubit."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.checks import number, text
from qscm_circuits.data.schema import Column
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.frozen import names
from qscm_circuits.spec.gates import Axis
from qscm_circuits.spec.responses import ENCODINGS, RESPONSES, Function, Response, autograd_response

Signal = Literal["level", "rise", "change"]


@dataclass(frozen=True)
class Cue:
    """One perceptual cue: ``column -> strength s -> angle -> gate``.

    >>> Cue("dist", "mdist", encoding="inverse").parameter_names
    ('theta_max_dist', 'k_dist')
    """

    name: str
    column: str
    _: KW_ONLY
    axis: Axis = "x"
    """"x" changes P(defensive); "z" changes the phase."""
    encoding: str | Function = "linear"
    """"linear", "absolute", "inverse" or "exponential"; or a function of ``column / scale``."""
    scale: float = 1.0
    signal: Signal = "level"
    """The strength itself, its "rise" since the last sample, or the size of its "change"."""
    response: str | Function = "saturating"
    """"saturating", "exponential" or "linear"; or an autograd function of ``s`` and its parameters."""
    max_angle: float = math.pi
    """The upper bound of ``theta_max``."""
    optional: bool | None = None
    """Whether the column may be empty, which means ``s = 0``. By default, for encodings that fade with it."""
    states: Sequence[str] | None = None
    """For the open model: the two that an x cue mixes, or the one whose phase a z cue shifts. By default
    the first two states, or the second."""

    def __post_init__(self) -> None:
        where = f"cue {text(self.name, 'The name of a cue')!r}"
        text(self.column, f"The column of {where}")
        require_known(f"axis of {where}:", self.axis, get_args(Axis))
        require_known(f"signal of {where}:", self.signal, get_args(Signal))
        if not callable(self.encoding):
            require_known(f"encoding of {where}:", self.encoding, ENCODINGS)
        if not callable(self.response):
            require_known(f"response of {where}:", self.response, RESPONSES)
        for field in ("scale", "max_angle"):
            if number(getattr(self, field), f"The {field} of {where}") <= 0:
                raise InputError(f"The {field} of {where} must be above 0.")
        if self.optional is None:
            object.__setattr__(self, "optional", self.encoding in ("inverse", "exponential"))
        elif not isinstance(self.optional, bool):
            raise InputError(f"'optional' of {where} must be true or false, not {self.optional!r}.")
        if self.states is not None:
            object.__setattr__(self, "states", names(self.states, f"The states of {where}"))
            count, does = (2, "mixes two states") if self.axis == "x" else (1, "shifts one state's phase")
            if len(self.states) != count:
                raise InputError(
                    f"The {where} has the axis {self.axis}, so it {does}. Name {count} in states."
                )

    def curve(self) -> Response:
        return autograd_response(self.response) if callable(self.response) else RESPONSES[self.response]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(f"{argument}_{self.name}" for argument in self.curve().arguments)

    @property
    def schema_column(self) -> Column:
        signed = (
            callable(self.encoding)
            or self.encoding == "absolute"
            or (self.encoding == "linear" and self.signal != "level")
        )
        return Column(self.column, lower=-math.inf if signed else 0, may_be_missing=bool(self.optional))

    def encode(self, values: Floats) -> Floats:
        """The level of the cue for these values of its column."""
        present = ~np.isnan(values)
        encoding = self.encoding if callable(self.encoding) else ENCODINGS[self.encoding]
        levels = np.zeros(len(values))
        levels[present] = encoding(values[present] / self.scale)
        negative = (levels < 0) & (self.signal == "level") & (not callable(self.response))
        if (bad := negative | ~np.isfinite(levels)).any():
            raise InputError(
                f"The encoding of cue {self.name!r} turns {self.column} = {values[bad][0]:g} into "
                f"{levels[bad][0]:g}. A cue's strength must be finite and not negative."
            )
        return levels

    def strengths(self, values: Floats, first_rows: Ints) -> Floats:
        """``s`` for each row of a panel. An episode's first sample has no change."""
        levels = self.encode(values)
        if self.signal == "level":
            return levels
        change = np.diff(levels, prepend=0)
        change[first_rows] = 0
        return np.abs(change) if self.signal == "change" else np.maximum(change, 0)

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
_IF_NEGATIVE = (
    'If the cue can be negative, give it encoding = "signed" (for models without response curves) '
    'or "absolute".'
)


@dataclass(frozen=True)
class Cue:
    """Something that a driver perceives: a column becomes a strength ``s``, and ``s`` the angle of a gate.

    Parameters
    ----------
    name
        It ends the names of the cue's parameters, as in ``k_dist``.
    column
        The panel's column that holds it.
    axis
        ``"x"`` changes P(defensive). ``"z"`` changes only the phase, and so how much later cues count.
    encoding
        How ``x = column / scale`` becomes a strength: ``"linear"`` is ``x``, ``"absolute"`` is ``abs(x)``,
        ``"inverse"`` is ``1 / (1 + x)`` and ``"exponential"`` is ``exp(-x)``. ``"signed"`` is ``x``
        and may be negative, for models without response curves. Or any function of an array.
    scale
        Choose it so that a typical strength is near 1.
    signal
        What acts: the strength's ``"level"``, its ``"rise"`` since the last sample, or the size of its
        ``"change"``.
    response
        How ``s`` becomes an angle: ``"saturating"`` is ``theta_max * s / (k + s)``, ``"exponential"`` is
        ``theta_max * (1 - exp(-s / k))`` and ``"linear"`` is ``slope * s``. Or a function of ``s`` and its
        own parameters, written with ``autograd.numpy``.
    max_angle
        The upper bound of ``theta_max``, in radians.
    optional
        Whether the column may be empty, which means ``s = 0``. By default, only for the inverse and
        exponential encodings.
    states
        For the open model: the two states that an x cue mixes, or the one whose phase a z cue shifts.
        By default the first two, or the second.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.Cue("dist", "mdist", encoding="inverse").parameter_names
    ('theta_max_dist', 'k_dist')
    """

    name: str
    column: str
    _: KW_ONLY
    axis: Axis = "x"
    encoding: str | Function = "linear"
    scale: float = 1.0
    signal: Signal = "level"
    response: str | Function = "saturating"
    max_angle: float = math.pi
    optional: bool | None = None
    states: Sequence[str] | None = None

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
        """The response: its angle and derivatives as functions of ``s`` and its parameters."""
        return autograd_response(self.response) if callable(self.response) else RESPONSES[self.response]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the response's parameters in a model."""
        return tuple(f"{argument}_{self.name}" for argument in self.curve().arguments)

    @property
    def schema_column(self) -> Column:
        """What a panel's column must be like to hold this cue."""
        signed = (
            callable(self.encoding)
            or self.encoding in ("absolute", "signed")
            or (self.encoding == "linear" and self.signal != "level")
        )
        return Column(
            self.column,
            lower=-math.inf if signed else 0,
            may_be_missing=bool(self.optional),
            if_negative=_IF_NEGATIVE if self.encoding == "linear" else "",
        )

    def encode(self, values: Floats) -> Floats:
        """``(rows,)``: the cue's level for these ``values`` of its column. NaN gives 0."""
        present = ~np.isnan(values)
        encoding = self.encoding if callable(self.encoding) else ENCODINGS[self.encoding]
        levels = np.zeros(len(values))
        levels[present] = encoding(values[present] / self.scale)
        negative = (levels < 0) & (self.signal == "level") & (not callable(self.response))
        negative &= self.encoding != "signed"
        if (bad := negative | ~np.isfinite(levels)).any():
            raise InputError(
                f"The encoding of cue {self.name!r} turns {self.column} = {values[bad][0]:g} into "
                f"{levels[bad][0]:g}. A cue's strength must be finite and not negative."
            )
        return levels

    def strengths(self, values: Floats, first_rows: Ints) -> Floats:
        """``(rows,)``: ``s`` for the column's ``values``.

        ``first_rows`` says where each episode begins, since its first sample has no rise or change.
        """
        levels = self.encode(values)
        if self.signal == "level":
            return levels
        change = np.diff(levels, prepend=0)
        change[first_rows] = 0
        return np.abs(change) if self.signal == "change" else np.maximum(change, 0)

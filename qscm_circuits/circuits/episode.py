"""One driver's episode, and everything that can be done with its circuits."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pennylane as qml
from pennylane.tape import QuantumScript

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits import drawing, forms, qasm, sampling, tracing
from qscm_circuits.circuits.noise import Noise
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.files import PathLike
from qscm_circuits.spec.gates import GateSequence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False)
class Episode:
    """Everything that moves one driver's qubit: ``angles`` has a row per sample and a column per cue.

    Its circuits come in three forms. ``"steps"`` is what the engine runs, with classical steps between
    circuits. ``"postselected"`` is one circuit that relaxes with an ancilla per sample, for at most five
    samples. ``"replay"`` is one circuit on one qubit, of any length.

    >>> episode = Episode(angles=[[2.2, 0.0, 0.4], [2.0, 0.6, 0.1]], theta_0=0.1, relaxation=0.2)
    >>> episode.trace()[["t", "cue", "gate", "decision", "p_defensive"]].round(3).tail(4)
       t   cue   gate    decision  p_defensive
    5  1  dist     RX    accepted        0.850
    6  1  cttc     RX  redirected        0.991
    7  1   dev     RZ    accepted        0.991
    8  1        Relax    accepted        0.970
    >>> print(episode.estimate("postselected"))
    P(defensive) = 0.970082 (no shots; postselection succeeds with probability 0.558773)
    """

    angles: Floats
    theta_0: float = 0.0
    relaxation: float = 0.0
    gates: GateSequence = field(default_factory=GateSequence)
    t: Sequence[Any] = ()
    """A label for each sample. By default 0, 1, 2 and so on."""
    driver: Hashable | None = None
    simulated: bool = False

    def __post_init__(self) -> None:
        _check_gates(self.gates)
        angles = _checked_angles(self.angles, self.gates)
        labels = (() if self.t is None else tuple(self.t)) or tuple(range(len(angles)))
        if len(labels) != len(angles):
            raise InputError(f"t has {len(labels)} labels for {len(angles)} samples. Give one for each.")
        theta_0, relaxation = _finite("theta_0", self.theta_0), _finite("relaxation", self.relaxation)
        if not 0 <= relaxation < 1:
            raise InputError(f"relaxation must be at least 0 and below 1, not {relaxation}.")
        vars(self).update(angles=angles, t=labels, theta_0=theta_0, relaxation=relaxation)

    def __len__(self) -> int:
        return len(self.angles)

    def head(self, n: int) -> "Episode":
        """The first ``n`` samples."""
        if not isinstance(n, Integral) or n < 1:
            raise InputError(f"An episode needs a whole number of samples, at least 1, not {n!r}.")
        return replace(self, angles=self.angles[:n], t=self.t[:n])

    def trace(self) -> pd.DataFrame:
        """One row for the initialisation, for each cue and for each relaxation, computed on circuits.

        ``gate`` through ``angle`` would give the ``candidate_`` state. After control's ``decision``, the
        qubit turns through ``applied_angle`` about ``axis_x, axis_y, axis_z``, to the amplitudes, Bloch
        vector and ``p_defensive`` shown. Relaxation is shown as the rotation that it equals. ``classical``
        marks the rotations that were worked out from the state.
        """
        return self._trace.copy()

    def circuit(self, form: str = "replay") -> QuantumScript:
        """The postselected or replay circuit, ending in the driver's probabilities, for ``qml.execute``."""
        if form == "steps":
            raise InputError(
                "The steps form is many circuits with classical steps between them, so it can only be traced "
                "and drawn. To run or export one circuit, use the form 'replay' or 'postselected'."
            )
        gates = [element.gate for stage in self._stages(form) for element in stage.elements]
        with qml.QueuingManager.stop_recording():
            return QuantumScript([gate for gate in gates if gate is not None], [qml.probs(wires=0)])

    def classical_angles(self, form: str = "replay") -> pd.DataFrame:
        """The gates whose angles had to be computed classically, and what about the state each one needed."""
        rows = [
            (stage.title, element.caption, element.gate.label(), element.gate.data, element.classical)
            for stage in self._stages(form)
            for element in stage.elements
            if element.gate is not None and element.classical
        ]
        return pd.DataFrame(rows, columns=["stage", "purpose", "gate", "angles", "needs"])

    def estimate(
        self,
        form: str = "replay",
        *,
        device: str | None = None,
        shots: int | None = None,
        seed: int = 0,
        noise: Noise | None = None,
    ) -> sampling.Estimate:
        """Run the circuit and measure P(defensive) after the last sample.

        ``device`` names a PennyLane device: by default ``default.qubit``, or ``default.mixed`` for noise.
        """
        device = device or ("default.mixed" if noise else "default.qubit")
        with qml.QueuingManager.stop_recording():
            return sampling.estimate(self.circuit(form), device, shots, seed, noise or Noise())

    def to_qasm(self, form: str = "replay") -> str:
        """The circuit as OpenQASM 2. Comments state any postselection and each classical angle."""
        tape, notes = self.circuit(form), [self._heading(form), *self._control_note()]
        for row in self.classical_angles(form).itertuples():
            notes.append(
                f"Computed classically: {row.gate} for {row.purpose} ({row.stage}), from {row.needs}."
            )
        return qasm.to_qasm(tape, notes)

    def draw(self, form: str = "steps", *, max_samples: int = 50) -> str:
        """The gates as text, a line for each sample. A longer episode is cut, with a notice."""
        return drawing.as_text(*self._picture(form, max_samples))

    def plot(self, form: str = "steps", *, ax: "Axes | None" = None, max_samples: int = 12) -> "Axes":
        """The same drawing on Matplotlib axes."""
        return drawing.as_image(*self._picture(form, max_samples), ax)

    def save_image(self, path: PathLike, form: str = "steps", *, max_samples: int = 12) -> None:
        """Write the drawing as a PNG, SVG or PDF file."""
        drawing.save(*self._picture(form, max_samples), path)

    @cached_property
    def _trace(self) -> pd.DataFrame:
        return tracing.trace([self])

    def _stages(self, form: str) -> list[forms.Stage]:
        return forms.stages(self, self._trace, form)

    def _heading(self, form: str) -> str:
        who = "An episode" if self.driver is None else f"Driver {self.driver}"
        samples = f"{len(self)} sample{'s' * (len(self) > 1)}"
        return f"{who}{' (simulated)' * self.simulated}: {samples}, {form} form"

    def _control_note(self) -> list[str]:
        tested = self.gates.control != "none" and "x" in self.gates.axes
        return ["Whether to accept each RX was decided classically, from the state before it."] * tested

    def _picture(self, form: str, max_samples: int) -> tuple[list[forms.Stage], str, list[str]]:
        limit = min(max_samples, forms.MAX_POSTSELECTED_SAMPLES) if form == "postselected" else max_samples
        shown = self if limit >= len(self) else self.head(limit)
        stages, notes = shown._stages(form), self._control_note()
        if shown is not self:
            notes.insert(0, f"Cut short: only the first {len(shown)} of {len(self)} samples are drawn.")
        if any(element.classical for stage in stages for element in stage.elements):
            notes.append("* marks a gate whose angles were computed classically, from the state.")
        if form == "steps":
            notes.append("[ ] marks a classical step. Relax mixes the amplitudes with the baseline's.")
        if form == "postselected":
            success = shown.estimate(form).success_probability
            notes.append(f"Only runs in which every ancilla reads 0 are kept: {success:.1%} of them.")
            notes.append("Each P(defensive) is the model's. The circuit itself measures only the last.")
        return stages, self._heading(form), notes


def _check_gates(gates: GateSequence) -> None:
    if len(gates.names) != len(gates.axes):
        raise InputError(f"The gates need one axis for each name, not {gates.axes} for {gates.names}.")
    for axis in gates.axes:
        require_known("axis", axis, ["x", "z"])
    require_known("control", gates.control, ["safeguard", "monotonic", "none"])


def _checked_angles(given: Any, gates: GateSequence) -> Floats:
    layout = f"angles needs a row for each sample, with one real number for each of the cues {gates.names}"
    try:
        angles = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{layout}.") from error
    if angles.ndim != 2 or not len(angles) or angles.shape[1] != len(gates.names):
        raise InputError(f"{layout}, but its shape is {angles.shape}.")
    for sample, cue in np.argwhere(~np.isfinite(angles)):
        where = f"The angle of {gates.names[cue]} at sample {sample}"
        raise InputError(f"{where} is {angles[sample, cue]}. An absent cue has the angle 0.")
    angles.flags.writeable = False
    return angles


def _finite(name: str, value: Any) -> float:
    number = np.asarray(value)[()]
    if not isinstance(number, Real) or not np.isfinite(float(number)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(number)

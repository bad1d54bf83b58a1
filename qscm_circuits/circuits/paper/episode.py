"""One driver's episode, and everything that can be done with its circuits."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pennylane as qml
from pennylane import math
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import fraction, number
from qscm_circuits.circuits import labels, qasm, sampling
from qscm_circuits.circuits.drawing import Stage
from qscm_circuits.circuits.episodes import BaseEpisode, as_text, heading, on_axes, to_file
from qscm_circuits.circuits.idle import applies_no_gates, taking_snapshots
from qscm_circuits.circuits.interfaces import Tensor, is_compiling, is_differentiated
from qscm_circuits.circuits.noise import AnyNoise
from qscm_circuits.circuits.paper import forms, guards, inputs, tracing
from qscm_circuits.circuits.paper.control import squared_modulus
from qscm_circuits.circuits.paper.one_step import step
from qscm_circuits.display import counted
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike
from qscm_circuits.progress import track
from qscm_circuits.spec.gates import GateSequence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False)
class Episode(BaseEpisode):
    """One driver's whole drive, to trace, draw, run, differentiate and export.

    Write one yourself, or get one from data with ``QSCM.episode``. Its circuits come in three *forms*:

    ``"steps"``
        The model as it is computed: small circuits with classical steps between them. It can be drawn,
        and :meth:`p_defensive` runs it.
    ``"replay"``
        One circuit on one qubit, of any length. Each relaxation becomes the rotation that it equals.
    ``"postselected"``
        One circuit that relaxes by measuring a helper qubit (an *ancilla*) for each sample, and keeps only
        the runs in which they all read 0. It holds at most five samples.

    Attributes
    ----------
    angles : array_like, shape (samples, cues)
        How far each cue turns the qubit at each sample, in radians. An absent cue has the angle 0.
        Labelled angles, such as a DataFrame's columns, are read by the cues' names.
    theta_0 : float
        The driver starts in, and relaxes toward, the baseline that ``RY(theta_0)`` makes from neutral.
    relaxation : float
        The pull toward the baseline after each sample: at least 0, and below 1.
    gates : GateSequence
        Each cue's name and axis, and the rule of control. By default the paper's.
    t : sequence, optional
        A label for each sample. By default 0, 1, 2 and so on.
    driver : hashable, optional
        A label for the driver, shown in tables and drawings.
    simulated : bool
        Whether to label tables and drawings as simulated.

    Examples
    --------
    >>> from qscm_circuits.circuits import Episode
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
    driver: Hashable | None = None
    simulated: bool = False

    def __post_init__(self) -> None:
        applies_no_gates()
        inputs.check_gates(self.gates)
        t = () if self.t is None else labels.in_sequence(self.t, "t")
        angles = _ordered(self.angles, self.gates, t)
        labels.together(angles=(self.angles, self.gates.names), t=(self.t,))
        given = [angles, self.theta_0, self.relaxation]
        if is_differentiated(given) or is_compiling(given):
            raise InputError(
                "An Episode holds plain numbers, so no gradient can pass through making one. Make it once, "
                "and differentiate episode.p_defensive(angles=..., theta_0=..., relaxation=...)."
            )
        angles = _checked_angles(angles, self.gates)
        if len(t := t or tuple(range(len(angles)))) != len(angles):
            raise InputError(
                f"t has {counted(len(t), 'label')} for {counted(len(angles), 'sample')}. Give one each."
            )
        theta_0 = number(np.asarray(self.theta_0)[()], "theta_0")
        relaxation = fraction(np.asarray(self.relaxation)[()], "relaxation", one=False)
        vars(self).update(angles=angles, t=t, theta_0=theta_0, relaxation=relaxation)

    def trace(self) -> pd.DataFrame:
        """One row for the initialisation, for each cue and for each relaxation, computed on circuits.

        ``gate`` through ``angle`` would give the ``candidate_`` state. After control's ``decision``, the
        qubit turns through ``applied_angle`` about ``axis_x, axis_y, axis_z``, to the amplitudes, Bloch
        vector and ``p_defensive`` shown. Relaxation is shown as the rotation that it equals. ``classical``
        marks the rotations that were worked out from the state.
        """
        return _table([self], self._moves)

    def p_defensive(
        self,
        *,
        angles: Tensor = None,
        theta_0: Tensor = None,
        relaxation: Tensor = None,
        device: str | Device | None = None,
        shots: int | None = None,
        seed: int | None = None,
        noise: AnyNoise | None = None,
    ) -> Tensor:
        """P(defensive) after each sample, by :func:`step`. This is the way to differentiate an episode.

        Parameters
        ----------
        angles, theta_0, relaxation : tensor_like, optional
            Values to use in place of the episode's own, in the same shapes. Autograd, JAX and PyTorch can
            differentiate by each, and the safeguard and relaxation follow them as the model says.
        device, shots, seed, noise : optional
            As for :func:`step`. With shots, every amplitude is estimated from measurements.

        Returns
        -------
        tensor_like, shape (samples,)

        Examples
        --------
        >>> import pennylane as qml
        >>> from qscm_circuits.circuits import Episode
        >>> episode = Episode(angles=[[2.2, 0.0, 0.4], [2.0, 0.6, 0.1]], theta_0=0.1, relaxation=0.2)
        >>> episode.p_defensive().round(3)
        array([0.621, 0.97 ])
        >>> slope = qml.grad(lambda pull: episode.p_defensive(relaxation=pull)[-1])
        >>> print(f"{slope(qml.numpy.array(0.2)):.3f}")
        -0.731
        """
        angles, theta_0, relaxation = inputs.checked_episode(
            self.angles if angles is None else _ordered(angles, self.gates, self.t),
            self.theta_0 if theta_0 is None else theta_0,
            self.relaxation if relaxation is None else relaxation,
            self.gates,
        )
        state = baseline = math.stack([math.cos(theta_0 / 2), math.sin(theta_0 / 2)])
        probabilities = []
        options: dict[str, Any] = {"device": device, "shots": shots, "seed": seed, "noise": noise}
        for sample in angles if shots is None else track(angles, "Samples measured"):
            state = step(state, sample, baseline, relaxation, gates=self.gates, **options)
            probabilities.append(squared_modulus(state[1]))
        return math.stack(probabilities)

    def qnode(self, form: str = "replay", device: str | Device = "default.qubit") -> qml.QNode:
        """The episode as a QNode, for ``qml.draw``, ``qml.draw_mpl``, ``qml.specs`` and ``qml.set_shots``.

        Parameters
        ----------
        form : {"replay", "postselected"}
            The driver is wire 0, and any ancillas are wires 1, 2 and so on.
            ``qml.commutation_dag`` takes no mid-circuit measurement, and so only the replay form.
        device : str or pennylane.devices.Device
            Any qubit device. To seed the shots, pass ``qml.device("default.qubit", seed=1)``.

        Returns
        -------
        pennylane.QNode
            It takes no arguments, and returns ``[P(neutral), P(defensive)]`` after the last sample.
            ``qml.snapshots`` of the replay form gives the state at the start and after each sample.

        Examples
        --------
        >>> import pennylane as qml
        >>> from qscm_circuits.circuits import Episode
        >>> qnode = Episode(angles=[[2.2, 0.0, 0.4]], theta_0=0.1, relaxation=0.2).qnode()
        >>> qnode().round(3)
        array([0.379, 0.621])
        >>> print(qml.draw(qnode, decimals=None)())
        0: ──RY──RX──RX──RZ──Rot─┤  Probs
        """
        applies_no_gates()
        return sampling.probability_qnode(
            tape := self._circuit(form), device, lambda: self._gates(tape, form)
        )

    def apply(self, wires: Any = 0, form: str = "replay") -> None:
        """Apply the episode's gates inside your own QNode, to wires that are still in their first state, 0.

        Parameters
        ----------
        wires : int, str or sequence
            The driver's wire. The postselected form needs a list: that, then an ancilla for each sample.
        form : {"replay", "postselected"}
            The angles are fixed numbers in both. For a gradient, see :meth:`p_defensive`.

        Examples
        --------
        >>> import pennylane as qml
        >>> from qscm_circuits.circuits import Episode
        >>> episode = Episode(angles=[[2.2, 0.0, 0.4]], theta_0=0.1, relaxation=0.2)
        >>> @qml.qnode(qml.device("default.qubit"))
        ... def latitude():
        ...     episode.apply(wires="driver")
        ...     return qml.expval(qml.Z("driver"))
        >>> print(f"{latitude():.3f}")
        -0.242
        """
        tape, wires = self._circuit(form), Wires(wires)
        if not qml.QueuingManager.recording():
            raise InputError(
                "apply() belongs inside a QNode. To run the episode alone, use episode.qnode()()."
            )
        if len(wires) != tape.num_wires:
            raise InputError(
                f"The {form} form of this episode takes {counted(tape.num_wires, 'wire')}, "
                f"the driver's first and then any ancillas, not {len(wires)}. "
                f"Try wires={list(range(tape.num_wires))}."
            )
        if used := guards.used(wires):
            warnings.warn(
                f"An episode's gates are worked out for wires that start in |0>, but {used} have been used. "
                "Give spare wires. To go on from another state, use circuits.step.",
                stacklevel=2,
            )
        for gate in self._gates(tape, form):
            with qml.QueuingManager.stop_recording():
                moved = gate.map_wires(dict(enumerate(wires)))
            qml.apply(moved)

    def circuit(self, form: str = "replay") -> QuantumScript:
        """The replay or postselected form as a tape for ``qml.execute``. It gives the driver's probabilities.

        It applies nothing: see :meth:`apply` and :meth:`qnode`. Its gradient is not the model's, since the
        angles that were computed classically stay frozen: see :meth:`p_defensive`.
        """
        applies_no_gates()
        if qml.QueuingManager.recording():
            warnings.warn(
                "episode.circuit() returns a tape, and applies no gates. Inside a QNode, call "
                "episode.apply(wires). For qml.draw or qml.specs, use episode.qnode().",
                stacklevel=2,
            )
        tape = self._circuit(form)
        return guards.FrozenCircuit(tape.operations, tape.measurements)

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
        device: str | Device | None = None,
        shots: int | None = None,
        seed: int | None = None,
        noise: AnyNoise | None = None,
    ) -> sampling.Estimate:
        """Run the circuit and measure P(defensive) after the last sample.

        Parameters
        ----------
        form : {"replay", "postselected"}
            Which circuit to run.
        device : str or pennylane.devices.Device, optional
            By default ``default.qubit``, or ``default.mixed`` for noise.
        shots : int, optional
            How many times to run it, up to 10,000,000. By default the probabilities are exact.
        seed : int, optional
            The same seed gives the same shots. By default it is 0, or a device object's own.
        noise : Noise or pennylane.NoiseModel, optional
            Errors in the gates and in readout.

        Returns
        -------
        Estimate
            The probability, its interval, and the share of runs that were kept.
        """
        applies_no_gates()
        with qml.QueuingManager.stop_recording():
            return sampling.estimate(self._circuit(form), device, shots, seed, noise)

    def to_qasm(self, form: str = "replay") -> str:
        """The circuit as OpenQASM 2. Comments state any postselection and each classical angle."""
        tape, notes = self._circuit(form), [heading(self, form), *self._control_note()]
        for row in self.classical_angles(form).itertuples():
            notes.append(
                f"Computed classically: {row.gate} for {row.purpose} ({row.stage}), from {row.needs}."
            )
        return qasm.to_qasm(tape, notes)

    def draw(self, form: str = "steps", *, max_samples: int | None = 50) -> str:
        """The gates as text, in any form. It stops with a notice after ``max_samples``, unless None."""
        return as_text(self, form, max_samples)

    def plot(self, form: str = "steps", *, ax: "Axes | None" = None, max_samples: int | None = 12) -> "Axes":
        """As :meth:`draw`, but on the Matplotlib axes ``ax``, or on new ones. It returns them."""
        return on_axes(self, form, max_samples, ax)

    def save_image(self, path: PathLike, form: str = "steps", *, max_samples: int | None = 12) -> None:
        """Write what :meth:`plot` draws to ``path``, as a PNG, SVG or PDF file."""
        to_file(self, form, max_samples, path)

    @cached_property
    def _moves(self) -> list[tracing.Move]:
        return _follow([self])

    def _circuit(self, form: str) -> QuantumScript:
        if form == "steps":
            raise InputError(
                "The steps form is many circuits with classical steps between them, so it can only be traced "
                "and drawn, or run by p_defensive. To run or export one circuit, use the form 'replay' or "
                "'postselected'."
            )
        gates = [element.gate for stage in self._stages(form) for element in stage.elements]
        with qml.QueuingManager.stop_recording():
            return QuantumScript([gate for gate in gates if gate is not None], [qml.probs(wires=0)])

    def _gates(self, tape: QuantumScript, form: str) -> list[Operator]:
        """The tape's gates, and for ``qml.snapshots`` a snapshot after each stage."""
        if not taking_snapshots():
            return list(tape.operations)
        if form != "replay":
            raise InputError(
                "In the postselected form the driver is entangled with the ancillas until the end, so it has "
                "no state of its own to show. Take snapshots of the replay form."
            )
        with qml.QueuingManager.stop_recording():
            return [
                gate
                for stage in self._stages(form)
                for gate in (*(element.gate for element in stage.elements), qml.Snapshot(stage.title))
                if gate is not None
            ]

    def _stages(self, form: str) -> list[Stage]:
        t = pd.Series(list(self.t))  # So that they read as they do in the trace.
        return forms.stages(self._moves, t, self.theta_0, self.relaxation, form)

    def _control_note(self) -> list[str]:
        tested = self.gates.control != "none" and "x" in self.gates.axes
        return ["Whether to accept each RX was decided classically, from the state before it."] * tested

    def _layout(self, form: str, n_samples: int) -> tuple[int, list[Stage], list[str]]:
        limit = min(n_samples, forms.MAX_POSTSELECTED_SAMPLES) if form == "postselected" else n_samples
        shown = self if limit == len(self) else self.head(limit)
        stages, notes = shown._stages(form), self._control_note()
        if any(element.classical for stage in stages for element in stage.elements):
            notes.append("* marks a gate whose angles were computed classically, from the state.")
        if form == "steps":
            notes.append("[ ] marks a classical step. Relax mixes the amplitudes with the baseline's.")
        if form == "postselected":
            success = shown.estimate(form).success_probability
            notes.append(f"Only runs in which every ancilla reads 0 are kept: {success:.1%} of them.")
            notes.append("Each P(defensive) is the model's. The circuit itself measures only the last.")
        return len(shown), stages, notes


def trace(episodes: Iterable[Episode]) -> pd.DataFrame:
    """The table of :meth:`Episode.trace` for many drivers, one after another, from broadcast circuits.

    Parameters
    ----------
    episodes : iterable of Episode
        At least one, all with the same ``gates``. One without a ``driver`` is labelled by its position.

    Returns
    -------
    pandas.DataFrame
        For each episode, a row for its initialisation, and for each cue and relaxation of each sample.
        :meth:`Episode.trace` describes the columns.

    Examples
    --------
    >>> from qscm_circuits.circuits import Episode, trace
    >>> calm, close = Episode(angles=[[0.1, 0, 0]]), Episode(angles=[[2.0, 0, 0]])
    >>> trace([calm, close]).groupby("driver").p_defensive.last().round(3).tolist()
    [0.002, 0.708]
    """
    episodes = list(episodes)
    for other in (one for one in episodes if not isinstance(one, Episode)):
        raise InputError(f"trace takes a list of Episodes, but this holds a {type(other).__name__}.")
    if len({episode.gates for episode in episodes}) != 1:
        raise InputError("Give at least one episode to trace, and the same gates to all of them.")
    return _table(episodes, _follow(episodes))


def _follow(episodes: list[Episode]) -> list[tracing.Move]:
    theta_0, relaxation = np.transpose([(episode.theta_0, episode.relaxation) for episode in episodes])
    return list(tracing.follow(episodes[0].gates, [one.angles for one in episodes], theta_0, relaxation))


def _table(episodes: list[Episode], moves: list[tracing.Move]) -> pd.DataFrame:
    applies_no_gates()
    table = tracing.tabulate(moves)
    names = [place if episode.driver is None else episode.driver for place, episode in enumerate(episodes)]
    table.insert(0, "driver", [names[place] for place in table.index])
    table.insert(1, "t", [episodes[p].t[s] for p, s in zip(table.index, table["sample"], strict=True)])
    return table.assign(simulated=[episodes[place].simulated for place in table.index]).reset_index(drop=True)


def _ordered(angles: Any, gates: GateSequence, t: Sequence[Any]) -> Tensor:
    labels.require_same_rows({"angles": labels.times_of(angles), "t": list(t)})
    return labels.ordered_angles(angles, gates.names)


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

"""One driver's episode in the open model, and everything that can be done with its circuits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pennylane as qml
from pennylane.devices import Device
from pennylane.tape import QuantumScript
from pennylane.wires import Wires
from scipy.stats import binomtest

from qscm_circuits.arrays import Complexes, Ints
from qscm_circuits.checks import whole
from qscm_circuits.circuits import qasm
from qscm_circuits.circuits.devices import first_wires, generators, name_of, open_device, seeded_device
from qscm_circuits.circuits.drawing import Stage
from qscm_circuits.circuits.episodes import as_text, heading, on_axes, to_file
from qscm_circuits.circuits.idle import applies_no_gates, taking_snapshots
from qscm_circuits.circuits.noise import AnyNoise, warn_if_idle
from qscm_circuits.circuits.open import dynamic, forms, instruments
from qscm_circuits.circuits.open.counts import MAX_DRIVERS, actions_of, answers_in
from qscm_circuits.circuits.sampling import checked_device
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike
from qscm_circuits.progress import track

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_MEASUREMENTS = 16
"""Without shots, each measurement is deferred to a qubit of its own. This is three samples' worth."""
MEASURING_DEVICES = ("default.qubit", "lightning.qubit")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OpenEpisode(forms.OpenDrive):
    """One driver's drive under the open model, to trace, draw, run and export. ``OpenQSCM.episode`` makes it.

    Its circuits come in two *forms*:

    ``"dynamic"``
        For two states: one circuit on three qubits, of any length. Each shot is a simulated driver in this
        traffic, whose measured bits are the actions. Unless the model is filtered, only the last is measured.
    ``"mixed"``
        PennyLane's channels on ``default.mixed``. It follows this driver, given the actions really taken.

    Shapes and probabilities are checked, and labelled data is read by name.

    Attributes
    ----------
    states, alternatives : sequence of str
        Their names.
    turns : sequence
        Each rotation of a sample, with its ``name``, ``axis`` and ``states``.
    angles : ndarray, shape (samples, turns)
        In radians.
    start : ndarray, shape (states,)
        Each state's probability before the first sample.
    transitions : ndarray, shape (samples, states, states)
        The chance of a jump from each state (a row, which sums to 1) to each.
    coherence : float
        The share of the off-diagonal entries that dephasing leaves.
    choices : ndarray, shape (samples, states, alternatives)
        What each state would choose, before ``lag_effects``.
    lag_effects : ndarray, shape (lags, alternatives, alternatives)
        What each earlier action adds to each present alternative's utility.
    actions : sequence of int or None
        The position of the alternative taken at each sample, if it is known.
    filtered : bool
        Whether each action is a measurement that changes the state.
    t, driver, simulated
        Labels for tables and drawings.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.OpenQSCM(filtered=True)
    >>> episode = model.episode(qc.simulate(drivers=1), dict.fromkeys(model.parameter_names, 0.5)).head(2)
    >>> episode.sample(shots=5).shape
    (5, 3)
    >>> list(episode.trace()["step"][:9])
    ['start', 'drift_x', 'dist', 'cttc', 'dev', 'drift_z', 'jump', 'dephase', 'action']
    """

    def __repr__(self) -> str:
        return f"<{heading(self)} of the open model>"

    def trace(self) -> pd.DataFrame:
        """The state after every step of the mixed form, computed on ``default.mixed``.

        It has each state's probability, the Bloch vector if there are two, and the ``purity``: 1 for a pure
        state, and less for a mixed one. Each ``dephase`` row is the state from which the action is chosen.
        """
        applies_no_gates()
        size, rows = 2 ** len(forms.driver_wires(self)), []
        rho = np.diag(np.eye(size, dtype=complex)[0])
        with qml.QueuingManager.stop_recording():
            for t, piece in zip([self.t[0], *self.t], forms.pieces(self, "mixed"), strict=True):
                for step, gates in piece.steps:
                    rho = _normalised(instruments.unflagged(rho, gates, size // 2))
                    row = {"t": t, "step": step, **self._readings(rho)}
                    rows.append(row | {"purity": np.trace(rho @ rho).real})
        return self._labelled(pd.DataFrame(rows))

    def qnode(
        self, form: str = "dynamic", device: str | Device | None = None, *, shots: int | None = None
    ) -> qml.QNode:
        """The episode as a QNode of no arguments, to run or to give to ``qml.draw`` and ``qml.specs``.

        Parameters
        ----------
        form : {"dynamic", "mixed"}
            The mixed form returns the density matrix from which the last action is chosen. The dynamic form
            returns the answers, which are one bit for each sample and each alternative but the last.
        device : str or pennylane.devices.Device, optional
            For the dynamic form, ``default.qubit`` (the default) or ``lightning.qubit``.
        shots : int, optional
            With shots, the answers come as ``(shots, bits)``. Without, as the probability of each string of
            bits, which can be had for about three samples at most.

        Returns
        -------
        pennylane.QNode
            ``qml.snapshots`` of it gives the driver's density matrix as each action is about to be chosen.
        """
        applies_no_gates()
        pieces = forms.pieces(self, form)
        gates, answers = [gate for one in pieces for gate in one.gates], _answers(pieces)
        name = getattr(device, "name", device) or ("default.mixed" if form == "mixed" else "default.qubit")
        if form == "mixed":
            if name != "default.mixed" or shots is not None:
                raise InputError("The mixed form runs on default.mixed, without shots. Use the dynamic form.")
            return self._mixed_qnode(pieces, device)
        if name not in MEASURING_DEVICES:
            raise InputError(
                f"The dynamic form's QNode runs on {' or '.join(MEASURING_DEVICES)}, not {name}. "
                "For default.mixed, use estimate() or sample(); for other devices, to_qasm()."
            )

        def driver() -> Any:
            if shots is None and sum(gate.name.startswith("MidMeasure") for gate in gates) > MAX_MEASUREMENTS:
                raise InputError(
                    f"Without shots, {name} follows every outcome of every measurement, and "
                    f"{len(self)} samples have too many. Give shots, take fewer, or use default.mixed."
                )
            for gate in self._gates(pieces, form):
                qml.apply(gate)
            return qml.probs(op=answers) if shots is None else qml.sample(answers)

        if first_wires(simulator := open_device(device or name, wires=None), 3) != [0, 1, 2]:
            raise InputError(f"The dynamic form runs on wires 0, 1 and 2, not {list(simulator.wires)}.")
        if shots is None:  # Tree traversal is slower, and Lightning's fails on a nearly impossible outcome.
            return qml.QNode(driver, simulator, mcm_method="deferred")
        return qml.QNode(driver, simulator, mcm_method="one-shot", shots=whole(shots, "shots", least=1))

    def probabilities(self, device: str | Device = "default.qubit") -> "pd.Series[float]":
        """The dynamic circuit's exact probability of every sequence of actions, for about three samples.

        In the filtered model, that of the actions really taken is the driver's likelihood.
        """
        measured, bits = self._measured(), len(self.alternatives) - 1
        by_bits = np.reshape(self.qnode("dynamic", device)(), [2**bits] * len(measured))
        spelt = [2**bit for bit in reversed(range(bits))] + [0]
        names = [f"t = {t!s}" for t in measured]
        index = pd.MultiIndex.from_product([list(self.alternatives)] * len(measured), names=names)
        name = "probability" + " (simulated)" * self.simulated
        return pd.Series(by_bits[np.ix_(*[spelt] * len(measured))].ravel(), index, name=name)

    def sample(
        self,
        shots: int,
        *,
        device: str | Device | None = None,
        seed: int | None = None,
        noise: AnyNoise | None = None,
    ) -> pd.DataFrame:
        """Run the dynamic circuit. Each shot is a simulated driver in this episode's traffic.

        Parameters
        ----------
        shots : int
            How many drivers, up to 1,000,000.
        device : str or pennylane.devices.Device, optional
            ``default.qubit`` (the default), ``lightning.qubit``, or ``default.mixed`` (needed for noise).
            The first two run every shot gate by gate, so the last is far faster for many.
        seed : int, optional
            The same seed gives the same shots. By default it is 0, or a device object's own.
        noise : Noise or pennylane.NoiseModel, optional
            Errors in the gates, and in reading the answers. Resets have none.

        Returns
        -------
        pandas.DataFrame
            A row for each shot. The columns are each measured sample's ``t``, which holds the action's name,
            and ``simulated``.
        """
        applies_no_gates()
        return self._drivers(self._shots(shots, device, seed, noise))

    def read_counts(self, counts: Mapping[str, int], *, first_bit: str | None = None) -> pd.DataFrame:
        """The table of :meth:`sample`, from the counts of a backend that ran :meth:`to_qasm`.

        Parameters
        ----------
        counts : mapping
            Each string of bits, and how often it came: of the register ``answers``, or of both registers.
        first_bit : {"left", "right"}, optional
            The end at which ``answers[0]`` stands: right in Qiskit, and left in PennyLane. It is not needed
            for Qiskit's ``result.get_counts()``, whose space between the registers tells.

        Returns
        -------
        pandas.DataFrame
            A row for each shot, in the order of ``counts``. If noise gave a sample two 1s, the first counts.
        """
        shape = len(self._measured()), len(self.alternatives) - 1
        return self._drivers(
            actions_of(answers_in(counts, shape[0] * shape[1], first_bit).reshape(-1, *shape))
        )

    def estimate(
        self,
        form: str = "dynamic",
        *,
        device: str | Device | None = None,
        shots: int | None = None,
        seed: int | None = None,
        noise: AnyNoise | None = None,
    ) -> pd.DataFrame:
        """How often the dynamic circuit's drivers take each action, at each sample.

        The arguments are those of :meth:`sample`. Without shots the shares are exact, and the device is
        ``default.mixed`` by default, on which the episode may have any length.

        Returns
        -------
        pandas.DataFrame
            ``t``, ``action``, ``share``, and the ``lower`` and ``upper`` ends of its exact binomial 95%
            interval. That covers sampling error, and not the bias that noise adds.
        """
        applies_no_gates()
        if form != "dynamic":
            forms.pieces(self.head(1), form)
            raise InputError("The mixed form draws no actions. Trace it, or run the dynamic form.")
        n_actions = len(self.alternatives)
        if shots is None and isinstance(device, Device):
            shots = device.shots.total_shots
        table = pd.DataFrame(product(self._measured(), self.alternatives), columns=["t", "action"])
        if shots is not None:
            actions = self._shots(shots, device, seed, noise)
            counts = np.ravel([np.bincount(column, minlength=n_actions) for column in actions.T])
            lower, upper = np.transpose([binomtest(int(n), len(actions)).proportion_ci(0.95) for n in counts])
            return self._labelled(table.assign(share=counts / len(actions), lower=lower, upper=upper))
        device = checked_device(device or "default.mixed", None, seed, noise)
        if name_of(device) == "default.mixed":
            with qml.QueuingManager.stop_recording():
                by_sample = list(instruments.shares(self._instruments(device, noise), len(self.lag_effects)))
            shares = np.ravel(by_sample[-len(self._measured()) :])
        else:
            joint = self.probabilities(device)
            shares = np.ravel([joint.groupby(level=k, sort=False).sum() for k in range(joint.index.nlevels)])
        return self._labelled(table.assign(share=shares, lower=shares, upper=shares))

    def to_qasm(self, form: str = "dynamic") -> str:
        """The dynamic circuit as OpenQASM 3. Its comments say how to read the actions from ``answers``."""
        pieces = forms.pieces(self, form)
        if form != "dynamic":
            raise InputError("OpenQASM has no channels, so the mixed form cannot be exported. Use dynamic.")
        *asked, last = self.alternatives
        notes = [
            heading(self, form),
            "q[0] is the driver, and 1 is its second state. q[1] and q[2] are measured and reset.",
            f"For {'each sample in turn' if self.filtered else 'the last sample'}, answers has a bit for "
            f"each of: {', '.join(asked)}.",
            f"The first 1 marks the action taken. If there is none, it was {last}.",
        ]
        sections = zip(forms.titles(self), (piece.gates for piece in pieces), strict=True)
        return qasm.to_qasm3(sections, [answer.measurements[0] for answer in _answers(pieces)], notes)

    def draw(self, form: str = "dynamic", *, max_samples: int | None = 3) -> str:
        """The gates as text, in either form. It stops with a notice after ``max_samples``, unless None."""
        return as_text(self, form, max_samples)

    def plot(self, form: str = "dynamic", *, ax: "Axes | None" = None, max_samples: int | None = 2) -> "Axes":
        """As :meth:`draw`, but on the Matplotlib axes ``ax``, or on new ones. It returns them."""
        return on_axes(self, form, max_samples, ax)

    def save_image(self, path: PathLike, form: str = "dynamic", *, max_samples: int | None = 2) -> None:
        """Write what :meth:`plot` draws to ``path``, as a PNG, SVG or PDF file."""
        to_file(self, form, max_samples, path)

    def _measured(self) -> Sequence[Any]:
        return self.t if self.filtered else self.t[-1:]

    def _drivers(self, actions: Ints) -> pd.DataFrame:
        frame = pd.DataFrame(np.take(self.alternatives, actions), columns=list(self._measured()))
        return frame.rename_axis(index="shot", columns="t").assign(simulated=True)

    def _gates(self, pieces: list[forms.Piece], form: str) -> list[Any]:
        """To run. The mixed form stops short of the last action, and ``qml.snapshots`` gets snapshots."""
        gates, watched, flagged = [], taking_snapshots(), form == "mixed" and self.filtered
        with qml.QueuingManager.stop_recording():
            wires = Wires(range(len(forms.driver_wires(self)) + flagged))
            for title, piece in zip(forms.titles(self), pieces, strict=True):
                for step, own in piece.steps:
                    gates += own
                    if watched and step in ("start", "dephase"):
                        reading = _Unflagged(wires) if flagged else qml.density_matrix(wires)
                        gates.append(qml.Snapshot(title, reading))
        return gates[:-1] if flagged else gates

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(simulated=True) if self.simulated else table

    def _readings(self, rho: Complexes) -> dict[str, float]:
        chances = {f"p_{state}": rho[k, k].real for k, state in enumerate(self.states)}
        if len(self.states) > 2:
            return chances
        paulis = {"bloch_x": qml.X, "bloch_y": qml.Y, "bloch_z": qml.Z}
        bloch = {name: np.trace(rho @ pauli.compute_matrix()).real for name, pauli in paulis.items()}
        return dict([chances.popitem()]) | bloch

    def _mixed_qnode(self, pieces: list[forms.Piece], device: str | Device | None) -> qml.QNode:
        wires, used = range(len(forms.driver_wires(self)) + self.filtered), slice(len(self.states))

        def driver() -> Any:
            for gate in self._gates(pieces, "mixed"):
                qml.apply(gate)
            return qml.density_matrix(wires)

        def keep_unflagged(tape: QuantumScript) -> tuple[list[QuantumScript], Any]:
            every = slice(None, None, 1 + self.filtered)
            return [tape], lambda results: _normalised(results[0][every, every])[used, used]

        simulator = open_device(device or "default.mixed", wires=len(wires))
        return qml.transform(keep_unflagged)(qml.QNode(driver, simulator))

    def _instruments(self, device: str | Device, noise: AnyNoise | None) -> Iterator[instruments.Instrument]:
        pieces, simulator = forms.pieces(self, "dynamic"), instruments.simulator(device)
        warn_if_idle(noise, [*pieces[0].gates, *pieces[-1].gates], [dynamic.FIRST, dynamic.SECOND])
        for position in track(range(len(pieces)), "Circuits on default.mixed"):
            recent = pieces[max(position - len(self.lag_effects), 0) : position + 1]
            said = [one.answers for one in recent[::-1]]
            yield instruments.instrument(pieces[position].gates, said, simulator, noise)

    def _shots(
        self, shots: int, device: str | Device | None, seed: int | None, noise: AnyNoise | None
    ) -> Ints:
        """``(shots, measured samples)``"""
        shots = whole(shots, "shots", least=1, most=MAX_DRIVERS)
        device = checked_device(device, shots, seed, noise)
        with qml.QueuingManager.stop_recording():
            if name_of(device) == "default.mixed":
                own = generators(device) if seed is None and isinstance(device, Device) else []
                rng = own[0] if own else np.random.default_rng(seed or 0)
                maps = self._instruments(device, noise)
                drawn = list(instruments.draws(maps, len(self.lag_effects), shots, rng))
                return np.transpose(drawn[-len(self._measured()) :])
            self.head(1).qnode("dynamic", device)  # Refuses a device before it is opened.
            with seeded_device(device, wires=3, seed=None if seed is None else int(seed)) as simulator:
                bits = self.qnode("dynamic", simulator, shots=shots)()
        return actions_of(np.reshape(bits, (shots, len(self._measured()), -1)))

    def _layout(self, form: str, n_samples: int) -> tuple[int, list[Stage], list[str]]:
        notes = []
        if form == "dynamic":
            notes.append("Each measurement also resets its ancilla. Only an action's outcomes are kept.")
            notes += ["? marks a gate that runs only after certain answers."] * (
                len(self.alternatives) > 2 or len(self.lag_effects) > 0
            )
            notes += ["The model is not filtered, so only the last action is measured."] * (not self.filtered)
        elif self.filtered and self.actions[0] is not None:
            notes.append("Any action but the one taken raises the flag. The state is read where it is 0.")
        return n_samples, list(forms.stages(self, form, n_samples)), notes


class _Unflagged(qml.measurements.DensityMatrixMP):  # type: ignore[misc]
    """The driver's density matrix where the flag, which is the last wire, is still 0."""

    def process_density_matrix(self, density_matrix: Complexes, wire_order: Wires) -> Complexes:
        return _normalised(super().process_density_matrix(density_matrix, wire_order)[::2, ::2])


def _answers(pieces: list[forms.Piece]) -> list[Any]:
    return [answer for piece in pieces for answer in piece.answers]


def _normalised(rho: Complexes) -> Complexes:
    if not (weight := np.trace(rho).real) > 1e-290:
        raise InputError(
            "These actions are too unlikely for one circuit to hold their state. Take fewer samples, or use "
            "the model's states()."
        )
    return np.asarray(rho / weight)

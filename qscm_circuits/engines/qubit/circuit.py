"""The recursion on a PennyLane device: circuits for the gates, classical control between them."""

import os
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from pennylane.devices import Device

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.circuits.devices import diff_methods, open_device, recursion_obstacle
from qscm_circuits.circuits.paper.control import branches, controlled_rx, decide, relax, squared_modulus
from qscm_circuits.circuits.paper.execution import Run, backprop_runner, neutral_states, plain_runner
from qscm_circuits.circuits.paper.shift import with_shift_rule
from qscm_circuits.circuits.tensors import Tensor
from qscm_circuits.engines.profiles import Profile, load_profile
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Pullback, Sensitivity
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike
from qscm_circuits.progress import progress
from qscm_circuits.spec.gates import GateSequence


class CircuitEngine:
    """Runs every gate of the model on a PennyLane device. Give it to a model's methods as ``engine=``.

    It is far slower than the ``"numpy"`` and ``"compiled"`` engines, and is there to check them.

    Parameters
    ----------
    device : str, path, Profile or pennylane.devices.Device
        A device, its name, or a profile (itself, its name in ``./devices``, or its path). It must return
        exact amplitudes with their global phase, so one with shots or noise is refused.
    diff_method : {"backprop", "parameter-shift"}, optional
        How to differentiate: by following the simulator's arithmetic backward, or by running the circuits
        again at shifted angles. By default the profile's choice, or else the first that the device allows.

    Attributes
    ----------
    name : str
        The name of the device or profile.
    device : pennylane.devices.Device
        The device itself. Attach a ``qml.Tracker`` to it to see the circuits that run.
    diff_method : str
        The method in use.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> engine = qc.CircuitEngine("lightning.qubit")
    >>> engine
    CircuitEngine('lightning.qubit', diff_method='parameter-shift')
    >>> model, panel = qc.QSCM(), qc.simulate(drivers=2)
    >>> on_circuits = model.log_likelihood(panel, qc.PUBLISHED, engine=engine)
    >>> abs(on_circuits - model.log_likelihood(panel, qc.PUBLISHED, engine="numpy")) < 1e-10
    True
    """

    def __init__(
        self, device: PathLike | Profile | Device = "default.qubit", *, diff_method: str | None = None
    ) -> None:
        if not isinstance(device, str | os.PathLike | Profile | Device):
            raise InputError(
                f"device must be a PennyLane device, a profile, or the name of one, not {device!r}."
            )
        self._source = device if isinstance(device, Device | Profile) else load_profile(device)
        self.name: str = self._source.name
        self.device: Device = _exact_device(self._source)
        if diff_method is None and isinstance(self._source, Profile):
            diff_method = self._source.diff_method
        self.diff_method = _working_method(self.device, diff_method)

        self._run = plain_runner(self.device)
        backprop = self.diff_method == "backprop"
        self._run_differentiably = backprop_runner(self.device) if backprop else with_shift_rule(self._run)

    def __repr__(self) -> str:
        return f"CircuitEngine({self.name!r}, diff_method={self.diff_method!r})"

    def __reduce__(self) -> tuple[Callable[..., "CircuitEngine"], tuple[Any, ...]]:
        # Lightning's device cannot be pickled, so a worker opens its own.
        return partial(CircuitEngine, diff_method=self.diff_method), (self._source,)

    def evolve(self, drive: Drive) -> Evolution:
        """For the models' use: each row's amplitudes and decisions, from the angles in ``drive``."""
        states = np.empty((drive.packing.n_rows, 2), complex)
        decisions = np.zeros(drive.angles.shape, np.int8)
        state = baseline = _initialise(self._run, drive.theta_0)
        with progress(f"Circuits on {self.name}", len(states)) as advance:
            for rows, n in drive.packing.steps():
                step = partial(_step, self._run, drive.gates, decisions[:, rows], imposed=False)
                state = states[rows] = step(
                    (state[:n], drive.angles[:, rows], baseline[:n], drive.relaxation)
                )
                advance(n)
        return Evolution(states, decisions)

    def p_defensive(self, drive: Drive) -> Floats:
        """For the models' use: ``(rows,)``, P(defensive) after each sample."""
        return np.asarray(squared_modulus(self.evolve(drive).states[:, 1]))

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        """For models: P(defensive), and a function that carries its derivatives back to ``drive``.

        Given ``decisions``, control obeys them instead of testing.
        """
        run, packing, imposed = self._run_differentiably, drive.packing, decisions is not None
        taken = np.zeros(drive.angles.shape, np.int8) if decisions is None else np.array(decisions)
        angles, beta = np.array(drive.angles, float), np.empty(packing.n_rows, complex)

        undo_initialise, baseline = make_vjp(partial(_initialise, run))(np.array(drive.theta_0, float))
        state, undo_steps = baseline, []
        with progress(f"Circuits on {self.name}", len(beta)) as advance:
            for rows, n in packing.steps():
                step = partial(_step, run, drive.gates, taken[:, rows], imposed=imposed)
                inputs = state[:n], angles[:, rows], baseline[:n], np.full(n, float(drive.relaxation))
                undo, state = make_vjp(step)(inputs)
                undo_steps.append((rows, n, undo))
                beta[rows] = state[:, 1]
                advance(n)

        def pullback(cotangent: Floats) -> Sensitivity:
            d_state, d_baseline = np.zeros((2, packing.n_drivers, 2), complex)
            d_angles, d_relaxation = np.zeros(angles.shape), np.zeros(packing.n_drivers)
            with progress(f"Gradient by {self.diff_method} on {self.name}", len(beta)) as advance:
                for rows, n, undo in reversed(undo_steps):
                    d_state[:n, 1] += cotangent[rows] * 2 * beta[rows].conj()  # From the Born rule.
                    d_state[:n], d_angles[:, rows], by_baseline, by_relaxation = undo(d_state[:n].copy())
                    d_baseline[:n] += by_baseline
                    d_relaxation[:n] += by_relaxation
                    advance(n)
            return Sensitivity(d_angles, np.asarray(undo_initialise(d_state + d_baseline)), d_relaxation)

        return np.asarray(squared_modulus(beta)), pullback


def _initialise(run: Run, theta_0: Tensor) -> Tensor:
    return run(neutral_states(len(theta_0)), [qml.RY(theta_0, wires=0)])


def _step(run: Run, gates: GateSequence, decisions: Ints, inputs: Tensor, *, imposed: bool) -> Tensor:
    """One sample for all drivers. Fills in ``decisions``, unless they are imposed.

    It equals ``circuits.step``, which runs both the RX and the safeguard for everyone and then chooses.
    Here each driver runs only the gate that is taken, in half as many circuits.
    """
    state, angles, baseline, relaxation = inputs
    # Control has to see the state before each RX, so each RX starts a new circuit.
    starts = [cue for cue, axis in enumerate(gates.axes) if axis == "x" or cue == 0]
    for first, stop in pairwise([*starts, len(gates.axes)]):
        if gates.axes[first] == "x" and not imposed:
            decisions[first] = decide(state, angles[first], gates.control)
        thetas = [angles[cue] for cue in range(first, stop)]
        state = _branch(run, state, gates.axes[first], thetas, decisions[first])
    return relax(state, baseline, relaxation)


def _branch(run: Run, state: Tensor, axis: str, thetas: list[Tensor], decisions: Ints) -> Tensor:
    """One cue and the RZ cues after it. Drivers who take the same kind of gate share a circuit."""
    groups, results = branches(decisions), []
    for drivers in groups:
        before, theta, *phases = (_take(values, drivers) for values in (state, *thetas))
        gates = controlled_rx(before, theta, decisions[drivers]) if axis == "x" else [qml.RZ(theta, wires=0)]
        gates += [qml.RZ(phase, wires=0) for phase in phases]
        results.append(run(before, gates) if gates else before)
    return _take(anp.concatenate(results), np.argsort(np.concatenate(groups), kind="stable"))


def _put_back(_: Tensor, values: Tensor, drivers: Ints) -> Callable[[Tensor], Tensor]:
    def pull_back(cotangent: Tensor) -> Tensor:
        spread = np.zeros(values.shape, values.dtype)
        spread[drivers] = cotangent
        return spread

    return pull_back


# Indexing without repeats. Autograd's own allows for repeats, which makes its derivative slow.
_take = primitive(lambda values, drivers: np.take(np.asarray(values), drivers, axis=0))
defvjp(_take, _put_back)


def _exact_device(source: Profile | Device) -> Device:
    obstacle = source.obstacle if isinstance(source, Profile) else recursion_obstacle(source)
    if obstacle is not None:
        raise InputError(
            f"{source.name} cannot carry the state from one circuit to the next: {obstacle}. "
            "Use default.qubit or lightning.qubit as the engine. "
            "Shots and noise work on one driver's circuits: see `qscm circuit`."
        )
    return open_device(source.device) if isinstance(source, Profile) else source


def _working_method(device: Device, wanted: str | None) -> str:
    methods = diff_methods(device)
    if wanted is None:
        return methods[0]
    if wanted not in methods:
        raise InputError(
            f"diff_method {wanted!r} cannot differentiate the amplitudes on {device.name}. What works: "
            "'backprop' or 'parameter-shift' on default.qubit, and 'parameter-shift' on lightning.qubit."
        )
    return wanted

"""The recursion on a PennyLane device: circuits for the gates, classical control between them."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from autograd import make_vjp
from pennylane.devices import Device

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.circuits.devices import diff_methods, open_device
from qscm_circuits.circuits.interfaces import Tensor
from qscm_circuits.circuits.noise import AnyNoise
from qscm_circuits.circuits.paper import execution
from qscm_circuits.circuits.paper.control import Run, apply_cues, initialise, relax, squared_modulus
from qscm_circuits.circuits.paper.measured import NO_GRADIENT, meter_for
from qscm_circuits.circuits.sampling import checked_device
from qscm_circuits.engines.packing import leading
from qscm_circuits.engines.profiles import Profile, load_profile
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Pullback, Sensitivity
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike
from qscm_circuits.progress import progress
from qscm_circuits.spec.gates import GateSequence


class CircuitEngine:
    """Runs every gate of the model on a PennyLane device. Give it to a model's methods as ``engine=``.

    It is far slower than the ``"numpy"`` and ``"compiled"`` engines, and is there to check them.
    With shots it runs as on a real machine: every amplitude is measured, and nothing can be fitted.

    Parameters
    ----------
    device : str, path, Profile or pennylane.devices.Device, optional
        A device, its name, or a profile (itself, its name in ``./devices``, or its path). Without shots, it
        must return exact amplitudes with their global phase. By default ``default.qubit``.
    diff_method : {"backprop", "parameter-shift"}, optional
        How to differentiate: by following the simulator's arithmetic backward, or by running the circuits
        again at shifted angles. By default the profile's choice, or else the first that the device allows.
    shots, seed, noise : optional
        As for :func:`circuits.step`. By default the profile's.

    Attributes
    ----------
    name : str
        The name of the device or profile.
    device : pennylane.devices.Device
        The device itself. Attach a ``qml.Tracker`` to it to see the circuits that run.
    diff_method : str or None
        The method in use, or None with shots.
    shots : int or None
        How many times each circuit runs, or None if the amplitudes are exact.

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
    >>> measuring = qc.CircuitEngine(shots=1000, seed=1)
    >>> states = model.states(panel, qc.PUBLISHED, engine=measuring)
    >>> measuring.shots_used == 1000 * measuring.circuits_used > 0
    True
    """

    def __init__(
        self,
        device: PathLike | Profile | Device | None = None,
        *,
        diff_method: str | None = None,
        shots: int | None = None,
        seed: int | None = None,
        noise: AnyNoise | None = None,
    ) -> None:
        device = checked_device(None, shots, seed, noise) if device is None else device
        if not isinstance(device, str | os.PathLike | Profile | Device):
            raise InputError(
                f"device must be a PennyLane device, a profile, or the name of one, not {device!r}."
            )
        self._source = source = device if isinstance(device, Device | Profile) else load_profile(device)
        self._options: dict[str, Any] = {
            "diff_method": diff_method,
            "shots": shots,
            "seed": seed,
            "noise": noise,
        }
        self.name: str = source.name
        given = source.device if isinstance(source, Profile) else source
        if isinstance(source, Profile):
            shots = source.shots if shots is None else shots
            seed = source.seed if seed is None else seed
            noise = source.noise if noise is None else noise
        self.shots, self.diff_method = shots, diff_method
        if shots is None and isinstance(source, Profile) and source.noise:
            execution.require_exact(self.name, source.obstacle)
        self._meter = meter_for(given, shots, seed, noise)
        self.device: Device = self._meter.device if self._meter else open_device(given)
        if self._meter is None:
            self._read_exactly(diff_method or getattr(source, "diff_method", None))
        elif diff_method is None:
            self._run: Run = self._meter
        else:
            raise InputError(f"{NO_GRADIENT} Leave out diff_method.")

    def _read_exactly(self, diff_method: str | None) -> None:
        execution.require_exact(self.name, execution.recursion_obstacle(self.device))
        self.diff_method = diff_method or diff_methods(self.device)[0]
        if self.diff_method not in diff_methods(self.device):
            raise InputError(
                f"diff_method {diff_method!r} cannot differentiate the amplitudes on {self.device.name}. "
                "What works: 'backprop' or 'parameter-shift' on default.qubit, "
                "and 'parameter-shift' on lightning.qubit."
            )
        self._run = execution.plain_runner(self.device)
        self._run_differentiably = execution.differentiable_runner(self.device, self.diff_method)

    @property
    def circuits_used(self) -> int:
        """How many circuits it has run with shots so far."""
        return self._meter.circuits if self._meter else 0

    @property
    def shots_used(self) -> int:
        """How many shots those have taken in all."""
        return self.circuits_used * (self.shots or 0)

    def __repr__(self) -> str:
        if self.shots is None:
            return f"CircuitEngine({self.name!r}, diff_method={self.diff_method!r})"
        used = f"{self.circuits_used:,} circuits and {self.shots_used:,} shots used"
        return f"<CircuitEngine({self.name!r}, shots={self.shots}): {used}>"

    def __reduce__(self) -> tuple[Callable[..., "CircuitEngine"], tuple[Any, ...]]:
        # Lightning's device cannot be pickled, so a worker opens its own.
        return partial(CircuitEngine, **self._options), (self._source,)

    def evolve(self, drive: Drive) -> Evolution:
        """For the models' use: each row's amplitudes and decisions, from the angles in ``drive``."""
        states = np.empty((drive.packing.n_rows, 2), complex)
        decisions = np.zeros(drive.angles.shape, np.int8)
        # A measured baseline would bring the same error to every sample, and its amplitudes are known.
        known = np.column_stack([np.cos(drive.theta_0 / 2), np.sin(drive.theta_0 / 2)]) + 0j
        state = baseline = known if self._meter else initialise(self._run, drive.theta_0)
        with progress(f"Circuits on {self.name}", len(states)) as advance:
            for rows, n in drive.packing.steps():
                inputs = state[:n], drive.angles[:, rows], baseline[:n], leading(drive.relaxation, n)
                state = states[rows] = _step(self._run, drive.gates, decisions[:, rows], inputs)
                advance(n)
        return Evolution(states, decisions)

    def p_defensive(self, drive: Drive) -> Floats:
        """For the models' use: ``(rows,)``, P(defensive) after each sample."""
        return np.asarray(squared_modulus(self.evolve(drive).states[:, 1]))

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        """For models: P(defensive), and a function that carries its derivatives back to ``drive``.

        Given ``decisions``, control obeys them instead of testing.
        """
        if self._meter:
            raise InputError(NO_GRADIENT)
        run, packing, imposed = self._run_differentiably, drive.packing, decisions is not None
        taken = np.zeros(drive.angles.shape, np.int8) if decisions is None else np.array(decisions)
        angles, beta = np.array(drive.angles, float), np.empty(packing.n_rows, complex)

        undo_initialise, baseline = make_vjp(partial(initialise, run))(np.array(drive.theta_0, float))
        state, undo_steps = baseline, []
        with progress(f"Circuits on {self.name}", len(beta)) as advance:
            for rows, n in packing.steps():
                step = partial(_step, run, drive.gates, taken[:, rows], imposed=imposed)
                inputs = (
                    state[:n],
                    angles[:, rows],
                    baseline[:n],
                    np.full(n, leading(drive.relaxation, n), float),
                )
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


def _step(run: Run, gates: GateSequence, decisions: Ints, inputs: Tensor, *, imposed: bool = False) -> Tensor:
    """What ``circuits.step`` computes, in half as many circuits. Fills in ``decisions``, unless imposed."""
    state, angles, baseline, relaxation = inputs
    return relax(apply_cues(run, gates, state, angles, decisions, imposed=imposed), baseline, relaxation)

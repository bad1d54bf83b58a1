"""One sample of Q-SCM on circuits, from top to bottom."""

import pennylane as qml
from pennylane import math
from pennylane.devices import Device
from pennylane.operation import Operation

from qscm_circuits.circuits.interfaces import Tensor
from qscm_circuits.circuits.noise import AnyNoise
from qscm_circuits.circuits.paper.control import bloch_vector, is_defensive, lowers_p_defensive, normalised
from qscm_circuits.circuits.paper.execution import amplitude_qnode
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.paper.inputs import PAPER_GATES, checked_sample
from qscm_circuits.circuits.paper.measured import meter_for
from qscm_circuits.spec.gates import GateSequence


def step(
    state: Tensor,
    angles: Tensor,
    baseline: Tensor,
    relaxation: Tensor,
    *,
    device: str | Device | None = None,
    gates: GateSequence = PAPER_GATES,
    shots: int | None = None,
    seed: int | None = None,
    noise: AnyNoise | None = None,
) -> Tensor:
    """Take a driver's qubit through one sample: each cue's gate, with its safeguard, and then relaxation.

    Feed the result back in as ``state`` for the next sample. Any of the first four arguments may have a batch
    axis, which comes first. Autograd, JAX and PyTorch can differentiate by all four, and ``jax.jit`` works.
    Labelled data is read by name. This runs circuits of its own: in a QNode, use :meth:`Episode.apply`.

    Parameters
    ----------
    state : tensor_like, shape (2,) or (drivers, 2)
        The amplitudes of neutral and defensive before the sample, with norm 1.
    angles : tensor_like, shape (cues,) or (drivers, cues)
        How far each cue turns the qubit, in radians. An absent cue has the angle 0.
    baseline : tensor_like, shape (2,) or (drivers, 2)
        The amplitudes to relax toward. The paper's are ``[cos(theta_0 / 2), sin(theta_0 / 2)]``.
    relaxation : float or tensor_like, shape (drivers,)
        The pull toward the baseline: at least 0, and below 1.
    device : str or pennylane.devices.Device, optional
        Without shots, a simulator of exact amplitudes. ``"default.qubit"``, the default, differentiates by
        backpropagation, and ``"lightning.qubit"`` by parameter shift, which gives first derivatives only.
        With shots, any device of two qubits or more.
    gates : GateSequence
        Each cue's axis, and the rule of control. By default the paper's: RX, RX, RZ, with the safeguard.
    shots : int, optional
        Estimate the amplitudes after each gate from two circuits of this many shots. There is then no
        gradient. A ``qml.Tracker`` on the device counts the circuits and the shots.
    seed : int, optional
        The same seed gives the same shots, and one seed may serve a whole loop. By default it is 0, or a
        device object's own.
    noise : Noise or pennylane.NoiseModel, optional
        Errors in those circuits. The device is then ``"default.mixed"``.

    Returns
    -------
    tensor_like, shape (2,) or (drivers, 2)
        The complex amplitudes after the sample. P(defensive) is the squared modulus of the second.

    Examples
    --------
    >>> import pennylane as qml
    >>> from qscm_circuits.circuits import step
    >>> state = baseline = [1, 0]
    >>> for angles in [[2.2, 0.0, 0.4], [2.0, 0.6, 0.1]]:
    ...     state = step(state, angles, baseline, 0.2)
    ...     print(f"P(defensive) = {abs(state[1]) ** 2:.3f}")
    P(defensive) = 0.618
    P(defensive) = 0.965

    How does P(defensive) after one sample depend on each cue's angle?

    >>> def p_defensive(angles):
    ...     return abs(step(baseline, angles, baseline, 0.2)[1]) ** 2
    >>> qml.grad(p_defensive)(qml.numpy.array([0.9, 0.3, 0.5])).round(3)
    array([0.339, 0.339, 0.008])
    """
    state, angles, baseline, relaxation = checked_sample(state, angles, baseline, relaxation, gates)
    meter = meter_for(device, shots, seed, noise, state, angles, baseline, relaxation)

    def circuit(state: Tensor, gate: type[Operation], *angles: Tensor) -> Tensor:
        qml.StatePrep(state, wires=0)  # Prepare: pick up where the last circuit stopped.
        gate(*angles, wires=0)
        return qml.state()

    # Read: only a simulator can hand over its state. With shots, an ancilla measures it (measured.py).
    rotate = meter.rotate if meter else amplitude_qnode(circuit, device)

    for cue, axis in enumerate(gates.axes):
        theta = angles[..., cue]
        if axis == "x":
            # Cue gate: a threat proposes a rotation about x.
            candidate = rotate(state, qml.RX, theta)

            # Test: a threat may not make the driver less defensive.
            refused = lowers_p_defensive(state, theta) & (gates.control != "none")

            # Safeguard: turn straight toward the defensive pole instead, and stop there.
            turns = refused & ~is_defensive(state) & (gates.control == "safeguard")
            r_x, r_y, r_z = bloch_vector(state)
            r_x = math.where(turns, r_x, 1.0)  # The others may be at a pole, where derivatives are NaN.
            chi = math.arctan2(r_x, -r_y)
            to_pole = math.arctan2(math.sqrt(r_x**2 + r_y**2), -r_z)
            delta = turns * math.where(math.abs(theta) < to_pole, math.abs(theta), to_pole)
            redirected = rotate(state, GeodesicRotation, delta, chi)

            state = math.where(refused[..., None], redirected, candidate)
        else:
            # Phase: context rotates about z. That leaves P(defensive) alone, so it needs no test.
            state = rotate(state, qml.RZ, theta)

    # Relax: mix the amplitudes with the baseline's.
    return normalised((1 - relaxation) * state + relaxation * baseline, if_zero=baseline)

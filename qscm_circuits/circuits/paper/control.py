"""The classical steps between circuits, and the loop over cues in which they choose each driver's gates.

The trace, ``cue_step`` and the circuit engine all go through that loop, :func:`apply_cues`.
States are amplitudes of shape ``(..., 2)``, in any interface.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from pennylane import math
from pennylane.operation import Operation

from qscm_circuits.arrays import Bools, Ints
from qscm_circuits.circuits.interfaces import Tensor, plain
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.spec.gates import TOLERANCE, Control, Decision, GateSequence

Run: TypeAlias = Callable[[Tensor, Sequence[Operation]], Tensor]
"""Takes ``(drivers, 2)`` states and gates with one angle per driver, and gives the states afterwards."""

CUE_GATES = {"x": qml.RX, "z": qml.RZ}
_NUDGE = 1e-100


def squared_modulus(amplitude: Tensor) -> Tensor:
    """The Born rule. Unlike ``abs`` and ``linalg.norm``, autograd differentiates this right everywhere."""
    return math.real(amplitude * math.conj(amplitude))


def bloch_vector(state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The expectations of X, Y and Z."""
    alpha, beta = state[..., 0], state[..., 1]
    coherence = 2 * math.conj(alpha) * beta
    return math.real(coherence), math.imag(coherence), squared_modulus(alpha) - squared_modulus(beta)


def lowers_p_defensive(state: Tensor, theta: Tensor) -> Tensor:
    """Whether RX(theta) would. It takes away sin * (r_y cos - r_z sin), and a tie counts as no."""
    _, r_y, r_z = bloch_vector(state)
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    # Subtracting the two probabilities instead would let rounding settle the ties.
    return math.sign(sin) * (r_y * cos - r_z * sin) > TOLERANCE


def is_defensive(state: Tensor) -> Tensor:
    """Whether the state is at the defensive pole, where the safeguard has nowhere to go."""
    return squared_modulus(state[..., 0]) <= TOLERANCE**2


def decide(state: Tensor, theta: Tensor, control: Control) -> Ints:
    """What control does with RX(theta) on each state, as codes of :class:`Decision`."""
    state, theta = plain(state), plain(theta)
    if control == "none":
        return np.full(theta.shape, Decision.ACCEPTED, np.int8)
    harmless = ~lowers_p_defensive(state, theta)
    stuck = is_defensive(state) | (control == "monotonic")
    overshoots = np.abs(theta) >= 2 * np.arctan2(np.abs(state[..., 0]), np.abs(state[..., 1]))
    outcomes = [Decision.ACCEPTED, Decision.HELD, Decision.CLAMPED]
    return np.select([harmless, stuck, overshoots], outcomes, Decision.REDIRECTED).astype(np.int8)


def safeguard(state: Tensor, theta: Tensor, clamped: Bools, wires: Any) -> GeodesicRotation:
    """Turn down the state's own meridian: through ``|theta|``, or exactly to the pole where clamped."""
    r_x, r_y, r_z = bloch_vector(state)

    # An imposed decision can redirect a state that is exactly at a pole, which has no meridian. Lend it that
    # of RX. Clamping at the defensive pole is smooth, and a tiny nudge keeps its true derivative.
    lent = nudged = r_y
    if (at_pole := np.hypot(plain(r_x), plain(r_y)) < _NUDGE).any():
        lent = r_y - at_pole * np.where(clamped & (plain(r_z) < 0), _NUDGE, 1)
        nudged = r_y - at_pole * _NUDGE

    chi = math.arctan2(r_x, -lent)
    to_pole = math.arctan2(math.sqrt(r_x**2 + nudged**2), -r_z)
    delta = math.where(math.convert_like(np.asarray(clamped), r_z), to_pole, math.abs(theta))
    return GeodesicRotation(delta, chi, wires=wires)


def initialise(run: Run, theta_0: Tensor) -> Tensor:
    """Each driver's baseline, RY(theta_0)|0>."""
    return run(np.tile([1 + 0j, 0j], (len(theta_0), 1)), [qml.RY(theta_0, wires=0)])


def apply_cues(
    run: Run,
    gates: GateSequence,
    state: Tensor,
    angles: Tensor,
    decisions: Ints,
    *,
    imposed: bool = False,
    wires: Any = 0,
    log: list[tuple[int, Ints, Operation | None, Tensor]] | None = None,
) -> Tensor:
    """The states after one sample's cues. ``angles`` and ``decisions`` have a row for each cue.

    ``step`` runs both the RX and the safeguard for everyone, and then chooses. This decides first, filling in
    ``decisions`` unless they are imposed, and runs only the gate that each driver takes.
    A ``log`` gains the cue, the drivers, their gate and their new states, for every gate.
    """
    # Control has to see the state before each RX, so each RX starts a new circuit. A log sees every state.
    starts = [cue for cue, axis in enumerate(gates.axes) if axis == "x" or cue == 0 or log is not None]
    for cue, stop in pairwise([*starts, len(gates.axes)]):
        if gates.axes[cue] == "x" and not imposed:
            decisions[cue] = decide(state, angles[cue], gates.control)

        # Drivers who take the same kind of gate share a circuit: the cue's own, the safeguard, or none.
        accepted, held = decisions[cue] == Decision.ACCEPTED, decisions[cue] == Decision.HELD
        groups = [np.flatnonzero(group) for group in (accepted, ~accepted & ~held, held) if group.any()]
        inputs, results = [state, decisions[cue], *(angles[k] for k in range(cue, stop))], []
        for drivers in groups:
            before, decided, theta, *phases = (x[drivers] if len(groups) > 1 else x for x in inputs)
            gate = _gate_taken(gates.axes[cue], before, theta, decided, wires)
            circuit = ([] if gate is None else [gate]) + [qml.RZ(phase, wires=wires) for phase in phases]
            results.append(run(before, circuit) if circuit else before)
            if log is not None:
                log.append((cue, drivers, gate, results[-1]))
        order = np.argsort(np.concatenate(groups), kind="stable")
        state = anp.concatenate(results)[order] if len(groups) > 1 else results[0]
    return state


def relax(state: Tensor, baseline: Tensor, relaxation: Tensor) -> Tensor:
    """Pull each state toward its baseline. ``relaxation`` is one number, or one for each state."""
    pull = math.expand_dims(relaxation, -1)
    return normalised((1 - pull) * state + pull * baseline, if_zero=baseline)


def normalised(vector: Tensor, *, if_zero: Tensor) -> Tensor:
    """``vector`` at length 1. One that has vanished has no direction, and gives way to ``if_zero``."""
    vector = math.where(_squared_norm(vector) <= TOLERANCE**2, if_zero, vector)
    return vector * _squared_norm(vector) ** -0.5


def _gate_taken(axis: str, state: Tensor, theta: Tensor, decisions: Ints, wires: Any) -> Operation | None:
    if axis == "z" or np.all(decisions == Decision.ACCEPTED):
        return CUE_GATES[axis](theta, wires=wires)
    if np.all(decisions == Decision.HELD):
        return None
    return safeguard(state, theta, decisions == Decision.CLAMPED, wires)


def _squared_norm(state: Tensor) -> Tensor:
    return math.sum(squared_modulus(state), axis=-1)[..., None]

"""The classical steps between circuits: the monotonicity test, the safeguard and relaxation.

States are amplitudes of shape ``(..., 2)``. All but :func:`decide` can be differentiated by autograd.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd.tracer import getval
from pennylane.operation import Operation

from qscm_circuits.arrays import Bools, Ints
from qscm_circuits.circuits.geodesic import GeodesicRotation, Tensor
from qscm_circuits.spec.gates import TOLERANCE, Control, Decision

CUE_GATES = {"x": qml.RX, "z": qml.RZ}

_NUDGE = 1e-100


def squared_modulus(amplitude: Tensor) -> Tensor:
    """The Born rule. Unlike ``abs`` and ``linalg.norm``, autograd differentiates this right everywhere."""
    return anp.real(amplitude * anp.conj(amplitude))


def bloch_vector(state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The expectations of X, Y and Z."""
    alpha, beta = state[..., 0], state[..., 1]
    coherence = 2 * anp.conj(alpha) * beta
    return anp.real(coherence), anp.imag(coherence), squared_modulus(alpha) - squared_modulus(beta)


def decide(state: Tensor, theta: Tensor, control: Control) -> Ints:
    """What control does with RX(theta) on each state, as codes of :class:`Decision`."""
    state, theta = np.asarray(getval(state)), np.asarray(getval(theta))
    if control == "none":
        return np.full(theta.shape, Decision.ACCEPTED, np.int8)

    # RX lowers P(defensive) by sin * (r_y cos - r_z sin). Testing the factors avoids cancellation.
    _, r_y, r_z = bloch_vector(state)
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    harmless = np.sign(sin) * (r_y * cos - r_z * sin) <= TOLERANCE

    neutral, defensive = np.abs(state[..., 0]), np.abs(state[..., 1])
    stuck = (neutral <= TOLERANCE) | (control == "monotonic")
    overshoots = np.abs(theta) >= 2 * np.arctan2(neutral, defensive)
    outcomes = [Decision.ACCEPTED, Decision.HELD, Decision.CLAMPED]
    return np.select([harmless, stuck, overshoots], outcomes, Decision.REDIRECTED).astype(np.int8)


def branches(decisions: Ints) -> list[Ints]:
    """The drivers who take the same kind of gate, and so can share a circuit: RX, the safeguard, or none."""
    accepted, held = decisions == Decision.ACCEPTED, decisions == Decision.HELD
    return [np.flatnonzero(group) for group in (accepted, ~accepted & ~held, held) if group.any()]


def controlled_rx(state: Tensor, theta: Tensor, decisions: Ints, wires: Any = 0) -> list[Operation]:
    """The paper's control operation: what acts in place of RX(theta), for one of the :func:`branches`."""
    if np.all(decisions == Decision.ACCEPTED):
        return [qml.RX(theta, wires=wires)]
    if np.all(decisions == Decision.HELD):
        return []
    return [safeguard(state, theta, decisions == Decision.CLAMPED, wires)]


def safeguard(state: Tensor, theta: Tensor, clamped: Bools, wires: Any = 0) -> GeodesicRotation:
    """Turn down the state's own meridian: through ``|theta|``, or exactly to the pole where clamped."""
    r_x, r_y, r_z = bloch_vector(state)

    # An imposed decision can redirect a state that is exactly at a pole, which has no meridian. Lend it that
    # of RX. Clamping at the defensive pole is smooth, and a tiny nudge keeps its true derivative.
    at_pole = np.hypot(getval(r_x), getval(r_y)) < _NUDGE
    nudge = at_pole * np.where(clamped & (getval(r_z) < 0), _NUDGE, 1)

    chi = anp.arctan2(r_x, nudge - r_y)
    to_pole = anp.arctan2(anp.sqrt(r_x**2 + (r_y - at_pole * _NUDGE) ** 2), -r_z)
    return GeodesicRotation(anp.where(clamped, to_pole, anp.abs(theta)), chi, wires=wires)


def relax(state: Tensor, baseline: Tensor, relaxation: Tensor) -> Tensor:
    """Normalise ``(1 - relaxation) * state + relaxation * baseline``. If that vanishes, take the baseline."""
    weight = anp.expand_dims(relaxation, -1)
    mixed = (1 - weight) * state + weight * baseline
    vanishes = np.asarray(_squared_norm(getval(mixed))) <= TOLERANCE**2
    if vanishes.any():
        mixed = ~vanishes * mixed + vanishes * baseline
    return mixed * _squared_norm(mixed) ** -0.5


def _squared_norm(state: Tensor) -> Tensor:
    return anp.dot(squared_modulus(state), np.ones((2, 1)))

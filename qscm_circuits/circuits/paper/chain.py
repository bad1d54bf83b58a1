"""One driver's samples, one after another, in a form that can be differentiated."""

from pennylane import math
from pennylane.devices import Device

from qscm_circuits.circuits.paper.control import squared_modulus
from qscm_circuits.circuits.paper.inputs import checked_angles, checked_relaxation, real_numbers
from qscm_circuits.circuits.paper.one_step import step
from qscm_circuits.circuits.tensors import Tensor, interface_of
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence


def chained_p_defensive(
    angles: Tensor, theta_0: Tensor, relaxation: Tensor, *, device: str | Device, gates: GateSequence
) -> Tensor:
    """``(samples,)``: P(defensive) after each row of ``angles``."""
    interface = interface_of(angles, theta_0, relaxation)
    angles, theta_0 = checked_angles(angles, gates, interface), real_numbers("theta_0", theta_0, interface)
    relaxation = checked_relaxation(relaxation, interface)
    if angles.ndim != 2 or not len(angles) or math.ndim(theta_0) or math.ndim(relaxation):
        raise InputError(
            "An episode is one driver: angles needs a row for each sample, and theta_0 and relaxation one "
            "number each. For a batch of drivers, use circuits.step."
        )

    state = baseline = math.stack([math.cos(theta_0 / 2), math.sin(theta_0 / 2)])
    probabilities = []
    for sample in angles:
        state = step(state, sample, baseline, relaxation, device=device, gates=gates)
        probabilities.append(squared_modulus(state[1]))
    return math.stack(probabilities)

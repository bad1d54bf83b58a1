"""Checking the gates, amplitudes and angles that users hand to the circuits."""

import sys
import warnings

import numpy as np
from pennylane import math

from qscm_circuits.circuits import labels
from qscm_circuits.circuits.idle import applies_no_gates
from qscm_circuits.circuits.interfaces import Tensor, as_tensor, interface_of, is_compiling, is_complex, plain
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.gates import GateSequence

PAPER_GATES = GateSequence()


def check_gates(gates: GateSequence) -> None:
    """Refuse a sequence that no circuit could follow."""
    if not isinstance(gates, GateSequence):
        raise InputError(f"gates must be a GateSequence, such as a specification's .gates, not {gates!r}.")
    if len(gates.names) != len(gates.axes):
        raise InputError(f"The gates need one axis for each name, not {gates.axes} for {gates.names}.")
    if list(labels.by_name(gates.axes, "axes", gates.names)) != list(gates.axes):
        raise InputError(f"The gates' axes are labelled in another order than their names, {gates.names}.")
    for axis in gates.axes:
        require_known("axis", axis, ["x", "z"])
    require_known("control", gates.control, ["safeguard", "monotonic", "none"])


def checked_sample(
    state: Tensor, angles: Tensor, baseline: Tensor, relaxation: Tensor, gates: GateSequence
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """A step's arguments in one interface, each with the whole batch. Relaxation gains a last axis of 1."""
    applies_no_gates()
    check_gates(gates)
    state, angles, baseline, relaxation = labels.together(
        state=(state, labels.STATES),
        angles=(angles, gates.names),
        baseline=(baseline, labels.STATES),
        relaxation=(relaxation,),
    )
    interface = interface_of(state, angles, baseline, relaxation)
    tensors = {
        "state": checked_amplitudes("state", state, interface),
        "angles": checked_angles(angles, gates, interface),
        "baseline": checked_amplitudes("baseline", baseline, interface),
        "relaxation": math.expand_dims(checked_relaxation(relaxation, interface), -1),
    }
    batches = {name: tuple(tensor.shape[:-1]) for name, tensor in tensors.items() if tensor.ndim > 1}
    shapes = set(batches.values()) - {(1,)}
    if len(shapes) > 1 or any(0 in shape for shape in shapes):
        raise InputError(
            f"The batch axis comes first, and needs one size, at least 1, in all that have it: {batches}."
        )
    batch = max(shapes or batches.values(), default=())
    zeros = as_tensor(np.zeros((*batch, 1)), interface)
    state, angles, baseline, relaxation = (tensor + zeros for tensor in tensors.values())
    return state, angles, baseline, relaxation


def checked_episode(
    angles: Tensor, theta_0: Tensor, relaxation: Tensor, gates: GateSequence
) -> tuple[Tensor, Tensor, Tensor]:
    """One driver's values, in one interface."""
    interface = interface_of(angles, theta_0, relaxation)
    angles, theta_0 = checked_angles(angles, gates, interface), real_numbers("theta_0", theta_0, interface)
    relaxation = checked_relaxation(relaxation, interface)
    if angles.ndim != 2 or not len(angles) or math.ndim(theta_0) or math.ndim(relaxation):
        raise InputError(
            "An episode is one driver: angles needs a row for each sample, and theta_0 and relaxation one "
            "number each. For a batch of drivers, use circuits.step."
        )
    return angles, theta_0, relaxation


def checked_amplitudes(name: str, value: Tensor, interface: str) -> Tensor:
    """Complex, of shape ``(..., 2)`` and norm 1."""
    state = _numbers(name, value, interface) + 0j
    if tuple(state.shape[-1:]) != (2,):
        raise InputError(
            f"{name} must be two amplitudes, or a row of two for each driver, but its shape is "
            f"{tuple(state.shape)}. RY(theta) gives the amplitudes [cos(theta / 2), sin(theta / 2)]."
        )
    if not is_compiling(state):
        norms = np.linalg.norm(plain(state), axis=-1)
        for norm in norms[~np.isclose(norms, 1)][:1]:
            raise InputError(f"{name} must have norm 1, not {norm:.6g}. Divide it by its norm.")
    if math.get_dtype_name(state) == "complex64":
        warnings.warn(
            "JAX is in single precision, where rounding can change which gates are refused. "
            'Start with jax.config.update("jax_enable_x64", True).',
            stacklevel=1,  # So that it shows once, and not for every sample.
        )
    return state


def checked_angles(value: Tensor, gates: GateSequence, interface: str) -> Tensor:
    """Real and finite, of shape ``(..., cues)``."""
    angles = real_numbers("angles", value, interface)
    if tuple(angles.shape[-1:]) != (len(gates.axes),):
        raise InputError(
            f"Give one angle for each of the cues {gates.names}, along the last axis, "
            f"but the angles have the shape {tuple(angles.shape)}."
        )
    for cue, name in enumerate(gates.names):
        check_cue(name, angles[..., cue])
    return angles


def check_cue(name: str, theta: Tensor) -> None:
    """Refuse one cue's angle, or its batch of them, unless real and finite."""
    if not is_compiling(theta):
        values = plain(real_numbers("angles", theta, interface_of(theta)))
        for row in np.argwhere(~np.isfinite(values))[:1]:
            where = f"The angle of {name}" + (f" in row {row[0]}" if len(row) else "")
            raise InputError(f"{where} is {values[*row]}. An absent cue has the angle 0.")


def checked_relaxation(value: Tensor, interface: str) -> Tensor:
    """At least 0 and below 1, in any shape."""
    relaxation = real_numbers("relaxation", value, interface)
    if not is_compiling(relaxation):
        pulls = plain(relaxation)
        for pull in pulls[~((pulls >= 0) & (pulls < 1))][:1]:
            raise InputError(f"relaxation must be at least 0 and below 1, not {pull}.")
    return relaxation


def real_numbers(name: str, value: Tensor, interface: str) -> Tensor:
    """Real, in any shape."""
    tensor = _numbers(name, value, interface)
    if is_complex(tensor):
        raise InputError(f"{name} must be real, not complex.")
    return tensor


def _numbers(name: str, value: Tensor, interface: str) -> Tensor:
    if interface == "torch" and sys.modules["torch"].jit.is_tracing():
        raise InputError(
            "torch.jit.trace would freeze the choices of gates that this one input leads to. "
            "Call the function without tracing it, or use circuits.step under jax.jit."
        )
    try:
        return as_tensor(value, interface)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, or numbers in rows of equal length: {error}") from error

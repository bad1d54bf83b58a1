"""Opening a PennyLane device, and finding out what it can do."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points

import numpy as np
import pennylane as qml
from numpy.random import mtrand
from pennylane.devices import Device, ExecutionConfig

from qscm_circuits.circuits.paper.execution import plain_runner
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.gates import TOLERANCE

NEEDS_AMPLITUDES = "relaxation adds exact amplitudes, global phase included"


def device_names() -> list[str]:
    """The installed PennyLane devices."""
    return sorted({plugin.name for plugin in entry_points(group="pennylane.plugins")})


def open_device(name: str, *, wires: int | None = 1, **options: object) -> Device:
    """The device of that name."""
    require_known("PennyLane device", name, device_names())
    try:
        return qml.device(name, wires=wires, **options)
    except Exception as error:  # A plugin may raise anything.
        raise InputError(f"Cannot open {name}: {error}. Try default.qubit.") from error


@contextmanager
def seeded_device(name: str, *, wires: int, seed: int) -> Iterator[Device]:
    """The device of that name, with shots that ``seed`` repeats. Warns if it proves to take no seed."""
    device = open_device(name, wires=wires)
    if "seed" in inspect.signature(type(getattr(device, "target_device", device))).parameters:
        yield open_device(name, wires=wires, seed=seed)
    elif name.startswith("qiskit."):
        yield open_device(name, wires=wires, seed_simulator=seed)
    else:  # Cirq, Qulacs and other older plugins draw from NumPy's global generator.
        users, ours = mtrand.get_bit_generator(), np.random.PCG64(seed)
        mtrand.set_bit_generator(ours)
        try:
            yield device
        finally:
            mtrand.set_bit_generator(users)
        if ours.state == np.random.PCG64(seed).state:
            warnings.warn(
                f"{name} takes no seed, so its shots will not repeat. Use default.qubit for that.",
                stacklevel=1,
            )


def recursion_obstacle(device: Device) -> str | None:
    """Why the state cannot be carried from circuit to circuit on this device, or None if it can."""
    if device.shots:
        return f"it has shots, which give only counts, and {NEEDS_AMPLITUDES}"
    if device.wires is not None and device.wires.tolist() != [0]:
        return f"it has the wires {device.wires.tolist()}, and the model needs wires=1"

    states = np.exp(0.7j) * np.array([[0.6, 0.8j], [0.8, -0.6]])
    angles = np.array([0.4, 4.1])
    gates = [kind(angles, wires=0) for kind in (qml.RY, qml.RX, qml.RZ)]
    gates.append(GeodesicRotation(angles, angles[::-1], wires=0))
    expected = states
    for gate in gates:
        expected = np.einsum("dij,dj->di", gate.matrix(), expected)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Operator .* does not define a decomposition")  # It then fails.
            found = np.asarray(plain_runner(device)(states, gates))
    except Exception as error:  # A plugin may raise anything.
        return f"it cannot run a one-qubit circuit that returns its state ({error})"

    if found.shape != expected.shape:
        return f"it gives no qubit's state vector (a density matrix has no phase), and {NEEDS_AMPLITUDES}"
    if (gap := np.abs(found - expected).max()) <= TOLERANCE:
        return None
    if np.allclose(np.abs(np.sum(found.conj() * expected, axis=1)), 1) and gap > 1e-4:
        return f"it loses the global phase, and {NEEDS_AMPLITUDES}"
    return f"its amplitudes are off by {gap:.0e} on a test circuit, and {NEEDS_AMPLITUDES}"


def diff_methods(device: Device) -> list[str]:
    """The ways to differentiate the recursion on this device, best first."""
    backprop = device.supports_derivatives(ExecutionConfig(gradient_method="backprop"))
    return ["backprop", "parameter-shift"] if backprop else ["parameter-shift"]

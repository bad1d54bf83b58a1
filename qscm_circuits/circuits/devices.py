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

from qscm_circuits.errors import InputError, require_known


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


def diff_methods(device: Device) -> list[str]:
    """The ways to differentiate the recursion on this device, best first."""
    backprop = device.supports_derivatives(ExecutionConfig(gradient_method="backprop"))
    return ["backprop", "parameter-shift"] if backprop else ["parameter-shift"]

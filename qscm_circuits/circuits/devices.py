"""Opening a PennyLane device, and finding out what it can do."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import entry_points
from typing import Any

import numpy as np
import pennylane as qml
from numpy.random import mtrand
from pennylane.devices import Device, ExecutionConfig

from qscm_circuits.errors import InputError, require_known


def device_names() -> list[str]:
    """The installed PennyLane devices."""
    return sorted({plugin.name for plugin in entry_points(group="pennylane.plugins")})


def open_device(name: str | Device, *, wires: int | None = 1, **options: object) -> Device:
    """The device of that name. One that is already open is given back as it is."""
    if isinstance(name, Device):
        return name
    require_known("PennyLane device", name, device_names())
    try:
        return qml.device(name, wires=wires, **options)
    except Exception as error:  # A plugin may raise anything.
        raise InputError(f"Cannot open {name}: {error}. Try default.qubit.") from error


def name_of(device: str | Device) -> str:
    return str(device.name) if isinstance(device, Device) else device


def first_wires(device: Device, count: int) -> list[Any]:
    """The labels of the wires on which to run a circuit of that many qubits."""
    labels = list(range(count) if device.wires is None else device.wires)
    if len(labels) < count:
        raise InputError(f"This circuit needs {count} wires, and {device.name} has {len(labels)}. Give more.")
    return list(range(count)) if set(range(count)) <= set(labels) else labels[:count]


def generators(device: Device) -> list[np.random.Generator]:
    """The sources of its shots that a device holds. PennyLane has no call to seed one that is open."""
    return [one for one in vars(_inner(device)).values() if isinstance(one, np.random.Generator)]


@contextmanager
def seeded_device(given: str | Device, *, wires: int, seed: int | None) -> Iterator[Device]:
    """The device, with shots that ``seed`` repeats. Warns if it proves to take no seed.

    Without a seed, a name gets 0 and an open device draws as it would. Its own seed is back afterwards.
    """
    device, ours = open_device(given, wires=wires), np.random.PCG64(seed or 0)
    if isinstance(given, str) and "seed" in inspect.signature(type(_inner(device))).parameters:
        yield open_device(given, wires=wires, seed=seed or 0)
    elif isinstance(given, str) and given.startswith("qiskit."):
        yield open_device(given, wires=wires, seed_simulator=seed or 0)
    elif seed is None and device is given:
        yield device
    elif held := [one.bit_generator for one in generators(device)]:
        with ExitStack() as afterwards:
            for bits in held:
                afterwards.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)(seed or 0).state
            yield device
    elif hasattr(aer := _inner(device), "run_args"):  # Qiskit's simulators.
        theirs, aer.run_args = aer.run_args, aer.run_args | {"seed_simulator": seed or 0}
        try:
            yield device
        finally:
            aer.run_args = theirs
    else:  # Cirq, Qulacs and other older plugins draw from NumPy's global generator.
        users = mtrand.get_bit_generator()
        mtrand.set_bit_generator(ours)
        try:
            yield device
        finally:
            mtrand.set_bit_generator(users)
        if ours.state == np.random.PCG64(seed or 0).state:
            warnings.warn(
                f"{name_of(given)} takes no seed, so its shots will not repeat. Use default.qubit for that.",
                stacklevel=1,
            )


def _inner(device: Device) -> Any:
    """An older plugin's device comes wrapped."""
    return getattr(device, "target_device", device)


def diff_methods(device: Device) -> list[str]:
    """The ways to differentiate the recursion on this device, best first."""
    backprop = device.supports_derivatives(ExecutionConfig(gradient_method="backprop"))
    return ["backprop", "parameter-shift"] if backprop else ["parameter-shift"]

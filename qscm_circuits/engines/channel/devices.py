"""From what a user calls an engine to a device with room for the open model's ancillas."""

import os

from pennylane.devices import Device

from qscm_circuits.circuits.devices import diff_methods, open_device
from qscm_circuits.engines.channel.circuit import CircuitChannels
from qscm_circuits.engines.profiles import Profile, load_profile
from qscm_circuits.engines.qubit.circuit import CircuitEngine
from qscm_circuits.errors import InputError

SIMULATORS = ("default.qubit", "lightning.qubit", "default.mixed")


def channels_on(engine: object) -> tuple[str, CircuitChannels]:
    """The engine's name, and its circuits. A device without a fixed set of wires is used as it is."""
    if isinstance(engine, str | os.PathLike):
        engine = load_profile(engine)
    if not isinstance(engine, Profile | CircuitEngine | Device):
        raise InputError(
            f"The open model needs a PennyLane device, a profile or a CircuitEngine, not {engine!r}."
        )
    device = engine if isinstance(engine, Device) else engine.device
    name = device if isinstance(device, str) else device.name
    if getattr(engine, "shots", None) or getattr(engine, "noise", None) or name not in SIMULATORS:
        raise InputError(
            f"{engine.name} cannot be the open model's engine, which reads exact density matrices. Use "
            f"{' or '.join(SIMULATORS)}. For shots and noise, see `qscm circuit`."
        )
    if isinstance(device, str) or device.wires is not None:
        device = open_device(name, wires=None)
    method = getattr(engine, "diff_method", None) or diff_methods(device)[0]
    if method not in diff_methods(device):
        raise InputError(f"{name} cannot differentiate by {method}. Use parameter-shift.")
    return engine.name, CircuitChannels(device, method)

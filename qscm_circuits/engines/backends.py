"""From an engine's name to the pieces that evaluate a likelihood."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Union, cast

from qscm_circuits.engines.chain import numpy as chain
from qscm_circuits.engines.chain.numpy import ChainKernels
from qscm_circuits.engines.channel.numpy import NumpyChannels
from qscm_circuits.engines.channel.protocol import ChannelEngine
from qscm_circuits.engines.choice import draws_numpy, numpy as logit
from qscm_circuits.engines.choice.draws_numpy import DrawKernels
from qscm_circuits.engines.choice.numpy import ChoiceKernels
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.engines.qubit.protocol import Engine
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike

if TYPE_CHECKING:
    from qscm_circuits.engines.profiles import Profile
    from qscm_circuits.engines.qubit.circuit import CircuitEngine

EngineLike: TypeAlias = Union[Engine, PathLike, "Profile"]
"""An engine or a profile; or "numpy", "compiled", a PennyLane device's name, or a profile's name or path."""

FAST_ENGINES = ("numpy", "compiled")


class Backend(NamedTuple):
    name: str
    engine: Engine = NumpyEngine()
    """For Q-SCM's amplitudes."""
    channel: ChannelEngine = NumpyChannels()
    """For the open model's density matrices. On a device, only the one that the model uses is circuits."""
    choice: ChoiceKernels = logit
    chain: ChainKernels = chain
    draws: DrawKernels = draws_numpy
    compiled: bool = False
    """Compiled kernels release the GIL, so a panel is split into blocks that run side by side."""
    on_circuits: bool = False
    """Whether a PennyLane device runs the gates."""
    shots: int | None = None
    """For each circuit, if the amplitudes are measured. Such an engine has no gradient."""


def backend(engine: EngineLike, *, mixed: bool = False) -> Backend:
    """``mixed`` asks for one that carries density matrices."""
    if engine == "compiled":
        from qscm_circuits.engines.chain import compiled as compiled_chain
        from qscm_circuits.engines.channel.compiled.engine import CompiledChannels
        from qscm_circuits.engines.choice import compiled as compiled_logit, draws_compiled
        from qscm_circuits.engines.qubit.compiled.engine import CompiledEngine

        engines = CompiledEngine(), CompiledChannels()
        return Backend("compiled", *engines, compiled_logit, compiled_chain, draws_compiled, compiled=True)
    if engine == "numpy":
        return Backend("numpy")

    from qscm_circuits.engines.channel.devices import channels_on
    from qscm_circuits.engines.qubit.circuit import CircuitEngine

    try:
        if mixed:
            name, channel = channels_on(engine)
            return Backend(name, channel=channel, on_circuits=True)
        chosen = engine if isinstance(engine, Engine) else CircuitEngine(engine)
        if isinstance(chosen, CircuitEngine):
            return Backend(chosen.name, chosen, on_circuits=True, shots=chosen.shots)
        return Backend(chosen.name, chosen)
    except InputError as error:
        raise InputError(f"{error} The engines without circuits are 'numpy' and 'compiled'.") from error


def circuit_engine(engine: EngineLike) -> "CircuitEngine":
    """An engine that runs exact circuits, to check the others against."""
    require_circuits(chosen := backend(engine))
    if chosen.shots:
        raise InputError(f"{chosen.name} has shots, and this check needs exact circuits. Use default.qubit.")
    return cast("CircuitEngine", chosen.engine)


def require_gradients(chosen: Backend) -> None:
    """Refuse an engine that cannot fit or train."""
    if chosen.shots:
        from qscm_circuits.circuits.paper.measured import NO_GRADIENT

        raise InputError(NO_GRADIENT)


def require_circuits(chosen: Backend) -> None:
    if not chosen.on_circuits:
        raise InputError(
            f"The {chosen.name} engine runs no circuits, so it cannot check another. "
            "Name a device, such as default.qubit."
        )

"""From an engine's name to the pieces that evaluate a likelihood."""

from typing import NamedTuple, TypeAlias

from qscm_circuits.engines.chain import numpy as chain
from qscm_circuits.engines.chain.numpy import ChainKernels
from qscm_circuits.engines.choice import numpy as logit
from qscm_circuits.engines.choice.numpy import ChoiceKernels
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.engines.qubit.protocol import Engine
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike

EngineLike: TypeAlias = Engine | PathLike
"""An engine; or "numpy", "compiled", a PennyLane device's name, or a device profile's name or path."""

FAST_ENGINES = ("numpy", "compiled")


class Backend(NamedTuple):
    engine: Engine
    choice: ChoiceKernels
    chain: ChainKernels
    compiled: bool
    """Compiled kernels release the GIL, so a panel is split into blocks that run side by side."""

    @property
    def on_circuits(self) -> bool:
        return self.engine.name not in FAST_ENGINES


def backend(engine: EngineLike) -> Backend:
    if engine == "compiled":
        from qscm_circuits.engines.chain import compiled as compiled_chain
        from qscm_circuits.engines.choice import compiled as compiled_logit
        from qscm_circuits.engines.qubit.compiled.engine import CompiledEngine

        return Backend(CompiledEngine(), compiled_logit, compiled_chain, compiled=True)
    if engine == "numpy":
        return Backend(NumpyEngine(), logit, chain, compiled=False)
    if isinstance(engine, Engine):
        return Backend(engine, logit, chain, compiled=False)

    from qscm_circuits.engines.qubit.circuit import CircuitEngine

    try:
        return Backend(CircuitEngine(engine), logit, chain, compiled=False)
    except InputError as error:
        raise InputError(f"{error} The engines without circuits are 'numpy' and 'compiled'.") from error


def circuit_engine(engine: EngineLike) -> Engine:
    """An engine that runs circuits, to check the others against."""
    chosen = backend(engine)
    if not chosen.on_circuits:
        raise InputError(
            f"The {chosen.engine.name} engine is one of those checked. Name a device, such as default.qubit."
        )
    return chosen.engine

"""The compiled recursion behind the engine protocol."""

from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.jit import as_argument
from qscm_circuits.engines.qubit.compiled import recursion
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Pullback, Sensitivity
from qscm_circuits.spec.gates import TOLERANCE

_NO_CURVES = np.empty(0)


class CompiledEngine:
    """The engine to fit with."""

    name = "compiled"

    def evolve(self, drive: Drive) -> Evolution:
        _, states, decisions = _forward(drive, keep_states=True)
        return Evolution(np.ascontiguousarray(states.T).view(complex), decisions.astype(np.int8))

    def p_defensive(self, drive: Drive) -> Floats:
        return _forward(drive, keep_states=False)[0]

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        p_defensive, states, taken = _forward(drive, decisions, keep_states=True)
        offsets, is_rx, _ = recursion.layout(drive.packing, drive.gates)

        def pull_back(cotangent: Floats) -> Sensitivity:
            cotangent = np.ascontiguousarray(cotangent, float)
            arguments: tuple[Any, ...] = offsets, is_rx, *_arguments(drive), taken, states, cotangent, False
            return Sensitivity(*recursion.backward(*arguments))

        return p_defensive, pull_back


def _arguments(drive: Drive) -> tuple[Any, ...]:
    """In one layout, so that each kernel is compiled once."""
    angles, theta_0 = (np.ascontiguousarray(values, float) for values in (drive.angles, drive.theta_0))
    return TOLERANCE, angles, _NO_CURVES, theta_0, as_argument(drive.relaxation)


def _forward(
    drive: Drive, imposed: Ints | None = None, *, keep_states: bool
) -> tuple[Floats, Floats, Floats]:
    layout = recursion.layout(drive.packing, drive.gates, imposed=imposed is not None)
    decisions = np.zeros(drive.angles.shape) if imposed is None else np.array(imposed, float, order="C")
    states = np.empty((4 if keep_states else 0, drive.packing.n_rows))
    arguments: tuple[Any, ...] = *layout, *_arguments(drive), decisions, states
    return recursion.forward(*arguments)[1], states, decisions

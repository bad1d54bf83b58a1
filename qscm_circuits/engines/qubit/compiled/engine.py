"""The compiled recursion behind the engine protocol."""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.qubit.compiled import recursion
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Pullback, Sensitivity


class CompiledEngine:
    """The engine to fit with."""

    name = "compiled"

    def evolve(self, drive: Drive) -> Evolution:
        _, states, decisions = _forward(drive, keep_states=True)
        return Evolution(np.ascontiguousarray(states.T).view(complex), decisions)

    def p_defensive(self, drive: Drive) -> Floats:
        return _forward(drive, keep_states=False)[0]

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        p_defensive, states, taken = _forward(drive, decisions, keep_states=True)

        def pull_back(cotangent: Floats) -> Sensitivity:
            cotangent = np.ascontiguousarray(cotangent, float)
            return Sensitivity(*recursion.backward(*_arguments(drive), taken, states, cotangent))

        return p_defensive, pull_back


def _arguments(drive: Drive) -> tuple[Ints, Bools, Floats, Floats, float]:
    """In one layout, so that each kernel is compiled once."""
    return (
        drive.packing.offsets,
        np.array([axis == "x" for axis in drive.gates.axes]),
        np.ascontiguousarray(drive.angles, float),
        np.ascontiguousarray(drive.theta_0, float),
        float(drive.relaxation),
    )


def _forward(drive: Drive, imposed: Ints | None = None, *, keep_states: bool) -> tuple[Floats, Floats, Ints]:
    n_rows = drive.packing.n_rows
    mode = recursion.MODES.index(drive.gates.control if imposed is None else "imposed")
    decisions = (
        np.zeros(drive.angles.shape, np.int8) if imposed is None else np.array(imposed, np.int8, order="C")
    )
    states, p_defensive = np.empty((4 if keep_states else 0, n_rows)), np.empty(n_rows)
    recursion.forward(*_arguments(drive), mode, decisions, states, p_defensive)
    return p_defensive, states, decisions

"""The compiled recursion behind the engine protocol."""

import numpy as np

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.engines.channel.compiled import recursion
from qscm_circuits.engines.channel.protocol import ChannelDrive, ChannelPullback, ChannelSensitivity
from qscm_circuits.engines.jit import as_argument

_NOTHING = np.empty((0, 0))


class CompiledChannels:
    """The engine to fit with."""

    def evolve(self, drive: ChannelDrive) -> Complexes:
        size = len(drive.start)
        states = np.empty((size * size, drive.packing.n_rows))
        _forward(drive, _NOTHING, states)
        held = states.T.reshape(-1, size, size)
        above = np.triu(held, 1) + 1j * np.triu(held.mT, 1)
        return np.asarray(held * np.eye(size) + above + above.conj().mT)

    def differentiate(self, drive: ChannelDrive) -> tuple[Floats, ChannelPullback]:
        turned = np.empty((len(drive.start) ** 2, drive.packing.n_rows))
        shares = _forward(drive, turned, _NOTHING)

        def pull_back(d_shares: Floats) -> ChannelSensitivity:
            derivatives = recursion.backward(
                drive.packing.offsets, recursion.planes(drive.turns, len(shares)), _dense(drive.angles),
                _dense(drive.transitions), as_argument(drive.coherence), drive.chosen is not None,
                turned, shares, _dense(d_shares),
            )  # fmt: skip
            return ChannelSensitivity(*derivatives)

        return shares, pull_back


def _dense(values: Floats | None) -> Floats:
    """In one layout, so that each kernel is compiled once."""
    return _NOTHING if values is None else np.ascontiguousarray(values, float)


def _forward(drive: ChannelDrive, turned: Floats, states: Floats) -> Floats:
    overlaps = None
    if drive.unseen is not None:
        roots = np.sqrt(drive.unseen)
        overlaps = np.einsum("kjr,mjr->kmr", roots, roots).reshape(-1, drive.packing.n_rows)
        overlaps[:, ~drive.unseen.any(axis=(0, 1))] = 1
    return recursion.forward(
        drive.packing.offsets, recursion.planes(drive.turns, len(drive.start)), _dense(drive.angles),
        _dense(drive.start), _dense(drive.transitions), as_argument(drive.coherence), _dense(drive.chosen),
        _dense(overlaps), turned, states,
    )  # fmt: skip

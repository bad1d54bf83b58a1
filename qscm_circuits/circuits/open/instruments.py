"""Running the open model's circuits on ``default.mixed``, a piece at a time.

That device would add a qubit for every mid-circuit measurement. But the ancillas are reset in each sample, so
a sample does no more than one linear map to the driver for each action. Such a set of maps is an
*instrument*. Chaining them gives exactly what the whole circuit would, with any noise and at any length.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.devices import DefaultMixed, Device
from pennylane.operation import Operator
from pennylane.ops import Conditional, MidMeasure
from pennylane.tape import QuantumScript

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.circuits.devices import open_device
from qscm_circuits.circuits.noise import AnyNoise, misreadings, noisy
from qscm_circuits.circuits.open.dynamic import DRIVER, Answers
from qscm_circuits.errors import InputError

REFERENCE, FLAG = 3, 4
NEUTRAL = np.diag([1.0 + 0j, 0])

Past: TypeAlias = tuple[int, ...]
"""The earlier actions that matter, the latest first."""
Instrument: TypeAlias = Callable[[Past], Complexes]
"""Gives ``(actions, old, new, old, new)``. A sample that measures no action has one such map."""

_device = cache(lambda wires: open_device("default.mixed", wires=wires))


def simulator(given: str | Device) -> Device:
    """``default.mixed``, with room for the reference and the flag. Its own noise would strike those too."""
    device = open_device(given, wires=None)
    if type(device) is not DefaultMixed or device.readout_err:
        raise InputError(
            "The open model runs on default.mixed in pieces, which noise on the device itself would spoil. "
            "Use a plain device, and give the noise as noise=."
        )
    return device if device.wires is None else _device(FLAG + 1)


def unflagged(rho: Complexes, gates: Sequence[Operator], n_wires: int) -> Complexes:
    """Apply gates to ``rho``, with a flag on the next wire. Gives the part whose flag is still 0."""
    prepare = qml.QubitDensityMatrix(np.kron(rho, NEUTRAL), range(n_wires + 1))
    tape = QuantumScript([prepare, *gates], [qml.density_matrix(range(n_wires + 1))])
    return np.asarray(qml.execute([tape], _device(n_wires + 1))[0][::2, ::2])


def instrument(
    gates: Sequence[Operator], said: Sequence[Answers], device: Device, noise: AnyNoise | None
) -> Instrument:
    """Of one sample's gates. ``said`` holds its own answers, and then those of the samples before it."""

    @cache
    def maps(past: Past) -> Complexes:
        found = []
        for action in range(len(said[0]) + 1):
            outcomes = {
                answer.measurements[0]: int(position == taken)
                for taken, answers in zip((action, *past), said, strict=False)
                for position, answer in enumerate(answers)
            }
            # A driver entangled with a reference qubit shows what the gates do to every state at once.
            entangle = [qml.Hadamard(REFERENCE), qml.CNOT([REFERENCE, DRIVER])]
            reading = qml.density_matrix([FLAG, REFERENCE, DRIVER])
            deciding = [answer.measurements[0] for answer in said[0][: action + 1]]  # Up to the first yes.
            tape = QuantumScript([*entangle, *_branch(gates, outcomes, deciding, noise)], [reading])
            found.append(2 * qml.execute([tape], device)[0][:4, :4].reshape(2, 2, 2, 2))
        return np.array(found)

    return maps


def _branch(
    gates: Sequence[Operator],
    outcomes: Mapping[MidMeasure, int],
    deciding: Sequence[MidMeasure],
    noise: AnyNoise | None,
) -> Iterator[Operator]:
    """The gates that run when the answers are these. Any other ``deciding`` answer raises the flag."""
    for gate in gates:
        if isinstance(gate, MidMeasure) and gate in deciding:
            yield from misreadings(gate.wires, noise)
            ket = np.eye(4)
            cases = product((0, 1), repeat=2)
            kraus = [
                np.outer(ket[flag | (bit != outcomes[gate])], ket[2 * bit + flag]) for bit, flag in cases
            ]
            yield qml.QubitChannel(kraus, [*gate.wires, FLAG])
        elif isinstance(gate, MidMeasure):
            yield qml.ResetError(1, 0, gate.wires)
        elif not isinstance(gate, Conditional) or gate.meas_val.concretize(outcomes):
            yield from noisy([gate.base if isinstance(gate, Conditional) else gate], noise)


def shares(instruments: Iterable[Instrument], lags: int) -> Iterator[Floats]:
    """Each sample's exact probability of each action, over all that may have come before."""
    states: dict[Past, Complexes] = {(): NEUTRAL}
    for maps in instruments:
        branches = {past: np.einsum("aklmn,km->aln", maps(past), rho) for past, rho in states.items()}
        yield np.einsum("pall->a", np.array(list(branches.values()))).real
        states = {}
        for past, by_action in branches.items():
            for action, rho in enumerate(by_action):
                recent = (action, *past)[: lags if len(by_action) > 1 else 0]
                states[recent] = states.get(recent, 0) + rho


def draws(
    instruments: Iterable[Instrument], lags: int, shots: int, rng: np.random.Generator
) -> Iterator[Ints]:
    """Each sample's action in each shot."""
    rho, pasts = np.tile(NEUTRAL, (shots, 1, 1)), np.empty((shots, 0), int)
    for maps in instruments:
        actions, measured = np.empty(shots, int), False
        for past in np.unique(pasts, axis=0):
            who = np.flatnonzero((pasts == past).all(axis=1))
            branches = np.einsum("aklmn,skm->saln", maps(tuple(past.tolist())), rho[who])
            chances = np.einsum("sall->sa", branches).real
            taken = actions[who] = (rng.random((len(who), 1)) >= chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
            rho[who] = branches[range(len(who)), taken] / chances[range(len(who)), taken, None, None]
            measured = chances.shape[1] > 1
        if measured:
            pasts = np.column_stack([actions, pasts])[:, :lags]
        yield actions

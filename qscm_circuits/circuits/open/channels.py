"""A driver of the open model in PennyLane's own channels, for ``default.mixed``, from top to bottom.

A *channel* takes a density matrix ``rho`` to the sum of ``K rho K†`` over its *Kraus operators* ``K``: one
for each thing that may have happened. Each ``qml.Snapshot`` names the step that ends there.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pennylane as qml

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.open import dilations
from qscm_circuits.circuits.open.dilations import Wires
from qscm_circuits.spec.turns import Turn


def begin(start: Floats, driver: Wires) -> None:
    """The driver is in one state or another, by plain chance."""
    if len(start) == 2:
        qml.BitFlip(start[1], driver)
    else:
        shifts = [np.roll(np.eye(4), state, axis=0) for state in range(len(start))]
        qml.QubitChannel([np.sqrt(p) * shift for p, shift in zip(start, shifts, strict=True)], driver)
    qml.Snapshot("start")


def advance(
    turns: Sequence[Turn], angles: Floats, transitions: Floats, coherence: float, driver: Wires
) -> None:
    """One sample, up to the choice."""
    # Turn: the drifts and the cues rotate the driver.
    for turn, theta in zip(turns, angles, strict=True):
        dilations.turn([theta], [turn], driver)
        qml.Snapshot(turn.name)

    # Jump: either nothing happens, or the driver moves from one state to another.
    ket = np.eye(2 ** len(driver))
    nothing = weigh(np.diag(transitions), driver)
    moves = [
        np.sqrt(transitions[old, new]) * np.outer(ket[new], ket[old])
        for old, new in permutations(range(len(transitions)), 2)
    ]
    qml.QubitChannel([nothing, *moves], driver)
    qml.Snapshot("jump")

    # Dephase: the off-diagonal entries shrink by the factor ``coherence``.
    if len(transitions) == 2:
        qml.PhaseDamping(1 - coherence**2, driver)
    else:
        looks = [np.sqrt(1 - coherence) * np.outer(state, state) for state in ket]
        qml.QubitChannel([np.sqrt(coherence) * ket, *looks], driver)
    qml.Snapshot("dephase")


def act(choices: Floats, action: int | None, driver: Wires, flag: int) -> None:
    """The action as a measurement. ``choices`` is P(alternative | state), as ``(states, alternatives)``.

    If the action is not known, all that may have happened is summed. If it is, any other raises the flag.
    The part of the state whose flag is still 0 is then this driver, and its trace is the likelihood so far.
    """
    if action is None:
        spare = 1 / choices.shape[1]
        qml.QubitChannel([weigh(chances, driver, spare) for chances in choices.T], driver)
    else:
        taken, other = weigh(choices[:, action], driver), weigh(1 - choices[:, action], driver, spare=0)
        keep_down, raise_it, keep_up = [[1, 0], [0, 0]], [[0, 0], [1, 0]], [[0, 0], [0, 1]]
        kraus = [np.kron(taken, keep_down), np.kron(other, raise_it), np.kron(np.eye(len(taken)), keep_up)]
        qml.QubitChannel(kraus, [*driver, flag])
    qml.Snapshot("action")


def weigh(chances: Floats, driver: Wires, spare: float = 1.0) -> Floats:
    """The Kraus operator ``diag(sqrt(chances))``. Three states leave a fourth, which gets ``spare``."""
    return np.diag(np.sqrt(np.append(chances, [spare] * (2 ** len(driver) - len(chances)))))

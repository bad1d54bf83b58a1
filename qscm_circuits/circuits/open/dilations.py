"""The open model's steps as gates, for two to four states.

A step that loses information becomes a unitary once spare qubits, the *ancillas*, take that information
away. This is called a dilation. The driver's state is held in binary, on one wire or two. Every angle may
have a batch axis, which comes last.
"""

from collections.abc import Callable, Sequence

import pennylane as qml
from pennylane import math

from qscm_circuits.circuits.interfaces import Tensor
from qscm_circuits.spec.turns import Turn

Wires = Sequence[int]


def turn(angles: Tensor, turns: Sequence[Turn], driver: Wires) -> None:
    """Each drift's and cue's rotation. They are reversible, so they need no ancilla."""
    for theta, one in zip(angles, turns, strict=True):
        if one.axis == "x":
            _mix(theta, one.states[0], one.states[1], driver)
        else:
            _advance_phase(theta, one.states[0], driver)


def jump(angles: Tensor, driver: Wires, move: Wires, record: Wires) -> None:
    """Draw which of the driver's bits flip, with the angles of :func:`jump_angles`, and flip them."""
    for bit, wire in enumerate(move):
        used = 2 ** len(driver) * (2**bit - 1)
        turn_by_state(angles[used : used + 2 ** (len(driver) + bit)], [*driver, *move[:bit]], wire)
    # A jump gives away the state that it left, which ends any coherence. Staying gives away nothing.
    for wire, copy in zip(driver, record, strict=True):
        qml.CNOT([wire, copy])
        qml.MultiControlledX([*move, wire, copy], control_values=[0] * len(move) + [1])
    for flip, wire in zip(move, driver, strict=True):
        qml.CNOT([flip, wire])


def jump_angles(amplitudes: Tensor) -> Tensor:
    """From ``amplitudes[k, m]``, the square root of the chance of moving from state ``k`` to ``k XOR m``."""
    flips = math.reshape(amplitudes, (-1, 2, amplitudes.shape[-1]))
    last_bit = 2 * math.arctan2(flips[:, 1], flips[:, 0])
    if len(flips) == len(amplitudes):
        return last_bit
    either = math.sqrt(flips[:, 0] ** 2 + flips[:, 1] ** 2)
    return math.concatenate([2 * math.arctan2(either[1::2], either[::2]), last_bit])


def dephase(coherence: Tensor, driver: Wires, coin: int, record: Wires) -> None:
    """With probability ``1 - coherence``, something looks at the driver."""
    qml.RY(2 * math.arccos(math.sqrt(coherence)), coin)
    for wire, copy in zip(driver, record, strict=True):
        qml.Toffoli([coin, wire, copy])


def turn_by_state(
    angles: Tensor, controls: Wires, target: int, rotation: Callable[..., object] = qml.RY
) -> None:
    """Rotate the target by ``angles[k]`` when the controls spell ``k``.

    With the angles ``2 asin sqrt(p)``, this asks a question whose answer is yes with probability ``p[k]``.
    """
    if not controls:
        rotation(angles[0], target)
        return
    if_0, if_1 = angles[: len(angles) // 2], angles[len(angles) // 2 :]
    reverse = qml.CZ if rotation is qml.RX else qml.CNOT  # Between two of these, a rotation runs backward.
    for part in (if_0 + if_1) / 2, (if_0 - if_1) / 2:
        turn_by_state(part, controls[1:], target, rotation)
        reverse([controls[0], target])


def _mix(theta: Tensor, one: int, other: int, driver: Wires) -> None:
    """An RX between two of the states."""
    if len(driver) == 1:
        qml.RX(theta, driver)
    elif one ^ other == 0b11:  # Relabel the states so that this pair differs in one bit.
        qml.CNOT(driver)
        _mix(theta, one, other ^ 0b01, driver)
        qml.CNOT(driver)
    else:
        (shared, differing), value = (driver, one >> 1) if one ^ other == 0b01 else (driver[::-1], one & 1)
        turn_by_state(math.stack([theta * (1 - value), theta * value]), [shared], differing, qml.RX)


def _advance_phase(theta: Tensor, state: int, driver: Wires) -> None:
    """Multiply one state's amplitude by ``exp(i theta)``, up to a global phase."""
    if len(driver) == 1:
        qml.RZ(theta if state else -theta, driver)
        return
    first, second = (1 if bit else -1 for bit in divmod(state, 2))
    qml.RZ(first * theta / 2, driver[0])
    qml.RZ(second * theta / 2, driver[1])
    qml.IsingZZ(-first * second * theta / 2, driver)
